"""What each part of the default is worth: its scores with that part switched off.

    python -m benchmarks.quality.auto_ablation

It needs `pip install 'jaxde[bench]'`. BBOB is the share of targets at D = 10 on instances 1 to 3. The other
columns are successes in 10 runs. All variants share their seeds.
"""

import jax

import jaxde
from benchmarks.quality import applied_problems as applied
from benchmarks.quality import bbob_functions as bbob
from benchmarks.quality.auto_applied import successes
from benchmarks.quality.auto_bbob import errors_in_jax, share
from benchmarks.timing import header, row

DIM, RUNS = 10, 10
BUDGETS_PER_DIMENSION = (200, 2_000)
WITHOUT = {
    "nothing": {},
    # Not 0, which would leave no lane for the descents that follow other phases.
    "all but one descent of the opening": {"most_opening": 1e-6, "second_opening": 1e-6},
    "keeping part of the best point": {"partial_share": 0},
    "the sweep": {"patience": 0},
    "CMA-ES": {"cma_share": 0, "least_cma": 0, "least_long": 0},
    "the long DE": {"least_long": 1e9},
    "sampling across magnitudes": {"logarithmic_share": 0},
}
CASES = {"two peaks": applied.FITS, "two peaks, six decades": applied.OTHERS}


def variant(changes):
    auto = jaxde.algorithms.auto()
    schedule = auto.evolution.schedule.replace(**changes)
    return auto.replace(evolution=auto.evolution.replace(schedule=schedule))


def main():
    jax.config.update("jax_enable_x64", True)
    instances, cases = (
        bbob.checked_instances([1, 2, 3], DIM),
        [group[name]() for name, group in CASES.items()],
    )
    header("Without", *(f"BBOB, {budget:,} D" for budget in BUDGETS_PER_DIMENSION), *CASES)
    for part, changes in WITHOUT.items():
        algorithm = variant(changes)
        shares = [
            share(errors_in_jax(algorithm, instances, DIM, each * DIM)) for each in BUDGETS_PER_DIMENSION
        ]
        row(part, *(f"{each:.3f}" for each in shares), *(successes(case, algorithm, RUNS) for case in cases))
        jax.clear_caches()


if __name__ == "__main__":
    main()
