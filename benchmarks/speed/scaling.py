"""What ten times the runs, the members or the dimension costs, warm, on a shifted sphere.

    taskset -c 0 python -m benchmarks.speed.scaling

The number of generations stays the same, so that ten times the members is ten times the evaluations.
"""

import functools

import jax

import jaxde
from benchmarks.timing import header, row, warm_seconds
from jaxde import algorithms, problems

BASE = {"runs": 51, "members": 100, "dim": 30}
GENERATIONS = 300


def cost(name: str, runs: int, members: int, dim: int) -> float:
    problem = problems.get("classical/sphere", dim, shift=True)
    algorithm = algorithms.get(name, population_size=members)
    options = {"algorithm": algorithm, "runs": runs, "max_generations": GENERATIONS}
    return warm_seconds(functools.partial(jaxde.solve, problem, **options), repeats=2)


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    header("Algorithm", *(f"{what} {size} → {10 * size}" for what, size in BASE.items()))
    for name in ("de/rand/1/bin", "shade", "lshade"):
        base = cost(name, **BASE)
        row(name, *(f"{cost(name, **BASE | {what: 10 * size}) / base:.1f}×" for what, size in BASE.items()))


if __name__ == "__main__":
    main()
