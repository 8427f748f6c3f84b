"""CEC 2011's stirred tank reactor.

The organisers' code adds up the cost at the output points of MATLAB's ode45, with no time weights, so the
value depends on every step that solver takes. This is its Dormand–Prince scheme with its step control.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxde.problems._math import like

_START, _END_TIME, _TOLERANCE, _LONGEST_STEP = 0.09, 0.78, 0.1, 0.078
# No flow in the box needs a tenth of this; it ends the loop for others, such as NaN.
_MAX_TRIES = 1000

_STAGES = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
_ERROR = (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)
# Each slope's weight within a step, as coefficients of θ, θ², θ³ and θ⁴.
_INTERPOLANT = (
    (1, -183 / 64, 37 / 12, -145 / 128),
    (0, 0, 0, 0),
    (0, 1500 / 371, -1000 / 159, 1000 / 371),
    (0, -125 / 32, 125 / 12, -375 / 64),
    (0, 9477 / 3392, -729 / 106, 25515 / 6784),
    (0, -11 / 7, 11 / 3, -55 / 28),
    (0, 3 / 2, -4, 5 / 2),
)
_QUARTERS = (np.array([[0.25], [0.5], [0.75]]) ** np.arange(1, 5) @ np.transpose(_INTERPOLANT)).tolist()


class Integration(NamedTuple):
    time: Array
    state: Array
    step: Array
    cost: Array
    # Whether the last try was rejected.
    retrying: Array
    finished: Array
    accepted: Array
    rejected: Array


def stirred_tank(x: Array) -> Array:
    """The cost of the constant coolant flow x[0]. It jumps with the number of steps; its gradient is 0."""
    end = integrate(lax.stop_gradient(x[0]))
    return jnp.where(end.finished, end.cost, jnp.nan)


def integrate(flow: Array) -> Integration:
    state = jnp.asarray(like(flow, [_START, _START]))
    step = 0.8 * _TOLERANCE**0.2 * _START / jnp.max(jnp.abs(slope(flow, state)))
    no, none = jnp.zeros((), bool), jnp.zeros((), jnp.int32)
    start = Integration(jnp.zeros_like(flow), state, step, cost_rate(flow, state), no, no, none, none)
    return lax.while_loop(
        lambda now: ~now.finished & (now.accepted + now.rejected < _MAX_TRIES),
        lambda now: _try_step(flow, now),
        start,
    )


def slope(flow: Array, state: Array) -> Array:
    temperature, concentration = state
    reaction = (concentration + 0.5) * jnp.exp(25 * temperature / (temperature + 2))
    return jnp.stack([reaction - (2 + flow) * (temperature + 0.25), 0.5 - concentration - reaction])


def cost_rate(flow: Array, state: Array) -> Array:
    return state[0] ** 2 + state[1] ** 2 + 0.1 * flow**2


def _try_step(flow: Array, now: Integration) -> Integration:
    step = jnp.minimum(now.step, _LONGEST_STEP)
    is_last = ~now.retrying & (1.1 * step >= _END_TIME - now.time)
    step = jnp.where(is_last, _END_TIME - now.time, jnp.where(now.retrying, now.step, step))

    slopes = [slope(flow, now.state)]
    for weights in _STAGES:
        state = now.state + step * _combine(weights, slopes)
        slopes.append(slope(flow, state))
    size = jnp.maximum(jnp.maximum(jnp.abs(now.state), jnp.abs(state)), 1e-5)
    error = step * jnp.max(jnp.abs(_combine(_ERROR, slopes)) / size)
    outputs = [now.state + step * _combine(weights, slopes) for weights in _QUARTERS] + [state]

    # An error that overflowed is rejected, and fmax then picks the smallest factor.
    accept = error <= _TOLERANCE
    ideal = 0.8 * (_TOLERANCE / error) ** 0.2
    grow = jnp.where(now.retrying, 1, jnp.minimum(5, ideal))
    shrink = jnp.where(now.retrying, 0.5, jnp.fmax(0.1, ideal))
    return Integration(
        time=jnp.where(accept, now.time + step, now.time),
        state=jnp.where(accept, state, now.state),
        step=step * jnp.where(accept, grow, shrink),
        cost=now.cost + jnp.where(accept, sum(cost_rate(flow, output) for output in outputs), 0),
        retrying=~accept,
        finished=accept & is_last,
        accepted=now.accepted + accept,
        rejected=now.rejected + ~accept,
    )


def _combine(weights: Sequence[float], slopes: list[Array]) -> Array:
    first, *others = (weight * value for weight, value in zip(weights, slopes, strict=True) if weight)
    return sum(others, first)
