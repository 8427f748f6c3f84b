"""The rows that probes add to a round, and derivatives by one-sided differences where JAX has none."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxde._core.population import Probe, into_box
from jaxde._core.space import Space
from jaxde._core.triangular import orthogonalised
from jaxde._engine.model import Outputs


class Derivatives(NamedTuple):
    """At each probe: those of the outputs, and for a fit the `Slope.columns`."""

    of_outputs: Outputs
    columns: jax.Array | None = None


def grant(
    asked: list[Probe], space: Space, left: jax.Array, needs_centres: bool, has_neighbours: bool
) -> tuple[Probe, list[tuple[jax.Array, jax.Array]], jax.Array]:
    """The probes as the budget pays for them, their rows with masks, and their cost."""
    rows, (lower, upper) = [probe.in_rows() for probe in asked], space.box()
    is_frugal = rows[0].known is not None
    probes = jax.tree.map(lambda *parts: jnp.concatenate(parts), *(row.replace(known=None) for row in rows))
    probes = probes.replace(point=into_box(probes.point.astype(lower.dtype), lower, upper))
    is_new: jax.Array | np.bool_ = np.True_
    if is_frugal and not needs_centres:
        probes = probes.replace(known=rows[0].known)
        is_new = jnp.isnan(probes.known)
    moves = jnp.ones(space.dim, bool)
    if is_frugal and space.spacing is not None:
        moves = space.restrict(space.spacing) == 0
    costs = probes.wanted * (jnp.sum(moves, dtype=left.dtype) + is_new)
    probes = probes.replace(wanted=probes.wanted & (jnp.cumsum(costs) <= left))
    parts = [(probes.point, probes.wanted & is_new)]
    if has_neighbours:
        parts.append((with_neighbours(probes, space)[len(costs) :], (probes.wanted[:, None] & moves).ravel()))
    return probes, parts, jnp.sum(probes.wanted * costs, dtype=left.dtype)


def with_neighbours(probes: Probe, space: Space) -> jax.Array:
    """The probed points, and then for each the D points that move one coordinate a little, within the box."""
    around = jnp.where(jnp.eye(space.dim, dtype=bool), _moved(probes, space)[:, None], probes.point[:, None])
    return jnp.concatenate([probes.point, around.reshape(-1, space.dim)])


def of_residuals(columns: jax.Array, residuals: jax.Array) -> Derivatives:
    """The derivatives of a sum of squares, from the columns of its Jacobian at each probe."""
    columns = jnp.concatenate([columns, residuals[:, None]], axis=1)
    short = orthogonalised(jnp.where(jnp.isfinite(columns), columns, 0))[0]
    gradient = 2 * jnp.sum(short[:, :-1] * short[:, -1:], axis=2)
    nothing = jnp.zeros((len(gradient), 0, gradient.shape[1]), gradient.dtype)
    return Derivatives((gradient, nothing, nothing), short)


def of_residual_rows(probes: Probe, residuals: jax.Array, space: Space) -> Derivatives:
    """The same by differences, from the residuals at the rows of `with_neighbours`."""
    slopes = by_differences(probes, (residuals[:, 0], residuals, residuals[:, :0]), space)[1]
    return of_residuals(jnp.swapaxes(slopes, 1, 2), residuals[: len(probes.point)])


def at_centres(probes: Probe, outputs: Outputs) -> Outputs:
    """The outputs at the probed points, which lead the round."""
    value, ineq, eq = (output[: len(probes.point)] for output in outputs)
    return (
        value if probes.known is None else jnp.where(jnp.isnan(probes.known), value, probes.known),
        ineq,
        eq,
    )


def by_differences(probes: Probe, outputs: Outputs, space: Space) -> Outputs:
    """The derivatives of each output at each probe, with the coordinate as the last axis."""
    steps, count = _moved(probes, space) - probes.point, len(probes.point)
    at_neighbours = (output[count : count + steps.size] for output in outputs)

    def slope(centre: jax.Array, around: jax.Array) -> jax.Array:
        change = jnp.moveaxis(around.reshape(*steps.shape, *centre.shape[1:]), 1, -1) - centre[..., None]
        step = steps if centre.ndim == 1 else steps[:, None]
        return jnp.where(step == 0, 0, change / step)

    value, ineq, eq = map(slope, at_centres(probes, outputs), at_neighbours)
    return value, ineq, eq


def _moved(probes: Probe, space: Space) -> jax.Array:
    centres, (lower, upper) = probes.point, space.box()
    width = upper - lower
    # Near 0 a coordinate's own size is no guide to its scale.
    step = np.sqrt(np.finfo(centres.dtype).eps) * jnp.maximum(jnp.abs(centres), 1e-3 * width)
    step = jnp.minimum(step, width / 2)
    if space.spacing is not None:
        step = jnp.where(space.restrict(space.spacing) > 0, 0, step)
    goes_up = jnp.where(probes.backward[:, None], centres - step < lower, centres + step <= upper)
    return into_box(jnp.where(goes_up, centres + step, centres - step), lower, upper)
