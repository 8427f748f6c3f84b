"""The evidence cases of the DE rivals and the competition winners."""

from benchmarks.evidence.case import Case, Column

LSRTDE = Column("comparators", "Stanovov-2024-L-SRTDE-run-files", "L-SRTDE", 25, "the authors' run files")
IDEBD = Column("comparators", "CEC2017-entry-IDEbestNsize-run-files", "IDEbd", 51, "the authors' run files")
GONG = Column("comparators", "Gong-2011-Table2", "AP-AdapSS-JADE", 50, "Gong et al. 2011, table 2")
WITHOUT_F2 = ["F1", *(f"F{number}" for number in range(3, 31))]
RUNS_AT = {10: 15, 30: 8}


def on_cec2017(algorithm: str, column: Column) -> list[Case]:
    """Both dimensions under the contest's rules."""
    return [
        Case(
            f"{algorithm}/{dim}",
            algorithm,
            column,
            runs=runs,
            dim=dim,
            problems=WITHOUT_F2,
            note=f"CEC 2017, D = {dim}",
        )
        for dim, runs in RUNS_AT.items()
    ]


def minionpy(algorithm: str) -> Column:
    return Column("minionpy", "", algorithm, 10, "runs of minionpy 1.9.1")


def kumar(table: int, algorithm: str, values: str = "error") -> Column:
    return Column("idebw", str(table), algorithm, 30, f"Kumar and Ali 2024, table {table}", values)


def on_bujok(algorithm: str, heading: str, table: int = 2, size: int | None = 90) -> Case:
    """Left out: g05 and g13, whose printed medians are mostly penalty, and g03, of unstated dimension."""
    problems = ["pressure_vessel", "welded_beam_bujok", "spring"]
    problems += [f"g{number:02}" for number in (1, 2, 4, 6, 7, 8, 9, 10, 11, 12)]
    return Case(
        f"{algorithm}/constrained",
        algorithm,
        Column("dedmna", str(table), heading, 25, f"Bujok 2021, table {table}", "f"),
        runs=9,
        options={"constraint_handling": "feasibility", **({"population_size": size} if size else {})},
        max_evals=lambda problem: 150_000 if problem.name.startswith("engineering") else 100_000,
        problems=problems,
        note="constrained problems, feasibility rules" + (f", N = {size}" if size else ""),
    )


CASES = [
    *on_cec2017("lsrtde", LSRTDE),
    *on_cec2017("rdex", minionpy("RDEX")),
    Case(
        "rdex/clipped",
        "rdex",
        Column("minionpy", "clipped", "RDEX", 10, "the same, with its points clipped to the box"),
        runs=25,
        dim=30,
        note="CEC 2017 F4, F25, F27 and F30, D = 30",
    ),
    *on_cec2017("arrde", minionpy("ARRDE")),
    *on_cec2017("idebd", IDEBD),
    on_bujok("idebd", "IDEbd", size=None),
    Case(
        "imode/30",
        "imode",
        kumar(4, "IMODE"),
        runs=5,
        options={"population_size": 100},
        note="CEC 2017, D = 30, N = 100",
    ),
    on_bujok("jde100", "jDE100", table=3, size=None),
    on_bujok("sade", "SaDE"),
    on_bujok("cobide", "CoBiDE"),
    Case("adapssjade/gong", "adapssjade", GONG, runs=9, note="classical, D = 30"),
    Case("adapssjade/kumar", "adapssjade", kumar(1, "APadapSS-JADE"), runs=9, note="classical, D = 30"),
    Case("cjade/classical", "cjade", kumar(1, "CJADE"), runs=9, note="classical, D = 30"),
    Case("cjade/30", "cjade", kumar(4, "CJADE"), runs=5, max_generations=3000, note="CEC 2017, D = 30"),
    Case("trade/30", "trade", kumar(4, "TRADE"), runs=5, max_generations=3000, note="CEC 2017, D = 30"),
]
