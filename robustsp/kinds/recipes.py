"""The three methods that every kind has: `auto`, `mip` and its exact search."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from robustsp.arrays import Ints
from robustsp.kinds import kind_of
from robustsp.kinds.kind import FORMULATIONS, Reduction
from robustsp.kinds.method import Method, choice
from robustsp.network.graph import Graph
from robustsp.options import Options
from robustsp.result import StopReason
from robustsp.search.stopping import search_to_the_end, within_memory
from robustsp.search.tracker import Stop, Tracker


def auto(tracker: Tracker, options: Options) -> None:
    """Search, and give the MILP any gap that is left when the search gives up or fills memory."""
    left_open: Reduction | None = None

    def search() -> None:
        nonlocal left_open
        left_open = kind_of(tracker.core).search(tracker, options.reduction, gives_up=True)

    reason = search_to_the_end(search)
    if reason not in (StopReason.FINISHED, StopReason.MEMORY_GUARD):
        raise Stop(reason)
    if not tracker.closed:
        mip(tracker, options, left_open)


def mip(
    tracker: Tracker,
    options: Options,
    reduction: Reduction | None = None,
    judge: Callable[..., Any] | None = None,
) -> None:
    """Reduce, find a warm start, and run the cut loop.

    `reduction` is one that has been made already, and `judge` takes the place of the kind's own.
    """
    core = tracker.core
    kind = kind_of(core)
    if reduction is None and options.reduction is not None:
        reduction = kind.reduce(tracker, options.reduction)
    tangents = () if reduction is None else reduction.tangents
    if options.warm_start and tracker.rows is None and not tracker.closed:
        with tracker.phase("warm start"), within_memory():
            tangents = kind.warm_start(tracker) or tangents

    graph = core.graph
    if reduction is not None:
        graph = _with_the_incumbent(reduction.rows, tracker)
        tracker.notes["arcs_after"] = len(graph)
    if not graph.has_route():
        tracker.prove()
        return
    rivals = None if reduction is None else kind.rivals(core, graph.rows)
    if rivals is not None:
        tracker.notes["rival_arcs"] = len(rivals)

    with tracker.phase("model"):
        # Pyomo takes a second to import, which the solves without a MILP need not wait for.
        from robustsp.milp.blueprint import Scope
        from robustsp.milp.cut_loop import solve_formulation
    scope = Scope(graph, rivals, checkpoint=tracker.checkpoint, tangents=tangents)
    solve_formulation((judge or kind.judge)(tracker, scope, options), tracker, options)


def _with_the_incumbent(rows: Ints, tracker: Tracker) -> Graph:
    """The arcs that a reduction kept, and the incumbent's, which it drops as no improvement."""
    graph = tracker.core.graph
    is_kept = graph.mask_of(rows[:0] if tracker.closed else rows)
    if tracker.rows is not None:
        is_kept |= graph.mask_of(tracker.rows)
    return graph.subgraph(np.flatnonzero(is_kept))


def milp_method(
    run: Callable[[Tracker, Options], None],
    summary: str,
    reductions: tuple[str, ...],
    formulations: tuple[str, ...] = FORMULATIONS,
) -> Method:
    """`auto` or `mip`, as a method of one kind."""
    return Method(
        run,
        summary,
        reductions,
        reduces=True,
        uses_solver=True,
        takes_resources=True,
        options={"formulation": choice(*formulations)},
    )


def search_method(summary: str, reductions: tuple[str, ...]) -> Method:
    """A kind's `search`, as a method that goes on to the proof."""

    def run(tracker: Tracker, options: Options) -> None:
        kind_of(tracker.core).search(tracker, options.reduction)

    return Method(run, summary, reductions, reduces=True, takes_resources=True)
