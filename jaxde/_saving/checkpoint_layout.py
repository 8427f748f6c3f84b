"""A state in the saved layout, which docs/checkpoints.md describes. Every later release must read it."""

import contextlib
import dataclasses
import math
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxde._core.choices import Choices
from jaxde._core.finds import Finds, Minima
from jaxde._core.fitness import Fitness
from jaxde._core.population import Population
from jaxde._core.scales import Scale
from jaxde._core.space import Layout, Variable
from jaxde._core.state import Best, History, Limits, State
from jaxde._saving import structure
from jaxde._saving.checkpoint_file import CheckpointError, Record
from jaxde._saving.refresh import HostMarks
from jaxde._saving.resume import Unopened, inner_leaves, inner_parts, relaxes, with_inner_parts
from jaxde.algorithms._registry import describe, names

_LIMITS = ("max_evals", "max_generations", "target", "xtol", "ftol", "milestone", "confirm", "patience")
_FINDS, _MINIMA = ("level", "times", "since", "ceiling"), ("points", "values", "width", "floor")


def revision_of(algorithm: str) -> int | None:
    """The revision of a registered algorithm. A custom one has none."""
    return describe(algorithm).revision if algorithm in names() else None


def state_record(state: State) -> Record:
    """The record of one run or many."""
    population, memory = state.population, state.memory
    entries = {
        "population": population.x,
        "population_size": population.size,
        **_fitness_entries("population", population.fitness),
        "best_x": state.best.x,
        "best_point": state.best.point,
        **_fitness_entries("best", state.best.fitness),
        "best_stderr": state.best.stderr,
        "num_evals": state.num_evals,
        "num_generations": state.num_generations,
        "milestone_evals": state.milestone_evals,
        "stop": state.stop,
        "random_state": state.stream,
        "computation": state.computation,
        "lost_trials": state.lost_trials,
        "num_failed": state.num_failed,
        **{f"finds_{name}": getattr(state.finds, name, None) for name in _FINDS},
        **{f"optima_{name}": getattr(state.minima, name, None) for name in _MINIMA},
        **{f"record_{number}": entries for number, entries in enumerate((state.records or {}).values())},
        **limits_entries(state.limits),
    }
    if state.history is not None:
        entries["history_evals"], entries["history_filled"] = state.history.evals, state.history.filled
        entries |= _fitness_entries("history", state.history.fitness)
    arrays = {name: np.asarray(entry) for name, entry in entries.items() if entry is not None}

    leaves = []
    for number, (path, leaf) in enumerate(inner_leaves(state).items()):
        arrays[f"engine_{number}"], kind = _stored(leaf)
        leaves.append({"path": path, **kind})
    is_open = not isinstance(memory, Unopened)
    header = {
        "kind": "state",
        "algorithm": state.algorithm,
        "revision": revision_of(state.algorithm) if is_open else memory.revision,
        "variables": layout_header(state.layout),
        "first_size": population.first_size,
        "relaxed": relaxes(state),
        "engine": {
            "leaves": leaves,
            "structure": structure.encode_treedef(jax.tree.structure(inner_parts(state)))
            if is_open
            else {"unknown": "memory"},
        },
    }
    if type(population.fitness) is not Fitness:
        # A constraint handling may tell more than a value and a violation.
        details, kind_of_fitness = jax.tree.flatten(population.fitness)
        header["fitness"] = structure.encode_treedef(kind_of_fitness)
        arrays |= {f"fitness_{number}": np.asarray(leaf) for number, leaf in enumerate(details)}
    if state.records is not None:
        header["records"] = list(state.records)
    if (marks := HostMarks.beside(state)) is not None:
        header["functions"] = dataclasses.asdict(marks)
    return Record(header, arrays)


def read_state(record: Record, layout: Layout, like: State | None = None) -> State:
    """The state in a record, with NumPy arrays. `like` may supply the types of its memory."""
    header, arrays = record.header, record.arrays
    _check_shapes(arrays, layout)
    history = None
    if "history_evals" in arrays:
        history = History(arrays["history_evals"], _fitness(arrays, "history"), arrays["history_filled"])
    state = State(
        population=Population(
            x=arrays["population"],
            fitness=_members_fitness(record),
            first_size=int(header["first_size"]),
            size=arrays.get("population_size"),
        ),
        memory=None,
        best=Best(
            arrays["best_point"], arrays["best_x"], _fitness(arrays, "best"), arrays.get("best_stderr")
        ),
        constraints=None,
        stream=arrays["random_state"],
        limits=read_limits_entries(arrays),
        num_evals=arrays["num_evals"],
        num_generations=arrays["num_generations"],
        stop=arrays["stop"],
        history=history,
        milestone_evals=arrays.get("milestone_evals"),
        layout=layout,
        algorithm=header["algorithm"],
        computation=arrays.get("computation"),
        records={name: arrays[f"record_{i}"] for i, name in enumerate(header.get("records", ()))} or None,
        lost_trials=arrays.get("lost_trials"),
        num_failed=arrays.get("num_failed"),
        finds=_finds(arrays),
    )
    described = header["engine"]["leaves"]
    paths = [leaf["path"] for leaf in described]
    leaves = [_restored(arrays[f"engine_{number}"], leaf) for number, leaf in enumerate(described)]
    current = header["revision"] in (None, revision_of(state.algorithm))
    treedef = None
    if current:
        paths, leaves, treedef = _arranged(header["engine"]["structure"], paths, leaves, like)
    if treedef is not None:
        state = with_inner_parts(state, treedef.unflatten(leaves))
    else:
        state = state.replace(
            memory=Unopened(tuple(leaves), tuple(paths), header["revision"], current, bool(header["relaxed"]))
        )
    return HostMarks(**header["functions"]).put_beside(state) if "functions" in header else state


def limits_entries(limits: Limits) -> dict[str, Any]:
    """The stopping rules that are on."""
    return {name: np.asarray(value) for name in _LIMITS if (value := getattr(limits, name)) is not None}


def read_limits_entries(arrays: dict[str, Any]) -> Limits:
    """The stopping rules in a record."""
    return Limits(**{name: arrays.get(name) for name in _LIMITS})


def layout_header(layout: Layout) -> dict[str, Any]:
    """How the flat vector folds into the user's pytree."""
    leaves = []
    for path, leaf in zip(structure.leaf_paths(layout.treedef), layout.leaves, strict=True):
        if isinstance(leaf, Variable):
            dtype = None if leaf.dtype is None else leaf.dtype.name
            leaves.append({"path": path, "shape": list(leaf.shape), "dtype": dtype, **_kind_entries(leaf)})
        else:
            leaves.append({"path": path, "constant": structure.encode(leaf)})
    header = {"leaves": leaves, "structure": structure.encode_treedef(layout.treedef)}
    return header | {"order": structure.encode(layout.order)} if layout.order else header


def read_layout(path: Path, header: dict[str, Any], like: Layout | None) -> Layout:
    """The layout in a header, with the node types of `like` if there is one."""
    described = header["variables"]["leaves"]
    if like is None:
        try:
            treedef = structure.decode_treedef(header["variables"]["structure"])
            order = structure.decode(header["variables"].get("order")) or ()
            leaves = [_read_leaf(leaf) for leaf in described]
        except structure.UnknownStructureError as error:
            raise CheckpointError(
                f"The variables in {path} hold a {error}, which a file cannot supply. "
                "Pass the bounds, or any pytree shaped like them, as in jaxde.load(path, like=lower); or, "
                "if they were given by kind, like=space."
            ) from None
    else:
        saved, given = _outline(described), _outline(layout_header(like)["leaves"])
        if saved != given:
            raise CheckpointError(
                f"{path} holds the variables {saved}, not {given}. It was left as it is. "
                "Use the bounds of the run that saved it, or another path."
            )
        treedef, order = like.treedef, like.order
        leaves = [
            _read_leaf(leaf, own.choices) if "shape" in leaf else own
            for leaf, own in zip(described, like.leaves, strict=True)
        ]
    return Layout(treedef, tuple(leaves), order)


def _kind_entries(variable: Variable) -> dict[str, Any]:
    if variable.choices is not None:
        choices = list(map(structure.encode, variable.choices.objects))
        return {"kind": variable.kind, "choices": choices, "labels": list(variable.choices.labels)}
    if variable.kind is None:
        return {}
    return {"kind": variable.kind, "scale": variable.scale.value, "has_start": variable.has_start}


def _read_leaf(leaf: dict[str, Any], choices: Choices | None = None) -> Any:
    if "shape" not in leaf:
        return structure.decode(leaf["constant"])
    if "choices" in leaf:
        objects = map(structure.decode, leaf["choices"]) if choices is None else choices.objects
        choices = Choices(objects, on_host=True)
    dtype, scale = leaf["dtype"] and jnp.dtype(leaf["dtype"]), Scale(leaf.get("scale", "linear"))
    return Variable(
        tuple(leaf["shape"]), dtype, leaf.get("kind"), scale, choices, leaf.get("has_start", False)
    )


def _outline(leaves: list[dict[str, Any]]) -> str:
    def words(leaf: dict[str, Any]) -> str:
        if "labels" in leaf:
            return f" among {{{', '.join(leaf['labels'])}}}"
        kind = f" ({leaf['scale']} {leaf['kind']})" if "kind" in leaf else ""
        return f" of shape {tuple(leaf['shape'])}{kind}" if "shape" in leaf else ""

    return ", ".join(f"x{leaf['path']}{words(leaf)}" for leaf in leaves)


def _arranged(data: Any, paths: list[str], leaves: list[Any], like: State | None) -> tuple[Any, Any, Any]:
    """The inner leaves and their paths as this release has them, and their structure if it is known."""
    treedef = None
    with contextlib.suppress(structure.UnknownStructureError):
        numbers, found = jax.tree.flatten(structure.decode(data))
        if all(type(number) is int for number in numbers) and sorted(numbers) == list(range(len(leaves))):
            paths, leaves, treedef = structure.leaf_paths(found), [leaves[n] for n in numbers], found
    if like is not None:
        treedef = jax.tree.structure(inner_parts(like))
        treedef = treedef if structure.leaf_paths(treedef) == paths else None
    return paths, leaves, treedef


def _fitness_entries(owner: str, fitness: Fitness) -> dict[str, Any]:
    return {f"{owner}_fun": fitness.value, f"{owner}_violation": fitness.violation}


def _fitness(arrays: dict[str, Any], owner: str) -> Fitness:
    return Fitness(arrays[f"{owner}_fun"], arrays.get(f"{owner}_violation"))


def _members_fitness(record: Record) -> Fitness:
    if "fitness" in record.header:
        with contextlib.suppress(structure.UnknownStructureError):
            kind = structure.decode_treedef(record.header["fitness"])
            fitness: Fitness = kind.unflatten(record.arrays[f"fitness_{n}"] for n in range(kind.num_leaves))
            return fitness
    return _fitness(record.arrays, "population")


def _finds(arrays: dict[str, Any]) -> Finds | None:
    if "finds_level" not in arrays:
        return None
    minima = (
        Minima(**{name: arrays[f"optima_{name}"] for name in _MINIMA}) if "optima_values" in arrays else None
    )
    return Finds(**{name: arrays[f"finds_{name}"] for name in _FINDS}, minima=minima)


def _stored(leaf: Any) -> tuple[Any, dict[str, str]]:
    """An array that .npy can hold, and what it stands for if that is something else."""
    if jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key):
        return np.asarray(jax.random.key_data(leaf)), {"key": str(jax.random.key_impl(leaf))}
    array = np.asarray(leaf)
    if array.dtype.kind == "V":  # bfloat16 and its kin
        return array.view(f"u{array.itemsize}"), {"dtype": array.dtype.name}
    return array, {}


def _restored(array: Any, kind: dict[str, str]) -> Any:
    if "key" in kind:
        return jax.random.wrap_key_data(array, impl=kind["key"])
    return array.view(jnp.dtype(kind["dtype"])) if "dtype" in kind else array


def _check_shapes(arrays: dict[str, Any], layout: Layout) -> None:
    runs, (rows, free) = arrays["num_evals"].shape, arrays["population"].shape[-2:]
    expected = {
        "population": (rows, free),
        "population_fun": (rows,),
        "best_x": (layout.size,),
        "best_point": (free,),
        "best_fun": (),
        "num_generations": (),
        "stop": (),
        "random_state": (2,),
    }
    for name, shape in expected.items():
        if arrays[name].shape != runs + shape or not math.prod(shape):
            raise ValueError(f"{name} has shape {arrays[name].shape}, not {runs + shape}")
