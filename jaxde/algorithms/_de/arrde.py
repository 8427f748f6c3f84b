"""ARRDE: a jSO that restarts when it converges, and from time to time refines what all its restarts found."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde.algorithms._de.stores import Exclusions, Reservoir, Trail
from jaxde.algorithms._registry import Description, register
from jaxde.parts import (
    DE,
    Archive,
    Context,
    CurrentToPbest,
    Fitness,
    Module,
    Outcome,
    Parameters,
    Population,
    Proposal,
    Size,
    SuccessHistory,
    choose,
    live_moments,
    take,
    when,
)
from jaxde.parts.adaptation import Centres, early_limits
from jaxde.parts.arrays import ratio
from jaxde.parts.checks import check_count
from jaxde.parts.de import Memory
from jaxde.parts.recipe import Handling
from jaxde.parts.size import EVALS_PER_DIMENSION

# SAMPLING is the one round in which a restart's points are evaluated.
FIRST, SAMPLING, RESTART, REFINE = range(4)
_FINAL_REFINEMENT = 0.9
_LEAST_SIZE = 4
_PAST_CENTRES = 256


class Course(Module):
    """What outlasts a phase.

    Attributes:
        phase: FIRST, SAMPLING, RESTART or REFINE.
        restarts: Their number since the last refinement. The first phase counts as one.
        records: The members, with their fitness, of the populations that converged.
        best_record: The best of those.
        trail: The first phase's latest best points.
        centres: The F and CR in the memory at the end of the first phase and of each refinement, if the
            control keeps such a memory.
        excluded: Where phases have ended.
    """

    phase: jax.Array
    restarts: jax.Array
    records: Reservoir
    best_record: tuple[jax.Array, Fitness]
    trail: Trail
    centres: Reservoir | None
    excluded: Exclusions


class ReboundingSize(Size):
    """Falls along a power curve for 90% of the budget, jumps back up, and falls again."""

    def at_start(self, dim: int, max_evals: int | None) -> int:
        decades = math.log10(max_evals / dim if max_evals else EVALS_PER_DIMENSION)
        default = min(int(dim * (2 + 5.756 * max(decades - 2, 0) ** 1.609)), 3000)
        return max(super().at_start(dim, max_evals) if self.first else default, 2 * dim, _LEAST_SIZE)

    def now(self, first: int, context: Context) -> jax.Array:
        dim, progress = context.dim, jnp.minimum(context.progress, 1)
        least, power = max(_LEAST_SIZE, dim / 2), 1.17 + 2.075 * math.exp(-0.0567 * dim)
        early = (first - least) * jnp.maximum(1 - progress / _FINAL_REFINEMENT, 0) ** power
        late = (self.rebound(first, dim) - least) * ((1 - progress) / (1 - _FINAL_REFINEMENT)) ** 2
        return (least + jnp.where(progress <= _FINAL_REFINEMENT, early, late) + 0.5).astype(np.int32)

    def rebound(self, first: int, dim: int) -> float:
        return max(2 * dim, first / 4, _LEAST_SIZE)


class CyclingHistory(SuccessHistory):
    """jSO's memory and limits, except that the last slot becomes 0.9 only when it is first written."""

    def draw(self, memory: Centres, traits: None, population: Population, context: Context) -> Parameters:
        return early_limits(super().draw(memory, traits, population, context), context.progress)

    def learn(self, memory: Centres, parameters: Parameters, outcome: Outcome, context: Context) -> Centres:
        learnt = super().learn(memory, parameters, outcome, context)
        fixed = (learnt.pointer < memory.pointer) & (lax.iota(np.int32, self.slots) == self.slots - 1)
        scale, rate = (
            jnp.where(fixed, 0.9, centre) for centre in (learnt.scale_factor, learnt.crossover_rate)
        )
        return Centres(scale, rate, learnt.pointer)


class RestartRefineDE(DE, kw_only=True):
    """A DE that starts a new phase whenever its values have converged, and when its size rebounds."""

    def begin(self, population: Population, context: Context) -> tuple[Population, tuple[Memory, Course]]:
        population, inner = super().begin(population, context)
        best, centres = _leader(population), None
        if isinstance(inner.control, Centres):
            centres = Reservoir.empty(take(_pairs(inner.control), jnp.int32(0)), _PAST_CENTRES)
        return population, (
            inner,
            Course(
                phase=jnp.int32(FIRST),
                restarts=jnp.int32(1),
                records=Reservoir.empty(best, 2 * population.rows),
                best_record=(best[0], best[1].or_worst(False)),
                trail=Trail.starting(best, self.least_rows(population.rows, context.dim)),
                centres=centres,
                excluded=Exclusions.none(context),
            ),
        )

    def propose(self, population: Population, memory: tuple[Memory, Course], context: Context) -> Proposal:
        inner, course = memory
        # jSO's early limits hold only in the first phase, and are timed by the share of it that has passed.
        clock = jnp.where(course.phase == FIRST, context.progress / _FINAL_REFINEMENT, 1)
        trials = super().propose(population, inner, dataclasses.replace(context, progress=clock))
        x = when(
            course.phase == SAMPLING, lambda x: course.excluded.points_outside(len(x), context), trials.x
        )
        return trials.replace(x=x)

    def update(
        self,
        population: Population,
        memory: tuple[Memory, Course],
        proposal: Proposal,
        fitness: Fitness,
        context: Context,
    ) -> tuple[Population, tuple[Memory, Course]]:
        (inner, course), size = memory, population.count
        sampled = course.phase == SAMPLING
        # A restart's points replace the members whatever their values, and teach nothing.
        parents = population.replace(fitness=population.fitness.or_worst(~(sampled & proposal.active)))
        population, inner = super().update(parents, inner, proposal, fitness, context)
        inner = inner.replace(
            control=choose(sampled, self.control.start(population, context)[0], inner.control),
            archive=inner.archive and inner.archive.replace(count=jnp.where(sampled, 0, inner.archive.count)),
        )
        best = _leader(population)
        is_new_best = (course.phase == FIRST) & context.order.better(best[1], course.trail.latest[1])
        course = course.replace(
            phase=jnp.where(sampled, RESTART, course.phase), trail=course.trail.add(best, is_new_best)
        )
        # A population that has rebounded still has only its old members.
        ending = population.replace(size=jnp.minimum(size, population.count))
        converged = ~sampled & _has_converged(ending, _tolerance(course.phase, context), context)

        def next_phase(
            run: tuple[Population, tuple[Memory, Course]],
        ) -> tuple[Population, tuple[Memory, Course]]:
            members, (inner, course) = run
            return _next_phase(members, inner, course, ending.count, converged, context)

        return when(converged | (population.count > size), next_phase, (population, (inner, course)))

    def observe(
        self,
        population: Population,
        memory: tuple[Memory, Course],
        proposal: Proposal,
        fitness: Fitness,
        context: Context,
    ) -> dict[str, jax.Array]:
        trials = proposal.replace(active=proposal.active & (memory[1].phase != SAMPLING))
        return super().observe(population, memory[0], trials, fitness, context)

    def least_rows(self, members: int, dim: int) -> int:
        return int(self.size.rebound(members, dim) + 0.5)

    def cut_memory(self, memory: tuple[Memory, Course], rows: int) -> tuple[Memory, Course]:
        return super().cut_memory(memory[0], rows), memory[1]


def _leader(population: Population) -> tuple[jax.Array, Fitness]:
    return population.x[0], jax.tree.map(lambda leaf: leaf[0], population.fitness)


def _pairs(centres: Centres) -> tuple[jax.Array, jax.Array]:
    return centres.scale_factor, centres.crossover_rate


def _tolerance(phase: jax.Array, context: Context) -> jax.Array:
    refining = jnp.where(context.progress > _FINAL_REFINEMENT, 0, 1e-6)
    return jnp.where(phase == FIRST, 1e-8, jnp.where(phase == REFINE, refining, 1e-4))


def _has_converged(population: Population, tolerance: jax.Array, context: Context) -> jax.Array:
    """Whether the sorted members' values are finite, and deviate by no more than that share of their mean."""
    merit, last = context.order.merit(population.fitness, population.live), population.count - 1
    mean, variance = live_moments(
        ratio(merit, jnp.maximum(abs(merit[0]), abs(merit[last]))), population.count
    )
    return jnp.isfinite(population.fitness.value[last]) & (jnp.sqrt(variance) <= tolerance * abs(mean))


def _next_phase(
    population: Population,
    inner: Memory,
    course: Course,
    members: int | jax.Array,
    converged: jax.Array,
    context: Context,
) -> tuple[Population, tuple[Memory, Course]]:
    """File away the phase of the first `members` rows, and choose between a restart and a refinement."""
    is_final, was_restart, best = population.count > members, course.phase == RESTART, _leader(population)
    beats_records = context.order.better(best[1], course.best_record[1])
    allowed = (1.5 + 4 * context.progress).astype(np.int32)
    restarts = ~is_final & (~was_restart | (~beats_records & (course.restarts < allowed)))

    is_filed = converged | (course.phase == FIRST)
    course = course.replace(
        phase=jnp.where(restarts, SAMPLING, REFINE),
        restarts=jnp.where(restarts, course.restarts + 1, 0),
        records=course.records.add((population.x, population.fitness), is_filed * members, context.draws),
        best_record=choose(is_filed & beats_records, best, course.best_record),
        centres=course.centres
        and course.centres.add(
            _pairs(inner.control), ~was_restart * len(inner.control.scale_factor), context.draws
        ),
        excluded=course.excluded.around(population.x, members, context),
    )
    # A restart's sample overwrites the members and the memory in the next round.
    x, fitness = choose(
        ~restarts & (population.index < population.count),
        _recalled(course, population, is_final, context),
        (population.x, population.fitness),
    )
    if course.centres is not None:
        slots = len(inner.control.scale_factor)
        scale, rate = (course.centres.with_replacement(slots, context.draws)[which] for which in (0, 1))
        inner = inner.replace(control=Centres(scale, rate, jnp.int32(0)))
    inner = inner.replace(archive=inner.archive and inner.archive.replace(count=jnp.int32(0)))
    return population.replace(x=x, fitness=fitness).sorted(context.order), (inner, course)


def _recalled(course: Course, population: Population, is_final: jax.Array, context: Context) -> Any:
    """A refinement's members: distinct records, and then the trail. The final one has the best record."""
    shortfall = population.index - course.records.count
    members = choose(
        shortfall < 0,
        course.records.without_replacement(population.rows, context.draws),
        course.trail.best_then_random(jnp.maximum(shortfall, 0), context.draws),
    )
    best = jax.tree.map(lambda leaf: leaf[None], course.best_record)
    return choose(is_final & (population.index == 0), best, members)


@register(
    "arrde",
    Description(
        "Adaptive restart-refine DE",
        "Muzakka, Shali, Suhendar, Möller and Finsterbusch (2025)",
        "authors' code",
        "Its unbounded stores have fixed sizes: past members and memories are uniform samples, and excluded "
        "intervals are kept to 1/256 of a range. A refinement that runs short of records fills up from the "
        "trail alone, not from old archives. Slots of the memory are always drawn with replacement.",
    ),
)
def arrde(
    *, population_size: int | None = None, init: str | None = None, constraint_handling: Handling = None
) -> DE:
    """ARRDE (Muzakka et al. 2025): jSO with restarts, and refinements of what they found.

    When the members' values have converged, it either restarts outside the intervals where earlier phases
    ended, or refines a sample of those phases' members. The last tenth of the budget opens with a refinement
    on a larger population. The test of convergence is relative to the mean value, so adding a constant to the
    objective changes the search, and a least value of 0 delays the first restart.

    Args:
        population_size: N0, raised to 2 D if it is less. By default it grows with the budget, and is about
            20 D at 10,000 D evaluations.
        init: The first sample, as in `de`; a Latin hypercube by default.
        constraint_handling: As in `de`.
    """
    if population_size is not None:
        population_size = check_count("population_size", population_size, _LEAST_SIZE)
    return RestartRefineDE(
        name="arrde",
        size=ReboundingSize(population_size, _LEAST_SIZE),
        control=CyclingHistory(6, 0.3, 0.8, retention=0.5, spread=0.05),
        mutation=CurrentToPbest(0.11),
        repair="near-redraw",
        archive=Archive(overflow="subsample"),
        sampling="latin_hypercube" if init is None else init,
        constraint_handling=constraint_handling,
    )
