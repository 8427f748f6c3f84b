"""Fits against SciPy's `curve_fit`, closed forms and NIST's certified values."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import curve_fit

import jaxde
from jaxde._core.triangular import damped_step

TIMES = np.linspace(0, 4, 30)
DATA = 2 * np.exp(-0.7 * TIMES) + 0.5 + 0.02 * np.random.default_rng(0).normal(size=30)
LOWER, UPPER = [0, 0, -5], [10, 5, 5]


def decay(t, height, rate, base, xp=np):
    return height * xp.exp(-rate * t) + base


def residuals(x, data=DATA, xp=jnp):
    return decay(TIMES, *x, xp=xp) - data


def assert_agrees(fit, data=DATA, **options):
    x, covariance = curve_fit(
        decay, TIMES, data, [2, 0.7, 0.5], method="trf", ftol=1e-14, xtol=1e-14, **options
    )
    np.testing.assert_allclose(fit.x, x, rtol=1e-5)
    np.testing.assert_allclose(fit.covariance, covariance, rtol=1e-3)
    np.testing.assert_allclose(fit.stderr, np.sqrt(np.diag(covariance)), rtol=1e-3)


@pytest.mark.parametrize("absolute_sigma", [False, True])
def test_a_fit_is_curve_fits_and_stops_once_confirmed(absolute_sigma):
    fit = jaxde.least_squares(residuals, LOWER, UPPER, absolute_sigma=absolute_sigma)
    assert_agrees(fit, absolute_sigma=absolute_sigma)
    np.testing.assert_allclose(fit.residuals, residuals(fit.x), atol=1e-14)
    np.testing.assert_allclose(fit.fun, np.sum(fit.residuals**2))
    assert (fit.status, fit.success) == (jaxde.Status.CONFIRMED, True)
    assert fit.num_evals < 10_000


@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy", "arctan"])
def test_robust_losses_are_scipys(loss):
    data = DATA + 3 * (np.arange(30) % 11 == 5)
    fit = jaxde.least_squares(residuals, LOWER, UPPER, args=(data,), loss=loss, f_scale=0.1)
    assert_agrees(fit, data, loss=loss, f_scale=0.1)


@pytest.mark.thorough
@pytest.mark.parametrize("batched", [False, True])
def test_on_the_host_every_call_is_counted_and_inside_the_box(batched):
    seen = []

    def on_host(x):
        seen.extend(np.atleast_2d(x))
        return residuals(x.T[..., None] if batched else x, xp=np)

    fit = jaxde.least_squares(on_host, LOWER, UPPER, host=True, batched=batched, max_evals=700, confirm=99)
    assert len(seen) == fit.num_evals == 700
    assert np.all((np.array(seen) >= LOWER) & (np.array(seen) <= UPPER))
    assert_agrees(fit)


def test_pytrees_keep_their_order_and_a_fixed_parameter_has_no_error():
    def of_parts(p):
        both = residuals([p["z<b>"], p["rate"], p["base"]])
        return {"late": both[10:].reshape(4, 5), "early": both[:10]}

    lower, upper = {"z<b>": 0, "rate": 0, "base": 0.5}, {"z<b>": 10, "rate": 5, "base": 0.5}
    fit = jaxde.least_squares(of_parts, lower, upper, algorithm="jde", max_evals=8000)
    _, covariance = curve_fit(lambda t, height, rate: decay(t, height, rate, 0.5), TIMES, DATA)
    np.testing.assert_allclose(fit.covariance, np.pad(covariance, (0, 1)), rtol=1e-3)
    assert list(fit.stderr) == list(lower)
    assert [(name, part.shape) for name, part in fit.residuals.items()] == [
        ("late", (4, 5)),
        ("early", (10,)),
    ]
    assert "x['z<b>']" in repr(fit).splitlines()[2]
    assert "z&lt;b&gt;" in fit._repr_html_()


def test_no_small_error_bar_on_a_bound_or_where_the_data_say_nothing():
    fit = jaxde.least_squares(residuals, LOWER, [10, 0.6, 5])
    assert fit.at_bound.tolist() == np.isinf(fit.stderr).tolist() == [False, True, False]
    assert "at a bound" in repr(fit)

    fit = jaxde.least_squares(lambda x: residuals([x[0] * x[2], x[1], 0.5]), [1, 0, 1], [3, 5, 3])
    _, covariance = curve_fit(lambda t, height, rate: decay(t, height, rate, 0.5), TIMES, DATA)
    np.testing.assert_allclose(fit.stderr, [np.inf, np.sqrt(covariance[1, 1] * 28 / 27), np.inf], rtol=1e-3)

    fit = jaxde.least_squares(lambda x: residuals(x)[::10], LOWER, UPPER)
    assert np.isinf(fit.stderr).all()


@pytest.mark.thorough
def test_a_batch_of_fits_is_differentiable_in_its_data():
    design = np.column_stack([np.ones(30), TIMES])

    def slope(data):
        return jaxde.least_squares(lambda x: design @ x - data, [-9, -9], 9).x[1]

    slopes, gradients = jax.vmap(jax.value_and_grad(slope))(np.stack([DATA, -DATA]))
    weights = np.linalg.pinv(design)[1]
    np.testing.assert_allclose(slopes, np.array([1, -1]) * (weights @ DATA), rtol=1e-7)
    np.testing.assert_allclose(gradients, [weights] * 2, atol=1e-8)


@pytest.mark.thorough
def test_a_constraint_gets_the_users_arguments():
    fit = jaxde.least_squares(
        residuals, LOWER, UPPER, args=(DATA,), ineq=lambda x, data: x[0] + x[2] - 0.9 * data[0]
    )
    np.testing.assert_allclose(fit.x[0] + fit.x[2], 0.9 * DATA[0], rtol=1e-8)
    assert fit.success


@pytest.mark.thorough
def test_meyers_model_in_wide_bounds_and_float32(float32_mode):
    x = np.arange(50, 130, 5.0)
    y = np.array(
        [
            34780,
            28610,
            23650,
            19630,
            16370,
            13720,
            11540,
            9744,
            8261,
            7030,
            6005,
            5147,
            4427,
            3820,
            3307,
            2872.0,
        ]
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = jaxde.least_squares(
            lambda b: b[0] * jnp.exp(b[1] / (x + b[2])) - y, [1e-6, 1, 1], [1e3, 1e6, 1e5]
        )
    # NIST's certified values for MGH10.
    np.testing.assert_allclose(fit.x, [5.6096e-3, 6181.35, 345.224], rtol=0.02)
    assert any("float32 limits" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"loss": "hubber"}, "huber"),
        ({"noisy": True}, "minimize"),
        ({"maxiter": 3}, "max_generations"),
        ({"confirm": 0}, "confirm"),
        ({"host": True, "max_evals": 7}, "standard errors alone take 7"),
    ],
)
def test_mistakes_name_their_fix(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        jaxde.least_squares(residuals, LOWER, UPPER, **options)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.floats(-6, 2))
def test_the_damped_step_solves_its_problem_in_any_units(seed, size):
    rng = np.random.default_rng(seed)
    units = 10 ** rng.uniform(-9, 9, 3)
    jacobian, target, damping = rng.normal(size=(7, 3)), rng.normal(size=7), 10**size * rng.uniform(1, 2, 3)
    expected = np.linalg.lstsq(np.vstack([jacobian, np.diag(damping)]), -np.pad(target, (0, 3)))[0]
    step = jax.jit(damped_step)(np.vstack([(jacobian * units).T, target]), damping * units)
    np.testing.assert_allclose(step * units, expected, rtol=1e-8)
