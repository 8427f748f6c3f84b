"""RC45 to RC50: the angles at which a multilevel inverter switches, for the least harmonic distortion."""

import functools

import numpy as np
from jax import Array, lax

from jaxde.problems._math import cos_two_pi, dot, like, root
from jaxde.problems.cec.constrained import Values
from jaxde.problems.cec.real_world.design import Design

# Three phases cancel the multiples of 3. The organisers also leave out 89.
_HARMONICS = np.array([order for order in range(5, 98, 2) if order % 3 and order != 89], float)


def modulation(levels: int, index: float, pattern: str, angles: Array) -> Values:
    """The distortion of the current, for rising angles in degrees that give the fundamental its amplitude.

    `pattern` says whether the voltage steps up or down at each angle, and `index` is the modulation index.
    """
    signs, steps = [1 if sign == "+" else -1 for sign in pattern], levels // 2
    turns = lax.dot_general(like(angles, _HARMONICS / 360), angles, (((), ()), ((), ())), precision="highest")
    amplitudes = dot(signs, cos_two_pi(turns).T)
    distortion = root(dot(_HARMONICS**-4 / np.sum(_HARMONICS**-4), amplitudes**2)) / steps
    fundamental = dot(signs, cos_two_pi(angles / 360))
    return distortion, angles[:-1] - angles[1:] + 1e-6, [fundamental - steps * index]


def _design(levels: int, index: float, pattern: str, optimum: float) -> Design:
    formula, dim = functools.partial(modulation, levels, index, pattern), len(pattern)
    return Design(f"Pulse-width modulation: {levels} levels", formula, [(0, 90)] * dim, dim - 1, 1, optimum)


DESIGNS = {
    45: _design(3, 0.32, "+-+-+-+-+-+-+-+-+-+-+-+-+", 0.03073936),
    46: _design(5, 0.32, "+-++-+-+--+-++-+-+--+-++-", 0.020240335),
    47: _design(7, 0.36, "+-+++---++--+++---++--+++", 0.012783068),
    48: _design(9, 0.32, "++++-+---+--++++-+---+--++++-+", 0.016787535766),
    49: _design(11, 0.3333, "+-+++---++++--+---++++-++--+--", 0.00931187418),
    50: _design(13, 0.32, "+++-+-+-++++----+-+-++++---+-+", 0.01505147),
}
