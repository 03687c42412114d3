"""`TMap`. It is made of `TVar`s, so the collector sees what it holds.

Each key has a cell of its own, which is found through an index outside the transactional memory.
A key that is absent has one too, so that a transaction conflicts with, or is woken by, its
insertion. The index holds cells weakly: a cell lives while its key is present, or while a running
or waiting transaction has touched it.
"""

from __future__ import annotations

import os
import reprlib
import threading
from collections.abc import ItemsView, Iterable, Iterator, Mapping, MutableMapping, ValuesView
from functools import partial
from typing import TYPE_CHECKING, Any, Optional, TypeVar
from weakref import WeakValueDictionary

from ._atomic import atomic
from ._native import TVar, on_commit

K = TypeVar("K")
V = TypeVar("V")

# It holds the key and its value, or None while the key is absent.
Cell = TVar[Optional[tuple[K, V]]]


class TMap(MutableMapping[K, V]):
    """A hash map whose operations are transactions. Those on different keys do not conflict.

    `len`, iteration, `items` and `values` read the whole map at one moment, in no particular order.
    """

    def __init__(self, items: Mapping[K, V] | Iterable[tuple[K, V]] = (), /) -> None:
        self._index: WeakValueDictionary[K, Cell[K, V]] = WeakValueDictionary()
        self._locks: dict[int, threading.RLock] = {}
        self._present: set[Cell[K, V]] = set()
        # Insertions and removals write this without reading it, so only whole-map reads conflict.
        self._keys = TVar(None)
        self._canary = WeakValueDictionary({None: self._keys})
        for key, value in dict(items).items():
            cell = self._index[key] = TVar((key, value))
            self._present.add(cell)

    def _index_lock(self) -> threading.RLock:
        """Each process has its own: in a forked child, the parent's may be held for good."""
        return self._locks.setdefault(os.getpid(), threading.RLock())

    def _mend_index(self) -> None:
        """The collector clears weak references to garbage before it runs finalizers, which may
        still use the map. The canary, which is held in the same way, shows when it has."""
        if None not in self._canary:
            for cell in list(self._present):
                if (entry := cell._peek()) is not None:
                    self._index[entry[0]] = cell
            self._canary[None] = self._keys

    def _cell(self, key: K) -> Cell[K, V]:
        cell = self._index.get(key)
        if cell is None:
            cell = TVar(None)
            with self._index_lock():
                self._mend_index()
                cell = self._index.setdefault(key, cell)
        return cell

    def _let_go(self, cell: Cell[K, V]) -> None:
        """Runs after a removal. An insertion since then has either committed, and is seen here,
        or has yet to add the cell again."""
        if cell.value is None:
            self._present.discard(cell)
            if cell.value is not None:
                self._present.add(cell)

    @atomic
    def __getitem__(self, key: K) -> V:
        entry = self._cell(key).value
        if entry is None:
            raise KeyError(key)
        return entry[1]

    @atomic
    def __setitem__(self, key: K, value: V) -> None:
        cell = self._cell(key)
        entry = cell.value
        if entry is None:
            on_commit(partial(self._present.add, cell))
            self._keys.value = None
        cell.value = (key if entry is None else entry[0], value)

    @atomic
    def __delitem__(self, key: K) -> None:
        cell = self._cell(key)
        if cell.value is None:
            raise KeyError(key)
        on_commit(partial(self._let_go, cell))
        self._keys.value = cell.value = None

    @atomic
    def snapshot(self) -> dict[K, V]:
        """The contents as they were at one moment."""
        _ = self._keys.value
        with self._index_lock():
            self._mend_index()
            references = self._index.valuerefs()
        cells = [reference() for reference in references]
        # This conflicts if a key has been removed meanwhile, whose cell may be gone.
        _ = self._keys.value
        entries = (cell.value for cell in cells if cell is not None)
        return dict(entry for entry in entries if entry is not None)

    def __iter__(self) -> Iterator[K]:
        return iter(self.snapshot())

    def __len__(self) -> int:
        return len(self.snapshot())

    def items(self) -> ItemsView[K, V]:
        """The items of a `snapshot`."""
        return self.snapshot().items()

    def values(self) -> ValuesView[V]:
        """The values of a `snapshot`."""
        return self.snapshot().values()

    # Type checkers keep the overloads of the inherited method.
    if not TYPE_CHECKING:

        def update(self, other: Any = (), /, **more: V) -> None:
            """Sets all these keys in one transaction, from a mapping or from pairs."""
            # An iterator would be used up when the transaction runs again.
            _update(self, other if hasattr(other, "keys") else dict(other), **more)

    @atomic
    def clear(self) -> None:
        """Removes all keys."""
        for key in self:
            del self[key]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.snapshot(),)

    @reprlib.recursive_repr("TMap(...)")
    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.snapshot()!r})"


# Each of these inherited methods takes several steps, which must be one transaction.
_update = atomic(MutableMapping.update, name="TMap.update")
for _name in ("pop", "popitem", "setdefault"):
    setattr(TMap, _name, atomic(getattr(MutableMapping, _name), name=f"TMap.{_name}"))
