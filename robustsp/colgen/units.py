"""The units of the master's LP, in which a typical load and a typical arc's cost are both 1.

The LP's tolerances are absolute. In these units they mean the same whatever the user's are.
"""

from __future__ import annotations

import numpy as np

from robustsp.arrays import Floats, Ints, resized
from robustsp.colgen.model import PathModel
from robustsp.colgen.pool import Pool
from robustsp.solvers import Rows
from robustsp.solvers.scaling import power_of_two

_WIDEST_RATIO = 2.0**20  # Between the units of two commodities' amounts.


def typical_amounts(model: PathModel) -> Floats:
    """About what each commodity sends, if it sends anything."""
    commodities = model.commodities
    sizes = resized(model.matrix.sizes, len(model.matrix.cost))
    of_column = np.where(sizes > 0, sizes, 1.0)[commodities.amount_column]
    return np.where(commodities.amount_column >= 0, of_column, commodities.amount)


class Units:
    """Each is the number of the user's units that make one of the LP's."""

    def __init__(self, model: PathModel, pool: Pool, first: Ints) -> None:
        """`first` has a few of the pool's paths, whose costs are typical."""
        self._model = model
        matrix = model.matrix
        commodities = model.commodities
        self.amount = self._of_amounts()
        sizes = resized(matrix.sizes, len(matrix.cost))
        self.column = np.where((sizes > 0) & ~matrix.integer, power_of_two(sizes), 1.0)
        for fleet, is_its in commodities.by_fleet(np.arange(len(commodities))):
            loads = (self.amount * commodities.weight)[is_its]
            self.column[fleet.load] = _typical(loads) or 1.0
        arc_columns = model.arc_columns
        self.column[arc_columns.columns] = self.amount[arc_columns.keys // commodities.row_count]
        path_costs = np.asarray(pool.lines[first] @ matrix.cost)
        of_paths = np.abs(path_costs) * self.amount[pool.owner[first]]
        of_arcs = of_paths / np.maximum(pool.paths.lengths[first], 1)
        is_free = ~model.is_of_paths & (matrix.lower < matrix.upper)
        of_users = np.abs(matrix.cost * self.column)[is_free]
        self.objective = _typical(of_arcs) or _typical(of_users) or 1.0

    def _of_amounts(self) -> Floats:
        """Within a fleet, one unit of each commodity is the same load. That keeps entries at ±1."""
        commodities = self._model.commodities
        typical = typical_amounts(self._model)
        units = np.where(commodities.is_whole, 1.0, power_of_two(typical))
        for _, is_its in commodities.by_fleet(np.arange(len(commodities))):
            weighty = np.flatnonzero(is_its & (commodities.weight > 0))
            load = _typical(units[weighty] * commodities.weight[weighty])
            even = load / commodities.weight[weighty]
            units[weighty] = np.clip(
                even, units[weighty] / _WIDEST_RATIO, units[weighty] * _WIDEST_RATIO
            )
        return units

    def of_rows(self, rows: Rows) -> Floats:
        """A row's unit is its largest term of a path column, so that no big M can drown those."""
        columns = rows.coefficients.indices
        width = rows.coefficients.shape[1]
        terms = np.abs(rows.coefficients.data) * resized(self.column, width, filler=1)[columns]
        is_of_paths = resized(self._model.is_of_paths, width, filler=True)[columns]
        is_zero = (self._model.matrix.lower == 0) & (self._model.matrix.upper == 0)
        terms *= is_of_paths | ~resized(is_zero, width)[columns]
        is_continuous = ~resized(self._model.matrix.integer, width)[columns]
        units = np.zeros(len(rows))
        for counts in (is_of_paths, is_continuous, True):
            units = np.where(units > 0, units, rows.per_row(np.maximum, terms * counts, 0.0))
        return power_of_two(np.where(units > 0, units, 1.0))


def _typical(values: Floats) -> float:
    """A power of two near the median of the positive values; or 0."""
    positive = values[values > 0]
    return float(power_of_two(np.median(positive))) if len(positive) else 0.0
