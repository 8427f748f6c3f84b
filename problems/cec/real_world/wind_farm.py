"""RC44: the layout of 15 wind turbines, which take the wind from one another."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxde.problems._math import dot, like, root
from jaxde.problems.cec.constrained import Floats, Values
from jaxde.problems.cec.real_world.design import Design

_TURBINES, _RADIUS, _RATED_POWER = 15, 40.0, 1500.0
# A wake's radius grows by this share of its length.
_WIDENING = 0.01
_FIRST_DEFICIT = 1 - math.sqrt(1 - 0.8)
# For each of 24 sectors: its direction, the scale of its Weibull law of speeds, and its frequency.
_ANGLES = np.radians(np.arange(7.5, 360, 15))
_SCALES = np.array(
    [7, 5, 5, 5, 5, 4, 5, 6, 7, 7, 8, 9.5, 10, 8.5, 8.5, 6.5, 4.6, 2.6, 8, 5, 6.4, 5.2, 4.5, 3.9]
)
_FREQUENCIES = 1e-4 * np.concatenate(
    [
        [3, 72, 237, 242, 222, 301, 397, 268, 626, 801, 1025, 1445],
        [1909, 1162, 793, 82, 41, 8, 10, 5, 13, 31, 85, 222],
    ]
)


def _power_curve() -> tuple[Floats, Floats]:
    """The speeds at which a turbine's power steps, from cut-in to cut-out, and the size of each step."""
    edges = 3.5 + 0.3 * np.arange(36)
    rising = _RATED_POWER / (1 + 5 * np.exp(7.5 - (edges[:-1] + 0.15)))
    return np.append(edges, 25), np.diff([0, *rising, _RATED_POWER, 0])


def wind_farm(x: Array) -> Values:
    """The expected power, negated, under Jensen's model of wakes. Turbines must stand five radii apart."""
    east, north = x[::2], x[1::2]
    cosines, sines = (like(x, wave(_ANGLES))[:, None] for wave in (np.cos, np.sin))
    along, across = cosines * east + sines * north, cosines * north - sines * east
    squared_deficit = jnp.zeros_like(along)
    for upwind in range(_TURBINES):
        behind, aside = along - along[:, upwind, None], across - across[:, upwind, None]
        # A compiler may round a turbine's distance from itself to more than 0.
        is_other = np.arange(_TURBINES) != upwind
        is_in_wake = is_other & (behind > 0) & (jnp.abs(aside) < 2 * _RADIUS + _WIDENING * behind)
        squared_deficit += jnp.where(
            is_in_wake, _FIRST_DEFICIT**2 / (1 + _WIDENING / _RADIUS * behind) ** 4, 0
        )
    calm = 1 / (like(x, _SCALES)[:, None] * (1 - root(squared_deficit))) ** 2
    # Under a Weibull law of shape 2, the wind exceeds a speed v with probability exp(−(v / scale)²).
    speeds, steps = _power_curve()
    power = sum(
        step * jnp.exp(-(speed**2) * calm)
        for speed, step in zip(speeds.tolist(), steps.tolist(), strict=True)
    )
    # The organisers' spacing leaves out the last turbine.
    first, second = np.triu_indices(_TURBINES - 1, 1)
    apart = np.eye(_TURBINES)[first] - np.eye(_TURBINES)[second]
    distances = root(dot(apart, east) ** 2 + dot(apart, north) ** 2)
    return -jnp.sum(dot(_FREQUENCIES, jnp.asarray(power))), 5 * _RADIUS - distances, []


DESIGNS = {44: Design("Wind farm layout", wind_farm, [(40, 1960)] * 30, 91, 0, -6273.1715)}
