"""The rows that the master may need: the model's, and those that the engine adds to them."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from robustsp.arrays import Floats, Ints, joined, resized
from robustsp.colgen.model import PathModel, Plan
from robustsp.colgen.pool import Pool
from robustsp.colgen.restrictions import Restrictions
from robustsp.colgen.units import Units
from robustsp.solvers import Rows
from robustsp.solvers.growing import TOLERANCE
from robustsp.tolerances import LIMIT_TOLERANCE, SOLVER_TOLERANCE

_WITH_NO_PATH = 64.0  # No new path can mend a row of the user's columns alone, so it starts dear.
_WITH_ROUTES = 0.2  # Their searches are far quicker if the duals move little.
_LONG_PATHS = 16.0  # Leaving a unit unsent starts as dear as so many of the longest paths,
_ARCS_OF_A_LONG_PATH = 8  # which are taken to have at least so many arcs.
_GAP_TO_A_CURVE = 1e-8  # A point that lies below a curve by a smaller share gets no tangent.


class MasterRows:
    """The model's rows come first. Then there are, in the order in which they were made:

    - tangents of the model's squares and cones;
    - *linking rows*: a commodity's amount on an arc ≤ its greatest amount × the linking variable;
    - subset rows;
    - a row for each path column that some node puts a range on. It has no sides in other nodes.

    Attributes
    ----------
    scale
        The LP's unit for each row.
    has_floor, has_ceiling
        Whether each row can have a lower side, and an upper side.
    cuts
        The numbers of the rows that `Master.add_cuts` has added.
    """

    def __init__(self, model: PathModel, pool: Pool, units: Units) -> None:
        self._model = model
        self._pool = pool
        self._units = units
        self._rows = Rows.none(pool.width)
        self.scale = np.empty(0)
        self.has_floor = np.empty(0, dtype=bool)
        self.has_ceiling = np.empty(0, dtype=bool)
        self.cuts = joined([])
        self._tangents: set[tuple[bytes, bytes]] = set()
        self._row_of_range: dict[int, int] = {}
        self._linked = joined([])  # The keys of the arcs that have a linking row.
        self._most_amounts = model.most_amounts(model.matrix.upper)
        self.add(_with_whole_sides(model))

    @property
    def all(self) -> Rows:
        if self._rows.coefficients.shape[1] < self._pool.width:
            self._rows = Rows.stack([self._rows], self._pool.width)
        return self._rows

    def add(self, rows: Rows, scale: Floats | None = None) -> Ints:
        """The numbers that these new rows get."""
        first = len(self._rows)
        self._rows = Rows.stack([self._rows, rows], self._pool.width)
        self.scale = np.r_[self.scale, self._units.of_rows(rows) if scale is None else scale]
        self.has_floor = np.r_[self.has_floor, rows.lower > -np.inf]
        self.has_ceiling = np.r_[self.has_ceiling, rows.upper < np.inf]
        return np.arange(first, len(self._rows))

    def restrict(self, within: Restrictions) -> Ints:
        """Give the rows of ranges their sides in a node, and return those that have any."""
        for column in within.ranges.keys() - self._row_of_range.keys():
            [self._row_of_range[column]] = self.add(Rows.single([column], 1.0, 0.0, 0.0))
        for column, row in self._row_of_range.items():
            sides = within.ranges.get(column, (-np.inf, np.inf))
            self._rows.lower[row], self._rows.upper[row] = sides
        return np.array([self._row_of_range[column] for column in within.ranges], dtype=np.intp)

    def of_all_nodes(self) -> Rows:
        return self.all.take(
            np.setdiff1d(np.arange(len(self.all)), list(self._row_of_range.values()))
        )

    def bounding(self) -> Ints:
        """The rows with a column of the user's that the objective would drive to infinity."""
        matrix = self._model.matrix
        is_endless = np.where(matrix.cost > 0, matrix.lower == -np.inf, matrix.upper == np.inf)
        is_endless &= (matrix.cost != 0) & ~self._model.is_of_paths
        return np.flatnonzero(abs(matrix.rows.coefficients) @ is_endless)

    def first_penalties(self) -> Floats:
        """By id. Penalties that start low keep the duals from overshooting."""
        return np.r_[self._penalties_of_commodities(), self._penalties_of_rows()]

    def _penalties_of_commodities(self) -> Floats:
        """Leaving a unit unsent costs some long paths, and twice what the unit earns."""
        units = self._units
        earned = np.abs(
            np.append(self._model.matrix.cost, 0.0)[self._model.commodities.amount_column]
        )
        longest = self._pool.paths.lengths.max(initial=_ARCS_OF_A_LONG_PATH)
        return _LONG_PATHS * longest + 2 * earned * units.amount / units.objective

    def _penalties_of_rows(self) -> Floats:
        """Breaking a row costs a typical arc, and twice its dearest remedy by a user's column."""
        rows = self.all
        width = self._pool.width
        columns = rows.coefficients.indices
        is_of_paths = resized(self._model.is_of_paths, width, filler=True)
        costs = np.abs(resized(self._model.matrix.cost, width)) * ~is_of_paths
        remedies = rows.per_row(np.maximum, costs[columns] / np.abs(rows.coefficients.data), 0.0)
        has_paths = rows.per_row(np.maximum, 1.0 * is_of_paths[columns], 0.0) > 0
        with_paths = _WITH_ROUTES if self._model.commodities.is_a_route.any() else 1.0
        may_get_paths = has_paths & (not self._pool.is_complete)
        at_least = np.where(may_get_paths, with_paths, _WITH_NO_PATH)
        return at_least + 2 * remedies * self.scale / self._units.objective

    def broken(self, point: Floats, amounts: Floats) -> Ints:
        """The rows that a solution breaks, among them new tangents and new linking rows."""
        rows = self.all
        activity = rows.coefficients @ point
        excess = np.maximum(rows.lower - activity, activity - rows.upper)
        known = np.flatnonzero(excess > 0.1 * TOLERANCE * self.scale)
        return joined([known, self._new_tangents(point), self._new_links(point, amounts)])

    def _new_tangents(self, point: Floats) -> Ints:
        matrix = self._model.matrix
        lifted = point.copy()
        tops = matrix.curved[0]
        lifted[tops] += (
            _GAP_TO_A_CURVE * np.abs(point[tops]) + 10 * TOLERANCE * self._units.column[tops]
        )
        # A tangent that is paid for, or broken within the LP's tolerance, would come every round.
        by_entries = {_entries_of(row): row for row in matrix.tangents(lifted)}
        tangents = [row for entries, row in by_entries.items() if entries not in self._tangents]
        self._tangents.update(by_entries)
        return self.add(Rows.stack(tangents, self._pool.width)) if tangents else joined([])

    def _new_links(self, point: Floats, amounts: Floats) -> Ints:
        if not self._model.commodities.has_links:
            return joined([])
        keys, links, flows = linked_flows(self._model, self._pool.plan(amounts))
        most = self._most_amounts[keys // self._model.commodities.row_count]
        is_broken = flows / most > point[links] + TOLERANCE
        return self.link(keys[is_broken], links[is_broken])

    def link(self, keys: Ints, links: Ints) -> Ints:
        """Give these arcs their linking rows, and return those that are new.

        A commodity with no greatest amount gets none. Branching closes its arcs.
        """
        owner = keys // self._model.commodities.row_count
        most = self._most_amounts[owner]
        new = np.flatnonzero((most < np.inf) & ~np.isin(keys, self._linked))
        count = len(new)
        if not count:
            return new
        self._linked = joined([self._linked, keys[new]])
        columns = np.c_[self._pool.columns_of_arcs(keys[new]), links[new]].ravel()
        factors = np.c_[np.ones(count), -most[new]].ravel()
        entries = csr_array((factors, columns, 2 * np.arange(count + 1)), (count, self._pool.width))
        rows = Rows(entries, np.full(count, -np.inf), np.zeros(count))
        return self.add(rows, self._units.amount[owner[new]])


def linked_flows(model: PathModel, plan: Plan) -> tuple[Ints, Ints, Floats]:
    """For each arc in use that has a linking variable: its key, that column, and its flow."""
    keys = []
    links = []
    flows = [np.empty(0)]
    path_of_entry = plan.paths.path_of_entry
    every_key = model.keys_of(plan.owner, plan.paths)
    for fleet, is_its in model.commodities.by_fleet(plan.owner):
        entries = np.flatnonzero(is_its[path_of_entry])
        entries = entries[fleet.links[plan.paths.rows[entries]] >= 0]
        own, place = np.unique(every_key[entries], return_inverse=True)
        keys.append(own)
        links.append(fleet.links[own % model.commodities.row_count])
        amounts = plan.amounts[path_of_entry[entries]]
        flows.append(np.bincount(place, amounts, len(own)).astype(float))
    return joined(keys), joined(links), np.concatenate(flows)


def _with_whole_sides(model: PathModel) -> Rows:
    """The model's rows, with rounded sides where all terms are whole: 4.5 lorries are 4."""
    rows = model.matrix.rows
    commodities = model.commodities
    is_whole = model.matrix.integer & ~model.is_of_paths
    adds_whole_loads = commodities.is_whole & (commodities.weight % 1 == 0)
    for fleet, is_its in commodities.by_fleet(np.arange(len(commodities))):
        is_whole[fleet.load] = adds_whole_loads[is_its].all()
    arcs = model.arc_columns
    is_whole[arcs.columns] = commodities.is_whole[arcs.keys // commodities.row_count]
    if not is_whole.any():
        return rows
    is_a_fraction = ~is_whole[rows.coefficients.indices] | (rows.coefficients.data % 1 != 0)
    # A side that misses a whole number only by rounding error stays as it is.
    lower = np.maximum(np.ceil(rows.lower - _rounding_error(rows.lower)), rows.lower)
    upper = np.minimum(np.floor(rows.upper + _rounding_error(rows.upper)), rows.upper)
    stays = (np.bincount(rows.owners(), is_a_fraction, len(rows)) > 0) | (lower > upper)
    lower[stays] = rows.lower[stays]
    upper[stays] = rows.upper[stays]
    return Rows(rows.coefficients, lower, upper)


def _entries_of(row: Rows) -> tuple[bytes, bytes]:
    """Equal for two rows that agree to the LP's tolerance."""
    fractions, exponents = np.frexp(row.coefficients.data)
    return row.coefficients.indices.tobytes(), np.ldexp(fractions.round(10), exponents).tobytes()


def _rounding_error(sides: Floats) -> Floats:
    return SOLVER_TOLERANCE + LIMIT_TOLERANCE * np.abs(sides)
