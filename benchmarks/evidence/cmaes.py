"""`cmaes` beside pycma: the evaluations to reach 1e-8 from the same start, with the same first step size.

    python -m benchmarks.evidence.cmaes

The table has the medians of 15 runs. Both restart with twice the population.
"""

import cma
import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

import jaxde
from benchmarks.timing import header, row

RUNS, TARGET, BUDGET = 15, 1e-8, 300_000


def functions(dim):
    turn, ramp = stats.ortho_group.rvs(dim, random_state=0), np.linspace(0, 1, dim)
    return {
        "sphere": lambda x, xp: xp.sum((x - 1) ** 2),
        "rotated ellipsoid": lambda x, xp: 1e6**ramp @ (turn @ (x - 1)) ** 2,
        "rotated discus": lambda x, xp: np.where(ramp == 0, 1e6, 1) @ (turn @ (x - 1)) ** 2,
        "rotated cigar": lambda x, xp: np.where(ramp == 0, 1, 1e6) @ (turn @ (x - 1)) ** 2,
        "Rosenbrock": lambda x, xp: xp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2),
        "an optimum on the bounds": lambda x, xp: xp.sum((x - 6) ** 2) - dim,
    }


def ours(function, dim, runs=RUNS, **options):
    problem = jaxde.Problem(lambda x: function(x, jnp), [-5] * dim, 5)
    return jaxde.solve(
        problem, algorithm=jaxde.cmaes(**options), runs=runs, target=TARGET, max_evals=BUDGET
    ).num_evals


def theirs(function, dim, runs=RUNS, **options):
    counts, rng = [], np.random.default_rng(0)
    for seed in range(1, runs + 1):
        own = {
            "bounds": [-5, 5],
            "ftarget": TARGET,
            "maxfevals": BUDGET,
            "seed": seed,
            "verbose": -9,
            "verb_log": 0,
        }
        _, search = cma.fmin2(
            lambda x: function(x, np), lambda: rng.uniform(-4, 4, dim), 2, own | options, restarts=4
        )
        counts.append(search.countevals)
    return counts


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    header("Function", "D", "`cmaes`", "pycma", "Ratio")
    cases = [(name, 10, function, {}, {}) for name, function in functions(10).items()]
    separable = lambda x, xp: np.geomspace(1, 1e6, 40) @ (x - 1) ** 2  # noqa: E731
    cases.append(("ellipsoid, diagonal form", 40, separable, {"diagonal": True}, {"CMA_diagonal": True}))
    for name, dim, function, own, other in cases:
        first, second = np.median(ours(function, dim, **own)), np.median(theirs(function, dim, **other))
        row(name, dim, f"{first:,.0f}", f"{second:,.0f}", f"{first / second:.2f}")
