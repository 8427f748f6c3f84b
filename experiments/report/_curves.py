"""Curves against evaluations, in panels under one legend: convergence, and what a study recorded."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, MaxNLocator

from jaxde.experiments.report import _canvas as canvas
from jaxde.experiments.report._canvas import COLUMN_WIDTH, LINE_HEIGHT, WIDTH, Picture
from jaxde.experiments.report._panel import Panel, Place, num_columns, pages
from jaxde.experiments.report._scale import Scale
from jaxde.experiments.report._setting import Setting
from jaxde.experiments.report._text import measure, slugs
from jaxde.experiments.results import Results
from jaxde.experiments.stats._blocks import Block
from jaxde.experiments.stats._comparison import Comparison
from jaxde.experiments.stats._progress import Course, courses
from jaxde.experiments.stats._ties import Floats

_MOST_BANDS = 4
_MOST_POINTS = 150
_MARKERS_ON_A_CURVE = 5
_QUANTITIES = {
    "strategy_shares": "share of each strategy",
    "scale_factor": "mean F",
    "crossover_rate": "mean CR",
}
_LINEAR = ("strategy_shares", "scale_factor", "crossover_rate", "success_rate", "population_size")


@dataclass(frozen=True, eq=False)
class _Curve:
    """The lower quartile, the centre and the upper quartile at each count, drawn in the style `index`."""

    name: str
    index: int
    evals: Floats
    quartiles: Floats
    has_band: bool = True
    is_algorithm: bool = True
    is_linear: bool = False


# A title, and its curves from the front to the back.
_Plot = tuple[str, Sequence[_Curve]]


def _thinned(count: int) -> np.typing.NDArray[np.intp]:
    return np.unique(np.linspace(0, count - 1, _MOST_POINTS).round().astype(np.intp))


def _curves(comparison: Comparison, lines: Mapping[str, tuple[Floats, Floats]]) -> list[_Curve]:
    """The algorithms' curves, the control's in front."""
    return [
        _Curve(
            name,
            comparison.algorithms.index(name),
            *lines[name],
            has_band=len(lines) <= _MOST_BANDS or name == comparison.control,
        )
        for name in [comparison.control, *comparison.rivals]
        if name in lines
    ]


def _errors(course: Course, is_error: bool) -> tuple[Floats, Floats]:
    keep = _thinned(len(course.evals))
    ordered = np.sort(course.feasible_values[:, keep], axis=0)
    last = len(ordered) - 1
    median = ordered[last // 2] / 2 + ordered[(last + 1) // 2] / 2
    quartiles = np.stack([ordered[round(last / 4)], median, ordered[last - round(last / 4)]])
    return course.evals[keep], np.maximum(quartiles, 0) if is_error else quartiles


def _time_scale(curves: Sequence[_Curve]) -> Scale:
    """Logarithmic if most records lie early in the run, as CEC 2022's do."""
    counts = np.unique(np.concatenate([curve.evals for curve in curves]))
    budget = float(counts[-1])
    if counts[0] > 0 and np.median(counts) < budget / 10:
        return Scale.fit(counts, 3)
    ticks = [tick for tick in MaxNLocator(3, steps=[1, 2, 5, 10]).tick_values(0, budget) if tick <= budget]
    return Scale((0, budget), ticks, [EngFormatter(sep="").format_eng(tick) for tick in ticks])


def _draw(figure: Figure, place: Place, plot: _Plot) -> None:
    title, curves = plot
    time = _time_scale(curves)
    # The first random points would flatten everything after them.
    start = 0 if time.zero is not None else time.limits[1] / 100
    shown = np.concatenate([c.quartiles[:, c.evals >= start].ravel() for c in curves])
    scale = Scale.fit(shown, 4, is_linear=curves[0].is_linear)
    panel = Panel(figure, place, time, scale, title)
    for order, curve in reversed(list(enumerate(curves))):
        across, (low, centre, high) = time(curve.evals), scale(curve.quartiles)
        is_known = ~np.isnan(curve.quartiles).any(axis=0)
        outline = np.vstack([np.c_[across, low][is_known], np.c_[across, high][is_known][::-1]])
        if curve.is_algorithm:
            gid = canvas.tag(curve.index, "band" if curve.has_band else "band hidden")
            colour = canvas.colour(curve.index)
            panel.add(PolyCollection([outline], facecolor=colour, alpha=0.15, linewidth=0, gid=gid))
        centre = np.where(np.isfinite(curve.quartiles[1]), centre, np.nan)
        # Each curve's markers are set off from the others', so that curves that coincide still show.
        shares = (np.arange(_MARKERS_ON_A_CURVE) + (order + 0.5) / len(curves)) / _MARKERS_ON_A_CURVE
        drawn = np.flatnonzero(np.isfinite(centre))
        spots = np.searchsorted(across[drawn], np.interp(shares, [0, 1], time.limits))
        marked = drawn[np.unique(spots.clip(max=len(drawn) - 1))] if len(drawn) else drawn
        panel.add(_line(curve, across, centre, marked.tolist()))
    if not any(np.isfinite(curve.quartiles[1]).any() for curve in curves):
        panel.write((panel.left + panel.right) / 2, sum(scale.limits) / 2, "No feasible median", ha="center")


def _line(curve: _Curve, across: Floats, up: Floats, marked: list[int] | None = None) -> Line2D:
    line = Line2D(across, up, markevery=marked, **canvas.line_style(curve.index))
    if not curve.is_algorithm:
        line.set_gid("")
    return line


def _figure(plots: Sequence[_Plot], quantity: str, columns: int, width: float, height: float) -> Figure:
    """Panels of the given height, `columns` to a row, under a legend."""
    named = list({curve.name: curve for _, curves in plots for curve in curves}.values())
    labels = [canvas.label(curve.name) for curve in named]
    legend_columns = max(1, min(len(labels), int(width / (canvas.text_width(labels) + 0.55))))
    top = 0.12 + LINE_HEIGHT * 1.1 * math.ceil(len(labels) / legend_columns)
    figure = Figure((width, top + height * math.ceil(len(plots) / columns) + 0.25))
    step = (width - 0.3) / columns
    for index, plot in enumerate(plots):
        row, column = divmod(index, columns)
        _draw(figure, (0.74 + column * step, top + row * height + 0.24, step - 0.62, height - 0.48), plot)
    handles = [_line(curve, np.empty(0), np.empty(0)) for curve in named]
    legend = figure.legend(
        handles,
        ["-"] * len(labels),
        loc="upper center",
        ncols=legend_columns,
        frameon=False,
        handlelength=3,
        handletextpad=0.4,
        columnspacing=1,
        borderaxespad=0,
    )
    # Set afterwards, since a legend drops labels that begin with an underscore.
    for text, words, handle in zip(legend.get_texts(), labels, handles, strict=True):
        text.set(text=words, gid=handle.get_gid())
    figure.supxlabel("Evaluations", fontsize=9)
    figure.supylabel(canvas.label(quantity, 30), fontsize=9, x=0.03 / width)
    return figure


def _grids(name: str, plots: Sequence[_Plot], quantity: str, caption: str) -> Iterator[Picture]:
    for numbered, page in pages(name, plots):
        figure = _figure(page, quantity, num_columns(len(plots)), WIDTH, 3.6 if len(plots) == 1 else 2.1)
        yield canvas.render(figure, numbered, caption)


def _median_of(quantity: str, plots: Sequence[_Plot], control: str) -> str:
    is_crowded = any(not curve.has_band for _, curves in plots for curve in curves)
    return f"The median {quantity}, in a band between the quartiles" + f" for {control}" * is_crowded + "."


def convergence(comparison: Comparison, results: Results, setting: Setting) -> list[Picture]:
    """Grids of all problems for the page, then a figure of each that fits one column of an article."""
    plots: dict[Block, _Plot] = {}
    for block in comparison.blocks:
        if lines := {name: _errors(c, block.is_error) for name, c in courses(results, block).items()}:
            plots[block] = block.label, _curves(comparison, lines)
    drawn = {curve.name for _, curves in plots.values() for curve in curves}

    def words(blocks: Sequence[Block]) -> tuple[str, str]:
        caption = _median_of(measure(blocks), [plots[block] for block in blocks], comparison.control)
        return f"Best {measure(blocks)} so far", f"{caption} {setting.of(blocks, drawn)}"

    pictures = list(_grids("convergence", list(plots.values()), *words(list(plots))))
    stems = slugs([f"{block.problem} d{block.dim}" for block in plots])
    for (block, plot), stem in zip(plots.items(), stems, strict=True):
        quantity, caption = words([block])
        figure = _figure([plot], quantity, 1, COLUMN_WIDTH, 2.2)
        pictures.append(canvas.render_for_print(figure, f"convergence-{stem}", block.label, caption))
    return pictures


def records(comparison: Comparison, results: Results, setting: Setting) -> Iterator[Picture]:
    """Grids of each recorded quantity. One with several parts gets a panel for each algorithm."""
    found: dict[str, dict[Block, dict[str, tuple[Floats, Floats]]]] = {}
    for block in comparison.blocks:
        for name in block.samples:
            key = name, block.problem, block.dim or 0
            for quantity, values in results.records.get(key, {}).items():
                has_one_strategy = quantity == "strategy_shares" and np.shape(values)[2:] == (1,)
                if key in results.traces and np.isfinite(values).any() and not has_one_strategy:
                    keep = _thinned(len(results.traces[key].evals))
                    series = results.traces[key].evals[keep].astype(float), np.asarray(values, float)[:, keep]
                    found.setdefault(quantity, {}).setdefault(block, {})[name] = series
    for (quantity, by_block), stem in zip(found.items(), slugs(list(found)), strict=True):
        words = _QUANTITIES.get(quantity, quantity.replace("_", " "))
        plots = [
            plot for block, some in by_block.items() for plot in _recorded(comparison, block, some, quantity)
        ]
        is_single = all(curve.is_algorithm for _, curves in plots for curve in curves)
        caption = (
            _median_of(f"of the runs' {words}", plots, comparison.control)
            if is_single
            else f"The {words}, averaged over the runs."
        )
        drawn = {name for some in by_block.values() for name in some}
        caption += f" {setting.of(list(by_block), drawn)}"
        yield from _grids(f"record-{stem}", plots, words[:1].upper() + words[1:], caption)


def _recorded(
    comparison: Comparison, block: Block, series: Mapping[str, tuple[Floats, Floats]], quantity: str
) -> list[_Plot]:
    lines, plots = {}, []
    noun = "Strategy" if quantity == "strategy_shares" else "Part"
    for name, (evals, values) in series.items():
        values = np.where(np.isfinite(values), values, np.nan)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # Where every run has ended.
            if values.ndim == 2:
                lines[name] = evals, np.nanquantile(values, [0.25, 0.5, 0.75], axis=0)
                continue
            means = np.nanmean(values, axis=0).reshape(len(evals), -1).T
        parts = [
            _Curve(f"{noun} {index}", index, evals, np.stack([mean] * 3), is_algorithm=False)
            for index, mean in enumerate(means)
        ]
        plots.append((f"{name}: {block.label}", parts))
    every = [(block.label, _curves(comparison, lines)), *plots] if lines else plots
    return [(title, [replace(c, is_linear=quantity in _LINEAR) for c in curves]) for title, curves in every]
