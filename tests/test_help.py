"""help() alone is enough: every public name explains its arguments, and has an example that runs."""

import doctest
import inspect
import re

import pytest

import fastfrac as ff

PUBLIC = {name: getattr(ff, name) for name in ff.__all__ if name not in ("__version__", "dense")}
PUBLIC |= {
    f"{name}.{member}": getattr(value, "func", value)
    for name, owner in PUBLIC.items()
    if inspect.isclass(owner)
    for member, value in vars(owner).items()
    if (member == "__call__" or not member.startswith("_")) and hasattr(value, "__get__")
}
PUBLIC |= {"fastfrac": ff, "dense.matrix": ff.dense.matrix}
PUBLIC |= {f"functional.{name}": getattr(ff.functional, name) for name in ff.functional.__all__}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert attempted and not failed


@pytest.mark.parametrize("name", [name for name, value in PUBLIC.items() if callable(value)])
def test_each_argument_is_explained(name):
    if name in ("AccuracyWarning", "Multiplier"):
        assert "Parameters" not in inspect.getdoc(PUBLIC[name])  # users do not make these
        return
    headings = " ".join(re.findall(r"(?m)^([\w*, ]+?)(?: : .*)?$", inspect.getdoc(PUBLIC[name])))
    assert set(inspect.signature(PUBLIC[name]).parameters) - {"self"} <= set(re.findall(r"\w+", headings))
    assert len(str(inspect.signature(PUBLIC[name]))) < 800
