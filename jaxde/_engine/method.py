"""What the engine asks of an algorithm."""

from typing import Any

import jax

from jaxde._core.fitness import Fitness
from jaxde._core.module import Module
from jaxde._core.population import Context, Population, Proposal
from jaxde._engine.constraints import read_handling
from jaxde._engine.sampling import check_sampling


class Method(Module, kw_only=True):
    """The hooks that the engine calls. `Algorithm` adds the methods that call the engine."""

    name: str = "custom"
    sampling: Any = None
    constraint_handling: Any = None

    def __post_init__(self) -> None:
        vars(self).update(
            sampling=check_sampling("uniform" if self.sampling is None else self.sampling),
            constraint_handling=read_handling(self.constraint_handling),
        )

    def first_size(self, dim: int, max_evals: int | None) -> int:
        """The number of members in the first sample."""
        raise NotImplementedError

    def begin(self, population: Population, context: Context) -> tuple[Population, Any]:
        """The population to go on with, and the first memory: any pytree of arrays."""
        return population, None

    def propose(self, population: Population, memory: Any, context: Context) -> Proposal:
        """The points to evaluate next, in an array of the same shape in every round."""
        raise NotImplementedError

    def update(
        self, population: Population, memory: Any, proposal: Proposal, fitness: Fitness, context: Context
    ) -> tuple[Population, Any]:
        """The population and memory after a round. Rows that did not count have the worst fitness."""
        raise NotImplementedError

    def observe(
        self, population: Population, memory: Any, proposal: Proposal, fitness: Fitness, context: Context
    ) -> dict[str, jax.Array]:
        """Figures about a round, by name, from the arguments that `update` is about to get.

        A DE gives "scale_factor", "crossover_rate", "success_rate" and "strategy_shares", as means over
        the round's trials. They are NaN in a round of another kind, such as a local search or second trials.
        """
        return {}

    def ends_generation(self, memory: Any) -> Any:
        """Whether the round that gave this memory was the last of its generation."""
        return True

    def postpone_end(self, memory: Any, ending: jax.Array) -> tuple[Any, Any]:
        """The memory, and whether to go on although the run is `ending` with evaluations to spare."""
        return memory, False

    def may_converge(self, memory: Any) -> Any:
        """Whether the population now stands for the search, so that `xtol` and `ftol` apply to it."""
        return True

    def smallest_size(self, dim: int) -> int | None:
        """The size to which the population falls steadily, if the driver may cut its dead rows off."""
        return None

    def least_rows(self, members: int, dim: int) -> int:
        """The fewest rows that the arrays may be cut to, for a population that grows again."""
        return 1

    def regrow(self, population: Population, context: Context) -> Population:
        """The population that a budget calls for, which on resuming may be a larger one."""
        return population

    def cut_memory(self, memory: Any, rows: int) -> Any:
        """The leading part of each array in the memory that a population of `rows` still needs."""
        return memory
