"""The search of a plain Python function. The engine draws and selects, one generation to a round."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxde._core.checks import unmasked
from jaxde._core.state import State
from jaxde._driver.turns import Told
from jaxde._engine.binding import bind
from jaxde._host.run import Floats, Run
from jaxde.scipy._arguments import Rng
from jaxde.scipy._box import Box, unit_model
from jaxde.scipy._functions import LOWEST
from jaxde.scipy._search import ScipyRounds, Setup
from jaxde.scipy._strategies import Donors, Recipes, Strategy, replaces


@dataclasses.dataclass(frozen=True)
class UserStrategy:
    """A `strategy(candidate, population, rng=)`, which works in the user's coordinates."""

    function: Callable[..., ArrayLike]
    rng: Rng
    box: Box

    def trial(self, candidate: int, population: Floats) -> Floats:
        trial = np.array(unmasked(self.function(candidate, population, rng=self.rng)), np.float64)
        if trial.shape != (self.box.dim,):
            raise RuntimeError(
                f"strategy must return one trial, of shape ({self.box.dim},), got shape {trial.shape}."
            )
        return trial

    def into_cube(self, trials: Floats, spare: Floats) -> Floats:
        return np.where(self.box.contains(trials), self.box.encode(trials), spare)


class _Score(NamedTuple):
    """One point's fitness."""

    value: float
    violation: float | None = None
    each: Floats | None = None

    @property
    def rank(self) -> tuple[float, float]:
        return self.violation or 0.0, self.value


def _scores(fitness: Any) -> list[_Score]:
    if fitness.violation is None:
        return list(map(_Score, fitness.value.tolist()))
    return list(map(_Score, fitness.value.tolist(), fitness.violation.tolist(), fitness.each))


class HostSearch:
    """A `Search` that calls the functions as SciPy does."""

    def __init__(self, setup: Setup, user_strategy: UserStrategy | None) -> None:
        self._setup, self._user_strategy = setup, user_strategy
        self.nfev = 0
        with jax.enable_x64(True):
            model = bind(
                setup.algorithm,
                unit_model(setup.box.dim),
                setup.plan,
                widths=(int(bool(setup.constraints)), 0),
            )
        self._run = Run(setup.algorithm, model, (setup.plan, setup.stream), ScipyRounds(setup.tolerances))
        self._tell(self._evaluate(self._run.ask().points))

    @property
    def state(self) -> State:
        return self._run.state

    def advance(self, generation: int | None, deadline: float) -> bool:
        run = self._run
        while run.is_due(generation):
            if self._setup.immediate:
                self._tell(*self._sweep())
            elif self._user_strategy is not None:
                trials = self._users_trials(self._user_strategy)
                self._tell(self._evaluate(trials), trials)
            else:
                self._tell(self._evaluate(run.ask().points))
        return True

    def result(self, stopped: bool) -> None:
        """SciPy's result is made from the state."""

    def _tell(self, table: Floats, trials: Floats | None = None) -> None:
        self._run.tell(Told(table, table.shape[1] - 1), trials)

    def _evaluate(self, points: Floats) -> Floats:
        setup, x = self._setup, self._setup.box.decode(points)
        if not setup.constraints:
            return self._values(x)[:, None]
        violations = setup.constraints.at_rows(x)
        wanted = ~violations.any(axis=1) | (not setup.skips_infeasible)
        values = np.zeros(len(x))
        values[wanted] = self._values(x[wanted])
        return np.column_stack([values, violations])

    def _values(self, x: Floats) -> Floats:
        if not len(x):
            return np.zeros(0)
        objective = self._setup.objective
        self.nfev += 1 if objective.vectorized else len(x)
        return objective.at_rows(x)

    def _users_trials(self, strategy: UserStrategy) -> Floats:
        population, recipes = self._generation()
        members = self._setup.box.decode(population.x)
        return strategy.into_cube(
            np.array([strategy.trial(row, members) for row in range(len(members))]), recipes.spare
        )

    def _generation(self) -> tuple[Any, Recipes]:
        return self._run.state.population, self._run.batch._proposal.notes

    def _sweep(self) -> tuple[Floats, Floats]:
        """Build and evaluate the trials in turn, each from the members as the one before left them.

        A member faces only its own trial, so the engine comes to the same choices when it is told them all.
        """
        algorithm, user_strategy = self._setup.algorithm, self._user_strategy
        assert isinstance(algorithm, Strategy)
        population, recipes = self._generation()
        members, parents = population.x.copy(), _scores(population.fitness)
        scale_factor, best, best_rank = float(recipes.scale_factor), 0, parents[0].rank
        trials, scores = np.empty_like(members), []
        for row, partners in enumerate(recipes.partners.tolist()):
            if user_strategy is None:
                donors = Donors(members[row], members[best], [members[r] for r in partners], scale_factor)
                trial = algorithm.trial(np, donors, recipes.crossed[row], recipes.spare[row])
            else:
                # The best has had its turn or is in row 0, so the swap leaves the candidate where it is.
                shown = self._setup.box.decode(members)
                shown[0], shown[best] = shown[best].copy(), shown[0].copy()
                trial = user_strategy.into_cube(user_strategy.trial(row, shown), recipes.spare[row])
            trials[row], score = trial, self._score(trial)
            scores.append(score)
            if replaces(score, parents[row]):
                members[row] = trial
                if score.rank < best_rank:
                    best, best_rank = row, score.rank
        table = np.array([score.value for score in scores])[:, None]
        if self._setup.constraints:
            table = np.column_stack([table, [score.each for score in scores]])
        return table, trials

    def _score(self, trial: Floats) -> _Score:
        setup, violation, each = self._setup, None, None
        x = setup.box.decode(trial)
        if setup.constraints:
            each = setup.constraints.at_rows(x[None])[0]
            if (violation := float(each.sum())) > 0:
                return _Score(math.inf, violation, each)
        self.nfev += 1
        value = setup.objective.at_point(x)
        return _Score(math.inf if math.isnan(value) else max(value, LOWEST), violation, each)
