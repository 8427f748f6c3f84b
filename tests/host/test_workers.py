import contextlib
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor

import chex
import jax
import numpy as np
import psutil
import pytest

import jaxde
from jaxde._host.workers import hire


def closure(centre, also=lambda x: None):
    """The bowl, as something that plain pickle cannot send."""
    return lambda x: also(x) or float(np.sum((x - centre) ** 2))


def dies_at(point):
    return lambda x: os._exit(1) if np.array_equal(x, point) else None


@pytest.fixture(scope="module")
def points(small):
    """The points of the undisturbed search, in order."""
    seen = []
    jaxde.minimize(closure(np.array([0.3, -1.2, 2.0]), seen.append), **small, host=True)
    return seen


def without(point, small, bowl):
    return jaxde.minimize(lambda x: np.nan if np.array_equal(x, point) else bowl()(x), **small, host=True)


def test_processes_take_closures_and_are_not_forked(small, bowl, whole, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fork", lambda: pytest.fail("forked"), raising=False)

    def sign(x):
        with (tmp_path / str(os.getpid())).open("a") as file:
            file.write(".")

    result = jaxde.minimize(closure(bowl.centre, sign), **small, host=True, workers=2)
    chex.assert_trees_all_equal(result, whole)
    calls = {int(file.name): file.stat().st_size for file in tmp_path.iterdir()}
    assert (len(calls), sum(calls.values())) == (2, 205)
    assert not any(map(psutil.pid_exists, calls))


def test_a_dead_worker_loses_no_finished_generation(small, bowl, whole, points):
    with pytest.raises(BrokenExecutor, match='on_error="worst"') as caught:
        jaxde.minimize(closure(bowl.centre, dies_at(points[63])), **small, host=True, workers=2)
    state = caught.value.partial_result.state
    assert state.num_evals == 60
    chex.assert_trees_all_equal(jaxde.minimize(bowl(), **small, host=True, state=state), whole)


def test_a_dead_worker_can_cost_only_its_own_point(small, bowl, points):
    fun = closure(bowl.centre, dies_at(points[63]))
    with pytest.warns(RuntimeWarning, match="Its worker died"):
        result = jaxde.minimize(fun, **small, host=True, workers=2, on_error="worst")
    chex.assert_trees_all_equal(result, without(points[63], small, bowl))


@pytest.mark.slow
@pytest.mark.parametrize("travels", [True, False])
def test_an_exception_in_a_worker_comes_home(small, bowl, points, travels):
    class SolverError(Exception):
        def __init__(self, code, stage):
            super().__init__(f"code {code} in {stage}")

    def fail(x):
        if np.array_equal(x, points[63]):
            raise OSError("code 7 in meshing") if travels else SolverError(7, "meshing")

    with pytest.raises(
        OSError if travels else RuntimeError, match=r"code 7 in meshing\nThe point was"
    ) as caught:
        jaxde.minimize(closure(bowl.centre, fail), **small, host=True, workers=2)
    assert caught.value.partial_result.num_evals == 60


@pytest.mark.parametrize(("cores", "expected"), [(1, "Workers"), (3, "_Processes")])
def test_minus_one_asks_for_every_core(monkeypatch, cores, expected):
    monkeypatch.setattr("loky.cpu_count", lambda: cores)
    assert type(hire(-1, abs)).__name__ == expected


@pytest.mark.filterwarnings("ignore:A point failed")
def test_batches_and_keys_are_shared_out(small, bowl):
    def fun(x, key):
        return np.sum((x - bowl.centre) ** 2, axis=1) + np.asarray(jax.random.key_data(key))[:, 0] / 2**32

    options = small | {"batched": True, "noisy": True, "host": True}
    with ThreadPoolExecutor(3) as pool:
        chex.assert_trees_all_equal(
            jaxde.minimize(fun, **options, workers=pool), jaxde.minimize(fun, **options)
        )
        failed = jaxde.minimize(lambda x, key: 1 / 0, **options, workers=pool, on_error="worst")
    assert (failed.status, failed.num_evals) == (jaxde.Status.NO_FINITE_VALUE, 205)


def test_what_cannot_be_sent_is_named(small):
    with pytest.raises(TypeError, match=r"cannot be sent to another process.*ThreadPoolExecutor"):
        jaxde.minimize(lambda x, lock: 0, **small, args=(threading.Lock(),), host=True, workers=2)


def test_threads_work_at_the_same_time_and_stay_open(small, bowl, whole):
    fun, both = bowl(), threading.Barrier(2, timeout=60)

    def meets_another(x):
        value = fun(x)
        if any(x is point for point in fun.points[:2]):
            both.wait()
        return value

    with ThreadPoolExecutor(2) as pool:
        chex.assert_trees_all_equal(jaxde.minimize(meets_another, **small, host=True, workers=pool), whole)
        with pytest.raises(KeyError) as caught:
            jaxde.minimize(bowl(35, KeyError()), **small, host=True, workers=pool)
        assert caught.value.partial_result.num_evals == 30
        assert pool.submit(abs, -1).result() == 1


@pytest.mark.slow
def test_a_standard_process_pool_takes_closures(small, bowl, whole, points):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        result = jaxde.minimize(closure(bowl.centre), **small, host=True, workers=pool)
        chex.assert_trees_all_equal(result, whole)
        with pytest.raises(BrokenExecutor) as caught:
            jaxde.minimize(closure(bowl.centre, dies_at(points[63])), **small, host=True, workers=pool)
    assert caught.value.partial_result.num_evals == 60


@pytest.fixture
def dask_client(tmp_path):
    import dask
    from distributed import Client, LocalCluster

    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0, "temporary-directory": str(tmp_path)}),
        LocalCluster(n_workers=1, threads_per_worker=2, processes=True, **loopback) as cluster,
        Client(cluster) as client,
    ):
        yield client


def test_a_dask_cluster(small, bowl, dask_client):
    options = small | {"max_evals": 50, "host": True}
    result = jaxde.minimize(closure(bowl.centre), **options, workers=dask_client.get_executor())
    chex.assert_trees_all_equal(result, jaxde.minimize(bowl(), **options))
    with pytest.raises(TypeError, match=r"client\.get_executor\(\)"):
        jaxde.minimize(bowl(), **options, workers=dask_client)


@pytest.mark.slow
def test_a_dead_dask_worker(small, bowl, points, dask_client):
    fun, options = closure(bowl.centre, dies_at(points[23])), small | {"max_evals": 50, "host": True}
    with pytest.warns(RuntimeWarning, match="Its worker died"):
        result = jaxde.minimize(fun, **options, workers=dask_client.get_executor(), on_error="worst")
    assert result.num_evals == 50
    assert result.fun == bowl()(result.x) <= min(map(bowl(), points[:20]))
    with pytest.raises(Exception, match="died") as caught:
        jaxde.minimize(fun, **options, workers=dask_client.get_executor())
    assert (caught.typename, caught.value.partial_result.num_evals) == ("KilledWorker", 20)


@pytest.mark.slow
def test_in_a_notebook(tmp_path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    cells = [
        "import os, jaxde\nhere, centre = os.getpid(), 0.25\ndef misfit(x): return sum((x - centre) ** 2)",
        "fun = lambda x: misfit(x) if os.getpid() != here else 1 / 0\n"
        "print(jaxde.minimize(fun, [-1, -1], 1, host=True, workers=2, max_evals=600).x.round(2), end='')",
    ]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    nbclient.execute(notebook, cwd=tmp_path, timeout=600, startup_timeout=300)
    assert notebook.cells[-1].outputs[-1].text == "[0.25 0.25]"


# Like a notebook, it has no file and no main guard, and its objective lives in __main__.
SESSION = r"""
import os, signal, sys, time, jaxde
signal.signal(signal.SIGINT, signal.default_int_handler)
folder = sys.argv[1]
def fun(x):
    if os.path.exists(f"{folder}/hang"):
        os.write(1, b"%d\n" % os.getpid())
        time.sleep(600)
    return float(x @ x)
def hang(result):
    if result.num_generations == 3:
        open(f"{folder}/hang", "w").close()
algorithm = jaxde.algorithms.get("de/rand/1/bin", population_size=10, crossover_rate=0.9)
jaxde.minimize(fun, [-5.0] * 3, [5.0] * 3, algorithm=algorithm, host=True, workers=2, on_error="worst",
               callback=hang, checkpoint=f"{folder}/run.npz")
"""


@contextlib.contextmanager
def hanging_session(folder):
    """A process, and its two workers, which are stuck in the fourth generation."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [sys.executable, "-uc", SESSION, folder], start_new_session=True, **pipes
    ) as session:
        try:
            yield session, [psutil.Process(int(session.stdout.readline())) for _ in range(2)]
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(session.pid, signal.SIGKILL)


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
def test_ctrl_c_in_a_terminal(tmp_path):
    with hanging_session(tmp_path) as (session, workers):
        os.killpg(session.pid, signal.SIGINT)
        errors = session.communicate(timeout=120)[1]
        assert not any(worker.is_running() for worker in workers)
    assert errors.count("Traceback") == 1
    assert "KeyboardInterrupt" in errors
    assert "the same call resumes" in errors
    assert jaxde.load(tmp_path / "run.npz").num_evals == 40


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
def test_a_killed_search_leaves_a_checkpoint_and_no_workers(tmp_path):
    with hanging_session(tmp_path) as (session, _):
        session.kill()
        # The pipes close only when the workers, which share them, have gone.
        session.communicate(timeout=120)
    assert jaxde.load(tmp_path / "run.npz").num_evals in (10, 20, 30, 40)


@pytest.mark.thorough
def test_the_workers_of_a_noisy_problem_start_no_gpu(small, monkeypatch):
    def platform(x, key):
        return float(key.devices().pop().platform != "cpu")

    # Only the workers read it. Without a GPU, one that tried to start it would fail.
    monkeypatch.setenv("JAX_PLATFORMS", "cuda")
    assert jaxde.minimize(platform, **small, noisy=True, host=True, workers=2).fun == 0
