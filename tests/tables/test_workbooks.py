"""Workbooks with cells far away, formulas and merges."""

import datetime
import re
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pytest

from fastfrac.tables import Hints, read_field, read_observations, workbook

PROFILE = [["x", "u"], [0.5, 3], [1.5, 8], [2.5, 6]]
WIDE = [["x", "1 h", "2 h"], [0.5, 3, 4], [1.5, 8, 7], [2.5, 6, 5]]


@pytest.fixture
def saved(tmp_path):
    def save(rows, cells=(), merged=(), other=None, edits=()):
        """`edits` are made in the XML, for what openpyxl does not write."""
        book = openpyxl.Workbook()
        sheet = book.active
        for row in rows:
            sheet.append(row)
        for address, value in dict(cells).items():
            sheet[address] = value
        for block in merged:
            sheet.merge_cells(block)
        for address, value in (other or {}).items():
            (book["Log"] if "Log" in book else book.create_sheet("Log"))[address] = value
        book.save(tmp_path / "draft.xlsx")
        with zipfile.ZipFile(tmp_path / "draft.xlsx") as draft, zipfile.ZipFile(tmp_path / "t.xlsx", "w") as final:
            for name in draft.namelist():
                xml = draft.read(name).decode()
                for pattern, replacement in edits:
                    xml = re.sub(pattern, replacement, xml)
                final.writestr(name, xml)
        return tmp_path / "t.xlsx"

    return save


def peak_memory(path, hints):
    tracemalloc.start()
    try:
        return read_field(path, hints), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("case", ["another sheet", "one far cell", "a far column", "a far row", "a filled row"])
def test_memory_follows_the_filled_cells(saved, monkeypatch, case):
    monkeypatch.setattr(workbook, "_EMPTY_CELLS_ALLOWED", 2**14, raising=False)
    header = ["x", "u", *(f"Column{i}" for i in range(3000) if case == "a filled row")]
    extras = {
        "another sheet": {"other": {"XFD1": "note"} | {f"A{i}": "ok" for i in range(1, 600)}},
        "one far cell": {"cells": {"XFD2": "note"}},
        "a far column": {"cells": {f"XFD{i}": 1 for i in range(2, 302)}},
        "a far row": {"cells": {"A999999": "# end"}, "edits": [("999999", "2000000")]},
    }
    path = saved([header, *([i + 0.5, i % 7] for i in range(300))], **extras.get(case, {}))
    found, peak = peak_memory(path, Hints(columns="1,2"))
    assert found.u.tolist() == [[i % 7 for i in range(300)]]
    assert peak < 3e6  # the empty cells would take 5 MB or more
    assert ["were left out" in warning for warning in found.table.warnings] == [True] * (case == "a filled row")


def test_far_cells_keep_their_numbers(saved):
    far = {"A500": "x", "XFD500": "u", "A501": 0.5, "XFD501": 3, "A502": 1.5, "XFD502": 8}
    found = read_field(saved([], far), Hints(columns="1,16384"))
    assert found.u.tolist() == [[3, 8]] and "from line 501" in found.description
    path = saved([], far | {"A777777": 2.5, "XFD777777": "O.5"}, edits=[("777777", "2000000000")])
    with pytest.raises(ValueError, match=r"line 2000000000, column 16384: 'O\.5'"):
        read_field(path, Hints())


def test_scattered_cells_are_refused(saved, monkeypatch):
    monkeypatch.setattr(workbook, "_EMPTY_CELLS_ALLOWED", 100, raising=False)
    with pytest.raises(ValueError, match="30 cells scattered over 30 rows and 30 columns, out to AD30"):
        read_field(saved([[None] * i + [1] for i in range(30)]), Hints())


@pytest.mark.parametrize(
    "edits",
    [
        [(r' r="\w+"', "")],
        [(r'<c r="A2"', '<c r="A2" s="0"/><c r="A2"'), ("</sheetData>", '<row r="8"/><row r="9"></row></sheetData>')],
        [(r"<(/?)(row|c|v|is|t|si)\b", r"<\1x:\2"), ("<(worksheet|sst) ", r'<\1 xmlns:x="main" ')],
        [("<t>u</t>", '<r><t>u</t></r><rPh sb="0" eb="1"><t>you</t></rPh>')],
        [(r'(<row r="2".*?</row>)(<row r="3".*?</row>)', r"\2\1")],
        [('ref="A1:B4"', 'ref="A1:XFD1048576"')],
    ],
    ids=["no addresses", "empty cells", "prefixes", "runs", "rows out of order", "dimension"],
)
def test_the_xml_of_other_programs(saved, edits):
    found = read_field(saved(PROFILE, edits=edits), Hints())
    assert (found.x.tolist(), found.u.tolist()) == ([0.5, 1.5, 2.5], [[3, 8, 6]])
    assert found.labels["u"] == {"long_name": "u"}


@pytest.mark.parametrize(
    ("times", "edits", "origin"),
    [
        ([datetime.time(9), datetime.time(11, 30)], [], "09:00:00"),
        ([datetime.timedelta(hours=23), datetime.timedelta(hours=25.5)], [], "23:00:00.000"),
        (
            [datetime.datetime(2024, 3, 1, 9), datetime.datetime(2024, 3, 1, 11, 30)],
            [(r"<workbookPr\b", '<workbookPr date1904="1"')],
            "2028-03-02 09:00:00",
        ),
    ],
)
def test_times_in_cells(saved, times, edits, origin):
    found = read_observations(saved([["x", *times], *WIDE[1:]], edits=edits), Hints())
    assert (found.t.ravel().tolist(), found.origin) == ([0, 2.5], origin)


@pytest.mark.parametrize(
    ("read", "rows", "cells", "edits"),
    [
        (read_field, PROFILE, {"B3": "=2*4"}, []),
        (read_field, PROFILE, {"B3": "=2*4", "B4": "=6"}, [(r"<v ?/>|<v></v>", "<v>0</v>")]),
        (read_field, [["x", "u"], [], [], []], {"B3": "=2*4", "A4": "=1", "B4": "=6"}, []),
        (read_observations, WIDE, {"B3": "=2*4"}, []),
        (read_observations, [["t", "x", "u"], [1, 1, 1], [1, 2, 3]], {"B3": "=2*4"}, []),
        (read_observations, [[], [], *WIDE], {"B3": "=2*4"}, []),
    ],
)
def test_a_formula_with_no_stored_value_is_named(saved, read, rows, cells, edits):
    with pytest.raises(ValueError, match="the formula in B3 has no stored value"):
        read(saved(rows, cells, edits=edits), Hints())


def test_formulas_that_are_passed_over(saved):
    for hints in (Hints(), Hints(columns="x,u")):
        (warning,) = read_field(saved(PROFILE, {"A5": "=A4+1", "B5": "=B4"}), hints).table.warnings
        assert "the formula in A5 has no stored value" in warning
    assert not read_field(saved(PROFILE, {"C3": "=2*B3"}), Hints(columns="x,u")).table.warnings


def test_formulas_with_their_values_are_read(saved):
    edits = [(r"<f>2\*4</f><v ?/>", "<f>2*4</f><v>8</v>"), ('<c r="C3"', '<c r="C3" t="str"')]
    found = read_observations(saved(WIDE, {"B3": "=2*4", "C3": '=""'}, edits=edits), Hints())
    np.testing.assert_array_equal(found.u, [[3, 8, 6], [4, np.nan, 5]])
    assert not found.table.warnings


@pytest.mark.parametrize(
    ("rows", "block"),
    [
        (WIDE, "B1:C1"),
        ([["x", "tracer", None], *WIDE[1:]], "B1:C1"),
        ([["t", "x", "u"], [1, 0.5, 3], [1, 1.5, 8], [2, 0.5, 4], [2, 1.5, 7]], "A2:A3"),
    ],
)
def test_merged_cells_are_named(saved, rows, block):
    with pytest.raises(ValueError, match=f"the cells {block} are merged"):
        read_observations(saved(rows, merged=[block]), Hints())


def test_merged_cells_that_do_no_harm(saved):
    rows = [["Survey"], ["x", "tracer"], [None, "1 h", "2 h"], *WIDE[1:]]
    merged = ["A1:C1", "A2:A3", "B2:C2"]
    found = read_observations(saved(rows, merged=merged), Hints())
    assert (found.t.ravel().tolist(), found.table.warnings) == ([1, 2], [])
    with pytest.raises(ValueError, match=r"'Sheet', line 5, column 2: 'O\.5' is not a finite number$"):
        read_observations(saved(rows, {"B5": "O.5"}, merged), Hints())


@pytest.mark.parametrize("filler", ["<si><t>remark</t></si>", "<si/>"])
def test_shared_strings_among_those_of_other_sheets(saved, filler):
    kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships/sharedStrings"
    link = f'<Relationship Id="s" Type="{kind}" Target="strings.xml"/>'
    edits = [
        (r't="inlineStr"><is><t>x</t></is>', 't="s"><v>10000</v>'),
        (r't="inlineStr"><is><t>u</t></is>', 't="s"><v>20001</v>'),
        (r"(/styles.*)</Relationships>", rf"\1{link}</Relationships>"),
    ]
    path = saved(PROFILE, edits=edits)
    depth = '<si><r><t>dep</t></r><r><t>th</t></r><rPh sb="0" eb="1"><t>fukasa</t></rPh></si>'
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("xl/strings.xml", f"<sst>{filler * 10_000}{depth}{filler * 10_000}<si><t>c</t></si></sst>")
    assert read_field(path, Hints()).labels == {"x": {"long_name": "depth"}, "u": {"long_name": "c"}}
