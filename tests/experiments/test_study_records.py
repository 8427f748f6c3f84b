"""`record=` in a study."""

import dataclasses
import shutil
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

import jaxde
from jaxde.experiments import AlgorithmEntry, External, Study, load
from jaxde.experiments.study import workers

SPHERE = "classical/sphere"
KEY = ("DE", SPHERE, 2)
DE = AlgorithmEntry("de/rand/1/bin", label="DE", options={"population_size": 10, "scale_factor": 0.6})
OWN = "import jax.numpy as jnp\ndef width(p): return jnp.nanmax(p.x) - jnp.nanmin(p.x)\n"


def width(population):
    return jnp.nanmax(population.x) - jnp.nanmin(population.x)


def one_draw(fun, lower, upper, max_evals, seed):
    fun(lower)


def run(folder, record, algorithms=(DE,)):
    study = Study(algorithms, [SPHERE], dim=2, runs=3, max_evals=1000, record=record)
    return study.run(folder, workers=1, progress=False, report=False)


def test_records_are_those_of_solve(tmp_path):
    record = ["diversity", "scale_factor", width]
    results = run(tmp_path, record, [DE, External(one_draw)])
    direct = jaxde.solve(
        jaxde.problems.get(SPHERE, 2),
        algorithm=jaxde.de(**DE.options),
        key=results.info["configurations"][0]["batches"][0]["key"],
        runs=3,
        max_evals=1000,
        history=results.traces[KEY].evals.tolist(),
        record=record,
    )
    assert list(results.records) == [KEY]
    for name in ("diversity", "scale_factor", "width"):
        np.testing.assert_allclose(load(tmp_path).records[KEY][name], direct.records[name], rtol=1e-12)
    np.testing.assert_allclose(results.records[KEY]["scale_factor"][:, 1:], 0.6)


@pytest.mark.thorough
def test_a_finished_study_records_more_and_changes_no_result(tmp_path, monkeypatch):
    plain, file = run(tmp_path, None), tmp_path / "own.py"
    file.write_text(OWN)
    with pytest.warns(RuntimeWarning, match="computed again, with the same keys"):
        first = run(tmp_path, ["population_size", f"{file}:width"])
    assert first.runs.equals(plain.runs)
    np.testing.assert_array_equal(first.records[KEY]["population_size"], np.full((3, 100), 10))

    monkeypatch.setattr(workers, "compute", lambda *_: 1 / 0)
    file.write_text(OWN + "def unused(): pass")
    fewer = run(tmp_path, [f"{file}:width"])
    assert list(fewer.records[KEY]) == ["width"]
    np.testing.assert_array_equal(fewer.records[KEY]["width"], first.records[KEY]["width"])

    # The old values must not pass for those of the new formula, and the runs must survive its failure.
    file.write_text(OWN.replace(" - ", " + "))
    with pytest.warns(RuntimeWarning, match="computed again|ZeroDivisionError"):
        edited = run(tmp_path, [f"{file}:width"])
    assert edited.records == {}
    assert edited.runs.equals(plain.runs)


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_folder_of_format_1_gains_records(tmp_path):
    here = shutil.copytree(Path(__file__).parent / "data" / "released", tmp_path / "here")
    study = dataclasses.replace(
        Study.from_file(here / "cec.toml"), problems=["cec2022/f1"], record="diversity"
    )
    results = study.run(here / "cec", workers=1, progress=False, report=False)
    key = ("DE", "cec2022/f1", 10)
    assert results.records[key]["diversity"].shape == results.traces[key].best.shape


@pytest.mark.parametrize(
    ("record", "message"),
    [
        ("diversty", "Did you mean"),
        ([width, width], "two entries"),
        ([lambda population: "a"], "real number"),
    ],
)
def test_mistakes(tmp_path, record, message):
    with pytest.raises(ValueError, match=message):
        run(tmp_path / "out", record)
    assert not (tmp_path / "out").exists()
