import dataclasses
import os
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from support import gap, noise, operator

import fastfrac as ff
from fastfrac import paper
from fastfrac.cli.formula import Formula
from fastfrac.space import schemes

SOLVE = "solve --alpha 1.5 --t-end 0.1 --cells 16 --initial x"


def test_the_main_job(command):
    line = 'solve --alpha 1.2 --sigma 0.25 --cells 1048576 --initial "x**4/4 - x**2/2" --t-end 1 --dt 1/512 -o u.npy'
    assert command(line) == 0
    assert "512 step" in command.out and not command.err
    u = np.load("u.npy")
    assert u.shape == (2**20,)
    assert 4e-5 < gap(u[::4096], paper.FIRST.exact(ff.Grid(2**20).x[::4096])) < 5e-5
    assert os.listdir() == ["u.npy"]


def test_every_choice_reaches_the_library(command):
    summary = command.summary(
        "solve --alpha 0.8 --sigma 1/4 --cells 9x6 --bounds -1,1 0,pi --boundary dirichlet,periodic --centering node "
        "--scheme centered --form directional --method crank-nicolson --dt 0.03 --t-start 1 --t-end 1.2 --snapshots 2 "
        "--initial -x^2+sin(2*y) --source t*x+y --reaction u*(1-u)*x -o u.npz"
    )
    walls = {"bounds": [(-1, 1), (0, np.pi)], "boundary": ["dirichlet", "periodic"], "centering": "node"}
    A = operator((9, 6), 0.8, 0.25, "centered", "directional", **walls)
    x, y = A.grid.coords
    expected = ff.solve(
        A, np.sin(2 * y) - x**2, 1.2, t_start=1, dt=0.03, method="crank-nicolson", t_eval=[1.1, 1.2], backend="dense",
        source=lambda t, x, y: t * x + y, reaction=lambda t, u: u * (1 - u) * x,
    )  # fmt: skip
    run = ff.load("u.npz")
    assert run.grid == A.grid and run.t.tolist() == [1.1, 1.2]
    assert gap(run.u, expected.u) < 1e-14
    assert summary["steps"] == 7
    assert summary["mass"] == pytest.approx(A.grid.integrate(expected.final), abs=1e-14)


@pytest.mark.parametrize(
    ("text", "source"),
    [
        ("cos(pi*x)", lambda t, x: np.cos(np.pi * x)),
        ("2*exp(-t)*x/(1+t)/(1+x)", lambda t, x: 2 * np.exp(-t) * x / (1 + t) / (1 + x)),
        ("x/(t+1)^2/(x/(t+2))", lambda t, x: (t + 2) / (t + 1) ** 2),
        ("t", lambda t, x: t),
    ],
)
def test_sources(command, text, source):
    assert command(f"{SOLVE} --dt 0.01 --source {text} -o u.npy") == 0
    assert gap(np.load("u.npy"), ff.solve(operator(16), lambda x: x, 0.1, dt=0.01, source=source).final) < 1e-15


def test_logistic_reaction(command):
    summary = command.summary("solve --alpha 1.5 --initial 0.1 --t-end 2 --reaction u*(1-u)")
    assert summary["max"] == pytest.approx(0.450853060379, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "value"),
    [("2*x^2+1", 19), ("-x^2", -9), ("2^-1^2", 0.5), ("x^4/x^3", 3), ("-(1<x<4)", -1), ("where(x>5,1,max(x,e))", 3)],
)
def test_formulas(text, value):
    assert Formula(text, ["x"])(x=np.array(3.0)) == value


@pytest.mark.parametrize(
    "text",
    [
        "__import__('pathlib').Path('made').touch()",
        "open('made','w')",
        "x.real",
        "[x for x in (1,)]",
        "(lambda: 1)()",
        "'a'*9",
        "9**9**9**9",
        "x+10^400",
        "1" + "0" * 400,
        "(" * 500 + "x" + ")" * 500,
        "-" * 1500 + "x",
        "x+" * 5000 + "x",
        "sin(x, x)",
        "2x",
        "y",
        "1j",
        "",
    ],
)
def test_formulas_are_only_arithmetic(command, text):
    assert "--initial" in command.error(f'{SOLVE.removesuffix("x")}"{text}"')
    assert not os.listdir()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--alpha 1", "'centered' or 'spectral'"),
        ("--alpha fast", "unknown name 'fast'"),
        ("--cells 0", "whole number"),
        ("--cells 2x2x2x2", "one to three"),
        ("--cells 2^45", "TiB"),
        ("--dt -1", "dt must be greater than 0"),
        ("--dt 1/0", "not a finite number"),
        ("--bounds 1,0", "low < high"),
        ("--bounds 0,1,2", "LOW,HIGH"),
        ("--boundary open", "unknown boundary"),
        ("--scheme best", "invalid choice"),
        ("--initial log(x-0.5)", "NaN at index 0"),
        ("--initial data.csv", "no such file"),
        ("--source u", "unknown name 'u'"),
        ("--reaction 100*u^2", "blows up"),
        ("--resample 4", "--cells"),
        ("--resume", "needs -o"),
        ("-o u.txt", ".nc, .npz, .npy, .csv"),
        ("-o missing/u.npy", "does not exist"),
        ("--plot u.doc", "picture format"),
        ("--cells 2^24 --snapshots 10^7 -o u.npy", "of disk"),
        ("--frobnicate", "unrecognized"),
    ],
)
def test_user_errors_are_one_line(command, arguments, message):
    assert message in command.error(f"{SOLVE} {arguments}")
    assert not os.listdir()


@pytest.mark.parametrize(
    ("module", "arguments", "extra"),
    [("matplotlib.figure", "--plot u.png", "plot"), ("h5netcdf", "-o u.nc", "netcdf"), ("mpi4py.MPI", "--mpi", "mpi")],
)
def test_a_missing_extra_names_its_install_command(command, monkeypatch, module, arguments, extra):
    monkeypatch.setitem(sys.modules, module, None)
    assert f'pip install ".[{extra}]"' in command.error(f"{SOLVE} {arguments}")


def test_warnings_are_one_line(command):
    assert command(SOLVE.replace("1.5", "1.01")) == 0
    assert command.err.startswith("fastfrac: warning: ") and command.err.count("\n") == 1


@pytest.mark.parametrize("option", ["-o u.npy", "--plot u.png"])
def test_files_are_replaced_only_with_force(command, option):
    file = Path(option.split()[1])
    file.write_text("precious")
    assert "--force" in command.error(f"{SOLVE} {option}")
    assert file.read_text() == "precious"
    assert command(f"{SOLVE} {option} --force") == 0
    assert file.read_bytes()[1:4] in (b"NUM", b"PNG")


@pytest.mark.parametrize("suffix", ["nc", "npz", "npy", "csv"])
def test_a_result_is_an_initial_state(command, suffix):
    line = "solve --alpha 1.5 --dt 0.01 --reaction sin(u)"
    assert command(f"{line} --cells 50 --initial x^2 --t-end 0.1 -o whole.npy") == 0
    assert command(f"{line} --cells 50 --initial x^2 --t-end 0.05 -o half.{suffix}") == 0
    assert command(f"{line} --initial half.{suffix} --t-start 0.05 --t-end 0.1 -o rest.npy") == 0
    assert gap(np.load("rest.npy"), np.load("whole.npy")) < 1e-15
    assert "drop --cells" in command.error(f"{line} --initial half.{suffix} --t-end 1 --cells 51")


def test_bad_arrays(command):
    np.save("objects.npy", np.array([{"a": 1}]), allow_pickle=True)
    np.save("nan.npy", [1, np.nan])
    np.save("cut.npy", noise(100))
    os.truncate("cut.npy", 500)
    np.savez("other.npz", u=noise(3))
    for name, message in (
        ("objects.npy", "array of numbers"),
        ("nan.npy", "NaN at index 1"),
        ("cut.npy", "truncated"),
        ("other.npz", "not saved by fastfrac"),
    ):
        assert message in command.error(f"solve --alpha 2 --t-end 1 --initial {name}")


@pytest.mark.parametrize("suffix", ["nc", "npz", "npy"])
def test_snapshots_are_streamed(command, suffix):
    def peak(count):
        tracemalloc.start()
        assert command(f"{SOLVE} --cells 2^16 --dt 0.01 --snapshots {count} -o {count}.{suffix}") == 0
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(25) < peak(4) + 2**19


def test_paper(command):
    assert command("paper --plot") == 0
    assert "3.2183e-04 3.2e-04" in command.out and "-4.11590e-04" in command.out
    assert Path("paper.png").stat().st_size > 10_000
    assert command.summary("paper")["tables"][1][-1]["error"] == pytest.approx(3.6653e-4, rel=1e-4)


def test_validate(command, monkeypatch):
    assert command("validate --cells 1 33 5x4 9000") == 0
    entry = schemes.SCHEMES["grunwald"]
    wrong = dataclasses.replace(entry, symbol=schemes.SCHEMES["centered"].symbol)
    monkeypatch.setitem(schemes.SCHEMES, "grunwald", wrong)
    assert command("validate --cells 33") == 1
    assert "MISMATCH" in command.out


@pytest.mark.parametrize("name", ["", "solve", "fit", "paper", "validate"])
def test_help_has_examples(command, capsys, name):
    with pytest.raises(SystemExit, match="0"):
        command(f"{name} --help")
    assert f"examples:\n  fastfrac {name}" in capsys.readouterr().out


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a terminal")
def test_progress_shows_on_a_terminal_and_never_in_a_pipe():
    import termios

    line = [sys.executable, "-m", "fastfrac", *SOLVE.split(), "--reaction", "u"]
    assert subprocess.run(line, capture_output=True, check=True).stderr == b""
    screen, terminal = os.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    subprocess.run(line, stdout=subprocess.DEVNULL, stderr=terminal, check=True)
    assert b"100%" in os.read(screen, 65536)
    os.close(screen), os.close(terminal)
