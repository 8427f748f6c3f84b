"""The default algorithm."""

from typing import Any

from jaxde.algorithms._auto.episodes import Episodes
from jaxde.algorithms._auto.evolution import BoxEvolution
from jaxde.algorithms._auto.schedule import Schedule
from jaxde.algorithms._registry import Description, register
from jaxde.parts import Algorithm, OrderedBranch, Perturbation, Size


@register("auto", Description("The default, with nothing to tune", "jaxde", "jaxde's own"))
def auto(*, init: str | None = None, constraint_handling: Any = None) -> Algorithm:
    """The default: short restarts, a coordinate search and a long DE, each followed by quasi-Newton descent.

    It sees only the dimension, the budget, the bounds, the constraints and the values that it is told. A
    generation is as many evaluations as the first sample has points. It may change between releases.

    Args:
        init: The first sample, as in `de`.
        constraint_handling: As in `de`.
    """
    evolution = BoxEvolution(
        size=Size(None, 4), ordered=OrderedBranch(), perturbation=Perturbation(0.4, 0.1), schedule=Schedule()
    )
    return Episodes(name="auto", evolution=evolution, sampling=init, constraint_handling=constraint_handling)
