"""Where jobs run: on this machine, or on a Dask cluster."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

from robustsp.errors import InputError, import_extra
from robustsp.experiments.sandbox import Job, Sandboxes, run_on_worker

Key = TypeVar("Key")
_SECONDS_TO_CONNECT = 15
_WORKERS_DIED = {"status": "error", "stop_reason": "crash", "message": "its workers kept dying"}


def on_this_machine(jobs: Iterable[tuple[Key, Job]], count: int) -> Generator[tuple[Key, dict]]:
    """Each job's outcome as it finishes, with `count` jobs at a time."""
    sandboxes = Sandboxes()
    with ThreadPoolExecutor(count) as pool:
        try:
            for key, future in _in_turn(
                jobs, lambda job: pool.submit(sandboxes.run, job), lambda: count
            ):
                yield key, future.result()
        finally:
            sandboxes.close()


def on_cluster(jobs: Iterable[tuple[Key, Job]], address: str) -> Generator[tuple[Key, dict]]:
    """The same on a cluster. The scheduler gives the jobs of a lost worker to another."""
    distributed = import_extra("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}.") from None
    with client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        executor = client.get_executor(pure=False)

        def capacity() -> int:
            return max(sum(client.nthreads().values()), 1)

        for key, future in _in_turn(
            jobs, lambda job: executor.submit(run_on_worker, job), capacity
        ):
            try:
                yield key, future.result()
            except distributed.KilledWorker:
                yield key, _WORKERS_DIED
            except Exception as error:  # The cluster's fault, not the run's, so no row is stored.
                raise InputError(
                    f"the cluster failed ({type(error).__name__}: {error}). Is robustsp installed "
                    "on every worker? The finished runs are kept."
                ) from error


def _in_turn(
    jobs: Iterable[tuple[Key, Job]],
    submit: Callable[[Job], Future[Any]],
    capacity: Callable[[], int],
) -> Iterator[tuple[Key, Future[Any]]]:
    """Submit only as many jobs as can run, so that the other problems need not be in memory."""
    waiting, running = iter(jobs), dict[Future[Any], Key]()
    while True:
        for key, job in itertools.islice(waiting, max(capacity() - len(running), 0)):
            running[submit(job)] = key
        if not running:
            return
        for future in wait(running, timeout=5, return_when=FIRST_COMPLETED).done:
            yield running.pop(future), future
