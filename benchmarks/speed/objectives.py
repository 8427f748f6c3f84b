"""The cost of each suite's objectives and constraints, beside C++ implementations of the same functions.

    taskset -c 0 python -m benchmarks.speed.objectives [cec2017 ...] [--each] [--peer PATH]

It needs `pip install 'jaxde[bench]'`. Both sides evaluate the same points in float64, in turns, and each
keeps its best time. No Python package has the constrained suites in C++. For those, PATH is a program that
takes a problem's name and prints its nanoseconds per evaluation, at random points of its own.
"""

import argparse
import subprocess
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
CONSTRAINED_DIMS = {"cec2017c": 30, "cec2020rw": None}
TILES, TILE_ROWS, REPEATS = 4, 64, 5
# Passes over the points in one compiled call, so that the call itself does not count.
PASSES = 64
# pygmo uses real exponents in these, where the organisers' code has whole ones.
DIFFERENT_IN_PEER = {"cec2013/f5", "cec2013/f21"}

Evaluator = Callable[[], Any]


def ours(problem: problems.Benchmark, points: Any) -> Evaluator:
    """Evaluates tile by tile inside a compiled loop, as the optimisers do."""

    def value(x: jax.Array) -> Any:
        # A search ranks by the summed violation, so every constraint must be computed.
        g, h = problem.constraints(x)
        return problem.fun(x) + jnp.sum(jnp.maximum(g, 0)) + jnp.sum(jnp.abs(h))

    @tuned_jit()
    def evaluate(tiles: jax.Array) -> Any:
        def one_tile(turn: Any, values: jax.Array) -> jax.Array:
            return values.at[turn % TILES].set(jax.vmap(value)(tiles[turn % TILES]))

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


def measure(problem: problems.Benchmark, program: str | None) -> tuple[float, float, float]:
    """Our nanoseconds per evaluation, the peer's, and our seconds of compilation."""
    points = np.random.default_rng(0).uniform(problem.lower, problem.upper, (TILES * TILE_ROWS, problem.dim))
    mine = ours(problem, points)
    first_call = cpu_seconds(mine)
    if program:
        seconds = min(cpu_seconds(mine) for _ in range(REPEATS))
        peer_ns = float(subprocess.check_output([program, problem.name]))
    else:
        theirs = peer(problem, points)
        if problem.name not in DIFFERENT_IN_PEER:
            # Rounding decides the phase of 2013 F8's cosines.
            rtol = 4e-3 if problem.name == "cec2013/f8" else 1e-8
            np.testing.assert_allclose(np.ravel(mine()), theirs(), rtol=rtol, err_msg=problem.name)
        turns = [(cpu_seconds(mine), cpu_seconds(theirs)) for _ in range(REPEATS)]
        seconds, peer_seconds = np.min(turns, axis=0)
        peer_ns = peer_seconds / len(points) * 1e9
    return seconds / PASSES / len(points) * 1e9, peer_ns, first_call - seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("suites", nargs="*", default=list(DIMS), help=f"any of {', '.join(DIMS)}")
    parser.add_argument("--each", action="store_true", help="list every function too")
    parser.add_argument("--peer", help=f"the program for {' and '.join(CONSTRAINED_DIMS)}")
    options = parser.parse_args()
    dims = DIMS | (CONSTRAINED_DIMS if options.peer else {})
    if unknown := set(options.suites) - set(dims):
        names = ", ".join(sorted(unknown))
        parser.error(f"There is no peer for {names}. Choose from {', '.join(dims)}, or pass --peer.")
    jax.config.update("jax_enable_x64", True)

    print(
        f"JAX {jax.__version__}. The net ratio counts the peer's cheapest function as pure call overhead.\n"
    )
    print("| | D | jaxde ns | C++ ns | ratio | net ratio | compile s |\n|---|--:|--:|--:|--:|--:|--:|")
    for name in options.suites:
        suite, dim = problems.suite(name, dims[name]), str(dims[name] or "own")
        program = options.peer if name in CONSTRAINED_DIMS else None
        rows = np.array([measure(problem, program) for problem in suite])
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
