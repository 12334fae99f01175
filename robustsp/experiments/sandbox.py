"""Doing a run in a process that can be killed at a limit of time or memory."""

from __future__ import annotations

import pickle
import queue
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from robustsp.experiments.own_code import OwnCode

_POLL_SECONDS = 0.05
_SECONDS_TO_START = 300
_CREATE_NEW_PROCESS_GROUP = 0x200  # The module subprocess has this name only on Windows.
# The worker takes robustsp from the folder that ours came from, without putting that folder, which
# may be site-packages, ahead of the standard library. It finds all else as we do.
_START = """
import importlib.machinery, importlib.util, sys
sys.path[:] = sys.argv[2:]
spec = importlib.machinery.PathFinder.find_spec("robustsp", sys.argv[1:2])
sys.modules["robustsp"] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(sys.modules["robustsp"])
from robustsp.experiments.worker import serve
serve()
"""


@dataclass(frozen=True)
class Job:
    """All that a run needs, the pickled problem included, so that no disk need be shared."""

    problem: bytes
    arguments: dict[str, Any]
    seconds: float
    megabytes: float
    code: OwnCode | None = None


class _Failure(Exception):
    """The process is gone, or must go. The arguments are a status and a stop reason."""


class Sandboxes:
    """Worker processes, each doing one job at a time. They are reused, as imports take a second."""

    def __init__(self) -> None:
        self._idle: queue.SimpleQueue[_Process] = queue.SimpleQueue()
        self._all: set[_Process] = set()
        self._closed = False

    def run(self, job: Job) -> dict[str, Any]:
        """The columns of a run's outcome. A crash or a killed run is an outcome too."""
        process = self._take()
        try:
            return process.run(job)
        finally:
            if process.is_reusable:
                self._idle.put(process)
            else:
                self._all.discard(process)
                process.close()

    def close(self) -> None:
        """Kill all processes, the busy ones too."""
        self._closed = True
        for process in list(self._all):
            process.kill()
        while not self._idle.empty():
            self._idle.get().close()

    def _take(self) -> _Process:
        with suppress(queue.Empty):
            while not (process := self._idle.get_nowait()).is_alive():
                process.close()
            return process
        self._all.add(process := _Process())
        if self._closed:
            process.kill()
        return process


def apart_from_the_console(platform: str) -> dict[str, Any]:
    """The arguments of `Popen` that keep Ctrl-C from a worker, whose run would else seem done."""
    if platform == "win32":
        return {"creationflags": _CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


def _search_path() -> list[str]:
    """Our module search path, with the folder of the user's script or shell moved to its end."""
    first = 0 if sys.flags.safe_path else 1
    return [*filter(None, sys.path[first:]), *filter(None, sys.path[:first])]


class _Process:
    def __init__(self) -> None:
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115
        self._popen = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, str(Path(__file__).parents[2]), *_search_path()],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors,
            **apart_from_the_console(sys.platform),
        )
        self._replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._environment: dict[str, Any] = {}
        self.is_reusable = False
        threading.Thread(target=self._listen, daemon=True).start()

    def is_alive(self) -> bool:
        return self._popen.poll() is None

    def run(self, job: Job) -> dict[str, Any]:
        assert self._popen.stdin is not None
        self.is_reusable, start = False, time.perf_counter()
        try:
            self._environment = self._environment or self._wait(_SECONDS_TO_START, float("inf"))[0]
            start, held = time.perf_counter(), self._megabytes()
            with suppress(OSError):  # A dead process shows in the missing reply.
                pickle.dump((job.problem, job.arguments, job.code), self._popen.stdin)
                self._popen.stdin.flush()
            row, is_busy = self._wait(job.seconds, job.megabytes)
            # What one run leaves behind must not count against the next.
            self.is_reusable = not is_busy and self._megabytes() < held + 0.05 * job.megabytes
        except _Failure as failure:
            status, reason = failure.args
            message = self._last_words() if status == "error" else f"killed at the {reason}"
            row = {"status": status, "stop_reason": reason, "message": message}
        return {"seconds": time.perf_counter() - start} | row | self._environment

    def kill(self) -> None:
        for each in self._family():
            with suppress(psutil.Error):
                each.kill()

    def close(self) -> None:
        self.kill()
        self._popen.wait()
        for stream in (self._popen.stdin, self._errors):
            with suppress(OSError):
                stream.close()  # type: ignore[union-attr]

    def _wait(self, seconds: float, megabytes: float) -> tuple[dict[str, Any], bool]:
        deadline = time.perf_counter() + seconds
        while True:
            with suppress(queue.Empty):
                if (reply := self._replies.get(timeout=_POLL_SECONDS)) is None:
                    raise _Failure("error", "crash")
                return reply
            if time.perf_counter() > deadline:
                raise _Failure("unknown", "hard time limit")
            if self._megabytes() > megabytes:
                raise _Failure("unknown", "hard memory limit")

    def _listen(self) -> None:
        assert self._popen.stdout is not None
        with self._popen.stdout as stream, suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                self._replies.put(pickle.load(stream))
        self._replies.put(None)

    def _family(self) -> list[psutil.Process]:
        """The process, and any solver executable that it has started."""
        with suppress(psutil.Error):
            if self.is_alive():
                process = psutil.Process(self._popen.pid)
                return [*process.children(recursive=True), process]
        return []

    def _megabytes(self) -> float:
        total = 0
        for each in self._family():
            with suppress(psutil.Error):
                total += each.memory_info().rss
        return total / 2**20

    def _last_words(self) -> str:
        code = self._popen.wait()
        self._errors.seek(0)
        lines = self._errors.read().decode(errors="replace").strip().splitlines()
        return ": ".join([f"the process ended with code {code}", *lines[-1:]])[:300]


_ON_THIS_WORKER = Sandboxes()


def run_on_worker(job: Job) -> dict[str, Any]:
    """The task of a Dask worker. Its processes end when the worker does."""
    return _ON_THIS_WORKER.run(job)
