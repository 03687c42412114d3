"""Histories: recording them, and checking them against a model."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Union, overload

from . import _native
from ._display import html_table
from .errors import BusyError, FormatError, UnknownNameError

if TYPE_CHECKING:
    from typing_extensions import Self

StrPath = Union[str, os.PathLike[str]]

_MOST_ROWS_SHOWN = 200


class History:
    """Operations in the order in which they happened, in the format of `jungle check`."""

    def __init__(self, text: str | bytes = "", *, source: str = "<history>") -> None:
        self._parsed = _native.History(text.encode() if isinstance(text, str) else text, source)

    def _contents(self) -> _native.History:
        return self._parsed

    @staticmethod
    def load(path: StrPath) -> History:
        """Reads a history file."""
        return History(_native.read_file(path), source=os.fspath(path))

    def save(self, path: StrPath) -> None:
        """Writes a history file."""
        Path(path).write_bytes(str(self).encode())

    def __len__(self) -> int:
        return len(self._contents().operations())

    def __str__(self) -> str:
        return self._contents().text()

    def __repr__(self) -> str:
        lines = str(self).splitlines()
        hidden = len(lines) - _MOST_ROWS_SHOWN
        return "\n".join(lines[:_MOST_ROWS_SHOWN] + [f"# and {hidden} more lines"] * (hidden > 0))

    def _repr_html_(self) -> str:
        operations = self._contents().operations()
        shown = operations[:_MOST_ROWS_SHOWN]
        threads = list(dict.fromkeys(thread for thread, _, _ in shown))
        rows = [
            [("┃ " * is_inside + text) if column == thread else "" for column in threads]
            for thread, text, is_inside in shown
        ]
        return html_table(f"{len(shown)} of {len(operations)} operations", threads, rows)


class Recording(History):
    """A history that is being recorded, until `stop` or the end of its `with` block."""

    def __init__(self) -> None:
        super().__init__()
        _native.start_recording()
        self._is_running = True

    def stop(self) -> None:
        """Ends the recording. A transaction that is still open a second later appears empty."""
        if self._is_running:
            self._is_running = False
            super().__init__(_native.stop_recording() or "", source="<recording>")

    def _contents(self) -> _native.History:
        if self._is_running:
            raise BusyError("the recording is still running; leave its with block, or call stop()")
        return self._parsed

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.stop()

    def __del__(self) -> None:
        if getattr(self, "_is_running", False):
            _native.stop_recording()

    def __repr__(self) -> str:
        return "<running Recording>" if self._is_running else super().__repr__()


def record() -> Recording:
    """Starts recording every transaction and non-transactional access of the process.

    A `TVar` appears with its value if that is a small integer, and else with a serial number.
    """
    return Recording()


class Verdict:
    """Whether a history keeps the guarantee under one model, and why. It is true if it does."""

    def __init__(self, verdict: _native.Verdict) -> None:
        self._verdict = verdict
        self.model, self.guarantee, outcome = verdict.summary()
        self.outcome: str = outcome
        """One of "holds", "violated" and "undecided"."""

    def __bool__(self) -> bool:
        return self.outcome == "holds"

    def __repr__(self) -> str:
        return self._verdict.text().rstrip()

    def to_dict(self) -> dict[str, Any]:
        """The verdict with its evidence, as `jungle check --json` prints it."""
        document: dict[str, Any] = json.loads(self._verdict.json())
        return document

    def to_svg(self) -> str:
        """A picture of the order that was found, or of the operations that have none."""
        return self._verdict.svg()

    _repr_svg_ = to_svg


class Verdicts(Mapping[str, Verdict]):
    """A verdict for each model. It is true if the guarantee holds under all."""

    def __init__(self, verdicts: list[Verdict]) -> None:
        self._verdicts = {verdict.model: verdict for verdict in verdicts}

    def __getitem__(self, model: str) -> Verdict:
        return self._verdicts[model]

    def __iter__(self) -> Iterator[str]:
        return iter(self._verdicts)

    def __len__(self) -> int:
        return len(self._verdicts)

    def __bool__(self) -> bool:
        return all(self.values())

    def __repr__(self) -> str:
        return "\n".join(f"{model:8} {verdict.outcome}" for model, verdict in self.items())

    def _repr_html_(self) -> str:
        rows = [(model, verdict.outcome) for model, verdict in self.items()]
        return html_table(self["sc"].guarantee, ["model", "verdict"], rows)


@contextmanager
def hint_at_path(source: object) -> Iterator[None]:
    """Adds the way out to the error for a string that was meant as the name of a file."""
    try:
        yield
    except (FormatError, UnknownNameError) as error:
        if isinstance(source, str) and os.path.isfile(source):
            error.args = (f"{error}\n  to read the file, pass pathlib.Path({source!r})",)
        raise


Source = Union[History, str, os.PathLike[str]]


@overload
def check(
    history: Source, model: str, *, guarantee: str = "opacity", limit: int | None = None
) -> Verdict: ...
@overload
def check(
    history: Source, model: None = None, *, guarantee: str = "opacity", limit: int | None = None
) -> Verdicts: ...
def check(
    history: Source,
    model: str | None = None,
    *,
    guarantee: str = "opacity",
    limit: int | None = None,
) -> Verdict | Verdicts:
    """Decides whether a history keeps the guarantee under a model, or under each model.

    The history is a `History`, its text, or the `Path` of its file. A search gives up as
    "undecided" after `limit` steps.
    """
    if isinstance(history, os.PathLike):
        history = History.load(history)
    elif not isinstance(history, History):
        with hint_at_path(history):
            history = History(history)
    parsed = history._contents()
    if model is not None:
        return Verdict(parsed.check(model, guarantee, limit))
    return Verdicts([Verdict(parsed.check(m, guarantee, limit)) for m in _native.model_names()])
