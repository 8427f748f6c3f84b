"""Everything that a reproduction found, in words and tables."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from jaxde import algorithms
from jaxde.experiments.report._table import Cell, Table
from jaxde.experiments.report._text import counted, listed
from jaxde.experiments.report._verdict import Verdict
from jaxde.experiments.reproduce import _verdicts as verdicts
from jaxde.experiments.reproduce._claims import FAILS, HOLDS, INDISTINCT, RULE, Claim
from jaxde.experiments.reproduce._evidence import Outcome, Printed
from jaxde.experiments.reproduce._exhibits import NOTHING, Check, Exhibit, cell
from jaxde.experiments.reproduce._paper import Paper
from jaxde.experiments.reproduce._timing import Times
from jaxde.experiments.results import Results


def _toned(verdict: str) -> Cell:
    is_good, is_bad = verdict in (*verdicts.MATCHING, HOLDS), verdict in (*verdicts.CONFLICTING, FAILS)
    return Cell(verdict, tone="good" if is_good else "bad" if is_bad else "faint")


def side_by_side(exhibit: Exhibit) -> Table:
    """The paper's table, with our figure and a verdict by each of its own."""
    by_row: dict[str, dict[str, Check]] = {}
    for check in exhibit.checks:
        by_row.setdefault(check.row, {})[check.algorithm] = check
    if list(by_row) == ["all"] or exhibit.figure == "ranks":
        rows = [[Cell(c.algorithm), c.printed, c.ours, _toned(c.verdict)] for c in exhibit.checks]
        columns = ["Algorithm", "Printed", "Ours", "Verdict"]
        return Table(exhibit.name, exhibit.title, exhibit.caption, columns, rows)
    names, rows = list(dict.fromkeys(check.algorithm for check in exhibit.checks)), []
    for row, checks in by_row.items():
        cells = [
            (c.printed, c.ours, _toned(c.verdict)) if c else (NOTHING,) * 3 for c in map(checks.get, names)
        ]
        for kind, line in zip(("printed", "ours", "verdict"), zip(*cells, strict=True), strict=True):
            rows.append([Cell(row), Cell(kind), *line])
    return Table(exhibit.name, exhibit.title, exhibit.caption, ["Row", "Figure", *names], rows, num_keys=2)


class Findings:
    """A paper examined against a folder's results.

    Attributes:
        items: Its tables and figures, in order.
    """

    def __init__(self, paper: Paper, results: Results, times: Times | None = None) -> None:
        if not len(results.runs):
            raise ValueError("There are no finished runs to compare with the paper.")
        self.paper, self.results = paper, results
        evidence = paper.evidence(results, times)
        self.outcomes = list(evidence.outcomes.values())
        found = list(paper.examine(evidence))
        self.claims = [item for item in found if isinstance(item, Claim)]
        self.items = [item for item in found if not isinstance(item, Claim)]
        self.exhibits = [item for item in found if isinstance(item, Exhibit) and item.checks]
        self.tally = Counter(check.verdict for exhibit in self.exhibits for check in exhibit.checks)

    @property
    def opening(self) -> Verdict:
        outcomes = Counter(claim.outcome for claim in self.claims)
        held, failed, indistinct = outcomes[HOLDS], outcomes[FAILS], outcomes[INDISTINCT]
        parts = [f"{counted(held, 'claim')} hold{'s' * (held == 1)}", f"{failed} fail{'s' * (failed == 1)}"]
        parts += [f"{indistinct} {'is' if indistinct == 1 else 'are'} {INDISTINCT}"] * bool(indistinct)
        headline = f"{self.paper.method}: {listed(parts)}"
        headline += " in a reduced protocol" if self._reductions else ""
        details = [f"The paper is {self.paper.citation}. Printed figures are its authors'."]
        match, conflict = (
            sum(map(self.tally.__getitem__, kind)) for kind in (verdicts.MATCHING, verdicts.CONFLICTING)
        )
        if judged := match + conflict + self.tally[verdicts.UNCLEAR]:
            details.append(
                f"Of {counted(judged, 'printed figure')} that could be judged, {match} match ours "
                f"({self.tally[verdicts.AGREES]} agree), {conflict} conflict with ours, and the runs leave "
                f"{judged - match - conflict} unclear."
            )
        return Verdict(headline, details)

    @property
    def _reductions(self) -> list[str]:
        found = []
        for outcome in self.outcomes:
            experiment, done = outcome.experiment, len(outcome.blocks)
            runs = min((len(s) for b in outcome.blocks.values() for s in b.samples.values()), default=0)
            parts = [f"{done} of {len(experiment.problems)} problems"] * (done < len(experiment.problems))
            parts += [f"{runs} of {experiment.runs} runs"] * (runs < experiment.runs)
            found += [f"{experiment.title}: {' and '.join(parts) if done else 'not run'}"] * bool(parts)
        return found

    @property
    def notes(self) -> list[str]:
        notes = []
        if self._reductions:
            notes.append(
                f"This is a reduction, so it only hints at the full result ({'; '.join(self._reductions)}). "
                "Each run has the paper's full budget."
            )
        if lacking := list(dict.fromkeys(label for outcome in self.outcomes for label in outcome.lacking)):
            notes.append(f"Not run, and shown as published: {listed(lacking, 20)}.")
        return [*notes, *self.paper.notes]

    @property
    def claim_table(self) -> Table:
        rows = [[Cell(claim.text), _toned(claim.outcome), Cell(claim.evidence)] for claim in self.claims]
        caption = f"What the paper reports, in our words. Counts are wins/ties/losses. {RULE}"
        return Table("claims", "Claims", caption, ["Claim", "Verdict", "Our runs"], rows)

    @property
    def tally_table(self) -> Table | None:
        used = [verdict for verdict in verdicts.MEANINGS if self.tally[verdict]]
        rows = [
            [
                Cell(exhibit.title),
                *(Cell.of(sum(c.verdict == v for c in exhibit.checks), ".0f") for v in used),
            ]
            for exhibit in self.exhibits
        ]
        footer = [[Cell("All"), *(Cell.of(self.tally[verdict], ".0f") for verdict in used)]]
        caption = "How many printed figures got each verdict."
        return Table("verdicts", "Verdicts", caption, ["Table", *used], rows, footer) if rows else None

    @property
    def legend(self) -> Table | None:
        rows = [[_toned(verdict), Cell(meaning)] for verdict, meaning in verdicts.MEANINGS.items()]
        caption = "An error is a value's distance from the best known."
        table = Table(
            "verdict-rules", "What the verdicts mean", caption, ["Verdict", "Rule"], rows, folded=True
        )
        return table if self.exhibits else None

    @property
    def long_table(self) -> Table | None:
        rows = [
            [
                *map(Cell, (exhibit.name, check.row, check.algorithm)),
                *(part for figure in (check.printed, check.ours) for part in _apart(figure)),
                _toned(check.verdict),
                Cell(check.note),
            ]
            for exhibit in self.exhibits
            for check in exhibit.checks
        ]
        columns = [
            "Table",
            "Row",
            "Algorithm",
            "Printed",
            "Printed std",
            "Ours",
            "Our std",
            "Verdict",
            "Note",
        ]
        caption = "The same figures as one list, with notes on the printed ones."
        table = Table("figures", "Every figure", caption, columns, rows, num_keys=3, folded=True)
        return table if rows else None

    @property
    def entrant_table(self) -> Table:
        rows = [row for outcome in self.outcomes if outcome.blocks for row in _entrant_rows(outcome)]
        columns = ["Problems", "Column", "Run as", "Follows", "Settings beyond the defaults"]
        caption = "What stands behind each column."
        return Table("algorithms", "Algorithms", caption, columns, rows, num_keys=2, folded=True)


def _apart(figure: Cell) -> Sequence[Cell]:
    """A figure and its deviation, so that the CSV has both."""
    return replace(figure, spread=""), cell(Printed(figure.spread if figure.spread[:1].isdigit() else ""))


def _entrant_rows(outcome: Outcome) -> list[list[Cell]]:
    rows = []
    for entrant in outcome.experiment.entrants:
        words = ["not run", "its published column", ""]
        if entrant.label not in outcome.lacking and entrant.is_available:
            options = ", ".join(f"{name}={value}" for name, value in entrant.options.items())
            words = [entrant.name, algorithms.describe(entrant.name).basis, options]
        rows.append([Cell(text) for text in (outcome.experiment.title, entrant.label, *words)])
    return rows
