"""Files in format 1, as release 0.1.0 wrote them. They must open for ever: never write them again."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import jaxde

DATA = Path(__file__).parent / "data"
LOWER, INTEGER = {"gain": -5.0, "taps": np.full(2, -5.0)}, {"gain": False, "taps": [True, False]}

# A later revision of an algorithm may have to learn its parameters again, and says so.
pytestmark = pytest.mark.filterwarnings("ignore:The state was made by", "ignore:The settings of lshade")


def fun(x):
    return float((x["gain"] - 1) ** 2 + np.sum((x["taps"] - 2.3) ** 2))


def ineq(x):
    return x["gain"] - 0.5


def flat(x):
    return [x["gain"], *x["taps"]]


def go_on(**source):
    options = {"ineq": ineq, "integer": INTEGER, "algorithm": jaxde.lshade(population_size=12)}
    return jaxde.minimize(fun, LOWER, 5, host=True, **options, **source)


def finish(search, points):
    while True:
        search.tell(map(fun, points), ineq=map(ineq, points))
        if search.done:
            return search.result
        points = search.ask()


def assert_finished(result):
    assert (result.num_evals, result.feasible, result.fun) == (600, True, fun(result.x))
    # The minimum is 0.34, at (0.5, 2, 2.3).
    assert 0.34 <= result.fun < 0.39


@pytest.fixture
def files(tmp_path, monkeypatch):
    """Copies of the files, met by a later release."""
    monkeypatch.setattr("jaxde._saving.checkpoint_file.RELEASE", "99.0")
    return shutil.copytree(DATA, tmp_path / "data")


def test_a_run(files):
    state = jaxde.load(files / "run_v1.npz")
    assert (state.algorithm, state.num_evals, state.num_generations) == ("lshade", 203, 18)
    assert flat(state.best_x) == [0.4774190189807243, 2.0, 2.121324033643993]
    assert state.best_fun == 0.3950159826763213
    result = go_on(checkpoint=files / "run_v1.npz")
    assert_finished(result)
    assert result.history[:2].tolist() == [1.3375523385838808, 0.3950159826763213]


def test_a_run_of_another_revision_goes_on_from_its_population(files, rewrite):
    rewrite(files / "run_v1.npz", lambda header: header.update(revision=0))
    with pytest.warns(UserWarning, match="another revision of lshade") as warned:
        assert_finished(go_on(state=jaxde.load(files / "run_v1.npz")))
    assert warned[0].filename == __file__


def saved_points(path):
    with np.load(path) as file:
        return [{"gain": row[0], "taps": row[1:]} for row in file["asked"]]


def test_points_that_were_out(files):
    points, search = saved_points(files / "ask_tell_v1.npz"), jaxde.load(files / "ask_tell_v1.npz")
    assert flat(points[0]) == [-3.7423669232521206, 2.0, 3.5547300909595787]
    assert (search.result.num_evals, search.result.fun) == (36, 12.269675403246525)
    assert_finished(finish(search, points))


def test_points_that_this_release_would_not_ask_for(files, rewrite):
    path = files / "ask_tell_v1.npz"
    rewrite(path, asked=np.array([[0.5, 2, 2.3], [-1, 0, 0], [1, 2, 2.3]]))
    jaxde.save(path, jaxde.load(path))
    search, points = jaxde.load(path), saved_points(path)
    assert list(map(flat, search.ask())) == list(map(flat, points))
    result = finish(search, points)
    assert (result.num_evals, flat(result.x)) == (600, [0.5, 2, 2.3])


def test_points_that_another_machine_rounded_otherwise_lose_no_memory(files, rewrite):
    path = files / "ask_tell_v1.npz"
    expected = finish(jaxde.load(path), saved_points(path))
    with np.load(path) as stored:
        asked = np.nextafter(stored["asked"], [0, 0, 0]) * [1, 0, 1] + stored["asked"] * [0, 1, 0]
    rewrite(path, asked=asked)
    search = jaxde.load(path)
    assert list(map(flat, search.ask())) == list(map(flat, saved_points(path)))
    np.testing.assert_allclose(flat(finish(search, search.ask()).x), flat(expected.x), rtol=1e-12)


def test_an_algorithm_whose_parts_were_renamed(files, rewrite):
    path = files / "ask_tell_v1.npz"
    rewrite(path, lambda header: header["ask_tell"]["algorithm"].update({"class": "jaxde.parts.de:Gone"}))
    with pytest.warns(UserWarning, match="goes on with its defaults"):
        search = jaxde.load(path)
    assert list(map(flat, search.ask())) == list(map(flat, saved_points(path)))


def test_a_first_sample_that_was_out(files):
    search = jaxde.load(files / "unstarted_v1.npz")
    assert repr(search) == "AskTell('lshade', dim=3, 0 told, waiting for 12 values)"
    np.testing.assert_allclose(flat(search.ask()[0]), [3.58310639, -2, -3.7525972], rtol=1e-8)
    assert_finished(finish(search, search.ask()))


def test_compiled_runs_in_float32(files, float32_mode):
    path = files / "compiled_v1.npz"
    state = jaxde.load(path)
    assert (state.best_fun.dtype, state.best_fun.tolist()) == (
        np.float32,
        [0.0049417088739573956, 0.013650881126523018],
    )
    options = {"algorithm": "jde", "runs": 2, "key": 7, "max_evals": 3000, "checkpoint": path}
    result = jaxde.minimize(lambda x: ((x - 1) ** 2).sum(), [-5, -5], [5, 5], **options)
    assert result.num_evals.tolist() == [3000, 3000]
    assert (result.fun < state.best_fun).all()
