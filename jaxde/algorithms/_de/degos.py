"""DE that scatters its mutants along their lines to the best member whenever that stalls."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.algorithms._registry import Description, register
from jaxde.parts import (
    DE,
    Context,
    Control,
    Outcome,
    Parameters,
    Pool,
    Population,
    Preset,
    choose,
    take,
)
from jaxde.parts.checks import Scalar, check_enough, check_number
from jaxde.parts.control import Setting
from jaxde.parts.mutation import MUTATIONS
from jaxde.parts.recipe import Handling

_RAND_1, _LEAST_SIZE = MUTATIONS["rand/1"]


class StallWatch(Control):
    """Once the best member has stalled, every other trial has strategy 1 and no crossover.

    The memory is the number of generations in a row that have not improved on the best member.
    """

    preset: Preset
    patience: Scalar
    num_strategies = 2

    def start(self, population: Population, context: Context) -> tuple[jax.Array, None]:
        # The authors' record of best values begins after the first generation.
        return jnp.int32(-1), None

    def draw(self, memory: jax.Array, traits: None, population: Population, context: Context) -> Parameters:
        usual = self.preset.draw(None, None, population, context)
        scatters = (memory >= self.patience) & (population.index != context.order.argmin(population.fitness))
        crossover_rate = jnp.where(scatters, 1, usual.crossover_rate)
        return Parameters(usual.scale_factor, crossover_rate, scatters.astype(np.int32))

    def learn(
        self, memory: jax.Array, parameters: Parameters, outcome: Outcome, context: Context
    ) -> jax.Array:
        best = take(outcome.parent, context.order.argmin(outcome.parent))
        return jnp.where(jnp.any(context.order.better(outcome.trial, best)), 0, memory + 1)


def scattered_rand_1(pool: Pool) -> jax.Array:
    """rand/1. Under strategy 1 the mutant's distance from the best member is scaled by 0.5 to 1.5."""
    mutants = pool.repaired(_RAND_1(pool))
    scattered = mutants + (pool.uniform() - 0.5) * (mutants - pool.best)
    return jnp.asarray(choose(pool.strategy_among(2) == 1, scattered, mutants))


@register(
    "degos",
    Description(
        "DE with global optimum-based search",
        "Yu, Gao, Wang and Todo (2019)",
        "reconstruction",
        "From a disabled branch of DEGoStrain.m in later code by Gao's group. F = 0.5, CR = 0.9 and N = 100 "
        "are assumed. Scattered points are reflected into the box, where that code leaves them outside.",
    ),
)
def degos(
    *,
    population_size: int = 100,
    scale_factor: Setting = 0.5,
    crossover_rate: Setting = 0.9,
    patience: Scalar = 5,
    init: str | None = None,
    constraint_handling: Handling = None,
) -> DE:
    """DEGoS (Yu, Gao, Wang and Todo 2019): rand/1/bin with a search about the best member when that stalls.

    While the best member is stalled, every other member skips crossover and tries `v + (U - 0.5)(v - best)`,
    where v is its mutant and U a uniform scalar.

    Args:
        population_size: N.
        scale_factor: F, in any form that `de` takes.
        crossover_rate: CR, likewise.
        patience: The generations without improvement after which the best member counts as stalled.
        init: The first sample, as in `de`.
        constraint_handling: As in `de`.
    """
    algorithm = DE(
        name="degos",
        size=population_size,
        control=StallWatch(Preset(scale_factor, crossover_rate), check_number("patience", patience, 0)),
        mutation=scattered_rand_1,
        repair="reflect",
        sampling=init,
        constraint_handling=constraint_handling,
    )
    check_enough("population_size", algorithm.size.first, _LEAST_SIZE)
    return algorithm
