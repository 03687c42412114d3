"""Runs benchmark programs, interleaved, and collects the JSON line that each prints."""

import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

Key = TypeVar("Key", bound=Hashable)
Sample = dict[str, Any]

# Inherited, these would change what a column measures.
CONTROLLED_VARIABLES = (
    "JUNGLE_MODEL",
    "JUNGLE_ENGINE",
    "JUNGLE_GUARD",
    "ITM_DEFAULT_METHOD",
    "LD_PRELOAD",
)
GRACE_SECONDS = 60
# A run during which a hypervisor withheld more than this part of a processor is tried again.
MOST_STOLEN = 0.1
TRIES = 3


class RunError(Exception):
    """A program crashed, hung, broke an invariant or ran on the wrong runtime."""


class CrashError(RunError):
    """A program was killed by a signal."""


@dataclass(frozen=True)
class Job:
    """One command, to be run once in each round."""

    command: Sequence[str | Path | int | float]
    environment: Mapping[str, str] = field(default_factory=dict)
    # Whether the round's number is appended to the command, as a seed.
    seeded: bool = False
    # What the program must report as its "runtime", if that is known.
    runtime: str | None = None

    def arguments(self, seed: int) -> list[str]:
        return [str(part) for part in self.command] + ([str(seed)] if self.seeded else [])

    def describe(self, seed: int) -> str:
        settings = [f"{name}={value}" for name, value in self.environment.items()]
        return " ".join(settings + self.arguments(seed))


def run_once(job: Job, seed: int, timeout: float) -> Sample:
    """Runs a job and returns the object that it printed; other lines are a back end's chatter."""
    inherited = {k: v for k, v in os.environ.items() if k not in CONTROLLED_VARIABLES}
    try:
        done = subprocess.run(
            job.arguments(seed),
            env={**inherited, **job.environment},
            capture_output=True,
            text=True,
            errors="replace",
            timeout=timeout,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise RunError(f"did not end within {timeout:.0f} seconds") from None
    except OSError as error:
        raise RunError(f"{error.strerror}; `make bench` builds the programs") from None
    if done.returncode < 0:
        raise CrashError(f"{signal.strsignal(-done.returncode)} {done.stderr}".strip())
    if done.returncode != 0:
        raise RunError(done.stderr.strip() or f"exit status {done.returncode}")
    try:
        sample: Sample = json.loads(next(x for x in done.stdout.splitlines() if x.startswith('{"')))
    except (StopIteration, ValueError):
        raise RunError("printed no result") from None
    if job.runtime is not None and sample.get("runtime") != job.runtime:
        raise RunError(f"ran on {sample.get('runtime')} instead of {job.runtime}")
    return sample


def run_past_libitm_crash(job: Job, seed: int, timeout: float) -> Sample:
    """GCC 12's libitm now and then crashes on `list`. Only its runs get a second try."""
    try:
        return run_once(job, seed, timeout)
    except CrashError as error:
        if not (job.runtime or "").startswith("libitm"):
            raise
        print(f"repeating {job.describe(seed)}: {error}", file=sys.stderr, flush=True)
        return run_once(job, seed, timeout)


def stolen_seconds() -> float:
    """For how long a hypervisor has kept the processors from running, since the machine started."""
    totals = Path("/proc/stat").read_text().partition("\n")[0].split()
    return int(totals[8]) / os.sysconf("SC_CLK_TCK")


def run_undisturbed(job: Job, seed: int, timeout: float) -> Sample:
    """The first run that a hypervisor left alone, or else the one that it disturbed least.

    The choice never looks at a run's result. The sample's "stolen" is the part that was withheld.
    """
    samples = []
    for _ in range(TRIES):
        stolen, start = stolen_seconds(), time.monotonic()
        sample = run_past_libitm_crash(job, seed, timeout)
        # The kernel counts in hundredths of a second, so one of those may be only rounding.
        stolen = max(0, stolen_seconds() - stolen - 0.01)
        samples.append({**sample, "stolen": stolen / (time.monotonic() - start)})
        if samples[-1]["stolen"] <= MOST_STOLEN:
            break
    return min(samples, key=lambda sample: sample["stolen"])


@dataclass
class Runner:
    """The settings that all sections share, and the failures so far."""

    build: Path
    seconds: float
    repeats: int
    failures: list[str] = field(default_factory=list)

    def program(self, name: str) -> Path:
        return self.build / "bench" / name

    def interleave(self, label: str, jobs: Mapping[Key, Job]) -> dict[Key, list[Sample]]:
        """Runs every job once a round, in alternating order, so that drift falls on all alike.

        A job that fails once is recorded in `failures` and gets no samples at all.
        """
        samples: dict[Key, list[Sample]] = {key: [] for key in jobs}
        alive = list(jobs)
        for seed in range(1, self.repeats + 1):
            print(f"{label}: round {seed} of {self.repeats}", file=sys.stderr, flush=True)
            for key in list(alive):
                try:
                    timeout = 2 * self.seconds + GRACE_SECONDS
                    sample = run_undisturbed(jobs[key], seed, timeout)
                except RunError as error:
                    self.failures.append(f"{jobs[key].describe(seed)}: {error}")
                    samples[key] = []
                    alive.remove(key)
                else:
                    samples[key].append(sample)
            alive.reverse()
        return samples
