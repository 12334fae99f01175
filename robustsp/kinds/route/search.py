"""The ESPPRC search: beams for routes, and ng-route sweeps with DSSR for the proof.

1. A table of cheapest walks bounds every label.
2. A beam, which remembers all its nodes, finds good routes.
3. A sweep with a short memory finds the cheapest walk. If that is a route, or no better than the
   best route known, the search is over. Otherwise the memory learns from its cycles.
4. The next sweep goes the other way, and its labels are joined to those of the last for a bound.
5. If a sweep grows too large, local search looks for better routes, and penalties on the nodes
   give a second table.
"""

from __future__ import annotations

import math
import statistics
from dataclasses import dataclass, field
from heapq import heappop, heappush

import numpy as np

from robustsp.arrays import Floats, Ints
from robustsp.kinds.route.bidirectional import Joins
from robustsp.kinds.route.completion_bounds import CompletionBound, Distances, Steps
from robustsp.kinds.route.extension import Direction
from robustsp.kinds.route.local_search import LocalSearch
from robustsp.kinds.route.ng_memory import NgMemory, first_memory, two_cycles
from robustsp.kinds.route.node_penalties import Underestimate, penalised
from robustsp.kinds.route.problem import RouteCore
from robustsp.kinds.route.sweep import Sweep
from robustsp.kinds.route.tuning import TUNING
from robustsp.kinds.route.windows import values_along
from robustsp.search.tracker import Tracker
from robustsp.tolerances import TIE


@dataclass
class WantedRoutes:
    """A wish for up to `count` routes that cost less than `below`, and those met so far."""

    below: float
    count: int
    is_exact: bool
    found: dict[bytes, Ints] = field(default_factory=dict)


def search_routes(
    tracker: Tracker,
    effort: float = math.inf,
    columns: WantedRoutes | None = None,
    second: Underestimate | None = None,
) -> None:
    """Close the tracker, or give up at a sweep of `effort` labels, or at a few times that in all.

    An uncertain cost is the least over θ of Γθ + Σ (c + (h − θ)⁺). An interval of θ is bounded by
    taking its low end for the first term and its high end for the second, and then halved.
    """
    core = tracker.core
    assert isinstance(core, RouteCore)
    direction, gamma = Direction.of(core), float(core.sums.gamma[0])
    deviation = np.where(core.closed, 0.0, core.sums.deviation[0]) if gamma else np.zeros(1)
    thresholds = np.unique(np.append(deviation, 0.0))
    intervals = [(-math.inf, 0, len(thresholds) - 1)]
    while intervals and intervals[0][0] < tracker.cutoff:
        bound, low, high = heappop(intervals)
        costs = core.costs + np.maximum(deviation - thresholds[high], 0.0)
        elsewhere = intervals[0][0] if intervals else math.inf
        search = _Search(
            direction, costs, gamma * thresholds[low], tracker, columns, elsewhere, second
        )
        if (least := search.run(effort)) is None:
            return
        middle = (low + high) // 2
        for start, end in [(low, middle), (middle + 1, high)] if low < high else []:
            lift = gamma * (thresholds[start] - thresholds[low])
            heappush(intervals, (max(bound, least + lift), start, end))
    tracker.prove()


class _Search:
    """The cheapest route at certain `costs` by row, to which every route adds a `constant`."""

    def __init__(
        self,
        direction: Direction,
        costs: Floats,
        constant: float,
        tracker: Tracker,
        columns: WantedRoutes | None,
        elsewhere: float,
        second: Underestimate | None,
    ) -> None:
        self._forward = self._direction = direction
        self._tracker, self._columns, self._elsewhere = tracker, columns, elsewhere
        self._costs, self._constant, self._best = costs, constant, math.inf
        self._needs_memory = direction.depth is None and not (
            direction.is_monotone and self._lift_costs()
        )
        self._steps = Steps.of(direction) if self._needs_memory else None
        self._second = second
        sample = np.abs(self._costs[direction.graph.rows[:: len(direction.graph) // 64 + 1]])
        self._tie = TIE * statistics.median(sample[sample < np.inf].tolist() or [0.0])

    @property
    def _cutoff(self) -> float:
        return min(self._best - self._tie, self._tracker.cutoff - self._constant)

    def run(self, effort: float) -> float | None:
        """A bound on the routes, which is their least cost if that can win; None if not done."""
        direction, tracker, size = self._direction, self._tracker, self._direction.graph.size
        costs = self._costs[direction.graph.rows]
        if self._steps is None:
            self._completion: CompletionBound = Distances.of(
                direction, costs, tracker, self._cutoff
            )
        else:
            self._completion = self._steps.table(costs, tracker)[0]
        is_small = size <= TUNING.most_nodes_all_remembered
        nodes = np.arange(size) if is_small else np.unique(direction.graph.head[costs < 0])
        whole = NgMemory.of_all(size, nodes if self._needs_memory else nodes[:0])
        self._publish_first_bound(whole)
        width = TUNING.first_width
        allowance = TUNING.first_allowance
        memory: NgMemory | None = None
        active: list[int] = []  # The resources that sweeps keep to.
        paused: Sweep | None = None
        left = TUNING.sweeps_of_full_effort * effort
        while not self._beam(whole, width):
            if self._has_enough() or left <= 0:
                return None
            width = min(2 * width, TUNING.widest)
            if memory is None:
                memory = first_memory(direction, whole, costs, TUNING.neighbours)
                active = self._binding_resources()
            sweep = paused or self._sweep(memory, active)
            paused = None
            sweep.cutoff = self._cutoff
            before = sweep.work
            most = min(effort, before + left, allowance)
            is_done = sweep.run(most, self._on_arrival)
            left -= sweep.work - before
            if not is_done:
                if most < allowance:
                    return None
                if allowance == TUNING.first_allowance:
                    self._search_locally()
                allowance, paused = 5 * allowance, sweep
                if self._sets_penalties():
                    self._publish_first_bound(whole)
                    paused, width = None, min(2 * width, TUNING.widest)
                continue
            self._collect(sweep)
            if not (walks := sweep.walks(TUNING.walks_studied, self._cutoff)):
                break
            self._publish(walks[0][0])
            if self._has_enough():
                return None
            stops = [self._direction.graph.head[arcs].tolist() for _, arcs in walks]
            broken = [
                n
                for n in range(len(direction.resources))
                if n not in active and self._share_used(n, self._direction.rows_of(walks[0][1])) > 1
            ]
            if not broken and len(set(stops[0])) == len(stops[0]):
                if len(active) == len(direction.resources):
                    return None  # A route on the very edge of a window's tolerance.
                broken = list(range(len(direction.resources)))
            memory, active = memory.taught(stops), sorted({*active, *broken})
            whole = whole if whole.is_full else memory.unforgetting()
            self._turn_round(sweep)
        return self._constant + self._cutoff

    def _search_locally(self) -> None:
        tracker = self._tracker
        is_small = self._forward.graph.size <= TUNING.most_nodes_all_remembered
        if is_small and self._columns is None:
            with tracker.phase("local search"):
                LocalSearch(self._forward, self._costs, tracker).run(self._constant)

    def _has_enough(self) -> bool:
        return (
            self._columns is not None and bool(self._columns.found) and not self._columns.is_exact
        )

    def _publish_first_bound(self, memory: NgMemory) -> None:
        all_resources = list(range(len(self._direction.resources)))
        self._publish(self._sweep(memory, all_resources).bound_at_the_source())

    def _publish(self, bound: float) -> None:
        self._tracker.raise_bound(min(bound + self._constant, self._elsewhere))

    def _sweep(self, memory: NgMemory, active: list[int], width: float = math.inf) -> Sweep:
        direction, completion = self._direction, self._completion
        resources, costs = (
            [direction.resources[n] for n in active],
            self._costs[direction.graph.rows],
        )
        if self._second is not None and self._steps is not None:
            completion = self._second.joined(completion, direction, resources, self._tracker)
        return Sweep(
            direction, resources, costs, memory, completion, self._tracker, self._cutoff, width
        )

    def _beam(self, memory: NgMemory, width: int) -> bool:
        """Look for routes; say whether none that could win was passed over."""
        sweep = self._sweep(memory, list(range(len(self._direction.resources))), width)
        wants_many = self._columns is not None and not self._columns.found
        if wants_many and self._columns is not None:
            sweep.cutoff = self._columns.below - self._constant
        sweep.run(
            on_arrival=None
            if wants_many
            else self._on_beams_arrival
            if memory.is_full
            else self._on_arrival
        )
        self._collect(sweep)
        return not sweep.is_cut and not sweep.walks(1, self._cutoff)

    def _on_beams_arrival(self, sweep: Sweep, cost: float) -> None:
        # Each is a route, so it need not be traced before the end.
        sweep.cutoff = min(sweep.cutoff, cost - self._tie)

    def _on_arrival(self, sweep: Sweep, cost: float) -> None:
        self._offer(sweep, sweep.walks(10, self._cutoff, newest=True))
        sweep.cutoff = min(sweep.cutoff, self._cutoff)

    def _collect(self, sweep: Sweep) -> None:
        """Offer the best route of a sweep, and keep its others as columns."""
        columns = self._columns
        below = self._cutoff if columns is None else columns.below - self._constant
        routes = self._offer(sweep, sweep.walks(5 if columns is None else columns.count, below))
        if columns is not None:
            core = self._tracker.core
            assert core.sums is not None
            is_checked = sweep.has_all_resources and not core.sums.gamma[0]
            for rows in routes:
                if is_checked or core.score(rows) < columns.below:
                    columns.found[rows.tobytes()] = rows

    def _offer(self, sweep: Sweep, walks: list[tuple[float, Ints]]) -> list[Ints]:
        """Offer the first feasible route among walks; return all that visit no node twice."""
        routes = []
        for cost, arcs in walks:
            if len(set(sweep.direction.graph.head[arcs].tolist())) == len(arcs):
                routes.append(sweep.direction.rows_of(arcs))
                if cost < self._cutoff and self._tracker.offer(routes[-1]) < math.inf:
                    self._best = cost
        return routes

    def _turn_round(self, sweep: Sweep) -> None:
        if self._steps is not None:
            self._direction = (
                self._forward if self._direction.is_backward else self._forward.reverse
            )
            labels, grid = sweep.labels(), (self._direction.resources[0], self._steps.step)
            self._completion = Joins(*grid, labels, sweep.memory)
            if self._second is not None and sweep.has_second_cost:
                labels = labels._replace(cost=labels.values[-1])
                self._second.completions[self._direction] = Joins(*grid, labels, sweep.memory)

    def _lift_costs(self) -> bool:
        """Make all costs non-negative by node potentials d, if no cycle is negative.

        Bellman and Ford's distances give cost + d[tail] − d[head] ≥ 0, and that changes every route
        by the same d[source] − d[target].
        """
        graph = self._direction.graph
        costs, distance = self._costs[graph.rows], np.zeros(graph.size)
        if not (costs < 0).any():
            return True
        if (
            graph.size <= TUNING.most_nodes_all_remembered
            and two_cycles(self._direction, costs).min() < 0
        ):
            return False
        for _ in range(min(graph.size + 1, TUNING.rounds_for_potentials)):
            self._tracker.checkpoint()
            reach = distance[graph.tail] + costs
            if not len(better := np.flatnonzero(reach < distance[graph.head])):
                self._costs = self._costs.copy()
                self._costs[graph.rows] = reach - distance[graph.head]
                self._constant += distance[graph.target] - distance[graph.source]
                return True
            np.minimum.at(distance, graph.head[better], reach[better])
        return False

    def _binding_resources(self) -> list[int]:
        """A limit that the best route is far from is left out until a walk breaks it."""
        resources, rows = self._forward.resources, self._tracker.rows
        if self._steps is None or rows is None:
            return list(range(len(resources)))
        return [
            n
            for n in range(len(resources))
            if n == 0 or self._share_used(n, rows) > TUNING.share_of_a_binding_limit
        ]

    def _share_used(self, number: int, rows: Ints) -> float:
        """The most that a walk has of a resource at any stop, as a share of the latest there."""
        graph, resource = self._forward.graph, self._forward.resources[number]
        arcs, start = graph.arcs_at(rows), resource.earliest[graph.source]
        stops = [graph.source, *graph.head[arcs].tolist()]
        along = (
            resource.earliest[stops].tolist(),
            resource.use[arcs].tolist(),
            resource.deviation[arcs].tolist(),
        )
        worst = np.array(values_along(*along, resource.gamma))[1:, -1]
        return float(
            ((worst - start) / np.maximum(resource.latest[stops[1:]] - start, 1e-300)).max()
        )

    def _sets_penalties(self) -> bool:
        """Get a second bound, if that is likely to pay; with windows it does not."""
        direction, steps = self._forward, self._steps
        if (
            self._second
            or steps is None
            or self._cutoff == math.inf
            or len(direction.resources) > 1
        ):
            return False
        self._second = penalised(direction, steps, self._costs, self._cutoff, self._tracker)
        return True
