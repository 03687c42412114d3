"""An `@atomic` transfer in Python, beside a lock and another STM."""

from pathlib import Path

from ..figures import median, ratio
from ..runner import Job, Runner
from ..selection import Selection
from ..tables import Report, Table, number

PROGRAM = Path(__file__).resolve().parents[2] / "costs" / "transfer.py"
KINDS = ("int", "float")
WAYS = {"lock": "threading.Lock", "jungle": "jungle_stm", "atomix": "atomix-stm"}


def measure(runner: Runner, _selection: Selection) -> Report:
    python = runner.build / "python" / "newest" / "bin" / "python"
    jobs = {kind: Job((python, PROGRAM, kind, 2 * runner.seconds)) for kind in KINDS}
    samples = runner.interleave("python", jobs)

    rows, data = [], []
    for kind, runs in samples.items():
        times = {way: median(run.get(way) for run in runs) for way in WAYS}
        cost = median(ratio(run["jungle"], run["lock"]) for run in runs)
        rows.append([kind, *map(number, times.values()), number(cost, "x")])
        data.append({"values": kind, "nanoseconds": times, "ratio": cost, "runs": runs})
    version = next((run["python"] for runs in samples.values() for run in runs), "")
    note = f"Nanoseconds for a transfer between two variables, on one thread of Python {version}."
    header = ["values", *WAYS.values(), "jungle_stm over lock"]
    return Report([Table("Python", note, header, rows)], data)
