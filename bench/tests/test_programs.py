"""Runs every back end, workload and section very briefly. No test looks at a speed."""

import json
import os
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path
from unittest import mock

from driver import backends
from driver.runner import Job, RunError, run_once
from driver.selection import WORKLOADS

BUILD = Path(os.environ.get("BENCH_BUILD", "build"))
RUN_PY = Path(__file__).parent.parent / "run.py"
BRIEFLY = ("--seconds", "0.005", "--repeats", "1")


def drive(*arguments):
    command = [sys.executable, RUN_PY, "--build", BUILD, *BRIEFLY, *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=600, check=False)


class WholeReport(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.names = [backend.name for backend in backends.available(BUILD, ["closure"])]
        with tempfile.TemporaryDirectory() as folder:
            files = {kind: Path(folder, kind) for kind in ("json", "markdown", "svg")}
            outputs = [f"--{kind}={path}" for kind, path in files.items()]
            cls.done = drive("--plugin=closure", f"--backends={','.join(cls.names)}", *outputs)
            if cls.done.returncode != 0:
                raise AssertionError(cls.done.stderr)
            cls.written = {kind: path.read_text() for kind, path in files.items()}
        cls.data = json.loads(cls.written["json"])

    def test_every_cell_ran_with_its_threads(self):
        cells = self.data["throughput"]["cells"]
        ran = {(c["workload"], len(c["runs"][0]["operations"]), c["backend"]) for c in cells}
        self.assertEqual(ran, {(w, t, b) for w in WORKLOADS for t in (1, 2, 8) for b in self.names})

    def test_every_cost_has_a_figure(self):
        self.assertTrue(all(case["ratio"] > 0 for case in self.data["accesses"]))
        self.assertTrue(all(None not in case["per_second"].values() for case in self.data["mixed"]))
        self.assertNotIn(None, [cost["median"] for cost in self.data["footprint"]])
        self.assertTrue(all(case["ratio"] > 0 for case in self.data["long"]))
        self.assertTrue(all(cost["ratio"] > 0 for cost in self.data["guard"]["costs"]))

    def test_every_rust_case_has_a_ratio(self):
        ran = {(case["workload"], case["threads"]) for case in self.data["rust"] if case["ratio"]}
        self.assertEqual(ran, {(w, t) for w in ("bank", "map") for t in (1, 2)})

    def test_the_files_hold_what_was_printed(self):
        for title in ("Throughput", "Geometric means", "Mixed workload", "Start-up and memory"):
            self.assertIn(f"\n{title}\n", self.done.stdout)
            self.assertIn(f"\n## {title}\n", self.written["markdown"])
        for workload in WORKLOADS:
            self.assertIn(f">{workload}<", self.written["svg"])


class Guards(unittest.TestCase):
    def run_gnu_tm(self, environment, runtime):
        command = (BUILD / "bench/gnu-tm", "hot", 1, 0.002)
        return run_once(Job(command, environment, seeded=True, runtime=runtime), 1, timeout=60)

    def test_every_invariant_notices_one_lost_write(self):
        done = drive("--sections=throughput", "--plugin=lossy", "--backends=lossy", "--threads=1")
        self.assertEqual(done.returncode, 1)
        for workload in WORKLOADS:
            self.assertIn(f"the invariant of {workload} is broken", done.stderr)

    def test_another_method_of_libitm_is_noticed(self):
        for method, found in (("gl_wt", "gl_wt"), ("serialirr", "serial when alone")):
            with self.assertRaisesRegex(RunError, f"ran on libitm {found} instead"):
                self.run_gnu_tm({"ITM_DEFAULT_METHOD": method}, "libitm ml_wt")

    def test_a_library_that_was_not_preloaded_is_noticed(self):
        with self.assertRaisesRegex(RunError, "ran on libitm"):
            self.run_gnu_tm({"LD_PRELOAD": "./absent.so"}, backends.PRELOAD_LIBRARY)

    def test_the_callers_settings_do_not_reach_a_run(self):
        script = "import json, os; print(json.dumps({'model': os.getenv('JUNGLE_MODEL')}))"
        with mock.patch.dict(os.environ, JUNGLE_MODEL="rmo"):
            self.assertEqual(run_once(Job((sys.executable, "-c", script)), 1, 60), {"model": None})

    def test_bad_options_name_the_cause(self):
        for arguments, message in (
            (["--workloads=bank,heap"], "unknown workload 'heap'; choose from bank, hot"),
            (["--backends=tl2"], "unknown back end 'tl2'; choose from jungle"),
            (["--threads=1,0"], "'0' is not a whole number above 0"),
            (["--seconds=nan"], "'nan' is not a number of seconds"),
            (["--plugin=mutex"], "two back ends are named 'mutex'"),
            ([f"--json={BUILD}/absent/out.json"], "cannot write"),
            (["--sections=mixed", f"--svg={BUILD}/plot.svg"], "plots the throughput section"),
        ):
            with self.subTest(arguments):
                done = drive(*arguments)
                self.assertEqual(done.returncode, 2)
                self.assertIn(message, done.stderr)
