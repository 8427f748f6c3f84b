import csv
import html
import json
import math
import re
import shutil
import subprocess
from dataclasses import replace

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxde.experiments.report import _canvas, _text, write_report
from jaxde.experiments.report._folder import write_files
from jaxde.experiments.report._ioh import ioh_files
from jaxde.experiments.report._latex import to_latex
from jaxde.experiments.report._page import Section, page_files
from jaxde.experiments.report._ranking_figures import cliques
from jaxde.experiments.report._scale import Scale
from jaxde.experiments.report._table import Cell, Table
from jaxde.experiments.results import Results, Trace
from jaxde.experiments.stats._blocks import split
from jaxde.experiments.stats._comparison import Comparison

AWKWARD = ["_εDE <script>alert(1)</script>", "=1+1 $\\x$ 50% & a|b", "[../CON]*--#{~}"]
EVALS = np.arange(100, 1001, 100)


def make_results(algorithms, problems, runs=6, optimum=100.0):
    """Each algorithm's errors are ten times those of the one before."""
    rng, rows, traces = np.random.default_rng(0), [], {}
    for problem in problems:
        for index, algorithm in enumerate(algorithms):
            best = 100 + 10.0 ** (index - EVALS / 200) * rng.uniform(1, 2, (runs, 1))
            traces[algorithm, problem, 10] = Trace(EVALS, best, None, optimum)
            for run, value in enumerate(best[:, -1]):
                error = math.nan if optimum is None else value - optimum
                rows.append((algorithm, problem, 10, run, value, error, 0.0, True, 1000, math.nan))
    columns = "algorithm problem dim run best error violation feasible num_evals success_evals"
    return Results(pd.DataFrame(rows, columns=columns.split()), traces, "<i>A study</i>")


@pytest.fixture(scope="module")
def results():
    return make_results(AWKWARD, [f"cec2017/f{k}" for k in (1, 3, 10, 4)])


@pytest.fixture(scope="module")
def page(results, tmp_path_factory):
    with mpl.rc_context({"text.usetex": True}):
        return write_report(results, tmp_path_factory.mktemp("report"))


def read_csv(path):
    return list(csv.reader(path.read_text("utf-8-sig").splitlines()))


def headline(page):
    return html.unescape(re.search("<h1>(.*)</h1>", page.read_text("utf-8"))[1])


def test_opens_with_the_verdict(page):
    # Ranks 1, 2 and 3 on four problems: the critical difference is 1.66.
    assert headline(page) == f"{AWKWARD[0]} ranks first, significantly ahead of 1 of 2 rivals"


def test_every_link_is_a_file_and_nothing_is_fetched(page):
    text = page.read_text("utf-8")
    links = set(re.findall(r'(?:href|src)="(?!#|data:)([^"]*)"', text))
    files = {path.relative_to(page.parent).as_posix() for path in page.parent.glob("[tf]*/*")}
    assert links == files
    figures = ["critical-difference", "convergence-1", "boxes-1", "rank-by-stage", "runtime-distribution"]
    for name in figures:
        assert (page.parent / f"figures/{name}.png").read_bytes().startswith(b"\x89PNG")
        pdf = (page.parent / f"figures/{name}.pdf").read_bytes()
        assert pdf.startswith(b"%PDF")
        assert b"/Type3" not in pdf


def test_tables_hold_the_numbers_in_full_and_names_as_text(page, results):
    header, first, *_ = read_csv(page.parent / "tables/results.csv")
    assert header == ["Problem", AWKWARD[0], "'" + AWKWARD[1], AWKWARD[2]]
    means = results.runs.groupby(["problem", "algorithm"], sort=False)["error"].mean()["cec2017/f1"]
    assert list(map(float, first[1:])) == pytest.approx(means.tolist(), rel=1e-14)
    assert [row[1:] for row in read_csv(page.parent / "tables/marks.csv")[1:]] == [["4", "0", "0"]] * 2
    assert read_csv(page.parent / "tables/cec2017-score.csv")[1][-1] == "100"
    lines = (page.parent / "tables/results.md").read_text("utf-8").splitlines()[2:]
    assert {len(re.findall(r"(?<!\\)\|", line)) for line in lines} == {5}
    assert "<script>alert" not in page.read_text("utf-8")


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles_and_fits_the_page(page, tmp_path):
    wide = Table("wide", "Wide", "", list("abcdefghijklmnop"), [[Cell("(a) x"), *[Cell.of(-1e-9)] * 15]] * 60)
    tables = [path.read_text("utf-8") for path in page.parent.glob("tables/*.tex")] + [to_latex(wide)]
    preamble = r"\documentclass{article}\usepackage[margin=2cm]{geometry}\usepackage{booktabs,longtable}"
    document = "\n".join([preamble, r"\begin{document}", *tables, r"\end{document}"])
    (tmp_path / "all.tex").write_text(document, "utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-draftmode", "all.tex"]
    done = subprocess.run(
        command, cwd=tmp_path, capture_output=True, text=True, errors="replace", timeout=120
    )
    assert done.returncode == 0, done.stdout
    assert "Overfull \\hbox" not in done.stdout


PROBE = """<script>
const column = (id, i) => [...document.querySelectorAll(`#${id} tbody tr`)].map(r => r.cells[i].textContent);
const click = (id, i) => document.querySelectorAll(`#${id} th button`)[i].click();
const seen = {title: document.title, scripts: document.scripts.length};
click("results", 0); seen.problems = column("results", 0);
click("summary", 6); click("summary", 6); seen.means = column("summary", 6).map(Number);
document.querySelector("#rank-by-stage .s1").dispatchEvent(new MouseEvent("click", {bubbles: true}));
seen.opacity = [0, 1].map(i => getComputedStyle(document.querySelector(`#boxes-1 .s${i}`)).opacity);
seen.overflow = document.documentElement.scrollWidth > innerWidth;
seen.fetched = performance.getEntriesByType("resource").length;
seen.clipped = Array.from(document.querySelectorAll("svg text")).filter(text => {
  const inner = text.getBoundingClientRect(), outer = text.ownerSVGElement.getBoundingClientRect();
  return inner.left < outer.left - 1 || inner.right > outer.right + 1;
}).map(text => text.textContent);
document.body.textContent = JSON.stringify(seen);
</script>"""
CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
@pytest.mark.thorough
def test_the_page_works_alone_in_a_browser(page, tmp_path):
    probed = tmp_path / "probed.html"
    probed.write_text(page.read_text("utf-8").replace("</body>", PROBE + "</body>"), "utf-8")
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={tmp_path / 'profile'}"]
    command = [CHROMIUM, *flags, "--window-size=1280,900", "--dump-dom", probed.as_uri()]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout
    seen = json.loads(html.unescape(re.search("<body>(.*)", dom)[1].removesuffix("</body></html>")))
    means = seen.pop("means")
    assert means == sorted(means, reverse=True)
    assert means[0] > 10 * means[-1]
    assert seen == {
        "title": "<i>A study</i>",
        "scripts": 2,
        "problems": ["cec2017/f1", "cec2017/f3", "cec2017/f4", "cec2017/f10"],
        "opacity": ["0.25", "1"],
        "overflow": False,
        "fetched": 0,
        "clipped": [],
    }


def test_iohinspector_reads_the_traces_back(page, results):
    manager = pytest.importorskip("iohinspector", reason="iohinspector is not installed").DataManager()
    manager.add_folder(str(page.parent / "ioh"))
    assert manager.n_runs == len(results.runs)
    frame = manager.load(monotonic=False, include_meta_data=True).to_pandas()
    for (algorithm, problem, dim), trace in results.traces.items():
        rows = frame[(frame["algorithm_name"] == algorithm) & (frame["function_name"] == problem)]
        table = rows.pivot(index="run_id", columns="evaluations", values="raw_y")
        assert (table.columns.tolist(), set(rows["dimension"])) == (EVALS.tolist(), {dim})
        np.testing.assert_array_equal(table, trace.best - 100)


def test_the_ioh_index_is_json_when_a_run_is_never_feasible(tmp_path):
    results = make_results(["a"], ["p"], runs=2)
    trace = replace(results.traces["a", "p", 10], violation=np.array([[1.0] * 10, [0.0] * 10]))
    for path, content in ioh_files(replace(results, traces={("a", "p", 10): trace}), split(results.runs)):
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(content)
    (index,) = tmp_path.glob("*/*.json")
    runs = json.loads(index.read_text(), parse_constant=pytest.fail)["scenarios"][0]["runs"]
    assert [run["best"]["y"] for run in runs] == [None, trace.best[1, -1] - 100]
    manager = pytest.importorskip("iohinspector", reason="iohinspector is not installed").DataManager()
    manager.add_folder(str(tmp_path))
    assert manager.n_runs == 2
    assert manager.load(monotonic=False)["raw_y"].min() == trace.best[1, -1] - 100


def test_a_failed_write_names_its_file(tmp_path):
    (tmp_path / "report.html").mkdir()
    with pytest.raises(OSError, match=r"report\.html'$") as caught:
        write_files(tmp_path, {"report.html": "text"})
    assert caught.value.filename == str(tmp_path / "report.html")


def test_a_new_report_removes_only_its_own_old_files(page, tmp_path):
    folder = shutil.copytree(page.parent, tmp_path / "copy")
    (folder / "figures/mine.png").write_text("mine")
    one_run = make_results(["solo"], ["p"], runs=1)
    assert headline(write_report(replace(one_run, traces={}), folder)) == "solo on 1 problem"
    assert [path.name for path in (folder / "figures").iterdir()] == ["mine.png"]
    assert not (folder / "ioh").exists()


@pytest.mark.filterwarnings("error")
def test_failures_infeasible_runs_and_gaps_are_told(tmp_path):
    results = make_results(["a", "b", "c"], ["p", "q", "r"], runs=2, optimum=None)
    runs, traces = results.runs, dict(results.traces)
    runs.loc[(runs["problem"] == "p") & (runs["algorithm"] == "a"), ["violation", "feasible"]] = 1.0, False
    traces["a", "p", 10] = replace(traces["a", "p", 10], violation=np.ones((2, 10)))
    runs.loc[runs["problem"] == "q", "best"] = math.inf
    traces |= {(name, "q", 10): Trace(EVALS, np.full((2, 10), math.inf)) for name in "abc"}
    runs.loc[runs["algorithm"] == "b", "num_evals"] = 2000
    runs = runs[(runs["problem"] != "r") | (runs["algorithm"] != "c")]
    info = {
        "complete": False,
        "failures": [{"algorithm": "c", "problem": "r", "dim": 10, "message": "<oops>"}],
    }
    page = write_report(Results(runs, traces, "t", info), tmp_path)
    assert headline(page).startswith("b ranks first, but")
    for phrase in ("2 runs ended infeasible", "6 runs found no finite", "leave out r", "not complete"):
        assert phrase in page.read_text("utf-8")
    for phrase in ("different numbers of evaluations", "c on r (D = 10): &lt;oops&gt;"):
        assert phrase in page.read_text("utf-8")


def test_extra_sections_come_first_and_get_files():
    results = replace(make_results(["a", "b"], ["p"], runs=1), traces={})
    table = Table("claims", "Claims", "", ["Claim", "Ours"], [[Cell("<b>"), Cell.of(0.5)]])
    extra = [Section("Paper & ours", ["It holds.", table])]
    files = page_files(results, Comparison(results.runs), extra=extra)
    assert re.findall("<h2>(.*)</h2>", files["report.html"])[:2] == ["Paper &amp; ours", "Ranking"]
    assert files["tables/claims.csv"] == "Claim,Ours\n<b>,0.5\n"


def test_cliques_are_the_largest_runs_within_the_gap():
    assert cliques([1, 1.5, 2.2, 2.4, 5], 1) == [(0, 1), (1, 3)]


@given(st.lists(st.floats(), max_size=6))
def test_a_scale_holds_its_values_in_order(values):
    ordered = np.sort([value for value in values if abs(value) <= 1e300])
    scale = Scale.fit(np.array(values, dtype=float), 4)
    places = scale(ordered)
    assert scale.limits[0] < scale.limits[1]
    assert ((scale.limits[0] <= places) & (places <= scale.limits[1])).all()
    assert (np.diff(places) >= 0).all()
    assert len(set(scale.labels)) == len(scale.ticks)


@given(st.text())
def test_any_name_is_safe_in_files_and_spreadsheets(name):
    assert re.fullmatch("[a-z0-9][a-z0-9-]{8,50}", _text.file_stem(name))
    assert _text.file_stem(name + "a") != _text.file_stem(name + "A")
    assert not _text.spreadsheet(name).lstrip().startswith(tuple("=+-@"))
    assert len(_canvas.label(name)) <= 36
