"""Runs the store guard's tests. `make test-guard [TEST_ARGS=WORD]` builds what this needs."""

import argparse
import sys
from collections import Counter

from run import run_all
from suites import guard


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run only cases with one of these in their name")
    parser.set_defaults(jobs=2, verbose=False)
    counts = Counter()
    run_all(guard.cases(), parser.parse_args(), counts)
    print(f"{counts['passed']} passed, {counts['failed']} failed")
    return 1 if counts["failed"] or not counts["passed"] else 0


if __name__ == "__main__":
    sys.exit(main())
