"""Values and variables cross into and out of the engine unchanged, or the call says why not."""

import collections
import contextlib
import math
import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import NonlinearConstraint

import jaxde
from jaxde._core.dict_order import in_order, order_of
from jaxde.scipy import differential_evolution

SMALL = {"algorithm": jaxde.de(population_size=20), "max_evals": 1000}


def sphere(x):
    return jnp.sum(x**2)


@pytest.mark.parametrize("way", ["point", "batch", "ineq", "scipy", "scipy batch", "ask and tell"])
def test_masked_means_failed(way):
    def root(x):
        return np.ma.sqrt(x) + 1

    if way.startswith("scipy"):
        options = {"vectorized": True, "updating": "deferred"} if "batch" in way else {}
        x = differential_evolution(lambda x: root(x[0]), [(-1, 1)], rng=0, polish=False, **options).x
    elif way == "ask and tell":
        search = jaxde.AskTell([-1], [1], **SMALL)
        while not search.done:
            search.tell([root(x[0]) for x in search.ask()])
        x = search.result.x
    elif way == "ineq":
        x = jaxde.minimize(lambda x: x[0], [-1], [1], ineq=lambda x: -root(x), host=True, **SMALL).x
    else:
        x = jaxde.minimize(lambda x: root(x[..., 0]), [-1], [1], host=True, batched=way == "batch", **SMALL).x
    assert 0 <= x[0] < 0.01


@pytest.mark.parametrize("batched", [False, True])
def test_functions_may_share_a_scratch_array(batched):
    scratch = np.zeros(30)

    def into_scratch(formula):
        def function(x):
            scratch[: x.size] = formula(x[..., 0])
            return scratch[: x.size]

        return function

    fun, ineq, eq = map(into_scratch, (lambda a: a**2, lambda a: 0.5 - a, lambda a: 0 * a))
    result = jaxde.minimize(fun, [-1], [1], ineq=ineq, eq=eq, host=True, batched=batched, **SMALL)
    np.testing.assert_allclose([result.x[0], result.fun], [0.5, 0.25], atol=1e-4)


@pytest.mark.parametrize("host", [False, True])
def test_dicts_keep_their_order(host, tmp_path):
    def fun(p, data):
        (rate, height), (first, second) = p.values(), data.values()
        return (rate - first) ** 2 + (height - second) ** 2

    lower, data = {"rate": 0, "height": 0}, {"z": 1.0, "a": 2.0}
    problem = jaxde.Problem(fun, lower, 5, args=(data,))
    result = jaxde.solve(problem, host=host, **SMALL)
    np.testing.assert_allclose(list(result.x.values()), [1, 2], atol=1e-3)
    np.testing.assert_allclose(result.state.best.x, [2, 1], atol=1e-3)
    jaxde.save(tmp_path / "a", result)
    copies = (jax.tree.map(np.asarray, result).x, jaxde.load(tmp_path / "a").best_x, problem.upper)
    for point in (*copies, jaxde.AskTell(0, 5, x0=lower, **SMALL).ask()[0]):
        assert list(point) == ["rate", "height"]
    assert repr(result).index("rate") < repr(result).index("height")


@given(
    st.recursive(
        st.integers(),
        lambda inner: (
            st.lists(inner)
            | st.dictionaries(st.text(max_size=2), inner).flatmap(
                lambda d: st.sampled_from([d, collections.defaultdict(int, d)])
            )
        ),
    )
)
def test_any_order_comes_back(tree):
    assert repr(in_order(jax.tree.map(lambda leaf: leaf, tree), order_of(tree))) == repr(tree)


@pytest.mark.parametrize(
    ("lower", "upper", "options"),
    [(1700000010, 1700000070, {}), (20_000_001, 20_000_001, {"integer": True}), (1e-60, 1e-50, {})],
)
def test_a_box_that_float32_cannot_hold(lower, upper, options, float32_mode):
    with pytest.raises(ValueError, match=r"float32 cannot hold x\[0\].*jax_enable_x64"):
        jaxde.minimize(sphere, [lower], [upper], **options)
    assert lower <= jaxde.minimize(np.sum, [lower], [upper], host=True, **options, **SMALL).x[0] <= upper


@pytest.mark.parametrize(
    ("lower", "upper", "options"),
    [(1.7e9, 1.7e9 + 3600, {}), (0, 10**9, {"integer": True}), (20_000_001, 20_000_001, {})],
)
def test_a_box_that_float32_blurs(lower, upper, options, float32_mode):
    with pytest.warns(UserWarning, match="coarsely"):
        jax.eval_shape(lambda: jaxde.minimize(sphere, [lower], [upper], **options, **SMALL))


@pytest.mark.filterwarnings("error")
def test_ordinary_boxes_pass_in_silence(float32_mode):
    lower, upper = [0.1, 0, 1e-30, 299, 6.022e23, 0], [0.1, 1e-9, 1e30, 301, 6.022e23, 10**6]
    jax.eval_shape(lambda: jaxde.minimize(sphere, lower, upper, integer=[0] * 5 + [1], **SMALL))


@pytest.mark.filterwarnings("ignore")
def test_scipys_polish_stays_in_the_box():
    limit = NonlinearConstraint(lambda x: math.sqrt(x[0]) + x[1], 0.5, np.inf)
    seen = []

    def fun(x):
        seen.append(x.min())
        return 10 * math.sqrt(x[0]) + x[1]

    assert differential_evolution(fun, [(0, 1)] * 2, constraints=limit, rng=0).fun < 0.52
    assert min(seen) >= 0


def test_scipy_falls_back_from_float64_on_any_error(float32_mode):
    @jax.jit
    def fun(x):
        if x.dtype != np.float32:
            raise ValueError("mixed precisions")
        return sphere(x - 0.5)

    with pytest.warns(RuntimeWarning) as warned:
        assert differential_evolution(fun, [(0, 1)], rng=0).fun < 1e-6
    assert any("computes in float32" in str(warning.message) for warning in warned)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"algorithm": SMALL["algorithm"].replace(mutation=lambda pool: pool.current * np.nan)}, "held NaN"),
        ({"x0": np.ones((30, 2))}, "only 1 differ"),
        ({"x0": np.column_stack([np.linspace(0, 1, 20), np.ones(20)])}, r"the same x\[1\]"),
        ({"algorithm": "jde", "max_evals": 200}, "little more than a random search"),
    ],
)
def test_a_search_that_cannot_work_says_so(options, words):
    with pytest.warns(Warning, match=words) as warned:
        jaxde.minimize(sphere, [-1, -1], 1, **SMALL | options)
    assert warned[0].filename == __file__


def test_a_vast_search_is_refused_before_it_allocates():
    tracemalloc.start()
    with contextlib.ExitStack() as stack:
        stack.callback(tracemalloc.stop)
        with pytest.raises(ValueError, match="100,000,000 dimensions"):
            jaxde.minimize(sphere, np.broadcast_to(0.0, 10**8), 1)
        assert tracemalloc.get_traced_memory()[1] < 2e8


@pytest.mark.parametrize("host", [False, True])
def test_strict_modes_are_for_the_users_code(host, tmp_path):
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"), jax.debug_nans(True):
        options = SMALL | {"history": 4, "host": host, "integer": [0, 1], "ineq": lambda x: -x[0]}
        first = jaxde.minimize(sphere, [-1, -1], 1, **options, checkpoint=tmp_path / "a", max_seconds=0)
        assert jaxde.minimize(sphere, [-1, -1], 1, **options, state=first.state).history[-1] < 1e-6
        with pytest.raises(ValueError, match="rank"):
            jaxde.minimize(lambda x: sphere(x + jnp.ones((2, 2))), [-1, -1], 1, **options)
