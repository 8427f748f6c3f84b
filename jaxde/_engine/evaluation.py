"""Calling a traced problem on a batch."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde._core.batching import borrowed, in_any_run
from jaxde._core.casting import typed_like
from jaxde._core.fitness import choose
from jaxde._core.hardware import on_cpu
from jaxde._core.population import Probe
from jaxde._engine.model import Model, Outputs, Trace
from jaxde._engine.probing import Derivatives, at_centres, of_residual_rows, of_residuals, with_neighbours

TILE_ROWS = 32
_FEW_CONSTRAINTS = 8


def evaluate(
    model: Model, x: jax.Array, stream: jax.Array, used_rows: jax.Array | None = None, first_row: Any = None
) -> Outputs:
    """The outputs at the rows of `x`. Those before `first_row` or from `used_rows` on may hold zeros."""
    rows = len(x)

    def at_rows(points: jax.Array, start: Any) -> Outputs:
        if not model.noisy:
            return model.at_rows(points)
        return model.at_rows(points, row_keys(stream, start + lax.iota(np.int32, len(points)), model.noisy))

    if used_rows is None or rows <= TILE_ROWS or not on_cpu():
        return at_rows(x, 0)

    # Each tile has a fixed cost, so large populations take larger ones. A batched `fun` has only one size.
    size = 2 * TILE_ROWS if rows > 6 * TILE_ROWS and not model.batch_rows else TILE_ROWS

    # Under vmap the runs share their tiles, or each would be gathered and each output selected.
    skipped = np.int32(0) if first_row is None else -in_any_run(-first_row.astype(np.int32))

    def evaluate_tile(tile: jax.Array, outputs: Outputs) -> Outputs:
        start = jnp.minimum(skipped + tile * size, rows - size)
        part = at_rows(lax.dynamic_slice_in_dim(x, start, size, allow_negative_indices=False), start)
        value, ineq, eq = (
            lax.dynamic_update_slice_in_dim(whole, new, start, 0, allow_negative_indices=False)
            if new.size
            else whole
            for whole, new in zip(outputs, part, strict=True)
        )
        return value, ineq, eq

    blank = tuple(jnp.zeros((rows, *shape.shape), shape.dtype) for shape in model.traces[0].output_shapes)
    tiles = (in_any_run(used_rows.astype(np.int32)) - skipped + (size - 1)) // size
    return lax.fori_loop(np.int32(0), tiles, evaluate_tile, blank)  # type: ignore[no-any-return]


def row_keys(stream: jax.Array, rows: jax.Array, noisy: bool | str) -> jax.Array:
    """The key of each row's noise."""
    key = jax.random.wrap_key_data(stream, impl="threefry2x32")
    return jax.vmap(jax.random.fold_in, (None, 0))(key, 0 * rows if noisy == "common" else rows)


def is_differentiable(model: Model) -> bool:
    """Whether JAX can give the derivatives of the outputs."""
    return _mode(model) is not None


def is_forward_differentiable(model: Model) -> bool:
    """Whether forward mode works, which is the cheap way to many outputs of a few variables."""
    return _mode_of(model.traces[0], jax.tree.structure(model.constants[0]), (jax.jacfwd,)) is not None


def autodiff(model: Model) -> Callable[[jax.Array], Outputs] | None:
    """The derivatives of the outputs at one searched point, or None if JAX cannot give them."""
    mode = _mode(model)
    if mode is None:
        return None

    def outputs(point: jax.Array) -> Outputs:
        return model.at_point(model.space.decode(point))

    constraints = sum(output.size for output in model.traces[0].output_shapes[1:])
    if mode is jax.jacfwd or constraints <= _FEW_CONSTRAINTS:
        return mode(outputs)  # type: ignore[no-any-return]
    # Together, each constraint's pass would go through the objective too.
    has_more_rows = constraints > model.space.dim and is_forward_differentiable(model)
    jacobians = (jax.jacfwd if has_more_rows else jax.jacrev)(lambda point: outputs(point)[1:])
    return lambda point: (jax.jacrev(lambda point: outputs(point)[0])(point), *jacobians(point))


def _mode(model: Model) -> Callable[..., Any] | None:
    if model.noisy or not model.traces:
        return None
    return _mode_of(model.traces[0], jax.tree.structure(model.constants[0]), (jax.jacrev, jax.jacfwd))


@functools.lru_cache(maxsize=64)
def _mode_of(trace: Trace, constants: Any, modes: tuple[Any, ...]) -> Callable[..., Any] | None:
    *data, point = trace.input_shapes
    # Reverse mode fails on while loops, forward mode on custom VJPs, and both on callbacks.
    for mode in modes:
        try:
            jax.eval_shape(mode(trace, argnums=1), constants.unflatten(data), point)
        except (TypeError, ValueError, NotImplementedError):
            continue
        return mode  # type: ignore[no-any-return]
    return None


def slopes_at(model: Model, probes: Probe, outputs: Outputs, exactly: bool = True) -> Derivatives:
    """The derivatives at the wanted probes, and zeros at the rest, where nothing is ever differentiated.

    A fit in a box gets them from its residuals: by forward mode if `exactly`, and else by differences.
    """
    # A solver inside the objective may raise if it is differentiated where it has failed.
    points, wanted = probes.point, probes.wanted & jnp.isfinite(at_centres(probes, outputs)[0])
    points, (count, dim) = choose(wanted, points, points[jnp.argmax(wanted)][None]), points.shape

    def at_points(model: Model, points: jax.Array) -> Derivatives:
        if not has_residual_slopes(model):
            at_point = autodiff(model)
            assert at_point is not None
            return Derivatives(jax.vmap(at_point)(points))
        fit = model.residuals
        assert fit is not None

        def residuals(point: jax.Array) -> jax.Array:
            return fit.at_point(model.space.decode(point))[1]

        def along(point: jax.Array, way: jax.Array) -> Any:
            return jax.jvp(residuals, (point,), (way,))

        if exactly and is_forward_differentiable(fit):
            ways = jnp.eye(dim, dtype=points.dtype)
            values, columns = jax.vmap(jax.vmap(along, (None, 0), (None, 0)), (0, None))(points, ways)
            return of_residuals(columns, values)
        moved = Probe(points, wanted, probes.backward)
        return of_residual_rows(moved, jax.vmap(residuals)(with_neighbours(moved, model.space)), model.space)

    zeros = Derivatives(
        tuple(
            jnp.zeros((count, *output.shape, dim), points.dtype) for output in model.traces[0].output_shapes
        ),  # type: ignore[arg-type]
        jnp.zeros((count, dim + 1, dim + 1), points.dtype) if has_residual_slopes(model) else None,
    )

    def computed() -> Derivatives:
        slopes = at_points(*borrowed(jnp.any(wanted), (model, points)))
        return choose(wanted, typed_like(zeros, slopes), zeros)  # type: ignore[no-any-return]

    return lax.cond(in_any_run(jnp.any(wanted)), computed, lambda: zeros)  # type: ignore[no-any-return]


def has_residual_slopes(model: Model) -> bool:
    """Whether the problem is a traced fit without constraints."""
    return model.residuals is not None and not any(
        output.size for output in model.traces[0].output_shapes[1:]
    )
