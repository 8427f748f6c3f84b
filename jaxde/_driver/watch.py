"""Running in pieces, to call back, show progress, save or keep time. No bit of the result changes."""

import contextlib
import dataclasses
import math
import os
import sys
import time
from collections.abc import Callable, Hashable, Iterator
from typing import Any, Protocol, TypeVar

import numpy as np

from jaxde._core.checks import check_number, is_traced
from jaxde._core.modes import lenient_jit
from jaxde._core.state import State, Status, largest_count
from jaxde._driver.program import Pause
from jaxde._driver.result import Result, summarise
from jaxde._saving.autosave import Autosave

SECONDS_PER_PIECE = 0.5
_MOST_GROWTH = 8.0
_MOST_KINDS = 256
# The generations that a piece of each kind of search may take.
_strides: dict[int, int] = {}


_Shown = TypeVar("_Shown", covariant=True)


class Search(Protocol[_Shown]):
    """Runs that can be taken forward a piece at a time."""

    @property
    def state(self) -> State | None:
        """The state after the last finished round; None before the first."""

    def advance(self, generation: int | None, deadline: float) -> bool:
        """Go on to a generation, or else for a moment. False says that the time is up."""

    def result(self, stopped: bool) -> _Shown:
        """The result so far."""


class CompiledSearch:
    """A search that a compiled program takes from one pause to the next.

    Args:
        advance: The program.
        state: Where the runs stand.
        kind: Equal for searches that go at about the same pace, so that a later one starts at it.
    """

    def __init__(
        self, advance: Callable[[State, Pause], Result], state: State, kind: Hashable = None
    ) -> None:
        self.state = state
        self._advance, self._kind = advance, hash(kind)
        self._result: Result | None = None
        self._generations, self._share = _strides.get(self._kind, 1), math.inf

    def advance(self, generation: int | None, deadline: float) -> bool:
        began, running = time.perf_counter(), _running(self.state)
        if self._result is not None and began >= deadline:
            return False
        if self._result is None and deadline < math.inf:
            self._generations = 1
        # Both strides hold, since generations may grow costlier, and a share may be too fine to tell.
        share, first = _shares(self.state).min(), _generation(self.state)
        pause = Pause.at(generation=generation)
        if generation is None and running.any():
            pause = Pause.at(share + self._share, min(first + self._generations, largest_count()))
        result = self._advance(self.state, pause)
        # A failure inside the program shows only now, and must not replace the last good state.
        made = int(np.max(np.asarray(result.num_generations))) - first
        self._result, self.state = result, result.state
        gained, now = _shares(self.state).min() - share, time.perf_counter()
        growth = min(_MOST_GROWTH, min(SECONDS_PER_PIECE, deadline - now) / (now - began))
        self._generations = min(max(1, int(min(made, self._generations) * growth)), 2**24)
        self._share = max(gained * growth, 1e-6)
        if generation is None:
            if len(_strides) >= _MOST_KINDS:
                _strides.clear()
            _strides[self._kind] = max(self._generations, _strides.get(self._kind, 1) if growth > 1 else 1)
        return True

    def result(self, stopped: bool) -> Result:
        if stopped or self._result is None:
            return _summarise(self.state, stopped)
        return self._result


_summarise = lenient_jit(summarise)


@dataclasses.dataclass(frozen=True)
class Watcher:
    """What happens between the pieces.

    Attributes:
        options: The names of the arguments that ask for any of it.
        deadline: When the time is up, by `time.perf_counter`.
    """

    options: list[str]
    callback: Callable[[Any], object] | None
    progress: Any
    autosave: Autosave | None
    deadline: float


def read_watcher(
    callback: Callable[[Any], object] | None,
    progress: bool | Callable[[float], object] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    max_seconds: float | None = None,
) -> Watcher:
    """Check these arguments of `solve`, and start the clock."""
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of the result so far, got {callback!r}.")
    if is_traced(max_seconds):
        raise ValueError("max_seconds runs on the host, so it cannot be traced. Use max_evals.")
    seconds = math.inf if max_seconds is None else check_number("max_seconds", max_seconds, low=0)
    given = {
        "callback": callback,
        "progress": progress or None,
        "checkpoint": checkpoint,
        "max_seconds": max_seconds,
    }
    return Watcher(
        options=[name for name, value in given.items() if value is not None],
        callback=callback,
        progress=progress,
        autosave=None if checkpoint is None else Autosave(checkpoint),
        deadline=time.perf_counter() + seconds,
    )


def watch(search: Search[Result], watcher: Watcher, label: str) -> Result:
    """Take the search to its end. An exception carries the work so far, as its `partial_result`."""
    try:
        with _reporter(watcher.progress, label) as report:
            stopped = follow(search, watcher, report)
        if watcher.autosave is not None and (state := search.state) is not None:
            watcher.autosave.save(state)
        return search.result(stopped)
    except BaseException as error:
        _rescue(error, search, watcher.autosave)
        raise


def follow(search: Search[object], watcher: Watcher, report: Callable[[float], object] | None = None) -> bool:
    """Take the search through its pieces, and say whether it was stopped before its end."""
    callback, autosave = watcher.callback, watcher.autosave
    if search.state is None:
        search.advance(0, watcher.deadline)
    generation, in_time = None, True
    while True:
        state = search.state
        assert state is not None
        if report is not None:
            report(float(_shares(state).mean()))
        if autosave is not None and autosave.is_due:
            autosave.save(state)
        if in_time and generation is not None and callback is not None and callback(search.result(False)):
            return True
        if not in_time or not _running(state).any():
            return not in_time
        generation = None if callback is None else _generation(state) + 1
        in_time = search.advance(generation, watcher.deadline)


def _rescue(error: BaseException, search: Search[Result], autosave: Autosave | None) -> None:
    vars(error)["partial_result"] = None
    if (state := search.state) is None:
        return
    note = "The finished generations are in this exception's partial_result, whose state can be resumed."
    try:
        if autosave is not None:
            autosave.save(state)
            note += f" They are also saved in {autosave.path}: the same call resumes from there."
    except (OSError, ValueError) as failure:
        note += f" They could not be saved: {failure}"
    finally:
        vars(error)["partial_result"] = search.result(True)
        error.add_note(note)


def _running(state: State) -> Any:
    return np.asarray(state.stop) == Status.RUNNING


def _generation(state: State) -> int:
    """The generations that every unfinished run has behind it."""
    return int(np.asarray(state.num_generations).min(where=_running(state), initial=largest_count()))


def _shares(state: State) -> Any:
    """The finished share of each run."""
    pairs = ((state.num_evals, state.limits.max_evals), (state.num_generations, state.limits.max_generations))
    shares = [
        np.asarray(used) / np.maximum(np.asarray(limit), 1) for used, limit in pairs if limit is not None
    ]
    return np.where(_running(state), np.max(shares, axis=0), 1.0)


@contextlib.contextmanager
def _reporter(progress: Any, label: str) -> Iterator[Callable[[float], object] | None]:
    if callable(progress) or not progress:
        yield progress or None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(file=sys.stderr)) as bar:
        task = bar.add_task(escape(label), total=1.0)
        yield lambda share: bar.update(task, completed=share)
