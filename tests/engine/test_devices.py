"""Runs over several devices, in chunks on an accelerator, and of several problems at once."""

import subprocess
import sys
import threading
from pathlib import Path

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxde
from jaxde._driver import cores, program

SMALL = {"algorithm": jaxde.de(population_size=10), "max_evals": 300}
BOWL = jaxde.Problem(lambda x: jnp.sum((x - 0.3) ** 2), [-1, -1], [1, 1])
CONE = jaxde.Problem(lambda x: jnp.sum(jnp.abs(x + 2)) + 5, [-4, -3], [0, 1])


@pytest.fixture(params=["cpu", "gpu"])
def backend(request, monkeypatch):
    """The CPU runs the program that an accelerator would get."""
    monkeypatch.setattr(jax, "default_backend", lambda: request.param)
    jax.clear_caches()
    yield request.param
    jax.clear_caches()


@pytest.mark.parametrize(
    "checks", ["runs evaluations studies", pytest.param("transformations suites", marks=pytest.mark.slow)]
)
def test_on_three_devices(checks, tmp_path):
    script = Path(__file__).with_name("on_devices.py")
    ended = subprocess.run(
        [sys.executable, script, *checks.split()], cwd=tmp_path, capture_output=True, text=True
    )
    assert ended.returncode == 0, ended.stderr


def with_cores(count, monkeypatch):
    """A list that gains the name of each thread that makes some of a search's runs."""
    threads, advance = [], program.advance
    monkeypatch.setattr("loky.cpu_count", lambda: count)
    monkeypatch.setattr(cores, "_WORTH_THREADS", 0)

    def noted(*arguments, **options):
        threads.append(threading.current_thread().name)
        return advance(*arguments, **options)

    monkeypatch.setattr(program, "advance", noted)
    return threads


@pytest.mark.parametrize("problem", [BOWL, pytest.param([BOWL, CONE], marks=pytest.mark.thorough)])
def test_cores_share_the_runs_and_change_no_bit(problem, monkeypatch, float32_mode):
    options = {"algorithm": "lshade", "runs": 7, "max_evals": 2000, "target": 1e-6, "history": 5}
    threads = with_cores(1, monkeypatch)
    alone = jaxde.solve(problem, **options)
    assert set(threads) == {threading.current_thread().name}
    threads = with_cores(3, monkeypatch)
    chex.assert_trees_all_equal(jaxde.solve(problem, **options), alone, strict=True)
    assert any(name.startswith("jaxde-runs") for name in threads)


def test_a_callback_into_python_keeps_to_one_thread(monkeypatch):
    threads = with_cores(3, monkeypatch)

    def simulated(x):
        return jax.pure_callback(np.square, jax.typeof(x), x, vmap_method="expand_dims").sum()

    with jax.enable_x64(False):
        jaxde.minimize(simulated, [-1, -1], 1, runs=3, **SMALL)
    assert set(threads) == {threading.current_thread().name}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"devices": "gpu"}, "devices must be a number, a Mesh or a list"),
        ({"devices": []}, "devices must be"),
        ({"devices": 0}, "devices must be"),
        ({"devices": 99}, "JAX_NUM_CPU_DEVICES"),
        ({"devices": 1, "host": True}, "use workers"),
    ],
)
def test_bad_devices(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jaxde.solve(BOWL, **options)


def test_a_device_named_twice():
    with pytest.raises(ValueError, match="twice"):
        jaxde.solve(BOWL, devices=jax.devices()[:1] * 2)


@pytest.mark.parametrize("backend", ["gpu"], indirect=True)
def test_chunks_from_a_small_memory_change_no_run(backend, monkeypatch):
    whole = jaxde.solve(BOWL, runs=7, **SMALL)
    jax.clear_caches()
    monkeypatch.setattr("jaxde._engine.memory.memory_size", lambda: 12_000)
    program = jax.jit(lambda: jaxde.solve(BOWL, runs=7, **SMALL))
    assert "tensor<3x10x2xf64>" in program.lower().as_text()
    np.testing.assert_allclose(program().state.population.x, whole.state.population.x, atol=1e-12)


def test_ten_times_the_runs_take_no_more_working_memory(backend):
    from jaxde._engine.tracing import trace

    algorithm = jaxde.de(population_size=50)

    def working_bytes(runs):
        state = jax.eval_shape(lambda: jaxde.solve(BOWL, algorithm=algorithm, runs=runs).state)
        search = jax.jit(
            lambda s: program.advance(algorithm, trace(BOWL), s, program.Pause.at(), stages=(50,))
        )
        return search.lower(state).compile().memory_analysis().temp_size_in_bytes

    # The margin is for a few numbers of each run's result. Its population alone takes 1,200 bytes.
    assert working_bytes(10_000) < 1.5 * working_bytes(1000) + 10_000 * 64


def test_problems_together_equal_problems_apart(backend):
    together = jaxde.solve([BOWL, CONE], runs=3, target=[1e-3, 5.1], history=4, **SMALL)
    assert (together.x.shape, together.history.shape) == ((2, 3, 2), (2, 3, 4))
    for number, (problem, target) in enumerate([(BOWL, 1e-3), (CONE, 5.1)]):
        apart = jaxde.solve(problem, runs=3, target=target, history=4, **SMALL)
        np.testing.assert_array_equal(together.num_evals[number], apart.num_evals)
        np.testing.assert_allclose(together.x[number], apart.x, atol=1e-12)
    assert "6 of 6 runs: The target was reached." in repr(together)


@pytest.mark.parametrize("backend", ["gpu"], indirect=True)
def test_each_function_sees_only_its_own_points(backend):
    wavy = jaxde.Problem(lambda x: jnp.sum(jnp.tanh(x)), [-1, -1], [1, 1])
    text = jax.jit(lambda: jaxde.solve([BOWL, wavy], runs=7, **SMALL).fun).lower().as_text()
    assert {line.rpartition(" ")[2] for line in text.splitlines() if ".tanh" in line} == {
        "tensor<7x10x2xf64>"
    }


def test_one_model_with_many_data_sets_is_differentiable():
    def fit(centres):
        problems = [jaxde.Problem(lambda x, c: jnp.sum((x - c) ** 2), [-1], [1], args=(c,)) for c in centres]
        return jaxde.solve(problems, **SMALL).x[:, 0]

    centres = jnp.array([0.1, -0.5, 0.7])
    found, change = jax.jvp(fit, (centres,), (jnp.array([1.0, 2.0, 3.0]),))
    np.testing.assert_allclose(found, centres, atol=1e-3)
    np.testing.assert_allclose(change, [1, 2, 3], rtol=1e-6)


@pytest.mark.slow
def test_the_default_descends_on_each_problem_of_a_list(backend):
    valley = jaxde.Problem(lambda x: (x[0] - 1) ** 2 + 1e6 * (x[0] - x[1]) ** 2, [-4, -3], [2, 2])
    assert (jaxde.solve([BOWL, valley], max_evals=300).fun < 1e-12).all()


@pytest.mark.parametrize(
    ("problems", "options", "message"),
    [
        ([], {}, "empty list"),
        ([BOWL, "cec2017/f1"], {}, "must be a jaxde.Problem"),
        ([BOWL, jaxde.Problem(jnp.sum, [0] * 3, 1)], {}, "problem 1 differs from problem 0 in its variables"),
        ([BOWL, jaxde.Problem(jnp.sum, [0] * 2, 1, eq=jnp.sum)], {}, "number of constraints"),
        ([BOWL, CONE], {"target": [1, 2, 3]}, "3 values for 2 problems"),
        ([BOWL, CONE], {"host": True}, "host is for one problem"),
        ([BOWL, CONE], {"checkpoint": "never.npz"}, "checkpoint is for one problem"),
    ],
)
def test_bad_lists(problems, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jaxde.solve(problems, **options)
