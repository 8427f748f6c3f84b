"""Tracing a problem's functions into a `Model`.

Tracing on every call sees a global that has changed. Comparing traces, rather than Python functions,
still finds the compiled program when only data or the function object are new.
"""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import PyTreeDef

from jaxde._core.checks import snapshot
from jaxde._core.dict_order import DictOrder, in_order, order_of
from jaxde._core.modes import lenient
from jaxde._core.precision import in_precision
from jaxde._core.problem import Problem, as_rows, exact_space, is_data, with_functions
from jaxde._core.space import Layout
from jaxde._core.squares import SumOfSquares
from jaxde._engine.model import Constants, Model, Outputs, Trace

_UNTRACEABLE = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
    jax.errors.NonConcreteBooleanIndexError,
)


def outline(problem: Problem) -> Model:
    """The model of a problem whose functions someone else calls."""
    return Model(
        in_precision(exact_space(problem)),
        problem.eq_tol,
        noisy=problem.noisy,
        is_fit=isinstance(problem.fun, SumOfSquares),
    )


def trace(problem: Problem, batch_rows: Iterable[int] = ()) -> Model:
    """Trace the problem's functions; if they are batched, also for batches of the given sizes."""
    model = outline(problem)
    model.space.layout.check_traceable()
    sizes = tuple(sorted(set(batch_rows))) if problem.batched else ()
    traces, constants = zip(
        *(_trace(problem, model.space.layout, rows) for rows in (None, *sizes)), strict=True
    )
    residuals = (
        _as_inequalities(problem, problem.fun.rescaled) if isinstance(problem.fun, SumOfSquares) else None
    )
    return model.replace(constants=constants, traces=traces, batch_rows=sizes, residuals=residuals)


def trace_residuals(problem: Problem) -> tuple[Model, PyTreeDef, DictOrder, list[jax.ShapeDtypeStruct]]:
    """A fit's flat residuals before any loss, and the structure, order and shapes that they come in."""
    squares, seen = problem.fun, []
    assert isinstance(squares, SumOfSquares)

    def flat(x: Any, scale: Any, *args: Any) -> Any:
        output = squares.residuals(x, *args)
        leaves, treedef = jax.tree.flatten(output)
        shapes = [
            jax.ShapeDtypeStruct(jnp.shape(leaf)[problem.batched :], jnp.result_type(leaf)) for leaf in leaves
        ]
        seen.append((treedef, order_of(output), shapes))
        return squares.flattened(jnp, output)

    return _as_inequalities(problem, flat), *seen[-1]


def _as_inequalities(problem: Problem, function: Callable[..., Any]) -> Model:
    def nothing(*inputs: object) -> np.ndarray:
        return np.zeros((1,) * problem.batched, np.float32)

    return trace(with_functions(problem, nothing, function))


def _trace(problem: Problem, layout: Layout, rows: int | None) -> tuple[Trace, Constants]:
    leading = () if rows is None else (rows,)
    x = jax.ShapeDtypeStruct((*leading, layout.size), layout.dtype)
    key = jax.ShapeDtypeStruct(leading, _key_dtype()) if problem.noisy else None
    (leaves, treedef), order = jax.tree.flatten(snapshot(problem.args)), order_of(problem.args)

    def attempt(is_input: Callable[[object], bool]) -> tuple[Trace, Constants]:
        def outputs(data: list[jax.Array], x: jax.Array, key: jax.Array | None) -> Outputs:
            inputs = iter(data)
            args = jax.tree.unflatten(treedef, [next(inputs) if is_input(leaf) else leaf for leaf in leaves])
            return _outputs(problem, layout, x, key, in_order(args, order))

        data = list(filter(is_input, leaves))
        closed = jax.make_jaxpr(outputs)(data, x, key)
        return Trace(closed.jaxpr), ([_as_plain(constant) for constant in closed.consts], data)

    # Traced arguments never compile again, but the functions may need some as Python or NumPy values.
    for is_input in (lambda leaf: is_data(leaf) or type(leaf) is int, is_data):
        if any(map(is_input, leaves)):
            try:
                return attempt(is_input)
            except Exception:  # A real fault is raised again by the last attempt.
                continue
    return attempt(lambda leaf: False)


def _as_plain(constant: object) -> jax.Array | np.ndarray:
    return constant if isinstance(constant, jax.Array) else np.array(constant)


@functools.cache
def _key_dtype() -> Any:
    return jax.eval_shape(lambda: jax.random.key(0, impl="threefry2x32")).dtype


def _outputs(
    problem: Problem, layout: Layout, flat: jax.Array, key: jax.Array | None, args: tuple[object, ...]
) -> Outputs:
    single = flat.ndim == 1
    if single and problem.batched:
        flat, key = flat[None], None if key is None else key[None]
    leading = flat.shape[:-1]
    rows = leading[0] if leading else 1
    x = layout.unflatten(flat)
    value = _call("fun", problem.fun, x, *([] if key is None else [key]), *args)
    _check_value(value, leading)
    value = _real("fun", as_rows(value, rows))[:, 0]
    value = value.astype(jnp.promote_types(value.dtype, layout.dtype))
    constraints = []
    for name, function in (("ineq", problem.ineq), ("eq", problem.eq)):
        output = [] if function is None else _call(name, function, x, *args)
        _check_constraints(name, output, leading)
        constraints.append(_real(name, as_rows(output, rows)).astype(value.dtype))
    ineq, eq = constraints
    return (value[0], ineq[0], eq[0]) if single else (value, ineq, eq)


def _call(name: str, function: Callable[..., Any], *inputs: object) -> Any:
    try:
        # The library's own problems broadcast freely.
        is_ours = str(getattr(function, "__module__", "")).startswith("jaxde.problems")
        return (lenient(function) if is_ours else function)(*inputs)
    except (TypeError, ValueError, IndexError) as error:
        # NumPy reports a traced value inside a list as its own ValueError.
        if not isinstance(error, _UNTRACEABLE) and not isinstance(error.__cause__, _UNTRACEABLE):
            raise
        raise TypeError(
            f"{name} cannot be traced by JAX: it treats x as a NumPy array or a Python number. Write it with "
            "jax.numpy (and jnp.where in place of `if`), or pass host=True to call it as it is."
        ) from error


def _check_value(value: object, leading: tuple[int, ...]) -> None:
    if not isinstance(value, jax.Array | np.ndarray | np.generic | int | float):
        raise TypeError(
            f"fun must return a scalar, got {type(value).__name__}. Return only the value to minimise."
        )
    shape = np.shape(value)
    if shape[: len(leading)] != leading or any(length != 1 for length in shape[len(leading) :]):
        if leading:
            raise ValueError(
                f"With batched=True, fun must return one value per row, shape {leading}, got shape {shape}. "
                "Reduce over the other axes only."
            )
        raise ValueError(f"fun must return a scalar, got shape {shape}. Reduce it, for example with jnp.sum.")


def _check_constraints(name: str, output: object, leading: tuple[int, ...]) -> None:
    if output is None:
        raise TypeError(f"{name} returned None. Return a number or an array of them.")
    for leaf in jax.tree.leaves(output):
        if jnp.result_type(leaf) == np.bool_:
            raise TypeError(f"{name} returned a truth value. For a <= b or a == b, return a - b.")
        if np.shape(leaf)[: len(leading)] != leading:
            raise ValueError(
                f"With batched=True, {name} must return {leading[0]} rows, got {np.shape(leaf)}."
            )


def _real(name: str, output: jax.Array) -> jax.Array:
    if jnp.iscomplexobj(output):
        raise TypeError(f"{name} must return real numbers, got {output.dtype}. Take jnp.abs or jnp.real.")
    return output
