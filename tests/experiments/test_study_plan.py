"""What a study decides before it computes anything."""

import jax.numpy as jnp
import numpy as np
import optax
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxde
from jaxde.experiments import AlgorithmEntry, ProblemEntry, Study
from jaxde.experiments.study.layout import configuration_stem
from jaxde.experiments.study.plan import make_configurations
from jaxde.experiments.study.programs import share_programs
from jaxde.experiments.study.schedule import waves
from jaxde.experiments.study.workers import default_workers

SPHERE, SPRING = "classical/sphere", "engineering/spring"


def plan(algorithms=("lshade",), problems=(SPHERE,), **settings):
    return make_configurations(Study(algorithms, problems, **settings))


def settings_of(algorithm="lshade", problem=SPHERE):
    return plan([algorithm], [problem], max_evals=100)[0].settings


def box(fun, **options):
    return jaxde.Problem(fun, [-1, -1], [1, 1], **options)


def test_the_official_protocol_is_the_default():
    configurations = plan(problems=["CEC2017"], dim=10)
    assert [c.task.label for c in configurations] == [f"cec2017/f{k}" for k in range(1, 31)]
    assert {(c.task.runs, c.budget["max_evals"], c.task.zero_below) for c in configurations} == {
        (51, 100_000, 1e-8)
    }


def test_a_users_problem_has_the_engines_budget():
    (configuration,) = plan(problems=[box(jnp.sum)])
    assert (configuration.task.runs, configuration.budget["max_evals"]) == (25, 20_000)


def test_the_most_specific_budget_is_taken_whole():
    algorithms = ["jade", AlgorithmEntry("jde", max_generations=lambda problem: 7 * problem.dim)]
    problems = [SPHERE, ProblemEntry(SPRING, max_evals=300)]
    budgets = [
        tuple(c.budget.values()) for c in plan(algorithms, problems, dim=2, max_evals=100, max_generations=5)
    ]
    assert budgets == [(100, 5), (None, 14), (300, None), (None, 21)]


def test_options_can_follow_the_problem():
    entry = AlgorithmEntry("jde", options=lambda problem: {"population_size": 10 * problem.dim})
    sizes = [c.algorithm.first_size(c.task.problem.dim, None) for c in plan([entry], dim=[2, 5])]
    assert sizes == [20, 50]


def test_the_studys_dimensions_pass_over_fixed_problems():
    names = [(c.task.label, c.task.problem.dim) for c in plan(problems=[SPHERE, SPRING], dim=[2, 5])]
    assert names == [(SPHERE, 2), (SPHERE, 5), (SPRING, 3)]


def test_keys_depend_on_the_seed_and_the_problem_alone():
    def keys(*args, **settings):
        return {(c.label, c.task.label): c.batches[0].key for c in plan(*args, **settings)}

    alone, among = keys(), keys(["jade", "lshade"], [SPRING, SPHERE])
    assert alone["lshade", SPHERE] == among["lshade", SPHERE] == among["jade", SPHERE]
    others = [among["lshade", SPRING], *keys(seed=1).values(), *keys(dim=5).values()]
    assert len({alone["lshade", SPHERE], *others}) == 4


@given(st.integers(1, 2000))
def test_batches_cover_the_runs_with_keys_of_their_own(runs):
    batches = plan(runs=runs)[0].batches
    assert [run for b in batches for run in range(b.first_run, b.first_run + b.runs)] == list(range(runs))
    assert len({b.key for b in batches}) == len({b.file for b in batches}) == len(batches) == -(-runs // 64)


@given(st.text(min_size=1), st.text(min_size=1))
def test_file_names_are_safe_and_distinct(algorithm, problem):
    stem = configuration_stem(algorithm, problem, 2)
    assert set(stem) <= set("abcdefghijklmnopqrstuvwxyz0123456789-_")
    assert len(stem) < 120
    assert stem != configuration_stem(algorithm + "/", problem, 2)


def test_a_problem_is_identified_by_what_it_computes():
    def scaled(data, power=2, upper=1):
        return settings_of(problem=jaxde.Problem(lambda x: jnp.sum(data * x**power), [0, 0], [upper, 1]))

    ones = np.ones(2)
    assert scaled(ones) == scaled(ones.copy())
    for other in (scaled(2 * ones), scaled(ones, power=4), scaled(ones, upper=2)):
        assert other != scaled(ones)


def test_an_algorithm_is_identified_through_its_closures():
    def with_schedule(end):
        return settings_of(jaxde.de(scale_factor=optax.linear_schedule(0.9, end, 100)))

    assert with_schedule(0.1) == with_schedule(0.1) != with_schedule(0.2)
    assert settings_of(jaxde.de(scale_factor=0.5)) != settings_of(jaxde.de(scale_factor=0.6))


def test_a_file_is_identified_by_what_it_computes_not_by_its_text_or_folder(tmp_path):
    def from_file(folder, extra, scale=1):
        (tmp_path / folder).mkdir()
        file = tmp_path / folder / "model.py"
        file.write_text(
            f"import jaxde\n{extra}\nSCALE = {scale}\n"
            "problem = jaxde.Problem(lambda x: SCALE * x[0], [0], [1])\n"
            "algorithm = jaxde.de().replace(mutation=lambda pool: SCALE * pool.best)"
        )
        return settings_of(str(file), str(file))

    plain, scaled = from_file("a", ""), from_file("c", "", scale=2)
    assert plain == from_file("b", "# A remark.\ndef unused(): return 1")
    assert all(plain[part] != scaled[part] for part in ("algorithm", "problem"))


def test_a_suite_shares_one_program_for_each_algorithm():
    programs = share_programs(plan(["lshade", "jso"], ["cec2017", "classical/quartic_noise", SPRING], dim=10))
    assert [len(program.configurations) for program in programs] == [30, 30, 1, 1, 1, 1]


def test_entries_that_differ_only_in_numbers_share_a_program():
    entries = [AlgorithmEntry("jade", label=f"{share}", options={"top_share": share}) for share in (0.1, 0.2)]
    programs = share_programs(plan([*entries, "jde"], ["classical/sphere"], dim=2))
    assert [len(program.configurations) for program in programs] == [2, 1]


def test_problems_that_differ_only_in_data_share_a_program():
    problems = [box(jnp.dot, args=(np.full(2, k + 1.0),), name=f"set {k}") for k in range(20)]
    programs = share_programs(plan(problems=[*problems, box(jnp.sum)]))
    assert [(len(program.configurations), program.size) for program in programs] == [(20, 1), (1, 1)]


@pytest.mark.parametrize(("room", "expected"), [(100, 8), (3.5, 3), (0.9, 1)])
def test_there_is_a_worker_for_each_core_that_memory_allows(monkeypatch, room, expected):
    batches = plan()[0].batches
    monkeypatch.setattr("loky.cpu_count", lambda: 8)
    monkeypatch.setattr("jaxde.experiments.study.workers.memory_size", lambda: room * batches[0].memory)
    assert default_workers(batches) == expected


@pytest.mark.parametrize("workers", [1, 2, 64])
def test_waves_hand_out_each_missing_batch_once(workers):
    configurations = plan(["lshade", "jade"], ["cec2006"], runs=100)
    missing = [batch for c in configurations for batch in c.batches][1:]
    taken, sizes = [], []
    for wave in waves(share_programs(configurations), missing, workers):
        sizes.append(len(wave.waiting))
        while wave.waiting:
            program, (batch,) = wave.take()
            taken.append(batch)
            wave.compiled.add(program)
    assert sorted(batch.file for batch in taken) == sorted(batch.file for batch in missing)
    assert workers > 2 or max(sizes) < 16


def test_no_two_workers_compile_one_program():
    configurations = plan(["jade"], ["cec2006/g06"], runs=100)
    (wave,) = waves(share_programs(configurations), configurations[0].batches, 2)
    program, _ = wave.take()
    assert wave.take() is None
    wave.compiled.add(program)
    assert wave.take()[0] is program


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"algorithms": []}, "no algorithms"),
        ({"problems": []}, "no problems"),
        ({"algorithms": ["lshad"]}, "Did you mean 'lshade'"),
        ({"algorithms": ["jade", "JADE"]}, "listed twice"),
        ({"algorithms": [3]}, "not an algorithm"),
        ({"algorithms": [AlgorithmEntry("jade", options={"population": 9})]}, "population_size"),
        ({"algorithms": [AlgorithmEntry(jaxde.jade(), options={"population_size": 9})]}, "already built"),
        ({"algorithms": [AlgorithmEntry("de/rand/2/bin", options={"population_size": 4})]}, "population"),
        ({"algorithms": [AlgorithmEntry("jade", label="a\nb")]}, "one line"),
        ({"algorithms": [AlgorithmEntry("jade", options={"population_size": 10**9})]}, "memory"),
        ({"problems": [SPHERE, "classical"]}, "listed twice"),
        ({"problems": [jnp.sum]}, "jaxde.Problem"),
        ({"problems": [SPRING], "dim": 5}, "fixed dimension 3"),
        ({"problems": [box(jnp.sum)], "dim": 5}, "fixed dimension 2"),
        ({"problems": ["cec2017"]}, "needs a dimension"),
        ({"problems": [box(lambda x: x)]}, "must return a scalar"),
        ({"problems": [box(lambda x: float(x[0]))]}, "cannot be traced"),
        ({"problems": [ProblemEntry(box(jnp.sum), zero_below=1e-8)]}, "known optimum"),
        ({"problems": [ProblemEntry(box(jnp.sum), shift=True)]}, "shift"),
        ({"dim": []}, "empty"),
        ({"runs": 0}, "runs must be"),
        ({"runs": 10**9}, "memory"),
        ({"max_evals": 1e30}, "counter"),
        ({"max_evals": "many"}, "whole number"),
        ({"seed": -1}, "seed"),
    ],
)
def test_mistakes_are_refused_before_a_folder_is_made(settings, message, tmp_path):
    with pytest.raises((ValueError, TypeError), match=message):
        Study(**{"algorithms": ["lshade"], "problems": [SPHERE], **settings}).run(tmp_path / "out")
    assert not (tmp_path / "out").exists()
