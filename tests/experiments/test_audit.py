"""The audit: its problems, its verdicts on made-up runs, and algorithms whose faults are known."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxde
from jaxde.experiments import AlgorithmEntry, load
from jaxde.experiments.audit import audit
from jaxde.experiments.audit._checks import compare_budgets, compare_forms
from jaxde.experiments.audit._problems import FORMS, FUNCTIONS, make_problem
from jaxde.experiments.cli.audit import print_audit
from jaxde.parts import DE

SMALL = {"dim": 10, "runs": 12, "max_evals": 10_000, "progress": False, "workers": 1}
SPREAD = np.linspace(1, 1.5, 12)


def rows(algorithm, problem, error, success_evals=np.nan, num_evals=1000):
    columns = {"error": error * SPREAD, "success_evals": success_evals * SPREAD, "num_evals": num_evals}
    return pd.DataFrame({"algorithm": algorithm, "problem": problem, **columns})


def verdicts(**changed):
    """The rows of each check, for runs that are alike on all forms but those given."""
    usual = changed.pop("usual", (1.0,))
    runs = pd.concat([rows("A", f"{form}/f", *changed.get(form, usual)) for form in FORMS])
    return compare_forms(runs, "A", ("f",)).set_index("check")


@pytest.mark.parametrize("function", FUNCTIONS)
def test_each_form_is_the_classical_function_changed_in_one_way(function):
    classical = jaxde.problems.get(f"classical/{function}", 4)
    centred, shifted, rotated, raised = (make_problem(form, function, 4, seed=0) for form in FORMS)
    _, shift, matrix, _ = rotated.args
    np.testing.assert_allclose(matrix @ matrix.T, np.eye(4), atol=1e-9)
    assert abs(matrix).max() < 0.99
    np.testing.assert_array_equal(centred.upper, classical.upper)
    assert np.all((abs(shift) >= 0.1 * classical.upper) & (abs(shift) <= 0.5 * classical.upper))
    x = np.array([0.3, -0.2, 0.1, 0.4]) * np.asarray(classical.upper)
    expected = [float(classical.objective(y)) for y in (x, x - shift, matrix @ (x - shift), x - shift)]
    for problem, value in zip((centred, shifted, rotated, raised), expected, strict=True):
        assert float(jax.jit(problem.fun)(x, *problem.args)) - problem.optimum == pytest.approx(
            value, rel=1e-10
        )
    assert raised.optimum == 1e4


def test_a_large_sure_change_is_flagged_under_its_own_check():
    table = verdicts(rotated=(100.0,))
    assert table["flagged"].to_dict() == {"origin": False, "rotation": True, "constant": False}
    assert table.loc["rotation", "ratio"] == pytest.approx(100)
    assert table.loc["rotation", "p_value"] == pytest.approx(stats.mannwhitneyu(SPREAD, 100 * SPREAD).pvalue)


def test_a_small_sure_change_is_reported_but_not_flagged():
    assert verdicts(centred=(0.5,)).loc["origin", ["change", "flagged"]].tolist() == ["worse", False]


def test_a_large_unsure_change_is_not_flagged():
    mostly_good, mostly_bad = (np.where(np.arange(12) < good, 1e-3, 1.0) for good in (7, 5))
    row = verdicts(centred=(mostly_good,), usual=(mostly_bad,)).loc["origin"]
    assert row["ratio"] > 100
    assert (row["change"], row["flagged"]) == ("same", False)


def test_errors_below_the_threshold_tie_and_speed_decides():
    assert verdicts(centred=(1e-200, 500), usual=(1e-14, 500)).loc["origin", "change"] == "same"
    row = verdicts(centred=(0.0, 100), usual=(0.0, 500)).loc["origin"]
    assert (row["measure"], row["ratio"], row["flagged"]) == ("evals", 5, True)


def test_the_rounding_of_the_constant_is_no_change():
    """Every run stalls in one local minimum, whose error loses its last digits beside 10,000."""
    error = 0.007396040334114932  # Of the Griewank function.
    runs = pd.concat([rows("A", f"{form}/f", 1.0) for form in FORMS])
    runs["error"] = np.where(runs["problem"] == "raised/f", (error + 1e4) - 1e4, error)
    assert runs["error"].nunique() == 2
    assert set(compare_forms(runs, "A", ("f",))["change"]) == {"same"}


def test_a_gain_is_flagged_only_for_the_constant():
    table = verdicts(centred=(100.0,), rotated=(0.01,), raised=(0.01,))
    assert set(table["change"]) == {"better"}
    assert table["flagged"].tolist() == [False, False, True]


def test_runs_without_a_finite_value_give_a_verdict():
    assert not verdicts(usual=(np.inf,))["flagged"].any()
    assert verdicts(centred=(np.inf,), rotated=(np.inf,))["flagged"].tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("own_evals", "fair_error", "after", "flagged"),
    [
        (2000, 0.01, "loses", True),
        (2000, 1.0, "ties", True),
        (2000, 10.0, "wins", False),
        (1000, 0.01, "loses", False),
    ],
)
def test_a_win_that_needs_the_extra_evaluations_is_flagged(own_evals, fair_error, after, flagged):
    runs = [rows("A", "shifted/f", 1.0, num_evals=own_evals), rows("short", "shifted/f", 100.0)]
    runs = pd.concat([*runs, rows("fair", "shifted/f", fair_error)])
    (row,) = compare_budgets(runs, "A", {"B": ("short", "fair")}, ("f",)).itertuples()
    assert (row.before, row.after, row.flagged, row.evals_ratio) == ("wins", after, flagged, own_evals / 1000)


@pytest.mark.thorough
def test_gwo_is_drawn_to_the_origin(tmp_path, capsys):
    found = audit("gwo", rivals=["gwo"], folder=tmp_path, **SMALL)
    assert "origin" in found.flags
    assert not {"constant", "budget"} & set(found.flags)
    own, rivals = (load(tmp_path / name).runs for name in ("forms", "rivals"))
    by_generations, by_evals = (runs for _, runs in rivals.groupby("algorithm", sort=False))
    assert set(by_generations["num_generations"]) == set(own["num_generations"])
    assert set(by_evals["num_evals"]) == set(own["num_evals"]) == {10_000}
    np.testing.assert_allclose(found.budgets["evals_ratio"], 1, atol=0.01)
    print_audit(found)
    out = capsys.readouterr().out
    assert "origin: FLAGGED on sphere" in out
    assert "budget: not flagged" in out


@pytest.mark.thorough
def test_lshade_is_not(compilations, capsys):
    found = audit("lshade", rivals=[], **SMALL | {"workers": 2})
    assert not {"origin", "constant"} & set(found.flags)
    # Two workers and 24 problems share one compilation.
    assert compilations.count("jit(advance)") == 1
    print_audit(found)
    assert "budget: not checked" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"algorithm": "gow"}, "Unknown algorithm"),
        ({"rivals": ["jad"]}, "Did you mean 'jade'"),
        ({"rivals": ["jade", "jade"]}, "listed twice"),
        ({"algorithm": AlgorithmEntry("jade", max_generations=5)}, "budget itself"),
        ({"algorithm": jaxde.de(population_size=4), "rivals": ["de/rand/1/bin", "de/rand/2/bin"]}, "rand/2"),
        ({"runs": 3}, "at least 8"),
        ({"dim": 1}, "at least 2"),
        ({"dim": 10**6}, "square"),
    ],
)
def test_mistakes_are_refused_before_anything_runs(tmp_path, settings, message):
    with pytest.raises(ValueError, match=message):
        audit(**{"algorithm": "jade", "folder": tmp_path / "out", **settings})
    assert not (tmp_path / "out").exists()


class Complacent(DE):
    """Rejects gains below a thousandth of |f|, as a relative tolerance would."""

    def update(self, population, memory, proposal, fitness, context):
        parents = population.fitness.value
        value = jnp.where(parents - fitness.value > 1e-3 * abs(parents), fitness.value, jnp.inf)
        return super().update(population, memory, proposal, fitness.replace(value=value), context)


@pytest.mark.slow
def test_a_planted_dependence_on_the_level_is_flagged():
    plain = jaxde.de(population_size=30)
    assert "constant" in audit(Complacent(**vars(plain)), rivals=[], **SMALL).flags


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "flagged", "clear"),
    [
        ("gwo", {"origin"}, {"constant", "budget"}),
        ("lshade", set(), {"origin", "constant", "budget"}),
        ("hde/current-to-best/1", {"origin"}, {"constant", "budget"}),
        ("idebw", {"budget"}, {"constant"}),
    ],
)
def test_the_default_audit(name, flagged, clear):
    flags = set(audit(name, progress=False).flags)
    assert flagged <= flags
    assert not clear & flags
