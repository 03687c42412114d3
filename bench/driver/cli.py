"""The command line, and the files that it can write."""

import argparse
import json
import os
import platform
import sys
from collections.abc import Sequence
from pathlib import Path

from . import backends
from .runner import Runner
from .sections import SECTIONS
from .selection import WORKLOADS, Selection
from .tables import Report, escape_markdown


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def _counts(text: str) -> list[int]:
    return sorted({_count(part) for part in text.split(",")})


def _seconds(text: str) -> float:
    if not text.replace(".", "", 1).isdecimal() or float(text) == 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of seconds above 0")
    return float(text)


def _output_file(text: str) -> Path:
    """Checked before the runs, so that a typing mistake does not cost their results."""
    path = Path(text)
    if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise argparse.ArgumentTypeError(f"cannot write {text}; name a file in a writable folder")
    return path


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description="Runs Jungle's benchmarks; see bench/README.md.")
    option = parser.add_argument
    option("--sections", metavar="LIST", help=f"default: {','.join(SECTIONS)}")
    option("--workloads", metavar="LIST", help=f"default: {','.join(WORKLOADS)}")
    option("--backends", metavar="LIST", help="default: all but libitm-default")
    option("--threads", metavar="LIST", type=_counts, default="1,2,8", help="default: %(default)s")
    option("--seconds", type=_seconds, default=0.15, help="of one run; default: %(default)s")
    option("--repeats", type=_count, default=5, help="runs to a median; default: %(default)s")
    option("--markdown", metavar="FILE", type=_output_file, help="write the tables")
    option("--json", metavar="FILE", type=_output_file, help="write all figures and every run")
    option("--svg", metavar="FILE", type=_output_file, help="write a plot of the throughput")
    option("--build", metavar="DIR", type=Path, default="build", help="default: %(default)s")
    option("--plugin", metavar="NAME", action="append", default=[], help="a plug-in built by make")
    return parser


def _choose(what: str, asked: str | None, valid: Sequence[str]) -> list[str]:
    """The names in a comma-separated list, in the order of `valid`; all of them by default."""
    names = valid if asked is None else asked.split(",")
    for name in names:
        if name not in valid:
            raise ValueError(f"unknown {what} {name!r}; choose from {', '.join(valid)}")
    return [name for name in valid if name in names]


def _select(options: argparse.Namespace) -> Selection:
    known = backends.available(options.build, options.plugin)
    names = [backend.name for backend in known]
    for name in options.plugin:
        if names.count(name) > 1:
            raise ValueError(f"two back ends are named {name!r}; rename the plug-in's header")
    if options.backends is None:
        names = [backend.name for backend in known if backend.by_default]
    names = _choose("back end", options.backends, names)
    return Selection(
        workloads=_choose("workload", options.workloads, WORKLOADS),
        backends=[backend for backend in known if backend.name in names],
        threads=options.threads,
    )


def _conditions(runner: Runner) -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    models = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return (
        f"{next(models, platform.machine())}, {len(os.sched_getaffinity(0))} processors. "
        f"Medians of {runner.repeats} interleaved runs of {runner.seconds} seconds."
    )


def _write_files(options: argparse.Namespace, runner: Runner, reports: dict[str, Report]) -> None:
    conditions = _conditions(runner)
    if options.markdown:
        parts = [escape_markdown(conditions)]
        parts += [table.markdown() for report in reports.values() for table in report.tables]
        parts += [escape_markdown(f"Failed: {failure}") for failure in runner.failures]
        options.markdown.write_text("\n\n".join(parts) + "\n", encoding="utf-8")
    if options.json:
        sections = {name: report.data for name, report in reports.items()}
        document = {"conditions": conditions, "failures": runner.failures, **sections}
        options.json.write_text(json.dumps(document, indent=1) + "\n", encoding="utf-8")
    if options.svg:
        options.svg.write_text(reports["throughput"].svg, encoding="utf-8")


def main(arguments: Sequence[str]) -> int:
    """Returns 0, or 1 if any run failed. Bad options exit with 2."""
    parser = _parser()
    options = parser.parse_args(arguments)
    try:
        sections = _choose("section", options.sections, list(SECTIONS))
        selection = _select(options)
    except ValueError as error:
        parser.error(str(error))
    if options.svg and "throughput" not in sections:
        parser.error("--svg plots the throughput section; add that to --sections")

    runner = Runner(options.build, options.seconds, options.repeats)
    print(_conditions(runner), flush=True)
    reports = {}
    for name in sections:
        reports[name] = SECTIONS[name](runner, selection)
        for table in reports[name].tables:
            print(f"\n{table.text()}\n", flush=True)
    _write_files(options, runner, reports)
    for failure in runner.failures:
        print(f"failed: {failure}", file=sys.stderr)
    return 1 if runner.failures else 0
