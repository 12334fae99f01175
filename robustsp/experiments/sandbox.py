"""Doing runs in worker processes, so that a crash or a hard limit ends only that run."""

from __future__ import annotations

import queue
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from robustsp.experiments.own_code import OwnCode
from robustsp.experiments.processes import Worker, WorkerLost
from robustsp.experiments.worker import get_ready, relaxation_of, run_once

_SECONDS_TO_START = 300


@dataclass(frozen=True)
class Job:
    """All that a run needs, the pickled problem included, so that no disk need be shared."""

    problem: bytes
    arguments: dict[str, Any]
    seconds: float
    megabytes: float
    code: OwnCode | None = None
    lp_bound: bool = False


class Sandboxes:
    """Worker processes, each doing one job at a time. They are reused, as imports take a second."""

    def __init__(self) -> None:
        self._idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
        self._environments: dict[Worker, dict[str, Any]] = {}
        self._closed = False

    def run(self, job: Job) -> dict[str, Any]:
        """The columns of a run's outcome. A crash or a killed run is an outcome too."""
        worker, is_reusable, start = self._take(), False, time.perf_counter()
        environment = self._environments[worker]
        try:
            environment |= environment or worker.call(get_ready, _SECONDS_TO_START)
            start, held = time.perf_counter(), worker.megabytes()
            work = partial(run_once, job.problem, job.arguments, job.code)
            row, is_busy = worker.call(work, job.seconds, job.megabytes)
            seconds = time.perf_counter() - start
            if job.lp_bound and row["status"] != "error":
                relax = partial(relaxation_of, job.problem, job.arguments)
                try:
                    row |= worker.call(relax, job.seconds, job.megabytes)
                except Exception as error:  # The run itself still counts.
                    row["message"], is_busy = f"{row['message']}; no LP bound: {error}", True
            # What one run leaves behind must not count against the next.
            is_reusable = not is_busy and worker.megabytes() < held + 0.05 * job.megabytes
        except WorkerLost as loss:
            seconds = time.perf_counter() - start
            status = "error" if loss.reason == "crash" else "unknown"
            row = {"status": status, "stop_reason": loss.reason, "message": str(loss)}
        finally:
            if is_reusable:
                self._idle.put(worker)
            else:
                self._discard(worker)
        return {"seconds": seconds} | row | environment

    def close(self) -> None:
        """Kill all processes, the busy ones too."""
        self._closed = True
        for worker in list(self._environments):
            worker.kill()
        while not self._idle.empty():
            self._discard(self._idle.get())

    def _take(self) -> Worker:
        with suppress(queue.Empty):
            while not (worker := self._idle.get_nowait()).is_alive():
                self._discard(worker)
            return worker
        self._environments[worker := Worker()] = {}
        if self._closed:
            worker.kill()
        return worker

    def _discard(self, worker: Worker) -> None:
        del self._environments[worker]
        worker.close()


_ON_THIS_WORKER = Sandboxes()


def run_on_worker(job: Job) -> dict[str, Any]:
    """The task of a Dask worker. Its processes end when the worker does."""
    return _ON_THIS_WORKER.run(job)
