"""The phases of `auto`. Each makes its rounds, and tells the clock when it is over."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxde.algorithms._auto.descents import Descents
from jaxde.algorithms._auto.memory import Memory, best_fitness
from jaxde.algorithms._auto.noise import Tally
from jaxde.algorithms._auto.schedule import Schedule
from jaxde.algorithms._auto.walk import Walk
from jaxde.algorithms._cma.gaussian import Gaussian, folded, usual_size
from jaxde.parts import Context, Descent, Fitness, LocalSearch, Order, Population, Proposal, take, when
from jaxde.parts.phases import Ends, Estimate, observed, one_end

Run = tuple[Population, Memory]
# The rows of a noisy generation that evaluate its mean.
_MEAN_ROWS = 4


@dataclasses.dataclass(frozen=True)
class Descending:
    """Descents side by side. They start anew until the phase is late, and then finish."""

    schedule: Schedule

    def propose(self, population: Population, memory: Memory, context: Context) -> Proposal:
        assert isinstance(memory.descent, Descents)
        clock = memory.clock
        return memory.descent.propose(self.schedule, ~clock.is_late(context), clock.episodes == 0, context)

    def update(
        self, population: Population, memory: Memory, proposal: Proposal, fitness: Fitness, context: Context
    ) -> Run:
        assert isinstance(memory.descent, Descents)
        is_late = memory.clock.is_late(context)
        descents = memory.descent.update(self.schedule, ~is_late, proposal, fitness.value, context)
        return population, _ended(memory, is_late & descents.finished).replace(descent=descents)

    def ended_searches(self, old: Memory, new: Memory, proposal: Proposal, context: Context) -> Ends:
        assert isinstance(old.descent, Descents)
        assert isinstance(new.descent, Descents)
        return new.descent.ends(old.descent)


@dataclasses.dataclass(frozen=True)
class DescendingAlone:
    """One descent, under constraints or in many variables."""

    schedule: Schedule

    def propose(self, population: Population, memory: Memory, context: Context) -> Proposal:
        assert isinstance(memory.descent, Descent | Walk)
        return memory.descent.proposal

    def update(
        self, population: Population, memory: Memory, proposal: Proposal, fitness: Fitness, context: Context
    ) -> Run:
        assert isinstance(memory.descent, Descent | Walk)
        old, fitness = memory.descent, take(fitness, jnp.int32(0))
        descent = (
            old.update(self.schedule, fitness, context)
            if isinstance(old, Walk)
            else LocalSearch().update(old, fitness, context)
        )
        return population, _ended(memory, descent.finished | memory.clock.is_late(context)).replace(
            descent=descent
        )

    def ended_searches(self, old: Memory, new: Memory, proposal: Proposal, context: Context) -> Ends:
        descent, clock = new.descent, new.clock
        assert isinstance(descent, Descent | Walk)
        has_converged = descent.is_closing if isinstance(descent, Walk) else descent.finished
        return one_end(clock.is_over, has_converged, clock.is_independent, descent.point, descent.fitness)


@dataclasses.dataclass(frozen=True)
class Sweeping:
    """A coordinate search, whose time starts again with each leap."""

    rows: int

    def propose(self, population: Population, memory: Memory, context: Context) -> Proposal:
        assert memory.sweep is not None
        return memory.sweep.propose(self.rows, memory.clock.length, context)

    def update(
        self, population: Population, memory: Memory, proposal: Proposal, fitness: Fitness, context: Context
    ) -> Run:
        assert memory.sweep is not None
        sweep, has_leapt = memory.sweep.update(proposal, fitness, _strict(context))
        clock = memory.clock.replace(start=jnp.where(has_leapt, context.num_evals, memory.clock.start))
        return population, _ended(memory.replace(sweep=sweep, clock=clock), clock.is_late(context))


@dataclasses.dataclass(frozen=True)
class Adapting:
    """A series of CMA runs. One that holds the record may outlast the series."""

    schedule: Schedule
    batch_size: int

    def restarted(self, old: Gaussian, context: Context) -> Gaussian:
        """A run from a random point, with a larger population than the last if there is room."""
        schedule, rows = self.schedule, len(old.rates.weights)
        size = jnp.maximum(schedule.cma_size * usual_size(context.dim), schedule.cma_growth * old.size)
        size = jnp.minimum(jnp.ceil(size / self.batch_size) * self.batch_size, rows)
        return old.restarted(context.uniform_points(1)[0], schedule.cma_scale, size, context)

    def propose(self, population: Population, memory: Memory, context: Context) -> Proposal:
        assert memory.gaussian is not None
        x, normal = memory.gaussian.sample(context)
        return Proposal(x, memory.gaussian.size, normal)

    def update(
        self, population: Population, memory: Memory, proposal: Proposal, fitness: Fitness, context: Context
    ) -> Run:
        assert memory.gaussian is not None
        gaussian, clock = memory.gaussian.update(proposal.x, proposal.notes, fitness, context), memory.clock
        behind = gaussian.fitness.value - clock.record.value
        is_hopeless = gaussian.spread < self.schedule.cma_hopeless * behind
        has_ended = gaussian.is_spent(self.schedule.cma_patience) | is_hopeless
        is_over = ((has_ended | (behind >= 0)) & (context.num_evals >= clock.series_end)) | clock.is_late(
            context
        )

        def restart(run: tuple[Gaussian, Fitness]) -> tuple[Gaussian, Fitness]:
            return self.restarted(run[0], context), best_fitness(context, fitness)

        gaussian, record = when(has_ended & ~is_over, restart, (gaussian, clock.record))
        return population, memory.replace(
            gaussian=gaussian, clock=clock.replace(record=record, is_over=is_over)
        )

    def ended_searches(self, old: Memory, new: Memory, proposal: Proposal, context: Context) -> Ends:
        assert old.gaussian is not None
        assert new.gaussian is not None
        return old.gaussian.ends(new.clock.is_over | (new.gaussian.age == 0))


@dataclasses.dataclass(frozen=True)
class AdaptingUnderNoise:
    """CMA-ES, with a few draws at its mean in each generation, so that there is always an estimate."""

    schedule: Schedule

    def propose(self, population: Population, memory: Memory, context: Context) -> Proposal:
        assert memory.gaussian is not None
        (x, normal), rows = memory.gaussian.sample(context), mean_rows(context)
        mean = jnp.tile(folded(memory.gaussian.mean, context), (rows, 1))
        return Proposal(jnp.concatenate([mean, x]), rows + memory.gaussian.size, normal)

    def update(
        self, population: Population, memory: Memory, proposal: Proposal, fitness: Fitness, context: Context
    ) -> Run:
        assert memory.gaussian is not None
        assert memory.averages is not None
        rows, averages = mean_rows(context), memory.averages
        gaussian = memory.gaussian.update(
            proposal.x[rows:], proposal.notes, Fitness(fitness.value[rows:]), context
        )
        tally = Tally.of(fitness.value[:rows], proposal.active[:rows])
        share = jnp.minimum(self.schedule.averaging / gaussian.age, 1)
        averages = averages.replace(
            centre=averages.centre + share * (gaussian.mean - averages.centre),
            latest=Estimate(proposal.x[0], Fitness(tally.value), tally.stderr),
        )
        # Noise hides progress, so only a run that has shrunk to a point is over.
        is_over = (
            gaussian.is_spent(np.inf)
            | (gaussian.scale * gaussian.widest < 1e-5)
            | memory.clock.is_late(context)
        )
        return population, _ended(memory, is_over).replace(gaussian=gaussian, averages=averages)


@dataclasses.dataclass(frozen=True)
class Racing:
    """Draws at the candidates, or at the winner alone."""

    def propose(self, population: Population, memory: Memory, context: Context) -> Proposal:
        assert memory.averages is not None
        return memory.averages.propose(context)

    def update(
        self, population: Population, memory: Memory, proposal: Proposal, fitness: Fitness, context: Context
    ) -> Run:
        assert memory.averages is not None
        averages = memory.averages.update(proposal, context)
        return population, _ended(memory, memory.clock.is_late(context)).replace(averages=averages)


@dataclasses.dataclass(frozen=True)
class Evolving:
    """A DE, short or long, on a clock of its own."""

    schedule: Schedule
    de: Any

    def propose(self, population: Population, memory: Memory, context: Context) -> Proposal:
        return self.de.propose(population, memory.evolution, self._own(memory, context))  # type: ignore[no-any-return]

    def update(
        self, population: Population, memory: Memory, proposal: Proposal, fitness: Fitness, context: Context
    ) -> Run:
        own = self._own(memory, context)
        population, evolution = self.de.update(population, memory.evolution, proposal, fitness, own)
        is_spent = memory.clock.is_late(context) | self._has_collapsed(population, memory.clock.record)
        return population, _ended(memory, self.de.ends_generation(evolution) & is_spent).replace(
            evolution=evolution
        )

    def observe(
        self, population: Population, memory: Memory, proposal: Proposal, fitness: Fitness, context: Context
    ) -> dict[str, jax.Array]:
        return observed(self.de, population, memory.evolution, proposal, fitness, self._own(memory, context))

    def _own(self, memory: Memory, context: Context) -> Context:
        return self.schedule.clock(context, memory.clock.start, memory.clock.length)

    def _has_collapsed(self, top: Population, record: Fitness) -> jax.Array:
        """Whether the members all tie, or are far closer to each other than to the record."""
        best, worst = take(top.fitness, jnp.int32(0)), take(top.fitness, top.count - 1)
        spread, behind = worst.value - best.value, best.value - record.value
        is_hopeless = spread < self.schedule.hopeless * behind
        if record.violation is None:
            return jnp.asarray(is_hopeless | (worst.value == best.value))
        # Along a constraint a DE creeps on for ever, and never ties.
        is_settled = is_hopeless | (spread < self.schedule.hopeless**2 * -behind)
        is_feasible = (best.violation == 0) & (worst.violation == 0) & (record.violation == 0)
        ties = (worst.value == best.value) & (worst.violation == best.violation)
        return jnp.asarray((is_settled & is_feasible) | ties)


def mean_rows(context: Context) -> int:
    """Under common keys, a second draw at a point would only repeat the first."""
    return 1 if context.noisy == "common" else _MEAN_ROWS


def _ended(memory: Memory, is_over: jax.Array) -> Memory:
    return memory.replace(clock=memory.clock.replace(is_over=is_over))


def _strict(context: Context) -> Context:
    """Only the DE relaxes constraints. The others compare with the record, which must not grow worse."""
    return dataclasses.replace(context, order=Order())
