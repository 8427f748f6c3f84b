"""What every registered algorithm promises.

Every test runs for every name, under JAX's strict promotion: a few in `make test`, and the rest in
`make test-thorough`. Compiling dominates, so an algorithm's tests run one after another, and most of them
share one program that is steered by its data.
"""

import dataclasses
import functools

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxde
from jaxde import Status

NAMES = jaxde.algorithms.names()
STRUCTURES = ["auto", "de/rand/1/exp", "idebw", "jde", "jde100", "lshade", "pso", "rdex"]
DIVERSE = ["auto", "idebw"]

BUDGET = 2503
LOWER, UPPER = np.array([-1.0, 2.0, -30.0]), np.array([3.0, 2.5, -10.0])
INSIDE, DECOY = np.array([0.3, 2.2, -13.0]), np.array([2.2, 2.4, -23.0])
ESCAPED = -1e9
# LLVM's optimisations take most of the time of a small program that runs once.
quick_jit = functools.partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})


def quick_for(quick):
    marked = [pytest.param(name, marks=[] if name in quick else pytest.mark.thorough) for name in NAMES]
    return pytest.mark.parametrize("name", marked, scope="module")


@pytest.fixture(autouse=True)
def _strict_promotion():
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        yield


def bowl(x, centre, lower, upper, broken_below, broken_value, lift):
    """A bowl that rewards leaving the box, so that the best point shows any escape, NaN coordinates too.

    A second bowl lies `lift` above it, which by default hides it.
    """
    width = (UPPER - LOWER).astype(x.dtype)
    value, other = (jnp.sum(((x - middle) / width) ** 2) for middle in (centre, DECOY.astype(x.dtype)))
    value = jnp.minimum(value, other + lift)
    value = jnp.where(x[0] < broken_below, broken_value, value)
    return jnp.where(jnp.all((x >= lower) & (x <= upper)), value, ESCAPED)


def make_problem(
    centre=INSIDE, lower=LOWER, upper=UPPER, broken_below=-np.inf, broken_value=np.nan, lift=1e6
):
    return jaxde.Problem(bowl, lower, upper, args=(centre, lower, upper, broken_below, broken_value, lift))


def solve(name, problem=None, **options):
    return jaxde.solve(problem or make_problem(), algorithm=name, **{"max_evals": BUDGET, **options})


def assert_sound(result, problem):
    assert result.fun > ESCAPED
    np.testing.assert_allclose(problem.objective(result.x), result.fun, rtol=1e-5, atol=1e-30)
    for leaf in jax.tree.leaves((result.state.population, result.state.memory)):
        assert not np.isnan(leaf).any()


def searches(compilations):
    return [program for program in compilations if "advance" in program or "start" in program]


@quick_for(STRUCTURES)
def test_a_run(name, compilations):
    problem = make_problem()
    result = solve(name)
    assert_sound(result, problem)
    assert (result.num_evals, result.status) == (BUDGET, Status.MAX_EVALS)
    assert result.fun < 0.02

    compilations.clear()
    chex.assert_trees_all_equal(solve(name), result)
    assert not np.array_equal(solve(name, key=1).state.population.x, result.state.population.x)

    # With the optimum outside the box, the search presses on the bounds.
    outside = make_problem(centre=UPPER + 5, lower=LOWER - 0.25)
    assert_sound(solve(name, outside), outside)

    for broken_value in (np.nan, np.inf, -np.inf):
        half_broken = make_problem(broken_below=0.25, broken_value=broken_value)
        survivor = solve(name, half_broken)
        assert_sound(survivor, half_broken)
        assert survivor.fun < 0.1

    failed = solve(name, make_problem(broken_below=np.inf))
    assert (failed.status, failed.num_evals, failed.fun) == (Status.NO_FINITE_VALUE, BUDGET, np.inf)
    assert np.isfinite(failed.state.population.x).all()

    flat = solve(name, make_problem(broken_below=np.inf, broken_value=7.0))
    assert (flat.fun, flat.num_evals) == (7.0, BUDGET)
    assert not searches(compilations)


@quick_for(STRUCTURES)
def test_other_rates_change_the_search_and_not_the_program(name, compilations):
    algorithm, usual = jaxde.algorithms.get(name), solve(name)
    halved = jax.tree.map(lambda leaf: leaf / 2 if isinstance(leaf, float) else leaf, algorithm)
    compilations.clear()
    changed = solve(halved)
    assert not searches(compilations)
    # Without constraints, their handling has no effect. Nor need every rate of the default have one.
    has_rates = len(jax.tree.leaves(algorithm)) > len(jax.tree.leaves(algorithm.constraint_handling))
    if name != "auto":
        assert np.array_equal(changed.state.population.x, usual.state.population.x) != has_rates


@quick_for(["jde", "rdex"])
def test_grad_is_that_of_the_minimum_that_was_found(name):
    def found(centre, lift):
        result = solve(name, make_problem(centre=centre, lift=lift))
        return result.fun + result.x[0]

    # Both bowls have a minimum in either case. The value and the point follow the lower one alone.
    for lift, expected in ((0.3, ([1, 0, 0], 0)), (-0.3, ([0, 0, 0], 1))):
        slopes = jax.grad(found, argnums=(0, 1))(INSIDE, lift)
        chex.assert_trees_all_close(slopes, tuple(np.array(each, float) for each in expected), atol=1e-6)


@quick_for(STRUCTURES)
def test_stopping_and_going_on_equals_not_stopping(name):
    result = solve(name)
    stopped = solve(name, callback=lambda so_far: so_far.num_evals > BUDGET // 2)
    assert stopped.status == Status.STOPPED
    chex.assert_trees_all_equal(solve(name, state=stopped.state), result)


@quick_for(STRUCTURES)
def test_step_keeps_shapes_and_dtypes(name, float32_mode):
    problem = jaxde.Problem(lambda x: x[0] ** 2, [-1], [1], eq=lambda x: x[0] - 0.5)
    algorithm = jaxde.algorithms.get(name)
    state = jax.eval_shape(lambda: algorithm.init(0, problem, max_generations=50))
    following = jax.eval_shape(algorithm.step, state, problem)
    chex.assert_trees_all_equal_structs(following, state)
    assert jax.tree.leaves(following) == jax.tree.leaves(state)


@quick_for(NAMES)
def test_constructor(name):
    algorithm = jaxde.algorithms.get(name.upper(), init="sobol", constraint_handling="feasibility")
    assert (algorithm.name, algorithm.sampling) == (name, "sobol")
    assert type(algorithm.constraint_handling) is jaxde.parts.FeasibilityRules
    assert jax.tree.structure(jaxde.algorithms.get(name)) == jax.tree.structure(jaxde.algorithms.get(name))
    assert jaxde.algorithms.describe(name).citation
    with pytest.raises(dataclasses.FrozenInstanceError):
        algorithm.name = "other"


@quick_for(["idebw"])
def test_ask_and_tell_count_only_active_rows(name):
    algorithm, problem = jaxde.algorithms.get(name), make_problem()

    @quick_jit
    def ask_and_tell(state, padding):
        batch, state = algorithm.ask(state, problem)
        values = jax.vmap(problem.objective)(batch.x)
        return (
            values,
            batch.active,
            algorithm.tell(state, problem, batch, jnp.where(batch.active, values, padding)),
        )

    def run(padding):
        state = first
        spent, best = int(state.num_evals), float(state.best_fun)
        while not state.done:
            values, active, state = jax.device_get(ask_and_tell(state, padding))
            assert values.min() > ESCAPED
            spent, best = spent + active.sum(), min(best, values[active].min(initial=np.inf))
            assert (state.num_evals, state.best_fun) == (spent, best)
        assert spent == BUDGET
        return state

    first = quick_jit(lambda: algorithm.init(jax.random.key(3), problem, max_evals=BUDGET))()
    last = run(ESCAPED)
    chex.assert_trees_all_equal(run(np.nan), last)
    _, active, following = ask_and_tell(last, ESCAPED)
    assert not active.any()
    chex.assert_trees_all_equal(following, last)


@quick_for(["idebw"])
def test_step_under_vmap_leaves_a_finished_run_alone(name):
    algorithm, problem = jaxde.algorithms.get(name), make_problem()

    def run(algorithm, key):
        def advance(carry):
            state = carry[1]
            return state, algorithm.step(state, problem)

        first = algorithm.init(key, problem, max_evals=BUDGET)
        return jax.lax.while_loop(lambda carry: ~carry[0].done, advance, (first, first))

    # An algorithm's rates are leaves, so they can be mapped over too.
    pair = jax.tree.map(lambda leaf: np.stack([leaf, leaf]), algorithm)
    last, following = jax.device_get(quick_jit(jax.vmap(run))(pair, np.arange(2)))
    assert (last.num_evals == BUDGET).all()
    assert ((last.best_fun >= 0) & (last.best_fun < 0.02)).all()
    assert not np.array_equal(*last.population.x)
    chex.assert_trees_all_equal(following, last)


@quick_for(DIVERSE)
def test_one_failed_run_leaves_its_batch_alone(name, float32_mode):
    def run(upper, broken_below):
        return solve(name, make_problem(lower=LOWER, upper=upper, broken_below=broken_below))

    fixed = np.array([3.0, 2.0, -10.0])
    uppers = jnp.stack([UPPER, UPPER, LOWER - 1, fixed])
    result = quick_jit(jax.vmap(run))(uppers, jnp.array([-np.inf, np.inf, -np.inf, -np.inf]))
    statuses = [Status.MAX_EVALS, Status.NO_FINITE_VALUE, Status.INVALID_BOUNDS, Status.MAX_EVALS]
    assert result.status.tolist() == statuses
    assert result.x.dtype == np.float32
    assert 0 <= result.fun[0] < 0.02
    assert result.x[3, 1] == 2
    assert 0.159 < result.fun[3] < 0.18


@quick_for(DIVERSE)
def test_constraints_and_integers(name):
    def fun(x):
        return jnp.sum((x - jnp.array([0.0, 0.0, 2.3])) ** 2)

    problem = jaxde.Problem(
        fun,
        [-2, -2, -3],
        [2, 2, 3],
        eq=lambda x: x[0] + x[1] - 1,
        ineq=lambda x: 0.6 - x[0],
        integer=[0, 0, 1],
    )
    result = solve(name, problem, max_evals=20_011)
    assert result.feasible
    assert result.num_evals == 20_011
    assert result.x[2] == round(float(result.x[2]))
    np.testing.assert_allclose(result.fun, fun(result.x), rtol=1e-12)
    assert 0.6 < result.fun < (0.611 if name in DIVERSE else 1.5)


@quick_for(DIVERSE)
def test_one_variable_and_a_budget_of_generations(name):
    problem = jaxde.Problem(lambda x: (x - 0.25) ** 2, -1, 1)
    result = solve(name, problem, max_evals=None, max_generations=200)
    assert (result.num_generations, result.status) == (200, Status.MAX_GENERATIONS)
    chex.assert_rank(result.x, 0)
    assert abs(result.x - 0.25) < 0.01
    assert_sound(result, problem)


@quick_for(["jde"])
@pytest.mark.filterwarnings("ignore:The first sample of")
def test_tiny_budgets(name):
    for budget in (1, 3):
        result = solve(name, max_evals=budget)
        assert result.num_evals == budget
        np.testing.assert_allclose(result.fun, make_problem().objective(result.x))


@quick_for(["lshade"])
def test_a_larger_budget_goes_on(name):
    first = solve(name)
    more = solve(name, state=first.state, max_evals=3 * BUDGET)
    assert more.num_evals == 3 * BUDGET
    assert more.fun <= first.fun
    assert_sound(more, make_problem())
