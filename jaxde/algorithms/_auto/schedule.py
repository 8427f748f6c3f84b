"""How `auto` divides its budget. Every length is in evaluations."""

import dataclasses
import enum
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.parts import Context, Module
from jaxde.parts.size import EVALS_PER_DIMENSION

_FEWEST_MEMBERS, _MOST_MEMBERS = 8, 1000
# Separate basins are found by restarts that keep nothing, so those come first.
_WHOLE_EPISODES = 8


class Kind(enum.IntEnum):
    """The search that opens an episode. A descent closes each."""

    SHORT = 0
    SWEEP = 1
    LONG = 2


class Schedule(Module):
    """The constants, as leaves, so that `benchmarks/quality/auto_ablation.py` can switch each part off.

    Attributes:
        opening_share: The opening takes this share of what is left, divided by D, and at most half.
        least_opening: Or this many times D, if that is more.
        short: A short DE takes this many times D.
        patience: A sweep ends after this many times D without a leap.
        patience_share: Or after this share of what is left, if that is less.
        longest: A long DE takes at most this many times D².
        slowness: Or this many times as long under constraints, where the DE is a slower one.
        iterations: A descent may take this many gradients, and a twentieth more for each variable.
        growth: The population grows with this power of a DE's length.
        hopeless: A DE ends when its spread of values is this share of its distance from the record.
        ends_at: A DE stops at this share of RDEx's own plan, whose last part only refines.
        logarithmic_share: The share of fresh points that are even in the logarithm of a wide range.
        partial_share: The share of later short episodes that search only some of the variables.
        kept_share: The chance that such an episode starts a variable at the record's value.
    """

    opening_share: Any = 1.5
    least_opening: Any = 60.0
    short: Any = 30.0
    patience: Any = 200.0
    patience_share: Any = 0.06
    longest: Any = 2000.0
    slowness: Any = 3.0
    iterations: Any = 100.0
    growth: Any = 0.5
    hopeless: Any = 1e-3
    ends_at: Any = 0.8
    logarithmic_share: Any = 0.5
    partial_share: Any = 0.75
    kept_share: Any = 0.6

    def members(self, dim: int, length: Any, numbers: Any = jnp) -> Any:
        """The first size of a DE: RDEx's 18 D at the usual budget."""
        size = 18 * dim * (length / (EVALS_PER_DIMENSION * dim)) ** self.growth
        return numbers.clip(size, _FEWEST_MEMBERS, _MOST_MEMBERS)

    def most_members(self, dim: int, max_evals: int | None) -> int:
        """The rows that the longest DE needs."""
        return int(self.members(dim, min(max_evals or EVALS_PER_DIMENSION * dim, self.longest * dim**2), np))

    def opening(self, dim: int, left: jax.Array) -> jax.Array:
        """The length of a series of short episodes."""
        return jnp.maximum(jnp.minimum(self.opening_share / dim, 0.5) * left, self.least_opening * dim)

    def search(
        self, kind: jax.Array, episodes: jax.Array, dim: int, left: jax.Array, is_slow: bool
    ) -> jax.Array:
        """The length of an episode's search. Every second short one is just its sample."""
        short = jnp.where(episodes % 2 == 0, jnp.minimum(self.short * dim, left / 4), 0)
        sweep = jnp.minimum(self.patience * dim, self.patience_share * left)
        for_descent = jnp.minimum(jnp.maximum(0.02 * left, 30 * dim), 0.15 * left)
        long = jnp.minimum(left - for_descent, self.longest * dim**2 * (self.slowness if is_slow else 1))
        return jnp.maximum(jnp.select([kind == Kind.SHORT, kind == Kind.SWEEP], [short, sweep], long), 1)

    def kept(self, kind: jax.Array, episodes: jax.Array, context: Context) -> jax.Array:
        """The variables that an episode takes from the record, which is often right in part. Never all."""
        draws, dim = context.draws, context.dim
        is_partial = (
            (kind == Kind.SHORT) & (episodes >= _WHOLE_EPISODES) & draws.chance(self.partial_share, ())
        )
        is_kept = is_partial & draws.chance(self.kept_share, (dim,))
        return jnp.asarray(is_kept & (np.arange(dim) != draws.below(dim)))

    def clock(self, context: Context, start: jax.Array, length: jax.Array) -> Context:
        """The context of a search that began at the count `start`."""
        progress = self.ends_at * jnp.minimum((context.num_evals - start) / length, 1)
        return dataclasses.replace(context, max_evals=length, progress=progress.astype(context.dtype))

    def descent(self, dim: int) -> Any:
        """The most that a descent may take. An iteration is a gradient and two points on its line."""
        return self.iterations * (1 + dim / 20) * (dim + 3)
