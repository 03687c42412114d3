"""What the store guard costs legacy code and transactions."""

from itertools import product

from ..backends import PRELOAD_LIBRARY
from ..figures import Summary, median, ratio, scaled
from ..runner import Job, Runner
from ..selection import Selection
from ..tables import Report, Table, number

# The program's argument, the row's name, and the probe whose unguarded run is the baseline.
PROBES = (
    ("load", "load from a guarded page", "load"),
    ("other-page", "store to a page that no transaction uses", "other-page"),
    ("released", "store to a page that transactions have left", "released"),
    ("trapped", "trapped store, against a bare trap", "trapped"),
    ("stepped", "single-stepped store, against a bare trap", "trapped"),
    ("system-call", "system call", "system-call"),
)
THREADS = (1, 2)


def environment(runner: Runner, guarded: bool) -> dict[str, str]:
    settings = {"LD_PRELOAD": str(runner.build / "lib" / PRELOAD_LIBRARY), "JUNGLE_MODEL": "alpha"}
    return {**settings, "JUNGLE_GUARD": "on"} if guarded else settings


def legacy_costs(runner: Runner) -> tuple[Table, list[dict[str, object]]]:
    jobs = {
        key: Job((runner.program("guard"), key[0], runner.seconds), environment(runner, key[1]))
        for probe, _, baseline in PROBES
        for key in ((probe, True), (baseline, False))
    }
    samples = runner.interleave("guard costs", jobs)
    times = {key: median(run["ns"] for run in runs) for key, runs in samples.items()}
    rows = []
    data: list[dict[str, object]] = []
    for probe, name, baseline in PROBES:
        guarded, plain = times[probe, True], times[baseline, False]
        cost = ratio(guarded, plain)
        rows.append([name, number(guarded), number(plain), number(cost, "x")])
        data.append({"probe": probe, "ns": guarded, "baseline_ns": plain, "ratio": cost})
    note = "The baseline is the same loop without the guard. A bare trap skips the store."
    header = ["operation", "ns", "baseline ns", "ratio"]
    return Table("Legacy code under the guard", note, header, rows), data


def throughput(runner: Runner, workloads: list[str]) -> tuple[Table, list[dict[str, object]]]:
    cells = list(product(workloads, THREADS))
    jobs = {
        (cell, guarded): Job(
            (runner.program("gnu-tm"), *cell, runner.seconds),
            environment(runner, guarded),
            seeded=True,
            runtime=PRELOAD_LIBRARY,
        )
        for cell, guarded in product(cells, (True, False))
    }
    samples = runner.interleave("guard throughput", jobs)
    rows = []
    data: list[dict[str, object]] = []
    for cell in cells:
        on, off = (Summary.of(samples[cell, guarded]).per_second for guarded in (True, False))
        millions = [number(scaled(rate, 1e-6)) for rate in (on, off)]
        rows.append([cell[0], str(cell[1]), *millions, number(ratio(on, off), "x")])
        data.append({"workload": cell[0], "threads": cell[1], "guarded": on, "unguarded": off})
    note = "Million transactions a second of the -fgnu-tm binary on the preloaded runtime."
    header = ["workload", "threads", "guard on", "guard off", "ratio"]
    return Table("Transactions under the guard", note, header, rows), data


def measure(runner: Runner, selection: Selection) -> Report:
    costs, cost_data = legacy_costs(runner)
    rates, rate_data = throughput(runner, selection.workloads)
    return Report([costs, rates], {"costs": cost_data, "throughput": rate_data})
