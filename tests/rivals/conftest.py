"""A whole run, round by round, for setting beside a NumPy model of its rules."""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np
import pytest

import jaxde

# LLVM's optimisations take most of the time of a small program that runs once.
_quick_jit = functools.partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})


@dataclasses.dataclass
class Round:
    """The states around a round, and the rows of it that counted."""

    before: Any
    after: Any
    x: np.ndarray
    values: np.ndarray
    notes: Any


def _rounds(algorithm, fun, dim, max_evals, most_rounds, ineq=None, eq=None):
    problem = jaxde.Problem(fun, np.full(dim, -10.0), np.full(dim, 10.0), ineq=ineq, eq=eq)

    def advance(state, _):
        batch, _ = algorithm.ask(state, problem)
        values = jax.vmap(fun)(batch.x)
        after = algorithm.tell(
            state, problem, batch, values, *(c and jax.vmap(c)(batch.x) for c in (ineq, eq))
        )
        return after, (state, after, batch.x, values, batch._proposal.notes, batch.active)

    def run():
        first = algorithm.init(0, problem, max_evals=max_evals)
        return jax.lax.scan(advance, first, length=most_rounds)

    last, stacked = jax.device_get(_quick_jit(run)())
    assert last.done
    rounds = []
    for number in range(np.sum(~stacked[0].done)):
        before, after, x, values, notes, active = jax.tree.map(lambda leaf, k=number: leaf[k], stacked)
        rounds.append(Round(before, after, x[active], values[active], notes))
    return rounds


@pytest.fixture(scope="session")
def rounds():
    """`rounds(algorithm, fun, dim, max_evals, most_rounds)` lists the rounds of a run in the box of ±10."""
    return _rounds


@pytest.fixture(scope="session")
def over_streams(sampler):
    """`over_streams(function, count)` stacks `function(context)` over many streams, in the unit square."""
    return lambda function, count: sampler(function, count)(lower=np.zeros(2), upper=np.ones(2))
