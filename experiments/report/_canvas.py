"""What all figures share: style, sizes in inches, axis scales, and rendering to PDF, PNG and SVG."""

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypedDict

import matplotlib as mpl
import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import Normal
from matplotlib.text import Text
from matplotlib.textpath import text_to_path
from matplotlib.typing import LineStyleType

from jaxde.experiments.report._text import printable

WIDTH = 9.6
COLUMN_WIDTH = 3.5  # One column of an article.
LINE_HEIGHT = 0.165

_COLOURS = ["#0072b2", "#d55e00", "#009e73", "#b8439b", "#d99a00", "#3fa9e0", "#222222", "#7a4fd0", "#8c613c"]
# Colours, dashes and markers come round at different rates, so two lines differ in greyscale too.
_DASHES: list[LineStyleType] = ["-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)), (0, (8, 2))]
_MARKERS = "os^DvxP*"
_STYLE = {
    "font.size": 8.5,
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#777777",
    "axes.axisbelow": True,
    "grid.color": "#e8e8e8",
    "grid.linewidth": 0.6,
    "xtick.major.size": 0,
    "ytick.major.size": 0,
    "svg.fonttype": "none",
    "svg.hashsalt": "jaxde",
}


@dataclass(frozen=True)
class Picture:
    """A rendered figure. `name` is the stem of its files, made of lower-case letters, digits and hyphens.

    One without `svg` and `png` is for print only, and the page links to it by its `title`.
    """

    name: str
    caption: str
    svg: str
    pdf: bytes
    png: bytes
    title: str = ""


class LineStyle(TypedDict):
    color: str
    linestyle: LineStyleType
    linewidth: float
    marker: str
    markersize: float
    markeredgewidth: float
    markerfacecolor: str
    gid: str


@contextmanager
def drawing() -> Iterator[None]:
    """The report's style, whatever the user's own Matplotlib settings are."""
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.style.use(_STYLE)
        # A name in a script that the font lacks still shows in the page, where the browser draws it.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield


def render(figure: Figure, name: str, caption: str) -> Picture:
    """Saves a figure in all three formats. Artists tagged `hidden` appear in the page only, on demand."""
    drawn, png = io.BytesIO(), io.BytesIO()
    figure.savefig(drawn, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    svg = drawn.getvalue().decode()
    svg = re.sub(r'<g id="tag:([^"]*)"', r'<g class="\1"', svg[svg.index("<svg") :])
    svg = re.sub(r'<g id="[^"]*"', "<g", svg)
    _hide(figure)
    figure.savefig(png, format="png", dpi=150, pil_kwargs={"compress_level": 3})
    return Picture(name, caption, svg, _pdf(figure), png.getvalue())


def render_for_print(figure: Figure, name: str, title: str, caption: str) -> Picture:
    """Saves a figure as a PDF alone."""
    _hide(figure)
    return Picture(name, f"{title}. {caption}", "", _pdf(figure), b"", title)


def _hide(figure: Figure) -> None:
    for artist in figure.artists:
        artist.set_visible("hidden" not in (artist.get_gid() or ""))


def _pdf(figure: Figure) -> bytes:
    # Publishers reject Type 3 fonts, and embedding TrueType is slow, so the letters are outlines.
    for text in figure.findobj(Text):
        text.set_path_effects([Normal()])
    buffer = io.BytesIO()
    figure.savefig(buffer, format="pdf", metadata={"CreationDate": None})
    return buffer.getvalue()


def tag(index: int, *classes: str) -> str:
    """An artist's id, which becomes the CSS classes by which the page highlights algorithm `index`."""
    return " ".join([f"tag:series s{index}", *classes])


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def line_style(index: int) -> LineStyle:
    return {
        "color": colour(index),
        "linestyle": _DASHES[index % len(_DASHES)],
        "linewidth": 1.1,
        "marker": _MARKERS[index % len(_MARKERS)],
        "markersize": 4.2,
        "markeredgewidth": 0.9,
        "markerfacecolor": "white" if index % 2 else colour(index),
        "gid": tag(index),
    }


def label(name: str, length: float = 36) -> str:
    """A name on one line, its middle cut out if it is too long for a figure.

    A sweep's settings differ only in their options' values, so the options' names are cut first.
    """
    name, half = printable(name), int(length) // 2
    for kept in range(12, 0, -1):
        if len(name) > length:
            name = re.sub(rf"\b(\w{{{kept}}})\w[\w…]+=", r"\1…=", name)
    return name if len(name) <= length else f"{name[: half - 1]}…{name[-half:]}"


def text_width(texts: Sequence[str]) -> float:
    """The inches that the longest text takes, with room for a browser's different font."""
    font = mpl.font_manager.FontProperties()
    points = (text_to_path.get_text_width_height_descent(text, font, ismath=False)[0] for text in texts)
    return 1.05 * float(max(points)) / 72


def place(figure: Figure, left: float, top: float, width: float, height: float) -> Axes:
    """Axes at a place measured in inches from the top left, which costs far less than a layout engine."""
    across, down = figure.get_size_inches()
    axes = figure.add_axes((left / across, 1 - (top + height) / down, width / across, height / down))
    # Fixed label positions spare Matplotlib measuring every tick label on every render.
    axes.xaxis.set_label_coords(0.5, -0.26 / height)
    axes.yaxis.set_label_coords(-0.5 / width, 0.5)
    return axes
