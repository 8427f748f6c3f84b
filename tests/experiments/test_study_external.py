"""Optimisers from outside jaxde in a study."""

import copy
import pickle
import time

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize

import jaxde
from jaxde.experiments import AlgorithmEntry, External, ProblemEntry, Study, load_points

SPHERE = "classical/sphere"


def run(folder, algorithms, problems=(SPHERE,), workers=1, **settings):
    settings = {"runs": 2, "max_evals": 300, "dim": 3 if SPHERE in problems else None, **settings}
    return Study(algorithms, problems, **settings).run(folder, workers=workers, progress=False, report=False)


def random_search(fun, lower, upper, max_evals, seed):
    generator = np.random.default_rng(seed)
    while True:
        try:
            fun(generator.uniform(lower, upper))
        except Exception:
            continue


def pycma(fun, lower, upper, max_evals, seed, step=0.3):
    import cma

    start = np.random.default_rng(seed).uniform(lower, upper)
    options = {"bounds": [list(lower), list(upper)], "seed": seed, "verbose": -9}
    cma.fmin2(fun, start, step * (upper - lower).max(), options, restarts=9)


def scipy_de(fun, lower, upper, max_evals, seed):
    scipy.optimize.differential_evolution(fun, list(zip(lower, upper, strict=True)), rng=seed, tol=0)


@pytest.mark.parametrize("optimiser", [random_search, pycma, scipy_de])
def test_the_study_records_what_the_optimiser_alone_would_see(tmp_path, optimiser):
    results = run(tmp_path, [External(optimiser)], [ProblemEntry(SPHERE, dim=3, success_tol=500)])
    name = optimiser.__name__
    (batch,) = (tmp_path / "batches").iterdir()
    with np.load(batch) as stored:
        seeds = stored["seed"].tolist()
    assert len(set(seeds)) == 2
    for row, seed in enumerate(seeds):
        values = []

        def sphere(x, values=values):
            if len(values) == 300:
                raise KeyboardInterrupt
            values.append(np.sum(x**2))
            return values[-1]

        with pytest.raises(KeyboardInterrupt):
            optimiser(sphere, np.full(3, -100.0), np.full(3, 100.0), 300, seed)
        best = np.minimum.accumulate(values)
        np.testing.assert_allclose(results.traces[name, SPHERE, 3].best[row], best[2::3], rtol=1e-9)
        first = np.argmax(best <= 500) + 1 if best[-1] <= 500 else np.nan
        np.testing.assert_equal(results.runs["success_evals"][row], first)
    assert set(results.runs["num_evals"]) == {300}
    assert set(results.runs["status"]) == {"max_evals"}
    np.testing.assert_allclose((load_points(tmp_path)[name, SPHERE, 3] ** 2).sum(1), results.runs["best"])


def test_a_compiled_optimiser_is_stopped_at_the_budget(tmp_path):
    minionpy = pytest.importorskip("minionpy")

    def minion(fun, lower, upper, max_evals, seed):
        bounds = list(zip(lower, upper, strict=True))
        minionpy.Minimizer(
            lambda points: [fun(x) for x in points], bounds, algo="LSHADE", maxevals=2 * max_evals, seed=seed
        ).optimize()

    assert run(tmp_path, [External(minion)]).runs["num_evals"].tolist() == [300, 300]


def test_it_resumes_and_grows_like_any_other(tmp_path):
    seeds, setting = [], {"interrupt_at": 3, "scale": 1.0}

    def search(fun, lower, upper, max_evals, seed):
        seeds.append(seed)
        if len(seeds) == setting["interrupt_at"]:
            raise KeyboardInterrupt
        random_search(fun, setting["scale"] * lower, setting["scale"] * upper, max_evals, seed)

    both = [SPHERE, "classical/ackley"]
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path, [External(search, "mine")], both)
    whole = run(tmp_path, [External(search, "mine")], both)
    assert len(seeds) == 5
    assert whole.runs.equals(run(tmp_path / "fresh", [External(random_search, "mine")], both).runs)
    grown = run(tmp_path, [External(search, "mine")], both, runs=3)
    assert len(seeds) == 7
    assert grown.runs.query("run < 2").reset_index(drop=True).equals(whole.runs)

    setting["interrupt_at"] = None
    with pytest.warns(RuntimeWarning, match="made again and is the same"):
        assert run(tmp_path, [External(search, "mine")], both, runs=3).runs.equals(grown.runs)
    setting["scale"] = 0.5
    with pytest.raises(ValueError, match=r"has changed \(run.setting.scale\)"):
        run(tmp_path, [External(search, "mine")], both, runs=3)
    with pytest.raises(ValueError, match="algorithm code changed"):
        run(tmp_path, [External(scipy_de, "mine")], both, runs=3)


def test_a_run_ends_at_the_protocols_threshold_or_when_the_optimiser_returns(tmp_path):
    def two_steps(fun, lower, upper, max_evals, seed, end):
        for x in (upper, np.full(3, end), lower):
            copy.deepcopy(fun)(x)

    entry = AlgorithmEntry(External(two_steps), sweep={"end": [1e-6, 1]})
    results = run(tmp_path, [entry], [ProblemEntry(SPHERE, dim=3, zero_below=1e-8)], runs=1)
    assert results.runs[["error", "num_evals", "status"]].values.tolist() == [
        [0, 2, "target"],
        [3, 3, "stopped"],
    ]
    assert results.traces["two_steps (end=1)", SPHERE, 3].best.tolist() == [[3] * 100]


def test_points_outside_the_box_are_clipped_rounded_and_reported(tmp_path):
    seen = []

    def simulate(x):
        seen.append({name: float(value) for name, value in x.items()})
        return np.nan if x["b"] == 0 else x["a"] + x["b"]

    def stray(fun, lower, upper, max_evals, seed):
        assert len(lower) == 2
        assert [fun(x) for x in ([9, 1.4], [0.5, -7], [np.nan, 2.6])] == [2, np.inf, 3]

    lower, upper = {"a": 0.0, "b": 0.0, "c": 4.0}, {"a": 1.0, "b": 3.0, "c": 4.0}
    problem = jaxde.Problem(simulate, lower, upper, integer={"a": False, "b": True, "c": False})
    with pytest.warns(RuntimeWarning, match="outside the box"):
        results = run(tmp_path, [External(stray)], [ProblemEntry(problem, host=True)], runs=1)
    assert seen == [{"a": 1, "b": 1, "c": 4}, {"a": 0.5, "b": 0, "c": 4}, {"a": 0, "b": 3, "c": 4}]
    assert results.runs["best"].tolist() == [2]


def test_constraints_cost_one_evaluation_with_the_objective(tmp_path):
    problem = jaxde.Problem(lambda x: jnp.sum(x**2), [-1, -1], [1, 1], ineq=lambda x: 0.5 - x[0])

    def by_hand(fun, lower, upper, max_evals, seed):
        points = [[0, 0], [0.25, 0], [1, 0], [0.75, 0]]
        assert [fun.constraints(x)[0].item() for x in points] == [0.5, 0.25, -0.5, -0.25]
        assert [fun(x) for x in points] == [0, 0.0625, 1, 0.5625]

    with pytest.warns(RuntimeWarning, match="random_search never called fun.constraints"):
        results = run(tmp_path, [External(by_hand), External(random_search)], [problem], runs=1, max_evals=4)
    assert results.info["complete"]
    trace = results.traces["by_hand", "problem", 2]
    assert trace.best.tolist() == [[0, 0.0625, 1, 0.5625]]
    assert trace.violation.tolist() == [[0.5, 0.25, 0, 0]]


def test_noise_is_fresh_for_each_evaluation(tmp_path):
    def same_point(fun, lower, upper, max_evals, seed):
        assert len({fun(0 * lower) for _ in range(5)}) == 5

    noisy = ProblemEntry("classical/quartic_noise", dim=2)
    assert run(tmp_path, [External(same_point)], [noisy]).runs["best"].nunique() == 2


def test_no_two_run_at_once(tmp_path):
    running = []

    def lonely(fun, lower, upper, max_evals, seed):
        running.append(seed)
        time.sleep(0.05)
        assert running == [seed]
        running.pop()
        fun(lower)

    assert run(tmp_path, [External(lonely, label) for label in "abc"], workers=3).info["complete"]


@pytest.mark.parametrize(
    ("optimiser", "message"),
    [
        (lambda fun, *_: None, "without calling fun"),
        (lambda fun, *_: fun(np.zeros((2, 3))), "one point of shape"),
        (lambda fun, *_: pickle.dumps(fun), "could not count"),
        (lambda fun, lower, *_: fun(lower) / 0, "ZeroDivisionError"),
    ],
)
def test_a_mistake_is_a_failure(tmp_path, optimiser, message):
    with pytest.warns(RuntimeWarning, match=message):
        assert run(tmp_path, [External(optimiser)]).runs.empty


def test_an_optimiser_cannot_swallow_the_objectives_error(tmp_path):
    broken = ProblemEntry(jaxde.Problem(lambda x: 1 / 0, [0], [1]), host=True)
    with pytest.warns(RuntimeWarning, match="ZeroDivisionError"):
        assert run(tmp_path, [External(random_search)], [broken]).runs.empty


@pytest.mark.parametrize(
    ("algorithm", "message"),
    [
        (External(3), "needs a function"),
        (External(lambda fun: None), "cannot be called as run"),
        (AlgorithmEntry(External(pycma), options={"stpe": 1}), "stpe"),
        (AlgorithmEntry(External(pycma), max_generations=5), "no generations"),
        (pycma, "wrap it in External"),
    ],
)
def test_mistakes_that_show_beforehand(tmp_path, algorithm, message):
    with pytest.raises((TypeError, ValueError), match=message):
        run(tmp_path, [algorithm])


def test_from_a_study_file(tmp_path):
    source = (
        "from jaxde.experiments import External\n"
        "def corner(fun, lower, upper, max_evals, seed, share=1): fun(share * upper)\n"
        "wrapped, named = External(corner), External(corner, label='Named')\n"
    )
    (tmp_path / "rivals.py").write_text(source)
    (tmp_path / "s.toml").write_text(
        'algorithms = [{external = "rivals.py:corner", share = 0.5}, "rivals.py:wrapped", '
        '"rivals.py:named"]\n'
        f'problems = "{SPHERE}"\ndim = 2\nruns = 1'
    )
    for _ in range(2):
        runs = Study.from_file(tmp_path / "s.toml").run(tmp_path / "out", progress=False, report=False).runs
        assert dict(runs[["algorithm", "best"]].values) == {"corner": 5e3, "wrapped": 2e4, "Named": 2e4}
        (tmp_path / "rivals.py").write_text(source + "def unused(): pass")
