"""The settings of a run, checked before anything is computed."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxde._core.bounds import completed, measure, read_points
from jaxde._core.checks import check_count, check_number, is_traced
from jaxde._core.modes import lenient
from jaxde._core.module import Module, static
from jaxde._core.notices import warn
from jaxde._core.random import first_stream
from jaxde._core.space import Space
from jaxde._core.state import Limits, counter_dtype, largest_count
from jaxde._engine.memory import check_fits, check_population_fits
from jaxde._engine.method import Method
from jaxde._engine.model import Quantities
from jaxde._engine.phases import most_members

EVALS_PER_DIMENSION = 10_000
_HISTORY_POINTS = 100
_FEWEST_SAMPLES = 4
_VAST = 10**6
# A history's counts are worked out as Python integers, since their products overflow 64 bits.
_BYTES_PER_COUNT = 64


Key = int | np.integer | np.ndarray | jax.Array
Counts = bool | int | Sequence[int] | np.ndarray | jax.Array | None


class Rules(Module):
    """When a run stops, and what it notes on the way, as the user gave them."""

    max_evals: int | None = None
    max_generations: int | None = None
    target: ArrayLike | None = None
    xtol: ArrayLike | None = None
    ftol: ArrayLike | None = None
    milestone: ArrayLike | None = None
    history: Counts = None
    record: Quantities = static(default=())
    confirm: int | None = None
    patience: int | None = None
    optima: int | None = static(default=None)


class Plan(Module):
    """What a run starts from: its limits, the counts of its history, its own points and its size."""

    limits: Limits
    history: Any
    x0: Any
    members: int = static()
    computation: Any = None
    spread: Any = None
    # Whether `x0` holds searched points, rather than the user's flat vectors.
    is_encoded: bool = static(default=False)


def make_plan(
    algorithm: Method, space: Space, rules: Rules, *, x0: Any = None, spread: Any = None, runs: int = 1
) -> Plan:
    """Check a run's settings against its problem's exact space."""
    limits = read_limits(space, rules)
    budget = None if limits.max_evals is None else int(limits.max_evals)
    members = algorithm.first_size(space.dim, budget)
    rows = most_members(algorithm, space.dim, budget)
    check_population_fits(runs, rows, space.layout)
    points = None if x0 is None else _read_x0(x0, space, budget, members)
    if limits.max_generations is None and budget is not None and budget < _FEWEST_SAMPLES * members:
        warn(
            f"The first sample of {algorithm.name} takes {min(members, budget):,} of the {budget:,} "
            "evaluations, so this is little more than a random search. Raise max_evals, or lower the "
            "algorithm's population_size."
        )
    history = True if rules.record and (rules.history is None or rules.history is False) else rules.history
    return Plan(limits, read_history(history, limits, rows), points, members, spread=_read_spread(spread, x0))


def check_size(algorithm: Method, rules: Rules, lower: Any, upper: Any, x0: Any, runs: int = 1) -> None:
    """Refuse a vast search before its bounds are copied."""
    if max(map(np.size, jax.tree.leaves((lower, upper, x0))), default=0) > _VAST:
        layout, free = measure(lower, upper, x0)
        budget = None if rules.max_evals is None else check_count("max_evals", rules.max_evals)
        check_population_fits(runs, most_members(algorithm, max(free, 1), budget), layout)


def read_limits(space: Space, rules: Rules) -> Limits:
    """Check the stopping rules, and supply the default budget."""
    max_evals = rules.max_evals
    if max_evals is None and rules.max_generations is None:
        max_evals = min(EVALS_PER_DIMENSION * space.layout.size, largest_count())

    def threshold(name: str, value: ArrayLike | None, low: float = -np.inf) -> Any:
        return None if value is None else check_number(name, value, low)

    return Limits(
        max_evals=_budget("max_evals", max_evals, 1),
        max_generations=_budget("max_generations", rules.max_generations, 0),
        target=threshold("target", rules.target),
        xtol=threshold("xtol", rules.xtol, 0),
        ftol=threshold("ftol", rules.ftol, 0),
        milestone=threshold("milestone", rules.milestone),
        confirm=_budget("confirm", rules.confirm, 1),
        patience=_budget("patience", rules.patience, 0),
    )


def read_history(history: Any, limits: Limits, members: int) -> Any:
    """The evaluation counts at which the best is recorded, or None."""
    if history is None or history is False:
        return None
    if np.ndim(history) == 0 and not is_traced(history):
        count = _HISTORY_POINTS if history is True else check_count("history", history)
        check_fits(count * _BYTES_PER_COUNT, f"{count:,} points of history", "history")
        by_generations = (
            None if limits.max_generations is None else members * (int(limits.max_generations) + 1)
        )
        ends = [int(end) for end in (limits.max_evals, by_generations, largest_count()) if end is not None]
        return np.array([-(-min(ends) * k // count) for k in range(1, count + 1)], counter_dtype())
    counts = [
        _budget("Each count in history", count, 1) for count in (history if np.ndim(history) else [history])
    ]
    if not counts or np.any(np.diff(counts) < 0):
        raise ValueError(f"history must list evaluation counts in ascending order, got {history!r}.")
    return np.array(counts, counter_dtype())


def read_key(key: Key | None) -> Key:
    """A JAX key as it is, or an integer seed as two words."""
    key = 0 if key is None else key
    if isinstance(key, int | np.integer) and not isinstance(key, bool):
        if not -(2**63) <= key < 2**64:
            raise ValueError(f"key must fit in 64 bits, got {key}.")
        # The words of jax.random.key(seed), whatever JAX's mode, without compiling anything.
        return np.array(divmod(int(key) % 2**64, 2**32), np.uint32)
    if isinstance(key, jax.Array | np.ndarray):
        is_key = jnp.issubdtype(key.dtype, jax.dtypes.prng_key)
        if key.shape == () and (is_key or np.issubdtype(key.dtype, np.integer)):
            return key
        if not is_key and key.dtype == np.uint32 and key.shape == (2,):
            return key
    raise TypeError(
        f"key must be one integer or one JAX key, got {key!r}. For several, use runs= or jax.vmap."
    )


@lenient
@functools.partial(jax.jit, static_argnames="runs")
def streams(key: Any, runs: int | None = None) -> jax.Array:
    """Each run's first random stream. It is a program of its own, so that all algorithms share it."""
    key = as_key(key)
    if runs is None:
        return first_stream(key)
    return jax.vmap(lambda run: first_stream(jax.random.fold_in(key, run)))(np.arange(runs, dtype=np.uint32))


def as_key(key: Any) -> jax.Array:
    """Inside a compiled program, the JAX key for what `read_key` gave."""
    if jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
        return key  # type: ignore[no-any-return]
    if key.shape == ():
        return jax.random.key(key, impl="threefry2x32")
    return jax.random.wrap_key_data(key, impl="threefry2x32")  # type: ignore[no-any-return, unused-ignore]


def _budget(name: str, value: Any, least: int) -> Any:
    if value is None:
        return None
    count = check_count(name, value, least)
    if count > largest_count():
        fix = " or call jax.config.update('jax_enable_x64', True)" if counter_dtype().itemsize == 4 else ""
        raise ValueError(f"{name} is {count:,}, but the counter holds {largest_count():,}. Lower it{fix}.")
    return counter_dtype().type(count)


def _read_x0(x0: Any, space: Space, budget: int | None, members: int) -> Any:
    points = completed("x0", read_points("x0", x0, space.layout)[0], space)
    if budget is not None and len(points) > budget:
        raise ValueError(f"x0 has {len(points)} points, but max_evals is {budget}. Raise it, or give fewer.")
    if not is_traced((points, space)):
        # A float32 x0 on a bound such as 0.1 is outside only by rounding.
        slack = np.finfo(np.float32).eps * np.abs(points)
        inside = (points + slack >= np.asarray(space.lower)) & (points - slack <= np.asarray(space.upper))
        for row, column in np.argwhere(~(inside & np.isfinite(points)))[:1]:
            raise ValueError(
                f"x0 is outside the box: {space.layout.describe(column)} is {points[row, column]}, and its "
                f"bounds are [{space.lower[column]}, {space.upper[column]}]. Move it inside, or widen them."
            )
        _check_variety(points, space, members)
    return points.astype(space.layout.dtype)


def _read_spread(spread: Any, x0: Any) -> Any:
    if spread is None:
        return None
    if x0 is None:
        raise ValueError("spread draws the first sample round x0. Give x0 too, or leave spread out.")
    share = check_number("spread", spread, 0, 1)
    if not is_traced(share) and share == 0:
        raise ValueError("spread is 0, so all members would be x0. Give a share of each range, such as 0.1.")
    return share


def _check_variety(points: Any, space: Space, members: int) -> None:
    """Steps are differences of members, so a population cannot leave a point, or a value, that all share."""
    distinct = len(np.unique(points, axis=0))
    shared = np.flatnonzero((np.ptp(points, axis=0) == 0) & np.asarray(space.lower < space.upper))
    advice = "Give each starting point once, and let the search draw the rest."
    if len(points) - distinct > max(1, members // 10):
        warn(
            f"x0 has {len(points)} points, of which only {distinct} differ, so the search may stall. {advice}"
        )
    elif len(points) >= members and shared.size:
        warn(
            f"x0 fills the population, and all its points have the same {space.layout.describe(shared[0])}, "
            "which the search may never change. Spread them, or give fewer."
        )
