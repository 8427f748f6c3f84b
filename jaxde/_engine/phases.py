"""Algorithms that pass through phases, each with rounds of its own kind and width."""

import copy
import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike

from jaxde._core.casting import typed_like
from jaxde._core.finds import Ends
from jaxde._core.fitness import Fitness, with_head
from jaxde._core.module import Module
from jaxde._core.population import Context, Estimate, Population, Probe, Proposal
from jaxde._core.random import Purpose
from jaxde._engine.method import Method

BETWEEN = -1
_Tree = TypeVar("_Tree")


class Phase(Protocol):
    """The rounds of one phase. Any algorithm is one; so is a `Module` with these two methods."""

    def propose(self, population: Population, memory: Any, context: Context) -> Proposal:
        """As `Algorithm.propose`. The shape may differ from that of the other phases."""

    def update(
        self, population: Population, memory: Any, proposal: Proposal, fitness: Fitness, context: Context
    ) -> tuple[Population, Any]:
        """As `Algorithm.update`."""


class _Padded(Module):
    """The notes of a round that may be any phase's: whose it is, what it starts from, and each proposal."""

    number: jax.Array
    start: tuple[Population, Any]
    proposals: tuple[Proposal, ...]


class Phased(Method, kw_only=True):
    """The hooks of `parts.Phases`.

    The driver gives each phase a loop of its own. `propose` and `update` serve whoever needs one shape for
    all rounds, as `step`, `ask` and `tell` do: they pad to the widest phase.
    """

    def phases(self, memory: Any) -> Sequence[Phase]:
        """The phases, which may depend on the structure of the memory but not on its values."""
        raise NotImplementedError

    def current(self, population: Population, memory: Any, context: Context) -> ArrayLike:
        """The index of the phase that makes the next round, or `BETWEEN` to call for `hand_over`."""
        raise NotImplementedError

    def hand_over(self, population: Population, memory: Any, context: Context) -> tuple[Population, Any]:
        """Set the next phase up, without evaluating anything. `current` must then name a phase."""
        return population, memory

    @property
    def hands_over(self) -> bool:
        """Whether `hand_over` is ever needed."""
        return type(self).hand_over is not Phased.hand_over

    @property
    def uses_autodiff(self) -> bool:
        """Whether JAX may differentiate the problem to answer a probe."""
        return True

    def most_members(self, dim: int, max_evals: int | None) -> int:
        """The rows of the population, where `begin` makes it larger than the first sample."""
        return self.first_size(dim, max_evals)

    def estimate(self, memory: Any) -> Estimate | None:
        """Under noise, what the result should report in place of the luckiest draw."""
        return None

    def settled(self, population: Population, memory: Any, context: Context) -> tuple[Population, Any]:
        """The population and memory after `hand_over`, if that is due."""
        if not self.hands_over:
            return population, memory
        own = dataclasses.replace(context, draws=context.draws.apart(Purpose.HAND_OVER))
        is_due = jnp.equal(self.current(population, memory, own), BETWEEN)

        def turn(carry: tuple[Any, Population, Any]) -> tuple[Any, Population, Any]:
            return np.False_, *typed_like(carry[1:], self.hand_over(carry[1], carry[2], own))

        # Unlike a cond, a loop is skipped under vmap too, as long as no run needs it.
        return lax.while_loop(lambda carry: carry[0], turn, (is_due, population, memory))[1:]

    def propose(self, population: Population, memory: Any, context: Context) -> Proposal:
        start = self.settled(population, memory, context)
        number = jnp.asarray(self.current(*start, context), np.int32)
        own = tuple(phase.propose(*start, _forked(context)) for phase in self.phases(memory))
        padded = _one_of(number, [_with_mask(proposal) for proposal in own])
        return padded.replace(notes=_Padded(number, start, own))

    def update(
        self, population: Population, memory: Any, proposal: Proposal, fitness: Fitness, context: Context
    ) -> tuple[Population, Any]:
        def update(phase: Phase, *inputs: Any) -> tuple[Population, Any]:
            return typed_like((population, memory), phase.update(*inputs))

        return self._switch(update, proposal, fitness, context)

    def observe(
        self, population: Population, memory: Any, proposal: Proposal, fitness: Fitness, context: Context
    ) -> dict[str, jax.Array]:
        notes = proposal.notes
        seen: dict[str, jax.Array] = {}
        for number, phase in enumerate(self.phases(memory)):
            inputs = _own_round(notes.proposals[number], proposal, fitness, context)
            for name, value in observed(phase, *notes.start, *inputs).items():
                seen[name] = jnp.where(notes.number == number, value, seen.get(name, np.nan))
        return seen

    def ended_searches(self, old: Any, new: Any, proposal: Proposal, context: Context) -> Ends | None:
        """The searches that a round has ended, from the memory before and after it."""
        notes, parts = proposal.notes, []
        for number, phase in enumerate(self.phases(old)):
            if (ends := ended(phase, notes.start[1], new, notes.proposals[number], context)) is not None:
                parts.append(ends.replace(has_ended=ends.has_ended & (notes.number == number)))
        return jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *parts) if parts else None

    def _switch(
        self, function: Callable[..., _Tree], proposal: Proposal, fitness: Fitness, context: Context
    ) -> _Tree:
        notes = proposal.notes

        def branch(phase: Phase, own: Proposal) -> _Tree:
            return function(phase, *notes.start, *_own_round(own, proposal, fitness, _forked(context)))

        pairs = zip(self.phases(notes.start[1]), notes.proposals, strict=True)
        return lax.switch(notes.number, [functools.partial(branch, *pair) for pair in pairs])  # type: ignore[no-any-return]


def actor(algorithm: Method, memory: Any, phase: int | None) -> Phase:
    """Who makes a round: one phase of the algorithm, or else the whole of it."""
    return (
        algorithm if phase is None or not isinstance(algorithm, Phased) else algorithm.phases(memory)[phase]
    )


def phase_count(algorithm: Method, memory: Any) -> int:
    """An algorithm without phases is its own only one."""
    return len(algorithm.phases(memory)) if isinstance(algorithm, Phased) else 1


def most_members(algorithm: Method, dim: int, max_evals: int | None) -> int:
    """The rows of an algorithm's population."""
    return (algorithm.most_members if isinstance(algorithm, Phased) else algorithm.first_size)(dim, max_evals)


def observed(phase: Phase, *inputs: Any) -> dict[str, jax.Array]:
    """What a phase says of its round; nothing if it has no `observe`."""
    return phase.observe(*inputs) if hasattr(phase, "observe") else {}


def ended(phase: Phase, *inputs: Any) -> Ends | None:
    """The searches that a phase says its round has ended; none if it has no `ended_searches`."""
    return phase.ended_searches(*inputs) if hasattr(phase, "ended_searches") else None


def uses_autodiff(algorithm: Method) -> bool:
    """Whether JAX may differentiate the problem for this algorithm."""
    return not isinstance(algorithm, Phased) or algorithm.uses_autodiff


def _forked(context: Context) -> Context:
    """A phase draws the same numbers whether or not the others are traced before it."""
    return dataclasses.replace(context, draws=copy.copy(context.draws))


def _with_mask(proposal: Proposal) -> Proposal:
    active = len(proposal.x) if proposal.active is None else proposal.active
    mask = active if jnp.ndim(active) else lax.iota(np.int32, len(proposal.x)) < active
    return Proposal(proposal.x, mask, None, proposal.probe, proposal.spare)


def _one_of(number: jax.Array, proposals: list[Proposal]) -> Proposal:
    """The proposal with that number, padded with rows and probes that do not count."""

    def chosen(trees: list[Any]) -> Any:
        given = {own: tree for own, tree in enumerate(trees) if tree is not None}
        if not given:
            return None
        widest = max(given.values(), key=lambda tree: len(jax.tree.leaves(tree)[0]))
        blank = result = jax.tree.map(jnp.zeros_like, widest)
        for own, tree in given.items():
            result = jax.tree.map(functools.partial(jnp.where, number == own), with_head(blank, tree), result)
        return result

    x, active = chosen([(proposal.x, proposal.active) for proposal in proposals])
    probes: list[Probe | None] = [proposal.probe and proposal.probe.in_rows() for proposal in proposals]
    return Proposal(x, active, None, chosen(probes), chosen([proposal.spare for proposal in proposals]))


def _own_round(
    own: Proposal, padded: Proposal, fitness: Fitness, context: Context
) -> tuple[Proposal, Fitness, Context]:
    """One phase's part of a padded round."""

    def head(tree: _Tree, rows: int | slice) -> _Tree:
        return jax.tree.map(lambda leaf: leaf[rows], tree)  # type: ignore[no-any-return]

    by_row = (padded.x, padded.active, fitness, context.plain, context.outputs)
    x, active, fitness, plain, outputs = head(by_row, slice(len(own.x)))
    probe, slope = own.probe, None
    if probe is not None and padded.probe is not None:
        rows = slice(len(probe.point)) if probe.point.ndim > 1 else 0
        probe, slope = probe.replace(point=padded.probe.point[rows]), head(context.slope, rows)
    own = own.replace(x=x, active=active, probe=probe, spare=own.spare and padded.spare)
    return own, fitness, dataclasses.replace(context, slope=slope, plain=plain, outputs=outputs)
