"""The processor time of a paper's algorithms. Only ratios carry over from one machine to another."""

import json
import math
import statistics
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import cast

import jax

import jaxde
from jaxde import algorithms, problems
from jaxde.experiments.reproduce._protocol import Entrant, Experiment
from jaxde.experiments.study.entries import ProblemEntry

# Seconds for one run, by experiment and algorithm.
Times = dict[str, dict[str, float]]

FILE = "cpu-times.json"
ROUNDS = 5
_VERSION = 1
_SHORTEST = 0.1  # In seconds. Shorter runs are repeated, so that the clock's steps do not show.


def time_experiments(experiments: Iterable[Experiment], folder: Path, *, overwrite: bool) -> Times:
    """The times stored in the folder. Those that it lacks are measured and stored."""
    times = {} if overwrite else stored_times(folder)
    for experiment in experiments:
        if experiment.timed and experiment.name not in times:
            times[experiment.name] = measure(experiment)
            partial = folder / f"{FILE}.partial"
            partial.write_text(json.dumps({"version": _VERSION, "seconds": times}, indent=2), "utf-8")
            partial.replace(folder / FILE)
    return times


def stored_times(folder: Path) -> Times:
    """Empty if nothing was measured."""
    path = folder / FILE
    if not path.exists():
        return {}
    try:
        stored = json.loads(path.read_text("utf-8"))
        times = {name: {k: float(v) for k, v in some.items()} for name, some in stored["seconds"].items()}
        if stored["version"] == _VERSION and all(
            0 < t < math.inf for s in times.values() for t in s.values()
        ):
            return times
    except (ValueError, KeyError, TypeError, AttributeError):
        pass
    raise ValueError(f"{path} is damaged, or from a later jaxde. Delete it to have the times measured again.")


def measure(experiment: Experiment) -> dict[str, float]:
    """The median time of one compiled run. The algorithms take turns, so a busy spell slows all alike."""
    entry = next(entry for entry in experiment.problems if entry.problem == experiment.timed)
    with jax.enable_x64(True):
        runs = {each.label: _compiled(each, entry) for each in experiment.entrants if each.is_available}
        rounds = [{label: _seconds(run, seed) for label, run in runs.items()} for seed in range(ROUNDS)]
    return {label: statistics.median(each[label] for each in rounds) for label in runs}


def _compiled(entrant: Entrant, entry: ProblemEntry) -> Callable[[jax.Array], jax.Array]:
    dim, generations = cast(int | None, entry.dim), cast(int, entry.max_generations)
    problem = problems.get(str(entry.problem), dim)
    algorithm = algorithms.get(entrant.name, **entrant.options)

    def run(key: jax.Array) -> jax.Array:
        return jaxde.solve(problem, algorithm=algorithm, key=key, max_generations=generations).fun

    return jax.jit(run).lower(jax.random.key(0)).compile()


def _seconds(run: Callable[[jax.Array], jax.Array], seed: int) -> float:
    key = jax.random.key(seed)
    count, start = 0, time.process_time()
    while (spent := time.process_time() - start) < _SHORTEST:
        run(key).block_until_ready()
        count += 1
    return spent / count
