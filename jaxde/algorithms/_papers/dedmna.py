"""DEDMNA: choosing a mutant by distance."""

import jax

from jaxde.algorithms._registry import Description, register
from jaxde.parts import DE, Archive, Nearest, Pool, Size
from jaxde.parts.control import Phases
from jaxde.parts.recipe import Handling
from jaxde.parts.size import jso_size


def _rand_1(pool: Pool) -> jax.Array:
    r1, r2, y3 = pool.partners(3, archive_at=2)
    return r1 + pool.scaled(r2 - y3)


def _best_2(pool: Pool) -> jax.Array:
    r1, r2, y3, r4 = pool.partners(4, archive_at=2)
    return pool.best + pool.scaled(r1 - r2) + pool.scaled(y3 - r4)


def _rand_to_best_1(pool: Pool) -> jax.Array:
    r1, r2, y3 = pool.partners(3, archive_at=2)
    return r1 + pool.scaled(pool.best - r1) + pool.scaled(r2 - y3)


@register(
    "dedmna",
    Description(
        "DE with distance-based mutation selection",
        "Bujok (2021)",
        "paper",
        "The paper leaves open the repair (reflect), the archive (replaced parents) and whether a redrawn CR "
        "outlives a failure (no).",
    ),
)
def dedmna(
    *,
    population_size: int | None = None,
    final_population_size: int = 20,
    archive_rate: float = 1.0,
    init: str | None = None,
    constraint_handling: Handling = None,
) -> DE:
    """DEDMNA (Bujok 2021, Mathematics 9(16), 1909): build three mutants, and evaluate only the nearest.

    With t the spent share of the budget, a member explores with probability 1 - t and otherwise exploits.
    F is `k/N + 0.1 U` when exploring (k is its place in a random order) and `U + 0.1 U` when exploiting.
    CR is redrawn uniformly with probability 0.1. With y drawn from the population and the archive:

        v1 = r1 + F (r2 - y3)
        v2 = best + F (r1 - r2) + F (y3 - r4)
        v3 = r1 + F (best - r1) + F (r2 - y3)

    The mutant nearest to the parent (exploring) or to the best member (exploiting) goes on to binomial
    crossover. The population falls linearly. `parts.Nearest` puts the same choice on another DE.

    Where the paper is silent we chose: a redrawn CR is kept only if its trial is; the phase is drawn per
    member; each mutant has its own partners; stray coordinates are reflected; the archive takes replaced
    parents; the worst members leave. Its constrained results suggest
    `constraint_handling=parts.Penalty(1e15, power=2)`, which fails on equalities, so is not the default.

    Args:
        population_size: The first size; 25 √D ln D by default.
        final_population_size: 20 gives the paper's DEDMNA20, and 5 its DEDMNA5.
        archive_rate: The archive's capacity over N.
        init: The first sample, as in `de`.
        constraint_handling: As in `de`.
    """
    return DE(
        name="dedmna",
        size=Size(jso_size if population_size is None else population_size, final_population_size),
        control=Phases(),
        mutation=Nearest((_rand_1, _best_2, _rand_to_best_1)),
        repair="reflect",
        archive=Archive(archive_rate),
        ties="succeed",
        sampling=init,
        constraint_handling=constraint_handling,
    )
