"""The `jaxde` command, as a user meets it."""

import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import jaxde
from jaxde.experiments import cli, load
from jaxde.experiments.study.progress import Display

# A background job inherits an ignored Ctrl-C.
INTERRUPTIBLE = (
    "import runpy, signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
    "runpy.run_module('jaxde.experiments', run_name='__main__')"
)
BOX = "import jaxde\nproblem = jaxde.Problem({})"
MODEL = """\
import jax.numpy as jnp, jaxde

def cost(x):
    return jnp.sum(x**2)

problem = jaxde.Problem(cost, [-1, -1], [1, 1], ineq=lambda x: 0.5 - x[0], name="[bold]disc")
broken = jaxde.Problem(lambda x: x.missing, [0], [1])
algorithm = jaxde.de(population_size=10)
"""


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs the command in this process, and gives its exit code, output and errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jaxde.experiments.cli.run.use_compilation_cache", lambda enabled: None)
    (tmp_path / "model.py").write_text(MODEL)

    def call(line):
        monkeypatch.setattr(sys, "argv", ["jaxde", *line.split()])
        with pytest.raises(SystemExit) as ended:
            cli.main()
        return ended.value.code, *capsys.readouterr()

    return call


def test_list_shows_every_algorithm_with_its_source(command):
    code, out, _ = command("list")
    assert code == 0
    entries = [entry.partition("\n") for entry in re.split(r"\n(?! )", out)]
    details = {name: text for names, _, text in entries for name in names.split(", ")}
    for name in jaxde.algorithms.names():
        record = jaxde.algorithms.describe(name)
        assert all(fact in details[name] for fact in (record.citation, record.basis, record.departures))
    assert "Tanabe" in details["lshade"]
    assert {*jaxde.problems.suites(), "quickstart"} <= set(out.split())


def test_list_gives_details(command):
    assert "top_share=0.11" in command("list L-SHADE")[1]
    assert set(jaxde.problems.names()) <= set(command("list problems")[1].split())
    assert "4 ineq" in command("list engineering/spring")[1]
    assert "algorithms = " in command("list quickstart")[1]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run", "nothing to run"),
        ("run quikstart", "Did you mean 'quickstart'"),
        ("run model.py", "--problem model.py:NAME"),
        ("run --suite cec-2017", "Did you mean 'cec2017'"),
        ("run --suite cec2017 --dim 7", "dim=7"),
        ("run --suite classical --dim ten", "--dim must be a whole number"),
        ("run --suite classical --algorithms lshad", "Did you mean 'lshade'"),
        ("run --suite classical --algorithms ,", "--algorithms is empty"),
        ("run --suite classical --runs 2.5", "--runs must be a whole number"),
        ("run --suite classical --max-evals 1e30", "counter"),
        ("run --suite classical --workers 0", "workers"),
        ("run --suite classical --dim 1e10", "memory"),
        ("run --problem classical/sphere --dim 1e5 --algorithms lshade", "memory"),
        ("run --suite classical --runs 1e9", "memory"),
        ("run --suite classical --out model.py", "is a file"),
        ("run --problem other.py:problem", "no file"),
        ("run --problem model.py:problme", "Did you mean 'problem'"),
        ("run --problem model.py:cost", "jaxde.Problem(fun, lower, upper)"),
        ("run --problem model.py:broken", "model.py, line 7"),
        ("run --problem model.py --algorithms model.py:problem", "not an algorithm"),
        ("report nowhere", "no study.json"),
        ("compare nothing.csv", "nothing.csv"),
        ("audit gow", "Unknown algorithm"),
        ("audit gwo --rivals none --runs 3", "at least 8"),
        ("list lshad", "Did you mean 'lshade'"),
    ],
)
def test_mistakes_get_a_message_and_leave_no_folder(command, tmp_path, line, message):
    code, out, err = command(line)
    assert (code, out) == (2, "")
    assert err.startswith("Error: ")
    assert message in err
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (BOX.format("sum, [1], [0]"), "(bad.py, line 2)"),
        (BOX.format("sum, [0], [float('inf')]"), "finite"),
        (BOX.format("sum, [0, 0], [1, 1, 1]"), "shape"),
        (BOX.format("lambda x: x, [0, 0], [1, 1]"), "must return a scalar"),
        (BOX.format("lambda x: float(x[0]), [0], [1]"), "Write it with jax.numpy"),
        ("x = (", "not valid Python"),
        ("\n1 / 0", "division by zero (bad.py, line 2)"),
        ("exit(3)", "SystemExit"),
    ],
)
def test_a_file_that_cannot_run(command, tmp_path, source, message):
    (tmp_path / "bad.py").write_text(source)
    code, _, err = command("run --problem bad.py")
    assert code == 2
    assert message in err


def test_a_users_problem_and_algorithm(command, tmp_path):
    line = "run --problem model.py:problem --algorithms model.py:algorithm --runs 3 --max-evals 1e3 --out out"
    code, out, err = command(f"{line} --problem model.py:broken")
    assert code == 1
    assert "100%  1/1 batches" in err
    assert "model on broken (D = 1): AttributeError" in err
    assert "[bold]disc, D=2" in out
    row = next(line.split() for line in out.splitlines() if line.startswith("  model"))
    assert float(row[1]) == pytest.approx(load("out").runs["best"].min(), rel=1e-6)
    assert float(row[1]) == pytest.approx(0.25, abs=0.01)
    assert row[-1] == "3/3"
    assert "[bold]disc" in (tmp_path / "out" / "report.html").read_text("utf-8")

    (tmp_path / "model.py").write_text(MODEL.replace("x**2", "x**4"))
    code, _, err = command(line)
    assert code == 2
    assert "the problem computation changed" in err
    assert "--overwrite" in err


def test_options_replace_a_study_files_settings(command, tmp_path):
    (tmp_path / "mine.toml").write_text(
        'problems = [{name = "model.py", runs = 9, max_evals = 50}]\n'
        'algorithms = [{name = "model.py", max_generations = 2}]'
    )
    assert command("run mine.toml --runs 3 --max-evals 100 --seed 4 --no-report")[0] == 0
    results = load("results/mine")
    assert results.runs["num_evals"].tolist() == [100] * 3
    assert results.info["seed"] == 4
    assert not (tmp_path / "results" / "mine" / "report.html").exists()


def test_a_terminal_gets_a_bar_with_the_time_remaining(monkeypatch, capsys):
    for name, value in {"FORCE_COLOR": "1", "TTY_COMPATIBLE": "1", "TERM": "xterm", "COLUMNS": "100"}.items():
        monkeypatch.setenv(name, value)
    now = [0.0]
    monkeypatch.setattr("jaxde.experiments.study.progress.monotonic", lambda: now[0])
    display = Display(shown=True)
    with display.running():
        for now[0], share in ((30.0, 0.1), (40.0, 0.2)):
            display.update(share, 1, 5)
    shown = capsys.readouterr().err
    assert "━" in shown
    assert "1/5 batches, 0:00:40 spent, about 0:01:20 left" in shown


@pytest.mark.skipif(os.name != "posix", reason="It sends signals.")
@pytest.mark.thorough
def test_ctrl_c_and_a_kill_change_no_bit(command, tmp_path):
    """The interrupted commands fill and then read the persistent cache, so that changes no bit either."""
    line = "run --problem model.py --algorithms model.py --runs 256 --max-evals 4e4"
    line += " --no-report --workers 1 --out"
    (tmp_path / "model.py").write_text(MODEL.replace("ineq=lambda x: 0.5 - x[0], ", ""))
    environment = {k: v for k, v in os.environ.items() if not k.startswith("JAX_COMPILATION")}
    environment["XDG_CACHE_HOME"] = str(tmp_path / "cache")

    def interrupt(stop):
        before = len(list(tmp_path.glob("cut/batches/*.npz")))
        process = subprocess.Popen(
            [sys.executable, "-c", INTERRUPTIBLE, *line.split(), "cut"],
            env=environment,
            stderr=subprocess.PIPE,
            text=True,
        )
        while process.poll() is None and len(list(tmp_path.glob("cut/batches/*.npz"))) == before:
            time.sleep(0.01)
        process.send_signal(stop)
        return process.communicate()[1], process.returncode

    err, code = interrupt(signal.SIGINT)
    assert code == 130
    assert "run the same command to go on" in err
    assert "Traceback" not in err
    assert any((tmp_path / "cache" / "jaxde").glob("*advance*"))
    assert interrupt(signal.SIGKILL)[1] == -signal.SIGKILL
    assert 0 < len(load("cut").runs) < 256
    assert command(f"{line} cut")[0] == command(f"{line} whole")[0] == 0
    assert (tmp_path / "cut" / "runs.csv").read_bytes() == (tmp_path / "whole" / "runs.csv").read_bytes()


@pytest.mark.parametrize(("name", "page"), [("run", "cli.md"), ("audit", "audit.md")])
def test_every_flag_is_documented(command, name, page):
    flags = set(re.findall(r"^  (--[a-z-]+)", command(f"{name} --help")[1], re.MULTILINE))
    text = (Path(__file__).parents[2] / "docs" / page).read_text("utf-8")
    assert len(flags) > 5
    assert flags <= set(re.findall(r"`(--[a-z-]+)`", text))


def test_help_loads_no_heavy_library():
    script = (
        "import sys, jaxde.experiments.cli; print({'pandas', 'matplotlib', 'scipy.stats'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "set()\n"


@pytest.mark.slow
def test_quickstart(command):
    code, out, _ = command("run quickstart")
    assert code == 0
    assert "Mean rank" in out
    assert load("results/quickstart").info["complete"]
