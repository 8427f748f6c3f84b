"""The searches in data/first_release.zip, and the script with which commit 59d2052 wrote that file.

The file must open for ever, so never write it again.
"""

import json
import pickle
import sys
import tempfile
import zipfile
from pathlib import Path

import jax
import numpy as np

import jaxde
from jaxde import algorithms, parts

LOWER, UPPER, BUDGET = [-5.0] * 3, [5.0] * 3, 300


def fun(x):
    return 1 + ((x - 1) ** 2 * np.array([1.0, 4.0, 9.0])).sum() + x[0] * x[1] / 4


def eq(x):
    return x[0] + x[2] - 1


def _own(name, **settings):
    return algorithms.get(name, **{"population_size": 20} | settings)


def algorithms_with_own_settings():
    """One of each family, and recipes that hold every public part."""
    lshade = _own("lshade", memory_size=3, top_share=0.3)
    presets = (parts.Preset(0.4, 0.3), parts.Preset(parts.Dither(0.5, 0.9, True), 0.8))
    return {
        "adapssjade": _own("adapssjade", selection="matching", least_odds=0.1),
        "agbso": _own("agbso"),
        "arrde": _own("arrde"),
        "auto": jaxde.auto(init="sobol", constraint_handling="feasibility"),
        "cde": _own("cde", crossover_rate=0.6),
        "cde-de4": _own("cde/de4"),
        "cjade": _own("cjade", radius=0.05, decay=0.9),
        "cobide": _own("cobide", eigen_probability=0.7, top_share=0.4),
        "de": _own("de/rand-to-pbest/1/exp", scale_factor=(0.4, 0.9), repair="wrap", top_share=0.3),
        "dedmna": _own("dedmna", final_population_size=8),
        "degos": _own("degos", patience=1),
        "disgsa": _own("disgsa"),
        "ejaya": _own("ejaya"),
        "gnhgwo": _own("gnhgwo"),
        "gwo": _own("gwo", release="original"),
        "hde": _own("hde/current-to-rand/1", hunting_probability=0.3),
        "hmrfo": _own("hmrfo"),
        "idebd": _own("idebd", largest_population_size=24, best_probability=0.3),
        "idebw": _own("idebw", best_probability=0.7, top_share=0.3),
        "imode": _own("imode", final_population_size=6),
        "jade": _own("jade", learning_rate=0.2),
        "jde": _own("jde", redraw=0.3, constraint_handling=parts.Penalty(100.0, 2)),
        "jde100": _own("jde100", small_population_size=6, least_scale_factor=0.2),
        "jhde": _own("jhde", hunting_probability=0.3),
        "jso": algorithms.jso(memory_size=4),
        "lja": _own("lja"),
        "lshade": lshade,
        "lsrtde": _own("lsrtde", memory_size=3, batch_size=8),
        "mde": _own("mde", random_weights=True),
        "pso": _own("pso"),
        "rdex": _own("rdex", memory_size=3, batch_size=8, ordered_from=0.2, perturbation_scale=0.5),
        "rwgwo": _own("rwgwo"),
        "sade": _own("sade", learning_period=3),
        "shade": _own("shade", memory_size=4, release="1.0"),
        "tdsd": _own("tdsd"),
        "trade": _own("trade", scale_factor=0.7),
        "lshade-replaced": lshade.replace(
            mutation=parts.Hunting(lshade.mutation, 0.2),
            crossover="exp",
            repair="reflect",
            second_trial=parts.SecondTrial(),
        ),
        "rdex-replaced": _own("rdex", memory_size=2).replace(batch=5, perturbation=None),
        "cobide-replaced": _own("cobide").replace(repair="clip", control=parts.Preset()),
        "custom": parts.DE(
            size=parts.Size(16, 8),
            control=parts.RandomStrategy((1, 3), presets),
            mutation=parts.Choice(["best/2", parts.Nearest(["rand/1", "current-to-best/1"])]),
            repair="near-redraw",
        ),
    }


def checkpointed_calls():
    """The options of `minimize` for each file that `checkpoint=` wrote."""
    own = algorithms_with_own_settings()
    calls = {name: {"algorithm": own[name]} for name in ("rdex", "imode", "idebw", "pso")}
    calls |= {name: {"algorithm": name} for name in ("auto", "lsrtde", "jso")}
    calls["polish"] = {"algorithm": own["lshade"], "polish": True}
    calls["constrained"] = {"algorithm": own["jade"], "eq": eq, "runs": 2}
    return {name: {"key": 5, "max_evals": 2 * BUDGET} | options for name, options in calls.items()}


def advance(search, until=BUDGET):
    """Ask and tell until that many evaluations are spent."""
    while not search.done:
        search.tell([fun(x) for x in search.ask()])
        if search.result.num_evals >= until:
            break
    return search


def _write(folder):
    ends = {}
    for name, algorithm in algorithms_with_own_settings().items():
        search = advance(jaxde.AskTell(LOWER, UPPER, algorithm=algorithm, key=3, max_evals=BUDGET), 140)
        search.ask()
        jaxde.save(folder / f"ask_tell-{name}.npz", search)
        (folder / f"ask_tell-{name}.pkl").write_bytes(pickle.dumps(search))
        ends[f"ask_tell-{name}"] = advance(search).result.x.tolist()
    for name, options in checkpointed_calls().items():
        path, copy = folder / f"run-{name}.npz", folder.parent / "copy.npz"
        jaxde.minimize(
            fun, LOWER, UPPER, **options, checkpoint=path, callback=lambda r: np.min(r.num_evals) >= BUDGET
        )
        copy.write_bytes(path.read_bytes())
        ends[f"run-{name}"] = np.asarray(
            jaxde.minimize(fun, LOWER, UPPER, **options, checkpoint=copy).x
        ).tolist()
    (folder / "ends.json").write_text(json.dumps(ends, indent=1))


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    with tempfile.TemporaryDirectory() as scratch:
        (files := Path(scratch, "files")).mkdir()
        _write(files)
        with zipfile.ZipFile(sys.argv[1], "x", zipfile.ZIP_DEFLATED, compresslevel=9) as archive:
            for file in sorted(files.iterdir()):
                archive.write(file, file.name)
