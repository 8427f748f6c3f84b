"""A table of runs, split by problem. Rows that were joined from elsewhere may lack any optional column."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxde.experiments.stats._samples import Printed, Sample
from jaxde.experiments.stats._ties import Floats, printed_rounding

Rows = NDArray[np.intp]

# A value below the optimum by this share of it is no new record, but a figure in other units.
_IMPOSSIBLY_LOW = 0.1
_SOLVED = 1e-8  # The CEC suites count smaller errors as 0.


@dataclass(frozen=True, eq=False)
class Block:
    """One problem in one dimension, with the runs of each algorithm that has any.

    Attributes:
        rows: Each algorithm's positions in the table.
        optimum: What was subtracted from the values; 0 if they are not errors, or the table does not say.
    """

    problem: str
    dim: int | None
    label: str
    is_error: bool
    samples: dict[str, Sample]
    rows: dict[str, Rows]
    optimum: float = 0.0


def column(runs: pd.DataFrame, name: str, default: float = math.nan) -> Floats:
    """An optional column as floats."""
    if name not in runs:
        return np.full(len(runs), default)
    return np.asarray(runs[name].to_numpy(dtype=float, na_value=np.nan))


def algorithm_names(runs: pd.DataFrame) -> list[str]:
    """The algorithms, in the order in which they first appear."""
    return [str(name) for name in runs["algorithm"].unique()]


def split(runs: pd.DataFrame) -> list[Block]:
    """Groups a table of runs by problem and dimension, in the order in which they first appear."""
    if not isinstance(runs, pd.DataFrame):
        raise TypeError(f"runs must be a data frame such as results.runs, got {type(runs).__name__}.")
    if not ({"algorithm", "problem"} <= set(runs) and {"best", "error"} & set(runs)):
        raise ValueError(
            f"runs needs the columns 'algorithm', 'problem' and 'best' or 'error', but has {list(runs)}."
        )
    best, error, violation = column(runs, "best"), column(runs, "error"), _violations(runs)
    groups = _groups(runs)
    printed = _printed(runs, groups)
    num_dims = Counter(problem for problem, _ in groups)
    blocks, values = [], np.empty(len(runs))
    for (problem, dim), rows in groups.items():
        label = f"{problem} (D={dim})" if num_dims[problem] > 1 and dim is not None else problem
        every = np.concatenate(list(rows.values()))
        values[every], optimum = _in_one_unit(label, best[every], error[every], violation[every])
        samples = {
            name: Sample.of(values[index], violation[index], optimum or 0.0, printed.get(int(index[0])))
            for name, index in rows.items()
        }
        blocks.append(Block(problem, dim, label, optimum is not None, samples, rows, optimum or 0.0))
    return blocks


def _violations(runs: pd.DataFrame) -> Floats:
    """0 for a run that is called feasible, or of which nothing is said."""
    violation, verdict = np.nan_to_num(column(runs, "violation"), posinf=np.inf), column(runs, "feasible")
    return np.where(verdict == 1, 0.0, np.where((verdict == 0) & (violation <= 0), np.inf, violation))


def _groups(runs: pd.DataFrame) -> dict[tuple[str, int | None], dict[str, Rows]]:
    problems = [str(problem) for problem in runs["problem"].tolist()]
    dims = [None if math.isnan(dim) else int(dim) for dim in column(runs, "dim").tolist()]
    stated = {(problem, dim) for problem, dim in zip(problems, dims, strict=True) if dim is not None}
    num_dims = Counter(problem for problem, _ in stated)
    only_dim = {problem: dim for problem, dim in stated if num_dims[problem] == 1}
    groups: dict[tuple[str, int | None], dict[str, list[int]]] = {}
    for row, (problem, dim, name) in enumerate(zip(problems, dims, runs["algorithm"].tolist(), strict=True)):
        key = problem, only_dim.get(problem) if dim is None else dim
        groups.setdefault(key, {}).setdefault(str(name), []).append(row)
    return {key: {name: np.array(rows) for name, rows in found.items()} for key, found in groups.items()}


def _printed(runs: pd.DataFrame, groups: dict[tuple[str, int | None], dict[str, Rows]]) -> dict[int, Printed]:
    """The rows that are printed figures: those that stand alone, with a `std`, `runs` or `rounding`."""
    std, counts, rounding = (column(runs, name) for name in ("std", "runs", "rounding"))
    is_described = ~(np.isnan(std) & np.isnan(counts) & np.isnan(rounding))
    found: dict[str, list[int]] = {}
    for members in groups.values():
        for name, rows in members.items():
            if len(rows) == 1 and is_described[rows[0]]:
                found.setdefault(name, []).append(int(rows[0]))
    # The columns of one printed table were rounded alike, but runs are not rounded at all.
    has_runs = any(len(rows) > 1 for members in groups.values() for rows in members.values())
    figures = np.where(np.isnan(column(runs, "error")), column(runs, "best"), column(runs, "error"))
    printed = {}
    for lines in found.values():
        seen = printed_rounding(figures[lines]) if has_runs else np.zeros(len(lines))
        for row, half_digit in zip(
            lines, np.where(np.isnan(rounding[lines]), seen, rounding[lines]), strict=True
        ):
            printed[row] = Printed(float(std[row]), int(np.nan_to_num(counts[row])), float(half_digit))
    return printed


def _in_one_unit(label: str, best: Floats, error: Floats, violation: Floats) -> tuple[Floats, float | None]:
    """Every run's error and the optimum; or every run's value and `None`, if there are no errors."""
    has_error, has_best = ~np.isnan(error), np.isfinite(best)
    if not has_error.any():
        return best, None
    lacks_error, has_both = has_best & ~has_error, has_best & np.isfinite(error)
    if not has_both.any():
        if lacks_error.any():
            raise ValueError(
                f"On {label}, some runs have only 'best' and others only 'error', so they cannot be "
                "compared. Give all of them the same column."
            )
        return error, 0.0
    # An error of 0 may have been rounded down, and a large one has lost the optimum's digits.
    surest = np.argmin(np.where(has_both, np.where(error == 0, np.abs(best) + 1, np.abs(error)), np.inf))
    optimum = float(best[surest] - error[surest])
    lowest = best[lacks_error & (violation == 0)].min(initial=np.inf)
    if abs(optimum) > _SOLVED and lowest < optimum - _IMPOSSIBLY_LOW * abs(optimum):
        raise ValueError(
            f"On {label}, a run without an 'error' has a 'best' of {lowest:.7g}, far below the optimum of "
            f"{optimum:.7g}. If such figures are errors, put them in the column 'error'."
        )
    solved = best[has_both & (error == 0)]
    is_solved = (solved.min(initial=optimum) - _SOLVED <= best) & (best <= solved.max(initial=-np.inf))
    return np.where(lacks_error, np.where(is_solved, 0.0, best - optimum), error), optimum
