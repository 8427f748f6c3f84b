"""`least_squares`."""

import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxde._api.keywords import OF_THE_PROBLEM, check_keywords
from jaxde._api.launch import launch
from jaxde._api.options import Options
from jaxde._api.solve import minimize, pose
from jaxde._core.checks import check_choice, check_number, is_traced
from jaxde._core.notices import warn
from jaxde._core.problem import Problem, as_arguments, exact_space
from jaxde._core.squares import LOSSES, SumOfSquares, WithoutScale
from jaxde._engine.plan import Rules, read_limits
from jaxde._engine.recording import read_record
from jaxde._fitting import jacobians
from jaxde._fitting.fit import Fit, as_fit

# Without confirm=, a fit ends once this many searches agree, and so many more for each parameter have ended
# since their value was first reached. A wrong minimum is often the one that is easiest to find.
_AGREEING, _SEARCHES_PER_PARAMETER = 3, 8


def least_squares(
    residuals: Callable[..., Any],
    lower: Any,
    upper: Any = None,
    *,
    args: Any = None,
    loss: str | None = None,
    f_scale: ArrayLike | None = None,
    absolute_sigma: bool | None = None,
    **options: Any,
) -> Fit:
    """Fit a model within bounds, with no starting guess: minimise the sum of the squared residuals.

    The default search runs Levenberg-Marquardt descents side by side from random points, and stops once its
    answer is confirmed. It works under `jit`, `vmap` and `grad`, and with `host=True`.

    Args:
        residuals: `residuals(x, *args)` gives an array, or a pytree of them: usually (model - data) / sigma.
        lower: The lower bounds, or the variables by kind, as in `minimize`.
        upper: The upper bounds.
        args: Further arguments of `residuals`, `ineq` and `eq`.
        loss: SciPy's "linear" (the default), "soft_l1", "huber", "cauchy" or "arctan". The last four give
            less weight to residuals beyond `f_scale`.
        f_scale: The size of a residual that is no outlier; 1 by default.
        absolute_sigma: True if the residuals are already divided by their standard deviations. By default
            the errors are scaled to the scatter about the fit, as in SciPy's `curve_fit`.
        **options: Any option of `minimize` but `noisy`. `confirm=` replaces the default rule for stopping.

    Returns:
        A result that also has the residuals, the standard errors and the covariance.

    Examples:
        >>> t, y = np.array([0.0, 1, 2, 3]), np.array([1.1, 2.9, 5.1, 6.9])
        >>> fit = least_squares(lambda x: x[0] + x[1] * t - y, [-10, -10], [10, 10])
        >>> print(f"slope {fit.x[1]:.2f} ± {fit.stderr[1]:.2f}")
        slope 1.96 ± 0.06
    """
    check_keywords("least_squares", options, minimize, least_squares)
    if not callable(residuals):
        raise TypeError(f"residuals must be a function of x, got {residuals!r}.")
    if options.get("noisy"):
        raise ValueError("least_squares needs the same residuals at each call. For noise, use minimize.")
    scale = 1.0 if f_scale is None else check_number("f_scale", f_scale, 1e-30)
    loss = check_choice("loss", "linear" if loss is None else loss, LOSSES)
    squares = SumOfSquares(residuals, loss, bool(options.get("batched")))
    for name in ("ineq", "eq"):
        if callable(options.get(name)):
            options[name] = WithoutScale(options[name])
    of_problem, of_rules = (
        {name: options.pop(name) for name in names if name in options}
        for names in (OF_THE_PROBLEM, vars(Rules()))
    )
    rules = Rules(**of_rules).replace(record=read_record(of_rules.get("record")))
    settings = Options.read(rules, **options)
    problem = pose(squares, lower, upper, settings, args=(scale, *as_arguments(args)), **of_problem)

    space = exact_space(problem)
    if rules.confirm is None:
        rules = rules.replace(confirm=_AGREEING, patience=_SEARCHES_PER_PARAMETER * space.dim)
    if settings.host and (settings.state is None or rules.max_evals is not None):
        rules = rules.replace(max_evals=_leaving_room(problem, read_limits(space, rules).max_evals))
    result = launch(problem, dataclasses.replace(settings, rules=rules))
    with jax.enable_x64(True) if settings.host else contextlib.nullcontext():
        linear = (jacobians.on_host if settings.host else jacobians.compiled)(
            problem, settings.algorithm, result
        )
        fit = as_fit(result, linear, bool(absolute_sigma))
    if not is_traced(fit) and np.any(fit.needs_float64):
        warn(f"float32 limits this fit. {Fit.FLOAT64_ADVICE}")
    return fit


def _leaving_room(problem: Problem, budget: int | None) -> int | None:
    """On the host, the final Jacobian's calls are part of the budget."""
    needed = jacobians.host_calls(exact_space(problem))
    if budget is not None and budget <= needed:
        raise ValueError(f"max_evals is {budget}, but the standard errors alone take {needed}. Raise it.")
    return None if budget is None else int(budget) - needed
