"""Numbers as people type and print them: `1,5`, `1.2E−03`, `3.1×10⁻⁴`, `2.5 ± 0.3 (1) +`."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

_MISSING = re.compile(r"-*|\.\.\.|/|#?n[./]?[adr]\.?|nan|null|none")
_MINUSES = str.maketrans(dict.fromkeys("−–—‐‑‒", "-"))
_SUPERSCRIPT = re.compile("[⁺⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+|[ᵃᵇᶜᵈᵉᶠ]+")
_DIGITS = r"[0-9]{1,3}(?:[ '’][0-9]{3})+(?![0-9])(?:[.,][0-9]*)?|[0-9]+(?:[.,][0-9]+)*\.?|[.,][0-9]+"
_NUMBER = re.compile(
    rf"(?P<sign>[+-]?)(?:(?P<infinite>inf(?:inity)?|∞)|(?P<digits>{_DIGITS})"
    r"(?: ?(?:[ed]|[×x*·] ?10 ?\^?) ?(?P<exponent>[+-]? ?[0-9]{1,4}|\([+-]?[0-9]{1,4}\)))?(?P<percent> ?%)?)"
)
_SYMBOLS = "=≈~∼≃≅†‡§¶#*∗⋆★↑↓↔→⇑⇓▲▼△▽◀▶●○•◦✓✔✗✘⊕⊖⊙≡"
_BRACKETED_MARK = rf"[(\[] ?(?:[-+<>{_SYMBOLS}]+|[a-z]|n\.?s\.?|n/?a|nan) ?[)\]]"
_LEADING_MARK = re.compile(rf"(?:{_BRACKETED_MARK}|[{_SYMBOLS}]+|[+-] ?(?=[+-])) ?")
_MARK = re.compile(rf" ?(?:{_BRACKETED_MARK}|\^?[-+{_SYMBOLS}]+(?![0-9.])|\^[a-z,]+|± ?(?:-+|n/?a|nan)$)")
_FOOTNOTE = re.compile(r" ?[a-d]$|\^[0-9]$")
_INTERVAL = re.compile(r" ?[(\[][-+.0-9e ]*[0-9](?:, |; ?| ?- ?| to )[-+.0-9e ]+[)\]]| ?\([0-9]+/[0-9]+\)")
_JOINT = re.compile(r" ?(?:(?P<deviation>[(\[]? ?±)|(?P<bracket>[(\[])|[/|])? ?")
_CLOSING = re.compile(rf"[-+{_SYMBOLS}]? ?[)\]]")
_VERDICT = re.compile(
    rf"[(\[]?(?:[-+<>± {_SYMBOLS}]+|yes|no|[ynwtl]|n\.?s\.?|sig\.?"
    r"|better|worse|same|equal|similar|win|tie|loss)[)\]]?"
)
_TALLY = re.compile(r"[(\[]?[0-9]+(?: ?[/|:\\-] ?[0-9]+){2}[)\]]?|[0-9]+ ?/ ?[1-9][0-9]*")
_GROUPED = {mark: re.compile(rf"[1-9][0-9]{{0,2}}(?:\{mark}[0-9]{{3}})+") for mark in ".,"}
_OTHER = {".": ",", ",": "."}


class Exact(str):
    """The text of a number that a workbook stored as a number, so that its point is a decimal point."""


@dataclass(frozen=True)
class Numeral:
    """A number whose decimal mark may not be known yet.

    Attributes:
        readings: The value under each possible decimal mark.
        style: How it is written: `whole`, `fixed`, `exponent` or `percent`.
        joint: What brings it in: `±`, `(`, or else an empty string.
    """

    readings: dict[str, float]
    style: str
    joint: str = ""

    @property
    def is_ambiguous(self) -> bool:
        return len(set(self.readings.values())) > 1

    @property
    def roughly(self) -> float:
        """The likeliest reading, which serves to judge a table's structure."""
        return next(iter(self.readings.values()))


@dataclass(frozen=True)
class Printed:
    """The numbers in one cell.

    Attributes:
        figures: The value, then whatever follows it, such as a deviation and a rank.
        sign: What might be either a sign or a test's verdict: `+`, `-`, `- ` (set apart), or
            `after` for a minus after the digits. It is `lead` where a verdict such as `≈` comes first.
        is_marked: Whether the cell carries something that can only be a verdict, such as `≈`.
    """

    figures: tuple[Numeral, ...]
    sign: str = ""
    is_marked: bool = False


def _normal(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", _SUPERSCRIPT.sub(r"^\g<0>", text)).translate(_MINUSES)
    return " ".join(text.lower().split()).replace("+/-", "±")


def is_missing(text: str) -> bool:
    return bool(_MISSING.fullmatch(_normal(text)))


def is_verdict(text: str) -> bool:
    """Whether a cell holds only a test's outcome, such as `+` or `≈`, or a count of them, such as `3/1/0`."""
    return bool(_VERDICT.fullmatch(_normal(text)) or _TALLY.fullmatch(_normal(text)))


def starts_like_a_number(text: str) -> bool:
    return bool(re.match(r"\W{0,3}[0-9]", text))


def _numeral(match: re.Match[str], joint: str) -> Numeral | None:
    if match["infinite"]:
        return Numeral(dict.fromkeys(".,", float(match["sign"] + "inf")), "fixed", joint)
    exponent = int(re.sub("[ ()]", "", match["exponent"] or "0")) - 2 * bool(match["percent"])
    readings = {}
    for mark, other in _OTHER.items():
        whole, _, fraction = re.sub("[ '’]", "", match["digits"]).partition(mark)
        is_grouped = not match["exponent"] and _GROUPED[other].fullmatch(whole)
        if (other not in whole or is_grouped) and (fraction.isdigit() or not fraction):
            readings[mark] = float(f"{match['sign']}{whole.replace(other, '')}.{fraction}e{exponent}")
    plain = "whole" if re.fullmatch("[0-9 '’]+", match["digits"]) else "fixed"
    style = "percent" if match["percent"] else "exponent" if match["exponent"] else plain
    return Numeral(readings, style, joint) if readings else None


def _figures(text: str) -> tuple[list[Numeral], str] | None:
    """The numbers in a text and the marks between and after them, if it holds nothing else."""
    figures: list[Numeral] = []
    marks, at = "", 0
    while at < len(text):
        if figures:
            is_closed = figures[-1].style == "exponent" or len(figures) > 1
            found = _MARK.match(text, at) or _INTERVAL.match(text, at)
            if found := found or (_FOOTNOTE.match(text, at) if is_closed else None):
                marks, at = marks + found[0], found.end()
                continue
        lead = _JOINT.match(text, at)
        assert lead is not None
        number = _NUMBER.match(text, lead.end())
        numeral = number and _numeral(number, "±" if lead["deviation"] else "(" if lead["bracket"] else "")
        if not number or not numeral:
            return None
        if not numeral.joint:
            # Two numbers with nothing but a space between them might be one, badly typed.
            is_plain = not lead[0].strip() and "whole" in (numeral.style, *(f.style for f in figures[-1:]))
            if (not lead[0] or is_plain) if figures else lead[0]:
                return None
        if figures and number["sign"] and (numeral.joint or not lead[0].strip()):
            return None  # In old tables, 1.2(-3) is 0.0012.
        figures.append(numeral)
        at = number.end()
        if "(" in lead[0] or "[" in lead[0]:
            if not (closing := _CLOSING.match(text, at)):
                return None
            at = closing.end()
    return (figures, marks) if figures else None


@lru_cache(maxsize=1 << 16, typed=True)
def parse(text: str) -> Printed | None:
    """The numbers in a cell, or `None` if it holds anything else."""
    if isinstance(text, Exact):
        style = "whole" if text.lstrip("-").isdigit() else "fixed"
        return Printed((Numeral(dict.fromkeys(".,", float(text)), style),), "-" * text.startswith("-"))
    text = re.sub(r"\*\*(.+?)\*\*", r"\1", _normal(text))
    text = re.sub(r"(?<=[0-9]) ?\+- ?(?=[0-9])", "±", text)
    if _TALLY.fullmatch(text):
        return None
    lead = _LEADING_MARK.match(text)
    text = text[lead.end() :] if lead else text
    sign = "- " if text.startswith("- ") else text[:1] if text.startswith(("+", "-")) else ""
    found = _figures(text[0] + text[1:].lstrip() if sign else text)
    if not found:
        return None
    figures, marks = found
    if lead or marks.strip(" *"):
        sign = "" if sign != "- " or lead else sign
    # Accountants write a minus after the digits.
    if len(figures) == 1 and figures[0].style != "exponent" and re.fullmatch(r"[0-9.,]+-", text):
        return Printed(tuple(figures), "after")
    return Printed(tuple(figures), sign or "lead" * bool(lead and "*" not in lead[0]), bool(lead or marks))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell shows beyond doubt."""
    numerals = (numeral for printed in map(parse, cells) if printed for numeral in printed.figures)
    return {next(iter(numeral.readings)) for numeral in numerals if len(numeral.readings) == 1}


def value_of(numeral: Numeral, mark: str | None) -> float:
    """The value under a decimal mark, or under its only reading. NaN if the mark is needed and unknown."""
    if not numeral.is_ambiguous:
        return numeral.roughly
    return numeral.readings[mark] if mark else math.nan
