"""The store guard, and the two levels of isolation from legacy code."""

import random
import re
import signal
import sys
from functools import partial

from .support import BUILD, JUNGLE, ROOT, Case, named, run

OUT = BUILD / "guard"
GUARDED = [JUNGLE, "run", "--guard", "--"]
FREE = [JUNGLE, "run", "--engine", "global-lock", "--model", "relaxed", "--"]

# What a case must print. All others must print nothing.
MESSAGES = {
    "stops_at_a_priority_inheritance_mutex": "priority-inheritance mutex",
    "stops_at_a_guarded_coroutine_stack": "a stack that the program made itself",
    "automatic_warns_of_a_stack": "another thread's stack",
    "automatic_warns_of_shared_memory": "shared or executable memory",
    "a_page_is_guarded_again_after_it_was_executable": "shared or executable memory",
}
STATUSES = {"dies": -signal.SIGSEGV, "stops": -signal.SIGABRT}


def run_case(launcher, name, folder):
    status = STATUSES.get(name.split("_")[0], 0)
    output = run([*launcher, OUT / "cases", name], folder, status=status)
    if name in MESSAGES:
        assert output.count(MESSAGES[name]) == 1, output
    else:
        assert output == "", output


def anomalies(launcher, folder, env=None):
    """The kinds of anomaly that the example meets."""
    counts = re.findall(r"(\w+ \w+) +(\d+) of", run([*launcher, OUT / "anomalies"], folder, env))
    assert len(counts) == 5, counts
    return {kind for kind, count in counts if count != "0"}


def libitm_has_every_anomaly(folder):
    assert len(anomalies([], folder, {"ITM_DEFAULT_METHOD": "ml_wt"})) == 5


def level_1_isolates_each_variable(folder):
    assert anomalies(FREE, folder) == {"lost increments", "mixed snapshots"}


def level_1_commits_at_the_width_written(folder):
    assert run([*FREE, OUT / "widths"], folder) == "1 50 60 1\n"


def level_2_has_no_anomaly(folder):
    assert anomalies(GUARDED, folder) == set()


def compiled_transactions_share_pages_with_malloc_and_stdio(folder):
    assert run([*GUARDED, OUT / "compiled"], folder) == "24000 12000\n"


def the_report_names_the_hottest_stores(folder):
    output = run([JUNGLE, "run", "--guard-report", OUT / "anomalies"], folder)
    assert re.search(r"jungle: \d+ legacy stores trapped", output), output
    assert re.search(r" \d+ .*%  legacy_set\+0x\w+  .*liblegacy.so\+0x", output), output


def barriers_and_other_engines_are_refused(folder):
    for model in ("sc", "tso", "pso", "rmo", "junk-sc"):
        output = run([JUNGLE, "run", "--guard", "--model", model, "true"], folder, status=2)
        assert f"the {model} model" in output and "barrier" in output, output
    output = run([JUNGLE, "run", "--guard", "--engine=global-lock", "true"], folder, status=2)
    assert "use --engine records" in output, output
    assert run([*GUARDED, "printenv", "JUNGLE_MODEL"], folder) == "alpha\n"


SCRIPT = """
import hashlib, os, subprocess, threading
digests = []
def work():
    digests.append(hashlib.sha256(open("lines", "rb").read()).hexdigest())
threads = [threading.Thread(target=work) for _ in range(3)]
[thread.start() for thread in threads]
[thread.join() for thread in threads]
if os.fork() == 0:
    os._exit(len(digests))
print(digests, os.wait()[1], subprocess.check_output(["wc", "lines"]), sorted(os.listdir()))
"""

PROGRAMS = {
    "pipeline": ["sh", "-c", "cat lines | grep 77 | sort -n | uniq -c | tail; ls; echo $(pwd)"],
    "sort": ["sort", "--parallel=2", "lines"],
    "python": [sys.executable, "-c", SCRIPT],
}


def runs_unchanged(command, env, folder):
    numbers = random.Random(1).choices(range(10**6), k=2000)
    (folder / "lines").write_text("".join(f"{number}\n" for number in numbers))
    assert run([*GUARDED, *command], folder, env) == run(command, folder)


def cases():
    yield from named(
        "legacy",
        libitm_has_every_anomaly,
        level_1_isolates_each_variable,
        level_1_commits_at_the_width_written,
        level_2_has_no_anomaly,
        compiled_transactions_share_pages_with_malloc_and_stdio,
        the_report_names_the_hottest_stores,
        barriers_and_other_engines_are_refused,
    )
    everywhere = {"LD_PRELOAD": OUT / "libguard_everywhere.so"}
    for name, command in PROGRAMS.items():
        yield Case(f"ordinary/{name}", partial(runs_unchanged, command, {}))
        yield Case(
            f"ordinary/{name} on guarded pages", partial(runs_unchanged, command, everywhere)
        )
    for line in run([OUT / "cases", "--list"], ROOT).splitlines():
        name = line.split()[1]
        if not name.startswith("automatic_"):
            yield Case(f"tm_guard/{name}", partial(run_case, [], name))
        if not name.startswith("explicit_"):
            yield Case(f"run/{name}", partial(run_case, GUARDED, name))
