"""The shape of the package: imports go one way, and each layer keeps to itself."""

import ast
import graphlib
import re
from importlib.util import resolve_name
from pathlib import Path

import fastfrac

ROOT = Path(fastfrac.__file__).parent
FILES = {
    ".".join(("fastfrac", *path.relative_to(ROOT).with_suffix("").parts)).removesuffix(".__init__"): path
    for path in ROOT.rglob("*.py")
}
SOURCES = {module: path.read_text(encoding="utf-8") for module, path in FILES.items()}

# Each may import those in the rows above it, and itself.
LAYERS = [
    {"errors", "version"},
    {"runtime"},
    {"space"},
    {"transforms", "dense", "plots"},
    {"stepping"},
    {"storage"},
    {"grid"},
    {"multiplier", "solution"},
    {"diffusion"},
    {"solvers"},
    {"functional", "validation", "inference", "tables", "paper"},
    {"cli"},
    {"__main__"},
]
LEVEL = {part: level for level, parts in enumerate(LAYERS) for part in parts}


def imported_by(module):
    package = module if FILES[module].name == "__init__.py" else module.rpartition(".")[0]
    found = set()
    for node in ast.walk(ast.parse(SOURCES[module])):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = resolve_name("." * node.level + (node.module or ""), package)
            found |= {
                f"{base}.{alias.name}" if f"{base}.{alias.name}" in FILES else base
                for alias in node.names
                if alias.name != "_kernel"
            }
    return found & set(FILES)


def part_of(module):
    return module.split(".")[1]


def test_folders_import_only_those_below_them():
    modules = set(FILES) - {"fastfrac"}
    assert {part_of(module) for module in modules} == set(LEVEL)
    for module in modules:
        for other in imported_by(module):
            assert part_of(other) == part_of(module) or LEVEL[part_of(other)] < LEVEL[part_of(module)], (module, other)


def test_the_folders_of_stepping_import_only_those_before_them():
    folders = ["algebra", "methods", "problem", "safeguards", "runs", "steady"]
    inside = {module: folders.index(module.split(".")[2]) for module in FILES if "stepping." in module}
    assert set(inside.values()) == set(range(len(folders)))
    for module, level in inside.items():
        assert all(inside.get(other, 0) <= level for other in imported_by(module)), module


def test_within_stepping_no_folder_imports_from_the_one_above_it():
    for module, path in FILES.items():
        for other in imported_by(module) if "stepping" in path.parts else ():
            assert FILES[other].parent == ROOT or FILES[other].parent not in path.parent.parents, (module, other)


def test_runs_know_no_safeguard_by_name():
    for module in FILES:
        if module.startswith("fastfrac.stepping.runs."):
            named = {other.split(".")[3] for other in imported_by(module) if ".safeguards." in other}
            assert named <= {"base", "measures", "table"}, module


def test_no_cycles():
    order = list(graphlib.TopologicalSorter({module: imported_by(module) for module in FILES}).static_order())
    assert len(order) == len(FILES)


def test_each_folder_states_its_job():
    assert all(ast.get_docstring(ast.parse(source)) for source in SOURCES.values())
    assert len(list(ROOT.glob("*.py"))) <= 12


def test_the_dense_side_uses_no_transform_and_no_symbol():
    dense = [module for module in FILES if module.startswith("fastfrac.dense")]
    assert len(dense) > 1
    for module in dense:
        assert not re.search(
            r"fft|SCHEMES|\.(transform|angles|modes|eigenvalues_\w+|all_eigenvalues)\(", SOURCES[module]
        )


def test_schemes_and_methods_know_nothing_of_grids_or_ranks():
    scalar = {module for module in FILES if module.startswith("fastfrac.stepping.algebra.scalar.")}
    allowed = {"fastfrac.runtime.types", "fastfrac.space.jumps", "fastfrac.space.elementary", *scalar}
    for module in FILES:
        if module in scalar or module.startswith(
            ("fastfrac.space.schemes", "fastfrac.space.jumps", "fastfrac.stepping.methods")
        ):
            outside = {other for other in imported_by(module) if not other.startswith("fastfrac.stepping.methods")}
            assert outside <= allowed, module


def test_few_files_make_ranks_agree_or_fail_together():
    files = {FILES[module].name for module, source in SOURCES.items() if re.search(r"\.(together|agree)\(", source)}
    assert files == {"ranks.py", "entry.py", "box.py", "problem.py", "wall_data.py", "__init__.py"}


def test_hardly_any_code_reaches_into_another_object():
    reaches = [
        f"{module}: {ast.unparse(node)}"
        for module, source in SOURCES.items()
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Attribute)
        and re.match("_[a-z]", node.attr)
        and ast.unparse(node.value) not in ("self", "super()")
    ]
    assert len(reaches) <= 5, reaches
