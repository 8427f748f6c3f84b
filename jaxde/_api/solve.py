"""`minimize` and `solve`."""

import contextlib
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import jax
from jax.typing import ArrayLike

from jaxde._api.keywords import explains_options
from jaxde._api.launch import launch
from jaxde._api.options import Options
from jaxde._core.bounds import bounds_shaped_like
from jaxde._core.problem import Problem, as_arguments
from jaxde._core.state import State
from jaxde._driver.result import Result
from jaxde._engine.algorithm import Algorithm
from jaxde._engine.plan import Counts, Key, Rules, check_size
from jaxde._engine.recording import Record, read_record
from jaxde._host.search import Verbatim


@explains_options
def minimize(
    fun: Callable[..., Any],
    lower: Any,
    upper: Any = None,
    *,
    args: Any = None,
    ineq: Callable[..., Any] | None = None,
    eq: Callable[..., Any] | None = None,
    eq_tol: ArrayLike | None = None,
    integer: Any = None,
    grid: Any = None,
    noisy: bool | str | None = None,
    batched: bool | None = None,
    algorithm: Algorithm | str | None = None,
    key: Key | None = None,
    runs: int | None = None,
    max_evals: int | None = None,
    max_generations: int | None = None,
    max_seconds: float | None = None,
    target: ArrayLike | None = None,
    xtol: ArrayLike | None = None,
    ftol: ArrayLike | None = None,
    confirm: int | None = None,
    optima: int | None = None,
    x0: Any = None,
    spread: ArrayLike | None = None,
    history: Counts = None,
    record: Record | Iterable[Record] | Mapping[str, Record] | None = None,
    state: State | None = None,
    callback: Callable[[Result], object] | None = None,
    progress: bool | Callable[[float], object] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    polish: Any = None,
    derivative: str | None = None,
    devices: Any = None,
    host: bool | None = None,
    workers: int | Executor | None = None,
    on_error: str | None = None,
) -> Result:
    """Find the minimum of `fun` in a box: `solve(Problem(fun, lower, upper, ...), ...)` in one call.

    The arguments up to `batched` are those of `Problem`, and the rest are those of `solve`. If both bounds
    are scalars, `x0` gives the shape of `x`.

    Examples:
        >>> result = minimize(lambda x: ((x - 1) ** 2).sum(), [-5, -5], [5, 5], max_evals=2000)
        >>> bool(abs(result.x - 1).max() < 1e-3)
        True
    """
    rules = Rules(max_evals, max_generations, target, xtol, ftol, confirm=confirm, optima=optima)
    rules = rules.replace(history=history, record=read_record(record))
    options = Options.read(
        rules,
        algorithm=algorithm,
        polish=polish,
        key=key,
        runs=runs,
        x0=x0,
        spread=spread,
        state=state,
        callback=callback,
        progress=progress,
        checkpoint=checkpoint,
        max_seconds=max_seconds,
        derivative=derivative,
        devices=devices,
        host=host,
        workers=workers,
        on_error=on_error,
    )
    problem = pose(
        fun,
        lower,
        upper,
        options,
        args=args,
        ineq=ineq,
        eq=eq,
        eq_tol=eq_tol,
        integer=integer,
        grid=grid,
        noisy=noisy,
        batched=batched,
    )
    return launch(problem, options)


def pose(
    fun: Callable[..., Any], lower: Any, upper: Any, options: Options, *, args: Any, **rest: Any
) -> Problem:
    """The problem of a call that gives its functions and bounds directly."""
    with jax.enable_x64(True) if options.host else contextlib.nullcontext():
        check_size(options.algorithm, options.rules, lower, upper, options.x0, options.runs or 1)
        if options.x0 is not None:
            lower, upper = bounds_shaped_like(lower, upper, options.x0)
        return Problem(fun, lower, upper, args=Verbatim(as_arguments(args)) if options.host else args, **rest)


@explains_options
def solve(
    problem: Problem | Sequence[Problem],
    *,
    algorithm: Algorithm | str | None = None,
    key: Key | None = None,
    runs: int | None = None,
    max_evals: int | None = None,
    max_generations: int | None = None,
    max_seconds: float | None = None,
    target: ArrayLike | None = None,
    xtol: ArrayLike | None = None,
    ftol: ArrayLike | None = None,
    confirm: int | None = None,
    optima: int | None = None,
    x0: Any = None,
    spread: ArrayLike | None = None,
    history: Counts = None,
    record: Record | Iterable[Record] | Mapping[str, Record] | None = None,
    state: State | None = None,
    callback: Callable[[Result], object] | None = None,
    progress: bool | Callable[[float], object] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    polish: Any = None,
    derivative: str | None = None,
    devices: Any = None,
    host: bool | None = None,
    workers: int | Executor | None = None,
    on_error: str | None = None,
) -> Result:
    """Search a problem for its minimum. It works under `jit`, `vmap` and `grad`.

    `callback`, `progress`, `checkpoint`, `max_seconds` and `host` need the host, so they raise under a JAX
    transformation. Outside one, an exception or Ctrl-C carries the finished generations as its
    `partial_result`.

    Args:
        problem: What to minimise. A list of problems of one shape is searched in one computation, with
            the same keys, and gives the result a leading axis of problems.
        algorithm: An algorithm, or a name from `jaxde.algorithms.names()`; "auto" by default.
        key: An integer or a JAX key; 0 by default.
        runs: Make this many independent runs, along a leading axis. Run i draws from `fold_in(key, i)`.
        max_evals: The points evaluated in a run, everything included. It is never exceeded, and is used up
            unless another rule stops the run. The default is 10,000 times the dimension.
        max_generations: A limit on the generations. Given alone, it lifts the default `max_evals`.
        max_seconds: Stop between two rounds, about this long after the call, with the status `STOPPED`.
            The first sample is always finished. Schedules still follow `max_evals`.
        target: Stop at a feasible value at or below this. A list of problems may have one each.
        xtol: Stop when the population's spread is within this share of each variable's range.
        ftol: Stop when the spread of the population's values is within this.
        confirm: Stop once this many independent searches within the run have ended at the best value.
        optima: Keep this many distinct minima, in `result.optima`.
        x0: One point, or several along a leading axis, to include in the first sample.
        spread: Draw the rest of the first sample round `x0`, within this share of each range.
        history: Record the best so far at this many evenly spaced evaluation counts (True: 100), or at
            the counts given.
        record: What to note at those counts, in `result.records`: "diversity", "population_size",
            "scale_factor", "crossover_rate", "success_rate", "strategy_shares", or your own functions of a
            `parts.Population`. Give a list, or a dict to name the functions.
        state: Go on from `result.state`, with the same algorithm. `max_evals` is then the new total, and
            by default the old one. If the problem has changed, the state's points are evaluated
            again and counted, even beyond `max_evals`.
        callback: Called on the host with the result so far, of all runs, after each generation. It stops
            them by returning true.
        progress: True shows a progress bar. A function is called now and then with the finished share.
        checkpoint: A file to save to now and then, at the end, and on an exception. If it exists, the
            search goes on from it.
        polish: True refines the best point with L-BFGS, within `max_evals`; or give an Optax optimiser.
        derivative: "implicit" (the default) differentiates the solution; "none" stops gradients.
        devices: A list of JAX devices, a `Mesh`, or a number of them. They share the runs; with one run,
            they share its evaluations.
        host: Call the functions from Python as they are, with NumPy arrays in float64, and return NumPy.
        workers: With `host`: a number of processes (-1 for all cores), or a `concurrent.futures.Executor`.
        on_error: With `host`: "raise" (the default), or "worst" to rank a point last if a function raises
            there or its worker dies.

    Returns:
        The best point, its value, and why the search ended.
    """
    rules = Rules(max_evals, max_generations, target, xtol, ftol, confirm=confirm, optima=optima)
    rules = rules.replace(history=history, record=read_record(record))
    options = Options.read(
        rules,
        algorithm=algorithm,
        polish=polish,
        key=key,
        runs=runs,
        x0=x0,
        spread=spread,
        state=state,
        callback=callback,
        progress=progress,
        checkpoint=checkpoint,
        max_seconds=max_seconds,
        derivative=derivative,
        devices=devices,
        host=host,
        workers=workers,
        on_error=on_error,
    )
    return launch(problem, options)
