"""Where a search starts: from its checkpoint if there is one, else from the given state, else from a plan."""

from typing import Any

import numpy as np

from jaxde._api.options import Options
from jaxde._core.checks import check_count, is_traced
from jaxde._core.notices import warn
from jaxde._core.problem import Problem, exact_space
from jaxde._core.state import Limits, State, Status
from jaxde._driver.devices import placed
from jaxde._engine.algorithm import Algorithm, check_constraints, check_state
from jaxde._engine.binding import bind
from jaxde._engine.checksum import checksum
from jaxde._engine.model import Model
from jaxde._engine.plan import Plan, make_plan
from jaxde._host.search import host_args
from jaxde._saving import refresh
from jaxde._saving.origin import origin_of
from jaxde._saving.refresh import HostMarks
from jaxde._saving.resume import check_budget, lies_outside, limits_on_resuming, record_on_resuming, resume
from jaxde.parts._polish import Polished
from jaxde.parts.de import DE


def compiled(problem: Problem, model: Model, options: Options) -> tuple[Model, Plan | State]:
    """The model for the search's programs, and the plan or the state to give them."""
    computation = checksum(model)
    model, start, is_vetted = _start(problem, model, options, computation)
    if isinstance(start, Plan):
        return model, start.replace(computation=computation)
    check_constraints(start, model.traces[0].output_shapes)
    model, start = placed((model, start), options.mesh)
    stale = False if is_vetted else refresh.is_stale(model, start, computation)
    may_be_stale = is_traced(stale) or bool(np.any(stale))
    if not may_be_stale:
        check_budget(start, options.rules)
    state = resume(options.algorithm, start, model, options.rules, computation)
    if may_be_stale:
        state = refresh.refreshed(options.algorithm, model, state, stale)
        warn_if_spent(state)
    return model, state


def on_host(
    problem: Problem, model: Model, options: Options, marks: HostMarks
) -> tuple[Model, Plan | State, bool]:
    """As `compiled`, and whether the state's points must be evaluated again."""
    model, start, is_vetted = _start(problem, model, options, marks)
    if isinstance(start, Plan):
        return model, start, False
    old, is_stale = HostMarks.beside(start), False
    if old is not None and old != marks and not is_vetted:
        # After a failure, users go on with a mended or wrapped function, whose old values still hold.
        is_unfinished = np.any(np.asarray(start.stop) == Status.RUNNING)
        is_stale = old.args != marks.args or old.code == marks.code or not is_unfinished
        if not is_stale:
            warn(
                "The state was made with functions that are written differently, and its values are kept. "
                "If these functions give other values, start a new search from x0=state.best_x."
            )
    if not is_stale:
        check_budget(start, options.rules)
    return model, resume(options.algorithm, start, model, options.rules, None), is_stale


def limits_of(state: State, problem: Problem, options: Options) -> Limits:
    """The stopping rules of a resumed search, as concrete values where they are known."""
    return limits_on_resuming(state, exact_space(problem), options.rules)


def warn_if_spent(state: State | None) -> None:
    """After the points of a state were evaluated again: say so if that is all that the call can do."""
    if state is not None and not is_traced(state) and np.all(np.asarray(state.stop) >= Status.MAX_EVALS):
        warn(
            "The problem has changed, so the state's points were evaluated again, but the budget leaves no "
            "room to search. max_evals is the new total: raise it above the "
            f"{np.max(np.asarray(state.num_evals)):,} spent."
        )


def _start(problem: Problem, model: Model, options: Options, marks: Any) -> tuple[Model, Plan | State, bool]:
    """The last is whether a checkpoint has shown the state to be this search's own."""
    algorithm, given, autosave = options.algorithm, options.state, options.watcher.autosave
    start: Plan | State
    if given is None:
        start = make_plan(
            algorithm,
            exact_space(problem),
            options.rules,
            x0=options.x0,
            spread=options.spread,
            runs=options.runs or 1,
        )
        beginning: Any = (options.key, start.x0, start.spread)
    else:
        start = _resumable(given, problem, options)
        beginning = given.stream
    widths = (int(problem.ineq is not None), int(problem.eq is not None))
    is_asked = options.rules.confirm is not None and options.rules.patience is None
    if is_asked and (problem.noisy or not _counts_searches(algorithm)):
        who = "A noisy run" if problem.noisy else algorithm.name
        warn(f"{who} is one long search, so confirm cannot stop it. Use auto or cmaes, without noise.")
    optima = 0 if options.rules.optima is None else check_count("optima", options.rules.optima)
    model = model.replace(record=options.rules.record, noisy=problem.noisy, optima=optima)
    model = bind(algorithm, model, start, widths=widths)
    if autosave is not None:
        origin = origin_of(algorithm, problem, model, beginning, host_args(problem), marks)
        saved = autosave.open(algorithm, problem, model, given, options.runs, origin, marks)
        start = start if saved is None else saved
    if isinstance(start, State):
        model = model.replace(record=record_on_resuming(start, model.record))
    return model, start, start is not given


def _resumable(state: State, problem: Problem, options: Options) -> State:
    check_state(options.algorithm, state, problem, batched=True)
    if lies_outside(state, problem):
        raise ValueError(
            "The state's best point is outside these bounds. Use the bounds that it came from, or start anew."
        )
    if options.runs is not None and state.num_evals.shape != (options.runs,):
        raise ValueError(
            f"runs is {options.runs}, but the state holds {state.num_evals.size}. Leave runs out on resuming."
        )
    return state


def _counts_searches(algorithm: Algorithm) -> bool:
    base = algorithm.base if isinstance(algorithm, Polished) else algorithm
    return hasattr(base, "ended_searches") and not isinstance(base, DE)
