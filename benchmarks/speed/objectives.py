"""The cost of each unconstrained suite's objectives, beside C++ implementations of the same functions.

    taskset -c 0 python -m benchmarks.speed.objectives [cec2017 ...] [--each]

It needs `pip install 'jaxde[bench]'`. Both sides evaluate the same points in float64, in turns, and each
keeps its best time.
"""

import argparse
import time
from collections.abc import Callable
from typing import Any

import ioh
import jax
import jax.numpy as jnp
import minionpy
import numpy as np
import pygmo

from jaxde import problems
from jaxde._driver.compiler import tuned_jit

DIMS = {"cec2013": 30, "cec2014": 30, "cec2017": 30, "cec2022": 20, "bbob": 20}
TILES, TILE_ROWS, REPEATS = 4, 64, 5
# Passes over the points in one compiled call, so that the call itself does not count.
PASSES = 64
# pygmo uses real exponents in these, where the organisers' code has whole ones.
DIFFERENT_IN_PEER = {"cec2013/f5", "cec2013/f21"}

Evaluator = Callable[[], Any]


def ours(problem: problems.Benchmark, points: Any) -> Evaluator:
    """Evaluates tile by tile inside a compiled loop, as the optimisers do."""

    @tuned_jit()
    def evaluate(tiles: jax.Array) -> Any:
        def one_tile(turn: Any, values: jax.Array) -> jax.Array:
            return values.at[turn % TILES].set(jax.vmap(problem.fun)(tiles[turn % TILES]))

        return jax.lax.fori_loop(0, PASSES * TILES, one_tile, jnp.zeros((TILES, TILE_ROWS)))

    tiles = jnp.asarray(points.reshape(TILES, TILE_ROWS, -1))
    return lambda: evaluate(tiles).block_until_ready()


def peer(problem: problems.Benchmark, points: Any) -> Evaluator:
    """Evaluates all the points in one call into C++."""
    if problem.name.startswith("bbob"):
        number, rows = int(problem.name.partition("/f")[2]), points.tolist()
        function = ioh.get_problem(number, 1, problem.dim, ioh.ProblemClass.BBOB)
        return lambda: function(rows)
    year, number = map(int, problem.name.removeprefix("cec").split("/f"))
    if year == 2013:
        function, batch = pygmo.problem(pygmo.cec2013(number, problem.dim)), pygmo.bfe(pygmo.thread_bfe())
        return lambda: batch(function, points.ravel())
    function, rows = getattr(minionpy, f"CEC{year}Functions")(number, problem.dim), points.tolist()
    return lambda: function.cpp_func(rows)


def cpu_seconds(evaluate: Evaluator) -> float:
    start = time.process_time()
    evaluate()
    return time.process_time() - start


def measure(problem: problems.Benchmark) -> tuple[float, float, float]:
    """Our nanoseconds per evaluation, the peer's, and our seconds of compilation."""
    points = np.random.default_rng(0).uniform(problem.lower, problem.upper, (TILES * TILE_ROWS, problem.dim))
    mine, theirs = ours(problem, points), peer(problem, points)
    first_call = cpu_seconds(mine)
    if problem.name not in DIFFERENT_IN_PEER:
        # Rounding decides the phase of 2013 F8's cosines.
        rtol = 4e-3 if problem.name == "cec2013/f8" else 1e-8
        np.testing.assert_allclose(np.ravel(mine()), theirs(), rtol=rtol, err_msg=problem.name)
    best = np.min([(cpu_seconds(mine), cpu_seconds(theirs)) for _ in range(REPEATS)], axis=0)
    return best[0] / PASSES / len(points) * 1e9, best[1] / len(points) * 1e9, first_call - best[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("suites", nargs="*", default=list(DIMS), help=f"any of {', '.join(DIMS)}")
    parser.add_argument("--each", action="store_true", help="list every function too")
    options = parser.parse_args()
    if unknown := set(options.suites) - set(DIMS):
        parser.error(f"There is no peer for {', '.join(sorted(unknown))}. Choose from {', '.join(DIMS)}.")
    jax.config.update("jax_enable_x64", True)

    print(
        f"JAX {jax.__version__}. The net ratio counts the peer's cheapest function as pure call overhead.\n"
    )
    print("| | D | jaxde ns | C++ ns | ratio | net ratio | compile s |\n|---|--:|--:|--:|--:|--:|--:|")
    for name in options.suites:
        suite, dim = problems.suite(name, DIMS[name]), str(DIMS[name])
        rows = np.array([measure(problem) for problem in suite])
        labelled = list(zip([problem.name for problem in suite], rows, strict=True)) if options.each else []
        for label, (mine, theirs, compiling) in [*labelled, (f"{name} mean", rows.mean(axis=0))]:
            net = f"{(theirs - rows[:, 1].min()) / mine:.1f}" if label.endswith("mean") else ""
            cells = (
                label,
                dim,
                f"{mine:.0f}",
                f"{theirs:.0f}",
                f"{theirs / mine:.1f}",
                net,
                f"{compiling:.2f}",
            )
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
