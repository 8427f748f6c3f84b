"""The default and its peers on BBOB: the share of the 51 targets from 1e2 to 1e-8 that a run reaches.

    python -m benchmarks.quality.auto_bbob [OPTIMISER ...] [--dims 10 20] [--instances 6 15]

It needs `pip install 'jaxde[bench]'`. There is one run on each instance of each of the 24 functions, and no
optimiser is given derivatives. jaxde's algorithms plan for their budget, so they run once for each. The
others do not: they run once through `ioh`, restart whenever they stop, and are read at each budget.
"""

import argparse
import contextlib
import itertools
import warnings

import jax
import numpy as np
from scipy import optimize

import jaxde
from benchmarks.quality import bbob_functions as bbob
from benchmarks.timing import header, row
from jaxde._driver.compiler import tuned_jit

BUDGETS_PER_DIMENSION = (200, 2_000, 10_000)
PRECISIONS = np.geomspace(1e2, 1e-8, 51)
OURS = ("auto", "lshade", "lsrtde", "rdex", "arrde")


def share(errors):
    return np.mean(np.asarray(errors)[..., None] <= PRECISIONS)


@tuned_jit("dim", "budget", runs_once=True)
def errors_in_jax(algorithm, instances, dim, budget):
    """One loop serves all the instances, since each call would trace the 24 functions again."""

    def run(key, data):
        problem = jaxde.Problem(bbob.objective, np.full(dim, -5.0), 5.0, args=(data,))
        limits = {"max_evals": budget, "target": data["f"] + PRECISIONS[-1] / 2}
        return jaxde.solve(problem, algorithm=algorithm, key=key, **limits).fun - data["f"]

    keys = jax.random.split(jax.random.key(0), len(instances["f"]))
    return jax.lax.map(lambda pair: run(*pair), (keys, instances))


class Finished(Exception):
    pass


class Watched:
    """An `ioh` function that notes each error, and ends the search at the last target or the last budget."""

    def __init__(self, function, instance, dim):
        self.problem, self.errors = bbob.reference(function, instance, dim), []
        self.optimum, self.budgets = self.problem.optimum.y, np.multiply(BUDGETS_PER_DIMENSION, dim)

    def many(self, points):
        values = np.array(self.problem(np.asarray(points).tolist()))
        self.errors.extend(values - self.optimum)
        if len(self.errors) >= self.budgets[-1] or values.min() - self.optimum <= PRECISIONS[-1]:
            raise Finished
        return values

    def one(self, point):
        return self.many([point])[0]

    def best_errors(self):
        return [np.nanmin(self.errors[:budget]) for budget in self.budgets]


def scipy_de(watched, dim, rng):
    options = {"tol": 0, "polish": False, "vectorized": True, "updating": "deferred"}
    optimize.differential_evolution(lambda x: watched.many(x.T), [(-5, 5)] * dim, rng=rng, **options)


def slsqp(watched, dim, rng):
    def slope(x):
        values = watched.many([x, *(x + 1.5e-8 * np.eye(dim))])
        # The solver has already paid for the value at x.
        watched.errors.pop(-dim - 1)
        return (values[1:] - values[0]) / 1.5e-8

    options = {"ftol": 1e-15, "maxiter": 1000}
    start, box = rng.uniform(-5, 5, dim), [(-5, 5)] * dim
    optimize.minimize(watched.one, start, jac=slope, method="SLSQP", bounds=box, options=options)


def bipop(watched, dim, rng):
    import cma

    options = {"verbose": -9, "seed": int(rng.integers(1, 2**31)), "verb_log": 0}
    start = lambda: rng.uniform(-4, 4, dim)  # noqa: E731
    evaluate = lambda points: list(watched.many(points))  # noqa: E731
    cma.fmin2(None, start, 2, options, parallel_objective=evaluate, restarts=9, bipop=True)


OTHERS = {"scipy_de": scipy_de, "bipop": bipop, "slsqp": slsqp}


def errors_through_ioh(search, numbers, dim):
    errors = []
    for function, instance in itertools.product(bbob.FUNCTIONS, numbers):
        watched, rng = Watched(function, instance, dim), np.random.default_rng([function, instance])
        with contextlib.suppress(Finished), warnings.catch_warnings(action="ignore"):
            while True:
                search(watched, dim, rng)
        errors.append(watched.best_errors())
    return np.transpose(errors)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("optimisers", nargs="*", default=[*OURS, *OTHERS])
    parser.add_argument("--dims", type=int, nargs="+", default=[10, 20])
    parser.add_argument("--instances", type=int, nargs=2, default=[6, 15], metavar=("FIRST", "LAST"))
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    numbers = range(options.instances[0], options.instances[1] + 1)
    for dim in options.dims:
        header(f"D = {dim}", *(f"{budget:,} D" for budget in BUDGETS_PER_DIMENSION))
        instances = bbob.checked_instances(numbers, dim)
        for name in options.optimisers:
            if name in OTHERS:
                errors = errors_through_ioh(OTHERS[name], numbers, dim)
            else:
                algorithm = jaxde.algorithms.get(name)
                errors = [
                    errors_in_jax(algorithm, instances, dim, each * dim) for each in BUDGETS_PER_DIMENSION
                ]
            row(name, *(f"{share(at_budget):.3f}" for at_budget in errors))
            jax.clear_caches()


if __name__ == "__main__":
    main()
