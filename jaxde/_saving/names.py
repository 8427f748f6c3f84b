"""The names under which files hold jaxde's parts and memories.

A stored name never changes, whatever becomes of the module, class or field behind it. After moving or
renaming one, change only its place here.
"""

import functools
import sys

# For each module, the stored name of each class or function in it.
_PLACES = {
    "jaxde._core.fitness": {"fitness/fitness": "Fitness"},
    "jaxde._core.population": {
        "population/population": "Population",
        "population/probe": "Probe",
        "population/estimate": "Estimate",
    },
    "jaxde._engine.constraints": {
        "constraints/feasibility-rules": "FeasibilityRules",
        "constraints/penalty": "Penalty",
        "constraints/epsilon": "Epsilon",
    },
    "jaxde._engine.newton": {"newton/lanes": "Lanes"},
    "jaxde._engine.rounds": {"rounds/relaxation": "Relaxation"},
    "jaxde.algorithms._auto.cycle": {"auto/cycle": "Cycle"},
    "jaxde.algorithms._auto.descents": {"auto/descents": "Descents", "auto/scouts": "Scouts"},
    "jaxde.algorithms._auto.lanes": {"auto/lanes": "Lanes"},
    "jaxde.algorithms._auto.memory": {"auto/clock": "Clock", "auto/memory": "Memory"},
    "jaxde.algorithms._auto.noise": {"auto/tally": "Tally", "auto/averages": "Averages"},
    "jaxde.algorithms._auto.novelty": {"auto/seen": "Seen"},
    "jaxde.algorithms._cma.cmaes": {"cma/restarted": "RestartedCMA"},
    "jaxde.algorithms._cma.gaussian": {"cma/rates": "Rates", "cma/gaussian": "Gaussian"},
    "jaxde.algorithms._auto.evolution": {
        "evolution/box-evolution": "BoxEvolution",
    },
    "jaxde.algorithms._auto.walk": {"auto/walk": "Walk"},
    "jaxde.algorithms._auto.path": {"auto/line": "Line"},
    "jaxde.algorithms._auto.watched": {"auto/watched": "Watched"},
    "jaxde.algorithms._auto.schedule": {"schedule/schedule": "Schedule"},
    "jaxde.algorithms._auto.surrogate": {"auto/surrogate": "Surrogate"},
    "jaxde.algorithms._auto.sweep": {"sweep/sweep": "Sweep"},
    "jaxde.algorithms._de.arrde": {
        "arrde/course": "Course",
        "arrde/rebounding-size": "ReboundingSize",
        "arrde/cycling-history": "CyclingHistory",
        "arrde/restart-refine-de": "RestartRefineDE",
    },
    "jaxde.algorithms._de.cjade": {"cjade/chaos": "Chaos", "cjade/chaotic-search-de": "ChaoticSearchDE"},
    "jaxde.algorithms._de.cobide": {"cobide/bimodal": "Bimodal"},
    "jaxde.algorithms._de.colshade": {
        "colshade/detailed-fitness": "DetailedFitness",
        "colshade/detailed-rules": "DetailedRules",
        "colshade/two-histories": "TwoHistories",
        "colshade/levy-or-pbest": "LevyOrPbest",
        "colshade/near-bound": "near_bound",
        "colshade/tolerant-de": "TolerantDE",
    },
    "jaxde.algorithms._de.lshadecnepsin": {
        "lshadecnepsin/waves": "Waves",
        "lshadecnepsin/wave-parameters": "WaveParameters",
        "lshadecnepsin/sinusoidal-history": "SinusoidalHistory",
        "lshadecnepsin/neighbourhood-crossover": "NeighbourhoodCrossover",
    },
    "jaxde.algorithms._de.nlshadersp": {
        "nlshadersp/nonlinear-size": "NonlinearSize",
        "nlshadersp/archive-odds": "ArchiveOdds",
        "nlshadersp/selective-to-pbest": "selective_to_pbest",
        "nlshadersp/late-binomial-or-run": "late_binomial_or_run",
    },
    "jaxde.algorithms._de.rde26": {
        "rde26/repaired-perturbation": "RepairedPerturbation",
        "rde26/ordered-by-value": "OrderedByValue",
        "rde26/part-way": "part_way",
        "rde26/racing-de": "RacingDE",
        "rde26/by-constraints": "ByConstraints",
        "rde26/size-without-constraints": "size_without_constraints",
        "rde26/size-with-constraints": "size_with_constraints",
    },
    "jaxde.algorithms._de.degos": {
        "stall-search/stall-watch": "StallWatch",
        "stall-search/scattered-rand-1": "scattered_rand_1",
    },
    "jaxde.algorithms._de.idebd": {
        "idebd/stage": "Stage",
        "idebd/rank-control": "RankControl",
        "idebd/individual-mutation": "IndividualMutation",
        "idebd/individual-dependent-de": "IndividualDependentDE",
    },
    "jaxde.algorithms._de.imode": {
        "imode/operator-shares": "OperatorShares",
        "imode/three-operators": "three_operators",
        "imode/either-crossover": "either_crossover",
        "imode/any-repair": "any_repair",
        "imode/searching": "Searching",
        "imode/memetic-de": "MemeticDE",
        "imode/six-d-squared": "six_d_squared",
    },
    "jaxde.algorithms._de.jde100": {"jde100/cycle": "Cycle", "jde100/two-population-de": "TwoPopulationDE"},
    "jaxde.algorithms._de.stores": {
        "stores/reservoir": "Reservoir",
        "stores/trail": "Trail",
        "stores/exclusions": "Exclusions",
    },
    "jaxde.algorithms._de.strategies": {
        "strategies/window": "Window",
        "strategies/learning-period": "LearningPeriod",
        "strategies/strategy-selection": "StrategySelection",
    },
    "jaxde.algorithms._de.trade": {"trade/places": "Places", "trade/trading-de": "TradingDE"},
    "jaxde.algorithms._papers.cde": {
        "cde/current-2": "_current_2",
        "cde/mean-of-best-and-rand": "_mean_of_best_and_rand",
    },
    "jaxde.algorithms._papers.dedmna": {
        "dedmna/rand-1": "_rand_1",
        "dedmna/best-2": "_best_2",
        "dedmna/rand-to-best-1": "_rand_to_best_1",
    },
    "jaxde.algorithms._papers.hde": {"hde/current-to-rand-1": "_current_to_rand_1"},
    "jaxde.algorithms._papers.idebw": {"idebw/guided": "_guided"},
    "jaxde.algorithms._papers.mde": {"mde/best-and-worst": "_BestAndWorst"},
    "jaxde.algorithms._swarms.base": {"base/leaders": "Leaders"},
    "jaxde.algorithms._swarms.brain_storm": {
        "brain-storm/progress": "Progress",
        "brain-storm/brain-storm": "BrainStorm",
    },
    "jaxde.algorithms._swarms.gravity": {
        "gravity/motion": "Motion",
        "gravity/gravitational-search": "GravitationalSearch",
    },
    "jaxde.algorithms._swarms.jaya": {"jaya/levy-jaya": "LevyJaya", "jaya/enhanced-jaya": "EnhancedJaya"},
    "jaxde.algorithms._swarms.manta_rays": {
        "manta-rays/guides": "Guides",
        "manta-rays/manta-rays": "MantaRays",
    },
    "jaxde.algorithms._swarms.particles": {
        "particles/flight": "Flight",
        "particles/particle-swarm": "ParticleSwarm",
    },
    "jaxde.algorithms._swarms.spherical": {
        "spherical/habits": "Habits",
        "spherical/triple-search": "TripleSearch",
    },
    "jaxde.algorithms._swarms.wolves": {
        "wolves/grey-wolves": "GreyWolves",
        "wolves/leaderless-wolves": "LeaderlessWolves",
        "wolves/walking-wolves": "WalkingWolves",
    },
    "jaxde.parts._descent": {
        "descent/curvature": "Curvature",
        "descent/line": "Line",
        "descent/binding": "Binding",
        "descent/descent": "Descent",
    },
    "jaxde.parts._polish": {"polish/memory": "Memory", "polish/polished": "Polished"},
    "jaxde.parts.adaptation": {
        "adaptation/centres": "Centres",
        "adaptation/running-means": "RunningMeans",
        "adaptation/success-history": "SuccessHistory",
        "adaptation/staged-history": "StagedHistory",
    },
    "jaxde.parts.archive": {"archive/stored": "Stored", "archive/archive": "Archive"},
    "jaxde.parts.combinators": {
        "combinators/choice": "Choice",
        "combinators/switch": "Switch",
        "combinators/nearest": "Nearest",
        "combinators/hunting": "Hunting",
        "combinators/per-coordinate": "PerCoordinate",
    },
    "jaxde.parts.control": {
        "control/parameters": "Parameters",
        "control/kept-strategies": "KeptStrategies",
        "control/dither": "Dither",
        "control/preset": "Preset",
        "control/random-strategy": "RandomStrategy",
        "control/self-adaptive": "SelfAdaptive",
        "control/phases": "Phases",
    },
    "jaxde.parts.crossover": {
        "crossover/binomial-unforced": "binomial_unforced",
        "crossover/binomial": "binomial",
        "crossover/exponential": "exponential",
    },
    "jaxde.parts.de": {
        "de/second-trial": "SecondTrial",
        "de/memory": "Memory",
        "de/traits": "Traits",
        "de/de": "DE",
    },
    "jaxde.parts.eigen": {"eigen/eigen-crossover": "EigenCrossover"},
    "jaxde.parts.local_search": {"local-search/local-search": "LocalSearch"},
    "jaxde.parts.mutation": {
        "mutation/rand-1": "rand_1",
        "mutation/rand-2": "rand_2",
        "mutation/best-1": "best_1",
        "mutation/best-2": "best_2",
        "mutation/current-to-best-1": "current_to_best_1",
        "mutation/current-to-best-2": "current_to_best_2",
        "mutation/rand-to-best-1": "rand_to_best_1",
        "mutation/rand-to-best-2": "rand_to_best_2",
        "mutation/current-to-rand-1": "current_to_rand_1",
        "mutation/current-to-pbest": "CurrentToPbest",
        "mutation/rand-to-pbest": "RandToPbest",
        "mutation/weighted-to-pbest": "WeightedToPbest",
        "mutation/top-based": "TopBased",
    },
    "jaxde.parts.relaxed": {
        "relaxed/memory": "RelaxedMemory",
        "relaxed/relaxed-success-rate-de": "RelaxedSuccessRateDE",
    },
    "jaxde.parts.repair": {
        "repair/clip": "clip",
        "repair/midpoint": "midpoint",
        "repair/redraw": "redraw",
        "repair/reflect": "reflect",
        "repair/wrap": "wrap",
        "repair/near-redraw": "near_redraw",
    },
    "jaxde.parts.size": {"size/size": "Size", "size/jso-size": "jso_size"},
    "jaxde.parts.success_parts": {
        "success-rate/rates": "Rates",
        "success-rate/tanh-scale": "tanh_scale",
        "success-rate/success-rate-control": "SuccessRateControl",
        "success-rate/success-rate-mutation": "success_rate_mutation",
        "success-rate/power-scale": "PowerScale",
        "success-rate/averaged-rates": "AveragedRates",
        "success-rate/ranked-mutation": "RankedMutation",
        "rdex/ordered-branch": "OrderedBranch",
        "rdex/perturbation": "Perturbation",
    },
    "jaxde.parts.success_rate": {
        "success-rate/trials": "Trials",
        "success-rate/queue-traits": "QueueTraits",
        "success-rate/two-populations": "Memory",
        "success-rate/success-rate-de": "SuccessRateDE",
    },
    "jaxde._saving.first_release": {
        "cobide/eigen-trials": "EigenTrials",
        "cobide/every-coordinate": "every_coordinate",
    },
}
# The fields whose stored name is no longer their own, as in {"size/size": {"new_field": "first"}}.
RENAMED_FIELDS: dict[str, dict[str, str]] = {}


@functools.cache
def definitions() -> dict[str, object]:
    """The class or function that each stored name stands for."""
    return {
        name: getattr(sys.modules[module], attribute)
        for module, names in _PLACES.items()
        for name, attribute in names.items()
    }


def stored_name(definition: object) -> str | None:
    """The stored name of a class or function, if it is one of jaxde's."""
    return next((name for name, known in definitions().items() if known is definition), None)


def stored_field(definition: object, field: str) -> str:
    """The stored name of a class's field."""
    return RENAMED_FIELDS.get(stored_name(definition) or "", {}).get(field, field)
