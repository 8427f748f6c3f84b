"""Population sizes."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jaxde._core.checks import check_count
from jaxde._core.module import Module, static
from jaxde._core.population import Context
from jaxde._engine.plan import EVALS_PER_DIMENSION as EVALS_PER_DIMENSION


class Size(Module):
    """How many members there are: a fixed number, or one that falls linearly as the budget is spent.

    Attributes:
        first: The first size, or a function that gives it from the dimension and `max_evals` (None if only
            generations are limited).
        final: The size at the end of the budget. The worst members go.
        per_dimension: If `first` is None, the first size is this many times the dimension.
    """

    first: int | Callable[[int, int | None], int] | None = static(default=None)
    final: int | None = static(default=None)
    per_dimension: int = static(default=10)

    def __post_init__(self) -> None:
        if self.first is not None and not callable(self.first):
            vars(self).update(first=check_count("population_size", self.first))
        if self.final is not None:
            vars(self).update(final=check_count("final_population_size", self.final))
        if isinstance(self.first, int) and self.final is not None and self.first < self.final:
            raise ValueError(
                f"population_size={self.first} is below final_population_size={self.final}. "
                f"Start with at least {self.final} members."
            )
        if self.final is None and type(self).now is not Size.now:
            raise ValueError(f"{type(self).__name__} changes the size. Give its least value as final.")

    def at_start(self, dim: int, max_evals: int | None) -> int:
        """The first size, which is never below the final one."""
        first = self.first(dim, max_evals) if callable(self.first) else self.first or self.per_dimension * dim
        return max(check_count("population_size", first, 0), self.final or 1)

    def now(self, first: int, context: Context) -> jax.Array:
        """The size that the spent budget calls for."""
        final = first if self.final is None else self.final
        return jnp.maximum((first + (final - first) * context.progress + 0.5).astype(np.int32), final)


def jso_size(dim: int, max_evals: int | None) -> int:
    """25 √D ln D, as in jSO and DEDMNA. That is 0 at D = 1, which gets the size for D = 2."""
    dim = max(dim, 2)
    return math.floor(25 * math.sqrt(dim) * math.log(dim) + 0.5)
