"""The results of a study, as the statistics and the report read them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd
    from numpy.typing import NDArray

__all__ = ["Results", "Trace"]


@dataclass(frozen=True, eq=False)
class Trace:
    """The progress of every run of one algorithm on one problem.

    Attributes:
        evals: Increasing evaluation counts, of shape `(K,)`.
        best: The value of the best point so far at those counts, of shape `(runs, K)`.
        violation: That point's constraint violation, shaped like `best`; `None` without constraints.
        optimum: The problem's best known value, or `None`.
    """

    evals: NDArray[np.int64]
    best: NDArray[np.float64]
    violation: NDArray[np.float64] | None = None
    optimum: float | None = None


@dataclass(frozen=True, eq=False)
class Results:
    """Everything that a study measured.

    Attributes:
        runs: A row per run, with the columns `algorithm`, `problem`, `dim`, `run`, `best` (may be
            infinite), `error` (NaN without a known optimum, 0 below the suite's threshold), `violation`,
            `feasible`, `num_evals`, `num_generations`, `max_evals` and `success_evals` (the evaluation
            of the first success, NaN if there was none).
        traces: A `Trace` for each `(algorithm, problem, dim)`; its rows are in the order of `run`.
        title: The study's name.
        info: The content of `study.json`: versions, device, settings and failures. `info["control"]` is the
            label of the algorithm that the report is written round, or None. `info["sweeps"]` gives
            `{"base": the entry's label, "options": {name: value}}` for each label that a sweep made.
            Results that no study wrote may lack either.
        records: For each `(algorithm, problem, dim)`, what `record=` asked for, by name. Each array is
            shaped like the `best` of that `Trace`, and `"strategy_shares"` has a last axis of strategies.
            A name is missing where the algorithm has no such quantity.
    """

    runs: pd.DataFrame
    traces: Mapping[tuple[str, str, int], Trace] = field(default_factory=dict, repr=False)
    title: str = "Results"
    info: Mapping[str, Any] = field(default_factory=dict, repr=False)
    records: Mapping[tuple[str, str, int], Mapping[str, NDArray[np.float64]]] = field(
        default_factory=dict, repr=False
    )
