"""CEC 2013, which warps its variables between two rotations."""

import functools
import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxde.problems._entry import Entry
from jaxde.problems._math import dot, log, power, root, sin, times
from jaxde.problems.cec import basic as b
from jaxde.problems.cec.data import Frame
from jaxde.problems.cec.forms import Form, Part, composition, entry, rotated, unrotated

CITATION = (
    "Liang, Qu, Suganthan and Hernández-Díaz (2013). Problem definitions and evaluation criteria for the "
    "CEC 2013 special session on real-parameter optimization."
)
_DIMS = (2, 5, 10, 20, 30, 40, 50, 60, 70, 80, 90, 100)


def _stretch(alpha: float, dim: int) -> np.ndarray[Any, Any]:
    """The diagonal of the report's Λ."""
    return np.logspace(0, 0.5, dim, base=alpha)


def _oscillate(v: Array) -> Array:
    """The report's T_osz, which the code applies to the first and last entries only."""
    ends = v[:: len(v) - 1]
    size, positive = log(jnp.abs(ends)), ends > 0
    wobble = sin(jnp.where(positive, 10 * size, 5.5 * size)) + sin(
        jnp.where(positive, 7.9 * size, 3.1 * size)
    )
    return v + dot(np.eye(len(v))[:, [0, -1]], ends * (jnp.exp(0.049 * wobble) - 1))


def _skew(beta: float, v: Array, fallback: Array) -> Array:
    """The report's T_asy. Where v is not positive, the code leaves what its buffer held before."""
    base = jnp.maximum(v, 0)
    return jnp.where(v > 0, v * power(base, times(np.linspace(0, beta, len(v)), root(base))), fallback)


def _oscillated(basic: b.Basic, offset: Array, frame: Frame) -> Array:
    return basic.formula(_oscillate(dot(frame.matrix, offset)))


def _skewed(basic: b.Basic, alpha: float, offset: Array, frame: Frame) -> Array:
    y = times(basic.scale, offset)
    skewed = _skew(0.5, dot(frame.matrix, y), y)
    return basic.formula(dot(frame.second_matrix * _stretch(alpha, len(y)), skewed))


def _stretched(basic: b.Basic, alpha: float, offset: Array, frame: Frame) -> Array:
    return basic.formula(dot(basic.scale * _stretch(alpha, len(offset))[:, None] * frame.matrix, offset))


def _ackley(z: Array) -> Array:
    """Skewing takes z beyond 2^53, where it is whole, and only the rounding of 2πz keeps a cosine from 1.

    The usual formula has no such rounding, so it would give a search a wide plateau at an error of 20.
    """
    funnel = jnp.exp(-0.2 * root(jnp.mean(z**2)))
    return 20 * (1 - funnel) + math.e * (1 - jnp.exp(jnp.mean(jnp.cos(2 * math.pi * z)) - 1))


def _warp_for_rastrigin(a: Array) -> Array:
    return _skew(0.2, _oscillate(a), a)


def _unrotated_rastrigin(offset: Array, frame: Frame) -> Array:
    warped = _warp_for_rastrigin(times(b.RASTRIGIN.scale, offset))
    return b.RASTRIGIN.formula(times(_stretch(10, len(offset)), warped))


def _rastrigin(offset: Array, frame: Frame, *, stepped: bool = False) -> Array:
    a = dot(b.RASTRIGIN.scale * frame.matrix, offset)
    if stepped:
        a = jnp.where(jnp.abs(a) > 0.5, jnp.floor(2 * a + 0.5) / 2, a)
    outer = (frame.matrix * _stretch(10, len(a))) @ frame.second_matrix
    return b.RASTRIGIN.formula(dot(outer, _warp_for_rastrigin(a)))


def _unrotated_schwefel(offset: Array, frame: Frame) -> Array:
    return b.schwefel(times(b.SCHWEFEL.scale * _stretch(10, len(offset)), offset))


def _both_rotations(frame: Frame) -> Any:
    return (frame.second_matrix * _stretch(100, len(frame.shift))) @ frame.matrix


def _katsuura(offset: Array, frame: Frame) -> Array:
    return b.katsuura(dot(b.KATSUURA.scale * _both_rotations(frame), offset))


def _unrotated_lunacek(offset: Array, frame: Frame) -> Array:
    t = times(b.lunacek_scale(frame.shift), offset)
    return b.lunacek(t, times(_stretch(100, len(t)), t))


def _lunacek(offset: Array, frame: Frame) -> Array:
    t = times(b.lunacek_scale(frame.shift), offset)
    return b.lunacek(t, dot(_both_rotations(frame), t))


def _part(form: Any, basic: b.Basic, *settings: float) -> Part:
    return Part(basic.title, functools.partial(form, basic, *settings))


_F = {
    1: unrotated(b.SPHERE),
    2: _part(_oscillated, b.ELLIPTIC),
    3: _part(_skewed, b.CIGAR, 1),
    4: _part(_oscillated, b.DISCUS),
    5: unrotated(b.DIFFERENT_POWERS),
    6: rotated(b.ROSENBROCK),
    7: _part(_skewed, b.SCHAFFER_F7, 10),
    8: _part(_skewed, b.ACKLEY._replace(formula=_ackley), 10),
    9: _part(_skewed, b.WEIERSTRASS, 10),
    10: _part(_stretched, b.GRIEWANK, 100),
    11: Part("Rastrigin, unrotated", _unrotated_rastrigin),
    12: Part("Rastrigin", _rastrigin),
    13: Part("Non-continuous Rastrigin", functools.partial(_rastrigin, stepped=True)),
    14: Part("Schwefel, unrotated", _unrotated_schwefel),
    15: _part(_stretched, b.SCHWEFEL, 10),
    16: Part("Katsuura", _katsuura),
    17: Part("Lunacek bi-Rastrigin, unrotated", _unrotated_lunacek),
    18: Part("Lunacek bi-Rastrigin", _lunacek),
    # The code rotates this one and then discards the result.
    19: unrotated(b.GRIEWANK_ROSENBROCK),
    20: _part(_skewed, b.SCHAFFER_F6, 1),
}

_FUNCTIONS: dict[int, Form] = {
    **_F,
    21: composition(
        (_F[6], 1, 10),
        (b.DIFFERENT_POWERS, 1e-6, 20),
        (_F[3], 1e-26, 30),
        (_F[4], 1e-6, 40),
        (_F[1], 0.1, 50),
    ),
    22: composition(*[(_F[14], 1, 20)] * 3),
    23: composition(*[(_F[15], 1, 20)] * 3),
    24: composition((_F[15], 0.25, 20), (_F[12], 1, 20), (_F[9], 2.5, 20)),
    25: composition((_F[15], 0.25, 10), (_F[12], 1, 30), (_F[9], 2.5, 50)),
    26: composition(
        (_F[15], 0.25, 10), (_F[12], 1, 10), (_F[2], 1e-7, 10), (_F[9], 2.5, 10), (_F[10], 10, 10)
    ),
    27: composition(
        (_F[10], 100, 10), (_F[12], 10, 10), (_F[15], 2.5, 10), (_F[9], 25, 20), (_F[1], 0.1, 20)
    ),
    28: composition(
        (_F[19], 2.5, 10), (_F[7], 2.5e-3, 20), (_F[15], 2.5, 30), (_F[20], 5e-4, 40), (_F[1], 0.1, 50)
    ),
}


def entries() -> list[Entry]:
    # The optima run from −1400 to 1400 and skip 0.
    return [
        entry(2013, k, form, optimum=100 * (k - 15 if k < 15 else k - 14), dims=_DIMS, citation=CITATION)
        for k, form in _FUNCTIONS.items()
    ]
