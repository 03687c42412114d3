"""nt_read against a plain load, and nt_write against an atomic exchange."""

from dataclasses import asdict, dataclass

from ..figures import Figure, median, ratio
from ..runner import Job, Runner, Sample
from ..selection import Selection
from ..tables import Report, Table, number


@dataclass(frozen=True)
class Case:
    access: str
    engine: str
    model: str
    at_compile_time: bool = False
    threads: int = 1
    beside: str = "nothing"

    def job(self, runner: Runner) -> Job:
        loops = self.model if self.at_compile_time else "runtime"
        settings = {"JUNGLE_ENGINE": self.engine, "JUNGLE_MODEL": self.model}
        if self.engine == "tagged":
            # Its cell type selects it, not the process's settings.
            loops, settings = "cells", {"JUNGLE_ENGINE": "records"}
        command = (runner.program("accesses"), self.access, loops, self.threads, runner.seconds)
        return Job((*command, self.beside), settings)

    def cells(self) -> list[str]:
        chosen = "compile time" if self.at_compile_time else "run time"
        return [
            f"nt_{self.access}",
            self.engine,
            self.model,
            chosen,
            str(self.threads),
            self.beside,
        ]


CASES = (
    Case("read", "records", "rmo", at_compile_time=True),
    Case("read", "records", "rmo"),
    Case("read", "records", "sc", at_compile_time=True),
    Case("read", "records", "sc"),
    Case("read", "records", "rmo", beside="commits"),
    Case("read", "records", "sc", beside="commits"),
    Case("read", "global-lock", "alpha"),
    Case("read", "global-lock", "relaxed"),
    Case("read", "tagged", "alpha", at_compile_time=True),
    Case("write", "records", "sc"),
    Case("write", "records", "sc", threads=2),
    Case("write", "records", "sc", beside="commits"),
    Case("write", "global-lock", "alpha"),
    Case("write", "global-lock", "alpha", threads=2),
    Case("write", "global-lock", "relaxed"),
    Case("write", "global-lock", "relaxed", threads=2),
    Case("write", "tagged", "alpha", at_compile_time=True),
    Case("write", "tagged", "alpha", at_compile_time=True, threads=2),
)


def summarize(runs: list[Sample]) -> dict[str, Figure]:
    """The ratio is the median over pairs of neighbouring slices, not a ratio of medians."""
    jungle = [time for run in runs for time in run["jungle_ns"]]
    baseline = [time for run in runs for time in run["baseline_ns"]]
    return {
        "jungle_ns": median(jungle),
        "baseline_ns": median(baseline),
        "ratio": median(map(ratio, jungle, baseline)),
    }


def measure(runner: Runner, _selection: Selection) -> Report:
    samples = runner.interleave("accesses", {case: case.job(runner) for case in CASES})
    rows, data = [], []
    for case, runs in samples.items():
        summary = summarize(runs)
        times = [number(summary["jungle_ns"]), number(summary["baseline_ns"])]
        rows.append([*case.cells(), *times, number(summary["ratio"], "x")])
        data.append({**asdict(case), **summary, "runs": runs})
    note = (
        "On cached data. The baseline is a plain load for nt_read and an atomic exchange for"
        " nt_write, in the same loop. Only sc keeps the read barrier. Two threads write words"
        " 1 MB apart. The commits are another thread's, back to back, to a word of its own."
    )
    header = ["access", "engine", "model", "chosen at", "threads", "beside"]
    header += ["ns", "baseline ns", "ratio"]
    return Report([Table("Non-transactional accesses", note, header, rows)], data)
