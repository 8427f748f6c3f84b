"""Each algorithm's figures and rank on each problem."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from jaxde._core.checks import check_choice
from jaxde.experiments.stats._blocks import Block, algorithm_names, column, split
from jaxde.experiments.stats._samples import STATISTICS, Sample, exact_mean, gaps, ranks_from
from jaxde.experiments.stats._ties import Floats


def rank_samples(samples: Mapping[str, Sample], statistic: str) -> dict[str, float]:
    """The rank of each algorithm on one problem."""
    if not samples:
        return {}
    return dict(zip(samples, ranks_from(gaps(list(samples.values()), statistic)).tolist(), strict=True))


def successes(runs: pd.DataFrame, blocks: Sequence[Block]) -> list[dict[str, Floats]]:
    """For each problem, the `success_evals` of the algorithms whose successes were recorded."""
    hits, spent = column(runs, "success_evals"), column(runs, "num_evals")
    # Rows that were joined from elsewhere have neither count, which does not say that they failed.
    is_recorded = np.full(len(runs), "success_evals" in runs) & (~np.isnan(spent) | np.isnan(spent).all())
    return [
        {
            name: hits[rows]
            for name, rows in block.rows.items()
            if not np.isnan(hits[rows]).all() or (block.is_error and is_recorded[rows].all())
        }
        for block in blocks
    ]


def rank_blocks(blocks: Sequence[Block], algorithms: Sequence[str], statistic: str) -> pd.DataFrame:
    """`ranks`, for runs that are already split."""
    rows = [rank_samples(block.samples, statistic) for block in blocks]
    labels = pd.Index([block.label for block in blocks], name="problem")
    return pd.DataFrame(rows, index=labels, columns=list(algorithms), dtype=float)


def ranks(runs: pd.DataFrame, *, statistic: str = "mean") -> pd.DataFrame:
    """Ranks the algorithms on each problem.

    Args:
        runs: A row per run, with `algorithm`, `problem` and `error` or `best`. The columns `dim`,
            `violation` and `feasible` are used if present.
        statistic: `"mean"` sorts by the share of feasible runs, then mean violation, then mean value.
            `"median"` sorts by the median run: its violation, then its value.

    Returns:
        Problems × algorithms. Ties share their mean rank, and an algorithm without runs has NaN.
    """
    statistic = check_choice("statistic", statistic, STATISTICS)
    return rank_blocks(split(runs), algorithm_names(runs), statistic)


def summarize(runs: pd.DataFrame) -> pd.DataFrame:
    """Describes each algorithm's runs on each problem.

    Args:
        runs: As for `ranks`. `success_evals` and `num_evals` are used if present.

    Returns:
        A row per `problem`, `dim` and `algorithm`. `measure` says whether the figures are errors or raw
        values. `best`, `median` and `worst` are those of the runs in ranking order; `mean` and `std` cover
        the feasible runs. `success_evals` is the mean over the successful runs, and `expected_evals` is
        all evaluations spent up to success or failure, divided by the number of successes.
    """
    blocks = split(runs)
    success_evals, num_evals = column(runs, "success_evals"), column(runs, "num_evals")
    records = []
    for block, judged in zip(blocks, successes(runs, blocks), strict=True):
        for algorithm, sample in block.samples.items():
            hits, spent = success_evals[block.rows[algorithm]], num_evals[block.rows[algorithm]]
            solved = ~np.isnan(hits)
            can_succeed = algorithm in judged
            total = np.where(solved, hits, spent).sum()
            expected = total / solved.sum() if solved.any() else math.inf
            records.append(
                {
                    "problem": block.problem,
                    "dim": block.dim,
                    "algorithm": algorithm,
                    "measure": "error" if block.is_error else "value",
                    "runs": sample.num_runs or len(sample),
                    "best": math.nan if sample.printed else sample.values[0],
                    "worst": math.nan if sample.printed else sample.values[-1],
                    "median": sample.median,
                    "mean": sample.mean,
                    "std": sample.std,
                    "feasible_rate": len(sample.feasible) / len(sample),
                    "mean_violation": exact_mean(sample.violations[np.isfinite(sample.values)]),
                    "success_rate": solved.mean() if can_succeed else math.nan,
                    "success_evals": exact_mean(hits[solved]),
                    "expected_evals": expected if can_succeed else math.nan,
                    "num_evals": spent.mean(),
                }
            )
    return pd.DataFrame(records)
