"""Variables by kind with functions that are called from Python, and in files."""

import copy
import json
import pickle

import numpy as np
import pytest

import jaxde
from jaxde import Categorical, Integer, Real

JDE = jaxde.jde(population_size=12)


class Solver:
    def __init__(self, cost):
        self.cost = cost


SOLVERS = [Solver(3), Solver(0), Solver(1)]
SETTINGS = [{"z": 1, "a": [2]}, None, (3, 4)]
PLAIN = {
    "rate": Real(1e-6, 1e3, log=True),
    "height": Real(0, float("inf"), start=2.0),
    "layers": Integer(1, 8),
    "method": Categorical(["cg", "gmres", "lu"]),
    "offset": 0.5,
}
OBJECTS = PLAIN | {"solver": Categorical(SOLVERS), "settings": Categorical(SETTINGS)}


def cost(p):
    assert type(p["layers"]) is int
    value = np.log10(p["rate"] / 1e-3) ** 2 + np.log1p(abs(p["height"] - 5)) + abs(p["layers"] - 3)
    value += p["method"] != "gmres"
    return value + (p["solver"].cost + (p["settings"] != SETTINGS[0]) if "solver" in p else 0)


def search(space, **options):
    return jaxde.minimize(cost, space, host=True, **{"algorithm": JDE, "max_evals": 240} | options)


def finished(asking):
    while not asking.done:
        asking.tell([cost(point) for point in asking.ask()])
    return asking.result


def test_the_functions_and_the_result_get_the_objects_themselves():
    seen = []
    result = search(OBJECTS, max_evals=1500, ineq=lambda p: seen.append(p) or 4 - p["layers"])
    assert len(seen) == result.num_evals
    assert seen[0]["height"] == pytest.approx(2)
    for x in (*seen[::50], result.x):
        assert list(x) == list(OBJECTS)
        assert any(x["settings"] is choice for choice in SETTINGS)
        assert isinstance(x["rate"], float)
    assert (result.x["layers"], result.x["method"], result.x["solver"]) == (4, "gmres", SOLVERS[1])
    assert result.fun == cost(result.x) == jaxde.Problem(cost, OBJECTS).objective(result.x)
    assert "x['method']: gmres" in repr(result)
    assert "x['settings']: {'z': 1, 'a': [2]}" in repr(result)


@pytest.mark.thorough
def test_a_later_search_gets_its_own_objects():
    for _ in range(2):
        choices = [np.zeros(2), np.ones(2)]
        result = jaxde.minimize(np.sum, Categorical(choices), host=True, algorithm=JDE, max_evals=48)
        assert result.x is choices[0]


@pytest.mark.thorough
def test_runs_and_batches_have_columns():
    result = search(OBJECTS, runs=2)
    assert (result.x["layers"].dtype, result.x["method"].shape) == (np.int64, (2,))
    assert "x['method']" in repr(result)
    assert search(OBJECTS, x0=result.x, max_evals=48).fun <= result.fun.min() + 1e-12

    def costs(p):
        return [
            cost({name: column.tolist()[row] for name, column in p.items()}) for row in range(len(p["rate"]))
        ]

    batched = jaxde.minimize(costs, OBJECTS, host=True, batched=True, algorithm=JDE, max_evals=240)
    assert batched.x == search(OBJECTS).x


@pytest.mark.thorough
def test_workers_change_nothing():
    space = {"join": Categorical([min, max, lambda items: -1]), "count": Integer(1, 9)}
    alone, shared = (
        jaxde.minimize(
            lambda p: p["join"](range(p["count"])), space, host=True, algorithm=JDE, max_evals=48, workers=n
        )
        for n in (1, 2)
    )
    assert alone.x == shared.x
    assert shared.x["join"] is space["join"].choices[2]


def test_a_spread_is_a_share_of_each_scale():
    x0 = {"rate": 1e-2, "layers": 4, "method": "lu"}
    points = jaxde.AskTell(PLAIN, algorithm=JDE, x0=x0, spread=1 / 9).ask()
    assert points[0] == pytest.approx(x0 | {"height": 2, "offset": 0.5})
    rates = [point["rate"] for point in points]
    assert 1e-3 <= min(rates) < 5e-3 < 2e-2 < max(rates) <= 1e-1
    assert {point["layers"] for point in points} <= {3, 4, 5}
    assert {point["method"] for point in points} == {"lu"}


@pytest.mark.thorough
@pytest.mark.parametrize("rounds", [0, 2])
def test_ask_and_tell_goes_on_from_a_file_a_pickle_or_a_copy(tmp_path, rounds):
    asking = jaxde.AskTell(PLAIN, algorithm=JDE, max_evals=96)
    for _ in range(rounds):
        asking.tell([cost(point) for point in asking.ask()])
    points = asking.ask()
    jaxde.save(tmp_path / "search.npz", asking)
    others = [jaxde.load(tmp_path / "search.npz"), pickle.loads(pickle.dumps(asking)), copy.copy(asking)]
    expected = finished(asking)
    for other in others:
        assert other.ask() == points
        assert list(finished(other).x.items()) == list(expected.x.items())


@pytest.mark.thorough
def test_objects_come_from_like_or_from_the_pickle(tmp_path):
    asking, path = jaxde.AskTell(OBJECTS, algorithm=JDE, max_evals=48), tmp_path / "search.npz"
    jaxde.save(path, asking)
    with pytest.raises(ValueError, match=r"hold a .*Solver.*like=space"):
        jaxde.load(path)
    assert jaxde.load(path, like=OBJECTS).ask() == asking.ask()
    assert finished(pickle.loads(pickle.dumps(asking))).fun == finished(asking).fun


def test_a_checkpoint_goes_on_only_with_the_same_kinds(tmp_path):
    path = tmp_path / "run.npz"
    stopped = search(PLAIN, checkpoint=path, callback=lambda result: result.num_evals > 50)
    assert stopped.num_evals < 240
    assert jaxde.load(path).best_x == stopped.x
    for changed, words in (
        ({"method": Categorical(["lu", "gmres", "cg"])}, "holds the variables"),
        ({"rate": Real(1e-6, 1e3)}, "log real"),
        ({"height": Real(0, float("inf"), start=3.0)}, "other bounds"),
    ):
        with pytest.raises(ValueError, match=words):
            search(PLAIN | changed, checkpoint=path)
    with pytest.raises(ValueError, match="The state has a log real where the problem has a linear real"):
        search(PLAIN | {"rate": Real(1e-6, 1e3)}, state=stopped.state)
    assert search(PLAIN, checkpoint=path).x == search(PLAIN).x
    with np.load(path) as file:
        assert json.loads(file["jaxde"].item())["version"] == 2


@pytest.mark.thorough
def test_another_start_makes_a_state_stale():
    first = search(PLAIN)
    moved = PLAIN | {"height": Real(0, float("inf"), start=300.0)}
    with pytest.warns(UserWarning, match="points were evaluated again"):
        result = search(moved, state=first.state, max_evals=253)
    assert result.fun == cost(result.x) != first.fun


@pytest.mark.thorough
@pytest.mark.parametrize("host", [False, True])
def test_a_study_takes_kinds(tmp_path, host):
    from jaxde.experiments import ProblemEntry, Study

    space = {"a": Real(1e-6, 1e3, log=True), "b": Categorical([2.0, 0.0, 1.0]), "n": Integer(1, 4)}
    problem = jaxde.Problem(lambda p: (p["a"] * 1e4 - 1) ** 2 + p["b"] + p["n"], space, name="mixed")
    results = Study(["jde"], [ProblemEntry(problem, host=host)], runs=2, max_evals=8000).run(tmp_path)
    np.testing.assert_allclose(results.runs["best"], 1, atol=1e-3)


@pytest.mark.thorough
def test_the_default_needs_few_evaluations_and_repeats_none():
    def failing(p):
        seen.append(tuple(p.values()))
        return np.nan if p["rate"] > 10 else 1e6 if p["layers"] > 6 else cost(p)

    for key in range(3):
        seen = []
        result = jaxde.minimize(failing, PLAIN, host=True, key=key, max_evals=200)
        assert (result.x["layers"], result.x["method"]) == (3, "gmres")
        assert result.fun < 0.1
        assert len(set(seen)) >= 198


@pytest.mark.slow
def test_a_fit_by_kind_has_errors_in_the_users_units():
    from scipy.optimize import curve_fit

    shapes = {
        "hyperbola": lambda u: 1 / (1 + u),
        "decay": lambda u: np.exp(-u),
        "bell": lambda u: np.exp(-(u**2)),
    }
    t = np.linspace(0, 4000, 40)
    y = 70 * np.exp(-1e-3 * t) + np.random.default_rng(0).normal(0, 0.5, 40)
    space = {"rate": PLAIN["rate"], "height": PLAIN["height"], "shape": Categorical(list(shapes))}
    fit = jaxde.least_squares(lambda p: p["height"] * shapes[p["shape"]](p["rate"] * t) - y, space, host=True)
    best, covariance = curve_fit(lambda t, rate, height: height * np.exp(-rate * t), t, y, [1e-3, 70])
    np.testing.assert_allclose([fit.x["rate"], fit.x["height"]], best, rtol=1e-5)
    # The choice costs a degree of freedom too.
    expected = np.sqrt(np.diag(covariance) * 38 / 37)
    np.testing.assert_allclose([fit.stderr["rate"], fit.stderr["height"]], expected, rtol=1e-3)
    assert "'decay'" in repr(fit)
    assert not fit.at_bound["shape"]
