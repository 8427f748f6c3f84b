"""The basic functions from which CEC 2013 to 2022 are built, as the organisers' C code computes them."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxde.problems._classical import ackley, griewank, rastrigin, rosenbrock, sphere, valley
from jaxde.problems._math import (
    add,
    dot,
    following,
    like,
    log,
    nearest,
    positions,
    power,
    root,
    sin,
    sin_pi_squared,
    sin_squared,
    times,
    total,
)


def elliptic(z: Array) -> Array:
    return jnp.sum(times(np.logspace(0, 6, len(z)), z**2))


def cigar(z: Array) -> Array:
    return z[0] ** 2 + 1e6 * sphere(z[1:])


def discus(z: Array) -> Array:
    return 1e6 * z[0] ** 2 + sphere(z[1:])


def different_powers(z: Array) -> Array:
    # The organisers' integer division makes the exponents whole numbers from 2 to 6.
    exponents, starts = np.unique(2 + 4 * np.arange(len(z)) // (len(z) - 1), return_index=True)
    groups = jnp.split(jnp.abs(z), starts[1:])
    return root(add([jnp.sum(group ** int(p)) for group, p in zip(groups, exponents, strict=True)]))


def sum_of_powers(z: Array) -> Array:
    return total(jnp.exp(times(positions(z), log(jnp.abs(z)))))


def zakharov(z: Array) -> Array:
    q = jnp.sum(times(positions(z) / 2, z))
    return sphere(z) + q**2 + q**4


def centred_rosenbrock(z: Array) -> Array:
    return rosenbrock(z + 1)


def griewank_rosenbrock(z: Array) -> Array:
    t = valley(z + 1, following(z) + 1)
    return total(t**2 / 4000 + 2 * sin_pi_squared(t * (0.5 / math.pi)))


def weierstrass(z: Array) -> Array:
    """Σ_i Σ_{k=0..20} 2^−k v_ik/2 with v_ik = 4 sin²(3^k π z_i), which equals the usual sum of cosines.

    Tripling an angle takes v to v(3 − v)². That can magnify rounding ninefold, so every seventh v is
    computed afresh.
    """
    fresh = np.array([0, 7, 14])
    v = 4 * sin_pi_squared(lax.dot_general(like(z, 3.0**fresh), z, (((), ()), ((), ())), precision="highest"))
    terms = v
    for k in range(1, 7):
        v = v * (3 - v) ** 2
        terms += 0.5**k * v
    return jnp.sum(dot(0.5 ** (fresh + 1), terms))


def schwefel(z: Array) -> Array:
    u = z + 420.9687462275036
    size = jnp.abs(u)
    folded = jnp.where(size > 500, jnp.abs(500 * (jnp.floor(size * 0.002) + 1) - size), size)
    wave = jnp.where(u < 0, -folded, folded) * sin(root(folded))
    penalty = jnp.maximum(size - 500, 0) ** 2 * (1e-4 / len(z))
    return total(418.9828872724338 - wave + penalty)


def katsuura(z: Array) -> Array:
    """The inner sum adds the distances d_j from 2^j z to a whole number, over 2^j, for j = 1 to 32.

    Two neighbouring terms combine, since d_j + d_{j+1}/2 = min(2 d_j, 1/2).
    """
    n = len(z)
    multiples = {j: 2.0**j * z for j in range(1, 32, 2)}
    roughness = add(
        [2.0 ** (1 - j) * jnp.minimum(jnp.abs(t - nearest(t)), 0.25) for j, t in multiples.items()]
    )
    factors = 1 + times(positions(z), roughness)
    # The product overflows float32.
    logarithm = log(jnp.prod(factors)) if z.dtype == np.float64 else jnp.sum(log(factors))
    return 10 / n**2 * (jnp.exp(10 / n**1.2 * logarithm) - 1)


def happy_cat(z: Array) -> Array:
    r, s = sphere(z - 1), jnp.sum(z - 1)
    return root(root(jnp.abs(r - len(z)))) + (r / 2 + s) / len(z) + 0.5


def hgbat(z: Array) -> Array:
    r, s = sphere(z - 1), jnp.sum(z - 1)
    return root(jnp.abs(r**2 - s**2)) + (r / 2 + s) / len(z) + 0.5


def schaffer_f6(z: Array) -> Array:
    q = z**2 + following(z) ** 2
    return total(0.5 + (sin_squared(root(q)) - 0.5) / (1 + 0.001 * q) ** 2)


def schaffer_f7(z: Array) -> Array:
    q = z[:-1] ** 2 + z[1:] ** 2
    terms = root(root(q)) * (1 + sin_pi_squared(50 / math.pi * power(q, 0.1)))
    return (total(terms) / (len(z) - 1)) ** 2


def levy(z: Array) -> Array:
    # In terms of u = w − 1, where the report has w; sin² does not notice the whole turn.
    u = z / 4
    inner = total(u[:-1] ** 2 * (1 + 10 * sin_pi_squared(u[:-1] + 1 / math.pi)))
    return sin_pi_squared(u[0]) + inner + u[-1] ** 2 * (1 + sin_pi_squared(2 * u[-1]))


def off_centre_levy(z: Array) -> Array:
    """CEC 2017's form, whose minimum is at z = 1."""
    return levy(z - 1)


def lunacek(t: Array, v: Array) -> Array:
    """Two funnels in `t` with Rastrigin's ripples in `v`."""
    n = len(t)
    depth = 1 - 1 / (2 * math.sqrt(n + 20) - 8.2)
    second = n + depth * sphere(t + (2.5 + math.sqrt(5.25 / depth)))
    return jnp.minimum(sphere(t), second) + 20 * total(sin_pi_squared(v))


def lunacek_scale(shift: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
    """The factors that turn the second funnel towards the middle of the box."""
    return np.where(shift < 0, -0.2, 0.2)


def _unrotated_lunacek(t: Array) -> Array:
    return lunacek(t, t)


class Basic(NamedTuple):
    """A basic function, and the factor that maps the box ±100 to its own range."""

    title: str
    formula: Callable[[Array], Array]
    scale: float = 1.0


ACKLEY = Basic("Ackley", ackley)
CIGAR = Basic("Bent cigar", cigar)
DIFFERENT_POWERS = Basic("Different powers", different_powers)
DISCUS = Basic("Discus", discus)
ELLIPTIC = Basic("Elliptic", elliptic)
GRIEWANK = Basic("Griewank", griewank, 6.0)
GRIEWANK_ROSENBROCK = Basic("Griewank-Rosenbrock", griewank_rosenbrock, 0.05)
HAPPY_CAT = Basic("HappyCat", happy_cat, 0.05)
HGBAT = Basic("HGBat", hgbat, 0.05)
KATSUURA = Basic("Katsuura", katsuura, 0.05)
LEVY = Basic("Levy", levy)
LUNACEK = Basic("Lunacek bi-Rastrigin", _unrotated_lunacek)
OFF_CENTRE_LEVY = Basic("Levy", off_centre_levy)
RASTRIGIN = Basic("Rastrigin", rastrigin, 0.0512)
ROSENBROCK = Basic("Rosenbrock", centred_rosenbrock, 0.02048)
SCHAFFER_F6 = Basic("Expanded Schaffer F6", schaffer_f6)
SCHAFFER_F7 = Basic("Schaffer F7", schaffer_f7)
SCHWEFEL = Basic("Schwefel", schwefel, 10.0)
SPHERE = Basic("Sphere", sphere)
SUM_OF_POWERS = Basic("Sum of different powers", sum_of_powers)
WEIERSTRASS = Basic("Weierstrass", weierstrass, 0.005)
ZAKHAROV = Basic("Zakharov", zakharov)
