"""The loop over the rounds of a run, in the form that suits the device."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxde._core.batching import in_any_run
from jaxde._core.fitness import choose
from jaxde._core.hardware import on_cpu
from jaxde._core.state import State

_SMALL_ARRAY = 256
# The words of the random stream are updated with the counters, where a vector would be launched apart.
_Parts = tuple[State, tuple[jax.Array, ...]]


def repeat(step: Callable[[State], State], goes_on: Callable[[State], Any], state: State) -> State:
    """The state after `step`s for as long as it goes on.

    Under `vmap` a plain loop copies each array in each round, to keep the runs that have ended. On an
    accelerator their large arrays are instead left to drift, and put back only when another run ends.
    """
    if on_cpu():
        return lax.while_loop(goes_on, step, state)

    def until_one_ends(carry: tuple[State, jax.Array]) -> tuple[State, jax.Array]:
        before, is_due = carry

        def kept(new: jax.Array, old: jax.Array, first: jax.Array) -> jax.Array:
            # Small arrays share one kernel when they share this choice.
            if new is old or new.size > _SMALL_ARRAY:
                return new
            return choose(is_due, new, old if new.ndim else first)  # type: ignore[no-any-return]

        def one_round(parts: _Parts) -> _Parts:
            return jax.tree.map(kept, _parted(step(_joined(parts))), parts, _parted(before))  # type: ignore[no-any-return]

        def all_go_on(parts: _Parts) -> jax.Array:
            return ~in_any_run(is_due & ~goes_on(_joined(parts)))

        state = _joined(lax.while_loop(all_go_on, one_round, _parted(before)))
        return choose(is_due, state, before), is_due & goes_on(state)

    start = (state, jnp.asarray(goes_on(state)))
    return lax.while_loop(lambda carry: in_any_run(carry[1]), until_one_ends, start)[0]


def _parted(state: State) -> _Parts:
    return state.replace(stream=None), jnp.unstack(state.stream)


def _joined(parts: _Parts) -> State:
    return parts[0].replace(stream=jnp.stack(parts[1]))
