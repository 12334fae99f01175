"""Where jobs run: on this machine, or on a Dask cluster."""

from __future__ import annotations

import itertools
import math
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing, contextmanager
from functools import partial
from typing import Any, TypeVar

from robustsp.errors import InputError, SolverError, cause_of, check_whole, import_extra, warn
from robustsp.experiments.processes import WorkerLost
from robustsp.experiments.sandbox import Job, new_pool, run_in, run_on_worker

Key = TypeVar("Key")
Work = TypeVar("Work")
_SECONDS_TO_CONNECT = 15
_SECONDS_A_WAIT = 0.25
_CLUSTER_LOST = (
    "a worker of the cluster, or the connection to it, was lost. See the cluster's log, and run "
    "again once it has workers."
)
_WORKERS_DIED = {"status": "error", "stop_reason": "crash", "message": "its workers kept dying"}


def on_this_machine(jobs: Iterable[tuple[Key, Job]], count: int) -> Generator[tuple[Key, dict]]:
    """Each job's outcome as it finishes, with `count` jobs at a time."""
    # The pool closes first, which ends the jobs that the threads are waiting for.
    with ThreadPoolExecutor(count) as threads, closing(new_pool()) as pool:
        for key, future in in_turn(
            jobs, lambda job: threads.submit(run_in, pool, job), lambda: count
        ):
            yield key, future.result()


def check_workers(jobs: int, scheduler: str | None) -> None:
    if check_whole("jobs", jobs, 1, 1024) > 1 and scheduler is not None:
        raise InputError("a cluster runs one job a thread; give jobs or a scheduler, not both.")


@contextmanager
def connected(address: str, patience: float = math.inf) -> Iterator[tuple[Any, Callable[[], int]]]:
    """A Dask client, and a function that counts its workers' threads.

    A cluster may take any time to start its first worker. Once all have gone, counting fails after
    `patience` seconds.
    """
    distributed = import_extra("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address}: {cause_of(error)}."
        ) from None
    last_seen = time.perf_counter()
    has_had_workers = False
    has_warned = False

    def threads() -> int:
        nonlocal last_seen, has_had_workers, has_warned
        if count := sum(client.nthreads().values()):
            last_seen = time.perf_counter()
            has_had_workers = True
        waited = time.perf_counter() - last_seen
        if has_had_workers and waited > patience:
            raise SolverError(_CLUSTER_LOST)
        if waited > _SECONDS_TO_CONNECT and not has_warned:
            has_warned = True
            warn(f"the cluster at {address} has no worker. Waiting for one; Ctrl-C stops.")
        return max(count, 1)

    with client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        yield client, threads


def on_cluster(jobs: Iterable[tuple[Key, Job]], address: str) -> Generator[tuple[Key, dict]]:
    """The same on a cluster. The scheduler gives the jobs of a lost worker to another."""
    distributed = import_extra("distributed", "dask")
    with connected(address) as (client, capacity):
        submit = partial(client.get_executor(pure=False).submit, run_on_worker)
        for key, future in in_turn(jobs, submit, capacity):
            try:
                yield key, future.result()
            except distributed.KilledWorker:
                yield key, _WORKERS_DIED
            except Exception as error:  # The cluster's fault, not the run's, so no row is stored.
                raise InputError(f"{why_a_worker_failed(error)} Finished runs are kept.") from error


def why_a_worker_failed(error: Exception) -> str:
    """An error from a worker or a cluster, in words that say what happened and what to do."""
    name = type(error).__name__
    if isinstance(error, WorkerLost):
        return f"a worker was lost: {error}. It may have run out of memory; try fewer jobs."
    if "Cancelled" in name or name in ("KilledWorker", "CommClosedError"):
        return _CLUSTER_LOST
    hint = " Is robustsp installed on every worker?" if isinstance(error, ImportError) else ""
    return f"a worker failed: {cause_of(error).rstrip('.')}.{hint}"


def in_turn(
    jobs: Iterable[tuple[Key, Work]],
    submit: Callable[[Work], Future[Any]],
    capacity: Callable[[], int],
) -> Iterator[tuple[Key, Future[Any]]]:
    """Submit only as many jobs as can run, so that the other problems need not be in memory."""
    waiting = iter(jobs)
    running: dict[Future[Any], Key] = {}
    while True:
        for key, job in itertools.islice(waiting, max(capacity() - len(running), 0)):
            running[submit(job)] = key
        if not running:
            return
        # On Windows, Ctrl-C does not end a wait, so each is short.
        for future in wait(running, timeout=_SECONDS_A_WAIT, return_when=FIRST_COMPLETED).done:
            yield running.pop(future), future
