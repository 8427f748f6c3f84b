"""Two real processes on loopback share a study, as they would on two hosts."""

import os
import socket
import subprocess
import sys
import time

import pytest

from jaxde.experiments import load
from jaxde.experiments.cli import cluster

# While the file `hold` exists, process 1 stalls in its second batch.
MODEL = """
import os, pathlib, time
import jax.numpy as jnp
import jaxde
from jaxde.experiments.study import workers

problem = jaxde.Problem(lambda x: jnp.sum(x**2), [-1, -1], [1, 1])
compute, seen = workers.compute, []

def stalling(batch, *rest):
    seen.append(batch)
    if len(seen) == 2 and os.environ.get("SLURM_PROCID") == "1" and os.path.exists("hold"):
        pathlib.Path("stalled").touch()
        time.sleep(300)
    return compute(batch, *rest)

workers.compute = stalling
"""
FLAGS = "--problem model.py --algorithms de/rand/1/bin --runs 256 --max-evals 200 --workers 1 --no-report"


def launchers(rank):
    slurm = {"JOB_ID": 1, "STEP_NODELIST": "127.0.0.1", "NTASKS": 2, "PROCID": rank, "LOCALID": rank}
    mpi = {"SIZE": 2, "RANK": rank, "LOCAL_RANK": rank}
    return {
        "slurm": {f"SLURM_{name}": str(value) for name, value in slurm.items()},
        "mpi": {f"OMPI_COMM_WORLD_{name}": str(value) for name, value in mpi.items()}
        | {"OMPI_MCA_orte_hnp_uri": "1.0;tcp://127.0.0.1:1"},
    }


@pytest.fixture
def start(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    started = []

    def start(out, *flags, **environment):
        command = [sys.executable, "-m", "jaxde.experiments", "run", *FLAGS.split(), "--out", out, *flags]
        environment |= {"XDG_CACHE_HOME": str(tmp_path / "cache")}
        started.append(subprocess.Popen(command, cwd=tmp_path, env=os.environ | environment))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


def start_pair(start, launcher, out):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    loopback = {"JAX_COORDINATOR_PORT": str(port), "JAX_COORDINATOR_BIND_ADDRESS": f"127.0.0.1:{port}"}
    return [start(out, **launchers(rank)[launcher], **loopback) for rank in (0, 1)]


def contents(folder):
    return {path.name: path.read_bytes() for path in [folder / "runs.csv", *(folder / "batches").iterdir()]}


@pytest.mark.thorough
def test_two_processes_equal_one_even_after_a_kill(start, tmp_path):
    assert start("alone").wait(200) == 0
    (tmp_path / "hold").touch()
    survivor, victim = start_pair(start, "slurm", "shared")
    while not (tmp_path / "stalled").exists():
        assert victim.poll() is None
        time.sleep(0.05)
    victim.kill()
    assert survivor.wait(200) == 0
    kept = {path: path.stat().st_mtime_ns for path in (tmp_path / "shared" / "batches").glob("*.npz")}
    assert len(kept) in (2, 3)
    assert not load(tmp_path / "shared").info["complete"]

    assert [process.wait(200) for process in start_pair(start, "mpi", "shared")] == [0, 0]
    assert load(tmp_path / "shared").info["complete"]
    assert contents(tmp_path / "shared") == contents(tmp_path / "alone")
    assert kept == {path: path.stat().st_mtime_ns for path in kept}


def test_the_flag_outranks_the_launcher(monkeypatch):
    monkeypatch.setenv("OMPI_COMM_WORLD_SIZE", "4")
    assert cluster.read_shard(" 2 / 8") == (2, 8)
    with pytest.raises(ValueError, match="--shard must be I/N"):
        cluster.read_shard("2")


def test_one_task_in_a_larger_allocation_runs_alone(monkeypatch):
    for name, value in (launchers(0)["slurm"] | {"SLURM_STEP_NUM_TASKS": "1"}).items():
        monkeypatch.setenv(name, value)
    assert cluster.read_shard(None) is None
