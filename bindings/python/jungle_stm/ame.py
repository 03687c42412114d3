"""Automatic Mutual Exclusion: a program as asynchronous calls, each a chain of atomic fragments.

A method that is a plain function is one fragment. A method that is a generator yields its
fragments, as functions of no arguments, and gets their results back. Python cannot run a part of a
generator again, so the generator's own code is the unprotected code: it runs once, outside any
transaction, and may block or do I/O.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Generator
from functools import partial
from typing import Any, Optional

from . import _native
from ._atomic import atomically, name_of

__all__ = ["block_until", "run", "spawn"]

# Whether it is an atomic fragment, and a function that runs it and returns the next step.
_Step = Optional[tuple[bool, Callable[[], Any]]]
_Method = Generator[Any, Any, Any]


def _resume(method: _Method, advance: Callable[[Any], object], value: object) -> _Step:
    try:
        fragment = advance(value)
    except StopIteration:
        return None
    if not callable(fragment):
        problem = f"a method yields its next atomic fragment as a function, not {fragment!r}"
        return _resume(method, method.throw, TypeError(problem))
    return True, partial(_run_fragment, method, fragment)


def _run_fragment(method: _Method, fragment: Callable[[], object]) -> _Step:
    try:
        result = atomically(fragment)
    except Exception as error:  # noqa: BLE001 - it is raised again in the method
        return False, partial(_resume, method, method.throw, error)
    return False, partial(_resume, method, method.send, result)


def _run_whole(call: Callable[[], object]) -> None:
    if inspect.isgenerator(atomically(call)):
        raise TypeError("a method returned a generator; pass the generator function itself")


def _first_step(method: Callable[..., object], args: tuple[Any, ...]) -> tuple[bool, Any]:
    call = partial(method, *args)
    if not inspect.isgeneratorfunction(method):
        return True, partial(_run_whole, call)
    generator: Any = call()
    return False, partial(_resume, generator, generator.send, None)


def run(
    main: Callable[..., object],
    /,
    *args: Any,
    threads: int | None = None,
    wait_for_outside: bool = False,
) -> None:
    """Calls the method `main(*args)`, and returns when it and all calls that it leads to are done.

    The first exception that leaves a method stops the run and propagates. If all calls are blocked,
    that is a DeadlockError, unless `wait_for_outside` says that another thread will wake one.
    `threads` is how many fragments may run at once, by default one for each processor.
    """
    if threads is not None and threads < 1:
        raise ValueError("threads must be at least 1")
    _native.ame_run(name_of(main), _first_step(main, args), threads, wait_for_outside)


def spawn(method: Callable[..., object], /, *args: Any) -> None:
    """Makes the asynchronous call `method(*args)`. In a fragment, it starts if that commits."""
    _native.ame_spawn(name_of(method), _first_step(method, args))


def block_until(condition: object) -> None:
    """Unless the condition is true, undoes the fragment and runs it again once something that it
    has read changes. A blocked call holds no thread."""
    if not condition:
        _native.retry()
