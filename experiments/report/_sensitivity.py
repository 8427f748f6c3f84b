"""How much the options that a study sweeps matter."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxde.experiments.report import _canvas as canvas
from jaxde.experiments.report._canvas import WIDTH, Picture
from jaxde.experiments.report._table import Cell, Table
from jaxde.experiments.report._text import MISSING, counted, p_phrase, slugs
from jaxde.experiments.results import Results
from jaxde.experiments.stats._comparison import Comparison, count_marks

_PANELS_IN_A_ROW = 3
_PANEL_HEIGHT = 2.5


def sensitivity(comparison: Comparison, results: Results) -> Iterator[Table | Picture]:
    """A figure and a table for each sweep, which ranks its settings among themselves."""
    sweeps: dict[str, dict[str, Mapping[str, object]]] = {}
    for label, sweep in (results.info.get("sweeps") or {}).items():
        if label in comparison.algorithms:
            sweeps.setdefault(sweep["base"], {})[label] = sweep["options"]
    for (base, settings), stem in zip(sweeps.items(), slugs(list(sweeps)), strict=True):
        among = comparison.within(algorithms=list(settings))
        if len(settings) > 1 and among.friedman.num_problems:
            options = pd.DataFrame(
                [{name: _shown(value) for name, value in chosen.items()} for chosen in settings.values()],
                list(settings),
            ).fillna(MISSING)
            yield _figure(f"sensitivity-{stem}-plot", base, options, among)
            yield _table(f"sensitivity-{stem}", base, options, among)


def _shown(value: object) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _table(name: str, base: str, options: pd.DataFrame, among: Comparison) -> Table:
    test, complete = among.friedman, among.ranks.dropna()
    firsts = complete.eq(complete.min(axis=1), axis=0).sum()
    rows = [
        [
            *map(Cell, values),
            Cell.of(test.mean_ranks[label], ".2f", bold=test.mean_ranks[label] == test.mean_ranks.min()),
            Cell.of(firsts[label], ".0f"),
            Cell("/".join(map(str, count_marks(among.duels[label]))) if among.duels.get(label) else MISSING),
        ]
        for label, values in options.iterrows()
    ]
    caption = (
        f"The settings are ranked among themselves on {counted(test.num_problems, 'problem')}; 1 is best."
    )
    if not test.reason:
        differ = "differ" if test.p_value < among.alpha else "do not differ significantly"
        caption += (
            f" They {differ} ({'Friedman' if len(rows) > 2 else 'sign'} test, {p_phrase(test.p_value)})."
        )
    caption += (
        f" +/=/− counts the problems on which {among.control} is significantly better than the row, not "
        f"different, or worse ({among.test_name} at {among.alpha:g})."
    )
    columns = [*options.columns, "Mean rank", "Best on", "+/=/−"]
    return Table(name, f"Sensitivity of {base}", caption, columns, rows, num_keys=len(options.columns))


def _figure(name: str, base: str, options: pd.DataFrame, among: Comparison) -> Picture:
    ranks, count = among.friedman.mean_ranks[options.index], len(options.columns)
    columns = min(count, _PANELS_IN_A_ROW)
    step = WIDTH / max(columns, 2)
    figure = Figure((WIDTH, _PANEL_HEIGHT * -(-count // columns)))
    for index, option in enumerate(options):
        row, column = divmod(index, columns)
        left = (WIDTH - columns * step) / 2 + column * step + 0.65
        axes = canvas.place(figure, left, row * _PANEL_HEIGHT + 0.1, step - 0.85, _PANEL_HEIGHT - 0.65)
        numbers = pd.to_numeric(options[option], errors="coerce")
        values = list(options[option].loc[numbers.sort_values(kind="stable").index].unique())
        places = options[option].map(values.index)
        if count > 1:
            axes.plot(places, ranks, "o", markersize=3.5, color="#999999", fillstyle="none")
        axes.plot(ranks.groupby(places).mean(), "o-", markersize=4, color=canvas.colour(0))
        ticks = np.arange(0, len(values), -(-len(values) // 8))
        axes.set_xticks(ticks, [canvas.label(values[tick], max(12 * step / len(ticks), 6)) for tick in ticks])
        axes.set(xlim=(-0.4, len(values) - 0.6), ylim=(len(options) + 0.3, 0.7))
        axes.set(xlabel=canvas.label(option), ylabel="Mean rank")
        axes.grid(True)
    caption = f"The mean rank of each setting of {base} among its settings; the best is on top."
    caption += " A circle is one setting, and the line averages over the other options." * (count > 1)
    return canvas.render(figure, name, caption)
