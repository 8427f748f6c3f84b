"""RC51 to RC57: the cheapest ration for cattle. Each variable is the amount of an ingredient."""

import functools
from typing import NamedTuple

import numpy as np
from jax import Array

from jaxde.problems._math import dot, like
from jaxde.problems.cec.constrained import Values, input_data
from jaxde.problems.cec.real_world.design import Design

Range = tuple[float, float]


class _BeefNeeds(NamedTuple):
    """Amounts in kilograms, but roughage and moisture as shares of the ration."""

    dry_matter: float
    protein: Range
    digestible: Range
    calcium: Range
    phosphorus: Range
    roughage: Range
    moisture: Range
    concentrate: Range


def beef_ration(needs: _BeefNeeds, amounts: Array) -> Values:
    """The price of 59 ingredients that give an exact dry matter, and seven other measures within ranges."""
    table, ingredient = input_data("cec2020rw")["RM_feed"], np.arange(59)
    sums = dot(np.vstack([table, ingredient < 17, ingredient >= 33, np.ones(59)]), amounts)
    price, dry_matter, moisture, digestible, protein, calcium, phosphorus, roughage, concentrate, weight = (
        sums
    )
    measures = (protein, digestible, calcium, phosphorus, roughage / weight, moisture / weight, concentrate)
    ranges = zip(measures, needs[1:], strict=True)
    g = [excess for measure, (low, high) in ranges for excess in (low - measure, measure - high)]
    return price, g, [dry_matter - needs.dry_matter]


def dairy_ration(needs: tuple[float, ...], amounts: Array) -> Values:
    """The price of 64 ingredients with exact energy, protein, two amino acids and two minerals."""
    table = input_data("cec2020rw")["RM_dairy"]
    price, amino_acids, (energy, calcium, phosphorus) = table[0], table[1:11], table[11:]
    contents = np.vstack([energy, amino_acids[:2], calcium, phosphorus, amino_acids.sum(axis=0)])
    return dot(price, amounts), [], dot(contents, amounts) - like(amounts, needs)


def _beef(
    case: int, optimum: float, dry_matter: float, nutrients: list[Range], makeup: list[Range]
) -> Design:
    formula = functools.partial(beef_ration, _BeefNeeds(dry_matter, *nutrients, *makeup))
    return Design(f"Beef cattle feed {case}", formula, [(0, 10)] * 59, 14, 1, optimum)


def _dairy(case: int, optimum: float, needs: tuple[float, ...]) -> Design:
    return Design(
        f"Dairy cattle feed {case}", functools.partial(dairy_ration, needs), [(0, 10)] * 64, 0, 6, optimum
    )


DESIGNS = {
    51: _beef(
        1,
        4550.8511497,
        6.9,
        [(1.09, 2.17), (4.87, 5.2), (0.043, 0.086), (0.023, 0.046)],
        [(0.295, 0.36), (0.3, 0.4712), (9.2, 11.5)],
    ),
    52: _beef(
        2,
        3348.9821493,
        9.8,
        [(1.28, 2.56), (7.3, 7.81), (0.005, 0.094), (0.031, 0.062)],
        [(0.2, 0.24), (0.3, 0.4), (9.8, 16.4)],
    ),
    53: _beef(
        3,
        4997.606929,
        8.7,
        [(1.17, 2.34), (6.94, 7.43), (0.038, 0.076), (0.034, 0.068)],
        [(0.085, 0.111), (0.25, 0.4), (11.6, 14.5)],
    ),
    54: _beef(
        4,
        4240.5441,
        5.6,
        [(0.56, 1.12), (3.23, 3.46), (0.018, 0.036), (0.0116, 0.04)],
        [(0.25, 0.9), (0.3, 0.4384), (7.47, 9.34)],
    ),
    55: _dairy(1, 6696.4145128, (25.67, 0.0218, 0.062, 0.034, 0.021, 0.999)),
    56: _dairy(2, 14746.58, (65.24, 0.066, 0.159, 0.103, 0.052, 2.644)),
    57: _dairy(3, 3213.2917019, (30.05, 0.0259, 0.077, 0.096, 0.025, 1.214)),
}
