"""What updating by generation changes, for the algorithms whose authors update in place or may have.

    python -m benchmarks.quality.in_place [--runs 20] [NAME ...]

It prints median errors (1e-8 at the least) on four CEC 2017 functions at D = 10, and the p-value of a
rank-sum test.
"""

import argparse
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy.stats import mannwhitneyu

import jaxde
from benchmarks.timing import header, row
from jaxde import algorithms, problems
from jaxde._engine.algorithm import Algorithm
from jaxde.algorithms._de.jde100 import TwoPopulationDE
from jaxde.algorithms._swarms.brain_storm import BrainStorm
from jaxde.parts import Context, Population, Proposal

FUNCTIONS, DIM = (4, 5, 10, 21), 10
MAX_EVALS = dict.fromkeys(["lsrtde", "rdex", "jde100", "agbso"], 100_000)
MAX_EVALS |= dict.fromkeys(["pso", "gnhgwo", "rwgwo"], 30_000)
TDSD_SIZE, TDSD_GENERATIONS, TDSD_TRIES = 100, 300, 50


class OneAtATime(Algorithm, kw_only=True):
    """Only one member's trial counts in each round, so the next member sees what became of it."""

    inner: Any

    def first_size(self, dim: int, max_evals: int | None) -> int:
        return self.inner.first_size(dim, max_evals)

    def begin(self, population: Population, context: Context) -> tuple[Population, Any]:
        return self.inner.begin(population, context)

    def propose(self, population: Population, memory: Any, context: Context) -> Proposal:
        turn = population.index == context.num_evals % population.rows
        return self.inner.propose(population, memory, context).replace(active=turn)

    def update(self, *arguments: Any) -> tuple[Population, Any]:
        return self.inner.update(*arguments)


class BlocksInPlace(TwoPopulationDE, kw_only=True):
    """jDE100 that stays on a block until each of its members has had a round to itself."""

    def propose(self, population: Population, memory: Any, context: Context) -> Proposal:
        turn = jnp.arange(self.small) == context.num_evals % self.small
        return super().propose(population, memory, context).replace(active=turn)

    def update(self, population: Population, memory: Any, *told: Any) -> tuple[Population, Any]:
        population, cycle = super().update(population, memory, *told)
        return population, cycle.replace(turn=jnp.where(self._ends_block(told[-1]), cycle.turn, memory.turn))

    def _hand_over(self, population: Population, cycle: Any, context: Context) -> tuple[Population, Any]:
        hand_over = super()._hand_over
        return lax.cond(
            self._ends_block(context),
            lambda: hand_over(population, cycle, context),
            lambda: (population, cycle),
        )

    def _ends_block(self, context: Context) -> jax.Array:
        return context.num_evals % self.small == 0


class RestartsInPlace(BrainStorm, kw_only=True):
    """AGBSO whose donors may be members that have just been restarted."""

    def _restart(self, population: Population, stale: jax.Array, context: Context) -> jax.Array:
        draws, rows, donors = context.draws, population.rows, [population.index]
        for _ in range(3):
            donors.append(draws.below_except(rows, donors, rows))
        recombines, uniform = draws.chance(0.5, rows), context.uniform_points(rows)

        def restart(i: jax.Array, x: jax.Array) -> jax.Array:
            base, plus, minus = (x[donor[i]] for donor in donors[1:])
            mutant = jnp.clip(base + 0.5 * (plus - minus), context.lower, context.upper)
            return x.at[i].set(jnp.where(stale[i], jnp.where(recombines[i], mutant, uniform[i]), x[i]))

        return lax.fori_loop(0, rows, restart, population.x)


def spherical_directions(random: np.random.Generator, count: int) -> np.ndarray:
    """Unit vectors in a few random coordinates each, built from their angles."""
    directions = np.zeros((count, DIM))
    sizes = random.integers(1, random.integers(6, 11, count) + 1)
    for size in np.unique(sizes):
        rows = np.flatnonzero(sizes == size)
        angles = random.uniform(0, np.pi, (len(rows), max(size - 1, 1)))
        angles[:, -1] *= 2
        parts = np.cos(angles)
        if size > 1:
            ones, sines = np.ones((len(rows), 1)), np.cumprod(np.sin(angles)[:, ::-1], axis=1)[:, ::-1]
            parts = np.hstack([sines, ones]) * np.hstack([ones, parts])
        coordinates = np.sort(random.random((len(rows), DIM)).argsort(axis=1)[:, :size], axis=1)
        directions[rows[:, None], coordinates] = parts
    return directions


def tdsd_in_place(problem: Any, runs: int) -> tuple[np.ndarray, float]:
    """Each run's best value and the mean evaluations. It shares no code with `jaxde.algorithms.tdsd`.

    Members go one at a time, and a donor that has had its turn is read as its trial. A local search
    follows the run's one chaotic orbit, and is charged up to its first success. Arrays are (members, runs).
    """
    random, size, each_run = np.random.default_rng(0), TDSD_SIZE, np.arange(runs)
    objective = jax.jit(jax.vmap(problem.objective))

    def evaluate(points: np.ndarray) -> np.ndarray:
        outside = np.abs(points) > 100
        points[outside] = random.uniform(-100, 100, outside.sum())
        return np.array(objective(points))

    x = random.uniform(-100, 100, (size, runs, DIM))
    value, step, repeats = np.stack([evaluate(member) for member in x]), 0 * x, np.zeros((size, runs), bool)
    factor, variance = np.full((size, runs), 2.0), np.full((size, runs), 0.5)
    orbit, tries_made = [0.152], np.zeros(runs, int)
    for generation in range(TDSD_GENERATIONS):
        usual = (value.argsort(axis=0).argsort(axis=0) + 1) / size
        scale = random.normal(usual, np.sqrt(variance))
        scale = np.where(scale < 0, usual, np.minimum(scale, 1))
        directions = spherical_directions(random, size * runs).reshape(x.shape)
        offsets = 1 + random.random((size, runs, size - 1)).argpartition(1)[..., :2]
        radius, trials = 0.05 - 0.04 * generation / TDSD_GENERATIONS, x.copy()
        while len(orbit) <= tries_made.max() + size * TDSD_TRIES:
            orbit.append(4 * orbit[-1] * (1 - orbit[-1]))
        for i in range(size):
            first, second = trials[(i + offsets[i].T) % size, each_run]
            length = scale[i] * np.linalg.norm((first - second) * (directions[i] != 0), axis=1)
            spherical, repeated = length[:, None] * directions[i], factor[i, :, None] * step[i]
            trials[i] += np.where(repeats[i, :, None], repeated, spherical)
            found_value, found = evaluate(trials[i]), trials[i].copy()
            success, nudge, was_on = found_value < value[i], random.uniform(0, 0.1, runs), repeats[i]
            lowered = np.where(variance[i] < nudge, 0.001, variance[i] - nudge)
            factor[i] = np.where(was_on, np.where(success, factor[i] + nudge, 2), factor[i] - success * nudge)
            variance[i] = np.where(
                was_on, np.where(success, variance[i], lowered), np.where(success, 0.5, variance[i] + nudge)
            )
            for run in np.flatnonzero(was_on & ~success):
                chaos = np.array(orbit[tries_made[run] + 1 : tries_made[run] + 1 + TDSD_TRIES])
                points = found[run] + 200 * radius * (chaos[:, None] - 0.5)
                values = evaluate(points)
                last = min([*np.flatnonzero(values < value[i, run]), TDSD_TRIES - 1])
                found[run], found_value[run] = points[last], values[last]
                tries_made[run] += last + 1
            moved = repeats[i] = found_value < value[i]
            step[i, moved] = (found - x[i])[moved]
            x[i, moved], value[i, moved] = found[moved], found_value[moved]
    return value.min(axis=0), size * (TDSD_GENERATIONS + 1) + tries_made.mean()


def in_place(name: str) -> Algorithm:
    if name in ("lsrtde", "rdex"):
        return algorithms.get(name, batch_size=1)
    ours, form = algorithms.get(name), {"agbso": RestartsInPlace, "jde100": BlocksInPlace}.get(name)
    return OneAtATime(inner=ours) if form is None else form(**vars(ours))


def comparisons(name: str, number: int, runs: int) -> Iterator[tuple[str, Any, Any]]:
    """The budget, and the best values by generation and in place."""
    suite = [problems.get(f"cec2017/f{each}", DIM) for each in FUNCTIONS]
    branches, index = [problem.fun for problem in suite], FUNCTIONS.index(number)
    # With the function's index as data, the four share one compilation.
    problem = jaxde.Problem(
        lambda x, index: lax.switch(index, branches, x),
        suite[0].lower,
        suite[0].upper,
        args=(np.int32(index),),
    )

    def solve(algorithm: Any, **budget: int) -> jaxde.Result:
        return jaxde.solve(problem, algorithm=algorithm, runs=runs, **budget)

    ours = algorithms.get(name)
    if name == "tdsd":
        theirs, evals = tdsd_in_place(suite[index], runs)
        result = solve(ours, max_generations=TDSD_GENERATIONS)
        extra = float(result.num_evals.mean()) / evals - 1
        yield f"{TDSD_GENERATIONS} generations, {extra:+.0%} evaluations", result.fun, theirs
        yield f"{evals:,.0f} evaluations", solve(ours, max_evals=round(evals)).fun, theirs
    else:
        pair = (solve(each, max_evals=MAX_EVALS[name]).fun for each in (ours, in_place(name)))
        yield f"{MAX_EVALS[name]:,} evaluations", *pair


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    names = ["tdsd", *MAX_EVALS]
    parser.add_argument("names", nargs="*", default=names, metavar="NAME", help=", ".join(names))
    parser.add_argument("--runs", type=int, default=20)
    options = parser.parse_args()
    if unknown := set(options.names) - set(names):
        parser.error(f"No in-place form of {', '.join(unknown)}. There are: {', '.join(names)}.")
    jax.config.update("jax_enable_x64", True)

    header("Algorithm", "Function", "Budget", "By generation", "In place", "p")
    for name in options.names:
        for number in FUNCTIONS:
            for budget, ours, theirs in comparisons(name, number, options.runs):
                ours, theirs = (np.maximum(values - 100 * number, 1e-8) for values in (ours, theirs))
                errors = (f"{np.median(values):.3g}" for values in (ours, theirs))
                row(f"`{name}`", f"F{number}", budget, *errors, f"{mannwhitneyu(ours, theirs).pvalue:.2g}")


if __name__ == "__main__":
    main()
