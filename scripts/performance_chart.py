"""Draws the chart of docs/performance.md from its tables: `python scripts/performance_chart.py`."""

import re
from pathlib import Path

import matplotlib as mpl
from matplotlib.figure import Figure

PAGE = Path(__file__).resolve().parents[1] / "docs" / "performance.md"
ROW = re.compile(r"^\| (.+?) \| (0\.\d+\.\d+) \| (.+?) \|.* (([\d.]+)× (faster|slower)) \|$", re.MULTILINE)
STYLES = (("#0072b2", -0.2), ("#e69f00", 0.2))


def main() -> None:
    rows = ROW.findall(PAGE.read_text("utf-8"))
    jobs = list(dict.fromkeys((job, peer) for job, _, peer, *_ in rows))
    styles = dict(zip(dict.fromkeys(version for _, version, *_ in rows), STYLES, strict=True))
    figure = Figure(figsize=(8, 3.8), layout="constrained")
    axes, legend = figure.subplots(), {}
    for job, version, peer, words, times, direction in rows:
        label, (colour, offset) = f"JAX {version}", styles[version]
        ratio = float(times) if direction == "faster" else 1 / float(times)
        legend[label] = axes.barh(jobs.index((job, peer)) + offset, ratio - 1, 0.38, left=1, color=colour)
        axes.bar_label(legend[label], [words], padding=3, fontsize=8)
    axes.set(xscale="log", xlim=(0.13, 1000), xlabel="jaxde's speed over the peer's, on one core")
    axes.set_xticks([1, 10, 100], ["1", "10", "100"])
    axes.set_yticks(range(len(jobs)), [f"{job}, against {peer}" for job, peer in jobs])
    axes.invert_yaxis()
    axes.axvline(1, color="black", linewidth=0.8)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(legend.values(), legend, frameon=False, loc="upper right")
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "jaxde"}):
        figure.savefig(PAGE.with_suffix(".svg"), metadata={"Date": None})


if __name__ == "__main__":
    main()
