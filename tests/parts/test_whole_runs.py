"""Whole runs against SciPy, and against the algorithms written out one trial at a time in NumPy.

The transcriptions redraw and loop where jaxde inverts and masks, and share no code or random numbers with
it. Each comparison is a t-test on the digits gained, which must also be able to tell a 15% change.
"""

import math

import numpy as np
import pytest
from scipy import optimize, stats

import jaxde

DIM, SIZE, BUDGET = 5, 24, 1500
# The minimiser is near a corner, so that the repair matters.
CENTRE, WEIGHTS, LOWER, UPPER = np.array([4.5, -4, 3, -2, 1]), np.arange(1.0, 6), -5.0, 5.0


def ellipsoid(x):
    return (x - CENTRE) ** 2 @ WEIGHTS


def assert_same_progress(algorithm, reference_values):
    ours = jaxde.minimize(
        ellipsoid, [LOWER] * DIM, UPPER, algorithm=algorithm, max_evals=BUDGET, runs=400
    ).fun
    # A typical point of the box has a value of about 300.
    ours, theirs = np.log10(300 / np.asarray(ours)), np.log10(300 / np.array(reference_values))
    assert stats.ttest_ind(ours, theirs, equal_var=False).pvalue > 1e-4, (ours.mean(), theirs.mean())
    assert stats.ttest_ind(ours, theirs + 0.15 * theirs.mean(), equal_var=False).pvalue < 1e-4


@pytest.mark.parametrize(
    ("name", "strategy"),
    [
        ("de/rand/1/bin", "rand1bin"),
        pytest.param("de/best/2/exp", "best2exp", marks=pytest.mark.slow),
        pytest.param("de/rand-to-best/1/bin", "randtobest1bin", marks=pytest.mark.slow),
    ],
)
def test_classic_de_against_scipy(name, strategy):
    def scipy_run(seed):
        rng = np.random.default_rng(seed)
        return optimize.differential_evolution(
            lambda columns: ellipsoid(columns.T),
            [(LOWER, UPPER)] * DIM,
            strategy=strategy,
            init=rng.uniform(LOWER, UPPER, (25, DIM)),
            maxiter=BUDGET // 25 - 1,
            mutation=0.7,
            recombination=0.8,
            tol=0,
            polish=False,
            updating="deferred",
            vectorized=True,
            rng=rng,
        ).fun

    options = {"population_size": 25, "scale_factor": 0.7, "crossover_rate": 0.8, "repair": "redraw"}
    assert_same_progress(jaxde.algorithms.get(name, **options), [scipy_run(seed) for seed in range(40)])


def rounded(number):
    return math.floor(number + 0.5)


class Run:
    """A population, and the steps that the algorithms share."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.x = self.rng.uniform(LOWER, UPPER, (SIZE, DIM))
        self.f = ellipsoid(self.x)
        self.used, self.archive = SIZE, []

    def generations(self):
        while self.used < BUDGET:
            yield self.used / BUDGET, self.x.copy(), np.argsort(self.f)

    def index(self, count, *taken):
        while (drawn := int(self.rng.random() * count)) in taken:
            pass
        return drawn

    def partners(self, x, i, count, archive_at=None):
        taken = [i]
        for position in range(count):
            taken.append(self.index(len(x) + (len(self.archive) if position == archive_at else 0), *taken))
        return [x[r] if r < len(x) else self.archive[r - len(x)] for r in taken[1:]]

    def cross(self, parent, mutant, rate, repair, forced=True):
        takes = self.rng.random(DIM) < rate
        takes[self.index(DIM)] |= forced
        edge = mutant.clip(LOWER, UPPER)
        if (edge != mutant).any():
            repaired = {
                "clip": edge,
                "midpoint": (edge + parent) / 2,
                "reflect": (2 * edge - mutant).clip(LOWER, UPPER),
                "redraw": self.rng.uniform(LOWER, UPPER, DIM),
            }
            mutant = np.where(edge == mutant, mutant, repaired[repair])
        return np.where(takes, mutant, parent)

    def select(self, i, trial):
        """The gain, which is positive if the trial took its parent's place. Ties do not occur here."""
        if self.used == BUDGET:
            return 0
        self.used += 1
        value = ellipsoid(trial)
        gain = self.f[i] - value
        if gain > 0:
            self.x[i], self.f[i] = trial, value
        return gain

    def overwrite(self, parents, capacity):
        for parent in parents:
            if len(self.archive) < capacity:
                self.archive.append(parent)
            else:
                self.archive[self.index(capacity)] = parent

    def subsample(self, capacity):
        while len(self.archive) > capacity:
            del self.archive[self.index(len(self.archive))]

    def shrink(self, final):
        kept = np.argsort(self.f)[: rounded(SIZE + (final - SIZE) * self.used / BUDGET)]
        self.x, self.f = self.x[kept], self.f[kept]
        return kept

    def hunt(self, t, leaders, parent):
        r1, r2 = self.rng.random((2, 3, DIM))
        return np.mean(leaders - 2 * (1 - t) * (2 * r1 - 1) * abs(2 * r2 * leaders - parent), axis=0)


def jade_family(run, name):
    rng, slots, k = run.rng, {"jade": 1, "shade": 100}.get(name, 5), 0
    scales, rates = (
        np.full(slots, 0.3 if name == "jso" else 0.5),
        np.full(slots, 0.8 if name == "jso" else 0.5),
    )
    for t, x, ranking in run.generations():
        n, successes, parents = len(x), [], []
        for i in range(n):
            slot = run.index(slots)
            scale_centre, rate_centre = (
                (0.9, 0.9) if (name, slot) == ("jso", 4) else (scales[slot], rates[slot])
            )
            rate = 0 if rate_centre < 0 else min(max(rng.normal(rate_centre, 0.1), 0), 1)
            while (scale := min(scale_centre + 0.1 * math.tan(math.pi * (rng.random() - 0.5)), 1)) <= 0:
                pass
            share, weight = (
                rng.uniform(2 / n, 0.2) if name == "shade" else 0.05 if name == "jade" else 0.11,
                1,
            )
            if name == "jso":
                rate = max(rate, 0.7 if t < 0.25 else 0.6 if t < 0.5 else 0)
                scale = min(scale, 0.7) if t < 0.6 else scale
                share, weight = 0.25 * (1 - t / 2), 0.7 if t < 0.2 else 0.8 if t < 0.4 else 1.2
            while (top := ranking[run.index(max(2, rounded(share * n)))]) == i and name == "jso" and t < 0.5:
                pass
            r1, y2 = run.partners(x, i, 2, archive_at=1)
            mutant = x[i] + weight * scale * (x[top] - x[i]) + scale * (r1 - y2)
            if (gain := run.select(i, run.cross(x[i], mutant, rate, "midpoint"))) > 0:
                successes.append((scale, rate, 1 if name == "jade" else gain))
                parents.append(x[i])
        if successes:
            f, cr, w = np.array(successes).T
            new_scale, new_rate = w @ f**2 / (w @ f), w @ cr / w.sum()
            if name in ("lshade", "jso"):
                new_rate = w @ cr**2 / (w @ cr) if cr.any() else -1
            step = {"jade": 0.1, "jso": 0.5}.get(name, 1)
            scales[k] += step * (new_scale - scales[k])
            rates[k] += step * (new_rate - rates[k])
            k = (k + 1) % slots
        if name in ("jade", "shade"):
            run.archive += parents
            run.subsample(n)
        else:
            archive_rate = 1.4 if name == "lshade" else 1
            run.overwrite(parents, int(archive_rate * n))
            del run.archive[int(archive_rate * len(run.shrink(4))) :]


def jde(run, name):
    rng, own = run.rng, [(0.5, 0.9)] * SIZE
    for t, x, ranking in run.generations():
        for i in range(SIZE):
            scale = 0.1 + 0.9 * rng.random() if rng.random() < 0.1 else own[i][0]
            rate = rng.random() if rng.random() < 0.1 else own[i][1]
            r1, r2, r3 = run.partners(x, i, 3)
            hunts = name == "jhde" and rng.random() < 0.1
            mutant = run.hunt(t, x[ranking[:3]], x[i]) if hunts else r1 + scale * (r2 - r3)
            if run.select(i, run.cross(x[i], mutant, rate, "clip")) > 0:
                own[i] = scale, rate


def dedmna(run, name):
    rng, rates = run.rng, run.rng.random(SIZE)
    for t, x, ranking in run.generations():
        n, best, parents = len(x), x[ranking[0]], []
        for i, place in enumerate(rng.permutation(n) + 1):
            explores = t < rng.random()
            f = (place / n if explores else rng.random()) + 0.1 * rng.random()
            rate = rng.random() if rng.random() < 0.1 else rates[i]
            a, b, c = (run.partners(x, i, count, archive_at=2) for count in (3, 4, 3))
            mutants = [
                a[0] + f * (a[1] - a[2]),
                best + f * (b[0] - b[1]) + f * (b[2] - b[3]),
                c[0] + f * (best - c[0]) + f * (c[1] - c[2]),
            ]
            nearest = mutants[np.linalg.norm(mutants - (x[i] if explores else best), axis=1).argmin()]
            if run.select(i, run.cross(x[i], nearest, rate, "reflect")) > 0:
                rates[i] = rate
                parents.append(x[i])
        run.overwrite(parents, n)
        rates = rates[run.shrink(20)]
        run.subsample(len(rates))


def idebw(run, name):
    rng = run.rng
    for _, x, ranking in run.generations():
        failed = []
        for i in range(SIZE):
            (r1,), w = run.partners(x, i, 1), rng.random()
            if rng.random() < 0.9:
                mutant, rate = r1 + w * (x[ranking[0]] - x[i]), 0.9
            else:
                mutant, rate = r1 - w * (x[ranking[-1]] - x[i]), 0.5
            if run.select(i, run.cross(x[i], mutant, rate, "redraw", forced=False)) < 0:
                failed.append(i)
        x, ranking = run.x.copy(), np.argsort(run.f)
        for i in failed:
            a = ranking[run.index(rounded(0.2 * SIZE))]
            b = run.index(SIZE, i, a)
            run.select(i, run.cross(x[i], x[a] + 0.5 * (x[b] - x[run.index(SIZE, i, a, b)]), 0.9, "redraw"))


def cde(run, name):
    for t, x, ranking in run.generations():
        plain = run.rng.random() < 0.25 - 0.24 * t
        for i in range(SIZE):
            f, (a, b, c, d, e) = run.rng.uniform(0.2, 0.8), run.partners(x, i, 5)
            mutant = a + f * (b - c) if plain else (x[ranking[0]] + f * (a - b) + c + f * (d - e)) / 2
            run.select(i, run.cross(x[i], mutant, 0.2, "clip"))


def mde(run, name):
    last = math.ceil(BUDGET / SIZE) - 1
    for g, (_, x, ranking) in enumerate(run.generations(), 1):
        s = (g - 1) / (last - 1)
        f2 = 0.5 + 2 * s
        f3 = (1 - math.exp(-f2 * g)) * (2.5 - 2 * s)
        for i, mutant in enumerate(x + f2 * (x[ranking[0]] - x) + f3 * (x[ranking[-1]] - x)):
            run.select(i, run.cross(x[i], mutant, 0.5, "redraw", forced=False))


def hde_rand_1(run, name):
    for t, x, ranking in run.generations():
        for i in range(SIZE):
            if run.rng.random() < 0.1:
                mutant = run.hunt(t, x[ranking[:3]], x[i])
            else:
                r1, r2, r3 = np.transpose([run.partners(column, i, 3) for column in x.T])
                mutant = r1 + run.rng.uniform(0.1, 0.9, DIM) * (r2 - r3)
            run.select(i, run.cross(x[i], mutant, 0.9, "clip"))


TRANSCRIPTIONS = {
    **dict.fromkeys(("jade", "shade", "lshade", "jso"), jade_family),
    **dict.fromkeys(("jde", "jhde"), jde),
    **{"dedmna": dedmna, "idebw": idebw, "cde": cde, "mde": mde, "hde/rand/1": hde_rand_1},
}


@pytest.mark.parametrize(
    ("name", "runs"),
    [
        pytest.param("jso", 40, marks=pytest.mark.thorough),
        *(pytest.param(name, 150, marks=pytest.mark.slow) for name in TRANSCRIPTIONS),
    ],
)
def test_against_a_transcription(name, runs):
    reference = [Run(seed) for seed in range(runs)]
    for run in reference:
        TRANSCRIPTIONS[name](run, name)
    algorithm = jaxde.algorithms.get(name, population_size=SIZE)
    assert_same_progress(algorithm, [run.f.min() for run in reference])
