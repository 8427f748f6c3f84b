"""An `AskTell` in the saved layout: a state, and all that `solve` would be given again on resuming."""

from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxde._api.ask_tell import AskTell
from jaxde._core.notices import warn
from jaxde._core.space import Layout, Space
from jaxde._engine.algorithm import Algorithm
from jaxde._engine.model import Model
from jaxde._engine.plan import Plan
from jaxde._host.outputs import Collector
from jaxde._host.run import to_numpy
from jaxde._saving import structure
from jaxde._saving.checkpoint_file import CheckpointError, Record, release
from jaxde._saving.checkpoint_layout import (
    layout_header,
    limits_entries,
    read_limits_entries,
    read_state,
    revision_of,
    state_record,
)
from jaxde._saving.resume import reopen


def search_record(search: AskTell) -> Record:
    """The record of a search at any point of its life."""
    run, space = search._run, to_numpy(search._model.space)
    if run.started:
        record = state_record(run.state)
        if search._asked:
            record.arrays["asked"] = search._pending()
    else:
        assert run.first is not None
        (plan, stream), name = run.first, search._algorithm.name
        batch = to_numpy(run.ask().batch)
        # The first sample is kept before rounding, so that any release starts from the very same members.
        sample = batch._flat
        sample[:, slice(None) if space.free is None else list(space.free)] = batch._points
        header = {"algorithm": name, "revision": revision_of(name), "variables": layout_header(space.layout)}
        record = Record(
            header | {"first_size": plan.members},
            {"first_sample": sample, "random_state": stream, **limits_entries(plan.limits)},
        )
        if plan.history is not None:
            record.arrays["history_evals"] = plan.history
    record.arrays.update(lower=space.lower, upper=space.upper)
    if space.spacing is not None:
        record.arrays["grid"] = space.spacing
    record.header["kind"] = "ask_tell"
    record.header["ask_tell"] = {
        "algorithm": structure.encode(search._chosen),
        "polish": structure.encode(search._polish),
        "free": None if space.free is None else list(space.free),
        "eq_tol": float(search._model.eq_tol),
        "constraints": None if search._collector is None else search._collector.widths,
        "asked": search._asked,
    }
    return record


def read_search(path: Path, record: Record, layout: Layout, like: AskTell | None) -> AskTell:
    """The search in a file's record. `like` supplies the algorithm if it is given."""
    algorithm, polish = _read_algorithm(path, record.header) if like is None else (like._chosen, like._polish)
    return restore_search(record, layout, algorithm, polish)


def restore_search(record: Record, layout: Layout, algorithm: Algorithm | str, polish: Any) -> AskTell:
    """The reverse of `search_record`."""
    header, arrays, own = record.header, record.arrays, record.header["ask_tell"]
    free = None if own["free"] is None else tuple(own["free"])
    model = Model(Space(arrays["lower"], arrays["upper"], arrays.get("grid"), layout, free), own["eq_tol"])
    with jax.enable_x64(True):
        search = AskTell._blank(algorithm, polish, model)
        if "first_sample" in arrays:
            limits, history = read_limits_entries(arrays), arrays.get("history_evals")
            plan = Plan(limits, history, arrays["first_sample"], header["first_size"])
            search._begin((plan, arrays["random_state"]))
        else:
            search._begin(reopen(search._algorithm, model, read_state(record, layout)))
    if own["constraints"] is not None:
        search._collector = Collector(False, False)
        search._collector.widths = own["constraints"]
    if "asked" in arrays and not _asks_for(search, arrays["asked"]):
        search._orphans = arrays["asked"]
    search._asked = own["asked"]
    search._skip_empty_rounds()
    return search


def _asks_for(search: AskTell, points: Any) -> bool:
    return not search.done and np.array_equal(search._pending(), points)


def _read_algorithm(path: Path, header: dict[str, Any]) -> tuple[Algorithm | str, Any]:
    own, name = header["ask_tell"], header["algorithm"]
    try:
        return structure.decode(own["algorithm"]), structure.decode(own["polish"])
    except structure.UnknownStructureError as error:
        # Only our own parts, renamed since the file was written, can be stood in for.
        ours = str(error).startswith("jaxde.") and revision_of(name) is not None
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
