"""The cases in tests/c and tests/cpp: as they are, under the sanitizers and under valgrind."""

from functools import partial
from pathlib import Path

from .support import PROGRAMS, ROOT, Case, Skipped, require, run

VALGRIND = [
    "valgrind",
    "--quiet",
    "--error-exitcode=9",
    "--fair-sched=yes",
    "--leak-check=full",
    "--show-leak-kinds=definite",
    "--errors-for-leak-kinds=definite",
]

# Valgrind takes a second to start, so `make test` runs only these files under it.
SHORT_VALGRIND = {"c/fuzz", "c/memory", "cpp/objects"}


def listed(program):
    """The file, name and tags of each case of a program, with its settings in turn."""
    for line in run([PROGRAMS / program, "--list"], ROOT).splitlines():
        file, name, *tags = line.split()
        for setting in (tag for tag in tags if ":" in tag):
            yield f"{program}/{Path(file).stem}", name, tags, setting


def run_case(command, setting, folder, **variables):
    engine, model = setting.split(":")
    run(command, folder, {"JUNGLE_ENGINE": engine, "JUNGLE_MODEL": model, **variables})


def under_sanitizers(program, name, setting, folder):
    if not (PROGRAMS / f"{program}-sanitized").exists():
        raise Skipped("the compiler has no AddressSanitizer")
    run_case([PROGRAMS / f"{program}-sanitized", name], setting, folder, TEST_SHRINK=5)


def under_valgrind(program, name, setting, folder):
    require("valgrind")
    run_case([*VALGRIND, PROGRAMS / program, name], setting, folder, TEST_SHRINK=50)


def cases(all_valgrind=False):
    for program in ("c", "cpp"):
        for file, name, tags, setting in listed(program):
            title = f"{file}/{name} [{setting}]"
            yield Case(title, partial(run_case, [PROGRAMS / program, name], setting))
            if "native" in tags:
                continue
            yield Case(f"sanitized/{title}", partial(under_sanitizers, program, name, setting))
            if all_valgrind or (file in SHORT_VALGRIND and setting == "records:sc"):
                yield Case(f"valgrind/{title}", partial(under_valgrind, program, name, setting))


def random_cases(seed):
    """The cases whose outcome depends on the schedule or the seed."""
    for program in ("c", "cpp"):
        for file, name, tags, setting in listed(program):
            if "random" in tags:
                check = partial(run_case, [PROGRAMS / program, name], setting, TEST_SEED=seed)
                yield Case(f"{file}/{name} [{setting}, seed {seed}]", check)
