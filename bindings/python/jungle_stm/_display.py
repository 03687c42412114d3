"""Text and HTML for the objects that the package returns."""

from __future__ import annotations

import reprlib
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

from ._native import TVar


@reprlib.recursive_repr("TVar(...)")
def describe_variable(variable: TVar[Any]) -> str:
    """The `repr` of a variable. It shows the committed value, so a debugger causes no conflict."""
    name = "" if variable.name is None else f", name={variable.name!r}"
    return f"{type(variable).__name__}({variable._peek()!r}{name})"


def html_table(caption: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A table in which every cell is text."""

    def line(tag: str, cells: Sequence[object]) -> str:
        style = 'style="text-align:left;white-space:pre"'
        inner = "".join(f"<{tag} {style}>{escape(str(cell))}</{tag}>" for cell in cells)
        return f"<tr>{inner}</tr>"

    body = "".join(line("td", row) for row in rows)
    return f"<table><caption>{escape(caption)}</caption>{line('th', header)}{body}</table>"
