"""A study of algorithms that are given as objects."""

import jaxde
from jaxde import parts
from jaxde.experiments import AlgorithmEntry, Study

ALGORITHMS = {
    "replaced": jaxde.lshade(population_size=20).replace(crossover="exp", repair="reflect"),
    "rdex": jaxde.algorithms.get("rdex", population_size=20, ordered_from=0.6),
    "lsrtde": jaxde.algorithms.get("lsrtde", population_size=20),
    "imode": jaxde.algorithms.get("imode", population_size=20, local_search=False),
    "cobide": jaxde.algorithms.get("cobide", population_size=12),
    "pso": jaxde.algorithms.get("pso", population_size=10),
    "auto": jaxde.algorithms.get("auto"),
}
entries = [AlgorithmEntry(algorithm, label=label) for label, algorithm in ALGORITHMS.items()]
entries.append(AlgorithmEntry("jde", options={"constraint_handling": parts.Epsilon(until=0.3)}))
study = Study(entries, ["classical/rastrigin"], dim=4, runs=2, max_evals=1000)
