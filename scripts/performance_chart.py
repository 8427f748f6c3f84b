"""Draws the chart of docs/performance.md from its tables: `python scripts/performance_chart.py`."""

import re
from pathlib import Path

import matplotlib as mpl
from matplotlib.figure import Figure

PAGE = Path(__file__).resolve().parents[1] / "docs" / "performance.md"
ROW = re.compile(r"^\| (.+?) \| (.+?) \|.* (([\d.]+)× (faster|slower)) \|$", re.MULTILINE)


def main() -> None:
    rows = ROW.findall(PAGE.read_text("utf-8"))
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    axes = figure.subplots()
    ratios = [float(times) ** (1 if direction == "faster" else -1) for *_, times, direction in rows]
    bars = axes.barh(range(len(rows)), [ratio - 1 for ratio in ratios], 0.6, left=1, color="#0072b2")
    axes.bar_label(bars, [words for _, _, words, *_ in rows], padding=3, fontsize=8)
    axes.set(xscale="log", xlim=(0.08, 1500), xlabel="jaxde's speed over the peer's, on one core")
    axes.set_xticks([1, 10, 100], ["1", "10", "100"])
    axes.set_yticks(range(len(rows)), [f"{job}, against {peer}" for job, peer, *_ in rows])
    axes.invert_yaxis()
    axes.axvline(1, color="black", linewidth=0.8)
    axes.spines[["top", "right"]].set_visible(False)
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "jaxde"}):
        figure.savefig(PAGE.with_suffix(".svg"), metadata={"Date": None})


if __name__ == "__main__":
    main()
