"""The default's descent under constraints, against closed forms and published optima."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import jaxde
from jaxde import problems

LINKS = 20


def sag(y):
    return jnp.sum(y[:, 1])


def link_errors(y):
    joints = jnp.vstack([jnp.zeros(2), y, jnp.array([0.6, 0.0])])
    return jnp.sum(jnp.diff(joints, axis=0) ** 2, axis=1) * LINKS**2 - 1


@pytest.mark.parametrize("x64", [True, pytest.param(False, marks=pytest.mark.thorough)])
def test_a_chain_hangs_as_statics_says(x64, request):
    if not x64:
        request.getfixturevalue("float32_mode")
    result = jaxde.minimize(sag, np.full((LINKS - 1, 2), -1), 1, eq=link_errors, max_evals=40_000)
    # Each joint adds its weight to the vertical tension, and the horizontal one is the same throughout.
    lift = np.arange(LINKS) - (LINKS - 1) / 2
    pull = optimize.brentq(lambda h: np.sum(h / np.hypot(h, lift)) / LINKS - 0.6, 0.1, 100)
    assert result.feasible
    np.testing.assert_allclose(result.fun, np.cumsum(lift / np.hypot(pull, lift) / LINKS).sum(), rtol=3e-4)


@pytest.mark.thorough
def test_a_linear_programme_on_the_host_equals_linprog():
    rng = np.random.default_rng(0)
    cost, rows, equal = rng.normal(size=12), rng.normal(size=(60, 12)), rng.normal(size=(3, 12))
    options = {"ineq": lambda x: rows @ x - 1, "eq": lambda x: equal @ x, "eq_tol": 1e-9}
    result = jaxde.minimize(lambda x: cost @ x, [-1] * 12, 1, host=True, confirm=2, **options)
    assert result.success
    assert result.num_evals < 5000
    reference = optimize.linprog(cost, rows, np.ones(60), equal, np.zeros(3), bounds=(-1, 1))
    np.testing.assert_allclose(result.fun, reference.fun, rtol=1e-6)


@pytest.mark.thorough
def test_a_power_flow_of_116_equalities_reaches_the_published_cost():
    problem = problems.get("cec2020rw/rc38")
    result = jaxde.solve(problem, max_evals=800_000, target=problem.optimum)
    assert result.status == jaxde.Status.TARGET
    assert np.abs(problem.constraints(result.x)[1]).max() <= 1e-4
