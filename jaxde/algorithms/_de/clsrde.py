"""CL-SRDE: L-SRTDE's two populations, for constraints."""

from jaxde.algorithms._registry import Description, register
from jaxde.parts import RelaxedSuccessRateDE, Size
from jaxde.parts.checks import Scalar
from jaxde.parts.recipe import Handling
from jaxde.parts.success_parts import AveragedRates, PowerScale, RankedMutation


@register(
    "clsrde",
    Description(
        "Success-rate adaptive DE for constraints",
        "Stanovov and Semenkin (2024)",
        "authors' code",
        "Trials are made in batches of 32, and the newest population is ranked once a generation. Falls in "
        "value and in violation are scaled apart before they weigh the memory.",
    ),
)
def clsrde(
    *,
    population_size: int | None = None,
    final_population_size: int = 4,
    memory_size: int = 5,
    top_share: Scalar = 0.3,
    relaxed_until: Scalar = 0.8,
    batch_size: int = 32,
    rerank: bool = False,
    init: str | None = None,
    constraint_handling: Handling = None,
) -> RelaxedSuccessRateDE:
    """CL-SRDE (Stanovov and Semenkin 2024): `lsrtde`'s two populations, with a falling ε for constraints.

    The mutant is `x + F (T_a - x) + F (X_b - T_c)`, where a is among the best 30%, b has the weight
    `exp(-7 rank / N)`, and `F ~ Normal(SR^(1/3), 0.05)`. Violations up to ε count as none, where ε is the
    violation of the newest member of rank `0.8 N (1 - t)²`, and t is the spent share of the budget.

    Args:
        population_size: N0; 20 times the dimension by default. The authors give only 600 at D = 30.
        final_population_size: Nmin.
        memory_size: H, the number of slots for CR.
        top_share: The share of the top population that a is drawn from.
        relaxed_until: The t after which ε is 0.
        batch_size: As in `lsrtde`.
        rerank: Rank the newest population in each round instead of each generation. This is slower, and
            nearer to the authors, who rank it before each trial.
        init: The first sample, as in `de`.
        constraint_handling: As in `de`, to use in place of CL-SRDE's own ε.
    """
    return RelaxedSuccessRateDE(
        name="clsrde",
        size=Size(population_size, final_population_size, per_dimension=20),
        control=AveragedRates(memory_size, PowerScale(1 / 3)),
        mutation=RankedMutation(top_share, pressure=7, rerank=bool(rerank)),
        crossover="bin",
        repair="midpoint",
        batch=batch_size,
        share=0.8 if constraint_handling is None else None,
        until=relaxed_until,
        sampling=init,
        constraint_handling="feasibility" if constraint_handling is None else constraint_handling,
    )
