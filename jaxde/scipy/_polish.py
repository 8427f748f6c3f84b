"""The local search at the end. It is SciPy's own `minimize`, so that it does what users are used to."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, minimize

from jaxde._host.run import Floats
from jaxde.scipy._compiled_search import value_and_gradient
from jaxde.scipy._functions import inside
from jaxde.scipy._results import note_violations
from jaxde.scipy._search import Setup


def polish_result(
    result: OptimizeResult,
    setup: Setup,
    polish: bool | Callable[..., OptimizeResult],
    *,
    compiled: bool,
    disp: bool,
) -> None:
    """Search from `result.x` with the integers held, and take the outcome if it is a success and lower."""
    box, objective, constraints = setup.box, setup.objective, setup.constraints
    held = np.zeros(box.dim, bool) if box.integer is None else box.integer
    if held.all():
        return
    lower, upper = np.where(held, result.x, box.lower), np.where(held, result.x, box.upper)
    if constraints and result.maxcv > 0:
        warnings.warn(
            "differential_evolution: no feasible point was found, so the polish starts infeasible.",
            UserWarning,
            stacklevel=4,
        )

    def with_args(x: Floats, *args: object) -> Any:
        # SciPy hands a polishing function the bare objective, so some pass `args` themselves.
        return objective.at_point.func(x, *args) if args else objective.alone(x)

    fun = inside(with_args, lower, upper)
    limits = Bounds(lower, upper)
    if callable(polish):
        found = polish(
            fun, result.x.copy(), bounds=limits, constraints=constraints.for_minimize(lower, upper)
        )
    else:
        method = "trust-constr" if constraints else "L-BFGS-B"
        if disp:
            print(f"Polishing solution with '{method}'")
        exact = value_and_gradient(objective, result.x) if compiled and not constraints else None
        try:
            found = minimize(
                exact or fun,
                result.x.copy(),
                method=method,
                jac=exact and True,
                bounds=limits,
                constraints=constraints.for_minimize(lower, upper),
            )
        except Exception as error:
            # A failed last touch must not cost the finished search.
            message = f"differential_evolution: the polish was left out after {type(error).__name__}: {error}"
            warnings.warn(message, RuntimeWarning, stacklevel=4)
            return
    if not isinstance(found, OptimizeResult):
        raise ValueError(
            f"The result from a user defined polishing function is {type(found).__name__}. "
            "Return an OptimizeResult, as scipy.optimize.minimize does."
        )
    result.nfev += found.get("nfev", 0)
    if (
        found.fun < result.fun
        and found.get("success", True)
        and np.all((lower <= found.x) & (found.x <= upper))
    ):
        result.update(x=np.array(found.x, np.float64), fun=np.float64(found.fun), jac=found.get("jac"))
        result.population[0], result.population_energies[0] = result.x, result.fun
        if constraints:
            note_violations(result, constraints.report(result.x, feasible=False))
