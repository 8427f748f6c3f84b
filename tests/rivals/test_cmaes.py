"""CMA-ES against pycma, and its fold into the box."""

import types

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxde
from jaxde.algorithms._cma.gaussian import Rates, folded

cma = pytest.importorskip("cma")


@pytest.mark.parametrize(("dim", "size"), [(3, 7), (10, 10), (10, 80), (40, 15)])
def test_the_weights_and_rates_are_pycmas(dim, size):
    theirs = cma.CMAEvolutionStrategy(np.zeros(dim), 1, {"popsize": size, "verbose": -9}).sp
    rates = Rates.of(jnp.int32(size), size + 3, dim, True, np.dtype(np.float64))
    parents, _, for_shape, _, rank_mu, _ = np.asarray(rates.numbers)
    np.testing.assert_allclose(
        [parents, for_shape, rank_mu], [theirs.weights.mueff, theirs.cc, theirs.cmu], rtol=0.02
    )
    np.testing.assert_allclose(rates.weights, [*theirs.weights, 0, 0, 0], rtol=0.05, atol=1e-12)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(-50, 50))
def test_the_fold_stays_in_the_box_and_has_no_jump(share):
    box = types.SimpleNamespace(lower=2.0, upper=3.0)
    here, beside = folded(jnp.array([share, share + 1e-6]), box)
    assert 2 - 1e-12 <= here <= 3 + 1e-12
    assert abs(here - beside) <= 1.001e-6


@pytest.mark.thorough
def test_it_learns_a_rotated_ellipsoid_as_fast_as_pycma():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]

    def ellipsoid(x):
        return np.geomspace(1, 1e6, 6) @ (turn @ (x - 1)) ** 2

    ours = jaxde.minimize(ellipsoid, [-5] * 6, 5, algorithm="cmaes", runs=15, target=1e-8).num_evals
    options = {"bounds": [-5, 5], "ftarget": 1e-8, "verbose": -9, "verb_log": 0}
    theirs = [
        cma.fmin2(ellipsoid, np.full(6, -2), 2, options | {"seed": seed})[1].countevals
        for seed in range(1, 6)
    ]
    assert np.median(ours) == pytest.approx(np.median(theirs), rel=0.2)
