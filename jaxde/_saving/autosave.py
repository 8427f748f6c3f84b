"""`checkpoint=`: saving a search now and then, and resuming only the search that was saved."""

import os
import time

import numpy as np

from jaxde._core.notices import warn
from jaxde._core.problem import Problem, exact_space
from jaxde._core.state import State
from jaxde._engine.algorithm import Algorithm, check_state
from jaxde._engine.checksum import Checksum
from jaxde._engine.model import Model
from jaxde._saving import checkpoint_file
from jaxde._saving.checkpoint_file import CheckpointError
from jaxde._saving.checkpoint_layout import read_layout, read_state, revision_of, state_record
from jaxde._saving.origin import OTHER_FUNCTIONS, Origin, difference, first_release_settings, is_doubtful
from jaxde._saving.refresh import HostMarks, best_differs
from jaxde._saving.resume import lies_outside

_SECONDS_BETWEEN_SAVES = 1.0
_SHARE_SPENT_SAVING = 0.05


class Autosave:
    """The checkpoint file of one call of `solve`."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        # An objective may change the working folder.
        self.path = checkpoint_file.read_path("checkpoint", path).absolute()
        self._origin: Origin = {}
        self._due = 0.0

    @property
    def is_due(self) -> bool:
        return time.perf_counter() >= self._due

    def save(self, state: State) -> None:
        record = state_record(state)
        began = time.perf_counter()
        record.header["origin"] = self._origin
        checkpoint_file.write(self.path, record)
        now = time.perf_counter()
        self._due = now + max(_SECONDS_BETWEEN_SAVES, (now - began) / _SHARE_SPENT_SAVING)

    def open(
        self,
        algorithm: Algorithm,
        problem: Problem,
        model: Model,
        given: State | None,
        runs: int | None,
        origin: Origin,
        marks: Checksum | HostMarks,
    ) -> State | None:
        """The state to go on from: the file's if there is one, and else the given one."""
        checkpoint_file.check_writable(self.path)
        self._origin = origin
        if not self.path.exists():
            return given
        state, saved = self._read(problem)
        if saved.get("settings") == first_release_settings(algorithm):
            del saved["settings"]
        try:
            check_state(algorithm, state, problem, batched=True)
        except ValueError as error:
            raise self._mismatch(str(error)) from None
        wanted = given.num_evals.shape if given is not None else () if runs is None else (runs,)
        if state.num_evals.shape != wanted:
            held = f"runs={len(state.num_evals)}" if state.num_evals.ndim else "a single run"
            raise self._mismatch(f"It was saved with {held}.")
        # The call that began the search, and the latest to take it over, can both be made again.
        self._origin = origin | {
            "starts": list(dict.fromkeys(saved.get("starts", [])[:1] + origin["starts"]))
        }
        if given is not None and np.array_equal(given.stream, state.stream):
            # The user holds the file's own state, and means to take it further.
            return given
        if lies_outside(state, problem):
            raise self._mismatch("It was saved with other bounds, and its best point is outside these.")
        words = difference(saved, origin)
        if (
            words is None
            and model.traces
            and _is_unsure(model, state, marks)
            and np.any(best_differs(model, state))
        ):
            words = OTHER_FUNCTIONS
        if words is not None:
            raise self._mismatch(
                f"It was saved with {words}. To go on from it anyway, add state=jaxde.load(path)."
            )
        if is_doubtful(saved, origin) or (not model.traces and HostMarks.beside(state) not in (None, marks)):
            warn(
                f"Going on from {self.path}, which was saved with other args or with functions of other "
                "names, code or data. If the problem has changed, its old values are wrong: use another path."
            )
        return state

    def _read(self, problem: Problem) -> tuple[State, Origin]:
        record = checkpoint_file.read(self.path)
        with checkpoint_file.reading(self.path):
            if record.header["kind"] != "state":
                raise self._mismatch("It holds an AskTell, which jaxde.load opens.")
            saved = dict(record.header.get("origin", {}))
            revised = record.header["revision"] != revision_of(record.header["algorithm"])
            if revised or record.header["release"] != checkpoint_file.release():
                saved.pop("settings", None)  # An algorithm's parts change from release to release.
            return read_state(
                record, read_layout(self.path, record.header, exact_space(problem).layout)
            ), saved

    def _mismatch(self, reason: str) -> CheckpointError:
        return CheckpointError(
            f"{self.path} belongs to another search, and was left as it is. {reason} "
            "To start afresh, use another path or delete the file."
        )


def _is_unsure(model: Model, state: State, computation: Checksum | HostMarks) -> bool:
    """Whether only its values can show that a state belongs to this problem."""
    is_marked = state.computation is not None and np.all(state.computation == np.asarray(computation))
    return not is_marked or model.traces[0].has_callbacks
