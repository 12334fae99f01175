"""The cheapest route with costs of any sign, prizes, windows and budgeted deviations."""

from __future__ import annotations

import copy
import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from robustsp.arrays import Floats, Ints, Mask
from robustsp.errors import InputError, check_number
from robustsp.kinds.route import DESCRIPTION
from robustsp.kinds.route.subsets import Subsets, read_subsets
from robustsp.kinds.route.windows import Windows, by_node, delays_behind, first_missed, values_along
from robustsp.network import NetworkLike, as_network, topology_of
from robustsp.network.graph import Adjacency, Graph
from robustsp.network.quantities import LARGEST_VALUE, Quantity
from robustsp.network.topology import Topology
from robustsp.problems.base import Problem, located
from robustsp.problems.core import Core
from robustsp.result import Evaluation
from robustsp.shapes import Schedule, Use
from robustsp.uncertainty.sums import Cost, Resources, Sums, as_tuple


class RouteProblem(Problem[dict[str, Schedule]]):
    """Minimise the cost of a route that visits no node twice, less the prizes that it collects.

    Costs, prizes and uses may have any sign. A source equal to the target means a round trip of
    at least two arcs. A route collects the prize of each node that it enters. `subsets` maps
    tuples of nodes to fees, each of which it pays once for every two of those nodes that it enters.

    A resource starts at the source's earliest value, or at 0. Each arc adds its use, and a value
    below the next node's earliest rises to it: the route waits. The value must not pass that
    node's latest, nor the resource's limit, even if Γ arcs add their deviation.

    The `worst_case` of a route has the `arcs`, `fractions` and `value` of `"cost"`. For each
    resource it has those of the `stop` that is first missed, or else comes closest to that, with
    its `slack`; and for all stops the lists `nominal`, `worst`, `earliest` and `latest`.

    `cost` is a `Cost`, or a quantity that is certain. `prizes` are by the nodes' labels. The other
    arguments are as for any `Problem`.
    """

    kind = "route"
    _fields = DESCRIPTION.fields
    cost: Cost
    prizes: dict[Hashable, float]
    subsets: dict[tuple[Hashable, ...], float]
    _core: RouteCore

    def __init__(
        self,
        network: NetworkLike,
        source: Hashable,
        target: Hashable,
        cost: Cost | Quantity,
        resources: Resources = (),
        prizes: Mapping[Any, float] | None = None,
        subsets: Mapping[Any, float] | None = None,
    ) -> None:
        trip = located(network, source, target)
        if len(topology_of(trip[0]).turns):
            raise InputError(
                "a RouteProblem does not take banned turns, and this network has some. To ignore "
                "them, give it Network(network.arcs, direction=False)."
            )
        cost = cost if isinstance(cost, Cost) else Cost(cost)
        resources = as_tuple(resources)
        topology = topology_of(trip[0])
        sums = Sums.read(trip[0], cost, resources, signed=True)
        windows = tuple(map(Windows.read, [topology] * len(resources), resources, sums.names[1:]))
        labelled, numbered = _prizes(topology, prizes)
        listed, fees = read_subsets(topology, subsets)
        core = RouteCore(*trip, sums.closed(), sums, windows, numbered, fees)
        self._freeze(core, cost=cost, resources=resources, prizes=labelled, subsets=listed)

    def with_costs(
        self,
        cost: Cost | Quantity | None = None,
        prizes: Mapping[Any, float] | None = None,
        subsets: Mapping[Any, float] | None = None,
    ) -> RouteProblem:
        """A new problem with another cost, other prizes or other subsets, which shares preparation.

        What is not given stays. An infinite cost closes an arc, and a finite one opens it again.
        """
        core = self._core
        changes: dict[str, Any] = {}
        if cost is not None:
            changes["cost"] = cost = cost if isinstance(cost, Cost) else Cost(cost)
            sums = core.sums.with_cost_of(
                Sums.read(as_network(self.network), cost, (), signed=True)
            )
            core = replace(core, closed=sums.closed(), sums=sums)
        if prizes is not None:
            changes["prizes"], numbered = _prizes(core.topology, prizes)
            core = replace(core, prizes=numbered)
        if subsets is not None:
            changes["subsets"], fees = read_subsets(core.topology, subsets)
            core = replace(core, subsets=fees)
        other = copy.copy(self)
        other._freeze(core, **changes)
        return other


def _prizes(topology: Topology, given: Any) -> tuple[dict[Hashable, float], Floats]:
    labelled = {}
    numbered = np.zeros(len(topology.nodes))
    for node, label, prize in by_node(topology, given, "the prizes"):
        value = check_number(f"the prize of {label!r}", prize, -LARGEST_VALUE, LARGEST_VALUE)
        labelled[topology.nodes[node]] = numbered[node] = value
    return labelled, numbered


@dataclass(frozen=True, eq=False)
class RouteCore(Core):
    """A route's problem in numbers.

    Attributes
    ----------
    kept_rows
        The only rows that the problem has, if not all.
    prepared
        A cache of what depends on neither cost nor prizes, for all cores that share it.
    """

    kind = "route"
    least_objective = -math.inf
    sums: Sums
    windows: tuple[Windows, ...]
    prizes: Floats
    subsets: Subsets | None = None
    kept_rows: Ints | None = None
    prepared: dict[str, Any] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"prepared": {}}

    @property
    def is_round_trip(self) -> bool:
        return self.source == self.target

    @cached_property
    def costs(self) -> Floats:
        """Each arc's nominal cost less the prize of its head; infinite if it is closed."""
        return np.where(self.closed, np.inf, self.sums.nominal[0] - self.prizes[self.topology.head])

    @property
    def whole_graph(self) -> Graph:
        """The arcs that some costs could open. A round trip ends at a copy of its source."""
        if "graph" not in self.prepared:
            topology = self.topology
            size = len(self.topology.nodes)
            arcs = topology.adjacency
            end = size if self.is_round_trip else self.target
            head = np.where(arcs.head == self.target, end, arcs.head)
            usable = (head != self.source) & (arcs.tail != end)
            usable &= ~topology.is_zone[arcs.tail] | (arcs.tail == self.source)
            if self.kept_rows is not None:
                usable &= np.isin(arcs.rows, self.kept_rows)
            kept = Adjacency(
                size + self.is_round_trip, arcs.tail[usable], head[usable], arcs.rows[usable]
            )
            self.prepared["graph"] = Graph(kept, self.source, end)
        return self.prepared["graph"]

    def graph_without(self, closed: Mask) -> Graph:
        graph = self.whole_graph
        return graph.subgraph(np.flatnonzero(~closed[graph.rows])) if closed.any() else graph

    def between(self, source: int, target: int) -> Self:
        return replace(self, source=source, target=target, kept_rows=None, prepared={})

    def keeping(self, rows: Ints) -> Self:
        """The problem on these rows alone, for good, so that the others cost no time."""
        graph = self.whole_graph
        return replace(self, kept_rows=graph.rows[graph.mask_of(rows)], prepared={})

    def on_rows(self, rows: Ints) -> Self:
        return self.keeping(rows)

    def without_limits(self) -> Self:
        free = Windows.within(math.inf, len(self.prizes))
        windows = tuple(
            replace(each, latest=free.latest, least=free.least) for each in self.windows
        )
        return replace(super().without_limits(), windows=windows, prepared={})

    def with_limit(self, values: Floats, limit: float) -> Self:
        windows = *self.windows, Windows.within(limit, len(self.prizes))
        return replace(self, sums=self.sums.with_limit(values, limit), windows=windows, prepared={})

    def objective(self, rows: Ints) -> float:
        sums = self.sums
        gamma = float(self.sums.gamma[0])
        terms = [
            *sums.nominal[0, rows].tolist(),
            *(-self.prizes[self.topology.head[rows]]).tolist(),
        ]
        if gamma:
            terms += sums.worst_scenario(0, rows)[1].tolist()
        if self.subsets is not None:
            terms += (self.subsets.fees * self.subsets.pairs(self.topology.head[rows])).tolist()
        return math.fsum(terms)

    def fits(self, rows: Ints) -> bool:
        stops = self.stops(rows)
        for index, windows in enumerate(self.windows, start=1):
            values, earliest, _ = self.levels(index, rows, stops)
            if first_missed(values, earliest, windows.latest.take(stops).tolist()) is not None:
                return False
            if windows.falls_short(values, earliest):
                return False
        return True

    def evaluation(self, rows: Ints) -> Evaluation:
        schedules = self.schedules(rows)
        objective = self.objective(rows)
        worst_case = {"cost": self.sums.deviations(0, rows, objective)} | schedules
        return self.judged(rows, objective, worst_case, *self._usage(schedules))

    def assess(self, rows: Ints) -> tuple[float, Any]:
        found = self.evaluation(rows)
        return found.objective, found.worst_case

    def usage(self, rows: Ints) -> tuple[dict[str, Use], list[str]]:
        return self._usage(self.schedules(rows))

    def levels(
        self, index: int, rows: Ints, stops: list[int]
    ) -> tuple[list[list[float]], list[float], list[float]]:
        """A resource's values by stop and level, with the stops' earliest and the deviations."""
        sums = self.sums
        gamma = min(float(self.sums.gamma[index]), len(rows))
        earliest = self.windows[index - 1].earliest.take(stops).tolist()
        deviations = sums.deviation[index].take(rows).tolist() if gamma else []
        return (
            values_along(earliest, sums.nominal[index].take(rows).tolist(), deviations, gamma),
            earliest,
            deviations,
        )

    def stops(self, rows: Ints) -> list[int]:
        return [self.source, *self.topology.head[rows].tolist()]

    def schedules(self, rows: Ints) -> dict[str, Schedule]:
        stops = self.stops(rows)
        found: dict[str, Schedule] = {}
        for index, windows in enumerate(self.windows, start=1):
            values, earliest, deviations = self.levels(index, rows, stops)
            worst = [levels[-1] for levels in values]
            latest = windows.latest[stops].tolist()
            slacks = [
                math.inf if b == math.inf else b - a for a, b in zip(worst, latest, strict=True)
            ]
            if (stop := first_missed(values, earliest, latest)) is None:
                stop = len(rows) - slacks[::-1].index(min(slacks))
            gamma = min(float(self.sums.gamma[index]), len(rows))
            delays = delays_behind(values, earliest, deviations, gamma, stop) if gamma else []
            found[self.sums.names[index]] = {
                "arcs": [int(rows[step]) for step, _ in delays],
                "fractions": [share for _, share in delays],
                "value": worst[stop],
                "stop": self.topology.nodes[stops[stop]],
                "slack": slacks[stop],
                "nominal": [levels[0] for levels in values],
                "worst": worst,
                "earliest": earliest,
                "latest": latest,
            }
        return found

    def _usage(self, schedules: dict[str, Schedule]) -> tuple[dict[str, Use], list[str]]:
        usage: dict[str, Use] = {}
        broken = []
        for windows, (name, own) in zip(self.windows, schedules.items(), strict=True):
            nominal = own["nominal"][-1]
            least = windows.least
            usage[name] = {
                "nominal": nominal,
                "worst": own["worst"][-1],
                "limit": own["latest"][-1],
            }
            values = [list(pair) for pair in zip(own["nominal"], own["worst"], strict=True)]
            if (stop := first_missed(values, own["earliest"], own["latest"])) is not None:
                broken.append(
                    f"{name} reaches {own['value']:.15g} at {own['stop']!r}, {-own['slack']:.10g} "
                    f"above its latest of {own['latest'][stop]:.15g}, {self._under(own)}"
                )
            if windows.falls_short(values, own["earliest"]):
                broken.append(f"{name} ends at {nominal:.15g}, below its least of {least:.15g}")
        return usage, broken

    def _under(self, schedule: Schedule) -> str:
        edges = self.topology.edges(schedule["arcs"])
        delays = [
            f"{edge[0]} -> {edge[1]}" + (f" ({share:g} of it)" if share < 1 else "")
            for edge, share in zip(edges, schedule["fractions"], strict=True)
        ]
        return f"with the deviation of {', '.join(delays)}" if delays else "with no deviation"

    @cached_property
    def objective_unit(self) -> float:
        return self.sums.cost_unit(self.prizes, *[self.subsets.fees] if self.subsets else [])

    def with_tolls(self, tolls: Floats) -> Self:
        """Here the tolls may have any sign."""
        return replace(self, sums=self.sums.with_tolls(tolls))

    def tangent(self, rows: Ints, flow: Floats) -> tuple[Floats, float]:
        """The fees of subsets are left out, as none is negative."""
        hit, extras = self.sums.worst_scenario(0, rows, flow)
        weights = self.costs.copy()
        weights[hit] += extras
        return weights, 0.0

    def discounts(self) -> float:
        return math.inf

    def certain_costs(self) -> Floats | None:
        return self.costs if self.sums.certain(0) is not None and self.subsets is None else None

    def certain_use(self, index: int) -> Floats | None:
        """A use is no plain sum if the route may wait, as it does for a window or below 0."""
        may_wait = self.windows[index - 1].given or self.sums.nominal[index].min() < 0
        return None if may_wait else self.sums.certain(index)

    def worst_use(self, index: int, rows: Ints) -> float:
        return self.levels(index, rows, self.stops(rows))[0][-1][-1]

    @property
    def title(self) -> str:
        return "cost at worst" if self.sums.gamma[0] else "cost"

    def with_cost_alone(self, costs: Floats) -> Self:
        """The same routes at these certain costs, with no prizes."""
        sums = self.sums.with_cost_of(Sums.of_cost(costs))
        return replace(self, sums=sums, prizes=0 * self.prizes, subsets=None)

    def own_numbers(self) -> list[Floats]:
        by_arc = [
            self.prizes,
            *(part for each in self.windows for part in (each.earliest, each.latest)),
        ]
        stops = np.append(self.topology.head, self.source)  # Not by our numbering of the nodes.
        found = [*(part[stops] for part in by_arc), np.array([each.least for each in self.windows])]
        return found + (
            [self.subsets.fees, 1.0 * self.subsets.holds[stops]] if self.subsets else []
        )

    def columns(self) -> dict[str, Floats]:
        return {"prize": self.prizes[self.topology.head]}

    def typical_costs(self) -> Floats:
        return np.maximum(self.costs, 0.0)

    def arc_sizes(self) -> Floats:
        alone = self.sums.use_alone()[0] - self.prizes[self.topology.head]
        return np.maximum(alone, -self._gains().min())

    def size_offset(self) -> float:
        return -float(self._gains().sum() + self._gains().min())

    def _gains(self) -> Floats:
        """For each node, the least cost of entering it, or 0."""
        gains = np.zeros(len(self.prizes))
        np.minimum.at(gains, self.topology.head, self.costs)
        return gains
