"""HDE and jHDE: DE with the grey wolf's hunting move."""

import jax

from jaxde.algorithms._de.classic import jde
from jaxde.algorithms._registry import Description, register
from jaxde.parts import DE, Hunting, PerCoordinate, Pool, Preset
from jaxde.parts.checks import Scalar, check_choice
from jaxde.parts.control import Setting
from jaxde.parts.recipe import Handling

_SCALE_RANGE = (0.1, 0.9)
# The paper's hunting probability and CR for each base mutation.
_SETTINGS = {
    "rand/1": (0.1, 0.9),
    "rand/2": (0.1, 0.9),
    "best/1": (0.9, 0.9),
    "best/2": (0.1, 0.9),
    "current-to-best/1": (0.9, 0.9),
    "rand-to-best/1": (0.9, 0.9),
    "rand-to-best/2": (0.5, 0.95),
    "current-to-rand/1": (0.5, 0.9),
}
_CITATION = "Ghasemi et al. (2023)"


def _current_to_rand_1(pool: Pool) -> jax.Array:
    x, (r1, r2, r3) = pool.current, pool.partners(3)
    return x + pool.uniform() * (r1 - x) + pool.scaled(pool.uniform() * (r2 - r3))


def hde(
    mutation: str = "current-to-best/1",
    *,
    population_size: int = 30,
    hunting_probability: Scalar | None = None,
    crossover_rate: Setting | None = None,
    per_coordinate: bool = True,
    init: str | None = None,
    constraint_handling: Handling = None,
) -> DE:
    """HDE (Ghasemi, Zare, Trojovský, Zahedibialvaei and Trojovská 2023, PeerJ Computer Science 9, e1420).

    With probability Hm a member hunts. Its mutant is then the mean, over the three best members L, of

        L - a (2 r - 1) |2 r L - x|

    with fresh uniform vectors r, and a falling from 2 to 0. Otherwise it uses the base mutation, with
    `F = 0.1 + 0.8 U`. Both go through binomial crossover. The hunting step grows with |L|, so it pulls
    towards the origin. `parts.Hunting` puts it on another DE.

    The paper writes whole vectors, but its tables are reproduced only if each coordinate has its own
    partners and each term its own F; that is the default. We also chose, by its tables, x where it prints
    "best" in the hunting distance, and vectors for r; and clipping, which it does not mention. Its
    current-to-rand/1 is `x + U (r1 - x) + F U (r2 - r3)`.

    Args:
        mutation: The base: "rand/1", "rand/2", "best/1", "best/2", "current-to-best/1", "rand-to-best/1",
            "rand-to-best/2" or "current-to-rand/1". The algorithm is named `hde/<mutation>`.
        population_size: N.
        hunting_probability: Hm; by default the paper's for that base. 0 gives its "DE/..." baselines.
        crossover_rate: CR; by default the paper's for that base.
        per_coordinate: False gives the whole-vector form, as printed.
        init: The first sample, as in `de`.
        constraint_handling: As in `de`.
    """
    mutation = check_choice("mutation", mutation, _SETTINGS)
    probability, rate = _SETTINGS[mutation]
    base = _current_to_rand_1 if mutation == "current-to-rand/1" else mutation
    return DE(
        name=f"hde/{mutation}",
        size=population_size,
        control=Preset(_SCALE_RANGE, rate if crossover_rate is None else crossover_rate),
        mutation=Hunting(
            PerCoordinate(base, _SCALE_RANGE) if per_coordinate else base,
            probability if hunting_probability is None else hunting_probability,
        ),
        repair="clip",
        sampling=init,
        constraint_handling=constraint_handling,
    )


_HDE = Description(
    "DE with the grey wolf's hunting move",
    _CITATION,
    "paper",
    "Partners and F are drawn per coordinate, as its tables need; per_coordinate=False is the printed form.",
)
for _mutation in _SETTINGS:
    register(f"hde/{_mutation}", _HDE, _mutation)(hde)


@register(
    "jhde",
    Description(
        "jDE with the hunting move",
        _CITATION,
        "reconstruction",
        "The paper gives no Hm; 0.1 is that of HDE/rand/1.",
    ),
)
def jhde(
    *,
    population_size: int = 60,
    hunting_probability: Scalar = 0.1,
    init: str | None = None,
    constraint_handling: Handling = None,
) -> DE:
    """jHDE (Ghasemi et al. 2023): `jde` whose mutant is, with probability Hm, the hunting vector of `hde`.

    The paper says no more than that, so this is a reconstruction: whole vectors, F and CR adapting on
    hunting trials too, and the Hm of HDE/rand/1. Its table of jDE and jHDE is far worse than any real jDE.

    Args:
        population_size: N.
        hunting_probability: Hm.
        init: The first sample, as in `de`.
        constraint_handling: As in `de`.
    """
    base = jde(population_size=population_size, init=init, constraint_handling=constraint_handling)
    return base.replace(name="jhde", mutation=Hunting(base.mutation, hunting_probability))
