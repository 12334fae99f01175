"""A worker process that calls functions for us, and can be killed at a limit of time or memory.

It neither runs the caller's script again nor looks for modules in the current folder, which may
hold anybody's files; and it ends when its parent dies. The pools of `multiprocessing` and of loky
do not give all three.
"""

from __future__ import annotations

import os
import pickle
import queue
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from math import inf
from pathlib import Path
from typing import IO, Any

import cloudpickle
import psutil

_POLL_SECONDS = 0.05
_READY = b"\0robustsp: the replies start here\n"
_SECONDS_TO_START = 300
_SECONDS_TO_END = 2.0
_CREATE_NEW_PROCESS_GROUP = 0x200  # The module subprocess has this name only on Windows.
# Some modules are taken from the very folder that ours came from, without putting that folder,
# which may be site-packages, ahead of the standard library.
_START = """
import ast, importlib.machinery, sys
sys.path[:], homes = ast.literal_eval(sys.argv[1])
class AtHome:
    def find_spec(name, path=None, target=None):
        if name in homes:
            return importlib.machinery.PathFinder.find_spec(name, [homes[name]])
sys.meta_path.insert(0, AtHome)
from robustsp.experiments.processes import serve
serve()
"""


class WorkerLost(Exception):
    """The process is gone, or must go. `reason` is `crash` or the name of a hard limit."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.reason = reason


class Worker:
    """One process, which does one call at a time. Unless it is `quiet`, its output is shown."""

    def __init__(self, environment: Mapping[str, str] = {}, quiet: bool = True) -> None:
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115
        self._popen = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, ascii(_where_modules_are())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors if quiet else None,
            env={**os.environ, **environment},
            **apart_from_the_console(sys.platform),
        )
        self._replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()

    def call(
        self, function: Callable[[], Any], seconds: float = inf, megabytes: float = inf
    ) -> Any:
        """What the function returns or raises in the worker; or else `WorkerLost`."""
        deadline = time.perf_counter() + seconds
        self._send(cloudpickle.dumps(function))
        while True:
            with suppress(queue.Empty):
                if (reply := self._replies.get(timeout=_POLL_SECONDS)) is None:
                    self._replies.put(None)
                    raise WorkerLost("crash", self._last_words())
                value, error = pickle.loads(reply)
                if error is not None:
                    raise error
                return value
            if time.perf_counter() > deadline:
                raise WorkerLost("hard time limit", "killed at the hard time limit")
            if megabytes < inf and self.megabytes() > megabytes:
                raise WorkerLost("hard memory limit", "killed at the hard memory limit")

    def is_alive(self) -> bool:
        return self._popen.poll() is None

    def megabytes(self) -> float:
        total = 0
        for each in self._family():
            with suppress(psutil.Error):
                total += each.memory_info().rss
        return total / 2**20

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

    def _send(self, message: bytes) -> None:
        assert self._popen.stdin is not None
        with suppress(OSError):  # A dead process shows in the missing reply.
            pickle.dump(message, self._popen.stdin)
            self._popen.stdin.flush()

    def _listen(self) -> None:
        assert self._popen.stdout is not None
        with self._popen.stdout as stream:
            # Python may print as it starts, before the worker can keep the pipe for itself.
            for line in stream:
                if line.endswith(_READY):
                    break
            _pass_on(stream, self._replies.put)
        self._replies.put(None)

    def _family(self) -> list[psutil.Process]:
        """The process, and any solver executable that it has started."""
        with suppress(psutil.Error):
            if self.is_alive():
                process = psutil.Process(self._popen.pid)
                return [*process.children(recursive=True), process]
        return []

    def _last_words(self) -> str:
        with suppress(subprocess.TimeoutExpired):
            self._popen.wait(_SECONDS_TO_END)
        self.kill()  # It may be alive, and only have garbled its replies.
        code = self._popen.wait()
        self._errors.seek(0)
        lines = self._errors.read().decode(errors="replace").strip().splitlines()
        return ": ".join([f"the process ended with code {code}", *lines[-1:]])[:300]


class Pool:
    """Workers that are kept from one job to the next, since their imports take a second.

    Each new worker first calls `prepare`. The other arguments are those of `Worker`.
    """

    def __init__(
        self, prepare: Callable[[], Any], environment: Mapping[str, str] = {}, quiet: bool = True
    ) -> None:
        self._prepare = prepare
        self._start = partial(Worker, environment, quiet)
        self._idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
        self._prepared: dict[Worker, Any] = {}
        self._is_closed = False

    @contextmanager
    def worker(self) -> Iterator[tuple[Worker, Any]]:
        """A worker, and what its `prepare` returned. If the block raises, the worker is ended."""
        worker = self._idle_worker()
        try:
            if worker is None:
                worker = self._start()
                self._prepared[worker] = None
                if self._is_closed:
                    worker.kill()
                self._prepared[worker] = worker.call(self._prepare, _SECONDS_TO_START)
            yield worker, self._prepared[worker]
        except BaseException:
            if worker is not None:
                self._discard(worker)
            raise
        self._idle.put(worker)
        if self._is_closed:
            self.close()

    def close(self) -> None:
        """Kill all workers, the busy ones too."""
        self._is_closed = True
        for worker in list(self._prepared):
            worker.kill()
        while (idle := self._idle_worker()) is not None:
            self._discard(idle)

    def _idle_worker(self) -> Worker | None:
        with suppress(queue.Empty):
            while not (worker := self._idle.get_nowait()).is_alive():
                self._discard(worker)
            return worker
        return None

    def _discard(self, worker: Worker) -> None:
        del self._prepared[worker]
        worker.close()


def apart_from_the_console(platform: str) -> dict[str, Any]:
    """The arguments of `Popen` that keep Ctrl-C from a worker, whose run would else seem done."""
    if platform == "win32":
        return {"creationflags": _CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


def _where_modules_are() -> tuple[list[str], dict[str, str]]:
    """A worker's module search path, and the folders of the modules that it takes by name.

    Those are robustsp, and what the caller has imported from the current folder already: the
    class of a node's label may be there.
    """
    here = Path.cwd()
    first = 0 if sys.flags.safe_path else 1
    path = [str(Path(each).absolute()) for each in [*sys.path[first:], *sys.path[:first]]]
    homes = {"robustsp": str(Path(__file__).parents[2])}
    if _home_of(psutil) == here:  # Our dependencies are installed here.
        return path, homes
    for name, module in list(sys.modules.items()):
        if name.isidentifier() and name != "__main__" and _home_of(module) == here:
            homes[name] = str(here)
    return [each for each in path if Path(each).resolve() != here], homes


def _home_of(module: Any) -> Path | None:
    """The folder from which a module at the top level was imported."""
    spec = getattr(module, "__dict__", {}).get("__spec__")
    places = spec and (spec.submodule_search_locations or (spec.has_location and [spec.origin]))
    return Path(next(iter(places))).parent.resolve() if places else None


def serve() -> None:
    """The worker's side: answer calls until the input closes."""
    # Private copies of both pipes, so that no solver prints into the replies or reads a request.
    incoming = os.fdopen(os.dup(0), "rb")
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    replies.write(_READY)
    replies.flush()
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def answer(request: bytes) -> None:
        try:
            reply = cloudpickle.dumps((pickle.loads(request)(), None))
        except Exception as error:
            reply = cloudpickle.dumps((None, error))
        pickle.dump(reply, replies)
        replies.flush()

    # The first call makes the imports: on Windows, a thread that waits on a pipe can block them.
    answer(pickle.load(incoming))
    threading.Thread(target=_end_with_the_input, args=(incoming, requests), daemon=True).start()
    while True:
        answer(requests.get())


def _end_with_the_input(stream: IO[bytes], requests: queue.SimpleQueue[bytes]) -> None:
    """Pass requests on. The input closes when the parent dies, and then no run may go on."""
    _pass_on(stream, requests.put)
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            child.kill()
    os._exit(0)


def _pass_on(stream: IO[bytes], take: Callable[[bytes], None]) -> None:
    with suppress(Exception):  # Bytes that are no pickle can raise almost anything.
        while True:
            take(pickle.load(stream))
