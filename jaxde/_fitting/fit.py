"""What `least_squares` returns."""

import dataclasses
from typing import Any, ClassVar

import jax
import numpy as np

from jaxde._core.dict_order import leaves_in_order
from jaxde._core.space import Layout, Variable
from jaxde._driver import display
from jaxde._driver.result import Result
from jaxde._fitting.errors import Errors, errors_of
from jaxde._fitting.jacobians import Linearised
from jaxde._host.run import to_numpy

_STRONG = 0.9
_MOST_ROWS, _MOST_PAIRS = 60, 10


class Fit(Result):
    """A `Result` whose `fun` is the sum of squares, or of their robust losses.

    Attributes:
        residuals: What the function gives at `x`.
    """

    FLOAT64_ADVICE: ClassVar[str] = "Call jax.config.update('jax_enable_x64', True) first."

    residuals: Any
    _errors: Errors

    @property
    def stderr(self) -> Any:
        """The standard errors, shaped like `x`.

        A fixed parameter has 0. It is inf for one that the data cannot determine, or on a bound or a grid.
        """
        return _shaped(self.state.layout, self._errors.stderr)

    @property
    def at_bound(self) -> Any:
        """Which parameters a bound holds, shaped like `x`."""
        return _shaped(self.state.layout, self._errors.at_bound)

    @property
    def covariance(self) -> jax.Array:
        """The covariance matrix, with the parameters in the order that the bounds list them."""
        places = _places(self.state.layout)
        return self._errors.covariance[..., places[:, None], places]

    @property
    def needs_float64(self) -> jax.Array:
        """Whether float32's rounding has moved the parameters noticeably, or may have stopped the search."""
        return self._errors.rounding == 2

    @property
    def message(self) -> str:
        """The status in words, and whether float32 limits the fit."""
        is_limited = np.any(np.asarray(self._errors.rounding) > 0)
        return super().message + f" float32 limits the fit. {self.FLOAT64_ADVICE}" * bool(is_limited)

    def __repr__(self) -> str:
        if not self._has_values() or np.ndim(self.fun):
            return super().__repr__()
        table = _parameters(self)
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
        return "\n".join(
            [f"Fit by {self.state.algorithm}", *(f"  {line}" for line in (*lines, *_remarks(self)))]
        )

    def _repr_html_(self) -> str | None:
        if not self._has_values() or np.ndim(self.fun):
            return super()._repr_html_()
        rows = (
            "".join(f'<{tag} style="text-align:left">{display.as_code(cell)}</{tag}>' for cell in row)
            for number, row in enumerate(_parameters(self))
            for tag in ["td" if number else "th"]
        )
        remarks = "<br>".join(map(display.as_code, _remarks(self)))
        return f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table><p>{remarks}</p>"


def as_fit(result: Result, linear: Linearised, is_absolute: bool) -> Fit:
    """The result with its errors."""
    point = (result.state.best.x, result.fun, linear.columns)
    errors = errors_of(linear.space, *point, accuracy=linear.accuracy, is_absolute=is_absolute)
    fields = {field.name: getattr(result, field.name) for field in dataclasses.fields(Result)}
    if linear.calls:
        errors, fields["num_evals"] = to_numpy(errors), result.num_evals + linear.calls
    return Fit(**fields, residuals=linear.residuals, _errors=errors)


def _shaped(layout: Layout, flat: Any) -> Any:
    """A figure for each variable, in the user's pytree."""
    leaves, start = [], 0
    for leaf in layout.leaves:
        if isinstance(leaf, Variable):
            leaves.append(flat[..., start : start + leaf.size].reshape(flat.shape[:-1] + leaf.shape))
            start += leaf.size
        else:
            leaves.append(None)
    return layout.build(leaves)


def _places(layout: Layout) -> Any:
    """Where each parameter, in the user's order, is in the flat vector."""
    return np.concatenate(
        [leaf.ravel() for _, leaf in leaves_in_order(_shaped(layout, np.arange(layout.size)))]
    )


def _names(layout: Layout) -> list[str]:
    return [layout.describe(place) for place in _places(layout)[:_MOST_ROWS]]


def _parameters(fit: Fit) -> list[list[str]]:
    layout, errors = fit.state.layout, to_numpy(fit._errors)
    values, table = np.asarray(fit.state.best.x), [["parameter", "value", "standard error"]]
    variables, owners = layout.variables, layout.per_entry(range(len(layout.variables)))
    for name, place in zip(_names(layout), _places(layout), strict=False):
        error = errors.stderr[place]
        words = "not determined" if error == np.inf else f"{error:.3g}"
        words = "at a bound" if errors.at_bound[place] else words
        value, choices = f"{values[place]:.7g}", variables[owners[place]].choices
        if choices is not None and np.isfinite(values[place]):
            value, words = choices.labels[int(values[place])], "a choice"
        table.append([name, value, words])
    return table + [["...", f"and {layout.size - _MOST_ROWS} more", ""]] * (layout.size > _MOST_ROWS)


def _remarks(fit: Fit) -> list[str]:
    names = _names(fit.state.layout)
    covariance = np.asarray(fit.covariance, np.float64)[: len(names), : len(names)]
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = np.nan_to_num(np.triu(covariance / np.sqrt(np.outer(*[np.diag(covariance)] * 2)), 1))
    pairs = sorted(np.argwhere(np.abs(correlation) >= _STRONG), key=lambda pair: -abs(correlation[*pair]))
    count = sum(np.size(leaf) for leaf in jax.tree.leaves(fit.residuals))
    return [
        *(
            f"correlation of {names[i]} and {names[j]}: {correlation[i, j]:+.4f}"
            for i, j in pairs[:_MOST_PAIRS]
        ),
        f"sum of squares: {float(fit.fun):.10g}, of {count:,} residuals",
        f"found {int(fit.times_found)} time(s) in {int(fit.num_evals):,} evaluations. {fit.message}",
    ]
