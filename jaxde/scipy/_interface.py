"""`differential_evolution`."""

import contextlib
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, OptimizeResult

from jaxde._core.checks import check_number
from jaxde._core.state import Status
from jaxde._driver.compiler import in_transformation
from jaxde._driver.watch import follow, read_watcher
from jaxde.scipy import _arguments, _results
from jaxde.scipy._box import read_box
from jaxde.scipy._compiled_search import JittedSearch
from jaxde.scipy._constraints import Constraints, Given
from jaxde.scipy._functions import Objective, Workers, is_jitted
from jaxde.scipy._host_search import HostSearch, UserStrategy
from jaxde.scipy._polish import polish_result
from jaxde.scipy._search import Setup, Tolerances

_Seed = (
    int | Sequence[int] | np.integer | np.random.SeedSequence | np.random.BitGenerator | _arguments.Rng | None
)
_Search = HostSearch | JittedSearch


@_arguments.rng_by_keyword
def differential_evolution(
    func: Callable[..., Any],
    bounds: Bounds | ArrayLike,
    args: Iterable[object] | None = (),
    strategy: _arguments.Choice = "best1bin",
    maxiter: int | None = 1000,
    popsize: int = 15,
    tol: float = 0.01,
    mutation: float | tuple[float, float] = (0.5, 1),
    recombination: float = 0.7,
    rng: _Seed = None,
    callback: Callable[..., object] | None = None,
    disp: bool = False,
    polish: bool | Callable[..., OptimizeResult] = True,
    init: str | ArrayLike = "latinhypercube",
    atol: float = 0,
    updating: str = "immediate",
    workers: Workers = 1,
    constraints: Given = (),
    x0: ArrayLike | None = None,
    *,
    integrality: ArrayLike | None = None,
    vectorized: bool = False,
    seed: _Seed = None,
) -> OptimizeResult:
    """Minimise `func` in a box, with the arguments, defaults and result of SciPy 1.17's function.

    A plain function is called from Python with NumPy arrays. A `jax.jit` function is compiled into the
    search. Both get float64 points whatever JAX's mode. A seed repeats a run, but not SciPy's run.

    Args:
        func: `func(x, *args)` gives a scalar for a vector of N variables.
        bounds: N finite `(min, max)` pairs, or a `scipy.optimize.Bounds`.
        args: Further arguments of `func`.
        strategy: "best1", "best2", "rand1", "rand2", "randtobest1" or "currenttobest1", followed by "bin"
            or "exp". Or a function `strategy(candidate, population, rng=None)` that returns a trial. Or a
            jaxde algorithm or its name, which keeps its own population size, F, CR and updating, and gets
            a budget of `(maxiter + 1) * popsize * N` evaluations.
        maxiter: The most generations after the first population.
        popsize: The members for each variable whose bounds differ.
        tol: The search has converged when the standard deviation of the members' values is at most
            `atol + tol * abs(mean)`.
        mutation: F, in [0, 2), or a range from which each generation draws it.
        recombination: CR.
        rng: A NumPy Generator, or anything from which `numpy.random.default_rng` makes one.
        callback: `callback(intermediate_result)`, by that name, or `callback(x, convergence)`. It runs
            after each generation, and stops the search by returning true or raising `StopIteration`.
        disp: Print the best value after each generation.
        polish: Finish with `scipy.optimize.minimize`: L-BFGS-B, or trust-constr under constraints. Or a
            function like it, called as `polish(func, x, bounds=, constraints=)`.
        init: "latinhypercube", "sobol", "halton", "random", or an array with a row per member.
        atol: See `tol`.
        updating: With "immediate" a successful trial serves the very next one; with "deferred", the next
            generation. `workers` and `vectorized` make it "deferred".
        workers: A number of processes (-1: one per core), an `Executor`, or a function like `map`.
        constraints: `NonlinearConstraint`, `LinearConstraint` or `Bounds` objects, one or several.
        x0: A point to put in the first population.
        integrality: A mask of the variables that are whole numbers.
        vectorized: `func` and the constraints take S points at once, as an array of shape (N, S).
        seed: The older name of `rng`. An integer seeds a `RandomState`.

    Returns:
        An `OptimizeResult` with `x`, `fun`, `success`, `message`, `nit`, `nfev`, `population` and
        `population_energies`; with `jac` if the polish improved it; and with `constr`, `constr_violation`
        and `maxcv` under constraints.

    Examples:
        >>> from scipy.optimize import rosen
        >>> result = differential_evolution(rosen, [(0, 2), (0, 2)], rng=0)
        >>> result.success, result.x.round(6).tolist()
        (True, [1.0, 1.0])
    """
    if not callable(func):
        raise TypeError(f"func must be a function of x, got {func!r}.")
    if in_transformation():
        raise TypeError("differential_evolution cannot run under jax.jit. Use jaxde.minimize there.")
    if args is not None and not hasattr(args, "__iter__"):
        raise TypeError(f"args must be a tuple, got {args!r}. For one argument, write args=({args!r},).")
    box, generator = read_box(bounds, integrality), _arguments.read_seed(rng if seed is None else seed)
    callback, init = _arguments.read_callback(callback), _arguments.read_init(init, box)
    members, own = _arguments.count_members(init, popsize, box), _arguments.own_algorithm(strategy)
    algorithm = own or _arguments.scipy_algorithm(strategy, members, mutation, recombination)
    immediate, vectorized = _arguments.read_modes(updating, workers, vectorized, has_updating=own is None)
    user_strategy = UserStrategy(strategy, generator, box) if own is None and callable(strategy) else None

    objective = Objective(func, () if args is None else tuple(args), box.dim, workers, vectorized)
    with contextlib.closing(objective):
        setup = Setup(
            box=box,
            objective=objective,
            constraints=Constraints(constraints, box.dim, vectorized),
            algorithm=algorithm,
            plan=_arguments.plan_search(algorithm, box, init, x0, members, maxiter, generator),
            stream=_arguments.random_words(generator, 2),
            immediate=immediate,
            tolerances=Tolerances(check_number("tol", tol), check_number("atol", atol)),
        )
        search = _start(setup, user_strategy)
        message = _evolve(setup, search, callback, disp)
        result = _results.make_result(setup, search.state, search.nfev, message)
    if polish:
        polish_result(result, setup, polish, compiled=isinstance(search, JittedSearch), disp=disp)
    if setup.constraints and result.maxcv > 0:
        result.update(success=False, message=_results.INFEASIBLE.format(result.maxcv))
    return result


def _start(setup: Setup, user_strategy: UserStrategy | None) -> _Search:
    """The compiled search if nothing in a generation needs Python."""
    needs_python = user_strategy or setup.objective.has_workers or not setup.constraints.can_be_traced
    if needs_python or not is_jitted(setup.objective.func):
        return HostSearch(setup, user_strategy)
    try:
        return JittedSearch(setup)
    except Exception as error:  # A real fault is raised again by the plain call.
        reason = f"{type(error).__name__}: {error}"
    search = HostSearch(setup, None)
    message = f"differential_evolution: func is called from Python, since it cannot be compiled in. {reason}"
    warnings.warn(message, RuntimeWarning, stacklevel=4)
    return search


def _evolve(
    setup: Setup, search: _Search, callback: Callable[[OptimizeResult], object] | None, disp: bool
) -> str:
    """Take the search to its end, and say why it ended."""

    def after_generation(_: object) -> bool:
        result = _results.make_result(setup, search.state, search.nfev, _results.IN_PROGRESS)
        result.convergence = _results.convergence(result.population_energies, setup.tolerances.tol)
        if disp:
            print(f"differential_evolution step {result.nit}: f(x)= {result.fun}")
        try:
            return callback is not None and bool(callback(result))
        except StopIteration:
            return True

    if follow(search, read_watcher(after_generation if callback is not None or disp else None)):
        return _results.STOPPED
    return _results.CONVERGED if int(search.state.stop) == Status.CONVERGED else _results.EXHAUSTED
