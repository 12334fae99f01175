"""The steps that the methods of all kinds of problem share."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from robustsp.arrays import Ints, Mask
from robustsp.collector import collector_paused
from robustsp.kinds.kind import Settings
from robustsp.network.graph import Graph
from robustsp.result import StopReason
from robustsp.search.tracker import Stop, Tracker


def with_incumbent(graph: Graph, rows: Ints, tracker: Tracker) -> Mask:
    """The arcs that a reduction kept, and the incumbent's, which it drops as no improvement."""
    kept = graph.mask_of(rows[:0] if tracker.closed else rows)
    return kept if tracker.rows is None else kept | graph.mask_of(tracker.rows)


def solve_mip(
    tracker: Tracker, settings: Settings, graph: Graph, rivals: Graph | None = None, **extra: Any
) -> None:
    """Build the problem's model on a graph and solve it. `extra` goes to the builder."""
    if settings.reduce is not None:
        tracker.notes["arcs_after"] = len(graph)
    if not graph.has_route():
        tracker.prove()
        return
    with tracker.phase("model"):
        # Pyomo takes a second to import, which the methods without a MILP need not wait for.
        from robustsp.milp.cut_loop import solve_formulation
        from robustsp.milp.one_path import ProblemJudge, formulated
        from robustsp.modeling.building import model_of

    core, formulation = tracker.core.for_a_solver(), settings.options["formulation"]
    build = partial(model_of, core, formulation=formulation, **extra)
    judge = ProblemJudge(formulated(tracker, build, graph, rivals), tracker)
    solve_formulation(judge, tracker, settings.solver, settings.warm_start)


@contextmanager
def within_memory() -> Iterator[None]:
    """Let the memory guard end a step that the method can do without."""
    try:
        yield
    except Stop as stop:
        if stop.reason is not StopReason.MEMORY_GUARD:
            raise


def run_to_the_end(work: Callable[[], object]) -> StopReason:
    """Do the work, and say what ended it."""
    try:
        work()
    except Stop as stop:
        return stop.reason
    except KeyboardInterrupt:
        return StopReason.INTERRUPT
    except MemoryError:
        return StopReason.MEMORY_GUARD
    return StopReason.FINISHED


@collector_paused()
def search_to_the_end(search: Callable[[], object]) -> StopReason:
    """The same for a search. Its labels are freed before the collector can spend time on them."""
    return run_to_the_end(search)


def leaves_a_gap(tracker: Tracker, search: Callable[[], object]) -> bool:
    """Run a search that the method can follow up, and say whether it has to."""
    reason = search_to_the_end(search)
    if reason not in (StopReason.FINISHED, StopReason.MEMORY_GUARD):
        raise Stop(reason)
    return not tracker.closed
