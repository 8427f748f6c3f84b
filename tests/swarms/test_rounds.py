"""What the algorithms do with the values that they are told."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import jaxde
from jaxde import algorithms
from jaxde.algorithms._swarms.base import Leaders
from jaxde.algorithms._swarms.brain_storm import GRID, RESTART, STORM
from jaxde.algorithms._swarms.wolves import overwritten
from jaxde.parts import Fitness, Order

FLAT = jaxde.Problem(lambda x: 0 * x[0], [-100.0, -100.0], [100.0, 100.0])


class Dialogue:
    """A run whose first members all have the value 0, and whose later values the test makes up."""

    def __init__(self, algorithm):
        self.algorithm, self.state = algorithm, algorithm.init(0, FLAT, max_evals=100_000)

    def tell(self, values):
        batch, state = self.algorithm.ask(self.state, FLAT)
        values = np.broadcast_to(np.asarray(values, float), batch.active.shape)
        self.state = self.algorithm.tell(state, FLAT, batch, values)
        return np.asarray(batch.x)[np.asarray(batch.active)]


@jax.jit
def leaders_after(values):
    labels = jnp.arange(12)
    first = Leaders.of(3, labels[:6], Fitness(values[:6]), Order())
    return first.challenged(labels[6:], Fitness(values[6:]), Order()).x


@given(st.lists(st.sampled_from([-1.0, 0.0, 1.0, 2.0, 3.0, np.inf]), min_size=12, max_size=12))
def test_leaders_are_the_best_points_so_far_and_the_earliest_among_equals(values):
    assert leaders_after(np.array(values)).tolist() == np.argsort(values, kind="stable")[:3].tolist()


@jax.jit
def original_leaders_after(values):
    labels = jnp.arange(12)
    return overwritten(Leaders(labels[:3], Fitness(values[:3])), labels[3:], Fitness(values[3:]), Order()).x


@given(st.lists(st.sampled_from([*map(float, range(9)), np.inf]), min_size=12, max_size=12))
@example([5.0, 6.0, 7.0, 4.0, 3.0, 3.0, 9.0, 6.0, 6.5, np.inf, 3.5, 3.5])
def test_the_original_wolves_overwrite_a_leader_without_moving_it_down(values):
    values, places = np.array(sorted(values[:3]) + values[3:]), [0, 1, 2]
    for wolf in range(3, 12):
        for place in range(3):
            if values[wolf] < values[places[place]] and (values[wolf] > values[places[:place]]).all():
                places[place] = wolf
    assert original_leaders_after(values).tolist() == places


@pytest.mark.thorough
def test_a_particle_moves_for_worse_but_its_best_stays():
    run = Dialogue(algorithms.pso(population_size=4))
    first = np.asarray(run.state.population.x)
    points = run.tell([1, 0, -1, 1])
    assert (run.state.memory.position == points).all()
    assert (run.state.population.x == np.where(np.arange(4)[:, None] == 2, points, first)).all()


@pytest.mark.thorough
def test_agbso_changes_mode_after_eleven_generations_without_improvement():
    run, modes, restarted = Dialogue(algorithms.agbso(population_size=10)), [], []
    for _ in range(150):
        modes.append(int(run.state.memory.mode))
        points = run.tell(1 + len(modes))
        if modes[-1] == RESTART:
            restarted.append(len(points))
            assert (run.state.population.fitness.value == 1 + len(modes)).sum() == len(points)
    assert modes[:22] == [GRID] * 11 + [STORM] * 11
    assert restarted
    assert GRID in modes[22:]
    generations = [mode for mode in modes if mode != RESTART]
    assert (np.flatnonzero(np.diff(generations)) % 11 == 10).all()
    assert run.state.num_generations in (len(generations), len(generations) - 1)
    assert run.state.num_evals == 10 + 10 * len(generations) + sum(restarted)
    assert run.state.memory.best.fitness.value == 0


@pytest.mark.thorough
def test_tdsd_repeats_a_success_and_searches_around_a_failed_repeat():
    run = Dialogue(algorithms.tdsd(population_size=4, local_tries=6, repeat_factor=0.5))
    run.state = run.state.replace(population=run.state.population.replace(x=run.state.population.x / 100))
    start = np.asarray(run.state.population.x)
    moved = run.tell([-1, 1, -1, 1])
    factor = np.asarray(run.state.memory.factor)[:, None]
    assert ((factor[::2] > 0.4) & (factor[::2] < 0.5)).all()

    repeated = run.tell(1)
    np.testing.assert_allclose(repeated[::2], (moved + factor * (moved - start))[::2])
    assert run.state.num_generations == 1

    # The two searching members share the four rows. Member 0 takes its first success, not its best.
    tries = run.tell([-2, -3, 1, 1])
    offsets = tries - repeated[[0, 0, 2, 2]]
    np.testing.assert_allclose(offsets[:, 0], offsets[:, 1])
    assert (np.abs(offsets) <= 0.05 * 200 / 2).all()
    assert (run.state.population.x[0] == tries[0]).all()
    np.testing.assert_allclose(run.state.memory.step[0], tries[0] - moved[0])

    assert len(run.tell(1)) == 6 - 2
    assert run.state.num_generations == 2
    assert run.state.memory.repeats.tolist() == [True, False, False, False]
    assert run.state.best_fun == -3


@pytest.mark.thorough
def test_degos_counts_stalls_of_the_best_member_alone():
    run, stalls = Dialogue(algorithms.degos(population_size=4)), []
    for values in ([1, 1, 1, 1], [0, 0, 0, 0], [-5, 0, 0, 0], [0, -1, -5, 0], [0, 0, 0, -6]):
        run.tell(values)
        stalls.append(int(run.state.memory.control))
    assert stalls == [0, 1, 0, 1, 0]


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        ("pso", "inertia", (0.9, 0.6, 0.4)),
        ("pso", "speed_limit", 2),
        ("gwo", "population_size", 2),
        ("gwo", "release", "1.0"),
        ("gnhgwo", "population_size", 3),
        ("rwgwo", "population_size", 3),
        ("lja", "levy_index", 2),
        ("ejaya", "population_size", 1),
        ("hmrfo", "somersault_factor", -1),
        ("agbso", "population_size", 9),
        ("disgsa", "gravity", np.nan),
        ("tdsd", "local_tries", 0),
        ("degos", "population_size", 3),
        ("degos", "patience", -1),
    ],
)
def test_a_bad_option_is_named(name, option, value):
    with pytest.raises(ValueError, match=option):
        algorithms.get(name, **{option: value})


LEAST_SIZES = {
    "agbso": 10,
    "degos": 4,
    "disgsa": 3,
    "ejaya": 2,
    "gnhgwo": 4,
    "gwo": 3,
    "hmrfo": 3,
    "lja": 2,
    "pso": 2,
    "rwgwo": 4,
    "tdsd": 3,
}


@pytest.mark.slow
@pytest.mark.parametrize(("name", "least"), LEAST_SIZES.items())
def test_the_smallest_population_in_a_box_whose_squares_overflow(name, least, float32_mode):
    algorithm = algorithms.get(name, population_size=least)
    result = jaxde.minimize(lambda x: jnp.abs(x).max(), [-1e30] * 2, 1e30, algorithm=algorithm, max_evals=500)
    assert result.num_evals == 500
    assert result.fun == np.abs(result.x).max()
    for leaf in jax.tree.leaves((result.state.population, result.state.memory)):
        assert np.isfinite(leaf).all()
