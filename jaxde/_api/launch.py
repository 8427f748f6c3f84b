"""From the arguments of `solve` to a running search, compiled or on the host."""

import contextlib
import dataclasses
import functools
from collections.abc import Iterable, Sequence
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh

from jaxde._core.checks import is_traced
from jaxde._core.problem import Problem
from jaxde._core.state import State
from jaxde._driver import program
from jaxde._driver.compiler import in_transformation
from jaxde._driver.devices import placed
from jaxde._driver.result import Result
from jaxde._driver.watch import CompiledSearch, Watcher, watch
from jaxde._engine.algorithm import Algorithm, check_constraints, check_state
from jaxde._engine.evaluation import TILE_ROWS
from jaxde._engine.model import Model, outline, trace
from jaxde._engine.plan import Plan, make_plan
from jaxde._engine.suite import Suite
from jaxde._host.run import in_float64
from jaxde._host.search import HostSearch, host_args, make_task
from jaxde._saving.autosave import Autosave
from jaxde._saving.origin import origin_of
from jaxde._saving.resume import lies_outside, resume


@dataclasses.dataclass(frozen=True)
class Request:
    """The search that is asked for. `rules` are the stopping rules and `history`."""

    algorithm: Algorithm
    key: Any
    runs: int | None
    x0: Any
    state: State | None
    rules: dict[str, Any]
    mesh: Mesh | None = None

    @property
    def inputs(self) -> tuple[Any, ...]:
        return self.algorithm, self.key, self.x0, self.state, self.rules


def run_compiled(problem: Problem, request: Request, watcher: Watcher) -> tuple[Model, Result]:
    """The traced problem, and the result of searching it. No derivative passes through the search."""
    algorithm, model = _constant(request.algorithm), _traced(problem)
    if watcher.options and in_transformation(request.inputs, model):
        raise _needs_host(watcher.options[0])
    start = _starting_point(problem, request, watcher.autosave, model)
    if isinstance(start, Plan):
        members, limits, batch = start.members, start.limits, request.runs or 1
    else:
        start = placed(start, request.mesh)
        state, limits = resume(*_constant((algorithm, start, outline(problem))), **_constant(request.rules))
        members, batch = state.population.first_size, state.num_evals.size
    stages = program.plan_stages(algorithm, members, problem._exact_space.dim, limits, batch)
    if problem.batched:
        model = _traced(problem, [members, TILE_ROWS, stages[-1]])
    if not isinstance(start, Plan):
        check_constraints(state, model.traces[0].output_shapes)
        start = state
    return model, _launch(_sharing_points(model, request, batch), start, stages, batch, request, watcher)


def run_together(problems: Sequence[Problem], request: Request, watcher: Watcher) -> tuple[Suite, Result]:
    """As `run_compiled`, for problems of one shape. The result has a leading axis of problems."""
    algorithm, suite = request.algorithm, Suite.of([_traced(problem) for problem in problems])
    if watcher.options and in_transformation(request.inputs, suite):
        raise _needs_host(watcher.options[0])
    batch, plans = request.runs or 1, []
    for problem, target in zip(problems, _one_each(request.rules.get("target"), len(problems)), strict=True):
        rules = request.rules | {"target": target}
        plans.append(make_plan(algorithm, problem._exact_space, x0=request.x0, runs=batch, **rules))
    dim, members, limits = problems[0]._exact_space.dim, plans[0].members, plans[0].limits
    stages = program.plan_stages(algorithm, members, dim, limits, batch * len(problems))
    searched = Suite(tuple(_sharing_points(model, request, batch) for model in suite.models))
    return suite, _launch(searched, plans, stages, batch, request, watcher)


def _sharing_points(model: Model, request: Request, runs: int) -> Model:
    """Devices share the runs. With only one, they share its evaluations."""
    return model.replace(mesh=request.mesh) if runs == 1 else model


def _launch(
    searched: Model | Suite,
    start: Any,
    stages: tuple[int, ...],
    runs: int,
    request: Request,
    watcher: Watcher,
) -> Result:
    algorithm, searched, start, key = placed(
        _constant((request.algorithm, searched, start, request.key)), request.mesh
    )
    mesh = request.mesh if runs > 1 else None
    if not isinstance(start, State):
        start = program.start(algorithm, searched, key, start, runs=request.runs, mesh=mesh)
    advance = functools.partial(program.advance, algorithm, searched, stages=stages, mesh=mesh)
    if not watcher.options:
        return advance(start, program.Pause.at())
    return watch(CompiledSearch(advance, start), watcher, algorithm.name)


def _one_each(target: Any, count: int) -> list[Any]:
    targets = list(target) if isinstance(target, list | tuple) or np.ndim(target) else [target] * count
    if len(targets) != count:
        raise ValueError(f"target has {len(targets)} values for {count} problems. Give one, or one for each.")
    return targets


def run_on_host(problem: Problem, request: Request, watcher: Watcher, workers: Any, on_error: Any) -> Result:
    """The result of a search that calls the problem's functions as they are, in the caller's JAX mode."""
    traced_args = [arg for arg in host_args(problem) if isinstance(arg, jax.core.Tracer)]
    if in_transformation(request.inputs, problem._exact_space, problem.args, traced_args):
        raise _needs_host("host")
    problem, algorithm = in_float64(problem), request.algorithm
    task = make_task(problem, on_error)
    with jax.enable_x64(True):
        start = _starting_point(problem, request, watcher.autosave, host_args(problem))
        if isinstance(start, State):
            start, _ = resume(algorithm, start, outline(problem), **request.rules)
        search = HostSearch(
            algorithm, problem, start, key=request.key, runs=request.runs, task=task, workers=workers
        )
    with contextlib.closing(search):
        return watch(search, watcher, algorithm.name)


def _starting_point(
    problem: Problem, request: Request, autosave: Autosave | None, source: Model | tuple[Any, ...]
) -> State | Plan:
    """The checkpoint's state if there is one, else the given state, else the plan of a new run."""
    algorithm, state, start = request.algorithm, request.state, None
    if state is None:
        plan = make_plan(
            algorithm, problem._exact_space, x0=request.x0, runs=request.runs or 1, **request.rules
        )
        start = (request.key, plan.x0)
    else:
        _check_resumable(check_state(algorithm, state, problem, batched=True), problem, request)
    if autosave is not None:
        origin = origin_of(algorithm, problem, start if state is None else state.stream, source)
        state = autosave.open(algorithm, problem, state, request.runs, origin)
    return plan if state is None else state


def _traced(problem: Problem, batch_rows: Iterable[int] = ()) -> Model:
    try:
        return trace(problem, batch_rows)
    except Exception as error:
        # Code that is not JAX fails on a traced value in ways without number.
        if "host=True" not in str(error):
            error.add_note("JAX was tracing the problem. If it is not written with JAX, pass host=True.")
        raise


def _check_resumable(state: State, problem: Problem, request: Request) -> None:
    if lies_outside(state, problem):
        raise ValueError(
            "The state's best point is outside these bounds. Use the bounds that it came from, or start anew."
        )
    if request.x0 is not None:
        raise ValueError("x0 starts a new run and state continues an old one. Give only one of them.")
    if request.runs is not None and state.num_evals.shape != (request.runs,):
        raise ValueError(
            f"runs is {request.runs}, but the state holds {state.num_evals.size}. Leave runs out on resuming."
        )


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


def _constant(tree: Any) -> Any:
    """The search itself is never differentiated."""
    return jax.tree.map(lambda leaf: lax.stop_gradient(leaf) if is_traced(leaf) else leaf, tree)
