"""Ghasemi et al. (2023): HDE on CEC 2014 and CEC 2019, and jHDE."""

from collections.abc import Iterator

from jaxde.experiments.reproduce import _claims as claims
from jaxde.experiments.reproduce import _convergence as convergence
from jaxde.experiments.reproduce import _exhibits as exhibits
from jaxde.experiments.reproduce._evidence import Evidence, Sheet
from jaxde.experiments.reproduce._exhibits import Check, Exhibit
from jaxde.experiments.reproduce._paper import Finding, Paper
from jaxde.experiments.reproduce._protocol import Entrant, Experiment, functions

_BASES = (
    "current-to-best/1",
    "rand/1",
    "rand/2",
    "best/1",
    "best/2",
    "rand-to-best/1",
    "rand-to-best/2",
    "current-to-rand/1",
)
_CLASSES = {
    "unimodal": range(1, 4),
    "multimodal": range(4, 17),
    "hybrid": range(17, 23),
    "composition": range(23, 31),
    "all": range(1, 31),
}
_HUNTERS = [Entrant(f"HDE/{base}", f"hde/{base}") for base in _BASES]
_GWO = Entrant("GWO", "gwo", {"release": "original"})
_OTHERS = ("MG-SCA", "CTLBO", "LJA", "m-SCA", "RW-GWO", "Cauchy-GWO", "ERGWO")
_ERRORS = "Mean error ± standard deviation."

# The paper prints errors of 1e-14, so no run ends at the suite's 1e-8.
_EXPERIMENTS = [
    Experiment(
        "cec2014",
        "CEC 2014",
        [
            *_HUNTERS,
            *(Entrant(f"DE/{base}", f"hde/{base}", {"hunting_probability": 0.0}) for base in _BASES),
            _GWO,
            *(Entrant(label, label.lower().replace("-", "")) for label in _OTHERS),
        ],
        functions("cec2014", range(1, 31), dim=30, max_evals=300_000, zero_below=0),
        runs=30,
        quick=slice(None, None, 12),
    ),
    Experiment(
        "cec2019",
        "CEC 2019",
        [*_HUNTERS, _GWO],
        functions("cec2019", range(1, 11), max_evals=100_000, zero_below=0),
        runs=30,
        quick=slice(3, None, 3),
    ),
    Experiment(
        "jhde",
        "jHDE on CEC 2014",
        [Entrant("jHDE", "jhde"), Entrant("jDE", "jde", {"population_size": 60})],
        functions("cec2014", range(1, 31), dim=30, max_generations=5000, zero_below=0),
        runs=30,
        quick=slice(None, None, 12),
    ),
]


def _pairs(sheet: Sheet) -> Exhibit:
    checks = []
    for base in _BASES:
        marks = [sheet.printed(f"F{k}", f"HDE/{base}", "mark").value for k in _CLASSES["all"]]
        printed = [marks.count(mark) for mark in (1, 0, -1)]
        ours = exhibits.score(sheet.means, f"HDE/{base}", f"DE/{base}")
        checks.append(exhibits.count_check(f"HDE/{base}", printed, ours, comparable=sheet.is_whole))
    caption = exhibits.COUNTS.format("of each HDE's means against its own DE's")
    return Exhibit("table-4-counts", "Table 4: hunting against its base", caption, checks)


def _classes(sheet: Sheet) -> Exhibit:
    checks: list[Check] = []
    ranks = sheet.means.rank(axis=1)
    for name, numbers in _CLASSES.items():
        rows = ranks[ranks.index.isin([f"F{k}" for k in numbers])]
        if len(rows):
            is_whole = len(rows) == len(numbers)
            checks += exhibits.ranks(
                sheet, rows.sum().rank(), name, "rank_of_rank_sum", 2, comparable=is_whole
            )
    caption = "Places by the sum of ranks in each class. Two places count as one standard error."
    return Exhibit("table-5-classes", "Table 5: places by class of function", caption, checks)


def _examine(evidence: Evidence) -> Iterator[Finding]:
    main, others = evidence.sheet("cec2014", (4, 5)), evidence.sheet("cec2014", (7, 8))
    digits, jhde = evidence.sheet("cec2019", (6,), sign=1), evidence.sheet("jhde", (9,))

    text = "On CEC 2014, each HDE wins more functions than it loses against its own DE."
    pairs = [(f"HDE/{base}", f"DE/{base}") for base in _BASES]
    yield claims.wins_more(text, main, pairs)
    yield claims.ranks_first("HDE/current-to-best/1 has the best mean rank on CEC 2014.", main)
    text = "HDE/current-to-rand/1 has the best mean rank on CEC 2019."
    yield claims.ranks_first(text, digits, "HDE/current-to-rand/1")
    text = "HDE/current-to-best/1 is significantly better than the seven other methods, RW-GWO aside."
    yield claims.significantly_ahead(
        text, others, [name for name in _OTHERS if name != "RW-GWO"], "corrected"
    )
    yield claims.wins_more("jHDE wins more functions than it loses against jDE.", jhde)
    text = "On CEC 2014, each HDE converges faster than its own DE."
    yield claims.by_counts(text, convergence.faster(main.outcome, pairs))

    yield Exhibit("table-4", "Table 4: CEC 2014", _ERRORS, exhibits.values(main, "mean"), "errors")
    yield _pairs(main)
    yield _classes(main)
    yield exhibits.friedman("table-5", "Table 5: Friedman ranks", main)
    caption = "Mean value ± standard deviation. The minimum is 1."
    yield Exhibit("table-6", "Table 6: CEC 2019", caption, exhibits.values(digits, "mean"), "errors")
    yield exhibits.friedman("table-6-ranks", "Table 6: Friedman ranks", digits)
    yield Exhibit("table-7", "Table 7: other methods", _ERRORS, exhibits.values(others, "mean"))
    yield exhibits.signed_ranks("table-8", "Table 8: signed-rank tests", others, "corrected")
    yield Exhibit("table-9", "Table 9: jDE and jHDE", _ERRORS, exhibits.values(jhde, "mean"), "errors")
    yield exhibits.sign_tests("table-9-counts", "Table 9: counts", jhde, {"jHDE": ("jHDE", "jDE")})


PAPER = Paper(
    "hde",
    "HDE",
    "Ghasemi, Zare, Trojovský, Zahedibialvaei and Trojovská (2023), PeerJ Computer Science 9, e1420",
    _EXPERIMENTS,
    _examine,
    [
        "The HDE and DE columns draw partners and F for each coordinate. That reading, the clipping and the "
        "100,000 evaluations on CEC 2019 were chosen by these tables, so agreement is no independent test.",
        "The authors published their code as a supplement to the paper, but we could not obtain it.",
        convergence.RULE,
        "The paper says 30 runs, but the deviations of table 4 look like those of 5, and of table 9 like "
        "10. The tests assume 30, which makes them too strict.",
        "Table 9 is far worse than any real jDE. Ours is the real one, so the figures will not agree.",
        "The paper gives no settings for the rivals of table 7, which have their authors'. GWO follows its "
        "authors' code as it was published.",
    ],
)
