import os
from pathlib import Path

import numpy as np
import pytest
from support import gap, noise, operator

import fastfrac as ff
from fastfrac.storage import record

DATA = Path(__file__).parents[1] / "data"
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
    with pytest.raises(ValueError, match=r"cut\.\w+ is truncated"):
        ff.load(tmp_path / f"cut.{suffix}")


def test_a_flipped_bit_in_an_archive(tmp_path):
    run = sample_run()
    run.save(tmp_path / "run.npz")
    raw = bytearray((tmp_path / "run.npz").read_bytes())
    raw[raw.index(run.final.tobytes()) + 50] ^= 1
    (tmp_path / "run.npz").write_bytes(raw)
    with pytest.raises(ValueError, match=r"\.npz is truncated or damaged"):
        ff.load(tmp_path / "run.npz")


@each_format
def test_newer_versions(tmp_path, suffix, monkeypatch):
    monkeypatch.setattr("fastfrac.storage.record.Record.version", 3)
    sample_run().save(tmp_path / f"run.{suffix}")
    with pytest.raises(ValueError, match=r"format version 3, newer.*upgrade"):
        ff.load(tmp_path / f"run.{suffix}")


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


@pytest.mark.parametrize("member", ["format_version", "header", "t", "u"])
def test_nothing_is_unpickled(tmp_path, monkeypatch, member):
    monkeypatch.chdir(tmp_path)
    with np.load(DATA / "version-1.npz") as archive:
        np.savez("trap.npz", **{**archive, member: np.array([Trap()])})
    with pytest.raises(ValueError, match=r"\.npz is truncated or damaged"):
        ff.load("trap.npz")
    assert not Path("unpickled").exists()


def test_a_failed_save_leaves_the_old_file(tmp_path):
    (tmp_path / "run.csv").write_text("precious")
    with pytest.raises(ValueError, match="one real field"):
        ff.solve(operator(4), noise((2, 4)), 1).save(tmp_path / "run.csv")
    assert os.listdir(tmp_path) == ["run.csv"] and (tmp_path / "run.csv").read_text() == "precious"


@pytest.mark.parametrize("compress", [np.savez, np.savez_compressed])
@pytest.mark.parametrize("cells", [256, 700, 5000])
def test_starting_from_the_last_of_several_states(command, cells, compress):
    """On Python 3.12.1 and 3.13.0, zipfile seeks to the wrong place."""
    assert command(f"solve --alpha 1.5 --cells {cells} --initial exp(-50*x^2) --t-end 0.1 --snapshots 3 -o r.npz") == 0
    with np.load("r.npz") as archive:
        members = dict(archive)
    compress("again.npz", **{**members, "u": np.asfortranarray(members["u"]) if cells == 700 else members["u"]})
    for name in ("r.npz", "again.npz"):
        assert command(f"solve --alpha 1.5 --initial {name} --t-end 0 -o last.npy --force") == 0
        assert np.array_equal(np.load("last.npy"), members["u"][-1])
    raw = bytearray(Path("r.npz").read_bytes())
    raw[raw.index(members["u"][-1].tobytes()) + 1000] ^= 1
    Path("r.npz").write_bytes(raw)
    assert "r.npz is truncated or damaged" in command.error("solve --alpha 1.5 --initial r.npz --t-end 0")


def test_an_archive_whose_coordinates_were_changed(tmp_path):
    with np.load(DATA / "version-1.npz") as archive:
        np.savez(tmp_path / "run.npz", **{**archive, "x": 1000 * archive["x"]})
    with pytest.raises(ValueError, match="x has changed"):
        ff.load(tmp_path / "run.npz")


@pytest.mark.skipif(os.name != "posix", reason="needs links")
@pytest.mark.parametrize("option", ["-o link.npy", "--plot link.png"])
def test_a_link_to_a_file_that_does_not_exist_yet(command, option):
    link = Path(option.split()[1])
    Path("scratch").mkdir()
    link.symlink_to(f"scratch/target{link.suffix}")
    assert command(f"solve --alpha 2 --initial x --t-end 1 {option}") == 0
    assert link.is_symlink() and os.listdir("scratch") == [f"target{link.suffix}"]


def test_bad_names_and_bytes_give_one_line(command):
    np.save("whole.npy", noise(100))
    whole = Path("whole.npy").read_bytes()
    Path("cut.npy").write_bytes(whole[:8] + b"\x36\0" + whole[10:])
    Path("huge.npy").write_bytes(whole.replace(b"(100,), }" + b" " * 19, b"(%d,), }" % 2**70))
    with np.load(DATA / "version-1.npz") as archive:
        np.savez_compressed("packed.npz", **archive)
    raw = bytearray(Path("packed.npz").read_bytes())
    start = raw.index(b"u.npy") + 25
    raw[start : start + 20] = b"\xff" * 20
    Path("packed.npz").write_bytes(raw)
    Path("text.nc").write_text("x,u\n")
    for arguments, message in (
        ("--initial x -o ~u.npy", "./~u.npy"),
        ("--initial cut.npy", "truncated"),
        ("--initial huge.npy", "truncated"),
        ("--initial packed.npz", "damaged"),
        ("--initial text.nc", "is not a NetCDF file"),
        ("--initial x --cells 1e300x1e300", "more than any machine"),
        ("--initial x --cells 1e18x1e18x1e18", "of memory"),
    ):
        assert message in command.error(f"solve --alpha 2 --t-end 1 {arguments}")
    assert command("solve --alpha 2 --t-end 1 --initial x -o ./~u.npy") == 0 and Path("~u.npy").exists()


@pytest.mark.parametrize(
    "run", ["--cells 256 --snapshots 3", "--cells 32 --snapshots 50", "--cells 20x20 --snapshots 4"]
)
def test_snapshots_are_not_taken_for_a_field_in_silence(command, run):
    line = "solve --alpha 2 --scheme centered --t-end 0.05"
    assert command(f"{line} --initial exp(-9*x^2) {run} -o u.npy") == 0
    assert command(f"{line} --initial u.npy") == 0 and "snapshots in time" in command.err
    assert command(f"{line} --initial u.npy {command.err[command.err.index('--cells') :]}") == 0 and not command.err
    for field in (noise((4, 64)), np.outer(np.hanning(8), np.hanning(64)), np.outer(np.arange(9.0), np.arange(9))):
        np.save("u.npy", field)
        assert command(f"{line} --initial u.npy") == 0 and not command.err
