"""Running one batch."""

from collections.abc import Callable

import numpy as np
from jax.sharding import Mesh

from jaxde import Algorithm, Problem, Status
from jaxde._api.launch import launch
from jaxde._api.options import Options
from jaxde._core.state import largest_count
from jaxde._engine.plan import Rules
from jaxde.experiments.study import external
from jaxde.experiments.study.contenders import ExternalCall
from jaxde.experiments.study.layout import Arrays, record_array
from jaxde.experiments.study.plan import Batch, Configuration
from jaxde.experiments.study.points import Evaluator
from jaxde.experiments.study.protocols import recording_points

TRACE_POINTS = 100
# Where a trace goes on, as multiples of one evaluation for each member in each generation.
_BEYOND = np.concatenate([np.linspace(1, 2, TRACE_POINTS + 1)[1:], np.geomspace(2, 64, 71)[1:]])


def compute(batch: Batch, problem: Problem, progress: Callable[[float], None], mesh: Mesh | None) -> Arrays:
    """The arrays of a batch's file. `progress` is told the finished share, and may raise to stop."""
    configuration, task = batch.configuration, batch.configuration.task
    counts = _trace_counts(configuration)
    if isinstance(configuration.algorithm, ExternalCall):
        arrays = external.search(configuration.algorithm, batch, Evaluator(task), counts, progress)
    else:
        arrays = _search(configuration.algorithm, batch, problem, counts, progress, mesh)
    task.check_unchanged()
    if not task.is_constrained:
        del arrays["trace_violation"]
    if task.has_callbacks:
        arrays["probe"] = Evaluator(task).probe()
    # Counts repeat where a protocol's points are among the even ones, or the budget is tiny.
    trace_evals, kept = np.unique(np.array(counts, np.int64), return_index=True)
    traces = {name: array[:, kept] for name, array in arrays.items() if name.startswith("trace_")}
    best, (target, _) = arrays["best"], task.goals
    optimum = np.nan if task.problem.optimum is None else task.problem.optimum
    return {
        **arrays,
        **traces,
        "trace_evals": trace_evals,
        "error": np.where(arrays["feasible"] & (best <= target), 0.0, best - optimum),
        "max_evals": np.maximum(arrays["num_evals"], configuration.expected_evals),
        "success_evals": np.where(arrays["success_evals"] > 0, arrays["success_evals"], np.nan),
    }


def _search(
    algorithm: Algorithm,
    batch: Batch,
    problem: Problem,
    counts: list[int],
    progress: Callable[[float], None],
    mesh: Mesh | None,
) -> Arrays:
    configuration, task = batch.configuration, batch.configuration.task
    target, milestone = task.goals
    rules = Rules(
        **configuration.budget,
        target=target,
        milestone=milestone,
        history=counts,
        record=configuration.quantities,
    )
    options = Options.read(
        rules,
        algorithm=algorithm,
        key=batch.key,
        runs=batch.runs,
        progress=progress,
        devices=None if task.entry.host else mesh,
        host=task.entry.host,
        on_error=task.entry.on_error,
    )
    result = launch(problem, options)
    records = {
        record_array(number): np.asarray(result.records[name], np.float64)
        for number, (name, _) in enumerate(configuration.quantities)
    }
    return {
        "best": np.asarray(result.fun, np.float64),
        "violation": np.asarray(result.violation, np.float64),
        "feasible": np.asarray(result.feasible, bool),
        "num_evals": np.asarray(result.num_evals, np.int64),
        "num_generations": np.asarray(result.num_generations, np.int64),
        "success_evals": np.asarray(result.state.milestone_evals),
        "status": np.array([Status(code).name.lower() for code in np.asarray(result.status).tolist()]),
        "x": np.asarray(result.state.best.x, np.float64),
        "trace_best": np.asarray(result.history, np.float64),
        "trace_violation": np.asarray(result.history_violation, np.float64),
        **records,
    }


def _trace_counts(configuration: Configuration) -> list[int]:
    """Evenly spaced counts, and the protocol's. A generation may cost more than is known, so those go on."""
    task, budget = configuration.task, configuration.expected_evals
    counts = [-(-budget * k // TRACE_POINTS) for k in range(1, TRACE_POINTS + 1)]
    if configuration.budget["max_generations"] is not None:
        most = configuration.budget["max_evals"] or largest_count()
        return counts + [min(round(budget * factor), most) for factor in _BEYOND.tolist()]
    return sorted(counts + recording_points(task.suite, task.problem.dim, budget))
