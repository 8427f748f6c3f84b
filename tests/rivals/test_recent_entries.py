"""CL-SRDE, COLSHADE, RDE26, LSHADE-cnEpSin and NL-SHADE-RSP keep their published rules, round by round."""

import chex
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxde
from jaxde import algorithms, parts
from jaxde.parts.draws import cauchy_between, exponential_ranks
from jaxde.parts.success_parts import RankedMutation, SuccessRatePool


def bowl(x):
    return 1 + jnp.sum((x - 3) ** 2)


def planes(x):
    return jnp.stack([x[0] + x[1] - 1, 5 * (x[1] - x[2])])


def violation(x, tolerance=1e-4):
    broken = np.stack([x[:, 0] + x[:, 1] - 1, 5 * (x[:, 1] - x[:, 2])], axis=1)
    return np.maximum(abs(broken) - tolerance, 0)


def test_draws_by_rank_and_between_ends(over_streams):
    def draw(context):
        return exponential_ranks(6, 7.0, 1, context), cauchy_between(jnp.array([0.2]), 0.1, 0.3, 1.0, context)

    ranks, scales = (each.ravel() for each in over_streams(draw, 20_000))
    weights = np.exp(-7 * np.arange(6) / 6)
    assert stats.chisquare(np.bincount(ranks), 20_000 * weights / weights.sum()).pvalue > 0.01
    cdf = stats.cauchy(0.2, 0.1).cdf
    assert stats.kstest(scales, lambda x: (cdf(x) - cdf(0.3)) / (cdf(1) - cdf(0.3))).pvalue > 0.01


def test_reranking_finds_a_new_best_member_within_the_generation(over_streams):
    top = parts.Population(jnp.zeros((4, 2)), parts.Fitness(jnp.zeros(4)), 4)
    newest = top.replace(x=jnp.arange(8.0).reshape(4, 2), fitness=parts.Fitness(jnp.array([1.0, 2, 0, 3])))

    def donors(context):
        pool = SuccessRatePool(
            top, parts.Parameters(jnp.ones(4), jnp.ones(4)), context, newest=newest, rates=None
        )
        return [RankedMutation(pressure=1000, rerank=rerank)(pool) for rerank in (False, True)]

    stale, fresh = over_streams(donors, 10)
    assert (stale == newest.x[0]).all()
    assert (fresh == newest.x[2]).all()


@pytest.mark.thorough
def test_clsrde_reads_its_level_from_the_newest_members(rounds):
    run = rounds(algorithms.clsrde(population_size=24, batch_size=8), bowl, 3, 800, 200, eq=planes)
    levels = []
    for each in run:
        before, after, t = each.before.memory, each.after.memory, each.after.num_evals / 800
        queue, target = before.newest, each.notes.target[: len(each.x)]
        own = violation(each.x).sum(1)
        old, new = (np.where(v <= before.level, 0, v) for v in (queue.fitness.violation[target], own))
        wins = (new < old) | ((new == old) & (each.values <= queue.fitness.value[target]))
        if after.tried:
            assert (after.successes - before.successes, after.level) == (wins.sum(), before.level)
            continue
        held = queue.fitness.violation.copy()
        held[before.oldest_first[before.successes :][: wins.sum()]] = own[wins]
        expected = np.sort(held[: queue.count])[int(0.8 * queue.count * (1 - t) ** 2)]
        assert after.level == pytest.approx(0 if t > 0.8 else expected)
        levels.append(after.level)
    assert levels[0] > levels[len(levels) // 3] > levels[-1] == 0


@pytest.mark.thorough
def test_colshade_tightens_each_tolerance_and_selects_by_three_rules(rounds):
    run = rounds(algorithms.colshade(population_size=20), bowl, 3, 1500, 200, eq=planes)
    tolerance = violation(run[0].before.population.x, 0).max(0)
    for each in run[:-1]:
        members, spent = each.before.population, each.after.num_evals
        size = len(each.x)
        x, values = members.x[:size], members.fitness.value[:size]
        if spent >= 900:
            tolerance = np.full(2, 1e-4)
        else:
            tighter = tolerance * (1e-4 / tolerance) ** (size / (900 - each.before.num_evals))
            tolerance = np.where((violation(x, tolerance) == 0).any(0), tighter, tolerance)
        np.testing.assert_allclose(each.after.memory[1] + 1e-4, tolerance)

        strict, relaxed = ([violation(p, tol).sum(1) for p in (x, each.x)] for tol in (1e-4, tolerance))
        relaxed[0][0], relaxed[1][0] = strict[0][0], strict[1][0]
        by_value = (relaxed[0] == 0) & (relaxed[1] == 0) & (each.values < values)
        wins = (relaxed[1] < relaxed[0]) | by_value | (strict[1] < strict[0])
        assert set(each.after.population.fitness.value[:size]) == set(np.where(wins, each.values, values))
        least = np.sqrt((1 - each.notes.crossover_rate / 2) / size)
        assert (each.notes.scale_factor >= least - 1e-12).all()


@pytest.mark.thorough
def test_colshade_goes_on_from_a_file_with_each_equality_apart(tmp_path):
    problem = jaxde.Problem(bowl, [-10.0] * 3, 10.0, eq=planes)
    options = {"algorithm": "colshade", "max_evals": 2000}
    stopped = jaxde.solve(problem, callback=lambda so_far: so_far.num_evals > 500, **options)
    assert stopped.state.memory[1].any()
    jaxde.save(tmp_path / "run.npz", stopped.state)
    resumed = jaxde.solve(problem, state=jaxde.load(tmp_path / "run.npz"), **options)
    chex.assert_trees_all_equal(resumed.state.population, jaxde.solve(problem, **options).state.population)


@pytest.mark.thorough
def test_rde26_gives_the_best_parents_a_second_trial_under_constraints(rounds):
    run = rounds(algorithms.rde26(), bowl, 4, 2000, 200, ineq=lambda x: x[0])
    assert (run[0].before.num_evals, run[0].before.population.count) == (58, 39)
    seconds = 0
    for each in run[:-1]:
        memory, target = each.before.memory, each.notes[0].target
        size = memory.newest.count
        trials = min(32, size - memory.tried)
        is_open = each.before.num_evals < 0.76 * 2000 and np.mean(memory.newest.x[:size, 0] < 1e-4) > 0.48
        racers = np.flatnonzero(is_open & (target[:trials] < max(1, int(0.08 * size + 0.5))))[:8]
        assert len(each.x) == trials + len(racers)
        seconds += len(racers)
        for racer, second in zip(racers, range(trials, len(each.x)), strict=True):
            pair = [racer, second]
            if (each.x[pair, 0] <= 0).all() and each.values[racer] != each.values[second]:
                assert each.values[pair].max() not in set(each.after.memory.newest.fitness.value) - set(
                    memory.newest.fitness.value
                )
    assert seconds > 30


def test_replacing_a_part_of_rde26_changes_both_of_its_forms():
    changed = algorithms.rde26().replace(name="mine", repair="clip")
    assert changed.repair is changed.constrained.repair is parts.clip


@pytest.mark.thorough
def test_lshadecnepsin_follows_a_wave_for_half_of_the_budget(rounds):
    run = rounds(algorithms.lshadecnepsin(population_size=20), bowl, 4, 1000, 120)
    planned = 1000 * np.log(20 / 4) / 16
    assert len(run) == pytest.approx(planned, abs=3)
    waves = set()
    for generation, each in enumerate(run, 1):
        wave, drawn = int(each.before.memory.control.wave), each.notes
        expected = (1 + wave * generation / planned * np.sin(2 * np.pi * drawn.frequency * generation)) / 2
        assert np.allclose(drawn.scale_factor, expected) == (each.before.num_evals <= 500)
        waves.add(wave)
    assert waves == {0, 1}


@pytest.mark.thorough
def test_nlshadersp_shrinks_along_a_curve_and_learns_the_archives_odds(rounds):
    for each in rounds(algorithms.nlshadersp(population_size=40), bowl, 4, 1000, 120)[:-1]:
        t, size = each.after.num_evals / 1000, len(each.x)
        assert each.after.population.count == int(40 - 36 * t ** (1 - t) + 0.5)
        assert (np.diff(each.notes.crossover_rate[:size]) >= 0).all()
        gain = np.maximum(each.before.population.fitness.value[:size] - each.values, 0)
        used = each.notes.strategy[:size]
        without, archived = (gain[used == k].sum() / max(sum(used == k), 1) for k in (0, 1))
        odds = np.clip(archived / (archived + without), 0.1, 0.9) if archived else 0.5
        assert each.after.memory.control[1] == pytest.approx(odds)


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        ("clsrde", "relaxed_until", 2),
        ("clsrde", "top_share", -1),
        ("colshade", "final_population_size", 2),
        ("colshade", "memory_size", 0),
        ("rde26", "final_population_size", 2),
        ("lshadecnepsin", "learning_period", 0),
        ("lshadecnepsin", "neighbourhood_share", 2),
        ("nlshadersp", "memory_size", 0),
    ],
)
def test_a_bad_option_is_named(name, option, value):
    with pytest.raises((TypeError, ValueError), match=option):
        algorithms.get(name, **{option: value})
