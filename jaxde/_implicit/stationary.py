"""The exact minimum beside a search's best point, and the bounds and constraints that hold it there.

A search places a minimum only as closely as values can tell, and may stop just short of a bound. Newton's
method (sequential quadratic programming) closes the gap, and fails where there is no derivative to be had.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde._core.fitness import choose
from jaxde._core.module import Module
from jaxde._core.population import into_box
from jaxde._engine.model import Model
from jaxde._implicit.calculus import Calculus
from jaxde.parts.quadratic import as_inequalities, constrained_step, dot, finite_or_zero

_MOST_STEPS = 50
# As shares of each range.
_NEAR, _LONGEST_STEP, _SETTLED = 1e-3, 0.25, 1e-5


class Stationary(Module):
    """A point that meets the Karush-Kuhn-Tucker conditions, if `found`.

    Attributes:
        unknowns: The flat point, and then a multiplier for each of `rows`.
        free: Which unknowns can move: continuous variables off their bounds, and active constraints.
        at_lower: The variables that their lower bound holds.
        at_upper: Those that their upper bound holds.
        rows: The constraints that may be active, numbered with the inequalities first.
        scale: For each variable, a length over which the objective changes by about 1.
    """

    found: jax.Array
    unknowns: jax.Array
    free: jax.Array
    at_lower: jax.Array
    at_upper: jax.Array
    rows: jax.Array
    scale: jax.Array

    def point(self, unknowns: jax.Array, model: Model) -> jax.Array:
        """The flat point, in which held variables follow their bounds."""
        x = jnp.where(self.free, unknowns, self.unknowns)[: len(self.scale)]
        lower, upper = model.space.lower, model.space.upper
        # A root's slope is infinite at 0, where even a variable that is held would spread NaN.
        hair = float(np.finfo(x.dtype).eps) ** 2 * lax.stop_gradient(_widths(model, x))
        return jnp.where(self.at_lower, lower + hair, jnp.where(self.at_upper, upper - hair, x))

    def lagrangian(self, unknowns: jax.Array, model: Model) -> jax.Array:
        """The function whose gradient stays 0 as the problem changes, and whose value is the minimum."""
        value, ineq, eq = model.at_point(self.point(unknowns, model))
        if not len(self.rows):
            return value
        own = slice(len(self.scale), None)
        # An equality rests on the edge of its tolerance towards which the objective pulls.
        edge = jnp.where(self.rows < len(ineq), 0, jnp.sign(self.unknowns[own]) * model.eq_tol)
        gaps = jnp.where(self.free[own], jnp.concatenate([ineq, eq])[self.rows] - edge, 0)
        return value + jnp.sum(unknowns[own] * gaps)


class _Step(Module):
    """What is known at a point. `multipliers` are for the constraints as inequalities, then the bounds."""

    point: jax.Array
    value: jax.Array
    constraints: jax.Array
    gradient: jax.Array
    target: jax.Array
    multipliers: jax.Array
    scale: jax.Array
    size: jax.Array
    is_settled: jax.Array


def locate(calculus: Calculus, model: Model, x: jax.Array, is_sound: jax.Array) -> Stationary:
    """The stationary point that Newton's method reaches from `x`, if it is no worse."""
    space, eps = model.space, float(np.finfo(x.dtype).eps)
    _, ineq, eq = (shape.size for shape in model.traces[0].output_shapes)
    count, zero = ineq + 2 * eq, jnp.zeros((), x.dtype)
    # An objective must not hang on the NaN that stands for no point.
    x = finite_or_zero(x)
    continuous = jnp.ones(len(x), bool) if space.spacing is None else space.spacing == 0

    def merit(step: _Step, multipliers: jax.Array) -> jax.Array:
        return step.value + 1.5 * dot(multipliers[:count], jnp.maximum(step.constraints, 0))

    def advance(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        old, length, first_value, steps, _ = carry
        trial = jnp.where(length == 1, old.target, old.point + length * (old.target - old.point))
        trial = into_box(trial, space.lower, space.upper)
        # The constraints' curvature needs multipliers, so the first step only estimates them.
        new = _newton_step(calculus, model, trial, old.multipliers, continuous, is_estimate=steps == 0)
        # Close to the minimum rounding hides the fall in value, but not that in the step.
        shrinks = new.size < old.size / 2
        falls = merit(new, old.multipliers) < merit(old, old.multipliers)
        accepted = (steps < 2) | (jnp.isfinite(new.size) & (shrinks | falls))
        is_exact = accepted & (new.size <= eps**0.75)
        is_stalled = (steps > 1) & old.is_settled & ~shrinks
        length = jnp.where(accepted, jnp.minimum(1, _LONGEST_STEP / new.size), length / 4)
        kept = choose(accepted, new, old)
        ends = ((steps > 0) & is_exact) | is_stalled | (length < 1e-6) | ~jnp.isfinite(kept.size)
        return (
            kept,
            jnp.where(steps == 0, 0, length),
            jnp.where(steps == 0, new.value, first_value),
            steps + 1,
            ends,
        )

    loads = jnp.zeros(count + 2 * len(x), x.dtype)
    blank = _Step(x, zero, loads[:count], x, x, loads, x, zero, jnp.bool_(False))
    last, _, first_value, *_ = lax.while_loop(
        lambda carry: ~carry[4] & (carry[3] < _MOST_STEPS),
        advance,
        (blank, zero, zero, jnp.int32(0), ~is_sound),
    )
    stayed = jnp.all(jnp.abs(last.point - x) <= max(_NEAR, eps ** (1 / 3)) * _widths(model, x))
    no_worse = last.value <= first_value + 64 * eps * jnp.abs(first_value)

    pushes, above, below, bounds = jnp.split(last.multipliers, [ineq, ineq + eq, count])
    multipliers = jnp.concatenate([pushes, above - below])
    priority = jnp.concatenate([pushes, jnp.full(eq, np.inf, x.dtype)])
    priority, rows = lax.top_k(priority, min(ineq + eq, 2 * len(x)))
    point = jnp.where(last.size <= _tolerance(x), last.target, last.point)
    pinned = continuous & ~_is_movable(model, point, last.gradient)
    at_lower, at_upper = bounds.reshape(2, -1) > 0
    at_lower, at_upper = at_lower | (pinned & ~(last.gradient < 0)), at_upper | (pinned & (last.gradient < 0))
    return Stationary(
        found=is_sound & last.is_settled & (stayed | no_worse),
        unknowns=jnp.concatenate([point, multipliers[rows]]),
        free=jnp.concatenate([continuous & ~at_lower & ~at_upper, priority > 0]),
        at_lower=at_lower,
        at_upper=at_upper,
        rows=rows,
        scale=last.scale,
    )


def _widths(model: Model, point: jax.Array) -> jax.Array:
    """Each variable's range; on a logarithmic or open scale, the part of it that is near the point."""
    lower, upper = model.space.around(point)
    return jnp.asarray(upper - lower)


def _tolerance(point: jax.Array) -> float:
    return max(_SETTLED, float(np.sqrt(np.finfo(point.dtype).eps)))


def _is_movable(model: Model, point: jax.Array, gradient: jax.Array) -> jax.Array:
    """False for fixed variables, and for those that an infinite slope holds at a bound, as a root's does."""
    lower, upper = model.space.lower, model.space.upper
    return jnp.asarray(
        (lower < upper) & ~(jnp.isinf(gradient) & (point == jnp.where(gradient > 0, lower, upper)))
    )


def _newton_step(
    calculus: Calculus,
    model: Model,
    point: jax.Array,
    loads: jax.Array,
    continuous: jax.Array,
    is_estimate: jax.Array | bool,
) -> _Step:
    lower, upper, eps = model.space.lower, model.space.upper, float(np.finfo(point.dtype).eps)

    def outputs(point: jax.Array) -> tuple[jax.Array, jax.Array]:
        value, ineq, eq = model.at_point(point)
        return value.astype(point.dtype), as_inequalities(ineq, eq, model.eq_tol).astype(point.dtype)

    def lagrangian(point: jax.Array) -> jax.Array:
        value, constraints = outputs(point)
        return value + dot(loads[: len(constraints)], constraints)

    value, constraints = outputs(point)
    slope = calculus.first(lambda point: outputs(point)[0])(point)
    jacobian = jnp.zeros((0, len(point)), point.dtype)
    if len(constraints):
        jacobian = calculus.first(lambda point: outputs(point)[1])(point)
    hessian = calculus.second(calculus.first(lagrangian), point, *model.space.around(point))

    movable = continuous & _is_movable(model, point, slope)
    width, gradient = jnp.where(movable, _widths(model, point), 1), jnp.where(movable, slope, 0)
    hessian = finite_or_zero(jnp.where(movable & movable[:, None], hessian, 0))
    # In these units no result depends on those of the variables or the objective.
    stiffness = jnp.abs(jnp.diag(hessian)) * width**2 + jnp.abs(gradient) * width
    stiffest = jnp.max(stiffness)
    stiffness = jnp.where((stiffness > 0) & ~is_estimate, stiffness, jnp.where(stiffest > 0, stiffest, 1))
    scale = width / jnp.sqrt(stiffness)

    identity = jnp.eye(len(point), dtype=point.dtype)
    rows = jnp.where(movable, jnp.concatenate([finite_or_zero(jacobian), -identity, identity]) * scale, 0)
    inverse = _inverse_metric(hessian * scale * scale[:, None], choose(loads > 0, rows, 0.0))
    reach = _NEAR / jnp.max(jnp.abs(gradient) * scale**2 / width)
    inverse = jnp.where(is_estimate, jnp.minimum(reach, 1) * identity, inverse)
    room = jnp.concatenate([-constraints, point - lower, upper - point])
    move, multipliers = constrained_step(inverse, gradient * scale, rows, room)

    at_lower, at_upper = multipliers[len(constraints) :].reshape(2, -1) > 0
    move = jnp.where(movable, move * scale, 0)
    target = jnp.where(at_lower, lower, jnp.where(at_upper, upper, jnp.clip(point + move, lower, upper)))
    size = jnp.max(jnp.maximum(jnp.abs(target - point) - 4 * eps * jnp.abs(point), 0) / width)
    size = jnp.where(jnp.isfinite(value) & jnp.all(jnp.isfinite(gradient + move)), size, np.inf)
    # Along a flat valley the step may stay long although it gains nothing.
    stakes = jnp.abs(dot(gradient, move)) + dot(multipliers[: len(constraints)], jnp.maximum(constraints, 0))
    is_futile = stakes <= 16 * eps * (jnp.abs(value) + dot(jnp.abs(gradient), jnp.abs(point)))
    is_settled = (size <= _tolerance(point)) | (is_futile & jnp.isfinite(size))
    return _Step(
        point, value, constraints, slope, target, multipliers, scale, size, is_settled & ~is_estimate
    )


def _inverse_metric(hessian: jax.Array, active_rows: jax.Array) -> jax.Array:
    """The inverse of the Hessian along the active rows, made positive, and the identity across them."""
    eps, identity = float(np.finfo(hessian.dtype).eps), jnp.eye(len(hessian), dtype=hessian.dtype)
    length = jnp.linalg.norm(active_rows, axis=1, keepdims=True)
    normals = finite_or_zero(active_rows / length)
    spread, axes = jnp.linalg.eigh(dot(normals.T, normals))
    across = dot(axes * (spread > eps**0.75), axes.T)
    curvatures, axes = jnp.linalg.eigh(dot(dot(identity - across, hessian), identity - across) + across)
    return dot(axes / jnp.maximum(jnp.abs(curvatures), eps ** (2 / 3)), axes.T)
