"""Matching what a user writes for the variables, such as a point or a mask, to their layout."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxde._core.checks import is_traced, suggest
from jaxde._core.space import Layout, Variable


class _Misshapen(ValueError):
    """It is not one point, but may be several."""


class _Absent:
    """In the place of a leaf that a dict leaves out."""


def with_all_keys(name: str, given: Any, layout: Layout, default: Any) -> Any:
    """The pytree with `default` at each leaf that its dicts leave out."""

    def complete(node: Any, whole: Any) -> Any:
        if isinstance(whole, dict) and isinstance(node, Mapping):
            for key in node:
                if key not in whole:
                    raise ValueError(
                        f"{name} has {key!r}, which is no variable. {suggest(key, map(str, whole))}"
                    )
            filled = whole.copy()
            filled.update({key: complete(node[key], whole[key]) for key in node})
            return filled
        is_sequence = type(node) in (list, tuple) or (isinstance(node, np.ndarray | jax.Array) and node.ndim)
        if type(whole) in (list, tuple) and is_sequence and len(node) == len(whole):
            return type(whole)(map(complete, node, whole))
        return node

    blank = [default if isinstance(leaf, Variable) else leaf for leaf in layout.leaves]
    try:
        whole = layout.treedef.unflatten(blank)
    except Exception:  # A custom node may refuse other leaves than its own.
        return given
    return complete(given, whole)


def as_numbers(name: str, points: Any, layout: Layout) -> tuple[list[list[Any]], bool]:
    """For each point of a space by kind, the numbers of its variables, and whether there was just one.

    A category becomes its position, and a variable that is left out becomes NaN.
    """
    try:
        return [_numbers(name, points, layout)], True
    except ValueError as error:
        several = points if type(points) in (list, tuple) else _along_first_axis(name, points, layout)
        try:
            if several:
                return [_numbers(name, point, layout) for point in several], False
        except _Misshapen:
            pass
        raise ValueError(*error.args) from None


def _leaves(name: str, point: Any, layout: Layout) -> list[Any]:
    whole = with_all_keys(name, point, layout, _Absent)
    try:
        return list(layout.treedef.flatten_up_to(whole))
    except (TypeError, ValueError):
        raise _Misshapen(
            f"{name} must be shaped like the variables, {layout.treedef}, got {point!r}."
        ) from None


def _numbers(name: str, point: Any, layout: Layout) -> list[Any]:
    numbers, index = [], 0
    for leaf, variable in zip(_leaves(name, point, layout), layout.leaves, strict=True):
        if not isinstance(variable, Variable):
            continue
        if leaf is _Absent:
            numbers.append(np.nan)
        elif variable.choices is not None:
            if (position := variable.choices.position(leaf)) is None:
                raise ValueError(
                    f"{name} has {leaf!r} for {layout.describe(index)}, which is not among its choices: "
                    f"{', '.join(variable.choices.labels)}."
                )
            numbers.append(position)
        elif (shape := _shape(leaf)) not in ((), variable.shape):
            raise _Misshapen(f"{name} has shape {shape} for {layout.describe(index)}, not {variable.shape}.")
        else:
            numbers.append(leaf)
        index += variable.size
    return numbers


def _shape(leaf: Any) -> tuple[int, ...]:
    if type(leaf) in (list, tuple):
        return (len(leaf), *(_shape(leaf[0]) if leaf else ()))
    return tuple(getattr(leaf, "shape", ()))


def _along_first_axis(name: str, points: Any, layout: Layout) -> list[Any]:
    """The points in a pytree of columns, such as the `x` of several runs; none if it is not one."""
    pairs = list(zip(_leaves(name, points, layout), layout.leaves, strict=True))
    is_column = [isinstance(kind, Variable) and leaf is not _Absent for leaf, kind in pairs]
    lengths = {_shape(leaf)[:1] for (leaf, _), column in zip(pairs, is_column, strict=True) if column}
    if len(lengths) != 1 or lengths == {()}:
        return []
    columns = [
        leaf if is_traced(leaf) or not isinstance(leaf, jax.Array) else np.asarray(leaf) for leaf, _ in pairs
    ]
    return [
        layout.treedef.unflatten(
            leaf[row] if column else leaf for leaf, column in zip(columns, is_column, strict=True)
        )
        for row in range(lengths.pop()[0])
    ]
