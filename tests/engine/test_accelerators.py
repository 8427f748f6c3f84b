"""What a GPU or TPU needs of every algorithm, checked without one."""

import contextlib
import re
from unittest import mock

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxde
from jaxde import problems

NAMES = jaxde.algorithms.names()
# The other names differ from one of these only in a mutation or a crossover.
FAMILIES = [name for name in NAMES if "/" not in name] + ["de/rand/1/bin", "de/best/2/exp", "hde/rand/1"]
WAVY = jaxde.Problem(lambda x: jnp.sum((x - 1.3) ** 2 + 1 - jnp.cos(5 * (x - 1.3))), [-5] * 3, 5)
BOWL = jaxde.Problem(lambda x: jnp.sum((x - 0.3) ** 2), [-1] * 4, 1)
ON_A_PLANE = jaxde.Problem(lambda x: jnp.sum((x - 0.3) ** 2), [-1] * 4, 1, eq=lambda x: x[0] + x[1])


def check_lowering(function, *arguments):
    text = jax.export.export(jax.jit(function), platforms=["cuda", "tpu"])(*arguments).mlir_module()
    assert "callback" not in text
    # A TPU cannot read the bits of a float64.
    assert not re.findall(r"bitcast_convert.*f64", text)
    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert [line for line in products if "precision = [HIGHEST, HIGHEST]" not in line] == []
    return len(products)


@contextlib.contextmanager
def on_an_accelerator():
    """The CPU gets the program that an accelerator would."""
    # JAX finds a traced program by its settings, and this one does not change what the searches compute.
    with mock.patch("jax.default_backend", return_value="gpu"), jax.softmax_custom_jvp(True):
        yield


def marked(cases, quick):
    return [pytest.param(case, marks=() if case in quick else pytest.mark.thorough) for case in cases]


@pytest.mark.filterwarnings("ignore:The first sample of")
@pytest.mark.parametrize("x64", [False, True])
@pytest.mark.parametrize("name", marked([*FAMILIES, "constrained"], ["lshade", "rdex"]))
def test_lowers_at_full_precision(name, x64):
    problem, name = (ON_A_PLANE, "auto") if name == "constrained" else (BOWL, name)
    with on_an_accelerator(), jax.enable_x64(x64):
        check_lowering(lambda: jaxde.solve(problem, algorithm=name, runs=7, max_evals=503).fun)


@pytest.mark.parametrize("x64", [False, True])
@pytest.mark.parametrize("name", ["cec2013/f8", "cec2014/f23", "cec2017/f29", "cec2022/f12"])
def test_rotations_ask_for_full_precision(name, x64):
    with on_an_accelerator(), jax.enable_x64(x64):
        assert check_lowering(jax.vmap(problems.get(name, 10).fun), jnp.zeros((3, 10))) > 0


@pytest.mark.filterwarnings("ignore:The first sample of")
@pytest.mark.parametrize("name", marked(FAMILIES, ["lshade"]))
def test_an_accelerators_runs_are_the_cpus(name):
    def search():
        # Most runs reach the target, each in another round.
        budget, target = 4000 if name == "jde100" else 1200, {"agbso": 4.0, "tdsd": 2.5}.get(name, 1.5)
        result = jaxde.solve(WAVY, algorithm=name, runs=4, max_evals=budget, target=target)
        return result.num_evals, result.fun, result.state.population.x

    def run():
        lowered = jax.jit(lambda: search()).lower()
        return lowered.as_text(), lowered.compile({"xla_backend_optimization_level": 0})()

    program, on_the_cpu = run()
    with on_an_accelerator():
        other_program, on_the_accelerator = run()
    assert program != other_program
    assert len(set(on_the_cpu[0].tolist())) > 1
    chex.assert_trees_all_close(on_the_accelerator, on_the_cpu, rtol=1e-6, atol=1e-6)


@pytest.fixture
def collisions(monkeypatch):
    """A list that counts, for each scatter that overwrites or adds floats, the places that it meets twice."""
    counts, reference = [], type(jnp.zeros(1).at[0])

    def watch(method, matters):
        def watched(self, *arguments, **options):
            if np.ndim(self.index) == 1 and not isinstance(self.index, tuple) and matters(self.array.dtype):
                inside = (self.index >= 0) & (self.index < len(self.array))
                twice = jnp.triu(self.index[:, None] == self.index, 1) & inside
                jax.debug.callback(lambda count: counts.append(int(count)), twice.sum())
            return method(self, *arguments, **options)

        return watched

    monkeypatch.setattr(reference, "set", watch(reference.set, lambda dtype: True))
    monkeypatch.setattr(reference, "add", watch(reference.add, lambda dtype: dtype.kind == "f"))
    # Only a CPU may rely on writing in order.
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    jax.clear_caches()
    yield counts
    jax.clear_caches()


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in NAMES if "/" not in name])
def test_no_scatter_meets_a_place_twice(name, collisions):
    jaxde.solve(ON_A_PLANE if name == "auto" else BOWL, algorithm=name, max_evals=5000)
    jnp.zeros(3).at[np.array([1, 1])].set(1)
    jax.effects_barrier()
    *own, planted = collisions
    assert (sum(own), planted) == (0, 1)
