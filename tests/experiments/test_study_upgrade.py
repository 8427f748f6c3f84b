"""A study with a user's own algorithm and problem, stored by an earlier jaxde that traced both otherwise."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxde
from jaxde import problems
from jaxde.experiments import AlgorithmEntry, Study, load
from jaxde.experiments.study import recognition, store, workers

STORED = Path(__file__).parent / "data" / "own_code_v1"


def run(folder, pull=0.5, scale=1.0, offset=0.0):
    def mutation(pool):
        r1, r2 = pool.partners(2)
        return pool.current + pull * (pool.best - pool.current) + pool.scaled(r1 - r2)

    own = jaxde.de(population_size=40).replace(mutation=mutation)
    base = problems.get("cec2017/f5", 10)
    scaled = jaxde.Problem(lambda x: scale * base.fun(x) + offset, base.lower, base.upper, name="scaled")
    study = Study([AlgorithmEntry(own, label="own")], [scaled], runs=2, max_evals=4000)
    return study.run(folder, workers=1, progress=False, report=False)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.rglob("*") if path.suffix in (".npz", ".json")}


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(STORED, tmp_path / "copy"))


def test_it_goes_on_with_its_results_and_is_then_as_strict_as_before(folder, monkeypatch):
    monkeypatch.setattr(workers, "compute", None)
    before = load(STORED)
    with pytest.warns(RuntimeWarning, match="start alike, so they are kept"):
        after = run(folder)
    assert after.info["complete"]
    assert after.info["configurations"] != before.info["configurations"]
    assert after.info["versions"] == before.info["versions"]
    pd.testing.assert_frame_equal(after.runs, before.runs, check_exact=True)
    np.testing.assert_array_equal(*(results.traces["own", "scaled", 10].best for results in (before, after)))
    # No replay would notice this.
    with pytest.raises(ValueError, match="the problem computation changed"):
        run(folder, offset=1e-10)


@pytest.mark.parametrize("edit", [{"pull": 0.6}, {"scale": 1.001}])
def test_an_edit_that_comes_with_the_upgrade_is_refused(folder, edit):
    with pytest.raises(ValueError, match="computation changed"):
        run(folder, **edit)
    assert contents(folder) == contents(STORED)


@pytest.mark.thorough
def test_an_upgrade_that_changes_no_trace_leaves_no_gap_for_later_edits(tmp_path, monkeypatch):
    run(tmp_path)
    for module in (store, recognition):
        monkeypatch.setattr(module, "tracer_digest", lambda: "a later release")
    run(tmp_path)
    with pytest.raises(ValueError, match="the problem computation changed"):
        run(tmp_path, offset=1e-10)
