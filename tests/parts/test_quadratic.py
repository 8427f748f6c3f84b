"""The quadratic programme, beside SciPy's SLSQP and its own conditions for a minimum."""

import jax
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from jaxde.parts import quadratic

DIM, ROWS = 6, 45
solve = jax.jit(quadratic.solve)


def programme(seed, equalities):
    """A random one that has a feasible point, and more rows than are factorised."""
    rng = np.random.default_rng(seed)
    root, rows = rng.normal(size=(DIM, DIM)), rng.uniform(-1, 1, (ROWS, DIM))
    inside = np.vstack([rows, np.eye(DIM)]) @ rng.normal(size=DIM)
    low, high = inside - rng.exponential(size=len(inside)), inside + rng.exponential(size=len(inside))
    low[10:20], low[:equalities], high[:equalities] = -np.inf, inside[:equalities], inside[:equalities]
    guess = rng.choice([-1.0, 0, 1], len(low), p=[0.05, 0.9, 0.05])
    return root @ root.T + 0.1 * np.eye(DIM), 5 * rng.normal(size=DIM), rows, low, high, guess


@given(st.integers(0, 10**6), st.integers(0, 3))
def test_any_guess_leads_to_the_minimum(seed, equalities):
    hessian, gradient, rows, low, high, guess = programme(seed, equalities)
    step, multipliers, corrector = jax.device_get(
        solve(np.linalg.inv(hessian), gradient, rows, low, high, guess)
    )
    every = np.vstack([rows, np.eye(DIM)])
    parts = (np.s_[:equalities], np.s_[equalities:])[not equalities :]
    reference = optimize.minimize(
        lambda d: (gradient @ d + d @ hessian @ d / 2, gradient + hessian @ d),
        np.zeros(DIM),
        jac=True,
        method="SLSQP",
        constraints=[optimize.LinearConstraint(every[own], low[own], high[own]) for own in parts],
        tol=1e-13,
    )
    np.testing.assert_allclose(step, reference.x, atol=1e-5)
    np.testing.assert_allclose(gradient + hessian @ step + multipliers @ every, 0, atol=1e-8)
    binds = multipliers != 0
    np.testing.assert_allclose((every @ step)[binds], np.where(multipliers > 0, high, low)[binds], atol=1e-9)
    expected = np.eye(ROWS, len(every)) * binds[:ROWS, None]
    np.testing.assert_allclose((corrector @ every.T)[:, binds], expected[:, binds], atol=1e-5)


def test_soft_rows_give_levenberg_and_marquardts_step():
    rng, damping = np.random.default_rng(0), 0.3
    rows, wanted, free = rng.uniform(-1, 1, (9, DIM)), rng.normal(size=9), np.full(DIM, np.inf)
    ends = np.append(wanted, -free), np.append(wanted, free)
    step = solve(np.eye(DIM), np.zeros(DIM), rows, *ends, np.zeros(9 + DIM), damping).step
    expected = np.linalg.solve(rows.T @ rows + damping * np.eye(DIM), rows.T @ wanted)
    np.testing.assert_allclose(step, expected, rtol=1e-9)
