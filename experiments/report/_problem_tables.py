"""The tables with a row for each problem."""

import math
from dataclasses import replace

from jaxde.experiments.report._table import Cell, Table
from jaxde.experiments.report._text import MISSING, number
from jaxde.experiments.stats import summarize
from jaxde.experiments.stats._blocks import Block
from jaxde.experiments.stats._comparison import Comparison, count_marks
from jaxde.experiments.stats._samples import gaps

_MARKS = {"+": "+", "=": "=", "-": "−", "": ""}
_OUTCOMES = {"+": "better", "=": "same", "-": "worse", "": "no test"}


def _format(block: Block) -> str:
    """Three digits for errors. Raw values get more, since algorithms often share the first few."""
    return ".2e" if block.is_error else ".7g"


def _result(comparison: Comparison, block: Block, name: str, is_best: bool) -> Cell:
    sample = block.samples.get(name)
    if sample is None:
        return Cell.of(math.nan)
    value = comparison.sign * getattr(sample, comparison.statistic)
    shown = "infeasible" if math.isnan(value) else number(value, _format(block))
    std = sample.std if comparison.statistic == "mean" else math.nan
    duel = comparison.duels.get(name, {}).get(block.label)
    return Cell(
        shown + ("" if sample.is_clean or not math.isfinite(value) else "†"),
        value,
        spread="" if math.isnan(std) else number(std, ".1e"),
        mark=_MARKS[duel.mark] if duel else "",
        bold=is_best and len(block.samples) > 1,
    )


def results(comparison: Comparison) -> Table:
    """Problems × algorithms: the table that papers print."""
    names = [comparison.control, *comparison.rivals]
    rows = []
    for block in comparison.blocks:
        behind = gaps(list(block.samples.values()), comparison.statistic)
        best = {name for name, row in zip(block.samples, behind, strict=True) if (row <= 0).all()}
        rows.append([Cell(block.label), *(_result(comparison, block, name, name in best) for name in names)])
    cells = [cell for row in rows for cell in row[1:]]
    kinds = {block.is_error for block in comparison.blocks}
    measure = (
        "error"
        if kinds == {True}
        else "value"
        if kinds == {False}
        else "error (or value, without a known optimum)"
    )
    caption = f"{comparison.statistic.capitalize()} {measure}"
    caption += " ± standard deviation." if any(cell.spread for cell in cells) else "."
    footer = []
    if comparison.rivals:
        caption += " Bold is best, or tied with it to within rounding."
        footer.append(
            [Cell("Mean rank"), *(Cell.of(comparison.friedman.mean_ranks[n], ".2f") for n in names)]
        )
    if any(cell.mark for cell in cells):
        caption += (
            f" + means that {comparison.control} is significantly better, − worse, = neither "
            f"({comparison.test_name} at {comparison.alpha:g})."
        )
        scores = [count_marks(comparison.duels[name]) for name in comparison.rivals]
        counts = ["/".join(map(str, score)) if any(score) else MISSING for score in scores]
        footer.append([Cell("+/=/−"), Cell(MISSING), *map(Cell, counts)])
    if any(cell.text.endswith("†") for cell in cells):
        caption += " † Some runs are infeasible or non-finite; a mean covers the feasible ones."
    return Table("results", "Final results on each problem", caption, ["Problem", *names], rows, footer)


def results_by_dimension(comparison: Comparison) -> dict[int, Table]:
    return {
        dim: replace(results(part), name=f"results-d{dim}", title=f"Final results at D = {dim}")
        for dim, part in comparison.by_dimension.items()
    }


def summary(comparison: Comparison) -> Table | None:
    """Everything that `summarize` knows, without the columns that say nothing."""
    if not comparison.has_runs and "num_evals" not in comparison.runs:
        return None
    frame = summarize(comparison.runs)
    frame[["best", "median", "worst", "mean"]] *= comparison.sign
    columns = {
        "runs": ("Runs", ".0f"),
        **{key: (key.capitalize(), "") for key in ("best", "median", "worst", "mean")},
        "std": ("Std", ".2e"),
        "feasible_rate": ("Feasible", ".0%"),
        "mean_violation": ("Mean violation", ".2e"),
        "success_rate": ("Success", ".0%"),
        "success_evals": ("Evals to success", ",.0f"),
        "expected_evals": ("Expected evals", ",.0f"),
        "num_evals": ("Evals", ",.0f"),
    }
    hidden = {key for key in columns if frame[key].isna().all()}
    hidden |= {"feasible_rate", "mean_violation"} if (frame["feasible_rate"] == 1).all() else set()
    columns = {key: heading for key, heading in columns.items() if key not in hidden}
    blocks = [block for block in comparison.blocks for _ in block.samples]
    rows = [
        [
            Cell(block.label),
            Cell(record["algorithm"]),
            *(Cell.of(record[key], spec or _format(block)) for key, (_, spec) in columns.items()),
        ]
        for block, record in zip(blocks, frame.to_dict("records"), strict=True)
        if not (comparison.has_runs and block.samples[record["algorithm"]].printed)
    ]
    caption = "Errors where the optimum is known, otherwise values. Mean and std cover the feasible runs."
    if "expected_evals" in columns:
        caption += " Expected evals is all evaluations up to success or failure, per success."
    headings = ["Problem", "Algorithm", *(heading for heading, _ in columns.values())]
    return Table(
        "summary", "All statistics", caption, headings, rows, num_keys=2, folded=bool(comparison.rivals)
    )


def tests(comparison: Comparison) -> Table | None:
    """The test behind each mark."""
    rows = []
    for block in comparison.blocks:
        for rival in comparison.rivals:
            if duel := comparison.duels[rival].get(block.label):
                ranked = [Cell.of(duel.rank_sum.p_value, "p"), Cell.of(duel.rank_sum.effect_size, ".2f")]
                is_printed = any(block.samples[name].printed for name in (comparison.control, rival))
                reason = ("" if is_printed else duel.rank_sum.reason) or duel.t_test.reason
                rows.append(
                    [
                        *map(Cell, (block.label, rival, _OUTCOMES[duel.mark])),
                        *(ranked if comparison.has_runs else []),
                        Cell.of(comparison.sign * duel.t_test.statistic, ".3g"),
                        Cell.of(duel.t_test.p_value, "p"),
                        Cell(reason),
                    ]
                )
    if not rows:
        return None
    control = comparison.control
    caption = f"The outcome is for {control}. The t-test is Welch's. No p-value is adjusted."
    caption += f" A is the chance that a run of {control} beats a run of the rival." * comparison.has_runs
    columns = [
        "Problem",
        "Rival",
        "Outcome",
        *["Rank-sum p", "A"] * comparison.has_runs,
        "t",
        "t-test p",
        "Note",
    ]
    if not any(row[-1].text for row in rows):
        columns, rows = columns[:-1], [row[:-1] for row in rows]
    return Table("tests", "Tests on each problem", caption, columns, rows, num_keys=2, folded=True)
