"""The figures that sum up all problems."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter
from scipy.optimize import isotonic_regression

from jaxde.experiments.report import _canvas as canvas
from jaxde.experiments.report._canvas import LINE_HEIGHT, WIDTH, Picture
from jaxde.experiments.report._scale import power_of_ten
from jaxde.experiments.stats import critical_difference
from jaxde.experiments.stats._comparison import Comparison

_INK = "#222222"


def cliques(ranks: Sequence[float], gap: float) -> list[tuple[int, int]]:
    """The first and last index of each largest run of sorted ranks that spans less than `gap`."""
    found: list[tuple[int, int]] = []
    for first, rank in enumerate(ranks):
        last = max(index for index, other in enumerate(ranks) if other - rank < gap)
        if last > first and (not found or last > found[-1][1]):
            found.append((first, last))
    return found


def critical_difference_diagram(comparison: Comparison) -> Picture | None:
    """Demšar's diagram: mean ranks on an axis, and bars over those that cannot be told apart."""
    test, names, k = comparison.friedman, comparison.order, len(comparison.order)
    if test.reason or k < 3:
        return None
    ranks = test.mean_ranks[names].tolist()
    gap = critical_difference(k, test.num_problems, alpha=comparison.alpha)
    differs = test.p_value < comparison.alpha
    bars = cliques(ranks, gap) if differs else [(0, k - 1)]
    labels = [f"{canvas.label(name)} ({rank:.2f})" for name, rank in zip(names, ranks, strict=True)]
    margin, half = min(canvas.text_width(labels) + 0.3, WIDTH / 3), math.ceil(k / 2)
    first_row = 0.25 + 0.09 * len(bars)
    depth = first_row + half * 0.2

    figure = Figure((WIDTH, depth + 0.7))
    axes = canvas.place(figure, margin, 0, WIDTH - 2 * margin, depth + 0.7)
    end = max(k, 1 + gap)
    axes.set(xlim=(1, end), ylim=(depth, -0.7))
    axes.set_axis_off()
    axes.hlines([0, -0.42], 1, [k, 1 + gap], linewidth=1, color=_INK, clip_on=False)
    axes.vlines([1, 1 + gap], -0.46, -0.38, linewidth=1, color=_INK, clip_on=False)
    axes.text(1 + gap / 2, -0.48, f"CD = {gap:.2f}", ha="center")
    marks = range(1, k + 1, math.ceil(k / 20))
    axes.vlines(marks, -0.06, 0, linewidth=1, color=_INK, clip_on=False)
    for mark in marks:
        axes.text(mark, -0.1, str(mark), ha="center")
    for place, (name, rank) in enumerate(zip(names, ranks, strict=True)):
        index, on_left = comparison.algorithms.index(name), place < half
        row = first_row + 0.2 * (place if on_left else k - 1 - place)
        edge, out = (1, -0.015 * (end - 1)) if on_left else (end, 0.015 * (end - 1))
        axes.plot(
            [rank, rank, edge + out],
            [0, row, row],
            clip_on=False,
            color=canvas.colour(index),
            linewidth=1.3,
            gid=canvas.tag(index),
        )
        side = "right" if on_left else "left"
        axes.text(edge + 1.5 * out, row, labels[place], ha=side, va="center", gid=canvas.tag(index))
    for level, (first, last) in enumerate(bars):
        span, height = [ranks[first], ranks[last]], [0.13 + 0.09 * level] * 2
        axes.plot(span, height, "o-", linewidth=3, markersize=3, color=_INK, clip_on=False)
    caption = (
        f"Mean ranks, best on the left. A bar joins algorithms that the Nemenyi test at {comparison.alpha:g} "
        "cannot tell apart."
    )
    caption += "" if differs else " One bar joins all, because Friedman's test finds no difference."
    return canvas.render(figure, "critical-difference", caption)


def _labelled_lines(
    table: pd.DataFrame, limits: tuple[float, float], algorithms: list[str], drawstyle: str = "default"
) -> tuple[Figure, Axes]:
    """A line per column, named at its right end rather than in a legend."""
    labels = [canvas.label(name) for name in table.columns]
    height = max(2.6, 1.35 * LINE_HEIGHT * len(labels))
    width = WIDTH - 1.2 - min(canvas.text_width(labels), WIDTH / 3)
    figure = Figure((WIDTH, height + 0.7))
    axes = canvas.place(figure, 0.7, 0.15, width, height)
    axes.set_ylim(limits)
    axes.grid(True)

    ends = (table.iloc[-1].to_numpy() - limits[0]) / (limits[1] - limits[0])
    order, steps = np.argsort(ends, kind="stable"), np.arange(len(ends)) * LINE_HEIGHT / height
    # Labels move apart just enough not to overlap, and stay beside the axes.
    slack = isotonic_regression(ends[order] - steps).x
    for index, spot in zip(order.tolist(), slack.clip(0, 1 - steps[-1]) + steps, strict=True):
        line, frame = canvas.line_style(algorithms.index(table.columns[index])), axes.transAxes
        marked = np.linspace(table.index[0], table.index[-1], 6 * len(ends))[index :: len(ends)]
        spots = np.unique(np.searchsorted(table.index, marked).clip(max=len(table) - 1)).tolist()
        axes.plot(table.index, table.iloc[:, index], drawstyle=drawstyle, markevery=spots, **line)
        leader = 1 + np.array([0, 0.18, 0.32]) / width
        axes.plot(leader, [ends[index], spot, spot], transform=frame, clip_on=False, markevery=[2], **line)
        axes.text(1 + 0.4 / width, spot, labels[index], transform=frame, va="center", gid=line["gid"])
    return figure, axes


def rank_by_stage(stages: pd.DataFrame, algorithms: list[str]) -> Picture:
    figure, axes = _labelled_lines(
        stages, (stages.max().max() + 0.3, max(stages.min().min() - 0.3, 0.9)), algorithms
    )
    axes.set(xlim=(stages.index[0], 1), xlabel="Share of the evaluation budget", ylabel="Mean rank")
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.yaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10]))
    return canvas.render(figure, "rank-by-stage", "Mean rank as the budget is spent. The best is on top.")


def runtime_distribution(shares: pd.DataFrame, algorithms: list[str], every_optimum_known: bool) -> Picture:
    logged = shares.set_axis(np.log10(shares.index))
    top = min(1.0, max(1.1 * shares.max().max(), 0.05))
    figure, axes = _labelled_lines(logged, (-0.01 * top, 1.01 * top), algorithms, drawstyle="steps-post")
    first, last = logged.index[0], logged.index[-1]
    powers = range(math.ceil(first), math.floor(last + 1e-9) + 1)
    if len(powers) > 1:
        axes.set_xticks(powers, [power_of_ten(power) for power in powers])
    else:
        axes.set_xticks([first, last], [f"{10**end:.4g}" for end in (first, last)])
    axes.set(xlim=(first, last), xlabel="Evaluations per dimension", ylabel="Share of targets reached")
    caption = "The share of all runs, problems and 51 target errors from 100 to 1e-8 that has been reached."
    if not every_optimum_known:
        caption += " Without a known optimum, errors are measured from the best value that any run found."
    return canvas.render(figure, "runtime-distribution", caption)
