"""The complexity table of the CEC competitions: T0, T1 and T2, with compilation timed apart."""

import dataclasses
import statistics
import time
from collections.abc import Callable, Iterator, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde import solve
from jaxde.experiments.study import external
from jaxde.experiments.study.contenders import ExternalCall
from jaxde.experiments.study.entries import Design, ProblemEntry
from jaxde.experiments.study.plan import Batch, Configuration, make_configurations
from jaxde.experiments.study.points import Evaluator
from jaxde.experiments.study.protocols import TIMED_EVALS, TIMED_RUNS, TIMINGS, Timing

# A point alone would waste the vector units, and T1 would exceed T2.
_POINTS_AT_ONCE = 100


@dataclasses.dataclass(frozen=True)
class Complexity:
    """One row of the table, in seconds.

    Attributes:
        t0: The organisers' loop of arithmetic.
        t1: The evaluations alone.
        t2: The mean of five whole runs with that many evaluations.
        compilation: What a first run takes beyond `t2`.
    """

    algorithm: str
    dim: int
    t0: float
    t1: float
    t2: float
    compilation: float

    @property
    def ratio(self) -> float:
        """(T2 − T1) / T0."""
        return (self.t2 - self.t1) / self.t0


def measure(study: Design, suite: str, dims: Sequence[int] = ()) -> Iterator[Complexity]:
    """Time the study's algorithms as the suite's protocol says. The rest of the study plays no part."""
    timing = TIMINGS[suite]
    # A run that is solved must still spend its evaluations.
    problem = ProblemEntry(f"{suite}/f{timing.function}", dim=dims or timing.dims, zero_below=0)
    timed = Design(study.algorithms, [problem], runs=1, max_evals=TIMED_EVALS, data_dir=study.data_dir)
    with jax.enable_x64(True):
        configurations = make_configurations(timed)
        for configuration in (c for c in configurations if c.failure):
            raise ValueError(f"{configuration} cannot run. {configuration.failure}")
        t0 = _warm_seconds(_arithmetic(timing))[1]
    for configuration in configurations:
        configuration = dataclasses.replace(
            configuration, budget={"max_evals": TIMED_EVALS, "max_generations": None}
        )
        with jax.enable_x64(True):
            t1 = _warm_seconds(_evaluations(configuration))[1]
            first, t2 = _warm_seconds(_search(configuration))
        yield Complexity(configuration.label, configuration.task.problem.dim, t0, t1, t2, max(first - t2, 0))


def _warm_seconds(work: Callable[[int], object]) -> tuple[float, float]:
    """The time of a first call, which compiles, and the mean of five more."""
    seconds = []
    for repeat in range(TIMED_RUNS + 1):
        began = time.perf_counter()
        jax.block_until_ready(work(repeat))
        seconds.append(time.perf_counter() - began)
    return seconds[0], statistics.mean(seconds[1:])


def _arithmetic(timing: Timing) -> Callable[[int], object]:
    def step(i: jax.Array, carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        x, total = carry
        x = 0.55 + (i + 1.0) if timing.restarts else x
        x = (x + x) / 2
        # `maximum` only keeps the compiler from cancelling a function against its inverse.
        for function in (jnp.square, jnp.sqrt, jnp.log, jnp.exp):
            x = jnp.maximum(function(x), floor)
        x = x / (x + 2)
        return x, total + x

    floor = -np.finfo(np.float64).max
    loop = jax.jit(lambda x: lax.fori_loop(0, timing.loops, step, (x, 0 * x)))
    return lambda _: loop(np.float64(0.55))


def _evaluations(configuration: Configuration) -> Callable[[int], object]:
    """They are made as the algorithm's own are: one call at a time for an `External`, else compiled."""
    problem = configuration.task.problem
    shape = (_POINTS_AT_ONCE, problem.dim)
    points = np.random.default_rng(0).uniform(problem.lower, problem.upper, shape)
    if isinstance(configuration.algorithm, ExternalCall):
        evaluate = Evaluator(configuration.task)
        return lambda _: sum(evaluate(points[k % len(points)]).value for k in range(TIMED_EVALS))

    @jax.jit
    def total(points: jax.Array) -> jax.Array:
        # Other points in each round, or they would be evaluated only once.
        scales = jnp.linspace(0.5, 1, TIMED_EVALS // _POINTS_AT_ONCE)
        return jnp.sum(lax.map(lambda scale: jnp.sum(jax.vmap(problem.fun)(scale * points)), scales))

    return lambda _: total(points)


def _search(configuration: Configuration) -> Callable[[int], object]:
    algorithm, evaluate = configuration.algorithm, Evaluator(configuration.task)

    def run(key: int) -> None:
        if isinstance(algorithm, ExternalCall):
            batch = Batch(configuration, key, 1)
            spent = external.search(algorithm, batch, evaluate, [TIMED_EVALS], lambda _: None)["num_evals"][0]
        else:
            spent = solve(
                configuration.task.problem, algorithm=algorithm, key=key, max_evals=TIMED_EVALS
            ).num_evals
        if spent < TIMED_EVALS:
            raise ValueError(
                f"{configuration} stopped after {int(spent):,} evaluations, and T2 is the time of "
                f"{TIMED_EVALS:,}. Turn its own stopping rules off, or let it restart."
            )

    return run
