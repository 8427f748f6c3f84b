"""A search as SciPy's `OptimizeResult`. Programs compare its messages, so they are SciPy's to the letter."""

import jax
import numpy as np
from scipy.optimize import OptimizeResult

from jaxde._core.fitness import Fitness
from jaxde._core.state import State
from jaxde._host.run import Floats
from jaxde.scipy._functions import LOWEST
from jaxde.scipy._search import Setup
from jaxde.scipy._strategies import Strategy

IN_PROGRESS = "in progress"
CONVERGED = "Optimization terminated successfully."
EXHAUSTED = "Maximum number of iterations has been exceeded."
STOPPED = "callback function requested stop early"
INFEASIBLE = "The solution does not satisfy the constraints, MAXCV = {}"

_EPS = float(np.finfo(np.float64).eps)


def make_result(setup: Setup, state: State, nfev: int, message: str) -> OptimizeResult:
    """The search as it stands, with the best member first."""
    points, values, violations = _members(state, isinstance(setup.algorithm, Strategy))
    population = setup.box.decode(points)
    energies = np.where(violations > 0, np.inf, np.where(values == LOWEST, -np.inf, values))
    result = OptimizeResult(
        x=population[0].copy(),
        fun=energies[0],
        nfev=nfev,
        nit=int(state.num_generations),
        message=message,
        success=message in (IN_PROGRESS, CONVERGED),
        population=population,
        population_energies=energies,
    )
    if setup.constraints:
        note_violations(result, setup.constraints.report(result.x, feasible=violations[0] == 0))
        result.success = result.success and bool(result.maxcv == 0)
    return result


def note_violations(result: OptimizeResult, violations: list[Floats]) -> None:
    """Set the fields that describe the constraints at `result.x`."""
    largest = np.concatenate(violations).max()
    result.update(constr=violations, constr_violation=largest, maxcv=largest)


def convergence(energies: Floats, tol: float) -> np.float64:
    """`tol` over the relative deviation of the values. With `atol=0`, the search ends when it reaches 1."""
    with np.errstate(all="ignore"):
        deviation, level = float(energies.std()), abs(float(energies.mean()))
    return np.float64(tol / (deviation / (level + _EPS) + _EPS) if np.isfinite(deviation) else 0)


def _members(state: State, best_is_first: bool) -> list[Floats]:
    count = int(state.population.count)
    columns = [column[:count] for column in _columns(state.population.x, state.population.fitness)]
    if best_is_first:
        return columns
    # Some algorithms let go of their best point. It then takes the place of the worst member.
    best, order = _columns(state.best.point, state.best.fitness), np.lexsort(columns[1:])
    same = np.flatnonzero((columns[0][order] == best[0]).all(axis=1))
    others = np.delete(order, same[0] if same.size else -1)
    return [np.concatenate([first[None], rest[others]]) for first, rest in zip(best, columns, strict=True)]


def _columns(points: jax.Array, fitness: Fitness) -> list[Floats]:
    values = np.asarray(fitness.value)
    violations = np.zeros_like(values) if fitness.violation is None else np.asarray(fitness.violation)
    return [np.asarray(points), values, violations]
