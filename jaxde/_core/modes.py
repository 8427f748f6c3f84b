"""JAX's strict modes are for the user's functions. The engine broadcasts and holds NaN on purpose."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import jax

_Function = TypeVar("_Function", bound=Callable[..., Any])

_LENIENT = (
    (jax.numpy_rank_promotion, "allow"),
    (jax.numpy_dtype_promotion, "standard"),
    (jax.debug_nans, False),
    (jax.debug_infs, False),
)


@contextlib.contextmanager
def _relaxed() -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        for mode, value in _LENIENT:
            stack.enter_context(mode(value))
        yield


def lenient(function: _Function) -> _Function:
    """A decorator: the function runs under JAX's default rules for promotion and NaN."""

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        if all(mode.value == value for mode, value in _LENIENT):
            return function(*args, **kwargs)
        with _relaxed():
            return function(*args, **kwargs)

    return cast(_Function, call)


def lenient_jit(function: _Function) -> _Function:
    """`jax.jit` for a program of the engine's."""
    return cast(_Function, lenient(jax.jit(function)))
