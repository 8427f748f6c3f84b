"""Derivatives of a result with respect to its problem: those of the minimum, not of the search for it."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero

from jaxde._core.checks import is_traced
from jaxde._core.modes import lenient, lenient_jit
from jaxde._driver.result import Result
from jaxde._engine.model import Model
from jaxde._engine.suite import Suite, stacked, unstacked
from jaxde._implicit.calculus import Calculus
from jaxde._implicit.stationary import Stationary, locate
from jaxde.parts.quadratic import dot, finite_or_zero

# The flat best point, its value, its violation, and the histories of those two.
_Found = tuple[jax.Array, jax.Array, jax.Array, tuple[jax.Array | None, jax.Array | None]]

_ADVICE = 'Pass derivative="none", and for a smoothed derivative wrap the search with optax.perturbations.'


@lenient
def with_derivatives(model: Model | Suite, result: Result) -> Result:
    """The same result, differentiable with respect to the model. It costs nothing until it is differentiated.

    Args:
        model: The traced problem, whose gradients have not been stopped.
        result: The result of one run or many, whose gradients have.
    """
    if not is_traced(model):
        return result
    if isinstance(model, Suite):
        return stacked([with_derivatives(own, unstacked(result, i)) for i, own in enumerate(model.models)])  # type: ignore[no-any-return]
    state, best = result.state, result.state.best
    records = (result.history, result.history_violation)
    flat, fun, violation, records = _attach_to_runs(
        model.with_rules(of_data=True), best.x, result.fun, result.violation, records
    )
    fitness = best.fitness.replace(value=fun, violation=None if best.fitness.violation is None else violation)
    state = state.replace(best=best.replace(x=flat, fitness=fitness))
    return result.replace(
        x=state.best_x,
        fun=fun,
        violation=violation,
        history=records[0],
        history_violation=records[1],
        state=state,
    )


@lenient_jit
def _attach_to_runs(model: Model, *found: Any) -> _Found:
    attach = functools.partial(_attach, model)
    return (jax.vmap(attach) if found[1].ndim else attach)(found)


@jax.custom_jvp
def _attach(model: Model, found: _Found) -> _Found:
    return found


@functools.partial(_attach.defjvp, symbolic_zeros=True)
@lenient
def _attach_jvp(primals: tuple[Model, _Found], tangents: tuple[Model, _Found]) -> tuple[_Found, _Found]:
    model, found = primals
    x, fun, violation, records = found
    inputs, changes, with_inputs = _perturbed(model, tangents[0])
    if not inputs:
        return _attach(model, found), jax.tree.map(jnp.zeros_like, found)
    calculus, constant = _calculus(x, inputs, with_inputs), lax.stop_gradient
    is_sound = jnp.isfinite(fun) & (violation == 0) & model.space.valid
    minimum = locate(calculus, constant(model), constant(x), is_sound)
    undefined = _undefined(changes)

    # The envelope theorem: at a minimum, the movement of the unknowns changes nothing at first order.
    inverse, is_loose = _invert(calculus, constant(model), minimum)
    unknowns = _unknowns(calculus, model, minimum, inverse)
    slopes = calculus.first(lambda inputs: minimum.lagrangian(unknowns, with_inputs(inputs)))(inputs)
    fun_change = jnp.zeros_like(fun)
    for slope, change in zip(slopes, changes, strict=True):
        known = minimum.found & jnp.isfinite(slope)
        term = jnp.sum(jnp.where(known, slope, 0) * change).real + _undefined([jnp.where(known, 0, change)])
        fun_change += term.astype(fun.dtype)

    def point(inputs: list[jax.Array]) -> jax.Array:
        changed = with_inputs(inputs)
        return minimum.point(_unknowns(calculus, changed, minimum, inverse), changed)

    # Stopping NaN at both ends keeps it from inputs that other runs share, in either mode.
    trial = jax.grad(lambda inputs: jnp.sum(point(inputs)))(inputs)
    known = minimum.found & jnp.all(jnp.stack([jnp.all(jnp.isfinite(leaf)) for leaf in trial]))
    x_change = jax.jvp(point, (inputs,), ([jnp.where(known, change, 0) for change in changes],))[1]

    def unless_undefined(known: jax.Array | bool, change: jax.Array) -> jax.Array:
        return jnp.where(
            known, change, _nan_unless_zero(jnp.broadcast_to(undefined.astype(change.dtype), change.shape))
        )

    return _attach(model, found), (
        unless_undefined(known & ~is_loose, x_change),
        fun_change,
        unless_undefined(violation == 0, jnp.zeros_like(violation)),
        jax.tree.map(lambda record: unless_undefined(False, jnp.zeros_like(record)), records),
    )


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _unknowns(calculus: Calculus, model: Model, minimum: Stationary, inverse: jax.Array) -> jax.Array:
    """The point and the multipliers, as functions of the model."""
    return minimum.unknowns


@functools.partial(_unknowns.defjvp, symbolic_zeros=True)
@lenient
def _unknowns_jvp(
    calculus: Calculus,
    primals: tuple[Model, Stationary, jax.Array],
    tangents: tuple[Model, Stationary, jax.Array],
) -> tuple[jax.Array, jax.Array]:
    """The implicit function theorem, applied to the gradient of the Lagrangian."""
    model, minimum, inverse = primals
    inputs, changes, with_inputs = _perturbed(model, tangents[0])
    unknowns, gradient = _unknowns(calculus, *primals), calculus.first(minimum.lagrangian)
    if not inputs:
        return unknowns, jnp.zeros_like(unknowns)
    if not calculus.twice:
        slopes = calculus.first(lambda inputs, unknowns: minimum.lagrangian(unknowns, with_inputs(inputs)))
        mixed = calculus.second(functools.partial(slopes, inputs), unknowns, *_ranges(model, minimum))
        pairs = zip(mixed, changes, strict=True)
        push = sum(dot(matrix.reshape(len(unknowns), -1), change.ravel()).real for matrix, change in pairs)
        # The stored inverse is a constant, so a further derivative of it would be a wrong zero.
        inverse += _nan_when_differentiated(inputs).astype(inverse.dtype)
        return unknowns, -dot(inverse, jnp.where(minimum.free, push, 0).astype(inverse.dtype))
    push = jax.jvp(lambda inputs: gradient(unknowns, with_inputs(inputs)), (inputs,), (changes,))[1]
    change = lax.custom_linear_solve(
        lambda way: jax.jvp(lambda unknowns: gradient(unknowns, model), (unknowns,), (way,))[1],
        -push,
        lambda _, push: dot(inverse, push),
        symmetric=True,
    )
    return unknowns, change


def _invert(calculus: Calculus, model: Model, minimum: Stationary) -> tuple[jax.Array, jax.Array]:
    """The pseudo-inverse of the Lagrangian's Hessian, and the variables that the minimum leaves loose."""
    dim, free = len(minimum.scale), minimum.free
    gradient = functools.partial(calculus.first(minimum.lagrangian), model=model)
    matrix = calculus.second(gradient, minimum.unknowns, *_ranges(model, minimum))
    matrix = jnp.where(free & free[:, None], matrix, 0)
    row_scale = finite_or_zero(1 / jnp.linalg.norm(matrix[dim:, :dim] * minimum.scale, axis=1))
    scale = finite_or_zero(jnp.where(free, jnp.concatenate([minimum.scale, row_scale]), 0))
    scaled = finite_or_zero(matrix * scale * scale[:, None]) + jnp.diag(scale == 0)
    values, axes = jnp.linalg.eigh(scaled)
    eps = float(np.finfo(matrix.dtype).eps)
    is_flat = jnp.abs(values) <= eps ** (0.75 if calculus.twice else 0.5) * jnp.maximum(
        jnp.max(jnp.abs(values)), 1
    )
    inverse = dot(axes * jnp.where(is_flat, 0, 1 / values), axes.T) * scale * scale[:, None]
    # Constraints that repeat each other leave only multipliers loose, which does no harm.
    is_loose = (jnp.sum(axes**2 * is_flat, axis=1) > eps**0.5) | (free & ~jnp.all(jnp.isfinite(matrix)))
    return inverse, is_loose[:dim]


def _ranges(model: Model, minimum: Stationary) -> tuple[jax.Array, jax.Array]:
    """Where differences may take each unknown. The Lagrangian is linear in each multiplier."""
    multipliers = minimum.unknowns[len(minimum.scale) :]
    reach = jnp.where(multipliers == 0, 1, jnp.abs(multipliers))
    lower, upper = lax.stop_gradient(model.space.around(minimum.unknowns[: len(minimum.scale)]))
    return jnp.concatenate([lower, multipliers - reach]), jnp.concatenate([upper, multipliers + reach])


def _perturbed(
    model: Model, tangent: Model
) -> tuple[list[jax.Array], list[jax.Array], Callable[[list[jax.Array]], Model]]:
    """The leaves that are being differentiated, their tangents, and the model as a function of them."""
    treedef: Any
    leaves, treedef = jax.tree.flatten(model)
    changes = {
        index: change
        for index, change in enumerate(treedef.flatten_up_to(tangent))
        if not isinstance(change, SymbolicZero) and jnp.issubdtype(change.dtype, jnp.inexact)
    }

    def with_inputs(inputs: list[jax.Array]) -> Model:
        new = dict(zip(changes, inputs, strict=True))
        return treedef.unflatten(new.get(index, leaf) for index, leaf in enumerate(leaves))  # type: ignore[no-any-return]

    return [leaves[index] for index in changes], list(changes.values()), with_inputs


def _calculus(
    x: jax.Array, inputs: list[jax.Array], with_inputs: Callable[[list[jax.Array]], Model]
) -> Calculus:
    if with_inputs(inputs).noisy:
        raise TypeError(f"The minimum of a noisy objective has no derivative that JAX can find. {_ADVICE}")

    def total(both: tuple[jax.Array, list[jax.Array]]) -> jax.Array:
        return jnp.asarray(sum(map(jnp.sum, with_inputs(both[1]).at_point(both[0]))))

    try:
        return Calculus.of(total, (x, inputs))
    except Exception as error:
        raise TypeError(
            f"JAX cannot differentiate fun, ineq or eq, and so not the result. {_ADVICE}"
        ) from error


def _nan_unless_zero(changes: Any) -> Any:
    """A product with NaN in which 0 stays 0, so that a run which the caller masks out harms no other.

    That is linear, but JAX would not see it, and a linear solve lets us say what its transpose is.
    """

    def product(_: Any, changes: Any) -> Any:
        return jax.tree.map(lambda leaf: jnp.where(leaf == 0, leaf, np.nan), changes)

    return lax.custom_linear_solve(lambda changes: changes, changes, product, symmetric=True)


def _undefined(changes: list[jax.Array]) -> jax.Array:
    """A scalar tangent whose derivative with respect to each of the changes is NaN."""
    return _nan_unless_zero(sum(jnp.sum(leaf).real for leaf in _nan_unless_zero(changes)))  # type: ignore[no-any-return]


@jax.custom_jvp
def _nan_when_differentiated(inputs: list[jax.Array]) -> jax.Array:
    return jnp.zeros((), np.float32)


@_nan_when_differentiated.defjvp
def _nan_when_differentiated_jvp(
    primals: tuple[list[jax.Array]], tangents: tuple[list[jax.Array]]
) -> tuple[jax.Array, jax.Array]:
    return _nan_when_differentiated(*primals), _undefined(*tangents).astype(np.float32)
