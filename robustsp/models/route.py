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
from robustsp.models.paths import Blueprint, Scope, finish, node_numbers, path_model
from robustsp.models.terms import constraints
from robustsp.problems import RouteCore, Sums
from robustsp.problems.clocks import Clock, Side
from robustsp.problems.sums import capacity_of
from robustsp.problems.windows import levels_of, values_along

_ORDER = "(order)"
_TIE = 1e-8  # A row with a smaller M holds but for rounding, and would mislead a solver.


def build(
    core: RouteCore, scope: Scope, formulation: str, with_order: bool = True
) -> pyo.ConcreteModel:
    """Minimise the robust cost less the prizes. A plain capacity is a `limit`; see `RobustSums`.

    Any other resource has `level[name, g, v]`: its value at node v with g of its budget spent.
    For each arc from i to j, and each way from a level g to a level g' that takes a share z of
    the arc's deviation h, there is a row in `on_time`:

        level[g', j] ≥ level[g, i] + t + z·h − M·(1 − x).

    Those rows forbid each cycle that uses some of the resource. If other cycles are possible, the
    count of arcs so far is one more such resource.

    A lower limit needs a value that is never too high: `reached[name, v]`. It exceeds that of the
    node before by the arc's use at most (`no_sooner`), unless the route `waits` at v (`waited`).
    """
    model, x = path_model("route", core, scope)
    plan = _RouteBlueprint(core, scope, with_order)
    for arc in np.flatnonzero(plan.arcs < 0).tolist():
        x[arc].setub(0)
    cost = plan.add_sums(model, x, scope, formulation)
    first = scope.graph.first.tolist()
    leaving = ((v, x[first[n] : first[n + 1]]) for n, v in enumerate(plan.nodes))
    once = ((v, LinearExpression(arcs) <= 1) for v, arcs in leaving if len(arcs) > 1)
    model.leave_once = constraints(once, scope.checkpoint)
    plan.add_variables(model)
    model.on_time = constraints(plan.on_time(model, x), scope.checkpoint)
    model.no_sooner = constraints(plan.no_sooner(model, x), scope.checkpoint)
    model.waited = constraints(plan.waited(model), scope.checkpoint)
    return finish(model, LinearExpression(cost) if cost else 0.0, plan)


class _RouteBlueprint(Blueprint):
    """Nodes have their numbers in the network. `arcs` are those in `Side`, or −1 if ruled out."""

    core: RouteCore

    def __init__(self, core: RouteCore, scope: Scope, with_order: bool) -> None:
        super().__init__(core, scope.graph)
        side = Side.of(core)
        self._whole, self.arcs = side.graph, side.graph.arcs_at(scope.graph.rows)
        self.nodes: list[int] = node_numbers(core, scope.graph).tolist()
        used = self.arcs[self.arcs >= 0]
        ends = side.graph.tail[used], side.graph.head[used], [side.graph.source, side.graph.target]
        self._stops: list[int] = np.unique(np.concatenate(ends)).tolist()
        self._floors = [_floor_of(c, side) for c in side.clocks if c.least is not None]
        self._clocks = [c for c in side.clocks if c.least is None and not self._is_a_sum(c.name)]
        is_rising = any((clock.use[used] > 0).all() for clock in self._clocks)
        if with_order and side.depth is None and not is_rising:
            ones, start = np.ones(len(side.graph)), np.zeros(side.graph.size)
            self._clocks.append(Clock(_ORDER, ones, 0 * ones, 0, start, start + len(self._stops)))

    def _is_a_sum(self, name: str) -> bool:
        index = self.core.sums.names.index(name)
        return self.core.windows[index - 1].is_plain and self.sums.limit[index] < math.inf

    @cached_property
    def sums(self) -> Sums:
        """Waiting only adds to a sum, so each must fit between the two ends' windows."""
        core, limits = self.core, [math.inf]
        for windows, uses in zip(core.windows, core.sums.nominal[1:], strict=True):
            room = windows.latest[core.target]
            if not windows.is_plain:
                room = capacity_of(room) - windows.earliest[core.source]
            limits.append(room if room >= 0 and uses.min() >= 0 else math.inf)
        nominal = np.vstack([core.costs, core.sums.nominal[1:]])
        return replace(core.sums, nominal=nominal, limit=np.array(limits))

    def add_variables(self, model: pyo.ConcreteModel) -> None:
        levels = [(c, g, v) for c in self._clocks for g in range(c.height) for v in self._stops]
        floors = [(c, v) for c in self._floors for v in self._stops]
        model.level = pyo.Var([(c.name, g, v) for c, g, v in levels])
        model.reached = pyo.Var([(c.name, v) for c, v in floors])
        model.waits = pyo.Var([(c.name, v) for c, v in floors], domain=pyo.Binary)
        for clock, level, node in levels:
            low, high = float(clock.earliest[node]), float(clock.latest[node])
            model.level[clock.name, level, node].bounds = low, max(high, low)
        for clock, node in floors:
            model.reached[clock.name, node].bounds = clock.earliest[node], clock.latest[node]

    def _steps(self, clock: Clock) -> Iterator[tuple[int, int, int, int, float, float]]:
        """For each open arc: its place in `x`, its row, its ends, its use and its deviation."""
        places, whole = np.flatnonzero(self.arcs >= 0), self._whole
        parts = whole.rows, whole.tail, whole.head, clock.use, clock.deviation
        return zip(places.tolist(), *(p[self.arcs[places]].tolist() for p in parts), strict=True)

    def on_time(self, model: pyo.ConcreteModel, x: list[Any]) -> Iterator[tuple[Any, Any]]:
        for clock in self._clocks:
            name, low, high = clock.name, clock.earliest.tolist(), clock.latest.tolist()
            ways = [(g, *way) for g, each in enumerate(levels_of(clock.gamma)) for way in each]
            for arc, row, i, j, use, deviation in self._steps(clock):
                for level, origin, share in ways:
                    step = use + share * deviation
                    if (big := high[i] + step - low[j]) > _TIE * max(abs(high[i]), abs(low[j]), 1):
                        gain = model.level[name, level, j] - model.level[name, origin, i]
                        yield (name, origin, level, row), gain - big * x[arc] >= step - big

    def no_sooner(self, model: pyo.ConcreteModel, x: list[Any]) -> Iterator[tuple[Any, Any]]:
        for clock in self._floors:
            name, low, high = clock.name, clock.earliest.tolist(), clock.latest.tolist()
            for arc, row, i, j, use, _ in self._steps(clock):
                if (big := high[j] - low[i] - use) > _TIE * max(abs(high[j]), abs(low[i])):
                    gain = model.reached[name, j] - model.reached[name, i]
                    yield (name, row), gain + big * (x[arc] - model.waits[name, j]) <= use + big
            yield (name, -1), model.reached[name, self._whole.target] >= clock.least

    def waited(self, model: pyo.ConcreteModel) -> Iterator[tuple[Any, Any]]:
        for clock in self._floors:
            for node in self._stops:
                low, high = float(clock.earliest[node]), float(clock.latest[node])
                key = clock.name, node
                yield key, model.reached[key] + (high - low) * model.waits[key] <= high

    def completion(self, model: pyo.ConcreteModel, rows: Ints) -> Iterator[tuple[Any, Any]]:
        yield from super().completion(model, rows)
        arcs = self._whole.arcs_at(rows)
        stops = [self._whole.source, *self._whole.head[arcs].tolist()] if arcs.min() >= 0 else []
        for clock in self._clocks + self._floors:
            name, low = clock.name, clock.earliest.tolist()
            values = {node: [low[node]] * clock.height for node in self._stops}
            if stops:
                along = clock.use[arcs].tolist(), clock.deviation[arcs].tolist(), clock.gamma
                values.update(
                    zip(stops, values_along([low[v] for v in stops], *along), strict=True)
                )
            for node, levels in values.items():
                if clock.least is None:
                    yield from ((model.level[name, g, node], v) for g, v in enumerate(levels))
                else:
                    yield model.reached[name, node], levels[0]
                    yield model.waits[name, node], float(levels[0] == low[node])

    def sizes(self, model: pyo.ConcreteModel, objective: float) -> Iterator[tuple[Any, Any]]:
        yield from super().sizes(model, objective)
        for component in (model.level, model.reached):
            yield component, np.array([max(map(abs, v.bounds)) for v in component.values()])


def _floor_of(clock: Clock, side: Side) -> Clock:
    """The clock of a lower limit, with the most that each node can reach as its latest."""
    most = np.zeros(side.graph.size)
    np.maximum.at(most, side.graph.head, clock.use)
    latest = np.full(side.graph.size, clock.earliest.max() + 1.001 * most.sum())
    latest[side.graph.source] = clock.earliest[side.graph.source]
    return replace(clock, latest=latest)
