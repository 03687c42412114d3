"""Runs Jungle's benchmarks. `make bench` builds the programs and calls this."""

import signal
import sys

from driver.cli import main

if __name__ == "__main__":
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    sys.exit(main(sys.argv[1:]))
