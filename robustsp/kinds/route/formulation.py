"""The model of a route: a flow, its sums, and a value at each node for each window."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr.numeric_expr import LinearExpression

from robustsp.arrays import Ints
from robustsp.kinds.route.extension import Direction, Extension, extension_of
from robustsp.kinds.route.problem import RouteCore
from robustsp.kinds.route.windows import levels_of
from robustsp.milp.blueprint import Blueprint, Scope, add_flow, node_numbers
from robustsp.milp.terms import constraints, products, variables
from robustsp.uncertainty.sums import Sums, capacity_of

_ORDER = "(order)"
_TIE = 1e-8  # A row with a smaller M holds but for rounding, and would mislead a solver.


def build(
    model: pyo.Block, core: RouteCore, scope: Scope, formulation: str, with_order: bool = True
) -> tuple[Any, Blueprint]:
    """Minimise the robust cost less the prizes. A plain capacity is a `limit`; see `RobustSums`.

    Any other resource has `level[name, g, v]`: its value at node v with g of its budget spent.
    For each arc from i to j, and each way from a level g to a level g' that takes a share z of
    the arc's deviation h, there is a row in `on_time`:

        level[g', j] ≥ level[g, i] + t + z·h − M·(1 − x).

    Those rows forbid each cycle that uses some of the resource. If other cycles are possible, the
    count of arcs so far is one more such resource.

    A lower limit needs a value that is never too high: `reached[name, v]`. It exceeds that of the
    node before by the arc's use at most (`no_sooner`), unless the route `waits` at v (`waited`).

    With subsets, the whole number `pairs[k]` pays the fee of subset k, and 2·pairs[k] + 1 is at
    least the number of its nodes that are entered (`paired`).
    """
    x = add_flow(model, core, scope)
    blueprint = _RouteBlueprint(core, scope, with_order)
    for arc in np.flatnonzero(blueprint.arcs < 0).tolist():
        x[arc].setub(0)
    cost = blueprint.add_sums(model, x, scope, formulation)
    first = scope.graph.first.tolist()
    leaving = ((v, x[first[n] : first[n + 1]]) for n, v in enumerate(blueprint.nodes))
    once = ((v, LinearExpression(arcs) <= 1) for v, arcs in leaving if len(arcs) > 1)
    model.leave_once = constraints(once, scope.checkpoint)
    blueprint.add_variables(model)
    model.on_time = constraints(blueprint.on_time(model, x), scope.checkpoint)
    model.no_sooner = constraints(blueprint.no_sooner(model, x), scope.checkpoint)
    model.waited = constraints(blueprint.waited(model), scope.checkpoint)
    if core.subsets is not None:
        holds = core.subsets.holds
        fees = core.subsets.fees
        most = (holds.sum(axis=0) // 2).tolist()
        enters = holds[core.topology.head[scope.graph.rows]]
        bounds = {subset: (0, count) for subset, count in enumerate(most)}
        model.pairs = pyo.Var(range(len(fees)), domain=pyo.Integers, bounds=bounds)
        sides = (LinearExpression(products(1.0 * own, x)) for own in enters.T)
        paired = ((k, side - 2 * model.pairs[k] <= 1) for k, side in enumerate(sides))
        model.paired = constraints(paired, scope.checkpoint)
        cost = [*cost, *products(fees, list(model.pairs.values()))]
    if scope.all_uses:
        blueprint.use_levels(model)
    return LinearExpression(cost) if cost else 0.0, blueprint


class _RouteBlueprint(Blueprint):
    """Nodes have their numbers in the network. `arcs` are in `Direction`, or −1 if ruled out."""

    core: RouteCore

    def __init__(self, core: RouteCore, scope: Scope, with_order: bool) -> None:
        super().__init__(core, scope.graph)
        direction = Direction.of(core)
        self._whole = direction.graph
        self.arcs = direction.graph.arcs_at(scope.graph.rows)
        self.nodes: list[int] = node_numbers(core, scope.graph).tolist()
        used = self.arcs[self.arcs >= 0]
        whole = direction.graph
        ends = np.r_[whole.tail[used], whole.head[used], whole.source, whole.target]
        self._stops: list[int] = np.unique(ends).tolist()
        self._floors = [_floor_of(c, direction) for c in direction.resources if c.least is not None]
        self._resources = [
            c for c in direction.resources if c.least is None and not self._is_a_sum(c.name)
        ]
        if scope.all_uses:
            self._resources += self._unlimited(direction)
        is_rising = any((resource.use[used] > 0).all() for resource in self._resources)
        if with_order and direction.depth is None and not is_rising:
            ones = np.ones(len(direction.graph))
            start = np.zeros(direction.graph.size)
            self._resources.append(
                Extension(_ORDER, ones, 0 * ones, 0, start, start + len(self._stops))
            )

    def _unlimited(self, direction: Direction) -> list[Extension]:
        """The resources that labels ignore, and whose value is no sum since a route may wait."""
        sums = self.core.sums
        windows = self.core.windows
        known = {each.name for each in direction.resources if each.least is None}
        unlimited = [
            extension_of(self.core, index, direction.graph)
            for index, name in enumerate(sums.names[1:], start=1)
            if name not in known and (windows[index - 1].given or sums.nominal[index].min() < 0)
        ]
        # A node on no route has an empty window, which would make the big Ms of its arcs too small.
        return [replace(each, latest=np.maximum(each.latest, each.earliest)) for each in unlimited]

    def use_levels(self, model: pyo.ConcreteModel) -> None:
        """The worst use of a resource with levels is its highest level at the target."""
        for each in self._resources:
            if each.name in self.uses:
                self.uses[each.name] = model.level[each.name, each.height - 1, self._whole.target]

    def _is_a_sum(self, name: str) -> bool:
        index = self.core.sums.names.index(name)
        return self.core.windows[index - 1].is_plain and self.sums.limit[index] < math.inf

    @cached_property
    def sums(self) -> Sums:
        """The limits on plain sums that the windows imply.

        Waiting only raises a value, so Σ use ≤ latest[target] − earliest[source].
        """
        core = self.core
        limits = [math.inf]
        for windows, uses in zip(core.windows, core.sums.nominal[1:], strict=True):
            room = windows.latest[core.target]
            if not windows.is_plain:
                room = capacity_of(room) - windows.earliest[core.source]
            limits.append(room if room >= 0 and uses.min() >= 0 else math.inf)
        nominal = np.vstack([core.costs, core.sums.nominal[1:]])
        return replace(core.sums, nominal=nominal, limit=np.array(limits))

    def add_variables(self, model: pyo.ConcreteModel) -> None:
        levels = [(c, g, v) for c in self._resources for g in range(c.height) for v in self._stops]
        floors = [(c, v) for c in self._floors for v in self._stops]
        model.level = variables([(c.name, g, v) for c, g, v in levels], 3)
        model.reached = variables([(c.name, v) for c, v in floors], 2)
        model.waits = variables([(c.name, v) for c, v in floors], 2, domain=pyo.Binary)
        for resource, level, node in levels:
            low, high = float(resource.earliest[node]), float(resource.latest[node])
            model.level[resource.name, level, node].bounds = low, max(high, low)
        for resource, node in floors:
            low, high = resource.earliest[node], resource.latest[node]
            model.reached[resource.name, node].bounds = low, high

    def _steps(self, resource: Extension) -> Iterator[tuple[int, int, int, int, float, float]]:
        """For each open arc: its place in `x`, its row, its ends, its use and its deviation."""
        places = np.flatnonzero(self.arcs >= 0)
        whole = self._whole
        parts = whole.rows, whole.tail, whole.head, resource.use, resource.deviation
        return zip(places.tolist(), *(p[self.arcs[places]].tolist() for p in parts), strict=True)

    def on_time(self, model: pyo.ConcreteModel, x: list[Any]) -> Iterator[tuple[Any, Any]]:
        for resource in self._resources:
            name = resource.name
            low = resource.earliest.tolist()
            high = resource.latest.tolist()
            ways = [(g, *way) for g, each in enumerate(levels_of(resource.gamma)) for way in each]
            for arc, row, i, j, use, deviation in self._steps(resource):
                for level, origin, share in ways:
                    step = use + share * deviation
                    if (big := high[i] + step - low[j]) > _TIE * max(abs(high[i]), abs(low[j]), 1):
                        gain = model.level[name, level, j] - model.level[name, origin, i]
                        yield (name, origin, level, row), gain - big * x[arc] >= step - big

    def no_sooner(self, model: pyo.ConcreteModel, x: list[Any]) -> Iterator[tuple[Any, Any]]:
        for resource in self._floors:
            name = resource.name
            low = resource.earliest.tolist()
            high = resource.latest.tolist()
            for arc, row, i, j, use, _ in self._steps(resource):
                if (big := high[j] - low[i] - use) > _TIE * max(abs(high[j]), abs(low[i])):
                    gain = model.reached[name, j] - model.reached[name, i]
                    yield (name, row), gain + big * (x[arc] - model.waits[name, j]) <= use + big
            yield (name, -1), model.reached[name, self._whole.target] >= resource.least

    def waited(self, model: pyo.ConcreteModel) -> Iterator[tuple[Any, Any]]:
        for resource in self._floors:
            for node in self._stops:
                low, high = float(resource.earliest[node]), float(resource.latest[node])
                key = resource.name, node
                yield key, model.reached[key] + (high - low) * model.waits[key] <= high

    def completion(self, model: pyo.ConcreteModel, rows: Ints) -> Iterator[tuple[Any, Any]]:
        yield from super().completion(model, rows)
        if (subsets := self.core.subsets) is not None:
            yield model.pairs, 1.0 * subsets.pairs(self.core.topology.head[rows])
        arcs = self._whole.arcs_at(rows)
        stops = [self._whole.source, *self._whole.head[arcs].tolist()] if arcs.min() >= 0 else []
        for resource in self._resources + self._floors:
            name = resource.name
            low = resource.earliest.tolist()
            values = {node: [low[node]] * resource.height for node in self._stops}
            if stops:
                values.update(zip(stops, resource.along(arcs, stops), strict=True))
            for node, levels in values.items():
                if resource.least is None:
                    yield from ((model.level[name, g, node], v) for g, v in enumerate(levels))
                else:
                    yield model.reached[name, node], levels[0]
                    yield model.waits[name, node], float(levels[0] == low[node])

    def sizes(self, model: pyo.ConcreteModel, objective: float) -> Iterator[tuple[Any, Any]]:
        yield from super().sizes(model, objective)
        for component in (model.level, model.reached):
            yield component, np.array([max(map(abs, v.bounds)) for v in component.values()])


def _floor_of(resource: Extension, direction: Direction) -> Extension:
    """The resource of a lower limit, with the most that each node can reach as its latest."""
    most = np.zeros(direction.graph.size)
    np.maximum.at(most, direction.graph.head, resource.use)
    latest = np.full(direction.graph.size, resource.earliest.max() + 1.001 * most.sum())
    latest[direction.graph.source] = resource.earliest[direction.graph.source]
    return replace(resource, latest=latest)
