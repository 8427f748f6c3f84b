"""Tables as LaTeX floats that fit one- and two-column classes, and a document that shows them.

Widths are estimated here to choose a layout. TeX then measures the table, and scales it down if it has to.
"""

import math
import re
import textwrap
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from jaxde.experiments.report import _text as text
from jaxde.experiments.report._canvas import Picture
from jaxde.experiments.report._table import Cell, Table

# In points, at the tables' size of 7 points.
_LETTER, _PADDING = 4.0, 6.0
_COLUMN = 225  # The narrowest column of the usual two-column classes.
_ONE_LINE = 400  # Beyond this, deviations go under their means.
_PAGE = 470  # Beyond this, a table is split.
_PROSE = 44  # Characters on a line of wrapped text.
_LINES = 66  # In one float: 30 problems with their deviations beneath, and the totals.
_FLOATS = 6  # LaTeX holds few floats at a time, so a long table flushes them this often.

# Without `graphicx`, a table that is too large takes the smallest font instead.
_FIT = r"""\sbox0{\fontsize{7}{8}\selectfont\tablebody}%
\ifdefined\resizebox
  \ifdim\wd0>\linewidth \sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi
  \ifdim\dimexpr\ht0+\dp0>.8\textheight \sbox0{\resizebox*{!}{.8\textheight}{\usebox0}}\fi
\else
  \ifdim\wd0>\linewidth \sbox0{\fontsize{5}{6}\selectfont\tablebody}\fi
  \ifdim\dimexpr\ht0+\dp0>.8\textheight \sbox0{\fontsize{5}{6}\selectfont\tablebody}\fi
\fi
\usebox0"""

Row = Sequence[Cell]


def to_latex(table: Table) -> str:
    """Booktabs floats. A table that is too wide or too long for a page is split into even parts."""
    table = _without_suite(table)
    is_stacked = sum(_widths(table, is_stacked=False)) > _ONE_LINE
    widths = _widths(table, is_stacked=is_stacked)
    groups = _column_groups(widths, table.num_keys)
    pages = _row_groups(table, is_stacked)
    lines = [r"% Needs \usepackage{booktabs,graphicx}"]
    parts = [(group, page) for group in groups for page in pages]
    for number, (group, rows) in enumerate(parts, 1):
        kind = "table" if sum(widths[i] for i in group) <= _COLUMN else "table*"
        title = f"{table.title}. {table.setting}".strip() if number == 1 else f"{table.title}, continued."
        lines += [rf"\begin{{{kind}}}[tp]", r"\centering"]
        lines.append(rf"\caption{{{text.latex(title)}}}" + rf"\label{{tab:{table.name}}}" * (number == 1))
        lines.append(r"\smallskip\def\tablebody{\setlength{\tabcolsep}{3pt}%")
        lines += _tabular(table, rows, table.footer if rows is pages[-1] else (), group, widths, is_stacked)
        lines += ["}%", _FIT]
        if table.caption and number == 1:
            lines.append(rf"\par\smallskip{{\fontsize{{7}}{{8}}\selectfont {text.latex(table.caption)}\par}}")
        lines.append(rf"\end{{{kind}}}")
        if len(parts) >= _FLOATS and (number % _FLOATS == 0 or number == len(parts)):
            lines.append(r"\clearpage")
    return "\n".join(lines) + "\n"


def _without_suite(table: Table) -> Table:
    """Rows `cec2017/f1`, `cec2017/f3`, … become `f1`, `f3`, … under the heading `cec2017`."""
    names = [row[0].text.partition("/") for row in table.rows]
    if table.columns[0] != "Problem" or len({name[0] for name in names}) != 1 or not all(n[2] for n in names):
        return table
    rows = [[replace(row[0], text=name[2]), *row[1:]] for row, name in zip(table.rows, names, strict=True)]
    return replace(table, columns=[names[0][0], *table.columns[1:]], rows=rows)


def _wrapped(words: str, length: int) -> list[str]:
    return textwrap.wrap(text.printable(words), length, break_on_hyphens=False) or [""]


def _heading(name: str, length: float) -> list[str]:
    """A heading on as many lines as its column needs, broken after a space, a slash or a comma."""
    lines = [""]
    for word in re.findall(r"[^ /,]{1,24}[ /,]?|[ /,]", text.printable(name)):
        if lines[-1] and len((lines[-1] + word).strip()) > length:
            lines.append("")
        lines[-1] += word
    return [line.strip() for line in lines]


def _length(cell: Cell, is_stacked: bool) -> int:
    mark = 2 * bool(cell.mark)
    if is_stacked or not cell.spread:
        return min(max(len(cell.text), len(cell.spread) + 2), _PROSE) + mark
    return len(cell.text) + len(cell.spread) + 3 + mark


def _widths(table: Table, *, is_stacked: bool) -> list[float]:
    widths = []
    for index, name in enumerate(table.columns):
        cells = max((_length(row[index], is_stacked) for row in [*table.rows, *table.footer]), default=0)
        # No heading takes more than about three lines.
        heading = max(map(len, _heading(name, max(cells, len(name) / 3))))
        widths.append(_PADDING + _LETTER * max(cells, heading))
    return widths


def _column_groups(widths: Sequence[float], num_keys: int) -> list[list[int]]:
    """The fewest even runs of columns that fit across a page, each led by the key columns."""
    keys, count = list(range(num_keys)), len(widths) - num_keys
    groups = [keys]
    for parts in range(1, count + 1):
        edges = [num_keys + math.ceil(count * part / parts) for part in range(parts + 1)]
        groups = [[*keys, *range(start, end)] for start, end in pairwise(edges)]
        if all(sum(widths[i] for i in group) <= _PAGE for group in groups):
            break
    return groups


def _row_groups(table: Table, is_stacked: bool) -> list[list[Row]]:
    """The fewest even runs of rows that fit down a page."""
    heights = [
        max(len(_wrapped(cell.text, _PROSE)) if len(cell.text) > _PROSE else 1 for cell in row)
        + (is_stacked and any(cell.spread for cell in row))
        for row in table.rows
    ]
    total = sum(heights) + len(table.footer)
    pages: list[list[Row]] = [[] for _ in range(max(math.ceil(total / _LINES), 1))]
    above = 0
    for row, height in zip(table.rows, heights, strict=True):
        pages[above * len(pages) // total].append(row)
        above += height
    return pages


def _stack(lines: Sequence[str], side: str, edge: str) -> str:
    """Lines of LaTeX in one cell, lined up with their row at the top or the bottom `edge`."""
    if len(lines) == 1:
        return lines[0]
    return rf"\begin{{tabular}}[{edge}]{{@{{}}{side}@{{}}}}" + r"\\".join(lines) + r"\end{tabular}"


def _words(words: str) -> str:
    return re.sub(r"^-(?=\d)", "$-$", text.latex(words))


def _tabular(
    table: Table,
    rows: Sequence[Row],
    footer: Sequence[Row],
    group: Sequence[int],
    widths: Sequence[float],
    is_stacked: bool,
) -> list[str]:
    sides = ["r" if is_numeric else "l" for is_numeric in table.is_numeric]
    has_marks = [any(row[i].mark for row in rows) for i in range(len(sides))]

    def mark(index: int, sign: str = "") -> str:
        """Digits line up only if every cell of a column leaves room for a mark."""
        return (rf"\,${sign.replace('−', '-')}$" if sign else r"\,\phantom{$+$}") * has_marks[index]

    def field(cell: Cell, index: int) -> str:
        lines = _wrapped(cell.text, _PROSE) if len(cell.text) > _PROSE else [cell.text]
        words = _stack([_words(line) for line in lines], sides[index], "t")
        words = rf"\textbf{{{words}}}" if cell.bold else words
        if cell.spread and not is_stacked:
            words += rf"\,$\pm$\,{_words(cell.spread)}"
        return words + mark(index, cell.mark)

    def line(fields: Sequence[str]) -> str:
        # booktabs reads a parenthesis after a rule as an option.
        return "{}" * fields[0].lstrip().startswith("(") + " & ".join(fields) + r" \\"

    def body(some: Sequence[Row]) -> list[str]:
        lines = []
        for row in some:
            lines.append(line([field(row[i], i) for i in group]))
            if is_stacked and any(row[i].spread for i in group):
                spreads = [row[i].spread and rf"$\pm${_words(row[i].spread)}{mark(i)}" for i in group]
                lines.append(line(spreads) + "[1pt]")
        return lines

    headings = [_heading(table.columns[i], (widths[i] - _PADDING) / _LETTER) for i in group]
    head = [
        _stack(list(map(text.latex, lines)), sides[i], "b") for i, lines in zip(group, headings, strict=True)
    ]
    return [
        rf"\begin{{tabular}}{{{''.join(sides[i] for i in group)}}}",
        *[r"\toprule", line(head), r"\midrule", *body(rows)],
        *([r"\midrule", *body(footer)] if footer else []),
        r"\bottomrule",
        r"\end{tabular}%",
    ]


def preview(title: str, paragraphs: Sequence[str], items: Sequence[Table | Picture]) -> str:
    """A two-column article that takes in the report's files from the folders beside its own."""
    lines = [
        r"% Compile it in this folder with pdflatex. It is written again with each report, so edit a copy.",
        r"\documentclass[twocolumn]{article}",
        r"\usepackage[margin=2cm]{geometry}",
        r"\usepackage{booktabs,graphicx}",
        r"\begin{document}",
        rf"\section*{{\raggedright {text.latex(title)}}}",
        *(rf"{{\raggedright {text.latex(paragraph)}\par}}\smallskip" for paragraph in paragraphs),
    ]
    for number, item in enumerate(items, 1):
        if isinstance(item, Table):
            lines.append(rf"\input{{../tables/{item.name}.tex}}")
        else:
            kind = "figure*" if item.svg else "figure"
            size = r"width=\linewidth,height=.85\textheight,keepaspectratio"
            lines += [
                rf"\begin{{{kind}}}[tp]",
                rf"\centering\includegraphics[{size}]{{../figures/{item.name}.pdf}}",
                rf"\caption{{{text.latex(item.caption)}}}\label{{fig:{item.name}}}",
                rf"\end{{{kind}}}",
            ]
        if number % (2 * _FLOATS) == 0:
            lines.append(r"\clearpage")
    return "\n".join([*lines, r"\end{document}", ""])
