"""Start-up time and memory."""

from ..figures import median, scaled
from ..runner import Job, Runner
from ..selection import Selection
from ..tables import Report, Table, number

# The program's argument, its field, the row's name, the unit, and the factor to that unit.
ROWS = (
    ("start-up", "microseconds", "first transaction of a process", "microseconds", 1),
    ("idle-threads", "resident", "idle thread, resident", "KB", 1 / 1024),
    ("idle-threads", "page_tables", "idle thread, page tables", "KB", 1 / 1024),
    ("pages-written", "resident", "shadow of pages written, resident", "words a word", 1),
    ("pages-written", "page_tables", "shadow of pages written, page tables", "words a word", 1),
    ("pages-read", "resident", "shadow of pages only read, resident", "words a word", 1),
    ("pages-read", "page_tables", "shadow of pages only read, page tables", "words a word", 1),
)


def measure(runner: Runner, _selection: Selection) -> Report:
    jobs = {probe: Job((runner.program("footprint"), probe)) for probe, *_ in ROWS}
    samples = runner.interleave("footprint", jobs)
    rows, data = [], []
    for probe, field, name, unit, factor in ROWS:
        runs = [scaled(run[field], factor) for run in samples[probe]]
        rows.append([name, number(median(runs)), unit])
        data.append({"name": name, "unit": unit, "median": median(runs), "runs": runs})
    note = "What Jungle adds to a process. An idle thread has run one small transaction."
    return Report([Table("Start-up and memory", note, ["cost", "median", "unit"], rows)], data)
