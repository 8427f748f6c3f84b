"""A result as text, as a notebook's table, and as a plot."""

import html
from typing import TYPE_CHECKING, Protocol

import jax
import numpy as np

from jaxde._core.dict_order import leaves_in_order
from jaxde._core.space import Variable
from jaxde._core.state import State

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ARRAYS = 12


class Shown(Protocol):
    """What is shown of a `Result`, whose module imports this one."""

    @property
    def x(self) -> object: ...
    @property
    def fun(self) -> jax.Array: ...
    @property
    def violation(self) -> jax.Array: ...
    @property
    def num_failed(self) -> jax.Array: ...
    @property
    def message(self) -> str: ...
    @property
    def history(self) -> jax.Array | None: ...
    @property
    def history_violation(self) -> jax.Array | None: ...
    @property
    def history_evals(self) -> jax.Array | None: ...
    @property
    def state(self) -> State: ...


def as_text(result: Shown) -> str:
    """Aligned lines, for a terminal."""
    rows = _summary(result)
    width = max(map(len, rows)) + 2
    lines = (
        f"{name:>{width}}: {text}".replace("\n", "\n" + " " * (width + 2)) for name, text in rows.items()
    )
    return "\n".join([f"Result of {result.state.algorithm}", *lines])


def as_html(result: Shown) -> str:
    """A table."""
    rows = "".join(
        f'<tr><th style="text-align:right;vertical-align:top">{as_code(name)}</th>'
        f'<td style="text-align:left">{as_code(text)}</td></tr>'
        for name, text in _summary(result).items()
    )
    return f"<table><caption>Result of {as_code(result.state.algorithm)}</caption>{rows}</table>"


def as_code(text: str) -> str:
    """Text that stays text in a page. Notebooks read dollar signs as mathematics, but not inside `code`."""
    return f'<code style="white-space:pre-wrap;background:none">{html.escape(text)}</code>'


def _summary(result: Shown) -> dict[str, str]:
    """Labelled lines that describe one run, or the best of several."""
    fun, violation = np.asarray(result.fun), np.asarray(result.violation)
    run = np.unravel_index(np.lexsort((fun.ravel(), violation.ravel()))[0], fun.shape)
    rows = {"message": result.message}
    if run:
        rows["median fun"] = f"{np.median(fun):.10g}"
        rows["best run"] = ", ".join(map(str, run))
    rows["fun"] = f"{fun[run]:.10g}"
    arrays = _variables(result)
    with np.printoptions(threshold=40, edgeitems=4):
        for path, leaf in arrays[:_MOST_ARRAYS]:
            rows[f"x{path}"] = str(np.asarray(leaf)[run] if run or isinstance(leaf, jax.Array) else leaf)
    if len(arrays) > _MOST_ARRAYS:
        rows["..."] = f"and {len(arrays) - _MOST_ARRAYS} more"
    if result.state.best.fitness.violation is not None:
        rows.update(feasible=str(violation[run] == 0), violation=f"{violation[run]:.3g}")
    failures = ["num_failed"] * bool(np.any(result.num_failed))
    for name in ("times_found", "num_evals", *failures, "num_generations"):
        rows[name] = f"{np.asarray(getattr(result, name))[run]:,}"
    return rows


def _variables(result: Shown) -> list[tuple[str, object]]:
    """The path and the value of each variable, in the user's order. A choice stays in one piece."""
    layout = result.state.layout
    if not layout.has_kinds or result.x is None:
        return [
            pair
            for pair in leaves_in_order(result.x)
            if isinstance(pair[1], jax.Array | np.ndarray | np.generic)
        ]
    values, places = layout.treedef.flatten_up_to(result.x), layout.build(range(len(layout.leaves)))
    return [
        (path, values[n]) for path, n in leaves_in_order(places) if isinstance(layout.leaves[n], Variable)
    ]


def plot_history(result: Shown, ax: "Axes | None", optimum: float | None, label: str | None) -> "Axes":
    """The median of the runs' best feasible values, and the band between their quartiles."""
    evals = np.asarray(result.history_evals)
    values = np.asarray(result.history, np.float64).reshape(-1, len(evals)) - (optimum or 0)
    # A run with no feasible value yet ranks last, so that the median does not flatter.
    values[np.asarray(result.history_violation).reshape(values.shape) > 0] = np.inf
    quartiles = np.quantile(values, [0.25, 0.5, 0.75], axis=0, method="inverted_cdf")
    low, median, high = np.where(np.isfinite(quartiles), quartiles, np.nan)

    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(layout="constrained")
    name = result.state.algorithm if label is None else str(label)
    marker = "o" if np.isfinite(median).sum() == 1 else None
    (line,) = ax.step(evals, median, where="post", label=name, marker=marker)
    if len(values) > 1:
        ax.fill_between(evals, low, high, step="post", color=line.get_color(), alpha=0.2, linewidth=0)
    if np.isnan(median).all():
        ax.set_title("No feasible, finite value to show")
    ax.set(xlabel="evaluations", ylabel="best value" if optimum is None else "best value − optimum")
    _choose_scale(ax, is_error=optimum is not None)
    # Naming the lines keeps Matplotlib from dropping a label that starts with an underscore.
    lines = [drawn for drawn in ax.lines if drawn is line or not str(drawn.get_label()).startswith("_child")]
    for text in ax.legend(lines, [str(drawn.get_label()) for drawn in lines]).get_texts():
        text.set_parse_math(False)
    return ax


def _choose_scale(ax: "Axes", is_error: bool) -> None:
    """Logarithmic if the lines span orders of magnitude, with room for an exact 0."""
    values = np.concatenate([np.asarray(line.get_ydata(), float) for line in ax.lines])
    positive = values[values > 0]
    if not positive.size or positive.max() < 100 * positive.min() or (np.any(values < 0) and not is_error):
        ax.set_yscale("linear")
    elif np.any(values <= 0):
        ax.set_yscale("symlog", linthresh=max(positive.min(), 1e-100 * positive.max()))
    else:
        ax.set_yscale("log")
    ax.autoscale_view()
