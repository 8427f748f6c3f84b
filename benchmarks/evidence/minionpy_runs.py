"""minionpy's own C++ runs on CEC 2017. They are slow, so their means and deviations are stored."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.evidence.case import Column

STORED = Path(__file__).with_suffix(".csv")
BOUND, CEC_ZERO = 100, 1e-8
# minionpy's RDEx does not repair its noise, and on these functions it ends outside the box.
BETTER_OUTSIDE = (4, 25, 27, 30)


def minionpy_figures(column: Column, dim: int) -> pd.DataFrame:
    """A row per function. With the table "clipped", the objective sees each point clipped to the box."""
    label = f"{column.algorithm} {column.table}".strip()

    def stored() -> pd.DataFrame:
        rows = pd.read_csv(STORED, dtype=str)
        return rows[(rows.algorithm == label) & (rows.dim == str(dim))]

    if not len(stored()):
        values = (clipped_runs if column.table == "clipped" else plain_runs)(column, dim)
        errors = values - 100 * values.columns
        errors = errors.where(errors >= CEC_ZERO, 0).add_prefix("F")
        rows = {"problem": errors.columns, "mean": errors.mean(), "std": errors.std()}
        new = pd.DataFrame({"algorithm": label, "dim": dim, **rows})
        new.to_csv(STORED, mode="a", header=False, index=False, float_format="%.6e")
    return stored().assign(suite="cec2017")


def plain_runs(column: Column, dim: int) -> pd.DataFrame:
    import minionpy

    runs = minionpy.benchmark("cec", column.runs, dim, column.algorithm, year=2017, dump_results=False)
    return pd.DataFrame(np.array(runs.results), columns=range(1, 31)).drop(columns=2)


def clipped_runs(column: Column, dim: int) -> pd.DataFrame:
    import minionpy

    def best(number: int, seed: int) -> float:
        function = minionpy.CEC2017Functions(number, dim)
        search = minionpy.Minimizer(
            func=lambda points: function(np.clip(points, -BOUND, BOUND).tolist()),
            bounds=[(-BOUND, BOUND)] * dim,
            x0=None,
            algo=column.algorithm,
            maxevals=10_000 * dim,
            seed=seed,
        )
        return search.optimize().fun

    return pd.DataFrame({k: [best(k, 1 + run) for run in range(column.runs)] for k in BETTER_OUTSIDE})
