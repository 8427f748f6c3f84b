"""The organisers' result files and the complexity table."""

import shutil
import sys
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

from jaxde import problems
from jaxde.experiments import External, ProblemEntry, Study, cli, load, read_table
from jaxde.experiments.study import complexity
from jaxde.experiments.study.competition import write_competition_files
from jaxde.experiments.study.protocols import Timing, recording_points

RELEASED = Path(__file__).parent / "data" / "released"

pytestmark = pytest.mark.filterwarnings("ignore:.*competition asks for")


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jaxde.experiments.cli.competition.use_compilation_cache", lambda enabled: None)

    def call(*words):
        monkeypatch.setattr(sys, "argv", ["jaxde", *map(str, words)])
        with pytest.raises(SystemExit) as ended:
            cli.main()
        return ended.value.code, *capsys.readouterr()

    return call


@pytest.mark.parametrize(("dim", "budget"), [(10, 200_000), (20, 1_000_000), (2, 12_345)])
def test_the_points_of_2022_in_whole_numbers(dim, budget):
    for k, count in enumerate(recording_points("cec2022", dim, budget)):
        assert count**5 * dim**15 <= budget**5 * dim**k < (count + 1) ** 5 * dim**15


def test_the_points_of_other_years():
    assert recording_points("cec2017", 10, 100_000)[:6] == [1000, 2000, 3000, 5000, 10_000, 20_000]
    assert [len(recording_points(f"cec{year}", 10, 1000)) for year in (2013, 2014, 2017)] == [11, 14, 14]
    assert recording_points("cec2017c", 30, 600_000) == list(range(300, 600_001, 300))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Two optimisers on CEC 2022's F1 and 2017's F1, with every value that they saw."""
    seen = {}

    def descend(fun, lower, upper, max_evals, seed):
        import scipy.optimize

        values = seen.setdefault(("a", len(lower)), {}).setdefault(seed, [])
        start = np.random.default_rng(seed).uniform(lower, upper)
        bounds = list(zip(lower, upper, strict=True))
        options = {"xtol": 1e-12, "ftol": 0}
        scipy.optimize.minimize(
            lambda x: values.append(fun(x)) or values[-1],
            start,
            method="Powell",
            bounds=bounds,
            options=options,
        )

    def sample(fun, lower, upper, max_evals, seed):
        for x in np.random.default_rng(seed).uniform(lower, upper, (50, len(lower))):
            fun(x)

    folder = tmp_path_factory.mktemp("study")
    listed = [ProblemEntry("cec2022/f1", dim=2), ProblemEntry("cec2017/f1", dim=10)]
    Study([External(descend, "a"), External(sample, "A_/")], listed, runs=3, max_evals=2000).run(
        folder, progress=False, report=False
    )
    return folder, seen


def test_the_files_hold_the_error_at_each_point(study, command):
    folder, seen = study
    code, out, _ = command("competition", folder, "--out", "out")
    assert (code, out) == (0, "2 file(s) in out/cec2022\n2 file(s) in out/cec2017\n")
    assert {path.name for path in Path("out/cec2022").iterdir()} == {"a_1_2.txt", "A-2_1_2.txt"}

    matrix, counts = np.loadtxt("out/cec2022/a_1_2.txt"), recording_points("cec2022", 2, 2000)
    assert matrix.shape == (17, 3)
    assert (matrix[-2] == 1e-8).any()
    for column, values in zip(matrix.T, seen["a", 2].values(), strict=True):
        errors = np.minimum.accumulate(values) - 300
        np.testing.assert_array_equal(column[:-1], [max(errors[:count][-1], 1e-8) for count in counts])
        assert column[-1] == (len(values) if errors[-1] <= 1e-8 else 2000)

    matrix = np.loadtxt("out/cec2017/a_1_10.txt")
    for column, values in zip(matrix.T, seen["a", 10].values(), strict=True):
        counts = [20, 40, 60, 100, *range(200, 2001, 200)]
        np.testing.assert_array_equal(column, [min(values[:count]) - 100 for count in counts])


@pytest.mark.parametrize("suite", ["cec2017", "cec2022"])
def test_the_files_are_read_back(study, command, suite):
    command("competition", study[0], "--out", "out")
    table, _ = read_table(Path("out", suite))
    runs = load(study[0]).runs.query("algorithm == 'a' and problem.str.startswith(@suite)")
    read = table.query("algorithm == 'a'")
    assert (
        read[["problem", "dim", "error"]].values.tolist() == runs[["problem", "dim", "error"]].values.tolist()
    )


def test_a_study_that_departs_from_the_protocol_is_warned_of(study, tmp_path):
    with pytest.warns(RuntimeWarning, match="competition asks for") as caught:
        write_competition_files(load(study[0]), tmp_path, ["a"])
    assert "On cec2017 at D = 10, runs is 3, and the competition asks for 51." in [
        str(w.message) for w in caught
    ]


def test_an_unfinished_study_writes_nothing(study, command):
    shutil.copytree(study[0], "copy")
    max(Path("copy/batches").iterdir()).unlink()
    code, _, err = command("competition", "copy")
    assert code == 2
    assert "not finished" in err
    assert not Path("copy/competition").exists()
    assert "no algorithm 'b'" in command("competition", "copy", "--algorithms", "b")[2]


def test_the_first_releases_traces_serve_where_they_can(tmp_path):
    results = load(RELEASED / "cec")
    with pytest.raises(ValueError, match="did not record at the points of cec2022"):
        write_competition_files(results, tmp_path)
    results.info["configurations"].pop()
    (path,) = write_competition_files(results, tmp_path)
    np.testing.assert_array_equal(np.loadtxt(path)[-1], results.runs["error"][:2])


@pytest.mark.parametrize("restarts", [False, True])
def test_t0_does_the_organisers_arithmetic(restarts):
    x, total = 0.55, 0.0
    for i in range(1, 6):
        x = 0.55 + i if restarts else x
        x = x / (x + 2)
        total += x
    timed = complexity._arithmetic(Timing(1, (), 5, restarts))(0)
    np.testing.assert_allclose(jax.device_get(timed), (x, total), rtol=1e-13)


@pytest.mark.thorough
def test_the_complexity_table(command, monkeypatch):
    monkeypatch.setattr(complexity, "TIMED_EVALS", 400)
    Path("rivals.py").write_text(
        "def endless(fun, lower, *_):\n    while True: fun(lower)\ndef brief(fun, lower, *_): fun(lower)"
    )
    Path("s.toml").write_text('algorithms = ["de/rand/1/bin", {external = "rivals.py:endless"}]')
    code, out, _ = command("complexity", "s.toml", "--suite", "cec2022", "--dim", "10", "--out", "t.csv")
    assert code == 0
    assert problems.get("cec2022/f1", 10).name in out
    table = pd.read_csv("t.csv")
    assert table[["algorithm", "D"]].values.tolist() == [["de/rand/1/bin", 10], ["endless", 10]]
    np.testing.assert_allclose(table["(T2-T1)/T0"], (table["T2"] - table["T1"]) / table["T0"])

    Path("s.toml").write_text('algorithms = [{external = "rivals.py:brief"}]')
    assert "stopped after 1 evaluations" in command("complexity", "s.toml", "--dim", "10")[2]


def test_compare_reads_the_files_back(study, tmp_path):
    results = load(study[0])
    write_competition_files(results, tmp_path, ["a"])
    runs = results.runs[results.runs["algorithm"] == "a"]
    columns = ["problem", "dim", "run", "error"]
    assert sorted(read_table(tmp_path)[0][columns].to_numpy().tolist()) == sorted(
        runs[columns].to_numpy().tolist()
    )
