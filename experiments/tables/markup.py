"""Tables that are not CSV: LaTeX, Markdown, HTML, and columns set apart by spaces."""

import html
import re
from collections import Counter
from collections.abc import Iterator
from html.parser import HTMLParser

from jaxde.experiments.tables.numbers import is_missing, is_verdict, parse
from jaxde.experiments.tables.words import measures, role, split_dimension

Lines = list[tuple[int, list[str]]]
"""The cells of each row, with its number."""

UNPLACED = "\ue000"
"""Stands in each cell of a row whose numbers cannot be matched to the columns."""

_RULE = re.compile(r"[-=+|:_\s─━═┼│]*[-=─━═_]{3}[-=+|:_\s─━═┼│]*|\|(?: ?:?-+:? ?\|)+")
_GROUP = r"\{(?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*\}"
_SYMBOLS = {
    **{"pm": "±", "times": "×", "cdot": "×", "approx": "≈", "sim": "~", "simeq": "≈", "infty": "inf"},
    **{"dagger": "†", "dag": "†", "ddagger": "‡", "ddag": "‡", "S": "§", "ast": "*", "star": "*"},
    **{"uparrow": "↑", "downarrow": "↓", "leftrightarrow": "↔", "bullet": "•", "circ": "○", "mu": "μ"},
    **{"sigma": "σ", "epsilon": "ε", "varepsilon": "ε", "alpha": "α", "beta": "β", "lambda": "λ"},
    **{
        "textpm": "±",
        "textminus": "-",
        "textendash": "-",
        "textsuperscript": "^",
        "min": "min",
        "max": "max",
    },
    **{"le": "≤", "leq": "≤", "ge": "≥", "geq": "≥", "textless": "<", "textgreater": ">", "quad": " "},
}
_LAYOUT = re.compile(
    rf"\\begin\{{(?:tabular[x*y]|NiceTabular\*)\}}{_GROUP}{_GROUP}"
    rf"|\\begin\{{(?:tabular|longtable|array|tblr)\}}(?:\[\w*\])?\s*{_GROUP}|\\(?:begin|end)\{{[^}}]*\}}(?:\[[^]]*\])?"
    rf"|\\(?:resizebox|setlength|renewcommand|specialrule{_GROUP}|multirow(?:\[\w\])?)\s*(?:{_GROUP}|\\\w+)\s*(?:{_GROUP}|\*)"
    r"|\\(?:c(?:mid)?(?:rule|line)|hhline|label|(?:cell|row|text)?color|[vh]space\*?|[hv]?phantom|rotatebox"
    rf"|scalebox|cite\w*|ref|usepackage|documentclass|tnote|footnote|noalign)(?:\([a-z]*\)|\[[^]]*\])?{_GROUP}"
    r"|\\(?:addlinespace|makecell|shortstack|\w+rule)\[[^]]*\]"
)


def is_latex(text: str) -> bool:
    return bool(re.search(r"&[^\n]*\\\\|\\begin\{(?:tabular|longtable)", text))


def is_html(text: str) -> bool:
    return bool(re.search(r"(?is)<table\b.*<t[dh]\b", text))


def _with_plain_bars(text: str) -> str:
    """Turns the lines that a terminal draws, and a wiki's doubled bars, into Markdown's."""
    text = re.sub(r"[\u2500-\u257f]", lambda match: "|" if match[0] in "│┃║" else "-", text)
    return re.sub(r"(?m)^\|(?:\|[^|\n]+\|)+\|", lambda match: match[0].replace("||", "|"), text)


def is_markdown(text: str) -> bool:
    lines = [line.strip() for line in _with_plain_bars(text).splitlines()]
    return (
        any("|" in line and _RULE.fullmatch(line) for line in lines)
        or sum(line[:1] == "|" == line[-1:] for line in lines) > 1
    )


def _plain(latex: str) -> str:
    """The text that a LaTeX cell prints."""
    text = re.sub(r"\\\\|\\[,;:! ]|(?<!\\)~", " ", latex)
    text = re.sub(r"(?<=[0-9])_\{([^{}]*[0-9][^{}]*)\}", r" (\1)", text)  # A deviation as a subscript.
    text = re.sub(r"\\([A-Za-z]+)\s*", lambda match: _SYMBOLS.get(match[1], ""), text)
    text = re.sub(r"(?<!\\)(?:[{}$]|_(?=[{0-9]))|\\[()]", "", text)
    return re.sub(r"\\(.)", r"\1", text).replace("--", "-")


def _pieces(text: str, separator: str) -> Iterator[tuple[int, str]]:
    """The text between separators that are in no braces, with where each piece starts."""
    depth = start = 0
    for match in re.finditer(rf"(?P<cut>{separator})|\\.|[{{}}]", text):
        depth = max(0, depth + (match[0] == "{") - (match[0] == "}"))
        if match["cut"] and not depth:
            yield start, text[start : match.start()]
            start = match.end()
    yield start, text[start:]


def latex_lines(text: str) -> Lines:
    text = re.sub(r"(?<!\\)%.*", "", text)
    has_sign_between_columns = bool(re.search(r"@\{.{0,12}\\pm", text))
    # A table in a cell only breaks its line.
    text = re.sub(r"\\begin\{tabular\}(?:\[\w\])?\{@\{\}\w@\{\}\}([^&]*?)\\end\{tabular\}", r"{\1}", text)
    text = re.sub(rf"\\caption\*?({_GROUP})", r"\1\\\\", text).replace("\\end{tabular", "\\\\\\end{tabular")
    text = _LAYOUT.sub(lambda match: "\n" * match[0].count("\n"), text)
    # What is left of a box around the whole table is a brace at the end of a line.
    text = re.sub(r"(?m)^[ \t]*\{[ \t]*(?=$|\\\w+(?:rule|line))", "", text)
    lines: Lines = [(0, ["Note: each result has its standard deviation."])] * has_sign_between_columns
    for start, row in _pieces(text, r"\\\\(?:\[[^]]*(?:pt|ex|em|mm)\])?|\\tabularnewline"):
        cells = []
        for _, cell in _pieces(row, "&"):
            span = re.search(rf"\\multicolumn\{{([0-9]{{1,2}})\}}{_GROUP}", cell)
            cells += (
                [_plain(cell.replace(span[0], "")), *[""] * (int(span[1]) - 1)] if span else [_plain(cell)]
            )
        lines.append((text.count("\n", 0, start + len(row.rstrip())) + 1, cells))
    return lines


def markdown_lines(text: str) -> Lines:
    def plain(cell: str) -> str:
        cell = re.sub(r"\$(.+?)\$", lambda match: _plain(match[1]), cell.replace("<sup>", "^"))
        cell = re.sub(r"</?(?:b|i|u|em|strong|su[bp])>", "", re.sub(r"<br ?/?>", " ", cell))
        cell = re.sub(r"(?<![\w\\])(\*\*|__|[*_`])(?=\S)(.+?)(?<![\s\\])\1(?!\w)", r"\2", cell)
        return html.unescape(re.sub(r"\\(\W|_)", r"\1", cell))

    lines = [(number, line.strip()) for number, line in enumerate(_with_plain_bars(text).splitlines(), 1)]
    has_border = any(line.startswith("|") and _RULE.fullmatch(line) for _, line in lines) or all(
        line.startswith("|") for _, line in lines if "|" in line
    )
    return [
        (
            number,
            [plain(cell) for cell in re.split(r"(?<!\\)\|", line.removeprefix("|" * has_border).lstrip("#"))],
        )
        for number, line in lines
        if not _RULE.fullmatch(line)
    ]


class _Page(HTMLParser):
    """Collects the cells and captions of every table."""

    def __init__(self) -> None:
        super().__init__()
        self.rows: list[list[str]] = []
        self._column: int | None = None
        self._covered: set[tuple[int, int]] = set()

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag in ("tr", "caption"):
            self.rows.append([])
        if tag in ("td", "th", "caption") and self.rows:
            row, spans = self.rows[-1], {key: min(int(n), 999) for key, n in attrs if n and n.isdecimal()}
            while (len(self.rows), len(row)) in self._covered:
                row.append("")
            self._column = len(row)
            row += [""] * max(spans.get("colspan", 1), 1)
            below = range(len(self.rows), len(self.rows) + spans.get("rowspan", 1))
            self._covered |= {
                (number, column) for number in below for column in range(self._column, len(row))
            }
        elif tag == "tr":
            self._column = None
        self.handle_data({"sup": "^", "br": " "}.get(tag, ""))

    def handle_endtag(self, tag: str) -> None:
        if tag in ("td", "th", "caption", "table"):
            self._column = None

    def handle_data(self, data: str) -> None:
        if self._column is not None and self._column < len(self.rows[-1]):
            self.rows[-1][self._column] += data


def html_lines(text: str) -> Lines:
    page = _Page()
    page.feed(text)
    return list(enumerate(page.rows, 1))


def _words(line: str, *, has_marks: bool) -> list[str]:
    """A line's words, with those joined again that make one cell, as in `1.2 ± 0.3 +` or `Std Dev`."""
    line = re.sub(r"(?<=[0-9][eE]) ?([-+−]) ?(?=[0-9])", r"\1", line)
    line = re.sub(r" ?(±|\+/-|×) ?", r"\1", line)
    cells: list[str] = []
    for word in line.split():
        joined = f"{cells[-1]} {word}" if cells else ""
        if cells and (
            (
                parse(cells[-1])
                and parse(joined)
                and (word[0] in "([" or not parse(word))
                and (not is_missing(word) or (has_marks and cells[-1][-1] not in "+-−≈="))
            )
            or (not parse(cells[-1]) and word[0] in "([" and not parse(word))
            or cells[-1].count("(") > cells[-1].count(")")
            or re.fullmatch(r"(?i)(?:std?\.?|standard) dev\S*|\S+ (?:error|value)|\w+ =(?: [0-9]+)?", joined)
            or (not parse(cells[-1]) and role(joined) and len(cells) == 1 and len(word) > 1)
        ):
            cells[-1] = joined
        else:
            cells.append(word)
    return cells


def _count_numbers(cells: list[str]) -> int:
    """How many cells at the end of a row hold numbers, or stand for missing ones."""
    count = next(
        (i for i, cell in enumerate(reversed(cells)) if not (parse(cell) or is_missing(cell))), len(cells)
    )
    return count if any(map(parse, cells[len(cells) - count :])) else 0


def spaced_lines(text: str) -> Lines:
    """Matches each row's words to the columns from the right, since only labels may hold spaces."""
    raw = [
        (n, line.strip())
        for n, line in enumerate(text.splitlines(), 1)
        if line.strip() and not _RULE.fullmatch(line)
    ]
    wide = [re.split(r"\s{2,}", line) for _, line in raw]
    # Among the marks of a test, a dash is one too, and stands for no missing result.
    has_marks = bool(re.search(r"[0-9)] +[+≈=](?= +[-−0-9]| *$)", text, re.MULTILINE))
    rows = [_words(line, has_marks=has_marks) for _, line in raw]
    agreeing = [
        len(a) > 1 and all(map(parse, a[-2:]))
        for a, b in zip(wide, rows, strict=True)
        if _count_numbers(b) > 1
    ]
    is_aligned = sum(agreeing) > 0.8 * len(agreeing)
    if is_aligned:
        rows = [
            a if len(a) > 1 and _count_numbers(a) >= min(_count_numbers(b), 1) else b
            for a, b in zip(wide, rows, strict=True)
        ]
    counts = Counter(filter(None, map(_count_numbers, rows)))
    if not counts:
        return [(number, [line]) for number, line in raw]
    numbers = max(counts, key=lambda count: (counts[count], -count))
    data = [row for row in rows if _count_numbers(row) >= numbers]
    first = next(i for i, row in enumerate(rows) if _count_numbers(row) >= numbers)
    sizes = {len(row) for row in data}
    # Beside the corner, only words such as `Statistic` or `Algorithm` may head a column of labels.
    headers = [
        row for row in rows[:first] if len(row) in sizes and all(map(role, row[1 : len(row) - numbers]))
    ]
    width = len(headers[-1]) if headers else max(numbers + (max(sizes) > numbers), min(sizes))
    if (
        not headers
        and len(sizes) > 1
        and all(measures(row[-numbers - 1]) for row in data[:4] if len(row) > numbers)
    ):
        width = numbers + 2
    labels = width - numbers

    def place(row: list[str], line: str) -> list[str]:
        count = _count_numbers(row)
        if count >= numbers:
            is_shifted = (
                count > numbers and len(row) > width and parse(row[-numbers - 1]) and not row[0][0].isalpha()
            )
            head = row[:-numbers]
            extra = len(head) - labels + 1
            if is_shifted or (count > numbers and extra > 1 and re.search("[0-9]$", head[-2])):
                return [head[0], *[""] * (labels - 1), *[UNPLACED] * numbers]
            return [" ".join(head[:extra]), *row[extra:]] if extra > 1 else [""] * (width - len(row)) + row
        outcomes = [cell for cell in row[1:] if parse(cell) or is_verdict(cell)]
        if (
            len(row) == 1
            or (split_dimension(line) and len(row) < numbers)
            or re.match(r"(?i)tab(le|\.)|note", line)
        ):
            return [line]
        if outcomes and row not in rows[:first]:
            name = " ".join(cell for cell in row if cell not in outcomes)
            if len(outcomes) == numbers or all(map(is_verdict, outcomes)):
                return [name, *[""] * (width - 1 - len(outcomes)), *outcomes]
            return [name, *[""] * (labels - 1), *[UNPLACED] * numbers]
        corner = next((i for i, cell in enumerate(row) if not role(cell)), len(row))
        names = len(row) - corner
        if (
            names == numbers
            and len(row) == width - 1
            and all(cells[0].isdecimal() for cells in data)
            and corner
        ):
            return ["", *row]  # R and pandas number the rows, and give that column no heading.
        if len(row) == width or names == numbers:
            return (
                row
                if len(row) == width
                else [*row[:corner], *[""] * (labels - corner), *row[corner:]][-width:]
            )
        if len(row) == numbers + 1:
            return [row[0], *[""] * (labels - 1), *row[1:]]
        below = rows[rows.index(row) + 1 :][:1]
        if (
            1 < names < numbers
            and not numbers % names
            and below
            and sum(bool(measures(cell)) for cell in below[0]) > 2
        ):
            return [*row[:corner], *[""] * (labels - corner), *row[corner:]]
        if corner and row in rows[:first]:
            raise ValueError(
                f"the heading {line[:60]!r} has {len(row)} words, but the rows below have {width} columns. "
                "Put tabs, commas or two spaces between the columns."
            )
        return [line]

    return [(number, place(row, line)) for (number, line), row in zip(raw, rows, strict=True)]
