"""Media, walls and the other models on the command line and in files."""

from pathlib import Path

import numpy as np
import pytest
import xarray
from support import gap, noise

import fastfrac as ff
from fastfrac.storage.workspace import Workspace

FOUR = "solve --alpha 1.5 --scheme centered --cells 4 --initial x<0.25 --t-end 0.1"


@pytest.mark.parametrize("sigma", ["where(x<0.5,1,4)", "sigma.npy", "sigma.csv", "first.nc"])
def test_values_are_formulas_or_files(command, sigma):
    np.save("sigma.npy", [1.0, 1, 4, 4])
    Path("sigma.csv").write_text("x,sigma\n0.125,1\n0.375,1\n0.625,4\n0.875,4\n")
    Path("wall.csv").write_text("time (s),level\n0,3\n0.03,3\n1,3\n")
    line = f"{FOUR} --boundary dirichlet --drift 2 --decay 1/2 --wall-values x-=wall.csv x+=x --force"
    assert (
        command(f"{line} --sigma sigma.npy -o first.nc")
        == command(f"{line} --sigma {sigma} -o u.npz --plot u.png")
        == 0
    )
    assert not command.err and "sigma = a field, drift = 2, decay = 0.5" in command.out
    run = ff.load("u.npz")
    assert gap(run.final, [2.6141941685, 1.4835450318, 1.1320741548, 1.0205964718]) < 1e-8
    assert run.parameters["sigma"].tolist() == [1, 1, 4, 4]


def test_on_a_plate(command):
    line = "solve --alpha 1.5 --scheme centered --cells 8x6 --initial 0 --t-end 100 --sigma 1,2 --drift 'min(x,y),-0.5'"
    assert command.summary(f"{line} --inflow 'x-=2*y*(41<t<41.02),y+=0.01'")["mass"] == pytest.approx(1.02)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--inflow 3", "WALL=VALUE"),
        ("--inflow x-=1 x-=2", "twice"),
        ("--wall-values x-=1", "x- is reflecting"),
        ("--drift 1 2", "has 2 values"),
        ("--sigma t", "unknown name 't'"),
        ("--sigma none.npy", "no such file"),
        ("--sigma five.npy", "--sigma: five.npy has shape (5,)"),
        ("--inflow x-=short.csv", "add rows"),
        ("--skew 0.5", "reflection reverses"),
        ("--time-order 0.5 --reaction u", "give dt"),
    ],
)
def test_errors(command, words, cause):
    np.save("five.npy", np.ones(5))
    Path("short.csv").write_text("t,q\n0,1\n0.05,2\n")
    assert cause in command.error(f"{FOUR} {words}")


@pytest.mark.parametrize(
    "words",
    [
        "--snapshots 9 --drift 1",
        "--reaction u*(1-u) --inflow x-=t",
        "--time-order 0.6 --dt 0.002 --method crank-nicolson --reaction -u",
    ],
)
def test_a_resumed_run(command, monkeypatch, words):
    line = f"solve --alpha 1.5 --scheme centered --cells 16 --sigma 1+x --initial x --t-end 0.1 {words}"
    assert command(f"{line} -o whole.npz") == 0
    save = Workspace.save

    def save_and_die(self, checkpoint, done):
        save(self, checkpoint, done)
        if checkpoint.numbers["t"] > 0.05:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Workspace, "save", save_and_die)
        assert command(f"{line} -o u.npz --checkpoint-every 0") == 130
    assert "--sigma was a field" in command.error(f"{line.replace('1+x', '2+x')} -o u.npz --resume")
    assert "--decay was None" in command.error(f"{line} --decay 1 -o u.npz --resume")
    assert command.summary(f"{line} -o u.npz --resume")["resumed_at"] > 0.05
    assert gap(ff.load("u.npz").u, ff.load("whole.npz").u) < 1e-10
    assert command.summary(f"{line} -o u.npz --resume")["resumed_at"] == 0.1


def test_a_state_cannot_continue_a_memory(command):
    line = "solve --alpha 1.5 --scheme centered --time-order 0.5"
    assert command(f"{line} --initial x --t-end 1 -o u.npz") == 0
    assert "last state alone cannot continue" in command.error(f"{line} --initial u.npz --t-start 1 --t-end 2")
    assert command(f"{line} --initial u.npz --t-end 2") == 0 and "starts with no memory" in command.err


@pytest.mark.parametrize("suffix", [".npz", ".nc"])
def test_a_saved_run_gives_its_operator_back(tmp_path, suffix):
    grid = ff.Grid((5, 4), boundary=["dirichlet", "neumann"])
    A = ff.FractionalDiffusion(
        grid, 1.5, 1 + noise((5, 4)) ** 2, "centered", drift=(lambda x, y: y, 0.5), outlets=["y+"]
    )
    walls = [{"x-": np.arange(4) * 1j, "x+": np.sin}, {"x+": 2}]
    run = ff.solve(
        [A, ff.FractionalDiffusion(grid, 2, (1, 2), "centered", decay=1)], 0j, 0.01, dt=0.01, wall_values=walls
    )
    run.save(path := tmp_path / f"run{suffix}")
    saved = ff.load(path).parameters
    assert (
        ff.FractionalDiffusion(
            grid, **{name: saved[name][0] for name in ("alpha", "sigma", "scheme", "drift", "outlets")}
        )
        == A
    )
    assert saved["sigma"][1] == [1, 2] and saved["decay"] == [0, 1] and saved["wall_values"][1] == {"x+": 2}
    assert saved["wall_values"][0]["x-"].tolist() == [0, 1j, 2j, 3j] and saved["wall_values"][0]["x+"] == "a function"
    if suffix == ".nc":
        with xarray.open_dataset(path) as dataset:
            assert dataset.format_version == 2 and dataset.sigma_0.equals(run.to_xarray().sigma_0)
            dataset.transpose("y", ...).isel(x=slice(None, None, -1)).to_netcdf(tmp_path / "turned.nc")
        assert gap(ff.load(tmp_path / "turned.nc").parameters["sigma"][0], A.sigma) == 0


def test_points_in_a_formula(command):
    summary = command.summary(
        "solve --alpha 2 --cells 8x8 --t-end 0 --initial 'y + 2*point(0.3, 1/2) - point(0.7, 0.1)/4'"
    )
    assert summary["mass"] == pytest.approx(2.25)


WALL = "solve --alpha 2 --scheme centered --cells 4 --initial 0 --t-end 2"


@pytest.mark.parametrize(
    ("content", "options", "reading"),
    [
        ("date,q\n2024-03-01,1\n2024-03-02,3\n2024-03-03,2\n", "", "t in d since 2024-03-01"),
        ("q;Datum;Zeit\n1;1.3.2024;23:00\n3;2.3.2024;00:00\n2;2.3.2024;01:00\n", "", "t in h since 1.3.2024 23:00"),
        ("t,q\n0 h,1\n1 h,3\n2 h,2\n", "", "values in column 2"),
        ("date,elapsed (h),q\n2024-03-01,0,1\n2024-03-01,1,3\n2024-03-01,2,2\n", "", "values in column 3"),
        ("t,q\n0,1\n0.5,\n1,3\n1.5,NA\n2,2\n", "", "2 gap(s) left out"),
        ("t,q\n2,2\n1,3\n0,1\n", "", "3 rows"),
        ("t,x (m),q\n0,5,1\n1,5,3\n2,5,2\n", "", "values in column 3"),
        ("t,x+,x-\n0,7,1\n1,8,3\n2,7,2\n", "", "values in column 3"),
        *(("t,pH,q\n0,7,1\n1,8,3\n2,7,2\n", f"--columns {given}", "column 3") for given in ("1,3", "u=q", "t=1,u=3")),
        ("0,1\n1,3\n2,2\n", "--delimiter comma", "values in column 2"),
    ],
)
def test_a_wall_table_is_read_like_any_other(command, content, options, reading):
    Path("q.csv").write_text(content)
    summary = command.summary(f"{WALL} --inflow x-=q.csv {options}")
    assert summary["mass"] == pytest.approx(4.5, abs=1e-9)  # by the trapezoidal rule
    assert reading in summary["wall_tables"]["x-"] and not command.err


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("t,pH,q\n0,7,1\n2,8,3\n", "", "choose them with --columns t=COLUMN,u=COLUMN"),
        ("t,pH,q\n0,7,1\n2,8,3\n", "--initial u.csv", "go to --initial"),
        ("t,q\n0,1\n1,3\n2,\n", "", "times from 0 to 1, but"),
        ("t,q\n0,1\n,3\n2,1\n", "", "line 3, column 1: the value is missing"),
        ("t,q\n0,1 m\n2,3 m\n", "", "'1 m' is not a finite number"),
        ("t,q\n0,1\n2,3\n1,1\n", "", "line 4: the time 1 is out of order"),
        ("date,q\n2024-03-01,about 1\n2024-03-02,3\n2024-03-09,3\n", "", "line 2, column 2: 'about 1'"),
        ("x,q\n0,1\n2,3\n", "", "is a position"),
        ("date,q\n2024-03-02,1\n2024-03-09,3\n", "x+=other.csv", "counts t in d since 2024-03-01, but q.csv in"),
    ],
)
def test_a_doubtful_wall_table(command, content, options, cause):
    Path("q.csv").write_text(content)
    Path("u.csv").write_text("u\n1\n2\n3\n4\n")
    Path("other.csv").write_text("date,q\n2024-03-01,1\n2024-03-09,3\n")
    assert cause in command.error(f"{WALL} --inflow x-=q.csv {options}")
