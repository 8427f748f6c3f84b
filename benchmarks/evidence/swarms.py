"""The evidence cases of the swarms and of DEGoS. G-NHGWO has no published column."""

from benchmarks.evidence.case import Case, Column
from benchmarks.evidence.rivals import kumar


def ghasemi(table: int, algorithm: str, values: str = "error") -> Column:
    return Column("hde", str(table), algorithm, 30, f"Ghasemi et al. 2023, table {table}", values)


def on_cec2014(algorithm: str, column: Column, runs: int, note: str) -> Case:
    return Case(f"{algorithm}/30", algorithm, column, runs=runs, dim=30, note=f"CEC 2014, D = 30, {note}")


def on_cec2017(algorithm: str, column: Column, runs: int, in_generations: bool = False) -> Case:
    """The paper states 3000 generations. Most of the authors' programs stop at 300,000 evaluations."""
    return Case(
        f"{algorithm}/30",
        algorithm,
        column,
        runs=runs,
        dim=30,
        options={"population_size": 100},
        max_generations=3000 if in_generations else None,
        note=f"CEC 2017, D = 30, N = 100{', 3000 generations' if in_generations else ''}",
    )


def on_cec2011(algorithm: str, heading: str) -> Case:
    return Case(
        f"{algorithm}/cec2011",
        algorithm,
        kumar(8, heading, "f"),
        runs=10,
        options={"population_size": 100},
        note="CEC 2011, N = 100",
    )


def on_reactor(name: str, problem: str, note: str, **budget: int) -> Case:
    """The paper names neither the form of the problem nor which of its two budgets held."""
    return Case(
        name,
        "pso",
        Column("mde", "6", "PSO", 25, "Tiwari et al. 2023, table 6", "-f", keeps_doubted=True),
        runs=25,
        options={"constraint_handling": "bracket"},
        names={"reactor_network": f"engineering/{problem}"},
        note=f"reactor network, {note}",
        **budget,
    )


CASES = [
    on_reactor("pso/reduced", "reactor_network_reduced", "2 variables, 500 generations", max_generations=500),
    on_reactor("pso/reactor", "reactor_network", "6 variables, 100,000 evaluations", max_evals=100_000),
    Case(
        "gwo/original",
        "gwo",
        ghasemi(4, "GWO"),
        runs=10,
        dim=30,
        options={"release": "original"},
        note="CEC 2014, D = 30, N = 30, the authors' leaders",
    ),
    on_cec2014("gwo", ghasemi(4, "GWO"), 10, "N = 30"),
    Case(
        "gwo/cec2019",
        "gwo",
        ghasemi(6, "GWO", "f"),
        runs=15,
        max_evals=100_000,
        note="CEC 2019, 100,000 evaluations (none stated)",
    ),
    on_cec2014("rwgwo", ghasemi(7, "RW-GWO"), 8, "N = 90 (none stated)"),
    on_cec2014("lja", ghasemi(7, "LJA"), 8, "N = 150 (none stated)"),
    on_cec2017("ejaya", kumar(5, "EJaya"), 10),
    on_cec2011("ejaya", "EJaya"),
    on_cec2017("hmrfo", kumar(5, "HMRFO"), 10),
    on_cec2017("agbso", kumar(5, "AGBSO"), 8),
    on_cec2017("disgsa", kumar(5, "DisGSA"), 8),
    on_cec2017("tdsd", kumar(5, "TDSD"), 6, in_generations=True),
    Case("degos/classical", "degos", kumar(1, "DEGOS"), runs=15, note="classical, D = 30"),
    on_cec2017("degos", kumar(4, "DEGOS"), 10),
    on_cec2011("degos", "DEGOS"),
]
