"""Variables by kind: the map to the searched box, and what users write and get."""

import collections
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxde
from jaxde import Categorical, Integer, Real
from jaxde._core.bounds import read_space
from jaxde._core.finds import Minima

INF = float("inf")
JDE = jaxde.jde(population_size=20)
EVERY_SCALE = [
    Real(-2, 3),
    Real(1e-6, 1e3, log=True),
    Real(0.1, INF, start=2),
    Real(-INF, -3, start=-50),
    Real(-INF, INF, start=0),
    Real(0, INF, log=True, start=1e-3),
    Real(0, 7, log=True, start=1),
    Integer(-3, 4),
    Integer(1, 1000, log=True),
    Categorical("ab".partition("x")[:2]),
    Categorical(list("abcde")),
    Categorical(range(100)),
    0.25,
]
SPACE = {
    "rate": Real(1e-6, 1e3, log=True),
    "height": Real(0, INF, start=2.0),
    "layers": Integer(1, 8),
    "gain": Categorical([0.1, 7.0, -2.0]),
    "offset": 0.5,
}


def misfit(p, xp=jnp):
    bowl = xp.log(p["rate"] / 3e-4) ** 2 + (p["height"] / 700 - 1) ** 2
    return bowl + (p["layers"] - 3.0) ** 2 + (p["gain"] - 7) ** 2 + p["offset"]


def check_solved(x):
    assert list(x) == list(SPACE)
    np.testing.assert_allclose([x["rate"], x["height"]], [3e-4, 700], rtol=1e-2)
    assert (x["layers"], x["gain"], x["offset"]) == (3, 7, 0.5)


@jax.jit
def there_and_back(space, shares):
    lower, upper = space.box()
    flat = space.decode(jnp.where(shares == 1, upper, lower + shares * (upper - lower)))
    return flat, space.decode(space.encode(flat))


def sampled(variables, count=20_000):
    space = read_space(variables)
    return np.asarray(there_and_back(space, np.random.default_rng(0).random((count, space.dim)))[0])


@given(st.lists(st.floats(0, 1), min_size=16, max_size=16))
def test_every_point_decodes_inside_the_bounds_and_encodes_back(shares):
    space = read_space(EVERY_SCALE)
    flat, again = jax.device_get(there_and_back(space, np.array(shares)))
    assert np.all((space.lower <= flat) & (flat <= space.upper))
    assert np.all(flat[7:12] % 1 == 0)
    np.testing.assert_allclose(again, flat, rtol=1e-11, atol=1e-300)


def test_the_corners_are_the_bounds_exactly_and_have_a_slope():
    space = read_space([Real(1e-6, 1e3, log=True), Real(0.1, INF, start=2)])
    corners = jax.jit(lambda space: [jax.jvp(space.decode, (end,), (jnp.ones(2),)) for end in space.box()])
    (low, low_slope), (high, high_slope) = corners(space)
    assert (low.tolist(), high[0]) == ([1e-6, 0.1], 1e3)
    np.testing.assert_allclose([*low_slope, high_slope[0], high[1]], [1e-6, 1.9, 1e3, 1.9e9])


def test_a_sample_is_even_on_each_scale():
    kinds = [Real(1e-6, 1e3, log=True), Integer(1, 4, log=True), Categorical(list("abcde")), EVERY_SCALE[2]]
    rate, count, choice, height = sampled(kinds).T
    np.testing.assert_allclose(np.histogram(np.log10(rate), 9, (-6, 3))[0] / len(rate), 1 / 9, atol=0.01)
    cells = np.diff(np.log([0.5, 1.5, 2.5, 3.5, 4.5])) / np.log(9)
    np.testing.assert_allclose(np.bincount(count.astype(int))[1:] / len(count), cells, atol=0.01)
    np.testing.assert_allclose(np.bincount(choice.astype(int)) / len(choice), 0.2, atol=0.01)
    assert np.mean(height < 0.1 + 19) == pytest.approx(0.485, abs=0.015)


def test_no_choice_lies_between_others_or_wins_ties():
    space, random = read_space(Categorical(list("abcde"))), np.random.default_rng(0)
    first, second = random.random((2, 20_000, 5))
    start, end, middle = (
        np.asarray(there_and_back(space, shares)[0])[:, 0].astype(int)
        for shares in (first, second, (first + second) / 2)
    )
    between = np.bincount(middle[(start == 0) & (end == 4)])[1:4]
    assert between.max() < 1.6 * between.min()
    clipped = np.minimum(3 * first, 1)
    tied = np.asarray(there_and_back(space, clipped)[0])[clipped.min(axis=1) < 1, 0].astype(int)
    np.testing.assert_allclose(np.bincount(tied) / len(tied), 0.2, atol=0.015)


def test_a_compiled_search_gives_each_kind_its_type(float32_mode):
    result = jaxde.minimize(misfit, SPACE, algorithm=JDE, max_evals=4000)
    check_solved(result.x)
    assert [leaf.dtype.name for leaf in result.x.values()] == ["float32"] * 2 + ["int32"] + ["float32"] * 2
    assert jaxde.Problem(misfit, SPACE).objective(result.x) == pytest.approx(result.fun)
    assert re.search(r"x\['layers'\]: 3\n +x\['gain'\]: 7.0", repr(result))


@pytest.mark.thorough
def test_a_space_passes_through_jit_and_vmap():
    rows = [np.array([1.0, 0.0]), np.array([0.0, 1.0]), np.array([1.0, 1.0])]

    def search(space):
        fun = lambda p: -p["w"].sum() * p["n"] - p["row"] @ jnp.array([p["sign"], 1.0])  # noqa: E731
        return jaxde.minimize(fun, space, algorithm=JDE, max_evals=4000, x0={"w": 1, "n": 1, "row": rows[0]})

    def over(upper, sign):
        space = {"w": Real([0.1, 0.2], upper, log=True), "n": Integer(1, upper), "row": Categorical(rows)}
        return jax.jit(search)(space | {"sign": sign})

    result = jax.vmap(over)(np.array([3.0, 5.5, -1.0]), np.array([1.0, -1.0, 1.0]))
    np.testing.assert_allclose(result.x["w"][:2], [[3, 3], [5.5, 5.5]], rtol=1e-4)
    assert (result.x["n"][:2].tolist(), result.x["row"][:2].tolist()) == ([3, 5], [[1, 1], [0, 1]])
    assert result.state.population.x.shape[-1] == 2 + 1 + 3
    assert result.status[2] == jaxde.Status.INVALID_BOUNDS


@pytest.mark.thorough
@pytest.mark.parametrize("wide", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_derivatives_are_in_the_users_units(wide):
    def solution(inputs):
        rate, height, cap, fixed = inputs
        space = SPACE | {"capped": Real(1e-3, cap, log=True), "offset": fixed}

        def fun(p):
            bowl = (
                jnp.log(p["rate"] / rate**2) ** 2 + jnp.log1p(p["height"] / (height * p["offset"]) - 1) ** 2
            )
            return bowl + (p["layers"] - 3.0) ** 2 + (p["gain"] - 7) ** 2 - jnp.log(p["capped"])

        result = jaxde.minimize(fun, space, algorithm=JDE, max_evals=4000)
        return jnp.stack([result.x["rate"], result.x["height"], result.x["capped"], result.fun])

    with jax.enable_x64(wide):
        slopes = jax.jacrev(solution)(jnp.array([0.01, 30.0, 4.0, 0.5]))
    expected = [[0.02, 0, 0, 0], [0, 0.5, 0, 30], [0, 0, 1, 0], [0, 0, -0.25, 0]]
    np.testing.assert_allclose(slopes, expected, rtol=2e-3, atol=2e-4)


@pytest.mark.thorough
def test_constraints_and_tolerances_see_the_users_units():
    space = {"a": Real(1e-9, 1e3, log=True), "kind": Categorical([3.0, 1.0, 2.0])}
    result = jaxde.minimize(
        lambda p: p["a"] * 1e4 + p["kind"], space, ineq=lambda p: 1e-4 - p["a"], algorithm=JDE, xtol=1e-6
    )
    assert (result.status, result.x["kind"]) == (jaxde.Status.CONVERGED, 1)
    assert 1e-4 <= result.x["a"] < 1.001e-4


@pytest.mark.slow
@pytest.mark.parametrize("name", jaxde.algorithms.names())
@pytest.mark.filterwarnings("ignore:The first sample")
def test_every_algorithm_takes_kinds(name):
    result = jaxde.minimize(misfit, SPACE, algorithm=name, max_evals=20_000)
    assert (result.x["layers"], result.x["gain"]) == (3, 7)
    assert misfit(result.x) == pytest.approx(result.fun)
    assert result.fun < 1.6


def test_a_dict_may_leave_variables_out_of_integer_and_grid():
    bounds = {"a": 0, "b": {"c": [0, 0], "d": 0}}
    space = read_space(bounds, 9, integer={"a": True}, grid={"b": {"c": [0, 0.5]}})
    assert space.spacing.tolist() == [1, 0, 0.5, 0]
    assert read_space({"n": Integer(8, 64), "r": Real(0, 1)}, grid={"n": 8}).spacing.tolist() == [8, 0]
    with pytest.raises(ValueError, match=r"integer has 'aa', which is no variable. Did you mean 'a'"):
        read_space(bounds, 9, integer={"aa": True})


def test_containers_and_constants_are_kept():
    pair = collections.namedtuple("pair", "first second")
    space = {"z": pair(Integer([0, 0], 3), "text"), "a": [Real(0, 1), 4], "flag": True, "seed": 123_456_789}
    layout = read_space(space).layout
    x = layout.on_host(np.array([0.5, 4, 1, 2]))
    assert list(x) == list(space)
    assert (x["a"], x["z"].first.tolist(), x["z"].second) == ([0.5, 4], [1, 2], "text")
    assert (type(x["a"][1]), x["flag"], x["seed"]) == (int, True, 123_456_789)


def test_choices_that_change_are_seen_and_equal_ones_are_not_compiled_again():
    row = np.zeros(2)
    space = Categorical([row, np.ones(2)])
    before = read_space(space).layout
    assert before == read_space(Categorical([np.zeros(2), np.ones(2)])).layout
    row += 5
    assert before != read_space(space).layout
    assert read_space(Categorical([1, 2])).layout != read_space(Categorical([1.0, 2.0])).layout


def solve(*bounds, **options):
    return lambda: jaxde.minimize(lambda p: 0.0, *bounds, **options)


@pytest.mark.parametrize(
    ("mistake", "error", "words"),
    [
        (lambda: Real(0, INF), ValueError, "open end.*Add start="),
        (lambda: Real(0, 1, log=True), ValueError, "reaches 0 on a log scale.*Add start="),
        (lambda: Real(-1, 1, log=True), ValueError, "needs positive values"),
        (lambda: Real(2, 1), ValueError, "lower end above"),
        (lambda: Real(0, INF, start=-1), ValueError, "starts outside"),
        (lambda: Real(0, [1, INF], start=0.5), ValueError, "only some of its entries"),
        (lambda: Real([0, 0], [1, 1, 1]), ValueError, "two shapes"),
        (lambda: Real("1", 2), TypeError, "lower must be a number"),
        (lambda: Real(0, None), TypeError, "upper must be a number"),
        (lambda: Real(0, np.nan), ValueError, "NaN as its upper"),
        (lambda: Integer(0, INF), ValueError, "finite ends"),
        (lambda: Integer(0, 9, log=True), ValueError, "Begin at 1"),
        (lambda: Categorical("abc"), TypeError, "a list of choices"),
        (lambda: Categorical({"a", "b"}), TypeError, "a list of choices"),
        (lambda: Categorical([]), ValueError, "no choices"),
        (lambda: Categorical(["a", "b", "a"]), ValueError, "'a' twice"),
        (lambda: jax.jit(lambda v: Categorical([v, 1]))(0.0), TypeError, "cannot be traced"),
        (solve({"n": Integer(0.2, 0.8)}), ValueError, r"no integer between 0.2 and 0.8 for x\['n'\]"),
        (solve({"s": Categorical(["a", "b"])}), TypeError, r"x\['s'\] has the choices 'a', 'b'.*host=True"),
        (solve({"a": Real(0, 1), "b": (0, 1)}), TypeError, r"x\['b'\] is \(0, 1\). Write jaxde.Real"),
        (solve({"a": Real(0, 1), "b": ["x", "y"]}), TypeError, "jaxde.Categorical"),
        (solve(Real(0, 1), 5), TypeError, "Pass them alone"),
        (solve([0, 0]), TypeError, "Give both bounds, or pass one pytree of jaxde.Real"),
        (solve([0, 0], [1, INF]), ValueError, r"open end.*Real\(0, float\('inf'\), start="),
        (solve({"a": 0, "s": "cg"}, {"a": 1, "s": "lu"}), TypeError, "For choices.*Categorical"),
        (solve(SPACE, grid={"gain": 1}), ValueError, r"x\['gain'\] cannot have a step"),
        (solve(SPACE, x0={"rate": 1, "layers": 2}), ValueError, r"no value for x\['gain'\]"),
        (solve(SPACE, x0={"rate": 1, "layers": 2, "gain": 3}), ValueError, "not among its choices: 0.1"),
        (solve(SPACE, x0={"rate": 0, "layers": 2, "gain": 7}), ValueError, r"outside the box: x\['rate'\]"),
        (solve(SPACE, x0=[1, 2]), ValueError, "shaped like the variables"),
        (solve(SPACE, spread=0.1), ValueError, "Give x0 too"),
        (solve(0, [1, 1], x0=[0, 0], spread=0), ValueError, "spread is 0"),
        (solve(0, [1, 1], x0=[0, 0], spread=10), ValueError, "spread must lie between 0 and 1"),
    ],
)
def test_mistakes_are_explained(mistake, error, words):
    with pytest.raises(error, match=words):
        mistake()


def test_float32_refuses_what_it_cannot_hold(float32_mode):
    for kind in (Real(1e-50, 1, log=True), Integer(1, 10**10)):
        with pytest.raises(ValueError, match="float32 cannot hold"):
            jaxde.minimize(lambda x: x, kind)


def test_a_spread_draws_the_first_sample_round_each_point():
    problem = jaxde.Problem(jnp.sum, [0, -50], [10, 50])
    state = jaxde.de(population_size=400).init(0, problem, x0=[[5, 0], [0, 45]], spread=0.1)
    x = np.asarray(state.population.x)
    for near, box in ((x[x[:, 0] > 2], [[4, -10], [6, 10]]), (x[x[:, 0] <= 2], [[0, 35], [1, 50]])):
        assert len(near) == 200
        assert np.all((box[0] <= near) & (near <= box[1]))
        np.testing.assert_array_less(0.9 * np.ptp(box, axis=0), np.ptp(near, axis=0))


def test_minima_that_differ_only_in_small_magnitudes_are_distinct():
    space = jax.tree.map(jnp.asarray, read_space([Real(1e-9, 1e3, log=True), Real(0, INF, start=1)]))

    @jax.jit
    def kept(points):
        minima = Minima.empty(4, space.upper - space.lower, space.least_widths(), jnp.zeros(()))
        for value, point in enumerate(points):
            minima = minima.including(point, jnp.float64(value))
        return minima.values

    assert kept(np.array([[1e-6, 1], [1e-5, 1], [1e-6, 2], [1.001e-6, 1]])).tolist() == [0, 1, 2, INF]
