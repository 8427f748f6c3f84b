"""CMA-ES's search distribution, with the active update (Hansen's tutorial, 2016, and its constants).

The covariance is kept as a square root `A`, with `C = A Aᵀ`. A generation changes it to `A (I + E) Aᵀ`, so
`A` is multiplied by the root of `I + E`, taken to second order. No decomposition is ever needed.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike

from jaxde.parts import Context, Fitness, Module, choose, take
from jaxde.parts.arrays import short_sum
from jaxde.parts.phases import Ends, one_end

# Above this many variables a full covariance costs too much, and takes too long to learn.
MOST_FULL = 200
# The share of each range, inside and outside a bound, over which the fold into the box is rounded.
_BEND = 0.05
_FEW = 6


def usual_size(dim: int) -> int:
    """The default number of points in a generation."""
    return 4 + int(3 * math.log(dim))


class Rates(Module):
    """What follows from the size of a generation.

    Attributes:
        weights: For each rank; negative for the worse half.
        numbers: The effective number of parents, and the learning rates c_σ, c_c, c_1, c_μ and c_σ / d_σ.
    """

    weights: jax.Array
    numbers: jax.Array

    @classmethod
    def of(cls, size: jax.Array, rows: int, dim: int, is_full: bool, dtype: np.dtype[np.floating]) -> "Rates":
        ranks = np.arange(1, rows + 1)
        raw = jnp.where(ranks <= size, jnp.log((size.astype(dtype) + 1) / 2) - np.log(ranks).astype(dtype), 0)
        good, bad = jnp.maximum(raw, 0), jnp.maximum(-raw, 0)
        sums = jnp.sum(jnp.stack([good, good**2, bad, bad**2]), axis=1)
        parents, outcasts = sums[0] ** 2 / sums[1], sums[2] ** 2 / sums[3]
        # A diagonal has fewer entries to learn, and so learns faster (Ros and Hansen 2008).
        haste = 1 if is_full else (dim + 2) / 3
        rank_one = jnp.minimum(haste * 2 / ((dim + 1.3) ** 2 + parents), 0.5)
        rank_mu = 2 * (0.25 + parents - 2 + 1 / parents) / ((dim + 2) ** 2 + parents)
        rank_mu = jnp.minimum(haste * rank_mu, 1 - rank_one)
        negative = jnp.minimum(1 + rank_one / rank_mu, 1 + 2 * outcasts / (parents + 2))
        negative = jnp.minimum(negative, (1 - rank_one - rank_mu) / (dim * rank_mu))
        for_scale = (parents + 2) / (dim + parents + 5)
        damping = 1 + 2 * jnp.maximum(jnp.sqrt((parents - 1) / (dim + 1)) - 1, 0) + for_scale
        for_shape = (4 + parents / dim) / (dim + 4 + 2 * parents / dim)
        numbers = jnp.stack([parents, for_scale, for_shape, rank_one, rank_mu, for_scale / damping])
        return cls(good / sums[0] - negative * bad / sums[2], numbers)


class Gaussian(Module):
    """One run of CMA-ES. Lengths are in shares of each range, before the fold into the box.

    Attributes:
        mean: The distribution's centre.
        scale: σ.
        root: A, or only its diagonal.
        paths: The evolution paths of σ and of the covariance, both as standard normal steps.
        size: λ, the points in a generation.
        age: The generations so far.
        point: The best point of this run.
        fitness: Its fitness.
        level: A running mean of the generations' median values.
        lowest: The least that `level` has been.
        stalls: The generations since `level` or `fitness` last improved.
        spread: The range of the last generations' values.
    """

    mean: jax.Array
    scale: jax.Array
    root: jax.Array
    paths: jax.Array
    size: jax.Array
    rates: Rates
    age: jax.Array
    point: jax.Array
    fitness: Fitness
    level: jax.Array
    lowest: jax.Array
    stalls: jax.Array
    spread: jax.Array

    @classmethod
    def at(
        cls,
        point: jax.Array,
        scale: ArrayLike,
        size: ArrayLike,
        *,
        rows: int,
        like: Fitness,
        context: Context,
        is_full: bool,
    ) -> "Gaussian":
        """A new run round a point in the box, with `size` of at most `rows` points in a generation."""
        dim, dtype, size = context.dim, context.dtype, jnp.asarray(size, np.int32)
        worst = jax.tree.map(lambda leaf: jnp.full((), np.inf, leaf.dtype), like)
        return cls(
            mean=_unfolded(point, context),
            scale=jnp.asarray(scale, dtype),
            root=jnp.eye(dim, dtype=dtype) if is_full else jnp.ones(dim, dtype),
            paths=jnp.zeros((2, dim), dtype),
            size=size,
            rates=Rates.of(size, rows, dim, is_full, dtype),
            age=jnp.int32(0),
            point=point,
            fitness=worst,
            level=worst.value,
            lowest=worst.value,
            stalls=jnp.int32(0),
            spread=worst.value,
        )

    def restarted(self, point: jax.Array, scale: ArrayLike, size: ArrayLike, context: Context) -> "Gaussian":
        """A new run in the same shapes."""
        rows, is_full = len(self.rates.weights), self.root.ndim == 2
        return self.at(point, scale, size, rows=rows, like=self.fitness, context=context, is_full=is_full)

    def sample(self, context: Context) -> tuple[jax.Array, jax.Array]:
        """The points of a generation, of which the first `size` count, and their standard normal steps."""
        normal = context.draws.normal((len(self.rates.weights), context.dim))
        return folded(self.mean + self.scale * self._shaped(normal), context), normal

    def update(self, x: jax.Array, normal: jax.Array, fitness: Fitness, context: Context) -> "Gaussian":
        """The distribution after a generation."""
        dim, order = context.dim, context.order
        parents, for_scale, for_shape, rank_one, rank_mu, pace = self.rates.numbers
        ranks = order.ranks(fitness)
        weights = take(self.rates.weights, ranks)
        step = jnp.sum(jnp.maximum(weights, 0)[:, None] * normal, axis=0)

        path = (1 - for_scale) * self.paths[0] + jnp.sqrt(for_scale * (2 - for_scale) * parents) * step
        length = jnp.sqrt(jnp.sum(path**2)) / (math.sqrt(dim) * (1 - 1 / (4 * dim) + 1 / (21 * dim**2)))
        # While σ is far too small, the path would stretch the covariance instead.
        is_calm = length < (1.4 + 2 / (dim + 1)) * jnp.sqrt(1 - (1 - for_scale) ** (2 * self.age + 2))
        trail = (1 - for_shape) * self.paths[1] + is_calm * jnp.sqrt(
            for_shape * (2 - for_shape) * parents
        ) * step
        decay = rank_one * (1 - ~is_calm * for_shape * (2 - for_shape)) + rank_mu * jnp.sum(
            self.rates.weights
        )
        # A long step that failed says little, so each counts as one of the usual length.
        weights *= rank_mu * jnp.where(weights < 0, dim / short_sum(normal**2), 1)
        if self.root.ndim == 1:
            factor = jnp.sqrt(1 - decay + rank_one * trail**2 + jnp.sum(weights[:, None] * normal**2, axis=0))
            root, trail = self.root * factor, trail / factor
        else:
            change = _product(normal.T * weights, normal) + rank_one * trail[:, None] * trail
            change -= decay * np.eye(dim, dtype=context.dtype)
            root = self.root + _product(self.root, change / 2 - _product(change, change) / 8)
            trail -= jnp.sum(change * trail, axis=1) / 2
        # A distribution wider than the box would only be folded more often.
        scale = jnp.minimum(self.scale * jnp.exp(jnp.minimum(pace * (length - 1), 1)), 1 / self.widest)

        places = lax.iota(np.int32, 3)[:, None] * (self.size - 1) // 2
        rows = jnp.sum(jnp.where(ranks == places, lax.iota(np.int32, len(x)), 0), axis=1)
        (best, median, worst), found = take(fitness.value, rows), take((x, fitness), rows[0])
        is_better = order.better(found[1], self.fitness)
        point, fitness = choose(is_better, found, (self.point, self.fitness))
        level = jnp.where(self.level < np.inf, self.level + (median - self.level) / 8, median)
        spread = jnp.where(self.spread < np.inf, 0.7 * self.spread, 0)
        return self.replace(
            mean=self.mean + self.scale * self._shaped(step[None])[0],
            scale=scale,
            root=root,
            paths=jnp.stack([path, trail]),
            age=self.age + 1,
            point=point,
            fitness=fitness,
            level=level,
            lowest=jnp.minimum(level, self.lowest),
            stalls=jnp.where(is_better | (level < self.lowest), 0, self.stalls + 1),
            spread=jnp.where(worst < np.inf, jnp.maximum(spread, worst - best), np.inf),
        )

    @property
    def widest(self) -> jax.Array:
        """About the longest axis of A."""
        return jnp.max(jnp.abs(self.root))

    def is_spent(self, patience: ArrayLike = 1.0) -> jax.Array:
        """Whether rounding hides its steps or their gains, or it has long stopped improving."""
        eps, dim = float(np.finfo(self.mean.dtype).eps), len(self.mean)
        is_flat = self.spread <= 16 * eps * jnp.abs(jnp.where(self.spread < np.inf, self.fitness.value, 0))
        is_stalled = self.stalls > patience * (30 + 30 * dim / self.size)
        return is_flat | is_stalled | ~(self.scale * self.widest > eps)

    def ends(self, has_ended: jax.Array) -> Ends:
        """The run as a search that may have ended. One that is flat from its start has found nothing."""
        eps = float(np.finfo(self.mean.dtype).eps)
        is_settled = (self.spread <= 1e3 * eps * jnp.abs(self.fitness.value)) | (
            self.scale * self.widest < 1e2 * eps
        )
        return one_end(has_ended, is_settled & (self.age > 2), True, self.point, self.fitness)

    def _shaped(self, normal: jax.Array) -> jax.Array:
        return normal * self.root if self.root.ndim == 1 else _product(normal, self.root.T)


def folded(shares: jax.Array, context: Context) -> jax.Array:
    """Points mirrored into the box. The mirror is rounded, so that an optimum on a bound is a smooth one."""
    period = 2 + 4 * _BEND
    turns = (shares + _BEND) / period
    mirrored = period * jnp.abs(turns - jnp.floor(turns + 0.5)) - _BEND
    # The detour through `turns` would cost the points inside their last bits.
    inside = jnp.where(jnp.abs(shares - 0.5) < 0.5, shares, mirrored)
    bent = inside + (jnp.maximum(_BEND - inside, 0) ** 2 - jnp.maximum(inside - 1 + _BEND, 0) ** 2) / (
        4 * _BEND
    )
    return context.lower + bent * (context.upper - context.lower)


def _unfolded(point: jax.Array, context: Context) -> jax.Array:
    width = context.upper - context.lower
    share = jnp.clip((point - context.lower) / jnp.where(width > 0, width, 1), 0, 1)
    gap = jnp.minimum(share, 1 - share)
    gap = jnp.where(gap < _BEND, 2 * jnp.sqrt(_BEND * gap) - _BEND, gap)
    return jnp.where(share < 0.5, gap, 1 - gap)


def _product(left: jax.Array, right: jax.Array) -> jax.Array:
    if len(right) <= _FEW or len(right.T) <= _FEW:
        # Under vmap this is one vectorised loop, where a product is a library call for each run.
        return short_sum(left[:, None] * right.T)
    return jnp.matmul(left, right, precision="highest")
