"""Numbers as people type and print them: `1,5`, `1.2E−03`, `3.1×10⁻⁴`, `2.5 ± 0.3 +`."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

_MISSING = {"", "-", "--", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none"}
_MINUSES = str.maketrans(dict.fromkeys("−–—‐‑‒", "-"))
_SUPERSCRIPT = re.compile("[⁺⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_DIGITS = r"[0-9]{1,3}(?:[ '’][0-9]{3})+(?:[.,][0-9]*)?|[0-9]+(?:[.,][0-9]+)*\.?|[.,][0-9]+"
_NUMBER = re.compile(
    rf"(?P<sign>[+-]?) ?(?:(?P<infinite>inf(?:inity)?|∞)|(?P<digits>{_DIGITS})"
    r"(?: ?(?:[ed]|[×x*·] ?10 ?\^?) ?(?P<exponent>[+-]? ?[0-9]{1,4}))?(?P<percent> ?%)?)"
)
# A bare sign straight after plain digits could be a trailing minus, so it is not taken for a mark.
_MARK = re.compile(r"(?: ?\([-+=≈~]\)| ?[=≈~†‡*]+| [-+])$")
_WITH_SPREAD = re.compile(r"(.+?) ?(?:(?:±|\+/-|\+-) ?(.+)|\((.+)\))")
_GROUPED = {mark: re.compile(rf"[1-9][0-9]{{0,2}}(?:\{mark}[0-9]{{3}})+") for mark in ".,"}
_OTHER = {".": ",", ",": "."}


class Exact(str):
    """The text of a number that a workbook stored as a number, so that its point is a decimal point."""


@dataclass(frozen=True)
class Numeral:
    """A number whose decimal mark may not be known yet. `readings` maps each possible mark to the value."""

    readings: dict[str, float]

    @property
    def is_ambiguous(self) -> bool:
        return len(set(self.readings.values())) > 1


def _normal(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", _SUPERSCRIPT.sub(r"^\g<0>", text)).translate(_MINUSES)
    return " ".join(text.lower().split())


def is_missing(text: str) -> bool:
    return _normal(text) in _MISSING


def _numeral(text: str) -> Numeral | None:
    match = _NUMBER.fullmatch(text)
    if not match:
        return None
    if match["infinite"]:
        return Numeral(dict.fromkeys(".,", float(match["sign"] + "inf")))
    exponent = int((match["exponent"] or "0").replace(" ", "")) - 2 * bool(match["percent"])
    readings = {}
    for mark, other in _OTHER.items():
        whole, _, fraction = re.sub("[ '’]", "", match["digits"]).partition(mark)
        is_grouped = not match["exponent"] and _GROUPED[other].fullmatch(whole)
        if (other not in whole or is_grouped) and (fraction.isdigit() or not fraction):
            readings[mark] = float(f"{match['sign']}{whole.replace(other, '')}.{fraction}e{exponent}")
    return Numeral(readings) if readings else None


@lru_cache(maxsize=1 << 16, typed=True)
def parse(text: str) -> tuple[Numeral, ...]:
    """A cell's value, followed by its deviation if it has one. Empty if the cell is not a number."""
    if isinstance(text, Exact):
        return (Numeral(dict.fromkeys(".,", float(text))),)
    text = _MARK.sub("", _normal(text))
    if re.search(r"e[+-][0-9]+[+-]$|±.*[0-9][+-]$|\)[+-]$", text):
        text = text[:-1]
    if value := _numeral(text):
        return (value,)
    if (match := _WITH_SPREAD.fullmatch(text)) and (value := _numeral(match[1])):
        spread = (match[2] or match[3]).removeprefix("±").strip()
        if spread in _MISSING:
            return (value,)
        if not spread.startswith("-") and (deviation := _numeral(spread)):
            return value, deviation
    return ()


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell shows beyond doubt."""
    numerals = (numeral for cell in cells for numeral in parse(cell))
    return {next(iter(numeral.readings)) for numeral in numerals if len(numeral.readings) == 1}


def value_of(numeral: Numeral, mark: str | None) -> float:
    """The value under a decimal mark, or under its only reading. NaN if the mark is needed and unknown."""
    if not numeral.is_ambiguous:
        return next(iter(numeral.readings.values()))
    return numeral.readings[mark] if mark else math.nan
