"""What a worker process does for an experiment: a pickled problem or model in, a row out."""

from __future__ import annotations

import gc
import importlib
import os
import pickle
import pkgutil
import platform
from importlib import metadata
from typing import Any

import psutil

from robustsp import kinds
from robustsp._version import __version__
from robustsp.errors import cause_of
from robustsp.experiments.own_code import OwnCode
from robustsp.experiments.rows import row_of, row_of_a_model, row_of_own
from robustsp.experiments.subjects import is_a_model
from robustsp.solvers.adapter import has_running_solver
from robustsp.solving.solve import solve

_PACKAGES = ("numpy", "scipy", "pyomo", "highspy", "pyscipopt")


def environment() -> dict[str, Any]:
    """The machine and the versions, as columns."""
    system = platform.system(), platform.machine(), f"{os.cpu_count()} cores"
    memory = f"{psutil.virtual_memory().total / 2**30:.0f} GB"
    versions = {f"version_{name}": metadata.version(name) for name in _PACKAGES}
    machine = {"host": platform.node(), "machine": ", ".join([*system, memory])}
    own = {"version_python": platform.python_version(), "version_robustsp": __version__}
    return machine | own | versions


def import_all_that_solves() -> None:
    """Import what a solve would on its first use, such as Pyomo and the solvers."""
    for each in pkgutil.walk_packages(kinds.__path__, f"{kinds.__name__}."):
        importlib.import_module(each.name)
    import robustsp.solvers.external
    import robustsp.solvers.highs
    import robustsp.solvers.scip
    import robustsp.solving.user_model  # noqa: F401


def get_ready() -> dict[str, Any]:
    """Make the imports that no run should be timed with, and return the `environment`."""
    import_all_that_solves()
    gc.freeze()
    return environment()


def run_once(
    pickled: bytes, arguments: dict[str, Any], code: OwnCode | None
) -> tuple[dict[str, Any], bool]:
    """A run's row, and whether it has left a solver running."""
    gc.collect()
    try:
        problem = pickle.loads(pickled)
        if is_a_model(problem):
            row = row_of_a_model(code, problem, arguments)
        elif code:
            row = row_of_own(code, problem, arguments)
        else:
            row = row_of(solve(problem, progress=False, **arguments))
    except (Exception, SystemExit) as error:
        message = code.described(error) if code else f"{type(error).__name__}: {cause_of(error)}"
        row = {"status": "error", "stop_reason": "exception", "message": message}
    return row, has_running_solver()


def relaxation_of(pickled: bytes, arguments: dict[str, Any]) -> dict[str, Any]:
    from robustsp.solving.relaxation import lp_bound

    formulation = arguments.get("formulation", "strong")
    return {"lp_bound": lp_bound(pickle.loads(pickled), formulation, arguments["time_limit"])}
