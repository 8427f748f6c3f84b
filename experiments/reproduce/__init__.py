"""The five source papers: their protocols as studies, and their printed figures beside ours."""

from jaxde._core.checks import check_choice
from jaxde.experiments.reproduce import _cde, _dedmna, _hde, _idebw, _mde
from jaxde.experiments.reproduce._paper import Paper
from jaxde.experiments.results import Results

__all__: list[str] = []

PAPERS = {module.PAPER.name: module.PAPER for module in (_dedmna, _cde, _mde, _idebw, _hde)}


def paper_named(name: str) -> Paper:
    paper: Paper = PAPERS[check_choice("paper", name.replace("-", ""), PAPERS)]
    return paper


def paper_of(results: Results) -> Paper | None:
    """The paper whose protocol gave these results, which the title in `study.json` names."""
    return next((p for p in PAPERS.values() if results.title in (p.title(False), p.title(True))), None)
