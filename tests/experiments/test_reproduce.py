"""The reproductions, mostly on runs that are made up to have the printed means and deviations."""

import functools
import html
import math
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

from jaxde import algorithms, problems
from jaxde.experiments import Results, Trace, load, published
from jaxde.experiments.cli.report import report
from jaxde.experiments.cli.reproduce import reproduce
from jaxde.experiments.reproduce import PAPERS, _convergence, _idebw, _mde, _timing, paper_named
from jaxde.experiments.reproduce import _claims as claims
from jaxde.experiments.reproduce import _verdicts as verdicts
from jaxde.experiments.reproduce._evidence import Printed, short_name
from jaxde.experiments.reproduce._findings import Findings, side_by_side
from jaxde.experiments.reproduce._page import write_reproduction
from jaxde.experiments.stats._samples import Sample
from jaxde.experiments.study.plan import make_configurations

# For each experiment, the tables of its results and the sign of their values; 0 for errors.
SOURCES = {
    "dedmna": {"constrained": ("23", 1)},
    "mde": {"classical": ("2", 0), "reactor": ("6", -1)},
    "idebw": {"classical": ("1", 0), "cec2017": ("45", 0), "applications": ("8", 1)},
    "hde": {"cec2014": ("74", 0), "cec2019": ("6", 1), "jhde": ("9", 0)},
}


@functools.cache
def as_printed(name):
    """A full protocol's results, had every algorithm done exactly as printed."""
    paper, table, rows, configurations = PAPERS[name], published.table(name), [], []
    for experiment in paper.experiments:
        numbers, sign = SOURCES[name][experiment.name]
        chosen = pd.concat([table[table["table"] == number] for number in numbers])
        figures = {(row.problem, row.algorithm, row.statistic): row for row in chosen.itertuples()}
        scores = np.arange(experiment.runs) - (experiment.runs - 1) / 2
        for entry in experiment.problems:
            built = problems.get(entry.problem, entry.dim) if sign else None
            dim, optimum = (built.dim, built.optimum) if sign else (entry.dim, 0.0)
            for label in (entrant.label for entrant in experiment.entrants if entrant.is_available):
                key = (short_name(entry.problem), label)
                centre, std = figures[*key, experiment.statistic], figures.get((*key, "std"))
                errors = sign * centre.value - optimum if sign else centre.value
                errors += (std.value if std else 0.0) * scores / scores.std(ddof=1)
                violation = float("infeasible" in centre.note)
                rows += [(label, entry.problem, dim, e + optimum, e, violation, 1, math.nan) for e in errors]
                settings = {"problem": {"optimum": optimum}, "success_tol": 1e-8, "max_generations": 9}
                names = {"algorithm": label, "problem": entry.problem, "dim": dim}
                configurations.append(names | {"settings": settings})
    columns = ["algorithm", "problem", "dim", "best", "error", "violation", "num_evals", "success_evals"]
    info = {"configurations": configurations}
    return Results(pd.DataFrame(rows, columns=columns), {}, paper.title(False), info)


@functools.cache
def findings_of(name):
    return Findings(PAPERS[name], as_printed(name))


def checks(findings, name):
    (exhibit,) = (exhibit for exhibit in findings.exhibits if exhibit.name == name)
    return exhibit.checks


def changed(results, keep):
    return replace(results, runs=results.runs[keep(results.runs)])


@pytest.mark.parametrize(
    ("paper", "tables"),
    [
        ("dedmna", "2-3"),
        ("mde", "2"),
        ("idebw", "1 1-counts 2-of-1 3-of-1 4 4-counts 6-of-4 7-of-4 5 5-counts 6-of-5 7-of-5"),
        ("hde", "4 4-counts 5 6 6-ranks 7 8 9"),
    ],
)
def test_the_printed_results_agree_with_themselves(paper, tables):
    for table in tables.split():
        found = {check.verdict for check in checks(findings_of(paper), f"table-{table}")}
        assert found - {"suspect", "published only"} == {"agrees"}, table


@pytest.mark.parametrize(("paper", "table"), [("idebw", "3-of-1"), ("hde", "5"), ("hde", "6-ranks")])
def test_the_printed_means_give_the_printed_ranks(paper, table):
    for check in checks(findings_of(paper), f"table-{table}"):
        assert check.ours.value == pytest.approx(check.printed.value, abs=0.04)


@pytest.mark.parametrize("paper", ["idebw", "hde"])
def test_no_claim_fails_on_the_printed_results(paper):
    assert [claim for claim in findings_of(paper).claims if claim.outcome == "fails"] == []
    assert not any("reduction" in note for note in findings_of(paper).notes)


def test_the_printed_results_decide_what_the_papers_own_tests_decide():
    """Only IDEBW's signed-rank tests are significant. Table 7 prints a lead of 0.79 and a CD of 1.27."""
    close = "not distinguishable"
    assert [claim.outcome for claim in findings_of("idebw").claims][:5] == [*[close] * 4, "holds"]


@pytest.mark.parametrize(
    ("wins", "outcome"),
    [(21, "holds"), (20, "not distinguishable"), (10, "not distinguishable"), (9, "fails")],
)
def test_a_claim_needs_a_significant_difference_either_way(wins, outcome):
    """On 30 problems a sign test needs 21 wins, and two mean ranks a gap of 1.96/√30, or 20.4 wins."""
    ranks = pd.DataFrame([[1, 2]] * wins + [[2, 1]] * (30 - wins), columns=["own", "rival"])
    assert claims.best_rank("", ranks, "own").outcome == outcome
    assert claims.by_counts("", {"rival": (wins, 4, 30 - wins), "weak": (30, 0, 0)}).outcome == outcome


@pytest.mark.parametrize(
    ("behind", "outcome"), [(-50, "holds"), (0.01, "not distinguishable"), (50, "fails")]
)
def test_the_lowest_mean_is_tested_on_its_problem(behind, outcome):
    results = changed(as_printed("idebw"), lambda runs: runs["problem"] == "cec2011/fm_sound")
    errors = 100 + np.tile(np.arange(30.0), 6) + behind * (results.runs["algorithm"] == "IDEBW")
    evidence = PAPERS["idebw"].evidence(replace(results, runs=results.runs.assign(best=errors, error=errors)))
    assert claims.lowest_mean("", evidence.sheet("applications", (8,), sign=1), "").outcome == outcome


def test_a_method_that_does_worse_fails_its_claims():
    results = as_printed("idebw")
    runs = results.runs.copy()
    runs.loc[runs["algorithm"] == "IDEBW", ["best", "error"]] += 1e7
    findings = Findings(PAPERS["idebw"], replace(results, runs=runs))
    assert findings.opening.headline == "IDEBW: 0 claims hold and 6 fail"
    assert {c.verdict for c in checks(findings, "table-4") if c.algorithm == "IDEBW"} == {"ours worse"}
    assert {c.verdict for c in checks(findings, "table-6-of-4")} <= {"differs", "suspect"}


def test_a_rival_that_we_lack_is_its_published_column():
    (exhibit,) = (exhibit for exhibit in findings_of("mde").exhibits if exhibit.name == "table-2")
    table = side_by_side(exhibit)
    column = table.columns.index("GDE (published)")
    assert [row[column].full_text for row in table.rows[:3]] == ["6.07e-24 ± 8.53e-24", "–", "published only"]
    assert "Not run, and shown as published: GDE and PSODE." in findings_of("mde").notes


def test_totals_over_fewer_problems_are_not_judged():
    few = changed(as_printed("hde"), lambda runs: runs["problem"].isin(["cec2014/f1", "cec2014/f2"]))
    findings = Findings(PAPERS["hde"], few)
    assert findings.opening.headline.endswith("in a reduced protocol")
    assert "CEC 2014: 2 of 30 problems; CEC 2019: not run" in findings.notes[0]
    assert [claim.outcome for claim in findings.claims][2:4] == ["untested", "untested"]
    for table in ("table-5", "table-8", "table-4-counts"):
        assert {check.verdict for check in checks(findings, table)} == {"not comparable"}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("paper", SOURCES)
def test_without_the_method_every_claim_is_untested(paper):
    rivals = changed(as_printed(paper), lambda runs: ~runs["algorithm"].str.match("j?HDE|MDE|IDEBW|DEDMNA"))
    findings = Findings(PAPERS[paper], rivals)
    assert {claim.outcome for claim in findings.claims} == {"untested"}
    assert findings.tally["not run"] > 0


@pytest.mark.parametrize(
    ("runs", "mean", "std", "verdict"),
    [
        ([10, 11, 12, 13, 14], "1.25e1", 2, "agrees"),
        ([20.04, 20.04, 20.04], "2.00e1", 0, "agrees"),
        ([20.06, 20.06, 20.06], "2.00e1", 0, "close"),
        ([10, 11, 12, 13, 14], "2.00e1", 2, "close"),
        ([10, 11, 12, 13, 14], "1.00e2", 2, "ours better"),
        ([1e-20, 1e-21, 1e-22], "1e-80", 0, "both solved"),
        ([0, 0, 0, 0, 50], "0", 0, "unclear"),
        ([0.1, 0.1, 0.1, 0.1, 50], "0", 0, "ours worse"),
    ],
)
def test_the_verdict_on_a_mean(runs, mean, std, verdict):
    sample, printed = Sample.of(runs), Printed(mean)
    is_apart = verdicts.mean_is_apart(sample, printed.value, std, 30, printed.rounding)
    found = verdicts.of_errors(
        sample.mean, printed.value, is_apart=is_apart, rounding=printed.rounding, solved=1e-8
    )
    assert found == verdict


def test_the_interval_of_a_median_of_25_runs_is_from_the_6th_to_the_20th():
    sample = Sample.of(range(1, 26))
    assert [k for k in range(30) if not verdicts.median_is_apart(sample, k, 0)] == list(range(6, 21))


def test_few_runs_cannot_contradict_by_finding_nothing():
    assert [verdicts.of_conclusions(mark, "+", has_fewer_runs=True) for mark in "+=−"] == [
        "agrees",
        "unclear",
        "differs",
    ]
    assert [verdicts.of_successes(k, 5, 100, 30) for k in (5, 3, 0)] == ["agrees", "unclear", "ours worse"]


def test_rounding_is_half_the_last_printed_digit():
    texts = ["5885.333", "3.95e+06", "-15", "0.00e0"]
    assert [Printed(text).rounding for text in texts] == pytest.approx([5e-4, 5e3, 5e-4, 0])


def test_equal_evaluations_read_the_traces_at_the_rivals_budget():
    results = changed(
        as_printed("idebw"),
        lambda runs: (runs["problem"] == "classical/sphere") & runs["algorithm"].isin(["IDEBW", "SHADE"]),
    )
    traces = {
        ("IDEBW", "classical/sphere", 30): Trace(np.array([1000, 2000]), np.array([[5.0, 0.0]]), None, 0.0),
        ("SHADE", "classical/sphere", 30): Trace(np.array([1000]), np.array([[1.0]]), None, 0.0),
    }
    outcome = PAPERS["idebw"].evidence(replace(results, traces=traces)).outcomes["classical"]
    assert _idebw.equal_evaluations(outcome) == {"SHADE": [(1, 0, 0), (0, 0, 1)]}


def test_a_costlier_generation_converges_faster_only_by_generations():
    """IDEBW gains 3 digits in a generation of 200 evaluations, and SHADE 2 in one of 100."""
    results = changed(as_printed("idebw"), lambda runs: runs["problem"] == "classical/sphere")
    spent = np.where(results.runs["algorithm"] == "IDEBW", 2000, 1000)
    traces = {
        (name, "classical/sphere", 30): Trace(evals, 10.0 ** (-evals[None] * rate), None, 0.0)
        for name, evals, rate in [
            ("IDEBW", np.arange(100, 2001, 100), 3 / 200),
            ("SHADE", np.arange(100, 1001, 100), 2 / 100),
        ]
    }
    results = replace(results, runs=results.runs.assign(num_evals=spent, num_generations=9), traces=traces)
    outcome, pairs = PAPERS["idebw"].evidence(results).outcomes["classical"], [("IDEBW", "SHADE")]
    assert _convergence.faster(outcome, pairs, members=100, by_generation=True) == {"SHADE": (1, 0, 0)}
    assert _convergence.faster(outcome, pairs, members=100) == {"SHADE": (0, 0, 1)}


def test_the_reactor_counts_evaluations_to_the_first_feasible_success():
    results = changed(as_printed("mde"), lambda runs: runs["problem"].str.contains("reactor"))
    errors = np.array([[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [1.0, 1.0, 2e-4]])
    violation = np.array([[0.0, 0, 0], [1, 0, 0], [0, 0, 0]])
    trace = Trace(np.array([100, 200, 300]), errors, violation, 0.0)
    results = replace(results, traces={("MDE", "engineering/reactor_network_reduced", 2): trace})
    table = _mde._reactor_evaluations(PAPERS["mde"].evidence(results).sheet("reactor", (6,), sign=-1))
    assert [cell.text for cell in table.rows[0]] == ["MDE", "12729", "250", "2 of 3"]


@pytest.mark.parametrize(
    ("start", "standings"), [(100, [True, True]), (19_990, [None, False]), (30_000, [False, False])]
)
def test_fewer_evaluations_need_a_significant_lead(start, standings):
    """DE/rand/1 is given 20,000 to 20,029 evaluations, and PSODE's printed mean is 18,204."""
    results = changed(as_printed("mde"), lambda runs: runs["problem"] == "classical/sphere")
    counts = np.where(results.runs["algorithm"] == "MDE", start + 9, 20_000) + np.tile(np.arange(30.0), 4)
    evidence = PAPERS["mde"].evidence(replace(results, runs=results.runs.assign(success_evals=counts)))
    sheet = evidence.sheet("classical", (2, 3))
    assert [_mde._succeeds_sooner(sheet, "sphere", rival) for rival in ("DE/rand/1", "PSODE")] == standings


def test_times_are_ratios_to_the_methods():
    findings = Findings(PAPERS["mde"], as_printed("mde"), {"reactor": {"MDE": 0.2, "DE": 0.1}})
    (table,) = (item for item in findings.items if getattr(item, "name", "") == "table-6-times")
    assert [[cell.text for cell in row] for row in table.rows] == [
        ["MDE", "2.98", "1.00", "1.00"],
        ["DE", "3.64", "1.22", "0.50"],
        ["PSO", "4.59", "1.54", "–"],
    ]


@pytest.mark.parametrize(
    "text", ["", "[]", '{"version": 2, "seconds": {}}', '{"version": 1, "seconds": {"reactor": {"MDE": 0}}}']
)
def test_damaged_times_are_refused(tmp_path, text):
    (tmp_path / "cpu-times.json").write_text(text)
    with pytest.raises(ValueError, match=r"cpu-times\.json is damaged.*Delete it"):
        _timing.stored_times(tmp_path)


def test_the_budgets_of_idebw_are_the_printed_ones():
    table = published.table("idebw").query("statistic == 'generations'")
    entries = [entry for study in PAPERS["idebw"].studies() for entry in study.problems]
    ours = {short_name(e.problem): e.max_generations for e in entries if "cec2017" not in e.problem}
    assert ours == dict(zip(table["problem"], table["value"], strict=True))


@pytest.mark.parametrize("paper", PAPERS)
def test_every_rival_takes_its_settings_and_only_the_known_ones_are_lacking(paper):
    entrants = [entrant for experiment in PAPERS[paper].experiments for entrant in experiment.entrants]
    for entrant in entrants:
        if entrant.is_available:
            algorithms.get(entrant.name, **entrant.options)
    lacking = {entrant.label for entrant in entrants if not entrant.is_available}
    assert lacking <= {"GDE", "PSODE", "MG-SCA", "CTLBO", "m-SCA", "Cauchy-GWO", "ERGWO", "IDEbd", "IMODE"}


@pytest.mark.slow
@pytest.mark.parametrize("paper", PAPERS)
def test_every_configuration_of_the_full_protocol_can_start(paper):
    configurations = [c for study in PAPERS[paper].studies() for c in make_configurations(study)]
    assert [(str(c), c.failure) for c in configurations if c.failure] == []
    assert len({c.stem for c in configurations}) == len(configurations)


def test_the_page_has_the_claims_first_and_no_dead_link(tmp_path):
    kept = ["classical/sphere", "cec2011/fm_sound"]
    results = changed(as_printed("idebw"), lambda runs: runs["problem"].isin(kept))
    page = write_reproduction(Findings(PAPERS["idebw"], results), tmp_path, control="shade")
    text = page.read_text("utf-8")
    assert re.findall("<h2>(.*)</h2>", text)[0] == "Claims"
    assert "SHADE against each rival" in text
    links = set(re.findall(r'href="(?!#|data:)([^"]*)"', text))
    assert {"reports/applications/report.html", "figures/table-1-plot.pdf", "tables/table-1.tex"} <= links
    assert all((tmp_path / link).is_file() for link in links)


def test_runs_can_be_cut_for_one_experiment():
    for runs, expected in [([], [51, 51, 51]), ([7], [7, 7, 7]), ([51, 9, 5], [51, 9, 5])]:
        assert [study.runs for study in PAPERS["cde"].studies(runs=runs)] == expected
    with pytest.raises(ValueError, match=r"--runs has 2 numbers.*D = 10; .*D = 50"):
        PAPERS["cde"].studies(runs=[5, 5])


@pytest.mark.thorough
def test_the_command_runs_resumes_and_reports(tmp_path, monkeypatch, compilations):
    paper = PAPERS["mde"]
    classical, reactor = paper.experiments
    small = [replace(classical, quick=slice(0)), replace(reactor, entrants=reactor.entrants[:2])]
    monkeypatch.setitem(PAPERS, "mde", replace(paper, experiments=small))
    monkeypatch.setattr("jaxde.experiments.cli.reproduce.use_compilation_cache", lambda enabled: None)
    app = typer.Typer()
    app.command()(reproduce)
    app.command()(report)

    def run(*words):
        return CliRunner().invoke(app, [*words], catch_exceptions=False).output

    command = ["reproduce", "MDE", "--quick", "--workers", "1", "--out", str(tmp_path)]
    assert "the reactor network: 5 of 25 runs" in run(*command)
    results = load(tmp_path)
    assert results.runs["num_generations"].tolist() == [500] * 10
    figures = pd.read_csv(tmp_path / "tables/figures.csv").set_index(["Row", "Algorithm"])
    best = -results.runs.query("algorithm == 'DE'")["best"].min()
    assert figures.loc[("best", "DE"), ["Printed", "Ours"]].tolist() == pytest.approx([0.388811, best])
    assert best == pytest.approx(0.388811, abs=1e-5)

    times = _timing.stored_times(tmp_path)["reactor"]
    ratio = pd.read_csv(tmp_path / "tables/table-6-times.csv")["Our ratio"][1]
    assert ratio == pytest.approx(times["DE"] / times["MDE"])

    page = (tmp_path / "report.html").read_text("utf-8")
    assert html.unescape(re.search("<h1>(.*)</h1>", page)[1]).endswith("in a reduced protocol")
    compilations.clear()
    assert "all done" in run(*command)
    assert compilations == []
    run("report", str(tmp_path), "--out", str(tmp_path / "again"))
    assert (tmp_path / "again/report.html").read_text("utf-8") == (tmp_path / "report.html").read_text(
        "utf-8"
    )
    assert "the reactor network: 7 of 25 runs" in run(*command, "--runs", "7")
    assert load(tmp_path).runs.query("run < 5")["best"].tolist() == results.runs["best"].tolist()


def test_a_misspelt_paper_gets_a_suggestion():
    assert paper_named("C-DE").name == "cde"
    with pytest.raises(ValueError, match="Did you mean 'idebw'"):
        paper_named("idebv")
