"""The report's arithmetic and formats, on made-up runs."""

import unittest
from pathlib import Path
from xml.etree import ElementTree

from driver import backends
from driver.figures import Summary, geometric_mean
from driver.sections import accesses, throughput
from driver.sections.throughput import Cell
from driver.selection import Selection
from driver.tables import Table, number

PLUGIN = "a<b|c"
# Million transactions a second: jungle, ml_wt, gl_wt, the plug-in, mutex.
RATES = {
    Cell("bank", 1): (8, 2, 4, 5, 16),
    Cell("bank", 2): (12, 3, 1, 2, 6),
    Cell("hot", 1): (24, 3, 2, 1, 48),
    Cell("hot", 2): (18, 1, 2, 9, 36),
}


def run(operations, seconds=1.0, p999_ns=2000, latency_samples=1):
    return {
        "operations": operations,
        "seconds": seconds,
        "p999_ns": p999_ns,
        "latency_samples": latency_samples,
    }


def report(failed=None):
    chosen = [each for each in backends.available(Path("no-build"), [PLUGIN]) if each.by_default]
    runs = {
        (cell, backend.name): [run([rate * 1e6 / cell.threads] * cell.threads)]
        for cell, rates in RATES.items()
        for backend, rate in zip(chosen, rates, strict=True)
    }
    if failed:
        runs[failed] = []
    return throughput.report(Selection(["bank", "hot"], chosen, [1, 2]), runs)


def rows(report, title):
    return next(table.rows for table in report.tables if table.title == title)


class Arithmetic(unittest.TestCase):
    def test_summary_takes_medians(self):
        runs = [run([10, 30], 2, 5), run([1, 99], 1, 900), run([15, 15], 1, 7)]
        self.assertEqual(Summary.of(runs), Summary(per_second=30, slowest_share=0.5, p999_ns=7))

    def test_a_run_without_progress_has_no_share_or_latency(self):
        self.assertEqual(Summary.of([run([0, 0], latency_samples=0)]), Summary(0, None, None))
        self.assertEqual(geometric_mean([0, 4]), 0)

    def test_each_cell_is_compared_with_its_own_faster_method(self):
        jungle = [row[2] for row in rows(report(), "Throughput")]
        self.assertEqual(jungle, ["8.00 (2.00x)", "12.0 (4.00x)", "24.0 (8.00x)", "18.0 (9.00x)"])

    def test_geometric_means(self):
        means = rows(report(), "Geometric means")
        self.assertEqual(means[0], ["jungle", "4.00x", "6.00x"])
        self.assertEqual(means[-1], ["best other STM", "1.12x", "2.12x"])

    def test_rivals_are_one_thread_the_mutex_and_the_best_stm(self):
        rivals = rows(report(), "How jungle compares")
        self.assertEqual(rivals[1], ["bank", "2", "1.50x", "2.00x", "4.00x"])
        self.assertEqual(rivals[3], ["hot", "2", "0.75x", "0.50x", "2.00x"])

    def test_a_failed_run_empties_what_depends_on_it(self):
        partial = report(failed=(Cell("bank", 2), "ml_wt"))
        self.assertEqual(rows(partial, "Geometric means")[0], ["jungle", "4.00x", "-"])
        self.assertEqual(rows(partial, "How jungle compares")[1][2:], ["1.50x", "2.00x", "-"])

    def test_latency_is_in_microseconds(self):
        self.assertEqual(rows(report(), "Fairness and latency")[1][2], "100% / 2.00")

    def test_access_ratio_pairs_neighbouring_slices(self):
        summary = accesses.summarize([{"jungle_ns": [2, 3, 8], "baseline_ns": [1, 3, 4]}])
        self.assertEqual(summary, {"jungle_ns": 3, "baseline_ns": 3, "ratio": 2})


class Formats(unittest.TestCase):
    def test_numbers(self):
        shown = [number(value) for value in (12345.6, 12.34, 1.234, 0.01234, 0, None)]
        self.assertEqual(shown, ["12346", "12.3", "1.23", "0.012", "0.00", "-"])

    def test_names_stay_text_in_markdown(self):
        markdown = Table("T", "n", ["name", "ml_wt"], [[PLUGIN, "_x_"]]).markdown()
        self.assertIn("| name | ml_wt |\n|---|--:|\n| a\\<b\\|c | \\_x\\_ |", markdown)

    def test_plot_has_the_names_and_bars_to_scale(self):
        svg = ElementTree.fromstring(report().svg)
        self.assertIn(PLUGIN, [text.text for text in svg.findall("{*}text")])
        # The background and the five boxes of the legend come first.
        heights = [float(bar.get("height")) for bar in svg.findall("{*}rect")[6:11]]
        self.assertEqual([16 * height / max(heights) for height in heights], [8, 2, 4, 5, 16])
