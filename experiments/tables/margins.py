"""Tells algorithms and problems from the lines printed around them: totals, ranks, optima, settings.

A known word settles it. Any other line is judged by how it differs from its neighbours: in the form of its
name, in how its numbers are written, and in whether they can be computed from the other lines.
"""

import math
import re
import statistics
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field

from jaxde.experiments.tables.axes import Tier
from jaxde.experiments.tables.numbers import is_missing, is_verdict
from jaxde.experiments.tables.reader import Reader, listed
from jaxde.experiments.tables.roles import Cell, is_total
from jaxde.experiments.tables.words import is_acronym, is_algorithm, is_problem, kind_of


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
    for cell in cells:
        name, other = (cell.algorithm, cell.problem) if job == "algorithm" else (cell.problem, cell.algorithm)
        if name not in found:
            found[name] = _Series(name, where(cell, tiers))
        found[name].cells.append(cell)
        if cell.printed and math.isfinite(value := cell.printed.figures[0].roughly):
            found[name].values[other, cell.dim, cell.run] = value
    return list(found.values())


def drop_known(reader: Reader, cells: list[Cell], tiers: list[Tier], job: str) -> list[Cell]:
    """Leaves out the lines whose label, such as `Mean rank` or `Optimum`, says that they are no `job`."""
    if not tiers:
        return cells
    names = {cell.names.get(tiers[-1], "") for cell in cells}
    kept, dropped = [], {}
    for cell in cells:
        line = cell.line(tiers[-1])
        own = [name for tier in tiers if (name := cell.names.get(tier, ""))]
        name = cell.names.get(tiers[-1], "")
        if reader.choices.keeps(*own):
            is_margin = False
        elif name:
            is_margin = any(is_total(text, names) for text in own) or bool(re.search(r"(?i)\bvs\b", name))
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
                f"cell {row.address(column)} is empty, but should name the {job}. Fill it in, or pass --ignore {skip!r}."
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
    if len(others) == 2:
        yield "the difference", lambda key: column(key)[0] - column(key)[1]
        yield "the difference", lambda key: column(key)[1] - column(key)[0]
        yield "the ratio", lambda key: column(key)[0] / column(key)[1]
        yield "the ratio", lambda key: column(key)[1] / column(key)[0]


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
    is_in_range = size > 1 and all(1 <= value <= size for value in values)
    return is_in_range and math.isclose(statistics.fmean(values), (size + 1) / 2, rel_tol=4e-3)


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
        if series.styles <= {"whole", "percent"} and len(series.values) > 1:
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
    is_sure = {
        line.name: is_problem(line.name)
        or reader.choices.keeps(line.name)
        or (bool(shape := _shape(last[line.name])) and shapes[shape] > 1)
        for line in lines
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
        elif signs:
            doubts.append(_ask(line, "a problem", signs[0]))
    if doubts:
        raise doubts[0]
    names = {line.name for line in dropped}
    return [cell for cell in cells if cell.problem not in names]


def _check_no_cross(reader: Reader, lines: list[_Series]) -> None:
    """`A x, A y, B x, B y` may be two algorithms with two measures each."""
    for pattern in (r"(.+?)(?:[ _(]+([^ _(]+))?", r"([^ _(]+)(?:[ _(]+(.+))?"):
        parts = [match.groups("") for line in lines if (match := re.fullmatch(pattern, line.name))]
        stems, endings = {stem for stem, _ in parts}, {ending for _, ending in parts}
        is_full = len(stems) > 1 and len(endings) > 1 and len(stems) * len(endings) == len(lines)
        if is_full and not reader.choices.keeps(*(line.name for line in lines)):
            raise ValueError(
                f"the names {listed((repr(line.name) for line in lines), 4)} repeat their parts, so they could "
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
    return own < 1.5 and usual > max(2, 2.5 * own)


def _doubt(line: _Series, others: list[_Series], *, is_first: bool) -> str:
    """Why a line whose name is not known might be no algorithm."""
    if len(line.name) > 1 and kind_of(line.name, loosely=True):
        return "its label reads like a statistic's or a setting's"
    if line.is_detailed and all(other.is_detailed for other in others) and len(others) < 2:
        return ""
    named = [other for other in others if is_algorithm(other.name) or is_acronym(other.name)]
    is_word = len(line.name) > 1 and not is_acronym(line.name)
    is_odd = is_word and len(named) >= len(others) / 2
    is_large = len(others) > 1 and len(line.values) > 2
    is_constant = len(line.values) > 2 and len(set(line.values.values())) == 1 and any(line.values.values())
    if is_constant and any(len(set(other.values.values())) > 1 for other in others):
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
    return "its numbers do not follow the size of the others" * (is_odd and _is_off_scale(line, others))


def screen_algorithms(reader: Reader, cells: list[Cell], tiers: list[Tier]) -> None:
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
        if reason := _doubt(line, [other for other in lines if other is not line], is_first=line is lines[0]):
            raise _ask(line, "an algorithm", reason)
