"""Folders that the first release wrote, from the study files beside them, go on by the same command."""

import dataclasses
import json
import runpy
import shutil
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

from jaxde import algorithms
from jaxde.algorithms import _registry
from jaxde.experiments import Study, load, load_points
from jaxde.experiments.report import write_report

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


def assert_keeps(results, folder):
    """Every stored run is among the results, with its trace."""
    before = load(RELEASED / folder)
    kept = before.runs[KEYS].merge(results.runs)[before.runs.columns]
    pd.testing.assert_frame_equal(kept, before.runs, check_exact=True)
    for key, trace in before.traces.items():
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


@pytest.mark.thorough
def test_a_half_finished_study_is_finished(here):
    results = go_on(here, "named", "named_half")
    assert_keeps(results, "named_half")
    is_revised = algorithms.describe("auto").revision > 1
    assert [failure["algorithm"] for failure in results.info["failures"]] == ["auto"] * is_revised
    # The missing half starts as the first release's did.
    for key, trace in load(RELEASED / "named").traces.items():
        if key in results.traces or key[0] != "auto":
            np.testing.assert_allclose(results.traces[key].best[:, :10], trace.best[:, :10], rtol=1e-6)


@pytest.mark.thorough
def test_constructed_and_replaced_algorithms(here):
    results = go_on(here, "constructed")
    assert results.info["complete"]
    assert_keeps(results, "constructed")
    assert_keeps(go_on(here, "constructed"), "constructed")
    edit(here / "constructed.py", "population_size=12", "population_size=13")
    with pytest.raises(ValueError, match="cobide on"):
        go_on(here, "constructed")


@pytest.mark.thorough
def test_a_setting_that_acts_late_and_is_edited_with_the_upgrade(here):
    if load(here / "constructed").info["versions"]["jax"] != jax.__version__:
        pytest.skip("Under another JAX, rounding may differ, and only the start of a run is compared.")
    edit(here / "constructed.py", "ordered_from=0.6", "ordered_from=0.3")
    entries = runpy.run_path(str(here / "constructed.py"))["entries"]
    with pytest.raises(ValueError, match="rdex on"):
        go_on(here, "constructed", algorithms=entries[1:2])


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
