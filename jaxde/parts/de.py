"""Differential evolution as a recipe over parts."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp

from jaxde._core.checks import check_choice, check_count
from jaxde._core.fitness import Fitness, choose
from jaxde._core.module import Module
from jaxde._core.population import Context, Population, Proposal
from jaxde._engine.algorithm import Algorithm
from jaxde.parts.archive import Archive, Stored
from jaxde.parts.combinators import Choice, read_mutation
from jaxde.parts.control import Control, Outcome, Parameters, Preset, RandomStrategy, check_part
from jaxde.parts.crossover import CROSSOVERS
from jaxde.parts.mutation import MUTATIONS, TopBased
from jaxde.parts.pool import Pool, check_enough
from jaxde.parts.repair import REPAIRS
from jaxde.parts.size import Size

_DEFAULT_PRESET, _DEFAULT_SIZE, _TOP_BASED = Preset(), Size(), TopBased()


def _read_part(name: str, part: Any, table: Mapping[str, Any]) -> Any:
    return part if callable(part) else table[check_choice(name, part, table)]


class SecondTrial(Module):
    """IDEBW's second chance: members whose trial failed try again, in a second round of the generation.

    Only the second trials that are due are counted. They do not take part in adaptation. The defaults are
    IDEBW's: `a + 0.5 (r1 - r2)` with a among the best fifth, and binomial crossover at 0.9.
    """

    mutation: Any = _TOP_BASED
    preset: Preset = _DEFAULT_PRESET
    crossover: Any = "bin"

    def __post_init__(self) -> None:
        crossover = _read_part("crossover", self.crossover, CROSSOVERS)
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


class DE(Algorithm, kw_only=True):
    """Differential evolution: draw parameters, mutate, cross, repair, evaluate and select, one to one.

    All trials of a generation are built from the population as it stood at its start. To change one part
    of an existing algorithm, use `replace`:

        lshade = jaxde.lshade()
        hunting_lshade = lshade.replace(name="hunting", mutation=Hunting(lshade.mutation, 0.1))

    Attributes:
        size: A `Size`, or a fixed number of members.
        control: A `Control`, which chooses F and CR.
        mutation: A name such as "rand/1", or a function of a `Pool`.
        crossover: "bin", "exp", "bin-unforced", or a function of (CR, context) that gives a mask.
        repair: "midpoint", "clip", "redraw", "reflect", "wrap", "near-redraw", or a function of (trials,
            parents, context).
        archive: An `Archive`, or None.
        ties: What a trial as good as its parent does: "replace" it, "fail", or replace it and "succeed".
        second_trial: A `SecondTrial`, or None.
    """

    size: Any = _DEFAULT_SIZE
    control: Control = _DEFAULT_PRESET
    mutation: Any = "rand/1"
    crossover: Any = "bin"
    repair: Any = "midpoint"
    archive: Archive | None = None
    ties: str = "replace"
    second_trial: SecondTrial | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_parts()
        vars(self).update(
            size=self.size if isinstance(self.size, Size) else Size(self.size),
            mutation=read_mutation(self.mutation),
            crossover=_read_part("crossover", self.crossover, CROSSOVERS),
            repair=_read_part("repair", self.repair, REPAIRS),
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
        check_part("control", self.control, Control)
        for name, kind in (("archive", Archive), ("second_trial", SecondTrial)):
            if getattr(self, name) is not None:
                check_part(name, getattr(self, name), kind)
        if self.size is None:
            check_count("population_size", self.size)
        if isinstance(self.control, RandomStrategy) and isinstance(self.mutation, Choice):
            strategies, mutations = len(self.control.presets), len(self.mutation.mutations)
            if strategies != mutations:
                raise ValueError(
                    f"The control has {strategies} strategies and Choice {mutations} mutations. "
                    "Give one mutation for each."
                )

    def first_size(self, dim: int, max_evals: int | None) -> int:
        return int(self.size.at_start(dim, max_evals))

    def begin(self, population: Population, context: Context) -> tuple[Population, Memory]:
        if self._shrinks:
            population = population.sorted(context.order).replace(size=jnp.int32(population.rows))
        control, traits = self.control.start(population, context)
        twice = self.second_trial is not None
        population = population.replace(
            traits=Traits(traits, jnp.zeros(population.rows, bool) if twice else None)
        )
        archive = None if self.archive is None else self.archive.empty(population)
        return population, Memory(control, archive, jnp.bool_(False) if twice else None)

    def propose(self, population: Population, memory: Any, context: Context) -> Proposal:
        parameters = self.control.draw(memory.control, population.traits.control, population, context)

        def first_trials() -> jax.Array:
            return self._trials(
                self._pool(population, memory, parameters, context), self.mutation, self.crossover
            )

        if (second := self.second_trial) is None:
            return Proposal(first_trials(), population.size, parameters)

        def second_trials() -> jax.Array:
            pool = self._pool(
                population, memory, second.preset.draw(None, None, population, context), context
            )
            return self._trials(pool, second.mutation, second.crossover)

        trials = jax.lax.cond(memory.in_second_round, second_trials, first_trials)
        due = (population.traits.failed | ~memory.in_second_round) & (population.index < population.count)
        return Proposal(trials, due, parameters)

    def update(
        self, population: Population, memory: Any, proposal: Proposal, fitness: Fitness, context: Context
    ) -> tuple[Population, Memory]:
        outcome = self._judge(population.fitness, fitness, proposal.active, context)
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

    def ends_generation(self, memory: Any) -> Any:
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

    def _pool(self, population: Population, memory: Memory, parameters: Parameters, context: Context) -> Pool:
        return Pool(population, parameters, context, memory.archive, self._shrinks, self.size.final)

    def _trials(self, pool: Pool, mutation: Any, crossover: Any) -> jax.Array:
        mask, mutants = crossover(pool.parameters.crossover_rate, pool.context), mutation(pool)
        shape, wanted = getattr(mutants, "shape", None), pool.current.shape
        if shape not in (wanted, wanted[1:], (1, wanted[1])):
            got = type(mutants).__name__ if shape is None else f"shape {shape}"
            raise ValueError(
                f"A mutation must return an array of shape {wanted}, a row per trial; got {got}."
            )
        trials = jnp.where(mask, mutants, pool.current)
        return jnp.asarray(self.repair(trials, pool.current, pool.context), pool.context.dtype)

    def _judge(self, parent: Fitness, trial: Fitness, tried: jax.Array, context: Context) -> Outcome:
        better = tried & context.order.better(trial, parent)
        replaced = better if self.ties == "fail" else tried & context.order.no_worse(trial, parent)
        success = replaced if self.ties == "succeed" else better
        return Outcome(tried, replaced, success, context.order.gain(parent, trial, better), parent, trial)
