"""The scores of the constrained competitions of CEC 2017 and 2020. Lower is better."""

import re

import numpy as np
import pandas as pd

from jaxde.experiments.stats._blocks import column, split
from jaxde.experiments.stats._samples import Sample, exact_mean
from jaxde.experiments.stats._scores import Score, with_total
from jaxde.experiments.stats._ties import Floats, merge_ties, rank_keys
from jaxde.problems._catalogue import entries
from jaxde.problems._entry import Entry

_SHARES_2020 = {"best": 0.5, "mean": 0.3, "median": 0.2}
# A problem's weight is 1, and 1 more for each of these dimensions that it exceeds.
_SIZES_2020 = (10, 30, 50, 150)


def cec2020rw_score(runs: pd.DataFrame) -> Score:
    """The score of CEC 2020's real-world competition, from 0 to 1. Lower is better.

    On each problem, the algorithms' best, mean and median results are each scaled from 0 to 1, an infeasible
    result counting as the worst feasible value plus its violation. They are weighted 0.5, 0.3 and 0.2, and
    the problems from 1 to 5 by their size.
    """
    table, departures = outcomes(runs, "cec2020rw")
    return Score(score_2020(table), departures)


def cec2017c_score(runs: pd.DataFrame) -> Score:
    """The sum of ranks that decided CEC 2017's constrained competition. Lower is better.

    Each problem ranks the algorithms twice: by their share of feasible runs, then their mean violation and
    mean value; and by their median run.
    """
    table, departures = outcomes(runs, "cec2017c")
    return Score(score_2017(table), departures)


def outcomes(runs: pd.DataFrame, suite: str) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """What the competitions print for each problem and algorithm, and how the runs depart from their rules.

    A violation here is the mean over the constraints. Unless `runs` has that in `mean_violation`, it is the
    summed `violation` divided by their number.
    """
    found = [(entry, block) for block in split(runs) if (entry := _entry(block.problem, suite))]
    algorithms = list(dict.fromkeys(name for _, block in found for name in block.samples))
    found = [(entry, block) for entry, block in found if len(block.samples) == len(algorithms)]
    if not found:
        raise ValueError(
            f"The score needs problems such as {entries(suite)[0].name!r}, run by every algorithm."
        )
    stated, budgets = column(runs, "mean_violation"), column(runs, "max_evals")
    values = np.where(np.isnan(column(runs, "best")), column(runs, "error"), column(runs, "best"))
    rows = []
    for entry, block in found:
        dim = block.dim or entry.default_dim or 0
        for name, sample in block.samples.items():
            own, count = block.rows[name], max(entry.num_ineq + entry.num_eq, 1)
            # Raw values are comparable with published ones, and lose no digits to the optimum.
            if np.isnan(stated[own]).any():
                sample = Sample.of(sample.values + block.optimum, sample.violations / count)
            else:
                sample = Sample.of(values[own], stated[own])
            is_official = not (np.abs(budgets[own] - entry.protocol(dim).max_evals) > 0).any()
            place = {"problem": entry.name, "dim": dim, "algorithm": name, "has_official_budget": is_official}
            rows.append(place | _figures(sample))
    table = pd.DataFrame(rows)
    return table, _departures(table, entries(suite))


def _entry(problem: str, suite: str) -> Entry | None:
    match = re.fullmatch(rf"{suite}/r?c([0-9]{{1,2}})", problem, re.IGNORECASE)
    return dict(enumerate(entries(suite), 1)).get(int(match[1])) if match else None


def _figures(sample: Sample) -> dict[str, float]:
    """The means cover the infeasible runs too, and the median is one run."""
    middle = (len(sample) - 1) // 2
    return {
        "runs": len(sample),
        "best": sample.values[0],
        "best_violation": sample.violations[0],
        "median": sample.values[middle],
        "median_violation": sample.violations[middle],
        "mean": exact_mean(sample.values),
        "mean_violation": exact_mean(sample.violations),
        "feasibility_rate": len(sample.feasible) / len(sample),
    }


def _departures(table: pd.DataFrame, suite: list[Entry]) -> tuple[str, ...]:
    first, departures = suite[0], []
    dims = [] if first.default_dim else sorted(set(table["dim"]))
    if dims and tuple(dims) != first.dims:
        departures.append(f"D = {', '.join(map(str, dims))} instead of {first.dims_text}")
    present, wanted = len(_problems(table)), len(suite) * max(len(dims), 1)
    if present < wanted:
        departures.append(f"{present} of {wanted} problems")
    counts, official = sorted(set(table["runs"])), first.protocol(1).runs
    if counts != [official]:
        departures.append(f"{', '.join(map(str, counts))} runs instead of {official}")
    if others := len(_problems(table[~table["has_official_budget"]])):
        departures.append(f"another budget than the competition's on {others} of {present} problems")
    return tuple(departures)


def _problems(table: pd.DataFrame) -> list[pd.DataFrame]:
    """Each problem's rows, with the algorithms always in the same order."""
    groups = table.groupby(["problem", "dim"], sort=False)
    return [rows.set_index("algorithm").reindex(table["algorithm"].unique()) for _, rows in groups]


def score_2020(table: pd.DataFrame) -> pd.DataFrame:
    """The score from `outcomes`, in which every algorithm has every problem."""
    problems = _problems(table)
    weights = np.array([1 + np.searchsorted(_SIZES_2020, rows["dim"].iloc[0]) for rows in problems])
    parts = {
        name: share * np.average([_scaled(rows, name) for rows in problems], axis=0, weights=weights)
        for name, share in _SHARES_2020.items()
    }
    return with_total(parts, list(problems[0].index))


def _scaled(rows: pd.DataFrame, statistic: str) -> Floats:
    values, violations = (
        merge_ties(column(rows, statistic)),
        merge_ties(column(rows, f"{statistic}_violation")),
    )
    is_feasible = violations == 0
    # Measured from the worst feasible value, a small violation is not lost beside a large value.
    standing = np.where(is_feasible, values - max(values[is_feasible], default=0), violations)
    finite = standing[np.isfinite(standing)]
    low, span = (finite.min(), np.ptp(finite)) if len(finite) else (0, 0)
    return np.where(np.isfinite(standing), (standing - low) / (span or 1), 1.0)


def score_2017(table: pd.DataFrame) -> pd.DataFrame:
    """The score from `outcomes`, in which every algorithm has every problem."""
    problems = _problems(table)
    by_mean, by_median = [], []
    for rows in problems:
        rate, mean_violation, mean, violation, median = (
            merge_ties(column(rows, name))
            for name in ("feasibility_rate", "mean_violation", "mean", "median_violation", "median")
        )
        by_mean.append(rank_keys(list(zip(-rate, mean_violation, mean, strict=True))))
        by_median.append(rank_keys(list(zip(violation, np.where(violation == 0, median, 0), strict=True))))
    parts = {"mean": np.sum(by_mean, axis=0), "median": np.sum(by_median, axis=0)}
    return with_total(parts, list(problems[0].index))
