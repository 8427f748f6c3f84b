"""The time that a report takes for 17 algorithms on 30 functions, 30 runs each, with every file.

The runs are made up: they scatter around the published means of HDE's table 4.
"""

import sys
import tempfile

import numpy as np
import pandas as pd

from benchmarks.timing import header, row, seconds
from jaxde.experiments import Results, Trace, published
from jaxde.experiments.report import write_report


def made_up_results(num_functions: int) -> Results:
    means = published.table("hde").query("table == '4' and statistic == 'mean'")
    rng, evals = np.random.default_rng(0), np.arange(1, 101) * 3000
    rows, traces = [], {}
    for cell in means[means["problem"].str[1:].astype(int) <= num_functions].itertuples():
        key = (cell.algorithm, f"cec2014/{cell.problem.lower()}", 30)
        descent = np.exp(6 * np.exp(-evals / rng.uniform(2e4, 9e4)))
        traces[key] = Trace(evals, cell.value * rng.lognormal(0, 0.3, (30, 1)) * descent, optimum=0.0)
        rows += [(*key, run, error, evals[-1]) for run, error in enumerate(traces[key].best[:, -1])]
    columns = ["algorithm", "problem", "dim", "run", "error", "num_evals"]
    return Results(pd.DataFrame(rows, columns=columns), traces, "Made-up runs")


if __name__ == "__main__":
    functions = int(sys.argv[1]) if sys.argv[1:] else 30
    results = made_up_results(functions)
    with tempfile.TemporaryDirectory() as folder:
        header("Report", "Seconds")
        row(f"17 algorithms, {functions} functions", f"{seconds(lambda: write_report(results, folder)):.1f}")
