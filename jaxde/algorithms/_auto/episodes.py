"""`auto` as a series of episodes, each a global search and then a descent from its best point."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde.algorithms._auto.evolution import BoxEvolution, ConstrainedEvolution
from jaxde.algorithms._auto.schedule import Kind, Schedule
from jaxde.algorithms._auto.sweep import Sweep
from jaxde.parts import (
    Algorithm,
    Context,
    Descent,
    Epsilon,
    Fitness,
    LocalSearch,
    Module,
    Order,
    Population,
    Proposal,
    choose,
    take,
    when,
)

_MANY_MAGNITUDES = 1e3


class Memory(Module):
    """The three searches, of which one is at work, and the clock.

    Attributes:
        sweep: Between sweeps, it holds the record: the best point of the finished episodes.
        kind: The episode's `Kind`.
        start: The count of evaluations at which its search or descent began, or its sweep last leapt.
        length: The evaluations allowed from there.
        opening_end: The count at which short episodes give way to a sweep.
        episodes: The number of finished episodes.
        is_sampling: Whether the DE has yet to evaluate its fresh sample.
        ends_generation: Whether the last round completed another full population's worth of evaluations.
    """

    evolution: Any
    descent: Descent
    sweep: Sweep
    kind: Any
    start: Any
    length: Any
    opening_end: Any
    episodes: Any
    is_sampling: Any
    ends_generation: Any


class Episodes(Algorithm, kw_only=True):
    """Short episodes, a sweep and a long DE, round and round. docs/auto.md gives the reasons."""

    evolution: BoxEvolution

    @property
    def schedule(self) -> Schedule:
        return self.evolution.schedule

    def first_size(self, dim: int, max_evals: int | None) -> int:
        # A shape cannot depend on leaves, which may be traced.
        return Schedule().most_members(dim, max_evals)

    def begin(self, population: Population, context: Context) -> tuple[Population, Memory]:
        # The engine's sample, with the user's x0, is the first episode's search.
        length = jnp.ones((), context.dtype)
        top = population.sorted(context.order)
        top = top.replace(size=self._size(top, length, context))
        point, fitness = _best(top)
        return top, Memory(
            evolution=self._de(top).first_memory(top, context),
            descent=LocalSearch().idle(top),
            sweep=Sweep(point, fitness, point),
            kind=np.int32(Kind.SHORT),
            start=context.num_evals,
            length=length,
            opening_end=self._opening_end(top, context),
            episodes=np.int32(0),
            is_sampling=False,
            ends_generation=False,
        )

    def propose(self, population: Population, memory: Any, context: Context) -> Proposal:
        own = self.schedule.clock(context, memory.start, memory.length)
        evolved, descent = self._de(population).propose(population, memory.evolution, own), memory.descent
        rows = len(evolved.x)

        def instead(_: Any) -> tuple[jax.Array, jax.Array]:
            unseen = jnp.minimum(memory.evolution.tried + lax.iota(np.int32, rows), population.rows - 1)
            swept = memory.sweep.propose(rows, context)
            searched = choose(
                memory.kind == Kind.SWEEP,
                (swept.x, swept.active),
                (take(population.x, unseen), evolved.active),
            )
            return choose(descent.finished, searched, (descent.trial, descent.wants_trial))  # type: ignore[no-any-return]

        is_otherwise = memory.is_sampling | (memory.kind == Kind.SWEEP) | ~descent.finished
        x, active = when(is_otherwise, instead, (evolved.x, evolved.active))
        return Proposal(x, active, evolved.notes, descent.probe)

    def update(
        self, population: Population, memory: Any, proposal: Proposal, fitness: Fitness, context: Context
    ) -> tuple[Population, Memory]:
        # Only the DE relaxes constraints. The others compare with the record, which must not grow worse.
        strict = dataclasses.replace(context, order=Order())
        own = self.schedule.clock(context, memory.start, memory.length)
        descends = ~memory.descent.finished
        sweeps = ~descends & (memory.kind == Kind.SWEEP)
        evolves = ~descends & ~sweeps

        population, evolution = when(
            evolves,
            lambda run: self._de(population).update(*run, proposal, fitness, own),
            (population, memory.evolution),
        )
        sweep, leapt = when(
            sweeps, lambda run: run[0].update(proposal.x, fitness, strict), (memory.sweep, jnp.bool_(False))
        )
        descent = LocalSearch().update(memory.descent, take(fitness, jnp.int32(0)), strict)
        has_bred = evolves & self._de(population).ends_generation(evolution)
        memory = memory.replace(
            evolution=evolution,
            sweep=sweep,
            descent=descent,
            start=jnp.where(leapt, context.num_evals, memory.start),
            is_sampling=memory.is_sampling & ~has_bred,
            ends_generation=context.num_evals >= (context.generation + 2) * population.rows,
        )

        is_late = context.num_evals - memory.start >= memory.length
        is_spent = is_late | self._has_collapsed(population, sweep.fitness)
        memory = when(
            (sweeps & is_late) | (has_bred & is_spent),
            lambda memory: self._start_descent(population, memory, context),
            memory,
        )
        return when(
            descends & (descent.finished | is_late),
            lambda run: self._start_episode(*run, context),
            (population, memory),
        )

    def ends_generation(self, memory: Any) -> Any:
        return memory.ends_generation

    def may_converge(self, memory: Any) -> Any:
        return (memory.kind == Kind.LONG) & ~memory.is_sampling

    def _de(self, population: Population) -> Any:
        if population.fitness.violation is None:
            return self.evolution
        method = self.constraint_handling
        return ConstrainedEvolution(self.schedule, method if isinstance(method, Epsilon) else None)

    def _size(self, population: Population, length: jax.Array, context: Context) -> Any:
        return self._de(population).planned_size(
            population, self.schedule.clock(context, context.num_evals, length)
        )

    def _fresh(self, population: Population, length: jax.Array, context: Context) -> Population:
        """New points, not yet evaluated. They rank last, so that the first generation replaces them."""
        lower, upper, share = context.lower, context.upper, context.draws.uniform(population.x.shape)
        ratio = upper / lower
        is_wide = jnp.isfinite(ratio) & (ratio > 0) & (jnp.maximum(ratio, 1 / ratio) > _MANY_MAGNITUDES)
        by_magnitude = lower * jnp.exp(share * jnp.log(jnp.where(is_wide, ratio, 1)))
        drawn = context.draws.chance(self.schedule.logarithmic_share, (population.rows, 1))
        return population.replace(
            x=jnp.where(is_wide & drawn, by_magnitude, lower + share * (upper - lower)),
            fitness=population.fitness.or_worst(False),
            size=self._size(population, length, context),
        )

    def _has_collapsed(self, population: Population, record: Fitness) -> jax.Array:
        """Whether the members all tie, or are far closer to each other than to the record."""
        best, worst = _best(population)[1], take(population.fitness, population.count - 1)
        spread, behind = worst.value - best.value, best.value - record.value
        is_hopeless = spread < self.schedule.hopeless * behind
        if record.violation is None:
            return jnp.asarray(is_hopeless | (worst.value == best.value))
        # Along a constraint a DE creeps on for ever, and never ties.
        is_settled = is_hopeless | (spread < self.schedule.hopeless**2 * -behind)
        is_feasible = (best.violation == 0) & (worst.violation == 0) & (record.violation == 0)
        ties = (worst.value == best.value) & (worst.violation == best.violation)
        return jnp.asarray((is_settled & is_feasible) | ties)

    def _start_descent(self, population: Population, memory: Memory, context: Context) -> Memory:
        swept = (memory.sweep.point, memory.sweep.fitness)
        point, fitness = choose(memory.kind == Kind.SWEEP, swept, _best(population))
        return memory.replace(
            descent=LocalSearch().restart(memory.descent, point).replace(fitness=fitness),
            start=context.num_evals,
            length=self.schedule.descent(context.dim),
        )

    def _start_episode(
        self, population: Population, memory: Memory, context: Context
    ) -> tuple[Population, Memory]:
        descent, sweep = memory.descent, memory.sweep
        point, record = choose(
            Order().better(descent.fitness, sweep.fitness),
            (descent.point, descent.fitness),
            (sweep.point, sweep.fitness),
        )
        opening_end = jnp.where(
            memory.kind == Kind.LONG, self._opening_end(population, context), memory.opening_end
        )
        kind = jnp.select(
            [memory.kind == Kind.SWEEP, context.num_evals < opening_end], [Kind.LONG, Kind.SHORT], Kind.SWEEP
        )
        left, is_constrained = _left(population, context), record.violation is not None
        length = self.schedule.search(kind, memory.episodes, context.dim, left, is_constrained)
        top = self._fresh(population, length, context)
        if not is_constrained:
            top = top.replace(x=jnp.where(self.schedule.kept(kind, memory.episodes, context), point, top.x))
        return top, memory.replace(
            evolution=self._de(top).first_memory(top, context),
            descent=descent.replace(finished=True),
            sweep=Sweep(point, record, point),
            kind=kind,
            start=context.num_evals,
            length=length,
            opening_end=opening_end,
            episodes=memory.episodes + 1,
            is_sampling=True,
        )

    def _opening_end(self, population: Population, context: Context) -> jax.Array:
        return context.num_evals + self.schedule.opening(context.dim, _left(population, context))


def _best(top: Population) -> tuple[jax.Array, Fitness]:
    return take((top.x, top.fitness), jnp.int32(0))  # type: ignore[no-any-return]


def _left(population: Population, context: Context) -> jax.Array:
    """The evaluations that are still to spend, under either kind of limit."""
    ends = [] if context.max_evals is None else [context.max_evals.astype(context.dtype)]
    if context.max_generations is not None:
        ends.append((context.max_generations.astype(context.dtype) + 1) * population.rows)
    return jnp.min(jnp.stack(ends)) - context.num_evals
