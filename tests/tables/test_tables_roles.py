"""Which column is what, as the commands show it."""

import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from support import gap
from test_tables import READ, read

import fastfrac as ff

ALPHA, SIGMA, TIMES = 1.4, 0.05, [1, 2, 4]
X = (np.arange(16) + 0.5) / 16
FIT = "fit table.txt"


def exact(t, x=X, length=1):
    """Four cosine modes between reflecting walls, each decaying at its own rate."""
    waves = np.pi * np.arange(1, 5)[:, None] / length
    return 3 + (np.exp(-SIGMA * waves**ALPHA * t) * np.cos(waves * x) * [[0.3], [-1], [0.2], [0.6]]).sum(axis=0)


def joined(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def wide(header, delimiter=",", times=TIMES):
    return header + joined(zip(X, *map(exact, times), strict=True), delimiter)


def transposed(corner, stamps=TIMES, form="{}"):
    return joined([[corner, *map(form.format, X)], *([s, *exact(t)] for s, t in zip(stamps, TIMES, strict=True))])


def long(header, form="{t},{x},{u}", stamps=TIMES):
    cells = [(s, x, u) for s, t in zip(stamps, TIMES, strict=True) for x, u in zip(X, exact(t), strict=True)]
    return header + "".join(form.format(t=t, x=x, u=u) + "\n" for t, x, u in cells)


def fitted(command, content, options="", times=TIMES):
    Path("table.txt").write_text(content, encoding="utf-8")
    summary = command.summary(f"{FIT} {options}")
    assert summary["times"] == pytest.approx(times)
    assert (summary["alpha"], summary["sigma"]) == pytest.approx((ALPHA, SIGMA), rel=1e-6)
    assert not command.err
    return summary


def refusal(command, content, line):
    Path("table.txt").write_text(content, encoding="utf-8")
    return command.error(line)


@pytest.mark.parametrize(
    ("header", "delimiter"),
    [
        ("0;1;2;4\n", ";"),
        ("0.0e+00 1.0e+00 2.0e+00 4.0e+00\n", " "),
        ("nan,1,2,4\n", ","),
        ("-999\t1\t2\t4\n", "\t"),
        ("3 1 2 4\n", " "),
        ("# made by hand\n0,1,2,4\n", ","),
        ("depth,tracer,,\n,1,2,4\n", ","),
    ],
)
def test_a_header_of_numbers_alone(command, header, delimiter):
    fitted(command, wide(header, delimiter))


def test_a_corner_that_could_be_a_position(command):
    x = np.arange(1, 17)
    body = joined(zip(x, *(exact(t, x - 0.5, 16) for t in TIMES), strict=True))
    assert "--times" in refusal(command, "0,2.9,3,3.1\n" + body, FIT)
    Path("table.txt").write_text("0,1,2,4\n" + body)
    summary = command.summary(f"{FIT} --times 1,2,4")
    assert summary["bounds"] == [0.5, 16.5] and summary["alpha"] == pytest.approx(ALPHA, rel=1e-5)


@pytest.mark.parametrize("header", ["X,dis", "C (mg/L),x (m)", "conc,depth", "Wert,Tiefe [cm]", "signal,b", "u,Weg_mm"])
@pytest.mark.parametrize("position_first", [False, True])
@pytest.mark.parametrize("ramp", [False, True])
def test_resampling_swaps_nothing(command, header, position_first, ramp):
    x = np.array([0, 1, 2, 4, 5, 8.0])
    u = x / 10 if ramp else np.array([0.1, 0.3, 0.2, 0.5, 0.7, 0.9])
    rows = [header.split(","), *zip(u, x, strict=True)]
    both_could_be = header == "X,dis" and ramp and not position_first
    options = "--resample 9 --centering node" + " --columns x=dis,u=X" * both_could_be
    run = read(command, joined(row[:: -1 if position_first else 1] for row in rows), options)
    assert run.grid.bounds == ((0, 8),) and gap(run.final[x.astype(int)], u) < 1e-15
    assert not command.err
    if both_could_be:
        assert "--columns" in command.error("solve --alpha 2 --t-end 0 --initial table.txt --resample 9")


def test_the_position_is_the_column_that_can_be_one(command):
    run = read(command, "a,b\n0.2,10\n0.9,20\n0.7,30\n0.4,40\n0.8,50\n0.1,60\n0.3,70\n")
    assert run.grid.bounds == ((5, 75),) and run.final[1] == 0.9
    assert "x in column 2 ('b')" in command.out


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("a,b\n0.1,1\n0.2,2\n0.7,3\n0.9,4\n", "--resample 4"),
        ("0.1,1\n0.2,2\n0.7,3\n0.9,4\n", ""),
        ("a,b\n0.1,1\n0.2,2\n0.7,5\n0.9,9\n", ""),
        ("x,b\n0,1\n1,2\n1,3\n2,4\n", ""),
        ("n,depth\n1,0.1\n2,0.2\n3,0.7\n", ""),
        ("0 1\n1 2\n1 3\n2 4\n3 5\n", ""),
    ],
)
def test_if_both_can_be_the_position_the_user_is_asked(command, content, options):
    assert "--columns" in refusal(command, content, f"{READ} {options}")


def test_two_uneven_columns_are_resampled_with_a_warning(command):
    content = "a,b\n1,0.1\n2,0.2\n5,0.7\n9,0.9\n"
    assert read(command, content, "--resample 4").grid.bounds == ((1, 9),) and "--columns" in command.err
    assert read(command, content, "--resample 4 --columns b,a").grid.bounds == ((0.1, 0.9),) and not command.err


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (transposed("time (h)"), ""),
        (transposed("t"), ""),
        (transposed("t \\ x"), ""),
        (transposed("", form="x={}"), ""),
        (transposed("run", form="{} cm"), ""),
        (transposed("Stunde"), "--columns t=1"),
        (transposed("time", [7, 8, 9]), "--times 1,2,4"),
        (transposed("", ["1 h", "2 h", "4 h"]), ""),
        (transposed("x", ["t=1", "t=2", "t=4"]), ""),
        (wide("x\\t,1,2,4\n"), ""),
        (wide("time,1,2,4\nx,u,u,u\n"), ""),
        (wide("time,1 h,2 h,4 h\n"), ""),
        (long("t,x,u\n"), ""),
        (long("conc depth time\n", "{u} {x} {t}"), ""),
        (long("site;Zeit [h];Ort [m];c\n", "well A;{t};{x};{u}"), ""),
        (long("t,x,u\n", "{t} h,{x},{u}"), ""),
        (long("t,x,u,error\n", "{t},{x},{u},0.1"), "--columns u=u"),
        (long(""), "--columns 1,2,3"),
        (long("a,b,c\n", "{x},{u},{t}"), "--columns c,a,b"),
        (long("a,b,c\n", "{x},{u},{t}"), "--columns u=2,t=c,x=A"),
    ],
    ids=lambda value: value[:24],
)
def test_layouts(command, content, options):
    fitted(command, content, options)


def test_time_in_the_corner_may_head_the_row(command):
    Path("table.txt").write_text(wide("time,1,2,4\n"))
    assert command.summary(FIT)["times"] == TIMES and "--columns t=1" in command.err
    fitted(command, wide("time,1,2,4\n"), "--columns x=1")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (long(""), "--columns t=COLUMN"),
        (long("a,b,c\n"), "--columns t=COLUMN"),
        (long("t,x,u,error\n", "{t},{x},{u},0.1"), "which one column holds the values"),
        ("time,10,20\n1,0,0\n2,5,0\n3,2,3\n4,1,2\n", "--columns t=1"),
        ("t,x (km),u\n1,3.1,0\n2,3.1,5\n3,3.1,2\n", "one sensor, at x = 3.1 km"),
        (long("t,x,u\n") + "4,0.03125,7\n", "line 50: t = 4, x = 0.03125 is repeated from line 34"),
        (long("date,x,u\n", stamps=["1.3.24", "2.3.24", "4.3.24"]) + "Spare,,7\n", "line 50, column 1: 'Spare'"),
    ],
    ids=lambda value: value[:24],
)
def test_what_cannot_be_fitted(command, content, message):
    assert message in refusal(command, content, FIT)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (long("t,x,u\n") + "4,2,7\n", "line 50: x = 2 has a value here but none at t = 1"),
        (long("t,x,u\n") + "4,2,NA\n", "line 50, column 3: the value is missing"),
        (wide("x,1,2,4\n") + "2,1,,1\n", "line 18, column 3: the value is missing"),
    ],
    ids=["absent", "long", "wide"],
)
def test_gaps_cannot_be_resampled(command, content, message):
    assert message in refusal(command, content, f"{FIT} --resample 8")


@pytest.mark.parametrize(
    "above", ["# alpha = 1.4, sigma = 0.6, n = 16", "# 7, 8, 9", "# x,t=7,t=8,t=9", "alpha=1.4,sigma=0.6,n=16"]
)
def test_the_header_wins_over_what_is_above_it(command, above):
    fitted(command, wide(f"{above}\nx,1,2,4\n"))


@pytest.mark.parametrize(
    ("stamps", "unit"),
    [
        (["2024-02-28", "2024-02-29", "2024-03-02"], "d"),
        (["28.02.2024", "29.02.2024", "02.03.2024"], "d"),
        (["2/28/2024", "2/29/2024", "3/2/2024"], "d"),
        (["30-Dec-23", "31-Dec-23", "2-Jan-24"], "d"),
        (["09:30", "10:30", "12:30"], "h"),
        (["11:30 AM", "12:30 PM", "2:30 PM"], "h"),
        (["2024-03-01 23:00:00", "2024-03-02 00:00:00", "2024-03-02 02:00:00"], "h"),
        (["2024-03-31T00:30+01:00", "2024-03-31T01:30+01:00", "2024-03-31T04:30+02:00"], "h"),
    ],
    ids=str,
)
def test_dates_and_clock_times_are_durations(command, stamps, unit):
    for content in (wide(f"x,{','.join(stamps)}\n"), transposed("", stamps), long("when,x,u\n", stamps=stamps)):
        assert fitted(command, content, times=[0, 1, 3])["labels"]["t"]["units"] == unit
    assert command(FIT) == 0 and f"times 0, 1, 3 {unit} since {stamps[0]}" in command.out


def test_dates_that_a_spreadsheet_saved_as_numbers(command):
    summary = fitted(command, long("Date,x,u\n", stamps=[45352, 45353, 45355]), times=[0, 1, 3])
    assert summary["labels"]["t"] == {"long_name": "time since 2024-03-01", "units": "d"}


def test_dates_and_clock_times_in_two_columns(command):
    stamps = ["2024-03-01 23:00", "2024-03-02 00:00", "2024-03-02 02:00"]
    fitted(command, long("date time x u\n", "{t} {x} {u}", stamps), times=[0, 1, 3])


@pytest.mark.parametrize(
    ("stamps", "message"),
    [
        ("0930,1030,1230", "may be clock times"),
        ("09.30,10.30,12.30", "may be clock times"),
        ("20240228,20240229,20240302", "may be dates"),
        ("01/02/2024,02/02/2024,04/02/2024", "the day or the month first"),
        ("23:00,00:00,02:00", "on another day"),
    ],
)
def test_doubtful_times_are_asked_about(command, stamps, message):
    for content in (wide(f"x,{stamps}\n"), long("time,x,u\n", stamps=stamps.split(","))):
        assert message in refusal(command, content, FIT) and "--times" in command.err
        fitted(command, content, "--times 1,2,4")


@pytest.mark.parametrize("content", ["950\n1 200\n1 100\n", "u (ppm)\n1 950\n1 200\n1 100\n", "1 050\n2 200\n3 100\n"])
def test_a_space_may_group_thousands(command, content):
    assert "--delimiter none" in refusal(command, content, READ)
    expected = [float(line.replace(" ", "")) for line in content.splitlines()[-3:]]
    assert read(command, content, "--delimiter none").final.tolist() == expected


PERIODIC = "--boundary periodic --centering node"
NODES = np.linspace(0, 1, 17)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("1 200\n2 350\n3 100\n", "", "--delimiter none"),
        ("u\n1\n2\n\n4\n", "", "line 4 is blank"),
        ("u\n\n2\n3\n4\n", "", "line 2 is blank"),
        ("1,\n2,\n,\n4,\n", "", "line 3 is blank"),
        ("x (m)\n1\n2\n3\n", "", "--columns u=1"),
        ("Depth\n1\n2\n3\n", "", "--columns u=1"),
        ("# concentration, by depth\n1,5.5\n2,7.1\n3,2.6\n", "", "Column 1 was taken"),
        ("time,u\n1,5\n2,7\n3,6\n", "", "named as a time"),
        (joined(zip(NODES, np.cos(2 * np.pi * NODES), strict=True)), PERIODIC, "both ends"),
        (joined(zip(2 * np.pi * NODES, np.sin(2 * np.pi * NODES), strict=True)), "--boundary periodic", "both ends"),
        (joined(zip(np.cos(2 * np.pi * NODES))), PERIODIC, "both ends"),
    ],
    ids=lambda value: value[:24],
)
def test_doubts_are_named(command, content, options, message):
    read(command, content, options)
    assert "warning" in command.err and message in command.err


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("x u\n1 200\n2 350\n3 100\n", ""),
        ("1 200\n2 350\n3 100\n", "--delimiter space"),
        ("Run 7 of the survey\n\n1\n# checked\n2\n4\n\n", ""),
        ("1\n\n2\n\n4\n\n3\n", ""),
        ("x (m)\n1\n2\n3\n", "--columns u=1"),
        ("x (%),y\n10,5\n20,7\n30,2\n", ""),
        (",x,u(x,0)\n0,0.5,7\n1,1.5,2\n", ""),
        ("head (m)\n1\n2\n3\n", ""),
        (joined(zip(X, np.cos(2 * np.pi * X), strict=True)), "--boundary periodic"),
        (joined(zip(np.cos(2 * np.pi * X))), "--boundary periodic"),
        (joined(zip(NODES[:-1], abs(NODES[:-1] - 0.5) // 0.2 * 1.0 // 2, strict=True)), PERIODIC),
    ],
    ids=lambda value: value[:24],
)
def test_ordinary_tables_get_no_warning(command, content, options):
    read(command, content, options)
    assert not command.err


def test_an_empty_cell_in_a_row_of_values(command):
    assert "column 3: the value is missing" in refusal(command, "1.5,2,,4,5\n", READ)


WIDER = "id,C (mg/L),error,depth (m)\n7,5,0.1,0.5\n9,8,0.1,1.5\n8,6,0.2,2.5\n"


@pytest.mark.parametrize("columns", ["4,2", "depth,C", "x=depth,u=c", "'u=C (mg/L), x=4'"])
def test_columns_of_a_wider_table(command, columns):
    run = read(command, WIDER, f"--columns {columns}")
    assert run.grid.bounds == ((0, 3),) and run.final.tolist() == [5, 8, 6] and not command.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "4 columns; choose the position and the values with --columns"),
        ("--columns x,C", "no column 'x'; the columns are 1 ('id'), 2 ('C (mg/L)')"),
        ("--columns 0,1", "no column '0'"),
        ("--columns 2,2", "given twice"),
        ("--columns 4,u=2", "a plain list"),
        ("--columns x=4", "one column of values"),
        ("--sheet 1", "--sheet is for an .xlsx workbook"),
    ],
)
def test_columns_that_settle_nothing(command, options, message):
    assert message in refusal(command, WIDER, f"{READ} {options}")


def test_one_profile_of_several(command):
    for content, columns in ((wide("x,t=1,t=2,t=4\n"), "x,t=2"), (wide("0,1,2,4\n"), "1,3")):
        run = read(command, content, f"--columns {columns}")
        assert run.grid == ff.Grid(16) and run.final.tolist() == exact(2).tolist()
    assert read(command, "t,x,u\n3,0.5,7\n3,1.5,9\n").final.tolist() == [7, 9]
    assert "holds 3 times" in refusal(command, long("t,x,u\n"), READ)


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("", "--times 1,2,8/2"),
        ("x,u1,u2,u3\n", "--times 1h,2h,4h"),
        ("x,60 min,2 h,4 h\n", "--times 1,2,4"),
        ("x,1,2,4\n-,-,-,-\n", ""),
        ("x,1,2,4\nm,-,-,-\n", ""),
    ],
)
def test_times_and_rows_of_units(command, header, options):
    fitted(command, wide(header), options)


def test_some_profiles_of_a_table(command):
    fitted(command, wide("x,1,9,2,4\n", times=[1, 0, 2, 4]), "--columns 1,2,4-5")
    assert "--times gives 2 time(s), but table.txt has 4" in command.error(f"{FIT} --times 1,2")


def test_a_matrix_is_a_field(command):
    matrix = np.outer([1, 5, 2, 7], [3, 1, 4, 1.5, 9])
    frame = joined([["", *range(5)], *([i, *row] for i, row in enumerate(matrix))])
    for content in (joined(matrix), joined(matrix, " "), frame):
        run = read(command, content, "--bounds 0,4 0,5")
        assert run.grid.spacing == (1, 1) and run.final.tolist() == matrix.tolist()
    ramp = np.add.outer(np.arange(4), np.arange(5))
    assert "--cells 4x5" in refusal(command, joined(ramp), READ)
    assert read(command, joined(ramp), "--cells 4x5").final.tolist() == ramp.tolist()


def test_workbooks(command):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the survey"])
    sheet = book.create_sheet("Tracer")
    sheet.append([])
    sheet.append([None, "x (m)", *(datetime.datetime(2024, 3, day) for day in TIMES)])
    for row in zip(X, *map(exact, TIMES), strict=True):
        sheet.append([None, *row])
    book.save("book.xlsx")
    summary = command.summary("fit book.xlsx")
    assert summary["times"] == [0, 1, 3] and summary["sigma"] == pytest.approx(SIGMA, rel=1e-6)

    other = book.create_sheet("Start")
    for row in (["x", "u"], [0.5, 3], [1.5, 7]):
        other.append(row)
    book.save("book.xlsx")
    line = READ.replace("table.txt", "book.xlsx")
    assert "'Tracer', 'Start'; choose one with --sheet" in command.error(line)
    for name in ("start", "3"):
        assert command(f"{line} --sheet {name}") == 0 and ff.load("read.npz").final.tolist() == [3, 7]
    assert "has only the sheets" in command.error(f"{line} --sheet End")
    Path("book.xlsx").write_bytes(Path("book.xlsx").read_bytes()[:900])
    assert "is damaged" in command.error(line)


@pytest.mark.parametrize(
    "content",
    [
        long("time (h),depth [m],tracer / ppm\n"),
        long("time,depth,tracer\nh,m,ppm\n"),
        wide("depth_m,tracer at 1 h (ppm),tracer at 2 h (ppm),tracer at 4 h (ppm)\n"),
    ],
    ids=lambda value: value[:24],
)
def test_names_and_units_reach_the_fit(command, content):
    labels = fitted(command, content)["labels"]
    assert (labels["x"], labels["t"]["units"]) == ({"long_name": "depth", "units": "m"}, "h")
    assert labels["u"] == {"long_name": "tracer", "units": "ppm"}
    assert command(FIT) == 0
    assert "x: depth (m)" in command.out and "sigma: m^alpha/h" in command.out


def test_the_picture_names_the_values(command):
    fitted(command, long("t,x,tracer (ppm)\n"), "--plot fit.svg")
    assert "tracer (ppm)" in Path("fit.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("T (H),X (KM),CONCENTRATION (MG/L)", ""),
        ("T [S],Z [CM],C", ""),
        ("T_H,STATION (KM),TRACER", ""),
        ("PV,x,c", "--columns 1,2,3"),
        ("T,X,C", "--columns T,X,C"),
        ("volume (mL),depth (m),C/C0", "--columns 1-3"),
    ],
)
def test_other_names_for_the_columns_of_a_long_table(command, header, options):
    fitted(command, long(header + "\n"), options)


def test_a_temperature_is_no_time(command):
    assert "--columns" in refusal(command, long("T (K),X (KM),C (MM)\n"), FIT)
