"""The evidence cases of JADE and its heirs, at their authors' full protocols."""

import dataclasses

from benchmarks.evidence.case import Case, Column

JSO = Column("comparators", "Brest-2017-jSO-package-tables", "jSO", 51, "Brest et al. 2017")
LSHADE = Column(
    "comparators", "Tanabe-Fukunaga-2014-TableI", "L-SHADE", 51, "Tanabe and Fukunaga 2014, table I"
)
SHADE = Column("comparators", "Tanabe-Fukunaga-2013b-TableIII", "SHADE", 51, "Tanabe and Fukunaga 2013b")


def on_classical(algorithm: str) -> Case:
    source = "Tanabe and Fukunaga 2013a, table III"
    column = Column("comparators", "Tanabe-Fukunaga-2013a-TableIII", algorithm.upper(), 50, source)
    return Case(f"{algorithm}/classical", algorithm, column, runs=50, dim=30, note="classical, D = 30")


def with_first_release(case: Case) -> tuple[Case, Case]:
    name, note = case.name.replace("/", "-1.0/"), f"{case.note}, release 1.0"
    return case, dataclasses.replace(case, name=name, options={"release": "1.0"}, note=note)


CASES = [
    on_classical("jade"),
    *with_first_release(on_classical("shade")),
    *(Case(f"jso/{dim}", "jso", JSO, runs=51, dim=dim, note=f"CEC 2017, D = {dim}") for dim in (10, 30)),
    *with_first_release(Case("shade/cec2013", "shade", SHADE, runs=51, dim=30, note="CEC 2013, D = 30")),
    Case(
        "lshade/cec2014",
        "lshade",
        LSHADE,
        runs=51,
        dim=30,
        options={"release": "1.0.0"},
        note="CEC 2014, D = 30, release 1.0.0",
    ),
]
