"""Quasi-Newton descents in a box, side by side, each from the best of its own random points.

A lane is one descent after another. It takes turns at a probe, which costs D + 1 evaluations, and at a few
points along a line. Two groups of lanes are half a step apart, so every round has the same shape and no idle
part. Directions are in shares of each range, and gradients in units of the descent's first one.
"""

import enum

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike

from jaxde.algorithms._auto.schedule import Schedule
from jaxde.parts import Context, Module, Probe, Proposal, Slope, choose, take

LANES = 4
# A descent's curvature is a dense matrix. With more variables a single L-BFGS is used.
MOST_VARIABLES = 200
# The multiples of a step that a round tries.
_MULTIPLES = np.array([0.3, 1.0, 3.0])
_ROWS = len(_MULTIPLES) + 2
# As a share of the box: short enough to stay in the basin.
_FIRST_STEP = 1e-3
_MOST_TRIES = 3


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
        direction: The line's direction.
        length: The multiple of it to try or to probe next.
        best_length: The best multiple tried so far, or 0.
        best_value: The objective there.
        tries: The rounds on this line that found nothing better.
        age: The probes of this descent so far.
        learnt: The steps that `inverse` has learnt from.
        looks_back: Whether the last probe, or the one that is due, is a backward one.
        pace: A running mean of the gain of a step.
        scout: The best random point since the last start, where the next descent will begin.
        scout_value: The objective there.
        scouted: The number of those points.
        kept: The variables that they take from the run's best point.
    """

    task: jax.Array
    point: jax.Array
    value: jax.Array
    gradient: jax.Array
    unit: jax.Array
    bias: jax.Array
    inverse: jax.Array
    direction: jax.Array
    length: jax.Array
    best_length: jax.Array
    best_value: jax.Array
    tries: jax.Array
    age: jax.Array
    learnt: jax.Array
    looks_back: jax.Array
    pace: jax.Array
    scout: jax.Array
    scout_value: jax.Array
    scouted: jax.Array
    kept: jax.Array

    @classmethod
    def idle(cls, dim: int, dtype: np.dtype[np.floating], value_dtype: np.dtype[np.floating]) -> "Lanes":
        count, number, value = (jnp.zeros(LANES, kind) for kind in (np.int32, dtype, value_dtype))
        vector, no = jnp.zeros((LANES, dim), dtype), jnp.zeros(LANES, bool)
        return cls(
            task=count,
            point=vector,
            value=value,
            gradient=vector,
            unit=value,
            bias=vector,
            inverse=jnp.zeros((LANES, dim, dim), dtype),
            direction=vector,
            length=number,
            best_length=number,
            best_value=value,
            tries=count,
            age=count,
            learnt=count,
            looks_back=no,
            pace=value,
            scout=vector,
            scout_value=value + np.inf,
            scouted=count,
            kept=jnp.zeros((LANES, dim), bool),
        )

    def started(self, starts: jax.Array, point: jax.Array, value: jax.Array) -> "Lanes":
        """With new descents in the marked lanes."""
        changes: dict[str, ArrayLike] = {
            "task": Task.PROBE.value,
            "point": point,
            "value": value,
            "best_value": value,
        }
        changes |= {"length": 0, "best_length": 0, "age": 0, "learnt": 0, "looks_back": False}
        return self.changed(starts, **changes)

    def changed(self, where: jax.Array, **changes: ArrayLike) -> "Lanes":
        """With other values in the marked lanes."""
        return self.replace(
            **{name: choose(where, new, getattr(self, name)) for name, new in changes.items()}
        )

    def at(self, lengths: jax.Array, context: Context) -> jax.Array:
        """For each lane, the points at its row of lengths, bent into the box."""
        step = self.direction * (context.upper - context.lower)
        return _clipped(self.point[:, None] + lengths[..., None] * step[:, None], context)


class Descents(Module):
    """Both groups.

    Attributes:
        probing: The group whose turn it is to probe.
        searching: The other one.
        open: For each of the two, how many of its lanes start new descents.
        starts: The descents that have been started from random points.
        lowest: The least value that a descent of this phase has stood at.
    """

    probing: Lanes
    searching: Lanes
    open: jax.Array
    starts: jax.Array
    lowest: jax.Array

    @classmethod
    def idle(cls, context: Context, value_dtype: np.dtype[np.floating]) -> "Descents":
        lanes = Lanes.idle(context.dim, context.dtype, value_dtype)
        return cls(lanes, lanes, jnp.zeros(2, np.int32), jnp.int32(0), lanes.scout_value[0])

    def restarted(self, point: jax.Array, value: jax.Array, lanes: jax.Array) -> "Descents":
        """With one descent from a point, and this many lanes open to more."""
        first = (lax.iota(np.int32, LANES) == 0) & (value < np.inf)
        probing = self.probing.started(first, point[None], value)
        return self.replace(probing=probing, lowest=value, open=(lanes + np.array([1, 0], np.int32)) // 2)

    @property
    def finished(self) -> jax.Array:
        """Whether no descent is under way."""
        return jnp.all((self.probing.task == Task.IDLE) & (self.searching.task == Task.IDLE))

    def propose(self, schedule: Schedule, is_open: jax.Array, context: Context) -> Proposal:
        """The probes of one group, and the line points and scouts of the other. The notes mark the scouts."""
        probing, lanes = self.probing, self.searching
        known = jnp.where(probing.length == probing.best_length, probing.best_value, np.nan)
        point = probing.at(probing.length[:, None], context)[:, 0]
        probe = Probe(point, probing.task == Task.PROBE, probing.looks_back, known)

        slot = lax.iota(np.int32, _ROWS)
        on_line = (lanes.task == Task.LINE)[:, None] & (slot < len(_MULTIPLES))
        line = lanes.at(lanes.length[:, None] * np.resize(_MULTIPLES, _ROWS).astype(context.dtype), context)
        # Steps that all end in the same corner are tried once.
        is_new = (slot == 0) | jnp.any(line != jnp.roll(line, 1, axis=1), axis=2)
        is_new &= jnp.any(line != context.best_point, axis=2)
        wants_scouts = (
            is_open & (lax.iota(np.int32, LANES) < self.open[1]) & (lanes.scouted < schedule.scouts)
        )
        scouts = wants_scouts[:, None] & ((lanes.task == Task.IDLE)[:, None] | (slot >= len(_MULTIPLES)))
        fresh = schedule.fresh_points(LANES * _ROWS, context).reshape(line.shape)
        x = choose(on_line, line, jnp.where(lanes.kept[:, None], context.best_point, fresh))
        return Proposal(
            x.reshape(-1, context.dim), ((on_line & is_new) | scouts).ravel(), scouts.ravel(), probe
        )

    def update(
        self, schedule: Schedule, is_open: jax.Array, proposal: Proposal, values: jax.Array, context: Context
    ) -> "Descents":
        """After a round. The groups change places."""
        assert proposal.probe is not None
        assert context.slope is not None
        probed = _after_probe(self.probing, proposal.probe.point, context.slope, schedule, context)
        x, scouts = proposal.x.reshape(LANES, _ROWS, -1), proposal.notes.reshape(LANES, _ROWS)
        values = values.reshape(LANES, _ROWS)
        assert context.best_fitness is not None
        is_best = jnp.all(x == context.best_point, axis=2) & ~proposal.active.reshape(LANES, _ROWS)
        on_line = jnp.where(is_best, context.best_fitness.value, values)[:, : len(_MULTIPLES)]
        lanes = _after_line(self.searching, on_line, context)
        # A descent that lands on another's end has nothing to add.
        has_joined = (lanes.best_value == self.lowest) & (lanes.value > self.lowest)
        lanes = lanes.changed(has_joined, task=Task.IDLE.value, value=self.lowest)

        seen = jnp.where(scouts, values, np.inf)
        least, index = jnp.min(seen, axis=1), jnp.argmin(seen, axis=1)
        found = take(x.reshape(LANES * _ROWS, -1), index + _ROWS * np.arange(LANES))
        lanes = lanes.changed(least < lanes.scout_value, scout=found, scout_value=least)
        scouted = lanes.scouted + jnp.sum(scouts, axis=1, dtype=np.int32)
        is_ready = is_open & (lanes.task == Task.IDLE) & (scouted >= schedule.scouts)
        lanes = lanes.started(is_ready & (lanes.scout_value < np.inf), lanes.scout, lanes.scout_value)
        kept = schedule.kept(self.starts, (LANES,), context)
        lanes = lanes.replace(scouted=scouted).changed(is_ready, scout_value=np.inf, scouted=0, kept=kept)
        lowest = jnp.minimum(self.lowest, jnp.min(jnp.where(context.slope.granted, probed.value, np.inf)))
        # When the time is up, only the best descent goes on to its end.
        lanes, probed = (
            group.changed(~is_open & (group.value > lowest), task=Task.IDLE.value)
            for group in (lanes, probed)
        )
        return Descents(
            lanes, probed, self.open[::-1], self.starts + jnp.sum(is_ready, dtype=np.int32), lowest
        )


def _after_probe(lanes: Lanes, point: jax.Array, slope: Slope, schedule: Schedule, context: Context) -> Lanes:
    """Learn from the gradient at the end of a line, and set out on the next."""
    width, value, is_new = context.upper - context.lower, slope.fitness.value, lanes.age == 0
    gradient = _finite(slope.derivatives[0] * width)
    size = jnp.max(jnp.abs(gradient), axis=1)
    unit = jnp.where(is_new, jnp.where(size > 0, size, 1), lanes.unit)
    gradient, bias = (gradient / unit[:, None]).astype(context.dtype), lanes.bias
    if slope.by_differences:
        # Forward differences point slightly astray, which stalls a descent in a narrow valley.
        bias = choose(lanes.looks_back, (lanes.gradient + bias - gradient) / 2, choose(is_new, 0, bias))
        gradient += choose(lanes.looks_back, bias, -bias)

    step = _finite((point - lanes.point) / width)
    inverse, has_learnt = _bfgs(lanes, step, gradient - lanes.gradient, is_new)
    # Bertsekas's rule: a variable that plain descent takes to a bound goes there. The rest follow BFGS.
    downhill = -jnp.diagonal(inverse, axis1=1, axis2=2) * gradient
    room = jnp.where(gradient > 0, point - context.lower, context.upper - point)
    is_free = (room > 0) & ((room > 1e-3 * width) | (jnp.abs(downhill) * width < room))
    newton = -jnp.sum(inverse * jnp.where(is_free, gradient, 0)[:, None], axis=2)
    gain = lanes.value - value
    onward = lanes.replace(
        point=point,
        value=value,
        gradient=gradient,
        unit=unit,
        bias=bias,
        inverse=inverse,
        age=lanes.age + 1,
        learnt=lanes.learnt + has_learnt,
        pace=jnp.where(lanes.age <= 1, gain, lanes.pace + (gain - lanes.pace) * schedule.forgetting),
    )
    onward = _set_out(onward, jnp.where(is_free, _finite(newton), downhill), context)
    assert context.best_fitness is not None
    behind = value - context.best_fitness.value
    is_hopeless = (lanes.age > schedule.grace) & (onward.pace < schedule.slow * behind)
    is_old = lanes.age > schedule.iterations * (1 + context.dim / 20) * jnp.where(
        behind > 0, 1, schedule.lead
    )
    onward = onward.changed(is_hopeless | is_old, task=Task.IDLE.value)

    # A length between those that were tried is only a guess. If it disappoints, the best of them is probed.
    is_wrong = (lanes.length != lanes.best_length) & ~(value <= lanes.value / 2 + lanes.best_value / 2)
    is_due = lanes.task == Task.PROBE
    waiting = lanes.changed(is_due, length=lanes.best_length).changed(
        is_due & ~slope.granted, task=Task.IDLE.value
    )
    return choose(slope.granted & ~is_wrong, onward, waiting)  # type: ignore[no-any-return]


def _bfgs(lanes: Lanes, step: jax.Array, change: jax.Array, is_new: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The inverse Hessian after a step, and whether that showed upward curvature to learn from."""
    size = jnp.max(jnp.abs(step), axis=1, keepdims=True)
    step, change = step / size, jnp.where(step == 0, 0, change) / size
    pulled = jnp.sum(lanes.inverse * change[:, None], axis=2)
    found, assumed = jnp.sum(step * change, axis=1), jnp.sum(pulled * change, axis=1)
    is_sound = ~is_new & (found > 0) & (assumed > 0) & jnp.isfinite(found / assumed)
    # BFGS mends too long a step quickly and too short a one slowly, so the estimate is only ever scaled up.
    scale = jnp.where(lanes.learnt == 0, found / assumed, jnp.maximum(found / assumed, 1))
    shift = ((1 + scale * assumed / found)[:, None] * step / 2 - scale[:, None] * pulled) / found[:, None]
    learnt = (
        scale[:, None, None] * lanes.inverse
        + step[:, :, None] * shift[:, None]
        + shift[:, :, None] * step[:, None]
    )
    first = (_FIRST_STEP * np.eye(step.shape[1])).astype(step.dtype)[None]
    return choose(is_sound, learnt, choose(lanes.learnt == 0, first, lanes.inverse)), is_sound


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


def _after_line(lanes: Lanes, values: jax.Array, context: Context) -> Lanes:
    """Take the values along the line: probe their parabola's minimum, try other lengths, or give up."""
    lengths = lanes.length[:, None] * _MULTIPLES.astype(context.dtype)
    least, index = jnp.min(values, axis=1), jnp.argmin(values, axis=1)
    improved = least < lanes.best_value

    def tried(offset: int) -> tuple[jax.Array, jax.Array]:
        """The length and value of the best try, or of a neighbour. The origin comes before the first."""
        is_it = lax.iota(np.int32, len(_MULTIPLES)) == jnp.where(improved, index, 0)[:, None] + offset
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
    forgets &= onward.tries >= _MOST_TRIES
    onward = _stalled(onward, is_lost & ~forgets, context)
    onward = onward.changed(forgets, learnt=0, tries=0, direction=-_FIRST_STEP * lanes.gradient, length=1)
    return choose(lanes.task == Task.LINE, onward, lanes)  # type: ignore[no-any-return]


def _stalled(lanes: Lanes, where: jax.Array, context: Context) -> Lanes:
    """End the marked descents, unless their differences have yet to be taken backward."""
    if not _by_differences(context):
        return lanes.changed(where, task=Task.IDLE.value)
    task = jnp.where(lanes.looks_back | (lanes.age <= 1), Task.IDLE.value, Task.PROBE.value)
    return lanes.changed(where, task=task, length=0, looks_back=True)


def _is_futile(lanes: Lanes, length: jax.Array, context: Context) -> jax.Array:
    """Whether rounding would hide a step of this length, or what it gains."""
    eps, width = float(np.finfo(context.dtype).eps), context.upper - context.lower
    step = jnp.abs(length[:, None] * lanes.direction) * width
    is_tiny = jnp.all(step <= eps * (jnp.abs(lanes.point) + eps * width), axis=1)
    return is_tiny | ~(-_slope(lanes, lanes.direction) * length > eps * jnp.abs(lanes.value))


def _slope(lanes: Lanes, direction: jax.Array) -> jax.Array:
    return jnp.sum(lanes.gradient * direction, axis=1) * lanes.unit


def _by_differences(context: Context) -> bool:
    return context.slope is not None and context.slope.by_differences


def _clipped(points: jax.Array, context: Context) -> jax.Array:
    return jnp.clip(points, context.lower, context.upper)


def _finite(values: jax.Array) -> jax.Array:
    return jnp.where(jnp.isfinite(values), values, 0)
