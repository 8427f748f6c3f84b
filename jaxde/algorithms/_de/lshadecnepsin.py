"""LSHADE-cnEpSin: L-SHADE with two sine waves for F, and a crossover along the axes of a neighbourhood."""

import math

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.algorithms._de.tools import in_box_units
from jaxde.algorithms._registry import Description, register
from jaxde.parts import (
    DE,
    Archive,
    Context,
    Control,
    CurrentToPbest,
    EigenCrossover,
    Fitness,
    Module,
    Order,
    Outcome,
    Parameters,
    Pool,
    Population,
    Size,
    SuccessHistory,
    static,
    take,
)
from jaxde.parts.adaptation import Centres, draw_around, success_means
from jaxde.parts.arrays import ratio
from jaxde.parts.checks import Scalar, check_count, check_number
from jaxde.parts.recipe import Handling


class Waves(Module):
    """The memory.

    Attributes:
        centres: L-SHADE's centres of F and CR.
        frequencies: The growing wave's centre in each slot.
        counts: For each recent generation and each wave, its successes and its trials.
        wave: The one in use: 0 for the fading wave and 1 for the growing one.
    """

    centres: Centres
    frequencies: jax.Array
    counts: jax.Array
    wave: jax.Array


class WaveParameters(Parameters, kw_only=True):
    """F and CR, and the frequency that each trial drew."""

    frequency: jax.Array


class SinusoidalHistory(Control):
    """L-SHADE's rule, except that F follows one of two sine waves for the first half of the budget.

    Attributes:
        history: L-SHADE's memory.
        learning_period: The number of generations whose success rates set the waves' odds.
        final_size: The population's last size, from which the number of generations is foreseen.
    """

    history: SuccessHistory
    learning_period: int = static()
    final_size: int = static()

    def start(self, population: Population, context: Context) -> tuple[Waves, None]:
        centres = self.history.start(population, context)[0]
        counts = jnp.zeros((self.learning_period, 2, 2), context.dtype)
        return Waves(centres, jnp.full_like(centres.scale_factor, 0.5), counts, context.draws.below(2)), None

    def draw(self, memory: Waves, traits: None, population: Population, context: Context) -> Parameters:
        draws, rows, centres = context.draws, population.rows, memory.centres
        slot = draws.below(self.history.slots, rows)
        scale, rate, frequency = take(
            (centres.scale_factor, centres.crossover_rate, memory.frequencies), slot
        )
        drawn = draw_around(scale, rate, rows, context)
        frequency = jnp.minimum(draws.positive_cauchy(rows, frequency, 0.1), 1)
        generation = (context.generation + 1).astype(context.dtype)
        height = jnp.minimum(generation / self._generations(population, context), 1)
        # The fading wave has the frequency 1/2, so it crosses its middle in every generation.
        swing = jnp.where(memory.wave == 0, 0, height * jnp.sin(2 * math.pi * frequency * generation))
        scale = jnp.where(context.progress <= 0.5, jnp.maximum((1 + swing) / 2, 0.01), drawn.scale_factor)
        return WaveParameters(scale, drawn.crossover_rate, frequency=frequency)

    def learn(self, memory: Waves, parameters: Parameters, outcome: Outcome, context: Context) -> Waves:
        assert isinstance(parameters, WaveParameters)
        centres = self.history.learn(memory.centres, parameters, outcome, context)
        means = success_means(parameters.replace(scale_factor=parameters.frequency), outcome.gain)
        written = means.found & (jnp.arange(self.history.slots) == memory.centres.pointer)
        # The wave that was not used is credited with one success in two trials.
        seen = jnp.stack([jnp.sum(mask, dtype=context.dtype) for mask in (outcome.success, outcome.tried)])
        latest = jnp.where(jnp.arange(2)[:, None] == memory.wave, seen, jnp.array([1, 2], context.dtype))
        counts = memory.counts.at[context.generation % self.learning_period].set(latest)
        odds = ratio(*jnp.sum(counts, axis=0).T) + 0.01
        wave = context.draws.categorical(jnp.where(context.generation + 1 >= self.learning_period, odds, 1))
        return Waves(centres, jnp.where(written, means.lehmer_scale, memory.frequencies), counts, wave)

    def _generations(self, population: Population, context: Context) -> jax.Array:
        """The generations that the budget pays for while the size falls linearly."""
        first, final = population.first_size, self.final_size
        mean_size = (first - final) / math.log(first / final) if first > final else first
        limits = ((context.max_evals, mean_size), (context.max_generations, 1))
        counts = [limit.astype(context.dtype) / cost for limit, cost in limits if limit is not None]
        return jnp.min(jnp.stack(counts))


class NeighbourhoodCrossover(EigenCrossover):
    """The eigenvector crossover, with the covariance of the members that are nearest to the best one."""

    def preferred(self, pool: Pool) -> jax.Array:
        distances = jnp.sum(in_box_units(pool.population.x - pool.best, pool.context) ** 2, axis=1)
        return Order().argsort(Fitness(distances), pool.population.live).astype(np.int32)


@register(
    "lshadecnepsin",
    Description(
        "L-SHADE with sinusoidal F and an eigenvector crossover",
        "Awad, Ali and Suganthan (2017)",
        "reconstruction",
        "It follows the Minion library's version. The number of generations is computed for any budget, "
        "where that code lists it for four dimensions. The archive keeps duplicates.",
    ),
)
def lshadecnepsin(
    *,
    population_size: int | None = None,
    final_population_size: int = 4,
    memory_size: int = 5,
    top_share: Scalar = 0.11,
    archive_rate: float = 1.4,
    eigen_probability: Scalar = 0.4,
    neighbourhood_share: Scalar = 0.5,
    learning_period: int = 20,
    init: str | None = None,
    constraint_handling: Handling = None,
) -> DE:
    """LSHADE-cnEpSin (Awad, Ali and Suganthan 2017): L-SHADE with sine waves for F and a turned crossover.

    For half of the budget, generation g of G takes `F = 1/2` or `F = (1 + g/G sin(2π f g)) / 2`, by their
    recent success rates; the frequency f adapts as F does in SHADE. Some generations cross along the
    principal axes of the members that are nearest to the best one.

    Args:
        population_size: N0; 18 times the dimension by default.
        final_population_size: Nmin.
        memory_size: H.
        top_share: p.
        archive_rate: The archive's capacity over N.
        eigen_probability: pc, the share of the generations that cross along those axes.
        neighbourhood_share: ps, the share of the members that the axes are taken from.
        learning_period: LP, the number of generations that count as recent.
        init: The first sample, as in `de`.
        constraint_handling: As in `de`.
    """
    size = Size(population_size, final_population_size, per_dimension=18)
    return DE(
        name="lshadecnepsin",
        size=size,
        control=SinusoidalHistory(
            SuccessHistory(memory_size), check_count("learning_period", learning_period), size.final or 1
        ),
        mutation=CurrentToPbest(top_share),
        crossover=NeighbourhoodCrossover(
            eigen_probability, check_number("neighbourhood_share", neighbourhood_share, 0, 1)
        ),
        repair="near-redraw",
        archive=Archive(archive_rate, overflow="subsample"),
        ties="fail",
        sampling=init,
        constraint_handling=constraint_handling,
    )
