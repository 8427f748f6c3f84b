"""The evidence cases of the recent contest entries, most of them smaller than the contests' protocols.

authors_runs.csv summarises runs of the authors' programs, from these repositories on GitHub:

- CL-SRDE: the authors' 25 runs, in VladimirStanovov/CL-SRDE_CEC-2024.
- COLSHADE: the authors' 25 runs, in P-N-Suganthan/2020-RW-Constrained-Optimisation.
- RDE26: 8 runs that we made of the programs in SichenTao/RDE26-SOP and P-N-Suganthan/2026-CEC, which were
  written for D = 30. We set D = 10. Without constraints we set N0 = 145, the same multiple of D. With them we
  had the program report the best point that it evaluated, and left out C09, C15 and C24, of which its
  evaluator has older forms.
"""

from benchmarks.evidence.case import Case, Column
from benchmarks.evidence.rivals import WITHOUT_F2

BY_MINIONPY, BY_AUTHORS = "runs of minionpy 1.9.1", "runs of the authors' program"
# The real-world problems with up to 10 variables, less the costly gripper.
SMALL = [f"RC{number:02}" for number in (1, 3, 4, 5, *range(8, 16), *range(17, 24), 25, *range(27, 33))]
UNCONSTRAINED = {"runs": 10, "dim": 10, "problems": WITHOUT_F2}

CASES = [
    Case(
        "lshadecnepsin/10",
        "lshadecnepsin",
        Column("minionpy", "", "LSHADE_cnEpSin", 8, BY_MINIONPY),
        note="CEC 2017, D = 10",
        **UNCONSTRAINED,
    ),
    Case(
        "nlshadersp/10",
        "nlshadersp",
        Column("minionpy", "", "NLSHADE_RSP", 8, BY_MINIONPY),
        options={"memory_size": 100, "archive_rate": 2.6},
        note="CEC 2017, D = 10, minionpy's H and archive",
        **UNCONSTRAINED,
    ),
    Case(
        "rde26/10",
        "rde26",
        Column("authors", "", "RDE26-SOP", 8, BY_AUTHORS),
        note="CEC 2017, D = 10",
        **UNCONSTRAINED,
    ),
    Case(
        "rde26/constrained",
        "rde26",
        Column("authors", "", "RDE26-CSOP", 8, BY_AUTHORS, "f"),
        runs=10,
        dim=10,
        note="CEC 2017 constrained, D = 10",
    ),
    Case(
        "clsrde/30",
        "clsrde",
        Column("authors", "", "CL-SRDE", 25, "the authors' run files", "f"),
        runs=6,
        dim=30,
        note="CEC 2017 constrained, D = 30",
    ),
    Case(
        "colshade/small",
        "colshade",
        Column("authors", "", "COLSHADE", 25, "the authors' contest results", "f"),
        runs=15,
        problems=SMALL,
        note="CEC 2020 real-world, D ≤ 10, without RC24",
    ),
]
