"""Few evaluations over log-scaled, integer and categorical variables: median regret, against random search.

    python -m benchmarks.quality.mixed_variables [ALGORITHM ...] [--runs 30] [--evals 300] [--group tuned]

Every problem has a least value of 0, so a value is a regret. Each run has its own instance of the problem,
and is searched on the host. Random search draws on the same scales. The default's constants were chosen on
the first group only.
"""

import argparse
import warnings

import numpy as np

import jaxde
from benchmarks.timing import header, row
from jaxde import Categorical, Integer, Real

NETWORK = {
    "rate": Real(1e-6, 1, log=True),
    "decay": Real(1e-8, 1e-1, log=True),
    "dropout": Real(0, 0.8),
    "layers": Integer(1, 8),
    "width": Integer(8, 1024, log=True),
    "optimiser": Categorical(["sgd", "adam", "rmsprop", "lion"]),
    "activation": Categorical(["relu", "tanh", "gelu", "elu", "silu"]),
}


def draw(space, random):
    """One point of random search."""

    def value(kind):
        if isinstance(kind, Categorical):
            return kind.choices[random.integers(len(kind.choices))]
        margin = 0.5 * isinstance(kind, Integer)
        ends = np.array([kind.lower - margin, kind.upper + margin])
        number = np.exp(random.uniform(*np.log(ends))) if kind.log else random.uniform(*ends)
        return round(number) if margin else number

    return {name: value(kind) for name, kind in space.items()}


def gaps(space, point, best):
    """How far each number is from the best one, as a share of its range on its scale."""
    shares = []
    for name, kind in space.items():
        if not isinstance(kind, Categorical):
            scaled = np.log if kind.log else float
            shares.append(
                (scaled(point[name]) - scaled(best[name])) / (scaled(kind.upper) - scaled(kind.lower))
            )
    return np.array(shares)


def per_choice(space, best, sample):
    """A function of a point: the sum of a random amount for each of its choices that is not the best."""
    amounts = {
        name: {choice: sample() * (choice != best[name]) for choice in kind.choices}
        for name, kind in space.items()
        if isinstance(kind, Categorical)
    }
    return lambda point: sum(table[point[name]] for name, table in amounts.items())


def separable(random, space=NETWORK):
    """A bowl, and a cost for each wrong choice."""
    best = draw(space, random)
    cost = per_choice(space, best, lambda: random.uniform(0.2, 1))
    weights = random.uniform(3, 30, len(gaps(space, best, best)))
    return space, lambda p: weights @ gaps(space, p, best) ** 2 + cost(p)


def shifting(random, space=NETWORK):
    """Each wrong choice also moves the bowl, as an optimiser moves the best learning rate."""
    best = draw(space, random)
    count = len(gaps(space, best, best))
    cost = per_choice(space, best, lambda: random.uniform(0.2, 1))
    shift = per_choice(space, best, lambda: random.normal(0, 0.1, count))
    weights = random.uniform(3, 30, count)
    return space, lambda p: weights @ (gaps(space, p, best) - shift(p)) ** 2 + cost(p)


def saturating(random, space=NETWORK):
    """A rotated valley in a plateau, like the error rate of a model that mostly fails to learn."""
    best = draw(space, random)
    count = len(gaps(space, best, best))
    cost = per_choice(space, best, lambda: random.uniform(0.05, 0.5))
    axes = np.linalg.qr(random.normal(size=(count, count)))[0] * np.geomspace(1, 5, count)
    return space, lambda p: -np.expm1(-np.sum((gaps(space, p, best) @ axes) ** 2) - cost(p))


def rough(random, space=NETWORK):
    """A cone with fine ripples, which stand for the noise of a training run with a fixed seed."""
    best = draw(space, random)
    cost = per_choice(space, best, lambda: random.uniform(0.2, 1))

    def fun(p):
        gap = gaps(space, p, best)
        return np.sum(3 * np.abs(gap) + 0.02 * np.sin(200 * gap) ** 2) + cost(p)

    return space, fun


def filter_design(random):
    """Match the gain, in decades, of a chain of equal filter stages."""
    space = {
        "stage": Categorical(["low", "high", "band", "notch"]),
        "stages": Integer(1, 6),
        "frequency": Real(1, 1e5, log=True),
        "quality": Real(0.1, 10, log=True),
        "gain": Real(1e-3, 1e3, log=True),
    }
    frequencies = np.geomspace(0.3, 3e5, 60)

    def response(p):
        s = 1j * frequencies / p["frequency"]
        top = {"low": 1, "high": s**2, "band": s / p["quality"], "notch": s**2 + 1}[p["stage"]]
        return np.log10(p["gain"] * np.abs(top / (s**2 + s / p["quality"] + 1)) ** p["stages"] + 1e-30)

    wanted = response(draw(space, random))
    return space, lambda p: np.mean((response(p) - wanted) ** 2)


def kernel_ridge(random):
    """Recover the settings of a kernel regression from its predictions."""
    kernels = {
        "gauss": lambda r: np.exp(-(r**2)),
        "laplace": lambda r: np.exp(-r),
        "cauchy": lambda r: 1 / (1 + r**2),
        "matern": lambda r: (1 + r) * np.exp(-r),
    }
    space = {
        "kernel": Categorical(list(kernels)),
        "length": Real(0.1, 30, log=True),
        "ridge": Real(1e-4, 10, log=True),
        "features": Integer(1, 6),
        "norm": Categorical([1, 2]),
    }
    x, y = random.normal(size=(45, 6)), random.normal(size=30)

    def predictions(p):
        distance = np.linalg.norm((x[:, None] - x[:30])[..., : p["features"]], p["norm"], axis=2)
        gram = kernels[p["kernel"]](distance / p["length"])
        return gram[30:] @ np.linalg.lstsq(gram[:30] + p["ridge"] * np.eye(30), y, rcond=None)[0]

    wanted = predictions(draw(space, random) | {"length": random.uniform(1, 4)})
    return space, lambda p: np.mean((predictions(p) - wanted) ** 2) / np.mean(wanted**2)


def boosting(random):
    """Ten variables of a boosted model, in which the rate and the number of trees trade off."""
    space = {
        "rate": Real(1e-4, 1, log=True),
        "trees": Integer(10, 3000, log=True),
        "depth": Integer(1, 12),
        "leaf": Integer(1, 100, log=True),
        "l1": Real(1e-6, 1e2, log=True),
        "l2": Real(1e-6, 1e2, log=True),
        "rows": Real(0.3, 1),
        "booster": Categorical(["tree", "dart", "linear"]),
        "loss": Categorical(["l2", "l1", "huber", "quantile", "poisson", "gamma"]),
        "growth": Categorical(["depth", "leaf"]),
    }
    best = draw(space, random)
    cost = per_choice(space, best, lambda: random.uniform(0.1, 0.6))

    def fun(p):
        gap = gaps(space, p, best)
        bowl = 20 * (gap[0] + 0.6 * gap[1]) ** 2 + np.array([0, 1, 6, 1, 2, 3, 1]) @ gap**2
        return np.log1p(bowl) + cost(p)

    return space, fun


def ackley(random):
    """Ackley's function, in which a wrong choice is a random distance along an axis of its own."""
    space = {name: Real(1e-5, 1e2, log=True) for name in "ab"} | {name: Integer(0, 20) for name in "mn"}
    space |= {name: Categorical(list("pqrstu")) for name in "xyz"}
    best = draw(space, random)
    costs = [per_choice({name: space[name]}, best, lambda: random.uniform(1, 5)) for name in "xyz"]

    def fun(p):
        z = np.concatenate([10 * gaps(space, p, best), [cost(p) for cost in costs]])
        return 20 + np.e - 20 * np.exp(-0.2 * np.sqrt(np.mean(z**2))) - np.exp(np.mean(np.cos(2 * np.pi * z)))

    return space, fun


def many_choices(random):
    """One of 20 materials, each of which moves the bowl."""
    space = {name: Real(1e-3, 1e3, log=True) for name in "abc"}
    return shifting(random, space | {"n": Integer(1, 30), "material": Categorical(range(20))})


GROUPS = {
    "tuned": [separable, shifting, saturating, rough],
    "held-out": [filter_design, kernel_ridge, boosting, ackley, many_choices],
}


def regret(make, algorithm, run, evals):
    space, fun = make(np.random.default_rng(run))
    if algorithm == "random":
        random = np.random.default_rng([run, 1])
        return min(fun(draw(space, random)) for _ in range(evals))
    return jaxde.minimize(fun, space, host=True, algorithm=algorithm, key=run, max_evals=evals).fun


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("algorithms", nargs="*", default=["auto"])
    parser.add_argument("--runs", type=int, default=30)
    parser.add_argument("--evals", type=int, default=300)
    parser.add_argument("--group", choices=list(GROUPS))
    options = parser.parse_args()
    warnings.filterwarnings("ignore", "The first sample")
    for group in [options.group] if options.group else GROUPS:
        header(
            f"Median regret, {group}", "random", *(f"{name} (share of random)" for name in options.algorithms)
        )
        for make in GROUPS[group]:
            chance, *medians = (
                np.median([regret(make, algorithm, run, options.evals) for run in range(options.runs)])
                for algorithm in ("random", *options.algorithms)
            )
            row(
                make.__name__,
                f"{chance:.2g}",
                *(f"{median:.2g} ({median / chance:.2g})" for median in medians),
            )


if __name__ == "__main__":
    main()
