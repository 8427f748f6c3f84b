"""Crossovers that see the vectors, and the eigenvector crossover."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike

from jaxde._core.module import Module
from jaxde.parts.arrays import ratio
from jaxde.parts.checks import check_number
from jaxde.parts.crossover import binomial
from jaxde.parts.pool import Pool


class VectorCrossover(Module):
    """A crossover that builds the trials itself, where a mask of coordinates is not enough.

    Subclasses define `__call__`. The algorithm's repair is applied to the mutants before, and to the
    trials after.

        class Arithmetic(VectorCrossover):
            def __call__(self, parents, mutants, pool):
                return parents + pool.parameters.crossover_rate[:, None] * (mutants - parents)
    """

    def __call__(self, parents: jax.Array, mutants: jax.Array, pool: Pool) -> jax.Array:
        """The trials, a row for each parent."""
        raise NotImplementedError


class EigenCrossover(VectorCrossover):
    """Binomial crossover along the principal axes of the best members, as in CoBiDE (Wang et al. 2014).

    With B the eigenvectors of their covariance, a trial is `x + B (mask * Bᵀ (v - x))`. Each round that
    uses them costs one eigendecomposition, O(D³).

    Attributes:
        probability: The share of the rounds that cross along those axes. The rest use the variables' own.
        top_share: The share of the members that the covariance is taken from.
    """

    probability: ArrayLike = 0.4
    top_share: ArrayLike = 0.5

    def __post_init__(self) -> None:
        vars(self).update(
            probability=check_number("eigen_probability", self.probability, 0, 1),
            top_share=check_number("top_share", self.top_share, 0, 1),
        )

    def preferred(self, pool: Pool) -> jax.Array:
        """The indices of all rows, led by the members that the covariance is taken from."""
        return pool.ranked(pool.population.index)

    def __call__(self, parents: jax.Array, mutants: jax.Array, pool: Pool) -> jax.Array:
        crossed = binomial(pool.parameters.crossover_rate, pool.context)
        # A pool caches its ranking, which must not leak out of the branch.
        own = dataclasses.replace(pool)

        def along_axes() -> jax.Array:
            axes = principal_axes(own.members(self.preferred(own)), own.top_count(self.top_share))
            steps = jnp.where(crossed, _product(mutants - parents, axes), 0)
            return parents + _product(steps, axes.T)

        turns = pool.context.draws.chance(self.probability)
        return jnp.asarray(lax.cond(turns, along_axes, lambda: jnp.where(crossed, mutants, parents)))


def principal_axes(points: jax.Array, count: ArrayLike) -> jax.Array:
    """The eigenvectors, as columns, of the covariance of the first `count` points."""
    counted = lax.iota(np.int32, len(points))[:, None] < count
    offsets = jnp.where(counted, points - points[:1], 0)
    # Scaling leaves the axes as they are, and keeps the squares from overflowing or vanishing.
    offsets = ratio(offsets, jnp.max(jnp.abs(offsets)))
    centred = jnp.where(counted, offsets - jnp.sum(offsets, axis=0, keepdims=True) / count, 0)
    axes = jnp.linalg.eigh(_product(centred.T, centred))[1]
    return jnp.where(jnp.all(jnp.isfinite(axes)), axes, jnp.eye(len(axes), dtype=axes.dtype))


def _product(left: jax.Array, right: jax.Array) -> jax.Array:
    return jnp.matmul(left, right, precision=lax.Precision.HIGHEST)
