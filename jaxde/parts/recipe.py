"""What the two skeletons of DE share: the replaceable parts, and the checks of what those return."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Self, TypeAlias, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxde._core.checks import is_traced
from jaxde._core.population import Context, Population
from jaxde._core.random import Draws
from jaxde._engine.algorithm import Algorithm
from jaxde._engine.constraints import FeasibilityRules
from jaxde.parts.arrays import live_mean
from jaxde.parts.checks import check_choice, check_count, check_part
from jaxde.parts.combinators import Choice, Nearest, read_mutation
from jaxde.parts.control import Control, KeptStrategies, Parameters, Preset, count_strategies
from jaxde.parts.crossover import CROSSOVERS, Crossover
from jaxde.parts.eigen import VectorCrossover
from jaxde.parts.pool import Mutation, Pool
from jaxde.parts.repair import REPAIRS, Repair
from jaxde.parts.size import Size

# What a constructor takes as `constraint_handling`.
Handling: TypeAlias = FeasibilityRules | str | None

_DEFAULT_PRESET, _DEFAULT_SIZE = Preset(), Size()


def read_part(name: str, part: object, table: Mapping[str, object]) -> object:
    """The crossover or repair that a name stands for. A function is taken as it is."""
    if isinstance(part, type):
        raise TypeError(f"{name} is the class {part.__name__}. Call it, as in {part.__name__}(...).")
    return part if callable(part) else table[check_choice(name, part, table)]


class Recipe(Algorithm, kw_only=True):
    """The base of `DE` and `SuccessRateDE`. Each part fits both.

    Attributes:
        size: A `Size`, or a fixed number of members.
        control: A `Control`, which chooses F and CR.
        mutation: A name such as "rand/1", or a function of a `Pool`.
        crossover: "bin", "exp", "bin-unforced", a function of (CR, context) that gives a mask, or a
            `VectorCrossover`.
        repair: "midpoint", "clip", "redraw", "reflect", "wrap", "near-redraw", or a function of (trials,
            parents, context).
    """

    size: Any = _DEFAULT_SIZE
    control: Control = _DEFAULT_PRESET
    mutation: Mutation | str = "rand/1"
    crossover: Crossover | VectorCrossover | str = "bin"
    repair: Repair | str = "midpoint"

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(
            size=self.size
            if isinstance(self.size, Size)
            else Size(check_count("population_size", self.size)),
            control=check_part("control", self.control, Control),
            mutation=read_mutation(self.mutation),
            crossover=read_part("crossover", self.crossover, CROSSOVERS),
            repair=read_part("repair", self.repair, REPAIRS),
        )
        strategies = count_strategies(self.control)
        if isinstance(self.mutation, Choice) and strategies not in (None, len(self.mutation.mutations)):
            raise ValueError(
                f"The control has {strategies} strategies and Choice {len(self.mutation.mutations)} "
                "mutations. Give one mutation for each."
            )

    def replace(self, **changes: Any) -> Self:
        """A copy with other parts.

        Where the old control also chooses among mutations, as SaDE's does, it goes on doing so beside a
        new one that gives only F and CR.
        """
        new, old = changes.get("control"), self.control
        chooses = (
            count_strategies(old) and "mutation" not in changes and not isinstance(self.mutation, Nearest)
        )
        if chooses and isinstance(new, Control) and count_strategies(new) is None:
            changes["control"] = KeptStrategies(new, old.chooser if isinstance(old, KeptStrategies) else old)
        return super().replace(**changes)

    def first_size(self, dim: int, max_evals: int | None) -> int:
        return int(self.size.at_start(dim, max_evals))

    def start_control(self, population: Population, context: Context) -> tuple[Any, Any]:
        """The control's first memory and traits."""
        started = self.control.start(population, context)
        if not isinstance(started, tuple | list) or len(started) != 2:
            raise TypeError(
                f"A control's start must return (memory, traits), got {type(started).__name__}. "
                "Give None for either if it has none."
            )
        for trait in jax.tree.leaves(started[1]):
            if jnp.shape(trait)[:1] != (population.rows,):
                raise ValueError(
                    f"A control's traits need a row for each of the {population.rows} members, got shape "
                    f"{jnp.shape(trait)}. What the members share belongs in the memory."
                )
        return started[0], started[1]

    def draw_parameters(self, memory: Any, traits: Any, parents: Population, context: Context) -> Parameters:
        """The control's F, CR and strategy, with an entry for each row of `parents`."""
        drawn = check_part(
            "What a control draws", self.control.draw(memory, traits, parents, context), Parameters
        )
        if drawn.strategy is not None and jnp.issubdtype(jnp.result_type(drawn.strategy), jnp.inexact):
            raise TypeError("A control's strategy must be integers, got floats. Use .astype(int).")
        names = [
            field.name for field in dataclasses.fields(Parameters) if getattr(drawn, field.name) is not None
        ]
        return drawn.replace(**{name: _per_row(name, getattr(drawn, name), parents.rows) for name in names})

    def mutants(self, pool: Pool, mutation: Mutation | None = None) -> jax.Array:
        """What the mutation makes of the pool."""
        mutants = (mutation or cast(Mutation, self.mutation))(pool)
        shape, wanted = getattr(mutants, "shape", None), pool.current.shape
        if shape not in (wanted, wanted[1:], (1, wanted[1])):
            got = type(mutants).__name__ if shape is None else f"shape {shape}"
            raise ValueError(
                f"A mutation must return an array of shape {wanted}, a row per trial; got {got}."
            )
        if mutants.dtype == bool:
            raise TypeError("A mutation must return the mutants, got a boolean mask.")
        mutants = jnp.broadcast_to(mutants, wanted)
        if pool.forms:
            self._check_strategies(min(pool.forms), pool)
        if not pool.context.reports_nan:
            return mutants
        # What only the run can show becomes NaN, which the engine warns of.
        is_sound = ~jnp.isnan(pool.parameters.crossover_rate)
        if pool.forms:
            is_sound &= (pool.strategy >= 0) & (pool.strategy < min(pool.forms))
        return jnp.where(is_sound[:, None], mutants, np.nan)

    def _check_strategies(self, forms: int, pool: Pool) -> None:
        declared = None if isinstance(self.control, KeptStrategies) else count_strategies(self.control)
        drawn = _first_strategies(self.control, pool) if declared is None else range(declared)
        if unknown := sorted(set(drawn) - set(range(forms))):
            raise ValueError(
                f"The control draws strategy {unknown[-1]}, but the mutation has only {forms} forms, "
                f"numbered 0 to {forms - 1}. Count strategies from 0, and give one mutation for each."
            )

    def observed(
        self, parameters: Parameters, tried: jax.Array, success: jax.Array, strategies: int | None = None
    ) -> dict[str, jax.Array]:
        """What `observe` gives: means over the rows that were tried, or NaN if there are none."""
        dtype = jnp.result_type(parameters.scale_factor, float)
        values = {
            "scale_factor": parameters.scale_factor,
            "crossover_rate": parameters.crossover_rate,
            "success_rate": success,
        }
        strategies = strategies or count_strategies(self.control) or count_strategies(self.mutation)
        if parameters.strategy is None:
            values["strategy_shares"] = jnp.ones((len(tried), 1))
        elif strategies is not None:
            numbers = lax.iota(np.int32, strategies)[None]
            values["strategy_shares"] = parameters.strategy.astype(np.int32)[:, None] == numbers
        return {name: live_mean(value.astype(dtype), tried) for name, value in values.items()}


def _first_strategies(control: Control, pool: Pool) -> list[int]:
    """The strategies of a few draws from the control's first memory, where tracing can tell them."""
    if isinstance(control, KeptStrategies):
        return _first_strategies(control.rates, pool)
    seen: list[int] = []
    with jax.ensure_compile_time_eval():
        members, draws = pool.population, Draws(jnp.zeros(2, np.uint32), pool.context.dtype)
        for progress in (0, 0.25, 0.5, 0.75, 0.999):
            context = dataclasses.replace(
                pool.context, draws=draws, progress=jnp.asarray(progress, pool.context.dtype)
            )
            strategy = control.draw(*control.start(members, context), members, context).strategy
            if strategy is not None and not is_traced(strategy):
                seen += np.ravel(strategy).tolist()
    return seen


def crossover_mask(crossover: Crossover, pool: Pool, context: Context) -> jax.Array:
    """The coordinates that each trial takes from its mutant."""
    mask, wanted = crossover(pool.parameters.crossover_rate, context), pool.current.shape
    is_array = isinstance(mask, jax.Array | np.ndarray | np.generic | int | float)
    if not is_array or jnp.issubdtype(jnp.result_type(mask), jnp.inexact):
        raise TypeError(
            f"A crossover must return a boolean mask, got {getattr(mask, 'dtype', type(mask).__name__)}. "
            "Compare, as in `uniform < rate[:, None]`, or subclass parts.VectorCrossover to blend vectors."
        )
    if jnp.shape(mask) not in (wanted, wanted[1:], (1, wanted[1]), (wanted[0], 1), (1, 1), (1,), ()):
        raise ValueError(
            f"A crossover must return a mask of shape {wanted}, a row per trial; got {jnp.shape(mask)}."
        )
    return jnp.broadcast_to(jnp.asarray(mask, bool), wanted)


def crossed_vectors(
    crossover: VectorCrossover, parents: jax.Array, mutants: jax.Array, pool: Pool
) -> jax.Array:
    """The trials of a crossover that sees the vectors, with a repair before and after."""
    trials = crossover(parents, pool.repaired(mutants), pool)
    if getattr(trials, "shape", None) != parents.shape or trials.dtype == bool:
        got = f"{trials.dtype} of shape {trials.shape}" if hasattr(trials, "shape") else type(trials).__name__
        raise ValueError(f"A VectorCrossover must return the trials, of shape {parents.shape}; got {got}.")
    return pool.repaired(trials)


def _per_row(name: str, values: jax.Array, rows: int) -> jax.Array:
    if jnp.shape(values) not in ((), (1,), (rows,)):
        raise ValueError(
            f"A control's {name} must be one number, or one for each of the population.rows = {rows} "
            f"trials; got shape {jnp.shape(values)}."
        )
    return jnp.broadcast_to(values, (rows,))
