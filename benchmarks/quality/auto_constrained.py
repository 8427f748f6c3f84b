"""The default on CEC 2006 and on the engineering problems, 25 runs of each.

    python -m benchmarks.quality.auto_constrained [cec2006] [engineering]

A run stops once it has succeeded, since its best point can only improve. On CEC 2006 success is a feasible
point within 1e-4 of the optimum, in 500,000 evaluations. On the others it is a feasible point within a
relative 1e-6, in the default budget. A gradient with its Jacobian costs D evaluations.
"""

import sys

import jax
import numpy as np

import jaxde
from benchmarks.timing import header, row
from jaxde import problems

RUNS = 25
# Mean evaluations to success of εDE: Takahama and Sakai (2006), table V. Its Jacobians are free.
EPSILON_DE = {
    "g01": 59308, "g02": 149825, "g03": 89407, "g04": 26216, "g05": 97431, "g06": 7381, "g07": 74303,
    "g08": 1139, "g09": 23121, "g10": 105234, "g11": 16420, "g12": 4124, "g13": 34738, "g14": 113439,
    "g15": 84216, "g16": 12986, "g17": 98861, "g18": 59153, "g19": 356350, "g21": 135143, "g23": 200765,
    "g24": 2952,
}  # fmt: skip


def successes(problem, tolerance, **budget):
    """The number of runs that succeed, and the mean evaluations of all."""
    target = problem.optimum + tolerance
    result = jaxde.solve(problem, key=0, runs=RUNS, target=target, **budget)
    jax.clear_caches()
    return int(np.sum(result.feasible & (result.fun <= target))), float(np.mean(result.num_evals))


def cec2006():
    header("Problem", f"Successes of {RUNS}", "Mean evaluations", "εDE")
    rows = []
    for name, theirs in EPSILON_DE.items():
        rows.append((*successes(problems.get(f"cec2006/{name}"), 1e-4, max_evals=500_000), theirs))
        row(name, *(f"{cell:,.0f}" for cell in rows[-1]))
    row("Sum", *(f"{cell:,.0f}" for cell in np.sum(rows, axis=0)))


def engineering():
    header("Problem", f"Successes of {RUNS}", "Mean evaluations")
    for name in problems.names("engineering"):
        problem = problems.get(name)
        count, evaluations = successes(problem, 1e-6 * abs(problem.optimum))
        row(name.partition("/")[2], count, f"{evaluations:,.0f}")


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    for name in sys.argv[1:] or ["cec2006", "engineering"]:
        {"cec2006": cec2006, "engineering": engineering}[name]()
