"""What the library itself costs per evaluation of a Python objective, beside SciPy, with 100 members.

    taskset -c 0 python -m benchmarks.speed.host [--generations 300]

The objective returns a number at once, so the time is the library's and the bare call's. It follows a
fixed random sequence that never converges, so no library stops early. Times are warm, the best of three,
and are divided by the calls counted. Compiling is shown apart.
"""

import argparse
import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.optimize

import jaxde
from benchmarks.timing import header, row, seconds

MEMBERS, DIMS, REPEATS = 100, (10, 50), 3
VALUES = np.random.default_rng(0).random(10_007)

Objective = Callable[[Any], float]


def scipy_search(dim: int, generations: int, updating: str, ineq: Any, fun: Objective) -> None:
    scipy.optimize.differential_evolution(
        fun,
        [(-5, 5)] * dim,
        strategy="rand1bin",
        popsize=MEMBERS // dim,
        maxiter=generations,
        tol=0,
        polish=False,
        updating=updating,
        constraints=() if ineq is None else scipy.optimize.NonlinearConstraint(ineq, -np.inf, 0),
        rng=0,
    )


def host_search(dim: int, generations: int, name: str, ineq: Any, fun: Objective) -> None:
    algorithm = jaxde.algorithms.get(name, population_size=MEMBERS)
    jaxde.minimize(fun, [-5] * dim, 5, ineq=ineq, algorithm=algorithm, max_generations=generations, host=True)


def default_search(dim: int, generations: int, name: str, ineq: Any, fun: Objective) -> None:
    jaxde.minimize(fun, [-5] * dim, 5, ineq=ineq, max_evals=MEMBERS * generations, host=True)


def ask_tell_search(dim: int, generations: int, name: str, ineq: Any, fun: Objective) -> None:
    algorithm = jaxde.algorithms.get(name, population_size=MEMBERS)
    search = jaxde.AskTell([-5] * dim, 5, algorithm=algorithm, max_generations=generations)
    while not search.done:
        points = search.ask()
        search.tell([fun(x) for x in points], ineq=ineq and [ineq(x) for x in points])


def measure(search: Callable[[Objective], None]) -> tuple[float, float]:
    """The seconds of one search, and its microseconds per call of the objective."""
    calls = itertools.count()
    values = VALUES.tolist()
    elapsed = seconds(lambda: search(lambda x: values[next(calls) % len(values)]))
    return elapsed, 1e6 * elapsed / next(calls)


def always_met(x: Any) -> Any:
    """Two constraints. SciPy skips the objective at a point that breaks one, so none does."""
    return x[:2] - 10


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--generations", type=int, default=300)
    generations = parser.parse_args().generations
    searches = {
        "SciPy rand1bin, deferred": (scipy_search, "deferred"),
        "SciPy rand1bin, immediate": (scipy_search, "immediate"),
        "`host=True`, de/rand/1/bin": (host_search, "de/rand/1/bin"),
        "`AskTell`, de/rand/1/bin": (ask_tell_search, "de/rand/1/bin"),
        "`host=True`, shade": (host_search, "shade"),
        "`host=True`, auto": (default_search, "auto"),
    }
    header("Search", "D", "Constraints", "µs per evaluation", "Ratio to SciPy's best", "First call's extra s")
    for dim, ineq in [*((dim, None) for dim in DIMS), (DIMS[0], always_met)]:
        peer = np.inf
        for label, (function, setting) in searches.items():
            search = functools.partial(function, dim, generations, setting, ineq)
            first, _ = measure(search)
            warm, cost = min(measure(search) for _ in range(REPEATS))
            if function is scipy_search:
                peer = min(peer, cost)
            ratio, extra = (
                ("", "") if function is scipy_search else (f"{cost / peer:.2f}", f"{first - warm:.1f}")
            )
            row(label, dim, 0 if ineq is None else 2, f"{cost:.2f}", ratio, extra)
    header("10-D Rosenbrock with defaults", "µs per evaluation", "Ratio to SciPy's")
    peer = with_objective(lambda fun: scipy.optimize.differential_evolution(fun, [(-5, 5)] * 10, rng=0).nfev)
    cost = with_objective(lambda fun: jaxde.minimize(fun, [-5] * 10, 5, host=True).num_evals)
    row("SciPy", f"{peer:.1f}", "")
    row("`host=True`", f"{cost:.1f}", f"{cost / peer:.2f}")


def with_objective(search: Callable[[Objective], int]) -> float:
    """The microseconds per evaluation of a warm search of a cheap NumPy function, its own time included."""

    def rosenbrock(x: Any) -> Any:
        return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()

    evaluations = search(rosenbrock)
    return 1e6 * min(seconds(lambda: search(rosenbrock)) for _ in range(2)) / evaluations


if __name__ == "__main__":
    main()
