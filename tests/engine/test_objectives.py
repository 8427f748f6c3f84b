"""Arguments, noisy and batched objectives, keys and runs, and what does and does not compile again."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxde

SMALL = jaxde.de(population_size=20)
CENTRE = np.array([0.1, 0.2])


def distance(x, centre):
    return jnp.sum((x - centre) ** 2)


def find(fun=distance, lower=(-1, -1), **options):
    return jaxde.minimize(fun, lower, 1, **{"algorithm": SMALL, "max_evals": 2000} | options)


def test_new_keys_data_bounds_rates_and_budgets_compile_nothing(compilations):
    np.testing.assert_allclose(find(args=(CENTRE,)).x, CENTRE, atol=1e-6)
    compilations.clear()
    moved = find(
        lambda x, centre: distance(x, centre),
        lower=(-2, -3),
        args=(-3 * CENTRE,),
        key=5,
        max_evals=3000,
        algorithm=jaxde.de(population_size=20, scale_factor=0.6, crossover_rate=0.7),
    )
    assert compilations == []
    np.testing.assert_allclose(moved.x, -3 * CENTRE, atol=1e-6)


def test_a_changed_global_gives_the_new_answer(random_search):
    settings = {"array": np.zeros(2), "number": 1.0}

    def fun(x):
        return jnp.sum(0 * x + settings["array"]) + settings["number"]

    def value():
        return find(fun, algorithm=random_search(), max_evals=10).fun

    assert value() == 1
    settings["array"] += 2
    assert value() == 5
    settings["number"] = -1.0
    assert value() == 3


def test_arguments_may_be_sizes_text_and_functions():
    def fun(x, count, options, transform):
        assert options["label"] == "first"
        return distance(transform(x)[:count], options["centre"][:count])

    result = find(fun, args=(1, {"label": "first", "centre": CENTRE}, jnp.negative))
    assert abs(float(result.x[0]) + 0.1) < 1e-6


def test_a_sweep_over_data_and_rates_is_a_vmap():
    def run(centre, rate):
        algorithm = jaxde.de(population_size=20, scale_factor=rate)
        return find(args=(centre,), lower=[centre[0] - 1, -1], algorithm=algorithm).x

    centres = np.array([CENTRE, -CENTRE, CENTRE])
    errors = np.abs(np.asarray(jax.jit(jax.vmap(run))(centres, np.array([0.5, 0.6, 0.0]))) - centres)
    assert errors[:2].max() < 1e-6
    # With F = 0 no coordinate is ever new.
    assert errors[2].max() > 1e-3


def test_every_kind_of_key_gives_the_same_run():
    keys = (7, np.int32(7), jax.random.key(7), jax.random.PRNGKey(7), jnp.asarray(7))
    values = [float(find(args=(CENTRE,), key=key, max_evals=100).fun) for key in (*keys, 8, 0, None)]
    assert len(set(values[:5])) == 1
    assert len(set(values)) == 3
    assert values[-2] == values[-1]


def test_run_i_draws_from_the_folded_key_whatever_the_number_of_runs():
    few, many = (np.asarray(find(args=(CENTRE,), key=7, runs=runs, max_evals=200).x) for runs in (2, 5))
    assert len(np.unique(many[:, 0])) == 5
    np.testing.assert_allclose(few, many[:2], rtol=1e-9)
    alone = find(args=(CENTRE,), key=jax.random.fold_in(jax.random.key(7), 4), max_evals=200)
    np.testing.assert_allclose(alone.x, many[4], rtol=1e-9)


def test_each_noisy_evaluation_has_a_fresh_key(random_search):
    # Seventy rows take three tiles, of which the last overlaps the second.
    algorithm = random_search(rows=70)
    problem = jaxde.Problem(
        lambda x, key, scale: scale * jax.random.uniform(key), 0, 1, noisy=True, args=(2.0,)
    )
    noise, points = [], []
    for key in range(3):
        state = algorithm.init(key, problem)
        for _ in range(30):
            noise.append(state.population.fitness.value)
            points.append(state.population.x)
            state = algorithm.step(state, problem)
    noise = np.ravel(noise)
    assert len(np.unique(noise)) == noise.size
    assert stats.kstest(noise, stats.uniform(0, 2).cdf).pvalue > 1e-6
    assert stats.pearsonr(noise, np.ravel(points)).pvalue > 1e-6


def test_a_batched_objective_gets_rows_of_a_pytree_and_of_keys(random_search):
    def fun(x, keys):
        assert x["a"].shape == (len(keys), 2)
        return x["a"] @ CENTRE + x["b"]

    bounds = {"a": [0, 0], "b": 0}, 1
    problem = jaxde.Problem(fun, *bounds, ineq=lambda x: x["a"] - 0.5, batched=True, noisy=True)
    population = jaxde.solve(problem, algorithm=random_search(rows=70), max_generations=2).state.population
    x = np.asarray(population.x)
    np.testing.assert_allclose(population.fitness.value, x @ [*CENTRE, 1])
    np.testing.assert_allclose(population.fitness.violation, np.maximum(x[:, :2] - 0.5, 0).sum(axis=1))


def test_a_first_population_that_is_all_nan_is_left_behind():
    def fun(x):
        return jnp.where(x[0] < 0.5, np.nan, distance(x, 0.7))

    x0 = np.random.default_rng(0).uniform(-1, 0.4, (20, 2))
    assert find(fun, x0=x0, max_evals=20).status == jaxde.Status.NO_FINITE_VALUE
    result = find(fun, x0=x0, max_evals=4000)
    assert result.status == jaxde.Status.MAX_EVALS
    assert result.fun < 1e-3


def test_whatever_an_algorithm_proposes_is_brought_into_the_box(random_search):
    class Wild(random_search):
        def propose(self, population, memory, context):
            return jaxde.parts.Proposal(jnp.array([[np.nan], [np.inf], [-np.inf], [0.5]]))

    problem = jaxde.Problem(jnp.sum, [-1], [2])
    state = random_search(rows=4).init(0, problem)
    assert np.ravel(Wild(rows=4).ask(state, problem)[0].x).tolist() == [-1, 2, -1, 0.5]


def test_import_is_light_and_changes_nothing():
    script = (
        "import sys, jax, jax._src.xla_bridge as bridge; before = dict(jax.config.values); import jaxde;"
        "assert jax.config.values.items() >= before.items();"
        "assert not bridge.backends_are_initialized();"
        "assert not {'matplotlib', 'pandas', 'rich', 'typer', 'scipy.stats'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("runs", [None, pytest.param(1, marks=pytest.mark.thorough)])
def test_the_compilers_options_change_no_function(runs):
    """With AVX-512, wide vectors once made arctan wrong."""
    grid = np.linspace(0.05, 0.9, 64)
    names = "arctan arcsin arccos arcsinh arctanh tan tanh sinh cosh sin cos exp expm1 log log1p cbrt sqrt"
    for group in (names.split()[:1], names.split()[1:3], names.split()[3:]):

        def total(x, xp=jnp, group=group):
            return sum(xp.sum(getattr(xp, name)(grid * (1 + x[0] / 10))) for name in group)

        result = jaxde.minimize(total, [0.0], [1.0], algorithm=SMALL, max_generations=1, runs=runs)
        np.testing.assert_allclose(result.fun, total(np.ravel(result.x), np), rtol=1e-12)
