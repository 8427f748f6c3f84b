"""The five papers' DE rivals keep their published rules, round by round."""

import jax.numpy as jnp
import numpy as np
import pytest

from jaxde import algorithms
from jaxde.algorithms._de.cjade import chaotic_sequences
from jaxde.parts.eigen import principal_axes


def bowl(x):
    return 1 + jnp.sum((x - 3) ** 2)


@pytest.mark.thorough
def test_sade_learns_from_a_window(rounds):
    run = rounds(algorithms.sade(population_size=20, learning_period=5), bowl, 8, 420, 20)
    for number, each in enumerate(run, 1):
        memory, window = each.after.memory.control, run[max(number - 5, 0) : number]
        counts = np.bincount(each.notes.strategy, minlength=4)
        assert (abs(counts - 20 * each.before.memory.control.odds) < 1).all()
        if number < 5:
            assert (memory.odds == 0.25).all()
            continue
        strategy = np.concatenate([past.notes.strategy for past in window])
        rate = np.concatenate([past.notes.crossover_rate for past in window])
        success = np.concatenate([past.values <= past.before.population.fitness.value for past in window])
        weights = np.array(
            [0.01 + success[strategy == k].sum() / max(sum(strategy == k), 1) for k in range(4)]
        )
        np.testing.assert_allclose(memory.odds, weights / weights.sum())
        for k in set(strategy[success]):
            assert memory.centres[k] == pytest.approx(np.median(rate[success & (strategy == k)]), abs=0.004)


@pytest.mark.thorough
def test_adapssjade_pursues_the_best_reward(rounds):
    quality, odds = np.zeros(4), np.full(4, 0.25)
    for each in rounds(algorithms.adapssjade(population_size=20), bowl, 8, 420, 20):
        gain = np.maximum(each.before.population.fitness.value - each.values, 0)
        credit, strategy = gain * each.after.best_fun / each.values, each.notes.strategy
        reward = np.array([credit[strategy == k].sum() / max(sum(strategy == k), 1) for k in range(4)])
        quality += 0.3 * (reward / reward.max() - quality)
        odds += 0.8 * (np.where(np.arange(4) == quality.argmax(), 0.85, 0.05) - odds)
        np.testing.assert_allclose(each.after.memory.control[2], odds)


@pytest.mark.thorough
def test_cjade_opens_each_generation_with_a_diagonal_step(rounds):
    run = rounds(algorithms.cjade(population_size=10), bowl, 3, 10 + 20 * 11, 40)
    assert [len(each.x) for each in run] == [1, 10] * 20
    improvements = 0
    for generation, each in enumerate(run[::2]):
        z = chaotic_sequences()[generation, each.notes[1]]
        step = 0.01 * 0.979**generation * (z - 0.5) * 20
        np.testing.assert_allclose(each.x[0], each.before.best_x + step)
        assert each.after.population.fitness.value.min() == each.after.best_fun
        improvements += each.after.best_fun < each.before.best_fun
    assert improvements
    assert chaotic_sequences()[0, 0] == pytest.approx(4 * 0.152 * 0.848)


def test_cobide_axes_are_those_of_the_leading_points():
    points = np.random.default_rng(0).normal(size=(30, 3)) @ np.array([[3, 1, 0], [0, 1, 2], [0, 0, 0.2]])
    expected = np.linalg.eigh(np.cov(points[:12].T))[1]
    for scale in (1.0, 1e200, 1e-200):
        axes = np.asarray(principal_axes(jnp.asarray(scale * points), 12))
        np.testing.assert_allclose(abs(axes.T @ expected), np.eye(3), atol=1e-10)


@pytest.mark.thorough
def test_cobide_redraws_parameters_after_a_failure(rounds):
    for each in rounds(algorithms.cobide(population_size=12), bowl, 3, 132, 10):
        old, new = (state.population.traits.control for state in (each.before, each.after))
        failed = each.values > each.before.population.fitness.value
        same = (old.scale_factor == new.scale_factor) & (old.crossover_rate == new.crossover_rate)
        assert same[~failed].all()
        assert same[failed].sum() <= 1


@pytest.mark.thorough
def test_idebd_size_follows_the_diversity(rounds):
    def ripples(x):
        return jnp.sum(jnp.sin(3 * x)) + 0.01 * jnp.sum(x**2)

    def diversity(x):
        return np.sqrt(np.mean(np.sum((x - x.mean(0)) ** 2, axis=1)))

    run = rounds(algorithms.idebd(population_size=10, largest_population_size=14), ripples, 3, 900, 120)
    first, size, grows, sizes = diversity(run[0].before.population.x[:10]), 10, False, set()
    for each in run[:-1]:
        assert len(each.x) == size + grows
        size += grows
        relative, wanted = diversity(each.after.population.x[:size]) / first, 1 - each.after.num_evals / 900
        grows = relative < 0.9 * wanted and size < 14
        size -= relative > 1.1 * wanted and size > 8
        assert each.after.population.count == size
        sizes.add(size)
    assert min(sizes) < 10
    assert max(sizes) == 14


@pytest.mark.thorough
def test_trade_moves_places_from_explorers_to_exploiters(rounds):
    def rough(x):
        # On a smooth function, few exploiters stall, and rounding decides whether a place is ever given.
        return jnp.sum(x**2) + 100 * jnp.sum(jnp.sin(1e9 * x))

    run = rounds(algorithms.trade(population_size=16), rough, 4, 16 * 301, 300)
    for each in run:
        population, places = each.after.population, each.after.population.traits
        assert len(each.x) == 16
        assert (places.owner[places.owner] == places.owner).all()
        assert (places.exploits[places.owner != np.arange(16)]).all()
        assert (population.x == population.x[places.owner]).all()
        assert (places.stalls == places.stalls[places.owner]).all()
        assert places.stalls.max() < 30
    traits = [each.after.population.traits for each in run]
    assert sum((places.radius == 0).any() for places in traits) > 3
    assert any(np.bincount(places.owner).max() > 1 for places in traits)


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        ("lsrtde", "batch_size", 0),
        ("lsrtde", "final_population_size", 1),
        ("rdex", "perturbation_probability", 2),
        ("arrde", "population_size", 3),
        ("imode", "local_search", "lbfgs"),
        ("imode", "final_population_size", 3),
        ("jde100", "small_population_size", 3),
        ("sade", "population_size", 5),
        ("cobide", "eigen_probability", -1),
        ("idebd", "largest_population_size", 7),
        ("adapssjade", "selection", "greedy"),
        ("cjade", "radius", np.nan),
        ("trade", "population_size", 2.5),
    ],
)
def test_a_bad_option_is_named(name, option, value):
    with pytest.raises((TypeError, ValueError), match=option):
        algorithms.get(name, **{option: value})
