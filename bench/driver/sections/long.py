"""Whether a transaction ten times as long takes ten times as long."""

from itertools import product

from ..figures import median, ratio
from ..runner import Job, Runner
from ..selection import Selection
from ..tables import Report, Table, number

SHORT, LONG = 200_000, 2_000_000
BESIDE = ("nothing", "commits")


def measure(runner: Runner, _selection: Selection) -> Report:
    cases = product(BESIDE, (SHORT, LONG))
    jobs = {
        (beside, words): Job((runner.program("long"), words, beside)) for beside, words in cases
    }
    samples = runner.interleave("long", jobs)
    rows, data = [], []
    for beside in BESIDE:
        runs = [samples[beside, words] for words in (SHORT, LONG)]
        short, long = (median(run["milliseconds"] for run in each) for each in runs)
        rows.append([beside, number(short), number(long), number(ratio(long, short), "x")])
        data.append({"beside": beside, "ratio": ratio(long, short), "runs": runs})
    note = (
        "Milliseconds for one transaction that increments every word of an array, alone and beside"
        " a thread that commits to another word back to back."
    )
    header = ["beside", f"{SHORT:,} words", f"{LONG:,} words", "ratio"]
    return Report([Table("Long transactions", note, header, rows)], data)
