"""How `auto` divides its budget. Every length is in evaluations."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxde.algorithms._auto.magnitudes import drawn_by_size
from jaxde.parts import Context, Module, reflect, static
from jaxde.parts.size import EVALS_PER_DIMENSION

_FEWEST_MEMBERS, _MOST_MEMBERS = 8, 1000
_FEW_VARIABLES = 100
_LONG_BUDGET = 25_000


class Schedule(Module):
    """The constants. They are fields so that `benchmarks/quality/auto_ablation.py` can switch each part off.

    Attributes:
        opening_share: The opening takes this share of what is left, divided by D, and at most half.
    """

    opening_share: float = static(default=1.5)
    least_opening: float = static(default=60.0)
    most_opening: float = static(default=0.5)
    scouts: int = static(default=20)
    fit_grace: int = static(default=4)
    fit_slow: float = static(default=3e-2)
    fit_scouts: int = static(default=12)
    damping: float = static(default=0.2)
    easing: float = static(default=0.15)
    alone: float = static(default=0.06)
    second_opening: float = static(default=0.6)
    small_budget: float = static(default=1000.0)
    per_lane: float = static(default=25.0)
    iterations: float = static(default=100.0)
    lead: float = static(default=3.0)
    grace: int = static(default=8)
    slow: float = static(default=1e-3)
    forgetting: float = static(default=0.3)
    whole_starts: int = static(default=8)
    short: float = static(default=30.0)
    patience: float = static(default=200.0)
    patience_share: float = static(default=0.06)
    gridded_patience: float = static(default=0.2)
    scarce: float = static(default=2000.0)
    scarce_patience: float = static(default=0.5)
    cma_share: float = static(default=0.2)
    least_cma: float = static(default=2000.0)
    cma_size: float = static(default=3.0)
    cma_growth: float = static(default=1.5)
    cma_scale: float = static(default=0.12)
    least_search: float = static(default=100.0)
    least_long: float = static(default=500.0)
    cma_patience: float = static(default=1.0)
    cma_hopeless: float = static(default=1e-3)
    ample: float = static(default=5000.0)
    cma_overrun: float = static(default=3.0)
    longest: float = static(default=2000.0)
    slowness: float = static(default=3.0)
    growth: float = static(default=0.5)
    hopeless: float = static(default=1e-3)
    ends_at: float = static(default=0.8)
    logarithmic_share: float = static(default=0.5)
    partial_share: float = static(default=0.75)
    kept_share: float = static(default=0.7)
    noisy_generations: float = static(default=120.0)
    noisy_scale: float = static(default=0.2)
    race_share: float = static(default=0.03)
    first_step: float = static(default=1e-2)
    slow_restoring: float = static(default=0.05)
    walk_grace: int = static(default=8)
    walk_slow: float = static(default=2e-2)
    constrained_opening: float = static(default=0.07)
    least_walks: float = static(default=20.0)
    constrained_ends_at: float = static(default=1.0)
    after_long: float = static(default=0.15)
    least_hop: float = static(default=0.02)
    most_hop: float = static(default=0.3)
    shaken_share: float = static(default=0.6)
    relaxed_share: float = static(default=0.4)
    relaxed_share_of_equalities: float = static(default=0.85)
    persistence: float = static(default=0.04)
    least_walk_long: float = static(default=2000.0)
    averaging: float = static(default=4.0)

    def members(self, dim: int, length: Any, numbers: Any = jnp) -> Any:
        """The first size of a DE: RDEx's 18 D at the usual budget."""
        size = 18 * dim * (length / (EVALS_PER_DIMENSION * dim)) ** self.growth
        return numbers.clip(size, _FEWEST_MEMBERS, _MOST_MEMBERS)

    def opening(self, left: jax.Array, context: Context) -> jax.Array:
        """The length of a series of descents from random points."""
        dim = context.dim
        length = jnp.maximum(self.opening_share / dim * left, self.least_opening * dim)
        if is_constrained(context):
            length = jnp.maximum(self.constrained_opening * left, self.least_walks * dim * (dim + 6))
        return 0.8 * left if context.is_fit else jnp.minimum(length, self.most_opening * left)

    def lanes(self, budget: jax.Array, context: Context) -> jax.Array:
        """How many descents to run at once, so that each lane has time for a few."""
        return jnp.ceil(self.opening(budget, context) / (self.per_lane * (context.dim + 6))).astype(np.int32)

    def sweep(self, dim: int, left: jax.Array, gridded: ArrayLike, is_scarce: ArrayLike) -> jax.Array:
        """How long a sweep goes on without a leap."""
        share = jnp.where(
            is_scarce, self.scarce_patience, self.patience_share + self.gridded_patience * gridded
        )
        return jnp.minimum(self.patience * dim, share * left)

    def cma(self, dim: int, left: jax.Array) -> jax.Array:
        """The length of a series of CMA runs."""
        length = jnp.maximum(self.cma_share * left, self.least_cma * dim)
        return jnp.where(left - length < self.least_long * dim, left, self.spared(dim, left) * length)

    def most_cma(self, dim: int, left: jax.Array) -> jax.Array:
        """How long the series may grow while its last run holds the record."""
        limit = jnp.where(self.spared(dim, left) < 1, self.cma_overrun * self.cma(dim, left), np.inf)
        return jnp.minimum(self.before_descent(dim, left), limit)

    def spared(self, dim: int, left: jax.Array) -> jax.Array:
        """The share of their usual lengths that the phases before an ample DE get. Its need grows as D²."""
        return jnp.where(left < self.ample * dim, 1.0, min(max((10 / dim) ** 2, 0.1), 1.0))

    def long(self, dim: int, left: jax.Array, is_slow: bool) -> jax.Array:
        """The length of a long DE."""
        if not is_slow:
            return jnp.minimum(self.before_descent(dim, left), self.longest * dim**2)
        return jnp.minimum((1 - self.after_long) * left, self.slowness * self.longest * dim**2)

    def before_descent(self, dim: int, left: jax.Array) -> jax.Array:
        """What a search may take, and leave enough for the descent that follows it."""
        return left - jnp.minimum(jnp.maximum(0.02 * left, 30 * dim), 0.15 * left)

    def descent(self, dim: int) -> Any:
        """The most that a lone descent may take. An iteration is a gradient and two points on its line."""
        return self.iterations * (1 + dim / 20) * (dim + 3)

    def head_start(self, context: Context) -> Any:
        """The evaluations that the first descent has to itself."""
        if context.is_fit or context.max_evals is None:
            return 0
        dim = context.dim
        return jnp.minimum(
            self.alone * (context.max_evals.astype(context.dtype) - self.small_budget * dim),
            4 * (dim + 6) ** 2,
        )

    def scouts_wanted(self, context: Context) -> Any:
        """The random points from which a descent picks its start."""
        return self.fit_scouts if context.is_fit else self.scouts

    def by_size(self, shape: tuple[int, ...], context: Context) -> jax.Array:
        """For each of several starts, the variables that it draws by magnitude."""
        return context.draws.chance(self.logarithmic_share, (*shape, 1)) & drawn_by_size(shape, context)

    def kept(self, starts: jax.Array, shape: tuple[int, ...], context: Context) -> jax.Array:
        """The variables that a start takes from the best point, which is often right in part. Never all.

        Separate basins are found by starts that keep nothing, so those come first.
        """
        draws, dim = context.draws, context.dim
        is_partial = (starts >= self.whole_starts) & draws.chance(self.partial_share, (*shape, 1))
        is_kept = is_partial & draws.chance(
            self.kept_share + draws.uniform((*shape, 1), -0.2, 0.2), (*shape, dim)
        )
        return jnp.asarray(is_kept & (np.arange(dim) != draws.below(dim, (*shape, 1))))

    def near_best(self, fresh: jax.Array, starts: jax.Array, context: Context) -> jax.Array:
        """A fresh sample, which may instead share some variables with the best point, or lie round it."""
        draws, kept = context.draws, self.kept(starts, (), context)
        scale = self.least_hop * (self.most_hop / self.least_hop) ** draws.uniform()
        shaken = draws.normal(fresh.shape, context.best_point, scale * (context.upper - context.lower))
        is_shaken = jnp.any(kept) & draws.chance(self.shaken_share)
        shared = jnp.where(kept, context.best_point, fresh)
        return jnp.where(is_shaken, reflect(shaken, fresh, context), shared)

    def clock(self, context: Context, start: jax.Array, length: jax.Array) -> Context:
        """The context of a DE that began at the count `start`."""
        ends_at = self.constrained_ends_at if is_constrained(context) else self.ends_at
        progress = ends_at * jnp.minimum((context.num_evals - start) / length, 1)
        return dataclasses.replace(context, max_evals=length, progress=progress.astype(context.dtype))


def is_constrained(context: Context) -> bool:
    return context.best_fitness is not None and context.best_fitness.violation is not None


def sample_size(dim: int, max_evals: int | None) -> int:
    """The first sample. All shapes follow from it, so it has only a few values, whatever the budget."""
    budget = max_evals or EVALS_PER_DIMENSION * dim
    if dim > _FEW_VARIABLES:
        return min(2 ** math.ceil(math.log2(Schedule().members(dim, budget, np))), _MOST_MEMBERS)
    usual = max(2 * dim, _FEWEST_MEMBERS)
    return _FEWEST_MEMBERS if budget < 8 * usual else usual if budget <= _LONG_BUDGET * dim else 2 * usual


def population_rows(dim: int, sample: int) -> int:
    """The rows that the longest DE needs."""
    return sample if dim > _FEW_VARIABLES else max(sample, min(9 * sample, 36 * max(dim, 2), _MOST_MEMBERS))
