"""`record=`, against the same figures worked out from a callback's states."""

import chex
import jax.numpy as jnp
import numpy as np
import pytest

import jaxde

PROBLEM = jaxde.Problem(lambda x: jnp.sum((x - 1) ** 2), [-5.0] * 3, 5)
SEARCH = {"algorithm": jaxde.lshade(population_size=30), "max_evals": 600, "history": 6}


def careless(population):
    return population.x.mean()


RECORD = ["diversity", "population_size", "scale_factor", "success_rate", "strategy_shares", careless]


@pytest.mark.parametrize("host", [False, pytest.param(True, marks=pytest.mark.thorough)])
def test_records(host, tmp_path):
    states = []
    plain = jaxde.solve(PROBLEM, **SEARCH, host=host, callback=lambda result: states.append(result.state))
    result = jaxde.solve(PROBLEM, **SEARCH, host=host, record=RECORD)
    chex.assert_trees_all_equal(result.state.population, plain.state.population)
    for point, count in enumerate(result.history_evals):
        population = next(state for state in states if state.num_evals >= count).population
        live = np.asarray(population.x)[: int(population.size)]
        assert result.records["population_size"][point] == len(live)
        np.testing.assert_allclose(result.records["diversity"][point], np.sqrt(live.var(axis=0).sum()))
    assert np.isnan(result.records["careless"]).all()
    assert ((result.records["scale_factor"] > 0) & (result.records["scale_factor"] <= 1)).all()
    np.testing.assert_array_equal(result.records["strategy_shares"], np.ones((6, 1)))

    options = SEARCH | {"host": host, "record": RECORD, "checkpoint": tmp_path / "a"}
    jaxde.solve(PROBLEM, **options, callback=lambda result: result.num_evals > 250)
    np.testing.assert_equal(
        *(
            {name: np.asarray(r.records[name]) for name in r.records}
            for r in (jaxde.solve(PROBLEM, **options), result)
        )
    )


def test_bad_records():
    with pytest.raises(ValueError, match="Did you mean 'diversity'"):
        jaxde.solve(PROBLEM, record="diversty")
    with pytest.raises(ValueError, match="two entries called '<lambda>'"):
        jaxde.solve(PROBLEM, record=[lambda population: 0, lambda population: 1])
    with pytest.raises(TypeError, match="'size' must return a real number"):
        jaxde.solve(PROBLEM, **SEARCH, record={"size": lambda population: "large"})
