"""Running, storing and resuming. The studies share a few shapes, since each new one is compiled."""

import dataclasses
import errno
import json
import os
import shutil
import threading
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxde
from jaxde.experiments import AlgorithmEntry, ProblemEntry, Study, load, load_points
from jaxde.experiments.report._folder import write_files
from jaxde.experiments.study import programs, schedule, store, workers
from jaxde.experiments.study.plan import Configuration
from jaxde.experiments.study.sharing import Claim, Shard

SPHERE, ACKLEY = "classical/sphere", "classical/ackley"
STORED = Path(__file__).parent / "data" / "study_v1"


def de(label, scale_factor=0.5):
    return AlgorithmEntry(
        "de/rand/1/bin", label=label, options={"population_size": 10, "scale_factor": scale_factor}
    )


STUDY = Study([de("A"), de("B", 0.8)], [SPHERE, ACKLEY], dim=2, runs=3, max_evals=1000)


def run(folder, overwrite=False, count=1, **changes):
    study = dataclasses.replace(STUDY, **changes)
    return study.run(folder, workers=count, overwrite=overwrite, progress=False, report=False)


def read_runs(folder):
    """Older releases of pandas parse floats only to the last digit but one."""
    exact = dict.fromkeys(("best", "error", "violation"), lambda text: float(text or "nan"))
    return pd.read_csv(folder / "runs.csv", converters=exact)


def contents(folder):
    return {path.name: path.read_bytes() for path in [folder / "runs.csv", *(folder / "batches").iterdir()]}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    run(folder)
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    return Path(shutil.copytree(finished, tmp_path / "copy"))


@pytest.fixture
def computed(monkeypatch):
    """The algorithm and problem of each batch that is computed."""
    seen, compute = [], workers.compute

    def spy(batch, *rest):
        seen.append((batch.configuration.label, batch.configuration.task.label))
        return compute(batch, *rest)

    monkeypatch.setattr(workers, "compute", spy)
    return seen


def test_results_are_those_of_solve_with_the_recorded_key(tmp_path):
    results = run(tmp_path, problems=[SPHERE, ProblemEntry(ACKLEY, success_tol=1e-3)])
    record = results.info["configurations"][3]
    assert (record["algorithm"], record["problem"]) == ("B", ACKLEY)
    direct = jaxde.solve(
        jaxde.problems.get(ACKLEY, 2),
        algorithm=jaxde.de(population_size=10, scale_factor=0.8),
        key=record["batches"][0]["key"],
        runs=3,
        max_evals=1000,
        history=range(1, 1001),
    )
    rows, trace = (
        results.runs.query("algorithm == 'B' and problem == @ACKLEY"),
        results.traces["B", ACKLEY, 2],
    )
    np.testing.assert_array_equal(rows["best"], direct.fun)
    np.testing.assert_array_equal(trace.evals, np.arange(10, 1001, 10))
    # A small formula alone is compiled in a quicker way than a suite, and rounds differently.
    np.testing.assert_allclose(trace.best, direct.history[:, 9::10], rtol=1e-14)
    np.testing.assert_array_equal(load_points(tmp_path)["B", ACKLEY, 2], direct.x)
    solved = np.asarray(direct.history) <= 1e-3
    assert solved.any()
    np.testing.assert_array_equal(
        rows["success_evals"], np.where(solved[:, -1], solved.argmax(1) + 1, np.nan)
    )


def test_runs_csv_holds_the_data_frame_exactly(finished):
    table = read_runs(finished)
    pd.testing.assert_frame_equal(table, load(finished).runs, check_exact=True, check_dtype=False)
    assert len(table) == 12
    assert set(table["num_evals"]) == set(table["max_evals"]) == {1000}


def test_workers_and_jaxs_mode_change_no_bit(finished, tmp_path, float32_mode):
    run(tmp_path, count=3)
    assert contents(tmp_path) == contents(finished)
    assert not jax.config.jax_enable_x64


def test_the_rest_of_a_study_changes_no_bit(finished, tmp_path):
    run(tmp_path, algorithms=[de("B", 0.8)], problems=[ACKLEY])
    (batch,) = (tmp_path / "batches").iterdir()
    assert batch.read_bytes() == contents(finished)[batch.name]


def test_programs_are_dropped_between_waves(finished, tmp_path, monkeypatch):
    cleared = []
    monkeypatch.setattr(schedule, "_PROGRAMS_AT_ONCE", 1)
    # As if the two algorithms needed a program each.
    monkeypatch.setattr(programs, "_shape", lambda configuration: configuration.label)
    monkeypatch.setattr(jax, "clear_caches", lambda: cleared.append(len(list(tmp_path.glob("*/*.npz")))))
    run(tmp_path, count=2)
    assert cleared == [2]
    assert contents(tmp_path) == contents(finished)


def test_only_what_is_new_is_computed(finished, folder, computed):
    run(folder)
    assert computed == []
    results = run(folder, algorithms=[de("C", 0.6), *STUDY.algorithms])
    assert sorted(computed) == [("C", ACKLEY), ("C", SPHERE)]
    pd.testing.assert_frame_equal(
        results.runs.query("algorithm != 'C'").reset_index(drop=True), load(finished).runs
    )


def test_what_is_left_out_comes_back_for_nothing(finished, folder, computed):
    with pytest.warns(RuntimeWarning, match="left out of the tables"):
        assert set(run(folder, algorithms=[de("A")]).runs["algorithm"]) == {"A"}
    run(folder)
    assert computed == []
    assert contents(folder) == contents(finished)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"max_evals": 500}, "max_evals was 1000, and is now 500"),
        ({"seed": 1}, "seed was 0"),
        ({"runs": 2}, "runs was 3"),
        ({"algorithms": [de("A", 0.6)]}, "scale_factor was 0.5, and is now 0.6"),
        ({"problems": [ProblemEntry(SPHERE, shift=True)]}, "shift was not set"),
    ],
)
def test_changed_settings_are_refused(finished, folder, changes, message):
    with pytest.raises(ValueError, match=message):
        run(folder, **changes)
    assert contents(folder) == contents(finished)
    assert load(folder).info == load(finished).info


def test_overwrite_replaces_just_what_changed(folder, tmp_path, computed):
    write_files(folder, {"report.html": "Of the old results.", "tables/ranks.csv": "A,B"})
    (folder / "tables" / "mine.csv").write_text("1,2")
    changed = [de("A"), de("B", 0.7)]
    run(folder, overwrite=True, algorithms=changed)
    assert {label for label, _ in computed} == {"B"}
    assert not (folder / "report.html").exists()
    assert [path.name for path in (folder / "tables").iterdir()] == ["mine.csv"]
    run(tmp_path / "fresh", algorithms=changed)
    assert contents(folder) == contents(tmp_path / "fresh")


def test_a_batch_of_other_settings_is_never_loaded(folder, tmp_path):
    run(tmp_path / "other", algorithms=[de("A", 0.6)])
    shutil.copytree(tmp_path / "other" / "batches", folder / "batches", dirs_exist_ok=True)
    assert set(load(folder).runs["algorithm"]) == {"B"}


@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
@pytest.mark.parametrize("good_writes", [0, 1, 2, 4, 6, 7])
def test_an_interruption_at_any_write_loses_nothing(finished, tmp_path, monkeypatch, error, good_writes):
    """The manifest and the table are written first and last, and the four batches between."""
    allowed = iter(range(good_writes))

    def fsync(descriptor):
        if next(allowed, None) is None:
            os.ftruncate(descriptor, 5)
            raise error

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(type(error), match="Finished batches are kept" if error.args else None):
            run(tmp_path, count=2)
    assert not list(tmp_path.rglob("*.partial"))
    assert run(tmp_path).info["complete"]
    assert contents(tmp_path) == contents(finished)


def test_damaged_files_are_restored(finished, folder, computed):
    batch = min((folder / "batches").iterdir())
    batch.write_bytes(batch.read_bytes()[:500])
    (folder / "runs.csv").unlink()
    (folder / "study.json").write_text("{")
    with pytest.raises(ValueError, match="damaged"):
        load(folder)
    with pytest.warns(RuntimeWarning, match="damaged"):
        run(folder)
    assert len(computed) == 1
    assert contents(folder) == contents(finished)


@pytest.mark.parametrize(
    ("old", "new", "place"),
    [
        ('"first_run": 0', '"first_run": 0.0', "/configurations/0/batches/0/first_run"),
        ('"algorithm": "B"', '"algorithm": null', "/configurations/1/algorithm"),
        ('"format_version": 2', '"format_version": "1"', "/format_version"),
        ('"seconds"', '"time"', "/seconds"),
    ],
)
def test_an_edited_manifest_is_named_and_restored(finished, folder, computed, old, new, place):
    manifest = folder / "study.json"
    manifest.write_text(manifest.read_text().replace(old, new), "utf-16")
    with pytest.raises(ValueError, match=f"damaged at {place}"):
        load(folder)
    pd.testing.assert_frame_equal(run(folder).runs, load(finished).runs)
    assert computed == []


def run_shard(folder, shard, **changes):
    return dataclasses.replace(STUDY, **changes).run(folder, shard=shard, progress=False, report=False)


@pytest.mark.parametrize(
    ("running", "shard", "changes", "message"),
    [
        ((0, 1), None, {}, "Another study is running"),
        ((0, 1), (1, 2), {}, "Another study is running"),
        ((0, 2), None, {}, "Shard 0/2 of a study is running"),
        ((0, 2), (2, 2), {}, "Shard 0/2"),
        ((0, 2), (1, 3), {}, "Shard 0/2"),
        ((0, 2), (1, 2), {"algorithms": [de("C")]}, "Give every shard the same study"),
    ],
)
def test_a_folder_in_use_is_refused(finished, folder, running, shard, changes, message):
    with Claim(folder, Shard(*running)).held() as claim:
        claim.turn.release()
        with pytest.raises(ValueError, match=message):
            run_shard(folder, shard, **changes)
    assert contents(folder) == contents(finished)


@pytest.mark.parametrize("indices", [(0, 1, 2), (3, 1, 2), range(6)])
def test_shards_add_up_to_the_study(finished, tmp_path, computed, indices):
    complete = [run_shard(tmp_path, (index, len(indices))).info["complete"] for index in indices]
    assert complete.index(True) == min(len(indices), 4) - 1
    assert len(computed) == len(set(computed)) == 4
    assert contents(tmp_path) == contents(finished)


def test_a_shard_keeps_the_failures_of_another(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(workers, "compute", lambda *_: 1 / 0)
        with pytest.warns(RuntimeWarning, match="failed"):
            run_shard(tmp_path, (0, 2))
    assert len(run_shard(tmp_path, (1, 2)).info["failures"]) == 2
    assert run_shard(tmp_path, (0, 2)).info["complete"]


@pytest.mark.parametrize("shard", ["1/2", (3, 2), (0, 0), (-1, 2), (0.5, 2)])
def test_bad_shards(tmp_path, shard):
    with pytest.raises((TypeError, ValueError), match="shard"):
        run_shard(tmp_path, shard)


@pytest.mark.parametrize(
    ("name", "text"), [("runs.csv", "a,b"), ("study.json", "{}"), ("study.json", "notes")]
)
def test_other_peoples_files_are_left_alone(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    with pytest.raises(ValueError, match="another folder"):
        run(tmp_path, overwrite=True)
    assert (tmp_path / name).read_text() == text


def test_failures_are_reported_and_tried_again(finished, tmp_path, monkeypatch):
    compute = workers.compute

    def fail_on_b(batch, *rest):
        if batch.configuration.label == "B":
            raise RuntimeError("out of luck")
        return compute(batch, *rest)

    untraceable = jaxde.Problem(lambda x: np.sin(x[0]), [0, 0], [1, 1], name="host")
    monkeypatch.setattr(workers, "compute", fail_on_b)
    with pytest.warns(RuntimeWarning, match="out of luck|cannot be traced"):
        results = run(tmp_path, problems=[SPHERE, ACKLEY, untraceable])
    monkeypatch.undo()
    assert len(results.runs) == 6
    assert not results.info["complete"]
    failed = {(f["algorithm"], f["problem"]) for f in results.info["failures"]}
    assert failed == {("B", SPHERE), ("B", ACKLEY), ("A", "host"), ("B", "host")}
    assert run(tmp_path).info["failures"] == []
    assert contents(tmp_path) == contents(finished)


def test_a_failing_report_loses_nothing(folder, monkeypatch):
    monkeypatch.setattr("jaxde.experiments.report.write_report", lambda *_: 1 / 0)
    with pytest.warns(RuntimeWarning, match="report failed"):
        assert len(STUDY.run(folder, progress=False).runs) == 12


def test_an_error_below_the_threshold_is_zero_and_ends_the_run(tmp_path):
    runs = run(tmp_path, problems=[ProblemEntry(SPHERE, zero_below=1e-3), ACKLEY]).runs.query(
        "problem == @SPHERE"
    )
    assert set(runs["error"]) == {0.0}
    assert set(runs["status"]) == {"target"}
    assert runs["best"].between(0, 1e-3, inclusive="right").all()
    assert (runs["num_evals"] - runs["success_evals"]).between(0, 9).all()


def test_a_budget_below_the_population(tmp_path):
    results = run(tmp_path, max_evals=7)
    assert set(results.runs["num_evals"]) == {7}
    assert results.traces["A", SPHERE, 2].evals.tolist() == [1, 2, 3, 4, 5, 6, 7]


def test_a_users_constrained_pytree_problem_in_generations_and_several_batches(tmp_path, monkeypatch):
    def bounds(value):
        return {"a": np.float32(value), "b": np.full(1, value, np.float32)}

    def objective(x):
        return x["a"] ** 2 + jnp.sum(x["b"] ** 2)

    problem = jaxde.Problem(objective, bounds(-1), bounds(1), ineq=lambda x: 0.1 - x["a"], name="=1+1")
    study = {"algorithms": [de("A")], "problems": [problem], "runs": 66, "max_evals": None}
    results = run(tmp_path, max_generations=80, **study)
    runs, points = results.runs, load_points(tmp_path)["A", "=1+1", 2]
    assert runs["run"].tolist() == list(range(66))
    assert set(runs["num_generations"]) == {80}
    assert set(runs["max_evals"]) == {810}
    assert runs["feasible"].all()
    assert runs[["error", "success_evals"]].isna().all(axis=None)
    assert runs["best"].nunique() == 66
    assert runs["best"].median() == pytest.approx(0.01, rel=0.05)
    np.testing.assert_allclose((points**2).sum(1), runs["best"], rtol=1e-14)
    assert results.traces["A", "=1+1", 2].violation.shape == (66, 100)
    assert "\nA,'=1+1,2,0," in (tmp_path / "runs.csv").read_text()

    # As if each generation cost 2.5 evaluations for each member.
    monkeypatch.setattr(Configuration, "members", 4)
    trace = run(tmp_path / "dear", max_generations=80, **study).traces["A", "=1+1", 2]
    assert trace.evals[-2] < 810 <= trace.evals[-1]
    np.testing.assert_array_equal(trace.best[:, -1], runs["best"])


@pytest.mark.slow
def test_the_trace_covers_generations_that_cost_two_rounds(tmp_path):
    entry = AlgorithmEntry("idebw", options={"population_size": 10})
    results = run(tmp_path, algorithms=[entry], problems=[ACKLEY], max_evals=None, max_generations=20)
    trace, spent = results.traces["idebw", ACKLEY, 2], results.runs["num_evals"]
    assert spent.min() > 210
    assert trace.evals[-2] < spent.max() <= trace.evals[-1]
    np.testing.assert_array_equal(trace.best[:, -1], results.runs["best"])


def test_the_table_grows_while_the_study_runs_and_may_be_held_open(finished, tmp_path, monkeypatch):
    lines, write = [], store.write_atomically

    def spy(path, content):
        if path.name == "runs.csv":
            lines.append(content.count(b"\n"))
            if len(lines) == 3:
                raise PermissionError("A spreadsheet has it open.")
        write(path, content)

    monkeypatch.setattr(store, "_SECONDS_BETWEEN_TABLES", -1)
    monkeypatch.setattr(store, "write_atomically", spy)
    run(tmp_path)
    assert lines == [1, 4, 7, 10, 13, 13]
    assert contents(tmp_path) == contents(finished)


def test_workers_compute_at_the_same_time(tmp_path, monkeypatch):
    together, compute = threading.Barrier(2, timeout=60), workers.compute

    def meet(*arguments):
        together.wait()
        return compute(*arguments)

    monkeypatch.setattr(workers, "compute", meet)
    # With one program, the second worker would wait until the first had compiled it.
    monkeypatch.setattr(programs, "_shape", lambda configuration: configuration.label)
    monkeypatch.setattr("loky.cpu_count", lambda: 2)
    assert run(tmp_path, count=None).info["complete"]


def test_a_folder_of_format_1_opens():
    results = load(STORED)
    table = read_runs(STORED)
    pd.testing.assert_frame_equal(results.runs[table.columns], table, check_exact=True, check_dtype=False)
    assert (results.title, len(table)) == ("Format 1", 4)
    spring = results.traces["lshade", "engineering/spring", 3]
    assert spring.optimum == pytest.approx(0.012665, abs=1e-6)
    assert spring.best.shape == spring.violation.shape == (2, 100)
    assert results.traces["lshade", SPHERE, 2].violation is None
    points = load_points(STORED)["lshade", SPHERE, 2]
    np.testing.assert_allclose((points**2).sum(1), table["best"][:2], rtol=1e-14)


def test_a_later_format_is_refused_untouched(folder):
    later = json.dumps(load(folder).info | {"format_version": 3})
    (folder / "study.json").write_text(later)
    for attempt in (load, run):
        with pytest.raises(ValueError, match="Upgrade jaxde"):
            attempt(folder)
    assert (folder / "study.json").read_text() == later
