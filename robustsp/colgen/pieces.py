"""Convex costs of a load, in the form that suits the master: one row, and a bounded column a piece.

A user may write such a cost with tangents, y ≥ offset + slope·load for several slopes. Each tangent
is then a row with every path in it, and the simplex method passes them one pivot at a time. As
pieces, the load is in one row, and passing a breakpoint is a mere change of bound.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Self

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array

from robustsp.arrays import Floats, Ints, Mask, joined, ranks, resized
from robustsp.colgen.model import PathModel, Plan
from robustsp.colgen.reductions import Reduction
from robustsp.solvers import Matrix, Rows
from robustsp.tolerances import TIE

_FEWEST_TANGENTS = 3


class Pieces(Reduction):
    """Each y that only its tangents hold is held at 0, and new columns carry its cost."""

    @classmethod
    def of(cls, model: PathModel) -> Self | None:
        tangents = _Tangents(model)
        return cls(model, tangents) if len(tangents.rows) else None

    def __init__(self, model: PathModel, tangents: _Tangents) -> None:
        matrix = model.matrix
        self._tangents = tangents
        self._given = model
        self.origin = np.arange(len(model.commodities))
        width = len(matrix.cost)
        curve, slopes, lengths, at_zero = tangents.envelopes()
        count = len(curve)
        weights = matrix.cost[tangents.y]
        size = resized(matrix.sizes, width)[tangents.load]
        wider = matrix.with_columns(count)
        wider.lower[tangents.y] = 0.0
        wider.upper[tangents.y] = 0.0
        wider.upper[width:] = lengths
        wider.cost[width:] = weights[curve] * slopes
        curves = len(tangents.y)
        places = np.r_[np.arange(curves), curve], np.r_[tangents.load, width + np.arange(count)]
        signs = np.repeat([1.0, -1.0], [curves, count])
        sums = Rows(
            csr_array((signs, places), (curves, width + count)), np.zeros(curves), np.zeros(curves)
        )
        others = np.setdiff1d(np.arange(len(matrix.rows)), tangents.rows)
        pieces = replace(
            wider,
            rows=Rows.stack([matrix.rows.take(others), sums], width + count),
            offset=matrix.offset + float(weights @ at_zero),
            sizes=np.r_[resized(matrix.sizes, width), size[curve]],
        )
        shared = [each.widened(width + count) for each in model.shared]
        is_users = np.r_[model.is_users[others], np.ones(curves, dtype=bool)]
        self.model = replace(model, matrix=pieces, shared=shared, is_users=is_users)

    def invert(self, plan: Plan, values: Floats) -> tuple[Plan, Floats]:
        tangents = self._tangents
        values = values[: len(self._given.matrix.cost)].copy()
        values[tangents.y] = self._given.matrix.lower[tangents.y]
        heights = tangents.offset + tangents.slope * values[tangents.load[tangents.curve]]
        np.maximum.at(values, tangents.y[tangents.curve], heights)
        return plan, values


class _Tangents:
    """The rows y ≥ offset + slope·load of each *curve*: a y that has a cost and no other row."""

    def __init__(self, model: PathModel) -> None:
        matrix = model.matrix
        self._matrix = matrix
        rows = matrix.rows
        is_a_load = _loads_of(model)
        pairs = np.flatnonzero(np.diff(rows.coefficients.indptr) == 2)
        entries: Ints = rows.coefficients.indptr[pairs, None] + np.arange(2)
        is_turned = is_a_load[rows.coefficients.indices[entries[:, 0]]]
        entries[is_turned] = entries[is_turned, ::-1]
        y, load = rows.coefficients.indices[entries].T
        of_y, of_load = rows.coefficients.data[entries].T
        side = np.where(of_y > 0, rows.lower[pairs], rows.upper[pairs])
        other_side = np.where(of_y > 0, rows.upper[pairs], rows.lower[pairs])
        is_a_tangent = is_a_load[load] & np.isfinite(side) & np.isinf(other_side)
        load_of = np.full(len(matrix.cost), -1)
        load_of[y[is_a_tangent]] = load[is_a_tangent]
        is_a_tangent &= load_of[y] == load
        counts = np.bincount(y[is_a_tangent], minlength=len(matrix.cost))
        is_a_curve = (counts >= _FEWEST_TANGENTS) & (counts == _rows_of_each_column(matrix))
        is_a_curve &= _has_no_other_role(model) & (matrix.cost > 0) & (matrix.upper == np.inf)
        own = np.flatnonzero(is_a_tangent & is_a_curve[y])
        self.rows = pairs[own]
        self.y, self.curve = np.unique(y[own], return_inverse=True)
        self.load = load_of[self.y]
        self.slope = -of_load[own] / of_y[own]
        self.offset = side[own] / of_y[own]

    def envelopes(self) -> tuple[Ints, Floats, Floats, Floats]:
        """The curve, the slope and the length of each piece, from a load of 0 on; and each curve's
        height there. The lower bound of a y is one more tangent."""
        bounded = np.flatnonzero(self._matrix.lower[self.y] > -np.inf)
        curve = np.r_[self.curve, bounded]
        slope = np.r_[self.slope, np.zeros(len(bounded))]
        offset = np.r_[self.offset, self._matrix.lower[self.y[bounded]]]
        at_zero = np.full(len(self.y), -np.inf)
        np.maximum.at(at_zero, curve, offset)
        order = np.lexsort((-offset, slope, curve))
        is_parallel = np.r_[False, (np.diff(curve[order]) == 0) & (np.diff(slope[order]) == 0)]
        order = order[~is_parallel]
        while True:  # A tangent goes if the next one overtakes it no later than it takes the lead.
            has_next = np.r_[np.diff(curve[order]) == 0, False]
            with np.errstate(divide="ignore", invalid="ignore"):
                crossing = np.r_[-np.diff(offset[order]) / np.diff(slope[order]), 0.0]
            ends = np.where(has_next, crossing, np.inf)
            starts = np.r_[0.0, np.where(has_next, np.maximum(crossing, 0.0), 0.0)[:-1]]
            if (ends > starts).all():
                return curve[order], slope[order], ends - starts, at_zero
            order = order[ends > starts]


class Folded(Reduction):
    """Without the cheapest piece p of each row load = Σ pieces, whose slope goes to the load.

    With p = load − Σ others, the row is left as p ≤ its length, and so can stay out of the master
    while that holds. p ≥ 0 needs no row: no load is negative, and the others are no cheaper.
    """

    @classmethod
    def of(cls, model: PathModel) -> Self | None:
        entries = _pieces_by_slope(model)
        return cls(model, entries) if len(entries) else None

    def __init__(self, model: PathModel, entries: Ints) -> None:
        matrix = model.matrix
        rows = model.matrix.rows
        self.origin = np.arange(len(model.commodities))
        self._given = model
        self._entries = entries
        own, first = np.unique(rows.owners()[entries], return_index=True)
        entries = entries[first]
        cheapest = rows.coefficients.indices[entries]
        scaled = diags_array(-1 / rows.coefficients.data[entries]) @ rows.coefficients[own]
        is_other = np.bincount(cheapest, minlength=len(matrix.cost)) == 0
        definitions = csr_array(scaled @ diags_array(1.0 * is_other))
        # An equally cheap piece gets a cost of exactly 0, so that it cannot seem to earn anything.
        cost = matrix.cost * is_other + matrix.cost[cheapest] @ definitions
        is_a_piece = (np.bincount(scaled.indices, minlength=len(cost)) > 0) & ~model.is_of_paths
        cost[is_a_piece & (cost <= TIE * np.abs(matrix.cost))] = 0.0
        lengths = Rows(definitions, np.full(len(own), -np.inf), matrix.upper[cheapest])
        others = np.setdiff1d(np.arange(len(rows)), own)
        stacked = Rows.stack([rows.take(others), lengths.take(lengths.upper < np.inf)], len(cost))
        folded = replace(
            matrix, cost=cost, upper=np.where(is_other, matrix.upper, 0.0), rows=stacked
        )
        is_users = resized(model.is_users[others], len(stacked), filler=True)
        self.model = replace(model, matrix=folded, is_users=is_users)

    def invert(self, plan: Plan, values: Floats) -> tuple[Plan, Floats]:
        """Each load fills its pieces, the cheapest first."""
        matrix = self._given.matrix
        values = values.copy()
        rows = matrix.rows.coefficients
        owner = matrix.rows.owners()[self._entries]
        rank = ranks(owner)
        left = np.abs(rows @ (values * self._given.is_of_paths))
        for place in range(rank.max() + 1):
            entries = self._entries[rank == place]
            own = owner[rank == place]
            pieces = rows.indices[entries]
            factors = np.abs(rows.data[entries])
            values[pieces] = np.clip(left[own] / factors, 0.0, matrix.upper[pieces])
            left[own] -= factors * values[pieces]
        return plan, values


def _pieces_by_slope(model: PathModel) -> Ints:
    """The pieces' entries in rows load = Σ pieces; or load ≤ Σ pieces, if none earns anything."""
    matrix = model.matrix
    is_a_load = _loads_of(model)
    rows = matrix.rows
    columns = matrix.rows.coefficients.indices
    is_a_piece = _has_no_other_role(model) & (_rows_of_each_column(matrix) == 1)
    is_a_piece &= (matrix.lower == 0) & (matrix.upper > 0)
    owner = rows.owners()
    factors = rows.coefficients.data
    sign = np.sign(rows.per_row(np.add, factors * is_a_load[columns], 0.0))
    factors = factors * sign[owner]
    fits = np.where(is_a_load[columns], factors > 0, is_a_piece[columns] & (factors < 0))
    is_a_sum = rows.per_row(np.minimum, fits * 1.0, 0.0) > 0
    is_a_sum &= np.where(sign > 0, rows.upper, rows.lower) == 0
    may_earn = rows.per_row(np.minimum, (matrix.cost * is_a_piece)[columns], 0.0) < 0
    is_one_sided = np.isinf(rows.lower) != np.isinf(rows.upper)
    is_a_sum &= (rows.lower == rows.upper) | (is_one_sided & ~may_earn)
    entries = np.flatnonzero(is_a_sum[owner] & is_a_piece[columns])
    slopes = matrix.cost[columns[entries]] / -factors[entries]
    return entries[np.lexsort((slopes, owner[entries]))]


def _loads_of(model: PathModel) -> Mask:
    is_a_load = np.zeros(len(model.matrix.cost), dtype=bool)
    is_a_load[joined(fleet.load for fleet in model.commodities.fleets)] = True
    return is_a_load


def _rows_of_each_column(matrix: Matrix) -> Ints:
    return np.diff(csc_array(matrix.rows.coefficients).indptr)


def _has_no_other_role(model: PathModel) -> Mask:
    """The user's continuous columns that only rows and the objective speak of."""
    matrix = model.matrix
    commodities = model.commodities
    is_plain = np.append(~model.is_of_paths & ~matrix.integer, False)
    roles = [commodities.amount_column, *map(np.array, matrix.curved)]
    roles += [part for each in model.shared for part in (each.auxiliary, each.loads.indices)]
    roles += [own.auxiliary for own in commodities.details.values()]
    is_plain[joined(roles)] = False
    return is_plain[:-1]
