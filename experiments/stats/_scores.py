"""The scores by which the CEC 2017, 2019 and 2022 competitions were decided. Higher is better."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxde.experiments.stats._blocks import Block, algorithm_names, column, split
from jaxde.experiments.stats._summary import rank_blocks
from jaxde.experiments.stats._ties import Floats, gap, merge_ties, rank_keys

_WEIGHTS_2017 = {10: 0.1, 30: 0.2, 50: 0.3, 100: 0.4}
_BUDGETS_2022 = {10: 200_000, 20: 1_000_000}
_SOLVED_2022 = 1e-8


@dataclass(frozen=True, eq=False)
class Score:
    """A competition's score.

    Attributes:
        table: A row per algorithm, with the total in `score` and its parts before it.
        departures: How the runs depart from the competition's functions, dimensions, number of runs and
            budget. The budget is checked only where the table has `max_evals` or `num_evals`.
    """

    table: pd.DataFrame
    departures: tuple[str, ...]


def function_number(problem: str, suite: str) -> int | None:
    """5 for `cec2017/f5` in the suite `cec2017`; `None` for a problem of another suite."""
    match = re.fullmatch(rf"{re.escape(suite)}/[fc](\d{{1,4}})", problem, re.IGNORECASE)
    return int(match[1]) if match else None


def entries(
    runs: pd.DataFrame,
    suite: str,
    functions: Collection[int],
    dims: Collection[int] | None,
    num_runs: int,
    budget: Callable[[int], int] | None,
) -> tuple[list[Block], list[str], tuple[str, ...]]:
    """The competition's problems that every entrant has run, the entrants, and what is lacking."""
    blocks = [
        block
        for block in split(runs)
        if function_number(block.problem, suite) in functions and (dims is None or block.dim in dims)
    ]
    algorithms = [name for name in algorithm_names(runs) if any(name in block.samples for block in blocks)]
    blocks = [block for block in blocks if len(block.samples) == len(algorithms)]
    if not blocks:
        where = f" at D = {_listed(dims)}" if dims else ""
        raise ValueError(f"The score needs problems such as '{suite}/f1'{where}, run by every algorithm.")
    if dims and not all(block.is_error for block in blocks):
        raise ValueError(f"The {suite} score needs the column 'error'.")

    departures = []
    present = sorted({block.dim for block in blocks if block.dim is not None}) if dims else []
    if dims and len(present) < len(dims):
        departures.append(f"D = {_listed(present)} instead of {_listed(dims)}")
    wanted = len(functions) * max(len(present), 1)
    if len(blocks) < wanted:
        departures.append(f"{len(blocks)} of {wanted} problems")
    counts = sorted({sample.num_runs or 1 for block in blocks for sample in block.samples.values()})
    if counts != [num_runs]:
        departures.append(f"{_listed(counts)} runs instead of {num_runs}")
    return blocks, algorithms, (*departures, *_other_budgets(runs, blocks, budget))


def _other_budgets(runs: pd.DataFrame, blocks: list[Block], budget: Callable[[int], int] | None) -> list[str]:
    """How the runs' budgets differ from the competition's at each dimension. `None` is no limit."""
    allowed, spent = column(runs, "max_evals"), column(runs, "num_evals")
    unsolved = column(runs, "error") > _SOLVED_2022
    found: dict[int, set[int]] = {}
    for block in blocks:
        for rows in block.rows.values():
            # Without `max_evals`, a run that had no reason to stop early shows the budget.
            shown = spent[rows[unsolved[rows]]] if np.isnan(allowed[rows]).all() else allowed[rows]
            if not np.isnan(shown).all():
                found.setdefault((block.dim or 0) if budget else 0, set()).add(int(np.nanmax(shown)))
    departures = []
    for dim, counts in found.items():
        used = f"{min(counts):,}" + f" to {max(counts):,}" * (len(counts) > 1)
        if budget is None:
            departures.append(f"a budget of {used} evaluations instead of no limit")
        elif counts != {budget(dim)}:
            departures.append(f"a budget of {used} evaluations instead of {budget(dim):,} at D = {dim}")
    return departures


def _listed(numbers: Collection[int]) -> str:
    return ", ".join(map(str, numbers))


def with_total(parts: Mapping[str, Floats | Sequence[float]], algorithms: list[str]) -> pd.DataFrame:
    table = pd.DataFrame(parts, index=pd.Index(algorithms, name="algorithm"))
    return table.assign(score=table.sum(axis=1))


def cec2017_score(runs: pd.DataFrame) -> Score:
    """`50·min(SE)/SE + 50·min(SR)/SR`, without F2.

    SE and SR are the sums of the mean errors and of their ranks, with D = 10, 30, 50 and 100 weighted by
    0.1, 0.2, 0.3 and 0.4.
    """
    blocks, algorithms, departures = entries(
        runs, "cec2017", {1, *range(3, 31)}, _WEIGHTS_2017, 51, lambda dim: 10_000 * dim
    )
    weights = np.array([_WEIGHTS_2017[block.dim or 0] for block in blocks])
    means = [gap([block.samples[name].mean for name in algorithms], 0.0, block.optimum) for block in blocks]
    # A ratio of two sums that are nothing but rounding would decide half of the score.
    errors = merge_ties(
        weights @ np.array([merge_ties(m, b.optimum) for m, b in zip(means, blocks, strict=True)])
    )
    ranks = weights @ rank_blocks(blocks, algorithms, "mean").to_numpy()
    with np.errstate(invalid="ignore"):
        error_score = 50 * np.where(errors == errors.min(), 1.0, errors.min() / errors)
    table = with_total({"error_score": error_score, "rank_score": 50 * ranks.min() / ranks}, algorithms)
    table.insert(0, "SE", errors)
    table.insert(1, "SR", ranks)
    return Score(table, departures)


def cec2019_score(runs: pd.DataFrame) -> Score:
    """The 100-digit challenge: correct digits, averaged over the better half of the runs of each function."""
    blocks, algorithms, departures = entries(runs, "cec2019", range(1, 11), None, 50, None)
    # Raw values come first, since an error may have been rounded to 0 before the tenth digit.
    best = column(runs, "best")
    values = np.where(np.isnan(best), 1 + column(runs, "error"), best)
    digits = (values[:, None] < 1 + 10.0 ** -np.arange(10)).sum(axis=1)
    parts: dict[str, Sequence[float]] = {}
    for block in blocks:
        ordered = [np.sort(digits[block.rows[name]]) for name in algorithms]
        means = [counts[len(counts) // 2 :].mean() for counts in ordered]
        parts[f"F{function_number(block.problem, 'cec2019')}"] = means
    return Score(with_total(parts, algorithms), departures)


def cec2022_score(runs: pd.DataFrame) -> Score:
    """How many runs of other algorithms an algorithm's runs beat, added over functions and dimensions.

    Solved runs are ordered by `success_evals`, and come before the rest, which are ordered by error.
    """
    blocks, algorithms, departures = entries(
        runs, "cec2022", range(1, 13), _BUDGETS_2022, 30, _BUDGETS_2022.__getitem__
    )
    evals = np.nan_to_num(column(runs, "success_evals"), nan=np.inf, posinf=np.inf)
    errors, best = column(runs, "error"), column(runs, "best")
    parts: dict[str, Floats] = {}
    untimed = False
    for block in blocks:
        rows = [block.rows[name] for name in algorithms]
        every, sizes = np.concatenate(rows), np.array([len(index) for index in rows])
        error = np.where(np.isnan(errors[every]), best[every] - block.optimum, errors[every])
        error = np.nan_to_num(error, nan=np.inf, posinf=np.inf)
        solved = error < _SOLVED_2022
        untimed |= bool((solved & np.isinf(evals[every])).any())
        standing = np.where(solved, evals[every], merge_ties(error, block.optimum))
        best_highest = len(every) + 1 - rank_keys(list(zip(~solved, standing, strict=True)))
        points = np.add.reduceat(best_highest, np.cumsum(sizes) - sizes) - sizes * (sizes + 1) / 2
        parts[f"D={block.dim}"] = parts.get(f"D={block.dim}", 0) + points
    if untimed:
        departures += ("solved runs without success_evals tie",)
    return Score(with_total(parts, algorithms), departures)
