"""Numbers as a paper prints them, and users' names made safe for each kind of output."""

import hashlib
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

from jaxde.experiments.stats._blocks import Block

MISSING = "–"

_UNPRINTABLE = re.compile(
    "[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)
_LATEX = {
    **{char: "\\" + char for char in "&%$#_{}"},
    **{char: f"{{{char}}}" for char in "[]*`"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "±": r"$\pm$",
    "−": r"$-$",
    "×": r"$\times$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "∞": r"$\infty$",
    "≈": r"$\approx$",
    "→": r"$\to$",
    "²": r"$^2$",
    "†": r"\dag{}",
    "–": "--",
    "Λ": r"$\Lambda$",
    "λ": r"$\lambda$",
    **{
        unicodedata.lookup(f"GREEK {'CAPITAL' if name.istitle() else 'SMALL'} LETTER {name}"): f"$\\{name}$"
        for name in re.findall(
            r"\w+",
            "alpha beta gamma delta epsilon zeta eta theta iota kappa mu nu xi pi rho sigma tau upsilon phi "
            "chi psi omega Gamma Delta Theta Xi Pi Sigma Phi Psi Omega",
        )
    },
}


def printable(text: str) -> str:
    """The text on one line, without characters that steer a terminal or break XML."""
    return _UNPRINTABLE.sub(" ", text)


def latex(text: str) -> str:
    escaped = (_LATEX.get(char, char) for char in re.sub("-(?=-)", "-\n", printable(text)))
    # An empty group between hyphens keeps them from becoming a dash.
    return "".join(escaped).replace("\n", "{}")


def markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~$#]", r"\\\g<0>", printable(text))


def spreadsheet(text: str) -> str:
    """The text, marked so that a spreadsheet does not run it as a formula."""
    text = printable(text)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _readable(name: str) -> str:
    return re.sub(r"[^a-z0-9]+", "-", name.lower())[:40].strip("-")


def slugs(names: Sequence[str]) -> list[str]:
    """Stems for the files of these names: plain where that tells them apart."""
    counts = Counter(map(_readable, names))
    return [plain if (plain := _readable(name)) and counts[plain] == 1 else file_stem(name) for name in names]


def file_stem(name: str) -> str:
    """A name that is valid on every file system, and differs for different names in any letter case."""
    digest = hashlib.sha256(name.encode(errors="backslashreplace")).hexdigest()[:8]
    return f"{_readable(name) or 'x'}-{digest}"


def number(value: float, spec: str = ".2e") -> str:
    if math.isnan(value):
        return MISSING
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    return "0" if value == 0 and spec.endswith("e") else format(value + 0.0, spec)


def p_value(value: float) -> str:
    return "<1e-300" if value < 1e-300 else number(value, ".1e" if value < 0.001 else ".3f")


def p_phrase(value: float) -> str:
    return "p < 1e-300" if value < 1e-300 else f"p = {p_value(value)}"


def measure(blocks: Sequence[Block]) -> str:
    kinds = {block.is_error for block in blocks}
    return "error or value" if len(kinds) == 2 else "error" if True in kinds else "value"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str], most: int = 6) -> str:
    """`a, b and c`, cut short if it is long."""
    names = list(names) if len(names) <= most else [*names[: most - 1], f"{len(names) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
