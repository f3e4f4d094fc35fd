from pathlib import Path

import numpy as np
import pytest
from support import gap

import fastfrac as ff
from fastfrac.tables import Hints, read_observations, text

X, U = [0.125, 0.375, 0.625, 0.875], [1.5, -0.002, 1250.25, 4]
PLAIN = "0.125,1.5\n0.375,-0.002\n0.625,1250.25\n0.875,4\n"
GERMAN = PLAIN.replace(",", ";").replace(".", ",")
READ = "solve --alpha 2 --t-end 0 --initial table.txt -o read.npz --force"


def read(command, content, options=""):
    Path("table.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
    assert command(f"{READ} {options}") == 0, command.err
    return ff.load("read.npz")


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        "x,u\n" + PLAIN,
        "# x u\n" + PLAIN.replace(",", "   "),
        "2024 survey, site 3\n\nx (m),u (mg/L)\n" + PLAIN,
        "Run 7\nTemperature;21,5\nOrt;Wert\n" + GERMAN,
        "sep=;\n" + GERMAN.replace("1250", "1.250"),
        GERMAN.replace(";", "\t"),
        GERMAN.replace(";", " "),
        GERMAN.replace("1250", "1\u202f250").replace("-", "\u2212"),
        "".join(f'"{line.replace(";", chr(34) + "," + chr(34))}"\n' for line in GERMAN.split()),
        PLAIN.replace("1250.25", '"1,250.25"'),
        PLAIN.replace(",", ", "),
        PLAIN.replace("\n", ",\r\n") + ",,\r\n",
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", "  # note\n\n% more\n"),
        ";x;u\n" + "".join(f";{line}\n" for line in GERMAN.split()),
        "x,u,note\n" + PLAIN.replace("\n", ",checked\n"),
        ",x,u\n" + "".join(f"{i},{line}\n" for i, line in enumerate(PLAIN.split())),
        "u,x\n" + "".join(f"{u},{x}\n" for x, u in zip(X, U, strict=True)),
        "\n".join(PLAIN.split()[::-1]),
        " 1.25D-01  1.5D+00\n 3.75D-01 -2.0d-03\n 6.25D-01  1.25025D+03\n 8.75D-01  0.4+001\n",
        *(("Tiefe µm;Dichte °\n" + GERMAN).encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        ("深さ;濃度\n" + GERMAN).encode("shift_jis"),
        "x u\n--- ---\n" + PLAIN.replace(",", " "),
        "| x | u |\n|---|---|\n" + "".join(f"| {x} | {u} |\n" for x, u in zip(X, U, strict=True)),
        "x,u,Comment\n" + PLAIN.replace("1.5", "1.5,2nd try").replace("4\n", "4,none\n"),
        '"","x"\n' + "".join(f'"{i}",{u}\n' for i, u in enumerate(U, 1)),
        ",0\n" + "".join(f"{i},{u}\n" for i, u in enumerate(U)),
        "## data\n#careful!\n" + PLAIN,
        "u\n1.5\n-0.002\n\n1250.25\n4",
        "1,5\n-0,002\n1250,25\n4",
        "1.5,-0.002,1250.25,4",
    ],
)
def test_tables_read_the_same(command, content):
    run = read(command, content)
    assert run.grid == ff.Grid(4)
    assert run.final.tolist() == U


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN.replace("-0.002", ""), "line 2: expected 2 column(s), found 1: a value is missing"),
        (PLAIN.replace("1.5", "NA"), "line 1, column 2: the value is missing (NA)"),
        (PLAIN.replace("0.125", ""), "line 1, column 1: the value is missing"),
        (PLAIN.replace("0.125", "0.12S"), "line 1, column 1: '0.12S'"),
        ("x,u\n" + PLAIN.replace("0.125", "about 0.125"), "line 2, column 1"),
        (PLAIN.replace("0.375", "#N/A"), "line 2, column 1: the value is missing"),
        (PLAIN.replace("4\n", "1e999\n"), "line 4"),
        (PLAIN.replace("1250.25", "1_250"), "line 3"),
        (PLAIN + "total,7\n", "line 5"),
        (GERMAN.replace("1,5", "1.5"), "line 1, column 2: '1.5'"),
        ("nan\n1\n2\n", "line 1"),
        *((f"u\n3\n{cell}\n4\n", "line 3, column 1: the value is missing") for cell in ("#N/D", "#ЗНАЧ!", "#¡VALOR!")),
        ("u\nabout 0.25\n3\n4\n", "line 2"),
        ("conc\n<LOD\n3\n4\n", "line 2"),
        ("0.5 3 ! first\n1.5 4\n2.5 5\n", "line 1"),
        ("depth, conc\n0,5\n0,6\n1,7\n1,8\n", "ambiguous"),
        ("0 1\n20 2\n50 3\n80 1\n100 2\n", "uneven spacing"),
        ("0 1\n4 2\n8 3\n12 1\n17 2\n", "uneven spacing"),
        ('1.5\n""\n2.5\n', "line 2"),
        ("x,u\n0.5,\n1.5,\n", "column 'u' are missing"),
        ("x,u\n,0.5\n,1.5\n", "column 'x' are missing"),
        ("1,5\n2,7\n3,2\n", "line 1: '1,5' is ambiguous"),
        ("1\t1,250\n2\t980\n", "line 1, column 2: '1,250' is ambiguous"),
        ("1;1.250\n2;980\n", "ambiguous"),
        ("x u\n0 1\n1 1\n2 1\n4 1\n5 1\n", "line 5: uneven spacing"),
        ("0 1\n0.1 1\n0.21 1\n0.3001 1\n0.4 1\n", "uneven spacing"),
        ("0 1\n1 1\n1 2\n2 1\n", "line 3: x = 1 is repeated"),
        ("0 1\n2 1\n1 2\n3 1\n4 1\n", "line 3: x = 1 is out of order"),
        ("0 1 2\n1 2 3\n", "3 columns"),
        ("x,u\n", "no row that is all numbers"),
        ("", "no row that is all numbers"),
        ("PK\3\4\0\0", "not a text table"),
    ],
)
def test_doubtful_tables_are_refused(command, content, message):
    Path("table.txt").write_text(content, encoding="utf-8")
    assert message in command.error(READ)


def test_options_settle_what_is_ambiguous(command):
    content = "1,5\n2,7\n3,2\n"
    assert read(command, content, "--decimal comma").final.tolist() == [1.5, 2.7, 3.2]
    assert read(command, content, "--delimiter comma").final.tolist() == [5, 7, 2]
    assert read(command, "x,u\n" + content).grid.bounds == ((0.5, 3.5),)
    assert read(command, "1\t1,250\n2\t980\n", "--decimal point").final.tolist() == [1250, 980]


@pytest.mark.parametrize("style", ["%.3f", "%.4g", "%.5e", "%.17g"])
@pytest.mark.parametrize("centering", ["cell", "node"])
@pytest.mark.parametrize("bounds", [(0, 1), (-2.5, 7)])
def test_rounded_x_gives_the_grid(command, style, centering, bounds):
    grid = ff.Grid(150, bounds, centering=centering)
    content = "".join(f"{style % x} 1\n" for x in grid.x)
    assert read(command, content, f"--centering {centering}").grid == grid
    assert ("as cell centres" if centering == "cell" else "as nodes") in command.out
    assert "drop --bounds" in command.error(f"{READ} --bounds 0,3")


def test_resample(command):
    x = np.random.default_rng(0).permutation(np.linspace(1, 2, 300) ** 2)
    run = read(command, "".join(f"{value} {np.sin(value)}\n" for value in x), "--resample 64")
    assert run.grid == ff.Grid(64, (1, 4))
    assert gap(run.final, np.sin(run.grid.x)) < 5e-6
    assert "covers x from 1 to 4" in command.error(f"{READ} --resample 64 --bounds 0,4")
    assert read(command, "1\n2\n3\n4\n", "--resample 2").final.tolist() == [1.5, 3.5]


def test_size_limit(command):
    with open("table.txt", "wb") as file:
        file.truncate(text.SIZE_LIMIT + 1)
    assert "128 MiB limit" in command.error(READ)


@pytest.mark.parametrize(
    "content",
    [
        "x,0,0.5,2\n1,1,2,3\n2,4,5,6.5",
        "Title\nx,t=0,t=0.5,t=2\n1,1,2,3\n2,4,5,6.5",
        ",0,0.5,2\n1,1,2,3\n2,4,5,6.5",
        "x [m];0 h;0,5 h;2 h\n1;1;2;3\n2;4;5;6,5",
        "x;0;0.5;2\n1;1;2;3\n2;4;5;6,5",
        "# x 0 0.5 2\n1 1 2 3\n2 4 5 6.5",
        "x (m)  t = 0  t = 0.5  t = 2\n1 1 2 3\n2 4 5 6.5",
        "x t = 0.0 t = 0.5 h t = 2 h\n1 1 2 3\n2 4 5 6.5",
        "x,u at 0 h (g/m3),u at 0.5 h (g/m3),u at 2 h (g/m3)\n1,1,2,3\n2,4,5,6.5",
        ",x,0,0.5,2\n0,1,1,2,3\n1,2,4,5,6.5",
        "   0 0.5 2\n1 1 2 3\n2 4 5 6.5",
        "x,day 0,day 0.5,day 2\nm,g,g,g\n1,1,2,3\n2,4,5,6.5",
    ],
)
def test_times_in_the_header(tmp_path, content):
    (tmp_path / "t").write_text(content)
    data = read_observations(tmp_path / "t", Hints()).profiles()
    assert data.t.tolist() == [0, 0.5, 2]
    assert data.x.tolist() == [1, 2]
    assert data.u.T.tolist() == [[1, 2, 3], [4, 5, 6.5]]


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("", "expected a header"),
        ("x,u1,u2\n", "expected a header"),
        *((f"x,{pair}\n", "different units") for pair in ("30 min,2 h", "day 1,week 3", "1 ms,3 m")),
    ],
)
def test_headers_without_usable_times(tmp_path, header, message):
    (tmp_path / "t").write_text(header + "1,1,2.5\n2,4,5")
    with pytest.raises(ValueError, match=f"line 1: .*{message}"):
        read_observations(tmp_path / "t", Hints())


def test_two_rows_that_could_be_times(tmp_path):
    (tmp_path / "t").write_text("time,0,3\nsample,1,2\n1,1,2.5\n2,4,5")
    with pytest.raises(ValueError, match="both this line and line 1"):
        read_observations(tmp_path / "t", Hints())
