"""Uncertainty sets in numbers. Each knows its worst case here, and nowhere else.

The *extra* of an arc is what it adds to its nominal value. `extras(rows, flow)` are those that hurt
a flow most; a path is a flow of 1 on its rows. They are a point of the set, so every other path's
worst case is at least its own sum of those extras.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from robustsp.arrays import Floats, Ints, resized
from robustsp.errors import SolverError
from robustsp.solvers.growing import run, small_lp


class Groups(NamedTuple):
    """One budget: each arc's `group` and `weight`, and each group's `limit` and label."""

    group: Ints
    weight: Floats
    limit: Floats
    labels: list[Hashable]


@dataclass(frozen=True, eq=False)
class Polytope:
    """0 ≤ ξ ≤ 1, and each budget holds in each of its groups."""

    deviation: Floats
    budgets: tuple[Groups, ...]

    def with_rows(self, count: int) -> Polytope:
        budgets = tuple(
            each._replace(
                group=resized(each.group, count), weight=resized(each.weight, count, filler=1)
            )
            for each in self.budgets
        )
        return Polytope(resized(self.deviation, count), budgets)

    def worst(self, rows: Ints) -> float:
        """The most that a path's extras add up to."""
        return math.fsum(self.extras(rows, np.ones(len(rows)))[1].tolist())

    def extras(self, rows: Ints, flow: Floats) -> tuple[Ints, Floats]:
        """The rows that have an extra in the worst case of a flow, and those extras."""
        deviation = self.deviation[rows]
        if np.isinf(deviation).any():
            return rows, np.where(np.isinf(deviation), np.inf, 0.0)
        return rows, self.solution(rows, deviation * flow)[0] * deviation

    def scales(self, rows: Ints) -> Floats:
        """The extras that count as a fraction of 1."""
        return self.deviation[rows]

    def alone(self) -> Floats:
        """For each arc, an extra that every path over it has at least."""
        share = np.ones(len(self.deviation))
        for budget in self.budgets:
            limit = budget.limit[budget.group]
            share = np.minimum(share, _quotient(limit, budget.weight))
        return share * np.where(share > 0, self.deviation, 0.0)

    def numbers(self) -> list[Floats]:
        return [np.asarray(part, dtype=float) for each in self.budgets for part in each[:3]]

    def solution(self, rows: Ints, gains: Floats) -> tuple[Floats, list[Floats]]:
        """The ξ on these rows with the most `gains` · ξ, and the price of each group's limit."""
        if len(self.budgets) > 1:
            return _by_linear_program(self.budgets, rows, gains)
        shares, prices = _by_greed(self.budgets[0], rows, gains)
        return shares, [prices]


@dataclass(frozen=True, eq=False)
class Ball:
    """The extras are deviation · ξ + factors @ η, with ‖(ξ, η)‖ ≤ radius."""

    deviation: Floats
    radius: float
    factors: Floats

    def with_rows(self, count: int) -> Ball:
        return Ball(resized(self.deviation, count), self.radius, resized(self.factors, count))

    @cached_property
    def _every_row(self) -> Ints:
        return np.arange(len(self.deviation))

    def worst(self, rows: Ints) -> float:
        return self.radius and self.radius * self.spread(rows)

    def spread(self, rows: Ints) -> float:
        """A path's standard deviation."""
        return math.hypot(*self.deviation[rows].tolist(), *self.factors[rows].sum(axis=0).tolist())

    def extras(self, rows: Ints, flow: Floats) -> tuple[Ints, Floats]:
        """With factors, every arc has an extra, which may be negative."""
        own = self.deviation[rows] * flow
        common = flow @ self.factors[rows]
        if not 0 < (norm := math.hypot(*own.tolist(), *common.tolist())) < math.inf:
            return rows, np.where(np.isinf(own), np.inf, 0.0)
        extras = self.deviation[rows] * (own * (self.radius / norm))
        if not len(common):
            return rows, extras
        everywhere = self.factors @ (common * (self.radius / norm))
        everywhere[rows] += extras
        return self._every_row, everywhere

    def scales(self, rows: Ints) -> Floats:
        """Each arc's standard deviation."""
        return np.hypot(self.deviation[rows], np.linalg.norm(self.factors[rows], axis=1))

    def alone(self) -> Floats:
        return self.radius * self.deviation if self.radius else np.zeros(len(self.deviation))

    def numbers(self) -> list[Floats]:
        return [np.array([self.radius]), self.factors]


def _by_greed(budget: Groups, rows: Ints, gains: Floats) -> tuple[Floats, Floats]:
    """A fractional knapsack for each group: the arcs of most gain for their weight go first."""
    group = budget.group[rows]
    weight = budget.weight[rows]
    ratios = _quotient(gains, weight)
    shares = np.ones(len(rows))
    prices = np.zeros(len(budget.limit))
    left: dict[int, float] = {}
    order = np.argsort(-ratios, kind="stable")
    for arc, own, takes in zip(
        order.tolist(), group[order].tolist(), weight[order].tolist(), strict=True
    ):
        room = left.get(own, budget.limit[own])
        if takes > room:
            shares[arc] = room / takes
            prices[own] = max(prices[own], ratios[arc])
        left[own] = max(room - takes, 0.0)
    return shares, prices


def _by_linear_program(
    budgets: tuple[Groups, ...], rows: Ints, gains: Floats
) -> tuple[Floats, list[Floats]]:
    """Each budget's row is scaled to its largest weight, and the gains to the largest of them."""
    import highspy  # Only lists of budgets get here.

    starts = np.cumsum([0, *(len(each.limit) for each in budgets)])
    if not gains.any():
        return np.zeros(len(rows)), np.split(np.zeros(starts[-1]), starts[1:-1])
    groups = np.array(
        [start + each.group[rows] for start, each in zip(starts, budgets, strict=False)]
    )
    met, entry = np.unique(groups.T.ravel(), return_inverse=True)
    weights = np.array([each.weight[rows] for each in budgets]).T.ravel()
    size = np.zeros(len(met))
    np.maximum.at(size, entry, weights)
    size[size == 0] = 1.0
    weights = weights / size[entry]
    limits = np.concatenate([b.limit for b in budgets])[met] / size
    count = len(rows)
    unit = gains.max()
    program = small_lp(
        small_matrix_value=1e-12,
        primal_feasibility_tolerance=1e-10,
        dual_feasibility_tolerance=1e-10,
    )
    program.passModel(
        *(count, len(met), len(weights), int(highspy.MatrixFormat.kColwise), 1, 0.0),
        *(-gains / unit, np.zeros(count), np.ones(count), np.full(len(met), -np.inf), limits),
        *(np.arange(count + 1, dtype=np.int32) * len(budgets), entry.astype(np.int32), weights),
        np.zeros(count, dtype=np.int32),
    )
    if run(program) != "kOptimal":
        raise SolverError(
            "the worst case of a list of budgets could not be found; check its units."
        )
    solution = program.getSolution()
    prices = np.zeros(starts[-1])
    shares = np.clip(solution.col_value, 0.0, 1.0)
    # The solver's tolerance must not let a group spend more than it has.
    spent = np.bincount(entry, weights * shares.repeat(len(budgets)), len(met)).astype(float)
    shares *= np.minimum(_quotient(limits, spent), 1.0)[entry].reshape(count, -1).min(axis=1)
    prices[met] = np.abs(solution.row_dual) * unit / size
    return shares, np.split(prices, starts[1:-1])


def _quotient(above: Floats, below: Floats) -> Floats:
    """Infinite where the divisor is 0."""
    return np.divide(above, below, out=np.full(len(above), np.inf), where=below > 0)
