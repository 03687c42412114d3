"""The six workloads on every back end."""

from collections.abc import Callable, Mapping
from dataclasses import asdict
from functools import partial
from itertools import product
from typing import NamedTuple

from ..backends import LIBITM_METHODS, MUTEX, Kind
from ..figures import Figure, Summary, best, geometric_mean, ratio, scaled
from ..plot import bar_charts
from ..runner import Job, Runner, Sample
from ..selection import Selection
from ..tables import MISSING, Report, Table, number, threads_label

BEST_OTHER = "best other STM"


class Cell(NamedTuple):
    workload: str
    threads: int


Runs = Mapping[tuple[Cell, str], list[Sample]]


class Results:
    """Medians by cell and back end, and the ratios between them."""

    def __init__(self, selection: Selection, runs: Runs) -> None:
        self.selection = selection
        self.names = [backend.name for backend in selection.backends]
        self.cells = [Cell(*pair) for pair in product(selection.workloads, selection.threads)]
        self.summaries = {key: Summary.of(samples) for key, samples in runs.items()}

    def of_kind(self, kind: Kind) -> list[str]:
        return [backend.name for backend in self.selection.backends if backend.kind is kind]

    def rate(self, name: str, cell: Cell) -> Figure:
        if name == BEST_OTHER:
            return best([self.rate(other, cell) for other in self.of_kind(Kind.OTHER_STM)])
        summary = self.summaries.get((cell, name))
        return summary.per_second if summary else None

    def over_libitm(self, name: str, cell: Cell) -> Figure:
        faster = best([self.rate(method, cell) for method in LIBITM_METHODS])
        return ratio(self.rate(name, cell), faster)

    def over_rivals(self, name: str, cell: Cell) -> dict[str, Figure]:
        rate = self.rate(name, cell)
        return {
            "own 1 thread": ratio(rate, self.rate(name, Cell(cell.workload, 1))),
            MUTEX: ratio(rate, self.rate(MUTEX, cell)),
            BEST_OTHER: ratio(rate, self.rate(BEST_OTHER, cell)),
        }

    def mean_over_libitm(self, name: str, threads: int) -> Figure:
        cells = [cell for cell in self.cells if cell.threads == threads]
        return geometric_mean([self.over_libitm(name, cell) for cell in cells])


def _by_cell(
    results: Results, title: str, note: str, columns: list[str], entry: Callable[[str, Cell], str]
) -> Table:
    rows = [
        [cell.workload, str(cell.threads), *(entry(column, cell) for column in columns)]
        for cell in results.cells
    ]
    return Table(title, note, ["workload", "threads", *columns], rows)


def _rates(results: Results) -> Table:
    def entry(name: str, cell: Cell) -> str:
        rate = number(scaled(results.rate(name, cell), 1e-6))
        multiple = results.over_libitm(name, cell)
        return rate if multiple is None else f"{rate} ({number(multiple, 'x')})"

    note = "Million transactions a second, and the multiple of the faster of ml_wt and gl_wt."
    return _by_cell(results, "Throughput", note, results.names, entry)


def _means(results: Results) -> Table:
    counts = results.selection.threads
    rows = [
        [name, *(number(results.mean_over_libitm(name, threads), "x") for threads in counts)]
        for name in [*results.names, BEST_OTHER]
    ]
    workloads = ", ".join(results.selection.workloads)
    note = f"The multiple of the faster of ml_wt and gl_wt, over {workloads}."
    return Table("Geometric means", note, ["back end", *map(threads_label, counts)], rows)


def _rivals(results: Results, name: str) -> Table:
    def entry(rival: str, cell: Cell) -> str:
        return number(results.over_rivals(name, cell)[rival], "x")

    others = ", ".join(results.of_kind(Kind.OTHER_STM)) or "none"
    note = f"Its throughput as a multiple of each column's. Other STMs: {others}."
    columns = list(results.over_rivals(name, results.cells[0]))
    return _by_cell(results, f"How {name} compares", note, columns, entry)


def _fairness(results: Results) -> Table:
    def entry(name: str, cell: Cell) -> str:
        summary = results.summaries[cell, name]
        share = MISSING if summary.slowest_share is None else f"{summary.slowest_share:.0%}"
        return f"{share} / {number(scaled(summary.p999_ns, 1e-3))}"

    note = (
        "The slowest thread's transactions as a part of an equal share / the 99.9th percentile"
        " of latency in microseconds, retries included."
    )
    return _by_cell(results, "Fairness and latency", note, results.names, entry)


def _plot(results: Results) -> str:
    def bars(cell: Cell) -> list[Figure]:
        return [scaled(results.rate(name, cell), 1e-6) for name in results.names]

    panels: dict[str, dict[str, list[Figure]]] = {}
    for cell in results.cells:
        panels.setdefault(cell.workload, {})[threads_label(cell.threads)] = bars(cell)
    return bar_charts("Million transactions a second", results.names, panels)


def report(selection: Selection, runs: Runs) -> Report:
    results = Results(selection, runs)
    rivals = map(partial(_rivals, results), results.of_kind(Kind.JUNGLE))
    cells = [
        {
            **cell._asdict(),
            "backend": name,
            **asdict(results.summaries[cell, name]),
            "over_libitm": results.over_libitm(name, cell),
            "over": results.over_rivals(name, cell),
            "runs": samples,
        }
        for (cell, name), samples in runs.items()
    ]
    means = {
        name: {threads: results.mean_over_libitm(name, threads) for threads in selection.threads}
        for name in [*results.names, BEST_OTHER]
    }
    tables = [_rates(results), _means(results), *rivals, _fairness(results)]
    return Report(tables, {"cells": cells, "geometric_means": means}, _plot(results))


def measure(runner: Runner, selection: Selection) -> Report:
    jobs = {}
    for workload, threads in product(selection.workloads, selection.threads):
        for backend in selection.backends:
            command = (runner.program(backend.program), workload, threads, runner.seconds)
            job = Job(command, backend.environment, seeded=True, runtime=backend.runtime)
            jobs[Cell(workload, threads), backend.name] = job
    return report(selection, runner.interleave("throughput", jobs))
