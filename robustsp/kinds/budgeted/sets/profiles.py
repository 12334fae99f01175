"""What a label must remember of its deviations, so that it can be compared with others.

A *cell* is the arcs that lie in the same group of each budget. A profile has, for each cell, the
most that the label's arcs there can add for each share of the budget. Whatever the rest r of
the path is, for labels A and B,

    extras(A + r) − extras(B + r) ≤ Σ over the cells of max over the shares of (A − B)⁺,

which is `excess`. So A dominates B if nominal(A) + excess(A, B) ≤ nominal(B) for every quantity.
"""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from robustsp.arrays import Floats, Ints
from robustsp.uncertainty.worst_cases import Ball, Polytope


class DeviationProfile:
    """The base class is the profile of a quantity with no deviations, and holds nothing.

    Attributes
    ----------
    certain
        The extras that each arc always has.
    cell
        Each arc's cell, if a path's worst case is the sum of those of its cells; else None.
    """

    width = 0
    certain: Floats | float = 0.0
    cell: Ints | None = None

    def add(self, state: Floats, arc: int) -> float:
        """Put an arc into a label's state; return a value by which its worst case surely rises."""
        return 0.0

    def excess(self, others: Floats, state: Floats) -> Floats | float:
        """The most by which the extras of each of `others` can end above those of `state`."""
        return 0.0


def profile_of(own: Polytope | Ball | None, rows: Ints, most_arcs: int) -> DeviationProfile | None:
    """The profile for a set on these rows, or None if it has none that is of use."""
    if own is None:
        return DeviationProfile()
    deviation = own.deviation[rows]
    if isinstance(own, Ball):
        return None if own.factors[rows].any() else _Variance(own.radius * deviation)
    for kind, unit in [(_Largest, np.ones(len(rows))), (_Totals, deviation)]:
        limits = [
            _limits_in(unit, deviation, each.group[rows], each.weight[rows], each.limit)
            for each in own.budgets
        ]
        if all(each is not None for each in limits):
            by_arc = np.array(limits)
            groups = np.where(by_arc < np.inf, [each.group[rows] for each in own.budgets], -1)
            _, first, cell = np.unique(groups, axis=1, return_index=True, return_inverse=True)
            is_separable = len(own.budgets) == 1
            return kind(deviation, cell.ravel(), by_arc.min(axis=0)[first], most_arcs, is_separable)
    return None


def _limits_in(
    unit: Floats, deviation: Floats, group: Ints, weight: Floats, limit: Floats
) -> Floats | None:
    """Each arc's limit in that unit, or inf if it is free; None if weights are no multiples."""
    counts = (weight > 0) & (deviation > 0)
    rates = weight[counts] / unit[counts]
    rate = np.ones(len(limit))
    rate[group[counts]] = rates
    return (
        np.where(counts, (limit / rate)[group], np.inf)
        if (rate[group[counts]] == rates).all()
        else None
    )


class _ByCell(DeviationProfile):
    def __init__(
        self, deviation: Floats, cell: Ints, limit: Floats, most_arcs: int, is_separable: bool
    ) -> None:
        is_free = (limit == np.inf)[cell]
        self.certain = deviation * is_free
        self._deviation = (deviation * ~is_free).tolist()
        self._cell = cell.tolist()
        self._limit = limit.tolist()
        self._is_separable = is_separable
        self.cell = cell if is_separable else None
        self._shares = self._count_of_shares(limit[limit < np.inf], most_arcs)
        self.width = len(limit) * self._shares

    def _count_of_shares(self, limits: Floats, most_arcs: int) -> int:
        return 1

    def excess(self, others: Floats, state: Floats) -> Floats:
        differences = (
            (others - state).reshape(len(others), -1, self._shares).max(axis=2, initial=0.0)
        )
        return differences.sum(axis=1)


class _Largest(_ByCell):
    """For budgets that count arcs: the sums of the 0, 1, 2, … largest deviations in each cell."""

    def _count_of_shares(self, limits: Floats, most_arcs: int) -> int:
        return min(math.ceil(limits.max(initial=0)), most_arcs) + 1

    def add(self, state: Floats, arc: int) -> float:
        if not (deviation := self._deviation[arc]):
            return 0.0
        limit = min(self._limit[self._cell[arc]], self._shares - 1)
        first = self._cell[arc] * self._shares
        last = math.ceil(limit)
        part = last - limit  # A fractional budget lies between two whole ones.
        if not last:
            return 0.0
        old = state[first : first + last + 1].tolist()
        new = [0.0, *(max(fewer + deviation, same) for fewer, same in pairwise(old))]
        state[first : first + last + 1] = new
        rise = (1 - part) * (new[-1] - old[-1]) + part * (new[-2] - old[-2])
        return rise * self._is_separable


class _Totals(_ByCell):
    """For caps on the total: the sum of the deviations in each cell, up to its cap."""

    def add(self, state: Floats, arc: int) -> float:
        cell = self._cell[arc]
        old = state[cell]
        state[cell] = new = min(old + self._deviation[arc], self._limit[cell])
        return (new - old) * self._is_separable


class _Variance(DeviationProfile):
    """The extras a so far, in an ellipsoid with no factors.

    For a ≥ b and any r, √(a² + r²) − √(b² + r²) ≤ a − b, so a difference never grows.
    """

    width = 1

    def __init__(self, deviation: Floats) -> None:
        self._deviation = deviation.tolist()

    def add(self, state: Floats, arc: int) -> float:
        old = state[0]
        state[0] = new = math.hypot(old, self._deviation[arc])
        return new - old

    def excess(self, others: Floats, state: Floats) -> Floats:
        return np.maximum(others[:, 0] - state[0], 0.0)
