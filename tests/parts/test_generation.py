"""What a DE does with a round's values: selection, the archive, shrinking and the second trial.

The tests choose the values and hand them over with `tell`.
"""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxde
from jaxde import parts

PROBLEM = jaxde.Problem(lambda x: jnp.sum((x - 0.3) ** 2), [-1, -1, -1], 1)


def as_set(rows):
    return set(map(tuple, np.asarray(rows).tolist()))


@pytest.mark.parametrize(
    ("ties", "stores", "replaced", "archived"),
    [
        ("replace", "parents", [0, 1, 4], [0, 4]),
        ("fail", "trials", [0, 4], [0, 4]),
        ("succeed", "parents", [0, 1, 4], [0, 1, 4]),
    ],
)
def test_selection_and_what_the_archive_receives(ties, stores, replaced, archived):
    algorithm = parts.DE(size=6, ties=ties, archive=parts.Archive(stores=stores))
    # The budget does not pay for the last trial.
    before = algorithm.init(0, PROBLEM, max_evals=11)
    batch, _ = algorithm.ask(before, PROBLEM)
    parents, trials = np.asarray(before.population.x), np.asarray(batch.x)
    values = np.asarray(before.population.fitness.value) + np.array([-1, 0, 1, np.nan, -1, -1])
    after = algorithm.tell(before, PROBLEM, batch, values)

    taken = np.isin(range(6), replaced)
    np.testing.assert_array_equal(after.population.x, np.where(taken[:, None], trials, parents))
    np.testing.assert_array_equal(np.asarray(after.population.fitness.value)[taken], values[taken])
    archive = np.asarray(after.memory.archive.x)[: after.memory.archive.count]
    np.testing.assert_array_equal(archive, (parents if stores == "parents" else trials)[archived])


def test_the_recipes_have_their_papers_settings():
    get = jaxde.algorithms.get
    names = ("jde", "jade", "shade", "lshade", "jso", "dedmna")
    assert [get(name).ties for name in names] == ["replace", "fail", *["replace"] * 3, "succeed"]
    releases = [get("lshade", release=release) for release in (None, "1.0.0", "paper")]
    assert [(a.control.slots, a.archive.rate, a.archive.stores) for a in releases] == [
        (5, 1.4, "parents"),
        (6, 2.6, "trials"),
        (6, 2.6, "parents"),
    ]
    assert get("jade", archive_rate=0).archive is None


class Birthplace(parts.Control):
    """Gives each member its first coordinate as a trait."""

    def start(self, population, context):
        return None, population.x[:, 0]

    def draw(self, memory, traits, population, context):
        return parts.Preset().draw(None, None, population, context)


def test_the_worst_members_go_and_traits_follow_the_rest():
    algorithm = parts.DE(size=parts.Size(20, 4), control=Birthplace())
    state = algorithm.init(0, PROBLEM, max_evals=200)
    # No two members have the same value, so it names them.
    origin = dict(
        zip(state.population.fitness.value.tolist(), state.population.x[:, 0].tolist(), strict=True)
    )
    rng, size = np.random.default_rng(0), 20
    while not state.done:
        batch, _ = algorithm.ask(state, PROBLEM)
        active, old = np.asarray(batch.active), np.asarray(state.population.fitness.value)
        assert active.sum() == min(size, 200 - state.num_evals)
        values = old + rng.normal(size=20)
        wins = active & (values < old)
        trials, parents = np.asarray(batch.x), np.asarray(state.population.x)
        origin |= {values[i]: origin[old[i]] for i in np.flatnonzero(wins)}
        ranking = np.argsort(np.where(wins, values, old)[:size])
        state = algorithm.tell(state, PROBLEM, batch, values)

        size = int(20 - 16 * int(state.num_evals) / 200 + 0.5)
        members, traits = (
            np.asarray(a)[:size] for a in (state.population.x, state.population.traits.control)
        )
        assert state.population.size == size
        assert as_set(members) == as_set(np.where(wins[:, None], trials, parents)[ranking[:size]])
        assert traits.tolist() == [origin[value] for value in state.population.fitness.value.tolist()[:size]]
    assert size == 4


@pytest.mark.thorough
def test_a_second_trial_on_lshade_is_for_the_failures_only_and_teaches_nothing():
    # Each second trial is its parent halved, so it shows whose it is.
    halving = parts.SecondTrial(lambda pool: pool.current / 2, parts.Preset(crossover_rate=1))
    algorithm = jaxde.lshade(population_size=20).replace(second_trial=halving)
    state, rng = algorithm.init(0, PROBLEM, max_evals=10_000), np.random.default_rng(0)
    for generation in range(20):
        first, _ = algorithm.ask(state, PROBLEM)
        fails = np.asarray(first.active) & (rng.random(20) < (0.5 if generation else 0))
        values = np.asarray(state.population.fitness.value) + np.where(fails, 1, -rng.random(20))
        between = algorithm.tell(state, PROBLEM, first, values)
        assert between.num_generations == generation

        second, _ = algorithm.ask(between, PROBLEM)
        survivors = as_set(np.asarray(between.population.x)[: between.population.size])
        due = as_set(np.asarray(state.population.x)[fails]) & survivors
        assert as_set(2 * np.asarray(second.x)[np.asarray(second.active)]) == due
        after = algorithm.tell(between, PROBLEM, second, np.asarray(between.population.fitness.value) - 1)
        assert after.num_generations == generation + 1
        assert after.num_evals == int(state.num_evals) + int(state.population.size) + len(due)
        assert as_set(2 * np.asarray(after.population.x)) >= due
        np.testing.assert_array_equal(after.memory.control.scale_factor, between.memory.control.scale_factor)
        assert after.memory.control.pointer == (generation + 1) % 5
        state = after


LSHADE, JADE, JDE = (
    jaxde.lshade(population_size=30),
    jaxde.jade(population_size=20),
    jaxde.jde(population_size=20),
)
HYBRIDS = {
    "hunting on L-SHADE": LSHADE.replace(mutation=parts.Hunting(LSHADE.mutation, 0.1)),
    "distance on JADE": JADE.replace(mutation=parts.Nearest([JADE.mutation, "rand/1"])),
    "switching on jDE": JDE.replace(mutation=parts.Switch("rand/1", "current-to-best/1")),
    "a second trial on JADE": JADE.replace(second_trial=parts.SecondTrial()),
}


@pytest.mark.thorough
@pytest.mark.parametrize("name", HYBRIDS)
def test_the_papers_parts_work_on_another_de(name):
    result = jaxde.solve(PROBLEM, algorithm=HYBRIDS[name], max_evals=3001)
    assert result.num_evals == 3001
    np.testing.assert_allclose(result.x, 0.3, atol=1e-5)
