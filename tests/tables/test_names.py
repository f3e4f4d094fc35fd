"""Names that look like comments, and comments that look like names."""

import numpy as np
import openpyxl
import pytest

from fastfrac.tables import Hints, read_field, read_observations

X = [0.5, 1.5, 2.5, 3.5]
U = [3, 8, 6, 7]


def written(folder, rows, delimiter):
    if delimiter == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(folder / "t.xlsx")
        return folder / "t.xlsx"
    (folder / "t.txt").write_text("".join(delimiter.join(map(str, row)) + "\n" for row in rows))
    return folder / "t.txt"


def profile(folder, names, delimiter=",", heading="sample", columns=None):
    rows = [[heading, "x", "u"], *zip(names, X, U, strict=True)]
    return read_field(written(folder, rows, delimiter), Hints(columns=columns))


@pytest.mark.parametrize(
    ("names", "delimiter"),
    [
        *((["A1", "B2", "C3", "#4"], delimiter) for delimiter in ("xlsx", ",", ";", "\t", " ")),
        *((["#1", "#2", "#3", "#4"], delimiter) for delimiter in ("xlsx", ",", " ")),
        *((["MW #1", "MW #2", "B", "# 4"], delimiter) for delimiter in ("xlsx", ",")),
        (['"MW #1"', '"#B"', "C", "D"], ","),
        (["%rec", "!B", "C", "#D"], "xlsx"),
    ],
)
@pytest.mark.parametrize("heading", ["sample", "Sample #"])
def test_rows_with_marked_names_are_read(tmp_path, names, delimiter, heading):
    found = profile(tmp_path, names, delimiter, heading.replace(" #", "" if delimiter == " " else " #"))
    assert (found.x.tolist(), found.u.tolist(), found.table.warnings) == (X, [U], [])
    assert found.labels["u"] == {"long_name": "u"}


@pytest.mark.parametrize("delimiter", ["xlsx", ","])
def test_a_marked_name_between_the_numbers(tmp_path, delimiter):
    rows = [["t", "x", "well", "u"], *zip([1] * 4, X, ["A", "#2", "MW #3", "D"], U, strict=True)]
    np.testing.assert_array_equal(read_observations(written(tmp_path, rows, delimiter), Hints()).u, U)


@pytest.mark.parametrize("names", [["S1", "S2", "S3", "#S4"], [1, 2, 3, "#4"]])
def test_a_name_or_a_row_that_was_commented_out(tmp_path, names):
    found = profile(tmp_path, names, columns="x,u")
    (warning,) = found.table.warnings
    assert found.u.tolist() == [U[:3]] and f"line 5: {names[3]!r} was taken to begin a comment" in warning


@pytest.mark.parametrize(
    "content",
    [
        "x,u\n0.5,3\n#1,9\n1.5,8\n# 2,9\n",
        "x,u # depth, tracer\n0.5,3 # was 2,5\n#1,9 # bad\n1.5,8 # ok\n",
        "sample,x,u\nS1,0.5,3\n# S2,1,9\n#3 was lost, as was 4\nS5,1.5,8 # see 3,4\n",
        "# sample x u\nS1 0.5 3\n# S2 1 9\nS5 1.5 8\n",
    ],
)
def test_comments_stay_comments(tmp_path, content):
    (tmp_path / "t").write_text(content)
    found = read_field(tmp_path / "t", Hints())
    assert (found.x.tolist(), found.u.tolist(), found.table.warnings) == (X[:2], [U[:2]], [])


def test_a_row_of_totals_is_no_sample(tmp_path):
    found = profile(tmp_path, ["A", "Mean", "C", "Total"])
    (warning,) = found.table.warnings
    assert found.u.tolist() == [U[:3]] and "line 5: the row 'Total' was left out" in warning
