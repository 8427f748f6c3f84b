"""Convergence and box plots: a panel per problem, twelve to a figure."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
from matplotlib.cbook import boxplot_stats
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, MaxNLocator

from jaxde.experiments.report import _canvas as canvas
from jaxde.experiments.report._canvas import LINE_HEIGHT, WIDTH, Picture
from jaxde.experiments.report._panel import Panel
from jaxde.experiments.report._scale import Scale
from jaxde.experiments.results import Results
from jaxde.experiments.stats._blocks import Block
from jaxde.experiments.stats._comparison import Comparison
from jaxde.experiments.stats._progress import Course, courses
from jaxde.experiments.stats._ties import Floats

_PANELS = 12
_MOST_BANDS = 4
_MOST_POINTS = 150

Item = TypeVar("Item")
Place = tuple[float, float, float, float]


def _pages(name: str, items: Sequence[Item]) -> Iterator[tuple[str, Sequence[Item]]]:
    for number, start in enumerate(range(0, len(items), _PANELS), 1):
        yield f"{name}-{number}", items[start : start + _PANELS]


def _num_columns(num_panels: int) -> int:
    return 2 if num_panels == 4 else 4 if num_panels > 6 else min(num_panels, 3)


def _measure(blocks: Sequence[Block]) -> str:
    kinds = {block.is_error for block in blocks}
    return "error or value" if len(kinds) == 2 else "error" if True in kinds else "value"


def _quartiles(course: Course, is_error: bool) -> tuple[Floats, Floats]:
    """Evaluation counts, and the lower quartile, median and upper quartile at each."""
    keep = np.unique(np.linspace(0, len(course.evals) - 1, _MOST_POINTS).round().astype(int))
    ordered = np.sort(course.feasible_values[:, keep], axis=0)
    last = len(ordered) - 1
    median = ordered[last // 2] / 2 + ordered[(last + 1) // 2] / 2
    quartiles = np.stack([ordered[round(last / 4)], median, ordered[last - round(last / 4)]])
    return course.evals[keep], np.maximum(quartiles, 0) if is_error else quartiles


def _draw_convergence(
    figure: Figure, place: Place, comparison: Comparison, block: Block, found: dict[str, Course]
) -> None:
    curves = {name: _quartiles(course, block.is_error) for name, course in found.items()}
    budget = max(evals[-1] for evals, _ in curves.values())
    # The first random points would flatten everything after them.
    scale = Scale.fit(
        np.concatenate([q[:, evals >= budget / 100].ravel() for evals, q in curves.values()]), 4
    )
    ticks = [tick for tick in MaxNLocator(3, steps=[1, 2, 5, 10]).tick_values(0, budget) if tick <= budget]
    time = Scale((0, budget), ticks, [EngFormatter(sep="").format_eng(tick) for tick in ticks])
    panel = Panel(figure, place, time, scale, block.label)
    for name in reversed([name for name in comparison.order if name in curves]):
        (evals, quartiles), index = curves[name], comparison.algorithms.index(name)
        low, median, high = scale(quartiles)
        outline = np.column_stack([np.append(evals, evals[::-1]), np.append(low, high[::-1])])
        is_shown = len(curves) <= _MOST_BANDS or name == comparison.control
        gid = canvas.tag(index, "band" if is_shown else "band hidden")
        band = PolyCollection([outline], facecolor=canvas.colour(index), alpha=0.18, linewidth=0, gid=gid)
        panel.add(band)
        median = np.where(np.isfinite(quartiles[1]), median, np.nan)
        marker = "o" if np.isfinite(median).sum() == 1 else None
        panel.add(Line2D(evals, median, marker=marker, **canvas.line_style(index)))
    if not any(np.isfinite(quartiles[1]).any() for _, quartiles in curves.values()):
        panel.write((panel.left + panel.right) / 2, sum(scale.limits) / 2, "No feasible median", ha="center")


def convergence(comparison: Comparison, results: Results) -> Iterator[Picture]:
    traced = [(block, found) for block in comparison.blocks if (found := courses(results, block))]
    if not traced:
        return
    labels = [canvas.label(name) for name in comparison.order]
    legend_columns = max(1, min(len(labels), int(WIDTH / (canvas.text_width(labels) + 0.65))))
    top = 0.15 + LINE_HEIGHT * 1.1 * math.ceil(len(labels) / legend_columns)
    columns = _num_columns(len(traced))
    width, height = (WIDTH - 0.42) / columns, 3.6 if len(traced) == 1 else 2.1
    for name, page in _pages("convergence", traced):
        figure = Figure((WIDTH, top + height * math.ceil(len(page) / columns) + 0.25))
        for panel, (block, found) in enumerate(page):
            row, column = divmod(panel, columns)
            place = (0.8 + column * width, top + row * height + 0.28, width - 0.62, height - 0.52)
            _draw_convergence(figure, place, comparison, block, found)
        styles = [canvas.line_style(comparison.algorithms.index(name)) for name in comparison.order]
        handles = [Line2D([], [], **style) for style in styles]
        legend = figure.legend(
            handles, ["-"] * len(labels), loc="upper center", ncols=legend_columns, frameon=False
        )
        # Set afterwards, since a legend drops labels that begin with an underscore.
        for text, words, style in zip(legend.get_texts(), labels, styles, strict=True):
            text.set(text=words, gid=style["gid"])
        measure = _measure([block for block, _ in page])
        figure.supxlabel("Evaluations", fontsize=9)
        figure.supylabel(f"Best {measure} so far", fontsize=9, x=0.005)
        whose = f" ({comparison.control}, or the highlighted algorithm)" if len(labels) > _MOST_BANDS else ""
        yield canvas.render(figure, name, f"The median {measure}, in a band between the quartiles{whose}.")


def _draw_boxes(figure: Figure, place: Place, comparison: Comparison, block: Block) -> Panel:
    values = {name: comparison.sign * sample.feasible for name, sample in block.samples.items()}
    if block.is_error and comparison.sign > 0:
        values = {name: np.maximum(errors, 0) for name, errors in values.items()}
    scale = Scale.fit(np.concatenate(list(values.values())), 3)
    is_whole = [name in values and block.samples[name].is_clean for name in comparison.order]
    start, end = scale.limits
    with_room = replace(scale, limits=(start, end if all(is_whole) else end + 0.35 * (end - start)))
    panel = Panel(figure, place, with_room, Scale((len(is_whole) - 0.4, -0.6), [], []), block.label)
    boxes, colours, lines, medians, outliers = [], [], [], [], []
    for row, name in enumerate(comparison.order):
        if not is_whole[row]:
            note = f"{len(values[name])}/{len(block.samples[name])}" if name in values else "no runs"
            panel.write(panel.right, row, note, ha="right", size=7)
        if name not in values or not len(values[name]):
            continue
        box = boxplot_stats(scale(values[name]))[0]
        low, high = box["q1"], box["q3"]
        boxes.append([(low, row - 0.32), (high, row - 0.32), (high, row + 0.32), (low, row + 0.32)])
        colours.append(canvas.colour(comparison.algorithms.index(name)))
        lines += [[(box["whislo"], row), (low, row)], [(high, row), (box["whishi"], row)]]
        medians.append([(box["med"], row - 0.36), (box["med"], row + 0.36)])
        outliers += [(value, row) for value in np.unique(box["fliers"])]
    panel.add(PolyCollection(boxes, color=colours, alpha=0.5, linewidth=0.6))
    panel.add(LineCollection(lines, color="#555555", linewidth=0.7))
    panel.add(LineCollection(medians, color="#111111", linewidth=1.3))
    across, down = np.reshape(outliers, (-1, 2)).T
    panel.add(Line2D(across, down, linestyle="", marker=".", markersize=2, color="#555555"))
    return panel


def box_plots(comparison: Comparison) -> Iterator[Picture]:
    if not comparison.has_runs:
        return
    labels = [canvas.label(name) for name in comparison.order]
    margin = min(canvas.text_width(labels) + 0.15, WIDTH / 3)
    columns = _num_columns(len(comparison.blocks))
    width, height = (WIDTH - margin) / columns, max(0.14 * len(labels), min(0.3 * len(labels), 1.2)) + 0.65
    for name, page in _pages("boxes", comparison.blocks):
        figure = Figure((WIDTH, height * math.ceil(len(page) / columns)))
        for index, block in enumerate(page):
            row, column = divmod(index, columns)
            place = (margin + column * width, row * height + 0.3, width - 0.25, height - 0.55)
            panel = _draw_boxes(figure, place, comparison, block)
            for line, algorithm in enumerate(comparison.order if column == 0 else []):
                gid = canvas.tag(comparison.algorithms.index(algorithm))
                panel.write(margin - 0.06, line, labels[line], ha="right", gid=gid)
        caption = (
            f"The final {_measure(page)} of the runs: median, quartiles, and whiskers up to 1.5 box lengths."
        )
        if not all(sample.is_clean for block in page for sample in block.samples.values()):
            caption += " Only feasible runs are drawn; a fraction says how many."
        yield canvas.render(figure, name, caption)
