"""Choosing a point under noise, and estimating its mean value from draws that had no say in the choice."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde.parts import Context, Fitness, Module, Proposal, choose, take
from jaxde.parts.phases import Estimate

CANDIDATES = 8
_RACE_ROWS = 4 * CANDIDATES
# A challenger must beat the favourite by this many standard errors.
_MARGIN = 2.5


class Tally(Module):
    """For each candidate: its finite and its failed draws, their mean, and their summed squared errors."""

    count: jax.Array
    failures: jax.Array
    mean: jax.Array
    squares: jax.Array

    @classmethod
    def of(cls, values: jax.Array, is_own: jax.Array) -> "Tally":
        """The tally of a round's values, where `is_own` has a row of marks for each candidate."""
        counts = is_own & jnp.isfinite(values)
        count = jnp.sum(counts, axis=-1, dtype=values.dtype)
        mean = jnp.sum(jnp.where(counts, values, 0), axis=-1) / jnp.maximum(count, 1)
        squares = jnp.sum(jnp.where(counts, values - mean[..., None], 0) ** 2, axis=-1)
        return cls(count, jnp.sum(is_own, axis=-1, dtype=values.dtype) - count, mean, squares)

    def __add__(self, other: "Tally") -> "Tally":
        count, gap = self.count + other.count, other.mean - self.mean
        share = other.count / jnp.maximum(count, 1)
        squares = self.squares + other.squares + gap**2 * self.count * share
        return Tally(count, self.failures + other.failures, self.mean + gap * share, squares)

    @property
    def value(self) -> jax.Array:
        """The mean, or inf for a point that mostly fails."""
        return jnp.where((self.count > 0) & (self.count >= self.failures), self.mean, np.inf)

    @property
    def stderr(self) -> jax.Array:
        """NaN for a single draw."""
        return jnp.sqrt(self.squares / (self.count * (self.count - 1)))


class Averages(Module):
    """What is kept under noise.

    Attributes:
        candidates: The points of the race. The first is the favourite.
        entered: How many of them are in it.
        tally: Their draws.
        violation: Their violations, which have no noise; None without constraints.
        gaps: Under common keys, the tally of their differences from the favourite.
        centre: The running mean of CMA's mean, in its own coordinates.
        latest: The estimate at the latest mean, or of the race's winner.
        held: The best estimate that an earlier CMA run ended with.
    """

    candidates: jax.Array
    entered: jax.Array
    tally: Tally
    violation: jax.Array | None
    gaps: Tally
    centre: jax.Array
    latest: Estimate
    held: Estimate

    @classmethod
    def empty(cls, context: Context) -> "Averages":
        best = context.best_fitness
        assert best is not None
        zeros = jnp.zeros(CANDIDATES, best.value.dtype)
        tally, nothing = (
            Tally(*[zeros] * 4),
            Estimate(context.best_point, best.or_worst(False), zeros[0] * np.nan),
        )
        candidates = jnp.tile(context.best_point, (CANDIDATES, 1))
        violation = None if best.violation is None else zeros
        return cls(candidates, jnp.int32(1), tally, violation, tally, context.best_point, nothing, nothing)

    @property
    def estimate(self) -> Estimate:
        """What to report."""
        return choose(self.held.fitness.value < self.latest.fitness.value, self.held, self.latest)  # type: ignore[no-any-return]

    def entering(self, candidates: jax.Array, count: jax.Array) -> "Averages":
        """At the start of a race, which for a single point is a measurement."""
        blank = jax.tree.map(jnp.zeros_like, self.tally)
        return self.replace(candidates=candidates, entered=count, tally=blank, gaps=blank)

    def propose(self, context: Context) -> Proposal:
        """Each candidate in turn. Under common keys, a point's second row would only repeat its first."""
        rows = CANDIDATES if context.noisy == "common" else _RACE_ROWS
        owner = lax.iota(np.int32, rows) % self.entered
        return Proposal(take(self.candidates, owner), self.entered if rows == CANDIDATES else rows, owner)

    def update(self, proposal: Proposal, context: Context) -> "Averages":
        """After a round of the race. The engine may have put a repaired point in a row."""
        plain, owner = context.plain, proposal.notes
        assert plain is not None
        counts = proposal.active & jnp.all(proposal.x == take(self.candidates, owner), axis=1)
        is_own = counts & (owner == lax.iota(np.int32, CANDIDATES)[:, None])
        tally, violation = self.tally + Tally.of(plain.value, is_own), self.violation
        if violation is not None and plain.violation is not None:
            seen = jnp.min(jnp.where(is_own, plain.violation, np.inf), axis=1)
            violation = jnp.where(seen < np.inf, seen, violation)
        first = take((self.candidates, Fitness(tally.value, violation), tally.stderr), jnp.int32(0))
        is_measured = (self.entered == 1) & (tally.value[0] < np.inf)
        latest, held = choose(is_measured, (Estimate(*first),) * 2, (self.latest, self.held))
        gaps = self.gaps + Tally.of(plain.value - plain.value[0], is_own)
        return self.replace(tally=tally, violation=violation, gaps=gaps, latest=latest, held=held)

    def winner(self, context: Context) -> jax.Array:
        """The favourite, unless it is less feasible than another candidate or clearly worse."""
        tally = self.tally
        error = self.gaps.stderr if context.noisy == "common" else jnp.hypot(tally.stderr, tally.stderr[0])
        handicap = jnp.where(lax.iota(np.int32, CANDIDATES) == 0, 0, _MARGIN * error)
        score = tally.value + jnp.where(
            jnp.isnan(handicap), jnp.where(tally.value[0] < np.inf, np.inf, 0), handicap
        )
        if self.violation is not None:
            violation = jnp.where(tally.count > 0, self.violation, np.inf)
            score = jnp.where(
                violation == jnp.min(violation), jnp.minimum(score, np.finfo(score.dtype).max), np.inf
            )
        return take(self.candidates, jnp.argmin(score))  # type: ignore[no-any-return]
