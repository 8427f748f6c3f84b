"""Each algorithm's move, against the moments or the distribution that its formula implies."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxde import algorithms
from jaxde.algorithms._de import degos as stall_search
from jaxde.algorithms._swarms import brain_storm, gravity, jaya, manta_rays, spherical
from jaxde.algorithms._swarms.base import Leaders
from jaxde.algorithms._swarms.particles import Flight
from jaxde.parts import Fitness, Pool, Population

X = np.random.default_rng(1).uniform(-5, 5, (10, 3))
VALUES = np.array([4.0, 7.0, 0.5, 9.0, 3.0, 1.0, 8.0, 2.0, 6.0, 5.0])
RANKING = np.argsort(VALUES)
BEST, WORST = X[RANKING[0]], X[RANKING[-1]]


def population(x=X, values=VALUES):
    return Population(jnp.asarray(x), Fitness(jnp.asarray(values)), len(x))


def assert_mean(samples, expected):
    error = samples.std(axis=0) / np.sqrt(len(samples))
    np.testing.assert_array_less(np.abs(samples.mean(axis=0) - expected), 4.5 * error + 1e-12)


def assert_alike(samples, reference):
    assert stats.kstest(np.ravel(samples), reference).pvalue > 1e-3


def test_pso(outcomes):
    position, velocity = X[::-1], np.ones_like(X)
    velocity[0] = 1000

    def move(context):
        return algorithms.pso(social_pull=1.0).propose(population(), Flight(position, velocity), context)

    proposal = outcomes(move, 3, progress=0.2)
    np.testing.assert_allclose(proposal.x, position + proposal.notes)
    assert (proposal.notes[:, 0] == 0.2 * 200).all()
    own, social = 2 * (X - position), BEST - position
    deviation = (proposal.notes - (0.8 + own / 2 + social / 2))[:, 1:]
    assert_mean(deviation, 0)
    assert_mean(deviation**2, (own**2 + social**2)[1:] / 12)


def assert_wolf_moves(trials, x, reach):
    leaders = X[RANKING[:3], None]
    deviation = trials - leaders.mean(axis=0)
    assert_mean(deviation, 0)
    assert_mean(deviation**2, reach**2 / 3 * ((leaders - x) ** 2 + leaders**2 / 3).sum(axis=0) / 9)


def test_gwo(outcomes):
    gwo = algorithms.gwo()
    trials = outcomes(lambda context: gwo.propose(*gwo.begin(population(), context), context).x, 3, 0.25)
    assert_wolf_moves(trials, X, reach=1.5)


def test_rwgwo(outcomes):
    trials = outcomes(lambda context: algorithms.rwgwo().propose(population(), None, context).x, 3, 0.25)
    assert_alike((trials - X)[:, RANKING[:3]], stats.cauchy(0, 1.5).cdf)
    assert_wolf_moves(trials[:, RANKING[3:]], X[RANKING[3:]], reach=1.5)


def test_gnhgwo_ends_at_the_mean_of_three_other_members(outcomes):
    four = population(X[:4], VALUES[:4])
    trials = outcomes(lambda context: algorithms.gnhgwo().propose(four, None, context).x, 3, 1.0, count=20)
    np.testing.assert_allclose(trials - (X[:4].sum(axis=0) - X[:4]) / 3, 0, atol=1e-14)


def test_lja(outcomes):
    def move(context):
        return jaya.levy_lengths(context.draws, (5,), 1.8), algorithms.lja().propose(
            population(), None, context
        ).x

    lengths, trials = outcomes(move, 3)
    above, below = np.abs(np.random.default_rng(2).normal(size=(2, 2, 20_000)))
    towards, away = 0.458638 * above / below ** (1 / 1.8)
    assert_alike(lengths, towards)
    for member, j in np.argwhere(X < 0)[:3]:
        x = X[member, j]
        assert_alike(trials[:, member, j], x + towards * (BEST[j] - abs(x)) - away * (WORST[j] - abs(x)))


def test_ejaya(outcomes):
    proposal = outcomes(lambda context: algorithms.ejaya().propose(population(), X + 1, context), 3)
    steps = proposal.x - X
    is_global = np.abs(np.cross(steps, proposal.notes - X)).max(axis=2) < 1e-9
    moves = (proposal.notes != X).any(axis=2)
    assert_mean(is_global[moves], 0.5)
    assert_alike((steps / np.where(moves[..., None], proposal.notes - X, 1))[is_global & moves, 0], "norm")
    for member, local in enumerate((~is_global).T):
        mean_step = (BEST - WORST) / 4
        origin_terms = ((np.array([BEST, WORST]) + X.mean(axis=0)) / 2 - X[member]) ** 2
        weight_terms = (np.array([BEST, WORST]) - X.mean(axis=0)) ** 2 / 12
        assert_mean(steps[local, member], mean_step)
        assert_mean(
            (steps[local, member] - mean_step) ** 2, (origin_terms / 12 + weight_terms / 3).sum(axis=0)
        )

    shift = np.sort(proposal.notes, axis=1) - np.sort(X, axis=0)
    is_kept = np.isclose(shift, 1).all(axis=(1, 2))
    assert (shift[~is_kept] == 0).all()
    assert_mean(is_kept, 0.5)


def test_hmrfo_forages_in_chains_and_cyclones(outcomes):
    hmrfo = algorithms.hmrfo()
    # At the end of the budget every cyclone is about the best member, and its spiral has a mean of 0.
    trials = outcomes(lambda context: hmrfo.propose(*hmrfo.begin(population(), context), context).x, 3, 1.0)
    following = (np.vstack([BEST, X[:-1]]) - X) / 2
    chain = X + following + np.sqrt(np.pi) / 2 * (BEST - X)
    assert_mean(trials, (chain + BEST + following) / 2)


def test_hmrfo_takes_each_layers_guides_from_its_part_of_the_ranking(outcomes):
    numbered = population(np.arange(10.0)[:, None])
    guides = manta_rays.Guides(jnp.array([-1.0]), jnp.asarray(RANKING, np.int32), True)
    picks = outcomes(lambda context: manta_rays.somersault_guides(numbered, guides, context)[:, 0], 1)
    assert (picks[:, 9] == -1).all()
    for member, reach in enumerate([8] * 6 + [6] * 3):
        picked, counts = np.unique(picks[:, member], return_counts=True)
        assert set(picked) == set(RANKING[:reach]) - {member}
        assert stats.chisquare(counts).pvalue > 1e-4


def test_hmrfo_ranks_by_value_and_distance(outcomes):
    three = population(np.array([[0.0], [1.0], [4.0]]), np.array([0.0, 0.8, 1.0]))
    rankings = outcomes(lambda context: manta_rays.rank_by_value_and_distance(three, 0.0, context), 1)
    # The last member beats the second if w - (1 - w) < 0.8 w - (1 - w) / 4, which is w < 15/19.
    places = np.argsort(rankings, axis=1)
    assert_mean(places[:, 2] < places[:, 1], stats.norm(0.75, 1 / 12).cdf(15 / 19))


@pytest.mark.parametrize("rows", [10, 513])
def test_agbsos_grid_has_one_point_in_each_cell(outcomes, rows):
    points = outcomes(lambda c: brain_storm.grid_sample(c.draws, rows, c.lower, c.upper), 2, count=200)
    cells, offsets = np.divmod((points + 100) / 200 * rows, 1)
    assert (np.sort(cells, axis=1) == np.arange(rows)[:, None]).all()
    assert_alike(offsets, "uniform")
    assert_mean(cells[:, :10], (rows - 1) / 2)
    assert_mean((cells[..., 0] == cells[..., 1]).ravel(), 1 / rows)


def test_agbso_mixes_groups_at_the_stated_odds(outcomes):
    # Twelve members make groups of 3, 3, 2, 2 and 2.
    ranks = outcomes(lambda context: brain_storm.mix_groups(jnp.arange(12.0)[:, None], context), 1).ravel()
    followers = np.array([2, 2, 1, 1, 1, 2, 2])
    assert_mean(ranks[:, None] == np.arange(12), np.r_[[0.8 * 0.4 / 5] * 5, 0.8 * 0.6 / 5 / followers])
    assert_mean((ranks % 1 != 0) & (ranks < 4), 0.2 * 0.5)


def test_disgsa(outcomes):
    progress, best, velocity = 0.004, BEST + 0.5, np.ones_like(X)
    memory = gravity.Motion(velocity, Leaders(best[None], Fitness(np.zeros(1))))
    proposal = outcomes(
        lambda c: algorithms.disgsa(gravity=1.0).propose(population(), memory, c), 3, progress
    )

    remoteness = np.linalg.norm(X - best, axis=1) / (np.linalg.norm(X - WORST, axis=1) + 2**-52)
    placed = np.argsort(remoteness)
    count = round(10 * np.exp(-900 * progress * remoteness[placed[-2]] / remoteness[placed[1:-1]].sum()))
    assert 2 < count < 10
    mass = (VALUES.max() - VALUES) / (VALUES.max() - VALUES).sum()
    by_mass = 8 / (1 + np.exp((1000 * progress - 500) / 200))
    expected = velocity / 2
    for attractors, weight in ((RANKING, by_mass), (placed, 8 - by_mass)):
        for j in attractors[:count]:
            directions = (X[j] - X) / (np.linalg.norm(X[j] - X, axis=1, keepdims=True) + 2**-52)
            expected += weight * np.exp(-20 * progress) * mass[j] * directions / 2
    assert_mean((proposal.x - X)[:, placed[:-1]], expected[placed[:-1]])
    assert (proposal.x[:, placed[-1]] == X[placed[0]]).all()


def test_tdsds_directions_have_uniform_spherical_angles(outcomes):
    chosen, directions = outcomes(lambda context: spherical.sparse_directions(context, 5), 12)
    chosen, directions = chosen.reshape(-1, 12), directions.reshape(-1, 12)
    sizes = chosen.sum(axis=1)
    odds = [sum(1 / (5 * cap) for cap in range(max(size, 6), 11)) for size in range(1, 11)]
    assert_mean(sizes[:, None] == np.arange(1, 11), odds)
    assert_mean(chosen, sizes.mean() / 12)
    assert (directions[~chosen] == 0).all()
    np.testing.assert_allclose(np.linalg.norm(directions[sizes > 1], axis=1), 1, rtol=1e-6)

    assert_alike(np.arccos(directions[sizes == 1].sum(axis=1)) / np.pi, "uniform")
    parts = directions[sizes == 3][chosen[sizes == 3]].reshape(-1, 3)
    polar, around = np.random.default_rng(3).uniform(0, np.pi, (2, 10_000)) * [[1], [2]]
    reference = np.sin(polar) * np.sin(around), np.cos(polar) * np.sin(around), np.cos(around)
    for part, expected in zip(parts.T, reference, strict=True):
        assert_alike(part, expected)


def test_tdsds_orbit_follows_the_logistic_map(outcomes):
    orbits = outcomes(lambda context: spherical.logistic_orbit(context, 70), 1, count=500)
    np.testing.assert_allclose(orbits[:, 1:], 4 * orbits[:, :-1] * (1 - orbits[:, :-1]), atol=1e-8)
    assert_alike(orbits[:, -1], stats.arcsine.cdf)


def test_degos_scatters_all_but_the_best_member_once_stalled(outcomes):
    # With F = 0 a mutant is a member. All but the best are at 1, and the best is at 0.
    members = population(np.outer(VALUES > 0.5, [1.0, 1.0]))
    control = algorithms.degos(scale_factor=0.0).control

    def mutants(context):
        early, due = (control.draw(stalls, None, members, context) for stalls in (4, 5))
        return early, due, stall_search.scattered_rand_1(Pool(members, due, context))

    early, due, mutants = outcomes(mutants, 2)
    assert (early.strategy == 0).all()
    assert (early.crossover_rate == 0.9).all()
    assert (due.crossover_rate == np.where(VALUES > 0.5, 1, 0.9)).all()
    assert (mutants[:, RANKING[0]] == 1).all()
    scattered = mutants[:, RANKING[1:]]
    assert (scattered[..., 0] == scattered[..., 1]).all()
    assert_alike(scattered[..., 0][scattered[..., 0] != 0], stats.uniform(0.5, 1).cdf)
