"""The archive of replaced parents."""

import math

import jax
import jax.numpy as jnp
import numpy as np

from jaxde._core.checks import check_choice, check_number
from jaxde._core.module import Module, static
from jaxde._core.population import Context, Population
from jaxde.parts.arrays import put


class Stored(Module):
    """An archive's contents: the first `count` rows of `x`."""

    x: jax.Array
    count: jax.Array


class Archive(Module):
    """Keeps the parents of successful trials, for mutations to draw on.

    Attributes:
        rate: Its capacity, as a multiple of the population's size. When that falls, the last slots go.
        overflow: Once it is full, "overwrite" puts each newcomer in a uniform slot, as the C++ codes do.
            "subsample" keeps a uniform subset of old and new together, as the Matlab codes do.
        stores: "parents", or "trials" for the fault behind L-SHADE's published table.
    """

    rate: float = static(default=1.0)
    overflow: str = "overwrite"
    stores: str = "parents"

    def __post_init__(self) -> None:
        vars(self).update(
            rate=float(check_number("archive_rate", self.rate, 0, 1e3)),
            overflow=check_choice("overflow", self.overflow, ("overwrite", "subsample")),
            stores=check_choice("stores", self.stores, ("parents", "trials")),
        )

    def rows(self, members: int) -> int:
        """The slots that a population of that size needs."""
        return max(1, math.floor(self.rate * members + 0.5))

    def empty(self, population: Population) -> Stored:
        """An archive with nothing in it."""
        x = population.x
        return Stored(jnp.zeros((self.rows(len(x)), x.shape[1]), x.dtype), jnp.int32(0))

    def add(
        self, stored: Stored, x: jax.Array, success: jax.Array, population: Population, context: Context
    ) -> Stored:
        """Insert the successful rows of `x`, as if one after another."""
        rows, capacity = len(stored.x), self._capacity(stored, population)
        arrivals = stored.count + jnp.cumsum(success, dtype=np.int32)
        # Drawing among all arrivals, and dropping those that miss, is reservoir sampling.
        drawn = context.draws.below(capacity if self.overflow == "overwrite" else arrivals, len(x))
        slot = jnp.where(arrivals <= capacity, arrivals - 1, drawn)
        slot = jnp.where(success & (slot < capacity), slot, rows)
        return Stored(put(stored.x, slot, x), jnp.minimum(arrivals[-1], capacity))

    def fit(self, stored: Stored, population: Population) -> Stored:
        """Drop what a smaller population leaves no room for."""
        return stored.replace(count=jnp.minimum(stored.count, self._capacity(stored, population)))

    def _capacity(self, stored: Stored, population: Population) -> int | jax.Array:
        if population.size is None:
            return len(stored.x)
        # The slack keeps 1.4 x 540 from rounding down to 755.
        return jnp.clip((population.size * (self.rate * (1 + 1e-6))).astype(np.int32), 1, len(stored.x))
