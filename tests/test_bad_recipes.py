"""Recipes that cannot work are refused with the cause and the fix."""

import types

import jax
import jax.numpy as jnp
import pytest

import jaxde
from jaxde import algorithms, parts
from jaxde.parts import DE, Choice, Preset, RandomStrategy

SPHERE = jaxde.Problem(lambda x: (x**2).sum(), [0, 0, 0], 1)


def trace(algorithm, problem=SPHERE, **options):
    return jax.eval_shape(lambda: jaxde.solve(problem, algorithm=algorithm, **options).fun)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: DE(control="jade"), "control must be a jaxde.parts.Control"),
        (lambda: DE(control=Preset), r"as in Preset\(\)"),
        (lambda: DE(archive=1.0), "archive must be a jaxde.parts.Archive"),
        (lambda: DE(second_trial=True), "second_trial must be a jaxde.parts.SecondTrial"),
        (lambda: DE(mutation=parts.CurrentToPbest), "Call it"),
        (lambda: jaxde.de(scale_factor=parts.Dither(-5, 0.1)), "scale_factor must lie between"),
        (lambda: RandomStrategy((1, 1), (Preset(),)), "one weight for each"),
        (lambda: RandomStrategy((0,), (Preset(),)), "not all zero"),
        (lambda: RandomStrategy((-1,), (Preset(),)), "weight must lie between"),
        (
            lambda: DE(control=RandomStrategy((1, 1), (Preset(), Preset())), mutation=Choice(["rand/1"])),
            "one mutation for each",
        ),
        (lambda: jaxde.jde(population_size=None), "population_size must be a whole number"),
        (lambda: trace(DE(mutation=lambda pool: pool.current[:, 0])), r"shape \(30, 3\)"),
        (lambda: trace(DE(mutation=lambda pool: None)), "got NoneType"),
        (lambda: trace("jde", history=10**13), "Lower history"),
        (lambda: trace(algorithms.shade(memory_size=10**13)), "memory_size"),
    ],
)
def test_refused(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()


def test_a_varying_share_per_coordinate_with_one_variable():
    shade = jaxde.shade()
    algorithm = shade.replace(mutation=parts.PerCoordinate(shade.mutation))
    assert trace(algorithm, jaxde.Problem(lambda x: x[0] ** 2, [0], [1])).shape == ()


def test_too_few_members_for_a_composed_mutation_cost_no_evaluation():
    calls = []
    algorithm = jaxde.de(population_size=4).replace(mutation=lambda pool: sum(pool.partners(6)))
    with pytest.raises(ValueError, match="population"):
        jaxde.minimize(lambda x: calls.append(x) or 0.0, [0, 0], 1, algorithm=algorithm, host=True)
    assert not calls


class Picks(parts.Control):
    rule: object

    def draw(self, memory, traits, population, context):
        return parts.Parameters(0.5, 0.9, self.rule(population.rows, context))


class WholeTraits(parts.Control):
    def start(self, population, context):
        return None, jnp.ones(population.rows, int)

    def draw(self, memory, traits, population, context):
        return parts.Parameters(0.5, 0.9)

    def inherit(self, traits, parameters, outcome, context):
        return 0.9 * traits


class WholeMemory(parts.Control):
    def start(self, population, context):
        return {"cr": 1}, None

    def draw(self, memory, traits, population, context):
        return parts.Parameters(memory["cr"], 0.9)

    def learn(self, memory, parameters, outcome, context):
        return {"cr": 0.9 * memory["cr"] + 0.09}


class Halved(parts.Size):
    def now(self, first, context):
        return jnp.int32(first // 2)


TWO = Choice(["rand/1", "best/1"])
THREE_STRATEGIES = RandomStrategy((1, 1, 1), (Preset(),) * 3)
ALWAYS_2 = Picks(lambda rows, context: jnp.full(rows, 2))
ONE_BASED = Picks(lambda rows, context: 1 + context.draws.below(2, rows))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: DE(control=ALWAYS_2, mutation=TWO), "strategy 2, but the mutation has only 2"),
        (lambda: DE(control=ONE_BASED, mutation=parts.Hunting(TWO)), "strategy 2, but"),
        (lambda: DE(control=Picks(lambda rows, context: -1), mutation=TWO), "strategy -1"),
        (lambda: parts.SuccessRateDE(control=ALWAYS_2, mutation=TWO), "strategy 2, but"),
        (lambda: algorithms.idebw().replace(control=THREE_STRATEGIES), "strategy 2, but"),
        (lambda: algorithms.degos().replace(control=ALWAYS_2), "strategy 2, but"),
        (lambda: algorithms.dedmna().replace(control=ALWAYS_2), "strategy 2, but"),
        (lambda: DE(control=Picks(lambda rows, context: 0.5), mutation=TWO), "must be integers"),
        (lambda: DE(crossover=lambda rate, context: context.draws.uniform((len(rate), 3))), "boolean mask"),
        (lambda: algorithms.rdex().replace(crossover=lambda rate, context: rate[:, None]), "boolean mask"),
        (lambda: DE(repair=lambda trials, parents, context: trials > 0), "got a boolean mask"),
        (lambda: DE(mutation=lambda pool: pool.current > 0), "got a boolean mask"),
        (lambda: DE(mutation=lambda pool: pool.pbest(11)), "share of the members must lie between"),
        (lambda: DE(mutation=lambda pool: pool.partners(2, archive_at=2)[0]), "archive_at=2"),
        (lambda: algorithms.rdex().replace(control=WholeTraits()), "would be truncated"),
        (lambda: DE(size=Halved(20)), "Give its least value as final"),
        (lambda: DE(control=parts.SelfAdaptive(scale_range=0.5)), r"\(low, high\) pair"),
    ],
)
def test_a_part_that_would_search_wrongly_is_refused(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        trace(build())


@pytest.mark.parametrize("name", ["lsrtde", "cjade"])
def test_a_memory_that_starts_whole_learns_fractions(name):
    algorithm = getattr(algorithms, name)().replace(control=WholeMemory())
    result = jaxde.solve(SPHERE, algorithm=algorithm, max_evals=20_000, record=["scale_factor"])
    learnt = result.records["scale_factor"]
    learnt = learnt[jnp.isfinite(learnt)]
    assert 0.91 < learnt[0] <= 1
    assert learnt[-1] == pytest.approx(0.9, abs=1e-4)  # The rule's fixed point.


def test_a_strategy_that_goes_astray_during_the_run_is_warned_of():
    late = Picks(lambda rows, context: jnp.where(context.generation > 2, 2, 1))
    with pytest.warns(RuntimeWarning, match="NaN"):
        jaxde.solve(SPHERE, algorithm=DE(control=late, mutation=TWO), max_generations=40)


def test_two_populations_follow_a_size_of_the_users():
    population = parts.Population(jnp.zeros((20, 1)), parts.Fitness(jnp.zeros(20)), 20)
    context = types.SimpleNamespace(progress=jnp.zeros(()))
    assert parts.SuccessRateDE(size=Halved(20, 4)).planned_size(population, context) == 10
