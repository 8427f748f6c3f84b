"""Puts the verdict, tables and figures together into the page and its files."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib import resources
from pathlib import Path

import jinja2

from jaxde.experiments.report import _boxes, _curves, _problem_tables, _ranking_figures, _ranking_tables
from jaxde.experiments.report import _canvas as canvas
from jaxde.experiments.report._canvas import Picture
from jaxde.experiments.report._folder import write_files
from jaxde.experiments.report._ioh import ioh_files
from jaxde.experiments.report._latex import preview, to_latex
from jaxde.experiments.report._sensitivity import sensitivity
from jaxde.experiments.report._setting import Setting
from jaxde.experiments.report._table import Table, to_csv, to_markdown
from jaxde.experiments.report._text import counted, printable
from jaxde.experiments.report._verdict import Verdict, caveats, verdict
from jaxde.experiments.results import Results
from jaxde.experiments.stats import runtime_distribution, stage_ranks
from jaxde.experiments.stats._comparison import Comparison


@dataclass(frozen=True)
class Link:
    """A line that leads to another page in the report's folder."""

    text: str
    path: str


@dataclass(frozen=True)
class Section:
    """A heading over paragraphs of plain text, tables and figures. `None` items are skipped."""

    title: str
    items: Sequence[str | Link | Table | Picture | None]


def write_page(results: Results, comparison: Comparison, folder: Path, *, notes: Sequence[str] = ()) -> Path:
    """`write_report`, with `notes` among its caveats."""
    write_files(folder, page_files(results, comparison, notes=notes))
    return folder / "report.html"


def page_files(
    results: Results,
    comparison: Comparison,
    *,
    extra: Sequence[Section] = (),
    notes: Sequence[str] = (),
    opening: Verdict | None = None,
) -> dict[str, str | bytes]:
    """The content of a report by path, with `extra` sections straight after the verdict.

    An `opening` takes the place of the verdict and its own caveats.
    """
    with canvas.drawing():
        sections = [*extra, *_sections(results, comparison)]
    sections = [Section(s.title, [item for item in s.items if item]) for s in sections if any(s.items)]
    files: dict[str, str | bytes] = {}
    items = [item for section in sections for item in section.items if isinstance(item, Table | Picture)]
    for item in items:
        if isinstance(item, Table):
            forms = {"csv": to_csv, "md": to_markdown, "tex": to_latex}
            files |= {f"tables/{item.name}.{extension}": form(item) for extension, form in forms.items()}
        else:
            images = {"pdf": item.pdf, "png": item.png}
            files |= {f"figures/{item.name}.{extension}": data for extension, data in images.items() if data}
    summary = opening or verdict(comparison, round_control=results.info.get("control") == comparison.control)
    notes = notes if opening else [*notes, *caveats(comparison)]
    if not results.info.get("complete", True):
        notes = ["The study is not complete. This report covers the runs that finished.", *notes]
    for_print = [item for item in items if isinstance(item, Picture) and not item.svg]
    shown = [item for item in items if (not item.folded if isinstance(item, Table) else item.svg)]
    shown += for_print[:2]
    files["latex/preview.tex"] = preview(
        results.title, [f"{summary.headline}.", *summary.details, *notes], shown
    )
    files |= {f"ioh/{path}": content for path, content in ioh_files(results, comparison.blocks)}
    files["report.html"] = _html(results, comparison, sections, notes, summary, has_sizes=opening is None)
    return files


def _sections(results: Results, comparison: Comparison) -> list[Section]:
    setting = Setting(comparison, results)
    traced = {name for name, _, _ in results.traces}

    def stated(*items: Table | Picture | None, only: set[str] | None = None) -> list[Table | Picture]:
        """The items, with the dimensions, runs and budget in their captions."""
        words = setting.of(comparison.blocks, only)
        return [
            replace(item, setting=words)
            if isinstance(item, Table)
            else replace(item, caption=f"{item.caption} {words}".strip())
            for item in items
            if item
        ]

    ranking = stated(
        _ranking_figures.critical_difference_diagram(comparison),
        _ranking_tables.ranking(comparison),
        _ranking_tables.group_ranking(comparison),
        *_ranking_tables.competition_scores(comparison),
    )
    ranking += stated(_ranking_tables.u_scores(comparison, results), only=traced)
    ranking += stated(
        _ranking_tables.pairwise(comparison),
        _ranking_tables.mark_counts(comparison),
        _ranking_tables.marks_by_dimension(comparison),
    )
    by_dimension = [
        replace(table, setting=setting.of([b for b in comparison.blocks if b.dim == dim], with_dims=False))
        for dim, table in _problem_tables.results_by_dimension(comparison).items()
    ]
    tables = stated(
        replace(_problem_tables.results(comparison), folded=bool(by_dimension)),
        _ranking_tables.rates(comparison),
        _problem_tables.summary(comparison),
        _problem_tables.tests(comparison),
    )
    by_stage: list[Picture | Table] = []
    stages = stage_ranks(results, statistic=comparison.statistic)
    if min(stages.shape) > 1:
        figure = _ranking_figures.rank_by_stage(stages, comparison.algorithms)
        by_stage = stated(figure, _ranking_tables.stage_ranking(comparison, stages), only=traced)
    shares = runtime_distribution(results).loc[lambda table: table.index > 0]
    known = all(block.is_error for block in comparison.blocks)
    runtimes = (
        _ranking_figures.runtime_distribution(shares, comparison.algorithms, known)
        if len(shares) > 1
        else None
    )
    return [
        Section("Ranking", ranking),
        Section("Results", [*by_dimension, *tables]),
        Section(
            "Sensitivity",
            stated(*sensitivity(comparison, results), only=set(results.info.get("sweeps") or ())),
        ),
        Section("Convergence", _curves.convergence(comparison, results, setting)),
        Section("Inside the runs", list(_curves.records(comparison, results, setting))),
        Section("Box plots", list(_boxes.box_plots(comparison, setting))),
        Section("Rank by stage", by_stage),
        Section("Runtime distribution", stated(runtimes, only=traced)),
    ]


def _failures(results: Results) -> list[str]:
    """A line for each configuration that the study could not finish."""
    line = "{algorithm} on {problem} (D = {dim}): {message}"
    return [line.format_map(failure) for failure in results.info.get("failures", ())]


def _provenance(results: Results) -> str:
    """`study.json`, with each algorithm's distinct settings in place of the list of every batch."""
    info = dict(results.info)
    settings: dict[str, list[object]] = {}
    for entry in info.pop("configurations", ()):
        known = settings.setdefault(entry["algorithm"], [])
        chosen = {key: value for key, value in entry["settings"].items() if key != "problem"}
        known += [] if chosen in known else [chosen]
    info |= {"settings": settings} if settings else {}
    return json.dumps(info, indent=2, ensure_ascii=False, default=str) if info else ""


def _html(
    results: Results,
    comparison: Comparison,
    sections: list[Section],
    notes: Sequence[str],
    opening: Verdict,
    *,
    has_sizes: bool,
) -> str:
    assets = resources.files(__package__)
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["printable"] = printable
    environment.tests["table"] = lambda item: isinstance(item, Table)
    environment.tests["for_print"] = lambda item: isinstance(item, Picture) and not item.svg
    environment.tests["link"] = lambda item: isinstance(item, Link)
    sizes = [counted(len(comparison.algorithms), "algorithm"), counted(len(comparison.blocks), "problem")]
    num_runs = sum(len(s) for block in comparison.blocks for s in block.samples.values() if not s.printed)
    return environment.from_string((assets / "page.html").read_text("utf-8")).render(
        title=results.title,
        sizes=" · ".join(sizes + [counted(num_runs, "run")] * comparison.has_runs) * has_sizes,
        verdict=opening,
        notes=notes,
        failures=_failures(results),
        sections=sections,
        algorithms=[(comparison.algorithms.index(name), name) for name in comparison.order],
        info=_provenance(results),
        css=(assets / "page.css").read_text("utf-8"),
        script=(assets / "page.js").read_text("utf-8"),
    )
