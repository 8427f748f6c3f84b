"""Standard errors from a Jacobian, by the conventions of SciPy's `curve_fit`."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from jaxde._core.modes import lenient
from jaxde._core.module import Module
from jaxde._core.space import Space
from jaxde._fitting.jacobians import is_estimated


class Errors(Module):
    """For the flat variables of one fit.

    Attributes:
        covariance: It is 0 for a fixed variable, and inf in the row and column of one that has no error bar.
        at_bound: Whether a bound holds the variable.
        rounding: 0 if the fit is well within the dtype, 1 if its residuals are mostly rounding, and 2 if
            rounding also moves the parameters noticeably.
    """

    covariance: jax.Array
    stderr: jax.Array
    at_bound: jax.Array
    rounding: jax.Array


@lenient
@functools.partial(jax.jit, static_argnames=("accuracy", "is_absolute"))
def errors_of(
    space: Space, x: jax.Array, fun: jax.Array, columns: jax.Array, *, accuracy: float, is_absolute: bool
) -> Errors:
    """The errors of one fit or several. `columns` are the Jacobian's, and `accuracy` their error."""
    if x.ndim > 1:
        each = functools.partial(errors_of, space, accuracy=accuracy, is_absolute=is_absolute)
        return jax.vmap(each)(x, fun, columns)  # type: ignore[no-any-return]
    is_fitted, (count, rows), eps = is_estimated(space), columns.shape, float(np.finfo(x.dtype).eps)
    is_sound = jnp.all(jnp.isfinite(columns), axis=1)
    columns = jnp.where((is_fitted & is_sound)[:, None], columns, 0)
    # With columns of one length, the singular values do not depend on the variables' units.
    largest = jnp.max(jnp.abs(columns), axis=1)
    unit = jnp.where(largest > 0, largest, 1)
    lengths = unit * jnp.sqrt(jnp.where(largest > 0, jnp.sum((columns / unit[:, None]) ** 2, axis=1), 1))
    scaled = jnp.hstack([columns / lengths[:, None], jnp.diag(~is_fitted).astype(columns.dtype)])
    axes, values, _ = jnp.linalg.svd(scaled, full_matrices=False)
    is_flat = values <= 16 * accuracy * np.sqrt(count)
    spread = axes * jnp.where(is_flat, 0, 1 / jnp.where(is_flat, 1, values))
    is_loose = jnp.sum(axes**2 * is_flat, axis=1) > np.sqrt(accuracy) / 100

    spare = rows - jnp.sum(space.lower < space.upper)
    sigma = 1.0 if is_absolute else jnp.sqrt(fun / jnp.maximum(spare, 1))
    unscaled = jnp.sqrt(jnp.sum(spread**2, axis=1)) / lengths
    # A search may stop a hair short of a bound, which is then well inside the error bar.
    gap = jnp.minimum(x - space.lower, space.upper - x)
    hair = jnp.maximum(4 * eps * jnp.abs(x), jnp.minimum(1e-3 * sigma * unscaled, np.sqrt(eps) * jnp.abs(x)))
    hair = jnp.maximum(
        hair, np.sqrt(eps) * jnp.minimum(jnp.sqrt(fun) / lengths, 1e-3 * (space.upper - space.lower))
    )
    at_bound = (space.lower < space.upper) & (gap <= jnp.where(is_fitted, hair, 0))
    at_bound &= space.layout.per_entry(variable.choices is None for variable in space.layout.variables)
    is_unknown = (
        is_loose | at_bound | ~is_fitted | ~jnp.isfinite(fun) | ((spare < 1) & (not is_absolute))
    ) & (space.lower < space.upper)
    factor = jnp.where(is_fitted[:, None], spread * (sigma / lengths)[:, None], 0)
    covariance = jnp.matmul(factor, factor.T, precision="highest")
    is_void = (
        (is_unknown[:, None] | is_unknown)
        & (space.lower < space.upper)
        & (space.lower < space.upper)[:, None]
    )

    # Rounding each variable moves the residuals by about this much, which acts like noise in the data.
    blur = eps * jnp.sqrt(jnp.sum((lengths * jnp.where(largest > 0, x, 0)) ** 2) / rows)
    is_blurred = (blur * np.sqrt(rows) > 0.02 * jnp.sqrt(fun)) & (eps > 1e-10)
    is_moved = jnp.any(
        is_fitted & ~is_unknown & (blur * unscaled > 1e-3 * jnp.maximum(jnp.abs(x), 1e-3 * gap))
    )
    is_ill = (jnp.min(jnp.where(is_flat, 1, values)) ** 2 < 4 * eps) & (eps > 1e-10)
    return Errors(
        covariance=jnp.where(is_void, np.inf, covariance),
        stderr=jnp.where(is_unknown, np.inf, jnp.where(is_fitted, sigma * unscaled, 0)),
        at_bound=at_bound,
        rounding=jnp.where(is_ill | (is_blurred & is_moved), 2, is_blurred),
    )
