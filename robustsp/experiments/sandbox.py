"""Doing runs in worker processes, so that a crash or a hard limit ends only that run."""

from __future__ import annotations

import time
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

from robustsp.experiments.own_code import OwnCode
from robustsp.experiments.processes import Pool, WorkerLost
from robustsp.experiments.worker import get_ready, relaxation_of, run_once


@dataclass(frozen=True)
class Job:
    """All that a run needs, the pickled problem included, so that no disk need be shared."""

    problem: bytes
    arguments: dict[str, Any]
    seconds: float
    megabytes: float
    code: OwnCode | None = None
    lp_bound: bool = False


def new_pool() -> Pool:
    return Pool(get_ready)


def run_in(pool: Pool, job: Job) -> dict[str, Any]:
    """The columns of a run's outcome. A crash or a killed run is an outcome too."""
    start = time.perf_counter()
    environment: dict[str, Any] = {}
    try:
        with pool.worker() as (worker, environment):
            held = worker.megabytes()
            start = time.perf_counter()
            work = partial(run_once, job.problem, job.arguments, job.code)
            row, is_busy = worker.call(work, job.seconds, job.megabytes)
            seconds = time.perf_counter() - start
            if job.lp_bound and row["status"] != "error":
                relax = partial(relaxation_of, job.problem, job.arguments)
                try:
                    row |= worker.call(relax, job.seconds, job.megabytes)
                except Exception as error:  # The run itself still counts.
                    row["message"] += f"; no LP bound: {error}"
                    is_busy = True
            # What one run leaves behind must not count against the next.
            if is_busy or worker.megabytes() >= held + 0.05 * job.megabytes:
                worker.close()
    except WorkerLost as loss:
        seconds = time.perf_counter() - start
        status = "error" if loss.reason == "crash" else "unknown"
        row = {"status": status, "stop_reason": loss.reason, "message": str(loss)}
    return {"seconds": seconds} | row | environment


_pool_of_this_process = cache(new_pool)


def run_on_worker(job: Job) -> dict[str, Any]:
    """The task of a Dask worker. Its processes end when the worker does."""
    return run_in(_pool_of_this_process(), job)
