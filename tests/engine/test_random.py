"""The hashed counter that stands in for `jax.random`, against SciPy's distributions and NumPy's functions.

Every p-value is held to 1e-6, which a sound generator passes whatever the seed. The last tests break the
generator on purpose, to show that the same checks then fail.
"""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from jaxde._core import random
from jaxde.parts import Draws

LEVEL = 1e-6
SAMPLES = 100_000
STREAM = np.array([2024, 7], np.uint32)
AXES = ("run", "generation", "call", "member")
both_widths = pytest.mark.parametrize("dtype", [np.float32, np.float64])


def draw(function, dtype=np.float64):
    return jax.device_get(jax.jit(lambda stream: function(Draws(stream, dtype)))(STREAM))


def words(runs=16, generations=16, members=256):
    """Words along the four axes, from seeds as alike as 0, 1, 2, ..., and from two purposes."""

    def generation(stream, _):
        first, second = Draws(stream, np.float64), Draws(stream, np.float64, purpose=1)
        calls = [draws.bits(members) for draws in (first, first, first, second)]
        return random.next_stream(stream), jnp.stack(calls)

    def run(seed):
        return jax.lax.scan(generation, random.first_stream(jax.random.key(seed)), length=generations)[1]

    return np.asarray(jax.jit(jax.vmap(run))(np.arange(runs)))


def evenness(cells, count):
    """Two-sided, since a counter that is barely mixed fills its cells too evenly."""
    p = stats.chisquare(np.bincount(cells.ravel().astype(np.intp), minlength=count)).pvalue
    return min(p, 1 - p)


def pair_evenness(first, second):
    """Of the top four bits, which make values, and of the difference in each byte."""
    difference = first ^ second
    in_bytes = [evenness((difference >> shift) & 255, 256) for shift in (0, 8, 16, 24)]
    return min(evenness((first >> 28) * 16 + (second >> 28), 256), *in_bytes)


def failures(words):
    """The names of the checks that the words fail."""
    p = {f"byte {k}": evenness((words >> (8 * k)) & 255, 256) for k in range(4)}
    for axis, name in enumerate(AXES):
        along = np.moveaxis(words, axis, 0)
        lags = [lag for lag in (1, 2, 3, 10, 30, 128) if lag < len(along)]
        p[name] = min(pair_evenness(along[lag:], along[:-lag]) for lag in lags)
    triples = words[..., : words.shape[-1] // 3 * 3].reshape(-1, 3) >> 28
    p["triples"] = evenness(triples @ np.array([256, 16, 1]), 4096)
    # Two draws that overlap, at any offset, repeat words more often than birthdays do.
    repeats = np.count_nonzero(np.diff(np.sort(words.ravel())) == 0)
    p["repeats"] = stats.poisson.sf(repeats - 1, words.size**2 / 2**33)
    return {name for name, value in p.items() if not value > LEVEL}


def test_words_are_uniform_and_independent_across_runs_generations_calls_and_members():
    assert failures(words(members=1024)) == set()


@pytest.mark.slow
def test_the_same_on_sixteen_million_words():
    assert failures(words(runs=32, generations=64, members=2048)) == set()


def test_each_key_bit_flips_half_the_bits_of_the_first_draw():
    def first_words(key):
        stream = random.first_stream(jax.random.wrap_key_data(key))
        return Draws(stream, np.float64).bits(4096)

    flips = np.vstack([np.zeros((1, 2)), np.kron(np.eye(2), 2.0 ** np.arange(32)[:, None])])
    drawn = np.asarray(jax.jit(jax.vmap(first_words))(flips.astype(np.uint32)))
    flipped = ((drawn[1:] ^ drawn[0])[..., None] >> np.arange(32, dtype=np.uint32)) & 1
    assert np.abs(flipped.mean(axis=1) - 0.5).max() < 6 * 0.5 / 64


def test_streams_neither_cycle_nor_merge():
    def follow(seed):
        first = random.first_stream(jax.random.key(seed))
        return jax.lax.scan(lambda stream, _: (random.next_stream(stream), stream), first, length=20_000)[1]

    streams = np.array(jax.jit(jax.vmap(follow))(np.arange(10))).view(np.uint64)
    assert np.diff(np.sort(streams.ravel())).all()


def test_a_shorter_draw_is_the_start_of_a_longer_one():
    short, long = (draw(lambda draws, rows=rows: draws.uniform((rows, 3))) for rows in (5, 64))
    np.testing.assert_array_equal(short, long[:5])


def cauchy_above_zero(location, scale):
    whole = stats.cauchy(location, scale)
    return lambda x: 1 - whole.sf(x) / whole.sf(0)


CONTINUOUS = [
    ("uniform", (-3.0, 5.0), stats.uniform(-3, 8).cdf),
    ("normal", (0.5, 0.3), stats.norm(0.5, 0.3).cdf),
    ("normal_between", (0.9, 0.1, 0.0, 1.0), stats.truncnorm(-9, 1, 0.9, 0.1).cdf),
    ("cauchy", (0.65, 0.1), stats.cauchy(0.65, 0.1).cdf),
    ("positive_cauchy", (0.5, 0.1), cauchy_above_zero(0.5, 0.1)),
    ("positive_cauchy", (0.0, 0.1), cauchy_above_zero(0.0, 0.1)),
]


@both_widths
def test_continuous_distributions(dtype):
    drawn = draw(lambda draws: [getattr(draws, name)(SAMPLES, *args) for name, args, _ in CONTINUOUS], dtype)
    for values, (name, _, cdf) in zip(drawn, CONTINUOUS, strict=True):
        assert values.dtype == dtype, name
        # Equal cells of probability see the tails, which the largest gap between two CDFs does not.
        assert evenness(np.minimum(cdf(values.astype(float)) * 1000, 999), 1000) > LEVEL, name
        assert stats.kstest(values, cdf).pvalue > LEVEL, name


class Ramp(Draws):
    """Words spread evenly from the least to the greatest, so that a draw is its own quantile function."""

    WORDS = np.r_[0 : 2**32 : 2**20, 2**32 - 1].astype(np.uint32)

    def bits(self, shape=()):
        return jnp.asarray(self.WORDS)


@both_widths
def test_quantiles_match_the_exact_functions_out_to_the_extreme_words(dtype):
    def quantiles(stream):
        ramp = Ramp(stream, dtype)
        continuous = [getattr(ramp, name)((), *args) for name, args, _ in CONTINUOUS]
        return ramp.uniform(), continuous, ramp.chance(0.0), ramp.chance(1.0), ramp.below(7)

    unit, continuous, never, always, integers = jax.device_get(jax.jit(quantiles)(STREAM))
    assert 0 < unit.min() < unit.max() < 1
    assert not never.any()
    assert always.all()
    assert integers.tolist() == [int(word) * 7 >> 32 for word in Ramp.WORDS]
    for values, (name, _, cdf) in zip(continuous, CONTINUOUS, strict=True):
        assert np.isfinite(values).all(), name
        share = Ramp.WORDS / 2**32
        expected = 1 - share if "cauchy" in name else share
        np.testing.assert_allclose(cdf(values.astype(float)), expected, atol=1e-6, err_msg=name)
    assert min(values.min() for values in continuous[-2:]) > 0


def test_the_series_are_as_accurate_as_they_claim():
    angle = np.r_[np.geomspace(1e-9, 0.1, 500), np.linspace(0.1, np.pi - 1e-6, 5000)]
    np.testing.assert_allclose(jax.jit(random._cot)(angle), 1 / np.tan(angle), rtol=1e-8, atol=1e-15)
    x = np.r_[0, np.geomspace(1e-9, 1e300, 500), np.linspace(0, 20, 5000), np.inf]
    np.testing.assert_allclose(jax.jit(random.arctan)(x), np.arctan(x), rtol=0, atol=1e-7)


@both_widths
def test_no_spread_gives_the_centre(dtype):
    def without_spread(draws):
        centre, spread = jnp.array([0.0, 0.5, 1.0], dtype), jnp.zeros((), dtype)
        return [
            draws.positive_cauchy(3, centre, spread),
            draws.normal_between(3, centre, spread, 0.0, 1.0),
            draws.normal(3, centre, spread),
            draws.cauchy(3, centre, spread),
        ]

    np.testing.assert_allclose(draw(without_spread, dtype), [[0, 0.5, 1]] * 4, atol=1e-6)


@both_widths
def test_discrete_distributions(dtype):
    def discrete(draws):
        taken = [np.int32(index) for index in (6, 0, 3)]
        weights = jnp.array([0, 2, 0, 5, 1, 0], dtype)
        return (
            draws.below(1151, SAMPLES),
            draws.below_except(8, taken, SAMPLES),
            draws.categorical(weights, SAMPLES),
            draws.chance(np.array([[0.001], [0.3], [0.9]]), (3, SAMPLES)),
        )

    below, avoiding, weighted, chances = draw(discrete, dtype)
    assert evenness(below, 1151) > LEVEL
    for values, weights in ((avoiding, [0, 1, 1, 0, 1, 1, 0, 1]), (weighted, [0, 2, 0, 5, 1, 0])):
        counts, weights = np.bincount(values, minlength=len(weights)), np.array(weights)
        assert not counts[weights == 0].any()
        assert stats.chisquare(counts[weights > 0], weights[weights > 0] / weights.sum() * SAMPLES)[1] > LEVEL
    for hits, probability in zip(chances.sum(axis=1), (0.001, 0.3, 0.9), strict=True):
        assert stats.binomtest(hits, SAMPLES, probability).pvalue > LEVEL


high_product = jax.jit(random._high_product)


@given(st.integers(0, 2**32 - 1), st.integers(0, 2**31 - 1), st.booleans())
def test_the_wide_product_is_exact_with_and_without_64_bit_types(word, count, wide):
    with jax.enable_x64(wide):
        assert int(high_product(np.uint32(word), np.uint32(count))) == word * count >> 32


def test_every_order_is_equally_likely_and_dead_rows_stay():
    def shuffles(stream):
        draws = Draws(stream, np.float64)
        return draws.permutation(4), draws.permutation(7, count=4)

    streams = np.random.default_rng(0).integers(2**32, size=(12_000, 2), dtype=np.uint32)
    whole, partial = jax.device_get(jax.jit(jax.vmap(shuffles))(streams))
    assert (partial[:, 4:] == [4, 5, 6]).all()
    numbers = {order: number for number, order in enumerate(itertools.permutations(range(4)))}
    for orders in (whole, partial[:, :4]):
        assert evenness(np.array([numbers[tuple(order)] for order in orders.tolist()]), 24) > LEVEL


def test_long_permutations_on_both_sides_of_the_packed_sort():
    for order in draw(lambda draws: [draws.permutation(rows, rows - 5) for rows in (2048, 2049)]):
        index = np.arange(len(order))
        np.testing.assert_array_equal(np.sort(order), index)
        np.testing.assert_array_equal(order[-5:], index[-5:])
        assert stats.spearmanr(order[:-5], index[:-5]).pvalue > LEVEL


GOOD_HASH, GOLDEN_77 = random._hash, 77 * random._GOLDEN % 2**32
BROKEN = {
    "a counter that steps by 1": ("_GOLDEN", 1, "member"),
    "one multiplication": ("_hash", lambda counter, key: counter * np.uint32(0x7FEB352D) + key, "member"),
    "one round of mixing": (
        "_hash",
        lambda counter, key: (counter ^ (counter >> 16)) * np.uint32(0x7FEB352D) + key,
        "member",
    ),
    "a stuck low bit": ("_hash", lambda counter, key: GOOD_HASH(counter, key) | 1, "byte 0"),
    "a stream that stands still": ("next_stream", lambda stream: stream, "generation"),
    "generations that overlap": ("next_stream", lambda stream: stream + np.uint32([GOLDEN_77, 0]), "repeats"),
    "a seed that is ignored": ("first_stream", lambda key: jnp.asarray(STREAM), "run"),
    "a seed that is not mixed": ("first_stream", jax.random.key_data, "run"),
}


@pytest.mark.parametrize("fault", BROKEN)
def test_a_bad_generator_is_caught(fault, monkeypatch):
    name, replacement, check = BROKEN[fault]
    monkeypatch.setattr(random, name, replacement)
    assert check in failures(words(runs=8, members=2048 if name == "_GOLDEN" else 256))


def test_a_bad_series_is_caught(monkeypatch):
    monkeypatch.setattr(random, "arctan", lambda x: np.pi / 2 * x / (1 + x))
    with pytest.raises(AssertionError, match="positive_cauchy"):
        test_quantiles_match_the_exact_functions_out_to_the_extreme_words(np.float64)
