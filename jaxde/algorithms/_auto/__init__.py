"""The default algorithm."""

from typing import Any

from jaxde.algorithms._auto.cycle import Cycle
from jaxde.algorithms._auto.evolution import BoxEvolution
from jaxde.algorithms._auto.schedule import Schedule
from jaxde.algorithms._registry import Description, register
from jaxde.parts import Algorithm, OrderedBranch, Perturbation, Size
from jaxde.parts.checks import check_choice, check_count

_DE_ROUND = 64


@register("auto", Description("The default, with nothing to tune", "jaxde", "jaxde's own", revision=2))
def auto(
    *,
    batch_size: int | None = None,
    gradient: str | None = None,
    init: str | None = None,
    constraint_handling: Any = None,
) -> Algorithm:
    """The default: descents from random points, a coordinate search, CMA-ES and a long DE, in turn.

    It sees only the dimension, the budget, the bounds, the constraints and the values that it is told. A
    generation is 18 D evaluations, or fewer on a small budget. It may change between releases.

    Args:
        batch_size: Make every round but the last a multiple of this, such as the number of workers.
        gradient: "autodiff" (the default) takes gradients from JAX where it can. "differences" never
            differentiates the functions, which suits one whose derivative is wrong or slow to compile.
        init: The first sample, as in `de`.
        constraint_handling: As in `de`, to use in place of its DE's own ε, which is CL-SRDE's.
    """
    batch_size = 1 if batch_size is None else check_count("batch_size", batch_size)
    evolution = BoxEvolution(
        size=Size(None, 4),
        batch=-(-_DE_ROUND // batch_size) * batch_size,
        ordered=OrderedBranch(),
        perturbation=Perturbation(0.4, 0.1),
        schedule=Schedule(),
    )
    return Cycle(
        name="auto",
        evolution=evolution,
        batch_size=batch_size,
        gradient=check_choice(
            "gradient", "autodiff" if gradient is None else gradient, ("autodiff", "differences")
        ),
        sampling=init,
        relaxes=constraint_handling is None,
        constraint_handling="feasibility" if constraint_handling is None else constraint_handling,
    )
