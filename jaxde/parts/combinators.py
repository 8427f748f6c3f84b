"""Mutations made from other mutations. Each can be put on any DE."""

import dataclasses
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde._core.checks import check_choice, check_number
from jaxde._core.fitness import choose
from jaxde._core.module import Module, static
from jaxde._core.population import Context
from jaxde.parts.checks import Scalar, check_range
from jaxde.parts.mutation import MUTATIONS
from jaxde.parts.pool import Mutation, Pool


def read_mutation(mutation: Mutation | str) -> Mutation:
    """The mutation that a name stands for. A function is taken as it is."""
    if isinstance(mutation, type):
        raise TypeError(
            f"mutation is the class {mutation.__name__}. Call it, as in {mutation.__name__}(...)."
        )
    return mutation if callable(mutation) else MUTATIONS[check_choice("mutation", mutation, MUTATIONS)][0]


def _read_all(mutations: Sequence[Mutation | str]) -> tuple[Mutation, ...]:
    if not isinstance(mutations, tuple | list) or not mutations:
        raise TypeError(f"mutations must be a list of mutations or their names, got {mutations!r}.")
    # A tuple can hold a plain function only once that is a pytree.
    return tuple(
        m if isinstance(m, Module) else jax.tree_util.Partial(m) for m in map(read_mutation, mutations)
    )


def _apply(mutation: Mutation | str, pool: Pool) -> jax.Array:
    return read_mutation(mutation)(pool)


class Choice(Module):
    """Each trial uses the mutation that its `strategy` parameter numbers."""

    mutations: Sequence[Mutation | str]

    def __post_init__(self) -> None:
        vars(self).update(mutations=_read_all(self.mutations))

    @property
    def num_strategies(self) -> int:
        return len(self.mutations)

    def __call__(self, pool: Pool) -> jax.Array:
        strategy = pool.strategy_among(len(self.mutations))
        mutants, *others = (_apply(mutation, pool) for mutation in self.mutations)
        for number, other in enumerate(others, 1):
            mutants = choose(strategy == number, other, mutants)
        return jnp.asarray(mutants)


class Switch(Module):
    """C-DE's switch: `first` with a probability that goes linearly from `start` to `end`, else `second`.

    One draw serves the whole generation, unless `per_member` is set.
    """

    first: Mutation | str
    second: Mutation | str
    start: Scalar = 0.25
    end: Scalar = 0.01
    per_member: bool = static(default=False)

    def __post_init__(self) -> None:
        vars(self).update(first=read_mutation(self.first), second=read_mutation(self.second))
        vars(self).update(
            start=check_number("start", self.start, 0, 1), end=check_number("end", self.end, 0, 1)
        )

    def __call__(self, pool: Pool) -> jax.Array:
        probability = self.start + (self.end - self.start) * pool.context.progress
        takes_first = pool.context.draws.chance(probability, pool.rows if self.per_member else ())
        return jnp.asarray(choose(takes_first, _apply(self.first, pool), _apply(self.second, pool)))


class Nearest(Module):
    """DEDMNA's choice by distance: build a mutant with each mutation, and evaluate only the nearest.

    It is the nearest to the parent when the trial explores, and to the best member when it exploits. The
    control's strategy (0 or 1) says which; if it draws none, a trial exploits with probability `progress`.
    """

    mutations: Sequence[Mutation | str]

    def __post_init__(self) -> None:
        vars(self).update(mutations=_read_all(self.mutations))

    def __call__(self, pool: Pool) -> jax.Array:
        if pool.parameters.strategy is None:
            exploits = pool.context.draws.chance(pool.context.progress, pool.rows)
        else:
            exploits = pool.strategy_among(2) == 1
        anchor = choose(exploits, pool.best[None], pool.current)
        candidates = [_apply(mutation, pool) for mutation in self.mutations]
        nearest, *others = ((mutant, jnp.sum((mutant - anchor) ** 2, axis=1)) for mutant in candidates)
        for other in others:
            nearest = choose(other[1] < nearest[1], other, nearest)
        return jnp.asarray(nearest[0])


class Hunting(Module):
    """HDE's hunting: with the given probability, a grey wolf's move takes the place of `mutation`.

    The move is the mean over the three best members L of `L - A |C L - x|`, where `A = a (2r - 1)`, `C = 2r`
    for fresh uniform vectors r, and a falls from 2 to 0. Its step grows with |L|, so it favours the origin.
    """

    mutation: Mutation | str
    probability: Scalar = 0.1

    def __post_init__(self) -> None:
        probability = check_number("hunting_probability", self.probability, 0, 1)
        vars(self).update(mutation=read_mutation(self.mutation), probability=probability)

    def __call__(self, pool: Pool) -> jax.Array:
        pool.require(3)
        leaders = pool.members(pool.ranked(lax.iota(np.int32, 3)))
        hunted = wolf_move(list(leaders), pool.current, pool.context)
        hunts = pool.context.draws.chance(self.probability, pool.rows)
        return jnp.asarray(choose(hunts, hunted, _apply(self.mutation, pool)))


def wolf_move(leaders: list[jax.Array], x: jax.Array, context: Context) -> jax.Array:
    """The grey wolf optimiser's mean pull of the leaders on each row of x."""
    reach, draws = 2 * (1 - context.progress), context.draws
    pulls = [
        leader
        - draws.uniform(x.shape, -reach, reach) * jnp.abs(draws.uniform(x.shape, 0.0, 2.0) * leader - x)
        for leader in leaders
    ]
    return jnp.asarray(sum(pulls) * (1 / len(pulls)))


class PerCoordinate(Module):
    """Apply a mutation coordinate by coordinate, as HDE's tables require.

    Each coordinate has its own partners, and each term of the formula its own F from `scale_range`.
    """

    mutation: Mutation | str
    scale_range: tuple[Scalar, Scalar] = (0.1, 0.9)

    def __post_init__(self) -> None:
        vars(self).update(mutation=read_mutation(self.mutation))
        check_range("scale_range", self.scale_range)

    def __call__(self, pool: Pool) -> jax.Array:
        return jnp.asarray(_apply(self.mutation, dataclasses.replace(pool, scale_range=self.scale_range)))
