"""Real runs, recorded and given to `jungle check`."""

import re
from functools import partial

from .support import JUNGLE, SOURCES, Case, build, run

SETTINGS = ["records:sc", "records:rmo", "global-lock:alpha", "global-lock:relaxed"]


def record(setting, seed, folder):
    """Returns the history's path. Odd seeds use JUNGLE_RECORD, and even ones tm_record_start."""
    engine, model = setting.split(":")
    history = folder / "run.hist"
    command = [build(SOURCES / "mixed.c", folder, "-O2", "-D_GNU_SOURCE"), seed]
    env = {"JUNGLE_ENGINE": engine, "JUNGLE_MODEL": model}
    if seed % 2:
        env["JUNGLE_RECORD"] = history
    else:
        command.append(history)
    run(command, folder, env)
    return history


def is_accepted(setting, seed, folder):
    history = record(setting, seed, folder)
    threads = re.findall(r"(\w+) (?:read|write) ", history.read_text())
    assert len(threads) >= 100_000 and len(set(threads)) == 4, (len(threads), set(threads))
    run([JUNGLE, "check", history, "--model", setting.split(":")[1]], folder)


def is_rejected_with_one_stale_read(folder):
    history = record("records:sc", 1, folder)
    # The last transaction that starts with a read now sees what the word held before the run.
    text = history.read_text()
    read = list(re.finditer(r"^(\w+) start\n\1 read \S+ (\S+)$", text, re.MULTILINE))[-1]
    history.write_text(f"{text[: read.start(2)]}0{text[read.end(2) :]}")
    run([JUNGLE, "check", history, "--model", "sc"], folder, status=1)


def random_cases(first_seed):
    for seed, setting in enumerate(SETTINGS, first_seed):
        check = partial(is_accepted, setting, seed)
        yield Case(f"recorded/is_accepted [{setting}, seed {seed}]", check)


def cases():
    yield from random_cases(1)
    yield Case("recorded/is_rejected_with_one_stale_read", is_rejected_with_one_stale_read)
