"""The tutorial's files and commands, as printed but for their size."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jaxde.experiments import cli, load
from jaxde.experiments.study import complexity

PAGE = (Path(__file__).parents[2] / "docs" / "tutorial.md").read_text("utf-8")
COMMANDS = [line for block in re.findall("```sh\n(.*?)```", PAGE, re.DOTALL) for line in block.splitlines()]
SMALL = {"run": "--problem cec2017/f1,cec2017/f5 --max-evals 2000 --no-report", "complexity": "--dim 10"}

pytestmark = pytest.mark.thorough


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tutorial")
    for text, name in re.findall(r"```\w+\n(# (\w+\.\w+)\n.*?)```", PAGE, re.DOTALL):
        (folder / name).write_text(text.replace("dim = 10", "dim = 10\nruns = 10"), "utf-8")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setattr(sys, "path", list(sys.path))
        patch.setattr(complexity, "TIMED_EVALS", 2000)
        for module in ("run", "competition"):
            patch.setattr(f"jaxde.experiments.cli.{module}.use_compilation_cache", lambda enabled: None)
        for words in (shlex.split(line) for line in COMMANDS if line.startswith("jaxde")):
            patch.setattr(sys, "argv", [*words, *SMALL.get(words[1], "").split()])
            with pytest.raises(SystemExit) as ending:
                cli.main()
            assert not ending.value.code, words
    return folder


def test_the_study(folder):
    results = load(folder / "results" / "paper")
    runs = results.runs
    assert runs.groupby(["algorithm", "problem"]).size().tolist() == [10] * 18
    assert set(runs["num_evals"]) == {2000}
    assert len(results.info["sweeps"]) == 4
    # Every option has an effect.
    assert runs.groupby("algorithm")["best"].sum().nunique() == 9
    assert {label for label, *_ in results.records} == set(runs["algorithm"]) - {"CMA-ES"}


def test_the_reports(folder):
    ablation, comparison = (
        "".join(path.read_text("utf-8") for path in (folder / name / "tables").glob("*.md"))
        for name in ("ablation", "comparison")
    )
    assert ["no-eigen" in ablation, "CMA-ES" in ablation] == [True, False]
    assert all(word in comparison for word in ("CMA-ES", "jSO", "published"))


def test_the_pdf(folder):
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    (line,) = (line for line in COMMANDS if "pdflatex" in line)
    ended = subprocess.run(line, shell=True, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True)
    assert ended.returncode == 0, ended.stdout
    assert b"Overfull" not in ended.stdout
    assert (folder / "comparison" / "latex" / "preview.pdf").read_bytes().startswith(b"%PDF")


def test_the_competitions_files(folder):
    errors = np.loadtxt(folder / "entry" / "cec2017" / "Narrow_5_10.txt")
    runs = load(folder / "results" / "paper").runs.query("algorithm == 'Narrow' and problem == 'cec2017/f5'")
    assert errors.shape == (14, 10)
    np.testing.assert_array_equal(errors[-1], runs["error"])
    assert pd.read_csv(folder / "entry" / "complexity.csv")["D"].tolist() == [10]
