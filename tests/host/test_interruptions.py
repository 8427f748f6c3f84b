"""Exceptions, Ctrl-C and the time limit."""

import signal
import types

import chex
import jax.numpy as jnp
import numpy as np
import pytest

import jaxde
from jaxde import Status


@pytest.fixture
def clock(monkeypatch):
    """A clock that moves only when the test moves it."""
    clock = types.SimpleNamespace(now=0.0)
    clock.perf_counter = lambda: clock.now
    for module in ("_driver.watch", "_driver.split", "_saving.autosave", "_host.search"):
        monkeypatch.setattr(f"jaxde.{module}.time", clock)
    return clock


@pytest.mark.parametrize("error", [ZeroDivisionError("the mesh broke"), KeyboardInterrupt(), SystemExit(3)])
def test_an_exception_loses_no_finished_generation(small, bowl, whole, error, tmp_path):
    path = tmp_path / "run.npz"
    with pytest.raises(type(error)) as caught:
        jaxde.minimize(bowl(77, error), **small, host=True, checkpoint=path)
    assert caught.value is error
    partial = error.partial_result
    assert (partial.num_evals, partial.num_generations, partial.status) == (70, 6, Status.STOPPED)
    assert str(path) in error.__notes__[-1]
    for source in ({"state": partial.state}, {"checkpoint": path}):
        fun = bowl()
        chex.assert_trees_all_equal(jaxde.minimize(fun, **small, host=True, **source), whole)
        assert len(fun.points) == 205 - 70


def test_an_exception_names_its_point(small, bowl):
    fun = bowl(3, RuntimeError("no licence"))
    with pytest.raises(RuntimeError, match='on_error="worst"') as caught:
        jaxde.minimize(fun, **small, host=True)
    assert repr(fun.points[2]) in caught.value.__notes__[0]
    assert caught.value.partial_result is None


def test_ctrl_c_is_never_forgiven(small, bowl):
    fun = bowl()

    def interrupted(x):
        if len(fun.points) == 45:
            signal.raise_signal(signal.SIGINT)
        return fun(x)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            jaxde.minimize(interrupted, **small, host=True, on_error="worst")
    finally:
        signal.signal(signal.SIGINT, before)
    assert caught.value.partial_result.fun == min(map(bowl(), fun.points[:40]))


def test_a_failed_point_can_rank_last(small, bowl):
    def fragile(x):
        return bowl()(x) + 0 / int(x[0] > 1)

    with pytest.warns(RuntimeWarning, match="ZeroDivisionError") as warned:
        result = jaxde.minimize(fragile, **small, host=True, on_error="worst")
    assert [warning.filename for warning in warned] == [__file__]
    same = jaxde.minimize(lambda x: bowl()(x) if x[0] > 1 else np.nan, **small, host=True)
    chex.assert_trees_all_equal(result, same)
    assert result.x[0] > 1


def test_when_every_point_fails(small):
    with pytest.warns(RuntimeWarning, match="IndexError"):
        result = jaxde.minimize(lambda x: x[7], **small, host=True, on_error="worst")
    assert (result.status, result.num_evals) == (Status.NO_FINITE_VALUE, 205)


def test_constraints_may_fail_throughout_the_first_sample(small, bowl):
    fun = bowl()

    def ineq(x):
        return [1 - x[0], x[1]] if len(fun.points) > 10 else x[7]

    with pytest.warns(RuntimeWarning, match="IndexError"):
        result = jaxde.minimize(fun, **small, ineq=ineq, host=True, on_error="worst")
    assert result.fun == min(bowl()(x) for x in fun.points[10:] if x[0] >= 1 and x[1] <= 0)


@pytest.mark.parametrize(("max_seconds", "num_evals"), [(0, 10), (59, 50), (60, 60), (1000, 205)])
def test_no_round_begins_that_would_overrun(small, bowl, whole, clock, max_seconds, num_evals):
    def takes_a_second(x):
        clock.now += 1
        return bowl()(x)

    result = jaxde.minimize(takes_a_second, **small, host=True, max_seconds=max_seconds)
    assert result.num_evals == clock.now == num_evals
    assert result.status == (Status.STOPPED if num_evals < 205 else Status.MAX_EVALS)
    if result.status == Status.STOPPED:
        result = jaxde.minimize(bowl(), **small, host=True, state=result.state)
    chex.assert_trees_all_equal(result, whole)


def test_a_slow_search_is_saved_after_every_generation(small, bowl, clock, tmp_path):
    path, saved = tmp_path / "run.npz", []

    def takes_a_second(x):
        if clock.now % 10 == 5 and path.exists():
            saved.append(int(jaxde.load(path).num_evals))
        clock.now += 1
        return bowl()(x)

    jaxde.minimize(takes_a_second, **small, host=True, checkpoint=path)
    assert saved == list(range(10, 200, 10))


@pytest.mark.parametrize("runs", [None, 1])
def test_a_compiled_search_stops_in_time_and_goes_on(small, bowl, monkeypatch, runs):
    def fun(x):
        return jnp.sum((x - bowl.centre) ** 2)

    options, ticks = small | {"max_evals": 5000, "runs": runs}, iter(range(10**6))
    whole = jaxde.minimize(fun, **options)
    chex.assert_trees_all_equal(jaxde.minimize(fun, **options, max_seconds=1e9), whole)
    for module in ("watch", "split"):
        monkeypatch.setattr(
            f"jaxde._driver.{module}.time", types.SimpleNamespace(perf_counter=lambda: next(ticks))
        )
    stopped = jaxde.minimize(fun, **options, max_seconds=20)
    assert next(ticks) <= 23
    assert stopped.status == Status.STOPPED
    assert 10 < stopped.num_evals < 5000
    chex.assert_trees_all_equal(jaxde.minimize(fun, **options, state=stopped.state), whole)


def test_a_compiled_search_keeps_its_work_on_ctrl_c(small, bowl):
    def interrupt(result):
        if result.num_generations == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        jaxde.minimize(lambda x: jnp.sum((x - bowl.centre) ** 2), **small, callback=interrupt)
    assert caught.value.partial_result.num_evals == 40


def test_the_progress_bar_goes_to_standard_error(small, bowl, capsys):
    jaxde.minimize(bowl(), **small, host=True, progress=True)
    output = capsys.readouterr()
    assert output.out == ""
    assert "de/rand/1/bin" in output.err
    assert "100%" in output.err
