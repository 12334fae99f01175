"""Adapters to MILP solvers: a compiled Pyomo model in, values and a status out.

Nothing here knows of paths. Each solver is imported when it is first asked for.
"""

from __future__ import annotations

import importlib.util

from robustsp.solvers.adapter import Adapter, Outcome, SolverSettings, Termination, family_of
from robustsp.solvers.matrix import Matrix, Rows

NATIVE_SOLVERS = ("highs", "scip")
# The solvers that have a module here, and the package that each needs.
_PACKAGES = {
    "highs": "highspy",
    "scip": "pyscipopt",
    "gurobi": "gurobipy",
    "cplex": "cplex",
    "xpress": "xpress",
}

__all__ = [
    "NATIVE_SOLVERS",
    "Adapter",
    "Matrix",
    "Outcome",
    "Rows",
    "SolverSettings",
    "Termination",
    "adapter_for",
    "check_solver",
    "family_of",
]


def adapter_for(name: str) -> type[Adapter]:
    """The adapter of a solver, under any of the names that Pyomo has for it."""
    family = family_of(name)
    if family in _PACKAGES and importlib.util.find_spec(_PACKAGES[family]) is not None:
        module = importlib.import_module(f"robustsp.solvers.{family}")
        return getattr(module, f"{family.capitalize()}Adapter")
    from robustsp.solvers.external import ExternalAdapter

    return ExternalAdapter


def check_solver(settings: SolverSettings) -> None:
    """Raise `InputError` for a solver that is missing or an option that it refuses."""
    if settings.name not in NATIVE_SOLVERS or settings.options:
        adapter_for(settings.name).check(settings)
