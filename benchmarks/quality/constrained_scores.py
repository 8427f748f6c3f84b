"""Any algorithm's studies on the two constrained CEC suites, scored against the published entries.

    jaxde run --suite cec2020rw --algorithms auto --out results/real
    jaxde run --suite cec2017c --dim 30 --algorithms auto,clsrde --out results/c30
    python -m benchmarks.quality.constrained_scores results/real results/c30

An algorithm's problems may be spread over several folders, as when the large ones get fewer runs. Lower
scores are better. A problem on which a published row is suspect is left out for all.

`constrained_published.csv` was computed from the entries' own run files on GitHub: SASS, COLSHADE, sCMAgES,
EnMODE and BP-eMAgES (P-N-Suganthan/2020-RW-Constrained-Optimisation), and for CEC 2017 at D = 30, CL-SRDE
(VladimirStanovov/CL-SRDE_CEC-2024) and RDEx-CASK (pingu-73/RDEx-CASK). SASS paid nothing for its hand-written
Jacobians, where jaxde pays D evaluations for each.
"""

import argparse
from pathlib import Path

import jax
import numpy as np
import pandas as pd

from benchmarks.timing import header, row
from jaxde import problems
from jaxde.experiments import load
from jaxde.experiments.stats._constrained_scores import outcomes, score_2017, score_2020
from jaxde.experiments.study.loading import load_points

PUBLISHED = Path(__file__).with_name("constrained_published.csv")
FIGURES = [f"{name}{kind}" for name in ("best", "median", "mean") for kind in ("", "_violation")]
# The fewest significant digits that a published entry's files hold.
DIGITS = {"cec2020rw": 8, "cec2017c": 6}


def mean_violations(name, dim, points):
    """The organisers' violation, which does not subtract the tolerance from a broken equality."""
    g, h = jax.jit(jax.vmap(problems.get(name, dim).constraints))(points)
    excess = np.hstack([np.maximum(g, 0), np.where(np.abs(h) <= 1e-4, 0, np.abs(h))])
    return excess.sum(axis=1) / max(excess.shape[1], 1)


def study_runs(folder):
    runs = load(folder).runs.assign(mean_violation=0.0)
    for (algorithm, name, dim), points in load_points(folder).items():
        own = (runs["algorithm"] == algorithm) & (runs["problem"] == name) & (runs["dim"] == dim)
        is_infeasible = ~runs["feasible"][own].to_numpy(bool)
        if name.partition("/")[0] in DIGITS and is_infeasible.any():
            runs.loc[own, "mean_violation"] = np.where(is_infeasible, mean_violations(name, dim, points), 0)
    return runs


def with_published(ours):
    """Our rows and the published ones, on the problems that all have and on which none is suspect."""
    theirs = pd.read_csv(PUBLISHED).merge(ours[["problem", "dim"]].drop_duplicates())
    suspect = sorted(set(theirs["problem"][theirs["suspect"].notna()]))
    if suspect:
        print(f"Left out, since a published row is suspect: {', '.join(suspect)}.")
    theirs = theirs[~theirs["problem"].isin(suspect)]
    theirs = theirs.assign(algorithm=theirs["algorithm"] + " (published)")
    return pd.concat([ours.merge(theirs[["problem", "dim"]].drop_duplicates()), theirs], ignore_index=True)


def rounded(table, digits):
    """Values to the digits that every entry reports, and violations likewise, but never down to 0."""
    significant = table[FIGURES].map(lambda value: float(f"{value:.{digits}g}"))
    values = significant[FIGURES[::2]].round(8)
    return table.assign(**{**significant, **values})


def real_world(table):
    is_odd = table["problem"].str[-2:].astype(int) % 2 == 1
    halves = {"all": table, "odd": table[is_odd], "even": table[~is_odd]}
    columns = {}
    for name, part in halves.items():
        if len(part):
            title = f"{name} ({part['problem'].nunique()})"
            columns[title] = score_2020(part)["score"]
            columns[f"{title}, rounded"] = score_2020(rounded(part, DIGITS["cec2020rw"]))["score"]
    is_feasible = table.pivot(index="problem", columns="algorithm", values="median_violation") == 0
    header("cec2020rw", *columns, "feasible medians")
    for name, scores in pd.DataFrame(columns).iterrows():
        row(name, *(f"{score:.3f}" for score in scores), is_feasible[name].sum())
    print(
        "\nUnrounded, as in the competition, a difference in the last printed digit can take a whole point."
    )
    for name in is_feasible.columns[~is_feasible.columns.str.endswith("(published)")]:
        missed = is_feasible.index[is_feasible["SASS (published)"] & ~is_feasible[name]]
        print(
            f"{name}'s median run is infeasible where SASS's is feasible on: {', '.join(missed) or 'none'}."
        )


def constrained_2017(table):
    count = table["problem"].nunique()
    header(f"cec2017c, {count} problems at D = 30", "ranks by mean", "ranks by median", "score", "mean rank")
    for name, ranks in score_2017(rounded(table, DIGITS["cec2017c"])).iterrows():
        row(name, *(f"{total:g}" for total in ranks), f"{ranks['score'] / (2 * count):.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folders", nargs="+", type=Path, help="the folders of finished studies")
    jax.config.update("jax_enable_x64", True)
    runs = pd.concat(map(study_runs, parser.parse_args().folders), ignore_index=True)
    if runs.duplicated(["algorithm", "problem", "dim", "run"]).any():
        parser.error("Two folders hold the same algorithm on the same problem. Leave one out.")
    shown = False
    for suite, show in {"cec2020rw": real_world, "cec2017c": constrained_2017}.items():
        if runs["problem"].str.startswith(f"{suite}/").any():
            ours, departures = outcomes(runs, suite)
            print(f"\nDepartures from the protocol of {suite}: {'; '.join(departures) or 'none'}.")
            if len(table := with_published(ours)):
                show(table)
                shown = True
    if not shown:
        parser.error("Nothing here has published results. Run cec2020rw, or cec2017c at D = 30.")


if __name__ == "__main__":
    main()
