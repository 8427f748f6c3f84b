"""`minimize` and `solve`."""

import contextlib
import os
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any

import jax

from jaxde._api.keywords import OF_THE_PROBLEM, explains_options
from jaxde._api.launch import Request, run_compiled, run_on_host, run_together
from jaxde._core.bounds import bounds_shaped_like
from jaxde._core.checks import check_choice, check_count
from jaxde._core.problem import Problem
from jaxde._core.state import State
from jaxde._driver.devices import read_devices
from jaxde._driver.result import Result
from jaxde._driver.watch import read_watcher
from jaxde._engine.algorithm import Algorithm
from jaxde._engine.model import Model, check_problem
from jaxde._engine.plan import read_key
from jaxde._engine.suite import Suite
from jaxde._host.search import verbatim
from jaxde._implicit.derivatives import with_derivatives
from jaxde.algorithms._registry import read_algorithm
from jaxde.parts._polish import polished


@explains_options
def minimize(
    fun: Callable[..., Any],
    lower: Any,
    upper: Any,
    *,
    args: Any = None,
    ineq: Callable[..., Any] | None = None,
    eq: Callable[..., Any] | None = None,
    eq_tol: Any = None,
    integer: Any = None,
    grid: Any = None,
    noisy: bool | None = None,
    batched: bool | None = None,
    algorithm: Algorithm | str | None = None,
    key: Any = None,
    runs: int | None = None,
    max_evals: int | None = None,
    max_generations: int | None = None,
    max_seconds: float | None = None,
    target: Any = None,
    xtol: Any = None,
    ftol: Any = None,
    x0: Any = None,
    history: Any = None,
    state: State | None = None,
    callback: Callable[[Result], Any] | None = None,
    progress: bool | Callable[[float], Any] | None = None,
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
    options = {name: value for name, value in locals().items() if name not in ("fun", "lower", "upper")}
    described = {name: options.pop(name) for name in OF_THE_PROBLEM}
    if host:
        described["args"] = verbatim(args)
    with jax.enable_x64(True) if host else contextlib.nullcontext():
        if x0 is not None:
            lower, upper = bounds_shaped_like(lower, upper, x0)
        problem = Problem(fun, lower, upper, **described)
    return solve(problem, **options)


@explains_options
def solve(
    problem: Problem | Sequence[Problem],
    *,
    algorithm: Algorithm | str | None = None,
    key: Any = None,
    runs: int | None = None,
    max_evals: int | None = None,
    max_generations: int | None = None,
    max_seconds: float | None = None,
    target: Any = None,
    xtol: Any = None,
    ftol: Any = None,
    x0: Any = None,
    history: Any = None,
    state: State | None = None,
    callback: Callable[[Result], Any] | None = None,
    progress: bool | Callable[[float], Any] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    polish: Any = None,
    derivative: str | None = None,
    devices: Any = None,
    host: bool | None = None,
    workers: int | Executor | None = None,
    on_error: str | None = None,
) -> Result:
    """Search a problem for its minimum, in one compiled program. It works under `jit`, `vmap` and `grad`.

    `callback`, `progress`, `checkpoint`, `max_seconds` and `host` need the host, so they raise under a JAX
    transformation. With any of them, an exception or Ctrl-C carries the finished generations as its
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
        x0: One point, or several along a leading axis, to include in the first sample.
        history: Record the best so far at this many evenly spaced evaluation counts (True: 100), or at
            the counts given.
        state: Go on from `result.state`, with the same algorithm. `max_evals` is then the new total, and
            by default the old one.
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
    return solve_with_milestone(milestone=None, **locals())


def solve_with_milestone(
    problem: Problem | Sequence[Problem],
    milestone: Any,
    *,
    algorithm: Algorithm | str | None = None,
    key: Any = None,
    runs: int | None = None,
    max_seconds: float | None = None,
    x0: Any = None,
    state: State | None = None,
    callback: Callable[[Result], Any] | None = None,
    progress: Any = None,
    checkpoint: Any = None,
    polish: Any = None,
    derivative: str | None = None,
    devices: Any = None,
    host: bool | None = None,
    workers: Any = None,
    on_error: str | None = None,
    **rules: Any,
) -> Result:
    """`solve`, noting in `state.milestone_evals` when a feasible value first reached `milestone`."""
    watcher = read_watcher(callback, progress, checkpoint, max_seconds)
    request = Request(
        algorithm=polished(read_algorithm(algorithm), polish),
        key=read_key(key),
        runs=None if runs is None else check_count("runs", runs),
        x0=x0,
        state=state,
        rules=rules | {"milestone": milestone},
        mesh=read_devices(devices),
    )
    mode = check_choice("derivative", "implicit" if derivative is None else derivative, ("implicit", "none"))
    if isinstance(problem, list | tuple):
        _check_together(problem, state=state, checkpoint=checkpoint, host=host or None)
    if host:
        if devices is not None:
            raise ValueError("devices is for functions written with JAX. With host=True, use workers.")
        return run_on_host(check_problem(problem), request, watcher, workers, on_error)
    for name, value in (("workers", workers), ("on_error", on_error)):
        if value is not None:
            raise ValueError(
                f"{name} is for functions that are called from Python. Add host=True, or leave {name} out."
            )
    searched: Model | Suite
    if isinstance(problem, list | tuple):
        searched, result = run_together([check_problem(each) for each in problem], request, watcher)
    else:
        searched, result = run_compiled(check_problem(problem), request, watcher)
    return result if mode == "none" else with_derivatives(searched, result)


def _check_together(problems: Sequence[Problem], **options: Any) -> None:
    if not problems:
        raise ValueError("problem is an empty list. Give at least one Problem.")
    for name, value in options.items():
        if value is not None:
            raise ValueError(f"{name} is for one problem at a time. Solve each in a call of its own.")
