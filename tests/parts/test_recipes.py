"""Every DE is a recipe whose parts can be replaced, and that reports on its rounds."""

import ast
import dataclasses
import functools
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxde
from jaxde import algorithms, parts

NOT_DE = {
    "agbso",
    "auto",
    "cmaes",
    "disgsa",
    "ejaya",
    "gnhgwo",
    "gwo",
    "hmrfo",
    "lja",
    "pso",
    "rwgwo",
    "tdsd",
}
EVERY_DE = [name for name in algorithms.names() if name not in NOT_DE]
# One name for each recipe. The rest differ from one of these only in the name of a mutation or crossover.
RECIPES = [name for name in EVERY_DE if "/" not in name] + ["de/rand/1/bin", "hde/rand/1"]
QUICK = {"rdex"}
CHANGES = {
    "crossover": lambda rate, context: jnp.arange(context.dim) == 0,
    "repair": lambda trials, parents, context: jnp.where(abs(trials) > 5, parents, trials),
    "mutation": "best/1",
    "control": parts.Preset(1.3, 0.35),
}
DIM = 4
_quick_jit = functools.partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})


def marked(names):
    return [pytest.param(name, marks=() if name in QUICK else pytest.mark.thorough) for name in names]


def bowl(x):
    return jnp.sum((x - 1) ** 2, axis=-1)


def context_at(number, progress=0.1):
    box, stream = jnp.full(DIM, 5.0), jnp.array([7, 0], np.uint32) + jnp.asarray(number, np.uint32)
    counts = jnp.int64(100), jnp.int64(1000), jnp.int64(1), None
    return parts.Context(
        parts.Draws(stream, np.float64), parts.Order(), -box, box, jnp.asarray(progress), *counts, box
    )


def begun(algorithm):
    x = context_at(0).uniform_points(algorithm.first_size(DIM, 1000))
    population, memory = algorithm.begin(parts.Population(x, parts.Fitness(bowl(x)), len(x)), context_at(1))
    if algorithm.name == "cjade":
        memory = memory[0], memory[1].replace(is_due=jnp.bool_(False))
    return population, memory


def first_trials(algorithm):
    return algorithm.propose(*begun(algorithm), context_at(2)).x


@pytest.mark.parametrize("name", EVERY_DE)
def test_a_de_is_a_recipe_that_holds_its_new_parts(name):
    algorithm = algorithms.get(name)
    assert isinstance(algorithm, parts.DE | parts.SuccessRateDE)
    changed = algorithm.replace(**CHANGES)
    assert (changed.crossover, changed.repair) == (CHANGES["crossover"], CHANGES["repair"])
    with pytest.raises(TypeError, match=r"no selection to replace.*control, mutation, crossover, repair"):
        algorithm.replace(selection="greedy")


@pytest.mark.parametrize("name", sorted(NOT_DE))
def test_the_others_say_what_can_be_changed(name):
    with pytest.raises(TypeError, match=r"no crossover to replace. What can be changed: name, sampling"):
        algorithms.get(name).replace(crossover="exp")


@pytest.mark.parametrize(("name", "field"), [("jde100", "archive"), ("idebd", "size"), ("trade", "ties")])
def test_a_field_without_meaning_is_refused(name, field):
    with pytest.raises(TypeError, match=f"no {field} to replace"):
        algorithms.get(name).replace(**{field: None})


@pytest.mark.parametrize("name", marked(RECIPES))
def test_each_replaced_part_changes_the_trials(name):
    algorithm = algorithms.get(name)
    variants = {part: algorithm.replace(**{part: new}) for part, new in CHANGES.items()}
    variants |= {"eigen": algorithm.replace(crossover=parts.EigenCrossover(1.0, 0.3)), "own": algorithm}
    trials = jax.device_get(_quick_jit(lambda: {part: first_trials(v) for part, v in variants.items()})())
    own = trials.pop("own")
    for part, changed in trials.items():
        assert np.isfinite(changed).all()
        assert (changed != own).any(), part


FOREIGN = [
    parts.SuccessHistory(),
    parts.SelfAdaptive(),
    algorithms.cobide().control,
    algorithms.sade().control,
]


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["rdex", "jde100", "trade", "idebd", "arrde", "imode"])
def test_controls_with_memory_and_traits_fit(name):
    problem = jaxde.Problem(bowl, [-5.0] * DIM, 5.0, ineq=lambda x: x[0])
    for control in FOREIGN:
        mutation = parts.Hunting(parts.PerCoordinate("current-to-pbest/1"))
        changed = algorithms.get(name).replace(control=control, mutation=mutation)
        state = jax.eval_shape(lambda a=changed: a.step(a.init(0, problem, max_evals=5000), problem))
        assert state.num_evals.shape == ()


class Counting(parts.Control):
    """Counts what it is told. A member's trait is the value of the trial that made it."""

    def start(self, population, context):
        return jnp.zeros(3), population.fitness.value

    def draw(self, memory, traits, population, context):
        return parts.Parameters(0.5, 0.9)

    def learn(self, memory, parameters, outcome, context):
        wins = outcome.tried & (outcome.trial.value <= outcome.parent.value)
        return memory + jnp.stack(
            [outcome.tried.sum(), outcome.success.sum(), (wins != outcome.success).sum()]
        )

    def inherit(self, traits, parameters, outcome, context):
        return jnp.where(outcome.replaced, outcome.trial.value, traits)


def test_a_control_on_two_populations_hears_of_every_trial_and_its_traits_follow_the_members():
    algorithm = parts.SuccessRateDE(size=20, batch=8, control=Counting())
    state = jaxde.minimize(bowl, [-5.0] * DIM, 5.0, algorithm=algorithm, max_evals=220).state
    tried, successes, contradictions = state.memory.control.tolist()
    assert (tried, contradictions) == (200, 0)
    assert 20 < successes < 180
    np.testing.assert_array_equal(state.memory.newest.traits.control, state.memory.newest.fitness.value)


def test_a_new_control_leaves_the_choice_of_strategies_in_place():
    algorithm = (
        algorithms.idebw().replace(control=parts.SelfAdaptive()).replace(control=parts.Preset(0.3, 0.2))
    )
    drawn = _quick_jit(lambda: algorithm.propose(*begun(algorithm), context_at(2)).notes)()
    assert (set(drawn.scale_factor.tolist()), set(drawn.crossover_rate.tolist())) == ({0.3}, {0.2})
    assert 0.02 < np.mean(drawn.strategy) < 0.2


def test_the_eigenvector_crossover_keeps_trials_on_the_line_of_the_members():
    steps, direction = np.random.default_rng(0).uniform(-1, 1, (12, 1)), np.array([1.0, 2.0, -1.0, 0.5])
    population = parts.Population(steps * direction, parts.Fitness(steps[:, 0]), 12)

    def trials(crossover):
        algorithm = parts.DE(size=12, control=parts.Preset(0.5, 0.5), crossover=crossover)
        return algorithm.propose(*algorithm.begin(population, context_at(1)), context_at(2)).x

    turned, plain = _quick_jit(lambda: (trials(parts.EigenCrossover(1.0)), trials("bin")))()
    np.testing.assert_allclose(turned, turned[:, :1] * direction, atol=1e-12)
    assert abs(turned - population.x).max() > 0.1
    assert abs(plain - plain[:, :1] * direction).max() > 0.1


def observed(algorithm, progress=0.1):
    population, memory = begun(algorithm)
    proposal = algorithm.propose(population, memory, context_at(2, progress))
    proposal = proposal.replace(active=jnp.arange(len(proposal.x)) < 10)
    fitness = parts.Fitness(bowl(proposal.x)).or_worst(proposal.active)
    return algorithm.observe(population, memory, proposal, fitness, context_at(3)), population, proposal


@pytest.mark.parametrize("name", marked(RECIPES))
def test_every_de_observes_the_same_figures(name):
    figures = jax.eval_shape(lambda: observed(algorithms.get(name))[0])
    shares = {"sade": 4, "adapssjade": 4, "imode": 3, "rdex": 2, "idebw": 2, "degos": 2, "dedmna": 2}
    shares |= {"colshade": 2, "nlshadersp": 2, "rde26": 2}
    assert {key: figure.shape for key, figure in figures.items()} == {
        "scale_factor": (),
        "crossover_rate": (),
        "success_rate": (),
        "strategy_shares": (shares.get(name, 1),),
    }


def test_observed_figures_are_means_over_the_active_rows():
    figures, population, proposal = jax.device_get(_quick_jit(lambda: observed(algorithms.sade()))())
    drawn = {name: values[:10] for name, values in dataclasses.asdict(proposal.notes).items()}
    assert figures["scale_factor"] == pytest.approx(drawn["scale_factor"].mean())
    assert figures["crossover_rate"] == pytest.approx(drawn["crossover_rate"].mean())
    assert figures["success_rate"] == pytest.approx(
        np.mean((bowl(proposal.x) <= population.fitness.value)[:10])
    )
    np.testing.assert_allclose(figures["strategy_shares"], np.bincount(drawn["strategy"], minlength=4) / 10)


def test_rdex_observes_its_branches_and_the_successes_against_its_parents():
    figures, top, proposal = jax.device_get(_quick_jit(lambda: observed(algorithms.rdex(), 0.8))())
    assert figures["strategy_shares"].tolist() == [0, 1]
    wins = bowl(proposal.x) <= top.fitness.value[proposal.notes.target]
    assert figures["success_rate"] == pytest.approx(np.mean(wins[:10]))


def test_built_in_algorithms_import_only_public_names():
    for path in Path(algorithms.__file__).parent.rglob("*.py"):
        source = path.read_text("utf-8")
        assert "optimization_barrier" not in source, path
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.ImportFrom) and not node.module.startswith("jaxde.algorithms"):
                names = [*node.module.split("."), *(alias.name for alias in node.names)]
                assert not any(name.startswith("_") for name in names), (path, node.module)
