"""Tables, as aligned text and as Markdown."""

import re
import textwrap
from dataclasses import dataclass
from typing import Any

from .figures import Figure

MISSING = "-"


def number(value: Figure, unit: str = "") -> str:
    """About three significant digits, never with an exponent."""
    if value is None:
        return MISSING
    decimals = 0 if value >= 100 else 1 if value >= 10 else 3 if 0 < value < 0.1 else 2
    return f"{value:.{decimals}f}{unit}"


def threads_label(threads: int) -> str:
    return "1 thread" if threads == 1 else f"{threads} threads"


def escape_markdown(text: str) -> str:
    return re.sub(r"([\\`*\[\]<>|&~]|\b_|_\b)", r"\\\1", " ".join(text.split()))


@dataclass(frozen=True)
class Table:
    """The first column holds names, the others figures."""

    title: str
    note: str
    header: list[str]
    rows: list[list[str]]

    def text(self) -> str:
        grid = [self.header, *self.rows]
        widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
        lines = []
        for name, *figures in grid:
            cells = [cell.rjust(width) for cell, width in zip(figures, widths[1:], strict=True)]
            lines.append("  ".join([name.ljust(widths[0]), *cells]))
        lines.insert(1, "-" * len(lines[0]))
        return "\n".join([self.title, textwrap.fill(self.note, 100), "", *lines])

    def markdown(self) -> str:
        grid = [self.header, *self.rows]
        lines = ["| " + " | ".join(map(escape_markdown, row)) + " |" for row in grid]
        lines.insert(1, "|---|" + "--:|" * (len(self.header) - 1))
        heading = f"## {escape_markdown(self.title)}"
        return "\n".join([heading, "", escape_markdown(self.note), "", *lines])


@dataclass(frozen=True)
class Report:
    """What one section found: tables for people, and the same with every run for the JSON file."""

    tables: list[Table]
    data: Any
    svg: str | None = None
