"""JADE and its heirs."""

from jaxde.algorithms._registry import Description, register
from jaxde.parts import DE, Archive, CurrentToPbest, RunningMeans, Size, SuccessHistory
from jaxde.parts.adaptation import StagedHistory
from jaxde.parts.checks import Scalar, check_choice
from jaxde.parts.mutation import WeightedToPbest
from jaxde.parts.recipe import Handling
from jaxde.parts.size import jso_size


@register(
    "jade",
    Description(
        "Adaptive DE with an archive",
        "Zhang and Sanderson (2009)",
        "authors' code",
        "The archive follows the paper, where copies of the code disagree, and keeps duplicates.",
    ),
)
def jade(
    *,
    population_size: int = 100,
    top_share: Scalar = 0.05,
    learning_rate: Scalar = 0.1,
    archive_rate: float = 1.0,
    init: str | None = None,
    constraint_handling: Handling = None,
) -> DE:
    """JADE (Zhang and Sanderson 2009): current-to-pbest/1/bin, with F and CR drawn around running means.

    `F ~ Cauchy(μF, 0.1)` and `CR ~ Normal(μCR, 0.1)`. After a generation with successes, μF moves towards
    their Lehmer mean and μCR towards their arithmetic mean. A tie keeps the parent.

    Args:
        population_size: N.
        top_share: p, the share of the members that pbest is drawn from.
        learning_rate: c, the share by which the means move.
        archive_rate: The archive's capacity over N; 0 gives JADE without an archive.
        init: The first sample, as in `de`.
        constraint_handling: As in `de`.
    """
    return DE(
        name="jade",
        size=population_size,
        control=RunningMeans(learning_rate=learning_rate),
        mutation=CurrentToPbest(top_share),
        archive=Archive(archive_rate, overflow="subsample"),
        ties="fail",
        sampling=init,
        constraint_handling=constraint_handling,
    )


@register(
    "shade",
    Description(
        "Success-history adaptive DE",
        "Tanabe and Fukunaga (2013)",
        "paper",
        "release='1.0' archives trials, not parents: a reconstruction of the code behind the tables.",
    ),
)
def shade(
    *,
    population_size: int = 100,
    memory_size: int = 100,
    top_share: Scalar = 0.2,
    archive_rate: float = 1.0,
    release: str = "paper",
    init: str | None = None,
    constraint_handling: Handling = None,
) -> DE:
    """SHADE (Tanabe and Fukunaga 2013): JADE with a memory of past means in place of one running mean.

    Each trial draws F and CR around a random slot. A generation with successes writes their means,
    weighted by their gains, to the next slot.

    Args:
        population_size: N.
        memory_size: H, the number of slots.
        top_share: Each trial draws its p between 2/N and this.
        archive_rate: The archive's capacity over N.
        release: "paper" archives the replaced parent. "1.0" archives the trial, as L-SHADE 1.0.0 does. We
            have not seen SHADE 1.0's code, and infer this from its tables.
        init: The first sample, as in `de`.
        constraint_handling: As in `de`.
    """
    stores = "parents" if check_choice("release", release, ("paper", "1.0")) == "paper" else "trials"
    return DE(
        name="shade",
        size=population_size,
        control=SuccessHistory(memory_size, rate_rule="mean"),
        mutation=CurrentToPbest(top_share, varies=True),
        archive=Archive(archive_rate, overflow="subsample", stores=stores),
        sampling=init,
        constraint_handling=constraint_handling,
    )


# The memory's size, the archive's rate, what the archive stores, and the rule for CR.
_RELEASES = {
    "1.0.1": (5, 1.4, "parents", "lehmer"),
    "1.0.0": (6, 2.6, "trials", "lehmer"),
    "paper": (6, 2.6, "parents", "lehmer-permanent"),
}


@register(
    "lshade",
    Description(
        "SHADE with linear population reduction",
        "Tanabe and Fukunaga (2014)",
        "authors' code",
        "The default is the corrected release 1.0.1; release='1.0.0' is the form behind the published table.",
    ),
)
def lshade(
    *,
    population_size: int | None = None,
    final_population_size: int = 4,
    memory_size: int | None = None,
    top_share: Scalar = 0.11,
    archive_rate: float | None = None,
    release: str = "1.0.1",
    init: str | None = None,
    constraint_handling: Handling = None,
) -> DE:
    """L-SHADE (Tanabe and Fukunaga 2014): SHADE with a population that shrinks as the budget is spent.

    `N = round(N0 + (Nmin - N0) E / Emax)`, and the worst members go. Both means are Lehmer's. A slot whose
    successful CR were all 0 yields CR = 0 until it is next written.

    Args:
        population_size: N0; 18 times the dimension by default.
        final_population_size: Nmin.
        memory_size: H; the release's by default.
        top_share: p.
        archive_rate: The archive's capacity over N; the release's by default.
        release: "1.0.1" is the authors' corrected code (H = 5, rate 1.4). "1.0.0" gave the published table
            (H = 6, rate 2.6); it archives the trial instead of the parent, which they call a bug. "paper"
            has 1.0.0's sizes, archives the parent, and keeps a slot at CR = 0 for good.
        init: The first sample, as in `de`.
        constraint_handling: As in `de`.
    """
    slots, rate, stores, rate_rule = _RELEASES[check_choice("release", release, _RELEASES)]
    return DE(
        name="lshade",
        size=Size(population_size, final_population_size, per_dimension=18),
        control=SuccessHistory(slots if memory_size is None else memory_size, rate_rule=rate_rule),
        mutation=CurrentToPbest(top_share),
        archive=Archive(rate if archive_rate is None else archive_rate, stores=stores),
        sampling=init,
        constraint_handling=constraint_handling,
    )


@register(
    "jso",
    Description(
        "L-SHADE with staged parameters",
        "Brest, Maučec and Bošković (2017)",
        "authors' code",
        "p is refreshed every generation, not only when the population shrinks.",
    ),
)
def jso(
    *,
    population_size: int | None = None,
    final_population_size: int = 4,
    memory_size: int = 5,
    top_share: Scalar = 0.25,
    archive_rate: float = 1.0,
    init: str | None = None,
    constraint_handling: Handling = None,
) -> DE:
    """jSO (Brest, Maučec and Bošković 2017): L-SHADE with high CR and short steps early in the run.

    The mutant is `x + w F (pbest - x) + F (r1 - y2)`, with w rising from 0.7 to 1.2. The memory starts at
    F = 0.3 and CR = 0.8, averages each write with the old value, and has one slot fixed at 0.9. Where the
    paper and the contest code differ, this follows the code, in which p falls.

    Args:
        population_size: N0; 25 √D ln D by default.
        final_population_size: Nmin.
        memory_size: H.
        top_share: p at the start; it falls to half of that.
        archive_rate: The archive's capacity over N.
        init: The first sample, as in `de`.
        constraint_handling: As in `de`.
    """
    return DE(
        name="jso",
        size=Size(jso_size if population_size is None else population_size, final_population_size),
        control=StagedHistory(memory_size),
        mutation=WeightedToPbest(top_share),
        archive=Archive(archive_rate),
        sampling=init,
        constraint_handling=constraint_handling,
    )
