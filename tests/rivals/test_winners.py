"""The competition winners keep their published rules, round by round."""

import itertools

import jax.numpy as jnp
import numpy as np
import pytest

from jaxde import algorithms
from jaxde.algorithms._de.arrde import FIRST, REFINE, RESTART, SAMPLING


def bowl(x):
    return 1 + jnp.sum((x - 3) ** 2)


def live_values(population):
    return population.fitness.value[: population.count]


def test_lsrtde_keeps_the_best_and_the_newest(rounds):
    run = rounds(algorithms.lsrtde(population_size=24, batch_size=7), bowl, 6, 600, 160)
    top = list(live_values(run[0].before.population))
    queue, successes, tried, spent = list(top), [], 0, 24
    for each in run:
        targets = live_values(each.before.memory.newest)[each.notes.target[: len(each.values)]]
        for value in each.values[each.values <= targets]:
            queue = [*queue[1:], value]
            successes.append(value)
        tried, spent = tried + len(each.values), spent + len(each.values)
        if tried == len(top):
            assert each.after.memory.rates.success_rate == pytest.approx(len(successes) / tried)
            size = int(24 - 20 * (spent / 600))
            top, successes, tried = sorted(top + successes)[:size], [], 0
            queue = [value for value in queue if value in sorted(queue)[:size]]
        assert list(live_values(each.after.population)) == top
        assert sorted(live_values(each.after.memory.newest)) == sorted(queue)
    assert len(top) <= 5


@pytest.mark.thorough
def test_rdex_orders_its_donors_only_late(rounds):
    run = rounds(algorithms.rdex(population_size=30), bowl, 4, 1500, 130)
    ordered = [each.notes.ordered[: len(each.x)] for each in run]
    is_late = [each.before.num_evals >= 0.7 * 1500 for each in run]
    assert not np.concatenate(list(itertools.compress(ordered, np.logical_not(is_late)))).any()
    assert np.concatenate(list(itertools.compress(ordered, is_late))).mean() > 0.5

    # A trial with noise keeps no coordinate of its target, and one without keeps those it did not cross.
    noisy = []
    for each in run[:30]:
        target, share = each.notes.target[: len(each.x)], each.notes.share[: len(each.x)]
        kept = np.mean(each.x == each.before.memory.newest.x[target], axis=1)
        noisy.extend(kept[share < 1] == 0)
    assert np.mean(noisy) == pytest.approx(0.4, abs=3 * np.sqrt(0.24 / len(noisy)))


@pytest.mark.parametrize(
    ("dim", "max_evals", "size"), [(10, 10**5, 195), (30, 3 * 10**5, 586), (50, 1000, 100), (1, 50, 4)]
)
def test_arrde_first_size(dim, max_evals, size):
    assert algorithms.arrde().first_size(dim, max_evals) == size


@pytest.mark.thorough
def test_arrde_restarts_refines_and_rebounds(rounds):
    run = rounds(algorithms.arrde(population_size=40), bowl, 2, 12_000, 2000)
    power = 1.17 + 2.075 * np.exp(-0.0567 * 2)
    changes, rebounds = set(), 0
    for each in run:
        (_, before), (inner, after) = each.before.memory, each.after.memory
        t, population = each.after.num_evals / 12_000, each.after.population
        planned = 4 + (36 * (1 - t / 0.9) ** power if t <= 0.9 else 6 * ((1 - t) / 0.1) ** 2)
        assert population.count == int(planned + 0.5)
        changes.add((int(before.phase), int(after.phase)))
        if before.phase == SAMPLING:
            cells = ((each.x + 10) / 20 * 256).astype(int)
            assert not before.excluded.cells[[0, 1], cells].any()
            assert list(live_values(population)) == sorted(each.values)[: population.count]
        if population.count > each.before.population.count:
            rebounds += 1
            assert (after.phase, inner.archive.count) == (REFINE, 0)
            assert live_values(population)[0] == after.best_record[1].value
        np.testing.assert_allclose(
            1 + np.sum((population.x - 3) ** 2, axis=1), population.fitness.value, rtol=1e-12
        )
    assert rebounds == 1
    assert {(FIRST, SAMPLING), (SAMPLING, RESTART), (RESTART, REFINE), (REFINE, SAMPLING)} <= changes


@pytest.mark.thorough
def test_imode_pays_for_a_short_late_search(rounds):
    def valley(x):
        return jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)

    run = rounds(algorithms.imode(population_size=8), valley, 12, 3000, 800)
    assert sum(len(each.x) for each in run) + 8 == 3000
    searches = itertools.groupby(run, lambda each: not each.before.memory[1].descent.finished)
    searches = [list(search) for searching, search in searches if searching]
    assert searches
    for search in searches:
        assert search[0].before.num_evals > 0.85 * 3000
        assert sum(len(each.x) for each in search) <= 0.02 * 3000 + 1
        assert len(search[0].x) == 13
    first, last = searches[0][0].before, searches[0][-1].after
    assert live_values(last.population)[0] < live_values(first.population)[0]
    assert list(live_values(last.population)[1:]) == list(live_values(first.population)[:-1])
    assert (np.diff(run[5].notes.proposals[0].notes.crossover_rate) >= 0).all()


@pytest.mark.thorough
def test_jde100_alternates_and_restarts(rounds):
    def terraces(x):
        return jnp.floor(jnp.sum(x**2))

    run = rounds(algorithms.jde100(population_size=14, small_population_size=5), terraces, 2, 1500, 400)
    assert [len(each.x) for each in run[2:14]] == [5, 5, 4, 5, 5, 5] * 2
    resets = 0
    for each in run:
        values, turn = each.after.population.fitness.value, each.after.memory.turn
        assert values[each.after.memory.best] == values.min() == each.after.best_fun
        if turn == 3:
            assert values[14:].min() == values.min()
        if turn == 0 and each.after.num_evals < 1500:
            is_collapsed = np.mean(each.before.population.fitness.value[:14] == values.min()) > 0.25
            assert np.isinf(values[:14]).all() == is_collapsed
            resets += is_collapsed
    assert resets > 1
