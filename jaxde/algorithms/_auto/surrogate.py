"""When evaluations are scarce, a Gaussian process chooses the sweep's moves among many random ones.

On grids and categories there are no slopes to follow, and a better choice often shows only once the other
variables have moved with it. A model of the latest points carries what one choice has taught to the next.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import solve_triangular

from jaxde.parts import Context, Module, static, take
from jaxde.parts.arrays import put

MOST_VARIABLES, USUAL_WIDTH = 20, 8
_REMEMBERED, _CANDIDATES = 96, 128
# In shares of a range: the shortest move, and the distance between two choices of a category.
_SHORTEST, _BETWEEN_CHOICES = 3e-3, 0.3
# A round's last pick takes the least of the mean minus this many standard deviations; its first, of the mean.
_BOLDEST = 2.0
# Values this many times further from the best than the median one are compressed.
_OUTLYING = 3.0


def variable_of_coordinates(context: Context) -> Any:
    """For each coordinate, the first one of its variable. The scores of a category are one variable."""
    variable = np.arange(context.dim)
    for scores in context.categories:
        variable[scores] = scores.start
    return variable


def is_score(context: Context) -> Any:
    """Which coordinates are the scores of a category."""
    variable = variable_of_coordinates(context)
    return np.bincount(variable)[variable] > 1


class Surrogate(Module):
    """The latest points and their values.

    Attributes:
        count: The number of points so far.
        is_on: Whether this sweep follows the model.
        width: The number of points in a round.
    """

    points: jax.Array
    values: jax.Array
    count: jax.Array
    is_on: jax.Array
    width: int = static()

    @classmethod
    def of(cls, x: jax.Array, values: jax.Array, width: int, context: Context) -> "Surrogate":
        points, blank = (
            jnp.zeros((_REMEMBERED, context.dim), context.dtype),
            jnp.zeros(_REMEMBERED, values.dtype),
        )
        return cls(points, blank, jnp.int32(0), jnp.bool_(False), width).told(x, values, context)

    def told(self, x: jax.Array, values: jax.Array, context: Context) -> "Surrogate":
        """With these points in place of the oldest."""
        x, values = x[:_REMEMBERED], values[:_REMEMBERED]
        slots = (self.count + lax.iota(np.int32, len(x))) % _REMEMBERED
        return self.replace(
            points=put(self.points, slots, _snapped(x, context)),
            values=put(self.values, slots, values),
            count=self.count + len(x),
        )

    def choose(self, best: jax.Array, value: jax.Array, context: Context) -> jax.Array:
        """A round of new points near the best one. Each pick leaves less to learn near it for the next."""
        best = _snapped(best[None], context)
        candidates = _moves(best[0], max(_CANDIDATES, 4 * self.width), context)
        is_known = jnp.append(lax.iota(np.int32, _REMEMBERED) < self.count, True)
        known = jnp.concatenate([self.points, best])
        to_known, among = _distances(known, candidates, context), _distances(candidates, candidates, context)
        nugget = max(1e-5, 2000 * float(np.finfo(context.dtype).eps))
        gram = jnp.where(is_known & is_known[:, None], _matern(_distances(known, known, context)), 0)
        factor = jnp.linalg.cholesky(gram + jnp.diag(jnp.where(is_known, nugget, 1).astype(gram.dtype)))
        heights = _standardised(jnp.append(self.values, value), is_known).astype(gram.dtype)
        sides = jnp.column_stack([heights, _matern(to_known) * is_known[:, None]])
        solved = solve_triangular(factor, sides, lower=True)
        products = jnp.matmul(solved.T, solved, precision="highest")
        amplitude, mean = jnp.sqrt(products[0, 0] / jnp.sum(is_known, dtype=gram.dtype)), products[0, 1:]

        def pick(left: tuple[jax.Array, jax.Array], boldness: jax.Array) -> tuple[Any, jax.Array]:
            covariance, is_new = left
            hope = mean - boldness * amplitude * jnp.sqrt(jnp.maximum(jnp.diag(covariance), 0))
            row = jnp.argmin(jnp.where(is_new, jnp.nan_to_num(hope), np.inf))
            shared = covariance[row]
            covariance -= shared * shared[:, None] / (jnp.abs(shared[row]) + nugget)
            return (covariance, is_new & (among[row] > nugget**2)), row

        start = (
            _matern(among) - products[1:, 1:],
            jnp.all((to_known > nugget**2) | ~is_known[:, None], axis=0),
        )
        _, rows = lax.scan(pick, start, jnp.linspace(0, _BOLDEST, self.width, dtype=gram.dtype))
        return jnp.asarray(take(candidates, rows))


def _snapped(x: jax.Array, context: Context) -> jax.Array:
    """One point for all those that the objective cannot tell apart."""
    return context.encode(context.decode(x))


def _moves(point: jax.Array, rows: int, context: Context) -> jax.Array:
    """The point with one variable or several changed, by steps of every length."""
    assert context.spacing is not None
    draws, variable, shape = context.draws, variable_of_coordinates(context), (rows, context.dim)
    firsts = jnp.asarray(np.unique(variable))
    is_moved = (draws.uniform(shape) < draws.uniform((rows, 1)) / 2)[:, variable]
    is_moved |= take(firsts, draws.below(len(firsts), rows))[:, None] == variable
    step = draws.normal(shape) * _SHORTEST ** draws.uniform((rows, 1)) * (context.upper - context.lower)
    near = jnp.clip(
        point + jnp.sign(step) * jnp.maximum(jnp.abs(step), context.spacing), context.lower, context.upper
    )
    new = jnp.where(is_score(context), context.uniform_points(rows), near)
    return _snapped(jnp.where(is_moved, new, point), context)


def _distances(first: jax.Array, second: jax.Array, context: Context) -> jax.Array:
    # Two choices differ by a half in each of two scores.
    weights = np.where(is_score(context), _BETWEEN_CHOICES * 2**0.5, 1).astype(context.dtype)
    weights = weights / jnp.where(context.upper > context.lower, context.upper - context.lower, 1)
    return jnp.sqrt(jnp.sum(((first[:, None] - second) * weights) ** 2, axis=2))


def _matern(distance: jax.Array) -> jax.Array:
    scaled = 5**0.5 * distance
    return (1 + scaled + scaled**2 / 3) * jnp.exp(-scaled)


def _standardised(values: jax.Array, is_known: jax.Array) -> jax.Array:
    """The known values with mean 0, and failures as bad as the worst; 0 for the rest."""
    is_finite = is_known & jnp.isfinite(values)
    gaps = jnp.where(is_finite, values - jnp.min(jnp.where(is_finite, values, np.inf)), 0)
    usual = jnp.nanmedian(jnp.where(gaps > 0, gaps, np.nan))
    heights = jnp.where(gaps > 0, jnp.log1p(gaps / (_OUTLYING * usual)), 0)
    heights = jnp.where(is_finite, heights, jnp.maximum(jnp.max(heights), 0.5))
    return jnp.where(is_known, heights - jnp.mean(heights, where=is_known), 0)
