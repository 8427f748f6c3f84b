"""Descent under constraints: sequential quadratic programming, or an optimiser's steps projected.

Only a probe shows the constraints one by one, so every point here is a probe.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde._core.fitness import choose
from jaxde._core.population import Context, Slope, into_box
from jaxde.parts._box_descent import Steer
from jaxde.parts._descent import Binding, Descent, parabola_minimum, precision, unit_of, widths
from jaxde.parts.quadratic import as_inequalities, constrained_step, damped_change, dot, finite_or_zero

# As shares of the box.
_FIRST_STEP, _LONGEST_STEP = 1e-2, 0.25
_MOST_TRIES = 5
_MOST_CAUTION = 1e4
# The merit is exact once each violation weighs more than its multiplier.
_PENALTY = 1.5


class _Linearised:
    """The constraints `c <= 0` at a probed point, in shares of each range."""

    def __init__(self, descent: Descent, slope: Slope, context: Context, overshoot: float = 0) -> None:
        (_, ineq, eq), (_, *jacobians) = jax.tree.map(
            lambda leaf: leaf.astype(context.dtype), (slope.outputs, slope.derivatives)
        )
        eq_tol = jnp.asarray(context.eq_tol, context.dtype)
        self.point, self.context = descent.trial, context
        self.jacobian = finite_or_zero(as_inequalities(*jacobians) * (context.upper - context.lower))
        self.size = jnp.abs(self.point) / widths(context) + 1e-3
        exact = as_inequalities(ineq, eq, eq_tol)
        self.is_feasible = jnp.all(exact <= 0)
        # Only a strictly feasible point can be the result, so aim inside by a little more than rounding.
        margin = 2 * precision(context) * descent.binding.caution * dot(jnp.abs(self.jacobian), self.size)
        margin += overshoot * jnp.maximum(exact, 0)
        self.values = exact + jnp.where(
            np.arange(len(exact)) < len(ineq), margin, jnp.minimum(margin, eq_tol)
        )

    @property
    def distance(self) -> jax.Array:
        """Roughly how far outside the constraints the point lies."""
        return jnp.max(finite_or_zero(self.values / jnp.sum(jnp.abs(self.jacobian), axis=1)))

    def step(self, inverse_hessian: jax.Array, gradient: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        """The best step, the constraints' multipliers, and the gradient that they and the bounds leave."""
        context, count = self.context, len(self.values)
        identity = jnp.eye(context.dim, dtype=context.dtype)
        below, above = ((bound - self.point) / widths(context) for bound in (context.lower, context.upper))
        rows = jnp.concatenate([self.jacobian, -identity, identity])
        step, multipliers = constrained_step(
            inverse_hessian, gradient, rows, jnp.concatenate([-self.values, -below, above])
        )
        # A hair too far, so that clipping lands on the bound itself.
        at_lower, at_upper = multipliers[count:].reshape(2, -1) > 0
        beyond = 1 + 8 * precision(context)
        step = jnp.where(at_lower, beyond * below, jnp.where(at_upper, beyond * above, step))
        return step, multipliers[:count], gradient + dot(multipliers, rows)


def after_probe(descent: Descent, slope: Slope, context: Context) -> Descent:
    """Judge the step that led here, and then either shorten it or take the next."""
    line, binding, eps = descent.line, descent.binding, precision(context)
    here = _Linearised(descent, slope, context)
    gradient = finite_or_zero(slope.derivatives[0] * (context.upper - context.lower))
    unit = unit_of(descent, gradient)
    value, gradient = slope.outputs[0] / unit, (gradient / unit).astype(context.dtype)
    rounding = 4 * eps * (jnp.abs(value) + dot(jnp.abs(gradient), here.size)) * binding.caution

    def judge(rows: jax.Array, multipliers: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        """The merit, the Lagrangian and its gradient."""
        loads = jnp.where(multipliers > 0, multipliers * here.values[rows], 0)
        merit = value + _PENALTY * jnp.sum(jnp.maximum(loads, 0))
        return merit, value + jnp.sum(loads), gradient + dot(multipliers, here.jacobian[rows])

    merit, lagrangian, pull = judge(binding.rows, binding.multipliers)
    moved = (here.point - line.origin) / widths(context)
    # A good step along a curved constraint can raise the merit (the Maratos effect), but not the Lagrangian.
    follows_curve = (lagrangian < binding.lagrangian) & (here.distance < 0.1 * jnp.max(jnp.abs(moved)))
    is_sound = jnp.isfinite(value) & jnp.all(here.values < np.inf)
    accepted = is_sound & (descent.is_new | (merit <= line.value + rounding) | follows_curve)

    ratio = parabola_minimum(-line.length * binding.fall, merit - line.value)
    length = line.length * jnp.where(is_sound, jnp.clip(ratio, 1e-2, 0.5), 0.1).astype(context.dtype)
    shortened = descent.replace(
        line=line.replace(length=length, tries=line.tries + 1),
        trial=line.at(length, context),
        finished=descent.is_new | (line.tries >= _MOST_TRIES),
    )

    change = damped_change(moved, pull - line.gradient, line.length * binding.bend)
    curvature = choose(
        descent.is_new,
        descent.curvature.replace(scale=jnp.asarray(_FIRST_STEP, context.dtype)),
        descent.curvature.add(moved, change),
    )
    inverse_hessian = jax.vmap(curvature.solve)(jnp.eye(context.dim, dtype=context.dtype))
    step, multipliers, residual = here.step(inverse_hessian, gradient)
    eased = jnp.maximum(here.values, 0) - jnp.maximum(here.values + dot(here.jacobian, step), 0)
    fall = _PENALTY * dot(multipliers, finite_or_zero(eased)) - dot(gradient, step)
    multipliers, rows = lax.top_k(jnp.pad(multipliers, (0, len(binding.rows))), len(binding.rows))
    rows = jnp.minimum(rows, len(here.values) - 1)
    merit, lagrangian, pull = judge(rows, multipliers)
    stalled = ~(fall > rounding)
    length = jnp.minimum(1, _LONGEST_STEP / jnp.max(jnp.abs(step)))
    line = line.replace(
        origin=here.point, value=merit, gradient=pull, direction=step, length=length, tries=np.int32(0)
    )
    caution = jnp.where(stalled, 8 * binding.caution, binding.caution)
    onward = descent.replace(
        line=line,
        trial=line.at(length, context),
        finished=(stalled & here.is_feasible) | (caution > _MOST_CAUTION) | ~jnp.all(jnp.isfinite(step)),
        unit=unit,
        curvature=curvature,
        binding=Binding(rows, multipliers, lagrangian, fall, -residual, caution),
    )
    return choose(accepted, onward, shortened)  # type: ignore[no-any-return]


def after_optimizer_probe(descent: Descent, slope: Slope, context: Context, steer: Steer) -> Descent:
    """From a feasible point take the optimiser's step along the constraints, and from any other step back."""
    here, width = _Linearised(descent, slope, context, overshoot=0.1), widths(context)
    identity = jnp.eye(context.dim, dtype=context.dtype)
    gradient = finite_or_zero(slope.derivatives[0] * (context.upper - context.lower)).astype(context.dtype)
    size = jnp.max(jnp.abs(gradient)) / _FIRST_STEP
    _, _, residual = here.step(identity, finite_or_zero(gradient / size))
    step, optimizer_state = steer(residual * size / width)
    step, _, _ = here.step(identity, jnp.where(here.is_feasible, -step / width, 0))
    trial = into_box(here.point + step * width, context.lower, context.upper)
    tries = jnp.where(here.is_feasible, 0, descent.line.tries + 1)
    return descent.replace(
        trial=trial,
        line=descent.line.replace(tries=tries),
        optimizer_state=choose(here.is_feasible, optimizer_state, descent.optimizer_state),
        finished=(tries > 2 * _MOST_TRIES)
        | (here.is_feasible & jnp.all(residual * size == 0))
        | ~jnp.all(jnp.isfinite(step) & jnp.isfinite(slope.outputs[0])),
    )
