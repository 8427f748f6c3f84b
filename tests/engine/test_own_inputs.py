"""An answer belongs to the inputs of its call."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxde

SMALL = jaxde.de(population_size=20)
SETTINGS = {"pull": 0.0}


def distance(x, centre):
    return jnp.sum((x - centre) ** 2)


def find(fun=distance, **options):
    return jaxde.minimize(fun, [-5.0, -5.0], 5, **{"algorithm": SMALL, "max_evals": 1000} | options)


@pytest.mark.parametrize("passed_as", ["args", "closure", "vmap"])
def test_an_array_may_be_overwritten_after_the_call(passed_as):
    # XLA reads an array in place if it is aligned to 64 bytes.
    spare = np.zeros(20_008)
    data, found = spare[-spare.ctypes.data % 64 // 8 :][:20_000], []

    def misfit(x, own=data):
        return jnp.mean((x[0] - own) ** 2)

    def search(key=0):
        return find(misfit, key=key, args=None if passed_as == "closure" else (data,)).x[0]

    for value in (1, 2, 3):
        data[:] = value
        found.append(jax.vmap(search)(np.arange(1))[0] if passed_as == "vmap" else search())
    np.testing.assert_allclose(found, [1, 2, 3], atol=1e-3)


def goal():
    return SETTINGS["pull"]


def towards_goal(pool):
    return jnp.full_like(pool.current, goal())


@pytest.mark.parametrize("way", ["solve", "step", "host"])
def test_a_part_is_read_as_it_is_now(way, monkeypatch):
    algorithm = SMALL.replace(mutation=towards_goal, crossover=lambda rate, context: True)
    problem = jaxde.Problem(lambda x: 0 * x[0], [-5.0], 5)
    first = algorithm.init(0, problem) if way == "step" else None
    for pull in (1.0, 2.0):
        monkeypatch.setitem(SETTINGS, "pull", pull)
        if way == "step":
            state = algorithm.step(first, problem)
        else:
            state = jaxde.solve(problem, algorithm=algorithm, max_generations=1, host=way == "host").state
        assert (np.asarray(state.population.x) == pull).all()


def test_an_unchanged_part_compiles_nothing(compilations):
    algorithm = SMALL.replace(mutation=towards_goal)
    find(args=(1.0,), algorithm=algorithm)
    compilations.clear()
    find(args=(2.0,), algorithm=algorithm, key=1)
    assert compilations == []


def with_rule(centre, kind):
    """The distance from a centre that its value is given as data, and its gradient by a closure."""
    fun = (jax.custom_jvp if kind == "jvp" else jax.custom_vjp)(distance)
    if kind == "jvp":
        fun.defjvp(lambda at, by: (distance(*at), 2 * (at[0] - centre) @ (by[0] - by[1])))
    else:
        fun.defvjp(
            lambda *at: (distance(*at), at[0]), lambda x, by: (2 * by * (x - centre), -2 * by * (x - centre))
        )
    return fun


@pytest.mark.parametrize("kind", ["jvp", pytest.param("vjp", marks=pytest.mark.thorough)])
def test_a_derivative_rule_is_the_calls_own(kind):
    for centre in (np.array([1.0, 2.0]), np.array([-3.0, -4.0])):
        result = find(with_rule(centre, kind), args=(centre,), polish=True, max_evals=200)
        assert result.fun < 1e-20


@pytest.mark.thorough
def test_a_derivative_rule_is_the_calls_own_under_grad():
    def slope(factor):
        scaled = jax.custom_jvp(lambda a: a)
        scaled.defjvp(lambda at, by: (at[0], factor * by[0]))
        return jax.grad(lambda a: find(lambda x: distance(x, 0) + scaled(a)).fun)(1.0)

    np.testing.assert_allclose([slope(np.array(2.0)), slope(np.array(3.0))], [2, 3])


@pytest.mark.parametrize("way", ["compiled", "saved", "unmarked", "host", "jit", "runs"])
def test_a_state_with_other_args_is_evaluated_again(way, tmp_path):
    options = {"host": True} if way == "host" else {"runs": 2} if way == "runs" else {}
    calls = []

    def fun(x, centre):
        calls.append(None)
        return ((x - centre) ** 2).sum()

    first = find(fun, args=(1.0,), max_evals=200, **options).state
    if way == "saved":
        jaxde.save(tmp_path / "state.npz", first)
        first = jaxde.load(tmp_path / "state.npz")
    if way == "unmarked":
        first = first.replace(computation=None)

    def go_on(centre):
        return find(fun, args=(centre,), state=first, max_evals=221, **options)

    go_on = jax.jit(go_on) if way == "jit" else go_on
    calls.clear()
    with pytest.warns(UserWarning, match="no room") if way != "jit" else np.errstate():
        moved = go_on(2.0)
    assert np.all(moved.num_evals == 221)
    assert np.all(moved.num_generations == first.num_generations)
    assert len(calls) == 21 or way != "host"
    population = moved.state.population
    np.testing.assert_allclose(population.fitness.value, ((population.x - 2) ** 2).sum(axis=-1))
    np.testing.assert_allclose(moved.fun, population.fitness.value.min(axis=-1))
    same, whole = go_on(1.0), find(fun, args=(1.0,), max_evals=221, **options)
    chex.assert_trees_all_close(same.state.population, whole.state.population, rtol=1e-12 * (way == "jit"))


def test_a_spent_budget_is_no_reason_to_refuse_other_args():
    state = find(args=(1.0,)).state
    for centre in (2.0, 3.0):
        with pytest.warns(UserWarning, match="max_evals is the new total"):
            result = find(args=(centre,), state=state)
        np.testing.assert_allclose(result.fun, distance(result.x, centre))
        state = result.state


@pytest.mark.filterwarnings("ignore:The problem has changed")
def test_a_host_function_that_closes_over_other_data():
    def search(centre, **options):
        return find(lambda x: np.sum((x - centre) ** 2), host=True, max_evals=200, **options)

    moved = search(np.full(2, 3.0), state=search(np.ones(2)).state)
    assert moved.fun == np.sum((moved.x - 3) ** 2)


@pytest.mark.parametrize("upgraded", [False, True])
@pytest.mark.parametrize("change", ["args", "penalty"])
def test_a_checkpoint_of_another_problem_is_refused(change, upgraded, tmp_path, monkeypatch):
    def search(centre=1.0, fine=0.0):
        def fun(x):
            return distance(x, centre) + jnp.where(distance(x, 1) < 1, fine, 0)

        return jaxde.minimize(
            fun, [-1e6, -1e6], 1e6, algorithm=SMALL, max_evals=4000, checkpoint=tmp_path / "a"
        )

    first = search()
    if upgraded:
        monkeypatch.setattr("jaxde._saving.origin.tracer_digest", lambda: "later")
    with pytest.raises(ValueError, match="another objective"):
        search(**{"args": {"centre": 2.0}, "penalty": {"fine": 5.0}}[change])
    assert search().fun == first.fun


def test_a_checkpoint_of_another_simulator_is_refused(tmp_path, monkeypatch):
    def simulate(x):
        return np.sum(np.asarray(x) ** 2, axis=-1) + SETTINGS["pull"] * (np.abs(x).max(axis=-1) < 0.5)

    def fun(x):
        return jax.pure_callback(simulate, jax.typeof(x[0]), x, vmap_method="expand_dims")

    find(fun, checkpoint=tmp_path / "a")
    monkeypatch.setitem(SETTINGS, "pull", 1.0)
    with pytest.raises(ValueError, match="another objective"):
        find(fun, checkpoint=tmp_path / "a")


def test_a_checkpoint_of_another_part_is_refused(tmp_path, monkeypatch):
    options = {
        "args": (1.0,),
        "algorithm": SMALL.replace(mutation=towards_goal),
        "checkpoint": tmp_path / "a",
    }
    assert find(**options).fun == find(**options).fun
    monkeypatch.setitem(SETTINGS, "pull", 1.0)
    with pytest.raises(ValueError, match="own parts"):
        find(**options)
