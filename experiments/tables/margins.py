"""Tells algorithms and problems from the lines printed around them: totals, ranks, optima, settings.

A known word settles it. Any other line is judged by how it differs from its neighbours: in the form of its
name, in how its numbers are written, and in whether they can be computed from the other lines.
"""

import functools
import itertools
import math
import re
import statistics
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field

from jaxde.experiments.tables.axes import Tier
from jaxde.experiments.tables.numbers import decimal_marks, is_missing, is_verdict, value_of
from jaxde.experiments.tables.reader import Reader, listed
from jaxde.experiments.tables.roles import Cell, is_total
from jaxde.experiments.tables.words import COMPARISON, is_acronym, is_algorithm, is_problem, kind_of

_CONTRASTS: list[tuple[str, Callable[[float, float], float]]] = [
    ("the difference of two", lambda a, b: a - b),
    ("the ratio of two", lambda a, b: a / b),
    ("the relative difference of two", lambda a, b: (a - b) / abs(a)),
    ("the relative difference of two", lambda a, b: 100 * (a - b) / abs(a)),
    ("the relative difference of two", lambda a, b: 100 * (b - a) / abs(a)),
]


@dataclass
class _Series:
    """The results under one name, by the name on the other axis."""

    name: str
    where: str
    cells: list[Cell] = field(default_factory=list)
    values: dict[Hashable, float] = field(default_factory=dict)

    @property
    def styles(self) -> set[str]:
        """How its numbers are written. A zero is written plainly in any table."""
        printed = [cell.printed for cell in self.cells if cell.printed]
        return {
            p.figures[0].style
            for p in printed
            if p.figures[0].roughly and math.isfinite(p.figures[0].roughly)
        }

    @property
    def decimals(self) -> set[int]:
        """How many digits follow the decimal mark in its cells."""
        found = (re.search(r"[.,]([0-9]+)", row[column]) for row, column in (c.place for c in self.cells))
        return {len(match[1]) for match in found if match}

    @property
    def is_constant(self) -> bool:
        return len(self.values) > 2 and len(set(self.values.values())) == 1 and any(self.values.values())

    @property
    def is_detailed(self) -> bool:
        """Whether it has a named statistic, or a second figure such as a deviation."""
        return any(
            any(tier.axis != "section" for tier in cell.measures)
            or cell.across.followers
            or cell.down.followers
            or (cell.printed and len(cell.printed.figures) > 1)
            for cell in self.cells
        )


def where(cell: Cell, tiers: list[Tier]) -> str:
    """The cell that holds a line's name, for a message."""
    places = [cell.line(tier).places[tier] for tier in tiers if tier in cell.line(tier).places]
    if tiers and not places:
        return f"the heading {cell.names.get(tiers[-1], '')!r}"
    row, column = next(
        (place for place in reversed(places) if place[0][place[1]]), (places or [cell.place])[-1]
    )
    return row.describe(column)


def _series(cells: list[Cell], tiers: list[Tier], job: str) -> list[_Series]:
    found: dict[str, _Series] = {}
    marks = decimal_marks(row[column] for row, column in (cell.place for cell in cells))
    mark = marks.pop() if len(marks) == 1 else "."
    for cell in cells:
        name, other = (cell.algorithm, cell.problem) if job == "algorithm" else (cell.problem, cell.algorithm)
        if name not in found:
            found[name] = _Series(name, where(cell, tiers))
        found[name].cells.append(cell)
        if cell.printed and math.isfinite(value := value_of(cell.printed.figures[0], mark)):
            found[name].values[other, cell.dim, cell.run] = value
    return list(found.values())


def drop_known(reader: Reader, cells: list[Cell], tiers: list[Tier], job: str) -> list[Cell]:
    """Leaves out the lines whose label, such as `Mean rank` or `Optimum`, says that they are no `job`."""
    if not tiers:
        return cells
    names = {cell.names.get(tiers[-1], "") for cell in cells}
    comparisons = {name for name in names if job == "algorithm" and COMPARISON.search(name)}
    if 2 * len(comparisons) > len(names):
        comparisons = set()  # The sign is a unit, or part of a setting.
    comparisons |= {name for name in names if re.search(r"(?i)\bvs\b", name)}
    kept, dropped = [], {}
    for cell in cells:
        line = cell.line(tiers[-1])
        own = [name for tier in tiers if (name := cell.names.get(tier, ""))]
        name = cell.names.get(tiers[-1], "")
        if reader.choices.keeps(*own):
            is_margin = False
        elif name:
            is_margin = any(is_total(text, names) for text in own) or (name in comparisons)
        else:
            is_margin = any(kind_of(text, loosely=True) and not is_problem(text) for text in line.own)
        if is_margin:
            dropped[line] = repr(name if name else line.own[0])
        elif own and (name or tiers[-1].axis == "section" or len(tiers) > 1):
            kept.append(cell)
        elif not is_missing(cell.across.row[cell.down.column]):
            row, column = line.places.get(tiers[-1], cell.place)
            skip = f"column {row.letters(column)}" if tiers[-1].axis == "column" else f"row {row.number}"
            raise ValueError(
                f"cell {row.address(column)} is empty, but should name the {job}. Fill it in, or pass "
                f"--ignore {skip!r}."
            )
    reader.note_list(f"Left out, as not {job}s", list(dropped.values()))
    return kept


def _ranks(values: list[float]) -> list[float]:
    return [sum(other < value for other in values) + (values.count(value) + 1) / 2 for value in values]


def _formulas(others: list[_Series]) -> Iterator[tuple[str, Callable[[Hashable], float]]]:
    """What a total of the other lines would be."""

    def column(key: Hashable) -> list[float]:
        return [other.values[key] for other in others if key in other.values]

    def ranks(key: Hashable) -> list[float]:
        assert isinstance(key, tuple)
        lines = [
            {k: v for k, v in other.values.items() if isinstance(k, tuple) and k[1:] == key[1:]}
            for other in others
        ]
        return [_ranks(list(line.values()))[list(line).index(key)] for line in lines if key in line]

    yield "the mean", lambda key: statistics.fmean(column(key))
    yield "the sum", lambda key: sum(column(key))
    yield "the mean rank", lambda key: statistics.fmean(ranks(key))
    yield "the sum of ranks", lambda key: sum(ranks(key))
    yield "the count of wins", lambda key: ranks(key).count(1)
    if len(others) > 2:
        yield "the median", lambda key: statistics.median(column(key))
    yield "the least", lambda key: min(column(key))
    yield "the greatest", lambda key: max(column(key))
    yield "the deviation", lambda key: statistics.stdev(column(key))
    yield "the range", lambda key: max(column(key)) - min(column(key))
    for a, b in itertools.permutations(others if len(others) < 9 else [*others[:3], *others[-3:]], 2):
        for name, contrast in _CONTRASTS:
            yield name, functools.partial(_contrast, contrast, a, b)


def _contrast(formula: Callable[[float, float], float], a: _Series, b: _Series, key: Hashable) -> float:
    return formula(a.values.get(key, math.nan), b.values.get(key, math.nan))


def _computed_from(series: _Series, others: list[_Series]) -> str:
    """How a line follows from the others, if it does."""
    keys = [key for key in series.values if sum(key in other.values for other in others) > 1][:40]
    if len(keys) < 2 or len({series.values[key] for key in keys}) < 2:
        return ""
    # Where all lines are alike to three digits, any of them looks like the mean.
    for name, formula in _formulas(others):
        try:
            expected = {key: formula(key) for key in keys}
        except (ZeroDivisionError, OverflowError):
            continue

        def fits(line: _Series, expected: dict[Hashable, float] = expected) -> bool:
            return all(
                math.isclose(line.values.get(k, math.nan), v, rel_tol=6e-3) for k, v in expected.items()
            )

        if fits(series) and not any(map(fits, others)):
            return f"its numbers are {name} of the others"
    return ""


def _holds_ranks(series: _Series) -> bool:
    values = list(series.values.values())
    size = len({key[0] for key in series.values if isinstance(key, tuple)})
    is_in_range = size > 1 and series.styles != {"exponent"} and all(1 <= value <= size for value in values)
    rounding = 0.6 * 10.0 ** -min(max(series.decimals, default=3), 6)
    return is_in_range and math.isclose(statistics.fmean(values), (size + 1) / 2, abs_tol=rounding)


def _odd_writing(series: _Series, others: list[_Series]) -> tuple[str, bool]:
    """How a line's numbers are written unlike the others', and whether that is telling."""
    if any(
        is_verdict(row[column]) and not is_missing(row[column])
        for row, column in (c.place for c in series.cells)
    ):
        return "it holds the outcomes of tests", True
    if not series.is_detailed and all(other.is_detailed for other in others):
        return "it lacks the statistics that the others have", True
    usual = set().union(*(other.styles for other in others))
    if series.styles and not any(other.styles <= series.styles and other.styles for other in others):
        if series.styles <= {"whole", "percent"} and sum(map(bool, series.values.values())) > 1:
            return "its numbers are counts or shares, unlike the others", True
        if usual == {"exponent"} or not series.styles & usual:
            return "its numbers are written unlike the others", False
    return "", False


def _shape(name: str) -> str:
    """`f#` for `F12` or `f3 (Ackley)`; empty for a name without a number."""
    match = re.match(r"([^\W0-9]{0,12})[ ._-]?[0-9]", name)
    return f"{match[1].casefold()}#" if match else ""


def _ask(series: _Series, job: str, reason: str) -> ValueError:
    return ValueError(
        f"{series.where} may not be {job}: {reason}. Pass --ignore {series.name!r} to leave it out, or "
        f"--keep {series.name!r} to count it."
    )


def screen_problems(
    reader: Reader, cells: list[Cell], tiers: list[Tier], after_totals: set[str]
) -> list[Cell]:
    """Leaves out a line with two signs of being no problem, and asks about a line with one."""
    lines = _series(cells, tiers, "problem")
    last = {line.name: line.cells[0].names.get(tiers[-1], "") if tiers else "" for line in lines}
    shapes = Counter(_shape(name) for name in last.values())
    families = {name for name in last if _shape(last[name]) and shapes[_shape(last[name])] > 1}
    # Totals may be numbered too, as `Score1` and `Score2` are, but they do not come first.
    usual = _shape(last[lines[0].name]) if lines else ""
    is_sure = {
        name: is_problem(name) or reader.choices.keeps(name) or (name in families and _shape(text) == usual)
        for name, text in last.items()
    }
    coded = [name for name in last if _shape(last[name]) and is_sure[name]]
    are_coded = len(coded) > 1 and (len(coded) >= len(lines) / 2 or coded == list(last)[: len(coded)])
    dropped: list[_Series] = []
    doubts: list[ValueError] = []
    for index, line in enumerate(lines):
        earlier = [other for other in lines[:index] if other not in dropped]
        others = [other for other in lines if is_sure[other.name]] if are_coded else earlier
        if is_sure[line.name] or not others:
            continue
        is_at_end = not any(is_sure[other.name] for other in lines[index:]) and len(lines) - index <= 6
        if not are_coded and not is_at_end:
            continue
        writing, is_telling = _odd_writing(line, others) if len(others) > 1 else ("", False)
        word = kind_of(line.name, loosely=True) not in ("", "value") or re.search(
            r"(?i)score|^#|^no\.", line.name
        )
        strong = [
            _computed_from(line, others),
            "its numbers look like ranks" * (_holds_ranks(line) and not any(map(_holds_ranks, others))),
            "its label reads like a total's" * bool(word),
            "it follows a total" * (is_at_end and (line.name in after_totals or lines[index - 1] in dropped)),
            writing * is_telling,
        ]
        weak = [f"the problems are named like {coded[0]!r}" if are_coded else "", writing * (not is_telling)]
        signs = list(filter(None, strong + weak))
        if any(strong) and len(signs) > 1:
            dropped.append(line)
            reader.note(f"Left out {line.where}, as no problem: {signs[0]}, and {signs[-1]}. See --keep.")
        elif any(strong) or (signs and line.name not in families):
            doubts.append(_ask(line, "a problem", signs[0]))
    if doubts:
        raise doubts[0]
    names = {line.name for line in dropped}
    return [cell for cell in cells if cell.problem not in names]


def _check_no_cross(reader: Reader, lines: list[_Series]) -> None:
    """`A x, A y, B x, B y` may be two algorithms with two measures each."""
    names = [line.name for line in lines]
    shortest = [
        min((other for other in names if name.startswith(f"{other} ")), default=name) for name in names
    ]
    cuts = [[(stem, name.removeprefix(stem)) for stem, name in zip(shortest, names, strict=True)]]
    for pattern in (r"(.+?)(?:[ _(]+([^ _(]+))?", r"([^ _(]+)(?:[ _(]+(.+))?"):
        cuts.append([(m[1], m[2] or "") for name in names if (m := re.fullmatch(pattern, name))])
    for parts in cuts:
        stems, endings = {stem for stem, _ in parts}, {ending for _, ending in parts}
        is_full = len(stems) > 1 and len(endings) > 1 and len(stems) * len(endings) == len(lines)
        if is_full and not reader.choices.keeps(*names):
            raise ValueError(
                f"the names {listed(map(repr, names), 4)} repeat their parts, so they could "
                f"be several measures of each algorithm. Pass --ignore for those that are no results, or "
                f"--keep {lines[0].name!r} if all are algorithms."
            )


def _is_lowest(line: _Series, others: list[_Series]) -> bool:
    return len(line.values) > 1 and all(value <= min(rest) for value, rest in _beside(line, others))


def _beside(line: _Series, others: list[_Series]) -> list[tuple[float, list[float]]]:
    """Each number of a line, with those that the other lines have there."""
    pairs = [(v, [o.values[key] for o in others if key in o.values]) for key, v in line.values.items()]
    return [(value, rest) for value, rest in pairs if rest]


def _is_round(line: _Series) -> bool:
    return all(float(f"{value:.1e}") == value for value in line.values.values())


def _is_approached(line: _Series, others: list[_Series]) -> bool:
    """Whether the other lines often come close to this one, as results do to an optimum."""
    gaps = [min(rest) - value <= 0.1 * abs(value) for value, rest in _beside(line, others)]
    return sum(gaps) >= len(gaps) / 2


def _is_off_scale(line: _Series, others: list[_Series]) -> bool:
    """Whether a line keeps to one size while the results around it range over many."""
    sizes = [(abs(value), statistics.median(map(abs, rest))) for value, rest in _beside(line, others)]
    decades = [(math.log10(own), math.log10(usual)) for own, usual in sizes if own and usual]
    if len(decades) < 3:
        return False
    own, usual = (max(values) - min(values) for values in zip(*decades, strict=True))
    return bool(own < 1.5 and usual > max(2, 2.5 * own))


def _doubt(line: _Series, others: list[_Series], *, is_first: bool, is_last: bool) -> str:
    """Why a line whose name is not known might be no algorithm."""
    if len(line.name) > 1 and kind_of(line.name, loosely=True):
        return "its label reads like a statistic's or a setting's"
    if line.is_detailed and all(other.is_detailed for other in others) and len(others) < 2:
        return ""
    named = [other for other in others if is_algorithm(other.name) or is_acronym(other.name)]
    is_word = len(line.name) > 1 and not is_acronym(line.name)
    is_odd = is_word and len(named) >= len(others) / 2
    is_large = len(others) > 1 and len(line.values) > 2
    is_blank = is_odd and is_first and len(line.values) > 2 and not any(line.values.values())
    if (line.is_constant or is_blank) and any(len(set(other.values.values())) > 1 for other in others):
        return "its numbers are all the same"
    computed = _computed_from(line, others) if is_large else ""
    # An algorithm may well tie with the best on every problem.
    if computed and (is_word or not re.search("least|greatest|median", computed)):
        return computed
    if (is_large or is_odd) and (writing := _odd_writing(line, others)[0]):
        return writing
    if line.is_detailed:
        return ""
    is_exact = _is_round(line) and not all(map(_is_round, others))
    is_bound = (is_odd and _is_approached(line, others)) or (is_exact and (is_odd or (is_large and is_first)))
    if is_bound and _is_lowest(line, others):
        return "no result is below it, as with an optimum"
    # What is no algorithm is printed before or after those that are.
    is_outermost = is_large and (is_first or is_last)
    decimals = set().union(*(other.decimals for other in others))
    if is_outermost and len(decimals) == 1 and line.decimals and not decimals & line.decimals:
        return "its numbers have other decimals than the rest"
    is_off_scale = (is_odd or is_outermost) and _is_off_scale(line, others)
    return "its numbers do not follow the size of the others" * is_off_scale


def _is_setting(line: _Series, later: list[_Series]) -> bool:
    """Whether a line before the algorithms holds counts that describe the problems, as `N` and `m` do."""
    results = [other for other in later if len(other.name) > 1 and other.styles - {"whole"}]
    is_plain = not is_algorithm(line.name) and not is_acronym(line.name)
    is_count = line.styles == {"whole"} and not line.is_detailed
    return is_plain and is_count and len(results) > 1 and (line.is_constant or len(line.name) == 1)


def drop_settings(reader: Reader, cells: list[Cell], tiers: list[Tier]) -> list[Cell]:
    lines = _series(cells, tiers, "algorithm")
    while lines and not reader.choices.keeps(lines[0].name) and _is_setting(lines[0], lines[1:]):
        reader.note(f"Left out {lines.pop(0).where}, as a setting: it holds only counts. See --keep.")
    names = {line.name for line in lines}
    return [cell for cell in cells if cell.algorithm in names]


def screen_algorithms(reader: Reader, cells: list[Cell], tiers: list[Tier], after_totals: set[str]) -> None:
    """Asks about any line that might be no algorithm, since one wrong column can take the first place."""
    lines = _series(cells, tiers, "algorithm")
    if len(lines) < 2:
        return
    if not reader.choices.ignore:
        _check_no_cross(reader, lines)
    shapes = Counter(_shape(line.name) for line in lines)
    for line in lines:
        is_numbered = _shape(line.name) and shapes[_shape(line.name)] > 1
        if is_algorithm(line.name) or is_numbered or reader.choices.keeps(line.name):
            continue
        others, is_last = [other for other in lines if other is not line], line is lines[-1]
        is_late = is_last and after_totals - {lines[0].name} == {line.name}
        if is_late and len(others) > 1 and not line.is_detailed:
            raise _ask(line, "an algorithm", "it follows a total or a test")
        if reason := _doubt(line, others, is_first=line is lines[0], is_last=is_last):
            raise _ask(line, "an algorithm", reason)
