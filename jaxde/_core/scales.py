"""The scales on which variables are searched. Each is a smooth, rising map from a coordinate to a value."""

import enum
from typing import Any

import jax
import jax.numpy as jnp

# How far an open end lies, in units of its variable.
REACH = 1e9


class Scale(enum.StrEnum):
    """Files hold these names, and points in these coordinates, so neither may change."""

    LINEAR = "linear"
    LOG = "log"
    OPEN_LOG = "open-log"
    OPEN_ABOVE = "open-above"
    OPEN_BELOW = "open-below"
    OPEN = "open"

    @property
    def is_log(self) -> bool:
        return self in (Scale.LOG, Scale.OPEN_LOG)

    @property
    def is_open(self) -> bool:
        return self not in (Scale.LINEAR, Scale.LOG)

    def anchor_and_unit(self, xp: Any, lower: Any, upper: Any, start: Any) -> tuple[Any, Any]:
        """Where an open scale is measured from, which is its closed end or 0, and the way to its start."""
        anchor = lower if self is Scale.OPEN_ABOVE else upper if self is Scale.OPEN_BELOW else 0 * start
        return anchor, xp.where(start == anchor, xp.maximum(abs(anchor), 1), abs(start - anchor))

    def finite_ends(self, xp: Any, lower: Any, upper: Any, start: Any, limits: Any) -> tuple[Any, Any]:
        """The bounds, with each open end as far out as the search goes. `limits` is a `finfo`."""
        anchor, unit = self.anchor_and_unit(xp, lower, upper, start)
        far = xp.minimum(unit, float(limits.max) / 32 / REACH) * REACH
        if self is Scale.OPEN_LOG:
            near = xp.maximum(unit / REACH, 2 * float(limits.tiny))
            return xp.where(lower > 0, lower, near), xp.where(xp.isfinite(upper), upper, far)
        return (
            lower if self is Scale.OPEN_ABOVE else anchor - far,
            upper if self is Scale.OPEN_BELOW else anchor + far,
        )

    def to_value(self, coordinate: jax.Array, anchor: jax.Array, unit: jax.Array) -> jax.Array:
        """An open scale is doubly exponential: half of it is within 10 units, and yet it reaches far."""
        if self is Scale.LOG:
            return jnp.exp(coordinate)
        if self is Scale.OPEN_LOG:
            return unit * jnp.exp(jnp.sinh(coordinate))
        return anchor + unit * jnp.sinh(jnp.sinh(coordinate))

    def to_coordinate(self, value: jax.Array, anchor: jax.Array, unit: jax.Array) -> jax.Array:
        """The inverse of `to_value`."""
        if self is Scale.LOG:
            return jnp.log(value)
        if self is Scale.OPEN_LOG:
            return jnp.arcsinh(jnp.log(value) - jnp.log(unit))
        return jnp.arcsinh(jnp.arcsinh((value - anchor) / unit))

    def length(self, value: jax.Array, anchor: jax.Array, unit: jax.Array) -> jax.Array:
        """A change that counts as large at this value."""
        return value if self.is_log else jnp.abs(value - anchor) + unit


@jax.custom_jvp
def corrected(value: jax.Array, exact: jax.Array) -> jax.Array:
    """`exact`, with the derivative of `value`. A descent must feel its slope on a bound too."""
    return exact


@corrected.defjvp
def _corrected_jvp(primals: Any, tangents: Any) -> Any:
    return corrected(*primals), tangents[0]
