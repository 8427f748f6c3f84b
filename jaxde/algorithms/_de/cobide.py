"""CoBiDE: crossover along the population's own axes."""

from typing import cast

import jax.numpy as jnp

from jaxde.algorithms._registry import Description, register
from jaxde.parts import (
    DE,
    Context,
    Control,
    EigenCrossover,
    Outcome,
    Parameters,
    Population,
    choose,
)
from jaxde.parts.checks import Scalar, check_count
from jaxde.parts.recipe import Handling


class Bimodal(Control):
    """Each member keeps its F and CR until a trial fails. Each is drawn around one of two centres."""

    def start(self, population: Population, context: Context) -> tuple[None, Parameters]:
        return None, _bimodal(population.rows, context)

    def draw(self, memory: None, traits: Parameters, population: Population, context: Context) -> Parameters:
        return traits

    def inherit(
        self, traits: Parameters, parameters: Parameters, outcome: Outcome, context: Context
    ) -> Parameters:
        return cast(Parameters, choose(outcome.replaced, traits, _bimodal(len(outcome.replaced), context)))


def _bimodal(rows: int, context: Context) -> Parameters:
    draws = context.draws
    scale = draws.positive_cauchy(rows, jnp.where(draws.chance(0.5, rows), 0.65, 1.0), 0.1)
    rate = draws.cauchy(rows, jnp.where(draws.chance(0.5, rows), 0.1, 0.95), 0.1)
    return Parameters(jnp.minimum(scale, 1), jnp.where(rate > 0, jnp.minimum(rate, 1), 0.1))


@register(
    "cobide",
    Description(
        "DE with covariance learning and bimodal parameters", "Wang, Li, Huang and Li (2014)", "authors' code"
    ),
)
def cobide(
    *,
    population_size: int = 60,
    eigen_probability: Scalar = 0.4,
    top_share: Scalar = 0.5,
    init: str | None = None,
    constraint_handling: Handling = None,
) -> DE:
    """CoBiDE (Wang, Li, Huang and Li 2014): rand/1/bin, at times in the eigenbasis of the best members.

    A member keeps its F and CR while its trials succeed, and otherwise draws them anew: F from a Cauchy
    around 0.65 or 1, and CR around 0.1 or 0.95. Each eigendecomposition costs O(D³).

    Args:
        population_size: N.
        eigen_probability: pb, the share of the generations that cross in the eigenbasis.
        top_share: ps, the share of the members that the covariance is taken from.
        init: The first sample, as in `de`.
        constraint_handling: As in `de`.
    """
    return DE(
        name="cobide",
        size=check_count("population_size", population_size, 4),
        control=Bimodal(),
        mutation="rand/1",
        crossover=EigenCrossover(eigen_probability, top_share),
        repair="reflect",
        sampling=init,
        constraint_handling=constraint_handling,
    )
