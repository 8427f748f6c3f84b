"""A group of descents in a box, each of which takes turns at a probe and at a few points along a line.

Directions are in shares of each range (see `magnitudes`), and gradients in units of the descent's first one.
"""

import enum

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike

from jaxde.algorithms._auto import magnitudes
from jaxde.algorithms._auto.directions import FIRST_STEP, damped, learnt_inverse
from jaxde.algorithms._auto.schedule import Schedule
from jaxde.parts import Context, Module, Slope, choose
from jaxde.parts.arrays import call_apart, short_sum

# The multiples of a step that a round tries.
MULTIPLES = np.array([0.3, 1.0, 3.0])
_MOST_TRIES = 3


def group_size(dim: int) -> int:
    """The lanes of a group. More make fewer rounds, but idle on a tiny problem and are dear on a large."""
    return 8 if 6 <= dim <= 50 else 4


class Task(enum.IntEnum):
    """What a lane wants next."""

    IDLE = 0
    LINE = 1
    PROBE = 2


class Lanes(Module):
    """One group. Every field has a row for each lane.

    Attributes:
        point: Where the descent stands, which is the origin of its line.
        value: The objective there.
        gradient: Its gradient.
        unit: The size of the first gradient.
        bias: The error of forward differences, as measured by a backward probe.
        inverse: The BFGS estimate of the inverse Hessian.
        damping: In a fit, the damping of Levenberg and Marquardt's step, which takes the place of BFGS.
        direction: The line's direction.
        length: The multiple of it to try or to probe next.
        best_length: The best multiple tried so far, or 0.
        best_value: The objective there.
        tries: The rounds on this line that found nothing better.
        age: The probes of this descent so far.
        learnt: The steps that `inverse` has learnt from.
        looks_back: Whether the last probe, or the one that is due, is a backward one.
        pace: A running mean of the gain of a step.
        bend: See `magnitudes.bend_at`.
        first_value: The value that the descent began at.
        is_independent: Whether it began without any of the best point's variables.
        has_converged: Whether it has ended at a minimum.
    """

    task: jax.Array
    point: jax.Array
    value: jax.Array
    gradient: jax.Array
    unit: jax.Array
    bias: jax.Array
    inverse: jax.Array
    damping: jax.Array
    direction: jax.Array
    length: jax.Array
    best_length: jax.Array
    best_value: jax.Array
    tries: jax.Array
    age: jax.Array
    learnt: jax.Array
    looks_back: jax.Array
    pace: jax.Array
    bend: jax.Array
    first_value: jax.Array
    is_independent: jax.Array
    has_converged: jax.Array

    @classmethod
    def idle(cls, dim: int, dtype: np.dtype[np.floating], value_dtype: np.dtype[np.floating]) -> "Lanes":
        lanes = group_size(dim)
        count, number, value = (jnp.zeros(lanes, kind) for kind in (np.int32, dtype, value_dtype))
        vector, no = jnp.zeros((lanes, dim), dtype), jnp.zeros(lanes, bool)
        return cls(
            task=count,
            point=vector,
            value=value,
            gradient=vector,
            unit=value,
            bias=vector,
            inverse=jnp.zeros((lanes, dim, dim), dtype),
            direction=vector,
            length=number,
            best_length=number,
            best_value=value,
            tries=count,
            age=count,
            learnt=count,
            looks_back=no,
            pace=value,
            damping=number,
            bend=vector,
            first_value=value,
            is_independent=no,
            has_converged=no,
        )

    def started(
        self,
        starts: jax.Array,
        point: jax.Array,
        value: jax.Array,
        bend: jax.Array,
        is_independent: ArrayLike,
    ) -> "Lanes":
        """With new descents in the marked lanes."""
        zeros = dict.fromkeys(("length", "best_length", "age", "learnt"), 0)
        values = dict.fromkeys(("value", "best_value", "first_value"), value)
        flags = {"looks_back": False, "has_converged": False, "is_independent": is_independent}
        return self.changed(starts, task=Task.PROBE.value, point=point, bend=bend, **zeros, **values, **flags)

    def changed(self, where: jax.Array, **changes: ArrayLike) -> "Lanes":
        """With other values in the marked lanes."""
        return self.replace(
            **{name: choose(where, new, getattr(self, name)) for name, new in changes.items()}
        )

    def at(self, lengths: jax.Array, context: Context) -> jax.Array:
        """For each lane, the points at its row of lengths, bent into the box."""
        steps = lengths[..., None] * self.direction[:, None]
        return call_apart(
            magnitudes.moved, self.point[:, None], self.bend[:, None], steps, context.lower, context.upper
        )


def after_probe(lanes: Lanes, point: jax.Array, slope: Slope, schedule: Schedule, context: Context) -> Lanes:
    """Learn from the gradient at the end of a line, and set out on the next."""
    width, value, is_new = magnitudes.span(point, lanes.bend, context), slope.fitness.value, lanes.age == 0
    gradient = _finite(slope.derivatives[0] * width)
    size = jnp.max(jnp.abs(gradient), axis=1)
    unit = jnp.where(is_new, jnp.where(size > 0, size, 1), lanes.unit)
    gradient, bias = (gradient / unit[:, None]).astype(context.dtype), lanes.bias
    if slope.by_differences:
        # Forward differences point slightly astray, which stalls a descent in a narrow valley.
        bias = choose(lanes.looks_back, (lanes.gradient + bias - gradient) / 2, choose(is_new, 0, bias))
        gradient += choose(lanes.looks_back, bias, -bias)

    room = jnp.where(gradient > 0, point - context.lower, context.upper - point)
    inverse, damping, has_learnt = lanes.inverse, lanes.damping, jnp.asarray(True)
    if slope.columns is None:
        before = magnitudes.span(lanes.point, lanes.bend, context)
        step = _finite((point - lanes.point) / (jnp.sqrt(width) * jnp.sqrt(before)))
        inverse, has_learnt = learnt_inverse(
            inverse, lanes.learnt == 0, step, gradient - lanes.gradient, is_new
        )
        # Bertsekas's rule: a variable that plain descent takes to a bound goes there. The rest follow BFGS.
        downhill = -short_sum(inverse * np.eye(context.dim, dtype=context.dtype)) * gradient
        is_free = (room > 0) & ((room > 1e-3 * width) | (jnp.abs(downhill) * width < room))
        direction = jnp.where(
            is_free, -short_sum(inverse * jnp.where(is_free, gradient, 0)[:, None]), downhill
        )
    else:
        # A step that could be taken in full calls for less damping, and one that was cut for more.
        change = jnp.clip(schedule.easing / lanes.length, 0.1, 10)
        damping = jnp.where(is_new, schedule.damping, damping * change).astype(context.dtype)
        direction = damped(slope.columns, width, room, gradient, damping)
    gain = lanes.value - value
    onward = lanes.replace(
        point=point,
        value=value,
        gradient=gradient,
        unit=unit,
        bias=bias,
        inverse=inverse,
        damping=damping,
        age=lanes.age + 1,
        learnt=lanes.learnt + has_learnt,
        pace=jnp.where(lanes.age <= 1, gain, lanes.pace + (gain - lanes.pace) * schedule.forgetting),
    )
    onward = _set_out(onward, _finite(direction), context)
    assert context.bar is not None
    behind = value - context.bar
    grace, slow = (
        (schedule.fit_grace, schedule.fit_slow) if context.is_fit else (schedule.grace, schedule.slow)
    )
    is_hopeless = (lanes.age > grace) & (onward.pace < slow * behind)
    is_old = lanes.age > schedule.iterations * (1 + context.dim / 20) * jnp.where(
        behind > 0, 1, schedule.lead
    )
    onward = onward.changed((is_hopeless | is_old) & ~onward.has_converged, task=Task.IDLE.value)

    # A length between those that were tried is only a guess. If it disappoints, the best of them is probed.
    is_wrong = (lanes.length != lanes.best_length) & ~(value <= lanes.value / 2 + lanes.best_value / 2)
    is_due = lanes.task == Task.PROBE
    waiting = lanes.changed(is_due, length=lanes.best_length).changed(
        is_due & ~slope.granted, task=Task.IDLE.value
    )
    return choose(slope.granted & ~is_wrong, onward, waiting)  # type: ignore[no-any-return]


def _set_out(lanes: Lanes, direction: jax.Array, context: Context) -> Lanes:
    """Start a line, unless rounding would hide its gain."""
    eps = float(np.finfo(context.dtype).eps)
    direction = jnp.where(lanes.point == jnp.where(direction > 0, context.upper, context.lower), 0, direction)
    fall, longest = -_slope(lanes, direction), jnp.max(jnp.abs(direction), axis=1)
    # The first try must promise a fall that shows above rounding, and need not cross the box.
    length = jnp.minimum(jnp.maximum(_finite(64 * eps * jnp.abs(lanes.value) / fall), 1), 0.5 / longest)
    lanes = lanes.replace(
        task=jnp.full_like(lanes.task, Task.LINE.value),
        direction=direction,
        length=_finite(length).astype(context.dtype),
        best_length=jnp.zeros_like(lanes.length),
        best_value=lanes.value,
        tries=jnp.zeros_like(lanes.tries),
    )
    return _stalled(lanes, _is_futile(lanes, lanes.length, context), context)


def after_line(lanes: Lanes, values: jax.Array, context: Context) -> Lanes:
    """Take the values along the line: probe their parabola's minimum, try other lengths, or give up."""
    lengths = lanes.length[:, None] * MULTIPLES.astype(context.dtype)
    least, index = jnp.min(values, axis=1), jnp.argmin(values, axis=1)
    improved = least < lanes.best_value

    def tried(offset: int) -> tuple[jax.Array, jax.Array]:
        """The length and value of the best try, or of a neighbour. The origin comes before the first."""
        is_it = lax.iota(np.int32, len(MULTIPLES)) == jnp.where(improved, index, 0)[:, None] + offset
        length, value = (
            jnp.sum(jnp.where(is_it, row, 0), axis=1) for row in (lengths, values - lanes.value[:, None])
        )
        return length, value.astype(context.dtype)

    (before, rise_before), (length, rise), (after, rise_after) = map(tried, (-1, 0, 1))
    left, right = (rise - rise_before) / (length - before), (rise_after - rise) / (after - length)
    between = (before + length + (after - before) * left / (left - right)) / 2
    linear = (_slope(lanes, lanes.direction) * length).astype(context.dtype)
    by_slope = jnp.where(rise > linear, -linear / (2 * (rise - linear)), np.inf)
    guess = jnp.where((after > 0) & (rise_after < np.inf) & improved, between, length * by_slope)
    guess = jnp.where(jnp.isnan(guess), length, guess)

    reach = 1 / jnp.max(jnp.abs(lanes.direction), axis=1)
    goes_further = improved & (after == 0) & (guess > 3 * length) & (length < reach)
    best_length = jnp.where(improved, length, lanes.best_length)
    further = jnp.minimum(jnp.clip(guess, 5 * length, 100 * length), reach)
    nearer = length * jnp.where(rise < np.inf, jnp.clip(by_slope, 1e-3, 0.2), 0.03)
    guess = jnp.clip(guess, length / 4, jnp.where(rise_after < np.inf, 3, 1) * length)
    has_gain = best_length > 0
    onward = lanes.replace(
        task=jnp.where(has_gain & ~goes_further, Task.PROBE.value, Task.LINE.value),
        length=jnp.where(
            goes_further, further, jnp.where(improved, guess, jnp.where(has_gain, best_length, nearer))
        ),
        best_length=best_length,
        best_value=jnp.where(improved, least, lanes.best_value),
        tries=lanes.tries + 1,
        looks_back=lanes.looks_back & ~has_gain,
    )
    is_lost = ~has_gain & ((onward.tries >= _MOST_TRIES) | _is_futile(lanes, nearer, context))
    # What was learnt may be what misleads. Without it, the known point is probed again.
    forgets = is_lost & (lanes.learnt > 0) & (lanes.looks_back | (not _by_differences(context)))
    forgets &= (onward.tries >= _MOST_TRIES) & ~_is_futile(lanes, nearer / 30, context)
    onward = _stalled(onward, is_lost & ~forgets, context)
    onward = onward.changed(forgets, learnt=0, tries=0, direction=-FIRST_STEP * lanes.gradient, length=1)
    return choose(lanes.task == Task.LINE, onward, lanes)  # type: ignore[no-any-return]


def _stalled(lanes: Lanes, where: jax.Array, context: Context) -> Lanes:
    """End the marked descents, unless their differences have yet to be taken backward."""
    if not _by_differences(context):
        return lanes.changed(where, task=Task.IDLE.value, has_converged=True)
    task = jnp.where(lanes.looks_back | (lanes.age <= 1), Task.IDLE.value, Task.PROBE.value)
    return lanes.changed(where, task=task, length=0, looks_back=True, has_converged=task == Task.IDLE)


def _is_futile(lanes: Lanes, length: jax.Array, context: Context) -> jax.Array:
    """Whether rounding would hide a step of this length, or what it gains."""
    eps, width = float(np.finfo(context.dtype).eps), magnitudes.span(lanes.point, lanes.bend, context)
    step = jnp.abs(length[:, None] * lanes.direction) * width
    is_tiny = jnp.all(step <= eps * (jnp.abs(lanes.point) + eps * width), axis=1)
    return is_tiny | ~(-_slope(lanes, lanes.direction) * length > 4 * eps * jnp.abs(lanes.value))


def _slope(lanes: Lanes, direction: jax.Array) -> jax.Array:
    return jnp.sum(lanes.gradient * direction, axis=1) * lanes.unit


def _by_differences(context: Context) -> bool:
    return context.slope is not None and context.slope.by_differences


def _finite(values: jax.Array) -> jax.Array:
    return jnp.where(jnp.isfinite(values), values, 0)
