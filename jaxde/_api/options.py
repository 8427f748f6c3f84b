"""The options of a search as one value, checked once."""

import dataclasses
import os
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any, Self

from jax.sharding import Mesh

from jaxde._core.checks import check_choice, check_count
from jaxde._core.state import State
from jaxde._driver.cores import usable_cores
from jaxde._driver.devices import read_devices
from jaxde._driver.result import Result
from jaxde._driver.watch import Watcher, read_watcher
from jaxde._engine.algorithm import Algorithm
from jaxde._engine.plan import Key, Rules, read_key
from jaxde.algorithms._registry import read_algorithm
from jaxde.parts._polish import polished


@dataclasses.dataclass(frozen=True)
class Options:
    """How to search, whatever the problem. Build it with `read`."""

    algorithm: Algorithm
    key: Key
    runs: int | None
    rules: Rules
    x0: Any
    spread: Any
    state: State | None
    watcher: Watcher
    mesh: Mesh | None
    is_differentiable: bool
    host: bool
    workers: int | Executor | None
    forgives: bool
    # For a list of problems: each one's own key, in place of `key`.
    keys: tuple[Key, ...] = ()
    # The cores that the runs may use just now.
    cores: Callable[[], int] = usable_cores

    @classmethod
    def read(
        cls,
        rules: Rules,
        *,
        algorithm: Algorithm | str | None = None,
        polish: Any = None,
        key: Key | None = None,
        runs: int | None = None,
        x0: Any = None,
        spread: Any = None,
        state: State | None = None,
        callback: Callable[[Result], object] | None = None,
        progress: bool | Callable[[float], object] | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        max_seconds: float | None = None,
        derivative: str | None = None,
        devices: Any = None,
        host: bool | None = None,
        workers: int | Executor | None = None,
        on_error: str | None = None,
    ) -> Self:
        """Check the arguments of `solve`, alone and against each other."""
        if host and devices is not None:
            raise ValueError("devices is for functions written with JAX. With host=True, use workers.")
        for name, value in (("workers", workers), ("on_error", on_error)):
            if value is not None and not host:
                raise ValueError(
                    f"{name} is for functions that are called from Python. "
                    f"Add host=True, or leave {name} out."
                )
        if state is not None and x0 is not None:
            raise ValueError("x0 starts a new run and state continues an old one. Give only one of them.")
        if state is not None and spread is not None:
            raise ValueError("spread shapes the first sample, which a state has behind it. Leave spread out.")
        derivative = check_choice(
            "derivative", "implicit" if derivative is None else derivative, ("implicit", "none")
        )
        on_error = check_choice("on_error", "raise" if on_error is None else on_error, ("raise", "worst"))
        return cls(
            algorithm=polished(read_algorithm(algorithm), polish),
            key=read_key(key),
            runs=None if runs is None else check_count("runs", runs),
            rules=rules,
            x0=x0,
            spread=spread,
            state=state,
            watcher=read_watcher(callback, progress, checkpoint, max_seconds),
            mesh=read_devices(devices),
            is_differentiable=derivative == "implicit",
            host=bool(host),
            workers=workers,
            forgives=on_error == "worst",
        )

    @property
    def inputs(self) -> tuple[Algorithm, Key, Any, State | None, Rules]:
        """All that a JAX transformation may trace."""
        return self.algorithm, self.key, (self.x0, self.spread), self.state, self.rules
