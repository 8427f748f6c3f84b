"""Folders that the first release wrote, from the study files beside them, go on by the same command."""

import dataclasses
import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jaxde import parts
from jaxde.algorithms import _registry
from jaxde.experiments import Study, load, load_points
from jaxde.experiments.report import write_report
from jaxde.experiments.study import recognition

RELEASED = Path(__file__).parent / "data" / "released"
KEYS = ["algorithm", "problem", "run"]

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.fixture
def here(tmp_path):
    return Path(shutil.copytree(RELEASED, tmp_path / "moved"))


@pytest.fixture
def revised(monkeypatch):
    """Gives an algorithm the next revision, as a release that changes its search would."""

    def revise(name):
        constructor, description = _registry._REGISTRY[name]
        later = dataclasses.replace(description, revision=description.revision + 1)
        monkeypatch.setitem(_registry._REGISTRY, name, (constructor, later))

    return revise


def go_on(here, name, folder=None, overwrite=False, **changes):
    file = here / f"{name}.toml"
    study = Study.from_file(file) if file.exists() else runpy.run_path(str(here / f"{name}.py"))["study"]
    study = dataclasses.replace(study, **changes)
    return study.run(here / (folder or name), workers=1, overwrite=overwrite, progress=False, report=False)


def assert_keeps(results, folder, labels=None):
    """Every stored run of those algorithms is among the results, with its trace."""
    before = load(RELEASED / folder)
    runs = before.runs[before.runs["algorithm"].isin(labels or before.runs["algorithm"])].reset_index(
        drop=True
    )
    pd.testing.assert_frame_equal(runs[KEYS].merge(results.runs)[runs.columns], runs, check_exact=True)
    for key, trace in before.traces.items():
        if labels is None or key[0] in labels:
            np.testing.assert_array_equal(results.traces[key].best[: len(trace.best)], trace.best)


def edit(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


def test_named_algorithms_are_all_done(here, compilations):
    results = go_on(here, "named")
    assert results.info["complete"]
    assert len(results.runs) == 28
    assert_keeps(results, "named")
    assert compilations == []


@pytest.mark.parametrize(
    ("old", "new"), [("memory_size = 3", "memory_size = 4"), ('"auto"', '{ name = "auto", init = "sobol" }')]
)
def test_their_options_still_count(here, revised, old, new):
    revised("auto")
    edit(here / "named.toml", old, new)
    with pytest.raises(ValueError, match="algorithm options"):
        go_on(here, "named")


@pytest.mark.parametrize(
    "labels",
    [
        pytest.param({"auto", "DE"}, marks=pytest.mark.thorough),
        pytest.param({"rdex", "lsrtde", "imode", "cobide", "pso"}, marks=pytest.mark.slow),
    ],
)
def test_a_half_finished_study_is_finished(here, revised, labels):
    revised("auto")
    entries = [
        e for e in Study.from_file(here / "named.toml").algorithms if (e.label or e.algorithm) in labels
    ]
    results = go_on(here, "named", "named_half", algorithms=entries)
    assert_keeps(results, "named_half", labels)
    assert {failure["algorithm"] for failure in results.info["failures"]} == labels & {"auto"}
    # The missing half starts as the first release's did.
    for key, trace in load(RELEASED / "named").traces.items():
        if key[0] in labels - {"auto"}:
            np.testing.assert_allclose(results.traces[key].best[:, :10], trace.best[:, :10], rtol=1e-6)


@pytest.mark.parametrize("is_revised", [False, True])
def test_constructed_and_replaced_algorithms_are_all_done(here, revised, monkeypatch, is_revised):
    monkeypatch.setattr(recognition, "compute", None)
    for _ in range(2):
        if is_revised:
            revised("auto")
        results = go_on(here, "constructed")
        assert results.info["complete"]
        assert_keeps(results, "constructed")


@pytest.mark.parametrize("was_opened", [False, True])
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ordered_from=0.6", "ordered_from=0.3", "rdex on .* was 0.6, and is now 0.3"),
        ("until=0.3", "until=0.4", "jde on .* was 0.3, and is now 0.4"),
        ('repair="reflect"', 'repair="clip"', "replaced on .*clip"),
    ],
)
def test_their_settings_still_count(here, was_opened, old, new, message):
    if was_opened:
        go_on(here, "constructed")
    edit(here / "constructed.py", old, new)
    with pytest.raises(ValueError, match=message):
        go_on(here, "constructed")


def test_parts_are_stored_under_names_that_outlast_a_renaming(here, monkeypatch):
    first = go_on(here, "constructed")
    description = first.info["configurations"][0]["settings"]["algorithm"]["description"]
    assert (description["part"], description["repair"]) == ("de/de", {"part": "repair/reflect"})
    monkeypatch.setattr(parts.reflect, "__qualname__", "renamed")
    parts.DE.__qualname__ = "Renamed"
    try:
        assert go_on(here, "constructed").info == first.info
    finally:
        parts.DE.__qualname__ = "DE"


@pytest.mark.thorough
def test_a_users_file_with_an_unused_function_added(here, revised):
    revised("auto")
    edit(here / "model.py", "CENTRE = 0.3", "CENTRE = 0.3\ndef unused(): pass")
    next((here / "own" / "batches").glob("jde*")).unlink()
    results = go_on(here, "own")
    assert results.info["complete"]
    np.testing.assert_allclose(results.runs["best"], load(RELEASED / "own").runs["best"], rtol=1e-4)
    assert go_on(here, "own").runs.equals(results.runs)


def test_an_edited_problem_is_seen_where_its_algorithm_cannot_be_run_again(here, revised):
    revised("auto")
    edit(here / "model.py", "CENTRE = 0.3", "CENTRE = 0.31")
    with pytest.raises(ValueError, match="other values at the stored points"):
        go_on(here, "own", algorithms=["auto"])


def test_an_earlier_revision_is_kept_and_never_joined(here, revised):
    revised("de/rand/1/bin")
    with pytest.warns(RuntimeWarning, match="DE are from revision 1 .* has revision 2"):
        results = go_on(here, "cec")
    assert results.info["complete"]
    assert {c["settings"]["algorithm"]["revision"] for c in results.info["configurations"]} == {1}

    grown = go_on(here, "cec", runs=3)
    assert_keeps(grown, "cec")
    assert len(grown.runs) == 4
    assert ["never mixed" in failure["message"] for failure in grown.info["failures"]] == [True, True]

    again = go_on(here, "cec", overwrite=True, problems=["cec2022/f1"])
    assert again.info["complete"]
    assert again.info["configurations"][0]["settings"]["algorithm"]["revision"] == 2
    with pytest.raises(ValueError, match="revision was 1, and is now 2"):
        go_on(here, "cec")


def test_it_grows(here):
    results = go_on(here, "cec", runs=4, problems=["cec2022/f1"])
    before = load(RELEASED / "cec")
    trace, old = (each.traces["DE", "cec2022/f1", 10] for each in (results, before))
    np.testing.assert_array_equal(trace.evals, old.evals)
    np.testing.assert_array_equal(trace.best[:2], old.best)
    np.testing.assert_array_equal(trace.best[:, -1], results.runs["best"])
    assert results.runs["best"].nunique() == len(load_points(here / "cec")["DE", "cec2022/f1", 10]) == 4
    assert json.loads((here / "cec" / "study.json").read_text())["format_version"] == 2


@pytest.mark.thorough
def test_it_reports_whole_after_a_revision(here, revised):
    revised("auto")
    page = write_report(go_on(here, "named"), here / "report").read_text("utf-8")
    assert all(label in page for label in ("auto", "rdex", "pso"))
