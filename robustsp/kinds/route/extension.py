"""Resource extension functions, forward and backward. Nothing here depends on the costs."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from robustsp.arrays import Floats, Ints, Mask, order_by
from robustsp.kinds.route.problem import RouteCore
from robustsp.kinds.route.windows import values_along
from robustsp.network.graph import Adjacency, Graph
from robustsp.tolerances import CLEARLY_LESS
from robustsp.uncertainty.sums import rounding_of


@dataclass(frozen=True, eq=False)
class Extension:
    """A resource on a graph: `use` and `deviation` by arc, `earliest` and `latest` by node.

    A label has a row for each level of the budget; see `windows.py`. A resource with a
    `least` holds the negated nominal value instead, so that less is better in every row.
    """

    name: str
    use: Floats
    deviation: Floats
    gamma: float
    earliest: Floats
    latest: Floats
    least: float | None = None

    @property
    def height(self) -> int:
        return (int(self.gamma) + 1) * (1 + (self.gamma % 1 > 0))

    @cached_property
    def only_rises(self) -> bool:
        return self.least is None and not (self.use < 0).any()

    @cached_property
    def _enough(self) -> float:
        """The value beyond which more is no better, for a resource with a `least`."""
        return math.inf if self.least is None or (self.use < 0).any() else self.least

    def start(self, source: int) -> list[float]:
        return [self.earliest[source] * (1 if self.least is None else -1)] * self.height

    def extended(
        self, values: Floats, arc: Ints, head: Ints, target: int
    ) -> tuple[Floats, np.ndarray]:
        """The rows of labels after an arc each, and whether they are in time. Changes `values`.

        With w[k] the value when k arcs deviate, the new one is

            w′[k] = max(earliest[head], use + max(w[k], w[k − 1] + deviation)).
        """
        if self.least is not None:
            value = np.maximum(self.use[arc] - values, self.earliest[head])
            value = np.minimum(value, self._enough)
            return -value, (head != target) | (value[0] >= self.least)
        if self.gamma:
            deviation = self.deviation[arc]
            whole = int(self.gamma) + 1
            late = values[:-1] + deviation
            if self.gamma % 1:
                late[whole - 1] = -np.inf
                with_the_fraction = values[:whole] + self.gamma % 1 * deviation
                np.maximum(late[whole - 1 :], with_the_fraction, out=late[whole - 1 :])
            np.maximum(values[1:], late, out=values[1:])
        values += self.use[arc]
        np.maximum(values, self.earliest[head], out=values)
        return values, values[-1] <= self.latest[head]

    def along(self, arcs: Ints, stops: list[int]) -> list[list[float]]:
        """The value at each level, at each stop of a walk."""
        earliest = self.earliest[stops].tolist()
        uses, deviations = self.use[arcs].tolist(), self.deviation[arcs].tolist()
        return values_along(earliest, uses, deviations, self.gamma)

    def on(self, arcs: Ints) -> Extension:
        return replace(self, use=self.use[arcs], deviation=self.deviation[arcs])


@dataclass(frozen=True, eq=False)
class Direction:
    """The graph and the resources for labels that go one way. Resource 0 is the tightest.

    `steps` is a cache for `Steps.of`.
    """

    graph: Graph
    resources: list[Extension]
    is_backward: bool = False
    steps: dict[Any, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, core: RouteCore) -> Direction:
        if "direction" not in core.prepared:
            core.prepared["direction"] = _forward(core)
        return core.prepared["direction"]

    @cached_property
    def degree(self) -> Ints:
        return np.diff(self.graph.first)

    @cached_property
    def depth(self) -> Ints | None:
        """Each node's longest hop count, if the graph has no cycle."""
        return self.graph.depths()

    @cached_property
    def is_monotone(self) -> bool:
        """Whether a cycle can never help a resource."""
        return all(resource.only_rises for resource in self.resources)

    @cached_property
    def reverse(self) -> Direction:
        """The same routes from the target back, with each resource running down from its latest.

        A route is feasible if no stretch of it is too long for the windows at its two ends, and
        that is the same in both directions.
        """
        graph = self.graph
        order = order_by(graph.head, graph.size)
        turned = Adjacency(graph.size, graph.head[order], graph.tail[order], graph.rows[order])
        resources = [
            replace(c.on(order), earliest=-c.latest, latest=-c.earliest) for c in self.resources
        ]
        return Direction(Graph(turned, graph.target, graph.source), resources, is_backward=True)

    def extend(self, resources: list[Extension], values: Floats, arc: Ints) -> Mask:
        """Move the rows of these resources over an arc for each label; say which stay in time."""
        head = self.graph.head.take(arc)
        fits = np.ones(len(arc), dtype=bool)
        row = 0
        for resource in resources:
            rows = slice(row, row + resource.height)
            row += resource.height
            values[rows], in_time = resource.extended(values[rows], arc, head, self.graph.target)
            fits &= in_time
        return fits

    def rows_of(self, arcs: Ints) -> Ints:
        """The network's rows of a walk, in order of travel."""
        return self.graph.rows[arcs[::-1] if self.is_backward else arcs]


def extension_of(core: RouteCore, index: int, graph: Graph) -> Extension:
    """A resource on a graph whose nodes are the network's, with its windows tightened."""
    resource = _as_given(core, index, graph)
    resource = replace(resource, latest=resource.latest + _allowance(resource, resource.latest))
    if resource.gamma >= graph.size - 1:  # Every arc of every route may deviate.
        resource = replace(resource, use=resource.use + resource.deviation, gamma=0.0)
    return _tightened(graph, resource)


def _as_given(core: RouteCore, index: int, graph: Graph) -> Extension:
    """An arc that is closed by this resource uses none of it."""
    sums = core.sums
    windows = core.windows[index - 1]
    node = np.append(np.arange(len(core.prizes)), core.source)[: graph.size]
    is_open = _is_finite(core, index)[graph.rows]
    use = np.where(is_open, sums.nominal[index, graph.rows], 0.0)
    deviation = np.where(is_open & (sums.gamma[index] > 0), sums.deviation[index, graph.rows], 0.0)
    gamma = float(sums.gamma[index]) if deviation.any() else 0.0
    earliest, latest = windows.earliest[node], windows.latest[node]
    return Extension(sums.names[index], use, deviation, gamma, earliest, latest)


def _allowance(resource: Extension, limit: Floats | float) -> Floats:
    """At least what `windows.first_missed` allows any route for rounding at such a limit.

    On its way to a value near the limit, a route's values stay within the windows. They are below
    the limit by no more than all its arcs can add, and above it by no more than they can take away.
    """
    stops = len(resource.latest)
    rise = stops * (resource.use + resource.deviation).max(initial=0.0)
    fall = stops * -resource.use.min(initial=0.0)
    swing = max(min(rise, -resource.earliest.min()), min(fall, resource.latest.max()), 0.0)
    return rounding_of(stops) * (np.abs(limit) + swing)


def _is_finite(core: RouteCore, index: int) -> Mask:
    sums = core.sums
    return sums.nominal[index] + (sums.deviation[index] if sums.gamma[index] else 0.0) < np.inf


def _forward(core: RouteCore) -> Direction:
    graph = core.whole_graph
    resources = []
    usable = np.ones(len(graph), dtype=bool)
    for index, windows in enumerate(core.windows, start=1):
        usable &= _is_finite(core, index)[graph.rows]
        if windows.least > -math.inf:
            resource = _as_given(core, index, graph)
            least = windows.least - float(_allowance(resource, windows.least))
            resources.append(replace(resource, gamma=0.0, least=least))
        if windows.latest.min() < math.inf:
            resource = extension_of(core, index, graph)
            resources.append(resource)
            alone = resource.use + min(resource.gamma, 1.0) * resource.deviation
            usable &= resource.earliest[graph.tail] + alone <= resource.latest[graph.head]
            is_open = resource.earliest <= resource.latest
            usable &= is_open[graph.tail] & is_open[graph.head]
    arcs = np.flatnonzero(usable)
    kept = Adjacency(graph.size, graph.tail[arcs], graph.head[arcs], graph.rows[arcs])
    graph = Graph(kept, graph.source, graph.target)
    resources = [resource.on(arcs) for resource in resources]
    return Direction(graph, sorted(resources, key=lambda resource: _looseness(graph, resource)))


def _tightened(graph: Graph, resource: Extension) -> Extension:
    """Finite windows, narrowed by the least use from the source and on to the target.

    If the resource only rises, value[v] ≥ earliest[source] + the least use from the source to v,
    and value[v] ≤ latest[target] − the least use from v to the target.
    """
    most = np.zeros(graph.size)
    np.maximum.at(most, graph.head, resource.use + resource.deviation)
    beyond_any_route = (
        resource.earliest.max() + most.sum() * 1.001 + abs(resource.earliest).max() * 1e-9
    )
    latest = np.minimum(resource.latest, beyond_any_route)
    if not resource.only_rises:
        return replace(resource, latest=latest)
    # Shortest paths, not single arcs: rounded distances break the triangle inequality.
    before, after = graph.forward(resource.use).distance, graph.backward(resource.use).distance
    is_met = (before < np.inf) & (after < np.inf)
    before = np.where(is_met, before, 0.0) * CLEARLY_LESS
    after = np.where(is_met, after, 0.0) * CLEARLY_LESS
    earliest = np.maximum(resource.earliest, resource.earliest[graph.source] + before)
    latest = np.minimum(latest, latest[graph.target] - after)
    latest = np.where(is_met, latest, earliest - 1 - abs(earliest))  # Else an empty window.
    return replace(resource, earliest=earliest, latest=latest)


def least_uses(graph: Graph, resource: Extension) -> Floats:
    """The least use of an arc into each node that has one, the two ends aside."""
    least = np.full(graph.size, np.inf)
    np.minimum.at(least, graph.head, np.where(graph.tail == graph.source, np.inf, resource.use))
    least[graph.target] = np.inf
    return least[least < np.inf]


def _looseness(graph: Graph, resource: Extension) -> float:
    """About the number of stops that a window leaves a choice of."""
    uses = least_uses(graph, resource)
    widths = resource.latest - resource.earliest
    if not (resource.only_rises and uses.any()):
        return math.inf
    return float(widths[widths >= 0].mean() / uses.mean())
