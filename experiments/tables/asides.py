"""Decides what the second number of a result such as `1.2 (0.3)` is, and finds the number of runs."""

import re
from collections import defaultdict

from jaxde.experiments.tables.reader import Entry, Reader

_DEVIATION = re.compile(r"\b(?:std|sd|st\.? ?dev|standard dev)", re.IGNORECASE)
_OTHER = re.compile(
    r"\b(?:standard err|sem?\b|variance|iqr|interquartile|confidence|success|p.?values?|time)"
    r"|[(\[]ranks?[)\]]",
    re.IGNORECASE,
)
_RUNS = re.compile(
    r"(?<![0-9.,])([0-9]{1,4}) (?:independent )?(?:runs|trials)\b"
    r"|\b(?:runs|trials)(?: ?[=:,] ?)([0-9]{1,4})\b(?![.,][0-9])",
    re.IGNORECASE,
)


def _are_ranks(entries: list[Entry]) -> bool:
    """Whether the second numbers run from 1 on each problem, in the order of the results."""
    problems = defaultdict(list)
    for entry in entries:
        if entry.aside:
            problems[entry.problem, entry.dim].append((entry.numbers["best"], entry.aside.value))
    for pairs in problems.values():
        ranks = [rank for _, rank in sorted(pairs)]
        if any(rank < 1 or rank > len(pairs) or 2 * rank % 1 for rank in ranks):
            return False
        descending = [rank for _, rank in sorted(pairs, key=lambda pair: (-pair[0], pair[1]))]
        if sorted(ranks) not in (ranks, descending):
            return False
    return any(len(pairs) > 1 for pairs in problems.values())


def _are_deviations(reader: Reader, entries: list[Entry]) -> bool:
    asides = [entry.aside for entry in entries if entry.aside]
    if reader.choices.brackets:
        return reader.choices.brackets == "deviations"
    first, text = asides[0], " ".join(reader.captions)
    joints, styles = {aside.numeral.joint for aside in asides}, {aside.numeral.style for aside in asides}
    says_deviation, says_other = _DEVIATION.search(text), _OTHER.search(text)
    if "±" in joints and not (
        says_other and not says_deviation and re.search(r"(?i)err|\bse|var|conf|iqr", says_other[0])
    ):
        return True
    if "exponent" not in styles and "±" not in joints and _are_ranks(entries):
        reader.note(f"The second numbers, as in {first.cell}, are ranks, and are not used. See --brackets.")
        return False
    if styles == {"percent"}:
        reader.note(f"The percentages, as in {first.cell}, are not used.")
        return False
    if says_deviation:
        return True
    bare = {entry.algorithm for entry in entries} - {entry.algorithm for entry in entries if entry.aside}
    are_counts = styles == {"whole"} and any(entry.numbers["best"] % 1 for entry in entries)
    are_p_values = bare and all(aside.value <= 1 for aside in asides)
    if "" in joints or are_counts or are_p_values or says_other:
        raise ValueError(
            f"the number {first.value:g} in {first.cell} could be a deviation, or something else such as a "
            "rank. Pass --brackets deviations, or --brackets other to rank by the first number without it."
        )
    reader.note(f"The numbers in brackets, as in {first.cell}, are taken as deviations. See --brackets.")
    return True


def settle_asides(reader: Reader, entries: list[Entry]) -> None:
    """Adds the deviations and run counts that cells and captions give."""
    if any(entry.aside for entry in entries) and _are_deviations(reader, entries):
        has_signs = any(entry.aside and entry.aside.numeral.joint == "±" for entry in entries)
        for entry in entries:
            if entry.aside and (
                entry.aside.numeral.joint == "±" or not has_signs or entry.aside.numeral.style != "whole"
            ):
                entry.numbers["std"] = entry.aside.value
    counts = {int(a or b) for caption in reader.captions for a, b in _RUNS.findall(caption)}
    if (
        len(counts) == 1
        and min(counts) > 1
        and len({(e.algorithm, e.problem, e.dim) for e in entries}) == len(entries)
    ):
        for entry in entries:
            entry.numbers.setdefault("runs", min(counts))
