"""The last steps that `mip` and `auto` share across the three problems."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from robustsp.algorithms.tracker import Stop, Tracker
from robustsp.arrays import Ints, Mask, collector_paused
from robustsp.graph import Graph
from robustsp.methods.method import Settings
from robustsp.result import StopReason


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
        from robustsp.methods.program import Program
        from robustsp.models import BUILDERS
        from robustsp.models.paths import Scope

        scope = Scope(graph, rivals, checkpoint=tracker.checkpoint)
        problem = tracker.problem._for_a_solver()
        model = BUILDERS[problem.kind](problem, scope, settings.options["formulation"], **extra)
    Program(model, tracker, settings.solver).solve(settings.warm_start)


@contextmanager
def within_memory() -> Iterator[None]:
    """Let the memory guard end a step that the method can do without."""
    try:
        yield
    except Stop as stop:
        if stop.reason is not StopReason.MEMORY_GUARD:
            raise


def search_then_mip(
    tracker: Tracker, search: Callable[[], object], mip: Callable[[], None]
) -> None:
    """Run a search, and the MILP if the search runs out of effort or memory."""
    with collector_paused():  # The labels are freed before the collector can spend time on them.
        try:
            search()
            reason = None
        except Stop as stop:
            reason = stop.reason
    if reason not in (None, StopReason.MEMORY_GUARD):
        raise Stop(reason)
    if not tracker.closed:
        mip()
