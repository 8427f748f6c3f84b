"""Who won and how surely, in words, and what a reader should know before believing it."""

from dataclasses import dataclass

import numpy as np

from jaxde.experiments.report._text import counted, listed, number, p_phrase
from jaxde.experiments.stats._blocks import column
from jaxde.experiments.stats._comparison import Comparison, count_marks
from jaxde.experiments.stats._friedman import holm

_FEW_PROBLEMS = 6  # With fewer, a sign test cannot reach 5%.
_UNEQUAL_EFFORT = 1.05


@dataclass(frozen=True)
class Verdict:
    headline: str
    details: list[str]


def verdict(comparison: Comparison, *, round_control: bool = False) -> Verdict:
    """The opening of the report. It is about the winner, or with `round_control` about the control."""
    test, order = comparison.friedman, comparison.order
    if len(order) == 1:
        return _alone(comparison)
    if not test.num_problems:
        return Verdict("No ranking is possible", [f"The reason: {test.reason}."])
    ranks = test.mean_ranks
    leaders = [name for name in order if ranks[name] == ranks[order[0]]]
    if len(leaders) == len(order):
        headline = "No algorithm ranks ahead of another"
    else:
        headline = f"{listed(leaders)} {'ranks first' if len(leaders) == 1 else 'share first place'}"
    beaten: list[str] | None
    if round_control and test.num_problems > 1:
        beaten, details = _of_the_control(comparison)
    else:
        beaten, details = _on_one_problem(comparison) if test.num_problems == 1 else _across(comparison)
    if round_control and (control := comparison.control) not in leaders:
        place = f"place {1 + (ranks < ranks[control]).sum()} of {len(order)}"
        return Verdict(f"{control} takes {place}, with a mean rank of {ranks[control]:.2f}", details)
    if len(leaders) == 1 and beaten is not None:
        if len(beaten) == len(order) - 1:
            headline += ", significantly ahead of " + (order[1] if len(order) == 2 else "every rival")
        elif beaten:
            headline += f", significantly ahead of {len(beaten)} of {len(order) - 1} rivals"
        else:
            where = " over all problems" if test.num_problems > 1 else ""
            headline += f", but its lead{where} is not significant"
    return Verdict(headline, details)


def _of_the_control(comparison: Comparison) -> tuple[list[str], list[str]]:
    """`_across` for a control that was named beforehand, which allows Holm's test in place of Nemenyi's."""
    test, control, details = comparison.friedman, comparison.control, _overall(comparison)
    beaten = comparison.rivals if test.p_value < comparison.alpha else []
    if len(beaten) > 1:
        posthoc = test.posthoc(control).loc[comparison.rivals]
        is_sure = posthoc["holm"] < comparison.alpha
        beaten = list(posthoc.index[is_sure & (posthoc["z"] > 0)])
        standings = {
            "is ahead of": beaten,
            "is behind": list(posthoc.index[is_sure & (posthoc["z"] < 0)]),
            "cannot be told from": list(posthoc.index[~is_sure]),
        }
        parts = [f"{words} {listed(names, 9)}" for words, names in standings.items() if names]
        details.append(f"At {_level(comparison)} (Holm's test), {control} {'; it '.join(parts)}.")
    scores = {rival: count_marks(duels) for rival, duels in comparison.duels.items()}
    if counts := [f"{w}/{t}/{n} against {rival}" for rival, (w, t, n) in scores.items() if w + t + n]:
        details.append(
            f"Problem by problem, {control}'s significant wins/ties/losses are {listed(counts, 9)}."
        )
    return beaten, details


def _level(comparison: Comparison) -> str:
    return f"the {comparison.alpha * 100:g}% level"


def _alone(comparison: Comparison) -> Verdict:
    runs, name = comparison.runs, comparison.order[0]
    details = ["There is one algorithm, so there is nothing to rank or test."]
    if "success_evals" in runs and all(block.is_error for block in comparison.blocks):
        successes = int(runs["success_evals"].notna().sum())
        details.insert(0, f"{successes} of {counted(len(runs), 'run')} reached the optimum.")
    return Verdict(f"{name} on {counted(len(comparison.blocks), 'problem')}", details)


def _split_rivals(comparison: Comparison, beaten: list[str], method: str) -> str:
    first, *rivals = comparison.order
    close = [name for name in rivals if name not in beaten]
    parts = [f"is ahead of {listed(beaten)}"] if beaten else []
    parts += [f"cannot be told from {listed(close)}"] if close else []
    return f"At {_level(comparison)} ({method}), {first} {'; it '.join(parts)}."


def _overall(comparison: Comparison) -> list[str]:
    """The two best mean ranks, and whether the ranks differ at all."""
    test, (first, second, *others) = comparison.friedman, comparison.order
    differs = test.p_value < comparison.alpha
    details = [
        f"Over {test.num_problems} problems, ranked by {comparison.statistic}, {first} has a mean rank of "
        f"{test.mean_ranks[first]:.2f}, and {second} of {test.mean_ranks[second]:.2f}.",
        f"The ranks {'differ' if differs else 'do not differ significantly'} at {_level(comparison)} "
        f"({'Friedman' if others else 'sign'} test, {p_phrase(test.p_value)}).",
    ]
    if not differs and test.num_problems < _FEW_PROBLEMS:
        details.append("With so few problems, this test has little power.")
    return details


def _across(comparison: Comparison) -> tuple[list[str], list[str]]:
    """The rivals that the leader surely beats over several problems, and the evidence."""
    test, (first, second, *others) = comparison.friedman, comparison.order
    differs, details = test.p_value < comparison.alpha, _overall(comparison)
    beaten = [second] if differs else []
    if differs and others:
        nemenyi = test.posthoc(first)["nemenyi"]
        beaten = [name for name in comparison.order[1:] if nemenyi[name] < comparison.alpha]
        details.append(_split_rivals(comparison, beaten, "Nemenyi test"))
    duels = (
        comparison.duels[second] if first == comparison.control else comparison.duels_between(first, second)
    )
    wins, ties, losses = count_marks(duels)
    if wins + ties + losses:
        details.append(
            f"Problem by problem, {first} is significantly better than {second} on {wins}, worse on "
            f"{losses}, and not different on {ties} ({comparison.test_name})."
        )
    return beaten, details


def _on_one_problem(comparison: Comparison) -> tuple[list[str] | None, list[str]]:
    """The same from the runs on a single problem. `None` means that there is no test."""
    order, sign = comparison.order, comparison.sign
    block = next(block for block in comparison.blocks if len(block.samples) == len(order))
    figures = [
        f"{number(sign * getattr(block.samples[name], comparison.statistic), '.7g')} for {name}"
        + ("" if block.samples[name].is_clean else " (not every run is feasible and finite)")
        for name in order[:2]
    ]
    measure = "error" if block.is_error else "value"
    details = [f"On {block.label}, the {comparison.statistic} {measure} is {listed(figures)}."]
    # The leader was picked by these same runs, so the correction covers every pair.
    pairs = [(a, b) for i, a in enumerate(order) for b in order[i + 1 :]]
    duels = [comparison.duel(block, a, b) for a, b in pairs]
    adjusted = holm([duel.p_value for duel in duels])
    if np.isnan(adjusted[: len(order) - 1]).all():
        return None, [*details, "One value each on one problem is too little for a test."]
    sure = [
        (a, b, duel.mark)
        for (a, b), duel, p_value in zip(pairs, duels, adjusted, strict=True)
        if a == order[0] and p_value < comparison.alpha
    ]
    beaten = [b for _, b, mark in sure if mark == "+"]
    method = comparison.test_name
    method += ", Holm's correction over all pairs" if len(order) > 2 else f", {p_phrase(adjusted[0])}"
    if ahead := [b for _, b, mark in sure if mark == "-"]:
        details.append(f"Yet run against run, it is significantly worse than {listed(ahead)} ({method}).")
    else:
        details.append(_split_rivals(comparison, beaten, method))
    return beaten, details


def caveats(comparison: Comparison) -> list[str]:
    """Facts about the data that limit the verdict."""
    notes = []
    if dropped := comparison.friedman.dropped:
        lacking = [name for name in comparison.algorithms if comparison.ranks[name].isna().any()]
        notes.append(f"Mean ranks leave out {listed(dropped)}, for want of results from {listed(lacking)}.")
    samples = [sample for block in comparison.blocks for sample in block.samples.values()]
    failed = sum(int(np.isinf(sample.values).sum()) for sample in samples)
    if infeasible := sum(len(sample) - len(sample.feasible) for sample in samples) - failed:
        notes.append(f"{counted(infeasible, 'run')} ended infeasible; such runs rank after feasible ones.")
    if failed:
        notes.append(f"{counted(failed, 'run')} found no finite value; such runs rank last.")
    if len(comparison.algorithms) == 1:
        return notes
    if unknown := _unknown_feasibility(comparison):
        notes.append(
            f"The results of {listed(unknown)} do not say if they are feasible, and count as feasible."
        )
    if comparison.has_runs and any(sample.rounding for sample in samples):
        notes.append("A printed figure ties with any result that would be printed with the same digits.")
    if comparison.has_runs and max(map(len, samples)) < 5:
        notes.append("With fewer than five runs each, tests on single problems have little power.")
    if unequal := _unequal_effort(comparison):
        notes.append(f"The algorithms spent different numbers of evaluations on {listed(unequal)}.")
    if len({block.problem for block in comparison.blocks}) < len(comparison.blocks):
        notes.append(
            "A function counts once for each dimension. These are not independent, so the overall "
            "p-values are optimistic."
        )
    return notes


def _unknown_feasibility(comparison: Comparison) -> list[str]:
    """The algorithms with no word on feasibility, where another's runs show that there are constraints."""
    violation, verdict = column(comparison.runs, "violation"), column(comparison.runs, "feasible")
    is_silent = np.isnan(violation) & np.isnan(verdict)
    constrained = [
        block for block in comparison.blocks if any((violation[r] > 0).any() for r in block.rows.values())
    ]
    names = (name for block in constrained for name, rows in block.rows.items() if is_silent[rows].any())
    return list(dict.fromkeys(names))


def _unequal_effort(comparison: Comparison) -> list[str]:
    """The problems on which runs that cannot have stopped at the optimum were given unequal evaluations."""
    spent = column(comparison.runs, "num_evals")
    is_budget = np.isnan(spent)  # A published result has only its budget, whether or not it is solved.
    spent = np.where(is_budget, column(comparison.runs, "max_evals"), spent)
    unsolved = ((column(comparison.runs, "error") != 0) | is_budget) & ~np.isnan(spent)
    labels = []
    for block in comparison.blocks:
        most = [spent[rows[unsolved[rows]]].max() for rows in block.rows.values() if unsolved[rows].any()]
        if most and max(most) > _UNEQUAL_EFFORT * min(most):
            labels.append(block.label)
    return labels
