"""BBOB's functions less their minima, as `ioh` computes them."""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxde.problems._classical import valley
from jaxde.problems._math import cos, like, positions, sin
from jaxde.problems.bbob.instances import Floats, Instance, stretch


def _ramp(z: Array) -> Floats:
    return like(z, np.linspace(0, 1, len(z)))


def _product(left: ArrayLike, right: Array) -> Array:
    return jnp.matmul(jnp.asarray(left), right, precision="highest")


def _above_zero(function: Callable[[Array], Array], x: Array) -> Array:
    """A root or power of each x ≥ 0, whose slope at 0 is taken as 0."""

    def slope(tangent: Array, value: Array, x: Array) -> Array:
        change: Array = jax.jvp(function, (jnp.where(x == 0, 1, x),), (jnp.where(x == 0, 0, tangent),))[1]
        return change

    guarded = jax.custom_jvp(lambda x: function(x))
    guarded.defjvps(slope)
    result: Array = guarded(x)
    return result


def _root(x: Array) -> Array:
    return _above_zero(jnp.sqrt, x)


def _oscillate(x: Array) -> Array:
    """The report's T_osz, which adds small, smooth irregularities."""
    log = jnp.log(jnp.abs(jnp.where(x == 0, 1, x)))
    waves = sin(jnp.where(x > 0, like(x, 10), 5.5) * log) + sin(jnp.where(x > 0, like(x, 7.9), 3.1) * log)
    return x * jnp.exp(0.049 * waves)


def _skew(z: Array, beta: float) -> Array:
    """The report's T_asy, which stretches positive coordinates."""
    positive = jnp.where(z > 0, z, 1)
    return z * jnp.exp(beta * _ramp(z) * jnp.sqrt(positive) * jnp.log(positive))


def _scale(z: Array, condition: float) -> Array:
    return z * condition ** (_ramp(z) / 2)


def _mix(z: Array, data: Instance, condition: float) -> Array:
    return _product(data.r, _scale(_product(data.q, z), condition))


def _rotated(x: Array, data: Instance) -> Array:
    return _product(data.r, x - data.minimiser)


def _outside(x: Array, edge: float = 5) -> Array:
    return jnp.sum(jnp.maximum(jnp.abs(x) - edge, 0) ** 2)


def _ripple(z: Array) -> Array:
    return 10 * jnp.sum(1 - cos(2 * math.pi * z))


def _rastrigin(z: Array) -> Array:
    return _ripple(z) + _product(z, z)


def _centred_valleys(x: Array, data: Instance) -> Array:
    z = _product(stretch(len(x)) * data.q, x) + 0.5
    return valley(z[:-1], z[1:])


def sphere(x: Array, data: Instance) -> Array:
    return jnp.sum((x - data.minimiser) ** 2)


def separable_ellipsoid(x: Array, data: Instance) -> Array:
    return _product(1e6 ** _ramp(x), _oscillate(x - data.minimiser) ** 2)


def separable_rastrigin(x: Array, data: Instance) -> Array:
    return _rastrigin(_scale(_skew(_oscillate(x - data.minimiser), 0.2), 10))


def bueche_rastrigin(x: Array, data: Instance) -> Array:
    z = _scale(_oscillate(x - data.minimiser), 10)
    return _rastrigin(jnp.where((z > 0) & (np.arange(len(x)) % 2 == 0), 10 * z, z)) + 100 * _outside(x)


def linear_slope(x: Array, data: Instance) -> Array:
    uphill = 5 - jnp.sign(data.minimiser) * x
    return _product(10 ** _ramp(x), jnp.where(uphill < 0, 0, uphill))


def attractive_sector(x: Array, data: Instance) -> Array:
    z = _mix(x - data.minimiser, data, 10)
    weighted = jnp.where(z * data.minimiser > 0, 100 * z, z)
    return _above_zero(lambda square: _oscillate(square) ** 0.9, jnp.sum(weighted**2))


def step_ellipsoid(x: Array, data: Instance) -> Array:
    z = _scale(_product(data.q, x - data.minimiser), 10)
    rounded = _product(data.r, jnp.where(jnp.abs(z) > 0.5, jnp.floor(z + 0.5), jnp.floor(10 * z + 0.5) / 10))
    # In ioh the lowest step is flat, where the report gives it a slight slope.
    return _product(0.1 * 100 ** _ramp(x), rounded**2) + _outside(x)


def rosenbrock(x: Array, data: Instance) -> Array:
    z = stretch(len(x)) * (x - data.minimiser) + 1
    return jnp.sum(valley(z[:-1], z[1:]))


def rotated_rosenbrock(x: Array, data: Instance) -> Array:
    return jnp.sum(_centred_valleys(x, data))


def ellipsoid(x: Array, data: Instance) -> Array:
    return _product(1e6 ** _ramp(x), _oscillate(_rotated(x, data)) ** 2)


def discus(x: Array, data: Instance) -> Array:
    return _product(like(x, np.where(_ramp(x) == 0, 1e6, 1)), _oscillate(_rotated(x, data)) ** 2)


def bent_cigar(x: Array, data: Instance) -> Array:
    z = _product(data.r, _skew(_rotated(x, data), 0.5))
    return _product(like(x, np.where(_ramp(x) == 0, 1, 1e6)), z**2)


def sharp_ridge(x: Array, data: Instance) -> Array:
    z = _mix(x - data.minimiser, data, 10)
    axes = math.ceil(len(x) / 40)  # COCO gives the ridge one more axis for each 40 variables.
    return jnp.sum(z[:axes] ** 2) / axes + 100 * _root(jnp.sum(z[axes:] ** 2) / axes)


def different_powers(x: Array, data: Instance) -> Array:
    terms = _above_zero(lambda size: jnp.exp((2 + 4 * _ramp(x)) * jnp.log(size)), jnp.abs(_rotated(x, data)))
    return _root(jnp.sum(terms))


def rastrigin(x: Array, data: Instance) -> Array:
    return _rastrigin(_mix(_skew(_oscillate(_rotated(x, data)), 0.2), data, 10))


def weierstrass(x: Array, data: Instance) -> Array:
    z, k = _mix(_oscillate(_rotated(x, data)), data, 0.01), like(x, np.arange(12))[None]
    waves = jnp.sum(0.5**k * (1 + cos(2 * math.pi * 3.0**k * (z[:, None] + 0.5))))
    return 10 * (waves / len(x)) ** 3 + 10 / len(x) * _outside(x)


def schaffer(condition: float, x: Array, data: Instance) -> Array:
    z = _scale(_product(data.q, _skew(_rotated(x, data), 0.5)), condition)
    radii = _root(z[:-1] ** 2 + z[1:] ** 2)
    terms = _above_zero(lambda radius: jnp.sqrt(radius) * (1 + sin(50 * radius**0.2) ** 2), radii)
    return jnp.mean(terms) ** 2 + 10 * _outside(x)


def griewank_rosenbrock(x: Array, data: Instance) -> Array:
    valleys = _centred_valleys(x, data)
    return 10 * jnp.mean(valleys / 4000 - cos(valleys)) + 10


def schwefel(x: Array, data: Instance) -> Array:
    z, centre = 2 * jnp.sign(data.minimiser) * x, 2 * jnp.abs(data.minimiser)
    z = z.at[1:].add(0.25 * (z - centre)[:-1])
    z = 100 * (_scale(z - centre, 10) + centre)
    return 4.189828872724339 - jnp.mean(z * sin(_root(jnp.abs(z)))) / 100 + _outside(z, 500) / 100


def gallagher(x: Array, data: Instance) -> Array:
    distances = jnp.sum((_product(data.q, x)[None] - data.centres) ** 2 * data.curvatures, axis=1)
    return _oscillate(10 - jnp.max(jnp.exp(-distances / (2 * len(x))) * data.heights)) ** 2 + _outside(x)


def katsuura(x: Array, data: Instance) -> Array:
    dim, powers = len(x), like(x, 2.0 ** np.arange(1, 33))[None]
    z = _mix(x - data.minimiser, data, 100)[:, None] * powers
    terms = 1 + positions(x) * jnp.sum(jnp.abs(z - jnp.floor(z + 0.5)) / powers, axis=1)
    exponent = 10 / math.pow(dim, 1.2)
    # The whole product overflows in many dimensions, and soon in float32.
    is_small = dim <= 100 and x.dtype == np.float64
    roughness = jnp.prod(terms) ** exponent if is_small else jnp.prod(terms**exponent)
    return 10 / dim**2 * (roughness - 1) + _outside(x)


def lunacek(x: Array, data: Instance) -> Array:
    z, depth = 2 * jnp.sign(data.minimiser) * x, 1 - 1 / (2 * math.sqrt(len(x) + 20) - 8.2)
    second = len(x) + depth * jnp.sum((z + math.sqrt(5.25 / depth)) ** 2)
    return (
        jnp.minimum(jnp.sum((z - 2.5) ** 2), second) + _ripple(_mix(z - 2.5, data, 100)) + 1e4 * _outside(x)
    )


FORMULAS: dict[str, Callable[[Array, Instance], Array]] = {
    "Sphere": sphere,
    "Separable ellipsoid": separable_ellipsoid,
    "Separable Rastrigin": separable_rastrigin,
    "Bueche-Rastrigin": bueche_rastrigin,
    "Linear slope": linear_slope,
    "Attractive sector": attractive_sector,
    "Step ellipsoid": step_ellipsoid,
    "Rosenbrock": rosenbrock,
    "Rotated Rosenbrock": rotated_rosenbrock,
    "Ellipsoid": ellipsoid,
    "Discus": discus,
    "Bent cigar": bent_cigar,
    "Sharp ridge": sharp_ridge,
    "Different powers": different_powers,
    "Rastrigin": rastrigin,
    "Weierstrass": weierstrass,
    "Schaffer F7": functools.partial(schaffer, 10),
    "Ill-conditioned Schaffer F7": functools.partial(schaffer, 1000),
    "Griewank-Rosenbrock": griewank_rosenbrock,
    "Schwefel": schwefel,
    "Gallagher, 101 peaks": gallagher,
    "Gallagher, 21 peaks": gallagher,
    "Katsuura": katsuura,
    "Lunacek bi-Rastrigin": lunacek,
}
"""By title, from f1 to f24."""
