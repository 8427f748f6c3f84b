"""Elementary functions that vectorise, and array helpers that follow the dtype of their argument.

XLA's CPU backend calls the C library once per element for a float64 sine, logarithm or power, at up to ten
times the cost of these polynomials. Their error is a few units in the last place. `sin` and `cos` also round
their argument once, when they divide it by π.

Under `vmap`, formulas run fastest with the members on the last axis. JAX moves that axis to the front when an
operation mixes members with a constant vector, as `jnp.where(mask, x, 0)` and `jnp.concatenate` do. So the
costly formulas use `dot`, `rotate`, `times` and scalar constants only.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxde._core.fitness import take
from jaxde._core.hardware import call_apart, on_cpu

# Chebyshev fits by bit width, highest power first.
# sin(πr)/r as a polynomial in r², for |r| ≤ 1/2.
_SINE = {
    32: (0.07765591227601387, -0.5982904112834275, 2.550077386528912, -5.167710076668315, 3.1415926400772034),
    64: (
        -2.113362735205297e-05,
        0.0004659870158043378,
        -0.0073703643265304155,
        0.08214587881631043,
        -0.599264528825224,
        2.5501640398618677,
        -5.1677127800497855,
        3.1415926535897927,
    ),
}
# 2 artanh(s)/s as a polynomial in s², for |s| ≤ 3 − 2√2.
_ARTANH = (
    0.14616449685043406,
    0.15331721600556042,
    0.18182889125261723,
    0.2222221113479508,
    0.28571428625975487,
    0.39999999999899505,
    0.666666666666667,
    2.0,
)
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_MANTISSA_BITS = 52
# Beyond this share of entries in its fullest row, a matrix is multiplied faster whole.
_SPARSE_SHARE = 0.6


def like(x: Array, values: Any) -> np.ndarray[Any, Any]:
    """Constants in the dtype of `x`, so that float32 stays float32."""
    return np.asarray(values, x.dtype)


def positions(x: Array) -> np.ndarray[Any, Any]:
    """1, 2, …, n for a vector of length n."""
    return like(x, np.arange(1, len(x) + 1))


def dot(constants: Any, x: Array) -> Array:
    """`constants @ x` at full precision. Under `vmap` this order puts the members last, which is fast."""
    return jnp.matmul(like(x, constants), x, precision="highest")


def times(constants: Any, x: Array) -> Array:
    """`constants * x` for a vector x. Under `vmap` this puts the members last; `*` puts them first."""
    factors = constants if isinstance(constants, Array) else like(x, np.full(x.shape, constants))
    return lax.dot_general(factors, x, (((), ()), ((0,), (0,))), precision="highest")


def members_last(x: Array, origin: Any = 0.0) -> Array:
    """`x - origin`, which under `vmap` lies in memory with the members on its last axis."""
    return call_apart(_moved, x, like(x, np.full(x.shape, origin)), np.arange(len(x), dtype=np.int32))


def rotate(matrix: np.ndarray[Any, Any], x: Array) -> Array:
    """`matrix @ x`, for an x from `members_last`.

    Most CEC matrices mix only small groups of variables, so most of their entries are 0 and are skipped.
    """
    width = max(np.max(np.count_nonzero(matrix, axis=1)), 1)
    if width > _SPARSE_SHARE * len(x):
        return dot(matrix, x)
    columns = np.argsort(matrix == 0, axis=1, kind="stable")[:, :width]
    weights = np.take_along_axis(matrix, columns, axis=1)
    return call_apart(_sparse_product, like(x, weights.T), columns.T.astype(np.int32), x)


def following(z: Array) -> Array:
    """`jnp.roll(z, -1)`, keeping the members last under `vmap`."""
    zero = like(z, 0)
    return lax.pad(z, zero, [(-1, 1, 0)]) + lax.pad(z[:1], zero, [(len(z) - 1, 0, 0)])


def total(terms: Array) -> Array:
    """The sum of costly terms. XLA does not vectorise them when it can fuse them into a plain sum."""
    return dot(np.ones(len(terms)), terms)


def add(terms: list[Array]) -> Array:
    """The sum of a few arrays."""
    return functools.reduce(jnp.add, terms)


def nearest(x: Array) -> Array:
    """The nearest whole number."""
    return lax.round(x, lax.RoundingMethod.TO_NEAREST_EVEN)


def round_away(x: Array) -> Array:
    """The nearest whole number, with halves going away from 0 as in MATLAB and C."""
    return lax.round(x, lax.RoundingMethod.AWAY_FROM_ZERO)


def look_up(table: np.ndarray[Any, Any], position: Array) -> Array:
    """The entry of a table at a position that counts from 1 and is rounded."""
    return jnp.take(like(position, table), round_away(position).astype(jnp.int32) - 1, mode="clip")


def root(x: Array) -> Array:
    """The square root of x ≥ 0, with a finite slope at 0 so that gradients there are not NaN."""
    return jnp.sqrt(x + jnp.finfo(x.dtype).tiny)


def sin_pi_squared(t: Array) -> Array:
    """sin²(πt)."""
    return _small_sin_pi(t - nearest(t)) ** 2


def cos_two_pi(t: Array) -> Array:
    """cos(2πt)."""
    return 1 - 2 * sin_pi_squared(t)


def sin(x: Array) -> Array:
    """sin(x)."""
    t = x * (1 / math.pi)
    whole = nearest(t)
    is_even = nearest(0.5 * whole) == 0.5 * whole
    return _small_sin_pi(jnp.where(is_even, t - whole, whole - t))


def sin_squared(x: Array) -> Array:
    """sin²(x)."""
    return sin_pi_squared(x * (1 / math.pi))


def cos(x: Array) -> Array:
    """cos(x)."""
    return cos_two_pi(x * (0.5 / math.pi))


def log(x: Array) -> Array:
    """ln(x) for x ≥ 0. At 0 it is that of the smallest normal number, so gradients stay finite."""
    x = x + jnp.finfo(x.dtype).tiny
    result: Array = _log64(x) if x.dtype == np.float64 and on_cpu() else jnp.log(x)
    return result


def power(x: Array, exponent: Any) -> Array:
    """x^exponent for x ≥ 0 and a positive exponent."""
    return jnp.exp(exponent * log(x))


def _moved(x: Array, origin: Array, index: Array) -> Array:
    # Without the gather, XLA subtracts in the old order and then copies.
    return times(1, take(x, index) - origin)


def _sparse_product(weights: Array, columns: Array, x: Array) -> Array:
    return add([times(weight, take(x, column)) for weight, column in zip(weights, columns, strict=True)])


def _polynomial(coefficients: tuple[float, ...], x: Array) -> Array:
    value = coefficients[0] * x + coefficients[1]
    for coefficient in coefficients[2:]:
        value = value * x + coefficient
    return value


def _small_sin_pi(r: Array) -> Array:
    return r * _polynomial(_SINE[jnp.finfo(r.dtype).bits], r * r)


@jax.custom_jvp
def _log64(x: Array) -> Array:
    # x = 2^exponent · mantissa, with the mantissa between √½ and √2.
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> _MANTISSA_BITS
    mantissa = lax.bitcast_convert_type(bits - (exponent << _MANTISSA_BITS), jnp.float64)
    s = (mantissa - 1) / (mantissa + 1)
    value = exponent.astype(x.dtype) * math.log(2) + s * _polynomial(_ARTANH, s * s)
    # This is infinite for infinity and NaN for the rest, and unlike a constant it keeps the members last.
    exceptional = (x + jnp.abs(x)) * jnp.inf
    return jnp.where((x > 0) & (x < jnp.inf), value, exceptional)


_log64.defjvps(lambda tangent, value, x: tangent / x)
