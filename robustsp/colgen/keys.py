"""Key paths, which spare the master most of the rows that say Σ paths = amount.

A commodity with a fixed amount has one path as its *key*, which carries whatever the others leave.
So the key is a constant in the rows' sides, and each other path's column is its difference from the
key. With one other path, the commodity's row is a mere bound on that column.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from robustsp.arrays import Floats, Ints, joined
from robustsp.colgen.model import PathModel
from robustsp.colgen.pool import Pool
from robustsp.colgen.units import Units
from robustsp.solvers.growing import TOLERANCE

_NOISE = 0.1 * TOLERANCE  # An amount below this, in the LP's units, counts as 0.
_ROUNDING = 1e-14  # The share of an amount that subtracting its parts may leave.


class Keys:
    """`path` has each commodity's key as a path of the pool, or −1 if it has none."""

    def __init__(self, model: PathModel, pool: Pool, units: Units, first: Ints) -> None:
        """Each commodity's earliest path among the `first` is its key."""
        self._pool = pool
        self._unit = units.amount
        self._wanted = model.commodities.amount
        self.path = np.full(len(model.commodities), -1)
        self.path[pool.owner[first[::-1]]] = first[::-1]  # The last write to a place stays.
        self.path[model.commodities.amount_column >= 0] = -1

    def amounts(self, paths: Ints, values: Floats) -> Floats:
        """The amount on each path of the pool, if the LP gives these paths these values."""
        owner = self._pool.owner[paths]
        wanted = self._wanted
        # The noise of a demand that is smaller than the unit shrinks with it.
        noise = _NOISE * np.minimum(self._unit, np.where(wanted > 0, wanted, np.inf))
        given = values * self._unit[owner]
        given[given < noise[owner]] = 0.0
        amounts = np.zeros(len(self._pool))
        amounts[paths] = given
        left = wanted - np.bincount(owner, given, len(wanted))
        keyed = np.flatnonzero((self.path >= 0) & (left > noise + _ROUNDING * wanted))
        amounts[self.path[keyed]] = left[keyed]
        return amounts

    def sums(self) -> Floats:
        """The values of the path columns while the keys carry everything."""
        return self._pool.sums(self.amounts(joined([]), np.empty(0)))

    def differences(self, paths: Ints, lines: csr_array) -> csr_array:
        """What one unit of each path's column changes: its line, less the line of its key."""
        owner = self._pool.owner[paths]
        count = len(paths)
        shape = count, lines.shape[0]
        units = self._unit[owner]
        keyed = np.flatnonzero(self.path[owner] >= 0)
        if not len(keyed):
            return csr_array((units, paths, np.arange(count + 1)), shape) @ lines
        places = np.r_[np.arange(count), keyed], np.r_[paths, self.path[owner[keyed]]]
        return csr_array((np.r_[units, -units[keyed]], places), shape) @ lines
