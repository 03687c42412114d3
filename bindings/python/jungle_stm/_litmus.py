"""Litmus programs, run on the real engines through every interleaving."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from html import escape
from typing import NamedTuple

from . import _native
from ._display import html_table
from ._history import History, StrPath, check, hint_at_path
from ._runtime import config


class LitmusRow(NamedTuple):
    """One outcome: its values by register, how many runs reached it, whether the model allows it,
    and whether it meets the program's `exists` condition."""

    values: dict[str, int]
    runs: int
    is_allowed: bool
    meets_condition: bool


@dataclass(frozen=True, repr=False)
class Findings:
    """What running a litmus program has shown. It is true if the guarantee holds."""

    outcome: str
    """One of "holds", "violated" and "undecided"."""
    rows: list[LitmusRow]
    """Every outcome that was reached or is allowed."""
    counterexample: History | None
    """The shortest run that broke the guarantee."""
    _against: str = field(compare=False)
    _guarantee: str = field(compare=False)
    _text: str = field(compare=False)

    @property
    def reaches_condition(self) -> bool:
        """Whether a run met the `exists` condition."""
        return any(row.meets_condition and row.runs for row in self.rows)

    @property
    def allows_condition(self) -> bool:
        """Whether the model allows an outcome that meets it."""
        return any(row.meets_condition and row.is_allowed for row in self.rows)

    def __bool__(self) -> bool:
        return self.outcome == "holds"

    def __repr__(self) -> str:
        return self._text.rstrip()

    def _repr_html_(self) -> str:
        most = max((row.runs for row in self.rows), default=0) or 1
        rows = [
            (
                ", ".join(f"{name} = {value}" for name, value in row.values.items()),
                ("allowed" if row.is_allowed else "forbidden") + ", exists" * row.meets_condition,
                f"{'█' * -(-20 * row.runs // most)} {row.runs}",
            )
            for row in self.rows
        ]
        caption = f"{self._guarantee} under {self._against}: {self.outcome}"
        parts = [html_table(caption, ["outcome", self._against, "runs"], rows)]
        if self.counterexample is not None:
            verdict = check(self.counterexample, self._against, guarantee=self._guarantee)
            parts.append(verdict.to_svg())
        parts.append(f"<details><summary>Report</summary><pre>{escape(self._text)}</pre></details>")
        return "".join(parts)


def litmus_catalogue() -> dict[str, str]:
    """The text of each built-in litmus program, by name."""
    return dict(_native.litmus_programs())


def litmus(
    program: StrPath,
    model: str | None = None,
    engine: str | None = None,
    guarantee: str | None = None,
    *,
    against: str | None = None,
    limit: int | None = None,
    runs: int | None = None,
) -> Findings:
    """Runs a litmus program through every interleaving, and judges each run.

    The program is a name from `litmus_catalogue`, its text, or the `Path` of its file. Settings
    that are left out are those of the process, which do not change. `against` judges by another
    model, `limit` bounds the steps of the search, and `runs` samples real threads instead.
    """
    if runs is not None and runs < 1:
        raise ValueError("runs must be at least 1")
    if limit is not None and limit < 0:
        raise ValueError("limit cannot be negative")
    text: bytes | None = None
    if isinstance(program, os.PathLike):
        name, text = os.fspath(program), _native.read_file(program)
    elif len(program.split()) > 1:
        name, text = "<program>", program.encode()
    else:
        name = program
    current = config()
    guarantee = (guarantee or current.guarantee).strip().lower()
    request: dict[str, str | int | None] = {
        "model": model or current.model,
        "engine": engine or current.engine,
        "guarantee": guarantee,
        "against": against,
        "limit": limit,
        "runs": runs,
    }
    with hint_at_path(program):
        found = _native.run_litmus(name, text, request)
    rows = [
        LitmusRow({column: int(v, 0) for column, v in zip(found["columns"], values)}, *rest)
        for values, *rest in found["rows"]
    ]
    history = None if found["counterexample"] is None else History(found["counterexample"])
    return Findings(found["outcome"], rows, history, found["against"], guarantee, found["text"])
