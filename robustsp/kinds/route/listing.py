"""All that lies below a ceiling: the arcs that such routes can use and, if few, the routes.

Column generation asks for this at its best duals, with its gap as the ceiling. The first is
reduced-cost fixing (Irnich, Desaulniers, Desrosiers and Hadjar), and the second route enumeration
(Baldacci, Christofides and Mingozzi).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from robustsp.arrays import Floats, Ints, Mask, groups_of
from robustsp.kinds.route.bidirectional import Joins
from robustsp.kinds.route.completion_bounds import CompletionBound, Steps
from robustsp.kinds.route.extension import Direction
from robustsp.kinds.route.label_queue import Labels
from robustsp.kinds.route.ng_memory import NgMemory, first_memory
from robustsp.kinds.route.problem import RouteCore
from robustsp.kinds.route.second_cost import PlainSum
from robustsp.kinds.route.sweep import Sweep
from robustsp.kinds.route.tuning import RouteTuning
from robustsp.network.paths import Paths
from robustsp.search.batches import Words
from robustsp.search.tracker import Tracker


class Below(NamedTuple):
    """Every route below the ceiling keeps to `rows`. `routes` are good ones, or all that matter."""

    rows: Ints
    routes: Paths = Paths.of([])
    is_complete: bool = False


def routes_below(
    tracker: Tracker[RouteCore], true_costs: Floats, most_routes: int, takes_some: bool
) -> Below:
    """The ceiling is the tracker's cutoff. If the routes are too many, it `takes_some` or none.

    Of the routes through the same nodes, only the least in `true_costs` is listed, and only if it
    lies below the ceiling. For that, subsets charge as if they forgot nothing.

    Sweeps go to and fro first, each with the last one's labels as its completion bound, and with a
    memory that has learnt from the last one's cycles.
    """
    core = tracker.core
    tuning = tracker.tuning[RouteTuning]
    forward = Direction.of(core)
    direction = forward
    size = forward.graph.size
    steps = Steps.of(forward, tuning)
    rows = forward.graph.rows
    if steps is None or core.sums.gamma[0] or size > tuning.most_nodes_all_remembered:
        return Below(rows)
    whole = NgMemory.of_all(size, np.arange(size))
    memory = first_memory(forward, whole, core.costs[rows], tuning.neighbours)
    completion: CompletionBound = steps.table(core.costs[rows], tracker)
    costs = core.costs
    for _ in range(tuning.sweeps_to_fix_arcs):
        own = costs[direction.graph.rows]
        sweep = _MarkingSweep(
            direction, direction.resources, own, memory, completion, tracker, tracker.cutoff
        )
        if not sweep.run(tuning.labels_for_some if takes_some else tuning.labels_to_fix_arcs):
            if not takes_some:
                most_routes = 0  # Listing all routes would take more labels still.
            break
        rows = direction.graph.rows[sweep.is_used]
        costs = np.where(np.bincount(rows, minlength=len(costs)), costs, np.inf)
        heads = direction.graph.head
        walks = sweep.walks(tuning.walks_studied, tracker.cutoff)
        direction = forward if direction.is_backward else forward.reverse
        completion = Joins(direction.resources[0], steps.step, memory, tuning, sweep.labels())
        memory = memory.taught([heads[arcs].tolist() for _, arcs in walks])
    if not most_routes:
        return Below(rows)
    resources = [*direction.resources, PlainSum.of(true_costs[direction.graph.rows], direction)]
    own = costs[direction.graph.rows]
    width = most_routes if takes_some else tuning.labels_a_listed_route * most_routes
    listing = _ListingSweep(
        direction, resources, own, whole, completion, tracker, tracker.cutoff, width
    )
    # It is paused after each batch, to see whether that was too large.
    while not listing.run(listing.work):
        if listing.is_cut and not takes_some:
            return Below(rows)
    routes = listing.routes(most_routes)
    if listing.is_cut:
        return Below(rows, routes)
    return Below(np.unique(routes.rows), routes, is_complete=True)


class _MarkingSweep(Sweep):
    """An arc `is_used` if some label may take it and still end below the cutoff."""

    @cached_property
    def is_used(self) -> Mask:
        return np.zeros(len(self.direction.graph), dtype=bool)

    def _grown(self, batch: Labels, label: Ints, arc: Ints, rough: Floats) -> Labels:
        grown = super()._grown(batch, label, arc, rough)
        self.is_used[grown.arc] = True
        return grown


class _ListingSweep(Sweep):
    """A label's last value is its true cost.

    Label a dominates b if both are at one node and have entered the very same nodes, and
    true cost(a) ≤ true cost(b) and use(a) ≤ use(b) of every resource.
    """

    def routes(self, most: int) -> Paths:
        """The cheapest route through each set of nodes."""
        if not self._arrivals:
            return Paths.of([])
        ends = Labels.joined(self._arrivals)
        ends = self._best_of_each_set(ends._replace(values=ends.values[-1:]))
        table = self._traced(self._narrowed(ends._replace(bound=ends.cost), most))
        table = table[:, ::-1] if self.direction.is_backward else table
        is_a_step = table >= 0
        return Paths.with_lengths(
            is_a_step.sum(axis=1), self.direction.graph.rows[table[is_a_step]]
        )

    def run(
        self, allowance: float = np.inf, on_arrival: Callable[[Sweep, float], None] | None = None
    ) -> bool:
        self._subsets = self._subsets and replace(self._subsets, remembers=None)
        return super().run(allowance, on_arrival)

    def _settled(self, batch: Labels) -> tuple[Labels, Words | None]:
        """Labels with the same nodes have equally many arcs, and so come in the same batch."""
        batch = self._narrowed(batch, self._tuning.candidates_a_place * self._width)
        return self._numbered(self._narrowed(self._best_of_each_set(batch), self._width)), None

    def _best_of_each_set(self, labels: Labels) -> Labels:
        keys = np.vstack([labels.node.astype(np.uint64), labels.words[: len(self.memory)]])
        no_words = labels.words[:0]
        parts = groups_of(keys), labels.values[-1], labels.values[:-1], no_words
        return labels.take(self._undominated(*parts, first_new=0, subsets=None))
