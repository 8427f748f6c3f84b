"""Sharing a search's runs among the cores of a CPU.

Each thread calls the same compiled program, with the other threads' runs paused. So no bit depends on their
number.
"""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from jaxde._core.random import unwrap_key
from jaxde._core.state import State, Status
from jaxde._driver.program import Pause
from jaxde._driver.result import Result
from jaxde._engine.memory import memory_size
from jaxde._engine.model import Model

Advance = Callable[[State, Pause], Result]
# Joining the threads' results takes a few milliseconds, as does a search of about this many coordinates.
_WORTH_THREADS = 1e6
# Each thread holds the whole state twice, and together they may take a quarter of the memory.
_STATES_PER_THREAD = 8
# JAX keeps these for each thread.
_MODES = (jax.enable_x64, jax.threefry_partitionable, jax.default_matmul_precision)


def usable_cores() -> int:
    """Those that this process may use, under its affinity mask and its container's quota."""
    from loky import cpu_count

    return int(cpu_count())


def on_cores(advance: Advance, models: tuple[Model, ...], start: State, cores: Callable[[], int]) -> Advance:
    """`advance` for several runs, on as many cores as are free at each call."""
    runs, evals = start.num_evals.shape[-1], start.limits.max_evals
    size = sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(start))
    work = (
        np.inf
        if evals is None
        else np.sum(np.asarray(evals), dtype=float) * models[0].traces[0].largest_array
    )
    most = min(runs, memory_size() / (_STATES_PER_THREAD * size))
    if (
        work < _WORTH_THREADS
        or any(map(_calls_python, models))
        or getattr(jax.config, "jax_disable_jit", False)
    ):
        most = 1
    is_compiled = False

    def share(state: State, pause: Pause, own: Any) -> Result:
        return advance(state, pause.replace(generation=np.full(runs, pause.generation) * own))

    def together(state: State, pause: Pause) -> Result:
        nonlocal is_compiled
        count = int(min(most, cores())) if most >= 2 and not _is_one_generation(state, pause) else 1
        if count == 1:
            return share(state, pause, True)
        if not is_compiled:
            # A user's parts are traced in the caller's thread.
            share(state, pause, False)
            is_compiled = True
        # Dealing out only the unfinished runs keeps the threads even.
        is_running = (np.asarray(state.stop) == Status.RUNNING).reshape(-1, runs).any(axis=0)
        owner, modes = np.cumsum(is_running) % count, [mode.value for mode in _MODES]

        def work_on(thread: int) -> Result:
            with _MODES[0](modes[0]), _MODES[1](modes[1]), _MODES[2](modes[2]):
                return jax.block_until_ready(share(state, pause, owner == thread))  # type: ignore[no-any-return]

        with ThreadPoolExecutor(count, "jaxde-runs") as pool:
            results = list(pool.map(work_on, range(count)))
        return jax.tree.map(functools.partial(_joined, owner, state.num_evals.ndim - 1), *results)  # type: ignore[no-any-return]

    return together


def _calls_python(model: Model) -> bool:
    """A simulator behind a callback need not be safe for threads."""
    traces = (*model.traces, *(model.user_code if isinstance(model.user_code, tuple) else ()))
    return any(trace.has_callbacks or "debug_callback" in trace.primitives for trace in traces)


def _is_one_generation(state: State, pause: Pause) -> bool:
    running = np.asarray(state.num_generations)[np.asarray(state.stop) == Status.RUNNING]
    return bool(np.all(pause.generation <= running + 1))


def _joined(owner: Any, axis: int, *leaves: jax.Array) -> jax.Array:
    """Each run from the leaf of the thread that made it."""
    whole = np.array(unwrap_key(leaves[0]))
    for thread, leaf in enumerate(leaves[1:], 1):
        own = (*[slice(None)] * axis, owner == thread)
        whole[own] = np.asarray(unwrap_key(leaf))[own]
    if isinstance(leaves[0].dtype, np.dtype):
        return jax.device_put(whole)  # type: ignore[no-any-return]
    return jax.random.wrap_key_data(whole, impl=jax.random.key_impl(leaves[0]))
