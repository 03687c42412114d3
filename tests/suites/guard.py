"""The store guard, and the two levels of isolation from legacy code."""

import signal
from functools import partial

from .support import BUILD, JUNGLE, ROOT, Case, run

OUT = BUILD / "guard"
GUARDED = [JUNGLE, "run", "--guard", "--"]

# What a case must print. All others must print nothing.
MESSAGES = {
    "stops_at_a_priority_inheritance_mutex": "priority-inheritance mutex",
    "stops_at_a_guarded_coroutine_stack": "a stack that the program made itself",
    "automatic_warns_of_a_stack": "another thread's stack",
    "automatic_warns_of_shared_memory": "shared or executable memory",
}
STATUSES = {"dies": -signal.SIGSEGV, "stops": -signal.SIGABRT}


def run_case(launcher, name, folder):
    status = STATUSES.get(name.split("_")[0], 0)
    output = run([*launcher, OUT / "cases", name], folder, status=status)
    if name in MESSAGES:
        assert output.count(MESSAGES[name]) == 1, output
    else:
        assert output == "", output


def cases():
    for line in run([OUT / "cases", "--list"], ROOT).splitlines():
        name = line.split()[1]
        if not name.startswith("automatic_"):
            yield Case(f"tm_guard/{name}", partial(run_case, [], name))
        if not name.startswith("explicit_"):
            yield Case(f"run/{name}", partial(run_case, GUARDED, name))
