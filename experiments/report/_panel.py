"""A small plot in a grid of many. Matplotlib's own axes would take most of the report's time."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

from matplotlib.artist import Artist
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D, Bbox, TransformedBbox

from jaxde.experiments.report._canvas import label
from jaxde.experiments.report._scale import Scale

_GAP = 0.05
_PANELS = 12

Item = TypeVar("Item")
Place = tuple[float, float, float, float]


def pages(name: str, items: Sequence[Item]) -> Iterator[tuple[str, Sequence[Item]]]:
    """The name of each figure, and the items that get a panel in it."""
    for number, start in enumerate(range(0, len(items), _PANELS), 1):
        yield f"{name}-{number}", items[start : start + _PANELS]


def num_columns(num_panels: int) -> int:
    return 2 if num_panels == 4 else 4 if num_panels > 6 else min(num_panels, 3)


class Panel:
    """A frame, a title and tick labels around the data's coordinates.

    Args:
        figure: Where to draw.
        place: Left, top, width and height, in inches from the figure's top left.
        x: The horizontal scale.
        y: The vertical scale.
    """

    def __init__(
        self,
        figure: Figure,
        place: Place,
        x: Scale,
        y: Scale,
        title: str,
        title_length: int | None = None,
    ) -> None:
        self._figure, inches = figure, figure.dpi_scale_trans
        left, down, width, height = place
        top = figure.get_figheight() - down
        self.left, self.right, bottom = left, left + width, top - height
        self._clip = TransformedBbox(Bbox.from_bounds(left, bottom, width, height), inches)
        (x0, x1), (y0, y1) = x.limits, y.limits
        self._to_inches = (
            Affine2D()
            .translate(-x0, -y0)
            .scale(width / (x1 - x0), height / (y1 - y0))
            .translate(left, bottom)
        )
        self._transform = self._to_inches + inches

        grid = [[(tick, y0), (tick, y1)] for tick in x.ticks] + [[(x0, tick), (x1, tick)] for tick in y.ticks]
        self.add(LineCollection(grid, color="#e8e8e8", linewidth=0.6, zorder=0))
        frame = [[(left, top), (left, bottom), (self.right, bottom)]]
        figure.add_artist(LineCollection(frame, color="#777777", linewidth=0.8, transform=inches, zorder=0))
        for tick, text in zip(x.ticks, x.labels, strict=True):
            across = self._to_inches.transform((tick, y0))[0]
            figure.text(across, bottom - _GAP, text, transform=inches, ha="center", va="top")
        for tick, text in zip(y.ticks, y.labels, strict=True):
            self.write(left - _GAP, tick, text, ha="right")
        figure.text(
            left + width / 2,
            top + 0.08,
            label(title, title_length or 15 * width),
            transform=inches,
            ha="center",
            size=9,
        )

    def add(self, artist: Artist) -> None:
        """Draws something given in the data's coordinates."""
        artist.set_transform(self._transform)
        self._figure.add_artist(artist).set_clip_box(self._clip)

    def write(
        self,
        inches: float,
        y: float,
        text: str,
        *,
        ha: str,
        size: float | None = None,
        gid: str | None = None,
    ) -> None:
        """Writes at a distance from the figure's left edge, level with `y`."""
        height = self._to_inches.transform((0, y))[1]
        self._figure.text(
            inches,
            height,
            text,
            transform=self._figure.dpi_scale_trans,
            va="center",
            ha=ha,
            size=size,
            gid=gid,
        )
