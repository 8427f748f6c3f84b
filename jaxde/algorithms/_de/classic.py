"""Classic DE and jDE."""

from jaxde.algorithms._registry import Description, register
from jaxde.parts import DE, CurrentToPbest, Preset, SelfAdaptive, Size
from jaxde.parts.checks import Scalar, check_choice
from jaxde.parts.control import Setting
from jaxde.parts.mutation import MUTATIONS
from jaxde.parts.recipe import Handling
from jaxde.parts.repair import Repair


def de(
    mutation: str = "rand/1",
    crossover: str = "bin",
    *,
    population_size: int | None = None,
    scale_factor: Setting = 0.5,
    crossover_rate: Setting = 0.9,
    repair: Repair | str = "midpoint",
    top_share: Scalar | None = None,
    init: str | None = None,
    constraint_handling: Handling = None,
) -> DE:
    """Classic differential evolution (Storn and Price 1997), named `de/<mutation>/<crossover>`.

    Args:
        mutation: "rand/1", "rand/2", "best/1", "best/2", "current-to-best/1", "current-to-best/2",
            "rand-to-best/1", "rand-to-best/2", "current-to-rand/1", "current-to-pbest/1" or
            "rand-to-pbest/1".
        crossover: "bin" (binomial) or "exp" (exponential).
        population_size: N; 10 times the dimension by default.
        scale_factor: F: a number, a `(low, high)` range to draw from for each trial, a `parts.Dither`, or an
            Optax schedule over the generations.
        crossover_rate: CR, in the same forms.
        repair: What becomes of a coordinate outside the box: "midpoint", "clip", "redraw", "reflect",
            "wrap" or "near-redraw".
        top_share: For the pbest mutations, the share p of the members that pbest is drawn from; 0.11.
        init: The first sample: "uniform" (the default), "latin_hypercube" or "sobol".
        constraint_handling: "epsilon" (the default), "feasibility", "penalty" or "bracket".

    Examples:
        >>> de("best/1", "exp", scale_factor=(0.5, 1.0)).name
        'de/best/1/exp'
    """
    mutation, crossover = (
        check_choice("mutation", mutation, MUTATIONS),
        check_choice("crossover", crossover, _CROSSOVERS),
    )
    part = MUTATIONS[mutation][0]
    if top_share is not None:
        if not isinstance(part, CurrentToPbest):
            raise ValueError(
                f"top_share is for the pbest mutations, and {mutation} has no use for it. Leave it out."
            )
        part = part.replace(top_share=top_share)
    return DE(
        name=f"de/{mutation}/{crossover}",
        size=Size(population_size, per_dimension=10),
        control=Preset(scale_factor, crossover_rate),
        mutation=part,
        crossover=crossover,
        repair=repair,
        sampling=init,
        constraint_handling=constraint_handling,
    )


_CROSSOVERS = ("bin", "exp")
_CLASSIC = Description(
    "Classic differential evolution",
    "Storn and Price (1997)",
    "paper",
    "The paper names no repair; the default is midpoint.",
)
for _mutation in MUTATIONS:
    for _crossover in _CROSSOVERS:
        register(f"de/{_mutation}/{_crossover}", _CLASSIC, _mutation, _crossover)(de)


@register("jde", Description("DE with self-adaptive F and CR", "Brest et al. (2006)", "paper"))
def jde(
    *,
    population_size: int = 100,
    scale_factor: Scalar = 0.5,
    crossover_rate: Scalar = 0.9,
    redraw: Scalar = 0.1,
    init: str | None = None,
    constraint_handling: Handling = None,
) -> DE:
    """jDE (Brest, Greiner, Bošković, Mernik and Žumer 2006): rand/1/bin with self-adaptive F and CR.

    Each member has its own F and CR. With probability `redraw` each, a trial uses `F = 0.1 + 0.9 U` or
    `CR = U` instead, and passes them on if it replaces its parent. Stray coordinates are clipped.

    Args:
        population_size: N.
        scale_factor: Every member's first F.
        crossover_rate: Every member's first CR.
        redraw: τ1 = τ2.
        init: The first sample, as in `de`.
        constraint_handling: As in `de`.
    """
    return DE(
        name="jde",
        size=population_size,
        control=SelfAdaptive(scale_factor, crossover_rate, redraw),
        mutation="rand/1",
        repair="clip",
        sampling=init,
        constraint_handling=constraint_handling,
    )
