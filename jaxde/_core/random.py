"""Random numbers for one evaluation round.

`jax.random` costs more than the rest of a generation on a CPU. Here a counter is hashed instead, under
64 key bits that start from the run's JAX key and change every round. The mixer is Chris Wellons's
"lowbias32". Element k of a draw does not depend on the array's length, so cutting dead rows off a
population changes nothing for the live ones.
"""

import enum
import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike, DTypeLike

from jaxde._core.hardware import computed_apart

Shape = int | tuple[int, ...]

_GOLDEN, _SILVER, _BRONZE = 0x9E3779B9, 0x6A09E667, 0xBB67AE85
_MANY_WORDS = 512


class Purpose(enum.IntEnum):
    """Each use of a round's random stream draws from its own part of it."""

    SAMPLE = 0
    BEGIN = 1
    PROPOSE = 2
    UPDATE = 3
    REPAIR = 4
    HAND_OVER = 5


def _word(value: int) -> np.uint32:
    return np.uint32(value % 2**32)


@functools.partial(jax.jit, inline=True)
def _hash(counter: jax.Array, second_key: jax.Array | np.uint32) -> jax.Array:
    state = (counter ^ (counter >> 16)) * _word(0x7FEB352D) + second_key
    state = (state ^ (state >> 15)) * _word(0x846CA68B)
    return jnp.asarray(state ^ (state >> 16))


def unwrap_key(value: Any) -> Any:
    """A JAX key as its words, which NumPy can read. Anything else stays as it is."""
    is_key = isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key)
    return jax.random.key_data(value) if is_key else value


def first_stream(key: jax.Array) -> jax.Array:
    """The two key words of a run's first round. Keys as alike as 0 and 1 give unrelated words."""
    words = jax.random.key_data(key).reshape(-1, 2)
    stream = words[0]
    for pair in words[1:]:
        stream = next_stream(stream) ^ pair
    return next_stream(next_stream(stream))


def next_stream(stream: jax.Array) -> jax.Array:
    """The next round's key words. Two Feistel steps are a bijection, so runs never merge."""
    first = stream[0] + _hash(stream[1] + _word(_GOLDEN), _word(_SILVER))
    return jnp.stack([first, stream[1] + _hash(first + _word(_SILVER), _word(_GOLDEN))])


def _high_product(bits: jax.Array, count: jax.Array) -> jax.Array:
    """The upper half of a 32 x 32-bit product."""
    if jax.dtypes.canonicalize_dtype(np.uint64) == np.uint64:
        return (bits.astype(np.uint64) * count.astype(np.uint64)) >> 32
    bits_high, bits_low, count_high, count_low = bits >> 16, bits & 0xFFFF, count >> 16, count & 0xFFFF
    middle = bits_high * count_low + ((bits_low * count_low) >> 16)
    carried = bits_low * count_high + (middle & 0xFFFF)
    return bits_high * count_high + (middle >> 16) + (carried >> 16)


class Draws:
    """A source of independent random arrays: every call gives new numbers, with no key to split.

    Calls are counted while tracing, so one call in the body of a `lax.scan` repeats its numbers.
    """

    def __init__(self, stream: jax.Array, dtype: DTypeLike, purpose: int = 0) -> None:
        self._stream = stream
        self._dtype = np.dtype(dtype)
        self._calls = purpose << 16

    def apart(self, purpose: int) -> "Draws":
        """A source for another purpose in the same round."""
        return Draws(self._stream, self._dtype, purpose)

    def bits(self, shape: Shape = ()) -> jax.Array:
        """Uniform 32-bit words."""
        shape = (shape,) if isinstance(shape, int) else shape
        self._calls += 1
        # Two rounds leave neighbouring counters related, so they step by the golden ratio, as in SplitMix.
        counter = lax.iota(np.uint32, math.prod(shape)) * _word(_GOLDEN)
        offset = self._stream[0] + _word(self._calls * _BRONZE)
        words = _hash(counter + offset, self._stream[1] + _word(self._calls * _SILVER))
        # Beside float64 coordinates, the words would fill only half of each vector.
        return (computed_apart(words, _MANY_WORDS) if math.prod(shape[1:]) > 1 else words).reshape(shape)

    def uniform(self, shape: Shape = (), low: ArrayLike = 0.0, high: ArrayLike = 1.0) -> jax.Array:
        """Uniform between `low` and `high`. The default range excludes both its ends."""
        width = high - low  # type: ignore[operator]  # ArrayLike includes NumPy's bool.
        return jnp.asarray(low + width * unit_interval(self.bits(shape), self._dtype), self._dtype)

    def chance(self, probability: ArrayLike, shape: Shape = ()) -> jax.Array:
        """True with the given probability."""
        threshold = (jnp.clip(jnp.asarray(probability, self._dtype), 0, 1) * 2.0**30).astype(np.int32)
        if threshold.ndim > 1:
            threshold = computed_apart(threshold)
        return (self.bits(shape) >> 2).astype(np.int32) < threshold

    def below(self, count: ArrayLike, shape: Shape = ()) -> jax.Array:
        """Uniform integers from 0 to `count - 1`."""
        return _high_product(self.bits(shape), jnp.asarray(count).astype(np.uint32)).astype(np.int32)

    def below_except(self, count: int | jax.Array, taken: list[jax.Array], shape: Shape = ()) -> jax.Array:
        """Uniform integers below `count` that avoid `taken`, distinct indices that are all below it."""
        index = self.below(count - len(taken), shape)
        for step in _ascending(taken):
            index += index >= step
        return index

    def categorical(self, weights: jax.Array, shape: Shape = ()) -> jax.Array:
        """Indices into a short vector of weights, drawn in proportion to them."""
        edges = jnp.cumsum(weights)
        return jnp.sum(self.uniform(shape)[..., None] * edges[-1] >= edges[:-1], axis=-1, dtype=np.int32)

    def normal(self, shape: Shape = (), mean: ArrayLike = 0.0, spread: ArrayLike = 1.0) -> jax.Array:
        """Normal, with `spread` as the standard deviation. The deviates have float32's precision."""
        centred = 2 * unit_interval(self.bits(shape), np.float32) - 1
        return jnp.asarray(mean + spread * (math.sqrt(2) * lax.erf_inv(centred)).astype(self._dtype))

    def normal_between(
        self, shape: Shape, mean: ArrayLike, spread: ArrayLike, low: ArrayLike, high: ArrayLike
    ) -> jax.Array:
        """Normal, as if redrawn until it lies between `low` and `high`, which should enclose the mean."""
        scale = _above_zero(spread) * math.sqrt(2)
        first, last = (lax.erf(jnp.asarray((end - mean) / scale, np.float32)) for end in (low, high))  # type: ignore[operator]
        centred = first + (last - first) * unit_interval(self.bits(shape), np.float32)
        return jnp.clip(mean + scale * lax.erf_inv(centred).astype(self._dtype), low, high)

    def cauchy(self, shape: Shape = (), location: ArrayLike = 0.0, scale: ArrayLike = 1.0) -> jax.Array:
        """Cauchy."""
        return jnp.asarray(location + scale * _cot(math.pi * self.uniform(shape)))

    def positive_cauchy(self, shape: Shape, location: ArrayLike, scale: ArrayLike) -> jax.Array:
        """Cauchy, as if redrawn until it is positive. `location` must not be negative."""
        widest = math.pi / 2 + arctan(jnp.asarray(location / _above_zero(scale), self._dtype))
        value = location + scale * _cot(widest * self.uniform(shape))
        return jnp.maximum(value, np.finfo(self._dtype).eps)

    def permutation(self, rows: int, count: ArrayLike | None = None) -> jax.Array:
        """The first `count` of `rows` indices shuffled, followed by the rest in order."""
        index = lax.iota(np.uint32, rows)
        bits = self.bits(rows)
        if count is not None:
            bits = jnp.where(index < jnp.asarray(count).astype(np.uint32), bits >> 1, _word(-1))
        if rows > 2**11:
            return jnp.argsort(bits).astype(np.int32)
        # One sort of packed words is several times faster than argsort, and ties stay rare.
        mask = _word(2 ** rows.bit_length() - 1)
        return (lax.sort((bits & ~mask) | index, is_stable=False) & mask).astype(np.int32)


def unit_interval(bits: jax.Array, dtype: DTypeLike) -> jax.Array:
    """Words as the midpoints of equal cells of (0, 1)."""
    width = 31 if dtype == np.float64 else 23
    return ((bits >> (32 - width)).astype(np.int32).astype(dtype) + 0.5) * 2.0**-width


def _above_zero(spread: ArrayLike) -> ArrayLike:
    """A spread that can be divided by."""
    return spread + 1e-30


def _ascending(indices: list[jax.Array]) -> list[jax.Array]:
    ordered: list[jax.Array] = []
    for index in indices:
        for position, other in enumerate(ordered):
            ordered[position], index = jnp.minimum(other, index), jnp.maximum(other, index)
        ordered.append(index)
    return ordered


@functools.partial(jax.jit, inline=True)
def _cot(angle: jax.Array) -> jax.Array:
    """The cotangent on (0, pi) to 1e-8. Unlike `jnp.tan` it vectorises on a CPU."""

    def sin(x: jax.Array) -> jax.Array:
        series: float | jax.Array = 1.0
        for k in range(12, 0, -2):
            series = 1 - series * (x * x) * (1 / (k * (k + 1)))
        return jnp.asarray(x * series)

    distance = jnp.maximum(jnp.minimum(angle, math.pi - angle), np.finfo(angle.dtype).eps)
    return sin(math.pi / 2 - angle) / sin(distance)


def arctan(x: jax.Array) -> jax.Array:
    """The arctangent of x >= 0 to 1e-7, by its series after halving the distance from pi/4.

    Algorithms must use it: `jnp.arctan` is wrong under the options of `tuned_jit` on some machines.
    """
    shifted = 1 - 2 / (x + 1)
    half = shifted / (1 + jnp.sqrt(1 + shifted * shifted))
    series: float | jax.Array = 0.0
    for k in range(15, 0, -2):
        series = 1 / k - series * (half * half)
    return jnp.asarray(math.pi / 4 + 2 * half * series)
