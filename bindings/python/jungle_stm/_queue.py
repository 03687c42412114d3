"""`TQueue`. It is made of `TVar`s, so the collector sees what it holds."""

from __future__ import annotations

import operator
from typing import Any, Generic, TypeVar

from ._atomic import atomic
from ._native import TVar, retry

T = TypeVar("T")


class TQueue(Generic[T]):
    """A bounded first-in, first-out queue whose operations are transactions, and so compose.

    `put` and `get` conflict with each other only when the queue is empty or full.
    """

    def __init__(self, capacity: int) -> None:
        self._capacity = operator.index(capacity)
        if self._capacity < 1:
            raise ValueError("the capacity of a queue must be at least 1")
        # A slot holds None, or its item in a tuple. Slots are made when they are first needed.
        self._slots: dict[int, TVar[Any]] = {}
        self._taken = TVar(0)
        self._given = TVar(0)

    @property
    def capacity(self) -> int:
        """How many items the queue can hold."""
        return self._capacity

    def _slot(self, count: int) -> TVar[Any]:
        position = count % self._capacity
        return self._slots.get(position) or self._slots.setdefault(position, TVar())

    @atomic
    def put(self, item: T, timeout: float | None = None) -> None:
        """Adds an item at the back. While the queue is full, calls `retry(timeout)`."""
        given = self._given.value
        slot = self._slot(given)
        if slot.value is not None:
            retry(timeout)
        slot.value = (item,)
        self._given.value = given + 1

    @atomic
    def peek(self, timeout: float | None = None) -> T:
        """The item at the front. While the queue is empty, calls `retry(timeout)`."""
        contents: tuple[T] | None = self._slot(self._taken.value).value
        if contents is None:
            retry(timeout)
        return contents[0]

    @atomic
    def get(self, timeout: float | None = None) -> T:
        """Takes the item at the front. While the queue is empty, calls `retry(timeout)`."""
        item, taken = self.peek(timeout), self._taken.value
        self._slot(taken).value = None
        self._taken.value = taken + 1
        return item

    @atomic
    def __len__(self) -> int:
        return self._given.value - self._taken.value

    def __repr__(self) -> str:
        return f"<TQueue with {len(self)} of {self._capacity} items>"
