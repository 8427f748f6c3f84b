"""Decides which tiers of labels name the algorithms, and which the problems."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

from jaxde.experiments.tables.axes import SECTIONS, SUITES, Line, Place, Tier
from jaxde.experiments.tables.numbers import Printed, parse
from jaxde.experiments.tables.reader import Reader, listed
from jaxde.experiments.tables.words import SUITE, USUAL_DIMS, is_algorithm, is_problem, measures, role


@dataclass(eq=False)
class Cell:
    """Where a row and a column of numbers meet."""

    across: Line
    down: Line
    algorithm: str = ""
    problem: str = ""

    @property
    def place(self) -> Place:
        return self.across.row, self.down.column

    @cached_property
    def printed(self) -> Printed | None:
        return parse(self.across.row[self.down.column])

    @cached_property
    def names(self) -> dict[Tier, str]:
        return self.across.names | self.down.names

    @cached_property
    def measures(self) -> dict[Tier, str]:
        return self.across.measures | self.down.measures

    @property
    def dim(self) -> str:
        return next((line.dim[0] for line in (self.down, self.across) if line.dim), "")

    @property
    def run(self) -> str:
        return self.across.run or self.down.run

    def line(self, tier: Tier) -> Line:
        return self.down if tier.axis == "column" else self.across


@dataclass
class Roles:
    algorithm: list[Tier] = field(default_factory=list)
    problem: list[Tier] = field(default_factory=list)


def is_total(name: str, neighbours: Iterable[str]) -> bool:
    """Whether a name is a word such as `Mean` or `Optimum`. Among names such as A and B, `H` is not."""
    return bool(measures(name)) and not (
        name.isalpha() and len(name) == 1 and all(len(n) < 2 for n in neighbours)
    )


class _Tiers:
    """The evidence on each tier of names."""

    def __init__(self, cells: list[Cell], headings: dict[Tier, Place]) -> None:
        self.headings = headings
        numeric = [cell for cell in cells if cell.printed]
        plain = [cell for cell in numeric if not any(len(n) > 1 and measures(n) for n in cell.names.values())]
        self.cells, self.has_gaps = plain or numeric, len(numeric) < len(cells)
        tiers = dict.fromkeys(tier for cell in self.cells for tier, name in cell.names.items() if name)
        self.names = {
            tier: list(dict.fromkeys(filter(None, (c.names.get(tier) for c in self.cells)))) for tier in tiers
        }

    def count(self, tiers: list[Tier]) -> int:
        """How many results these tiers can tell apart."""
        return len(
            {(*(c.names.get(t) for t in tiers), c.dim, c.run, *c.measures.values()) for c in self.cells}
        )

    def job(self, tier: Tier) -> str:
        row, column = self.headings.get(tier, (None, 0))
        # A corner may name both axes, as in `Function \\ Algorithm`.
        return (role(row[column]) or role(re.split(r"[\\/]", row[column])[0])) if row else ""

    def content(self, tier: Tier) -> float:
        """From -1 if all names are those of problems to 1 if all are those of algorithms."""
        names = self.names[tier]
        share = sum(is_algorithm(name) - is_problem(name) for name in names) / len(names)
        # Libraries of instances put a size after each name, as in `eil51` and `berlin52`.
        stems = [re.fullmatch(r"([a-z]+)[A-Z]?[0-9]{2,5}[a-z]?", name) for name in names]
        are_instances = sum(map(bool, stems)) > 0.75 * len(names) and len({s[1] for s in stems if s}) > 2
        return share if abs(share) >= 0.25 else -0.2 * are_instances

    def score(self, tier: Tier) -> float:
        """Positive for algorithms and negative for problems. Names count for more than their heading."""
        if (
            tier == SUITES
            or self.job(tier) in ("suite", "group")
            or all(map(SUITE.fullmatch, self.names[tier]))
        ):
            return 0
        heading = {"algorithm": 1, "problem": -1, "instance": -0.9, "index": -0.3}.get(self.job(tier), 0)
        is_counted = tier.axis == "row" and all(
            re.fullmatch(r"(row )?[0-9]+\.?", n) for n in self.names[tier]
        )
        return 4 * self.content(tier) + (heading or -0.3 * is_counted)

    def describe(self, tier: Tier) -> str:
        return listed(map(repr, self.names[tier]), 4)


def _ask_rows(tiers: _Tiers, tier: Tier) -> ValueError:
    if tier.axis == "row" and tiers.job(tier):
        row, column = tiers.headings[tier]
        doubt = f"{row.describe(column)} could describe the names below it or those beside it"
    else:
        doubt = f"nothing shows whether {tiers.describe(tier)} are algorithms or problems"
    return ValueError(f"{doubt}. Say what the rows are, with --rows algorithms or --rows problems.")


def _main_tiers(reader: Reader, tiers: _Tiers, varied: list[Tier]) -> tuple[Tier | None, Tier | None]:
    """The tier of algorithms and that of problems. Either is `None` if the table has only one of them."""
    if not varied:
        return None, None
    scores = {tier: tiers.score(tier) for tier in varied}
    by_size = sorted(varied, key=lambda tier: (tier.axis == "section", -len(tiers.names[tier])))
    first = max(by_size, key=lambda tier: abs(scores[tier]))
    if reader.choices.rows:
        in_rows = [tier for tier in by_size if tier.axis == "row"]
        sign = 1 if reader.choices.rows == "algorithms" else -1
        first = max(in_rows, key=lambda tier: sign * scores[tier], default=first)
        scores[first] = 99 * (sign if in_rows else -sign)
    side = 1 if scores[first] > 0 else -1
    others = [t for t in by_size if t != SUITES and tiers.count([first, t]) > tiers.count([first])]
    # Where most cells are empty, the rows alone may tell the results apart.
    if not others and tiers.has_gaps:
        others = [t for t in by_size if {t.axis, first.axis} == {"row", "column"}]
    if side < 0:
        others = [
            t
            for t in others
            if tiers.job(t) not in ("suite", "group") and not all(map(SUITE.fullmatch, tiers.names[t]))
        ]
    # Without evidence, the likeliest partner lies on the other axis.
    second = min(
        others,
        key=lambda t: (side * scores[t] if abs(scores[t]) > 0.5 else 0, t.axis == first.axis),
        default=None,
    )
    if second is None and not scores[first] and first.axis == "column":
        return first, None
    margin = side * (scores[first] - (scores[second] if second else 0))
    is_only_a_corner = (
        scores[first] == 1 and first.axis == "row" and second and second.axis == "column" and margin < 1.2
    )
    if margin < 0.25 or is_only_a_corner:
        raise _ask_rows(tiers, next((t for t in (first, second) if t and t.axis == "row"), first))
    if second and side * scores[second] > 3 and side * scores[first] < 5:
        raise _ask_rows(tiers, first)
    return (first, second) if side > 0 else (second, first)


def _refines(tiers: _Tiers, finer: Tier, coarser: list[Tier]) -> bool:
    """Whether each name of one tier occurs under only one name of the others."""
    pairs = {(cell.names.get(finer), *(cell.names.get(tier) for tier in coarser)) for cell in tiers.cells}
    return bool(coarser) and finer.axis == coarser[0].axis and len(pairs) == len({pair[0] for pair in pairs})


def _count_as(cells: list[Cell], tier: Tier, what: str) -> None:
    for line in {cell.line(tier) for cell in cells}:
        if what == "runs":
            line.run = line.names[tier]
        elif line.names[tier].isdecimal():
            line.dim = (line.names[tier], *line.places[tier])


def assign_roles(reader: Reader, cells: list[Cell], headings: dict[Tier, Place]) -> Roles:
    tiers = _Tiers(cells, headings)
    varied = [tier for tier, names in tiers.names.items() if len(names) > 1]
    # A column that only numbers the rows gives way to the names beside it.
    for tier in [t for t in varied if t.axis == "row" and tiers.job(t) in ("", "index")]:
        rest = [other for other in varied if other != tier]
        is_serial = all(map(str.isdecimal, tiers.names[tier])) and sum(t.axis == "row" for t in rest) > 1
        varied = rest if is_serial and tiers.count(rest) == tiers.count(varied) else varied
    if SECTIONS in varied:
        rest = [tier for tier in varied if tier != SECTIONS]
        is_idle = tiers.count(rest) == tiers.count(varied)
        varied = rest if is_idle and (len(rest) > 1 or tiers.score(SECTIONS) <= 0) else varied
    # A table of one problem, or one algorithm, still has its name where the others would be.
    constant = [t for t in tiers.names if t not in varied and t.axis != "section"]
    algorithm, problem = _main_tiers(
        reader,
        tiers,
        varied
        + [
            t
            for t in constant
            if t.axis == "row"
            and abs(tiers.score(t)) >= 1
            and len(varied) < 2
            and not any(tiers.score(t) * tiers.score(v) > 0 for v in varied)
        ],
    )
    taken = [tier for tier in (algorithm, problem) if tier]
    spare = [t for t in tiers.names if t not in varied + taken and len(tiers.names[t]) == 1 and t != SUITES]
    spare = [t for t in spare if t.axis != "section" or tiers.content(t)]
    if algorithm is None:
        fitting = [
            t
            for t in spare
            if tiers.score(t) > 0 or (tiers.score(t) == 0 and t.axis != (problem or Tier("row", 0)).axis)
        ]
        algorithm = max(fitting, key=tiers.score, default=None)
    if problem is None:
        fitting = [t for t in spare if t != algorithm and tiers.score(t) <= 0]
        problem = min(fitting, key=tiers.score, default=None)
    roles = Roles([algorithm] if algorithm else [], [problem] if problem else [])

    for tier in sorted(varied, key=lambda tier: (tier != SUITES, -abs(tiers.score(tier)))):
        used, names = roles.algorithm + roles.problem, tiers.names[tier]
        if tier in used:
            continue
        if tiers.count([*used, tier]) == tiers.count(used):
            # A name beside a code, as in `F1, Sphere`, completes it.
            is_twin = _refines(tiers, tier, roles.problem) and tier.axis == "row"
            row, column = headings.get(tier, (None, 0))
            is_name = tiers.score(tier) <= -1 or (row is not None and row[column].casefold() == "name")
            roles.problem += [tier] if is_twin and is_name and not names[0].isdecimal() else []
        elif tier == SUITES or tiers.job(tier) in ("suite", "group") or all(map(SUITE.search, names)):
            roles.problem.append(tier)
        elif names == [str(n + 1) for n in range(len(names))] and tier.axis == "column" and len(names) > 2:
            reader.note(f"The columns {tiers.describe(tier)} are taken as runs.")
            _count_as(cells, tier, "runs")
        elif set(names) <= USUAL_DIMS and tier in headings and not headings[tier][0][headings[tier][1]]:
            reader.note(f"The labels {tiers.describe(tier)} are taken as dimensions.")
            _count_as(cells, tier, "dims")
        elif tiers.score(tier) >= 1 or _refines(tiers, tier, roles.algorithm):
            roles.algorithm.append(tier)
        elif tiers.score(tier) < -0.5 or _refines(tiers, tier, roles.problem) or reader.choices.keeps(*names):
            roles.problem.append(tier)
        else:
            raise ValueError(
                f"each algorithm has several results for one problem, labelled {tiers.describe(tier)}. Pick "
                f"one with --value {names[0]!r}, or count each as a problem with --keep {names[0]!r}."
            )
    for group in (roles.algorithm, roles.problem):
        group.sort(
            key=lambda tier: (tier.axis != "section", -tier.index if tier.axis != "row" else tier.index)
        )
    return roles
