"""Stored results belong to the code and data that made them, also where a trace cannot show those."""

import dataclasses
import functools
import os
import subprocess
import sys
import types

import jax
import numpy as np
import pytest

import jaxde
from jaxde.experiments import AlgorithmEntry, ProblemEntry, Study, load, load_points
from jaxde.experiments.study import workers
from jaxde.experiments.study.plan import make_configurations
from jaxde.experiments.study.python_code import Survey

DE = AlgorithmEntry("de/rand/1/bin", label="DE", options={"population_size": 10})
PULL = 0.5


def run(folder, problem, algorithm=DE, overwrite=False, **settings):
    study = Study([algorithm], [problem], **{"runs": 2, "max_evals": 400, **settings})
    return study.run(folder, workers=1, overwrite=overwrite, progress=False, report=False)


def box(fun, **options):
    return jaxde.Problem(fun, [-2, -2], [2, 2], name="box", **options)


def pull():
    return PULL


def pulled(pool):
    return pool.current + pull() * (pool.best - pool.current)


@pytest.mark.thorough
def test_a_part_that_reads_a_global_through_a_helper(tmp_path, monkeypatch):
    own, problem = jaxde.de(population_size=10).replace(mutation=pulled), box(lambda x: x @ x)
    moving = run(tmp_path / "first", problem, own)
    assert (np.ptp(*(trace.best[:, 4:] for trace in moving.traces.values()), axis=1) > 0).any()
    # Every trial is now its parent, so no run improves on its first sample.
    monkeypatch.setitem(globals(), "PULL", 0.0)
    with pytest.raises(ValueError, match="algorithm computation changed"):
        run(tmp_path / "first", problem, own)
    for folder in ("first", "new"):
        (trace,) = run(tmp_path / folder, problem, own, overwrite=True).traces.values()
        assert not np.ptp(trace.best[:, 4:], axis=1).any()


def test_a_neighbouring_module_is_read_again_and_is_each_folders_own(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))

    def value(folder, level):
        folder.mkdir(exist_ok=True)
        (folder / "study_helper.py").write_text(f"LEVEL = {level}")
        (folder / "model.py").write_text(
            "import jaxde, study_helper\n"
            "problem = jaxde.Problem(lambda x: study_helper.LEVEL + x[0], [0], [1])"
        )
        (configuration,) = make_configurations(Study([DE], [str(folder / "model.py")]))
        return configuration.task.problem.fun([0])

    steps = [("a", 1), ("a", 2), ("b", 3), ("a", 2)]
    assert [value(tmp_path / folder, level) for folder, level in steps] == [1, 2, 3, 2]


def test_problems_that_fill_one_array_are_not_stored(tmp_path):
    (tmp_path / "model.py").write_text(
        "import jaxde, numpy as np\ncentre = np.zeros(2)\n"
        "def made(c):\n    centre[:] = c\n"
        "    return jaxde.Problem(lambda x: ((x - centre) ** 2).sum(), [-2, -2], [2, 2])\n"
        "def one(): return made(1)\ndef other(): return made(-1)"
    )
    study = Study([DE], [f"{tmp_path}/model.py:{name}" for name in ("one", "other")], runs=2, max_evals=400)
    with pytest.warns(RuntimeWarning, match="data of one changed"):
        results = study.run(tmp_path / "out", workers=1, progress=False, report=False)
    assert set(results.runs["problem"]) == {"other"}


def test_options_are_copied_when_they_are_given():
    rate = np.zeros(())

    def options(problem):
        rate[...] = 1 / problem.dim
        return {"rate": rate}

    class Own(jaxde.Algorithm):
        rate: float = 0.0

        def first_size(self, dim, max_evals):
            return 1

    entry = AlgorithmEntry(Own, options=options)
    contender = make_configurations(Study([DE, entry], ["classical/sphere"], dim=2))[1].contender
    built = [contender.build(jaxde.problems.get("classical/sphere", dim))[0] for dim in (2, 4)]
    assert [float(algorithm.rate) for algorithm in built] == [0.5, 0.25]


@pytest.fixture
def simulator(tmp_path):
    """Its centre is in a file, where no digest can see it."""
    file = tmp_path / "centre.txt"
    file.write_text("1")

    def simulate(x):
        return np.sum((np.asarray(x) - float(file.read_text())) ** 2)

    return simulate, file


def through_callback(simulate, declared=None):
    def fun(x):
        shape = jax.ShapeDtypeStruct((), declared or x.dtype)
        return jax.pure_callback(simulate, shape, x, vmap_method="sequential")

    return box(fun)


@pytest.mark.parametrize("way", ["callback", "host"])
def test_a_changed_simulator_is_refused(tmp_path, simulator, way):
    simulate, file = simulator
    problem = through_callback(simulate) if way == "callback" else ProblemEntry(box(simulate), host=True)
    first = run(tmp_path / "out", problem)
    assert run(tmp_path / "out", problem).runs.equals(first.runs)
    file.write_text("-1")
    with pytest.raises(ValueError, match="other values at the stored points"):
        run(tmp_path / "out", problem)
    file.unlink()
    with pytest.raises(ValueError, match="could not be checked"):
        run(tmp_path / "out", problem, overwrite=True)
    assert load(tmp_path / "out").runs.equals(first.runs)
    file.write_text("-1")
    run(tmp_path / "out", problem, overwrite=True)
    np.testing.assert_allclose(load_points(tmp_path / "out")["DE", "box", 2], -1, atol=0.05)


@pytest.mark.thorough
def test_a_simulator_that_changed_only_far_from_the_optimum(tmp_path):
    def simulate(x):
        return np.sum(x**2) + float(os.environ.get("TOLL", 0)) * (np.abs(x).max() > 1)

    run(tmp_path, through_callback(simulate))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TOLL", "1")
        with pytest.raises(ValueError, match="other values at the stored points"):
            run(tmp_path, through_callback(simulate))


@pytest.mark.thorough
@pytest.mark.parametrize(("returned", "declared"), [(np.float32, None), (float, np.float32), (float, None)])
def test_a_callback_in_jaxs_default_mode(tmp_path, returned, declared):
    seen = set()

    def simulate(x):
        seen.add(x.dtype.name)
        return returned(np.sum((np.asarray(x) - 1) ** 2))

    jax.config.update("jax_enable_x64", False)
    try:
        results = run(tmp_path, through_callback(simulate, declared))
        assert run(tmp_path, through_callback(simulate, declared)).info["complete"]
        assert not jax.config.jax_enable_x64
    finally:
        jax.config.update("jax_enable_x64", True)
    assert seen == {"float64"}
    points = load_points(tmp_path)["DE", "box", 2]
    np.testing.assert_allclose(results.runs["best"], ((points - 1) ** 2).sum(1), rtol=1e-6)


def test_a_host_problem_is_called_once_for_each_evaluation_and_its_data_counts(tmp_path, monkeypatch):
    state = types.SimpleNamespace(calls=0, toll=0.0)

    def simulate(x, centre):
        state.calls += 1
        return float(np.sum((x - centre) ** 2)) + (state.toll if x[0] < 0 else 0.0)

    def problem(centre=1.0):
        return ProblemEntry(box(simulate, args=(centre,)), host=True)

    assert run(tmp_path, problem()).runs["num_evals"].sum() == state.calls == 800
    with monkeypatch.context() as patch:
        patch.setattr(workers, "compute", None)
        assert run(tmp_path, problem()).info["complete"]
    assert state.calls == 802
    with pytest.raises(ValueError, match="problem data changed"):
        run(tmp_path, problem(1.5))
    # The best points do not show this one.
    state.toll = -9.0
    with pytest.raises(ValueError, match=r"has changed \(fun.state.toll\)"):
        run(tmp_path, problem())


def test_a_noisy_simulator_is_kept_with_a_warning(tmp_path):
    noise = np.random.default_rng(0)
    problem = ProblemEntry(box(lambda x: x[0] + noise.normal()), host=True)
    first = run(tmp_path, problem)
    with pytest.warns(RuntimeWarning, match="without a check of their values"):
        assert run(tmp_path, problem).runs.equals(first.runs)


def test_a_host_problem_may_rank_its_errors_last(tmp_path):
    entry = ProblemEntry(box(lambda x: np.sum(x**2) / int(x[0] > 0.5 or 1 / 0)), host=True)
    with pytest.warns(RuntimeWarning, match="ZeroDivisionError"):
        assert not run(tmp_path, entry).info["complete"]
    with pytest.warns(RuntimeWarning, match="ranked last"):
        results = run(tmp_path, dataclasses.replace(entry, on_error="worst"))
    np.testing.assert_allclose(results.runs["best"], 0.25, atol=0.05)


SOURCE = """
import functools
import numpy as np
TABLE = {"weights": np.ones(3), "kinds": {"a", "b"}}
def unused(): return 1
class Model:
    depth = 3
    def __init__(self): self.rate = 0.5
    def __call__(self, x): return self.rate * self.depth * helper(x)
def helper(x, power=2):
    return np.array([v**power for v in x * TABLE["weights"] if v not in {7, "eight"}])
fun = functools.partial(lambda model, x: model(x), Model())
"""


def survey_of(source):
    names = {"__name__": "__main__"}
    exec(source, names)
    survey = Survey(fun=names["fun"])
    return survey.code, survey.reads


@pytest.mark.parametrize(
    ("old", "new", "changed"),
    [
        ("return 1", "return 2", (False, False)),
        ("power=2):", 'power=2):\n    """A docstring."""\n\n    # A remark.', (False, False)),
        ("v**power", "v*power", (True, True)),
        ("self.rate * self", "self.rate + self", (True, True)),
        ("power=2", "power=3", (False, True)),
        ("depth = 3", "depth = 4", (False, True)),
        ("np.ones", "np.zeros", (False, True)),
        ('"b"', '"c"', (False, True)),
    ],
)
def test_a_survey_sees_what_a_function_uses(old, new, changed):
    before, after = survey_of(SOURCE), survey_of(SOURCE.replace(old, new))
    assert (before[0] != after[0], before[1] != after[1]) == changed


def test_a_survey_sees_through_jit():
    def scaled(factor):
        return Survey(fun=jax.jit(functools.partial(lambda x: factor * x))).reads

    assert scaled(1) == scaled(1) != scaled(2)


@pytest.mark.thorough
def test_python_code_is_recognised_by_another_process(tmp_path):
    (tmp_path / "model.py").write_text(
        SOURCE + "import jax, jaxde\nhost = jaxde.Problem(lambda x: sum(fun(x)), [1] * 3, [2] * 3)\n"
        "back = jaxde.Problem(lambda x: jax.pure_callback(lambda x: sum(fun(np.asarray(x))), x[0], x, "
        "vmap_method='sequential'), [1] * 3, [2] * 3)"
    )
    (tmp_path / "s.toml").write_text(
        'problems = [{name = "model.py:host", host = true}, "model.py:back"]\nruns = 2\nmax_evals = 100\n'
        'algorithms = [{name = "de/rand/1/bin", population_size = 10}]'
    )
    command = [sys.executable, "-m", "jaxde.experiments", "run", "s.toml", "--no-report", "--no-cache"]
    for _ in range(2):
        ended = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert ended.returncode == 0, ended.stderr
    assert ended.stderr.strip() == "s: 2 batches in results/s, all done."
