"""Where a run's searches have ended: how many reached its best value, and its distinct minima."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde._core.fitness import Fitness, choose, take
from jaxde._core.module import Module


class Ends(Module):
    """Searches that may have ended in a round. Every field has a row for each.

    Attributes:
        has_ended: Whether it did.
        has_converged: Whether it came down to a minimum, and was not given up or stuck where it began.
        is_independent: Whether it began without any knowledge of the best point.
        point: Where it stands.
        fitness: The fitness there.
        first_value: The value that it began at, or inf.
    """

    has_ended: jax.Array
    has_converged: jax.Array
    is_independent: jax.Array
    point: jax.Array
    fitness: Fitness
    first_value: jax.Array


def one_end(
    has_ended: Any, has_converged: Any, is_independent: Any, point: jax.Array, fitness: Fitness
) -> Ends:
    """The `Ends` of a single search."""
    ends = Ends(
        has_ended, has_converged, is_independent, point, fitness, jnp.full_like(fitness.value, np.inf)
    )
    return jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], ends)  # type: ignore[no-any-return]


class Minima(Module):
    """Distinct feasible points and their values, best first. A row that is not in use has the value inf."""

    points: jax.Array
    values: jax.Array
    width: jax.Array
    floor: jax.Array

    @classmethod
    def empty(cls, count: int, width: jax.Array, least_width: jax.Array, like: jax.Array) -> "Minima":
        """For flat, decoded points in a box of this width. A scale may have a far smaller one near 0."""
        return cls(
            jnp.full((count, len(width)), np.nan, width.dtype),
            jnp.full(count, np.inf, like.dtype),
            width,
            1e-4 * least_width,
        )

    def including(self, point: jax.Array, value: jax.Array) -> "Minima":
        """With one more point, which takes the place of any that is near it and no better."""
        size = jnp.minimum(jnp.maximum(jnp.abs(self.points), jnp.abs(point)), self.width)
        is_near = jnp.all(jnp.abs(self.points - point) <= 1e-2 * size + self.floor, axis=1)
        is_new = ~jnp.any(is_near & (self.values < value))
        values = jnp.append(
            jnp.where(is_new, value, np.inf), jnp.where(is_near & is_new, np.inf, self.values)
        )
        points, values = take((jnp.vstack([point, self.points]), values), jnp.argsort(values)[:-1])
        return Minima(choose(values < np.inf, points, np.nan), values, self.width, self.floor)


class Finds(Module):
    """What the ends of a run's searches add up to.

    Attributes:
        level: The best feasible value that one has converged to.
        times: The independent ones that converged to it.
        since: The searches that have ended since it was first reached.
        ceiling: The best value that an independent one began at.
        minima: The best distinct ends, if they were asked for.
    """

    level: jax.Array
    times: jax.Array
    since: jax.Array
    ceiling: jax.Array
    minima: Minima | None

    @classmethod
    def empty(cls, like: Fitness) -> "Finds":
        worst, zero = jnp.full((), np.inf, like.value.dtype), jnp.zeros((), np.int32)
        return cls(worst, zero, zero, like.value, None)

    def agrees(self, value: jax.Array) -> jax.Array:
        """Whether a value is the level, as far as a converged search can tell.

        Near 0 a share of the value is no guide, so a far smaller share of the searches' fall is allowed too.
        """
        eps = float(np.finfo(value.dtype).eps)
        fall = jnp.where(self.ceiling < np.inf, jnp.maximum(self.ceiling - self.level, 0), 0)
        slack = max(500 * eps, 1e-8) * jnp.abs(self.level) + max(eps**1.4, 1e-14) * fall
        return jnp.abs(value - self.level) <= jnp.minimum(
            slack, jnp.maximum(1e-3 * fall, 8 * eps * jnp.abs(self.level))
        )

    def times_found(self, best: Fitness) -> jax.Array:
        """The searches that ended at the best value. Whatever found it counts as one."""
        return jnp.where(self.agrees(best.value), jnp.maximum(self.times, 1), 1)

    def after(self, ends: Ends) -> "Finds":
        """With a round's ends, whose points are decoded."""
        counts = ends.has_ended & ends.has_converged
        if ends.fitness.violation is not None:
            counts &= ends.fitness.violation == 0
        fitness = ends.fitness.or_worst(counts)
        firsts = jnp.where(ends.has_ended & ends.is_independent, ends.first_value, np.inf)
        level, ceiling = (
            jnp.minimum(self.level, jnp.min(fitness.value)),
            jnp.minimum(self.ceiling, jnp.min(firsts)),
        )
        new = self.replace(level=level, ceiling=ceiling)
        stays = new.agrees(self.level) | (level == np.inf)

        def include(row: Any, minima: Minima) -> Minima:
            return minima.including(take(ends.point, row), take(fitness.value, row))

        return new.replace(
            times=stays * self.times
            + jnp.sum(ends.is_independent & new.agrees(fitness.value), dtype=np.int32),
            since=stays * self.since + jnp.sum(ends.has_ended, dtype=np.int32),
            minima=self.minima and lax.fori_loop(0, len(counts), include, self.minima),
        )
