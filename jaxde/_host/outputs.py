"""Reading what users' functions return, and what users tell."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxde._core.checks import unmasked
from jaxde._core.space import Layout, Variable
from jaxde._driver.turns import Told
from jaxde._host.run import Floats


def as_points(layout: Layout, flat: Floats) -> Any:
    """Something to loop over: an array with a row per point, or a list of points if they are not arrays."""
    if jax.tree_util.treedef_is_leaf(layout.treedef) and layout.variables[0].kind in (None, "real"):
        return layout.unflatten(flat)
    if layout.has_kinds:
        return [layout.on_host(row) for row in flat]
    columns = (
        column if isinstance(kind, Variable) else [column] * len(flat)
        for kind, column in zip(layout.leaves, jax.tree.leaves(layout.unflatten(flat)), strict=True)
    )
    return [layout.build(leaves) for leaves in zip(*columns, strict=True)]


def read_value(value: Any) -> float:
    """What `fun` returned for one point."""
    if isinstance(value, float):
        return value
    if value is None or isinstance(value, tuple | dict):
        raise TypeError(
            f"fun must return a scalar, got {type(value).__name__}. Return only the value to minimise."
        )
    array = _real("fun must return", value)
    if array.size != 1:
        raise ValueError(
            f"fun must return a scalar, got shape {array.shape}. Reduce it, for example by a sum."
        )
    return float(array.item())


def read_values(subject: str, values: Any, rows: int) -> Floats:
    """One value for each of a batch of points."""
    array = _real(f"{subject} must be", values)
    if array.size != rows or (array.ndim and len(array) != rows):
        raise ValueError(
            f"{subject} must be one number for each of the {rows} points, in their order, "
            f"got shape {array.shape}."
        )
    return array.reshape(rows)


def read_constraints(name: str, output: Any, rows: int | None = None) -> Floats:
    """The constraints of one point as a vector, or of a batch as a matrix with a row per point."""
    if output is None:
        raise TypeError(f"{name} returned None. Return a number or an array of them.")
    if rows is None and type(output) is np.ndarray and output.dtype == np.float64:
        return np.array(output).ravel()
    parts = []
    for leaf in jax.tree.leaves(output, is_leaf=lambda node: node is None):
        if np.asarray(leaf).dtype == np.bool_:
            raise TypeError(f"{name} gave a truth value. For a <= b or a == b, give a - b.")
        part = _real(f"{name} must give", leaf)
        if rows is not None and part.shape[:1] != (rows,):
            raise ValueError(f"With batched=True, {name} must return {rows} rows, got shape {part.shape}.")
        parts.append(part.reshape(rows or 1, part.size // (rows or 1)))
    matrix = np.concatenate(parts, axis=1) if parts else np.zeros((rows or 1, 0))
    return matrix[0] if rows is None else matrix


class Collector:
    """Gathers a round's outputs into a table, and learns how many constraints there are.

    Attributes:
        widths: The numbers of inequalities and of equalities; None where no point has shown it yet.
    """

    def __init__(self, has_ineq: bool, has_eq: bool) -> None:
        self.widths: list[int | None] = [None if has_ineq else 0, None if has_eq else 0]

    def collect(self, values: Any, ineq: Sequence[Floats | None], eq: Sequence[Floats | None]) -> Told:
        """The table. A point whose constraints are None has failed, and breaks them all."""
        widths = [
            _width(name, rows, known)
            for name, rows, known in zip(("ineq", "eq"), (ineq, eq), self.widths, strict=True)
        ]
        inequalities, equalities = (1 if width is None else width for width in widths)
        table = np.full((len(values), 1 + inequalities + equalities), np.nan)
        table[:, 0] = values
        for columns, rows in ((table[:, 1 : 1 + inequalities], ineq), (table[:, 1 + inequalities :], eq)):
            for number, row in enumerate(rows if columns.size else ()):
                if row is not None:
                    columns[number] = row
        self.widths = widths
        return Told(table, inequalities)


def _width(name: str, rows: Sequence[Floats | None], known: int | None) -> int | None:
    widths = {len(row) for row in rows if row is not None} | ({known} if known is not None else set())
    if len(widths) > 1:
        raise ValueError(
            f"{name} has {min(widths)} entries at one point and {max(widths)} at another. "
            "Give the same constraints at every point, with NaN for any that cannot be computed."
        )
    return widths.pop() if widths else None


def _real(subject: str, output: Any) -> Floats:
    """Real numbers as float64, with None as NaN."""
    try:
        array = np.asarray(unmasked(output))
        is_text = array.dtype == object and any(isinstance(item, str | bytes) for item in array.flat)
        if array.dtype.kind not in "cSUMm" and not is_text:
            return array.astype(np.float64)
    except jax.errors.TracerArrayConversionError:
        raise ValueError(
            f"{subject} real numbers, got a traced value. host=True and AskTell run on the host, so they "
            "cannot be used under jit, vmap or grad."
        ) from None
    except (TypeError, ValueError):
        pass
    raise TypeError(f"{subject} real numbers, got {repr(output)[:80]}. Convert them with float().")
