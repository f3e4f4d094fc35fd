"""The reader itself: what is written in any layout comes back, gaps included, and large files stay cheap."""

import tracemalloc

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fastfrac.tables import Hints, numbers, read_field, read_observations


def coordinates(least, most):
    return st.lists(st.integers(least, 400), min_size=2, max_size=most, unique=True).map(lambda v: [n / 4 for n in v])


def rows_of(layout, t, x, u, order):
    if layout == "wide":
        return [["depth (m)", *(f"{time} h" for time in t)], *([x[j], *u[:, j]] for j in range(len(x)))]
    if layout == "transposed":
        return [["time (h)", *(f"x={place} m" for place in x)], *([t[i], *u[i]] for i in range(len(t)))]
    rows = [["time (h)", "depth (m)", "tracer"], *([t[i], x[j], u[i, j]] for i, j in np.ndindex(u.shape))]
    return [[row[column] for column in order] for row in rows]


@settings(max_examples=100)
@given(
    data=st.data(),
    t=coordinates(0, 5),
    x=coordinates(-400, 7),
    layout=st.sampled_from(["wide", "transposed", "long"]),
    order=st.permutations(range(3)),
    style=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", " .", "|.", "xlsx"]),
    gap=st.sampled_from(["", "NA", "nan", "#N/A"]),
    title=st.sampled_from(["", "Survey of 2024\n\n", "# alpha = 1.4, sigma = 0.6\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_what_is_written_comes_back(tmp_path_factory, data, t, x, layout, order, style, gap, title, encoding):
    value = st.floats(-1e30, 1e30).map(lambda v: float(f"{v:.12g}")) | st.just(np.nan)
    u = np.reshape(data.draw(st.lists(value, min_size=len(t) * len(x), max_size=len(t) * len(x))), (len(t), len(x)))
    u[0, 0] = 0.0625  # shows which mark is the decimal one
    rows = rows_of(layout, t, x, u, order)
    path = tmp_path_factory.getbasetemp() / ("table.xlsx" if style == "xlsx" else "table.txt")
    if style == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([cell if cell == cell else None for cell in row])
        book.save(path)
    else:
        delimiter, decimal = style
        gap = gap or "nan" * (delimiter == " ")
        lines = (delimiter.join(str(c).replace(".", decimal) if c == c else gap for c in row) for row in rows)
        path.write_text(title + "\n".join(lines), encoding=encoding)

    found = read_observations(path, Hints())
    assert (found.layout, found.table.warnings) == (layout, [])
    assert (found.labels["t"]["units"], found.labels["x"]["units"]) == ("h", "m")
    expected = np.broadcast_arrays(np.array(t)[:, None], x, u)
    np.testing.assert_array_equal(
        np.reshape(np.broadcast_arrays(found.t, found.x, found.u), (3, -1)), np.reshape(expected, (3, -1))
    )


@pytest.mark.parametrize("rows", ["5,1\n6,1\n7,1,3\n8,1,4\n9,1,2\n", "5,1,\n6,1,#N/A\n7,1,3\n8,1,4\n9,1,2\n"])
def test_rows_that_begin_the_table_with_gaps_are_kept(tmp_path, rows):
    (tmp_path / "t").write_text("t,x,u\n" + rows)
    found = read_observations(tmp_path / "t", Hints())
    np.testing.assert_array_equal([found.t, found.u], [[5, 6, 7, 8, 9], [np.nan, np.nan, 3, 4, 2]])


def test_a_long_column_is_not_held_as_strings(tmp_path):
    (tmp_path / "t").write_text("0.25\n-1.5\n" * 50_000)
    tracemalloc.start()
    u = read_field(tmp_path / "t", Hints()).u
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert u.tolist() == [0.25, -1.5] * 50_000
    assert peak < 50 * len(u)  # a Python string alone takes more than 50 bytes


@pytest.mark.parametrize("row", ["{},0.5", "{};0,5;", "{}  0.5", '"{}","0.5"'])
def test_plain_rows_are_not_parsed_cell_by_cell(tmp_path, monkeypatch, row):
    monkeypatch.delattr(numbers.Notation, "value")
    (tmp_path / "t").write_text("".join(row.format(i) + "\n" for i in range(20_000)))
    found = read_field(tmp_path / "t", Hints())
    assert found.x.tolist() == list(range(20_000)) and (found.u == 0.5).all()


def test_a_fault_far_down_names_its_line(tmp_path):
    (tmp_path / "t").write_text("x,u\n" + "".join(f"{i},0.5\n# fine\n" for i in range(20_000)) + "20000,O.5\n")
    with pytest.raises(ValueError, match=r"line 40002, column 2: 'O\.5'"):
        read_field(tmp_path / "t", Hints())


@pytest.mark.parametrize(
    "line", ["-" * 60_000 + "x", "-" * 60_000, "a" + "\t" * 60_000 + "1", "a" + " " * 60_000 + "b"], ids=len
)
def test_a_very_long_line_above_the_table(tmp_path, line):
    (tmp_path / "t").write_text(f"{line}\nx,u\n0.5,3\n1.5,7\n")
    assert read_field(tmp_path / "t", Hints()).u.tolist() == [[3, 7]]
