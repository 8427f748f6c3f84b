"""Reading studies from TOML."""

import json
import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxde.experiments import AlgorithmEntry, ProblemEntry, Study
from jaxde.experiments.study.entries import Design
from jaxde.experiments.study.plan import make_configurations
from jaxde.experiments.study.study_file import parse_study

TEXT = """\
title = "Große Studie"
suites = ["cec2022"]
dim = [10, 20]
runs = 5
max_evals = 2e4
seed = 3

[[algorithms]]
name = "DE/rand/1/bin"
label = "DE"
scale_factor = 0.7
options = { population_size = 40 }

[[problems]]
name = "classical/ackley"
shift = true
max_generations = 100
"""
STUDY = Study(
    [AlgorithmEntry("DE/rand/1/bin", label="DE", options={"scale_factor": 0.7, "population_size": 40})],
    [ProblemEntry("cec2022"), ProblemEntry("classical/ackley", shift=True, max_generations=100)],
    dim=[10, 20],
    runs=5,
    max_evals=20_000,
    seed=3,
    title="Große Studie",
)


def read(tmp_path, content):
    (tmp_path / "study.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return Study.from_file(tmp_path / "study.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_files_as_editors_save_them(tmp_path, encoding, newline):
    assert read(tmp_path, TEXT.replace("\n", newline).encode(encoding)) == STUDY


def test_a_code_page_is_read_with_a_warning(tmp_path):
    with pytest.warns(UnicodeWarning, match="Große Studie"):
        assert read(tmp_path, TEXT.encode("cp1252")) == STUDY


def test_a_stray_byte_in_utf8_is_named_rather_than_guessed_at(tmp_path):
    with pytest.raises(ValueError, match="line 10 is not UTF-8"):
        read(tmp_path, TEXT.encode().replace(b'"DE"', b'"D\xe9"'))


def test_keys_in_any_case_and_with_hyphens(tmp_path):
    assert read(tmp_path, TEXT.replace("max_evals", "Max-Evals").replace("[[problems", "[[Problems")) == STUDY


def test_a_budget_for_each_dimension(tmp_path):
    study = read(
        tmp_path, 'algorithms = "jade"\nproblems = "classical/step"\ndim = [2, 7]\nevals_per_dim = 100'
    )
    assert [c.budget["max_evals"] for c in make_configurations(study)] == [200, 700]


def test_files_are_found_from_the_study_file(tmp_path):
    (tmp_path / "model.py").write_text(
        "import jaxde\ndef line(dim):\n    return jaxde.Problem(sum, [0] * dim, [1] * dim)\n"
        "def variant(rate=0.9):\n    return jaxde.de(crossover_rate=rate)"
    )
    text = 'dim = 4\nproblems = ["model.py:line"]\nalgorithms = [{name = "model.py:variant", rate = 0.25}]'
    (configuration,) = make_configurations(read(tmp_path, text))
    assert configuration.names == {"algorithm": "variant", "problem": "line", "dim": 4}
    assert configuration.algorithm.control.crossover_rate == 0.25


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("algoritms = []", "Did you mean 'algorithms'"),
        ("dimension = 3", "Did you mean 'dim'"),
        ("budget = 3", "Did you mean 'max_evals'"),
        ('[[problems]]\nname = "a"\nshfit = 1', "'shfit' for a. Did you mean 'shift'"),
        ('[[algorithms]]\nname = "jade"\nlable = "J"', "Did you mean 'label'"),
        ('[[algorithms]]\nname = "jade"\nruns = 5', "Move it above"),
        ('[[problems]]\nname = "a"\nseed = 5', "Move it above"),
        ('[[algorithms]]\nlabel = "J"', "needs name"),
        ('[[algorithms]]\nname = "jade"\noptions = 3', "must be a table"),
        ('[[algorithms]]\nname = "jade"\nsweep = [0.1]', "sweep of jade must be a table"),
        ("algorithms = [1]", "must be text"),
        ("runs = 1\nRuns = 2", "twice"),
        ("max_evals = 1\nevals_per_dim = 2", "Keep one"),
        ("format_version = 2", "Upgrade"),
        ("```toml", "Markdown fence"),
        ("title = “a”", "straight quotes"),
        ("max_evals = 300,000", "without commas"),
        ("algorithms = [lshade]", "in quotes"),
        ('problems = ["C:\\models\\m.py:p"]', "forward slashes"),
    ],
)
def test_mistakes_name_the_file_and_the_fix(tmp_path, text, message):
    with pytest.raises(ValueError, match=f"(?s)study.toml: .*{message}"):
        read(tmp_path, text)


KEYS = st.sampled_from(
    [
        "algorithms",
        "problems",
        "name",
        "options",
        "title",
        "data_dir",
        "evals_per_dim",
        "sweep",
        "external",
        "x",
    ]
)
VALUES = st.recursive(
    st.sampled_from(["1", "true", "0.5", '"a"', '"~:"', "2026-01-01"]),
    lambda inner: (
        st.lists(inner).map(lambda items: f"[{', '.join(items)}]")
        | st.dictionaries(KEYS, inner).map(
            lambda table: "{" + ", ".join(map(" = ".join, table.items())) + "}"
        )
    ),
)


@given(st.text() | st.dictionaries(KEYS, VALUES).map(lambda table: "\n".join(map(" = ".join, table.items()))))
def test_any_text_gives_a_study_or_a_message(text):
    try:
        outcome = parse_study(text, Path("s.toml"))
    except ValueError as error:
        outcome = str(error)
    assert isinstance(outcome, Design) or outcome.startswith("s.toml: ")


def test_quickstart_compares_several_algorithms_without_extras():
    configurations = make_configurations(Study.from_file("quickstart"))
    assert len({c.label for c in configurations}) >= 3
    assert all(c.task.runs >= 25 and c.task.label.startswith("classical/") for c in configurations)
    json.dumps([c.record for c in configurations], allow_nan=False)


def documented(language):
    page = (Path(__file__).parents[2] / "docs" / "studies.md").read_text("utf-8")
    return re.findall(f"```{language}\n(.*?)```", page, re.DOTALL)


def test_the_documented_study_and_model(tmp_path):
    assert len(make_configurations(read(tmp_path, documented("toml")[0]))) == 2 * (2 * 12 + 2 + 1)
    (tmp_path / "model.py").write_text(documented("python")[0])
    text = 'dim = 3\nproblems = ["model.py", "model.py:bowl"]\nalgorithms = [{name = "model.py", rate = 0.5}]'
    assert [(c.task.problem.dim, c.failure) for c in make_configurations(read(tmp_path, text))] == [
        (2, None),
        (3, None),
    ]


@pytest.mark.slow
def test_the_documented_script(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(documented("python")[1], names)
    assert (names["trace"].best.shape, names["points"].shape) == ((10, 100), (10, 3))


def test_a_missing_file_gets_a_suggestion():
    with pytest.raises(FileNotFoundError, match="Did you mean 'quickstart'"):
        Study.from_file("quikstart")
