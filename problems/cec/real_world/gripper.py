"""RC24: a robot's gripper, whose force should vary little over its actuator's stroke."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxde.problems._math import cos, root, sin
from jaxde.problems.cec.constrained import Values
from jaxde.problems.cec.real_world.design import Design

_STROKE, _PUSH = 99.9999, 100.0
# What the organisers put in place of a value that is not real.
_UNDEFINED = 1e4
_GOLDEN = (3 - math.sqrt(5)) / 2
# The defaults of MATLAB's `fminbnd`, with which the organisers search the stroke.
_TOLERANCE, _MAX_STEPS = 1e-4, 500


class _Pose(NamedTuple):
    """The linkage at one point of the stroke. Where its links cannot meet, the rest is meaningless."""

    closes: Array
    force: Array
    opening: Array


def _pose(x: Array, travel: Array | float) -> _Pose:
    drive, coupler, finger, offset, jaw, length, bend = x
    run = length - travel
    diagonal = run**2 + offset**2  # Squared.
    # By Heron's formula, this is the square of four times the area between the two links and the diagonal.
    heron = ((drive + coupler) ** 2 - diagonal) * (diagonal - (drive - coupler) ** 2)
    area = root(jnp.maximum(heron, 0))
    at_drive, at_coupler = diagonal + drive**2 - coupler**2, diagonal + coupler**2 - drive**2
    force = _PUSH * area * diagonal / (2 * finger * (at_drive * run - area * offset))
    sine, cosine = area * run - at_coupler * offset, at_coupler * run + area * offset
    tip = finger * (sine * cos(bend) + cosine * sin(bend)) / (2 * coupler * diagonal)
    return _Pose(heron >= 0, force, 2 * (offset + jaw + tip))


class _Search(NamedTuple):
    """A bracket, its three best points and their values from the best on, and the last two steps."""

    low: Array
    high: Array
    points: tuple[Array, Array, Array]
    values: tuple[Array, Array, Array]
    step: Array
    earlier_step: Array
    num_evals: Array


def _least_step(search: _Search) -> Array:
    return math.sqrt(jnp.finfo(search.low.dtype).eps) * jnp.abs(search.points[0]) + _TOLERANCE / 3


def _next_steps(search: _Search) -> tuple[Array, Array]:
    """The step to the vertex of a parabola if that is safe, or else a golden section; and the step before."""
    (best, second, third), (at_best, at_second, at_third) = search.points, search.values
    least, is_low = _least_step(search), best <= (search.low + search.high) / 2
    r, q = (best - second) * (at_best - at_third), (best - third) * (at_best - at_second)
    p = (best - third) * q - (best - second) * r
    p, q = jnp.where(q > r, -p, p), 2 * jnp.abs(q - r)
    is_safe = (
        (jnp.abs(search.earlier_step) > least)
        & (jnp.abs(p) < jnp.abs(q * search.earlier_step / 2))
        & (p > q * (search.low - best))
        & (p < q * (search.high - best))
    )
    is_near_end = jnp.minimum(best + p / q - search.low, search.high - best - p / q) < 2 * least
    parabolic = jnp.where(is_near_end, jnp.where(is_low, least, -least), p / q)
    longer_side = jnp.where(is_low, search.high, search.low) - best
    return jnp.where(is_safe, parabolic, _GOLDEN * longer_side), jnp.where(is_safe, search.step, longer_side)


def _local_minimiser(function: Callable[[Array], Array], like: Array) -> Array:
    """Brent's (1973) search of the stroke. The suite's values depend on which local minimum it finds."""

    def is_open(search: _Search) -> Array:
        off_centre = jnp.abs(search.points[0] - (search.low + search.high) / 2)
        is_wide = off_centre + (search.high - search.low) / 2 > 2 * _least_step(search)
        return is_wide & (search.num_evals < _MAX_STEPS)

    def advance(search: _Search) -> _Search:
        step, earlier_step = _next_steps(search)
        best, second, third = search.points
        new = best + jnp.where(step < 0, -1, 1) * jnp.maximum(jnp.abs(step), _least_step(search))
        value = function(new)
        is_first = value <= search.values[0]
        is_second = is_first | (value <= search.values[1]) | (second == best)
        is_third = is_second | (value <= search.values[2]) | (third == best) | (third == second)

        def ranked(old: tuple[Array, Array, Array], entry: Array) -> tuple[Array, Array, Array]:
            return (
                jnp.where(is_first, entry, old[0]),
                jnp.where(is_first, old[0], jnp.where(is_second, entry, old[1])),
                jnp.where(is_second, old[1], jnp.where(is_third, entry, old[2])),
            )

        end, moves_low = jnp.where(is_first, best, new), is_first == (new >= best)
        low, high = jnp.where(moves_low, end, search.low), jnp.where(moves_low, search.high, end)
        points, values = ranked(search.points, new), ranked(search.values, value)
        return _Search(low, high, points, values, step, earlier_step, search.num_evals + 1)

    zero = jnp.zeros_like(like)
    start = zero + _GOLDEN * _STROKE
    value = function(start)
    first = _Search(zero, zero + _STROKE, (start,) * 3, (value,) * 3, zero, zero, jnp.int32(1))
    return lax.while_loop(is_open, advance, first).points[0]


def gripper(x: Array) -> Values:
    """The largest less the smallest gripping force, under limits on how far the jaws open and close."""
    drive, coupler, _, offset, _, length, _ = x
    opened, shut = _pose(x, 0.0), _pose(x, _STROKE)
    # At an extreme, moving the point of the stroke changes the force no further, so the gradient skips it.
    fixed = lax.stop_gradient(x)
    weakest = _local_minimiser(lambda travel: _pose(fixed, travel).force, fixed[0])
    strongest = _local_minimiser(lambda travel: -_pose(fixed, travel).force, fixed[0])
    spread = _pose(x, strongest).force - _pose(x, weakest).force
    g = [
        *(jnp.where(shut.closes, limit, _UNDEFINED) for limit in (shut.opening - 50, -shut.opening)),
        *(
            jnp.where(opened.closes, limit, _UNDEFINED)
            for limit in (100 - opened.opening, opened.opening - 150)
        ),
        length**2 + offset**2 - (drive + coupler) ** 2,
        coupler**2 - (drive - offset) ** 2 - (length - _STROKE) ** 2,
        _STROKE - length,
    ]
    return jnp.where(opened.closes & shut.closes, spread, _UNDEFINED), g, []


_BOX = [(10, 150), (10, 150), (100, 200), (0, 50), (10, 150), (100, 300), (1, 3.14)]

DESIGNS = {24: Design("Robot gripper", gripper, _BOX, 7, 0, 2.5287918415)}
