"""The process that does the runs: a pickled problem in, a row out, until its input closes."""

from __future__ import annotations

import gc
import importlib
import os
import pickle
import platform
import queue
import threading
import traceback
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import IO, Any

import psutil

from robustsp._version import __version__
from robustsp.experiments.own_code import OwnCode
from robustsp.experiments.rows import row_of, row_of_own
from robustsp.kinds import KINDS
from robustsp.methods.solve import solve
from robustsp.solvers.adapter import has_running_solver

IMPORTED_BEFORE_TIMING = (
    *(f"{layer}.{kind}" for kind in KINDS for layer in ("methods", "models")),
    "methods.benders",
    "methods.connected",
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


def serve() -> None:
    # Private copies of both pipes, so that no solver prints into the replies or reads a request.
    incoming, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    for module in IMPORTED_BEFORE_TIMING:
        importlib.import_module(f"robustsp.{module}")
    # Only now: on Windows, a thread that waits on a pipe can block the loading of a library.
    requests: queue.Queue[Any] = queue.Queue()
    threading.Thread(target=_listen, args=(incoming, requests), daemon=True).start()
    gc.freeze()
    reply = environment()
    while True:
        pickle.dump((reply, has_running_solver()), replies)
        replies.flush()
        gc.collect()
        pickled, arguments, code = requests.get()
        try:
            problem = pickle.loads(pickled)
            reply = (
                row_of_own(code, problem, arguments)
                if code
                else row_of(solve(problem, **arguments))
            )
        except (Exception, SystemExit) as error:
            reply = {
                "status": "error",
                "stop_reason": "exception",
                "message": f"{type(error).__name__}: {error}{_place(error, code)}",
            }


def _place(error: BaseException, code: OwnCode | None) -> str:
    """The last line of a user's own code on the way to an error."""
    files = {path for path, _ in code.sources.values()} if code else set()
    frames = [each for each in traceback.extract_tb(error.__traceback__) if each.filename in files]
    return f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""


def _listen(stream: IO[bytes], requests: queue.Queue[Any]) -> None:
    """Pass requests on. The input closes when the parent dies, and then no run may go on."""
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            requests.put(pickle.load(stream))
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            child.kill()
    os._exit(0)
