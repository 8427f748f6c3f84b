"""The audit's tests and verdicts, from tables of runs."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxde.experiments import stats
from jaxde.experiments.audit._problems import CONSTANT
from jaxde.experiments.stats._ties import Floats, merge_ties

SOLVED = 1e-8
ALPHA = 0.01
# With enough runs any trifle is significant, so a flag also takes a change of this size.
LARGE_ERROR_RATIO = 10.0
LARGE_EVALS_RATIO = 2.0
# Equal generations are unfair from this ratio of evaluations on.
UNEQUAL_EVALS = 1.05

# The forms that each check compares, before and after.
CHANGES = {
    "origin": ("centred", "shifted"),
    "rotation": ("shifted", "rotated"),
    "constant": ("shifted", "raised"),
}
_OUTCOMES = ("loses", "ties", "wins")


@dataclass(frozen=True)
class _Runs:
    """One algorithm's runs on one problem."""

    errors: Floats
    success_evals: Floats
    num_evals: float

    @classmethod
    def of(cls, runs: pd.DataFrame, algorithm: str, problem: str) -> "_Runs":
        rows = runs[(runs["algorithm"] == algorithm) & (runs["problem"] == problem)]
        # Floats are denser near 0, so smaller errors would favour the origin under any algorithm.
        errors = np.maximum(rows["error"].to_numpy(float), SOLVED)
        success_evals = np.nan_to_num(rows["success_evals"].to_numpy(float), nan=np.inf)
        return cls(errors, success_evals, float(rows["num_evals"].median()))

    @property
    def error(self) -> float:
        return float(np.median(self.errors))

    @property
    def evals(self) -> float:
        """The median evaluations to success; infinite unless most runs got there."""
        return float(np.median(self.success_evals))


def _standings(before: _Runs, after: _Runs, level: float) -> tuple[Floats, Floats]:
    """A value for each run that puts solved runs first, the quickest ahead, and the rest by error.

    Errors that differ only by the rounding of values near `level` tie.
    """
    errors = merge_ties(np.concatenate([before.errors, after.errors]), level)
    evals = np.concatenate([before.success_evals, after.success_evals])
    standings = np.where(np.isfinite(evals), -1 / evals, errors)
    return standings[: len(before.errors)], standings[len(before.errors) :]


def compare_forms(runs: pd.DataFrame, algorithm: str, functions: tuple[str, ...]) -> pd.DataFrame:
    """A row for each check and function: the medians before and after the change, and a verdict."""
    rows = []
    for check, forms in CHANGES.items():
        pairs = [[_Runs.of(runs, algorithm, f"{form}/{name}") for form in forms] for name in functions]
        level = CONSTANT if "raised" in forms else 0.0
        tests = _tests([_standings(before, after, level) for before, after in pairs])
        for name, (before, after), (p_value, sign) in zip(functions, pairs, tests, strict=True):
            by_evals = math.isfinite(before.evals) and math.isfinite(after.evals)
            old, new = (before.evals, after.evals) if by_evals else (before.error, after.error)
            ratio = 1.0 if old == new else new / old
            is_large = max(ratio, 1 / ratio if ratio else math.inf) >= (
                LARGE_EVALS_RATIO if by_evals else LARGE_ERROR_RATIO
            )
            # Doing better off the origin, or rotated, flatters no result. Any effect of a constant can.
            counts = sign > 0 or (sign < 0 and check == "constant")
            rows.append(
                {
                    "check": check,
                    "function": name,
                    "measure": "evals" if by_evals else "error",
                    "before": old,
                    "after": new,
                    "ratio": ratio,
                    "p_value": p_value,
                    "change": ("better", "same", "worse")[sign + 1],
                    "flagged": counts and is_large,
                }
            )
    return pd.DataFrame(rows)


def compare_budgets(
    runs: pd.DataFrame, algorithm: str, rivals: dict[str, tuple[str, str]], functions: tuple[str, ...]
) -> pd.DataFrame:
    """A row for each rival and function. `rivals` gives its labels at equal generations and evaluations."""
    rows = []
    own = [_Runs.of(runs, algorithm, f"shifted/{name}") for name in functions]
    for rival, labels in rivals.items():
        short, fair = ([_Runs.of(runs, label, f"shifted/{name}") for name in functions] for label in labels)
        before, after, gains = (
            _tests([(a.errors, b.errors) for a, b in zip(first, second, strict=True)])
            for first, second in ((own, short), (own, fair), (short, fair))
        )
        for k, name in enumerate(functions):
            evals_ratio = own[k].num_evals / short[k].num_evals
            has_gained = evals_ratio >= UNEQUAL_EVALS and gains[k][1] < 0
            rows.append(
                {
                    "rival": rival,
                    "function": name,
                    "evals_ratio": evals_ratio,
                    "error": own[k].error,
                    "rival_before": short[k].error,
                    "rival_after": fair[k].error,
                    "p_value": gains[k][0],
                    "before": _OUTCOMES[before[k][1] + 1],
                    "after": _OUTCOMES[after[k][1] + 1],
                    "flagged": has_gained and after[k][1] < before[k][1],
                }
            )
    return pd.DataFrame(rows)


def _tests(pairs: list[tuple[Floats, Floats]]) -> list[tuple[float, int]]:
    """Rank-sum p-values after Holm's correction, each with 1 if the first is better, -1 if worse, or 0."""
    tests = [stats.rank_sum(first, second) for first, second in pairs]
    p_values = np.asarray(stats.holm([test.p_value for test in tests])).tolist()
    return [
        (p_value, 0 if p_value >= ALPHA else 1 if test.effect_size > 0.5 else -1)
        for p_value, test in zip(p_values, tests, strict=True)
    ]
