"""Knowing whether a search worked: `confirm`, `optima`, `times_found`, `success` and `num_failed`."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxde

HIMMELBLAU = np.array([[3, 2], [-2.805118, 3.131312], [-3.779310, -3.283186], [3.584428, -1.848126]])


def himmelblau(x, tilt=0.0):
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2 + tilt * x[0]


def search(tilt=0.0, **options):
    return jaxde.minimize(himmelblau, [-6, -6], 6, args=(tilt,), **options)


def test_confirm_stops_once_searches_agree():
    result = search(confirm=3)
    assert (result.status, result.success) == (jaxde.Status.CONFIRMED, True)
    assert result.times_found >= 3
    assert result.num_evals < 5000
    assert not search(confirm=999).success


@pytest.mark.thorough
def test_optima_are_distinct_minima_best_first_and_survive_a_checkpoint(tmp_path):
    result = search(1e-3, optima=5, checkpoint=tmp_path / "run.npz")
    for optima in (result.optima, search(1e-3, optima=5, checkpoint=tmp_path / "run.npz").optima):
        np.testing.assert_allclose(optima.x[:4], HIMMELBLAU[[2, 1, 0, 3]], atol=1e-3)
        np.testing.assert_allclose(optima.fun[:4], 1e-3 * optima.x[:4, 0], rtol=1e-3)
        assert np.isnan([optima.fun[4], *optima.x[4]]).all()


def test_a_plateau_confirms_nothing():
    result = jaxde.minimize(
        lambda x: 1.0 - (jnp.abs(x[0] - 0.3) < 1e-12), [-6, -6], 6, confirm=2, max_evals=3000
    )
    assert (result.fun, result.times_found, result.success, result.num_evals) == (1, 1, False, 3000)


def test_one_long_search_is_found_once_and_counts_its_failures():
    calls = []

    def half_failing(x):
        calls.append(x[0] < 0)
        return np.nan if calls[-1] else x @ x

    options = {"algorithm": jaxde.jde(population_size=10), "host": True, "max_evals": 200, "runs": 3}
    with pytest.warns(UserWarning, match="confirm cannot stop it"):
        results = jaxde.minimize(half_failing, [-1, -1], 1, confirm=2, **options)
    assert results.num_failed.sum() == sum(calls) > 0
    assert results.times_found.tolist() == [1, 1, 1]
    assert not results.success.any()
    assert jaxde.minimize(half_failing, [-1, -1], 1, target=0.1, **options).success.all()

    assert [run.fun for run in results] == results.fun.tolist()
    np.testing.assert_array_equal(results[-1].x, results.x[2])
    with pytest.raises(IndexError):
        results[3]
    with pytest.raises(TypeError, match="single run"):
        results[0][0]
