"""What commit 59d2052 stored opens with every setting, without a warning, and goes on as it would have."""

import copy
import dataclasses
import json
import pickle
import runpy
import subprocess
import sys
import typing
import zipfile
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxde
from jaxde import algorithms, parts
from jaxde._api import saved_search
from jaxde._saving import checkpoint_file, names, structure
from jaxde._saving.checkpoint_layout import read_layout, read_state, revision_of
from jaxde._saving.origin import first_release_settings
from jaxde._saving.resume import inner_parts

HERE = Path(__file__).parent
CASES = runpy.run_path(str(HERE / "first_release.py"))
OWN, CALLS = CASES["algorithms_with_own_settings"](), CASES["checkpointed_calls"]()
BOX = CASES["LOWER"], CASES["UPPER"]
# `auto` may be revised. Its old searches then go on from their population, and say so.
IS_REVISED = revision_of("auto") != 1

pytestmark = pytest.mark.filterwarnings("error", "ignore:The state was made by another revision of auto")


def marked(cases, quick=(), thorough=()):
    marks = dict.fromkeys(quick, ()) | dict.fromkeys(thorough, pytest.mark.thorough)
    return [pytest.param(name, marks=marks.get(name, pytest.mark.slow)) for name in cases]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first_release")
    with zipfile.ZipFile(HERE / "data" / "first_release.zip") as archive:
        archive.extractall(folder)
    return folder


def assert_ends_as_then(files, case, x):
    if not (IS_REVISED and case.endswith("-auto")):
        # Another machine rounds differently.
        np.testing.assert_allclose(x, json.loads((files / "ends.json").read_text())[case], rtol=1e-7)


def shapes(tree):
    return jax.tree.structure(tree), [(leaf.shape, leaf.dtype) for leaf in jax.tree.leaves(tree)]


@pytest.mark.parametrize("name", OWN)
def test_settings_are_kept(files, name, monkeypatch):
    path = files / f"ask_tell-{name}.npz"
    header = checkpoint_file.read(path).header
    # Going on is tested below. Here a pickle only shows the algorithm that it would go on with.
    monkeypatch.setattr(jaxde.AskTell, "_restore", lambda self, record, layout, algorithm, polish: algorithm)
    loaded = saved_search.read_settings(path, header)[0]
    assert structure.encode(pickle.loads(path.with_suffix(".pkl").read_bytes())) == structure.encode(loaded)
    # A CoBiDE with other parts keeps the old form of its own, so as to go on as it was.
    if name != "cobide-replaced":
        assert structure.encode(loaded) == structure.encode(OWN[name])
    if not (IS_REVISED and name == "auto"):
        old = structure.encode(OWN[name], as_first_release=True)
        assert json.dumps(old) == json.dumps(header["ask_tell"]["algorithm"])


@pytest.mark.parametrize(
    "name", marked(OWN, ["idebd", "rdex", "trade", "jde100"], set(OWN) - {"idebd", "rdex", "trade", "jde100"})
)
def test_memories_open_in_todays_structure(files, name):
    path = files / f"ask_tell-{name}.npz"
    record, problem = checkpoint_file.read(path), jaxde.Problem(CASES["fun"], *BOX)
    state = read_state(record, read_layout(path, record.header, None))
    fresh = jax.eval_shape(lambda: OWN[name].init(0, problem, max_evals=CASES["BUDGET"]))
    assert shapes(inner_parts(state)) == shapes(inner_parts(fresh)) or (IS_REVISED and name == "auto")
    stored = json.dumps(structure.encode_treedef(jax.tree.structure(inner_parts(fresh))))
    assert "jaxde" not in stored, "Enter the class in jaxde/_saving/names.py."


@pytest.mark.parametrize(
    "name", marked(OWN, ["rdex"], ["auto", "cobide-replaced", "idebd", "jde100", "trade"])
)
def test_an_ask_tell_goes_on(files, name):
    path = files / f"ask_tell-{name}.npz"
    for search in (jaxde.load(path), pickle.loads(path.with_suffix(".pkl").read_bytes())):
        result = CASES["advance"](search).result
        assert result.num_evals == CASES["BUDGET"]
        assert_ends_as_then(files, path.stem, result.x)


@pytest.mark.parametrize("name", marked(CALLS, [], ["auto", "lsrtde", "polish"]))
def test_a_checkpoint_goes_on(files, name):
    path = files / f"run-{name}.npz"
    assert np.all(jaxde.load(path).num_evals < CALLS[name]["max_evals"])
    result = jaxde.minimize(CASES["fun"], *BOX, **CALLS[name], checkpoint=path)
    assert np.all(result.num_evals == CALLS[name]["max_evals"])
    assert_ends_as_then(files, path.stem, result.x)


def test_other_settings_are_still_told_apart():
    changes = [
        {},
        {"crossover": "exp"},
        {"repair": "clip"},
        {"mutation": "best/1"},
        {"control": parts.Preset(0.1)},
    ]
    for name in ("rdex", "idebd", "jde100", "trade", "cobide"):
        assert len({first_release_settings(OWN[name].replace(**change)) for change in changes}) == len(
            changes
        )


@pytest.mark.thorough
def test_a_pickle_opens_in_a_process_that_has_imported_nothing(files):
    code = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb')))"
    command = [sys.executable, "-W", "error::UserWarning", "-c", code, files / "ask_tell-degos.pkl"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert printed == "AskTell('degos', dim=3, 140 told, waiting for 20 values)\n"


class Point(typing.NamedTuple):
    gain: float
    taps: np.ndarray


class Halving(parts.Control):
    rate: float = 0.5

    def draw(self, memory, traits, population, context):
        return parts.Parameters(0.5, self.rate)


def towards_best(pool):
    return pool.current + pool.scaled(pool.best - pool.current)


def test_a_new_pickle_names_nothing_private_and_keeps_a_users_parts():
    algorithm = algorithms.rdex(population_size=6).replace(control=Halving(0.25), mutation=towards_best)
    search = jaxde.AskTell(Point(0.0, np.zeros(2)), 1.0, algorithm=algorithm)
    points, pickled = search.ask(), pickle.dumps(search)
    assert b"jaxde." not in pickled
    for twin in (pickle.loads(pickled), copy.copy(search), copy.deepcopy(search)):
        assert structure.encode(twin._chosen) == structure.encode(algorithm)
        assert isinstance(twin.ask()[0], Point)
        assert str(twin.ask()) == str(points)


@pytest.mark.parametrize("name", [name for name in algorithms.names() if "/" not in name or "rand/1" in name])
def test_every_part_of_a_named_algorithm_has_a_stored_name(name):
    stored = json.dumps(structure.encode(algorithms.get(name)))
    assert "jaxde" not in stored, "Enter the class or function in jaxde/_saving/names.py."
    assert json.dumps(structure.encode(structure.decode(json.loads(stored)))) == stored


def test_no_stored_name_or_field_is_ever_lost():
    """data/stored_names.json lists what files may hold. Add to it, and never take away."""
    for name, fields in json.loads((HERE / "data" / "stored_names.json").read_text()).items():
        definition, renamed = names.definitions()[name], names.RENAMED_FIELDS.get(name, {})
        own = dataclasses.fields(definition) if dataclasses.is_dataclass(definition) else ()
        assert set(fields.split()) <= {renamed.get(field.name, field.name) for field in own}, name


def test_a_renamed_field_keeps_its_stored_name(monkeypatch):
    monkeypatch.setitem(names.RENAMED_FIELDS, "archive/archive", {"rate": "capacity"})
    stored = structure.encode(parts.Archive(2.0))
    assert (stored["part"], stored["fields"]["capacity"]) == ("archive/archive", 2.0)
    assert structure.decode(stored).rate == 2.0
