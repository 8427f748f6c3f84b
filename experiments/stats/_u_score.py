"""The U-score of the CEC competitions, which rewards both accuracy and speed. Higher is better."""

from collections.abc import Sequence

import numpy as np

from jaxde.experiments.results import Results
from jaxde.experiments.stats._blocks import Block
from jaxde.experiments.stats._progress import Course, shared_courses
from jaxde.experiments.stats._scores import Score, entries, with_total
from jaxde.experiments.stats._ties import Floats, merge_ties, noise

_DIM, _RUNS = 30, 25
# The functions of each suite that the competitions reuse, and its evaluations for each dimension.
SUITES = {"cec2017c": (range(1, 29), 20_000), "cec2017": ([1, *range(3, 31)], 10_000)}


def u_score(results: Results) -> Score:
    """The U-score, by the rules of CEC 2026. Every run is compared with every other on its problem.

    A pair hands out two points, and a tie gives half of one to each. The point for accuracy goes to the
    better final result. The point for speed goes to the run that first reached the worse of the two final
    results. Algorithms without traces take no part.

    Raises:
        ValueError: If there is no problem on which all the others have one.
    """
    algorithms, shared = shared_courses(results)
    if not shared:
        raise ValueError("The U-score needs the traces of the runs, as `jaxde.experiments.load` gives them.")
    points = np.zeros((2, len(algorithms)))
    for block, found in shared:
        courses = [found[name] for name in algorithms]
        sizes = np.array([len(course.values) for course in courses])
        points += np.add.reduceat(_points(courses, block.optimum), np.cumsum(sizes) - sizes, axis=1)
    table = with_total({"accuracy": points[0], "speed": points[1]}, algorithms)
    return Score(table, _departures(results, algorithms, shared))


def _points(courses: Sequence[Course], optimum: float) -> Floats:
    """The points for accuracy and for speed of each run on one problem."""
    runs = []
    for course in courses:
        is_lost = np.isinf(course.values) | np.isnan(course.violations)
        violations = np.minimum.accumulate(np.where(is_lost, np.inf, course.violations), axis=1)
        values = np.minimum.accumulate(np.where(violations > 0, np.inf, course.feasible_values), axis=1)
        runs += [(course.evals, *run) for run in zip(violations, values, strict=True)]
    final_violations, final_values = (np.array([run[k][-1] for run in runs]) for k in (1, 2))
    violation_goals = final_violations + noise(final_violations)
    value_goals = final_values + noise(final_values, optimum)

    def times(index: int, goals: slice = slice(None)) -> Floats:
        """The evaluations that a run needed to reach the final results of others."""
        evals, violations, values = runs[index]
        records = np.where(
            final_violations[goals] > 0,
            np.searchsorted(-violations, -violation_goals[goals]),
            np.searchsorted(-values, -value_goals[goals]),
        )
        return np.asarray(evals[np.minimum(records, len(evals) - 1)])

    own_times = np.concatenate([times(index, slice(index, index + 1)) for index in range(len(runs))])
    violation, value = merge_ties(final_violations), merge_ties(final_values, optimum)
    accuracy, speed = points = np.zeros((2, len(runs)))
    for index in range(len(runs)):
        is_level = violation == violation[index]
        is_beaten = (violation > violation[index]) | (is_level & (value > value[index]))
        is_tied = is_level & (value == value[index]) & (np.arange(len(runs)) > index)
        # Each pair is met once, at its better run, so the goal is the other's final result.
        others = np.flatnonzero(is_beaten | is_tied)
        lead = np.sign(own_times[others] - times(index)[others])
        for total, share in ((accuracy, np.where(is_tied[others], 0.5, 1.0)), (speed, (1 + lead) / 2)):
            total[index] += share.sum()
            total[others] += 1 - share
    return points


def _departures(
    results: Results, algorithms: list[str], shared: list[tuple[Block, dict[str, Course]]]
) -> tuple[str, ...]:
    suite, *others = {block.problem.partition("/")[0].lower() for block, _ in shared}
    if others or suite not in SUITES or {block.dim for block, _ in shared} != {_DIM}:
        return (f"the problems are not those of one CEC 2017 suite at D = {_DIM}",)
    functions, per_dim = SUITES[suite]
    runs = results.runs[results.runs["algorithm"].isin(algorithms)]
    try:
        blocks, _, departures = entries(runs, suite, functions, None, _RUNS, lambda dim: per_dim * dim)
    except ValueError:
        blocks, departures = [], ()
    if len(blocks) < len(shared):
        departures += ("it counts problems that the competition leaves out",)
    widest = max(np.diff(c.evals, prepend=0).max() for _, found in shared for c in found.values())
    if widest > 10 * _DIM:
        departures += (f"records up to {widest:,.0f} evaluations apart instead of {10 * _DIM}",)
    return departures
