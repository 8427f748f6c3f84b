"""The optimum, rotations and peaks of an instance, drawn as COCO draws them."""

import math
from typing import NamedTuple

import numpy as np
from jax.typing import ArrayLike
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# The seeds of higher instances overflow COCO's 32-bit generator.
LAST_INSTANCE = 200_000
_MODULUS = 2**31 - 1
_PEAKS = {21: 101, 22: 21}


class Instance(NamedTuple):
    """What makes one instance of a function. `r` and `q` are rotations; the rest are Gallagher's peaks."""

    minimiser: ArrayLike
    r: ArrayLike
    q: ArrayLike
    heights: ArrayLike
    centres: ArrayLike
    curvatures: ArrayLike


def stretch(dim: int) -> float:
    """The factor by which the Rosenbrock functions scale their variables."""
    return max(1, math.sqrt(dim) / 8)


def minimum(function: int, instance: int) -> float:
    """The least value: a Cauchy draw, rounded to hundredths and kept within ±1000."""
    seed = _seed(function, instance)
    hundredths = 100 * 100 * float(_normal(1, seed)[0]) / float(_normal(1, seed + 1)[0])
    return min(1000.0, max(-1000.0, math.floor(hundredths + 0.5) / 100))


def draw(function: int, instance: int, dim: int) -> Instance:
    seed = _seed(function, instance)
    q = _rotation(dim, seed)
    peaks = _peaks(_PEAKS[function], seed, q) if function in _PEAKS else (np.zeros(0), *np.zeros((2, 0, dim)))
    return Instance(_minimiser(function, seed, q), _rotation(dim, seed + 1_000_000), q, *peaks)


def _seed(function: int, instance: int) -> int:
    return {4: 3, 18: 17}.get(function, function) + 10_000 * instance


def _uniform(count: int, seed: int) -> Floats:
    """Park and Miller's generator, with a Bays–Durham shuffle."""
    states = [seed := seed * 16807 % _MODULUS for _ in range(40 + count)]
    table, drawn = states[39:7:-1], [states[39]]
    for state in states[40:]:
        slot = drawn[-1] // 67108865
        drawn.append(table[slot])
        table[slot] = state
    return np.array(drawn[1:], np.float64) / _MODULUS


def _normal(count: int, seed: int) -> Floats:
    radius, angle = _uniform(2 * count, seed).reshape(2, count)
    draws: Floats = np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * angle)
    return draws


def _rotation(dim: int, seed: int) -> Floats:
    q, r = np.linalg.qr(_normal(dim * dim, seed).reshape(dim, dim).T)
    rotation: Floats = q * np.sign(np.diag(r))
    return rotation


def _minimiser(function: int, seed: int, q: Floats) -> Floats:
    dim = len(q)
    unit = _uniform(dim, seed + 1_000_000 * (function == 12))
    point: Floats = 8 * np.floor(1e4 * unit) / 1e4 - 4
    point[point == 0] = -1e-5
    match function:
        case 4:
            point[::2] = np.abs(point[::2])
        case 5:
            point = 5 * np.sign(point)
        case 8:
            point = 0.75 * point
        case 9 | 19:
            point = q.sum(axis=0) / (2 * stretch(dim))
        case 20:
            point = np.where(unit < 0.5, -0.5, 0.5) * 4.2096874637
        case 21 | 22:
            point = 0.8 * _peak_box(_PEAKS[function]) * (unit - 0.5)
        case 24:
            point = np.where(_normal(dim, seed) < 0, -1.25, 1.25)
    return point


def _peak_box(count: int) -> float:
    return 10 if count == _PEAKS[21] else 9.8


def _peaks(count: int, seed: int, q: Floats) -> tuple[Floats, Floats, Floats]:
    """The heights, rotated centres and curvatures. The first peak is the highest."""
    dim, order = len(q), np.argsort(_uniform(count - 1, seed))
    conditions = np.append(1000 ** (0.5 if count == _PEAKS[21] else 1), 1000 ** (order / (count - 2)))
    ranks = np.array([np.argsort(_uniform(dim, seed + 1000 * peak)) for peak in range(count)])
    centres = _peak_box(count) * (_uniform(dim * count, seed).reshape(count, dim) - 0.5) @ q.T
    centres[0] *= 0.8
    heights = np.append(10, np.linspace(1.1, 9.1, count - 1))
    return heights, centres, conditions[:, None] ** (ranks / (dim - 1) - 0.5)
