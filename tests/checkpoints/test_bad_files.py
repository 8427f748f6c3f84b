"""Truncated, foreign and mismatched files get a clear error, and stay as they are."""

import os
import pickle

import chex
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import jaxde


def assert_refused(path, message, *attempts):
    before = path.read_bytes()
    for attempt in attempts:
        with pytest.raises(ValueError, match=message) as caught:
            attempt()
        assert path.name in str(caught.value)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


@pytest.fixture
def every_use(path, search, whole):
    return lambda: jaxde.load(path), lambda: search(checkpoint=path), lambda: jaxde.save(path, whole)


@pytest.mark.parametrize("kept", [0, 2, 100, 3000, -30, -1])
def test_truncated(path, every_use, kept):
    path.write_bytes(path.read_bytes()[:kept])
    # An empty file is what mkstemp leaves for `save`, and holds nothing to lose.
    assert_refused(path, "truncated or damaged", *every_use[: 3 if kept else 2])


@pytest.mark.parametrize(
    "write",
    [
        lambda file: file.write(b"x,fun\n1,2\n"),
        lambda file: pickle.dump({"population": [1.0]}, file),
        lambda file: np.save(file, np.zeros(3)),
        lambda file: np.savez(file, population=np.zeros((3, 3))),
        lambda file: np.savez(file, jaxde=np.array(b'{"format": "other"}')),
    ],
)
def test_foreign(path, every_use, write):
    with path.open("wb") as file:
        write(file)
    assert_refused(path, "not a jaxde checkpoint", *every_use)


def test_a_later_format(path, every_use, rewrite):
    rewrite(path, lambda header: header.update(version=3))
    assert_refused(path, r"format version 3.*Upgrade jaxde", *every_use)


def test_a_pickle_inside_is_not_loaded(path, every_use, rewrite):
    rewrite(path, best_x=np.array([{}, {}, {}]))
    assert_refused(path, "allow_pickle=False", *every_use)


def test_arrays_that_do_not_fit_each_other(path, every_use, rewrite):
    rewrite(path, population_fun=np.zeros(3))
    assert_refused(path, r"damaged.*population_fun has shape \(3,\)", *every_use[:2])


@settings(max_examples=150, suppress_health_check=list(HealthCheck))
@given(place=st.floats(0, 1, exclude_max=True), bit=st.integers(0, 7))
def test_a_flipped_bit_is_refused_or_harmless(path, place, bit):
    damaged, data = path.with_name("damaged.npz"), bytearray(path.read_bytes())
    data[int(place * len(data))] ^= 1 << bit
    damaged.write_bytes(data)
    try:
        state = jaxde.load(damaged)
    except ValueError as error:
        message = str(error)
    else:
        chex.assert_trees_all_equal(state, jaxde.load(path))
        return
    assert "was left as it is" in message


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"algorithm": "jde"}, "belongs to 'lshade', not 'jde'"),
        ({"algorithm": jaxde.lshade(population_size=30)}, "other settings"),
        ({"polish": True}, "other settings"),
        ({"lower": [-5.0] * 4, "upper": 5}, r"shape \(3,\), not x of shape \(4,\)"),
        ({"upper": 6}, "other bounds"),
        ({"integer": [True, False, False]}, "other bounds, integers"),
        ({"lower": np.float32([-5] * 3), "upper": 5}, "in float64 and the problem in float32"),
        ({"key": 1}, "another key"),
        ({"x0": [0, 0, 0]}, "another key, x0"),
        ({"runs": 2}, "saved with a single run"),
        ({"args": (1.5,)}, "another objective"),
        ({"fun": lambda x, a: jnp.sum(x)}, "another objective"),
        ({"ineq": lambda x, a: x[0]}, "other constraints"),
    ],
)
def test_another_search(path, search, changes, message):
    assert_refused(path, message, lambda: search(checkpoint=path, **changes))


def test_a_search_can_be_taken_over_on_purpose(path, search):
    wider = {"checkpoint": path, "upper": [6.0] * 3, "callback": lambda result: True}
    first = search(**wider, state=jaxde.load(path))
    assert search(**wider).num_generations == first.num_generations + 1
    with pytest.raises(ValueError, match="best point is outside these bounds"):
        search(lower=[4.0] * 3, state=jaxde.load(path))


def test_a_file_from_save_resumes_only_in_a_box_that_holds_it(path, search, whole):
    jaxde.save(path, jaxde.load(path))
    assert_refused(path, "other bounds", lambda: search(checkpoint=path, lower=[4.0] * 3))
    chex.assert_trees_all_equal(search(checkpoint=path), whole)


def test_an_ask_tell_is_not_resumed_by_solve(path, search):
    jaxde.save(path, jaxde.AskTell([-5.0] * 3, 5, algorithm="de/rand/1/bin"))
    assert_refused(path, "holds an AskTell", lambda: search(checkpoint=path))


@pytest.mark.filterwarnings("error")
def test_what_is_known_of_a_host_objective(tmp_path):
    path, data = tmp_path / "run.npz", np.arange(3.0)

    def search(fun, *args):
        options = {"algorithm": "de/rand/1/bin", "max_evals": 120, "checkpoint": path}
        return jaxde.minimize(fun, [-5.0] * 3, 5, args=args, host=True, **options)

    def misfit(x, data, source):
        return np.abs(x - data).sum()

    first = search(misfit, data, {"file": "a.csv"})
    assert search(misfit, data.copy(), {"file": "a.csv"}).fun == first.fun
    assert_refused(path, "other args", lambda: search(misfit, data + 1, {"file": "a.csv"}))
    with pytest.warns(UserWarning, match="other args or with functions of other names"):
        search(misfit, data, {"file": "b.csv"})
    with pytest.warns(UserWarning, match="other args or with functions of other names"):
        search(lambda x, *args: 0, data, {"file": "b.csv"})


@pytest.mark.parametrize("failure", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_write_leaves_the_old_file(path, whole, search, monkeypatch, failure):
    def fail(descriptor):
        raise failure

    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", fail)
    for attempt in (lambda: jaxde.save(path, whole), lambda: search(checkpoint=path)):
        with pytest.raises(type(failure)) as caught:
            attempt()
        assert isinstance(failure, KeyboardInterrupt) or str(path) in str(caught.value)
    assert caught.value.partial_result.num_evals >= 500
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_a_path_that_cannot_be_written_fails_before_any_evaluation(path):
    with pytest.raises(ValueError, match="cannot be written"):
        jaxde.minimize(lambda x: pytest.fail("called"), [0], [1], host=True, checkpoint=path / "run.npz")


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_saving_keeps_links_and_permissions(path, whole):
    link = path.with_name("latest.npz")
    link.symlink_to(path)
    path.chmod(0o600)
    jaxde.save(link, whole)
    assert (link.is_symlink(), path.stat().st_mode & 0o777) == (True, 0o600)
    assert jaxde.load(path).num_evals == 1000
