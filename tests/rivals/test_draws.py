"""Stores and draws that replace the authors' lists and rejection loops keep their distributions."""

import jax.numpy as jnp
import numpy as np
from scipy import stats

from jaxde.algorithms._de.idebd import _among
from jaxde.algorithms._de.stores import Exclusions, Reservoir, Trail
from jaxde.parts.success_parts import linear_ranks

SIGNIFICANT = 1e-4


def assert_proportional(samples, weights):
    counts, weights = np.bincount(np.ravel(samples), minlength=len(weights)), np.array(weights, float)
    assert not counts[weights == 0].any()
    expected = weights[weights > 0] / weights.sum() * counts.sum()
    assert stats.chisquare(counts[weights > 0], expected).pvalue > SIGNIFICANT


def test_a_reservoir_holds_distinct_uniform_entries(over_streams):
    def sample(context):
        reservoir = Reservoir.empty(jnp.int32(0), 4)
        for first, count in ((0, 3), (3, 0), (3, 7)):
            reservoir = reservoir.add(first + jnp.arange(8, dtype=np.int32), count, context.draws)
        return reservoir.without_replacement(2, context.draws)

    drawn = over_streams(sample, 4000)
    assert (drawn[:, 0] != drawn[:, 1]).all()
    assert_proportional(drawn[:, 0], [1] * 10)


def test_a_trail_gives_the_latest_and_then_any(over_streams):
    def sample(context):
        trail = Trail.starting(jnp.int32(0), 3)
        for entry in range(1, 6):
            trail = trail.add(entry, jnp.bool_(entry != 4))
        return trail.best_then_random(jnp.arange(4), context.draws)

    drawn = over_streams(sample, 1000)
    assert (drawn[:, :3] == [5, 3, 2]).all()
    assert_proportional(drawn[:, 3], [0, 0, 1, 1, 0, 1])


def test_a_restart_avoids_the_excluded_intervals(over_streams):
    def sample(context):
        # Two points are each one standard deviation from their mean. The third row is dead.
        excluded = Exclusions.none(context).around(jnp.array([[0.25, 0], [0.5, 1], [0.9, 0.5]]), 2, context)
        return excluded.points_outside(1, context)[0]

    x = over_streams(sample, 4000)
    assert_proportional((8 * x[:, 0]).astype(int), [1, 1, 0, 0, 1, 1, 1, 1])
    assert stats.kstest(x[:, 1], "uniform").pvalue > SIGNIFICANT


def test_rdex_ranks_have_linear_weights(over_streams):
    def sample(context):
        return linear_ranks(6, 4, None, 1, context), linear_ranks(6, 6, jnp.int32(2), 1, context)

    leading, avoiding = over_streams(sample, 4000)
    assert_proportional(leading, [6, 5, 4, 3])
    assert_proportional(avoiding, [6, 5, 0, 3, 2, 1])


def test_idebd_guide_is_a_superior_member_not_yet_drawn(over_streams):
    def sample(context):
        avoided = [jnp.array([1, 0]), jnp.array([9, 1]), jnp.array([3, 7])]
        return _among(jnp.array([5, 2]), avoided, context)

    drawn = over_streams(sample, 2000)
    assert_proportional(drawn[:, 0], [1, 0, 1, 0, 1])
    assert (drawn[:, 1] == 0).all()
