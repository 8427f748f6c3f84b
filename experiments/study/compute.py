"""Running one batch."""

from collections.abc import Callable

import numpy as np
from jax.sharding import Mesh

from jaxde import Problem, Status
from jaxde._api.launch import launch
from jaxde._api.options import Options
from jaxde._core.state import largest_count
from jaxde._engine.plan import Rules
from jaxde.experiments.study.layout import Arrays
from jaxde.experiments.study.plan import Batch, Configuration

TRACE_POINTS = 100
# Where a trace goes on, as multiples of one evaluation for each member in each generation.
_BEYOND = np.concatenate([np.linspace(1, 2, TRACE_POINTS + 1)[1:], np.geomspace(2, 64, 71)[1:]])


def compute(batch: Batch, problem: Problem, progress: Callable[[float], None], mesh: Mesh | None) -> Arrays:
    """The arrays of a batch's file. `progress` is told the finished share, and may raise to stop."""
    configuration, task = batch.configuration, batch.configuration.task
    is_known = task.problem.optimum is not None
    counts = _trace_counts(configuration)
    optimum = np.nan if task.problem.optimum is None else task.problem.optimum
    # No value is below these, so a problem without such a rule shares the program of one that has it.
    target = optimum + task.zero_below if is_known and task.zero_below else -np.inf
    milestone = max(optimum + task.success_tol, target) if is_known else -np.inf
    rules = Rules(**configuration.budget, target=target, milestone=milestone, history=counts)
    options = Options.read(
        rules,
        algorithm=configuration.algorithm,
        key=batch.key,
        runs=batch.runs,
        progress=progress,
        devices=mesh,
    )
    result = launch(problem, options)
    best, feasible = np.asarray(result.fun, np.float64), np.asarray(result.feasible, bool)
    num_evals, reached = np.asarray(result.num_evals, np.int64), np.asarray(result.state.milestone_evals)
    # A budget of fewer evaluations than points repeats some counts.
    trace_evals, kept = np.unique(np.asarray(result.history_evals, np.int64), return_index=True)
    arrays = {
        "best": best,
        "error": np.where(feasible & (best <= target), 0.0, best - optimum),
        "violation": np.asarray(result.violation, np.float64),
        "feasible": feasible,
        "num_evals": num_evals,
        "num_generations": np.asarray(result.num_generations, np.int64),
        "max_evals": np.maximum(num_evals, counts[TRACE_POINTS - 1]),
        "success_evals": np.where(reached > 0, reached, np.nan),
        "status": np.array([Status(code).name.lower() for code in np.asarray(result.status).tolist()]),
        "x": np.asarray(result.state.best.x, np.float64),
        "trace_evals": trace_evals,
        "trace_best": np.asarray(result.history, np.float64)[:, kept],
    }
    if problem.ineq is not None or problem.eq is not None:
        arrays["trace_violation"] = np.asarray(result.history_violation, np.float64)[:, kept]
    return arrays


def _trace_counts(configuration: Configuration) -> list[int]:
    """Evenly spaced counts up to the budget. A generation may cost more than is known, so those go on."""
    counts = [-(-configuration.expected_evals * k // TRACE_POINTS) for k in range(1, TRACE_POINTS + 1)]
    if configuration.budget["max_generations"] is not None:
        most = configuration.budget["max_evals"] or largest_count()
        counts += [min(round(configuration.expected_evals * factor), most) for factor in _BEYOND.tolist()]
    return counts
