"""`jaxde hardware`."""

import dataclasses
from typing import Annotated

import typer

from jaxde._core.hardware import on_cpu
from jaxde.experiments.cli import options, terminal
from jaxde.experiments.cli.cache import use_compilation_cache
from jaxde.experiments.study import throughput
from jaxde.experiments.study.definition import Study
from jaxde.experiments.study.entries import ProblemEntry
from jaxde.experiments.study.tasks import read_dtype

# Unimodal, multimodal, hybrid and composition functions.
FUNCTIONS, DIM = (1, 4, 5, 7, 10, 11, 15, 21), 30
_DISAGREE = 1


def hardware(
    algorithm: Annotated[str, typer.Argument(help="Such as rdex or mine.py:algorithm.")] = "lshade",
    runs: Annotated[str, options.count("Runs on each function. Default: 51.")] = "51",
    max_evals: Annotated[str, options.count("Evaluations in a run. Default: 100000.")] = "100000",
    dtype: Annotated[list[str] | None, options.names("Default: float64,float32.", "TYPES")] = None,
) -> None:
    """Time one study on this machine's GPU or TPU and on its CPU, and check that the two agree."""
    # A run that is solved must still spend its evaluations.
    problems = [ProblemEntry(f"cec2017/f{number}", dim=DIM, zero_below=0) for number in FUNCTIONS]
    count, budget = options.whole("--runs", runs), options.whole("--max-evals", max_evals)
    dtypes = options.split("--dtype", dtype) or throughput.TOLERANCES
    studies = [Study([algorithm], problems, runs=count, max_evals=budget, dtype=name) for name in dtypes]
    studies = [dataclasses.replace(study, dtype=read_dtype(study)) for study in studies]
    # A cached program would hide the time of its compilation.
    use_compilation_cache(False)
    table = terminal.table("device", "precision", "evaluations/s", "× CPU", "compilation, s", numbers_from=2)
    faults = []
    for study in studies:
        typer.echo(f"Timing {algorithm} in {study.dtype}.", err=True)
        trials = [throughput.time_here(study)]
        if not on_cpu():
            reference, found = throughput.time_on_cpu(study, trials[0])
            trials.append(reference)
            faults += [f"In {study.dtype}, {fault}" for fault in found]
        for trial in trials:
            rate, cpu_rate = trial.evals_per_second, trials[-1].evals_per_second
            figures = f"{rate:,.0f}", f"{rate / cpu_rate:.2f}", f"{trial.compilation:.0f}"
            table.add_row(trial.device, study.dtype, *figures)
    terminal.show(table)
    terminal.paragraph(
        f"{algorithm} on {len(problems)} functions of CEC 2017 at D = {DIM}, with {count} runs of {budget:,} "
        "evaluations. The rate is that of a whole study once it is compiled. The CPU uses all its cores."
    )
    if on_cpu():
        terminal.paragraph("JAX found no GPU or TPU, so nothing was compared. See JAX's installation guide.")
    elif faults:
        typer.echo("\n".join(["The devices disagree:", *faults]))
        raise typer.Exit(_DISAGREE)
    else:
        terminal.paragraph("The devices agree, in their values and in the distribution of their results.")
