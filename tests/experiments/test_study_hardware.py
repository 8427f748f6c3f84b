"""Studies in float32 and on accelerators, whose program the CPU runs here."""

import dataclasses
import sys

import jax
import numpy as np
import pandas as pd
import pytest

import jaxde
from jaxde.experiments import AlgorithmEntry, External, ProblemEntry, Study, cli, load_points
from jaxde.experiments.study import programs, throughput, workers
from jaxde.experiments.study.plan import make_configurations
from jaxde.experiments.study.schedule import waves

DE = AlgorithmEntry("de/rand/1/bin", label="DE", options={"population_size": 10})
PROBLEMS = [
    ProblemEntry("classical/sphere", zero_below=1e-3),
    ProblemEntry("classical/ackley", success_tol=1.0),
    "classical/rosenbrock",
]
STUDY = Study([DE], PROBLEMS, dim=2, runs=3, max_evals=400)


def run(folder, **changes):
    return dataclasses.replace(STUDY, **changes).run(folder, workers=1, progress=False, report=False)


@pytest.fixture
def accelerator(monkeypatch):
    """From the call on, the CPU runs the program that an accelerator would get."""

    def start():
        monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
        jax.clear_caches()

    yield start
    jax.clear_caches()


@pytest.mark.thorough
def test_a_suite_is_searched_together_and_stored_apart(tmp_path, accelerator, monkeypatch):
    on_cpu, groups, together = run(tmp_path / "cpu", record="diversity"), [], workers.compute_together
    accelerator()
    points, black_box = [], programs._black_box

    def spy(batches, *rest):
        groups.append(len(batches))
        return together(batches, *rest)

    def counted(x):
        jax.debug.callback(points.append, x)
        return black_box(x)

    monkeypatch.setattr(workers, "compute_together", spy)
    monkeypatch.setattr(programs, "_black_box", counted)
    results = run(tmp_path / "gpu", record="diversity")
    jax.effects_barrier()
    # Each function sees its own runs' points, padded to whole rounds, and not those of all three.
    assert results.runs["num_evals"].sum() <= len(points) < 2 * 3 * 3 * 400
    pd.testing.assert_frame_equal(results.runs, on_cpu.runs, rtol=1e-6)
    for key, records in on_cpu.records.items():
        np.testing.assert_allclose(results.records[key]["diversity"], records["diversity"], rtol=1e-6)

    monkeypatch.setattr(programs, "_black_box", black_box)
    kept, *lost = sorted((tmp_path / "gpu" / "batches").iterdir())
    written = kept.stat().st_mtime_ns
    for file in lost:
        file.unlink()
    pd.testing.assert_frame_equal(run(tmp_path / "gpu", record="diversity").runs, on_cpu.runs, rtol=1e-6)
    assert (groups, kept.stat().st_mtime_ns) == ([3, 2], written)


def test_problems_that_fail_together_go_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "on_cpu", lambda: False)
    monkeypatch.setattr(workers, "compute_together", lambda *_: 1 / 0)
    with pytest.warns(RuntimeWarning, match="each goes alone"):
        assert len(run(tmp_path, problems=PROBLEMS[:2], max_evals=1000).runs) == 6


@pytest.mark.parametrize(
    ("changes", "room", "sizes"),
    [
        ({}, 0, [1, 1, 1]),
        ({}, 2.5, [2, 1]),
        ({"runs": 100}, 99, [3, 3]),
        ({"algorithms": [AlgorithmEntry("jde", sweep={"population_size": [8, 9]})]}, 99, [3, 3]),
        (
            {"algorithms": [AlgorithmEntry("jade", sweep={"top_share": [0.1, 0.2]})], "max_evals": 9000},
            99,
            [3, 3],
        ),
        ({"algorithms": [dataclasses.replace(DE, options=lambda _: DE.options)]}, 99, [1, 1, 1]),
        ({"problems": [*PROBLEMS, ProblemEntry("classical/griewank", max_evals=500)]}, 99, [1, 3]),
    ],
)
def test_like_batches_are_joined_as_far_as_memory_allows(changes, room, sizes):
    configurations = make_configurations(dataclasses.replace(STUDY, **changes))
    batches = [batch for c in configurations for batch in c.batches]
    (wave,), taken = waves(programs.share_programs(configurations), batches, 1), []
    while wave.waiting:
        program, group = wave.take(room=room * batches[0].memory)
        wave.compiled.add(program)
        taken.append(len(group))
    assert taken == sizes


def test_a_study_in_float32_says_so_and_is_never_mixed_with_float64(tmp_path):
    problems = [ProblemEntry("classical/schwefel_2_26", zero_below=1e-2)]
    results = run(tmp_path, dtype=np.float32, problems=problems, max_evals=1000)
    assert (results.title, results.info["dtype"]) == ("Study (float32)", "float32")
    ((key, points),) = load_points(tmp_path).items()
    np.testing.assert_array_equal(points, points.astype(np.float32))
    exact = jax.vmap(jaxde.problems.get(key[1], 2).fun)(points)
    np.testing.assert_allclose(results.runs["best"], exact, rtol=1e-6, atol=1e-3)
    assert ((results.runs["status"] == "target") == (results.runs["error"] == 0)).all()
    with pytest.raises(ValueError, match="dtype was 'float32'"):
        run(tmp_path, problems=problems, max_evals=1000)


@pytest.mark.thorough
def test_a_users_problem_in_float32_outlasts_an_upgrade(tmp_path, monkeypatch):
    def problem(scale):
        fun = (lambda x: 9 + x @ x) if scale is None else (lambda x: 9 + scale * (x @ x))
        return {"problems": [jaxde.Problem(fun, [1, 1], [2, 2], name="bowl")], "dtype": "float32"}

    first = run(tmp_path, **problem(None))
    monkeypatch.setattr("jaxde.experiments.study.recognition.tracer_digest", lambda: "a later release")
    with pytest.raises(ValueError, match="other values at the stored points"):
        run(tmp_path, **problem(1.01))
    with pytest.warns(RuntimeWarning, match="so they are kept"):
        assert run(tmp_path, **problem(1.0)).runs.equals(first.runs)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dtype": "float16"}, "dtype"),
        ({"algorithms": [External(lambda *_: None)]}, "External, which works in float64"),
        ({"problems": [ProblemEntry(jaxde.Problem(sum, [0, 0], [1, 1]), host=True)]}, "works in float64"),
    ],
)
def test_what_float32_cannot_do(tmp_path, changes, message):
    with pytest.raises(ValueError, match=message):
        run(tmp_path, **{"dtype": "float32", **changes})


def test_devices_disagree_in_values_or_in_results_but_not_by_rounding():
    key = ("DE", "classical/sphere", 10)

    def trial(seed, spread=1.0, slip=0.0):
        points = 1 + spread * np.random.default_rng(seed).normal(size=(30, 10))
        best = np.sum(points**2, axis=1) * (1 + slip)
        return throughput.Trial("", 1, 1, {key: best}, {key: points})

    assert throughput.disagreements(trial(0), trial(1), "float64") == []
    assert throughput.disagreements(trial(0, 0), trial(1, 0, 1e-14), "float64") == []
    (values,) = throughput.disagreements(trial(0), trial(1, slip=1e-6), "float64")
    (results,) = throughput.disagreements(trial(0), trial(1, spread=3), "float64")
    assert "differ by 1.0e-06" in values
    assert "rank-sum" in results


@pytest.mark.thorough
def test_the_command_compares_an_accelerators_program_with_the_cpus(accelerator, monkeypatch, capsys):
    accelerator()
    monkeypatch.setattr("jaxde.experiments.cli.hardware.FUNCTIONS", (1, 5))
    monkeypatch.setattr("jaxde.experiments.cli.hardware.use_compilation_cache", lambda enabled: None)
    line = "jaxde hardware de/rand/1/bin --runs 8 --max-evals 3e3 --dtype float32"
    monkeypatch.setattr(sys, "argv", line.split())
    with pytest.raises(SystemExit) as ended:
        cli.main()
    out = capsys.readouterr().out
    assert not ended.value.code
    assert out.count("float32") == 2
    assert "The devices agree" in out
