"""Input that is accepted, but may not mean what the user thinks."""

import dataclasses
import pickle
import re

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from support import gap, operator

import fastfrac as ff
from fastfrac.cli.formula import Formula

A, PLATE = operator(8), operator((4, 4))
SOLVE = "solve --alpha 1.5 --t-end 0.1 --cells 64"


def plume(*coords):
    return 10 * np.exp(-sum((x - 15) ** 2 for x in coords) / 2)


def test_the_default_scheme_warns_where_it_is_poor():
    default = ff.FractionalDiffusion(ff.Grid(80, (0, 40)), 1.2, 0.6)
    for B in (default, pickle.loads(pickle.dumps(default))):
        with pytest.warns(ff.AccuracyWarning, match="default scheme.*about 1[3-7]%.*'spectral'"):
            assert ff.solve(B, plume, 1).final.max() == pytest.approx(5.58, abs=0.005)
    named = dataclasses.replace(default, scheme="grunwald")
    assert named == default and type(default.scheme) is str
    assert ff.solve(named, plume, 1).final.max() == pytest.approx(5.58, abs=0.005)
    assert ff.solve(dataclasses.replace(default, scheme="spectral"), plume, 1).final.max() == pytest.approx(
        6.52, abs=0.005
    )


@pytest.mark.parametrize(
    ("cells", "length"), [(60, 40), (1000, 40), (200_000, 1e5), (200_000, 4e3), ((300, 400), 200), ((50, 60, 70), 40)]
)
@pytest.mark.parametrize("alpha", [1.1, 1.3, 1.9])
@pytest.mark.parametrize(
    "job",
    [
        lambda A: ff.solve(A, plume, 1).final,
        lambda A: ff.solve(A, plume, 3, dt=1.5).final,
        lambda A: ff.solve(A, 0, 2, source=plume(*A.grid.coords)).final,
        lambda A: ff.solve(A, plume, 1, dt=0.25, reaction=lambda t, u: -0.1 * u).final,
    ],
)
def test_the_warning_follows_the_true_error(cells, length, alpha, job, recwarn):
    grid = ff.Grid(cells, (0, length), "dirichlet" if alpha == 1.3 else "neumann")
    exact = job(ff.FractionalDiffusion(grid, alpha, 0.6, "spectral"))
    error = gap(job(ff.FractionalDiffusion(grid, alpha, 0.6)), exact) / exact.max()
    warned = any("default scheme" in str(warning.message) for warning in recwarn)
    assert error > 0.035 if warned else error < 0.07


def test_a_steady_state_with_the_default_scheme():
    with pytest.warns(ff.AccuracyWarning, match="default scheme"):
        ff.steady_state(ff.FractionalDiffusion(ff.Grid(16, boundary="dirichlet"), 1.2), 1)
    ff.steady_state(ff.FractionalDiffusion(ff.Grid(4096, boundary="dirichlet"), 1.2), 1)


def test_outputs_name_their_scheme(command):
    assert command(f"{SOLVE} --initial x") == 0 and "grunwald scheme (the default" in command.out
    assert command(f"{SOLVE} --initial x --scheme centered") == 0 and "centered scheme\n" in command.out
    B = operator(80, 1.2, 0.6, "spectral", bounds=(0, 40))
    ff.solve(B, plume, 2, t_eval=[0, 1, 2]).save("table.csv")
    assert command("fit table.csv") == 0 and "scheme: spectral" in command.out
    assert command.summary("fit table.csv")["scheme"] == "spectral"


@pytest.mark.parametrize(
    ("B", "options", "message"),
    [
        (A, {"reaction": lambda u, t: -u}, "u gets the time"),
        (A, {"reaction": lambda y, time: -y}, "time gets the state"),
        (A, {"reaction": lambda u, k=2: -k * u}, "u gets the time"),
        (A, {"reaction": lambda v, k=2: -k * v}, "k gets the state"),
        (A, {"source": lambda x, t: x}, "x gets the time"),
        (A, {"source": lambda t, u: -u}, "u gets the coordinate x"),
        (A, {"source": lambda t, rate=2.0: rate}, "rate gets the coordinate x"),
        (A, {"source": ff.Separable(np.cos, lambda t: t)}, "t gets the coordinate x"),
        (PLATE, {"u0": lambda y, x: x + 2 * y}, "y gets the coordinate x"),
        (PLATE, {"source": lambda x, y, t: x + y}, "x gets the time"),
    ],
)
def test_parameters_whose_names_say_otherwise(B, options, message):
    with pytest.warns(ff.AccuracyWarning, match=message) as caught:
        ff.solve(B, **{"u0": 1, "t_end": 0.1, "dt": 0.05, **options})
    assert len(caught) == 1 and caught[0].filename == __file__


@pytest.mark.parametrize(
    "options",
    [
        {"reaction": lambda t, y: -y},
        {"reaction": lambda _, c, k=2: -k * c},
        {"reaction": lambda *arguments: 0},
        {"source": lambda s, z: z},
        {"source": lambda t, x=0: x},
        {"source": ff.Separable(CubicSpline([0, 1], [0, 1]), np.cos)},
        {"u0": lambda z, width=2: z / width},
    ],
)
def test_other_names_are_free(options):
    assert np.isfinite(ff.solve(A, **{"u0": 1, "t_end": 0.1, "dt": 0.05, **options}).final).all()


def test_a_count_as_t_eval():
    with pytest.warns(ff.AccuracyWarning, match=re.escape("np.linspace(0, 100, 10)")):
        assert ff.solve(A, 1, 100, t_eval=10).t.tolist() == [10]
    with pytest.raises(ValueError, match=re.escape("np.linspace(0, 1, 10)")):
        ff.solve(A, 1, 1, t_eval=10)
    assert ff.solve(A, 1, 100, t_eval=2.5).t.tolist() == [2.5]


def test_repeated_options(command):
    summary = command.summary(f"{SOLVE} --sigma 1 --sigma 0.1 --initial x --initial 1-x --alpha 3/2")
    assert (summary["sigma"], summary["initial"]) == (0.1, "1-x")
    assert re.findall(r"warning: (\S+) is given more than once", command.err) == ["--sigma", "--initial"]


@pytest.mark.parametrize(
    ("given", "name"),
    [
        ("reflecting", "neumann"),
        ("absorbing", "dirichlet"),
        ("Neumann", "neumann"),
        ("PERIODIC", "periodic"),
        ("Absorbing-reflecting", "dirichlet-neumann"),
        ("neumann_neumann", "neumann"),
    ],
)
def test_other_names_for_walls(command, given, name):
    assert ff.Grid(4, boundary=given) == ff.Grid(4, boundary=name)
    assert command.summary(f"{SOLVE} --initial x --boundary {given}")["boundary"] == name


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1e308 * (x > 1)", [0, 0, 1e308]),
        ("Heaviside(x - 1)", [0, 0.5, 1]),
        ("np.heaviside(x - 1, 1) * Exp(0)", [0, 1, 1]),
        ("(x > 0) & (x < 2)", [0, 1, 0]),
        ("x > 0 & x < 2", [0, 1, 0]),
        ("3 * (x < 1 | x == 2)", [3, 0, 3]),
        ("~(x > 0) or not x != 1", [1, 1, 0]),
    ],
)
def test_other_spellings_in_formulas(text, values):
    assert Formula(text, ["x"])(x=np.arange(3.0)).tolist() == values


def test_a_condition_mixed_with_arithmetic_needs_brackets():
    with pytest.raises(ValueError, match=re.escape("2*(a & b)")):
        Formula("2 * (x > 0) & (x < 2)", ["x"])


@pytest.mark.parametrize(
    ("scheme", "form", "least"),
    [("grunwald", "isotropic", -5.5e-4), ("grunwald", "directional", 0), ("centered", "isotropic", 0)],
)
def test_which_schemes_keep_a_plate_non_negative(scheme, form, least):
    spike = np.zeros((32, 32))
    spike[16, 16] = 1
    u = operator((32, 32), 1.2, 1, scheme, form).resolvent(1e-3)(spike)
    assert min(u.min(), 0) == pytest.approx(least, rel=0.02, abs=1e-17)
