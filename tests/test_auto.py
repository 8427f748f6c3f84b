"""What the default promises beyond the contract. The quick tests share one compiled program."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxde
from jaxde import problems

DIM = 5
CENTRE = np.array([3.1, -2.7, 0.9, 4.2, -4.4])
ROTATION = stats.ortho_group.rvs(DIM, random_state=0)
ELLIPSE, RASTRIGIN, STEPS, FLAT = range(4)


def landscape(x, kind, centre, scale, offset):
    z = x - centre
    turned = ROTATION @ z
    shapes = [
        jnp.sum(np.geomspace(1, 1e6, DIM) * turned**2),
        jnp.sum(z**2 + 10 * (1 - jnp.cos(2 * np.pi * z))),
        jnp.sum(jnp.floor(10 * jnp.abs(turned))),
        0.0,
    ]
    return offset + scale * jnp.stack(shapes)[kind]


def search(kind, *, moved=0.0, scale=1.0, offset=0.0, max_evals=10_000):
    arguments = (np.int32(kind), CENTRE + moved, scale, offset)
    problem = jaxde.Problem(landscape, np.full(DIM, moved - 5), moved + 5, args=arguments)
    return jaxde.solve(problem, runs=10, max_evals=max_evals, history=[200 * DIM])


def test_a_narrow_valley_takes_few_evaluations():
    assert search(ELLIPSE).history.max() < 1e-8


@pytest.mark.parametrize("kind", [RASTRIGIN, STEPS])
def test_it_solves_what_descent_cannot(kind):
    assert np.median(search(kind).fun) < 1e-8


@pytest.mark.parametrize("scale", [2.0**-100, 2.0**100])
def test_a_scale_in_f_changes_no_point(scale):
    np.testing.assert_array_equal(search(RASTRIGIN, scale=scale).x, search(RASTRIGIN).x)


@pytest.mark.parametrize("change", [{"offset": 1e4}, {"offset": -1e4}, {"moved": 1000.0}])
@pytest.mark.parametrize("kind", [ELLIPSE, RASTRIGIN])
def test_an_offset_or_a_moved_box_costs_only_rounding(kind, change):
    missed = np.abs(search(kind, **change).x - CENTRE - change.get("moved", 0)).max(axis=1)
    assert np.median(missed) < 1e-5


def test_nothing_pulls_it_to_the_origin_or_the_centre():
    algorithm, problem = jaxde.auto(), jaxde.Problem(lambda x: 0 * x[0], [-1] * DIM, 9)

    def round_of_points(state, _):
        batch, state = algorithm.ask(state, problem)
        return algorithm.tell(state, problem, batch, jnp.zeros(len(batch.x))), (batch.x, batch.active)

    def asked(key):
        return jax.lax.scan(round_of_points, algorithm.init(key, problem, max_evals=5000), length=300)[1]

    points, active = jax.device_get(jax.lax.map(asked, jax.random.split(jax.random.key(0), 40)))
    runs = [run[counted] for run, counted in zip(points, active, strict=True)]
    assert abs(np.mean([run.mean() for run in runs]) - 4) < 0.15
    # The middle half of a range holds half of a uniform sample.
    assert abs(np.mean([np.mean(np.abs(run - 4) < 2.5) for run in runs]) - 0.5) < 0.05


def test_ask_and_tell_descend_by_differences():
    optimiser = jaxde.AskTell([-5] * DIM, 5, max_evals=400 * DIM)
    while not optimiser.done:
        turned = (np.asarray(optimiser.ask()) - CENTRE) @ ROTATION.T
        optimiser.tell(turned**2 @ np.geomspace(1, 1e6, DIM))
    # One-sided differences alone would stop near 1e-6 here.
    assert optimiser.result.fun < 1e-10


@pytest.mark.slow
def test_a_thousand_variables():
    centre, weights = np.random.default_rng(0).uniform(-4, 4, 1000), np.geomspace(1, 100, 1000)
    result = jaxde.minimize(lambda x: weights @ (x - centre) ** 2, [-5] * 1000, 5, max_evals=300_000)
    assert result.fun < 1e-8


@pytest.mark.slow
def test_a_function_that_jax_cannot_differentiate():
    def outside_jax(x):
        return jax.pure_callback(np.cosh, jax.typeof(x), x - CENTRE, vmap_method="expand_dims").sum()

    np.testing.assert_allclose(jaxde.minimize(outside_jax, [-5] * DIM, 5, max_evals=500).x, CENTRE, atol=1e-5)


def asked(function, lower, upper, **options):
    search, rounds = jaxde.AskTell(lower, upper, **options), []
    while not search.done:
        rounds.append(search.ask())
        search.tell([function(x) for x in rounds[-1]])
    return rounds, search.result


def bowl(x):
    return np.sum((x - 1.3) ** 2)


def test_rounds_are_whole_batches_and_pay_for_no_point_twice():
    options = {"integer": [True, True, False], "max_evals": 301, "algorithm": jaxde.auto(batch_size=8)}
    rounds, result = asked(bowl, [-9] * 3, 9, **options)
    assert {len(points) % 8 for points in rounds[:-1]} == {0}
    assert len(np.unique(np.concatenate(rounds), axis=0)) == result.num_evals == 301
    np.testing.assert_allclose(result.x, [1, 1, 1.3], atol=1e-6)


@pytest.mark.thorough
def test_a_small_grid_is_used_up_before_any_point_comes_again():
    rounds, result = asked(bowl, [0] * 2, 9, integer=True, max_evals=150, key=1)
    points = np.concatenate(rounds)
    assert len(np.unique(points[:95], axis=0)) == 95
    assert len(np.unique(points, axis=0)) >= 99
    assert (result.num_evals, *result.x) == (150, 1, 1)


@pytest.mark.thorough
def test_differences_ignore_a_wrong_derivative():
    def misleading(x):
        return jnp.sum((jax.lax.stop_gradient(x) - CENTRE) ** 2 + x - jax.lax.stop_gradient(x))

    def best(gradient):
        algorithm = jaxde.auto(gradient=gradient)
        return jaxde.minimize(misleading, [-5] * DIM, 5, algorithm=algorithm, max_evals=300).fun

    assert best("differences") < 1e-12 < 1e-4 < best("autodiff")


@pytest.mark.parametrize("noisy", [True, pytest.param("common", marks=pytest.mark.thorough)])
def test_under_noise_fun_is_an_honest_estimate(noisy):
    def noisy_bowl(x, key):
        return jnp.sum((x - CENTRE) ** 2) + jax.random.normal(key)

    result = jaxde.minimize(noisy_bowl, [-5] * DIM, 5, noisy=noisy, runs=100, max_evals=4000, history=4)
    truth = np.sum((result.x - CENTRE) ** 2, axis=1)
    assert np.median(truth) < 0.1
    assert stats.kstest((result.fun - truth) / result.fun_stderr, "norm").pvalue > 0.001
    np.testing.assert_array_equal(result.history[:, -1], result.fun)
    assert (result.num_evals == 4000).all()


@pytest.mark.thorough
def test_under_noise_and_constraints_the_estimate_is_at_a_feasible_point():
    def noisy_slope(x, key):
        return jnp.sum(x) + 0.3 * jax.random.normal(key)

    options = {"ineq": lambda x: x @ x - 2, "noisy": True, "runs": 50, "max_evals": 4000}
    result = jaxde.minimize(noisy_slope, [-2, -2], 2, **options)
    assert np.all(np.sum(result.x**2, axis=1) <= 2)
    assert np.median(result.x.sum(axis=1)) < -1.8
    assert stats.kstest((result.fun - result.x.sum(axis=1)) / result.fun_stderr, "norm").pvalue > 0.001


def test_common_keys_are_shared_within_a_round_only():
    rounds = []

    def note_keys(x, keys):
        rounds.append({tuple(words) for words in np.asarray(jax.random.key_data(keys)).tolist()})
        return np.sum(x**2, axis=1)

    options = {"algorithm": "jde", "host": True, "batched": True, "max_generations": 3}
    result = jaxde.minimize(note_keys, [-5] * DIM, 5, noisy="common", **options)
    assert [len(keys) for keys in rounds] == [1] * 4
    assert len(set.union(*rounds)) == 4
    assert result.fun_stderr is None


@pytest.mark.thorough
def test_the_long_de_gets_most_of_an_ample_budget_in_thirty_variables():
    # Here CMA-ES often gains nothing, and RDEx needs nearly the whole budget. Only a DE has a scale factor.
    result = jaxde.solve(problems.get("cec2017/f18", 30), runs=4, history=50, record=["scale_factor"])
    assert np.all(np.mean(np.isfinite(result.records["scale_factor"]), axis=1) > 0.7)
