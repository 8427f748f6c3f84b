"""IDEBW: a guided first trial, and a second after a failure."""

import jax
import jax.numpy as jnp

from jaxde.algorithms._registry import Description, register
from jaxde.parts import DE, Pool, Preset, RandomStrategy, SecondTrial, choose
from jaxde.parts.checks import Scalar, check_number
from jaxde.parts.control import Setting
from jaxde.parts.mutation import TopBased
from jaxde.parts.recipe import Handling


def _guided(pool: Pool) -> jax.Array:
    x, (r1,) = pool.current, pool.partners(1)
    return jnp.asarray(r1 + pool.scaled(choose(pool.strategy_among(2) == 0, pool.best - x, x - pool.worst)))


@register(
    "idebw",
    Description(
        "DE guided by the best and the worst, with a second trial",
        "Kumar and Ali (2024)",
        "paper",
        "Two rounds a generation, where the paper updates in place. Pr = 0.9, one weight per trial and the "
        "repair are not given, and were chosen by its tables.",
    ),
)
def idebw(
    *,
    population_size: int = 100,
    best_probability: Scalar = 0.9,
    best_crossover_rate: Setting = 0.9,
    worst_crossover_rate: Setting = 0.5,
    top_share: Scalar = 0.2,
    scale_factor: Setting = 0.5,
    crossover_rate: Setting = 0.9,
    init: str | None = None,
    constraint_handling: Handling = None,
) -> DE:
    """IDEBW (Kumar and Ali 2024, Biomimetics 9(2), 119): a guided trial, and another if that fails.

    With one uniform weight w per trial, and binomial crossover with no forced coordinate:

        v = r1 + w (best - x)     with probability Pr
        v = r1 - w (worst - x)    otherwise

    A member whose trial failed then tries `v = a + F (r1 - r2)`, a being among the best αN, with ordinary
    binomial crossover. Only those second trials count, so a generation costs N to 2N evaluations: compare
    it with others by evaluations, not generations. `parts.SecondTrial` puts this on another DE.

    The paper updates in place. Here all first trials form one round and all second trials another, which
    gains digits 5-7% more slowly. It gives neither Pr, nor whether w is a scalar, nor a repair: 0.9, a
    scalar and redrawing are the readings that fit its tables.

    Args:
        population_size: N.
        best_probability: Pr.
        best_crossover_rate: CR of a best-guided trial.
        worst_crossover_rate: CR of a worst-guided trial.
        top_share: α.
        scale_factor: F of a second trial.
        crossover_rate: CR of a second trial.
        init: The first sample, as in `de`.
        constraint_handling: As in `de`.
    """
    probability = check_number("best_probability", best_probability, 0, 1)
    presets = (Preset((0, 1), best_crossover_rate), Preset((0, 1), worst_crossover_rate))
    return DE(
        name="idebw",
        size=population_size,
        control=RandomStrategy((probability, 1 - probability), presets),
        mutation=_guided,
        crossover="bin-unforced",
        repair="redraw",
        second_trial=SecondTrial(TopBased(top_share), Preset(scale_factor, crossover_rate)),
        sampling=init,
        constraint_handling=constraint_handling,
    )
