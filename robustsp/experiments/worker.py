"""The process that does the runs: a pickled problem in, a row out, until its input closes."""

from __future__ import annotations

import gc
import importlib
import os
import pickle
import platform
import queue
import threading
from contextlib import suppress
from importlib import metadata
from typing import IO, Any

import psutil

from robustsp._version import __version__
from robustsp.kinds import KINDS
from robustsp.methods.solve import solve
from robustsp.result import Result
from robustsp.solvers.adapter import has_running_solver

IMPORTED_BEFORE_TIMING = (
    *(f"{layer}.{kind}" for kind in KINDS for layer in ("methods", "models")),
    "methods.benders",
    "methods.user_model",
    "solvers.highs",
    "solvers.scip",
    "solvers.external",
)
_PACKAGES = ("numpy", "scipy", "pyomo", "highspy", "pyscipopt")


def environment() -> dict[str, Any]:
    """The machine and the versions, as columns."""
    system = platform.system(), platform.machine(), f"{os.cpu_count()} cores"
    memory = f"{psutil.virtual_memory().total / 2**30:.0f} GB"
    versions = {f"version_{name}": metadata.version(name) for name in _PACKAGES}
    machine = {"host": platform.node(), "machine": ", ".join([*system, memory])}
    own = {"version_python": platform.python_version(), "version_robustsp": __version__}
    return machine | own | versions


def row_of(result: Result) -> dict[str, Any]:
    data = result.to_dict()
    stats = data["stats"]
    row = {
        key: data[key] for key in ("status", "stop_reason", "objective", "bound", "gap", "message")
    }
    row["seconds"] = stats["seconds"].pop("total")
    row |= {f"seconds_{phase.replace(' ', '_')}": each for phase, each in stats["seconds"].items()}
    row |= {key: value for key, value in stats.items() if not isinstance(value, dict | list)}
    row["solver_version"] = stats["versions"].get(result.solver)
    return row | {"arcs": None if result.arcs is None else " ".join(map(str, result.arcs))}


def serve() -> None:
    # Private copies of both pipes, so that no solver prints into the replies or reads a request.
    incoming, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    for module in IMPORTED_BEFORE_TIMING:
        importlib.import_module(f"robustsp.{module}")
    # Only now: on Windows, a thread that waits on a pipe can block the loading of a library.
    requests: queue.Queue[tuple[bytes, dict[str, Any]]] = queue.Queue()
    threading.Thread(target=_listen, args=(incoming, requests), daemon=True).start()
    gc.freeze()
    reply = environment()
    while True:
        pickle.dump((reply, has_running_solver()), replies)
        replies.flush()
        gc.collect()
        problem, arguments = requests.get()
        try:
            reply = row_of(solve(pickle.loads(problem), **arguments))
        except Exception as error:
            reply = {
                "status": "error",
                "stop_reason": "exception",
                "message": f"{type(error).__name__}: {error}",
            }


def _listen(stream: IO[bytes], requests: queue.Queue[Any]) -> None:
    """Pass requests on. The input closes when the parent dies, and then no run may go on."""
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            requests.put(pickle.load(stream))
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            child.kill()
    os._exit(0)
