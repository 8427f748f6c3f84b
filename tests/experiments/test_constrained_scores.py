"""The two constrained competitions' scores, on published results and on cases worked by hand."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jaxde.experiments import stats
from jaxde.experiments.stats._constrained_scores import score_2020

PUBLISHED = Path(__file__).parents[2] / "benchmarks/quality/constrained_published.csv"


def runs_of(problem, dim, **results):
    """Each result is a value, or a value and its summed violation."""
    rows = [
        (name, problem, dim, *(run if isinstance(run, tuple) else (run, 0)))
        for name, runs in results.items()
        for run in runs
    ]
    return pd.DataFrame(rows, columns=["algorithm", "problem", "dim", "best", "violation"])


def test_the_five_entries_of_2020():
    """These come from a separate computation of the organisers' rule on the same five entries."""
    table = pd.read_csv(PUBLISHED)
    scores = score_2020(table[table["problem"].str.startswith("cec2020rw")])["score"]
    expected = {"SASS": 0.133, "COLSHADE": 0.391, "sCMAgES": 0.411, "BP-eMAgES": 0.465, "EnMODE": 0.692}
    assert scores.to_dict() == pytest.approx(expected, abs=5e-4)


def test_2020_scales_weights_and_counts_a_violation_from_the_worst_feasible_value():
    # RC08 has 2 constraints and the weight 1. RC35 has the weight 5.
    small = runs_of("cec2020rw/rc08", 2, a=[2, 3, 7], b=[4, 4, 4], c=[(0, 4), (0, 4), (0, 16)])
    large = runs_of("cec2020rw/rc35", 153, a=[1, 1, 1], b=[np.inf] * 3, c=[1, 1, 1 + 1e-15])
    score = stats.cec2020rw_score(pd.concat([small, large]))
    best, mean, median = np.array([[0, 2 / 4, 1], [0, 0, 1], [0, 1 / 3, 1]])
    expected = (0.5 * best + 0.3 * mean + 0.2 * median + 5 * np.array([0, 1, 0])) / 6
    np.testing.assert_allclose(score.table["score"], expected)
    assert score.departures == ("2 of 57 problems", "3 runs instead of 25")


def test_a_stated_mean_violation_is_not_divided_again():
    runs = runs_of("cec2020rw/rc08", 2, a=[2], b=[4], c=[(0, 6)])
    assert stats.cec2020rw_score(runs).table["score"]["b"] == pytest.approx(2 / 5)
    stated = runs.assign(mean_violation=runs["violation"])
    assert stats.cec2020rw_score(stated).table["score"]["b"] == pytest.approx(2 / 8)


def test_2017_ranks_by_feasibility_and_by_the_median_run():
    first = runs_of("cec2017c/c01", 30, a=[5, 5, 5], b=[1, 1, (0, 9)], c=[5, 5, 5])
    second = runs_of("cec2017c/c17", 30, a=[(1, 2)] * 3, b=[(9, 1)] * 3, c=[(0, 2)] * 3)
    score = stats.cec2017c_score(pd.concat([first, second]).assign(max_evals=[600_000] * 9 + [100] * 9))
    assert score.table.to_numpy().tolist() == [[4.5, 5, 9.5], [4, 2, 6], [3.5, 5, 8.5]]
    assert score.departures == (
        "D = 30 instead of 10, 30, 50, 100",
        "2 of 28 problems",
        "3 runs instead of 25",
        "another budget than the competition's on 1 of 2 problems",
    )


def test_a_score_needs_its_suite():
    with pytest.raises(ValueError, match="such as 'cec2020rw/rc01'"):
        stats.cec2020rw_score(runs_of("cec2017c/c01", 30, a=[1]))
