"""The state of a local search, and the curvature that it has met."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde._core.fitness import Fitness, choose, take
from jaxde._core.module import Module
from jaxde._core.population import Context, Probe, Proposal, into_box

_FEWEST_PAIRS, _MOST_PAIRS = 6, 128


class Curvature(Module):
    """L-BFGS's memory: steps, oldest first, the change of gradient over each, and the first guess's scale."""

    steps: jax.Array
    changes: jax.Array
    scale: jax.Array

    @classmethod
    def empty(cls, point: jax.Array) -> "Curvature":
        # A gradient is charged D evaluations, so it pays to remember enough of them to span the space.
        pairs = jnp.zeros((min(max(2 * len(point), _FEWEST_PAIRS), _MOST_PAIRS), len(point)), point.dtype)
        return cls(pairs, pairs, jnp.ones((), point.dtype))

    def add(self, step: jax.Array, change: jax.Array) -> "Curvature":
        """With one more pair, unless it shows no upward curvature."""
        size = jnp.max(jnp.abs(step))
        step, change = step / size, change / size
        scale = jnp.sum(step * change) / jnp.sum(jnp.where(step == 0, 0, change) ** 2)
        steps, changes = (
            jnp.concatenate([old[1:], new[None]]) for old, new in ((self.steps, step), (self.changes, change))
        )
        return choose((scale > 0) & jnp.isfinite(scale), Curvature(steps, changes, scale), self)  # type: ignore[no-any-return]

    def solve(self, vector: jax.Array, free: Any = True) -> jax.Array:
        """The inverse Hessian of the `free` variables, times a vector."""
        steps, changes = jnp.where(free, self.steps, 0), jnp.where(free, self.changes, 0) * self.scale
        product = jnp.sum(steps * changes, axis=1)
        # A step that moved a variable which is now held says little about the others alone.
        usable = (product > 0) & (jnp.max(jnp.abs(self.steps - steps), axis=1) < 0.1)
        pairs, slots = (steps, changes, jnp.where(usable, 1 / product, 0)), np.int32(len(steps))
        # Nocedal's two loops. Unlike Optax's they skip the empty slots, which are most in a short descent.
        oldest = jnp.argmax(jnp.append(usable, True)).astype(np.int32)

        def unwind(turn: jax.Array, carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            (vector, shares), slot = carry, slots - 1 + oldest - turn
            step, change, weight = take(pairs, slot)
            share = weight * jnp.sum(step * vector)
            return vector - share * change, shares.at[slot].set(share)

        def rewind(slot: jax.Array, vector: jax.Array) -> jax.Array:
            (step, change, weight), share = take((pairs, shares), slot)
            return jnp.asarray(vector + (share - weight * jnp.sum(change * vector)) * step)

        vector, shares = lax.fori_loop(
            oldest, slots, unwind, (jnp.where(free, vector, 0), jnp.zeros_like(product))
        )
        return jnp.asarray(self.scale * lax.fori_loop(oldest, slots, rewind, vector))


class Line(Module):
    """A search along `direction` from `origin`, where the merit is `value` and its gradient `gradient`.

    `length` is the multiple of the direction being tried, and `tries` counts those that have failed.
    """

    origin: jax.Array
    value: jax.Array
    gradient: jax.Array
    direction: jax.Array
    length: jax.Array
    best_length: jax.Array
    best_value: jax.Array
    tries: jax.Array
    is_last_resort: jax.Array

    def at(self, length: jax.Array, context: Context) -> jax.Array:
        """The point at a length, bent into the box."""
        return into_box(self.origin + length * self.direction * widths(context), context.lower, context.upper)


class Binding(Module):
    """What a step under constraints expects. It has room for the largest multipliers, and their rows."""

    rows: jax.Array
    multipliers: jax.Array
    lagrangian: jax.Array
    fall: jax.Array
    bend: jax.Array
    caution: jax.Array


class Descent(Module):
    """A local search under way. The fields not listed belong to the search.

    Attributes:
        point: The best point that it has evaluated; at first, its start.
        fitness: The fitness there; at first, the worst.
        finished: Whether it has converged or given up. It then asks for nothing.
        trial: The point that it wants evaluated next.
    """

    point: jax.Array
    fitness: Fitness
    finished: jax.Array
    trial: jax.Array
    needs_slope: jax.Array
    is_new: jax.Array
    # Directions are in shares of each range, and gradients in this unit of the objective per share.
    unit: jax.Array
    # The error of forward differences, and whether a backward probe is measuring it or just has.
    bias: jax.Array
    looks_back: jax.Array
    line: Line
    curvature: Curvature
    binding: Binding
    optimizer_state: Any

    @property
    def wants_trial(self) -> jax.Array:
        """Whether `trial` should be an active row of this round's proposal."""
        return ~self.finished & ~self.needs_slope

    @property
    def probe(self) -> Probe:
        """The probe for this round's proposal."""
        return Probe(self.trial, ~self.finished & self.needs_slope, self.looks_back)

    @property
    def proposal(self) -> Proposal:
        """A whole round, for a descent that is a phase of its own."""
        return Proposal(self.trial[None], self.wants_trial.astype(np.int32), probe=self.probe)


def widths(context: Context) -> jax.Array:
    """The range of each variable, or 1 where it has none."""
    return jnp.where(context.upper > context.lower, context.upper - context.lower, 1)


def precision(context: Context) -> float:
    """The relative rounding error of the points."""
    return float(np.finfo(context.dtype).eps)


def unit_of(descent: Descent, gradient: jax.Array) -> jax.Array:
    """The objective's unit: the first gradient's size, so that its own scale cannot matter or overflow."""
    size = jnp.max(jnp.abs(gradient))
    return jnp.where(descent.is_new, jnp.where(size > 0, size, 1), descent.unit)


def parabola_minimum(linear: jax.Array, actual: jax.Array) -> jax.Array:
    """Where a parabola is least, as a multiple of a step with this first-order and this actual change."""
    return jnp.where(actual > linear, -linear / (2 * (actual - linear)), np.inf)
