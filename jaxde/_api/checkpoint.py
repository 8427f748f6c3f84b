"""`save` and `load`."""

import os
from pathlib import Path
from typing import Any

import jax

from jaxde._api.ask_tell import AskTell
from jaxde._api.saved_search import read_settings
from jaxde._core.bounds import read_space
from jaxde._core.checks import is_traced
from jaxde._core.kinds import has_kinds
from jaxde._core.problem import Problem, exact_space
from jaxde._core.space import Layout
from jaxde._core.state import State
from jaxde._driver.result import Result
from jaxde._saving import checkpoint_file
from jaxde._saving.checkpoint_file import CheckpointError
from jaxde._saving.checkpoint_layout import read_layout, read_state, state_record


def save(path: str | os.PathLike[str], state: State | Result | AskTell) -> None:
    """Write a state, a result's state or an `AskTell` to a file that every later release can open.

    The file is replaced in one step, so a crash leaves the old one or the new one. It holds no pickle.
    An existing file that is not a whole checkpoint is never overwritten.

    Args:
        path: The file, used as it is given; ".npz" is the usual ending.
        state: What to save.
    """
    file = checkpoint_file.read_path("path", path)
    state = state.state if isinstance(state, Result) else state
    if not isinstance(state, State | AskTell):
        raise TypeError(f"save takes a state, a result or an AskTell, got {type(state).__name__}.")
    if is_traced(state):
        raise TypeError("A state cannot be saved under jit, vmap or grad. Return it, and save it outside.")
    checkpoint_file.write(file, state._record() if isinstance(state, AskTell) else state_record(state))


def load(path: str | os.PathLike[str], *, like: Any = None) -> Any:
    """Read what `save` or `checkpoint=` wrote.

    Args:
        path: The file.
        like: Supplies the types that a file cannot. For variables in classes of your own, pass the bounds
            or any pytree shaped like them, a `Problem` or a `State`. For categories of your own objects,
            pass the variables by kind. For an `AskTell` whose algorithm
            holds your own functions, pass a new `AskTell` built in the same way.

    Returns:
        A `State` of NumPy arrays, for `solve(..., state=)` or `algorithm.step`; or an `AskTell`.

    Raises:
        ValueError: The file is truncated, is not a checkpoint, or does not match `like`.

    Examples:
        >>> import jaxde, tempfile
        >>> result = jaxde.minimize(lambda x: (x**2).sum(), [-5, -5], [5, 5], max_evals=2000)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     save(f"{folder}/run.npz", result.state)
        ...     state = load(f"{folder}/run.npz")
        >>> int(state.num_evals)
        2000
    """
    file = checkpoint_file.read_path("path", path)
    like = like.state if isinstance(like, Result) else like
    wanted, record = _layout_of(like), checkpoint_file.read(file)
    with checkpoint_file.reading(file):
        _check_algorithm(file, record.header["algorithm"], like)
        layout = read_layout(file, record.header, wanted)
        if record.header["kind"] == "state":
            return read_state(record, layout, like if isinstance(like, State) else None)
        settings = (
            (like._chosen, like._polish) if isinstance(like, AskTell) else read_settings(file, record.header)
        )
        return object.__new__(AskTell)._restore(record, layout, *settings)


def _check_algorithm(file: Path, saved: str, like: Any) -> None:
    if isinstance(like, State | AskTell):
        name = like.algorithm if isinstance(like, State) else like._algorithm.name
        if name != saved:
            raise CheckpointError(
                f"{file} holds a search by {saved!r}, not {name!r}. Build like= with the same algorithm."
            )


def _layout_of(like: Any) -> Layout | None:
    if like is None or isinstance(like, State):
        return None if like is None else like.layout
    if isinstance(like, Problem | AskTell):
        return (exact_space(like) if isinstance(like, Problem) else like._model.space).layout
    with jax.enable_x64(True):
        return read_space(like, None if has_kinds(like) else like).layout
