"""The sections of the report, in the order in which they run."""

from collections.abc import Callable

from ..runner import Runner
from ..selection import Selection
from ..tables import Report
from . import accesses, footprint, guard, long, mixed, python, rust, throughput

SECTIONS: dict[str, Callable[[Runner, Selection], Report]] = {
    "throughput": throughput.measure,
    "accesses": accesses.measure,
    "mixed": mixed.measure,
    "footprint": footprint.measure,
    "long": long.measure,
    "guard": guard.measure,
    "rust": rust.measure,
    "python": python.measure,
}
