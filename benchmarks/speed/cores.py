"""One study on one core and on several, with the default number of workers.

    python -m benchmarks.speed.cores [--cores 2] [--dim 30] [--runs 51] [--cold] [--solve]

It needs `pip install 'jaxde[cec]'` and Linux. The study is L-SHADE on CEC 2017, and the time is
that of the whole command without its report. Compiled programs come from the cache, unless --cold is given.
The script fails if the results differ in any bit. Cores that share hardware slow each other, so the last row
gives the machine's limit: each core runs the whole study as a command of its own, all at once.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.timing import header, row


def timed_run(cores: list[int], folder: Path, flags: list[str]) -> float:
    command = [sys.executable, "-m", "jaxde.experiments", "run", "--no-report", "--out", str(folder), *flags]
    pinned = ["taskset", "-c", ",".join(map(str, cores)), *command]
    start = time.perf_counter()
    ended = subprocess.run(pinned, capture_output=True, text=True)
    if ended.returncode:
        sys.exit(ended.stderr)
    return time.perf_counter() - start


def stored(folder: Path) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in [folder / "runs.csv", *folder.glob("batches/*")]}


SOLVE = """
import hashlib, time, jax, jaxde, numpy
from jaxde import problems
jax.config.update("jax_enable_x64", True)
def timed():
    start = time.perf_counter()
    x = numpy.asarray(jaxde.solve(problems.get("cec2017/f5", 30), runs=50).x)
    return time.perf_counter() - start, hashlib.sha256(x).hexdigest()
(first, _), (warm, digest) = timed(), timed()
print(first, warm, digest)
"""


def compare_solve(cores: list[int]) -> None:
    def timed(cores: list[int]) -> list[str]:
        pinned = ["taskset", "-c", ",".join(map(str, cores)), sys.executable, "-c", SOLVE]
        return subprocess.check_output(pinned, text=True).split()

    alone, together = timed(cores[:1]), timed(cores)
    if alone[2] != together[2]:
        sys.exit("The results depend on the number of cores.")
    header("`solve(runs=50)`", "One core, s", f"{len(cores)} cores, s", "Faster by")
    for name, one, many in zip(("cold", "warm"), map(float, alone), map(float, together), strict=False):
        row(name, f"{one:.1f}", f"{many:.1f}", f"{one / many:.2f}×")


def main() -> None:
    available = sorted(os.sched_getaffinity(0))
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cores", type=int, default=2, choices=range(2, len(available) + 1))
    parser.add_argument("--problems", default="cec2017")
    parser.add_argument("--algorithms", default="lshade")
    parser.add_argument("--dim", default="30")
    parser.add_argument("--runs", default="51")
    parser.add_argument("--cold", action="store_true", help="compile in each timed command")
    parser.add_argument("--solve", action="store_true", help="time `solve(runs=50)` on F5 instead")
    options = parser.parse_args()
    if options.solve:
        return compare_solve(available[: options.cores])
    flags = ["--problem", options.problems, "--algorithms", options.algorithms]
    flags += ["--dim", options.dim, "--runs", options.runs, *(["--no-cache"] if options.cold else [])]

    cores = available[: options.cores]

    with tempfile.TemporaryDirectory() as scratch:
        one, many = Path(scratch, "one"), Path(scratch, "many")
        if not options.cold:
            timed_run(available, Path(scratch, "warm-up"), [*flags, "--shard", "1/30"])
        alone = timed_run(available[:1], one, flags)
        together = timed_run(cores, many, flags)
        if stored(one) != stored(many):
            sys.exit("The results depend on the number of cores.")
        with ThreadPoolExecutor(len(cores)) as pool:
            apart = list(pool.map(lambda core: timed_run([core], Path(scratch, str(core)), flags), cores))
    header(f"Cores, {'cold' if options.cold else 'cached'}", "Seconds", "Faster by")
    row(1, f"{alone:.1f}", "1.00×")
    row(options.cores, f"{together:.1f}", f"{alone / together:.2f}×")
    row(f"{len(cores)}, a study each", f"{max(apart):.1f}", f"{sum(alone / each for each in apart):.2f}×")


if __name__ == "__main__":
    main()
