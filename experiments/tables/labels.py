"""Takes apart one tier of labels: a row of a header, or a column of labels beside the numbers."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

from jaxde.experiments.tables.words import (
    CORE,
    COST,
    is_acronym,
    is_algorithm,
    is_problem,
    kind_of,
    measures,
    role,
    split_dimension,
    split_measure,
    split_run,
)


@dataclass(frozen=True)
class Label:
    """What a label says. `name` is what is left: that of an algorithm, a problem, or something else."""

    name: str = ""
    measure: str = ""
    dim: str = ""
    run: str = ""


def spread(outer: list[str], inner: list[str]) -> list[str]:
    """Gives a label that is printed once to all the lines of its group.

    The inner labels show the groups, since they start again in each. The outer label may then be printed
    anywhere in its group; or, where merged cells were lost in copying, all may be bunched at the start.
    """
    filled, last = [], ""
    for label in outer:
        filled.append(last := label or last)
    counts = Counter(inner)
    groups: list[list[int]] = []
    for index, label in enumerate(inner):
        if label and counts[label] > 1:
            if not groups or label in (inner[other] for other in groups[-1]):
                groups.append([])
            groups[-1].append(index)
    if all(
        filled[group[0]] and not any(outer[i] not in ("", filled[group[0]]) for i in group)
        for group in groups
    ):
        return filled
    names = [[outer[index] for index in group if outer[index]] for group in groups]
    in_order = [name for found in names for name in found]
    members = [index for group in groups for index in group]
    is_bunched = len(in_order) == len(groups) and all(outer[i] for i in members[: len(groups)])
    if is_bunched or (len(in_order) >= len(groups) > 0 and all(names[:-1])):
        # The last group may run into a closing total.
        for group, name in zip(groups, in_order, strict=False):
            if is_bunched or all(len(found) == 1 for found in names[: len(groups) - 1]):
                filled[group[0] : group[-1] + 1] = [name] * (group[-1] + 1 - group[0])
    return filled


def _mostly(labels: list[str], test: Callable[[str], object]) -> bool:
    """Whether most labels pass a test, leaving aside totals such as `Mean`."""
    names = [label for label in labels if label and not measures(label)]
    return sum(bool(test(label)) for label in names) > len(names) / 2


def _are_measures(labels: list[str]) -> bool:
    """Whether a tier names statistics, rather than algorithms or problems followed by totals."""
    distinct = list(dict.fromkeys(filter(None, labels)))
    known = [label for label in distinct if measures(label) and (len(label) > 1 or not label.isascii())]
    unknown = [label for label in distinct if not measures(label)]
    kinds = {kind for label in known for kind in measures(label)}
    if any(re.match(r"(?i)x_?[0-9]", label) for label in known):
        return True  # A design's variables and constraints, and its cost.
    if any(map(COST.fullmatch, distinct)) and all(len(label) < 4 or "(" in label for label in unknown):
        return not any(is_algorithm(label) or (is_problem(label) and "(" not in label) for label in unknown)
    if any(
        is_problem(label) or (is_algorithm(label) and not kind_of(label, loosely=True)) for label in unknown
    ):
        return False
    if not unknown:
        return bool(known)
    splits = filter(None, map(split_measure, unknown))
    if len({name for name, measure in splits if kind_of(measure) in ("mean", "median")}) > 1:
        return False  # Each name has a mean of its own.
    loose = [kind_of(label, loosely=True) for label in distinct]
    if all(loose) and {"mean", "median"} & set(loose) and len(set(loose)) > 1:
        return True
    if not kinds & {"mean", "median", "value"}:
        return len(kinds & set(CORE)) > 1 and bool(measures(distinct[0]))
    is_repeated = labels.count(distinct[0]) > 1
    # A total would come last, so a mean in the midst of labels that repeat has statistics around it.
    if is_repeated and "mean" in loose[:-1] and not any(map(is_acronym, unknown)):
        return True
    leading = next(index for index, label in enumerate(distinct) if measures(label))
    starts_with_one = kind_of(distinct[0]) in (*CORE, "value") and (is_repeated or len(known) > 1)
    return starts_with_one or (leading < 2 and len(kinds & set(CORE)) > 1)


def _split_compounds(labels: list[Label]) -> list[Label]:
    """Splits `JADE mean, JADE std, …`, where the same statistics follow several names."""
    splits = {
        label.name: parts
        for label in labels
        if not measures(label.name) and (parts := split_measure(label.name))
    }
    whole = {label.name for label in labels if label.name and not measures(label.name)}
    core = Counter(kind_of(measure) for _, measure in splits.values())
    shared = Counter([*(name for name, _ in splits.values()), *whole])
    has_pairs = any(shared[name] > 1 and kind_of(measure) == "std" for name, measure in splits.values())
    is_uniform = bool(splits) and len(splits) == len(whole) and max(shared.values()) + max(core.values()) > 2
    if not (has_pairs or is_uniform or max(core["mean"], core["median"], core["std"]) > 1):
        # `JADE time` beside `JADE` is no algorithm, though `rank-jDE` beside `jDE` is.
        splits = {
            text: (name, measure)
            for text, (name, measure) in splits.items()
            if name in whole
            and kind_of(measure) not in CORE
            and "-" not in text.replace(name, "").replace(measure, "")
        }
    else:
        splits = {
            text: parts
            for text, parts in splits.items()
            if shared[parts[0]] > 1 or core[kind_of(parts[1])] > 1
        }
        names = sorted({name for name, _ in splits.values()}, key=len, reverse=True)
        for text in whole - splits.keys() - set(names):
            for name in names:
                if match := re.fullmatch(
                    rf"{re.escape(name)}[ _(]+(.+?)\)?|(.+?)[ _(]+{re.escape(name)}\)?", text
                ):
                    splits.setdefault(text, (name, match[1] or match[2]))
    return [
        replace(label, name=splits[label.name][0], measure=splits[label.name][1])
        if label.name in splits
        else label
        for label in labels
    ]


def _attach_repeats(labels: list[Label]) -> list[Label]:
    """In `JADE, Std, SHADE, Std`, the label that keeps coming back belongs to the name before it."""
    counts = Counter(label.name for label in labels if label.name)
    first = next((label.name for label in labels if label.name and not measures(label.name)), "")
    repeats = {
        name
        for name, count in counts.items()
        if measures(name) or (count > counts[first] and not is_algorithm(name) and not is_problem(name))
    }
    names = sum(count for name, count in counts.items() if name not in repeats)
    repeats = {
        name
        for name in repeats
        if counts[name] >= max(2, 0.6 * names) or (counts[name] == names and kind_of(name) == "std")
    }
    attached: list[Label] = []
    for label in labels:
        is_attached = label.name in repeats and attached
        attached.append(replace(attached[-1], measure=label.name) if is_attached else label)
    return attached


def take_apart(texts: list[str], heading: str) -> list[Label]:
    """Finds the dimensions, runs and statistics in a tier, judging by all its labels together."""
    job = role(heading)
    if job == "dim" or (heading == "n" and _mostly(texts, str.isdecimal)):
        return [Label(measure=text) if measures(text) else Label(dim=text) for text in texts]
    if job == "run" and _mostly(texts, lambda text: re.search("[0-9]", text)):
        return [
            Label(run=text) if re.search("[0-9]", text) and not measures(text) else Label(measure=text)
            for text in texts
        ]
    if job not in ("problem", "algorithm") and _mostly(texts, split_run):
        runs = [split_run(text) for text in texts]
        return [
            Label(name=run[0], run=run[1]) if run else Label(measure=text)
            for text, run in zip(texts, runs, strict=True)
        ]
    labels = [Label(text) for text in texts]
    is_numbered = any(re.fullmatch(r"(?i)d0?1", text) for text in texts)
    if (_mostly(texts, split_dimension) and not is_numbered) or any(
        split_dimension(t) and measures(t) for t in texts
    ):
        parts = [split_dimension(text) or (text, "") for text in texts]
        labels = [Label(name, dim=dim) for name, dim in parts]
    names = [label.name for label in labels]
    if _are_measures(names) or job == "statistic":
        return [replace(label, name="", measure=label.name) for label in labels]
    return _attach_repeats(_split_compounds(labels))
