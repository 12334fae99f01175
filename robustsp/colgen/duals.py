"""The Lagrangian bound.

Move the rows into the objective at any duals y of the right signs. Then every solution costs at
least

    L(y) = offset + y·sides + Σ (commodities) amount × the cost of its cheapest path
                            + Σ (user's columns) cost × the cheaper of its two bounds,

where paths and columns are priced at the reduced costs c − y·A. That holds whatever y is, so a
stopped run has a bound too, and none rests on the master's arithmetic.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from robustsp.arrays import Floats
from robustsp.colgen.model import PathModel
from robustsp.colgen.restrictions import Restrictions
from robustsp.solvers import Rows
from robustsp.tolerances import LIMIT_TOLERANCE, SAFELY


@dataclass(frozen=True)
class Prices:
    """Duals by row, with the reduced `costs` by column and the `constant` offset + y·sides.

    `noise` is the size, for each cost, of a rounding error that the duals may have caused.
    """

    duals: Floats
    costs: Floats
    noise: Floats
    constant: float

    @classmethod
    def at(cls, duals: Floats, rows: Rows, cost: Floats, offset: float, floor: Floats) -> Prices:
        """`floor` is the least noise of each column that some priced row has."""
        side = np.where(duals > 0, rows.lower, rows.upper)
        duals = np.where(np.isfinite(side), duals, 0.0)
        priced = np.flatnonzero(duals)
        refunds = duals[priced] * side[priced]
        entries = rows.coefficients
        terms = entries.data * duals.repeat(np.diff(entries.indptr))
        moved = np.bincount(entries.indices, np.abs(terms), len(cost))
        noise = (LIMIT_TOLERANCE * (np.abs(cost) + moved) + floor) * (moved > 0)
        constant = offset + refunds.sum() - (1 - SAFELY) * np.abs(refunds).sum()
        costs = cost - np.bincount(entries.indices, terms, len(cost))
        return cls(duals, costs, noise, float(constant))

    @classmethod
    def free(cls, cost: Floats, offset: float) -> Prices:
        """Those at which no row counts."""
        return cls(np.empty(0), cost, np.zeros(len(cost)), offset)


@dataclass(frozen=True)
class DualBound:
    """L(y) is `value`, and the sizes of its terms add up to `terms`.

    Attributes
    ----------
    least
        What one unit of each commodity adds at least. A solution in which a unit takes a path
        that adds t costs at least value + t − least.
    reduced
        The reduced cost of each of the user's columns, with the `least` of what it sends. Each step
        of such a column away from its cheaper bound adds that much to the value.
    """

    value: float
    prices: Prices
    least: Floats
    reduced: Floats
    terms: float = 0.0

    def entry(self, model: PathModel, lower: Floats) -> Floats:
        """What each commodity adds by being there at all, if the bound has left it out."""
        columns = model.commodities.amount_column
        is_optional = (columns >= 0) & (lower[columns] == 0)
        return np.where(is_optional, np.maximum(self.reduced[columns], 0.0), 0.0)

    def ceilings(self, within: Restrictions, cutoff: float) -> Floats:
        """In a solution below the cutoff, a whole unit of each commodity adds less than this."""
        margin = LIMIT_TOLERANCE * self.terms
        least = np.nan_to_num(self.least, posinf=0.0)
        return least - self.entry(within.model, within.lower) + (cutoff - self.value) + margin


def reduced_costs(model: PathModel, prices: Prices, least: Floats) -> Floats:
    """Those of the model's columns. An amount's includes the `least` that each unit sent adds."""
    reduced = prices.costs[: len(model.matrix.cost)].copy()
    column = model.commodities.amount_column
    varies = (column >= 0) & (least < np.inf)
    np.add.at(reduced, column[varies], least[varies])
    return reduced


def bound_at(within: Restrictions, prices: Prices, least: Floats, tolerance: Floats) -> DualBound:
    """`tolerance` is by how much each commodity's pricing may leave its `least` too low."""
    model = within.model
    width = len(within.lower)
    amount = model.commodities.amount
    column = model.commodities.amount_column
    reduced = reduced_costs(model, prices, least)
    noise = prices.noise[:width].copy()
    upper = within.upper
    has_no_path = least == np.inf
    if has_no_path.any():
        upper = upper.copy()
        upper[column[has_no_path & (column >= 0)]] = 0.0
    varies = (column >= 0) & ~has_no_path
    np.add.at(noise, column[varies], 2 * tolerance[varies])
    is_a_users = ~model.is_of_paths
    if (has_no_path & (amount > 0)).any() or (within.lower > upper)[is_a_users].any():
        return DualBound(math.inf, prices, least, reduced)
    cheap_end = np.where(reduced > 0, within.lower, upper)
    # A cost that is zero but for rounding does not make an unbounded column worth anything.
    counts = is_a_users & (reduced != 0) & (cheap_end != 0)
    counts &= np.isfinite(cheap_end) | (np.abs(reduced) > noise)
    terms = np.r_[reduced[counts] * cheap_end[counts], amount[amount > 0] * least[amount > 0]]
    # A worst case that earns something could be pushed up without end.
    if (reduced < -noise)[model.slack_columns].any() or (terms == -np.inf).any():
        return DualBound(-math.inf, prices, least, reduced)
    size = float(np.abs(terms).sum())
    value = prices.constant + float(terms.sum()) - 2 * (1 - SAFELY) * size
    return DualBound(value, prices, least, reduced, size + abs(prices.constant))
