"""Differential evolution as a recipe over parts."""

import dataclasses
from typing import Any, cast

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxde._core.fitness import Fitness, choose
from jaxde._core.module import Module
from jaxde._core.population import Context, Population, Proposal
from jaxde.parts.archive import Archive, Stored
from jaxde.parts.checks import check_choice, check_enough, check_part
from jaxde.parts.combinators import read_mutation
from jaxde.parts.control import Outcome, Parameters, Preset
from jaxde.parts.crossover import CROSSOVERS, Crossover
from jaxde.parts.eigen import VectorCrossover
from jaxde.parts.mutation import MUTATIONS, TopBased
from jaxde.parts.pool import Mutation, Pool
from jaxde.parts.recipe import Recipe, crossed_vectors, crossover_mask, read_part
from jaxde.parts.repair import Repair

_DEFAULT_PRESET, _TOP_BASED = Preset(), TopBased()


class SecondTrial(Module):
    """IDEBW's second chance: members whose trial failed try again, in a second round of the generation.

    Only the second trials that are due are counted. They do not take part in adaptation. The defaults are
    IDEBW's: `a + 0.5 (r1 - r2)` with a among the best fifth, and binomial crossover at 0.9.
    """

    mutation: Mutation | str = _TOP_BASED
    preset: Preset = _DEFAULT_PRESET
    crossover: Crossover | VectorCrossover | str = "bin"

    def __post_init__(self) -> None:
        crossover = read_part("crossover", self.crossover, CROSSOVERS)
        vars(self).update(mutation=read_mutation(self.mutation), crossover=crossover)


class Memory(Module):
    """What DE keeps beside its population."""

    control: Any
    archive: Stored | None
    in_second_round: jax.Array | None


class Traits(Module):
    """What DE keeps for each member."""

    control: Any
    failed: jax.Array | None


class DE(Recipe, kw_only=True):
    """Differential evolution: draw parameters, mutate, cross, repair, evaluate and select, one to one.

    All trials of a generation are built from the population as it stood at its start. To change one part
    of an existing algorithm, use `replace`:

        lshade = jaxde.lshade()
        hunting_lshade = lshade.replace(name="hunting", mutation=Hunting(lshade.mutation, 0.1))

    Attributes:
        size: A `Size`, or a fixed number of members.
        control: A `Control`, which chooses F and CR.
        mutation: A name such as "rand/1", or a function of a `Pool`.
        crossover: "bin", "exp", "bin-unforced", a function of (CR, context) that gives a mask, or a
            `VectorCrossover`.
        repair: "midpoint", "clip", "redraw", "reflect", "wrap", "near-redraw", or a function of (trials,
            parents, context).
        archive: An `Archive`, or None.
        ties: What a trial as good as its parent does: "replace" it, "fail", or replace it and "succeed".
        second_trial: A `SecondTrial`, or None.
    """

    archive: Archive | None = None
    ties: str = "replace"
    second_trial: SecondTrial | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_parts()
        vars(self).update(
            archive=self.archive if self.archive and self.archive.rate else None,
            ties=check_choice("ties", self.ties, ("replace", "fail", "succeed")),
        )
        # Other mutations are checked by the pool, when they are first traced.
        for mutation, needed in MUTATIONS.values():
            if mutation is self.mutation or (
                isinstance(mutation, Module) and type(mutation) is type(self.mutation)
            ):
                check_enough("final_population_size", self.size.final, needed)
                check_enough(
                    "population_size", None if callable(self.size.first) else self.size.first, needed
                )

    def _check_parts(self) -> None:
        for name, kind in (("archive", Archive), ("second_trial", SecondTrial)):
            if getattr(self, name) is not None:
                check_part(name, getattr(self, name), kind)

    def begin(self, population: Population, context: Context) -> tuple[Population, Any]:
        if self._shrinks:
            population = population.sorted(context.order).replace(size=jnp.int32(population.rows))
        control, traits = self.start_control(population, context)
        twice = self.second_trial is not None
        population = population.replace(
            traits=Traits(traits, jnp.zeros(population.rows, bool) if twice else None)
        )
        archive = None if self.archive is None else self.archive.empty(population)
        return population, Memory(control, archive, jnp.bool_(False) if twice else None)

    def propose(self, population: Population, memory: Any, context: Context) -> Proposal:
        parameters = self.draw_parameters(memory.control, population.traits.control, population, context)

        def first_trials() -> jax.Array:
            return self.trials(self._pool(population, memory, parameters, context), context)

        if (second := self.second_trial) is None:
            return Proposal(first_trials(), population.size, parameters)

        def second_trials() -> jax.Array:
            drawn = second.preset.draw(None, None, population, context)
            return self.trials(self._pool(population, memory, drawn, context), context, second)

        trials = jax.lax.cond(memory.in_second_round, second_trials, first_trials)
        due = (population.traits.failed | ~memory.in_second_round) & (population.index < population.count)
        return Proposal(trials, due, parameters)

    def update(
        self, population: Population, memory: Any, proposal: Proposal, fitness: Fitness, context: Context
    ) -> tuple[Population, Any]:
        outcome = self.judge(population.fitness, fitness, proposal.active, context)
        archive = memory.archive
        if self.archive is not None:
            leaving = population.x if self.archive.stores == "parents" else proposal.x
            archive = self.archive.add(archive, leaving, outcome.success, population, context)

        before = (memory.control, population.traits.control)
        control = self.control.learn(before[0], proposal.notes, outcome, context)
        traits = self.control.inherit(before[1], proposal.notes, outcome, context)
        failed = in_second_round = None
        if self.second_trial is not None:
            control, traits = choose(memory.in_second_round, before, (control, traits))
            failed, in_second_round = ~outcome.replaced, ~memory.in_second_round

        x, kept = choose(outcome.replaced, (proposal.x, fitness), (population.x, population.fitness))
        population = population.replace(x=x, fitness=kept, traits=Traits(traits, failed))
        if self._shrinks:
            size = jnp.minimum(self.size.now(population.first_size, context), population.rows)
            population = population.sorted(context.order).replace(size=size)
            archive = self.archive and self.archive.fit(archive, population)
        return population, Memory(control, archive, in_second_round)

    def observe(
        self, population: Population, memory: Any, proposal: Proposal, fitness: Fitness, context: Context
    ) -> dict[str, jax.Array]:
        tried = proposal.active if self.second_trial is None else proposal.active & ~memory.in_second_round
        return self.observed(
            proposal.notes, tried, self.judge(population.fitness, fitness, tried, context).success
        )

    def ends_generation(self, memory: Any) -> ArrayLike:
        return True if self.second_trial is None else ~memory.in_second_round

    @property
    def _shrinks(self) -> bool:
        return self.size.final is not None

    def smallest_size(self, dim: int) -> int | None:
        return self.size.final  # type: ignore[no-any-return]

    def regrow(self, population: Population, context: Context) -> Population:
        if population.size is None or not self._shrinks:
            return population
        # Dead rows still hold the members that were dropped, the latest first.
        return population.replace(
            size=jnp.maximum(population.size, self.size.now(population.first_size, context))
        )

    def cut_memory(self, memory: Any, rows: int) -> Any:
        if self.archive is None:
            return memory
        return memory.replace(archive=memory.archive.replace(x=memory.archive.x[: self.archive.rows(rows)]))

    def trials(self, pool: Pool, context: Context, second: SecondTrial | None = None) -> jax.Array:
        """Mutate with the pool's random numbers, and cross and repair with those of `context`."""
        parts, pool = second or self, dataclasses.replace(pool, repair=cast(Repair, self.repair))
        mutation, after = cast(Mutation, parts.mutation), dataclasses.replace(pool, context=context)
        if isinstance(parts.crossover, VectorCrossover):
            return crossed_vectors(parts.crossover, pool.current, self.mutants(pool, mutation), after)
        mask = crossover_mask(cast(Crossover, parts.crossover), pool, context)
        return after.repaired(jnp.where(mask, self.mutants(pool, mutation), pool.current))

    def judge(self, parent: Fitness, trial: Fitness, tried: jax.Array, context: Context) -> Outcome:
        """How each trial did against its parent."""
        better = tried & context.order.better(trial, parent)
        replaced = better if self.ties == "fail" else tried & context.order.no_worse(trial, parent)
        success = replaced if self.ties == "succeed" else better
        return Outcome(tried, replaced, success, context.order.gain(parent, trial, better), parent, trial)

    def _pool(self, population: Population, memory: Memory, parameters: Parameters, context: Context) -> Pool:
        return Pool(population, parameters, context, memory.archive, self._shrinks, self.size.final)
