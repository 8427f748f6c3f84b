"""L-SRTDE and RDEx: DE on two populations, with F set by the success rate."""

from jaxde.algorithms._registry import Description, register
from jaxde.parts import OrderedBranch, Perturbation, Size, SuccessRateControl, SuccessRateDE
from jaxde.parts.checks import Scalar
from jaxde.parts.recipe import Handling
from jaxde.parts.success_parts import success_rate_mutation, tanh_scale

_DEPARTURES = (
    "Successes join the newest population after each batch of 32, not one by one. Donors are kept apart "
    "within a population, not by slot number across the two. When the population shrinks, the authors' code "
    "can overlook the last successes, write past the live rows and remove the wrong member; this does not."
)


@register(
    "lsrtde",
    Description(
        "Success-rate adaptive DE, the winner of CEC 2024",
        "Stanovov and Semenkin (2024)",
        "authors' code",
        _DEPARTURES,
    ),
)
def lsrtde(
    *,
    population_size: int | None = None,
    final_population_size: int = 4,
    memory_size: int = 5,
    batch_size: int = 32,
    init: str | None = None,
    constraint_handling: Handling = None,
) -> SuccessRateDE:
    """L-SRTDE (Stanovov and Semenkin 2024): the success rate SR sets both F and the greed.

    It keeps the best N points found, T, and the newest N successes, X; N falls linearly. A random `x` of X
    gets the mutant `x + F (T_a - x) + F (X_b - T_c)`, where a is among the best `0.7 N exp(-7 SR)`, b is
    drawn by rank, and `F ~ Normal(0.4 + 0.25 tanh(5 SR), 0.02)`. CR has a memory as in jSO.

    Args:
        population_size: N0; 20 times the dimension by default.
        final_population_size: Nmin.
        memory_size: H, the number of slots for CR.
        batch_size: The trials in a round. Each round sees the successes of those before it, and 1 is the
            authors' code. A batch as large as the population converges early on narrow valleys.
        init: The first sample, as in `de`.
        constraint_handling: As in `de`.
    """
    return SuccessRateDE(
        name="lsrtde",
        size=Size(population_size, final_population_size, per_dimension=20),
        control=SuccessRateControl(memory_size, tanh_scale),
        mutation=success_rate_mutation,
        crossover="bin",
        repair="redraw",
        batch=batch_size,
        sampling=init,
        constraint_handling=constraint_handling,
    )


@register(
    "rdex",
    Description(
        "L-SRTDE with noise and an ordered mutation, the winner of CEC 2025",
        "Tao, Yang, Zhao, Wang, Liu and Gao (2025)",
        "authors' code",
        f"{_DEPARTURES} As in the Minion library, the ordered branch's odds are divided by 1 - t, a factor "
        "that the authors' code loses to integer division, and count only the last generation's gains. "
        "The noise scales with the box and is clipped to it.",
    ),
)
def rdex(
    *,
    population_size: int | None = None,
    final_population_size: int = 4,
    memory_size: int = 5,
    perturbation_probability: Scalar = 0.4,
    perturbation_scale: Scalar = 0.1,
    ordered_from: Scalar = 0.7,
    batch_size: int = 32,
    init: str | None = None,
    constraint_handling: Handling = None,
) -> SuccessRateDE:
    """RDEx (Tao et al. 2025), the bound-constrained entry: `lsrtde` with two additions.

    Some trials add Cauchy noise to the coordinates that they do not take from the mutant. Late in the run,
    a trial may sort its three donors by value, use `x + F (best - x) + F (middle - worst)`, and draw F and CR
    as SHADE does. Its odds are `ρ / (1 - t)`, where ρ is that branch's share of the last generation's gains.

    Args:
        population_size: N0; 18 times the dimension by default.
        final_population_size: Nmin.
        memory_size: H.
        perturbation_probability: The share of the trials that get noise.
        perturbation_scale: The scale of the noise in a range of ±100; other ranges get it in proportion.
        ordered_from: The spent share of the budget at which the ordered branch starts.
        batch_size: As in `lsrtde`.
        init: The first sample, as in `de`.
        constraint_handling: As in `de`.
    """
    return SuccessRateDE(
        name="rdex",
        size=Size(population_size, final_population_size, per_dimension=18),
        control=SuccessRateControl(memory_size, tanh_scale),
        mutation=success_rate_mutation,
        crossover="bin",
        repair="redraw",
        batch=batch_size,
        ordered=OrderedBranch(ordered_from),
        perturbation=Perturbation(perturbation_probability, perturbation_scale),
        sampling=init,
        constraint_handling=constraint_handling,
    )
