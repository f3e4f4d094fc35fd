"""The examples in the docs run, and print what the docs say."""

import re
import runpy
import shutil
from pathlib import Path

import matplotlib
import numpy as np
import pytest
import scipy.special
from stepping.methods import test_convergence as convergence

import fastfrac as ff
from fastfrac.dense.stencils import STENCILS
from fastfrac.space.schemes import SCHEMES
from fastfrac.stepping.methods import METHODS
from fastfrac.stepping.runs import launch
from fastfrac.stepping.safeguards import table as safeguards
from fastfrac.storage.formats import FORMATS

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
    shutil.copy(ROOT / "docs" / "synthetic-stream.csv", ".")
    fit, forecast = (line.removeprefix("fastfrac ") for line in blocks("docs/tutorial.md", "sh"))
    assert command(fit) == 0 and not command.err
    (shown,) = blocks("docs/tutorial.md", "text")
    printed = command.out[command.out.index("model  ") : command.out.index("wrote")]
    number = r"\d[\d.]*(?:e-\d+)?"
    assert re.sub(number, "", printed).split() == re.sub(number, "", shown).split()
    found, expected = (np.array(re.findall(number, text), float) for text in (printed, shown))
    assert found == pytest.approx(expected, rel=0.02, abs=0)
    assert command(forecast) == 0 and not command.err and Path("fit.png").exists()
    (script,) = blocks("docs/tutorial.md", "python")
    exec(script, {})
    assert f"# {capsys.readouterr().out}" in script


def test_the_synthetic_river(command):
    summary = command.summary(f"fit {ROOT / 'docs' / 'synthetic-river.csv'} --release 0")
    assert [summary[name] for name in summary["free"]] == pytest.approx([1.6, 0.02, 0.5, -0.7, 10], rel=0.05)


@pytest.mark.parametrize("recipe", blocks("docs/recipes.md", "python")[1:], ids=lambda recipe: recipe[:30])
def test_recipe(recipe, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(blocks("docs/recipes.md", "python")[0] + recipe, {})
    assert f"# {capsys.readouterr().out}" in recipe


@pytest.mark.autograd
@pytest.mark.parametrize("recipe", blocks("docs/gradients.md", "python"), ids=lambda recipe: recipe.split()[1])
def test_recipe_with_gradients(recipe, capsys):
    exec(recipe, {})
    assert f"# {capsys.readouterr().out}" in recipe


def test_the_synthetic_profiles(command):
    summary = command.summary(f"fit {ROOT / 'docs' / 'synthetic-tracer.csv'}")
    assert (summary["alpha"], summary["sigma"]) == pytest.approx((1.4, 0.6), abs=0.02) and not summary["warnings"]


def test_aquifer(tmp_path):
    run = gallery("aquifer", tmp_path, cells=(220, 4), t_end=0.05)
    assert run.grid.integrate(run.final) == pytest.approx(
        0.05 * 2.5 * (abs(run.grid.axes[1] - 5.5) < 2.5).sum(), rel=1e-3
    )


def test_models(tmp_path):
    peaks = [x[u.argmax()] for x, u in gallery("models", tmp_path, cells=512).values()]
    assert peaks[1] < -0.5 and np.abs(np.delete(peaks, 1)).max() < 0.02


def test_mpi_example(tmp_path, monkeypatch):
    from test_mpi import mpiexec

    monkeypatch.chdir(tmp_path)
    assert mpiexec(2, "-c", blocks("docs/mpi.md", "python")[0]).returncode == 0
    assert ff.load("cube.npz").u.shape == (1, 48, 32, 32)


def test_the_additions_in_the_guide(monkeypatch, tmp_path):
    for table, name in ((SCHEMES, "fourth-order"), (STENCILS, "fourth-order"), (METHODS, "etd2rk"), (FORMATS, ".json")):
        monkeypatch.setitem(table, name, None)
    exec("\n".join(block for block in blocks("CONTRIBUTING.md", "python") if ".insert(" not in block), {})
    convergence.test_order_in_space("fourth-order", 1.5, 1, "neumann", "cell")
    convergence.test_order_in_time("etd2rk", nonlinear=True)
    convergence.test_an_estimate_meets_the_tolerance("etd2rk")
    A = ff.FractionalDiffusion(ff.Grid(9), 1.5, scheme="fourth-order")
    assert ff.cross_validate(A, np.arange(9), 1, dt=0.3, method="etd2rk", source=1).ok
    ff.solve(A, np.arange(9), 0).save(tmp_path / "run.json")
    assert ff.load(tmp_path / "run.json").final.tolist() == list(range(9))


def test_the_safeguard_and_the_kind_of_run_in_the_guide(monkeypatch):
    for module, name in ((safeguards, "SAFEGUARDS"), (launch, "KINDS")):
        monkeypatch.setattr(module, name, list(getattr(module, name)))
    monkeypatch.setattr(launch, "SAFEGUARDS", safeguards.SAFEGUARDS)
    exec("\n".join(block for block in blocks("CONTRIBUTING.md", "python") if ".insert(" in block), {})
    A = ff.FractionalDiffusion(ff.Grid(8), 2)
    assert ff.solve(A, 1, 0.9, dt=0.25, reaction=lambda t, u: -1).final == pytest.approx(0.1)
    with pytest.raises(ff.SolverError, match=r"negative by t=1\.25") as stopped:
        ff.solve(A, 1, 2, dt=0.25, reaction=lambda t, u: -1)
    assert stopped.value.u == pytest.approx(-0.25)
    run = ff.solve(ff.FractionalDiffusion(ff.Grid(2), 2, sigma=0), [1, 2], 3)
    assert run.stats.route == "still" and run.final.tolist() == [1, 2]


def test_fisher_front(tmp_path):
    positions = gallery("fisher_front", tmp_path, cells=2048)
    ordinary, fractional = (np.diff(positions[alpha][8::8]) / 4 for alpha in (2, 1.8))
    assert ordinary == pytest.approx(2, abs=0.3)  # Fisher's speed, approached from below
    assert fractional[1] > 3 * fractional[0]


def test_reaction_front(tmp_path):
    x, finals = gallery("reaction_front", tmp_path, cells=100)
    a, b, _ = finals[2]
    assert a - b == pytest.approx(0.25 - 0.75 * scipy.special.erf(x / np.sqrt(2)), abs=1e-3)
    assert finals[1.4][2][-1] > 100 * finals[2][2][-1]


def test_gray_scott(tmp_path):
    u, v = gallery("gray_scott", tmp_path, cells=48, t_end=200)
    assert 0 < u.min() < 0.5 < u.max() < 1 and v.max() > 0.2


def test_preconditioner(tmp_path):
    residuals = gallery("preconditioner", tmp_path, cells=1024)
    assert residuals["preconditioned"][-1] < 1e-9
    assert 5 * len(residuals["preconditioned"]) < len(residuals["plain"])


def test_links_lead_somewhere():
    for page in (*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")):
        for target, anchor in re.findall(r"\]\(([^)#]*)#([^)]+)", page.read_text(encoding="utf-8")):
            headings = re.findall(r"(?m)^#+ (.*)", (page.parent / (target or page.name)).read_text(encoding="utf-8"))
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings], (page.name, anchor)
        for target in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page.name, target)
