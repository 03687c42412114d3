"""Times one transfer between two variables in Python: `transfer.py KIND SECONDS`.

Each way runs the same two statements. They take turns in short slices of one process, so that drift
falls on all alike.
"""

import json
import logging
import os
import statistics
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

import jungle_stm

Transfer = Callable[[Any, Any, Any], None]

AMOUNTS = {"int": 1, "float": 1.0}
OPENING_BALANCE = 1_000_000
SLICE_SECONDS = 0.002


class Plain:
    __slots__ = ("value",)

    def __init__(self, value: float) -> None:
        self.value = value


lock = threading.Lock()


def under_lock(source: Any, target: Any, amount: float) -> None:
    with lock:
        source.value -= amount
        target.value += amount


@jungle_stm.atomic
def with_jungle(source: Any, target: Any, amount: float) -> None:
    source.value -= amount
    target.value += amount


def ways() -> dict[str, tuple[Transfer, Callable[[float], Any]]]:
    """The transfer and the type of variable of each way that is installed."""
    found: dict[str, tuple[Transfer, Callable[[float], Any]]] = {
        "lock": (under_lock, Plain),
        "jungle": (with_jungle, jungle_stm.TVar),
    }
    logging.disable(logging.INFO)
    try:
        import atomix_stm  # type: ignore[import-not-found, import-untyped, unused-ignore]
    except ImportError:
        return found

    def with_atomix(source: Any, target: Any, amount: float) -> None:
        source.set(source.deref() - amount)
        target.set(target.deref() + amount)

    return {**found, "atomix": (atomix_stm.atomically(with_atomix), atomix_stm.Ref)}


def nanoseconds(
    transfer: Transfer, variable: Callable[[float], Any], amount: float, count: int
) -> float:
    source, target = variable(OPENING_BALANCE * amount), variable(OPENING_BALANCE * amount)
    start = time.perf_counter_ns()
    for _ in range(count):
        transfer(source, target, amount)
    elapsed = time.perf_counter_ns() - start
    if (source.value, target.value) != (OPENING_BALANCE - count, OPENING_BALANCE + count):
        raise SystemExit(f"{count} transfers left {source.value} and {target.value}")
    return elapsed / count


def main(kind: str, seconds: str) -> None:
    amount, contestants = AMOUNTS[kind], ways()
    counts = {
        name: 1 + int(SLICE_SECONDS * 1e9 / nanoseconds(*way, amount, 20))
        for name, way in contestants.items()
    }
    slices: dict[str, list[float]] = {name: [] for name in contestants}
    deadline = time.monotonic() + float(seconds)
    while not slices["lock"] or time.monotonic() < deadline:
        for name, way in contestants.items():
            slices[name].append(nanoseconds(*way, amount, counts[name]))
    medians = {name: statistics.median(times) for name, times in slices.items()}
    print(json.dumps({"python": sys.version.split()[0], **medians}), flush=True)
    # The exit handler of atomix-stm sleeps for seconds.
    os._exit(0)


if __name__ == "__main__":
    main(*sys.argv[1:])
