"""Imports go one way."""

import ast
import graphlib
from importlib.util import resolve_name
from pathlib import Path

import fastfrac

ROOT = Path(fastfrac.__file__).parent
FILES = {
    ".".join(("fastfrac", *path.relative_to(ROOT).with_suffix("").parts)).removesuffix(".__init__"): path
    for path in ROOT.rglob("*.py")
}


def imported_by(module):
    package = module if FILES[module].name == "__init__.py" else module.rpartition(".")[0]
    found = set()
    for node in ast.walk(ast.parse(FILES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = resolve_name("." * node.level + (node.module or ""), package)
            found |= {f"{base}.{alias.name}" if f"{base}.{alias.name}" in FILES else base for alias in node.names}
    return found


def reach(prefix):
    seen = {module for module in FILES if module.startswith(prefix)}
    assert seen
    while more := set().union(*map(imported_by, seen)) - seen:
        seen |= more
    return {module.split(".")[1] for module in seen}


def test_no_cycles():
    order = list(graphlib.TopologicalSorter({module: imported_by(module) for module in FILES}).static_order())
    assert order.index("fastfrac.walls") < order.index("fastfrac.routes") < order.index("fastfrac.cli")


def test_the_dense_side_knows_no_route_and_no_symbol():
    assert not reach("fastfrac.dense") & {"routes", "schemes", "diffusion"}
    for module in FILES:
        if module.startswith("fastfrac.dense"):
            assert not any(
                word in FILES[module].read_text(encoding="utf-8")
                for word in ("fft", ".transform(", ".angles(", ".modes(")
            )


def test_schemes_and_methods_know_no_transform():
    assert not (reach("fastfrac.schemes") | reach("fastfrac.methods")) & {"routes", "walls", "grid"}
