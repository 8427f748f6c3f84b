"""CoBiDE: crossover along the population's own axes."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde._core.checks import check_count, check_number
from jaxde._core.fitness import choose
from jaxde._core.module import Module
from jaxde._core.population import Context, Population
from jaxde.algorithms._de.tools import ratio
from jaxde.algorithms._registry import Description, register
from jaxde.parts.control import Control, Outcome, Parameters
from jaxde.parts.crossover import binomial
from jaxde.parts.de import DE
from jaxde.parts.mutation import rand_1
from jaxde.parts.pool import Pool
from jaxde.parts.repair import reflect


class Bimodal(Control):
    """Each member keeps its F and CR until a trial fails. Each is drawn around one of two centres."""

    def start(self, population: Population, context: Context) -> tuple[None, Parameters]:
        return None, _bimodal(population.rows, context)

    def draw(self, memory: Any, traits: Any, population: Population, context: Context) -> Parameters:
        return traits  # type: ignore[no-any-return]

    def inherit(self, traits: Any, parameters: Parameters, outcome: Outcome, context: Context) -> Any:
        return choose(outcome.replaced, traits, _bimodal(len(outcome.replaced), context))


def _bimodal(rows: int, context: Context) -> Parameters:
    draws = context.draws
    scale = draws.positive_cauchy(rows, jnp.where(draws.chance(0.5, rows), 0.65, 1.0), 0.1)
    rate = draws.cauchy(rows, jnp.where(draws.chance(0.5, rows), 0.1, 0.95), 0.1)
    return Parameters(jnp.minimum(scale, 1), jnp.where(rate > 0, jnp.minimum(rate, 1), 0.1))


class EigenTrials(Module):
    """rand/1 and binomial crossover, which some generations carry out along the best members' principal axes.

    A mask cannot express that, so this mutation does the crossover too.
    """

    probability: Any
    top_share: Any

    def __call__(self, pool: Pool) -> jax.Array:
        context, x = pool.context, pool.current
        mutants = reflect(rand_1(pool), x, context)
        crossed = binomial(pool.parameters.crossover_rate, context)

        def along_axes() -> jax.Array:
            axes = principal_axes(
                pool.members(pool.ranked(pool.population.index)), pool.top_count(self.top_share)
            )
            steps = jnp.where(crossed, _product(mutants - x, axes), 0)
            return x + _product(steps, axes.T)

        turns = context.draws.chance(self.probability)
        return lax.cond(turns, along_axes, lambda: jnp.where(crossed, mutants, x))  # type: ignore[no-any-return]


def principal_axes(points: jax.Array, count: Any) -> jax.Array:
    """The eigenvectors, as columns, of the covariance of the first `count` points."""
    counted = lax.iota(np.int32, len(points))[:, None] < count
    offsets = jnp.where(counted, points - points[0], 0)
    # Scaling leaves the axes as they are, and keeps the squares from overflowing or vanishing.
    offsets = ratio(offsets, jnp.max(jnp.abs(offsets)))
    centred = jnp.where(counted, offsets - jnp.sum(offsets, axis=0) / count, 0)
    axes = jnp.linalg.eigh(_product(centred.T, centred))[1]
    return jnp.where(jnp.all(jnp.isfinite(axes)), axes, jnp.eye(len(axes), dtype=axes.dtype))


def _product(left: jax.Array, right: jax.Array) -> jax.Array:
    return jnp.matmul(left, right, precision=lax.Precision.HIGHEST)


def _every_coordinate(rate: jax.Array, context: Context) -> jax.Array:
    return jnp.asarray(True)


@register(
    "cobide",
    Description(
        "DE with covariance learning and bimodal parameters", "Wang, Li, Huang and Li (2014)", "authors' code"
    ),
)
def cobide(
    *,
    population_size: int = 60,
    eigen_probability: Any = 0.4,
    top_share: Any = 0.5,
    init: str | None = None,
    constraint_handling: Any = None,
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
        mutation=EigenTrials(
            check_number("eigen_probability", eigen_probability, 0, 1),
            check_number("top_share", top_share, 0, 1),
        ),
        crossover=_every_coordinate,
        repair="reflect",
        sampling=init,
        constraint_handling=constraint_handling,
    )
