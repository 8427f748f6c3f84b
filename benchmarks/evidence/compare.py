"""Sets every rival algorithm beside its published columns, and prints the table of docs/rivals.md.

    python -m benchmarks.evidence.compare                 # compute what is not stored; print the table
    python -m benchmarks.evidence.compare --again lsrtde  # compute afresh the cases that start with that
    python -m benchmarks.evidence.compare --details rdex  # print each problem of those cases

An interrupted case goes on from its study folder under results/evidence.
"""

import argparse
import importlib
import re
import shutil
from collections.abc import Iterator
from decimal import Decimal
from importlib import resources
from pathlib import Path

import numpy as np
import pandas as pd
from filelock import FileLock
from scipy import stats

from benchmarks.evidence.case import Case, Column
from benchmarks.evidence.minionpy_runs import CEC_ZERO, minionpy_figures
from jaxde.experiments import published
from jaxde.experiments.stats import holm
from jaxde.experiments.stats._pairs import t_test_of_moments
from jaxde.experiments.study.definition import Study
from jaxde.experiments.study.entries import AlgorithmEntry, ProblemEntry

HERE = Path(__file__).resolve().parent
STUDIES = HERE.parents[1] / "results" / "evidence"
FAMILIES = ("core", "rivals", "swarms", "contests")
ALPHA = 0.05


def figures(column: Column, dim: int | None) -> pd.DataFrame:
    """A row per problem and a column per statistic, as printed, without the suspect problems."""
    if column.file == "minionpy":
        return minionpy_figures(column, dim)
    if column.file == "authors":
        rows = pd.read_csv(HERE / "authors_runs.csv", dtype=str)
        rows = rows[(rows.algorithm == column.algorithm) & ((rows.dim == str(dim)) | (dim is None))]
        return rows.dropna(axis=1, how="all")
    with (resources.files(published) / f"{column.file}.csv").open("rb") as file:
        rows = pd.read_csv(file, dtype=str).fillna("")
    rows = rows[(rows.table == column.table) & rows.algorithm.isin([column.algorithm, "all"])]
    rows = rows[
        rows.statistic.isin(["mean", "std", "median", "feasibility_rate", "evaluations", "generations"])
    ]
    rows = rows[(rows.value != "") & ((rows.dim == str(dim)) | (dim is None))]
    suspect = rows.note.str.contains("suspect")
    rows = rows[~(suspect if column.keeps_doubted else rows.problem.isin(rows.problem[suspect]))]
    table = rows.pivot_table("value", ["suite", "problem", "dim"], "statistic", "first", sort=False)
    return table.reset_index().dropna(subset="mean" if "mean" in table else "median")


def read(path: Path) -> pd.DataFrame:
    return pd.read_csv(path) if path.exists() else pd.DataFrame()


def rounding(printed: str, suite: str) -> float:
    """How far the true figure may be from the printed one."""
    number = Decimal(printed)
    # A bare whole number, such as -15, has lost its trailing zeros.
    last_digit = number.adjusted() - 5 if printed.lstrip("-").isdigit() else int(number.as_tuple().exponent)
    half_unit = 0.5 * 10.0**last_digit if number else 0.0
    return max(half_unit, CEC_ZERO if suite.startswith("cec") else 0.0)


def p_of_mean(ours: np.ndarray, mean: float, std: float, runs: int, slack: float) -> float:
    """Welch's test, on the part of the difference that rounding cannot explain."""
    difference = max(abs(ours.mean() - mean) - slack, 0.0)
    return t_test_of_moments(difference, ours.std(ddof=1), len(ours), std, runs).p_value


def p_of_median(ours: np.ndarray, median: float, runs: int, slack: float) -> float:
    """An exact test: if both samples are alike, the count of ours beyond their median is beta-binomial."""
    beyond = max(np.sum(ours < median - slack), np.sum(ours > median + slack))
    return min(1.0, 2 * stats.betabinom.sf(beyond - 1, len(ours), (runs + 1) / 2, (runs + 1) / 2))


def p_of_share(ours: np.ndarray, share: float, runs: int) -> float:
    """Fisher's exact test."""
    theirs = round(share * runs)
    return float(stats.fisher_exact([[ours.sum(), (~ours).sum()], [theirs, runs - theirs]]).pvalue)


def problem_entry(case: Case, row: pd.Series) -> ProblemEntry:
    budget = {"max_evals": case.max_evals, "max_generations": case.max_generations}
    if not any(budget.values()):
        printed = {"max_evals": row.get("evaluations"), "max_generations": row.get("generations")}
        budget = {name: int(float(value)) for name, value in printed.items() if pd.notna(value)}
    name = case.names.get(row.problem, f"{row.suite}/{row.problem.lower()}")
    return ProblemEntry(name, label=row.problem, dim=int(row.dim) if row.dim else case.dim, **budget)


def measure(case: Case, workers: int | None) -> pd.DataFrame:
    """The case's rows of the summary."""
    table = figures(case.column, case.dim)
    table = table[table.problem.isin(case.problems or table.problem)]
    problems = [problem_entry(case, row) for _, row in table.iterrows()]
    study = Study(
        [AlgorithmEntry(case.algorithm, options=case.options)], problems, runs=case.runs, title=case.name
    )
    results = study.run(folder(case), workers=workers, overwrite=True, report=False)
    if failures := results.info.get("failures"):
        raise SystemExit(f"{case.name} failed: {failures}")
    return pd.DataFrame([compare(case, row, results.runs) for _, row in table.iterrows()])


def compare(case: Case, row: pd.Series, runs: pd.DataFrame) -> dict[str, object]:
    """One problem's figures and p-value. The sign of a negated column is undone, so that lower is better."""
    column, runs = case.column, runs[runs.problem == row.problem]
    ours, sign = (
        runs["error" if column.values == "error" else "best"].to_numpy(),
        1 - 2 * (column.values == "-f"),
    )
    statistic = "mean" if "mean" in row else "median"
    theirs, slack = sign * float(row[statistic]), rounding(row[statistic], row.suite)
    their_std = float(row.get("std", np.nan))
    their_rate = float(row.get("feasibility_rate", 1))
    if "feasibility_rate" in row and not (their_rate == 1 and runs.feasible.all()):
        # A mean over infeasible runs says nothing, so the shares of infeasible runs are compared.
        statistic, ours, theirs, their_std = (
            "infeasible",
            ~runs.feasible.to_numpy(bool),
            1 - their_rate,
            np.nan,
        )
        p_value = p_of_share(ours, theirs, column.runs)
    elif statistic == "mean":
        std = ours.std(ddof=1) if np.isnan(their_std) else their_std
        p_value = p_of_mean(ours, theirs, std, column.runs, slack)
    else:
        ours = np.where(runs.feasible, ours, np.inf)
        p_value = p_of_median(ours, theirs, column.runs, slack)
    return {
        "case": case.name,
        "problem": row.problem,
        "runs": len(ours),
        "statistic": statistic,
        "jaxde": np.median(ours) if statistic == "median" else ours.mean(),
        "jaxde_std": ours.std(ddof=1) if statistic == "mean" else np.nan,
        "published": theirs,
        "published_std": their_std,
        "p": float(f"{p_value:.3g}"),
    }


def folder(case: Case) -> Path:
    return STUDIES / case.name.replace("/", "_")


def with_verdicts(rows: pd.DataFrame) -> pd.DataFrame:
    adjusted = holm(rows.p)
    direction = np.where(rows.jaxde < rows.published, "better", "worse")
    return rows.assign(holm_p=adjusted, verdict=np.where(adjusted >= ALPHA, "", direction))


def table_row(case: Case, rows: pd.DataFrame) -> str:
    def listed(verdict: str) -> str:
        names = rows.problem[rows.verdict == verdict]
        return ", ".join(names) if len(names) <= 8 else f"{len(names)} problems"

    agreeing = f"**{(rows.verdict == '').sum()}** of {len(rows)}"
    runs = f"{rows.runs.min()} / {case.column.runs}"
    cells = f"`{case.name}`", case.column.source, case.note, runs, agreeing, listed("better"), listed("worse")
    return f"| {' | '.join(cells)} |"


def all_cases() -> Iterator[tuple[Path, Case]]:
    """Each case, with the file of its summary."""
    for family in FAMILIES:
        for case in importlib.import_module(f"benchmarks.evidence.{family}").CASES:
            yield HERE / f"{family}.csv", case


def stored_rows(path: Path, case: Case) -> pd.DataFrame:
    rows = read(path)
    return rows[rows.case == case.name] if len(rows) else rows


def store(path: Path, case: Case, rows: pd.DataFrame) -> None:
    with FileLock(STUDIES / "summaries.lock"):
        others = read(path)
        others = others[others.case != case.name] if len(others) else others
        draft = path.with_suffix(".draft")
        pd.concat([others, rows]).to_csv(draft, index=False, float_format="%.8g")
        draft.replace(path)


def table(cases: list[tuple[Path, Case]]) -> str:
    """The Markdown table of the cases that have been measured."""
    lines = [
        "| Case | Set beside | Protocol | Runs: ours / theirs | No difference | Ours better | Ours worse |",
        "|---|---|---|---|---|---|---|",
    ]
    measured = [(case, stored_rows(path, case)) for path, case in cases]
    return "\n".join(lines + [table_row(case, with_verdicts(rows)) for case, rows in measured if len(rows)])


def with_table(page: str) -> str:
    """The text of docs/rivals.md, with the stored table in place of the one that it has."""
    return re.sub(r"(?m)^\| Case \| Set beside \|.*(\n\|.*)*", lambda _: table(list(all_cases())), page)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", help="the starts of the cases' names; all by default")
    parser.add_argument("--again", action="store_true", help="discard the stored results of these cases")
    parser.add_argument("--stored", action="store_true", help="compute nothing")
    parser.add_argument("--details", action="store_true", help="print each problem")
    parser.add_argument("--write", action="store_true", help="put the whole table in docs/rivals.md")
    parser.add_argument("--workers", type=int, help="threads; one for each core by default")
    arguments = parser.parse_args()
    cases = [(path, case) for path, case in all_cases() if case.name.startswith(tuple(arguments.cases) or "")]
    if not cases:
        parser.error(f"No such case. There are: {', '.join(case.name for _, case in all_cases())}.")
    for path, case in [] if arguments.stored else cases:
        if arguments.again:
            shutil.rmtree(folder(case), ignore_errors=True)
        if arguments.again or not len(stored_rows(path, case)):
            store(path, case, measure(case, arguments.workers))
    for path, case in cases if arguments.details else []:
        if len(rows := stored_rows(path, case)):
            print(with_verdicts(rows).to_string(index=False, float_format="{:.6g}".format), end="\n\n")
    print(table(cases))
    if arguments.write:
        page = HERE.parents[1] / "docs" / "rivals.md"
        page.write_text(with_table(page.read_text("utf-8")), "utf-8")


if __name__ == "__main__":
    main()
