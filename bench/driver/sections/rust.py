"""The safe Rust interface against the fast-stm crate and one mutex."""

from itertools import product

from ..figures import Summary, ratio, scaled
from ..runner import Job, Runner
from ..selection import Selection
from ..tables import Report, Table, number

CASES = tuple(product(("bank", "map"), (1, 2)))
BACKENDS = ("jungle", "fast-stm", "mutex")


def measure(runner: Runner, _selection: Selection) -> Report:
    jobs = {
        (case, backend): Job((runner.program("rust"), backend, *case, runner.seconds), seeded=True)
        for case, backend in product(CASES, BACKENDS)
    }
    samples = runner.interleave("rust", jobs)

    rows, data = [], []
    for workload, threads in CASES:
        runs = {backend: samples[(workload, threads), backend] for backend in BACKENDS}
        rates = {backend: Summary.of(runs[backend]).per_second for backend in BACKENDS}
        lead = ratio(rates["jungle"], rates["fast-stm"])
        millions = [number(scaled(rate, 1e-6)) for rate in rates.values()]
        rows.append([workload, str(threads), *millions, number(lead, "x")])
        case = {"workload": workload, "threads": threads}
        data.append({**case, "per_second": rates, "ratio": lead, "runs": runs})
    header = ["workload", "threads", *BACKENDS, "jungle over fast-stm"]
    return Report([Table("Rust", "Million transactions a second.", header, rows)], data)
