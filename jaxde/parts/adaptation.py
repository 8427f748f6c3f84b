"""Parameter control that learns from a generation's successes: JADE, SHADE and their heirs."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde._core.checks import check_choice, check_count, check_number
from jaxde._core.fitness import take
from jaxde._core.module import Module, static
from jaxde._core.population import Context, Population
from jaxde.parts.checks import Scalar
from jaxde.parts.control import Control, Outcome, Parameters

# A negative centre for CR is L-SHADE's terminal mark: it yields CR = 0.
TERMINAL = -1.0


class Centres(Module):
    """The memory of F and CR: one centre of each per slot, and the slot to write next."""

    scale_factor: jax.Array
    crossover_rate: jax.Array
    pointer: jax.Array


class Means(Module):
    """Weighted means of the successful F and CR. They are 0 where `found` is false."""

    found: jax.Array
    lehmer_scale: jax.Array
    lehmer_rate: jax.Array
    mean_rate: jax.Array


def success_means(parameters: Parameters, weights: jax.Array) -> Means:
    """The arithmetic mean Σws/Σw and the Lehmer mean Σws²/Σws, with 0 for 0/0."""
    scale, rate = parameters.scale_factor, parameters.crossover_rate
    terms = (weights, weights * scale, weights * scale**2, weights * rate, weights * rate**2)
    # One reduction with five results is a single pass, where five sums would be five kernels.
    zeros = tuple(np.zeros((), term.dtype) for term in terms)
    total, scales, scales_squared, rates, rates_squared = lax.reduce(
        terms, zeros, lambda left, right: tuple(map(lax.add, left, right)), (0,)
    )

    def ratio(top: jax.Array, bottom: jax.Array) -> jax.Array:
        return (top / jnp.where(bottom > 0, bottom, 1)).astype(scale.dtype)

    lehmer_scale = ratio(scales_squared, scales)
    return Means(lehmer_scale > 0, lehmer_scale, ratio(rates_squared, rates), ratio(rates, total))


def draw_around(
    scale_centre: Scalar, rate_centre: Scalar, rows: int, context: Context, spread: Scalar = 0.1
) -> Parameters:
    """F from a Cauchy, redrawn until positive and capped at 1; CR from a normal, clipped to [0, 1]."""
    scale = jnp.minimum(context.draws.positive_cauchy(rows, scale_centre, spread), 1)
    rate = jnp.clip(context.draws.normal(rows, rate_centre, spread), 0, 1)
    return Parameters(scale, jnp.where(rate_centre < 0, 0, rate))


class RunningMeans(Control):
    """JADE's rule: the centres move a share `learning_rate` towards the means of the successes.

    The mean is Lehmer's for F and arithmetic for CR, and neither is weighted.
    """

    scale_factor: Scalar = 0.5
    crossover_rate: Scalar = 0.5
    learning_rate: Scalar = 0.1

    def __post_init__(self) -> None:
        for name in ("scale_factor", "crossover_rate", "learning_rate"):
            vars(self)[name] = check_number(name, getattr(self, name), 0, 1)

    def start(self, population: Population, context: Context) -> tuple[tuple[jax.Array, jax.Array], None]:
        return (
            jnp.asarray(self.scale_factor, context.dtype),
            jnp.asarray(self.crossover_rate, context.dtype),
        ), None

    def draw(
        self, memory: tuple[jax.Array, jax.Array], traits: None, population: Population, context: Context
    ) -> Parameters:
        return draw_around(memory[0], memory[1], population.rows, context)

    def learn(
        self, memory: tuple[jax.Array, jax.Array], parameters: Parameters, outcome: Outcome, context: Context
    ) -> tuple[jax.Array, jax.Array]:
        means = success_means(parameters, outcome.success.astype(context.dtype))
        step = jnp.where(means.found, self.learning_rate, 0)
        scale, rate = memory
        return scale + step * (means.lehmer_scale - scale), rate + step * (means.mean_rate - rate)


class SuccessHistory(Control):
    """SHADE's memory. Each trial draws around a uniform slot; a generation with a success writes the next.

    The means are weighted by the gains. F's is always Lehmer's.

    Attributes:
        slots: The size H of the memory.
        scale_factor: The first centre of F.
        crossover_rate: The first centre of CR.
        rate_rule: How CR's centre is written. "mean" is SHADE's arithmetic mean. "lehmer" is L-SHADE's, with
            the terminal mark if every successful CR was 0. "lehmer-permanent" never overwrites that mark.
        retention: The share of a slot's old centre that stays in the new one.
        spread: The scale of the draws around a centre.
    """

    slots: int = static(default=5)
    scale_factor: Scalar = 0.5
    crossover_rate: Scalar = 0.5
    rate_rule: str = "lehmer"
    retention: Scalar = 0.0
    spread: Scalar = 0.1

    def __post_init__(self) -> None:
        for name in ("scale_factor", "crossover_rate", "retention", "spread"):
            vars(self)[name] = check_number(name, getattr(self, name), 0, 1)
        vars(self).update(
            slots=check_count("memory_size", self.slots),
            rate_rule=check_choice("rate_rule", self.rate_rule, ("mean", "lehmer", "lehmer-permanent")),
        )

    def start(self, population: Population, context: Context) -> tuple[Centres, None]:
        scale, rate = (
            jnp.full(self.slots, c, context.dtype) for c in (self.scale_factor, self.crossover_rate)
        )
        return Centres(scale, rate, jnp.int32(0)), None

    def draw(self, memory: Centres, traits: None, population: Population, context: Context) -> Parameters:
        slot = context.draws.below(self.slots, population.rows)
        scale, rate = take((memory.scale_factor, memory.crossover_rate), slot)
        return draw_around(scale, rate, population.rows, context, self.spread)

    def learn(self, memory: Centres, parameters: Parameters, outcome: Outcome, context: Context) -> Centres:
        means = success_means(parameters, outcome.gain)
        rate = means.mean_rate
        if self.rate_rule != "mean":
            rate = jnp.where(means.lehmer_rate > 0, means.lehmer_rate, TERMINAL)
        if self.rate_rule == "lehmer-permanent":
            rate = jnp.where(memory.crossover_rate < 0, TERMINAL, rate)
        written = means.found & (lax.iota(np.int32, self.slots) == memory.pointer)

        def write(old: jax.Array, new: jax.Array) -> jax.Array:
            return jnp.where(written, self.retention * old + (1 - self.retention) * new, old)

        pointer = memory.pointer + means.found
        return Centres(
            write(memory.scale_factor, means.lehmer_scale),
            write(memory.crossover_rate, rate),
            jnp.where(pointer < self.slots, pointer, 0),
        )


class StagedHistory(SuccessHistory):
    """jSO's memory: SHADE's with averaged writes, a last slot that reads 0.9, and limits early in the run."""

    scale_factor: Scalar = 0.3
    crossover_rate: Scalar = 0.8
    retention: Scalar = 0.5

    def draw(self, memory: Centres, traits: None, population: Population, context: Context) -> Parameters:
        is_last = lax.iota(np.int32, self.slots) == self.slots - 1
        scale, rate = (jnp.where(is_last, 0.9, c) for c in (memory.scale_factor, memory.crossover_rate))
        drawn = super().draw(Centres(scale, rate, memory.pointer), traits, population, context)
        return early_limits(drawn, context.progress)


def early_limits(parameters: Parameters, progress: Scalar) -> Parameters:
    """jSO's limits: CR is at least 0.7 for a quarter of the run and 0.6 for half; F at most 0.7 for 60%."""
    least_rate = jnp.where(progress < 0.25, 0.7, jnp.where(progress < 0.5, 0.6, 0.0))
    return parameters.replace(
        scale_factor=jnp.minimum(parameters.scale_factor, jnp.where(progress < 0.6, 0.7, 1.0)),
        crossover_rate=jnp.maximum(parameters.crossover_rate, least_rate),
    )
