"""A whole CEC 2017 study from the command line, cold, beside minionpy's C++.

    taskset -c 0 python -m benchmarks.speed.cec_study [lshade rdex lsrtde jso] [--runs 51] [--out FOLDER]

It needs `pip install 'jaxde[bench]'` and a Unix. Our time is that of the whole process: imports, compilation,
files and the report. It is divided by the evaluations spent, and a run stops at an error of 1e-8. minionpy
makes one run on each function, since its runs cost the same each, and is credited with the whole budget.
Compilation is tracing, lowering and XLA, from JAX's log. To see what the cache leaves of it, one batch is
deleted and the command is run again.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from benchmarks.timing import header, row

DIM, BUDGET, FUNCTIONS = 30, 300_000, 30
PEER_NAMES = {"lshade": "LSHADE", "jso": "jSO", "lsrtde": "LSRTDE", "rdex": "RDEX"}
# Other functions are traced within these.
COMPILING = re.compile(
    r"Finished (?:XLA|jaxpr to MLIR|tracing (?:\+ transforming )?(?:_start|advance)) .* in (\S+) sec"
)
PEER = """
import sys, time, minionpy
start = time.perf_counter()
minionpy.benchmark("cec", 1, {dim}, "{name}", year=2017, max_evals={budget}, dump_results=False)
print(time.perf_counter() - start, file=open(sys.argv[1], "w"))
"""


class Cost(NamedTuple):
    seconds: float
    compiling: float
    gigabytes: float
    evaluations: int


def run_study(folder: Path, cache: Path, *flags: str) -> Cost:
    command = [sys.executable, "-m", "jaxde.experiments", "run", "--out", str(folder), *flags]
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(cache), "JAX_LOG_COMPILES": "1"}
    with tempfile.TemporaryFile("w+", errors="replace") as output:
        start = time.perf_counter()
        process = subprocess.Popen(command, env=environment, stdout=output, stderr=output)
        _, status, usage = os.wait4(process.pid, 0)
        spent = time.perf_counter() - start
        output.seek(0)
        log = output.read()
    if status:
        sys.exit(f"{' '.join(command)} failed:\n{log[-2000:]}")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    compiling = sum(map(float, COMPILING.findall(log)))
    return Cost(spent, compiling, peak, int(pd.read_csv(folder / "runs.csv").num_evals.sum()))


def peer_nanoseconds(algorithm: str, scratch: Path) -> float:
    script = PEER.format(dim=DIM, name=PEER_NAMES[algorithm], budget=BUDGET)
    subprocess.run([sys.executable, "-c", script, scratch / "peer"], check=True, capture_output=True)
    return float((scratch / "peer").read_text()) / (FUNCTIONS * BUDGET) * 1e9


def compare(algorithms: list[str], runs: int, out: Path, scratch: Path) -> None:
    header(
        "Algorithm", "Study s", "Compiling s", "Cached s", "Peak GB", "jaxde ns", "minionpy ns", "Faster by"
    )
    for algorithm in algorithms:
        flags = f"--suite cec2017 --dim {DIM} --algorithms {algorithm} --runs {runs}".split()
        folder, cache = out / algorithm, scratch / f"cache-{algorithm}"
        cold = run_study(folder, cache, *flags)
        mine, theirs = cold.seconds / cold.evaluations * 1e9, peer_nanoseconds(algorithm, scratch)
        min(folder.glob("batches/*")).unlink()
        again = run_study(folder, cache, "--no-report", *flags)
        times = f"{cold.seconds:.0f}", f"{cold.compiling:.1f}", f"{again.compiling:.1f}"
        row(
            algorithm,
            *times,
            f"{cold.gigabytes:.2f}",
            f"{mine:,.0f}",
            f"{theirs:,.0f}",
            f"{theirs / mine:.1f}×",
        )


def memory_by_budget(runs: int, scratch: Path) -> None:
    header("L-SHADE on F5, evaluations", "Peak GB")
    for budget in (BUDGET, 10 * BUDGET):
        flags = f"--problem cec2017/f5 --dim {DIM} --algorithms lshade --runs {runs} --max-evals {budget}"
        cost = run_study(scratch / str(budget), scratch / f"cache-{budget}", *flags.split())
        row(f"{budget:,}", f"{cost.gigabytes:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("algorithms", nargs="*", default=["lshade"], help=f"any of {', '.join(PEER_NAMES)}")
    parser.add_argument("--runs", type=int, default=51)
    parser.add_argument("--out", type=Path, help="keep the studies in this new folder")
    parser.add_argument("--memory", action="store_true", help="measure memory against the budget instead")
    options = parser.parse_args()
    if unknown := set(options.algorithms) - set(PEER_NAMES):
        parser.error(
            f"There is no peer for {', '.join(sorted(unknown))}. Choose from {', '.join(PEER_NAMES)}."
        )
    if options.out and options.out.exists():
        parser.error(f"{options.out} exists, and stored results would not be computed again. Name a new one.")
    with tempfile.TemporaryDirectory() as scratch:
        if options.memory:
            memory_by_budget(options.runs, Path(scratch))
        else:
            compare(options.algorithms, options.runs, options.out or Path(scratch), Path(scratch))


if __name__ == "__main__":
    main()
