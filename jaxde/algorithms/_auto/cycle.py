"""`auto` as a cycle of phases. docs/auto.md gives the reasons."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde.algorithms._auto import searches
from jaxde.algorithms._auto.course import next_step
from jaxde.algorithms._auto.descents import MOST_VARIABLES, Descents
from jaxde.algorithms._auto.evolution import BoxEvolution, ConstrainedEvolution
from jaxde.algorithms._auto.lanes import group_size
from jaxde.algorithms._auto.magnitudes import fresh_points
from jaxde.algorithms._auto.memory import Clock, Kind, Memory, best_fitness
from jaxde.algorithms._auto.noise import CANDIDATES, Averages
from jaxde.algorithms._auto.novelty import Seen
from jaxde.algorithms._auto.rounds import Round, generation_size
from jaxde.algorithms._auto.schedule import Schedule, population_rows, sample_size
from jaxde.algorithms._auto.surrogate import USUAL_WIDTH
from jaxde.algorithms._auto.sweep import Sweep
from jaxde.algorithms._auto.walk import Walk
from jaxde.algorithms._cma.gaussian import MOST_FULL, Gaussian, folded, usual_size
from jaxde.parts import (
    BETWEEN,
    Context,
    Descent,
    Fitness,
    LocalSearch,
    Phases,
    Population,
    Size,
    choose,
    static,
    take,
)
from jaxde.parts.phases import Estimate, Phase
from jaxde.parts.success_parts import AveragedRates, PowerScale, RankedMutation

_CMA_SIZES, _NOISY_ROWS = 8, 256
_MOST_COMMON_DRAWS = 200


class Cycle(Phases, kw_only=True):
    """Descents from random points, a sweep, CMA-ES and a long DE, round and round."""

    evolution: BoxEvolution
    batch_size: int = static(default=1)
    gradient: str = static(default="autodiff")
    relaxes: bool = static(default=True)

    @property
    def schedule(self) -> Schedule:
        return self.evolution.schedule

    @property
    def _adapting(self) -> searches.Adapting:
        return searches.Adapting(self.schedule, self.batch_size)

    @property
    def uses_autodiff(self) -> bool:
        return self.gradient == "autodiff"

    def first_size(self, dim: int, max_evals: int | None) -> int:
        return self._whole_batches(sample_size(dim, max_evals))  # type: ignore[no-any-return]

    def most_members(self, dim: int, max_evals: int | None) -> int:
        return population_rows(dim, self.first_size(dim, max_evals))

    def begin(self, population: Population, context: Context) -> tuple[Population, Memory]:
        # The engine's sample, with the user's x0, is the first episode's search.
        sample, rows = population.rows, population_rows(context.dim, population.rows)
        top = population.take(jnp.arange(rows) % sample).replace(size=jnp.int32(sample))
        top = top.replace(fitness=top.fitness.or_worst(top.live))
        assert context.best_fitness is not None
        is_box, is_quiet = context.best_fitness.violation is None, not context.noisy
        record, zero = best_fitness(context, top.fitness), jnp.zeros((), context.dtype)
        clock = Clock(
            kind=jnp.int32(Kind.SHORT),
            episode=jnp.int32(Kind.SHORT),
            is_over=jnp.bool_(True),
            start=context.num_evals,
            length=zero,
            series_end=context.num_evals + self.schedule.opening(self._left(top, context), context),
            episodes=jnp.int32(0),
            record=record.or_worst(False),
            earlier=record.or_worst(False).value,
            is_rough=jnp.bool_(False),
            is_independent=jnp.bool_(False),
            ends_generation=jnp.bool_(False),
        )
        descent: Descents | Descent | Walk
        if not is_box:
            descent = _blank(lambda: Walk.at(context.best_point, record, context))
        elif context.dim <= MOST_VARIABLES:
            descent = Descents.idle(context, record.value.dtype)
        else:
            descent = LocalSearch().idle(top)
        seen = None
        if is_quiet and context.spacing is not None:
            seen = Seen.empty().add(population.x, jnp.ones(sample, bool), context)
        return top, Memory(
            clock=clock,
            descent=descent if is_quiet else None,
            sweep=Sweep.after(population, record, self._whole_batches(USUAL_WIDTH), context)
            if is_quiet
            else None,
            gaussian=_blank(lambda: self._gaussian(context.best_point, 0.0, 2, record, context))
            if is_box
            else None,
            evolution=_blank(lambda: self._de(is_box).first_memory(top, context))
            if is_quiet or not is_box
            else None,
            averages=None if is_quiet else Averages.empty(context),
            seen=seen,
        )

    def phases(self, memory: Memory) -> Sequence[Phase]:
        return [Round(self.schedule, self.batch_size, search) for _, search in self._searches(memory)]

    def current(self, population: Population, memory: Memory, context: Context) -> jax.Array:
        clock, number = memory.clock, jnp.int32(0)
        for index, (kinds, _) in enumerate(self._searches(memory)):
            for kind in kinds:
                number = jnp.where(clock.kind == kind, index, number)
        return jnp.where(clock.is_over, BETWEEN, number)

    def hand_over(
        self, population: Population, memory: Memory, context: Context
    ) -> tuple[Population, Memory]:
        go_on = self._next_quiet if memory.averages is None else self._next_noisy
        kind, length, memory = go_on(population, memory, self._left(population, context), context)
        clock, length = memory.clock, jnp.maximum(length, kind != Kind.DESCENT).astype(context.dtype)
        is_search, record = kind != Kind.DESCENT, best_fitness(context, population.fitness)
        clock = clock.replace(
            kind=kind,
            episode=jnp.where(is_search, kind, clock.episode),
            is_over=False,
            start=context.num_evals,
            length=length,
            episodes=clock.episodes + is_search,
            record=record,
            earlier=record.value,
        )
        if memory.evolution is None:
            return population, memory.replace(clock=clock)
        rows = (population.rows,)
        # The members rank last until the first generation replaces them.
        de, x = (
            self._de(memory.gaussian is not None),
            fresh_points(rows, self.schedule.by_size(rows, context), context),
        )
        if isinstance(memory.descent, Descent | Walk):
            near = self.schedule.near_best(x, clock.episodes, context)
            is_near = (kind == Kind.SHORT) & jnp.any(near != x)
            x = jnp.where(is_near, near, x)
            clock = clock.replace(is_independent=jnp.where(is_search, ~is_near, clock.is_independent))
        size = de.planned_size(population, self.schedule.clock(context, context.num_evals, length))
        fresh = population.replace(x=x, fitness=population.fitness.or_worst(False), size=size)
        memory = memory.replace(clock=clock, evolution=de.first_memory(fresh, context))
        return choose((kind == Kind.SHORT) | (kind == Kind.LONG), fresh, population), memory

    def estimate(self, memory: Memory) -> Estimate | None:
        return None if memory.averages is None else memory.averages.estimate

    def ends_generation(self, memory: Memory) -> jax.Array:
        return memory.clock.ends_generation

    def may_converge(self, memory: Memory) -> jax.Array:
        return memory.clock.kind == Kind.LONG

    def _searches(self, memory: Memory) -> list[tuple[tuple[Kind, ...], Phase]]:
        """The phases that this problem has, each with the kinds that it serves."""
        schedule, is_box = self.schedule, memory.gaussian is not None
        evolving = ((Kind.SHORT, Kind.LONG), searches.Evolving(schedule, self._de(is_box)))
        if memory.sweep is None:
            adapting = ((Kind.CMA,), searches.AdaptingUnderNoise(schedule))
            return [adapting if is_box else evolving, ((Kind.RACE, Kind.MEASURE), searches.Racing())]
        descending = (
            searches.Descending(schedule)
            if isinstance(memory.descent, Descents)
            else searches.DescendingAlone(schedule)
        )
        return [
            ((Kind.DESCENT,), descending),
            (
                (Kind.SWEEP,),
                searches.Sweeping(self._whole_batches(min(max(4 * len(memory.sweep.point), 8), 32))),
            ),
            *([((Kind.CMA,), self._adapting)] if is_box else []),
            evolving,
        ]

    def _next_quiet(
        self, population: Population, memory: Memory, left: jax.Array, context: Context
    ) -> tuple[jax.Array, jax.Array, Memory]:
        """The next phase without noise, its length, and the memory with every search but the DE set up."""
        record, descent, gaussian = best_fitness(context, population.fitness), memory.descent, memory.gaussian
        step = next_step(self.schedule, memory, record, left, context)
        member = take((population.x, population.fitness), jnp.int32(0))
        point, fitness = choose(step.from_best, (context.best_point, record), member)
        if isinstance(descent, Descents):
            lanes = self.schedule.lanes(context.num_evals + left, context)
            lanes = jnp.clip(lanes, self.batch_size // 4, 2 * group_size(context.dim))
            value = jnp.where(step.descends, fitness.value, np.inf)
            descent = descent.restarted(point, value, step.is_independent, lanes, context)
        elif isinstance(descent, Walk):
            descent = Walk.at(point, fitness, context)
        elif descent is not None:
            descent = LocalSearch().restart(descent, point).replace(fitness=fitness)
        if gaussian is not None:
            started = self._adapting.restarted(gaussian, context)
            gaussian = started.replace(size=jnp.where(step.kind == Kind.CMA, started.size, gaussian.size))
        assert memory.sweep is not None
        sweep = memory.sweep.restarted(record, step.is_scarce, context)
        clock = step.clock.replace(is_independent=step.is_independent)
        return (
            step.kind,
            step.length,
            memory.replace(clock=clock, descent=descent, sweep=sweep, gaussian=gaussian),
        )

    def _next_noisy(
        self, population: Population, memory: Memory, left: jax.Array, context: Context
    ) -> tuple[jax.Array, jax.Array, Memory]:
        """As `_next_quiet`: searches until near the end, a race between their points, and a measurement."""
        schedule, clock, averages, gaussian = self.schedule, memory.clock, memory.averages, memory.gaussian
        assert averages is not None
        share = jnp.maximum(schedule.race_share * (context.num_evals + left), jnp.minimum(32, left / 8))
        measurement = jnp.minimum(share, _MOST_COMMON_DRAWS) if context.noisy == "common" else share
        searches_again = (
            (clock.kind == Kind.SHORT) | (clock.kind == Kind.MEASURE) | (left > 3 * (share + measurement))
        )
        kind = jnp.where(searches_again, Kind.LONG if gaussian is None else Kind.CMA, Kind.RACE)
        kind = jnp.where(clock.kind == Kind.RACE, Kind.MEASURE, kind).astype(np.int32)
        length = jnp.where(kind == Kind.MEASURE, left, left - measurement - share * (kind != Kind.RACE))

        held = averages.estimate
        if gaussian is None:
            spaced = lax.iota(np.int32, CANDIDATES - 1) * population.count // (2 * CANDIDATES)
            candidates = jnp.concatenate([take(population.x, spaced), context.best_point[None]])
            count = CANDIDATES
        else:
            means = folded(jnp.stack([averages.centre, gaussian.mean]), context)
            own = jnp.concatenate([means, jnp.stack([gaussian.point, context.best_point])])
            candidates, count = jnp.resize(own, (CANDIDATES, context.dim)), len(own)
            rows = len(gaussian.rates.weights)
            size = jnp.maximum(length / schedule.noisy_generations, 2 * gaussian.size)
            size = jnp.clip(size.astype(np.int32), usual_size(context.dim), rows)
            start = jnp.where(clock.kind == Kind.CMA, context.uniform_points(1)[0], context.best_point)
            gaussian = self._gaussian(start, schedule.noisy_scale, size, gaussian.fitness, context)
        candidates, count = choose(
            kind == Kind.MEASURE,
            (jnp.tile(averages.winner(context), (CANDIDATES, 1)), 1),
            (candidates, count),
        )
        averages = averages.entering(candidates, count).replace(held=held)
        return kind, length, memory.replace(gaussian=gaussian, averages=averages)

    def _gaussian(self, point: jax.Array, scale: Any, size: Any, like: Fitness, context: Context) -> Gaussian:
        rows = self._whole_batches(
            _NOISY_ROWS
            if context.noisy
            else min(_CMA_SIZES * usual_size(context.dim), max(8 * context.dim, 32))
        )
        return Gaussian.at(
            point, scale, size, rows=rows, like=like, context=context, is_full=context.dim <= MOST_FULL
        )

    def _de(self, is_box: bool) -> Any:
        if is_box:
            return self.evolution
        return ConstrainedEvolution(
            size=Size(None, 4),
            control=AveragedRates(5, PowerScale()),
            mutation=RankedMutation(),
            repair="midpoint",
            batch=self._whole_batches(32),
            share=self.schedule.relaxed_share if self.relaxes else None,
            schedule=self.schedule,
        )

    def _left(self, population: Population, context: Context) -> jax.Array:
        """The evaluations that are still to spend, under either kind of limit."""
        ends = (
            []
            if context.max_evals is None
            else [(context.max_evals - context.num_evals).astype(context.dtype)]
        )
        if context.max_generations is not None:
            size = generation_size(self.schedule, population, context)
            ends.append((context.max_generations - context.generation).astype(context.dtype) * size)
        return jnp.min(jnp.stack(ends))

    def _whole_batches(self, size: Any) -> Any:
        return -(-size // self.batch_size) * self.batch_size


def _blank(make: Any) -> Any:
    """Zeros in the shape of a memory that `hand_over` will fill."""
    return jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), jax.eval_shape(make))
