"""More runs, sweeps, exclusions and the control."""

import dataclasses

import numpy as np
import pytest

from jaxde.experiments import AlgorithmEntry, External, ProblemEntry, Study, load
from jaxde.experiments.study.plan import make_configurations
from jaxde.experiments.study.programs import share_programs

SPHERE = "classical/sphere"


def one_draw(fun, lower, upper, max_evals, seed):
    fun(np.random.default_rng(seed).uniform(lower, upper))


STUDY = Study([External(one_draw, "A")], [SPHERE], dim=2, runs=3, max_evals=1000)


def run(folder, shard=None, **changes):
    return dataclasses.replace(STUDY, **changes).run(folder, shard=shard, progress=False, report=False)


def keys(results, label):
    (own,) = (c for c in results.info["configurations"] if c["algorithm"] == label)
    return [(batch["first_run"], batch["runs"], batch["key"]) for batch in own["batches"]]


def test_raising_runs_keeps_the_runs_and_their_keys(tmp_path):
    first = run(tmp_path)
    (file,) = (tmp_path / "batches").iterdir()
    content = file.read_bytes()
    run(tmp_path, runs=5)
    grown = run(tmp_path, runs=135, algorithms=[External(one_draw, "B"), *STUDY.algorithms])
    assert file.read_bytes() == content
    assert [batch[:2] for batch in keys(grown, "A")] == [(0, 3), (3, 2), (5, 44), (49, 44), (93, 42)]
    assert keys(grown, "A")[:1] == keys(first, "A")
    assert keys(grown, "A") == keys(grown, "B")
    runs = grown.runs.query("algorithm == 'A'")
    assert runs["run"].tolist() == list(range(135))
    assert runs["best"].nunique() == 135
    assert runs["best"].tolist()[:3] == first.runs["best"].tolist()


def test_runs_may_go_back_only_to_an_earlier_number(tmp_path):
    first, grown = run(tmp_path), run(tmp_path, runs=6)
    with pytest.raises(ValueError, match="runs was 6, and is now 4"):
        run(tmp_path, runs=4)
    assert run(tmp_path).runs.equals(first.runs)
    assert run(tmp_path, runs=6).runs.equals(grown.runs)


def test_an_unfinished_study_grows_alike_in_shards(tmp_path):
    for runs in (70, 200):
        whole = run(tmp_path / "whole", runs=runs)
    run(tmp_path / "parts", shard=(1, 2), runs=70)
    for index in (1, 0):
        run(tmp_path / "parts", shard=(index, 2), runs=200)
    assert load(tmp_path / "parts").runs.equals(whole.runs)
    assert load(tmp_path / "parts").info["complete"]


def test_a_sweep_of_leaves_is_compiled_once_and_equals_separate_entries(tmp_path, compilations):
    def entry(**more):
        options = {"population_size": 7, **more.pop("options", {})}
        return AlgorithmEntry("de/rand/1/bin", label="DE", options=options, **more)

    grid = {"scale_factor": [0.5, 1], "crossover_rate": np.array([0.1, 0.9])}
    results = run(tmp_path, algorithms=[entry(sweep=grid)])
    assert sum("advance" in name for name in compilations) == 1
    label, options = "DE (scale_factor=1, crossover_rate=0.1)", {"scale_factor": 1, "crossover_rate": 0.1}
    assert len(results.info["sweeps"]) == 4
    assert results.info["sweeps"][label] == {"base": "DE", "options": options}
    alone = run(tmp_path / "alone", algorithms=[entry(options=options)])
    assert results.runs.query("algorithm == @label")["best"].tolist() == alone.runs["best"].tolist()


def test_a_study_file_sweeps_excludes_and_names_its_control(tmp_path):
    (tmp_path / "s.toml").write_text(
        'dim = 10\ncontrol = "jso"\nexclude = ["F2"]\n'
        'problems = [{name = "cec2022", exclude = [3, "cec2022/f04"]}]\n'
        'algorithms = ["jso", {name = "jade", sweep = {top-share = [0.1, 0.2], population_size = [9, 20]}}]'
    )
    study = Study.from_file(tmp_path / "s.toml")
    configurations = make_configurations(study)
    assert study.control == "jso"
    assert {c.task.label for c in configurations} == {f"cec2022/f{k}" for k in (1, *range(5, 13))}
    assert configurations[1].label == "jade (top_share=0.1, population_size=9)"
    assert [len(program.configurations) for program in share_programs(configurations)] == [9, 18, 18]


def test_the_control_is_stored_and_is_no_setting(tmp_path):
    assert run(tmp_path).info["control"] is None
    run(tmp_path, control="A")
    assert load(tmp_path).info["control"] == "A"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"control": "a"}, "no algorithm's label"),
        ({"exclude": "f2"}, "Give it to a suite"),
        ({"problems": [ProblemEntry("cec2022", exclude="f13")]}, "no function of a suite"),
        ({"problems": [ProblemEntry("cec2022", exclude="g2")]}, "no function of a suite"),
        ({"problems": [ProblemEntry("cec2022", exclude=range(1, 13))]}, "no problems"),
        ({"problems": [ProblemEntry(SPHERE, host=True)]}, "Leave host out"),
        ({"problems": [ProblemEntry(SPHERE, on_error="worst")]}, "for host problems"),
        ({"algorithms": [AlgorithmEntry("jade", sweep={"top_share": 0.1})]}, "must be a list"),
        ({"algorithms": [AlgorithmEntry("jade", sweep={"top_share": ["0.1"]})]}, "without quotes"),
        ({"algorithms": [AlgorithmEntry("jade", sweep={"top_share": []})]}, "must be a list"),
        ({"algorithms": [AlgorithmEntry("jade", sweep={"top_shar": [0.1]})]}, "Did you mean"),
        ({"algorithms": [AlgorithmEntry("jade", sweep={"top_share": [0.1, 0.1]})]}, "listed twice"),
        ({"algorithms": [AlgorithmEntry("jade", options={"init": "sobol"}, sweep={"init": [1]})]}, "both"),
    ],
)
def test_mistakes(tmp_path, changes, message):
    with pytest.raises(ValueError, match=message):
        run(tmp_path / "out", **changes)
    assert not (tmp_path / "out").exists()
