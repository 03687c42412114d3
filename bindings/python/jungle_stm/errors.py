"""The exceptions. Each `status` is the number that the C library returns in the same case."""

from __future__ import annotations

from typing import Any, ClassVar

__all__ = [
    "BusyError",
    "Cancelled",
    "Conflict",
    "DeadlockError",
    "EmptyRetryError",
    "EndedError",
    "Error",
    "FormatError",
    "FreedError",
    "InTransactionError",
    "InnerOpenError",
    "IrrevocableError",
    "MisalignedError",
    "NestingLimitError",
    "NoMethodError",
    "NoTransactionError",
    "NotPrivateError",
    "OutOfMemoryError",
    "OuterConflict",
    "PrivateError",
    "RangeError",
    "RefusedError",
    "Retry",
    "RetryTimeoutError",
    "SecondRuntimeError",
    "Signal",
    "UnknownNameError",
    "UnsupportedError",
    "WouldDeadlockError",
    "WrongThreadError",
]


class Signal(BaseException):
    """Leaves the body of a transaction that is to run again. `except Exception` lets it pass.

    Catching it changes nothing: the transaction still cannot commit.
    """

    status: ClassVar[int]


class Conflict(Signal):
    """Something that the transaction read has changed. End it and run it again."""

    status = 1


class OuterConflict(Signal):
    """An enclosing transaction is doomed. End this one and pass the signal up."""

    status = 2


class Retry(Signal):
    """The transaction, or an alternative of `or_else`, asked to wait."""

    status = 3


class Error(Exception):
    """The base class of all errors."""

    status: ClassVar[int] = 53


class RetryTimeoutError(Error, TimeoutError):
    """A `retry` ran out of time."""

    status = 4


class Cancelled(Error):
    """The transaction called `cancel`."""

    status = 5

    @property
    def value(self) -> Any:
        """What was passed to `cancel`."""
        return self.args[0] if self.args else None


class NoTransactionError(Error, RuntimeError):
    """The call needs a transaction, and there is none."""

    status = 32


class EndedError(Error, RuntimeError):
    """The transaction has already ended."""

    status = 33


class WrongThreadError(Error, RuntimeError):
    """The transaction belongs to another thread."""

    status = 34


class MisalignedError(Error, ValueError):
    """An offset or a buffer is not a multiple of the access's size."""

    status = 36


class RangeError(Error, IndexError):
    """An index or a range lies outside its array."""

    status = 37


class InTransactionError(Error, RuntimeError):
    """The call is not allowed inside the thread's own transaction."""

    status = 38


class InnerOpenError(Error, RuntimeError):
    """A nested transaction is still open."""

    status = 39


class NestingLimitError(Error, RecursionError):
    """Transactions are nested more than 16384 deep."""

    status = 40


class PrivateError(Error, RuntimeError):
    """The word is private to another thread."""

    status = 41


class NotPrivateError(Error, RuntimeError):
    """The word is not private to this thread."""

    status = 42


class OutOfMemoryError(Error, MemoryError):
    """Memory ran out. Shared memory is unchanged."""

    status = 43


class EmptyRetryError(Error, RuntimeError):
    """A transaction that has read nothing called `retry`."""

    status = 44


class IrrevocableError(Error, RuntimeError):
    """An irrevocable transaction called `retry`."""

    status = 45


class WouldDeadlockError(Error, RuntimeError):
    """The call would wait for the calling thread itself."""

    status = 46


class UnsupportedError(Error, RuntimeError):
    """The engine in use does not offer the call."""

    status = 47


class UnknownNameError(Error, ValueError):
    """The name of a model, engine, guarantee or litmus program is unknown."""

    status = 48


class RefusedError(Error, ValueError):
    """The engine cannot keep the guarantee under the model, or cannot run the program."""

    status = 49


class BusyError(Error, RuntimeError):
    """The setting cannot change while transactions are running."""

    status = 50


class SecondRuntimeError(Error, RuntimeError):
    """The process already runs a different build of Jungle."""

    status = 51


class DeadlockError(Error, RuntimeError):
    """All remaining calls of an AME run are blocked."""

    status = 54


class NoMethodError(Error, RuntimeError):
    """The call belongs in a method of an AME run."""

    status = 55


class FreedError(Error, ValueError):
    """The array has been freed."""


class FormatError(Error, ValueError):
    """The text is not a valid history or litmus program."""
