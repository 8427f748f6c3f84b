"""The default's rounds through `AskTell`: how many, how wide, and how many points come twice.

    python -m benchmarks.quality.auto_rounds

"Busy" is the share of the time that eight workers would have a point each, if all points took equally long.
"""

import numpy as np
from scipy.optimize import rosen

import jaxde
from benchmarks.timing import header, row

WORKERS = 8


def bowl(x):
    return np.sum((x - 1.3) ** 2)


CASES = {
    "Rosenbrock, D = 10": (rosen, 10, 100_000, {}),
    "a bowl in four integers": (bowl, 4, 300, {"integer": True}),
    "two of them continuous": (bowl, 4, 300, {"integer": [True, True, False, False]}),
    "the same with `batch_size=8`": (
        bowl,
        4,
        300,
        {"integer": [True, True, False, False], "algorithm": jaxde.auto(batch_size=WORKERS)},
    ),
}

if __name__ == "__main__":
    header("Problem", "Evaluations", "Rounds", "Under 8 points", "Repeats", "Busy", "Value found")
    for name, (function, dim, budget, options) in CASES.items():
        search, rounds = jaxde.AskTell([-5] * dim, 5, max_evals=budget, **options), []
        while not search.done:
            rounds.append(search.ask())
            search.tell([function(x) for x in rounds[-1]])
        sizes, repeats = (
            np.array([*map(len, rounds)]),
            budget - len(np.unique(np.concatenate(rounds), axis=0)),
        )
        busy = budget / (WORKERS * np.ceil(sizes / WORKERS).sum())
        shares = (f"{share:.1%}" for share in (np.mean(sizes < WORKERS), repeats / budget, busy))
        row(name, f"{budget:,}", f"{len(sizes):,}", *shares, f"{search.result.fun:.2g}")
