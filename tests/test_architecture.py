"""Imports run one way, and the public names are the documented ones."""

import ast
import re
from pathlib import Path

import pytest

import robustsp as rsp

PACKAGE = Path(rsp.__file__).parent
LAYERS = [
    {"__main__"},
    {"cli"},
    {"experiments"},
    {"analysis"},
    {"methods"},
    {"models", "algorithms"},
    {"instances"},
    {"problems"},
    {"solvers"},
    {"result"},
    {"network"},
    {"topology", "directions"},
    {"labels", "quantities"},
    {"graph", "arc_table", "files"},
    {"arrays", "errors", "_version"},
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}
# The parts that alone may import these.
OWNERS = {
    "pyomo": {"models", "solvers", "methods"},
    "pyscipopt": {"solvers"},
    "scipy.sparse.csgraph": {"graph"},
    "robustsp.network": set(DEPTH) - {"solvers"},
    "robustsp.graph": set(DEPTH) - {"solvers"},
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("part", sorted(DEPTH))
def test_each_part_imports_only_from_below(part):
    files = [*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/**/*.py")]
    assert files
    for path in files:
        for name in imports(path):
            if name.startswith("robustsp."):
                other = name.split(".")[1]
                assert other == part or DEPTH[other] > DEPTH[part], f"{path} imports {name}"
            assert name != "robustsp" or part == "cli", f"{path} imports the whole package"
            for library, owners in OWNERS.items():
                assert not name.startswith(library) or part in owners, f"{path} imports {name}"


def test_every_part_has_a_layer():
    parts = {
        path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in PACKAGE.rglob("*.py")
    }
    assert parts - {"__init__"} == set(DEPTH)


def test_the_public_names_exist_and_are_the_documented_ones(root):
    page = (root / "docs" / "api.md").read_text(encoding="utf-8")
    documented = set(re.findall(r"^\| `(\w+)", page, re.MULTILINE))
    assert {name for name in documented if hasattr(rsp, name)} == set(rsp.__all__) - {"__version__"}
    assert all(getattr(rsp, name).__doc__ for name in rsp.__all__)
