"""Claims of faster convergence, which the papers make by showing one curve below another."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from jaxde.experiments.reproduce._evidence import Outcome
from jaxde.experiments.stats._blocks import Block
from jaxde.experiments.stats._progress import courses
from jaxde.experiments.stats._samples import gaps

RULE = (
    "An algorithm converges faster on a problem if, read after each tenth of the budget, its median error is "
    "more often the lower than the higher. Counts are the problems on which it is faster/level/slower."
)
_STAGES = 10


def faster(
    outcome: Outcome, pairs: Sequence[tuple[str, str]], *, members: int = 0, by_generation: bool = False
) -> dict[str, tuple[int, int, int]]:
    """On how many problems the first of each pair is faster, level and slower, by the name of the second.

    Args:
        outcome: The runs.
        pairs: The labels of the algorithms to compare.
        members: The population's size, which turns a budget in generations into evaluations.
        by_generation: Whether to compare after equal generations, and not after equal evaluations.
    """
    leads: dict[str, list[float]] = {second: [] for _, second in pairs}
    for problem, block in outcome.blocks.items():
        settings, found = outcome.settings[problem], courses(outcome.results, block)
        budget = settings.get("max_evals") or members * (settings["max_generations"] + 1)
        costs = _costs(outcome, block, members) if by_generation and found else dict.fromkeys(found, 1.0)
        for pair in (pair for pair in pairs if set(pair) <= set(found)):
            signs = []
            for stage in range(1, _STAGES + 1):
                a, b = (found[name].at(math.ceil(budget * stage * costs[name] / _STAGES)) for name in pair)
                if a and b:
                    signs.append(-np.sign(gaps([a, b], "median")[0, 1]))
            leads[pair[1]] += [np.sign(sum(signs))] if signs else []
    return {name: (some.count(1), some.count(0), some.count(-1)) for name, some in leads.items()}


def _costs(outcome: Outcome, block: Block, members: int) -> Mapping[str, float]:
    """Each algorithm's mean evaluations for a member in a generation, since traces count evaluations."""
    runs = outcome.results.runs
    each = runs["num_evals"] / (members * (runs["num_generations"] + 1))
    return {name: float(each.iloc[rows].mean()) for name, rows in block.rows.items()}
