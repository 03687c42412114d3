"""The report's arithmetic. None stands for a figure that was not measured, and propagates."""

import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from .runner import Sample

Figure = float | None


def median(values: Iterable[Figure]) -> Figure:
    known = [value for value in values if value is not None]
    return statistics.median(known) if known else None


def ratio(value: Figure, reference: Figure) -> Figure:
    return value / reference if value is not None and reference else None


def scaled(value: Figure, factor: float) -> Figure:
    return None if value is None else value * factor


def best(values: Sequence[Figure]) -> Figure:
    """The highest value; None if any is missing, since that one might have been the highest."""
    known = [value for value in values if value is not None]
    return max(known) if known and len(known) == len(values) else None


def geometric_mean(values: Sequence[Figure]) -> Figure:
    """None if any value is missing, so that a failed run cannot raise the mean."""
    known = [value for value in values if value is not None]
    if not known or len(known) < len(values):
        return None
    return statistics.geometric_mean(known) if all(known) else 0.0


@dataclass(frozen=True)
class Summary:
    """The medians over several runs of the harness."""

    per_second: Figure
    # The slowest thread's operations over an equal share: 1 is fair, 0 is starved.
    slowest_share: Figure
    p999_ns: Figure

    @staticmethod
    def of(runs: Sequence[Sample]) -> "Summary":
        counts = [run["operations"] for run in runs]
        return Summary(
            per_second=median(sum(run["operations"]) / run["seconds"] for run in runs),
            slowest_share=median(ratio(min(each) * len(each), sum(each)) for each in counts),
            p999_ns=median(run["p999_ns"] for run in runs if run["latency_samples"]),
        )
