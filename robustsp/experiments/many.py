"""One problem between many pairs of nodes."""

from __future__ import annotations

import math
import pickle
import time
from collections.abc import Generator, Hashable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import pandas as pd

from robustsp.analysis.pairs import Pair, Unplaced, listed_pairs
from robustsp.errors import InputError, SolverError, warn
from robustsp.experiments.executors import check_workers, connected, in_turn, why_a_worker_failed
from robustsp.experiments.processes import Pool
from robustsp.files import PathLike
from robustsp.options import Options
from robustsp.problems import Core, Problem, checked_problem, core_of
from robustsp.progress import progress_bar
from robustsp.result import StopReason
from robustsp.solving.request import Request
from robustsp.solving.together import settled_together

_MOST_PAIRS_A_TASK = 64
_TASKS_A_WORKER = 8
_SECONDS_A_TASK = 2.0
_THREADS = ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"]
_SECONDS_FOR_A_RESTART = 8.0  # So long may a cluster take to replace its last worker.
_ONE_THREAD = dict.fromkeys(_THREADS, "1")
_Task = list[tuple[int, Pair]]
_held: list[Problem] = []  # In a worker process, the problem that it was sent.


class Row(NamedTuple):
    source: Hashable
    target: Hashable
    status: str
    objective: float | None
    bound: float | None
    path: list[Hashable] | None
    arcs: list[int] | None
    seconds: float
    message: str


def solve_many(
    problem: Problem,
    pairs: Iterable[Sequence[Hashable]] | pd.DataFrame | PathLike,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Solve the problem between each source and target; return a table in the order given.

    Its columns are `source`, `target`, `status`, `objective`, `bound`, `path`, `arcs` and
    `seconds`. A pair that cannot be solved, as with an unknown node, has the status `error`, and
    a warning gives the cause. `jobs` is a number of processes, and `scheduler` the address of a
    Dask cluster. `options` are those of `solve`, and `time_limit` is for each pair.

    Parameters
    ----------
    pairs
        A list of sources and targets, or a table or file of them or of their coordinates.
    progress
        Show a progress bar on standard error.

    Examples
    --------
    >>> roads = rsp.read_network("instances/roads.csv")
    >>> problem = rsp.RegretProblem(roads, "Depot", "Port", "best", "worst")
    >>> rsp.solve_many(problem, [("Depot", "Port"), ("Port", "Depot")])["status"].tolist()
    ['optimal', 'infeasible']
    """
    listed = dict(enumerate(listed_pairs(pairs, checked_problem(problem, Problem).network)))
    rows = dict(solved(problem, listed, jobs, scheduler, progress, options))
    table = pd.DataFrame([rows[number] for number in listed], columns=list(Row._fields))
    warn_of_errors(table.loc[table["status"] == "error", "message"].tolist())
    return table.drop(columns="message").astype({"objective": float, "bound": float})


def warn_of_errors(messages: list[str]) -> None:
    if messages:
        warn(f"{len(messages):,} of the pairs could not be solved. For the first, {messages[0]}")


def solved(
    problem: Problem,
    pairs: Mapping[int, Pair],
    jobs: int,
    scheduler: str | None,
    progress: bool,
    options: Mapping[str, Any],
) -> Generator[tuple[int, Row]]:
    """The row of each numbered pair, as it finishes."""
    core = core_of(checked_problem(problem, Problem))
    request = Request.of(core.kind, Options.of(options))
    request.check(core)
    check_workers(jobs, scheduler)
    left = dict(pairs)
    with progress_bar(progress, "pairs", len(pairs)) as advance:
        for number, row in _rows_together(core, request.options, pairs):
            del left[number]
            yield number, row
            advance()
        # Pairs with one target share its shortest paths, so they are kept together.
        ordered = sorted(left.items(), key=lambda item: str(item[1][1]))
        if not ordered or (jobs == 1 and scheduler is None):
            rows = _rows(problem, options, ordered)
        else:
            rows = _in_parallel(problem, options, ordered, jobs, scheduler)
        with closing(rows):
            for numbered in rows:
                yield numbered
                advance()


def _rows_together(
    core: Core, options: Options, pairs: Mapping[int, Pair]
) -> Iterator[tuple[int, Row]]:
    """The rows that need no solve of their own. No pair with an unknown node is among them."""
    topology = core.topology
    ends = {}
    for number, (source, target) in pairs.items():
        with suppress(InputError):
            if not isinstance(source, Unplaced):
                ends[number] = topology.number(source, "source"), topology.number(target, "target")
    numbers = list(ends)
    labels = np.fromiter(topology.nodes, object)
    for each in settled_together(core, np.array(list(ends.values())), options):
        number = numbers[each.place]
        found: tuple[Any, ...] = (
            "infeasible",
            None,
            None,
            None,
            None,
            each.seconds,
            "no feasible path",
        )
        if each.objective < math.inf:
            rows = topology.street_rows(each.rows)
            path = [labels[ends[number][0]], *labels[topology.head[rows]].tolist()]
            values = each.objective, each.objective
            found = "optimal", *values, path, rows.tolist(), each.seconds, "proved"
        yield number, Row(*pairs[number], *found)


def _rows(problem: Problem, options: Mapping[str, Any], task: _Task) -> Generator[tuple[int, Row]]:
    request = Request.of(problem.kind, Options.of({**options, "progress": False}))
    for number, (source, target) in task:
        if isinstance(source, Unplaced):
            yield number, Row(None, None, "error", None, None, None, None, 0.0, str(source))
            continue
        try:
            result = request.answer(core_of(problem.between(source, target)), explains=False)
        except (InputError, SolverError) as error:
            yield number, Row(source, target, "error", None, None, None, None, 0.0, str(error))
            continue
        if result.stop_reason is StopReason.INTERRUPT:
            raise KeyboardInterrupt
        found = str(result.status), result.objective, result.bound, result.path, result.arcs
        yield number, Row(source, target, *found, result.stats["seconds"]["total"], result.message)


def _work(
    problem: Problem | None, options: Mapping[str, Any], task: _Task
) -> list[tuple[int, Row]]:
    """The rows of a task, or of its start if that takes long, so that a stop loses little."""
    rows = []
    deadline = time.perf_counter() + _SECONDS_A_TASK
    for row in _rows(problem or _held[0], options, task):
        rows.append(row)
        if time.perf_counter() > deadline:
            break
    return rows


def _in_parallel(
    problem: Problem, options: Mapping[str, Any], left: _Task, jobs: int, scheduler: str | None
) -> Generator[tuple[int, Row]]:
    with _workers(problem, jobs, scheduler, options.get("log") is True) as (submit, count):
        while left:
            size = min(math.ceil(len(left) / (_TASKS_A_WORKER * count())), _MOST_PAIRS_A_TASK)
            tasks = [left[n : n + size] for n in range(0, len(left), size)]
            left = []
            send = partial(submit, options)
            for task, future in in_turn(zip(tasks, tasks, strict=True), send, lambda: 2 * count()):
                try:
                    rows = future.result()
                except Exception as error:
                    raise SolverError(why_a_worker_failed(error)) from error
                yield from rows
                left += task[len(rows) :]


@contextmanager
def _workers(
    problem: Problem, jobs: int, scheduler: str | None, shows_output: bool
) -> Iterator[tuple[Any, Any]]:
    """A function that submits a task, and one that counts the workers. Each gets one copy."""
    if scheduler is not None:
        with connected(scheduler, _SECONDS_FOR_A_RESTART) as (client, count):
            # As a task, it makes a cluster with no workers start some, and outlives any that die.
            shared = client.submit(pickle.loads, cloudpickle.dumps(problem), pure=False)
            yield partial(client.get_executor(pure=False).submit, _work, shared), count
        return
    pool = Pool(partial(_hold, problem), _ONE_THREAD, quiet=not shows_output)

    def work(options: Mapping[str, Any], task: _Task) -> list[tuple[int, Row]]:
        with pool.worker() as (worker, _):
            return worker.call(partial(_work, None, options, task))

    threads = ThreadPoolExecutor(jobs)
    try:
        yield lambda options, task: threads.submit(work, options, task), lambda: jobs
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        pool.close()
        threads.shutdown()


def _hold(problem: Problem) -> None:
    _held.append(problem)
