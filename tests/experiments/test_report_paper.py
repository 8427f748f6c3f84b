"""What a paper needs of a report: published columns, subsets, a control, sweeps, records and LaTeX."""

import html
import io
import math
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import typer
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from jaxde.experiments import Results, Trace, published
from jaxde.experiments.cli.report import report
from jaxde.experiments.report import _canvas, _curves, write_report
from jaxde.experiments.report._latex import to_latex
from jaxde.experiments.report._problem_tables import results as results_table
from jaxde.experiments.report._published import with_published
from jaxde.experiments.report._selection import problems_named
from jaxde.experiments.report._setting import Setting
from jaxde.experiments.report._verdict import verdict
from jaxde.experiments.stats._comparison import Comparison

RUNS = 6
SEVEN = ["Mine", "de/rand/1/bin", "jDE", "JADE", "L-SHADE", "CMA-ES", "Mine (no archive)"]


def study(algorithms, numbers, dims=(10,), *, suite="cec2017", traced=False, step=10.0):
    """Each algorithm's errors are `step` times those of the one before. Function k has the optimum 100 k."""
    rng, rows, traces = np.random.default_rng(0), [], {}
    for dim in dims:
        evals = np.arange(1, 21) * 500 * dim
        for k in numbers:
            for index, name in enumerate(algorithms):
                errors = (
                    step**index * rng.uniform(1, 2, (RUNS, 1)) * k * (evals[-1] / evals) ** (3 - index / 4)
                )
                traces[name, f"{suite}/f{k}", dim] = Trace(evals, 100 * k + errors, None, 100.0 * k)
                rows += [
                    (
                        name,
                        f"{suite}/f{k}",
                        dim,
                        run,
                        100 * k + e,
                        e,
                        0.0,
                        True,
                        evals[-1],
                        evals[-1],
                        math.nan,
                    )
                    for run, e in enumerate(errors[:, -1])
                ]
    columns = "algorithm problem dim run best error violation feasible num_evals max_evals success_evals"
    return Results(pd.DataFrame(rows, columns=columns.split()), traces if traced else {}, "A study")


def beside(results, *sources, statistic="mean"):
    joined, notes = with_published(results, sources, statistic)
    return Comparison(joined.runs, control="a", statistic=statistic), " ".join(notes)


def written(tmp_path, text):
    (tmp_path / "rivals.csv").write_text(text)
    return str(tmp_path / "rivals.csv")


def table(folder, name):
    return pd.read_csv(io.StringIO((folder / f"tables/{name}.csv").read_text("utf-8-sig")), index_col=0)


def words(page):
    return html.unescape(page.read_text("utf-8"))


@pytest.fixture
def no_drawing(monkeypatch):
    """Rendering takes most of a report's time."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda self, file, **_: file.write(b"<svg/>"))


def test_a_shipped_column_is_tested_with_its_own_runs():
    results = study(["a"], [5])
    comparison, notes = beside(results, "jso", "L-SRTDE")
    own, figures = (
        results.runs["error"],
        published.table("comparators").query("problem == 'F5' and dim == 10"),
    )
    for name, runs in [("jSO", 51), ("L-SRTDE", 25)]:
        printed = figures[figures["algorithm"] == name].set_index("statistic")["value"]
        expected = scipy.stats.ttest_ind_from_stats(
            own.mean(), own.std(), RUNS, printed["mean"], printed["std"], runs, equal_var=False
        )
        duel = comparison.duels[f"{name} (published)"]["cec2017/f5"]
        assert (duel.mark, duel.p_value) == ("-", pytest.approx(expected.pvalue, rel=1e-3))
    assert "Brest" in notes
    assert Setting(comparison, results).of(comparison.blocks) == (
        "D = 10; 6 runs of 100,000 evaluations; jSO (published): 51 runs of 100,000 evaluations; "
        "L-SRTDE (published): 25 runs of 100,000 evaluations."
    )


def test_all_gives_every_column_that_has_the_problems_and_medians_are_the_printed_ones():
    comparison, _ = beside(study(["a"], [5], [30]), "all")
    assert sorted(comparison.printed) == [f"{n} (published)" for n in ("IDEBW", "IDEbd", "L-SRTDE", "jSO")]
    comparison, _ = beside(study(["a"], [5], [30]), "jSO", statistic="median")
    row = published.table("comparators").query("algorithm == 'jSO' and problem == 'F5' and dim == 30")
    median = row.set_index("statistic")["value"]["median"]
    assert comparison.blocks[0].samples["jSO (published)"].median == median
    assert comparison.duels["jSO (published)"]["cec2017/f5"].mark == ""


def test_printed_digits_decide_no_rank_and_no_test():
    """L-SHADE's table has 3.2e+02 ± 0 for the minimum of CEC 2014 F23 that every algorithm finds."""
    results = study(["a"], [23], [30], suite="cec2014")
    results = replace(results, runs=results.runs.assign(error=315.2441, best=2615.2441))
    comparison, _ = beside(results, "lshade")
    assert comparison.ranks.to_numpy().tolist() == [[1.5, 1.5]]
    assert comparison.duels["L-SHADE (published)"]["cec2014/f23"].mark == "="
    assert all(cell.bold for cell in results_table(comparison).rows[0][1:])
    comparison, _ = beside(replace(results, runs=results.runs.assign(error=314.0, best=2614.0)), "lshade")
    assert comparison.duels["L-SHADE (published)"]["cec2014/f23"].mark == "+"


@pytest.mark.parametrize(
    ("cells", "suffix"),
    [(("3.25", "70.5"), ""), (("503.25", "770.5"), ":values"), (("3.25", "70.5"), ":errors")],
)
def test_a_users_file_of_errors_or_values(tmp_path, cells, suffix):
    path = written(tmp_path, "Function,X\nF5,{} ± 0.1\nF07,{} ± 0.1\nF9,1 ± 1\n".format(*cells))
    comparison, notes = beside(study(["a"], [5, 7]), f"{path}:30{suffix}")
    samples = [block.samples["X (published)"] for block in comparison.blocks]
    assert [(sample.mean, sample.std, sample.num_runs) for sample in samples] == [
        (3.25, 0.1, 30),
        (70.5, 0.1, 30),
    ]
    assert [duel.mark for duel in comparison.duels["X (published)"].values()] == ["-", "+"]
    assert "taken to be for D = 10" in notes
    assert "lacks them: F9" in notes


def test_a_table_of_runs_gets_the_rank_sum_test_and_one_without_a_count_none(tmp_path):
    runs = pd.DataFrame({"algorithm": "Y", "problem": "F5", "error": [1.0, 2, 3, 4]})
    path = written(tmp_path, "Function,X\nF5,3.25 ± 0.1\nF7,3.25 ± 0.1\n")
    comparison, notes = beside(study(["a"], [5]), runs, path)
    assert comparison.duels["Y (published)"]["cec2017/f5"].p_value == pytest.approx(2 / math.comb(10, 4))
    assert comparison.duels["X (published)"]["cec2017/f5"].mark == ""
    assert "rivals.csv:51" in notes


@pytest.mark.parametrize(
    ("numbers", "dims", "message"),
    [
        ([5, 7], [10, 30], r"could be cec2017/f5 \(D=10\) and"),
        ([5, 7], [10], "errors or function values"),
        ([8, 9], [10], "no result on any"),
        (range(1, 30), [10], "F1 to F29"),
    ],
)
def test_what_is_in_doubt_is_refused(tmp_path, numbers, dims, message):
    path = written(tmp_path, "Function,X\n" + "".join(f"F{k},{9000 + k}.5\n" for k in numbers))
    with pytest.raises(ValueError, match=message):
        beside(study(["a"], [5, 7], dims), path)


def test_a_wrong_name_or_suite_says_what_there_is():
    with pytest.raises(ValueError, match=r"neither a file nor.*L-SRTDE"):
        beside(study(["a"], [5]), "L-SRDE")
    with pytest.raises(ValueError, match=r"L-SHADE has no result.*cec2014/f1"):
        beside(study(["a"], [5]), "L-SHADE")


@given(st.integers(1, 30), st.sampled_from(["F{}", "f{:02}", "{}", "F_{}", "Func. {}", "CEC2017/F{}"]))
def test_a_short_name_matches_its_function_alone(number, form):
    known = [f"cec2017/f{k}" for k in range(1, 31)] + ["cec2006/g05", "classical/schwefel_2_22"]
    assert problems_named(form.format(number), known) == [f"cec2017/f{number}"]
    assert problems_named(f"cec2014/f{number}", known) == []
    assert problems_named("Schwefel 2.22", known) == ["classical/schwefel_2_22"]


def test_the_command_reports_on_a_part_round_the_studys_control(tmp_path, monkeypatch, no_drawing):
    results = replace(study(["a", "b", "c, d", "e"], range(3, 12), [10, 30, 50]), info={"control": "c, d"})
    monkeypatch.setattr("jaxde.experiments.load", lambda folder: results)
    app = typer.Typer()
    app.command()(report)
    flags = [
        "--algorithms",
        "a,B",
        "--algorithms",
        "c, d",
        "--problems",
        "F3,f4,5,cec2017/f6",
        "--dim",
        "10,30",
    ]
    CliRunner().invoke(app, [str(tmp_path), *flags, "--published", "jSO"], catch_exceptions=False)
    for dim in (10, 30):
        part = table(tmp_path, f"results-d{dim}")
        assert part.index.tolist() == [f"cec2017/f{k}" for k in range(3, 7)]
        assert (part.columns[0], set(part.columns[1:])) == ("c, d", {"a", "b", "jSO (published)"})
        assert f"D = {dim}. 6 runs of {dim}0,000 evaluations" in words(
            tmp_path / f"tables/results-d{dim}.tex"
        )
    assert table(tmp_path, "marks-by-dimension").loc["a"].tolist() == ["0/0/4", "0/0/4", "0/0/8"]
    page = words(tmp_path / "report.html")
    assert "<h1>c, d takes place 4 of 4, with a mean rank of 4.00</h1>" in page
    assert "D = 10 and 30; 6 runs of 10,000 D evaluations" in page
    assert "a part of the study" in page
    for wrong, message in [
        ({"algorithms": "z"}, "'z'"),
        ({"problems": "F1"}, "'F1'"),
        ({"dim": 20}, "D = 20"),
    ]:
        with pytest.raises(ValueError, match=message):
            write_report(results, tmp_path, **wrong)


def test_a_control_that_leads_is_judged_by_holm_alone():
    """Mean ranks 1, 2, 3 on 9 problems give z = 2.12 for the second: past Holm's 1.96, not Nemenyi's 2.34."""
    comparison = Comparison(study("abc", range(1, 10)).runs, control="a")
    assert verdict(comparison).headline == "a ranks first, significantly ahead of 1 of 2 rivals"
    opening = verdict(comparison, round_control=True)
    assert opening.headline == "a ranks first, significantly ahead of every rival"
    assert opening.details[2:] == [
        "At the 5% level (Holm's test), a is ahead of b and c.",
        "Problem by problem, a's significant wins/ties/losses are 9/0/0 against b and 9/0/0 against c.",
    ]


def test_joined_runs_are_feasible_and_keep_the_figures_of_progress(tmp_path, no_drawing):
    results = study(["a", "b"], [5], traced=True)
    joined = pd.DataFrame({"algorithm": "c", "problem": "cec2017/f5", "dim": 10, "error": [0.1, 0.2, 0.3]})
    page = write_report(replace(results, runs=pd.concat([results.runs, joined])), tmp_path)
    assert "<h1>c ranks first" in words(page)
    assert table(tmp_path, "ranks-by-stage").index.tolist() == ["a", "b"]
    # Each of a's runs beats b's six and, on average, half of its own five others.
    assert table(tmp_path, "u-score")["Accuracy"].to_dict() == {"a": 36 + 15, "b": 15}


def with_sweep_and_records(results):
    labels = list(results.runs["algorithm"].unique())[:4]
    grid = [{"rate": rate, "size": size} for rate in (0.9, 0.1) for size in (20, 100)]
    sweeps = {
        label: {"base": "mine", "options": options} for label, options in zip(labels, grid, strict=True)
    }
    records = {}
    for key, trace in results.traces.items():
        share = np.broadcast_to(trace.evals / trace.evals[-1], trace.best.shape)
        records[key] = {
            "diversity": trace.best - trace.optimum,
            "../my <f>": np.where(share < 0.8, share, np.nan),
        }
        records[key] |= {"strategy_shares": np.stack([share, 1 - share], -1)} if key[0] == labels[0] else {}
    return replace(results, records=records, info={"sweeps": sweeps, "control": labels[0]})


@pytest.mark.filterwarnings("error")
def test_sweeps_and_records_get_their_sections(tmp_path, no_drawing):
    write_report(with_sweep_and_records(study(list("abcde"), [1, 3], traced=True)), tmp_path)
    assert table(tmp_path, "sensitivity-mine").reset_index().iloc[:, :3].to_numpy().tolist() == [
        [0.9, 20, 1],
        [0.9, 100, 2],
        [0.1, 20, 3],
        [0.1, 100, 4],
    ]
    assert {path.stem for path in tmp_path.glob("figures/*.pdf")} >= {
        "sensitivity-mine-plot",
        "record-diversity-1",
        "record-my-f-1",
        "record-strategy-shares-1",
        "convergence-cec2017-f1-d10",
        "convergence-cec2017-f3-d10",
    }


def test_a_recorded_curve_is_the_median_on_the_protocols_own_counts():
    evals, values = np.geomspace(1, 1e5, 16), np.arange(48.0).reshape(3, 16)
    comparison = Comparison(study(["a"], [1]).runs)
    ((_, curves),) = _curves._recorded(comparison, comparison.blocks[0], {"a": (evals, values)}, "diversity")
    np.testing.assert_array_equal(curves[0].quartiles[1], values[1])
    np.testing.assert_allclose(_curves._time_scale(curves)(evals), np.log10(evals))


def test_rates_are_drawn_on_a_linear_scale_and_a_lone_strategy_not_at_all(no_drawing, monkeypatch):
    results, panels = study("ab", [1], traced=True), []
    rates = np.tile(np.geomspace(1, 1e-3, 20), (RUNS, 1))
    records = {
        key: {"success_rate": rates, "strategy_shares": np.full((RUNS, 20, count), 1 / count)}
        for key, count in zip(results.traces, (1, 2), strict=True)
    }
    draw = _curves.Panel
    monkeypatch.setattr(_curves, "Panel", lambda *args: panels.append(args[3:]) or draw(*args))
    comparison = Comparison(results.runs)
    list(_curves.records(comparison, replace(results, records=records), Setting(comparison, results)))
    assert [(scale.zero, title) for scale, title in panels] == [(None, "cec2017/f1"), (None, "b: cec2017/f1")]


def test_a_long_label_of_a_sweep_keeps_its_values():
    assert (
        _canvas.label("jade (top_share=0.05, population_size=20)") == "jade (top_share=0.05, populatio…=20)"
    )
    label = _canvas.label("de (scale_factor=0.55, crossover_rate=0.95, population_size=100)")
    assert label == "de (sca…=0.55, cro…=0.95, pop…=100)"


def test_curves_differ_without_colour():
    styles = [_canvas.line_style(index) for index in range(40)]
    assert len({(style["linestyle"], style["marker"]) for style in styles}) == 40


@pytest.mark.parametrize(("count", "parts"), [(7, [7]), (13, [7, 6])])
def test_latex_splits_algorithms_late_and_evenly(count, parts):
    runs = study([f"a{index}" for index in range(count)], [1, 3]).runs
    found = re.findall(r"\\begin\{tabular\}\{l(r+)\}", to_latex(results_table(Comparison(runs))))
    assert list(map(len, found)) == parts


def compiled(folder, name):
    """What pdflatex finds too large for its place."""
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", name]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace", timeout=300)
    assert done.returncode == 0, done.stdout
    return re.findall("Overfull .*|Float too large.*", done.stdout)


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    results = with_sweep_and_records(study(SEVEN, [1, *range(3, 31)], [10, 30], traced=True, step=1.2))
    results = replace(results, records=dict(list(results.records.items())[:28]))
    return write_report(results, tmp_path_factory.mktemp("paper"), published="jSO").parent


@pytest.mark.slow
@pytest.mark.parametrize(
    "document_class",
    [
        "{article}",
        "[12pt]{article}",
        "[twocolumn]{article}",
        "[conference]{IEEEtran}",
        "[journal]{IEEEtran}",
        "{llncs}",
        "[5p]{elsarticle}",
    ],
)
def test_every_table_fits(paper, tmp_path, document_class):
    name = re.search("{(.*)}", document_class)[1]
    if subprocess.run(["kpsewhich", f"{name}.cls"], capture_output=True).returncode:
        pytest.skip(f"{name} is not installed")
    tables = [path.read_text("utf-8") for path in sorted(paper.glob("tables/*.tex"))]
    lines = [rf"\documentclass{document_class}\usepackage{{booktabs,graphicx}}\begin{{document}}Text."]
    (tmp_path / "paper.tex").write_text("\n".join([*lines, *tables, r"\end{document}"]), "utf-8")
    assert compiled(tmp_path, "paper.tex") == []


@pytest.mark.slow
def test_the_preview_compiles(paper):
    assert compiled(paper / "latex", "preview.tex") == []
