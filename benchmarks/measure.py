"""Timing contenders on the same queries, each in a process of its own, and comparing them."""

from __future__ import annotations

import gc
import math
import multiprocessing
import os
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from typing import Any, TypeAlias

import psutil

import robustsp as rsp
from benchmarks.queries import Query
from benchmarks.tables import Row, figure, times

Contender: TypeAlias = Callable[[Query], float | None]

_MOST_REPEATS, _REPEAT_FOR_SECONDS = 15, 0.5
_MOST_BYTES = 10 * 2**30


@dataclass(frozen=True)
class Timing:
    """`outcome` is ok, time-out or failed; the last two count as the whole time allowed."""

    outcome: str
    seconds: float
    value: float | None = None
    peak_mb: float = math.nan
    added_mb: float = math.nan


Timings: TypeAlias = dict[str, list[Timing]]


def ours(method: str = "auto", **options: Any) -> Contender:
    def run(query: Query) -> float:
        result = rsp.solve(query.problem(), method, **options)
        if result.status not in ("optimal", "infeasible"):
            raise RuntimeError(result.message)
        return math.inf if result.objective is None else result.objective

    return run


@dataclass(frozen=True)
class BestOf:
    """A tool with several settings. On each query the fastest counts."""

    settings: list[Contender]


def measure(contender: Contender | BestOf, query: Query, cap: float) -> Timing:
    """The median of up to fifteen runs, or a single run if it is long."""
    if isinstance(contender, BestOf):
        best = measure(contender.settings[0], query, cap)
        for setting in contender.settings[1:]:
            other = measure(setting, query, min(cap, best.seconds + 4 * _REPEAT_FOR_SECONDS))
            best = other if other.outcome == "ok" and other.seconds < best.seconds else best
        return best
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    with tempfile.TemporaryDirectory() as folder:
        child = context.Process(target=_run, args=(contender, query, sender, folder))
        child.start()
        sender.close()
        try:
            return receiver.recv() if receiver.poll(cap) else Timing("time-out", cap)
        except EOFError:
            return Timing("failed", cap)
        finally:
            child.kill()
            child.join()


def in_a_process(work: Callable[[], Any]) -> Any:
    """The result of work that keeps its own time, done in a scratch folder by a forked process."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def run() -> None:
        os.chdir(folder)
        gc.freeze()
        sender.send(work())

    with tempfile.TemporaryDirectory() as folder:
        (child := context.Process(target=run)).start()
        sender.close()
        try:
            return receiver.recv()
        finally:
            child.kill()
            child.join()


def _run(contender: Contender, query: Query, sender: Connection, folder: str) -> None:
    import resource

    resource.setrlimit(resource.RLIMIT_DATA, (_MOST_BYTES, _MOST_BYTES))
    os.chdir(folder)
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    gc.freeze()
    before, spans = psutil.Process().memory_info().rss / 2**20, []
    while len(spans) < _MOST_REPEATS and sum(spans) < _REPEAT_FOR_SECONDS:
        start = time.perf_counter()
        value = contender(query)
        spans.append(time.perf_counter() - start)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10
    sender.send(Timing("ok", statistics.median(spans), value, peak, peak - before))


@dataclass
class Bench:
    """Keeps every timing, and every answer that differs from another."""

    cap: float
    records: list[dict[str, Any]] = field(default_factory=list)
    disagreements: list[str] = field(default_factory=list)

    def compare(
        self,
        title: str,
        queries: Iterable[Query],
        contenders: Mapping[str, Contender | BestOf],
        cap: float | None = None,
    ) -> Timings:
        timings: Timings = {name: [] for name in contenders}
        for query in queries:
            row = {name: measure(each, query, cap or self.cap) for name, each in contenders.items()}
            values = [timing.value for timing in row.values() if timing.value is not None]
            for name, timing in row.items():
                timings[name].append(timing)
                self.records.append(
                    {"set": title, "query": query.name, "contender": name} | vars(timing)
                )
                if timing.value is not None and not math.isclose(
                    timing.value, values[0], rel_tol=1e-6, abs_tol=1e-6
                ):
                    self.disagreements.append(
                        f"{query.name}: {name} gives {timing.value}, not {values[0]}"
                    )
        return timings

    def versus(
        self,
        title: str,
        queries: Iterable[Query],
        contenders: Mapping[str, Contender | BestOf],
        cap: float | None = None,
    ) -> Row:
        return side_by_side(title, self.compare(title, queries, contenders, cap))


def side_by_side(title: str, timings: Timings) -> Row:
    """Each contender's seconds, and how many times the first one's that is."""
    (first_name, first), *others = timings.items()
    row: Row = {"Queries": f"{title} ({len(first)})", first_name: seconds_of(first)}
    for name, own in others:
        ratio = times(mean_seconds(own) / mean_seconds(first), unfinished(own) > unfinished(first))
        row |= {name: seconds_of(own), f"{name}, ratio": ratio}
    return row


def alone(title: str, timings: list[Timing]) -> Row:
    done = [each for each in timings if each.outcome == "ok"]
    return {
        "Instances": title,
        "Proved": f"{len(done)}/{len(timings)}",
        "Seconds": mean_seconds(timings),
        "Longest": max(each.seconds for each in timings),
        "Peak MB": max((each.peak_mb for each in done), default=math.nan),
    }


def seconds_of(timings: list[Timing]) -> str:
    late = unfinished(timings)
    return figure(mean_seconds(timings)) + f" ({late} open)" * bool(late)


def unfinished(timings: list[Timing]) -> int:
    return sum(each.outcome != "ok" for each in timings)


def mean_seconds(timings: list[Timing]) -> float:
    return statistics.geometric_mean(timing.seconds for timing in timings)
