"""What a paper's tables say, put to our runs. A difference that chance could explain decides no claim."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd
from scipy.stats import binomtest

from jaxde.experiments import stats
from jaxde.experiments.report._text import counted, listed, number, p_phrase
from jaxde.experiments.reproduce._evidence import Sheet
from jaxde.experiments.reproduce._exhibits import score
from jaxde.experiments.stats._pairs import rank_sum_of, t_test_of_moments

HOLDS, FAILS, INDISTINCT, UNTESTED = "holds", "fails", "not distinguishable", "untested"
FEWEST_PROBLEMS = 6  # With fewer, no test over problems can reach 5%.
LEVEL = 0.05
RULE = (
    "A comparison holds or fails only if the difference is significant at 5%, and is otherwise not "
    "distinguishable. Mean ranks are held against the Bonferroni–Dunn critical difference, and counts of "
    "wins and losses against the sign test. A claim about several cases fails if one of them does."
)


@dataclass(frozen=True)
class Claim:
    text: str
    outcome: str
    evidence: str


def untested(text: str, reason: str = "There are no runs for it.") -> Claim:
    return Claim(text, UNTESTED, reason)


def is_ahead(lead: float, p_value: float) -> bool | None:
    """Whether the lead is positive, or `None` if it is not significant."""
    return bool(lead > 0) if lead and p_value < LEVEL else None


def weakest(standings: Collection[bool | None]) -> bool | None:
    """False if any is false, else undecided if any is."""
    return False if False in standings else None if None in standings else True


def every(text: str, cases: Mapping[str, bool | None], noun: str) -> Claim:
    """A claim that holds if each case does. The keys describe the cases, and `None` is undecided."""
    if not cases:
        return untested(text)
    sentences = []
    for words, wanted in (("False", False), ("Not distinguishable", None), ("True", True)):
        if some := [case for case, holds in cases.items() if holds is wanted]:
            sentences.append(f"{words} for {len(some)} of {counted(len(cases), noun)}: {listed(some, 8)}.")
    outcome = {False: FAILS, None: INDISTINCT, True: HOLDS}[weakest(cases.values())]
    return Claim(text, outcome, " ".join(sentences))


def by_counts(text: str, scores: Mapping[str, Sequence[int]], noun: str = "rival") -> Claim:
    """The method wins more than it loses against each rival, given its wins, ties and losses."""
    cases = {}
    for rival, (wins, ties, losses) in scores.items():
        if wins + ties + losses:
            p_value = float(binomtest(wins, wins + losses).pvalue) if wins + losses else 1.0
            cases[f"{rival} ({wins}/{ties}/{losses})"] = is_ahead(wins - losses, p_value)
    return every(text, cases, noun)


def best_rank(text: str, ranks: pd.DataFrame, method: str) -> Claim:
    """The method has the lowest mean rank in a table of problems × algorithms."""
    test = stats.friedman(ranks)
    if not test.num_problems or method not in ranks or ranks.shape[1] < 2:
        return untested(text)
    own, others = test.mean_ranks[method], test.mean_ranks.drop(method)
    critical = stats.critical_difference(
        ranks.shape[1], test.num_problems, method="bonferroni_dunn", alpha=LEVEL
    )
    evidence = (
        f"Its mean rank over {counted(test.num_problems, 'problem')} is {own:.2f}, place "
        f"{1 + (others < own).sum()} of {ranks.shape[1]}. The best rival is {others.idxmin()}, with "
        f"{others.min():.2f}. The critical difference is {critical:.2f}."
    )
    lead = others.min() - own
    return Claim(text, INDISTINCT if abs(lead) < critical else HOLDS if lead > 0 else FAILS, evidence)


def ranks_first(text: str, sheet: Sheet, method: str | None = None) -> Claim:
    return best_rank(text, sheet.means.rename(columns=sheet.outcome.shown), method or sheet.algorithms[0])


def wins_more(text: str, sheet: Sheet, pairs: Sequence[tuple[str, str]] | None = None) -> Claim:
    """In each pair, the first has the lower mean more often; by default the method against each rival."""
    pairs = pairs or [(sheet.algorithms[0], rival) for rival in sheet.algorithms[1:]]
    return by_counts(text, {sheet.outcome.shown(pair[1]): score(sheet.means, *pair) for pair in pairs})


def significantly_ahead(text: str, sheet: Sheet, rivals: Sequence[str], form: str) -> Claim:
    """The signed-rank test at 5% favours the method over each of these rivals."""
    if len(sheet.means) < FEWEST_PROBLEMS:
        return untested(text, f"No test can be significant on {counted(len(sheet.means), 'problem')}.")
    cases = {}
    for rival in rivals:
        test = stats.signed_rank(sheet.means[sheet.algorithms[0]], sheet.means[rival], method=form)
        side = "ahead" if test.r_plus > test.r_minus else "not ahead"
        case = f"{sheet.outcome.shown(rival)} ({side}, {p_phrase(test.p_value)})"
        cases[case] = is_ahead(test.r_plus - test.r_minus, test.p_value)
    return every(text, cases, "rival")


def lowest_mean(text: str, sheet: Sheet, noun: str) -> Claim:
    """On each problem, the method's mean is below every rival's, and a test on that problem agrees."""
    (method, *rivals), cases = sheet.algorithms, {}
    for problem in sheet.means.index:
        means = sheet.means.loc[problem]
        standings = {rival: _is_lower(sheet, problem, method, rival) for rival in rivals}
        standing = weakest(standings.values())
        rival = min((name for name in rivals if standings[name] is standing), key=means.__getitem__)
        figures = f"{number(means[method], '.4g')} against {number(means[rival], '.4g')}"
        cases[f"{problem} ({figures} for {sheet.outcome.shown(rival)})"] = standing
    return every(text, cases, noun)


def _is_lower(sheet: Sheet, problem: str, method: str, rival: str) -> bool | None:
    """By the rank-sum test, or by Welch's against a published column."""
    samples, means = sheet.outcome.blocks[problem].samples, sheet.means.loc[problem]
    own, lead = samples[method], means[rival] - means[method]
    if rival in samples:
        test = rank_sum_of(own, samples[rival], LEVEL)
        return is_ahead(lead, test.p_value) if lead * (test.effect_size - 0.5) > 0 else None
    std, runs = sheet.printed(problem, rival, "std").value, sheet.outcome.experiment.runs
    return is_ahead(lead, t_test_of_moments(lead, own.std, len(own), std, runs).p_value)
