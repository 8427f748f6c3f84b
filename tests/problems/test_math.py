"""The shortcuts for elementary functions and series, against exact values."""

import math
from fractions import Fraction

import jax
import numpy as np
import pytest

from jaxde.problems import _math
from jaxde.problems.cec import basic as _basic

DTYPES = [np.float32, np.float64]
RNG = np.random.default_rng


def both_signs(low, high, dtype):
    sizes = 10 ** RNG(0).uniform(low, high, 20_000)
    return np.concatenate([sizes, -sizes]).astype(dtype)


def assert_within(got, want, bound):
    np.testing.assert_array_less(np.abs(np.asarray(got, np.float64) - want), bound)


@pytest.mark.parametrize("dtype", DTYPES)
def test_whole_turns_are_removed_exactly(dtype):
    t, eps = both_signs(-12, 20, dtype), np.finfo(dtype).eps
    squared, cosine = jax.jit(lambda t: (_math.sin_pi_squared(t), _math.cos_two_pi(t)))(t)
    assert squared.dtype == cosine.dtype == dtype
    angle = np.pi * (t - np.rint(t)).astype(np.float64)
    assert_within(squared, np.sin(angle) ** 2, 6 * eps * np.sin(angle) ** 2 + 1e-300)
    assert_within(cosine, np.cos(2 * angle), 8 * eps)


@pytest.mark.parametrize("dtype", DTYPES)
def test_radians_lose_only_the_rounding_of_the_argument(dtype):
    x, eps = both_signs(-12, 20, dtype), np.finfo(dtype).eps
    sine, cosine, squared = jax.jit(lambda x: (_math.sin(x), _math.cos(x), _math.sin_squared(x)))(x)
    exact, size = x.astype(np.float64), np.abs(x.astype(np.float64))
    assert_within(sine, np.sin(exact), eps * (size + 3 * np.minimum(size, 1)))
    assert_within(cosine, np.cos(exact), eps * (size + 8))
    assert_within(squared, np.sin(exact) ** 2, eps * (size + 6))
    assert np.abs([sine, cosine]).max() <= 1 + 8 * eps


@pytest.mark.parametrize("dtype", DTYPES)
def test_log_and_power(dtype):
    info = np.finfo(dtype)
    wide = 10 ** RNG(0).uniform(np.log10(info.tiny / info.eps) + 1, np.log10(info.max) - 0.01, 20_000)
    x = np.concatenate([wide, 1 + both_signs(-15, -0.2, np.float64), [info.max]]).astype(dtype)
    logarithm, power = jax.jit(lambda x: (_math.log(x), _math.power(x, 0.5)))(x)
    exact = np.log(x.astype(np.float64))
    assert_within(logarithm, exact, 3 * info.eps * np.abs(exact) + 1e-300)
    assert_within(power / np.sqrt(x.astype(np.float64)), 1, info.eps * (3 + np.abs(exact)))


@pytest.mark.parametrize("dtype", DTYPES)
def test_values_that_are_not_finite(dtype):
    x = np.array([np.nan, np.inf, -np.inf], dtype)
    waves = (_math.sin, _math.cos, _math.sin_squared, _math.sin_pi_squared, _math.cos_two_pi)
    assert np.isnan(jax.jit(lambda x: [wave(x) for wave in waves])(x)).all()
    x = np.array([np.nan, np.inf, -np.inf, -1], dtype)
    for got in jax.jit(lambda x: [_math.log(x), _math.root(x), _math.power(x, 0.6)])(x):
        np.testing.assert_array_equal(got, [np.nan, np.inf, np.nan, np.nan])


def test_first_and_second_derivatives(quick_jit):
    x = np.concatenate([RNG(0).uniform(0.1, 30, 1000), np.arange(1, 9) * np.pi / 2])
    exact = {
        _math.sin: (np.cos(x), -np.sin(x)),
        _math.cos: (-np.sin(x), -np.cos(x)),
        _math.log: (1 / x, -1 / x**2),
        _math.root: (0.5 * x**-0.5, -0.25 * x**-1.5),
    }
    for function, (first, second) in exact.items():
        got = quick_jit(jax.vmap(jax.value_and_grad(jax.grad(function))))(x)
        assert_within(got[0], first, 1e-12)
        assert_within(got[1], second, 1e-10)


def exact_weierstrass(z):
    turns = (3**k * (Fraction(z) + Fraction(1, 2)) % 1 for k in range(21))
    return math.fsum(0.5**k * (math.cos(2 * math.pi * t) + 1) for k, t in enumerate(turns))


def exact_katsuura(z):
    multiples = {2**j: 2**j * Fraction(z) for j in range(1, 33)}
    return 10 * float((1 + sum(abs(t - round(t)) / scale for scale, t in multiples.items())) ** 10 - 1)


def test_weierstrass_recurrence():
    # Tripling magnifies errors most where a sine is near ±1.
    peaks = [0.5 / 3**k + gap for k in range(0, 21, 2) for gap in (0, 1e-12, 1e-10, 1e-8, 1e-6)]
    z = np.concatenate([RNG(0).uniform(-1, 1, 200), peaks, [0, 1e-12]])
    got = jax.jit(jax.vmap(_basic.weierstrass))(z[:, None])
    # Six triplings take an error of 6 eps in sin² to at most 2 · 6 eps · Σ (9/2)^k.
    assert_within(got, [exact_weierstrass(value) for value in z], 3e-11)
    assert got[-2] == 0
    assert got[-1] == pytest.approx(exact_weierstrass(1e-12), rel=1e-5)


def test_katsuura_pairing():
    z = np.concatenate([RNG(0).uniform(-10, 10, 100), [0, 0.25, 1 / 3, 1e-9]])
    got = jax.jit(jax.vmap(_basic.katsuura))(z[:, None])
    np.testing.assert_allclose(got, [exact_katsuura(value) for value in z], rtol=1e-14, atol=1e-13)


@pytest.mark.parametrize("density", [0.0, 0.1, 0.3, 1.0])
def test_rotation_is_the_matrix_product_however_many_entries_are_zero(density):
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(12, 12)) * (rng.random((12, 12)) < density)
    points, origin = rng.normal(size=(2, 5, 12)), rng.normal(size=12)

    def rotated(x):
        return _math.rotate(matrix, _math.members_last(x, origin))

    np.testing.assert_allclose(
        jax.jit(jax.vmap(jax.vmap(rotated)))(points), (points - origin) @ matrix.T, atol=1e-14
    )
    for mode in (jax.jacfwd, jax.jacrev):
        np.testing.assert_array_equal(mode(rotated)(points[0, 0]), matrix)
