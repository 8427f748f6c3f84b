"""Answering an unknown keyword with the one that was meant."""

import functools
import inspect
from collections.abc import Callable, Collection
from typing import ParamSpec, TypeVar

from jaxde._core.checks import suggest

_Options = ParamSpec("_Options")
_Outcome = TypeVar("_Outcome")

OF_THE_PROBLEM = ("args", "ineq", "eq", "eq_tol", "integer", "grid", "noisy", "batched")
_OF_THE_ALGORITHM = ("population_size", "scale_factor", "crossover_rate", "init", "constraint_handling")
# What other libraries call the same thing.
_OUR_WORDS = {
    "atol": "ftol",
    "bounds": "lower",
    "constraints": "ineq",
    "disp": "progress",
    "integrality": "integer",
    "max_time": "max_seconds",
    "maxfev": "max_evals",
    "maxfun": "max_evals",
    "maxiter": "max_generations",
    "method": "algorithm",
    "mutation": "scale_factor",
    "n_jobs": "workers",
    "pop_size": "population_size",
    "popsize": "population_size",
    "random_state": "key",
    "recombination": "crossover_rate",
    "rng": "key",
    "seed": "key",
    "sigma0": "spread",
    "strategy": "algorithm",
    "timeout": "max_seconds",
    "tol": "ftol",
    "vectorized": "batched",
    "verbose": "progress",
}


def explains_options(function: Callable[_Options, _Outcome]) -> Callable[_Options, _Outcome]:
    """A decorator: Python's own error for an unknown keyword names no fix."""
    called = function.__qualname__.removesuffix(".__init__")

    @functools.wraps(function)
    def checked(*args: _Options.args, **options: _Options.kwargs) -> _Outcome:
        check_keywords(called, options, function)
        return function(*args, **options)

    return checked


def check_keywords(called: str, options: Collection[str], *functions: Callable[..., object]) -> None:
    """Refuse an option that none of the functions has."""
    known = _keywords(functions)
    for option in options:
        if option not in known:
            raise TypeError(f"{called} has no option {option!r}. {_advice(option, known)}")


@functools.cache
def _keywords(functions: tuple[Callable[..., object], ...]) -> list[str]:
    names = (name for function in functions for name in inspect.signature(function).parameters)
    return [name for name in names if name not in ("self", "options")]


def _advice(option: str, known: Collection[str]) -> str:
    ours = _OUR_WORDS.get(option, option)
    pairs = {"lower": "lower and upper", "ineq": "ineq and eq"}
    if ours in _OF_THE_ALGORITHM:
        return f"Give it to the algorithm, as in algorithm=jaxde.de({ours}=...)."
    if ours in known:
        return f"Use {pairs.get(ours, ours)}."
    if "problem" in known and ours in (*OF_THE_PROBLEM, "lower", "upper"):
        return f"Give {pairs.get(ours, ours)} to jaxde.Problem."
    if ours in ("ineq", "eq"):
        return "Give ineq and eq to tell."
    return suggest(option, known)
