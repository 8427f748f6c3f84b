"""A step of the descent under constraints, and the trials along it."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.algorithms._auto.watched import Watched
from jaxde.parts import Context, Module
from jaxde.parts.quadratic import finite_or_zero


class Line(Module):
    """A step from a probed point. Values are in units of the first gradient.

    Attributes:
        merit: `Watched.merit` at the origin.
        fall: What a whole step promises to take off the merit.
        rounding: The merit's error.
        pull: The Lagrangian's gradient at the origin.
        bend: The change in that which a whole step expects.
        sides: Which bounds hold the step, as signs.
        length: The multiple of `direction` that is being tried.
        tries: The lengths that have failed.
        corrections: The moves back to the constraints at this length.
        error: How far from its path the trial was before the last of them.
    """

    origin: jax.Array
    direction: jax.Array
    watched: Watched
    is_restoring: jax.Array
    merit: jax.Array
    fall: jax.Array
    rounding: jax.Array
    pull: jax.Array
    bend: jax.Array
    sides: jax.Array
    length: jax.Array
    tries: jax.Array
    corrections: jax.Array
    error: jax.Array

    @classmethod
    def before(cls, point: jax.Array, context: Context) -> "Line":
        """A restoring step of no length, to stand before the first."""
        numbers = dict.fromkeys(
            ("merit", "fall", "rounding", "length", "error"), jnp.zeros((), context.dtype)
        )
        vectors = dict.fromkeys(("direction", "pull", "bend", "sides"), jnp.zeros_like(point))
        counts = dict.fromkeys(("tries", "corrections"), jnp.int32(0))
        return cls(
            origin=point,
            watched=Watched.none(context),
            is_restoring=jnp.bool_(True),
            **numbers,
            **vectors,
            **counts,
        )

    @property
    def reach(self) -> jax.Array:
        """The longest move of a variable at this length."""
        return self.length * jnp.max(jnp.abs(self.direction))

    def at_length(self, length: jax.Array, context: Context) -> tuple["Line", jax.Array]:
        """The line set to try a length, and the point there."""
        line = self.replace(length=length, corrections=jnp.int32(0), error=jnp.full_like(length, np.inf))
        return line, moved(self.origin, length * self.direction, context)


def moved(point: jax.Array, step: jax.Array, context: Context) -> jax.Array:
    """The point after a step in shares of each range, bent into the box."""
    return jnp.clip(
        point + finite_or_zero(step) * (context.upper - context.lower), context.lower, context.upper
    )
