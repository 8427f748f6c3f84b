"""`polish=`: any algorithm, with the end of its budget spent on a local search from the best point."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde._core.fitness import Fitness, choose
from jaxde._core.module import Module
from jaxde._core.population import Context, Population, Probe, Proposal
from jaxde._core.state import State
from jaxde._engine.algorithm import Algorithm
from jaxde._engine.method import Method
from jaxde.parts.local_search import Descent, LocalSearch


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


class Polished(Algorithm, kw_only=True):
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

    def propose(self, population: Population, memory: Any, context: Context) -> Proposal:
        proposal, descent = self.base.propose(population, memory.base, context), memory.descent
        is_due = memory.is_ending
        if context.max_evals is not None:
            is_due |= context.max_evals - context.num_evals < _allowance(population, context)
        starts = descent.finished & memory.is_rough & is_due
        polishing = starts | ~descent.finished

        index = lax.iota(np.int32, len(proposal.x))
        x = jnp.where((polishing & (index == 0))[:, None], descent.trial, proposal.x)
        active = len(x) if proposal.active is None else proposal.active
        own = (index == 0) & descent.wants_trial if jnp.ndim(active) else descent.wants_trial.astype(np.int32)
        first_probe = Probe(context.best_point, True)
        probe = choose(starts, first_probe, descent.probe)
        if proposal.probe is not None:
            probe = choose(polishing, probe, proposal.probe)
        notes = _Notes(proposal.notes, starts, None if proposal.probe is None else proposal.probe.wanted)
        return Proposal(x, jnp.where(polishing, own, active), notes, probe)

    def update(
        self, population: Population, memory: Any, proposal: Proposal, fitness: Fitness, context: Context
    ) -> tuple[Population, Memory]:
        notes, before = proposal.notes, (population, memory.base)
        polishing = notes.starts | ~memory.descent.finished
        assert proposal.probe is not None

        def update_base() -> Any:
            asked = notes.base_probed is not None
            told = proposal.replace(notes=notes.base, probe=proposal.probe if asked else None)
            seen = context if asked else dataclasses.replace(context, slope=None)
            after = self.base.update(*before, told, fitness, seen)
            return jax.tree.map(lambda new, old: jnp.asarray(new).astype(old.dtype), after, before)

        population, base = lax.cond(polishing, lambda: before, update_base)
        point = proposal.probe.point
        descent = lax.cond(
            notes.starts, lambda old: self.search.restart(old, point), lambda old: old, memory.descent
        )
        descent = self.search.update(descent, jax.tree.map(lambda leaf: leaf[0], fitness), context)
        deadline = jnp.where(
            notes.starts, context.num_evals + _allowance(population, context), memory.deadline
        )
        budget = context.max_generations if context.max_evals is None else context.max_evals
        has_changed = jnp.any(context.best_point != memory.last_best) | (budget != memory.last_budget)
        return population, memory.replace(
            base=base,
            descent=descent.replace(finished=descent.finished | (context.num_evals >= deadline)),
            deadline=deadline,
            is_rough=~polishing & (memory.is_rough | has_changed),
            last_best=context.best_point,
            last_budget=budget,
            took_round=polishing,
        )

    def observe(
        self, population: Population, memory: Any, proposal: Proposal, fitness: Fitness, context: Context
    ) -> dict[str, jax.Array]:
        polishing = proposal.notes.starts | ~memory.descent.finished
        own = proposal.replace(active=proposal.active & ~polishing, notes=proposal.notes.base)
        return self.base.observe(population, memory.base, own, fitness, context)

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


class _Notes(Module):
    base: Any
    starts: jax.Array
    base_probed: Any


def _allowance(population: Population, context: Context) -> jax.Array:
    """The evaluations kept for the polish, and one generation, since the base spends whole ones."""
    # An iteration costs a gradient and about two plain points. Hard valleys take a few for each variable.
    needed = min((100 + 5 * context.dim) * (context.dim + 3), 2**28)
    if context.max_evals is None:
        return jnp.asarray(needed, context.num_evals.dtype)
    return jnp.asarray(jnp.clip(needed, context.max_evals // 20, context.max_evals // 4) + population.count)
