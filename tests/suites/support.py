"""What the suites share: paths, compilers, and running a command under a timeout."""

import contextlib
import os
import shlex
import shutil
import signal
import subprocess
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
BUILD = ROOT / os.environ.get("BUILD", "build")
LIB = BUILD / "lib"
PROGRAMS = BUILD / "tests"
SOURCES = ROOT / "tests" / "programs"
JUNGLE = BUILD / "bin" / "jungle"

TIMEOUT_SECONDS = 120

WARNINGS = ["-Wall", "-Wextra", "-Wpedantic", "-Wshadow", "-Werror"]
INCLUDE = [f"-I{ROOT / 'include'}", "-pthread"]
LINK = [f"-L{LIB}", "-ljungle_stm", f"-Wl,-rpath,{LIB}"]
STATIC = [LIB / "libjungle_stm.a", "-ldl", "-lm"]

# The command for each language, by the name of the compiler.
COMPILERS = {"gcc": {"c": "gcc", "cpp": "g++"}, "clang": {"c": "clang", "cpp": "clang++"}}
STANDARDS = {"c": "-std=c11", "cpp": "-std=c++17"}


@dataclass(frozen=True)
class Case:
    """A named check, which is given an empty folder and raises if it fails."""

    name: str
    check: Callable[[Path], object]


class Skipped(Exception):
    """A tool that the case needs is missing."""


def require(tool):
    if not shutil.which(tool):
        raise Skipped(f"{tool} is not installed")


def compile_with(compiler, language):
    """The start of a command that compiles strictly. Only Clang may be missing."""
    command = COMPILERS[compiler][language]
    if compiler == "clang":
        require(command)
    return [command, STANDARDS[language], *WARNINGS]


def run(command, cwd, env=None, status=0):
    """Runs a command, checks its exit status, and returns all it printed."""
    command = [str(part) for part in command]
    inherited = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("JUNGLE_") and name not in ("MAKEFLAGS", "MAKELEVEL", "MFLAGS")
    }
    settings = {name: str(value) for name, value in (env or {}).items()}
    shown = shlex.join([f"{name}={value}" for name, value in settings.items()] + command)
    with subprocess.Popen(
        command,
        cwd=cwd,
        env=inherited | settings,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        errors="replace",
        start_new_session=True,
    ) as process:
        try:
            output, _ = process.communicate(timeout=TIMEOUT_SECONDS)
        except subprocess.TimeoutExpired:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            raise AssertionError(f"{shown}\nran for more than {TIMEOUT_SECONDS} s") from None
    if process.returncode != status:
        raise AssertionError(f"{shown}\nexited with {process.returncode}, not {status}\n{output}")
    return output


def build(source, folder, *flags, link=LINK, name="program"):
    """Compiles a C or C++ file against the built library, and returns the path of the result."""
    command = compile_with("gcc", source.suffix[1:])
    run([*command, *INCLUDE, source, *flags, *link, "-o", folder / name], folder)
    return folder / name


def named(prefix, *checks):
    """A case for each function, named after it."""
    return [Case(f"{prefix}/{check.__name__}", check) for check in checks]
