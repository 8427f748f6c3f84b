"""Where each lane goes next: by BFGS, or in a fit by Levenberg and Marquardt."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.parts import choose
from jaxde.parts.arrays import damped_step, short_sum

# As a share of the box: short enough to stay in the basin.
FIRST_STEP = 1e-3


def learnt_inverse(
    inverse: jax.Array, is_blank: jax.Array, step: jax.Array, change: jax.Array, is_new: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """The inverse Hessian after a step, and whether that showed upward curvature to learn from."""
    size = jnp.max(jnp.abs(step), axis=1, keepdims=True)
    step, change = step / size, jnp.where(step == 0, 0, change) / size
    pulled = short_sum(inverse * change[:, None])
    found, assumed = jnp.sum(step * change, axis=1), jnp.sum(pulled * change, axis=1)
    is_sound = ~is_new & (found > 0) & (assumed > 0) & jnp.isfinite(found / assumed)
    # BFGS mends too long a step quickly and too short a one slowly, so the estimate is only ever scaled up.
    scale = jnp.where(is_blank, found / assumed, jnp.maximum(found / assumed, 1))
    shift = ((1 + scale * assumed / found)[:, None] * step / 2 - scale[:, None] * pulled) / found[:, None]
    learnt = (
        scale[:, None, None] * inverse + step[:, :, None] * shift[:, None] + shift[:, :, None] * step[:, None]
    )
    first = (FIRST_STEP * np.eye(step.shape[1])).astype(step.dtype)[None]
    return choose(is_sound, learnt, choose(is_blank, first, inverse)), is_sound


def damped(
    columns: jax.Array, span: jax.Array, room: jax.Array, gradient: jax.Array, damping: jax.Array
) -> jax.Array:
    """The step that minimises the linearised residuals, if crossing the box costs `damping` times their size.

    A variable that is against a bound, with less `room` than a tiny share of its own step, only goes to it.
    """
    slopes, residuals = (
        columns[:, :-1].astype(span.dtype) * span[..., None],
        columns[:, -1:].astype(span.dtype),
    )
    size, sizes = jnp.max(jnp.abs(residuals), axis=2), jnp.max(jnp.abs(slopes), axis=2)
    is_free = room * sizes > 1e-6 * size * span
    is_free |= room > 1e-3 * span
    # Rounding in a column must not steer the step.
    weights = jnp.maximum(damping[:, None] * size, 4 * np.finfo(span.dtype).eps * sizes)
    step = damped_step(jnp.concatenate([is_free[..., None] * slopes, residuals], axis=1), weights)
    return jnp.where(is_free, step, -4 * jnp.sign(gradient) * room / span)
