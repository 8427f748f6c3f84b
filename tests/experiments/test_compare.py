import re
from pathlib import Path

import pandas as pd
import pytest
import scipy.stats
import typer
from typer.testing import CliRunner

from jaxde.experiments.cli.compare import compare

PUBLISHED = Path(__file__).parent / "data" / "published"


@pytest.fixture
def run(tmp_path):
    app = typer.Typer()
    app.command()(compare)

    def run(table, *options):
        if isinstance(table, str):
            (tmp_path / "table.csv").write_text(table, encoding="utf-8")
            table = tmp_path / "table.csv"
        return CliRunner().invoke(app, [str(table), *map(str, options)], catch_exceptions=False).output

    return run


def test_prints_the_published_mean_ranks(run):
    output = run(PUBLISHED / "idebw-table1.csv")
    summary, verdict = output.split("\n\n", 1)
    assert summary.startswith(
        "Read 7 algorithms (IDEBW, CJADE, DEGOS, SHADE, APadapSS-JADE, JADE, jDE) on 13"
    )
    assert verdict.startswith("IDEBW ranks first, significantly ahead of 2 of 6 rivals.")
    for name, rank in [("IDEBW", "2.12"), ("CJADE", "4.54"), ("APadapSS-JADE", "2.42"), ("jDE", "5.62")]:
        assert re.search(rf"^{name} +{rank} ", output, re.MULTILINE)


def test_maximize_and_control(run):
    output = run(PUBLISHED / "idebw-table1.csv", "--maximize", "--control", "shade")
    assert "Higher is better.\n\nDEGOS ranks first" in output
    assert "SHADE against each rival" in output
    with pytest.raises(ValueError, match="'nobody' is not in the results"):
        run(PUBLISHED / "idebw-table1.csv", "--control", "nobody")


def runs_of(**values):
    rows = (f"{name},p,{value}\n" for name, some in values.items() for value in some)
    return "algorithm,problem,value\n" + "".join(rows)


@pytest.mark.parametrize(
    ("table", "phrases"),
    [
        ("f,a,b,c\nF1,0,0,0\nF2,1,1,1", ["No algorithm ranks ahead", "p = 1.000"]),
        ("f,a,b\nF1,0,1", ["a ranks first.", "too little for a test"]),
        ("f,a,b\nF1,0,1\nF2,0,1", ["is not significant", "sign test, p = 0.500", "little power"]),
        ("f,a,b\nF1,0,\nF2,,1", ["No ranking is possible", "no problem has results for every"]),
        ("f,a,b\nF1,0,1\nF2,,1\nF3,0,1", ["leave out F2, for want of results from a"]),
        ("f,a\nF1,0\nF2,1", ["one algorithm"]),
        (runs_of(a=range(5), b=range(5, 10)), ["significantly ahead of b", "p = 0.008"]),
        (runs_of(a=[2] * 10, b=[1] * 9 + [99]), ["a ranks first, but", "significantly worse than b"]),
        ("algorithm,problem,best,feasible\na,p,1,no\nb,p,2,yes", ["b ranks first", "1 run ended infeasible"]),
        ("f,[bold]x[/],\x1b[2Jy\nF1,0,1", ["[bold]x[/] ranks first", " [2Jy"]),
    ],
)
def test_thin_data_gives_a_result_or_a_reason(run, table, phrases):
    output = run(table)
    for phrase in phrases:
        assert phrase in output
    assert not re.search(r"\bnan\b|\x1b", output)


def test_printed_deviations_give_t_tests_in_the_report(run, tmp_path):
    run("f,a,b\nF1,1 ± 0.5,2 ± 1\nF2,1 ± 9,2 ± 9", "--runs", 30, "--out", tmp_path / "out")
    tests = pd.read_csv(tmp_path / "out" / "tables" / "tests.csv")
    expected = scipy.stats.ttest_ind_from_stats(1, 0.5, 30, 2, 1, 30, equal_var=False).pvalue
    assert tests["Outcome"].tolist() == ["better", "same"]
    assert tests["t-test p"][0] == pytest.approx(expected)
    assert "a ranks first" in run(tmp_path / "out" / "tables" / "results.csv")
    with pytest.raises(ValueError, match="means with deviations"):
        run("f,a,b\nF1,1,2", "--runs", 30)
