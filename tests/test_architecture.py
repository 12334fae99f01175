"""Imports run one way, and the public names are the documented ones."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import robustsp as rsp
from robustsp.kinds import KINDS

PACKAGE = Path(rsp.__file__).parent
LAYERS = [
    {"__main__"},
    {"cli"},
    {"experiments"},
    {"analysis"},
    {"solving", "io"},
    {"engine"},
    {"modeling"},
    {"colgen"},
    {"kinds"},
    {"milp"},
    {"options"},
    {"search"},
    {"problems"},
    {"uncertainty"},
    {"solvers"},
    {"result"},
    {"frames"},
    {"sent"},
    {"shapes"},
    {"network"},
    {"files"},
    {"arrays", "collector", "display", "errors", "fields", "progress", "tolerances", "_version"},
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}
# The parts that alone may import these.
OWNERS = {
    "pyomo": {"solving", "engine", "modeling", "kinds", "milp", "solvers"},
    "pyscipopt": {"solvers"},
    "scipy.sparse.csgraph": {"network"},
    "robustsp.network": set(DEPTH) - {"solvers"},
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


def test_the_modules_of_a_network_import_one_way_too():
    order = ["units", "arc_table", "distinct", "cars", "graph", "geography", "quantities"]
    order += ["node_labels", "paths", "topology", "forest", "directions", "turns", "rules"]
    order += ["split", "junctions", "layers", "places", "intake", "network", "values", "lengths"]
    assert {path.stem for path in PACKAGE.glob("network/*.py")} == {*order, "__init__"}
    for number, name in enumerate(order):
        inside = [each.split(".") for each in imports(PACKAGE / "network" / f"{name}.py")]
        assert {each[2] for each in inside if each[:2] == ["robustsp", "network"]} <= {
            *order[:number]
        }


def test_every_part_has_a_layer():
    parts = {
        path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in PACKAGE.rglob("*.py")
    }
    assert parts - {"__init__"} == set(DEPTH)


def test_the_public_names_exist_and_are_the_documented_ones(root):
    page = (root / "docs" / "api.md").read_text(encoding="utf-8")
    documented = set(re.findall(r"`(\w+)`", page.partition("\n## ")[0]))
    assert {name for name in documented if hasattr(rsp, name)} == set(rsp.__all__) - {"__version__"}
    assert all(getattr(rsp, name).__doc__ for name in rsp.__all__)


def test_no_module_reads_the_private_attributes_of_a_network_or_a_problem():
    private = re.compile(r"\b(?!self\b)\w+\._(core|topology|index)\b")
    readers = {
        path.name for path in PACKAGE.rglob("*.py") if private.search(path.read_text("utf-8"))
    }
    assert readers == {"network.py", "base.py"}


@pytest.mark.parametrize("name", KINDS)
def test_a_kind_imports_no_other_but_the_budgeted_one(name):
    """Its search finds the others their lightest paths within limits."""
    imported = {each for path in PACKAGE.glob(f"kinds/{name}/**/*.py") for each in imports(path)}
    folders = {each.split(".")[2] for each in imported if each.startswith("robustsp.kinds.")}
    assert folders & set(KINDS) <= {name, "budgeted"}


def test_pyomo_is_loaded_only_for_a_milp():
    script = """
import sys, robustsp as rsp
for name in ["grid", "K-12-20-0.9-2", "moment-example", "vehicles", "correlated"]:
    problem = rsp.generate(name, **{"rows": 3} if name == "grid" else {})
    assert rsp.solve(problem).status == "optimal" and len(rsp.best_paths(problem, 2)) == 2
assert "pyomo" not in sys.modules
rsp.solve(problem, "mip")
assert "pyomo" in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
