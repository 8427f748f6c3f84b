"""From a problem and its options to a running search, compiled or on the host. Every caller comes in here."""

import contextlib
import dataclasses
import functools
from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from jax import lax

from jaxde._api import starting
from jaxde._api.options import Options
from jaxde._core.checks import is_traced, snapshot
from jaxde._core.hardware import on_cpu
from jaxde._core.notices import warn
from jaxde._core.precision import check_precision
from jaxde._core.problem import Problem, exact_space, with_space
from jaxde._core.state import State
from jaxde._driver import program
from jaxde._driver.compiler import in_transformation
from jaxde._driver.cores import Advance, on_cores
from jaxde._driver.devices import placed
from jaxde._driver.result import Result
from jaxde._driver.split import SplitSearch, is_small
from jaxde._driver.watch import CompiledSearch, watch
from jaxde._engine.evaluation import TILE_ROWS
from jaxde._engine.model import Model
from jaxde._engine.plan import Plan, streams
from jaxde._engine.suite import Suite
from jaxde._engine.tracing import outline, trace
from jaxde._host.search import HostSearch, host_args, make_task
from jaxde._implicit.derivatives import with_derivatives
from jaxde._saving.refresh import HostMarks

_Tree = TypeVar("_Tree")


def launch(problem: Problem | Sequence[Problem], options: Options) -> Result:
    """The result of searching a problem, or several of one shape."""
    searched: Model | Suite
    if not isinstance(problem, Problem):
        searched, result = _run_together(problem, options)
    elif options.host:
        return _with_warnings(_run_on_host(problem, options))
    else:
        searched, result = _run_compiled(problem, options)
    return _with_warnings(with_derivatives(searched, result) if options.is_differentiable else result)


def _run_compiled(problem: Problem, options: Options) -> tuple[Model, Result]:
    """The traced problem, and the result of searching it. No derivative passes through the search."""
    model = _traced(problem)
    _check_watchable(options, model)
    options = _without_gradients(options)
    searched, start = starting.compiled(problem, _constant(model), options)
    members = start.members if isinstance(start, Plan) else start.population.first_size
    runs = options.runs or 1 if isinstance(start, Plan) else start.num_evals.size
    limits = start.limits if isinstance(start, Plan) else starting.limits_of(start, problem, options)
    stages = program.plan_stages(options.algorithm, members, model.space.dim, limits, runs)
    if problem.batched:
        wider = _constant(_traced(problem, [members, TILE_ROWS, stages[-1]]))
        traces = (searched.traces[0], *wider.traces[1:])
        searched = searched.replace(traces=traces, constants=wider.constants, batch_rows=wider.batch_rows)
    return model, _run(_sharing_points(searched, options, runs), start, stages, runs, options)


def _run_together(problems: Sequence[Problem], options: Options) -> tuple[Suite, Result]:
    """As `_run_compiled`, for problems of one shape. The result has a leading axis of problems."""
    if not problems:
        raise ValueError("problem is an empty list. Give at least one Problem.")
    for name, value in (
        ("state", options.state),
        ("checkpoint", options.watcher.autosave),
        ("host", options.host or None),
    ):
        if value is not None:
            raise ValueError(f"{name} is for one problem at a time. Solve each in a call of its own.")
    suite = Suite.of([_traced(problem) for problem in problems])
    _check_watchable(options, suite)
    options, runs, models, plans = _without_gradients(options), options.runs or 1, [], []
    targets, milestones = (
        _one_each(v, len(problems)) for v in (options.rules.target, options.rules.milestone)
    )
    for problem, model, target, milestone in zip(
        problems, _constant(suite).models, targets, milestones, strict=True
    ):
        own = dataclasses.replace(options, rules=options.rules.replace(target=target, milestone=milestone))
        model, plan = starting.compiled(problem, model, own)
        models.append(_sharing_points(model, options, runs))
        plans.append(plan)
    first = plans[0]
    assert isinstance(first, Plan)
    stages = program.plan_stages(
        options.algorithm, first.members, model.space.dim, first.limits, runs * len(problems)
    )
    return suite, _run(Suite(tuple(models)), plans, stages, runs, options)


def _run(searched: Model | Suite, start: Any, stages: tuple[int, ...], runs: int, options: Options) -> Result:
    keys = options.keys or [options.key] * len(searched.models)
    algorithm, searched, start, keys = placed((options.algorithm, searched, start, keys), options.mesh)
    mesh = options.mesh if runs > 1 else None
    with _explaining_failures():
        is_alone = options.mesh is None and options.runs is None
        is_plain = is_alone and not in_transformation(algorithm, searched, start, keys)
        if is_plain and isinstance(searched, Model) and is_small(algorithm, searched, start):
            start = start if isinstance(start, State) else (start, streams(keys[0]))
            return watch(SplitSearch(algorithm, searched, start), options.watcher, algorithm.name)
        if not isinstance(start, State):
            each = [streams(key, options.runs) for key in keys]
            start = program.start(
                algorithm, searched, each if isinstance(searched, Suite) else each[0], start, mesh
            )
        advance: Advance = functools.partial(program.advance, algorithm, searched, stages=stages, mesh=mesh)
        if in_transformation(algorithm, searched, start):
            return advance(start, program.Pause.at())
        # In pieces, since Python sees Ctrl-C only between two compiled calls.
        kind = jax.tree.structure((algorithm, searched)), start.population.x.shape
        start = jax.block_until_ready(start)
        if runs > 1 and mesh is None and on_cpu():
            advance = on_cores(advance, searched.models, start, options.cores)
        return watch(CompiledSearch(advance, start, kind), options.watcher, algorithm.name)


def _run_on_host(problem: Problem, options: Options) -> Result:
    """The result of a search that calls the problem's functions as they are, in the caller's JAX mode."""
    space, args = exact_space(problem), host_args(problem)
    if in_transformation(
        options.inputs, space, problem.args, [arg for arg in args if isinstance(arg, jax.core.Tracer)]
    ):
        raise _needs_host("host")
    problem = with_space(problem, space.in_float64())
    task, marks = make_task(problem, options.forgives), HostMarks.of(problem, args)
    with jax.enable_x64(True):
        check_precision(exact_space(problem))
        model, start, is_stale = starting.on_host(problem, outline(problem), options, marks)
        search = HostSearch(
            options.algorithm,
            model,
            start,
            key=options.key,
            runs=options.runs,
            task=task,
            workers=options.workers,
            marks=marks,
        )
    with contextlib.closing(search):
        if is_stale:
            search.refresh()
            starting.warn_if_spent(search.state)
        return watch(search, options.watcher, options.algorithm.name)


def _with_warnings(result: Result) -> Result:
    lost = result.state.lost_trials
    if lost is not None and not is_traced(lost) and (count := int(np.sum(np.asarray(lost)))):
        warn(
            f"{count:,} trials of {result.state.algorithm} held NaN, which was moved to the lower bound. "
            "Look for 0/0, inf - inf or an overflow in its mutation, control or repair.",
            RuntimeWarning,
        )
    return result


@contextlib.contextmanager
def _explaining_failures() -> Any:
    try:
        yield
    except BaseException as error:
        # Before the first sample is finished, there is no result.
        vars(error).setdefault("partial_result", None)
        if "EquinoxRuntimeError" in f"{type(error).__name__}{error}" or "EQX_ON_ERROR" in str(error):
            error.add_note(
                "The objective raised at one of the search's points, which cover the whole box. With "
                "Diffrax, Optimistix or Lineax, pass throw=False and return NaN where the solve failed: "
                "such a point ranks last."
            )
        raise


def _sharing_points(model: Model, options: Options, runs: int) -> Model:
    """Devices share the runs. With only one, they share its evaluations."""
    return model.replace(mesh=options.mesh) if runs == 1 else model


def _one_each(target: Any, count: int) -> list[Any]:
    targets = list(target) if isinstance(target, list | tuple) or np.ndim(target) else [target] * count
    if len(targets) != count:
        raise ValueError(f"target has {len(targets)} values for {count} problems. Give one, or one for each.")
    return targets


def _traced(problem: Problem, batch_rows: Iterable[int] = ()) -> Model:
    if not batch_rows:
        check_precision(exact_space(problem))
    try:
        return trace(problem, batch_rows)
    except Exception as error:
        # Code that is not JAX fails on a traced value in ways without number.
        if "host=True" not in str(error):
            error.add_note("JAX was tracing the problem. If it is not written with JAX, pass host=True.")
        raise


def _check_watchable(options: Options, searched: Model | Suite) -> None:
    if options.watcher.options and in_transformation(options.inputs, searched):
        raise _needs_host(options.watcher.options[0])


def _needs_host(option: str) -> ValueError:
    fixes = {
        "host": "Call it outside, or write the functions with jax.numpy and leave host out.",
        "max_seconds": "Use max_evals.",
        "checkpoint": "Return result.state, and pass it to jaxde.save outside.",
    }
    return ValueError(
        f"{option} runs on the host, so it cannot be used under jit, vmap or grad. "
        f"{fixes.get(option, 'Use history=.')}"
    )


def _without_gradients(options: Options) -> Options:
    algorithm, key, (x0, spread), state, rules = (
        _constant(options.inputs) if is_traced(options.inputs) else options.inputs
    )
    return dataclasses.replace(
        options,
        algorithm=snapshot(algorithm),
        key=snapshot(key),
        x0=x0,
        spread=spread,
        state=snapshot(state),
        rules=rules,
    )


def _constant(tree: _Tree) -> _Tree:
    """The search itself is never differentiated."""
    return jax.tree.map(lambda leaf: lax.stop_gradient(leaf) if is_traced(leaf) else leaf, tree)  # type: ignore[no-any-return]
