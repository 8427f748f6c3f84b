"""Axis scales that suit errors, which span many decades and may be exactly 0."""

import math
import re
from dataclasses import dataclass

import numpy as np
from matplotlib.ticker import MaxNLocator

from jaxde.experiments.stats._ties import Floats

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def power_of_ten(exponent: int) -> str:
    return "10" + str(exponent).translate(_SUPERSCRIPTS)


def _short(value: float) -> str:
    return re.sub(r"e\+?(-?)0*", r"e\1", f"{value:.6g}")


@dataclass(frozen=True)
class Scale:
    """An axis that is logarithmic where values span decades, with a place for exact zeros."""

    limits: tuple[float, float]
    ticks: list[float]
    labels: list[str]
    zero: float | None = None  # Where 0 is drawn; `None` on a linear scale.

    @classmethod
    def fit(cls, values: Floats, num_ticks: int, *, is_linear: bool = False) -> "Scale":
        values = values[np.isfinite(values)].clip(-1e300, 1e300)
        if not len(values):
            return cls((0.0, 1.0), [], [])
        low, high = float(values.min()), float(values.max())
        least = float(values[values > 0].min(initial=math.inf))
        if low >= 0 and high > 30 * least and not is_linear:
            bottom, top = math.log10(least), math.log10(high)
            step = math.ceil((top - bottom) / num_ticks)
            step = step if step <= 5 else 5 * math.ceil(step / 5)
            powers = list(range(step * math.ceil(bottom / step), math.floor(top) + 1, step))
            zero, pad = bottom - 0.18 * (top - bottom), 0.05 * (top - bottom)
            ticks, labels = [float(power) for power in powers], [power_of_ten(power) for power in powers]
            if len(powers) < 2:
                near = [m * 10.0**p for p in range(math.floor(bottom), math.ceil(top) + 1) for m in (1, 3)]
                near = [value for value in near if least <= value <= high]
                ticks, labels = [math.log10(value) for value in near], [_short(value) for value in near]
            if low == 0:
                return cls((zero - pad, top + pad), [zero, *ticks], ["0", *labels], zero)
            return cls((bottom - pad, top + pad), ticks, labels, zero)
        # Differences in the last digits are not stretched over a whole panel.
        pad = max(0.06 * (high - low), 1e-4 * max(abs(low), abs(high)), 1e-250) if low or high else 1.0
        low, high = low - pad, high + pad
        found = MaxNLocator(num_ticks, steps=[1, 2, 5, 10]).tick_values(low, high)
        ticks = [float(tick) + 0.0 for tick in found if low <= tick <= high]
        return cls((low, high), ticks, [_short(tick) for tick in ticks])

    def __call__(self, values: Floats) -> Floats:
        """Positions on the axis. What lies far outside it, infinity included, is put just outside."""
        if self.zero is not None:
            values = np.where(values > 0, np.log10(np.maximum(values, 5e-324)), self.zero)
        span = self.limits[1] - self.limits[0]
        return np.clip(values, self.limits[0] - span, self.limits[1] + span)
