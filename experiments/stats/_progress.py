"""Statistics of the course of the runs, from their traces."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxde._core.checks import check_choice, check_count
from jaxde.experiments.results import Results
from jaxde.experiments.stats._blocks import Block, algorithm_names, split
from jaxde.experiments.stats._friedman import friedman
from jaxde.experiments.stats._samples import STATISTICS, Sample
from jaxde.experiments.stats._summary import rank_samples
from jaxde.experiments.stats._ties import Floats, noise

_TARGETS = np.logspace(-8, 2, 51)


@dataclass(frozen=True, eq=False)
class Course:
    """A trace in the units of the final results: errors where the optimum is known."""

    evals: Floats
    values: Floats
    violations: Floats
    optimum: float = 0.0

    @property
    def feasible_values(self) -> Floats:
        """The values, infinite for as long as a run has nothing feasible."""
        return np.where(self.violations > 0, np.inf, self.values)

    def at(self, evals: float) -> Sample | None:
        """The runs at the last record that is not after `evals`."""
        index = int(np.searchsorted(self.evals, evals, side="right")) - 1
        return (
            Sample.of(self.values[:, index], self.violations[:, index], self.optimum) if index >= 0 else None
        )


def zero_threshold(results: Results, block: Block) -> float | None:
    """The error that the study counts as 0 on this problem, if it has such a rule."""
    for entry in results.info.get("configurations", ()):
        if (entry["problem"], entry["dim"]) == (block.problem, block.dim):
            threshold: float | None = entry["settings"].get("zero_below")
            return threshold
    return None


def courses(results: Results, block: Block) -> dict[str, Course]:
    """The course of each algorithm that has a trace on this problem."""
    zero_below, found = zero_threshold(results, block), {}
    for name in block.samples:
        trace = results.traces.get((name, block.problem, block.dim or 0))
        if trace is None or not len(trace.evals):
            continue
        values = np.where(np.isfinite(trace.best), trace.best, np.inf).astype(float)
        violations = np.zeros_like(values) if trace.violation is None else np.asarray(trace.violation, float)
        if trace.optimum is not None and block.is_error:
            target = -np.inf if zero_below is None else trace.optimum + zero_below
            values = np.where((violations == 0) & (values <= target), 0.0, values - trace.optimum)
        found[name] = Course(np.asarray(trace.evals, dtype=float), values, violations, block.optimum)
    return found


def shared_courses(results: Results) -> tuple[list[str], list[tuple[Block, dict[str, Course]]]]:
    """The algorithms that have traces, and the problems on which all of those have one."""
    every = [(block, courses(results, block)) for block in split(results.runs)]
    names = algorithm_names(results.runs)
    traced = [name for name in names if any(name in found for _, found in every)] or names
    return traced, [(block, found) for block, found in every if len(found) == len(traced)]


def stage_ranks(results: Results, *, stages: int = 10, statistic: str = "mean") -> pd.DataFrame:
    """Friedman mean ranks at evenly spaced shares of each problem's evaluation budget.

    Where algorithms spent different numbers of evaluations, the budget is the largest, and a finished
    run keeps its last value.

    Returns:
        A row per stage, indexed by that share, and a column per algorithm. `attrs["p_values"]` lists
        Friedman's p-value for each. A stage in which a trace has no record is left out, and so is an
        algorithm without traces.
    """
    statistic = check_choice("statistic", statistic, STATISTICS)
    stages = check_count("stages", stages)
    algorithms, shared = shared_courses(results)
    tests = {}
    for stage in range(1, stages + 1):
        rows = []
        for block, found in shared:
            budget = max(course.evals[-1] for course in found.values())
            start, end = (np.ceil(budget * k / stages) for k in (stage - 1, stage))
            now = {
                name: block.samples[name] if stage == stages else course.at(end)
                for name, course in found.items()
                if course.evals[-1] <= end or ((start < course.evals) & (course.evals <= end)).any()
            }
            samples = {name: sample for name, sample in now.items() if sample is not None}
            rows.append(rank_samples(samples, statistic))
        test = friedman(pd.DataFrame(rows, columns=algorithms))
        if rows and not test.dropped:
            tests[stage / stages] = test
    table = pd.DataFrame(
        [test.mean_ranks for test in tests.values()], pd.Index(list(tests), name="stage"), algorithms
    )
    table.attrs["p_values"] = [test.p_value for test in tests.values()]
    return table


def runtime_distribution(results: Results) -> pd.DataFrame:
    """The share of (problem, run, target) triples reached, against evaluations per dimension.

    The targets are 51 errors from 100 down to 1e-8. A problem without a known optimum is measured from
    the best feasible value that any run found. Problems weigh equally, and only feasible points count.

    Returns:
        A row per recorded number of evaluations per dimension, and a column per algorithm.
    """
    algorithms, shared = shared_courses(results)
    times = [course.evals / (block.dim or 1) for block, found in shared for course in found.values()]
    grid = np.unique(np.concatenate(times)) if times else np.empty(0)
    reached = {name: np.zeros(len(grid)) for name in algorithms}
    for block, found in shared:
        base = 0.0 if block.is_error else min(course.feasible_values.min() for course in found.values())
        if not np.isfinite(base):
            continue
        for name, course in found.items():
            errors = course.feasible_values - base - noise(base, block.optimum)
            hits = len(_TARGETS) - np.searchsorted(_TARGETS, errors)
            shares = np.append(0.0, hits.mean(axis=0) / len(_TARGETS))
            records = np.searchsorted(course.evals / (block.dim or 1), grid, side="right")
            reached[name] += shares[records] / len(shared)
    return pd.DataFrame(reached, index=pd.Index(grid, name="evals_per_dim"))
