"""The state of a run, and why it ended."""

import enum
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxde._core.finds import Finds, Minima
from jaxde._core.fitness import Fitness
from jaxde._core.modes import lenient
from jaxde._core.module import Module, static
from jaxde._core.population import Population
from jaxde._core.space import Layout


class Status(enum.IntEnum):
    """Why a run ended. The codes are fixed; where several apply, the lowest above 0 wins."""

    RUNNING = 0
    INVALID_BOUNDS = 1
    NO_FINITE_VALUE = 2
    INFEASIBLE = 3
    TARGET = 4
    STOPPED = 5
    CONVERGED = 6
    MAX_EVALS = 7
    MAX_GENERATIONS = 8
    CONFIRMED = 9


class Limits(Module):
    """The stopping rules; None is off. Reaching `milestone` is noted, and stops nothing."""

    max_evals: Any = None
    max_generations: Any = None
    target: Any = None
    xtol: Any = None
    ftol: Any = None
    milestone: Any = None
    confirm: Any = None
    # With `confirm`: the searches that must have ended since the best value was first reached.
    patience: Any = None


class Best(Module):
    """The best point so far: as the algorithm saw it, as the user's functions did, and its plain fitness."""

    point: jax.Array
    x: jax.Array
    fitness: Fitness
    # Under an algorithm that averages noise out, the standard error of the value.
    stderr: jax.Array | None = None


class History(Module):
    """The best fitness after each of `evals` evaluations. The first `filled` entries have been passed."""

    evals: jax.Array
    fitness: Fitness
    filled: jax.Array


class State(Module):
    """Everything that a run needs to go on.

    `best_x`, `best_fun`, `violation`, `num_evals`, `num_generations`, `done` and `status` are public.
    The other fields belong to the engine, and may change between releases.
    """

    population: Population
    memory: Any
    best: Best
    constraints: Any
    stream: jax.Array
    limits: Limits
    num_evals: jax.Array
    num_generations: jax.Array
    stop: jax.Array
    history: History | None
    milestone_evals: jax.Array | None
    layout: Layout = static()
    algorithm: str = static()
    # A checksum of the computation that gave the values, where it is known.
    computation: jax.Array | None = None
    records: dict[str, jax.Array] | None = None
    # Trials that held NaN, which are counted only for an algorithm with a user's code in it.
    lost_trials: jax.Array | None = None
    # None only in a state of the first release.
    num_failed: jax.Array | None = None
    finds: Finds | None = None

    @property
    def best_x(self) -> Any:
        """The best point so far, shaped like the bounds. Any feasible point beats every infeasible one."""
        return self.layout.unflatten(self.best.x)

    @property
    def best_fun(self) -> jax.Array:
        """The objective at `best_x`; +inf if no finite value has been seen."""
        return self.best.fitness.value

    @property
    def violation(self) -> jax.Array:
        """The summed constraint violation at `best_x`."""
        violation = self.best.fitness.violation
        return jnp.zeros_like(self.best_fun) if violation is None else violation

    @property
    def minima(self) -> Minima | None:
        return None if self.finds is None else self.finds.minima

    @property
    def done(self) -> jax.Array:
        """Whether a stopping rule has ended the run."""
        return self.stop != Status.RUNNING.value

    @property
    def status(self) -> jax.Array:
        """The run's `Status` code."""
        return self.status_after(self.stop)

    @lenient
    def status_after(self, stop: jax.Array) -> jax.Array:
        """The status if the run ends for the given reason: a failure outranks it."""
        failure = jnp.where(self.violation > 0, Status.INFEASIBLE.value, stop)
        failure = jnp.where(jnp.isfinite(self.best_fun), failure, Status.NO_FINITE_VALUE.value)
        return jnp.where(stop > Status.INVALID_BOUNDS.value, failure, stop).astype(np.int32)


def counter_dtype() -> np.dtype[np.signedinteger]:
    """The dtype of evaluation counts: as wide as JAX's mode allows."""
    return np.dtype(jax.dtypes.canonicalize_dtype(np.int64))


def largest_count() -> int:
    """The largest budget, which leaves the counter room for one more batch."""
    return int(np.iinfo(counter_dtype()).max) // 128 * 127
