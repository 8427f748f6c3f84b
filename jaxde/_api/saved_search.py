"""An `AskTell` in the saved layout: a state, and all that `solve` would be given again on resuming."""

import pkgutil
from pathlib import Path
from typing import Any

from jaxde._core.notices import warn
from jaxde._core.space import Layout, Space
from jaxde._core.state import State
from jaxde._engine.algorithm import Algorithm
from jaxde._engine.model import Model
from jaxde._engine.plan import Plan
from jaxde._host.run import Floats, Run, to_numpy
from jaxde._saving import structure
from jaxde._saving.checkpoint_file import CheckpointError, Record, release
from jaxde._saving.checkpoint_layout import (
    layout_header,
    limits_entries,
    read_layout,
    read_limits_entries,
    read_state,
    revision_of,
    state_record,
)
from jaxde._saving.resume import reopen
from jaxde.algorithms._registry import read_algorithm

PICKLE_VERSION = 1


def search_record(
    algorithm: Algorithm | str, polish: Any, model: Model, run: Run, widths: Any, asked: Floats | None
) -> Record:
    """The record of a search at any point of its life. `asked` holds the points that are out."""
    space = to_numpy(model.space)
    if run.started:
        record = state_record(run.state)
        if asked is not None:
            record.arrays["asked"] = asked
    else:
        assert run.first is not None
        (plan, stream), name = run.first, read_algorithm(algorithm).name
        batch = to_numpy(run.batch)
        # The first sample is kept before rounding, so that any release starts from the very same members.
        sample = {"first_points": batch._points} if space.layout.has_kinds else {"first_sample": batch._flat}
        if "first_sample" in sample:
            batch._flat[:, slice(None) if space.free is None else list(space.free)] = batch._points
        header = {"algorithm": name, "revision": revision_of(name), "variables": layout_header(space.layout)}
        record = Record(
            header | {"first_size": plan.members},
            {**sample, "random_state": stream, **limits_entries(plan.limits)},
        )
        if plan.history is not None:
            record.arrays["history_evals"] = plan.history
    record.arrays.update(lower=space.lower, upper=space.upper)
    if space.spacing is not None:
        record.arrays["grid"] = space.spacing
    if space.start is not None:
        record.arrays["start"] = space.start
    record.header["kind"] = "ask_tell"
    record.header["ask_tell"] = {
        "algorithm": structure.encode(algorithm),
        "polish": structure.encode(polish),
        "free": None if space.free is None else list(space.free),
        "eq_tol": float(model.eq_tol),
        "constraints": widths,
        "asked": asked is not None,
    }
    return record


def read_model(record: Record, layout: Layout) -> Model:
    """The box of a saved search."""
    arrays, own = record.arrays, record.header["ask_tell"]
    free = None if own["free"] is None else tuple(own["free"])
    space = Space(arrays["lower"], arrays["upper"], arrays.get("grid"), layout, free, arrays.get("start"))
    return Model(space, own["eq_tol"])


def read_start(record: Record, algorithm: Algorithm, model: Model) -> State | tuple[Plan, Any]:
    """Where a saved search goes on from: its state, or its first sample. Call it in 64-bit mode."""
    arrays = record.arrays
    is_encoded = "first_points" in arrays
    sample = arrays.get("first_points" if is_encoded else "first_sample")
    if sample is None:
        return reopen(algorithm, model, read_state(record, model.space.layout))
    limits, history = read_limits_entries(arrays), arrays.get("history_evals")
    plan = Plan(limits, history, sample, record.header["first_size"], is_encoded=is_encoded)
    return plan, arrays["random_state"]


def read_settings(path: Path, header: dict[str, Any]) -> tuple[Algorithm | str, Any]:
    """The algorithm and the polish of a saved search."""
    own, name = header["ask_tell"], header["algorithm"]
    try:
        return structure.decode(own["algorithm"]), structure.decode(own["polish"])
    except structure.UnknownStructureError as error:
        # Only a part of our own that this release lacks can be stood in for.
        ours = (str(error).startswith("jaxde.") or ":" not in str(error)) and revision_of(name) is not None
        if not ours or header["release"] == release():
            raise CheckpointError(
                f"The algorithm in {path} holds {error}, which a file cannot supply. Build a new search "
                "in the same way, and pass it as in jaxde.load(path, like=jaxde.AskTell(...))."
            ) from None
    warn(
        f"The settings of {name} in {path} are those of jaxde {header['release']}, so the search goes on "
        "with its defaults. To keep your own, pass like=jaxde.AskTell(lower, upper, algorithm=...).",
    )
    return name, bool(own["polish"])


class PublicName:
    """Pickles as a look-up of a name such as "jaxde:AskTell", and not by the module that defines it."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __reduce__(self) -> tuple[Any, ...]:
        return pkgutil.resolve_name, (self._name,)


def for_pickle(record: Record, layout: Layout, algorithm: Algorithm | str, polish: Any) -> dict[str, Any]:
    """A record in plain containers, beside the user's own classes and functions, which a file cannot hold."""
    kept: list[Any] = []
    with structure.keeping(kept):
        settings = {"algorithm": structure.encode(algorithm), "polish": structure.encode(polish)}
        own = {"variables": layout_header(layout), "ask_tell": record.header["ask_tell"] | settings}
    header = record.header | own | {"release": release()}
    return {"version": PICKLE_VERSION, "header": header, "arrays": record.arrays, "kept": kept}


def from_pickle(contents: dict[str, Any]) -> tuple[Record, Layout, Algorithm | str, Any]:
    """The reverse of `for_pickle`."""
    if contents["version"] > PICKLE_VERSION:
        raise CheckpointError(
            f"This AskTell was pickled in format {contents['version']}, and jaxde {release()} reads up to "
            f"{PICKLE_VERSION}. Upgrade jaxde to open it."
        )
    header, source = contents["header"], Path("the pickle")
    with structure.keeping(contents["kept"]):
        return (
            Record(header, contents["arrays"]),
            read_layout(source, header, None),
            *read_settings(source, header),
        )
