"""The `atomic` decorator."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast, overload

from ._native import Atomic

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")

_RUNS_LATER = (inspect.isgeneratorfunction, inspect.iscoroutinefunction, inspect.isasyncgenfunction)


def name_of(function: object) -> str:
    """The name of a function in reports, without the functions around it."""
    name = getattr(function, "__qualname__", type(function).__name__)
    return str(name).rpartition("<locals>.")[2]


def _check_body(function: object) -> None:
    if not callable(function):
        raise TypeError(f"a transaction is a function, not {type(function).__name__}")
    if any(test(function) for test in _RUNS_LATER):
        raise TypeError(
            f"{name_of(function)} cannot be atomic: the body of a generator or coroutine would run "
            "after the transaction has ended; call an @atomic function from it"
        )


@overload
def atomic(function: F, /, *, name: str | None = None) -> F: ...
@overload
def atomic(*, name: str | None = None) -> Callable[[F], F]: ...
def atomic(function: F | None = None, /, *, name: str | None = None) -> F | Callable[[F], F]:
    """Makes each call of a function a transaction.

    The function runs again after a conflict, so it should change nothing but `TVar`s and word
    arrays; see `on_commit` and `irrevocable`. An exception aborts the transaction and propagates.
    Inside another transaction the call nests. `name`, by default the function's, stands for it in
    the conflict report.
    """

    def decorate(function: F) -> F:
        _check_body(function)
        wrapper = Atomic(function, name_of(function) if name is None else name)
        return cast(F, functools.update_wrapper(wrapper, function))

    return decorate if function is None else decorate(function)


def atomically(function: Callable[..., T], /, *args: Any, **kwargs: Any) -> T:
    """Calls `function(*args, **kwargs)` as a transaction, and returns its result."""
    _check_body(function)
    return cast(T, Atomic(function, name_of(function))(*args, **kwargs))
