"""Tables as people save them."""

import datetime
import math

import openpyxl
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from jaxde.experiments.tables.numbers import parse, value_of
from jaxde.experiments.tables.read import read_table

PLAIN = "problem,JADE,Müller\nF1,0.0012,3.5\nF2,-2.5,1200\nF3,4,0\n"
EXPECTED = {
    ("JADE", "F1"): 0.0012,
    ("JADE", "F2"): -2.5,
    ("JADE", "F3"): 4,
    ("Müller", "F1"): 3.5,
    ("Müller", "F2"): 1200,
    ("Müller", "F3"): 0,
}
GERMAN = PLAIN.replace(",", ";").replace(".", ",")
LONG = "".join(f"{algorithm},{problem},{value}\n" for (algorithm, problem), value in EXPECTED.items())


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def read(content, **options):
        if isinstance(content, openpyxl.Workbook):
            content.save(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return read


def cells(frame):
    return {(row.algorithm, row.problem): row.best for row in frame.itertuples()}


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return book


FORMS = {
    **{
        name: PLAIN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "tabs": PLAIN.replace(",", "\t").replace("\n", "\r\n"),
    "padded with NULs": PLAIN.replace("F2", "F2\0\0") + "\0",
    "old Mac": PLAIN.replace("\n", "\r"),
    "decimal comma": GERMAN,
    "thousands point": GERMAN.replace("1200", "1.200"),
    "thousands comma": PLAIN.replace("1200", '"1,200"'),
    "quoted decimal comma": 'problem,JADE,Müller\nF1,"0,0012","3,5"\nF2,"-2,5",1 200\nF3,4,0\n',
    "declared separator": "sep=;\n" + GERMAN,
    "title": "Table 3, mean errors, D = 30\nRuns,51\n\n" + PLAIN.replace("problem", "FUNCTION") + ",,\n",
    "empty corner": "Results\n" + PLAIN.replace("problem", "").replace("F2", "\nF2"),
    "typography": "f,JADE,Müller\nF1,1.2E−03,3.5 ± 0.1 +\nF2,−2.5 (0.3),1.2×10³\nF3,4.0E+00±1E−1≈,0†\n",
    "totals": PLAIN + "Mean rank,1.33,1.67\n+/=/-,,2/0/1\nBold is best.\n",
    "repeated header": PLAIN.replace("F3", "problem,JADE,Müller\nF3"),
    "pandas index": ",problem,JADE,Müller\n0,F1,0.0012,3.5\n1,F2,-2.5,1200\n2,F3,4,0\n",
    "transposed": "Algorithm,F1,F2,F3,Mean\nJADE,0.0012,-2.5,4,0.5\nMüller,3.5,1200,0,401\n",
    "two header rows": "F,JADE,,Müller,\n,Mean,Std,Mean,Std\nF1,0.0012,1,3.5,1\nF2,-2.5,1,1200,1\nF3,4,1,0,1",
    "suffixes": "F,JADE mean,JADE sd,Müller_mean,Müller_sd\nF1,0.0012,1,3.5,1\nF2,-2.5,1,1200,1\nF3,4,1,0,1",
    "statistics in rows": (
        "F,,JADE,Müller\nF1,Mean,0.0012,3.5\n,Std,1,1\n,Rank,1,2\nF2,Mean,-2.5,1200\n,Std,1,1\n,Rank,1,2\n"
        "F3,Mean,4,0\n,Std,1,1\n,Rank,2,1\n"
    ),
    "best and mean in rows": (
        "F,,JADE,Müller\nF1,Best,0,0\n,Mean,0.0012,3.5\nF2,Best,-3,0\n,Mean,-2.5,1200\n"
        "F3,Best,0,0\n,Mean,4,0\n"
    ),
    "long": "METHOD,Function Name,Fitness\n" + LONG,
    "long with any heading": "algorithm,problem,final cost in €\n" + LONG,
    "long in mixed case": "algorithm,problem,value\n"
    + LONG.replace("JADE,F2", "jade,F2").replace("r,F1", "r,f1"),
    "long with statistics": (
        "algorithm,problem,value,statistic\n" + LONG.replace("\n", ",mean\n") + LONG.replace("\n", "1,std\n")
    ),
    "long summary": (
        "Function,Algorithm,Best,Mean\nF1,JADE,0,0.0012\n,Müller,0,3.5\nF2,JADE,-3,-2.5\n,Müller,0,1200\n"
        "F3,JADE,0,4\n,Müller,0,0\n"
    ),
    "colours of a terminal": PLAIN.replace("JADE", "\x1b[1;32mJADE\x1b[0m"),
    "a row of dashes": "F,JADE mean,JADE sd,Müller mean,Müller sd\n,-,-,-,-\nF1,0.0012,1,3.5,1\n"
    "F2,-2.5,1,1200,1\nF3,4,1,0,1",
    "problems last": "JADE,Müller,problem\n0.0012,3.5,F1\n-2.5,1200,F2\n4,0,F3",
    "long under a grouping row": "Setup,,,Outcome\nrun,algorithm,problem,value\n1,"
    + LONG.strip().replace("\n", "\n1,"),
    "workbook": workbook(
        Notes=[["About this file"]],
        Data=[
            [],
            [None, "F", "JADE", "Müller"],
            [None, "F1", 0.0012, "3,5"],
            [None, "F2", -2.5, 1200],
            [None, "F3", 4, 0],
        ],
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_results(read, form):
    frame, _ = read(FORMS[form])
    assert len(frame) == 6
    assert cells(frame) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("f;a;b\nF1;1,234;2\nF2;3;4", r"cell B2 \('1,234'\) could be 1.234 or 1234.*--decimal"),
        ("f;a;b\nF1;1.234;2,5\nF2;0.5;4", "cell B2 .* could be"),
        (PLAIN.replace("3.5", "#DIV/0!"), "cell C2 .* is not a number"),
        (PLAIN.replace("3.5", "3.5-"), "cell C2 .* could be a sign.*--signs"),
        (PLAIN.replace("3.5", "10³"), "cell C2 .* is not a number"),
        (PLAIN.replace("0.0012", "oops"), "cell B2 .* is not a number"),
        (PLAIN.replace("3.5", "3,5"), "cell D2 .* has no heading"),
        (PLAIN.replace("3.5", "-inf"), "cell C2 .* would beat every"),
        (PLAIN.replace("F2", "F1"), "cells B2 and B3 both give 'JADE' on 'F1'"),
        (PLAIN.replace("F2", ""), "cell A3 is empty"),
        (PLAIN.replace("F2", '"F2'), "row 3 opens a quotation mark"),
        (PLAIN.replace("Müller", "JADE"), "cell B1 .* and cell C1 .* the same"),
        ("F1,1,2\nF2,3,4\nF3,5,6", "row 1 holds numbers, but no header"),
        ("Algorithm,x,y\nu,1,2\nv,3,4", "cell A1 .* --rows"),
        ("algorithm,problem,time,size\na,p,1,2", "cell C1 .* or cell D1 .* --value"),
        ("algorithm,problem,run,error\na,p,1,2\na,p,1,3", "cells D2 and D3 both give run 1"),
        ("algorithm,problem,value\na,p,(1.5)", "cell C2 .* printed like a deviation"),
        ("f,a,b,c\n,Mean,Mean,Wert\nF1,1,2,3\nF2,4,5,6", "cell D1 .* has no mean"),
        ("algorithm,problem,error,feasible\na,p,1,maybe", "cell D2 .* true or false"),
        ("algorithm,problem,dim,error\na,p,big,1", "cell C2 .* not a dimension"),
        ("algorithm,value\nÉvo,1\n".encode() + "Évo,2".encode("cp1252"), "line 3 is not UTF-8"),
        ("", "no table of numbers"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not UTF-8"),
        (b"PK\x03\x04 cut short", "not a readable .xlsx"),
        (
            workbook(A=[["f", "a"], ["F1", 1], ["F2", 2]], B=[["f", "a"], ["F1", 1], ["F2", 2]]),
            "'A', 'B'.*--sheet",
        ),
        (workbook(A=[["f", "a", "b"], ["F1", 1, "=B2*2"], ["F2", 1, 2]]), "cell C2 is a formula"),
        (
            workbook(A=[["f", "a", "b"], ["F1", 1, datetime.date(2024, 5, 1)], ["F2", 1, 2]]),
            "cell C2 .* not a number",
        ),
    ],
)
def test_what_is_unclear_names_its_cell(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_options_settle_what_is_unclear(read):
    assert read("f;a\nF1;1,234", decimal=",")[0]["best"][0] == 1.234
    assert read("f;a\nF1;1,234", decimal=".")[0]["best"][0] == 1234
    assert read("Algorithm,x,y\nu,1,2", rows="algorithms")[0]["problem"].tolist() == ["x", "y"]
    assert read("algorithm,problem,time,size\na,p,1,2", value="SIZE")[0]["best"][0] == 2
    assert read("f,差分\nF1,1".encode("gbk"), encoding="gbk")[0]["algorithm"][0] == "差分"
    assert (
        read(workbook(A=[["f", "a"], ["F1", 1]], B=[["f", "a"], ["F1", 1.234]]), sheet="b")[0]["best"][0]
        == 1.234
    )


def test_assumptions_and_gaps_are_noted(read):
    frame, notes = read((PLAIN.replace("3.5", "n/a") + "Average,1,2\n").encode("cp1252"))
    assert len(frame) == 5
    for phrase in ("Windows-1252", "left out: C2", "not problems: 'Average'"):
        assert any(phrase in note for note in notes)


def test_short_and_numeric_names_are_algorithms(read):
    assert read("problem,D,F,H\nF1,1.5,2,3\nF2,1,2,3")[0]["algorithm"].unique().tolist() == ["D", "F", "H"]
    assert read("problem,0.5,0.9\n1,1,2\n2,1,2")[0]["algorithm"].unique().tolist() == ["0.5", "0.9"]
    assert read("algorithm,problem,value\nSaDE,p,1\nSADE,p,2")[0]["algorithm"].tolist() == ["SaDE", "SADE"]


def test_dimensions_runs_and_deviations(read):
    frame, _ = read("Function,D,Run,a\nF1,10,1,1\n,,2,2\n,30,1,3")
    assert frame[["problem", "dim", "best"]].to_numpy().tolist() == [
        ["F1", 10, 1],
        ["F1", 10, 2],
        ["F1", 30, 3],
    ]
    assert read("f,a\nF1,1.5 ± 2.5E−01")[0]["std"][0] == 0.25
    assert read(FORMS["two header rows"])[0]["std"].tolist() == [1] * 6


@given(st.floats(allow_nan=False), st.sampled_from(".,"), st.sampled_from("-−–"), st.booleans())
def test_any_float_reads_back_exactly(value, mark, minus, upper):
    text = repr(value).replace(".", mark).replace("-", minus)
    (numeral,) = parse(text.upper() if upper else text).figures
    assert value_of(numeral, mark) == value


WORDS = [
    "",
    "",
    "problem",
    "algorithm",
    "mean",
    "std",
    "run",
    "dim",
    "a",
    "b",
    "F1",
    "1",
    "2.5",
    "1,234",
    "-",
    '"',
]


@settings(max_examples=400)
@given(st.lists(st.lists(st.sampled_from(WORDS), max_size=5), max_size=6))
@example([["problem", "mean", "std"], ["F1", "1", "1"]])
def test_any_grid_gives_results_or_a_message_of_ours(read, grid):
    try:
        frame, _ = read("\n".join(";".join(row) for row in grid))
    except ValueError as error:
        assert str(error).endswith((".", "?"))  # noqa: PT017
    else:
        assert all(map(math.isfinite, frame["best"]))
        assert all(frame["algorithm"])
