"""The examples in the docs run, and print what the docs say."""

import re
import runpy
import shutil
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from stepping.test_convergence import test_order_in_space as measure_scheme
from stepping.test_convergence import test_order_in_time as measure_method

import fastfrac as ff
from fastfrac.space import schemes
from fastfrac.stepping import methods

ROOT = Path(__file__).parent.parent
matplotlib.use("agg")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.S)


def gallery(name, tmp_path, **small):
    result = runpy.run_path(str(ROOT / "docs" / "gallery" / f"{name}.py"))["main"](tmp_path / "picture.png", **small)
    assert (tmp_path / "picture.png").exists()
    return result


def test_readme(capsys):
    exec(blocks("README.md", "python")[0], {})
    value, ok = capsys.readouterr().out.split()
    assert float(value) == pytest.approx(-0.0715361205, abs=5e-5) and ok == "True"


def test_tutorial(command, capsys):
    for table in (ROOT / "docs").glob("*.csv"):
        shutil.copy(table, ".")
    fit, forecast = (line.removeprefix("fastfrac ") for line in blocks("docs/tutorial.md", "sh"))
    assert command(fit) == 0 and not command.err
    assert blocks("docs/tutorial.md", "text")[0] in command.out
    assert command(forecast) == 0
    assert Path("fit.png").exists() and Path("forecast.png").exists()
    (script,) = blocks("docs/tutorial.md", "python")
    exec(script, {})
    assert f"# {capsys.readouterr().out.strip()}:" in script


def test_mpi_example(tmp_path, monkeypatch):
    from test_mpi import mpiexec

    monkeypatch.chdir(tmp_path)
    assert mpiexec(2, "-c", blocks("docs/mpi.md", "python")[0]).returncode == 0
    assert ff.load("cube.npz").u.shape == (1, 48, 32, 32)


def test_adding_a_scheme_and_a_method(monkeypatch):
    monkeypatch.setitem(schemes.SCHEMES, "fourth-order", None)
    monkeypatch.setitem(methods.METHODS, "exponential-euler", None)
    for code in blocks("CONTRIBUTING.md", "python"):
        exec(code, {**vars(schemes), **vars(methods)})
    measure_scheme("fourth-order", 1.5, 1, "neumann", "cell")
    measure_method("exponential-euler", nonlinear=True)
    A = ff.FractionalDiffusion(ff.Grid(9), 1.5)
    assert ff.cross_validate(A, np.arange(9), 1, dt=0.3, method="exponential-euler", source=1).ok
    adaptive = ff.solve(A, 1, 1, method="exponential-euler", reaction=lambda t, u: -u, rtol=1e-4)
    assert adaptive.final == pytest.approx(np.exp(-1), rel=0.01)


def test_fisher_front(tmp_path):
    positions = gallery("fisher_front", tmp_path, cells=2048)
    ordinary, fractional = (np.diff(positions[alpha][8::8]) / 4 for alpha in (2, 1.8))
    assert ordinary == pytest.approx(2, abs=0.3)  # Fisher's speed, approached from below
    assert fractional[1] > 3 * fractional[0]


def test_gray_scott(tmp_path):
    u, v = gallery("gray_scott", tmp_path, cells=48, t_end=200)
    assert 0 < u.min() < 0.5 < u.max() < 1 and v.max() > 0.2


def test_preconditioner(tmp_path):
    residuals = gallery("preconditioner", tmp_path, cells=1024)
    assert residuals["preconditioned"][-1] < 1e-9
    assert 5 * len(residuals["preconditioned"]) < len(residuals["plain"])


def test_links_lead_somewhere():
    for page in (*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")):
        for target in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page.name, target)
