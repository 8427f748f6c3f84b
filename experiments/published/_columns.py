"""The shipped figures that can stand beside a study: algorithms' errors on whole suites."""

import re
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from jaxde.experiments.published import table

_EVALS_PER_DIM = 10_000
_MEMBERS = 100


@dataclass(frozen=True)
class _Source:
    """Tables of one file whose names start with `tables`. `runs` is 0 where the source does not say."""

    file: str
    tables: str
    citation: str
    runs: int
    algorithms: str = ".*"


# The five papers' columns for their rivals are left out: several are far worse than the real algorithms.
_SOURCES = [
    _Source("comparators", "Brest-2017", "Brest, Maučec and Bošković (2017)", 51),
    _Source("comparators", "CEC2017-entry", "Bujok and Tvrdík (2017)", 51),
    _Source("comparators", "Gong-2011", "Gong et al. (2011)", 50),
    _Source("comparators", "Stanovov-2024", "Stanovov and Semenkin (2024)", 25),
    _Source("comparators", "Tanabe-Fukunaga-2013a-TableI$", "Tanabe and Fukunaga (2013a)", 51),
    _Source("comparators", "Tanabe-Fukunaga-2013a-TableIII", "Tanabe and Fukunaga (2013a)", 0),
    _Source("comparators", "Tanabe-Fukunaga-2013b", "Tanabe and Fukunaga (2013b)", 51),
    _Source("comparators", "Tanabe-Fukunaga-2014", "Tanabe and Fukunaga (2014)", 51),
    _Source("idebw", "[14]$", "Kumar and Ali (2024), whose budgets are in generations", 30, "IDEBW"),
    _Source("hde", "4$", "Ghasemi et al. (2023)", 30, "HDE/.*"),
]


@cache
def columns() -> pd.DataFrame:
    """A row for each algorithm, problem and dimension.

    It has `mean`, `std` and `median`, the `runs` and `max_evals` behind them, and the `source`. A figure that
    was not printed, or that is marked as suspect, is NaN.
    """
    files = {name: table(name) for name in {source.file for source in _SOURCES}}
    return pd.concat([_read(files[source.file], source) for source in _SOURCES], ignore_index=True)


def _read(figures: pd.DataFrame, source: _Source) -> pd.DataFrame:
    figures = figures[
        figures["table"].str.match(source.tables)
        & figures["algorithm"].map(re.compile(source.algorithms).fullmatch).notna()
        & ~figures["note"].str.contains("suspect")
        & (figures["problem"] != "all")
    ]
    figures = figures.assign(problem=figures["suite"] + "/" + figures["problem"].str.lower())
    wide = figures.pivot(index=["algorithm", "problem", "dim"], columns="statistic", values="value")
    wide = wide.reindex(columns=["mean", "std", "median", "evaluations", "generations"]).reset_index()
    has_suite_budget = wide["problem"].str.startswith("cec") & (source.file != "idebw")
    stated = wide.pop("evaluations").fillna(_MEMBERS * wide.pop("generations"))
    budget = np.where(has_suite_budget, _EVALS_PER_DIM * wide["dim"], stated)
    return wide.assign(runs=source.runs, max_evals=budget, source=source.citation)
