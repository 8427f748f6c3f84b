"""Box plots of the final results: a panel per problem, twelve to a figure."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from matplotlib.cbook import boxplot_stats
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jaxde.experiments.report import _canvas as canvas
from jaxde.experiments.report._canvas import WIDTH, Picture
from jaxde.experiments.report._panel import Panel, Place, num_columns, pages
from jaxde.experiments.report._scale import Scale
from jaxde.experiments.report._setting import Setting
from jaxde.experiments.report._text import measure
from jaxde.experiments.stats._blocks import Block
from jaxde.experiments.stats._comparison import Comparison


def _draw_boxes(
    figure: Figure, place: Place, comparison: Comparison, block: Block, names: list[str]
) -> Panel:
    values = {
        name: comparison.sign * sample.feasible for name, sample in block.samples.items() if name in names
    }
    if block.is_error and comparison.sign > 0:
        values = {name: np.maximum(errors, 0) for name, errors in values.items()}
    scale = Scale.fit(np.concatenate([np.empty(0), *values.values()]), 3)
    is_whole = [name in values and block.samples[name].is_clean for name in names]
    start, end = scale.limits
    with_room = replace(scale, limits=(start, end if all(is_whole) else end + 0.35 * (end - start)))
    panel = Panel(figure, place, with_room, Scale((len(is_whole) - 0.4, -0.6), [], []), block.label)
    boxes, colours, lines, medians, outliers = [], [], [], [], []
    for row, name in enumerate(names):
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


def box_plots(comparison: Comparison, setting: Setting) -> Iterator[Picture]:
    if not comparison.has_runs:
        return
    names = [name for name in comparison.order if name not in comparison.printed] or comparison.order
    labels = [canvas.label(name) for name in names]
    margin = min(canvas.text_width(labels) + 0.15, WIDTH / 3)
    columns = num_columns(len(comparison.blocks))
    width, height = (WIDTH - margin) / columns, max(0.14 * len(labels), min(0.3 * len(labels), 1.2)) + 0.65
    for name, page in pages("boxes", comparison.blocks):
        figure = Figure((WIDTH, height * math.ceil(len(page) / columns)))
        for index, block in enumerate(page):
            row, column = divmod(index, columns)
            place = (margin + column * width, row * height + 0.3, width - 0.25, height - 0.55)
            panel = _draw_boxes(figure, place, comparison, block, names)
            for line, algorithm in enumerate(names if column == 0 else []):
                gid = canvas.tag(comparison.algorithms.index(algorithm))
                panel.write(margin - 0.06, line, labels[line], ha="right", gid=gid)
        caption = (
            f"The final {measure(page)} of the runs: median, quartiles, and whiskers up to 1.5 box lengths."
        )
        if not all(sample.is_clean for block in page for sample in block.samples.values()):
            caption += " Only feasible runs are drawn; a fraction says how many."
        yield canvas.render(figure, name, f"{caption} {setting.of(page, names)}")
