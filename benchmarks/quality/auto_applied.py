"""The default on applied problems: the runs that end within a relative 1e-6 of the optimum.

    python -m benchmarks.quality.auto_applied [ALGORITHM ...] [--runs 20]

Each run has the default budget, and stops once it has succeeded.
"""

import argparse

import jax
import numpy as np

import jaxde
from benchmarks.quality.applied_problems import FITS, OTHERS
from benchmarks.timing import header, row


def successes(case, algorithm, runs):
    result = jaxde.solve(case.problem, algorithm=algorithm, key=0, runs=runs, target=case.target)
    return int(np.sum(result.fun <= case.target))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("algorithms", nargs="*", default=["auto", "rdex"])
    parser.add_argument("--runs", type=int, default=20)
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    for group in (FITS, OTHERS):
        header(f"Successes of {options.runs}", "D", *options.algorithms)
        counts = []
        for name, make in group.items():
            case = make()
            counts.append([successes(case, algorithm, options.runs) for algorithm in options.algorithms])
            row(name, case.problem.dim, *counts[-1])
            jax.clear_caches()
        row("All", "", *(f"{mean / options.runs:.1%}" for mean in np.mean(counts, axis=0)))


if __name__ == "__main__":
    main()
