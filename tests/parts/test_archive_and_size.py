"""The archive against its one-at-a-time definition, and population sizes against their formulas."""

import itertools
import math
from fractions import Fraction
from unittest import mock

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxde
from jaxde import parts
from jaxde.parts import arrays
from jaxde.parts.archive import Stored

NEWCOMERS = np.arange(10.0, 16.0)[:, None]


@pytest.fixture(scope="module")
def add(sampler, population):
    """The contents of an archive of three slots, after the successful newcomers arrive."""

    def insert(context, archive, stored, success):
        return archive.add(stored, NEWCOMERS, success, population(NEWCOMERS), context)

    sample = sampler(insert, 3000)

    def contents(overflow, held, success):
        stored = Stored(np.array([[1.0], [2.0], [3.0]]), np.int32(held))
        after = sample(parts.Archive(0.5, overflow), stored, np.array(success, bool))
        assert (after.count == min(3, held + sum(success))).all()
        return after.x[:, : after.count[0], 0]

    return contents


arrivals = given(st.integers(0, 3), st.lists(st.booleans(), min_size=6, max_size=6))


@arrivals
def test_overwrite_appends_and_then_takes_uniform_slots(add, assert_distribution, held, success):
    everything = [1, 2, 3][:held] + list(NEWCOMERS[success, 0])
    outcomes = []
    for slots in itertools.product(range(3), repeat=len(everything[3:])):
        archive = everything[:3]
        for slot, newcomer in zip(slots, everything[3:], strict=True):
            archive[slot] = newcomer
        outcomes.append((archive, 1))
    assert_distribution(add("overwrite", held, success), outcomes)


@arrivals
def test_subsample_keeps_a_uniform_subset(add, assert_distribution, held, success):
    everything = [1, 2, 3][:held] + list(NEWCOMERS[success, 0])
    subsets = itertools.combinations(everything, min(3, len(everything)))
    assert_distribution(np.sort(add("subsample", held, success)), [(subset, 1) for subset in subsets])


@pytest.mark.parametrize("few_pairs", [0, 100])
@given(slots=st.lists(st.integers(0, 4), min_size=8, max_size=8))
def test_on_accelerators_too_the_last_write_to_a_slot_is_kept(few_pairs, slots):
    expected = np.full(5, -1)
    for number, slot in enumerate(slots):
        expected[slot] = number
    with (
        mock.patch("jax.default_backend", return_value="gpu"),
        mock.patch.object(arrays, "_FEW_PAIRS", few_pairs),
    ):
        assert arrays.put(np.full(4, -1), np.array(slots, np.int32), np.arange(8)).tolist() == list(
            expected[:4]
        )


@pytest.mark.parametrize("rate", ["1", "1.4", "2.6"])
def test_capacity_follows_the_population(rate, population):
    archive, members, sizes = parts.Archive(float(rate)), population(np.zeros((1800, 1))), np.arange(4, 1801)

    def room(size):
        full = archive.empty(members).replace(count=10**6)
        return archive.fit(full, members.replace(size=size)).count

    assert jax.jit(jax.vmap(room))(sizes).tolist() == [math.floor(Fraction(rate) * size) for size in sizes]


def test_linear_reduction(sampler):
    spent = np.arange(0, 100_001, 7)

    def sizes(context, progress):
        return parts.Size(180, 4).now(180, jaxde.parts.Context(**vars(context) | {"progress": progress}))

    exact = [math.floor(180 + Fraction((4 - 180) * int(used), 100_000) + Fraction(1, 2)) for used in spent]
    assert sampler(sizes, 1)(spent / 100_000)[0].tolist() == exact


@pytest.mark.parametrize(
    ("name", "sizes"),
    [
        ("de/rand/1/bin", {1: 10, 30: 300}),
        ("lshade", {1: 18, 30: 540}),
        ("jso", {10: 182, 30: 466, 50: 692, 100: 1151}),
        ("dedmna", {10: 182, 30: 466}),
        ("jade", {30: 100}),
        ("hde/rand/1", {30: 30}),
    ],
)
def test_first_sizes_are_the_published_ones(name, sizes):
    algorithm = jaxde.algorithms.get(name)
    assert {dim: algorithm.first_size(dim, 10_000 * dim) for dim in sizes} == sizes


def test_the_default_sizes_its_population_to_the_budget():
    sizes = [jaxde.auto().first_size(10, budget) for budget in (1, 1000, 100_000, 10**6)]
    assert sizes[0] < sizes[1] < sizes[3]
    # Budgets of one order share their shapes, and so their compiled programs.
    assert sizes[1] == sizes[2]
    assert sizes[0] >= 4
    assert sizes[1] < 50


def test_a_first_size_from_a_formula_is_never_below_the_final_one():
    assert jaxde.algorithms.dedmna(final_population_size=40).first_size(1, 1000) == 40
