"""Fits through an implicit ODE solver, whose derivative has rules of its own and raises on NaN."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxde

pytestmark = pytest.mark.thorough
TIMES = np.linspace(0, 1, 5)


def loss(rate, data, **options):
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda t, y, rate: -rate * y),
        diffrax.Kvaerno3(),
        0.0,
        1.0,
        0.1,
        1.0,
        args=rate,
        saveat=diffrax.SaveAt(ts=TIMES),
        stepsize_controller=diffrax.PIDController(1e-4, 1e-6),
        **{"throw": False, "max_steps": 64} | options,
    )
    return jnp.sum((solution.ys - data) ** 2)


def test_a_data_set_with_nan_harms_no_other_and_nothing_compiles_twice(compilations):
    data = np.exp(-np.outer([1.0, np.nan, 2.0], TIMES))

    def fit(data, key):
        return jaxde.minimize(loss, 0, 5, args=(data,), key=key, max_evals=200)

    result = jax.vmap(fit, (0, None))(data, 0)
    np.testing.assert_allclose(result.x[::2], [1, 2], atol=1e-2)
    assert result.status[1] == jaxde.Status.NO_FINITE_VALUE
    compilations.clear()
    jax.vmap(fit, (0, None))(data, 1)
    assert compilations == []


def test_a_solver_that_raises_gets_a_hint(compilations):
    for key in (0, 1):
        compilations.clear()
        with pytest.raises(Exception, match="maximum number of solver steps") as caught:
            jaxde.minimize(lambda x: loss(x, 0.0, throw=True, max_steps=2), 0, 5, algorithm="jde", key=key)
        assert "throw=False" in caught.value.__notes__[-1]
    assert compilations == []
