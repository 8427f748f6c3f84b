"""What the benchmarks share: a clock, and Markdown tables."""

import time
from collections.abc import Callable
from typing import Any

import jax


def seconds(work: Callable[[], Any]) -> float:
    """The wall time of one call, with JAX's queue drained."""
    start = time.perf_counter()
    jax.block_until_ready(work())
    return time.perf_counter() - start


def warm_seconds(work: Callable[[], Any], repeats: int = 3) -> float:
    """The best of several calls, after one that compiles."""
    seconds(work)
    return min(seconds(work) for _ in range(repeats))


def header(*columns: str) -> None:
    print(f"\n| {' | '.join(columns)} |\n|---|{'--:|' * (len(columns) - 1)}")


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
