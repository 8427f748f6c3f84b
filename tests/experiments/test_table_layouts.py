"""Tables as papers print them: each is read right or refused, and never misread."""

import runpy
from pathlib import Path

import pytest

from jaxde.experiments import read_table

LAYOUTS = runpy.run_path(str(Path(__file__).with_name("table_layouts.py")))
# What only the user can settle, even where the names are well known.
ASKED = {
    "statistics in unknown words",
    "an unknown word beside each name",
    "an unknown column of whole numbers",
    "an unknown word for the optimum",
    "initials for statistics",
    "a threshold and a formula's kind first",
    "a p-value and an effect size in the last columns",
    "one problem with variables and statistics",
}


@pytest.mark.parametrize("file", sorted(LAYOUTS["FOLDER"].iterdir()), ids=lambda path: path.stem)
@pytest.mark.parametrize(
    "cast",
    [pytest.param(c, marks=[] if c == "known names" else [pytest.mark.thorough]) for c in LAYOUTS["CASTS"]],
)
def test_no_layout_is_misread(file, cast, tmp_path):
    layouts = LAYOUTS["layouts"](file)
    outcomes = {one.name: one.judge(cast, tmp_path / "table.txt", seed) for seed, one in enumerate(layouts)}
    assert not {name: said for name, (verdict, said) in outcomes.items() if verdict == "misread"}
    refused = {name for name, (verdict, _) in outcomes.items() if verdict == "refused"}
    assert len(refused) <= 0.2 * len(layouts)
    if cast == "known names":
        assert refused == ASKED & set(outcomes)


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return read_table(tmp_path / "table.csv", **options)

    return read


MARKS = "Function,JADE,SHADE,jSO\nF1,+ 1.2E+02,− 4.5E+01,7.8E+00\nF3,− 5.8E+01,− 5.9E+01,5.0E+01"
FLOOR = "Problem,Floor,JADE,SHADE\nF1,0,1.5,2.5\nF2,0,0.5,0.7\nF3,0,9.5,8.5"
COUNTS = "Problem,JADE,SHADE\nF1,1.5 (12),2.5 (30)\nF2,0.5 (25),0.7 (4)"
CZECH = "Funkce,,JADE,SHADE\nF1,Průměr,1.5,2.5\n,Odchylka,9,8\nF2,Průměr,3.5,4.5\n,Odchylka,7,6"


@pytest.mark.parametrize(
    ("text", "question", "answer", "results"),
    [
        (MARKS, "cell C2 .* --signs", {"signs": "marks"}, [120, 45, 7.8, 58, 59, 50]),
        (MARKS, "cell C2 .* --signs", {"signs": "signs"}, [120, -45, 7.8, -58, -59, 50]),
        (FLOOR, "cell B1 .* --ignore 'Floor'", {"ignore": "Floor"}, [1.5, 2.5, 0.5, 0.7, 9.5, 8.5]),
        (FLOOR, "cell B1 .* --ignore 'Floor'", {"ignore": "column B"}, [1.5, 2.5, 0.5, 0.7, 9.5, 8.5]),
        (FLOOR, "cell B1 .* --keep 'Floor'", {"keep": "Floor"}, [0, 1.5, 2.5, 0, 0.5, 0.7, 0, 9.5, 8.5]),
        (COUNTS, "cell B2 .* --brackets", {"brackets": "other"}, [1.5, 2.5, 0.5, 0.7]),
        (CZECH, "--value 'Průměr'", {"value": "Průměr"}, [1.5, 2.5, 3.5, 4.5]),
    ],
)
def test_the_option_that_a_question_names_settles_it(read, text, question, answer, results):
    with pytest.raises(ValueError, match=question):
        read(text)
    assert read(text, **answer)[0]["best"].tolist() == results


def test_ranks_in_brackets_are_no_deviations(read):
    table, notes = read("Function,JADE,SHADE\nF1,1.0(1),2.0(2)\nF3,5.0(2),4.0(1)")
    assert "std" not in table
    assert "are ranks" in notes[1]


def test_summaries_under_runs_are_no_runs(read):
    table, _ = read(
        "Run,JADE,SHADE\n1,1.5,2.5\n2,1.6,2.4\n3,1.4,2.6\nMean,1.5,2.5\nStd,0.1,0.1\nBest,1.4,2.4"
    )
    assert table["best"].tolist() == [1.5, 2.5, 1.6, 2.4, 1.4, 2.6]


def test_settings_are_not_results(read):
    table, notes = read("algorithm,function,F,CR,run,final_fitness\nA,f1,0.5,0.9,1,9\nB,f1,0.9,0.9,1,1")
    assert table["best"].tolist() == [9, 1]
    assert notes[1] == "Columns not used: 'F', 'CR'."


def test_a_comparison_of_two_columns_is_no_algorithm(read):
    with pytest.raises(ValueError, match=r"cell D1 .* the relative difference"):
        read("f,JADE,SHADE,RI\nF1,2.0,1.0,50.0\nF2,4.0,3.0,25.0\nF3,50.0,45.0,10.0")
