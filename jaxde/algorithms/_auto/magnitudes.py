"""Ranges that span many orders of magnitude: drawing points in them, and stepping through them."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.parts import Context
from jaxde.parts.arrays import call_apart
from jaxde.parts.draws import unit_interval

_WIDE = 1e3
# A range that holds 0 has no smallest magnitude. Draws go this many powers of e below its end, most not far.
_DEPTH = 28.0
# For a variable that moves in its logarithm, this many powers of e count as its whole range.
_FOLDS = 10.0


def is_wide(context: Context) -> jax.Array:
    """The ranges that keep to one side of 0, and span over three powers of ten."""
    ratio = context.upper / context.lower
    spans = jnp.isfinite(ratio) & (ratio > 0) & (jnp.maximum(ratio, 1 / ratio) > _WIDE)
    return jnp.where(context.is_logarithm, False, spans)


def holds_zero(context: Context) -> jax.Array:
    """The continuous ranges that reach or cross 0."""
    holds = jnp.where(context.is_logarithm, False, (context.lower <= 0) & (context.upper >= 0))
    return holds if context.spacing is None else holds & (context.spacing == 0)


def drawn_by_size(shape: tuple[int, ...], context: Context) -> jax.Array:
    """For each of several searches that go by magnitudes, the variables that it draws so.

    A range that crosses 0 is one if the best point is tiny there, and seldom in a fit. Otherwise the search
    would favour the origin.
    """
    is_tiny = jnp.abs(context.best_point) < 1e-3 * (context.upper - context.lower)
    odds = jnp.where((context.lower == 0) | (context.upper == 0) | is_tiny, 0.5, 0.15 * context.is_fit)
    return is_wide(context) | (holds_zero(context) & context.draws.chance(odds, (*shape, context.dim)))


def fresh_points(shape: tuple[int, ...], by_size: jax.Array, context: Context) -> jax.Array:
    """Random points: uniform, or where `by_size` is true about even in the logarithm."""
    words = (context.draws.bits((*shape, context.dim)) for _ in range(2))
    folds = jnp.where(is_wide(context), jnp.abs(jnp.log(context.upper / context.lower)), 0)
    return call_apart(_drawn, *words, by_size, folds, context.lower, context.upper)


def _drawn(
    first: jax.Array,
    second: jax.Array,
    by_size: jax.Array,
    folds: jax.Array,
    lower: jax.Array,
    upper: jax.Array,
) -> jax.Array:
    uniform, share = (
        lower + (upper - lower) * unit_interval(first, lower.dtype),
        unit_interval(second, lower.dtype),
    )
    depth = share * jnp.where(folds > 0, folds, _DEPTH * share)
    return jnp.where(by_size, jnp.where(uniform > 0, upper, lower) * jnp.exp(-depth), uniform)


def bend_at(point: jax.Array, by_size: jax.Array | bool, context: Context) -> jax.Array:
    """The s with which a descent from here moves each variable in asinh(x / s); 0 to move it in x itself.

    That is like the logarithm above s, and still passes through 0.
    """
    size, width = jnp.abs(point), context.upper - context.lower
    is_small = holds_zero(context) & (size < jnp.where(by_size, 1e-1, 1e-3) * width)
    nearest = jnp.minimum(jnp.abs(context.lower), jnp.abs(context.upper))
    return jnp.where(is_wide(context), nearest / 10, jnp.where(is_small & (size > 1e-25), size / 100, 0))


def span(point: jax.Array, bend: jax.Array, context: Context) -> jax.Array:
    """How far a step of 1 would move each variable, at the rate that holds at this point."""
    return jnp.where(bend > 0, _FOLDS * jnp.hypot(point, bend), context.upper - context.lower)


def moved(
    point: jax.Array, bend: jax.Array, step: jax.Array, lower: jax.Array, upper: jax.Array
) -> jax.Array:
    """The point after a step, bent into the box."""
    # s sinh(asinh(x / s) + t) as the difference of two exponentials, which loses no digits of x.
    sign, larger = jnp.where(point < 0, -1, 1), (jnp.hypot(point, bend) + jnp.abs(point)) / 2
    growth = jnp.exp(np.asarray(_FOLDS, step.dtype) * sign * step)
    bent = sign * (larger * growth - bend * (bend / (4 * larger)) / growth)
    new = jnp.where((bend > 0) & (step != 0), bent, point + step * (upper - lower))
    return jnp.clip(new, lower, upper)
