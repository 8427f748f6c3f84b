"""Folders of result files in the layouts of the CEC competitions."""

import numpy as np
import pytest
import scipy.io

from jaxde.experiments import read_table

FINAL = np.array([3.5, 0.25, 5e-9])
ERRORS = [3.5, 0.25, 0.0]


def falling(records):
    return FINAL + np.linspace(100, 0, records)[:, None] * [1.1, 1.2, 1.3]


def lines(matrix, delimiter="\t"):
    return "".join(delimiter.join(map(repr, row)) + "\n" for row in matrix.tolist())


@pytest.mark.parametrize(
    "text",
    [
        lines(falling(14)),
        lines(falling(11), "   "),
        lines(falling(14), ","),
        lines(falling(14), ";").replace(".", ","),
        lines(falling(14).T),
        lines(falling(14)).replace("\n", "\t\r\n") + "\t\t\n",
        "Run 1\tRun 2\tRun 3\n" + lines(falling(14)),
        lines(np.column_stack([1000 * np.arange(1, 15), falling(14)])),
    ],
    ids=["tabs", "spaces", "commas", "decimal commas", "transposed", "empty cells", "header", "evaluations"],
)
def test_a_run_ends_with_its_last_error(tmp_path, text):
    for name in ("L-SHADE_5_10.txt", "DE_rand_1_5_30.txt", "M_5_D10.txt"):
        (tmp_path / name).write_text(text, newline="")
    table, notes = read_table(tmp_path)
    assert table["error"].tolist() == 2 * ERRORS
    assert table[["algorithm", "problem", "dim"]].drop_duplicates().to_numpy().tolist() == [
        ["L-SHADE", "F5", 10],
        ["DE_rand_1", "F5", 30],
    ]
    assert "Files not used: M_5_D10.txt." in notes


def test_matlab_files(tmp_path):
    scipy.io.savemat(tmp_path / "jSO_1_10.mat", {"results": falling(14)})
    assert read_table(tmp_path)[0]["error"].tolist() == ERRORS


def test_the_last_line_of_2022_counts_evaluations(tmp_path):
    (tmp_path / "EA4_2_20.txt").write_text(lines(np.vstack([falling(16), [1e6, 1e6, 4321]])))
    table, _ = read_table(tmp_path)
    assert (table["problem"][0], table["error"].tolist()) == ("cec2022/f2", ERRORS)
    np.testing.assert_array_equal(table["success_evals"], [np.nan, np.nan, 4321])


def test_the_files_of_2019_count_digits(tmp_path):
    rows = [f"{100 * k}\t{200 * k if k < 4 else ''}" if k < 9 else "\t" for k in range(1, 11)]
    (tmp_path / "jDE100_4_10.txt").write_text("\n".join([*rows, "5000\t5000"]))
    assert read_table(tmp_path)[0]["best"].tolist() == [2, 7]


@pytest.mark.parametrize("stem", ["SASS_RC07", "SASS_RC7_", "SASS7"])
def test_values_and_violations_come_in_pairs(tmp_path, stem):
    # A value rises while its run becomes feasible.
    (tmp_path / f"{stem}_F.txt").write_text(lines(-falling(10)))
    with pytest.raises(ValueError, match="needs a partner"):
        read_table(tmp_path)
    (tmp_path / f"{stem}_CV.txt").write_text(lines(falling(10) - FINAL + [0, 2, 0]))
    table, _ = read_table(tmp_path)
    assert (table["algorithm"][0], table["problem"][0]) == ("SASS", "cec2020rw/rc07")
    assert (table["best"].tolist(), table["violation"].tolist()) == ((-FINAL).tolist(), [0, 2, 0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no numbers"),
        ("3 4 5\n2 3\n", "hold 2 to 3 numbers"),
        ("3 4 5\n2 oops 1\n", "line 2 of DE_1_10.txt has 'oops'"),
        (lines(np.random.default_rng(0).random((14, 5))), "not in a competition's layout"),
    ],
)
def test_a_damaged_file_is_named(tmp_path, text, message):
    (tmp_path / "DE_1_10.txt").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_table(tmp_path)
