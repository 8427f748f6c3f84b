"""MDE: a mutation led by the best and the worst member."""

import jax
import jax.numpy as jnp

from jaxde.algorithms._registry import Description, register
from jaxde.parts import DE, Module, Pool, Preset, static
from jaxde.parts.control import Setting
from jaxde.parts.recipe import Handling


class _BestAndWorst(Module):
    random_weights: bool = static()

    def __call__(self, pool: Pool) -> jax.Array:
        context, x = pool.context, pool.current
        ramp = (context.generation / jnp.maximum(_generations(pool) - 1, 1)).astype(context.dtype)
        to_best = 0.5 + 2 * ramp
        to_worst = -jnp.expm1(-to_best * (context.generation + 1)) * (2.5 - 2 * ramp)
        if self.random_weights:
            to_best, to_worst = (weight * context.draws.uniform(x.shape) for weight in (to_best, to_worst))
        return x + to_best * (pool.best - x) + to_worst * (pool.worst - x)


def _generations(pool: Pool) -> jax.Array:
    """The number of generations that the budget allows."""
    max_evals, max_generations = pool.context.max_evals, pool.context.max_generations
    if max_evals is None:
        return jnp.asarray(max_generations)
    by_evals = (max_evals - 1) // pool.population.first_size
    return by_evals if max_generations is None else jnp.minimum(by_evals, max_generations)


@register(
    "mde",
    Description(
        "DE led by the best and the worst member",
        "Tiwari, Mishra and Parouha (2023)",
        "paper",
        "The schedule follows the prose, since the printed one overflows. CR and the repair are not given.",
    ),
)
def mde(
    *,
    population_size: int = 30,
    crossover_rate: Setting = 0.5,
    random_weights: bool = False,
    init: str | None = None,
    constraint_handling: Handling = None,
) -> DE:
    """MDE (Tiwari, Mishra and Parouha 2023, Indian Journal of Science and Technology 16(43), 3917-3926).

    In generation g of G, with `s = (g - 1) / (G - 1)`:

        F1 = 2.5 - 2 s      F2 = 0.5 + 2 s      F3 = (1 - exp(-F2 g)) F1
        v = x + F2 (best - x) + F3 (worst - x)

    The paper has a further term, F1 times the step to the member's own best position. Selection is greedy,
    so that is always 0. Crossover is binomial with no forced coordinate.

    We chose the ramps of the prose, since the printed schedule makes F3 overflow; and CR = 0.5 and
    redrawing stray coordinates, which are not given. No faithful form reaches the paper's table of errors.

    Args:
        population_size: N.
        crossover_rate: CR, as in `de`.
        random_weights: Multiply each term by a uniform vector, as in the PSO that inspired the method.
            This is not in the paper, and converges much deeper.
        init: The first sample, as in `de`.
        constraint_handling: As in `de`.
    """
    return DE(
        name="mde",
        size=population_size,
        control=Preset(crossover_rate=crossover_rate),
        mutation=_BestAndWorst(bool(random_weights)),
        crossover="bin-unforced",
        repair="redraw",
        sampling=init,
        constraint_handling=constraint_handling,
    )
