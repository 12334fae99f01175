"""Which rows and columns are in the master's LP at present, and their entries in its units.

A row is known by its *id*: first one for each commodity, and then those of `MasterRows`. Its
*place* in the LP changes as others leave.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array, diags_array

from robustsp.arrays import Floats, Ints, joined
from robustsp.colgen.keys import Keys
from robustsp.colgen.master_rows import MasterRows
from robustsp.colgen.model import PathModel
from robustsp.colgen.pool import Pool
from robustsp.colgen.units import Units
from robustsp.solvers.growing import TOLERANCE, GrowingLp, Solution
from robustsp.solvers.matrix import ones_at

# The kinds of columns. The last two are penalty columns, with the entry +1 or −1 in their row.
USER, PATH, SHORTFALL, EXCESS = range(4)

_CLEARLY_IDLE = 1e3 * TOLERANCE  # The least slack of an idle row, or reduced cost of a column.
# A deletion costs the LP its factorisation, so it waits until one row or path in so many can go.
_ONE_IN = 5


class Layout:
    """Only this adds rows and columns to the `lp`, or deletes them.

    Attributes
    ----------
    kind, what
        For each column, its kind; and the model's column, the pool's path or the row's id that it
        stands for.
    ids, constants
        For each row, its id and what the keys put into it.
    """

    def __init__(
        self, model: PathModel, pool: Pool, units: Units, rows: MasterRows, keys: Keys
    ) -> None:
        self._model = model
        self._pool = pool
        self._units = units
        self._rows = rows
        self._keys = keys
        self._count = len(model.commodities)
        self.lp = GrowingLp()
        self.kind = joined([])
        self.what = joined([])
        self.ids = joined([])
        self.constants = np.empty(0)
        self._idle_columns = joined([])  # For how many rounds in a row each has been idle.
        self._idle_rows = joined([])
        self._by_column: csr_array | None = None

    def columns(self, kind: int) -> tuple[Ints, Ints]:
        """The places of the columns of one kind, and what each stands for."""
        places = np.flatnonzero(self.kind == kind)
        return places, self.what[places]

    def penalty_columns(self) -> Ints:
        return np.flatnonzero(self.kind >= SHORTFALL)

    def scales(self, ids: Ints) -> Floats:
        """The LP's unit for each of these rows."""
        return np.r_[self._units.amount, self._rows.scale][ids]

    def add_columns(
        self,
        kind: int | Ints,
        what: Ints,
        costs: Floats,
        bounds: tuple[Floats, Floats],
        entries: csr_array,
    ) -> None:
        self.lp.add_columns(costs, *bounds, entries)
        self.kind = np.r_[self.kind, np.full(len(what), kind)]
        self.what = np.r_[self.what, what]
        self._idle_columns = np.r_[self._idle_columns, np.zeros_like(what)]

    def add_penalty_columns(
        self, floors: Ints, ceilings: Ints, penalties: Callable[[Ints, Ints], Floats]
    ) -> None:
        """For the rows at these places. Their `penalties` follow from kinds and ids."""
        places = np.r_[floors, ceilings]
        count = len(places)
        kinds = np.repeat([SHORTFALL, EXCESS], [len(floors), len(ceilings)])
        signs = np.where(kinds == SHORTFALL, 1.0, -1.0)
        entries = csr_array((signs, places, np.arange(count + 1)), (count, len(self.ids)))
        bounds = np.zeros(count), np.full(count, np.inf)
        ids = self.ids[places]
        self.add_columns(kinds, ids, penalties(kinds, ids), bounds, entries)

    def add_rows(self, ids: Ints, sides: Callable[[Ints, Floats], tuple[Floats, Floats]]) -> Ints:
        """The places of these new, ascending rows. Their `sides` follow from ids and constants."""
        commodities = ids[ids < self._count]
        others = ids[ids >= self._count]
        constants = np.zeros(len(commodities))
        if len(commodities):
            entries = self._entries_of_commodities(commodities)
            self.lp.add_rows(*sides(commodities, constants), entries)
        if len(others):
            entries, of_keys = self._entries_of_rows(others - self._count)
            self.lp.add_rows(*sides(others, of_keys), entries)
            constants = np.r_[constants, of_keys]
        places = len(self.ids) + np.arange(len(ids))
        self.ids = np.r_[self.ids, ids]
        self.constants = np.r_[self.constants, constants]
        self._idle_rows = np.r_[self._idle_rows, np.zeros_like(ids)]
        self._by_column = None
        return places

    def entries_of_paths(self, paths: Ints, differences: csr_array) -> csr_array:
        """A line for each new path, given its `Keys.differences`, with its entries in the LP."""
        place_of_id = np.full(self._count + len(self._rows.all), -1)
        place_of_id[self.ids] = np.arange(len(self.ids))
        own_row = place_of_id[self._pool.owner[paths]]
        with_a_row = np.flatnonzero(own_row >= 0)
        in_own_rows = ones_at(with_a_row, own_row[with_a_row], (len(paths), len(self.ids)))
        return differences @ self._rows_by_column() + in_own_rows

    def count_idle(self, found: Solution, lower: Floats, upper: Floats) -> None:
        """A row is idle while off both its sides, and a column while its cost holds it at 0."""
        is_slack = np.minimum(found.activity - lower, upper - found.activity) > _CLEARLY_IDLE
        self._idle_rows = np.where(is_slack, self._idle_rows + 1, 0)
        is_idle = (found.values <= 0) & (np.abs(found.reduced_costs) > _CLEARLY_IDLE)
        self._idle_columns = np.where(is_idle, self._idle_columns + 1, 0)

    def drop_idle(self, rounds: int) -> bool:
        """Take out the paths and rows that have been idle so long, and say whether any left."""
        is_a_path = self.kind == PATH
        row_leaves = (self._idle_rows >= rounds) & (self.ids >= self._count)
        column_leaves = is_a_path & (self._idle_columns >= rounds)
        column_leaves |= (self.kind >= SHORTFALL) & np.isin(self.what, self.ids[row_leaves])
        leaving = column_leaves.sum() + row_leaves.sum()
        if _ONE_IN * leaving < is_a_path.sum() + len(self.ids):
            return False
        self.lp.delete(np.flatnonzero(row_leaves), np.flatnonzero(column_leaves))
        self.kind = self.kind[~column_leaves]
        self.what = self.what[~column_leaves]
        self._idle_columns = self._idle_columns[~column_leaves]
        self.ids = self.ids[~row_leaves]
        self.constants = self.constants[~row_leaves]
        self._idle_rows = self._idle_rows[~row_leaves]
        self._by_column = None
        return True

    def _rows_by_column(self) -> csr_array:
        """A line for each column of the pool's, with its scaled entries in the rows of the LP."""
        if self._by_column is not None and self._by_column.shape[0] == self._pool.width:
            return self._by_column
        places = np.flatnonzero(self.ids >= self._count)
        rows = self.ids[places] - self._count
        shape = len(self.ids), len(self._rows.all)
        chosen = csr_array((1 / self._rows.scale[rows], (places, rows)), shape)
        self._by_column = csr_array((chosen @ self._rows.all.coefficients).T)
        return self._by_column

    def _entries_of_rows(self, rows: Ints) -> tuple[csr_array, Floats]:
        """These of `MasterRows` over the LP's columns, and the constants that the keys give."""
        by_column = csr_array(self._rows.all.coefficients[rows].T)
        path_places, paths = self.columns(PATH)
        user_places, users = self.columns(USER)
        of_paths = self._keys.differences(paths, self._pool.lines) @ by_column
        of_users = diags_array(self._units.column[users]) @ by_column[users]
        entries = self._moved_to(path_places) @ of_paths + self._moved_to(user_places) @ of_users
        scaled = csr_array((entries @ diags_array(1 / self._rows.scale[rows])).T)
        return scaled, self._keys.sums() @ by_column

    def _moved_to(self, places: Ints) -> csr_array:
        """The matrix that moves line n to the line of the LP's column `places[n]`."""
        return ones_at(places, np.arange(len(places)), (len(self.kind), len(places)))

    def _entries_of_commodities(self, chosen: Ints) -> csr_array:
        """For each of these ascending commodities, Σ its paths − the column of its amount."""
        units = self._units
        path_places, paths = self.columns(PATH)
        owner = self._pool.owner[paths]
        is_chosen = np.isin(owner, chosen)
        user_places, users = self.columns(USER)
        place_of_column = np.full(len(units.column) + 1, -1)  # The last is for a fixed amount's −1.
        place_of_column[users] = user_places
        columns = self._model.commodities.amount_column[chosen]
        varying = np.flatnonzero(place_of_column[columns] >= 0)
        of_amounts = -units.column[columns[varying]] / units.amount[chosen[varying]]
        factors = np.r_[np.ones(is_chosen.sum()), of_amounts]
        lines = np.r_[chosen.searchsorted(owner[is_chosen]), varying]
        places = np.r_[path_places[is_chosen], place_of_column[columns[varying]]]
        return csr_array((factors, (lines, places)), (len(chosen), len(self.kind)))
