"""Adapters to MILP solvers: a compiled Pyomo model in, values and a status out.

Nothing here knows of paths. Each solver is imported when it is first asked for.
"""

from __future__ import annotations

from robustsp.solvers.adapter import Adapter, Outcome, SolverSettings, Termination
from robustsp.solvers.matrix import Matrix, Rows

NATIVE_SOLVERS = ("highs", "scip")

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
]


def adapter_for(name: str) -> type[Adapter]:
    """The adapter of HiGHS, of SCIP, or of any other solver that Pyomo drives."""
    if name == "highs":
        from robustsp.solvers.highs import HighsAdapter

        return HighsAdapter
    if name == "scip":
        from robustsp.solvers.scip import ScipAdapter

        return ScipAdapter
    from robustsp.solvers.external import ExternalAdapter

    return ExternalAdapter


def check_solver(settings: SolverSettings) -> None:
    """Raise `InputError` for a solver that is missing or an option that it refuses."""
    if settings.name not in NATIVE_SOLVERS or settings.options:
        adapter_for(settings.name).check(settings)
