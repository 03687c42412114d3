"""What dropping the read barrier buys a program that mostly reads outside transactions."""

from itertools import product

from ..figures import Summary, ratio, scaled
from ..runner import Job, Runner
from ..selection import Selection
from ..tables import Report, Table, number

BANKS = {"small": "4,096 words", "large": "1,048,576 words"}
THREADS = (1, 2)
CHOSEN_AT = ("run time", "compile time")
MODELS = ("sc", "rmo")
# One operation of the harness is nine reads and a transaction.
OPERATIONS_PER_COUNT = 10


def measure(runner: Runner, _selection: Selection) -> Report:
    cases = list(product(BANKS, THREADS, CHOSEN_AT))
    jobs = {}
    for (bank, threads, chosen_at), model in product(cases, MODELS):
        program = runner.program("mixed-runtime" if chosen_at == "run time" else f"mixed-{model}")
        job = Job((program, bank, threads, runner.seconds), {"JUNGLE_MODEL": model}, seeded=True)
        jobs[bank, threads, chosen_at, model] = job
    samples = runner.interleave("mixed", jobs)

    rows, data = [], []
    for bank, threads, chosen_at in cases:
        runs = {model: samples[bank, threads, chosen_at, model] for model in MODELS}
        rates = {
            model: scaled(Summary.of(runs[model]).per_second, OPERATIONS_PER_COUNT)
            for model in MODELS
        }
        gain = ratio(rates["rmo"], rates["sc"])
        millions = [number(scaled(rate, 1e-6)) for rate in rates.values()]
        rows.append([BANKS[bank], str(threads), chosen_at, *millions, number(gain, "x")])
        case = {"bank": bank, "threads": threads, "chosen_at": chosen_at}
        data.append({**case, "per_second": rates, "ratio": gain, "runs": runs})
    note = "Million operations a second, of which 90% are an nt_read and 10% a transfer."
    header = ["bank", "threads", "model chosen at", *MODELS, "rmo over sc"]
    return Report([Table("Mixed workload", note, header, rows)], data)
