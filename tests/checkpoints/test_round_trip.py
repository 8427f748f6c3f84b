import dataclasses
import subprocess
import sys
from typing import Any

import chex
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxde
from jaxde import Status
from jaxde._saving import structure


def test_a_state_comes_back_whole(whole, tmp_path):
    for name, saved in (("a folder/résumé 1", whole.state), ("result.npz", whole)):
        jaxde.save(tmp_path / name, saved)
        state = jaxde.load(str(tmp_path / name))
        chex.assert_trees_all_equal(state, whole.state, strict=True)
    assert sorted(file.name for file in tmp_path.rglob("*")) == ["a folder", "result.npz", "résumé 1"]


def test_going_on_equals_not_stopping(search, whole, path):
    assert 500 <= jaxde.load(path).num_evals < 520
    chex.assert_trees_all_equal(search(state=jaxde.load(path), max_evals=None, history=None), whole)
    for _ in ("half done", "done"):
        chex.assert_trees_all_equal(search(checkpoint=path), whole)
        chex.assert_trees_all_equal(jaxde.load(path), whole.state)


def test_going_on_in_another_process(whole, path):
    program = """
import sys, jax, jax.numpy as jnp, jaxde
jax.config.update("jax_enable_x64", True)
jaxde.minimize(lambda x, a: jnp.sum((x - a) ** 2 - jnp.cos(6 * (x - a))), [-5.0] * 3, [5.0] * 3, args=(1.0,),
               algorithm=jaxde.lshade(population_size=20), checkpoint=sys.argv[1])
"""
    subprocess.run([sys.executable, "-c", program, path], check=True)
    chex.assert_trees_all_equal(jaxde.load(path), whole.state)


def test_a_larger_budget_grows_the_population_back(search, whole, path):
    search(checkpoint=path)
    assert jaxde.load(path).population.size == 4
    stopped = search(checkpoint=path, max_evals=2000, callback=lambda result: True)
    # Half of the new budget is spent, so the size is half way from 20 to 4.
    assert stopped.num_evals == 1000 + 12
    more = search(checkpoint=path, max_evals=2000)
    assert (more.num_evals, more.state.population.size) == (2000, 4)
    assert more.fun <= whole.fun
    with pytest.raises(ValueError, match="the state has spent 2,000"):
        search(checkpoint=path)


@pytest.mark.slow
def test_several_runs(search, tmp_path):
    options = {"runs": 2, "algorithm": "de/rand/1/bin", "history": None}
    path = tmp_path / "runs.npz"
    stopped = search(**options, checkpoint=path, callback=lambda result: result.num_generations[0] == 5)
    assert stopped.status.tolist() == [Status.STOPPED] * 2
    chex.assert_trees_all_equal(search(**options, checkpoint=path), search(**options))


@jax.tree_util.register_dataclass
@dataclasses.dataclass
class Filter:
    gain: Any
    taps: Any


def test_like_supplies_the_variables_types(tmp_path):
    lower, path = Filter(-1.0, np.full(2, -1.0)), tmp_path / "search.npz"
    search = jaxde.AskTell(lower, 1, algorithm="de/rand/1/bin")
    search.tell([x.gain for x in search.ask()])
    for saved, best in ((search, lambda s: s.result.x), (search.result.state, lambda s: s.best_x)):
        jaxde.save(path, saved)
        with pytest.raises(ValueError, match=r"Filter.*like=lower"):
            jaxde.load(path)
        for like in (lower, jaxde.Problem(abs, lower, 1), search, search.result):
            chex.assert_trees_all_equal(best(jaxde.load(path, like=like)), search.result.x)
        with pytest.raises(ValueError, match=r"x.taps of shape \(2,\), not .*x.taps of shape \(3,\)"):
            jaxde.load(path, like=Filter(0.0, np.zeros(3)))
        with pytest.raises(ValueError, match="a search by 'de/rand/1/bin', not 'jde'"):
            jaxde.load(path, like=jaxde.AskTell(lower, 1, algorithm="jde"))


def test_like_supplies_functions(tmp_path):
    def build():
        return jaxde.AskTell([-1, -1], 1, algorithm="de/rand/1/bin", polish=optax.adam(0.1))

    search, path = build(), tmp_path / "search.npz"
    points = search.ask()
    jaxde.save(path, search)
    with pytest.raises(ValueError, match=r"optax.*like=jaxde.AskTell"):
        jaxde.load(path)
    np.testing.assert_array_equal(jaxde.load(path, like=build()).ask(), points)


class Walk(jaxde.Algorithm):
    """Its memory holds what neither JSON nor .npy can: a class of its own, a key and bfloat16."""

    def first_size(self, dim, max_evals):
        return 4

    def begin(self, population, context):
        return population, Filter(jax.random.key(1), jnp.ones(2, jnp.bfloat16))

    def propose(self, population, memory, context):
        return jaxde.parts.Proposal(memory.taps * jax.random.uniform(memory.gain, population.x.shape))

    def update(self, population, memory, proposal, fitness, context):
        return population, Filter(jax.random.fold_in(memory.gain, 0), memory.taps * 0.9)


def test_a_custom_algorithms_memory(tmp_path):
    problem, path = jaxde.Problem(jnp.sum, [0, 0], [1, 1]), tmp_path / "walk.npz"
    options = {"algorithm": Walk(), "max_evals": 80}
    stopped = jaxde.solve(problem, **options, callback=lambda result: result.num_evals >= 40)
    jaxde.save(path, stopped)
    jaxde.save(path, jaxde.load(path))
    resumed, whole = (jaxde.solve(problem, **options, state=state) for state in (jaxde.load(path), None))
    assert resumed.fun == whole.fun < stopped.fun
    memory = jaxde.load(path, like=whole.state).memory
    assert memory.gain == stopped.state.memory.gain
    np.testing.assert_array_equal(memory.taps, stopped.state.memory.taps, strict=True)


@pytest.mark.parametrize("name", jaxde.algorithms.names())
def test_every_registered_algorithm_needs_no_like(name):
    algorithm = jaxde.algorithms.get(name)
    chex.assert_trees_all_equal(structure.decode(structure.encode(algorithm)), algorithm)


def test_what_cannot_be_saved(whole, tmp_path):
    with pytest.raises(TypeError, match="save takes a state, a result or an AskTell, got dict"):
        jaxde.save(tmp_path / "run.npz", {})
    with pytest.raises(TypeError, match="path must be the path of a file"):
        jaxde.save(whole.state, tmp_path / "run.npz")
    with pytest.raises(ValueError, match="is the folder"):
        jaxde.save(tmp_path, whole)
    with pytest.raises(TypeError, match="cannot be saved under jit"):
        jax.eval_shape(lambda state: jaxde.save(tmp_path / "run.npz", state), whole.state)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("host", [False, True])
def test_variables_that_hold_functions(host, tmp_path):
    lower, path = {"activation": jnp.tanh, "weights": np.full(2, -1.0)}, tmp_path / "run.npz"
    options = {"algorithm": "de/rand/1/bin", "max_evals": 200, "host": host, "checkpoint": path}

    def fun(x):
        return x["activation"](x["weights"]).sum()

    stopped = jaxde.minimize(fun, lower, 1, **options, callback=lambda result: result.num_evals >= 100)
    assert (stopped.num_evals, stopped.x["activation"]) == (100, jnp.tanh)
    for _ in ("half done", "done"):
        result = jaxde.minimize(fun, lower, 1, **options)
        assert (result.num_evals, result.x["activation"]) == (200, jnp.tanh)
    with pytest.raises(ValueError, match="like=lower"):
        jaxde.load(path)
    np.testing.assert_allclose(fun(jaxde.load(path, like=lower).best_x), result.fun)
