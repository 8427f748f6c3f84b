"""Phases as a user writes them, and small searches whose objective is compiled apart."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxde
from jaxde import parts


class Hop(parts.Module):
    """A round of `rows` points near the best."""

    rows: int = parts.static()
    reach: float

    def propose(self, population, memory, context):
        return parts.Proposal(
            context.best_point + context.draws.normal((self.rows, context.dim), 0, self.reach)
        )

    def update(self, population, memory, proposal, fitness, context):
        return population, memory | {"left": memory["left"] - 1, "rows": memory["rows"] + len(fitness.value)}


class WideThenNarrow(parts.Phases):
    """Each turn lasts a random number of rounds, so the runs of a batch fall out of step."""

    def first_size(self, dim, max_evals):
        return 4

    def begin(self, population, context):
        return population, {"turn": 1, "left": 0, "rows": 0}

    def phases(self, memory):
        return Hop(9, 1.0), Hop(2, 0.01)

    def current(self, population, memory, context):
        return jnp.where(memory["left"] > 0, memory["turn"], parts.BETWEEN)

    def hand_over(self, population, memory, context):
        return population, memory | {"turn": 1 - memory["turn"], "left": 1 + context.draws.below(5)}


PROBLEM = jaxde.Problem(lambda x: jnp.sum((x - 1) ** 2), [-5, -5], 5)


def test_every_way_to_run_phases_makes_the_same_rounds():
    algorithm, keys = WideThenNarrow(), jax.random.split(jax.random.key(0), 3)

    def solved(key):
        return jaxde.solve(PROBLEM, algorithm=algorithm, key=key, max_generations=40).state

    def stepped(key):
        state = algorithm.init(key, PROBLEM, max_generations=40)
        return jax.lax.while_loop(
            lambda state: ~state.done, lambda state: algorithm.step(state, PROBLEM), state
        )

    alone = jax.tree.map(lambda *leaves: np.stack(leaves), *map(solved, keys))
    np.testing.assert_array_equal(alone.num_evals, 4 + alone.memory["rows"])
    assert len(set(alone.num_evals.tolist())) == 3
    for way in (solved, stepped):
        chex.assert_trees_all_close(jax.vmap(way)(keys), alone, atol=1e-12)


def test_ask_and_tell_get_each_phase_at_its_own_width():
    search, sizes = jaxde.AskTell([-5, -5], 5, algorithm=WideThenNarrow(), max_generations=20), []
    while not search.done:
        sizes.append(len(points := search.ask()))
        search.tell(np.sum(points**2, axis=1))
    assert sizes[:2] == [4, 9]
    assert set(sizes[1:]) == {2, 9}


@pytest.fixture
def compiled():
    """The names of the programs that have been lowered for compiling."""
    names = []

    def note(event, duration, **details):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            names.append(details["fun_name"])

    jax.monitoring.register_event_duration_secs_listener(note)
    yield names
    jax.monitoring.unregister_event_duration_listener(note)


@pytest.mark.parametrize("algorithm", ["auto", "jde"])
def test_an_edited_objective_compiles_only_itself_and_a_new_budget_nothing(compiled, algorithm):
    def search(fun, max_evals):
        compiled.clear()
        return jaxde.minimize(fun, [-5] * 3, 5, algorithm=algorithm, max_evals=max_evals)

    search(lambda x: jnp.sum(x**2), 30_000)
    np.testing.assert_allclose(search(lambda x: jnp.sum(jnp.cosh(x - 0.37)), 30_000).x, 0.37, atol=1e-6)
    assert len(compiled) == (2 if algorithm == "auto" else 1)
    assert search(lambda x: jnp.sum(jnp.cosh(x - 0.37)), 4321).num_evals == 4321
    assert not compiled


class Learning(parts.Control):
    def start(self, population, context):
        return {"cr": 1, "copy": 1, "count": 0}, None

    def draw(self, memory, traits, population, context):
        return parts.Parameters(0.5, memory["cr"])

    def learn(self, memory, parameters, outcome, context):
        return {"cr": 0.9 * memory["cr"] + 0.09, "copy": memory["cr"], "count": memory["count"] + 1}


@pytest.mark.parametrize("skeleton", [jaxde.de, jaxde.algorithms.lsrtde])
def test_a_memory_that_starts_whole_may_learn_fractions(skeleton):
    algorithm = skeleton(population_size=10).replace(control=Learning())
    memory = jaxde.solve(PROBLEM, algorithm=algorithm, max_generations=3).state.memory.control
    assert jax.device_get(memory) == pytest.approx({"cr": 0.9729, "copy": 0.981, "count": 3})
    assert memory["count"].dtype.kind == "i"
