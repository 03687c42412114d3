"""Prints the path of the oldest or the newest usable CPython: `interpreters.py oldest|newest`."""

import os
import re
import subprocess
import sys
from pathlib import Path

# The stable ABI does not cover free-threaded builds.
PROBE = """
import ctypes, ensurepip, ssl, sys, sysconfig
assert sys.implementation.name == "cpython" and not sysconfig.get_config_var("Py_GIL_DISABLED")
assert sys.version_info >= (3, 9) and sys.version_info.releaselevel == "final"
print(*sys.version_info[:3])
"""


def candidates():
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    yield Path(sys.executable)
    yield from pyenv.glob("versions/*/bin/python3")
    for folder in map(Path, os.get_exec_path()):
        if folder.name != "shims":
            named = folder.glob("python3*")
            yield from (path for path in named if re.fullmatch(r"python3(\.\d+)?", path.name))


def usable():
    for path in {path.resolve() for path in candidates() if os.access(path, os.X_OK)}:
        done = subprocess.run([path, "-c", PROBE], capture_output=True, text=True, check=False)
        if done.returncode == 0:
            yield tuple(map(int, done.stdout.split())), path


if __name__ == "__main__":
    found = sorted(usable())
    if not found:
        sys.exit("error: found no CPython 3.9 or later with venv, ssl and ctypes")
    print(found[{"oldest": 0, "newest": -1}[sys.argv[1]]][1])
