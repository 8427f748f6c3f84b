"""Each algorithm's time per evaluation beside L-SHADE's, warm, at its default settings.

    taskset -c 0 python -m benchmarks.speed.algorithm_costs [NAME ...]

The objective is CEC 2017 F5 at D = 30, one of the suite's cheapest, with 300,000 evaluations a run.
"""

import argparse
import functools

import jax

import jaxde
from benchmarks.timing import header, row, seconds
from jaxde import algorithms, problems

# A shared machine changes speed, so L-SHADE is timed again before and after every few algorithms.
BETWEEN_REFERENCES = 3


def measure(name: str, problem: jaxde.Problem, runs: int) -> tuple[float, float]:
    """Nanoseconds per evaluation, and seconds of compilation."""
    search = functools.partial(jaxde.solve, problem, algorithm=name, runs=runs, max_evals=300_000)
    # A size or a phase is compiled when a run first reaches it, so only a whole run warms up.
    first, warm = seconds(search), seconds(search)
    return warm / (runs * 300_000) * 1e9, first - warm


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    families = [name for name in algorithms.names() if "/" not in name]
    usual = sorted([*families, "de/rand/1/bin", "hde/rand/1", "hde/current-to-best/1"])
    parser.add_argument("names", nargs="*", default=usual, metavar="NAME")
    parser.add_argument("--runs", type=int, default=51)
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)

    problem = problems.get("cec2017/f5", 30)
    before, compiling = measure("lshade", problem, options.runs)
    header("Algorithm", "ns", "× L-SHADE", "Compile s")
    row("`lshade`", f"{before:,.0f}", "1", f"{compiling:.1f}")
    others = [name for name in options.names if name != "lshade"]
    for first in range(0, len(others), BETWEEN_REFERENCES):
        names = others[first : first + BETWEEN_REFERENCES]
        measured = [measure(name, problem, options.runs) for name in names]
        after = measure("lshade", problem, options.runs)[0]
        for name, (cost, compiling) in zip(names, measured, strict=True):
            row(f"`{name}`", f"{cost:,.0f}", f"{2 * cost / (before + after):.1f}", f"{compiling:.1f}")
        before = after


if __name__ == "__main__":
    main()
