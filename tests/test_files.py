import os
from pathlib import Path

import numpy as np
import pytest
from support import gap, noise, operator

import fastfrac as ff
from fastfrac.storage import netcdf, npy, record

DATA = Path(__file__).parent / "data"
each_format = pytest.mark.parametrize("suffix", ["nc", "npz"])


def sample_run():
    A = operator((5, 4), 1.3, 0.2, bounds=[(0, 1), (-1, 2)], boundary=["dirichlet", "periodic"], centering="node")
    return ff.solve(A, noise((5, 4)), 1, dt=0.1, t_eval=[0.5, 1])


@each_format
@pytest.mark.parametrize("dtype", ["f8", "f4", "c16"])
@pytest.mark.parametrize("shape", [(7,), (3, 4, 5)])
def test_round_trip(tmp_path, suffix, dtype, shape, monkeypatch):
    monkeypatch.setattr(record, "PIECE", 4)
    system = [operator(shape, alpha, boundary="neumann-dirichlet") for alpha in (1.2, 2)]
    u0 = noise((2, 3, *shape)).astype(dtype) * (1 + 2j if dtype == "c16" else 1)
    run = ff.solve(system, u0, 1, t_eval=[0, 0.01])
    run.save(tmp_path / f"run.{suffix}")
    back = ff.load(str(tmp_path / f"run.{suffix}"))
    assert back.u.dtype == dtype and np.array_equal(back.u, run.u) and np.array_equal(back.t, run.t)
    assert (back.grid, back.stats, back.parameters) == (run.grid, run.stats, run.parameters)
    assert back.parameters["alpha"] == [1.2, 2]
    assert os.listdir(tmp_path) == [f"run.{suffix}"]


def test_other_programs_read_the_files(tmp_path):
    import xarray

    run = sample_run()
    for suffix in ("nc", "npz", "npy", "csv"):
        run.save(tmp_path / f"run.{suffix}")
    with xarray.open_dataset(tmp_path / "run.nc", engine="h5netcdf") as dataset:
        assert dataset.u.dims == ("t", "x", "y") and dataset.attrs["alpha"] == 1.3
        assert np.array_equal(dataset.u.sel(t=1), run.final) and np.array_equal(dataset.y, run.grid.axes[1])
    with np.load(tmp_path / "run.npz") as archive:
        assert np.array_equal(archive["u"], run.u) and np.array_equal(archive["x"], run.grid.axes[0])
    assert np.array_equal(np.load(tmp_path / "run.npy"), run.u)
    assert np.array_equal(np.loadtxt(tmp_path / "run.csv", delimiter=",", skiprows=1)[:, 3], run.final.ravel())


@each_format
def test_format_version_one_opens(suffix):
    run = ff.load(DATA / f"version-1.{suffix}")
    assert run.grid == ff.Grid((4, 3), [(0, 1), (0, 2)], ["dirichlet", "neumann"])
    assert run.t.tolist() == [0, 0.1] and run.parameters["scheme"] == "spectral" and run.stats.steps == 1
    assert gap(run.final, np.exp(-0.1 * np.pi) * np.sin(np.pi * run.grid.coords[0])) < 1e-15


@each_format
@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.99])
def test_truncated_files(tmp_path, suffix, share):
    whole = (DATA / f"version-1.{suffix}").read_bytes()
    (tmp_path / f"cut.{suffix}").write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(ValueError, match="truncated"):
        ff.load(tmp_path / f"cut.{suffix}")


def test_a_flipped_bit_in_an_archive(tmp_path):
    run = sample_run()
    run.save(tmp_path / "run.npz")
    raw = bytearray((tmp_path / "run.npz").read_bytes())
    raw[raw.index(run.final.tobytes()) + 50] ^= 1
    (tmp_path / "run.npz").write_bytes(raw)
    with pytest.raises(ValueError, match="damaged"):
        ff.load(tmp_path / "run.npz")


@each_format
def test_newer_versions(tmp_path, suffix, monkeypatch):
    for module in (netcdf, npy):
        monkeypatch.setattr(module, "FORMAT_VERSION", 2)
    sample_run().save(tmp_path / f"run.{suffix}")
    with pytest.raises(ValueError, match=r"format version 2, newer.*upgrade"):
        ff.load(tmp_path / f"run.{suffix}")


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


@pytest.mark.parametrize("member", ["format_version", "header", "t", "u"])
def test_nothing_is_unpickled(tmp_path, monkeypatch, member):
    monkeypatch.chdir(tmp_path)
    with np.load(DATA / "version-1.npz") as archive:
        np.savez("trap.npz", **{**archive, member: np.array([Trap()])})
    with pytest.raises(ValueError, match="damaged"):
        ff.load("trap.npz")
    assert not Path("unpickled").exists()


def test_a_failed_save_leaves_the_old_file(tmp_path):
    (tmp_path / "run.csv").write_text("precious")
    with pytest.raises(ValueError, match="one real field"):
        ff.solve(operator(4), noise((2, 4)), 1).save(tmp_path / "run.csv")
    assert os.listdir(tmp_path) == ["run.csv"] and (tmp_path / "run.csv").read_text() == "precious"
