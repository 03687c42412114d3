import os
import subprocess
import sys
import textwrap
import threading
import time
from concurrent.futures import Future
from pathlib import Path

import jungle_stm as stm

ROOT = Path(__file__).resolve().parents[3]


class Thing:
    """An object that weak references can follow."""

    def __init__(self, content=None):
        self.content = content


def start(function, *args):
    """Calls a function on a new thread."""
    future = Future()

    def run():
        try:
            future.set_result(function(*args))
        except BaseException as error:  # noqa: BLE001
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def elsewhere(function, *args):
    """Calls a function on another thread, and waits for its result."""
    return start(function, *args).result(60)


def together(*functions):
    return [future.result(100) for future in [start(function) for function in functions]]


def start_blocked(function, *args):
    """Calls a function on a new thread, and returns once it has asked to wait."""
    before = stm.tm_get_stats().retries
    future = start(function, *args)
    while stm.tm_get_stats().retries == before and not future.done():
        time.sleep(0.001)
    assert not future.done(), future.result()
    return future


def run(*command, status=0, timeout=100, env=(), **options):
    done = subprocess.run(
        [str(part) for part in command],
        capture_output=True,
        text=True,
        timeout=timeout,
        env={**os.environ, **dict(env)},
        check=False,
        **options,
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done


def script(code, **options):
    """Runs code in a new interpreter, whose allocator makes a use after free crash."""
    code = "import jungle_stm as stm\n" + textwrap.dedent(code)
    return run(sys.executable, "-X", "dev", "-c", code, **options)
