"""Runs the C and C++ tests, each in a folder of its own and under a timeout.

`make test-c` builds what this needs. `make test-c TEST_ARGS=WORD` runs the cases with WORD in their
name.
"""

import argparse
import random
import sys
import tempfile
import time
import traceback
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from suites import (
    cargo,
    installed,
    interface,
    itm,
    launcher,
    processes,
    programs,
    recorded,
    samples,
)
from suites.support import Skipped


def attempt(case):
    """The case's outcome, and the reason for it."""
    with tempfile.TemporaryDirectory(prefix="jungle-test-") as folder:
        try:
            case.check(Path(folder))
        except Skipped as reason:
            return "skipped", str(reason)
        except AssertionError as failure:
            return "failed", str(failure) or traceback.format_exc()
        except Exception:  # noqa: BLE001 (the other cases still run)
            return "failed", traceback.format_exc()
    return "passed", ""


def run_all(cases, options, counts):
    chosen = [
        case
        for case in cases
        if not options.words or any(word in case.name for word in options.words)
    ]
    skips = Counter()
    with ThreadPoolExecutor(options.jobs) as pool:
        for index, (outcome, reason) in enumerate(pool.map(attempt, chosen)):
            counts[outcome] += 1
            if outcome == "failed":
                print(f"FAILED {chosen[index].name}\n{reason.rstrip()}\n", flush=True)
            elif outcome == "skipped":
                skips[reason] += 1
            elif options.verbose:
                print(f"ok {chosen[index].name}", flush=True)
    for reason, count in skips.items():
        print(f"skipped {count}: {reason}")


def soak(options, counts):
    """Repeats the random cases with new seeds, until the time is up or one fails."""
    deadline = time.monotonic() + options.soak
    while time.monotonic() < deadline and not counts["failed"]:
        seed = random.randrange(1 << 32)
        run_all([*programs.random_cases(seed), *recorded.random_cases(seed)], options, counts)
        print(f"seed {seed}: {counts['passed']} passed so far", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run only cases with one of these in their name")
    parser.add_argument("--jobs", type=int, default=2, help="how many cases run at a time")
    parser.add_argument("--verbose", action="store_true", help="name the cases that pass too")
    parser.add_argument("--valgrind", action="store_true", help="run all that can under valgrind")
    parser.add_argument("--soak", type=int, metavar="SECONDS", help="repeat the random cases")
    options = parser.parse_args()

    counts = Counter()
    if options.soak is not None:
        soak(options, counts)
    else:
        cases = list(programs.cases(options.valgrind))
        for suite in (cargo, processes, recorded, interface, installed, samples, itm, launcher):
            cases += suite.cases()
        run_all(cases, options, counts)
    print(f"{counts['passed']} passed, {counts['failed']} failed")
    return 1 if counts["failed"] or not counts["passed"] else 0


if __name__ == "__main__":
    sys.exit(main())
