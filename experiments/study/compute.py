"""Running one batch, or on an accelerator the like batches of several problems."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np
from jax.sharding import Mesh

from jaxde import Problem, Result, Status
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

Progress = Callable[[float], None]


def compute(
    batch: Batch, problem: Problem, progress: Progress, mesh: Mesh | None, cores: Callable[[], int]
) -> Arrays:
    """The arrays of a batch's file. `progress` is told the finished share, and may raise to stop."""
    configuration = batch.configuration
    if isinstance(call := configuration.algorithm, ExternalCall):
        counts = _trace_counts(configuration)
        return _completed(
            batch, external.search(call, batch, Evaluator(configuration.task), counts, progress)
        )
    options = dataclasses.replace(_options(batch, progress, mesh), cores=cores)
    return _completed(batch, _arrays(batch, launch(problem, options)))


def compute_together(
    batches: Sequence[Batch], problems: Sequence[Problem], progress: Progress, mesh: Mesh | None
) -> list[Arrays]:
    """As `compute`, in one search, for batches that differ only in their problems and keys."""
    each = [_options(batch, progress, mesh) for batch in batches]
    targets, milestones = zip(*(batch.configuration.task.goals for batch in batches), strict=True)
    rules = each[0].rules.replace(target=targets, milestone=milestones)
    options = dataclasses.replace(each[0], rules=rules, keys=tuple(own.key for own in each))
    arrays = _arrays(batches[0], launch(problems, options))
    return [
        _completed(batch, {name: array[number] for name, array in arrays.items()})
        for number, batch in enumerate(batches)
    ]


def _completed(batch: Batch, arrays: Arrays) -> Arrays:
    configuration, task = batch.configuration, batch.configuration.task
    task.check_unchanged()
    if not task.is_constrained:
        del arrays["trace_violation"]
    if task.has_callbacks:
        arrays["probe"] = Evaluator(task).probe()
    # Counts repeat where a protocol's points are among the even ones, or the budget is tiny.
    trace_evals, kept = np.unique(np.array(_trace_counts(configuration), np.int64), return_index=True)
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


def _options(batch: Batch, progress: Progress, mesh: Mesh | None) -> Options:
    configuration, task = batch.configuration, batch.configuration.task
    assert not isinstance(configuration.algorithm, ExternalCall)
    target, milestone = task.goals
    rules = Rules(
        **configuration.budget,
        target=target,
        milestone=milestone,
        history=_trace_counts(configuration),
        record=configuration.quantities,
    )
    return Options.read(
        rules,
        algorithm=configuration.algorithm,
        key=batch.key,
        runs=batch.runs,
        progress=progress,
        devices=None if task.entry.host else mesh,
        host=task.entry.host,
        on_error=task.entry.on_error,
    )


def _arrays(batch: Batch, result: Result) -> Arrays:
    statuses = np.vectorize(lambda code: Status(code).name.lower())(np.asarray(result.status))
    records = {
        record_array(number): np.asarray(result.records[name], np.float64)
        for number, (name, _) in enumerate(batch.configuration.quantities)
    }
    return {
        "best": np.asarray(result.fun, np.float64),
        "violation": np.asarray(result.violation, np.float64),
        "feasible": np.asarray(result.feasible, bool),
        "num_evals": np.asarray(result.num_evals, np.int64),
        "num_generations": np.asarray(result.num_generations, np.int64),
        "success_evals": np.asarray(result.state.milestone_evals, np.int64),
        "status": statuses,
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
