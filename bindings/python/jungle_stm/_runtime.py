"""Settings, counters, and what they say about words and conflicts."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, SupportsIndex

from . import _native
from ._array import WordArray
from ._display import html_table
from ._native import TVar


class Config(NamedTuple):
    """The settings of the process."""

    model: str
    engine: str
    guarantee: str


def config() -> Config:
    """The model, engine and guarantee in force."""
    return Config(*_native.config())


def tm_init(
    model: str | None = None, engine: str | None = None, guarantee: str | None = None
) -> None:
    """Sets the model, engine and guarantee of the process, by their names in any letter case.

    One that is left out comes from `JUNGLE_MODEL`, `JUNGLE_ENGINE` or `JUNGLE_GUARANTEE`, else it
    is "sc", "records" or "opacity". The engine can change only while no transaction runs.
    """
    _native.configure(model, engine, guarantee)


@contextmanager
def using(
    model: str | None = None, engine: str | None = None, guarantee: str | None = None
) -> Iterator[Config]:
    """Changes the given settings of the whole process for a `with` block."""
    before = config()
    wanted = zip((model, engine, guarantee), before)
    tm_init(*(old if new is None else new for new, old in wanted))
    try:
        yield config()
    finally:
        tm_init(*before)


@dataclass(frozen=True)
class Stats:
    """The counters of the process. Subtract two to see what happened in between."""

    commits: int
    read_conflicts: int
    commit_conflicts: int
    user_aborts: int
    retries: int
    error_aborts: int
    nt_write_waits: int
    reservations: int
    irrevocable: int
    serial: int

    def __sub__(self, earlier: Stats) -> Stats:
        return Stats(**{name: count - vars(earlier)[name] for name, count in vars(self).items()})


def tm_get_stats() -> Stats:
    """What has happened so far on all threads, in Python and in C."""
    counters = dict(_native.stats())
    return Stats(**{name: counters[name] for name in Stats.__dataclass_fields__})


class WordState(NamedTuple):
    """A word's record: "shared" with a version, or "exclusive", "anonymous" or "private" with a
    number that stands for the owning thread."""

    state: str
    version: int | None
    owner: int | None


def tm_inspect(target: TVar[Any] | WordArray, index: SupportsIndex | None = None) -> WordState:
    """The record of a variable, or of a word of an array, at this moment."""
    state, number = _native.inspect(target, index)
    return WordState(state, number, None) if state == "shared" else WordState(state, None, number)


class TransactionReport(NamedTuple):
    """How often the transactions of one name ran again, and the variables behind that."""

    conflicts: int
    waits: int
    variables: dict[str, int]


@dataclass(frozen=True, repr=False)
class ConflictReport:
    """The transactions that conflicted or waited, by name, worst first."""

    transactions: dict[str, TransactionReport]
    _text: str = field(compare=False)

    def __repr__(self) -> str:
        return self._text.rstrip()

    def _repr_html_(self) -> str:
        rows = [
            (name, conflicts, waits, "\n".join(f"{word}: {n}" for word, n in words.items()))
            for name, (conflicts, waits, words) in self.transactions.items()
        ]
        return html_table("Conflicts", ["transaction", "conflicts", "waits", "caused by"], rows)


def conflict_report() -> ConflictReport:
    """The conflicts so far of each atomic function and each named transaction."""
    text, entries = _native.conflict_report()
    transactions = {}
    for name, conflicts, waits, words in entries:
        variables: dict[str, int] = {}
        for address, label, count in words:
            key = hex(address) if label is None else label
            variables[key] = variables.get(key, 0) + count
        transactions[name] = TransactionReport(conflicts, waits, variables)
    return ConflictReport(transactions, text)


def _installed(folder: str) -> str:
    path = Path(__file__).resolve().with_name(folder)
    if not path.is_dir():
        raise FileNotFoundError(f"{path} is missing; build the package with pip, not maturin alone")
    return str(path)


def get_include() -> str:
    """The folder of `jungle_stm.h` and `jungle_stm.hpp`."""
    return _installed("include")


def get_library_dir() -> str:
    """The folder of `libjungle_stm.so` and `libjungle_preload.so`."""
    return _installed("lib")
