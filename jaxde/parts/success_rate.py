"""The skeleton of L-SRTDE and RDEx: DE on a top population and a queue of the newest successes."""

import dataclasses
import functools
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np

from jaxde._core.fitness import Fitness, running_count
from jaxde._core.hardware import on_cpu
from jaxde._core.module import Module, static
from jaxde._core.population import Context, Population, Proposal
from jaxde.parts.arrays import choose, computed_once, put, stack, take, when, with_head
from jaxde.parts.checks import check_count, check_enough, check_part
from jaxde.parts.control import Control, Outcome, Parameters
from jaxde.parts.crossover import Crossover
from jaxde.parts.draws import reserve
from jaxde.parts.eigen import VectorCrossover
from jaxde.parts.pool import Mutation
from jaxde.parts.recipe import Recipe, crossed_vectors, crossover_mask
from jaxde.parts.repair import Repair
from jaxde.parts.size import Size
from jaxde.parts.success_parts import (
    AveragedRates,
    OrderedBranch,
    Perturbation,
    Rates,
    SuccessRateControl,
    SuccessRatePool,
    success_rate_mutation,
)

_FEW_ROWS, _FEW_COORDINATES = 96, 2000
_DEFAULT_SIZE, _DEFAULT_CONTROL = Size(final=4, per_dimension=20), SuccessRateControl()


class Trials(Module):
    """What a generation learns from. Its successes fill the first rows, and its failures the last live ones.

    Attributes:
        parameters: F and the strategy, and for CR the share of the coordinates that were crossed.
        ordered: Whether the trial took the ordered branch, if there is one.
        gain: By how much it beat its parent.
        fitness: The parent's and the trial's, if the control may read them.
    """

    parameters: Parameters
    ordered: jax.Array | None
    gain: jax.Array
    fitness: tuple[Fitness, Fitness] | None


class QueueTraits(Module):
    """A newest member's place in the queue when the generation began, 0 for the oldest; and its control's."""

    place: jax.Array
    control: Any


class Memory(Module):
    """What is kept beside the top population.

    Attributes:
        newest: The latest successes, best first when a generation starts.
        rates: The success rate and L-SRTDE's memory, which the mutations read under any control.
        control: The control's memory, unless that is `rates`.
        ordered_rate: ρ, the ordered branch's share of the last generation's gains.
        trials: This generation's trials so far.
        successes: The number of them that succeeded.
        tried: Their number.
        oldest_first: The rows of `newest` in the order of their places.
    """

    newest: Population
    rates: Rates
    control: Any
    ordered_rate: jax.Array | None
    trials: Trials
    successes: jax.Array
    tried: jax.Array
    oldest_first: jax.Array


class Notes(Module):
    """Each trial's row in the newest population, its parameters, its crossed share and its branch."""

    target: jax.Array
    parameters: Parameters
    share: jax.Array
    ordered: jax.Array | None


class SuccessRateDE(Recipe, kw_only=True):
    """DE on two populations: the best N points found, and a queue of the newest N successes.

    A generation is N trials, in rounds of `batch`. Each starts from a random member of the queue, and
    succeeds if it is no worse. A success takes the place of the queue's oldest member after its round, and
    may join the top population after its generation. The defaults give L-SRTDE.

    `control`, `mutation`, `crossover` and `repair` are those of `DE`. A mutation's partners come from the top
    population, and the repair acts on the mutants. A control learns once a generation, and is told the share
    of the coordinates that were crossed in place of the CR that it drew.

    Attributes:
        size: A `Size`, or a fixed number of members.
        batch: The trials in a round.
        ordered: An `OrderedBranch`, whose trials use neither `mutation` nor `control`; or None.
        perturbation: A `Perturbation`, or None.
    """

    size: Size = _DEFAULT_SIZE
    control: Control = _DEFAULT_CONTROL
    mutation: Mutation | str = success_rate_mutation
    repair: Repair | str = "redraw"
    batch: int = static(default=32)
    ordered: OrderedBranch | None = None
    perturbation: Perturbation | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(batch=check_count("batch_size", self.batch))
        check_enough("final_population_size", self.size.final, 2)
        check_enough("population_size", self.size.first if isinstance(self.size.first, int) else None, 2)
        for name, kind in (("ordered", OrderedBranch), ("perturbation", Perturbation)):
            if getattr(self, name) is not None:
                check_part(name, getattr(self, name), kind)

    def planned_size(self, population: Population, context: Context) -> jax.Array:
        """The size of the next generation."""
        first, final = population.first_size, self.size.final or population.first_size
        planned = (first + (final - first) * context.progress).astype(np.int32)
        # The plain schedule rounds down here, as in the authors' code.
        if type(self.size).now is not Size.now:
            planned = jnp.minimum(self.size.now(first, context), population.count)
        return jnp.clip(planned, final, population.rows)

    def begin(self, population: Population, context: Context) -> tuple[Population, Memory]:
        top = population.sorted(context.order).replace(size=jnp.int32(population.rows))
        return top, self.first_memory(top, context)

    def first_memory(self, top: Population, context: Context) -> Memory:
        """The memory of a search that starts from these members, which are sorted."""
        zeros, no = jnp.zeros(top.rows, context.dtype), jnp.zeros(top.rows, bool)
        control, traits, parameters, fitness = None, None, Parameters(zeros, zeros), None
        if not self._shares_rates:
            (control, traits), fitness = self.start_control(top, context), (top.fitness, top.fitness)
            drawn = self.draw_parameters(control, traits, top, context)
            parameters = jax.tree.map(jnp.zeros_like, drawn).replace(scale_factor=zeros, crossover_rate=zeros)
        return Memory(
            newest=top.replace(traits=QueueTraits(top.index, traits)),
            rates=self._rate_keeper.start(top, context)[0],
            control=control,
            ordered_rate=jnp.asarray(self.ordered.default_rate, context.dtype) if self.ordered else None,
            trials=Trials(
                parameters, no if self.ordered else None, jnp.zeros_like(top.fitness.value), fitness
            ),
            successes=jnp.int32(0),
            tried=jnp.int32(0),
            oldest_first=top.index,
        )

    def propose(self, population: Population, memory: Memory, context: Context) -> Proposal:
        rows = min(self.batch, population.rows)
        own = reserve(context, "mmcccm" + ("ooooooo" if self.ordered else ""))
        target = computed_once(context.draws.below(population.count, rows))
        parents = memory.newest.take(target).replace(size=None)
        learnt = memory.rates if self._shares_rates else memory.control
        parameters = computed_once(self.draw_parameters(learnt, parents.traits.control, parents, own["c"]))
        pool = SuccessRatePool(
            population,
            parameters,
            own["m"],
            is_sorted=True,
            least_size=self.size.final,
            repair=cast(Repair, self.repair),
            parents=(parents.x, target),
            newest=memory.newest,
            rates=memory.rates,
        )
        mutants, taken = self.mutants(pool), None
        if (ordered := self.ordered) is not None:
            assert memory.ordered_rate is not None
            taken = ordered.takers(rows, memory.ordered_rate, own["o"])
            mutants, drawn = when(
                context.progress >= ordered.start,
                lambda plain: choose(
                    taken, ordered.mutate(dataclasses.replace(pool, context=own["o"])), plain
                ),
                (mutants, Parameters(parameters.scale_factor, parameters.crossover_rate)),
                is_light=True,
            )
            parameters = parameters.replace(
                scale_factor=drawn.scale_factor, crossover_rate=drawn.crossover_rate
            )
        trials, share = self._cross(
            mutants, dataclasses.replace(pool, parameters=parameters, context=context)
        )
        due = jnp.minimum(population.count - memory.tried, rows)
        return Proposal(trials, due, Notes(target, parameters, share, taken))

    def update(
        self, population: Population, memory: Memory, proposal: Proposal, fitness: Fitness, context: Context
    ) -> tuple[Population, Memory]:
        memory = self._admit(memory, proposal, fitness, context)
        is_last = memory.tried >= population.count
        return when(is_last, lambda run: self._end_on_live_rows(run, context), (population, memory))

    def ends_generation(self, memory: Memory) -> jax.Array:
        return memory.tried == 0

    def observe(
        self, population: Population, memory: Memory, proposal: Proposal, fitness: Fitness, context: Context
    ) -> dict[str, jax.Array]:
        notes, success = proposal.notes, _judge(memory, proposal, fitness, context).success
        if notes.parameters.strategy is None and notes.ordered is not None:
            return self.observed(
                notes.parameters.replace(strategy=notes.ordered), proposal.active, success, 2
            )
        return self.observed(notes.parameters, proposal.active, success)

    @property
    def _shares_rates(self) -> bool:
        return type(self.control) in (SuccessRateControl, AveragedRates)

    @property
    def _rate_keeper(self) -> SuccessRateControl:
        if not isinstance(self.control, SuccessRateControl):
            return _DEFAULT_CONTROL
        return self.control if self._shares_rates else SuccessRateControl(self.control.slots)

    def _cross(self, mutants: jax.Array, pool: SuccessRatePool) -> tuple[jax.Array, jax.Array]:
        """The trials, and the share of each that came from its mutant."""
        context = pool.context

        def kept() -> jax.Array:
            return pool.current if self.perturbation is None else self.perturbation.applied(pool)

        if isinstance(self.crossover, VectorCrossover):
            return crossed_vectors(self.crossover, kept(), mutants, pool), pool.parameters.crossover_rate
        mutants = pool.repaired(mutants)
        crossed = crossover_mask(cast(Crossover, self.crossover), pool, context)
        share = jnp.sum(crossed, axis=1, dtype=np.int32).astype(context.dtype) / context.dim
        return jnp.where(crossed, mutants, kept()), share

    def _admit(self, memory: Memory, proposal: Proposal, fitness: Fitness, context: Context) -> Memory:
        """Write a round's successes over the oldest members of the queue, and note how each was made."""
        newest, notes, outcome = memory.newest, proposal.notes, _judge(memory, proposal, fitness, context)
        running = memory.successes + running_count(outcome.success)
        number = jnp.where(outcome.success, running - 1, newest.rows)
        row = jnp.where(outcome.success, take(memory.oldest_first, jnp.maximum(running - 1, 0)), newest.rows)
        x, kept = put((newest.x, newest.fitness), row, (proposal.x, fitness))
        traits, seen = newest.traits.control, None
        if not self._shares_rates:
            index, seen = jnp.arange(len(row), dtype=np.int32), (outcome.parent, fitness)
            failed = outcome.tried & ~outcome.success
            number = jnp.where(failed, newest.count - 1 - (memory.tried + index - running), number)
            inherited = self.control.inherit(take(traits, notes.target), notes.parameters, outcome, context)
            # Of several failures on one parent, the last leaves its traits there.
            later = (
                failed[None] & (notes.target[None] == notes.target[:, None]) & (index[None] > index[:, None])
            )
            parent = jnp.where(failed & ~jnp.any(later, axis=1), notes.target, newest.rows)
            traits = put(put(traits, parent, inherited), row, inherited)
        told = Trials(notes.parameters.replace(crossover_rate=notes.share), notes.ordered, outcome.gain, seen)
        return memory.replace(
            newest=newest.replace(x=x, fitness=kept, traits=newest.traits.replace(control=traits)),
            trials=put(memory.trials, number, told),
            successes=running[-1],
            tried=memory.tried + len(row),
        )

    def _end_on_live_rows(
        self, run: tuple[Population, Memory], context: Context
    ) -> tuple[Population, Memory]:
        """Only a generation's end costs more with more rows, so only it is compiled at several sizes."""
        top = run[0]
        size, tiers = self.planned_size(top, context), _tiers(top.rows, context.dim)
        # Another control's memory may be shaped by the number of rows.
        if len(tiers) == 1 or not self._shares_rates:
            return self._end_generation(*run, size, context)

        def end_within(rows: int, run: tuple[Population, Memory]) -> tuple[Population, Memory]:
            # Otherwise XLA copies all the rows twice to change the first few.
            head, memory = computed_once((run[0].head(rows), _head(run[1], rows)))
            return with_head(run, computed_once(self._end_generation(head, memory, size, context)))

        needed = jnp.maximum(top.count, size)
        for rows, fewer in zip(tiers, (*tiers[1:], 0), strict=True):
            run = when((fewer < needed) & (needed <= rows), functools.partial(end_within, rows), run)
        return run

    def _end_generation(
        self, top: Population, memory: Memory, size: jax.Array, context: Context
    ) -> tuple[Population, Memory]:
        order, newest, trials, successes = context.order, memory.newest, memory.trials, memory.successes
        live = top.index < top.count
        is_new = live & (newest.traits.place < successes)
        entrants = stack((newest.x, newest.fitness), (top.x, top.fitness))
        ranking = order.argsort(entrants[1], stack(is_new, live))
        # Dead rows stay as they are, for a resumed run to revive.
        x, fitness = take(entrants, jnp.where(live, ranking[: top.rows], top.rows + top.index))
        place = newest.traits.place - successes + jnp.where(is_new, top.count, 0)
        newest = _resized(newest.replace(traits=newest.traits.replace(place=place)).sorted(order), size)
        control, ordered_rate = None, None
        if trials.fitness is not None:
            success = top.index < successes
            parent, trial = (each.or_worst(live) for each in trials.fitness)
            outcome = Outcome(live, success, success, trials.gain, parent, trial)
            control = self.control.learn(memory.control, trials.parameters, outcome, context)
        if self.ordered is not None and trials.ordered is not None:
            ordered_rate = self.ordered.next_rate(trials.ordered, trials.gain)
        rates = self._rate_keeper.learn_counts(
            memory.rates, trials.parameters, trials.gain, successes, top.count
        )
        return top.replace(x=x, fitness=fitness, size=size), memory.replace(
            newest=newest,
            rates=rates,
            control=control,
            ordered_rate=ordered_rate,
            trials=trials.replace(gain=jnp.zeros_like(trials.gain)),
            successes=jnp.int32(0),
            tried=jnp.int32(0),
            oldest_first=put(
                top.index, jnp.where(top.index < size, newest.traits.place, top.rows), top.index
            ),
        )


def _judge(memory: Memory, proposal: Proposal, fitness: Fitness, context: Context) -> Outcome:
    order, parents = context.order, take(memory.newest.fitness, proposal.notes.target)
    success = proposal.active & order.no_worse(fitness, parents)
    gain = order.gain(parents, fitness, proposal.active & order.better(fitness, parents))
    return Outcome(proposal.active, success, success, gain, parents, fitness)


def _tiers(rows: int, dim: int) -> list[int]:
    """Row counts, each a third of the last, for as long as a CPU gains from skipping the rest."""
    tiers = [rows]
    while on_cpu() and tiers[-1] > _FEW_ROWS and tiers[-1] * dim > _FEW_COORDINATES:
        tiers.append(-(-tiers[-1] // 24) * 8)
    return tiers


def _head(memory: Memory, rows: int) -> Memory:
    trials, oldest_first = jax.tree.map(lambda leaf: leaf[:rows], (memory.trials, memory.oldest_first))
    return memory.replace(newest=memory.newest.head(rows), trials=trials, oldest_first=oldest_first)


def _resized(queue: Population, size: jax.Array) -> Population:
    """The first `size` rows of the queue, with the gaps in their places closed."""

    def close_gaps(place: jax.Array) -> jax.Array:
        place = jnp.where(queue.index < queue.count, place, queue.index)
        held = put(jnp.zeros_like(place), place, (queue.index < size).astype(np.int32))
        return jnp.asarray(take(jnp.cumsum(held), place) - 1)

    place = when(size != queue.count, close_gaps, queue.traits.place, is_light=True)
    return queue.replace(size=size, traits=queue.traits.replace(place=place))
