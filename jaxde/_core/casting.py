"""Keeping the dtypes of a state from round to round, as a compiled loop must."""

import contextlib
import contextvars
from collections.abc import Iterator
from typing import TypeVar

import jax
import jax.numpy as jnp

_Tree = TypeVar("_Tree")
_is_dry_run = contextvars.ContextVar("is_dry_run", default=False)


def typed_like(old: _Tree, new: object) -> _Tree:
    """The new values in the dtypes of the old."""
    if is_dry_run():
        return jax.tree.map(lambda _, leaf: jnp.asarray(leaf), old, new)  # type: ignore[no-any-return]
    return jax.tree.map(lambda was, leaf: jnp.asarray(leaf).astype(was.dtype), old, new)  # type: ignore[no-any-return]


def is_dry_run() -> bool:
    """Whether a round is being traced only to see which dtypes it would give if nothing were cast."""
    return _is_dry_run.get()


@contextlib.contextmanager
def dry_run() -> Iterator[None]:
    """See `is_dry_run`."""
    token = _is_dry_run.set(True)
    try:
        yield
    finally:
        _is_dry_run.reset(token)
