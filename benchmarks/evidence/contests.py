"""The evidence cases of the recent contest entries, most of them smaller than the contests' protocols.

authors_runs.csv summarises 8 runs a problem of the two C++ programs of RDE26, which were written for D = 30.
We set D = 10, and in the program without constraints also N0 = 145, the same multiple of D. The program with
constraints reported the best point that it had evaluated. Its evaluator has older forms of C09, C15 and C24,
so those are left out. The programs are in SichenTao/RDE26-SOP and P-N-Suganthan/2026-CEC on GitHub.
"""

from benchmarks.evidence.case import Case, Column
from benchmarks.evidence.rivals import WITHOUT_F2

BY_MINIONPY, BY_AUTHORS = "runs of minionpy 1.9.1", "runs of the authors' program"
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
]
