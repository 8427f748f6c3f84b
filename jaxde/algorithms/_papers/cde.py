"""C-DE and its five plain variants, reconstructed."""

import jax

from jaxde.algorithms._registry import Description, register
from jaxde.parts import DE, Pool, Preset, Switch
from jaxde.parts.checks import check_choice
from jaxde.parts.control import Setting
from jaxde.parts.pool import Mutation
from jaxde.parts.recipe import Handling


def _current_2(pool: Pool) -> jax.Array:
    r1, r2, r3, r4 = pool.partners(4)
    return pool.current + pool.scaled(r1 - r2) + pool.scaled(r3 - r4)


def _mean_of_best_and_rand(pool: Pool) -> jax.Array:
    r1, r2, r3, r4, r5 = pool.partners(5)
    return (pool.best + pool.scaled(r1 - r2) + r3 + pool.scaled(r4 - r5)) * 0.5


_VARIANTS: dict[str, Mutation | str] = {
    "de1": "rand/1",
    "de2": "rand/2",
    "de3": "best/2",
    "de4": _current_2,
    "de5": _mean_of_best_and_rand,
}
_CITATION = "Mashwani et al. (2021)"
_GUESSES = (
    "Our copy of the paper has no formulas, settings or tables: N, F, CR, the repair and DE-5 are guesses."
)


@register("cde", Description("DE that switches between two mutations", _CITATION, "reconstruction", _GUESSES))
def cde(
    variant: str | None = None,
    *,
    population_size: int = 50,
    scale_factor: Setting = (0.2, 0.8),
    crossover_rate: Setting = 0.2,
    init: str | None = None,
    constraint_handling: Handling = None,
) -> DE:
    """A reconstruction of C-DE (Mashwani, Rehman, Bakar, Koçak and Fayaz 2021, Complexity, 5515701).

    Our copy of the paper lacks every formula, setting and table, so no agreement with its figures is
    claimed. Its prose gives five plain variants, which we read as

        DE-1  r1 + F (r2 - r3)
        DE-2  r1 + F (r2 - r3) + F (r4 - r5)
        DE-3  best + F (r1 - r2) + F (r3 - r4)
        DE-4  x + F (r1 - r2) + F (r3 - r4)
        DE-5  ½ [best + F (r1 - r2)] + ½ [r3 + F (r4 - r5)]

    Once a generation, C-DE takes DE-1 with probability `0.25 - 0.24 t`, and otherwise DE-5; t is the spent
    share of the budget. `parts.Switch` does the same for any two mutations. Crossover is binomial.

    N, F, CR and clipping are guesses. The form of DE-5, the low CR and DE-1 as the rare branch were chosen
    because the paper's claim, that C-DE beats both its parents, fails otherwise; so that claim is no test.

    Args:
        variant: None for C-DE, or "de1" to "de5", which are also named `cde/de1` to `cde/de5`.
        population_size: N.
        scale_factor: F, as in `de`; by default drawn for each trial.
        crossover_rate: CR, as in `de`.
        init: The first sample, as in `de`.
        constraint_handling: As in `de`.
    """
    variant = None if variant is None else check_choice("variant", variant, _VARIANTS)
    return DE(
        name="cde" if variant is None else f"cde/{variant}",
        size=population_size,
        control=Preset(scale_factor, crossover_rate),
        mutation=Switch("rand/1", _mean_of_best_and_rand) if variant is None else _VARIANTS[variant],
        repair="clip",
        sampling=init,
        constraint_handling=constraint_handling,
    )


for _variant in _VARIANTS:
    _plain = Description("A plain variant from the C-DE paper", _CITATION, "reconstruction", _GUESSES)
    register(f"cde/{_variant}", _plain, _variant)(cde)
