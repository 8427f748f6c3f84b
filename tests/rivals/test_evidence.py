"""The evidence script's tests are sound, and the page shows what it stored."""

import importlib
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import jaxde

ROOT = Path(__file__).parents[2]


@pytest.fixture
def evidence(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    return importlib.import_module("benchmarks.evidence.compare")


@pytest.mark.parametrize(
    ("printed", "suite", "slack"),
    [
        ("2.59e+02", "cec2017", 0.5),
        ("-0.792", "engineering", 5e-4),
        ("-15", "cec2006", 5e-5),
        ("0.00e+00", "cec2017", 1e-8),
        ("0", "classical", 0),
        ("4.07e-62", "classical", 5e-65),
    ],
)
def test_rounding_is_half_the_last_digit(evidence, printed, suite, slack):
    assert evidence.rounding(printed, suite) == pytest.approx(slack, abs=0)


def test_means_are_compared_by_welch(evidence):
    ours, theirs = np.random.default_rng(0).normal([[0], [1]], [[1], [2]], (2, 12))
    expected = stats.ttest_ind(ours, theirs, equal_var=False).pvalue
    assert evidence.p_of_mean(ours, theirs.mean(), theirs.std(ddof=1), 12, 0.0) == pytest.approx(expected)


def test_the_test_of_medians_is_exact(evidence):
    samples = np.random.default_rng(0).exponential(size=(40_000, 34))
    beyond = np.sum(samples[:, :9] > np.median(samples[:, 9:], axis=1)[:, None], axis=1)
    seven_above = np.array([0, 0, 2, 2, 2, 2, 2, 2, 2])
    assert evidence.p_of_median(seven_above, 1, 25, 0) == pytest.approx(
        np.mean(abs(beyond - 4.5) > 2), abs=0.01
    )


def test_shares_are_compared_by_fisher(evidence):
    """All three failures fall among our 6 of the 31 runs."""
    failed = np.arange(6) < 3
    assert evidence.p_of_share(failed, 0.0, 25) == pytest.approx(6 / 31 * 5 / 30 * 4 / 29)


def test_the_page_shows_the_stored_table(evidence):
    page = (ROOT / "docs" / "rivals.md").read_text("utf-8")
    assert page == evidence.with_table(page), "Run `python -m benchmarks.evidence.compare --stored --write`."


@pytest.mark.slow
def test_lsrtde_needs_small_batches_on_rosenbrock():
    """The authors' in-place code solves this in all 25 of its published runs."""
    problem = jaxde.problems.get("cec2017/f4", dim=10)
    errors = {
        size: jaxde.solve(problem, algorithm=jaxde.algorithms.lsrtde(batch_size=size), runs=10).fun - 400
        for size in (32, 200)
    }
    print({size: np.mean(error) for size, error in errors.items()})
    assert np.max(errors[32]) < 1e-8 < np.median(errors[200])


def p_of_ten_digits(algorithm, number, printed, runs):
    """Brest et al.'s addendum, table V, has the evaluations of the 13th fastest of 50 runs.

    The times have long tails, so a ratio of quantiles is mostly noise. If both samples are alike, the number
    of our runs that are faster is beta-binomial.
    """
    problem = jaxde.problems.get(f"cec2019/f{number}")
    result = jaxde.solve(problem, algorithm=algorithm, runs=runs, target=1 + 1e-9, max_evals=printed)
    faster, alike = int(np.sum(result.status == jaxde.Status.TARGET)), stats.betabinom(runs, 13, 38)
    print(f"F{number}: {faster} of {runs} are faster")
    return 2 * min(alike.cdf(faster), alike.sf(faster - 1))


@pytest.mark.slow
@pytest.mark.parametrize(("number", "printed"), [(1, 91_790), (5, 139_700)])
def test_jde100_reaches_ten_digits_as_soon_as_its_authors(number, printed):
    assert p_of_ten_digits("jde100", number, printed, 200) > 0.05


@pytest.mark.slow
def test_blocks_are_why_jde100_is_slower_than_its_authors_on_weierstrass(evidence):
    in_place = importlib.import_module("benchmarks.quality.in_place").in_place("jde100")
    assert p_of_ten_digits("jde100", 6, 35_360, 200) < 0.05 < p_of_ten_digits(in_place, 6, 35_360, 200)
