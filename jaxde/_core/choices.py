"""The choices of a category, and the coordinates that stand for it in a search."""

import enum
import hashlib
import re
from collections.abc import Hashable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxde._core.checks import is_traced

# One coordinate would put choices in a row, so each has a score of its own, and the highest wins. Two
# choices have no order anyway, and more than the most would swamp the other variables.
FEWEST_SCORED, MOST_SCORED = 3, 64
LOSING_SCORE, WINNING_SCORE = 0.25, 0.75

_PLAIN = (type(None), bool, int, float, complex, str, bytes, np.generic)


class Choices:
    """A category's objects as a part of a program's structure: equal only if either may serve for the other.

    Attributes:
        table: A copy of them as one array, if they are numbers or arrays of one shape; else None.
        labels: A text for each, which is the same in every process.
    """

    def __init__(self, objects: Iterable[Any], on_host: bool = False) -> None:
        self.objects, self._on_host = tuple(objects), on_host
        self.table = _table(self.objects)
        self.labels = tuple(map(_label, self.objects))
        # A compiled search reads only the table. The host hands out the objects themselves.
        by_value = self.table is not None and not on_host
        own = tuple(None if by_value or _is_plain(choice) else id(choice) for choice in self.objects)
        self._identity: Hashable = (self.labels, tuple(map(type, self.objects)), own)

    def __len__(self) -> int:
        return len(self.objects)

    def __hash__(self) -> int:
        return hash(self._identity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Choices) and self._identity == other._identity

    def __reduce__(self) -> tuple[Any, ...]:
        return Choices, (self.objects, self._on_host)

    @property
    def scores(self) -> int:
        """The number of scores that are searched; 0 if the position in the list is searched instead."""
        return len(self) if FEWEST_SCORED <= len(self) <= MOST_SCORED else 0

    def at(self, position: Any) -> Any:
        """The choices at whole positions: in NumPy the objects, and in JAX the rows of the table."""
        if isinstance(position, jax.Array):
            # Only a host search has no table, and it drops what a compiled program makes of its x.
            return position if self.table is None else jnp.take(self.table, position, axis=0, mode="clip")
        if np.ndim(position) == 0:
            return self.objects[position]
        if self.table is not None:
            return self.table[position]
        return np.fromiter(self.objects, object, len(self))[position]

    def position(self, value: Any) -> Any:
        """Where a value is among the choices, or None. A traced one takes the nearest."""
        if is_traced(value):
            if self.table is None or np.shape(value) != self.table.shape[1:]:
                return None
            gaps = jnp.asarray(self.table, float) - jnp.asarray(value, float)[None]
            return jnp.argmin(jnp.sum(jnp.abs(gaps).reshape(len(self), -1), axis=1))
        for position, choice in enumerate(self.objects):
            if choice is value:
                return position
        for position, choice in enumerate(self.objects):
            if _equal(choice, value, True):
                return position
        given = _table((value,))
        if self.table is None or given is None or given.shape[1:] != self.table.shape[1:]:
            return next((i for i, choice in enumerate(self.objects) if _equal(choice, value, False)), None)
        # A compiled search gives 0.1 back in float32.
        gaps = np.abs(self.table * 1.0 - given).reshape(len(self), -1)
        nearest = int(np.argmin(gaps.sum(axis=1)))
        return nearest if np.all(gaps[nearest] <= 2e-7 * np.abs(given * 1.0).ravel()) else None

    def repeated(self) -> int | None:
        """The position of the first choice that has come before."""
        seen: set[Hashable] = set()
        for position, (choice, label) in enumerate(zip(self.objects, self.labels, strict=True)):
            identity = label if _is_plain(choice) else id(choice)
            if identity in seen:
                return position
            seen.add(identity)
        return None


def winner(scores: jax.Array) -> jax.Array:
    """The position of the highest score. Scores tie on their bound, and a hash of them all then decides."""
    is_highest = scores == jnp.max(scores, axis=-1, keepdims=True)
    salts = np.random.RandomState(0).randint(2**32, size=scores.shape[-1], dtype=np.uint32) | 1
    words = (scores * (2**20 - 1)).astype(np.uint32) * jnp.broadcast_to(salts, scores.shape)
    rank = jnp.cumsum(is_highest, axis=-1, dtype=np.uint32)
    chosen = (jnp.sum(words, axis=-1, dtype=np.uint32) >> 16) % jnp.maximum(rank[..., -1], 1)
    return jnp.argmax(rank > chosen[..., None], axis=-1)


def _is_plain(value: object) -> bool:
    return isinstance(value, _PLAIN) or (type(value) is tuple and all(map(_is_plain, value)))


def _equal(choice: Any, value: Any, same_type: bool) -> bool:
    try:
        return (type(choice) is type(value) or not same_type) and bool(choice == value)
    except (TypeError, ValueError):  # Arrays have no one truth value.
        return False


def _table(objects: tuple[Any, ...]) -> Any:
    def is_numeric(value: object) -> bool:
        if type(value) in (list, tuple):
            return all(map(is_numeric, value))  # type: ignore[call-overload]
        is_number = isinstance(value, int | float | complex | np.ndarray | np.generic | jax.Array)
        return is_number and not isinstance(value, enum.Enum)

    try:
        table = np.array(objects) if is_numeric(objects) else None
    except (TypeError, ValueError):  # Their shapes differ.
        return None
    return table if table is not None and table.dtype.kind in "biufc" else None


def _label(value: Any) -> str:
    if isinstance(value, enum.Enum):
        return f"{type(value).__name__}.{value.name}"
    if isinstance(value, _PLAIN):
        return repr(value.item() if isinstance(value, np.generic) else value)
    if type(value) in (list, tuple):
        return f"[{', '.join(map(_label, value))}]"
    if type(value) is dict:
        return f"{{{', '.join(sorted(f'{_label(key)}: {_label(item)}' for key, item in value.items()))}}}"
    if isinstance(value, np.ndarray | jax.Array) and (table := _table((value,))) is not None:
        if table.size <= 8:
            return _label(table[0].tolist())
        return f"<array {value.shape} {hashlib.sha256(table.tobytes()).hexdigest()[:16]}>"
    # Other objects may print their address or their changing state.
    return re.sub(r"^<?(.*?)>?$", r"<\1>", str(getattr(value, "__name__", type(value).__name__)))
