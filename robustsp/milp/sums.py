"""Any uncertainty set as Pyomo rows, for a cost and for limits."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression

from robustsp.arrays import Floats, Ints
from robustsp.milp.terms import constraints, products, variables
from robustsp.network.graph import Graph
from robustsp.problems import Core
from robustsp.uncertainty.sums import Sums
from robustsp.uncertainty.worst_cases import Ball, Polytope

Pairs = Iterator[tuple[Any, Any]]


class RobustSums:
    """For a quantity with nominal values t, deviations h and budget Γ, the robust use is

        Σ t·x + Γ·threshold + Σ excess,   with threshold, excess ≥ 0 and the `protection` rows

        textbook:   threshold + excess[a] ≥ h[a]·x[a]               for each arc a
        strong:     threshold + excess[v] ≥ Σ (a out of v) h[a]·x[a]  for each node v.

    That is the dual of its worst case (Bertsimas and Sim). The second form is valid because a
    simple path leaves a node once, and tighter because a fractional flow cannot hide its deviations
    by splitting. Components are indexed by the quantity's name, then by arc row or by position in
    `network.nodes`.

    Other budgets have a `group_price` for each group k of each budget in place of the threshold:

        Σ t·x + Σ limit[k]·group_price[k] + Σ excess,
        Σ (k of a) weight[k, a]·group_price[k] + excess[a] ≥ h[a]·x[a].

    There the strong form joins those arcs out of a node that have the same groups and weights, and
    the row goes by the first of them. An ellipsoid has Σ t·x + radius·norm, with

        exposure[f] = Σ factor[a, f]·x[a]  (`exposure_sum`),  Σ (h·x)² + Σ exposure² ≤ norm²
        (`ball`).
    """

    def __init__(
        self, core: Core, sums: Sums, graph: Graph, by_node: bool, with_unlimited: bool
    ) -> None:
        self._sums = sums
        self._rows = graph.rows
        key_of = core.topology.tail if by_node else np.arange(len(core.closed))
        counted = range(len(sums.names)) if with_unlimited else sums.counted()
        self._counted = {sums.names[index]: index for index in counted}
        self._duals: list[_GammaDual | _BudgetsDual] = []
        self._balls: dict[str, Ball] = {}
        for name, index in self._counted.items():
            own = sums.sets.get(index)
            if isinstance(own, Polytope):
                self._duals.append(_BudgetsDual(name, own, graph.rows, key_of))
            elif isinstance(own, Ball) and own.radius:
                self._balls[name] = own
            elif sums.gamma[index] > 0:
                self._duals.append(
                    _GammaDual(name, sums.deviation[index], sums.gamma[index], key_of)
                )

    def add_to(
        self, model: pyo.ConcreteModel, x: list[Any], checkpoint: Callable[[], None]
    ) -> dict[str, list[Any]]:
        """Add a `limit` on each resource, and return the terms of each robust use."""
        sums = self._sums
        rows = self._rows
        use = {name: products(sums.nominal[n, rows], x) for name, n in self._counted.items()}
        covered = {dual.name: _covered(dual.deviation, dual.key_of, rows) for dual in self._duals}
        self._counts = [len(keys) for keys in covered.values()]
        counts = [dual.name for dual in self._duals if isinstance(dual, _GammaDual)]
        model.threshold = variables(counts, 1, domain=pyo.NonNegativeReals)
        keys = [(name, key) for name in covered for key in covered[name]]
        model.excess = variables(keys, 2, domain=pyo.NonNegativeReals)
        if priced := [dual for dual in self._duals if isinstance(dual, _BudgetsDual)]:
            groups = [(dual.name, group) for dual in priced for group in dual.groups]
            model.group_price = variables(groups, 2, domain=pyo.NonNegativeReals)

        def protection() -> Pairs:
            for dual in self._duals:
                name = dual.name
                negated = (-dual.deviation[rows]).tolist()
                use[name] += dual.budget_terms(model)
                for key, arcs in covered[name].items():
                    excess = model.excess[name, key]
                    use[name].append(excess)
                    terms = [MonomialTermExpression((negated[arc], x[arc])) for arc in arcs]
                    yield (
                        (name, key),
                        LinearExpression([*dual.cover(model, key), excess, *terms]) >= 0,
                    )

        model.protection = constraints(protection(), checkpoint)
        if self._balls:
            self._add_balls(model, x, checkpoint)
            for name, ball in self._balls.items():
                use[name].append(ball.radius * model.norm[name])
        limits = (
            (name, LinearExpression(use[name].copy()) <= float(sums.capacity[index]))
            for name, index in self._counted.items()
            if sums.limit[index] < math.inf and use[name]
        )
        model.limit = constraints(limits, checkpoint)
        return use

    def completion(self, model: pyo.ConcreteModel, rows: Ints) -> Pairs:
        for dual in self._duals:
            prices, covers = dual.best(model, rows)
            yield from prices
            excesses = (dual.deviation[rows] - covers).tolist()
            for key, excess in zip(dual.key_of[rows].tolist(), excesses, strict=True):
                if excess > 0:
                    yield model.excess[dual.name, key], excess
        for name, ball in self._balls.items():
            yield model.norm[name], ball.spread(rows)
            for factor, exposure in enumerate(ball.factors[rows].sum(axis=0).tolist()):
                yield model.exposure[name, factor], exposure

    def sizes(self, model: pyo.ConcreteModel, objective: float) -> Pairs:
        size = {"cost": objective}
        for name, index in self._counted.items():
            if index > 0:
                everything = self._sums.use_alone()[index, self._rows].sum()
                size[name] = min(self._sums.capacity[index], everything)
        for dual in self._duals:
            yield from dual.sizes(model, size[dual.name])
        yield model.excess, np.repeat([size[dual.name] for dual in self._duals], self._counts)
        for name, ball in self._balls.items():
            exposures = (model.exposure[name, f] for f in range(ball.factors.shape[1]))
            for each in [model.norm[name], *exposures]:
                yield each, size[name] / ball.radius

    def _add_balls(
        self, model: pyo.ConcreteModel, x: list[Any], checkpoint: Callable[[], None]
    ) -> None:
        rows = self._rows
        keys = [
            (name, f) for name, ball in self._balls.items() for f in range(ball.factors.shape[1])
        ]
        model.norm = variables(self._balls, 1, bounds=(0, None))
        model.exposure = variables(keys, 2)

        def exposures() -> Pairs:
            for name, factor in keys:
                checkpoint()
                terms = products(self._balls[name].factors[rows, factor], x)
                yield (
                    (name, factor),
                    LinearExpression([*terms, -1 * model.exposure[name, factor]]) == 0,
                )

        def cones() -> Pairs:
            for name, ball in self._balls.items():
                variances = (ball.deviation[rows] ** 2).tolist()
                terms = [v * each**2 for v, each in zip(variances, x, strict=True) if v]
                terms += [model.exposure[key] ** 2 for key in keys if key[0] == name]
                if terms:
                    yield name, sum(terms) - model.norm[name] ** 2 <= 0

        model.exposure_sum = constraints(exposures(), checkpoint)
        model.ball = constraints(cones(), checkpoint)


class _GammaDual:
    """One threshold. `key_of` has the protection row that covers each arc."""

    def __init__(self, name: str, deviation: Floats, gamma: float, key_of: Ints) -> None:
        self.name = name
        self.deviation = deviation
        self._gamma = float(gamma)
        self.key_of = key_of

    def budget_terms(self, model: pyo.ConcreteModel) -> list[Any]:
        return [self._gamma * model.threshold[self.name]]

    def cover(self, model: pyo.ConcreteModel, key: int) -> list[Any]:
        return [model.threshold[self.name]]

    def best(self, model: pyo.ConcreteModel, rows: Ints) -> tuple[list[tuple[Any, float]], Any]:
        """The best threshold is the path's ⌈Γ⌉-th largest deviation, or 0."""
        rank = math.ceil(self._gamma)
        threshold = float(np.sort(self.deviation[rows])[-rank]) if rank <= len(rows) else 0.0
        return [(model.threshold[self.name], threshold)], threshold

    def sizes(self, model: pyo.ConcreteModel, size: float) -> Pairs:
        yield model.threshold[self.name], size


class _BudgetsDual:
    """A price for each group that can bind. Groups are numbered through all the budgets."""

    def __init__(self, name: str, own: Polytope, rows: Ints, key_of: Ints) -> None:
        self.name = name
        self.deviation = own.deviation
        self._set = own
        starts = np.cumsum([0, *(len(each.limit) for each in own.budgets)])
        self._group = np.array([n + b.group for n, b in zip(starts, own.budgets, strict=False)]).T
        self._weight = np.array([each.weight for each in own.budgets]).T
        self._limit = np.concatenate([each.limit for each in own.budgets])
        deviating = np.sort(rows[own.deviation[rows] > 0])
        groups = self._group[deviating]
        weights = self._weight[deviating]
        total = np.bincount(groups.ravel(), weights.ravel(), len(self._limit))
        self._weight = np.where((total > self._limit)[self._group], self._weight, 0.0)
        self.groups: list[int] = np.flatnonzero(total > self._limit).tolist()
        self._usual = total / np.maximum(np.bincount(groups.ravel(), minlength=len(total)), 1)
        alike = np.c_[key_of[deviating], groups, self._weight[deviating]]
        _, first, kind = np.unique(alike, axis=0, return_index=True, return_inverse=True)
        self.key_of = np.arange(len(key_of))
        self.key_of[deviating] = deviating[first][kind.ravel()]

    def budget_terms(self, model: pyo.ConcreteModel) -> list[Any]:
        return products(
            self._limit[self.groups], [model.group_price[self.name, k] for k in self.groups]
        )

    def cover(self, model: pyo.ConcreteModel, key: int) -> list[Any]:
        pairs = zip(self._group[key].tolist(), self._weight[key].tolist(), strict=True)
        return [weight * model.group_price[self.name, group] for group, weight in pairs if weight]

    def best(self, model: pyo.ConcreteModel, rows: Ints) -> tuple[list[tuple[Any, float]], Any]:
        """The prices of the path's worst case, and what they cover of each of its deviations."""
        prices = np.concatenate(self._set.solution(rows, self.deviation[rows])[1])
        pairs = [(model.group_price[self.name, group], prices[group]) for group in self.groups]
        return pairs, (prices[self._group[rows]] * self._weight[rows]).sum(axis=1)

    def sizes(self, model: pyo.ConcreteModel, size: float) -> Pairs:
        for group in self.groups:
            yield model.group_price[self.name, group], size / self._usual[group]


def _covered(deviation: Floats, key_of: Ints, rows: Ints) -> dict[int, list[int]]:
    """The arcs that can deviate, by the protection row which covers them."""
    arcs = np.flatnonzero(deviation[rows])
    covered: dict[int, list[int]] = {}
    for key, arc in zip(key_of[rows[arcs]].tolist(), arcs.tolist(), strict=True):
        covered.setdefault(key, []).append(arc)
    return covered
