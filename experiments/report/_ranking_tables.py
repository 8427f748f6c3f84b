"""The tables that compare algorithms over all problems."""

import math
from collections import Counter

import pandas as pd

from jaxde.experiments.report._table import Cell, Table
from jaxde.experiments.report._text import MISSING, counted, p_phrase
from jaxde.experiments.results import Results
from jaxde.experiments.stats import (
    Score,
    cec2017_score,
    cec2019_score,
    cec2022_score,
    friedman,
    holm,
    u_score,
)
from jaxde.experiments.stats._comparison import Comparison, count_marks
from jaxde.experiments.stats._friedman import critical_difference
from jaxde.experiments.stats._summary import successes
from jaxde.experiments.stats._ties import gap
from jaxde.experiments.stats._u_score import SUITES as U_SCORE_SUITES


def ranking(comparison: Comparison) -> Table | None:
    """Mean ranks, with the post-hoc tests where there are any."""
    test, control = comparison.friedman, comparison.control
    if len(comparison.order) < 2 or not test.num_problems:
        return None
    caption = f"Ranks of the {comparison.statistic}s over {counted(test.num_problems, 'problem')}; 1 is best."
    complete = comparison.ranks.dropna()
    firsts = complete.eq(complete.min(axis=1), axis=0).sum()
    columns = ["Algorithm", "Mean rank", "Best on"]
    rows = [
        [
            Cell(name),
            Cell.of(test.mean_ranks[name], ".2f", bold=test.mean_ranks[name] == test.mean_ranks.min()),
            Cell.of(firsts[name], ".0f"),
        ]
        for name in comparison.order
    ]
    if not test.reason and len(rows) > 2:
        gaps = [
            critical_difference(len(rows), test.num_problems, method=method, alpha=comparison.alpha)
            for method in ("nemenyi", "bonferroni_dunn")
        ]
        caption += (
            f" Friedman statistic {test.statistic:.2f}, {p_phrase(test.p_value)}. Critical difference at "
            f"{comparison.alpha:g}: {gaps[0]:.2f} (Nemenyi), {gaps[1]:.2f} (Bonferroni–Dunn). The other "
            f"columns test each algorithm against {control}: z, its p-value, and three adjustments of it."
        )
        columns += ["z", "p", "Holm", "Bonferroni–Dunn", "Nemenyi"]
        posthoc = test.posthoc(control).reindex(comparison.order).to_numpy()
        for row, (z, *p_values) in zip(rows, posthoc, strict=True):
            row += [Cell.of(z, ".2f"), *(Cell.of(p, "p", bold=p < comparison.alpha) for p in p_values)]
    return Table("ranks", "Mean ranks", caption, columns, rows)


def pairwise(comparison: Comparison) -> Table | None:
    """The control against each rival, with one value per problem."""
    if len(comparison.blocks) < 2 or not comparison.rivals:
        return None
    control, alpha = comparison.control, comparison.alpha
    tests = [comparison.across_problems(control, rival) for rival in comparison.rivals]
    adjusted = holm([signed.p_value for signed, _ in tests])
    rows = []
    for rival, (signed, signs), p_holm in zip(comparison.rivals, tests, adjusted, strict=True):
        ends = sorted(comparison.sign * end for end in signed.interval)
        rows.append(
            [
                Cell(rival),
                *(Cell.of(count, ".0f") for count in (signs.wins, signs.ties, signs.losses)),
                Cell.of(signs.p_value, "p", bold=signs.p_value < alpha),
                *(Cell.of(total, ".10g") for total in (signed.r_plus, signed.r_minus)),
                *(Cell.of(p, "p", bold=p < alpha) for p in (signed.p_value, p_holm)),
                *(Cell.of(value) for value in (comparison.sign * signed.estimate, *ends)),
            ]
        )
    caption = (
        f"From one {comparison.statistic} per problem. Wins and R+ favour {control}. Holm adjusts the "
        f"signed-rank p-values. Shift is the Hodges–Lehmann estimate of {control} minus the rival where "
        f"they differ, with its {100 - alpha * 100:g}% confidence interval."
    )
    columns = ["Rival", "Wins", "Ties", "Losses", "Sign p", "R+", "R−", "Signed-rank p", "Holm"]
    title = f"{control} against each rival, over all problems"
    return Table("pairwise", title, caption, [*columns, "Shift", "Low", "High"], rows)


def mark_counts(comparison: Comparison) -> Table | None:
    """How often the control is significantly better than each rival."""
    counts = {rival: count_marks(duels) for rival, duels in comparison.duels.items()}
    if not any(map(sum, counts.values())):
        return None
    caption = (
        f"Problems on which {comparison.control} is significantly better, not different, or worse "
        f"({comparison.test_name} at {comparison.alpha:g}, unadjusted)."
    )
    rows = [
        [Cell(rival), *(Cell.of(n, ".0f") for n in marks)] for rival, marks in counts.items() if any(marks)
    ]
    title = f"{comparison.control} against each rival, problem by problem"
    return Table("marks", title, caption, ["Rival", "Better (+)", "Same (=)", "Worse (−)"], rows)


def marks_by_dimension(comparison: Comparison) -> Table | None:
    """The counts of `mark_counts` at each dimension."""
    parts = {f"D={dim}": part for dim, part in comparison.by_dimension.items()} | {"All": comparison}
    overall = mark_counts(comparison)
    if overall is None or len(parts) == 1:
        return None

    def counts(part: Comparison, rival: str) -> Cell:
        marks = count_marks(part.duels.get(rival, {}) if part.control == comparison.control else {})
        return Cell("/".join(map(str, marks)) if any(marks) else MISSING)

    rows = [[Cell(rival), *(counts(part, rival) for part in parts.values())] for rival in comparison.rivals]
    title = f"{comparison.control} against each rival, by dimension: +/=/−"
    return Table("marks-by-dimension", title, overall.caption, ["Rival", *parts], rows)


def _rank_columns(name: str, title: str, caption: str, ranks: pd.DataFrame, p_values: list[float]) -> Table:
    """A table from mean ranks with a row per algorithm, and Friedman's p-value under each column."""
    best = ranks.min()
    rows = [
        [Cell(str(algorithm)), *(Cell.of(rank, ".2f", bold=rank == best[key]) for key, rank in row.items())]
        for algorithm, row in ranks.iterrows()
    ]
    footer = [[Cell("Friedman p"), *(Cell.of(p, "p") for p in p_values)]]
    return Table(name, title, caption, ["Algorithm", *ranks.columns], rows, footer)


def group_ranking(comparison: Comparison) -> Table | None:
    """Mean ranks within each suite and dimension, where there are several."""
    num_dims = Counter(block.problem for block in comparison.blocks)
    groups: dict[str, list[int]] = {}
    for index, block in enumerate(comparison.blocks):
        suite = block.problem.partition("/")[0] if "/" in block.problem else ""
        dim = f"D={block.dim}" if num_dims[block.problem] > 1 else ""
        groups.setdefault(f"{suite} {dim}".strip() or "Other", []).append(index)
    if not comparison.rivals or not 1 < len(groups) < len(comparison.blocks):
        return None
    tests = {
        name: friedman(comparison.ranks.iloc[rows].dropna(axis=1, how="all")) for name, rows in groups.items()
    }
    ranks = pd.DataFrame({name: test.mean_ranks for name, test in tests.items()}).loc[comparison.order]
    p_values = [test.p_value for test in tests.values()]
    return _rank_columns("ranks-by-group", "Mean ranks by suite and dimension", "1 is best.", ranks, p_values)


def stage_ranking(comparison: Comparison, stages: pd.DataFrame) -> Table:
    ranks = stages[[name for name in comparison.order if name in stages]].rename(index="{:.0%}".format).T
    caption = "Mean ranks after each share of the evaluation budget; 1 is best."
    return _rank_columns("ranks-by-stage", "Mean ranks by stage", caption, ranks, stages.attrs["p_values"])


def competition_scores(comparison: Comparison) -> list[Table]:
    """The official score of each competition whose problems were run."""
    competitions = [
        (2017, cec2017_score, "SE and SR are weighted sums of mean errors and of their ranks. Out of 100."),
        (2019, cec2019_score, "Correct digits, averaged over the better half of the runs. Out of 100."),
        (2022, cec2022_score, "How many runs of rivals an algorithm's runs beat, by speed and then error."),
    ]
    suites = {block.problem.lower().partition("/")[0] for block in comparison.blocks}
    tables = []
    for year, scorer, caption in competitions:
        if f"cec{year}" not in suites or comparison.sign < 0 or not (comparison.rivals or year == 2019):
            continue
        try:
            # Only the score of 2017 can be had from printed means.
            left_out = [] if year == 2017 else comparison.printed
            score = scorer(comparison.runs[~comparison.runs["algorithm"].isin(left_out)])
        except ValueError:
            continue  # The study has none of the competition's dimensions.
        if len(score.table) > 1 or year == 2019:
            tables.append(_score_table(f"cec{year}-score", f"CEC {year} score", caption, score))
    return tables


def u_scores(comparison: Comparison, results: Results) -> Table | None:
    """The U-score, for a study of the suites that the competitions of 2024 to 2026 reuse."""
    suites = {block.problem.lower().partition("/")[0] for block in comparison.blocks}
    if not suites <= set(U_SCORE_SUITES) or not results.traces:
        return None
    try:
        score = u_score(results)
    except ValueError:
        return None  # No problem has a trace of every algorithm.
    caption = (
        "By the rules of CEC 2026. Of any two runs on a problem, the better one gets a point for accuracy, "
        "and the one that first reached the worse one's result a point for speed."
    )
    return _score_table("u-score", "U-score", caption, score) if len(score.table) > 1 else None


def _score_table(name: str, title: str, caption: str, score: Score) -> Table:
    if score.departures:
        caption += f" Not the full protocol: {'; '.join(score.departures)}."
    ordered = score.table.sort_values("score", ascending=False, kind="stable")
    top = ordered["score"].max()
    rows = [
        [
            Cell(str(algorithm)),
            *(
                Cell.of(value, ".3e" if key == "SE" else ".2f", bold=key == "score" and not gap(value, top))
                for key, value in row.items()
            ),
        ]
        for algorithm, row in ordered.iterrows()
    ]
    columns = ["Algorithm", *(key[0].upper() + key[1:].replace("_", " ") for key in ordered.columns)]
    return Table(name, title, caption, columns, rows)


def rates(comparison: Comparison) -> Table | None:
    """How often each algorithm succeeds and ends feasible, over all its runs."""
    judged = [found for found in successes(comparison.runs, comparison.blocks) if found]
    if not judged and all(s.is_clean for block in comparison.blocks for s in block.samples.values()):
        return None
    rows = []
    for name in comparison.order:
        if comparison.has_runs and name in comparison.printed:
            continue
        solved = [pd.notna(found[name]) for found in judged if name in found]
        samples = [block.samples[name] for block in comparison.blocks if name in block.samples]
        rate = sum(runs.sum() for runs in solved) / sum(map(len, solved)) if solved else math.nan
        counts = [sum(map(test, solved)) if solved else math.nan for test in (any, all)]
        feasible = sum(len(sample.feasible) for sample in samples) / sum(map(len, samples))
        shares = [Cell.of(rate, ".1%"), *(Cell.of(n, ".0f") for n in counts), Cell.of(feasible, ".1%")]
        rows.append([Cell(name), *shares])
    caption = f"Success is judged on the {counted(len(judged), 'problem')} with a known optimum."
    columns = ["Algorithm", "Successful runs", "Solved at least once", "Solved in every run", "Feasible runs"]
    return Table("rates", "Success and feasibility", caption, columns, rows)
