"""Each algorithm's 51 runs, compiled for an A100: launches per round, transfers to the host, and memory.

    python -m benchmarks.speed.gpu_launches [NAME ...]

It needs `pip install 'jax[cuda12]'` (6 GB) and no GPU. Nothing runs, so nothing is timed. The problem is a
shifted sphere at D = 30 in float64, with 300,000 evaluations a run. A launch is a fusion, library call, sort
or copy. A round is one pass of the search's loop; an inner loop counts once, and a branch as its dearest arm.
An algorithm with phases has a count for each, after one for its hand-over between them if it has that.
"""

import os

os.environ.update(JAX_PLATFORMS="cpu", JAX_SKIP_CUDA_CONSTRAINTS_CHECK="1")

import re
import sys
from unittest import mock

import jax
import numpy as np
from jax.experimental import topologies

import jaxde
from benchmarks.timing import header, row

DIM, RUNS, BUDGET = 30, 51, 300_000
A100 = {
    "threads_per_block_limit": 1024,
    "threads_per_warp": 32,
    "threads_per_core_limit": 2048,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 163 * 2**10,
    "shared_memory_per_core": 164 * 2**10,
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "memory_bandwidth": 2039 * 10**9,
    "l2_cache_size": 40 * 2**20,
    "device_memory_size": 80 * 10**9,
    "registers_per_core_limit": 2**16,
    "registers_per_block_limit": 2**16,
    "cuda_compute_capability": "{ major: 8 }",
}
LAUNCHES = {"fusion", "custom-call", "sort", "copy"}
TO_HOST = re.compile(r"callback| (?:outfeed|infeed|send|recv)\(")


def compiled_for_a100(name):
    fields = " ".join(f"{field}: {value}" for field, value in A100.items())
    target = f'gpu_device_info {{ {fields} }} platform_name: "CUDA" device_description_str: "A100"'
    (device,) = topologies.get_topology_desc("a100", "cuda", target_config=target, topology="1x1x1").devices
    placement = jax.sharding.SingleDeviceSharding(device)

    def search(key, shift):
        problem = jaxde.Problem(
            lambda x, at: ((x - at) ** 2).sum(), np.full(DIM, -100.0), 100.0, args=(shift,)
        )
        result = jaxde.solve(problem, algorithm=name, key=key, runs=RUNS, max_evals=BUDGET)
        return result.x, result.fun

    shapes = [((2,), np.uint32), ((DIM,), np.float64)]
    with mock.patch("jax.default_backend", return_value="gpu"):
        lowered = jax.jit(search).lower(*(jax.ShapeDtypeStruct(*each, sharding=placement) for each in shapes))
    return lowered.compile()


class Program:
    """Optimised HLO, as the instructions of each computation."""

    def __init__(self, text):
        blocks = re.findall(r"^(ENTRY )?(%\S+) [^\n]*\{\n(.*?)^\}", text, re.M | re.S)
        self.lines = {"entry" if is_entry else name: body.splitlines() for is_entry, name, body in blocks}

    def launches(self, computation):
        return sum(map(self._launches_of, self.lines[computation]))

    def _launches_of(self, line):
        operation = re.search(r"[\]})] ([a-z-]+)\(", line)[1]
        if operation not in ("while", "call", "conditional"):
            return int(operation in LAUNCHES)
        called = [self.launches(name) for name in re.findall(r"%[\w.-]+", line) if name in self.lines]
        return max(called) if operation == "conditional" else sum(called)

    def loops(self, has_phases):
        """A shrinking population has a loop for each of its sizes, and phases have theirs inside one more."""
        loops = [line for line in self.lines["entry"] if " while(" in line]
        if has_phases:
            loops = [inner for line in loops for inner in self.inside(line)]
        # The rounds' own loop lies in one that turns only when a run ends. A hand-over has no such pair.
        hand_over = loops[: has_phases and len(self.inside(loops[0])) != 1]
        rounds = [inner for line in loops[len(hand_over) :] for inner in self.inside(line)]
        return [self._launches_of(line) for line in (*hand_over, *rounds)]

    def inside(self, loop):
        return [line for line in self.lines[re.search(r"body=(%[\w.-]+)", loop)[1]] if " while(" in line]


def main():
    jax.config.update("jax_enable_x64", True)
    families = [name for name in jaxde.algorithms.names() if "/" not in name]
    header("Algorithm", "Launches per round", "Transfers to the host", "Memory, MB")
    for name in sys.argv[1:] or sorted([*families, "de/rand/1/bin", "hde/rand/1"]):
        compiled = compiled_for_a100(name)
        text, memory = compiled.as_text(), compiled.memory_analysis()
        size = memory.temp_size_in_bytes + memory.argument_size_in_bytes + memory.output_size_in_bytes
        has_phases = isinstance(jaxde.algorithms.get(name), jaxde.parts.Phases)
        loops = Program(text).loops(has_phases)
        launches = ", ".join(map(str, loops)) if has_phases else max(loops)
        row(f"`{name}`", launches, len(TO_HOST.findall(text)), f"{size / 1e6:.0f}")


if __name__ == "__main__":
    main()
