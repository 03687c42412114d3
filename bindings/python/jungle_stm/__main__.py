"""The `jungle` command."""

import signal
import sys
from pathlib import Path

from . import _native


def main() -> int:
    """Runs the command, and returns its exit status."""
    # Python would only note Ctrl-C for later, and a program under `jungle run` would inherit the
    # signals that Python ignores.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
    preload = Path(__file__).with_name("lib") / "libjungle_preload.so"
    return _native.run_command(["jungle", *sys.argv[1:]], preload)


if __name__ == "__main__":
    sys.exit(main())
