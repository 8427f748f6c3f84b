"""`polish=`: any algorithm, with the end of its budget spent on a local search from the best point."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde._core.fitness import Fitness, choose, take
from jaxde._core.module import Module
from jaxde._core.population import Context, Estimate, Population, Probe, Proposal
from jaxde._core.state import State
from jaxde._engine.algorithm import Algorithm
from jaxde._engine.method import Method
from jaxde._engine.phases import most_members, uses_autodiff
from jaxde.parts.local_search import Descent, LocalSearch
from jaxde.parts.phases import Ends, Phase, Phases, ended, observed


def polished(algorithm: Algorithm, polish: Any) -> Algorithm:
    """The algorithm with the polish that a `polish=` argument asks for, if any."""
    if polish is None or isinstance(polish, bool | np.bool_):
        if not polish:
            return algorithm
        polish = None
    elif not all(callable(getattr(polish, method, None)) for method in ("init", "update")):
        hint = " Call it first, as in optax.adam(1e-3)." if callable(polish) else ""
        raise TypeError(f"polish must be True, False or an Optax optimiser, got {polish!r}.{hint}")
    base = algorithm.base if isinstance(algorithm, Polished) else algorithm
    return Polished(
        name=base.name,
        sampling=base.sampling,
        constraint_handling=base.constraint_handling,
        base=base,
        search=LocalSearch(polish),
    )


def with_matching_polish(algorithm: Method, state: State) -> State:
    """A state that can go on under this algorithm, whichever polish it was made with, or none."""
    memory = state.memory.base if isinstance(state.memory, Memory) else state.memory
    if not isinstance(algorithm, Polished):
        return state.replace(memory=memory)

    def first_memory(population: Population, memory: Any, num_evals: jax.Array) -> Memory:
        return algorithm._first_memory(population, memory, num_evals)

    make = jax.vmap(first_memory) if state.num_evals.ndim else first_memory
    inputs = (state.population, memory, state.num_evals)
    expected: Any = jax.tree.structure(jax.eval_shape(make, *inputs))
    if expected == jax.tree.structure(state.memory):
        return state
    return state.replace(memory=make(*inputs))


class Memory(Module):
    """What the polish keeps beside the base algorithm's memory.

    Attributes:
        base: That memory.
        descent: The local search.
        deadline: The evaluation count at which the local search must end.
        is_rough: Whether the best point or the budget has changed since a local search last ended.
        last_best: The best point after the last round.
        last_budget: The budget then. A search that it cut short is taken up again under a larger one.
        is_ending: Whether a stopping rule is waiting for the polish.
        took_round: Whether the last round was the local search's.
    """

    base: Any
    descent: Descent
    deadline: jax.Array
    is_rough: jax.Array
    last_best: jax.Array
    last_budget: jax.Array
    is_ending: jax.Array
    took_round: jax.Array


class Polished(Phases, kw_only=True):
    """Runs `base`, but holds it still near the end while `search` refines the best point.

    The base gets back what the search does not need. If it then finds a better point, that is refined too.
    """

    base: Algorithm
    search: LocalSearch

    def first_size(self, dim: int, max_evals: int | None) -> int:
        return self.base.first_size(dim, max_evals)

    def begin(self, population: Population, context: Context) -> tuple[Population, Memory]:
        population, memory = self.base.begin(population, context)
        return population, self._first_memory(population, memory, context.num_evals)

    def phases(self, memory: Any) -> Sequence[Phase]:
        own = self.base.phases(memory.base) if isinstance(self.base, Phases) else [self.base]
        return [*map(_Searching, own), _Polishing(self.search)]

    def current(self, population: Population, memory: Any, context: Context) -> jax.Array:
        is_due = memory.is_ending
        if context.max_evals is not None:
            is_due |= context.max_evals - context.num_evals < _allowance(population, context)
        own = self.base.current(population, memory.base, context) if isinstance(self.base, Phases) else 0
        return jnp.where(
            ~memory.descent.finished | (memory.is_rough & is_due), len(self.phases(memory)) - 1, own
        )

    def hand_over(self, population: Population, memory: Any, context: Context) -> tuple[Population, Memory]:
        assert isinstance(self.base, Phases)
        population, base = self.base.hand_over(population, memory.base, context)
        return population, memory.replace(base=base)

    @property
    def hands_over(self) -> bool:
        return isinstance(self.base, Phases) and self.base.hands_over

    @property
    def uses_autodiff(self) -> bool:
        return uses_autodiff(self.base)

    def most_members(self, dim: int, max_evals: int | None) -> int:
        return most_members(self.base, dim, max_evals)

    def estimate(self, memory: Any) -> Estimate | None:
        return self.base.estimate(memory.base) if isinstance(self.base, Phases) else None

    def ends_generation(self, memory: Any) -> Any:
        return ~memory.took_round & self.base.ends_generation(memory.base)

    def postpone_end(self, memory: Any, ending: jax.Array) -> tuple[Any, Any]:
        base, base_goes_on = self.base.postpone_end(memory.base, ending)
        memory = memory.replace(base=base, is_ending=ending & ~jnp.asarray(base_goes_on))
        return memory, memory.is_rough | ~memory.descent.finished | base_goes_on

    def may_converge(self, memory: Any) -> Any:
        return self.base.may_converge(memory.base)

    def smallest_size(self, dim: int) -> int | None:
        return self.base.smallest_size(dim)

    def least_rows(self, members: int, dim: int) -> int:
        return self.base.least_rows(members, dim)

    def regrow(self, population: Population, context: Context) -> Population:
        return self.base.regrow(population, context)

    def cut_memory(self, memory: Any, rows: int) -> Any:
        return memory.replace(base=self.base.cut_memory(memory.base, rows))

    def _first_memory(self, population: Population, base: Any, num_evals: jax.Array) -> Memory:
        descent, no, zero = self.search.idle(population), jnp.bool_(False), jnp.zeros_like(num_evals)
        return Memory(base, descent, zero, ~no, descent.point, zero, no, no)


@dataclasses.dataclass(frozen=True)
class _Searching:
    """One of the base algorithm's phases."""

    phase: Phase

    def propose(self, population: Population, memory: Memory, context: Context) -> Proposal:
        return self.phase.propose(population, memory.base, context)

    def update(
        self, population: Population, memory: Memory, proposal: Proposal, fitness: Fitness, context: Context
    ) -> tuple[Population, Memory]:
        population, base = self.phase.update(population, memory.base, proposal, fitness, context)
        has_changed = jnp.any(context.best_point != memory.last_best) | (
            _budget(context) != memory.last_budget
        )
        return population, _after_round(memory, context, False).replace(
            base=base, is_rough=memory.is_rough | has_changed
        )

    def observe(self, population: Population, memory: Memory, *rest: Any) -> dict[str, jax.Array]:
        return observed(self.phase, population, memory.base, *rest)

    def ended_searches(self, old: Memory, new: Memory, proposal: Proposal, context: Context) -> Ends | None:
        return ended(self.phase, old.base, new.base, proposal, context)


@dataclasses.dataclass(frozen=True)
class _Polishing:
    """The local search. Its first round probes the best point."""

    search: LocalSearch

    def propose(self, population: Population, memory: Memory, context: Context) -> Proposal:
        descent = memory.descent
        return descent.proposal.replace(
            probe=choose(descent.finished, Probe(context.best_point, True), descent.probe)
        )

    def update(
        self, population: Population, memory: Memory, proposal: Proposal, fitness: Fitness, context: Context
    ) -> tuple[Population, Memory]:
        assert proposal.probe is not None
        starts, point = memory.descent.finished, proposal.probe.point
        descent = lax.cond(
            starts, lambda old: self.search.restart(old, point), lambda old: old, memory.descent
        )
        descent = self.search.update(descent, take(fitness, jnp.int32(0)), context)
        deadline = jnp.where(starts, context.num_evals + _allowance(population, context), memory.deadline)
        return population, _after_round(memory, context, True).replace(
            descent=descent.replace(finished=descent.finished | (context.num_evals >= deadline)),
            deadline=deadline,
            is_rough=False,
        )


def _after_round(memory: Memory, context: Context, is_polish: bool) -> Memory:
    return memory.replace(last_best=context.best_point, last_budget=_budget(context), took_round=is_polish)


def _budget(context: Context) -> jax.Array | None:
    return context.max_generations if context.max_evals is None else context.max_evals


def _allowance(population: Population, context: Context) -> jax.Array:
    """The evaluations kept for the polish, and one generation, since the base spends whole ones."""
    # An iteration costs a gradient and about two plain points. Hard valleys take a few for each variable.
    needed = min((100 + 5 * context.dim) * (context.dim + 3), 2**28)
    if context.max_evals is None:
        return jnp.asarray(needed, context.num_evals.dtype)
    return jnp.asarray(jnp.clip(needed, context.max_evals // 20, context.max_evals // 4) + population.count)
