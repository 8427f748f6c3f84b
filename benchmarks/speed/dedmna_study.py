"""25 runs of DEDMNA on its paper's 16 problems, cold, beside one run of SciPy on each.

    taskset -c 0 python -m benchmarks.speed.dedmna_study

Both minimise the paper's penalised objective, which costs SciPy less than its own constraint objects do.
SciPy has its defaults and the same budget, without polishing or stopping early. Its time is also given
without the calls of the objective, which no way of writing the formulas could beat.
"""

import time
from typing import Any

import jax
import jax.numpy as jnp
import scipy.optimize

import jaxde
from benchmarks.timing import header, row, seconds
from jaxde import algorithms, parts, problems

ENGINEERING = [f"engineering/{name}" for name in ("pressure_vessel", "welded_beam_bujok", "spring")]
BUDGETS = dict.fromkeys(ENGINEERING, 150_000) | dict.fromkeys(problems.names("cec2006")[:13], 100_000)
WEIGHT, SCIPY_MEMBERS_PER_VARIABLE = 1e15, 15


def ours() -> list[jaxde.Result]:
    algorithm = algorithms.dedmna(constraint_handling=parts.Penalty(WEIGHT, power=2))
    return [
        jaxde.solve(problems.get(name), algorithm=algorithm, runs=25, max_evals=budget)
        for name, budget in BUDGETS.items()
    ]


def with_scipy(problem: jaxde.Problem, budget: int) -> tuple[float, float]:
    """SciPy's seconds in all, and those spent in the objective."""

    @jax.jit
    def penalised(x: jax.Array) -> jax.Array:
        ineq, eq = problem.constraints(x)
        excess = jnp.maximum(jnp.concatenate([ineq, jnp.abs(eq) - 1e-4]), 0)
        return problem.objective(x) + WEIGHT * jnp.sum(excess**2)

    inside = 0.0

    def timed(x: Any) -> float:
        nonlocal inside
        start = time.perf_counter()
        value = float(penalised(x))
        inside += time.perf_counter() - start
        return value

    penalised(problem.lower)
    bounds = scipy.optimize.Bounds(problem.lower, problem.upper)
    generations = budget // (SCIPY_MEMBERS_PER_VARIABLE * problem.dim) - 1
    options = {"maxiter": generations, "tol": 0, "atol": -1, "polish": False, "rng": 0}
    return seconds(lambda: scipy.optimize.differential_evolution(timed, bounds, **options).fun), inside


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    cold, warm = seconds(ours), seconds(ours)
    timings = [with_scipy(problems.get(name), budget) for name, budget in BUDGETS.items()]
    whole, inside = (sum(column) for column in zip(*timings, strict=True))
    header("", "Seconds", "× jaxde, cold")
    for label, spent in (
        ("jaxde, 25 runs, compilation included", cold),
        ("jaxde, 25 runs, warm", warm),
        ("SciPy, one run", whole),
        ("SciPy, one run, without the objective's time", whole - inside),
    ):
        row(label, f"{spent:.1f}", f"{spent / cold:.2f}")


if __name__ == "__main__":
    main()
