"""The ESPPRC search: beams for routes, and ng-route sweeps with DSSR for the proof.

1. A table of cheapest walks bounds every label.
2. A beam, which remembers all its nodes, finds good routes.
3. A sweep with a short memory finds the cheapest walk. If that is a route, or no better than the
   best route known, the search is over. Otherwise the memory learns from its cycles.
4. The next sweep goes the other way, and its labels are joined to those of the last for a bound.
5. If a sweep grows too large, local search looks for better routes.
"""

from __future__ import annotations

import math
import statistics
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from robustsp.arrays import Floats, Ints
from robustsp.kinds.route.bidirectional import Joins
from robustsp.kinds.route.completion_bounds import CompletionBound, Distances, Steps
from robustsp.kinds.route.extension import Direction
from robustsp.kinds.route.local_search import LocalSearch
from robustsp.kinds.route.ng_memory import NgMemory, first_memory, two_cycles
from robustsp.kinds.route.problem import RouteCore
from robustsp.kinds.route.second_cost import Underestimate
from robustsp.kinds.route.sweep import SpreadBeam, Sweep
from robustsp.kinds.route.tuning import RouteTuning
from robustsp.search.frontier import Frontier, GiveUp
from robustsp.search.tracker import Tracker
from robustsp.tolerances import TIE


@dataclass
class WantedRoutes:
    """A wish for up to `count` routes that cost less than `below`, and those met so far.

    Unless it `is_exact`, the search may stop as soon as it has met some.
    """

    below: float
    count: int
    is_exact: bool
    found: dict[bytes, Ints] = field(default_factory=dict)

    def with_the_best(self, tracker: Tracker) -> list[Ints]:
        """The tracker's incumbent, and then the other routes that were met."""
        best = {} if tracker.rows is None else {tracker.rows.tobytes(): tracker.rows}
        return list((best | self.found).values())


class _Interval(NamedTuple):
    """The routes whose threshold has a place from `low` to `high`. None is below `bound`."""

    low: int
    high: int
    bound: float


def search_routes(
    tracker: Tracker[RouteCore],
    effort: float = math.inf,
    columns: WantedRoutes | None = None,
    second: Underestimate | None = None,
) -> None:
    """Close the tracker, or give up at a sweep of `effort` labels, or at a few times that in all.

    An uncertain cost is the least over θ of Γθ + Σ (c + (h − θ)⁺). An interval of θ is bounded by
    taking its low end for the first term and its high end for the second, and then halved.
    """
    core = tracker.core
    gamma = float(core.sums.gamma[0])
    deviation = np.where(core.closed, 0.0, core.sums.deviation[0]) if gamma else np.zeros(1)
    thresholds = np.unique(np.append(deviation, 0.0))

    def expand(interval: _Interval) -> list[tuple[float, _Interval]]:
        low, high, bound = interval
        costs = core.costs + np.maximum(deviation - thresholds[high], 0.0)
        search = _Search(costs, gamma * thresholds[low], tracker, frontier.bound, columns, second)
        least = search.run(effort)
        if low == high:
            return []
        middle = (low + high) // 2
        rise = gamma * (thresholds[middle + 1] - thresholds[low])
        lower = _Interval(low, middle, max(bound, least))
        upper = _Interval(middle + 1, high, max(bound, least + rise))
        return [(upper.bound, upper), (lower.bound, lower)]

    frontier: Frontier[_Interval] = Frontier(tracker, "parts", item_bytes=0)
    frontier.push(-math.inf, _Interval(0, len(thresholds) - 1, -math.inf))
    frontier.explore(expand)


class _Search:
    """The cheapest route at certain `costs` by row, to which every route adds a `constant`.

    `elsewhere` is a bound on the routes that are left to other searches. The relaxation that sweeps
    solve has two sides, which are both tightened as its cheapest walks break the problem's rules:
    `_memory`, and the resources that are `_active`. Beams use the memory `_whole`.
    """

    def __init__(
        self,
        costs: Floats,
        constant: float,
        tracker: Tracker[RouteCore],
        elsewhere: float,
        columns: WantedRoutes | None,
        second: Underestimate | None,
    ) -> None:
        forward = Direction.of(tracker.core)
        graph = forward.graph
        self._forward = self._direction = forward
        self._costs = costs
        self._constant = constant
        self._tracker = tracker
        self._tuning = tracker.tuning[RouteTuning]
        self._elsewhere = elsewhere
        self._columns = columns
        self._second = second
        self._best = math.inf
        self._is_small = graph.size <= self._tuning.most_nodes_all_remembered
        self._all_resources = list(range(len(forward.resources)))
        cycles_may_pay = forward.depth is None and not (forward.is_monotone and self._lift_costs())
        self._steps = Steps.of(forward, self._tuning) if cycles_may_pay else None
        self._by_arc = by_arc = self._costs[graph.rows]
        sample = np.abs(by_arc[:: len(graph) // 64 + 1])
        self._tie = TIE * statistics.median(sample[sample < np.inf].tolist() or [0.0])
        remembered = np.arange(graph.size) if self._is_small else np.unique(graph.head[by_arc < 0])
        self._whole = NgMemory.of_all(graph.size, remembered if cycles_may_pay else remembered[:0])
        self._memory: NgMemory | None = None
        self._active: list[int] = []
        self._completion: CompletionBound
        if self._steps is None:
            self._completion = Distances.of(forward, by_arc, tracker, self._cutoff)
        else:
            self._completion = self._steps.table(by_arc, tracker)

    @property
    def _cutoff(self) -> float:
        return min(self._best - self._tie, self._tracker.cutoff - self._constant)

    def run(self, effort: float) -> float:
        """A bound on the routes, which is their least cost if that can win; or else `GiveUp`.

        Beams and sweeps take turns. A sweep that outgrows its allowance of labels is paused for a
        wider beam, since a better incumbent prunes more.
        """
        tuning = self._tuning
        self._publish(self._sweep(self._whole, self._all_resources).bound_at_the_source())
        width = tuning.first_width
        allowance = tuning.first_allowance
        effort_left = tuning.sweeps_of_full_effort * effort
        sweep: Sweep | None = None
        if self._settles_by_spread_beams():
            return self._constant + self._cutoff
        while not self._beam(width):
            if self._has_enough() or effort_left <= 0:
                raise GiveUp
            width = min(2 * width, tuning.widest)
            sweep = sweep or self._relaxed_sweep()
            sweep.cutoff = self._cutoff
            work_before = sweep.work
            most_work = min(effort, work_before + effort_left, allowance)
            is_done = sweep.run(most_work, self._on_arrival)
            effort_left -= sweep.work - work_before
            if is_done:
                if self._settles_or_tightens(sweep):
                    break
                sweep = None
            elif most_work < allowance:
                raise GiveUp
            else:
                if allowance == tuning.first_allowance:
                    self._search_locally()
                allowance *= 5
        return self._constant + self._cutoff

    def _settles_by_spread_beams(self) -> bool:
        """Look for many columns, and give up if there are some. Say whether no route was missed."""
        columns = self._columns
        if columns is None or columns.is_exact or not self._whole.is_full:
            return False
        for width in self._tuning.widths_for_columns:
            beam = self._sweep(self._whole, self._all_resources, width, SpreadBeam)
            beam.cutoff = columns.below - self._constant
            beam.run()
            self._collect(beam)
            if not beam.is_cut and not beam.walks(1, self._cutoff):
                return True
            if len(columns.found) >= min(self._tuning.enough_routes, columns.count):
                break
        if columns.found:
            raise GiveUp
        return False

    def _relaxed_sweep(self) -> Sweep:
        if self._memory is None:
            neighbours = self._tuning.neighbours
            self._memory = first_memory(self._forward, self._whole, self._by_arc, neighbours)
            self._active = self._binding_resources()
        return self._sweep(self._memory, self._active)

    def _settles_or_tightens(self, sweep: Sweep) -> bool:
        """Say whether a finished sweep has no walk below the cutoff. If it has, rule those out."""
        self._collect(sweep)
        walks = sweep.walks(self._tuning.walks_studied, self._cutoff)
        if not walks:
            return True
        least_cost, cheapest = walks[0]
        self._publish(least_cost)
        if self._has_enough():
            raise GiveUp
        stops = [self._direction.graph.head[arcs].tolist() for _, arcs in walks]
        rows = self._direction.rows_of(cheapest)
        inactive = [number for number in self._all_resources if number not in self._active]
        broken = [number for number in inactive if self._share_used(number, rows) > 1]
        has_a_cycle = len(set(stops[0])) < len(stops[0])
        if not (broken or has_a_cycle):
            if not inactive:
                raise GiveUp  # The route is on the very edge of a window's tolerance.
            broken = inactive
        self._active = sorted([*self._active, *broken])
        self._memory = sweep.memory.taught(stops)
        if not self._whole.is_full:
            self._whole = self._memory.unforgetting()
        self._turn_round(sweep)
        return False

    def _search_locally(self) -> None:
        if self._is_small and self._columns is None:
            with self._tracker.phase("local search"):
                LocalSearch(self._forward, self._costs, self._tracker).run(self._constant)

    def _has_enough(self) -> bool:
        columns = self._columns
        return columns is not None and bool(columns.found) and not columns.is_exact

    def _publish(self, bound: float) -> None:
        self._tracker.raise_bound(min(bound + self._constant, self._elsewhere))

    def _sweep(
        self,
        memory: NgMemory,
        active: list[int],
        width: float = math.inf,
        kind: type[Sweep] = Sweep,
    ) -> Sweep:
        direction = self._direction
        completion = self._completion
        resources = [direction.resources[number] for number in active]
        costs = self._costs[direction.graph.rows]
        if self._second is not None and self._steps is not None:
            completion = self._second.joined(completion, direction, resources, self._tracker)
        return kind(
            direction, resources, costs, memory, completion, self._tracker, self._cutoff, width
        )

    def _beam(self, width: int) -> bool:
        """Look for routes; say whether none that could win was passed over."""
        beam = self._sweep(self._whole, self._all_resources, width)
        if self._columns is not None and not self._columns.found:
            beam.cutoff = self._columns.below - self._constant
            beam.run()
        elif self._whole.is_full:
            beam.run(on_arrival=self._on_a_routes_arrival)
        else:
            beam.run(on_arrival=self._on_arrival)
        self._collect(beam)
        return not beam.is_cut and not beam.walks(1, self._cutoff)

    def _on_a_routes_arrival(self, sweep: Sweep, cost: float) -> None:
        """With a full memory each walk is a route, so it need not be traced before the end."""
        sweep.cutoff = min(sweep.cutoff, cost - self._tie)

    def _on_arrival(self, sweep: Sweep, cost: float) -> None:
        self._offer(sweep, sweep.walks(10, self._cutoff, newest=True))
        sweep.cutoff = min(sweep.cutoff, self._cutoff)

    def _collect(self, sweep: Sweep) -> None:
        """Offer the best route of a sweep, and keep its others as columns."""
        columns = self._columns
        if columns is None:
            self._offer(sweep, sweep.walks(5, self._cutoff))
            return
        core = self._tracker.core
        is_checked = sweep.has_all_resources and not core.sums.gamma[0]
        for rows in self._offer(sweep, sweep.walks(columns.count, columns.below - self._constant)):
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
        """Go on in the other direction, with a finished sweep's labels as the completion bound."""
        if self._steps is None:
            return
        direction = self._forward if self._direction.is_backward else self._forward.reverse
        joins = partial(Joins, direction.resources[0], self._steps.step, sweep.memory, self._tuning)
        labels = sweep.labels()
        self._direction = direction
        self._completion = joins(labels)
        if self._second is not None and sweep.has_second_cost:
            self._second.completions[direction] = joins(labels._replace(cost=labels.values[-1]))

    def _lift_costs(self) -> bool:
        """Make all costs non-negative by node potentials d, if no cycle is negative.

        Bellman and Ford's distances give cost + d[tail] − d[head] ≥ 0, and that changes every route
        by the same d[source] − d[target].
        """
        graph = self._forward.graph
        costs = self._costs[graph.rows]
        if not (costs < 0).any():
            return True
        if self._is_small and two_cycles(self._forward, costs).min() < 0:
            return False
        distance = np.zeros(graph.size)
        for _ in range(min(graph.size + 1, self._tuning.rounds_for_potentials)):
            self._tracker.checkpoint()
            reach = distance[graph.tail] + costs
            better = np.flatnonzero(reach < distance[graph.head])
            if not len(better):
                self._costs = self._costs.copy()
                self._costs[graph.rows] = reach - distance[graph.head]
                self._constant += distance[graph.target] - distance[graph.source]
                return True
            np.minimum.at(distance, graph.head[better], reach[better])
        return False

    def _binding_resources(self) -> list[int]:
        """Sweeps start with the first resource, and those that the incumbent nearly uses up.

        Any other is left out until a walk breaks it.
        """
        rows = self._tracker.rows
        if self._steps is None or rows is None:
            return self._all_resources
        binding = self._tuning.share_of_a_binding_limit
        return [n for n in self._all_resources if n == 0 or self._share_used(n, rows) > binding]

    def _share_used(self, number: int, rows: Ints) -> float:
        """The most that a walk has of a resource at any stop, as a share of the latest there."""
        graph = self._forward.graph
        resource = self._forward.resources[number]
        arcs = graph.arcs_at(rows)
        stops = [graph.source, *graph.head[arcs].tolist()]
        start = resource.earliest[graph.source]
        worst = np.array(resource.along(arcs, stops))[1:, -1]
        room = np.maximum(resource.latest[stops[1:]] - start, 1e-300)
        return float(((worst - start) / room).max())
