"""The guide, the constraints page and the how-to run as printed, and give what their comments say."""

import re
import shlex
import tomllib
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxde
from jaxde.experiments import cli, load

DOCS = Path(__file__).parents[1] / "docs"


def blocks(page, language="python"):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)


@pytest.fixture
def run_code():
    """Runs code as a new process would, in 32-bit mode, and gives its variables."""

    def run(*code):
        variables = {"__name__": __name__}
        for block in code:
            exec(block, variables)
        return variables

    jax.config.update("jax_enable_x64", False)
    yield run
    jax.config.update("jax_enable_x64", True)


def test_readme(run_code):
    page = run_code(*blocks("../README.md"))
    fit, result = page["fit"], page["result"]
    assert np.all(np.abs(fit.x - np.array([3, 0.4, 7])) < 3 * fit.stderr)
    assert np.all(fit.stderr < 0.1)
    np.testing.assert_allclose([*result.x, result.fun], [0.995, 0, 0.995], atol=1e-3)


def compiles_another_auto(block):
    return "noisy=" in block or "confirm=" in block


def test_guide(run_code):
    page = run_code(*(block for block in blocks("guide.md") if not compiles_another_auto(block)))
    for x in (page["result"].x, page["more"].x, page["stepped"].best_x, page["state"].best_x):
        assert x.dtype == np.float32
        np.testing.assert_allclose(x, [1, -2], atol=1e-4)
    assert jax.device_get(page["fit"].x) == pytest.approx(
        {"amplitude": 2, "rate": 0.7, "offset": 0.5}, abs=1e-4
    )
    assert (page["first"].num_evals, page["more"].num_evals) == (200, 2000)
    assert page["many"].history_evals.tolist() == list(range(100, 1001, 100))
    assert (np.diff(np.asarray(page["curve"])) < 0).all()
    assert np.argmin(np.asarray(page["sweep"])) == 1
    np.testing.assert_allclose(page["precise"].x, 1 / 3, rtol=1e-14)
    diversity = page["inside"].records["diversity"]
    assert diversity.shape == (100,)
    assert diversity[-1] < diversity[0] / 10


@pytest.mark.thorough
def test_the_guide_on_noise_and_trust(run_code):
    code = blocks("guide.md")
    page = run_code(code[0].partition("result =")[0], *filter(compiles_another_auto, code))
    averaged, wells = page["averaged"], page["wells"]
    assert abs(averaged.fun - page["misfit"](averaged.x, page["centre"])) < 3 * averaged.fun_stderr < 0.05
    assert wells.success
    assert wells.status == jaxde.Status.CONFIRMED
    lower, _, higher = np.sort(np.roots([4, 0, -4, 0.1]))
    np.testing.assert_allclose(wells.optima.x, [[lower, 0], [higher, 0]], atol=1e-3)


@pytest.mark.thorough
def test_fitting(run_code):
    page = run_code(*blocks("fitting.md"))
    fit, fits, truth = page["fit"], page["fits"], page["truth"]
    assert all(abs(fit.x[name] - value) < 3 * fit.stderr[name] for name, value in truth.items())
    # The last line counts evaluations, which rounding changes from machine to machine.
    assert str(fit).splitlines()[:-2] == blocks("fitting.md", "text")[0].splitlines()[:-2]
    assert 0.55 < np.mean(np.abs(fits.x["rate"] - truth["rate"]) < fits.stderr["rate"]) < 0.8
    assert len(page["doubtful"]) <= 2
    sample = page["sample"]
    np.testing.assert_allclose(page["best"].x, [sample.mean(), sample.std()], rtol=1e-6)
    np.testing.assert_allclose(page["errors"], sample.std() / np.sqrt([400, 800]), rtol=1e-5)
    np.testing.assert_allclose(page["front"].fun, (np.sqrt(2) - np.sqrt(page["caps"])) ** 2, atol=1e-3)


def test_phases(run_code):
    result = run_code(*blocks("phases.md"))["result"]
    minima = [[-3.779310, -3.283186], [-2.805118, 3.131312], [3, 2], [3.584428, -1.848126]]
    np.testing.assert_allclose(sorted(result.optima.x.tolist()), minima, atol=1e-3)
    assert result.times_found > 10
    assert result.num_evals == 4000


def test_the_architecture_names_real_files_and_the_checked_layers():
    root, text = DOCS.parent, (DOCS / "architecture.md").read_text(encoding="utf-8")
    files = re.findall(r"`(\w+/\w+\.py)`", text)
    assert len(files) > 20
    assert [name for name in files if not (root / "jaxde" / name).exists()] == []
    rows = re.findall(r"(?m)^\| (`.*?`) \|", text.partition("## One call")[0])
    project = tomllib.loads((root / "pyproject.toml").read_text(encoding="utf-8"))
    layers = project["tool"]["importlinter"]["contracts"][0]["layers"]
    assert [row.replace("`", "").replace(",", " |") for row in rows] == layers


@pytest.mark.thorough
def test_variables(run_code):
    page = run_code(*blocks("variables.md"))
    for result in (page["fit"], page["warm"]):
        assert jax.device_get(result.x) == pytest.approx(page["truth"], rel=1e-3)
    assert page["best"].x == {"join": sum, "count": 7, "label": "ok"}


def test_hardware(run_code):
    page = run_code(*blocks("hardware.md"))
    np.testing.assert_allclose(page["shared"].x, np.ones((25, 2)), atol=1e-2)
    np.testing.assert_allclose(page["together"].x.T, np.broadcast_to([-1, 0.5, 3], (2, 5, 3)), atol=1e-2)


def test_the_guide_lists_the_status_codes():
    listed = re.findall(r"\| (\d) \| `(\w+)`", (DOCS / "guide.md").read_text(encoding="utf-8"))
    assert sorted(listed) == [(str(status.value), status.name) for status in jaxde.Status]


def test_constraints(run_code):
    page = run_code(*blocks("constraints.md"))
    np.testing.assert_allclose(page["result"].x, [0.6, -0.8], atol=1e-4)
    assert page["g"].item() <= 0
    assert abs(page["h"].item()) <= 1.0001e-4
    assert page["penalised"].feasible
    assert jax.device_get(page["design"].x) == pytest.approx({"bolts": 4, "gauge": 0.4375, "angle": 0.3})


def test_rdex_takes_a_new_rule_and_the_eigenvector_crossover_in_20_lines(run_code):
    how_to = blocks("custom-algorithms.md")[0]
    assert len(how_to.splitlines()) <= 20
    assert not re.search(r"\b_\w", how_to)
    page = run_code(how_to)
    np.testing.assert_allclose(page["result"].x, 1, atol=1e-3)
    assert page["result"].state.algorithm == "eigen-rdex"


@pytest.mark.thorough
@pytest.mark.parametrize("page", sorted(path.name for path in (DOCS / "algorithms").glob("*.md")))
def test_each_algorithms_example_finds_the_minimum(page, run_code):
    variables, examples = run_code(*blocks("algorithms.md")), blocks(f"algorithms/{page}")
    assert len(examples) == (DOCS / "algorithms" / page).read_text(encoding="utf-8").count("\n## ")
    for example in examples:
        del variables["result"]
        exec(example, variables)
        np.testing.assert_allclose(variables["result"].x, 1, atol=0.05, err_msg=example)


def test_the_new_variant_enters_a_study(tmp_path, monkeypatch):
    variant, (command,) = blocks("custom-algorithms.md")[1], blocks("custom-algorithms.md", "sh")
    assert len([line for line in variant.splitlines() if line]) <= 32
    (tmp_path / "my_variant.py").write_text(variant, encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("jaxde.experiments.cli.run.use_compilation_cache", lambda enabled: None)
    monkeypatch.setattr("sys.argv", [*shlex.split(command), "--workers", "1", "--no-report"])
    with pytest.raises(SystemExit) as ending:
        cli.main()
    assert not ending.value.code

    runs = load("results/mine").runs
    assert runs.groupby("algorithm").size().to_dict() == {"my_variant": 10, "lshade": 10, "rdex": 10}
    assert runs[runs.algorithm == "my_variant"].error.median() < 1e-6


def test_an_algorithm_that_is_not_a_de(run_code):
    result = run_code(blocks("custom-algorithms.md")[2])["result"]
    assert result.num_evals == 2000
    np.testing.assert_allclose(result.x, 1, atol=1e-4)
