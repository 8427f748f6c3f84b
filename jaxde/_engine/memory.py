"""Fitting a search into memory, and refusing one that cannot fit before anything is allocated."""

import os
from collections.abc import Sequence
from typing import TypeVar

import jax
import numpy as np

from jaxde._core.hardware import on_cpu
from jaxde._core.space import Layout
from jaxde._engine.model import Model

_Tree = TypeVar("_Tree")
# The state going in and coming out, its archive, and a generation's trials and their temporaries.
_COPIES_OF_POPULATION = 8
_COPIES_IN_OBJECTIVE = 4
_ALWAYS_FITS = 2**28
# A thousand populations have more coordinates than an accelerator has threads.
_MOST_RUNS_AT_ONCE = 1000


def runs_at_once(models: Sequence[Model], rows: int) -> int:
    """How many runs of each problem a device works on together, in half of its memory."""
    if on_cpu():
        # One run stays in the cache, and none waits for another.
        return 1
    per_row = sum(
        _COPIES_OF_POPULATION * model.space.layout.size + _COPIES_IN_OBJECTIVE * model.traces[0].largest_array
        for model in models
    )
    per_run = rows * per_row * models[0].space.layout.dtype.itemsize
    return int(np.clip(memory_size() / 2 / per_run, 1, _MOST_RUNS_AT_ONCE))


def check_population_fits(runs: int, members: int, layout: Layout) -> None:
    """A quick estimate, made before anything is traced."""
    needed = runs * members * (layout.size + 2) * layout.dtype.itemsize * _COPIES_OF_POPULATION
    what = f"{runs:,} run(s) of {members:,} members in {layout.size:,} dimensions"
    check_fits(needed, what, "runs or population_size")


def check_state_fits(state: _Tree) -> _Tree:
    """The traced state, if two of it fit: one going in and one coming out."""
    needed = 2 * sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(state))
    check_fits(needed, "The runs' states", "runs, history, or the algorithm's memory_size or archive_rate")
    return state


def check_fits(needed: float, what: str, to_lower: str) -> None:
    """Refuse that many bytes if the device has fewer."""
    if needed > _ALWAYS_FITS and needed > (available := memory_size()):
        raise ValueError(
            f"{what} need about {needed / 2**30:,.0f} GiB of memory, and the device has "
            f"{available / 2**30:,.0f} GiB. Lower {to_lower}."
        )


def memory_size() -> float:
    """The bytes that one device has."""
    statistics = jax.local_devices()[0].memory_stats() or {}
    if "bytes_limit" in statistics:
        return float(statistics["bytes_limit"])
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):  # Windows
        return np.inf
