"""NetCDF files, DataArrays, Series and DataFrames are read by their labels."""

from pathlib import Path

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import gap, noise, operator

import fastfrac as ff

A = operator((6, 6), bounds=[(0, 3), (-1, 1)], boundary=["dirichlet-neumann", "periodic"])
RUN = ff.solve(A, noise((6, 6)), 0.02, t_eval=[0, 0.01, 0.02])
X, Y = A.grid.axes
READ = "solve --alpha 2 --t-end 0 -o read.npz --force --initial"


def saved_again(change, **options):
    RUN.save("run.nc")
    change(xr.load_dataset("run.nc")).to_netcdf("again.nc", **options)
    return "again.nc"


@pytest.mark.parametrize(
    ("change", "options", "tolerance"),
    [
        (lambda d: d.transpose("y", "x", "t"), {}, 0),
        (lambda d: d.isel(x=slice(None, None, -1), t=[2, 0, 1], y=[3, 4, 5, 0, 1, 2]), {}, 0),
        (lambda d: d.rename(x="depth", y="across", t="time", u="c").transpose(), {}, 0),
        (lambda d: d.u.T, {}, 0),
        (lambda d: d.assign(v=-d.u), {}, 0),
        (lambda d: d.drop_vars("x"), {}, 0),
        (lambda d: d, {"format": "NETCDF3_64BIT", "engine": "scipy"}, 0),
        (lambda d: d, {"encoding": {"u": {"scale_factor": 0.5, "add_offset": 3, "_FillValue": -99}}}, 1e-15),
        (
            lambda d: d,
            {"encoding": {"u": {"dtype": "i2", "scale_factor": 1e-3, "_FillValue": -9999, "zlib": True}}},
            5e-4,
        ),
        (lambda d: d, {"encoding": {name: {"dtype": "f4"} for name in "uxy"}}, 2e-7),
    ],
)
def test_a_run_that_passed_through_xarray(command, change, options, tolerance):
    run = ff.load(saved_again(change, **options))
    assert run.grid == A.grid and np.array_equal(run.t, RUN.t) and gap(run.u, RUN.u) <= tolerance
    assert command(f"{READ} again.nc") == 0, command.err
    assert ff.load("read.npz").grid == A.grid and gap(ff.load("read.npz").final, RUN.final) <= tolerance


def test_a_part_of_a_run(command):
    last = ff.load(saved_again(lambda d: d.isel(t=-1)))
    assert last.t.tolist() == [0.02] and np.array_equal(last.final, RUN.final)
    cropped = ff.load(saved_again(lambda d: d.isel(x=slice(1, 5)).assign_coords(y=1000 * Y)))
    assert cropped.grid.bounds == ((0.5, 2.5), (-1000, 1000)) and np.array_equal(cropped.u, RUN.u[:, 1:5])
    line = ff.load(saved_again(lambda d: d.isel(x=2)))
    assert line.grid == ff.Grid(6, (-1, 1), "periodic") and np.array_equal(line.u, RUN.u[:, 2])


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d.where(d.x < 2), {}, "missing value"),
        (lambda d: d.where(d.x < 2), {"encoding": {"u": {"_FillValue": -999.0}}}, "missing value"),
        (lambda d: d.isel(x=[0, 1, 3, 4]), {}, "evenly spaced"),
        (lambda d: d.isel(x=0, y=0), {}, "one to three"),
    ],
)
def test_whole_files_that_cannot_serve_are_not_called_damaged(command, change, options, message):
    error = command.error(f"{READ} {saved_again(change, **options)}")
    assert message in error and "damaged" not in error
    with pytest.raises(ValueError, match=message):
        ff.load("again.nc")


def test_a_file_that_xarray_has_open(command):
    RUN.save("run.nc")
    with xr.open_dataset("run.nc", engine="h5netcdf") as dataset:
        assert np.array_equal(ff.load("run.nc").u, dataset.u)


def test_any_variable_on_an_even_grid(command):
    heat = noise((2, 1, 3, 5))
    coords = {
        "time": pd.date_range("2020", periods=2),
        "lat": [40, 30, 20],
        "lon": ("lon", np.arange(5.0), {"units": "°E"}),
    }
    variables = {"heat": (("time", "level", "lat", "lon"), heat, {"units": "$/m^2$"}), "salt": ("lon", np.ones(5))}
    xr.Dataset(variables, coords).to_netcdf("ocean.nc")
    assert "heat, salt. Pick one with --variable" in command.error(f"{READ} ocean.nc")
    line = "solve --alpha 2 --t-end 0 --initial ocean.nc --variable heat --centering node"
    assert command(f"{line} -o read.nc --plot read.svg") == 0 and "x is lon, y is lat" in command.out
    run = ff.load("read.nc")
    assert run.grid == ff.Grid((5, 3), [(0, 4), (20, 40)], centering="node")
    assert np.array_equal(run.final, heat[1, 0, ::-1].T)
    assert xr.load_dataset("read.nc").u.attrs == {"long_name": "heat", "units": "$/m^2$"}
    assert "lon (°E)" in Path("read.svg").read_text(encoding="utf-8")
    with pytest.raises(ValueError, match="not saved by fastfrac"):
        ff.load("ocean.nc")


def test_every_flipped_bit_of_the_data_is_noticed(command):
    RUN.save("run.nc")
    whole = Path("run.nc").read_bytes()
    for content in (RUN.final.tobytes(), RUN.t.tobytes(), X.tobytes(), b'"bounds": [[0.0'):
        flipped = content[:12] + bytes([content[12] ^ 1]) + content[13:]
        Path("flipped.nc").write_bytes(whole.replace(content, flipped))
        with pytest.raises(ValueError, match=r"flipped\.nc is truncated or damaged"):
            ff.load("flipped.nc")


@pytest.mark.parametrize("chunks", [None, (2**10,)])
def test_a_small_file_that_claims_many_times(command, chunks):
    with h5netcdf.File("claims.nc", "w") as file:
        file.dimensions = {"t": 2**28, "x": 6, "y": 6}
        file.attrs.update(RUN.to_xarray().attrs)
        file.create_variable("t", ("t",), float, chunks=chunks)
        file.create_variable("u", ("t", "x", "y"), float)
    assert f"claims {2**28} values" in command.error(f"{READ} claims.nc")


@pytest.mark.parametrize("u0", [noise((6, 6)), 1j * noise((2, 3, 6, 6))])
def test_to_xarray_is_what_the_file_holds(tmp_path, u0):
    run = ff.solve(A, u0, 1, dt=0.5)
    run.save(tmp_path / "run.nc")
    xr.testing.assert_identical(run.to_xarray(), xr.load_dataset(tmp_path / "run.nc"))
    run.to_xarray().to_netcdf(tmp_path / "again.nc")
    assert np.array_equal(ff.load(tmp_path / "again.nc").u, run.u)


U = noise((6, 6))
FIELD = xr.DataArray(U, {"x": X, "y": Y}, ("x", "y"))
USES = {
    "u0": lambda u: ff.solve(A, u, 0.1).final,
    "species": lambda u: ff.solve([A, A], [u, 1], 0.1).final,
    "source": lambda u: ff.solve(A, 0, 0.1, source=u).final,
    "source function": lambda u: ff.solve(A, 0, 0.1, dt=0.05, source=lambda t, x, y: u).final,
    "steady": lambda u: ff.steady_state(A, u),
    "operator": A,
    "extend": lambda u: A.grid.extend(u, 1),
}


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize(
    "labelled",
    [
        FIELD.T,
        FIELD.T.drop_vars(["x", "y"]),
        FIELD.rename(x="depth", y="width").T[::-1],
        FIELD.T.to_pandas(),
        pd.DataFrame(U.T, Y, X),
        pd.DataFrame(U),
        FIELD.T.to_series().sample(frac=1, random_state=0),
        FIELD.to_dataframe("u").reset_index(),
    ],
)
def test_labelled_arguments(use, labelled):
    assert gap(USES[use](labelled), USES[use](U)) < 1e-14


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("labelled", [FIELD.assign_coords(x=np.linspace(0, 3, 6)), pd.DataFrame(U, 10 * X, Y)])
def test_coordinates_that_disagree(use, labelled):
    with pytest.raises(ValueError, match=r"but the grid has 6 evenly spaced points at x = 0\.25 to 2\.75"):
        USES[use](labelled)


def test_labelled_lines():
    B = operator(6, 1.5, 0.1, "spectral", bounds=(0, 3))
    run = ff.solve(B, U[0], 2, t_eval=[0, 1, 2])
    for u0 in (pd.Series(U[0], X)[::-1], pd.Series(U[0]), pd.DataFrame({"x": X, "c": U[0]})):
        assert gap(ff.solve(B, u0, 2).final, run.final) < 1e-15
    assert gap(ff.solve(A, xr.DataArray(X, dims="x"), 0).final, X[:, None]) == 0
    for profiles in (run.to_xarray().u[::-1].T, pd.DataFrame(run.u.T, X, run.t)):
        assert ff.fit(B.grid, run.t, profiles).alpha == pytest.approx(1.5, abs=1e-8)
    with pytest.raises(ValueError, match="but the grid has"):
        ff.solve(B, pd.DataFrame(U, 2 * X, list("abcdef")), 1)
