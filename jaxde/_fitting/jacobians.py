"""The residuals at a fit's solution, and their Jacobian in the user's own units."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxde._core.dict_order import in_order, order_of
from jaxde._core.modes import lenient
from jaxde._core.module import Module, static
from jaxde._core.problem import Problem, exact_space
from jaxde._core.space import Space
from jaxde._core.squares import SumOfSquares
from jaxde._driver.result import Result
from jaxde._engine.algorithm import Algorithm
from jaxde._engine.evaluation import is_forward_differentiable
from jaxde._engine.model import Model
from jaxde._engine.phases import uses_autodiff
from jaxde._engine.tracing import trace_residuals
from jaxde._host.outputs import as_points
from jaxde._host.search import host_args


class Linearised(Module):
    """A fit at its solution. With `runs`, all but the last three fields have a leading axis.

    Attributes:
        residuals: As the user's function returned them.
        columns: For each flat variable, the derivative of the flat residuals, weighted for a robust loss.
        space: The problem's space.
        accuracy: The relative error of the columns.
        calls: The evaluations that this took from the budget.
    """

    residuals: Any
    columns: jax.Array
    space: Space
    accuracy: float = static()
    calls: int = static()


def is_estimated(space: Space) -> Any:
    """The flat variables that have a standard error: those that are neither fixed nor on a grid."""
    is_free = space.lower < space.upper
    return is_free if space.spacing is None else is_free & (space.spacing == 0)


def host_calls(space: Space) -> int:
    """The calls that `on_host` makes."""
    return 1 + 2 * int(np.sum(is_estimated(space)))


@lenient
def compiled(problem: Problem, algorithm: Algorithm, result: Result) -> Linearised:
    """By forward derivatives, or where JAX has none by central differences."""
    model, treedef, order, shapes = trace_residuals(problem)
    is_exact = uses_autodiff(algorithm) and is_forward_differentiable(model)
    assert isinstance(problem.fun, SumOfSquares)
    flat, columns = _linearised(model, result.state.best.x, problem.args[0], problem.fun.loss, is_exact)
    eps = float(np.finfo(columns.dtype).eps)
    residuals = in_order(treedef.unflatten(_folded(flat, shapes)), order)
    return Linearised(residuals, columns, model.space, eps if is_exact else eps ** (2 / 3), 0)


def on_host(problem: Problem, algorithm: Algorithm, result: Result) -> Linearised:
    """By central differences, in this process."""
    space, squares, (scale, *args) = exact_space(problem).in_float64(), problem.fun, host_args(problem)
    assert isinstance(squares, SumOfSquares)
    moved = np.flatnonzero(is_estimated(space))

    def at_run(x: Any) -> tuple[Any, Any]:
        below, above = (np.asarray(side)[moved] for side in _sides(space, x))
        points = np.vstack([x, below, above])
        if problem.batched:
            output = squares.residuals(space.layout.unflatten(points.copy()), *args)
            first, flat = jax.tree.map(lambda leaf: np.array(leaf)[0], output), squares.flattened(np, output)
        else:
            first, flat = None, []
            for point in as_points(space.layout, points.copy()):
                output = squares.residuals(point, *args)
                first = jax.tree.map(np.array, output) if first is None else first
                flat.append(squares.flattened(np, output))
        flat, columns = np.array(flat), np.zeros((len(x), len(flat[0])))
        lows, highs = flat[1:].reshape(2, len(moved), flat.shape[1])
        columns[moved] = (highs - lows) / (above - below).sum(axis=1, keepdims=True)
        return in_order(first, order_of(output)), columns * np.asarray(squares.weights(flat[0], scale))

    x = np.asarray(result.state.best.x)
    residuals, columns = (
        at_run(x) if x.ndim == 1 else jax.tree.map(lambda *runs: np.stack(runs), *map(at_run, x))
    )
    return Linearised(residuals, columns, space, float(np.finfo(float).eps) ** (2 / 3), host_calls(space))


def _sides(space: Space, x: jax.Array) -> tuple[jax.Array, jax.Array]:
    """For each variable, the points a step below and above x, as far as the box allows."""
    size = jnp.where(x == 0, 1e-3 * jnp.minimum(space.upper - space.lower, 1), jnp.abs(x))
    size = jnp.minimum(size, 100 * (space.upper - space.lower))
    steps = jnp.diag(jnp.where(is_estimated(space), np.finfo(x.dtype).eps ** (1 / 3) * size, 0))
    return jnp.maximum(x - steps, space.lower), jnp.minimum(x + steps, space.upper)


def _linearise(
    model: Model, x: jax.Array, scale: Any, loss: str, is_exact: bool
) -> tuple[jax.Array, jax.Array]:
    if x.ndim > 1:
        return jax.vmap(lambda x: _linearise(model, x, scale, loss, is_exact))(x)

    def residuals(x: jax.Array) -> jax.Array:
        return model.at_point(x)[1]

    if is_exact:
        columns = jax.jacfwd(residuals)(x).T
    else:
        below, above = _sides(model.space, jax.lax.stop_gradient(x))
        steps = jnp.sum(above - below, axis=1, keepdims=True)
        columns = (jax.vmap(residuals)(above) - jax.vmap(residuals)(below)) / jnp.where(steps > 0, steps, 1)
    flat = residuals(x)
    return flat, columns * SumOfSquares(residuals, loss, False).weights(flat, scale)


_linearised = lenient(jax.jit(_linearise, static_argnums=(3, 4)))


def _folded(flat: jax.Array, shapes: list[jax.ShapeDtypeStruct]) -> list[jax.Array]:
    """The reverse of `SumOfSquares.flattened`, leaf by leaf."""
    leaves, start = [], 0
    for shape in shapes:
        parts = []
        for _ in range(1 + (shape.dtype.kind == "c")):
            whole = flat if shape.size == flat.shape[-1] else flat[..., start : start + shape.size]
            parts.append(whole.reshape(*flat.shape[:-1], *shape.shape))
            start += shape.size
        leaves.append(parts[0] if len(parts) == 1 else jax.lax.complex(*parts))
    return leaves
