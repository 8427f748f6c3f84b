"""Two variants of Jaya (Rao 2016), which steps towards the best member and away from the worst."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde.algorithms._registry import Description, register
from jaxde.algorithms._swarms.base import Swarm, pool_of
from jaxde.parts import Context, Draws, Population, Proposal, Size, choose, computed_once, take
from jaxde.parts.checks import Scalar, check_number
from jaxde.parts.recipe import Handling


def levy_lengths(draws: Draws, shape: tuple[int, ...], index: Scalar) -> jax.Array:
    """Mantegna's (1994) Lévy step lengths, `σ |Z| / |Z'|^(1/β)`, in float32, whose logarithm is fast."""
    index = jnp.asarray(index, np.float32)
    gammas = jnp.exp(lax.lgamma(1 + index) - lax.lgamma((1 + index) / 2))
    log_spread = jnp.log(gammas * jnp.sin(math.pi / 2 * index) / (index * 2 ** ((index - 1) / 2)))
    above, below = (jnp.abs(draws.normal(shape)).astype(np.float32) for _ in range(2))
    return above * jnp.exp((computed_once(log_spread) - jnp.log(below)) * (1 / index))


class LevyJaya(Swarm, kw_only=True):
    """See `lja`."""

    levy_index: Scalar

    def propose(self, population: Population, memory: None, context: Context) -> Proposal:
        pool, x = pool_of(population, context), population.x
        towards, away = (
            levy_lengths(context.draws, x.shape, self.levy_index).astype(x.dtype) * (guide - jnp.abs(x))
            for guide in (pool.best, pool.worst)
        )
        return Proposal(x + towards - away)


class EnhancedJaya(Swarm, kw_only=True):
    """See `ejaya`. The memory is the historical population."""

    def begin(self, population: Population, context: Context) -> tuple[Population, jax.Array]:
        return population, population.x

    def propose(self, population: Population, memory: jax.Array, context: Context) -> Proposal:
        pool, x, draws = pool_of(population, context), population.x, context.draws
        mean = jnp.mean(x, axis=0)
        towards, away = (
            draws.uniform(x.shape) * (guide + draws.uniform() * (mean - guide) - x)
            for guide in (pool.best, pool.worst)
        )
        history = take(jnp.where(draws.chance(0.5), x, memory), draws.permutation(len(x)))
        is_local, stride = computed_once((draws.chance(0.5, len(x)), draws.normal((len(x), 1))))
        return Proposal(x + choose(is_local, towards - away, stride * (history - x)), notes=history)


@register(
    "lja",
    Description(
        "Jaya with Lévy flights",
        "Iacca, dos Santos Junior and de Melo (2021)",
        "reconstruction",
        "From mealpy's version, with a step length for each coordinate. N = 5D and clipping are unconfirmed.",
    ),
)
def lja(
    *,
    population_size: int | None = None,
    levy_index: Scalar = 1.8,
    init: str | None = None,
    constraint_handling: Handling = None,
) -> LevyJaya:
    """LJA (Iacca, dos Santos Junior and de Melo 2021): Jaya with heavy-tailed step lengths.

    The trial is `x + |l| (best - |x|) - |l'| (worst - |x|)`, for vectors l and l' of Lévy draws, and is kept
    if strictly better. The `|x|` is Jaya's own: it makes the search depend on where the origin is.

    Args:
        population_size: N; 5 times the dimension by default.
        levy_index: β, from 0.3 to 1.99. The lower it is, the heavier the tail.
        init: The first sample, as in `de`.
        constraint_handling: As in `de`.
    """
    return LevyJaya(
        name="lja",
        size=Size(population_size, per_dimension=5),
        levy_index=check_number("levy_index", levy_index, 0.3, 1.99),
        sampling=init,
        constraint_handling=constraint_handling,
    )


@register(
    "ejaya",
    Description(
        "Enhanced Jaya",
        "Zhang, Chi and Mirjalili (2021)",
        "authors' code",
        "Each member measures its local step from itself, where the code uses the last member for all.",
    ),
)
def ejaya(
    *,
    population_size: int = 50,
    init: str | None = None,
    constraint_handling: Handling = None,
) -> EnhancedJaya:
    """EJaya (Zhang, Chi and Mirjalili 2021): each member tries a local or a global step, with even odds.

    The local step is `r (P - x) - r' (Q - x)`, where P lies between the best member and the mean, Q between
    the worst and the mean, and r and r' are uniform vectors. The global step is a normal multiple of the way
    to a member of an earlier population. A trial is kept if strictly better.

    Args:
        population_size: N.
        init: The first sample, as in `de`.
        constraint_handling: As in `de`.
    """
    return EnhancedJaya(
        name="ejaya", size=population_size, sampling=init, constraint_handling=constraint_handling
    )
