"""Projected L-BFGS in a box.

A plain point costs 1 and a gradient D + 1, so each line is searched closely, by values alone. Forward
differences point slightly astray, which stalls a search in a narrow valley. So a stalled search takes them
backward as well, and corrects later gradients by half the gap.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxde._core.fitness import choose
from jaxde._core.population import Context, Slope
from jaxde.parts._descent import Descent, Line, parabola_minimum, precision, unit_of, widths
from jaxde.parts.quadratic import finite_or_zero

# As a share of the box: short enough to stay in the basin.
_FIRST_STEP = 1e-3
_MOST_TRIES = 8
_MOST_GROWTH, _MOST_SHRINKING = 10.0, 1e-3
_CLOSE_ENOUGH = 0.01

# From the gradient of the variables that no bound holds, a step and the optimiser's next state.
Steer = Callable[[jax.Array], tuple[jax.Array, Any]]


def after_probe(descent: Descent, slope: Slope, context: Context, steer: Steer | None = None) -> Descent:
    """Learn from the gradient at the end of a line, and set out on the next."""
    point, line, width = descent.trial, descent.line, widths(context)
    value = slope.fitness.value
    gradient = finite_or_zero(slope.derivatives[0] * (context.upper - context.lower))
    unit = unit_of(descent, gradient)
    gradient = (gradient / unit).astype(context.dtype)
    if slope.by_differences:
        bias = jnp.where(descent.looks_back, (line.gradient + descent.bias - gradient) / 2, descent.bias)
        gradient, descent = gradient + jnp.where(descent.looks_back, bias, -bias), descent.replace(bias=bias)
    curvature = choose(
        descent.is_new,
        descent.curvature.replace(scale=jnp.asarray(_FIRST_STEP, context.dtype)),
        descent.curvature.add((point - line.origin) / width, gradient - line.gradient),
    )
    # Bertsekas's rule: a variable that plain descent takes to a bound goes there. The rest follow L-BFGS.
    downhill = -curvature.scale * gradient
    free = jnp.abs(downhill) * width < jnp.where(gradient > 0, point - context.lower, context.upper - point)
    optimizer_state = descent.optimizer_state
    if steer is None:
        direction = -curvature.solve(gradient, free)
    else:
        step, optimizer_state = steer(jnp.where(free, gradient * unit / width, 0).astype(context.dtype))
        direction = jnp.where(jnp.sum(step / width * gradient) > 0, -step, step) / width
    direction = jnp.where(free, finite_or_zero(direction), downhill)
    # A second look at the same point that takes back half the gain means noise, or the limit of rounding.
    is_noise = ~descent.is_new & (jnp.abs(value - line.best_value) > (line.value - line.best_value) / 2)
    line = line.replace(origin=point, value=value, gradient=gradient, is_last_resort=descent.is_new)
    descent = descent.replace(unit=unit, curvature=curvature, optimizer_state=optimizer_state)
    descent = _set_out(descent, line, direction, context)
    descent = _or_look_back(descent, descent.finished, context)
    return descent.replace(finished=descent.finished | is_noise | ~jnp.isfinite(value))


def after_trial(descent: Descent, value: jax.Array, context: Context) -> Descent:
    """Take the value at a point on the line: try another, probe the best, or give the line up."""
    line = descent.line
    linear = _linear_change(descent, line, descent.trial, context)
    ratio = parabola_minimum(linear, value - line.value).astype(context.dtype)
    ratio = jnp.where((linear < 0) & jnp.isfinite(value), ratio, 0.1)
    improved, had_gain = value < line.best_value, line.best_length > 0
    length = line.length * jnp.clip(ratio, _MOST_SHRINKING, jnp.where(improved, _MOST_GROWTH, 0.5))
    # Having failed further out, or been placed by a parabola, a good point needs no second opinion.
    is_placed = (had_gain | (line.tries > 0)) & (ratio > 0.5) & (ratio < 2)
    line = line.replace(
        length=length,
        best_length=jnp.where(improved, line.length, line.best_length),
        best_value=jnp.where(improved, value, line.best_value),
        tries=line.tries + ~improved,
    )
    trial = line.at(length, context)
    is_settled = is_placed | (jnp.abs(ratio - 1) < _CLOSE_ENOUGH) | jnp.all(trial == descent.trial)
    arrived = jnp.where(improved, is_settled, had_gain)
    onward = descent.replace(
        line=line,
        trial=jnp.where(arrived, line.at(line.best_length, context), trial),
        needs_slope=arrived,
        looks_back=descent.looks_back & ~arrived,
    )
    is_lost = (line.best_length == 0) & (
        (line.tries >= _MOST_TRIES) | _is_futile(descent, line, trial, context)
    )

    curvature = descent.curvature.replace(steps=jnp.zeros_like(descent.curvature.steps))
    afresh = _set_out(
        descent.replace(curvature=curvature),
        line.replace(is_last_resort=jnp.bool_(True)),
        -curvature.scale * line.gradient,
        context,
    )
    afresh = afresh.replace(finished=afresh.finished | line.is_last_resort)
    return choose(is_lost, _or_look_back(afresh, True, context, descent), onward)  # type: ignore[no-any-return]


def _or_look_back(
    following: Descent, is_stalled: Any, context: Context, now: Descent | None = None
) -> Descent:
    """The following descent, unless this one has stalled and has yet to probe its line's origin backward."""
    now = following if now is None else now
    if context.slope is None or not context.slope.by_differences:
        return following
    line = now.line.replace(best_value=now.line.value)
    back = now.replace(line=line, trial=line.origin, needs_slope=True, looks_back=True, finished=False)
    return choose(is_stalled & ~now.looks_back, back, following)  # type: ignore[no-any-return]


def _set_out(descent: Descent, line: Line, direction: jax.Array, context: Context) -> Descent:
    is_blocked = line.origin == jnp.where(direction > 0, context.upper, context.lower)
    direction = jnp.where(is_blocked, 0, direction)
    # The first try must promise a fall that shows above rounding, and need not cross the box.
    fall = -jnp.sum(line.gradient * direction) * descent.unit
    visible = finite_or_zero(64 * precision(context) * jnp.abs(line.value) / fall)
    length = jnp.minimum(jnp.maximum(visible, 1), 1 / jnp.max(jnp.abs(direction))).astype(context.dtype)
    line = line.replace(
        direction=direction,
        length=length,
        best_length=jnp.zeros_like(length),
        best_value=line.value,
        tries=np.int32(0),
    )
    trial = line.at(length, context)
    return descent.replace(
        line=line,
        trial=trial,
        needs_slope=jnp.bool_(False),
        finished=_is_futile(descent, line, trial, context),
    )


def _linear_change(descent: Descent, line: Line, point: jax.Array, context: Context) -> jax.Array:
    return jnp.sum(line.gradient * ((point - line.origin) / widths(context))) * descent.unit


def _is_futile(descent: Descent, line: Line, point: jax.Array, context: Context) -> jax.Array:
    """Whether rounding would hide the step to a point, or what it gains."""
    eps = precision(context)
    is_tiny = jnp.all(jnp.abs(point - line.origin) <= eps**2 * widths(context))
    return is_tiny | (jnp.abs(_linear_change(descent, line, point, context)) <= eps * jnp.abs(line.value))
