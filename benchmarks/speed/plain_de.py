"""DE/rand/1/bin beside hand-vectorised C, SciPy, evosax and pygmo, warm, per evaluation.

    taskset -c 0 python -m benchmarks.speed.plain_de [--floor PATH]

It needs `pip install 'jaxde[bench]'`. All use 100 members, 30 dimensions, F = 0.5, CR = 0.9 and float64. PATH
is a program that takes `sphere|rastrigin RUNS EVALUATIONS` and prints its nanoseconds per evaluation last.
All take turns, since a shared machine changes speed, and each keeps its best time.
"""

import argparse
import functools
import subprocess
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pygmo
import scipy.optimize
from evosax.algorithms import DifferentialEvolution

import jaxde
from benchmarks.timing import header, row, seconds
from jaxde import problems

MEMBERS, DIM, RUNS, BUDGET = 100, 30, 51, 300_000
# The slow peers cost the same in every generation, so they run a share of the work.
PEER_GENERATIONS = 300
TURNS = 7
SHIFT = np.random.default_rng(0).uniform(-50, 50, DIM)

# Does the work once, and gives its nanoseconds per evaluation.
Timer = Callable[[], float]


def timer(work: Callable[[], Any], evaluations: int) -> Timer:
    return lambda: seconds(work) / evaluations * 1e9


def ours(problem: jaxde.Problem, runs: int | None = RUNS) -> Timer:
    algorithm = jaxde.de(population_size=MEMBERS)
    search = functools.partial(jaxde.solve, problem, algorithm=algorithm, runs=runs, max_evals=BUDGET)
    return timer(search, int(search().num_evals.sum()))


def floor(program: str, objective: str) -> Timer:
    command = [program, objective, str(RUNS), str(BUDGET)]
    return lambda: float(subprocess.check_output(command, text=True).split()[-1])


def with_scipy() -> Timer:
    first = np.random.default_rng(1).uniform(-100, 100, (MEMBERS, DIM))
    search = functools.partial(
        scipy.optimize.differential_evolution,
        lambda x: np.sum((x - SHIFT[:, None]) ** 2, axis=0),
        [(-100, 100)] * DIM,
        strategy="rand1bin",
        maxiter=PEER_GENERATIONS,
        mutation=0.5,
        recombination=0.9,
        init=first,
        tol=0,
        polish=False,
        updating="deferred",
        vectorized=True,
        rng=0,
    )
    return timer(search, MEMBERS * (search().nit + 1))


def with_evosax(problem: jaxde.Problem) -> Timer:
    method, evaluate = DifferentialEvolution(MEMBERS, np.zeros(DIM)), jax.vmap(problem.fun)
    weights = {f"differential_weight{end}": 0.5 for end in ("", "_min", "_max")}
    settings, generations = method.default_params.replace(elitism=False, **weights), PEER_GENERATIONS // 10

    def generation(state: Any, key: jax.Array) -> tuple[Any, None]:
        trials, state = method.ask(key, state, settings)
        return method.tell(key, trials, evaluate(trials), state, settings)[0], None

    @jax.jit
    @jax.vmap
    def search(key: jax.Array) -> Any:
        first = jax.random.uniform(key, (MEMBERS, DIM), minval=-100, maxval=100)
        state = method.init(key, first, evaluate(first), settings)
        return jax.lax.scan(generation, state, jax.random.split(key, generations))[0].best_fitness

    keys = jax.random.split(jax.random.key(0), RUNS)
    return timer(lambda: search(keys), RUNS * MEMBERS * (generations + 1))


def with_pygmo() -> Timer:
    method = pygmo.algorithm(pygmo.de(BUDGET // MEMBERS - 1, F=0.5, CR=0.9, variant=7, ftol=0, xtol=0))
    first = pygmo.population(pygmo.rosenbrock(DIM), MEMBERS, seed=0)
    spent = method.evolve(first).problem.get_fevals()
    return timer(lambda: method.evolve(first), spent)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--floor", metavar="PATH", help="the compiled C program")
    program = parser.parse_args().floor
    jax.config.update("jax_enable_x64", True)

    sphere = problems.get("classical/sphere", DIM, shift=SHIFT)
    on_sphere = ours(sphere)
    pairs = []
    if program:
        pairs.append(("shifted sphere", "C", on_sphere, floor(program, "sphere")))
        pairs.append(("CEC 2017 F5", "C", ours(problems.get("cec2017/f5", DIM)), floor(program, "rastrigin")))
    pairs.append(("shifted sphere", "SciPy, vectorised", on_sphere, with_scipy()))
    pairs.append(("shifted sphere", "evosax", on_sphere, with_evosax(sphere)))
    rosenbrock = jaxde.Problem(problems.get("classical/rosenbrock", DIM).fun, np.full(DIM, -5.0), 10.0)
    pairs.append(("Rosenbrock, one run", "pygmo", ours(rosenbrock, runs=None), with_pygmo()))

    timers = list(dict.fromkeys(each for pair in pairs for each in pair[2:]))
    best = dict(zip(timers, np.min([[each() for each in timers] for _ in range(TURNS)], axis=0), strict=True))

    print(f"JAX {jax.__version__}")
    header("Objective", "Peer", "jaxde ns", "Peer ns", "jaxde is")
    for objective, peer, *pair in pairs:
        mine, theirs = (best[each] for each in pair)
        ratio = f"{theirs / mine:.1f}× faster" if mine < theirs else f"{mine / theirs:.1f}× slower"
        row(objective, peer, f"{mine:,.0f}", f"{theirs:,.0f}", ratio)


if __name__ == "__main__":
    main()
