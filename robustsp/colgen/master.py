"""The master LP of Dantzig and Wolfe: amounts on the known paths of each commodity.

Three things keep it small. A commodity's first path, its *key*, is a constant in the rows' sides,
and each other path is its difference from the key; so a commodity needs a row only from its third
path on. A row of the model joins only once a solution breaks it. And idle rows and columns leave.

Each row may be broken at a penalty, which is a box around its dual. So the LP has a solution, and
its duals cannot swing far. None of this can make a bound wrong: `duals.py` takes only the duals.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array, diags_array

from robustsp.arrays import Floats, Ints, Mask, joined, ranges, resized
from robustsp.colgen.duals import Prices
from robustsp.colgen.master_rows import MasterRows
from robustsp.colgen.model import PathModel
from robustsp.colgen.pool import Pool
from robustsp.colgen.restrictions import Restrictions
from robustsp.colgen.units import Units
from robustsp.search.tracker import SolveState
from robustsp.solvers import Rows
from robustsp.solvers.growing import TOLERANCE, GrowingLp

# What a column of the LP is. A penalty column has the entry +1 or −1 in its row.
_USER, _PATH, _BELOW, _ABOVE = range(4)


@dataclass(frozen=True)
class MasterSolution:
    """An optimum of the LP, in the user's units.

    Attributes
    ----------
    point, amounts
        A value for each column of the pool's, and an amount for each of its paths.
    path_costs, worth
        What one unit on each of those paths costs at the `prices`; and for each commodity, the
        cost that a new path must beat.
    penalty
        What it pays for breaking rows.
    is_complete
        Whether it keeps the rows that were outside the LP. Those that it breaks have now joined.
    """

    objective: float
    point: Floats
    amounts: Floats
    prices: Prices
    path_costs: Floats
    worth: Floats
    penalty: float
    is_complete: bool


class Master:
    """Rows are known by their *id*: first one for each commodity, and then those of `rows`.

    Attributes
    ----------
    tolerance
        For each commodity, the least gain on one unit that the LP can tell from 0.
    """

    def __init__(
        self, model: PathModel, pool: Pool, first: Ints, within: Restrictions, state: SolveState
    ) -> None:
        """`first` has paths of the pool to start with. Each commodity's earliest is its key."""
        self.model, self.pool, self.within = model, pool, within
        self._state = state
        commodities = model.commodities
        self._count = len(commodities)
        self.units = Units(model, pool, first)
        self.rows = MasterRows(model, pool, self.units)
        self.tolerance = 4 * TOLERANCE * self.units.objective / self.units.amount
        self._cost, self._has_penalties_only = model.matrix.cost, False
        self._key = np.full(self._count, -1)
        self._key[pool.owner[first[::-1]]] = first[::-1]
        self._key[commodities.amount_column >= 0] = -1
        self._of_keys = np.asarray(self._amounts(joined([]), np.empty(0)) @ pool.lines)[
            : len(self._cost)
        ]
        self._lp = GrowingLp()
        self._kind, self._what, self._idle_columns = joined([]), joined([]), joined([])
        self._ids, self._idle_rows = joined([]), joined([])
        self._constants = self._duals = np.empty(0)  # By row of the LP, as are the two above.
        self._paid = joined([])
        self._by_column: csr_array | None = None
        self._is_allowed = np.ones(0, dtype=bool)
        self._may_use_key = self._key >= 0
        self.centre, self.width = np.zeros(0), np.zeros(0)  # By id: the box around the duals.
        self._add_user_columns()
        self.add_paths(first)
        self._add_rows(joined([np.flatnonzero(self._key < 0), self._count + self.rows.bounding()]))
        self.restrict(within)

    @property
    def height(self) -> int:
        return len(self._ids)

    @property
    def is_unbounded(self) -> bool:
        return self._lp.is_unbounded

    def add_paths(self, paths: Ints) -> int:
        """Put these paths of the pool into the LP, and say how many were not there."""
        if not len(paths) or not len(paths := np.setdiff1d(paths, self._paths_in_use())):
            return 0
        owner = self.pool.owner[paths]
        others = self.pool.owner[self._what[self._kind == _PATH]]
        self._add_rows(np.flatnonzero(np.bincount(joined([owner, others])) > 1))
        moves = self._moves(paths, self.pool.lines)
        row_of = self._row_of_ids()[owner]
        has_a_row = np.flatnonzero(row_of >= 0)
        shape = len(paths), self.height
        in_own_rows = csr_array((np.ones(len(has_a_row)), (has_a_row, row_of[has_a_row])), shape)
        costs = moves @ resized(self._cost, self.pool.width) / self.units.objective
        entries = moves @ self._rows_by_column() + in_own_rows
        self._add_columns(_PATH, paths, costs, *self._bounds_of_paths(paths), entries)
        return len(paths)

    def restrict(self, within: Restrictions) -> None:
        """Let these restrictions replace the last ones."""
        self.within, self._is_allowed = within, np.ones(0, dtype=bool)
        keyed = np.flatnonzero(self._key >= 0)
        self._may_use_key[keyed] = self._allows(self._key[keyed])
        fixed = np.array(list(within.least_amounts), dtype=np.intp)
        self.add_paths(fixed)
        is_bound = ~self._may_use_key[keyed] | np.isin(self._key[keyed], fixed)
        self._add_rows(joined([keyed[is_bound], self._count + self.rows.restrict(within)]))
        paths, users = np.flatnonzero(self._kind == _PATH), np.flatnonzero(self._kind == _USER)
        self._lp.set_bounds(paths, *self._bounds_of_paths(self._what[paths]))
        self._lp.set_bounds(users, *self._bounds_of_users(self._what[users]))
        self._lp.set_sides(np.arange(self.height), *self._sides(self._ids, self._constants))

    def is_allowed(self) -> Mask:
        """Which paths of the pool the restrictions leave."""
        if len(new := np.arange(len(self._is_allowed), len(self.pool))):
            self._is_allowed = np.r_[self._is_allowed, self._allows(new)]
        return self._is_allowed

    def _allows(self, paths: Ints) -> Mask:
        return self.within.allow(self.pool.owner[paths], self.pool.paths.take(paths))

    def add_rows(self, rows: Ints) -> None:
        """Put these of `rows` into the LP."""
        self._add_rows(self._count + rows)

    def add_cuts(self, cuts: Rows) -> None:
        """Rows on the model's own columns that every solution keeps."""
        entries = csr_array(cuts.coefficients[:, : len(self.model.matrix.cost)])
        numbers = self.rows.add(Rows.stack([replace(cuts, coefficients=entries)], self.pool.width))
        self.rows.cuts = joined([self.rows.cuts, numbers])
        self.add_rows(numbers)

    def set_objective(self, cost: Floats | None) -> None:
        """Minimise other costs by column; or with None, the sum by which the rows are broken."""
        self._has_penalties_only = cost is None
        self._cost = np.zeros(len(self.model.matrix.cost)) if cost is None else cost
        paths, users = np.flatnonzero(self._kind == _PATH), np.flatnonzero(self._kind == _USER)
        by_path = (self.pool.lines @ resized(self._cost, self.pool.width))[:, None]
        of_paths = self._moves(self._what[paths], csr_array(by_path)).toarray()[:, 0]
        of_users = (self._cost * self.units.column)[self._what[users]]
        self._lp.set_costs(np.r_[paths, users], np.r_[of_paths, of_users] / self.units.objective)
        self.update_penalties()

    def raise_penalties(self, growth: float, everywhere: bool = False) -> None:
        """Centre the box on the last duals where a penalty was paid, and widen it there."""
        rows = np.arange(len(self._duals)) if everywhere else self._paid
        self.centre[self._ids[rows]] = self._duals[rows] * (not everywhere)
        self.width[self._ids[rows]] *= growth
        self.update_penalties()

    def centre_on(self, duals: Floats) -> None:
        """Put the box around these duals of the model's rows, and those with any into the LP."""
        rows = np.arange(len(duals))
        self._extend_the_box()
        self.centre[self._count + rows] = duals * self.rows.scale[rows] / self.units.objective
        self.add_rows(np.flatnonzero(duals))
        self.update_penalties()

    def move_box(self, share: float) -> None:
        """Move each row's centre by this share of the way to its last dual."""
        ids = self._ids[: len(self._duals)]
        self.centre[ids] += share * (self._duals - self.centre[ids])
        self.update_penalties()

    @contextmanager
    def keeping_the_box(self) -> Iterator[None]:
        """Undo what the block does to the box, as an infeasible node widens it for no good."""
        centre, width = self.centre.copy(), self.width.copy()
        yield
        self.centre[: len(centre)], self.width[: len(width)] = centre, width
        self.update_penalties()

    def update_penalties(self) -> None:
        columns = np.flatnonzero(self._kind >= _BELOW)
        self._lp.set_costs(columns, self._penalties(self._kind[columns], self._what[columns]))

    def drop_idle(self, rounds: int) -> None:
        """Take out the paths and the rows that no solution has needed for so many rounds."""
        leaves = (self._idle_rows >= rounds) & (self._ids >= self._count)
        is_gone = (self._kind == _PATH) & (self._idle_columns >= rounds)
        is_gone |= (self._kind >= _BELOW) & np.isin(self._what, self._ids[leaves])
        # Each deletion costs the LP its factorisation, so only a fair number is worth it.
        if 5 * (is_gone.sum() + leaves.sum()) < (self._kind == _PATH).sum() + self.height:
            return
        self._lp.delete(np.flatnonzero(leaves), np.flatnonzero(is_gone))
        self._kind, self._what = self._kind[~is_gone], self._what[~is_gone]
        self._idle_columns = self._idle_columns[~is_gone]
        self._ids, self._constants = self._ids[~leaves], self._constants[~leaves]
        self._idle_rows = self._idle_rows[~leaves]
        self._by_column = None
        self._duals, self._paid = np.empty(0), joined([])

    def probe(self, within: Restrictions) -> float:
        """The LP's objective under other restrictions, with no new row and no new path."""
        self.restrict(within)
        found = self._lp.solve(self._state.checkpoint)
        return np.inf if found is None else self._objective(found.objective)

    def solve(self, is_stalled: Callable[[float], bool] | None = None) -> MasterSolution | None:
        """The LP's optimum, or None if it is unbounded within all rows or HiGHS fails.

        If its objective `is_stalled`, it gets central duals. The simplex method gives an extreme
        one of a degenerate LP's many optimal duals, at which pricing finds paths that gain nothing.
        """
        while (found := self._lp.solve(self._state.checkpoint)) is None:
            if not self._add_rows(self._count + np.arange(len(self.rows.all))):
                return None
        objective = self._objective(found.objective)
        central = self._lp.central_duals() if is_stalled and is_stalled(objective) else None
        if central is not None:
            found = found._replace(duals=central)
        kind, what, units, pool = self._kind, self._what, self.units, self.pool
        is_a_path, is_a_users = kind == _PATH, kind == _USER
        amounts = self._amounts(what[is_a_path], found.values[is_a_path])
        point = self._sums(amounts)
        point[what[is_a_users]] += found.values[is_a_users] * units.column[what[is_a_users]]
        self._duals = found.duals
        is_paid = (kind >= _BELOW) & (found.values > TOLERANCE)
        self._paid = self._row_of_ids()[what[is_paid]]
        duals = np.zeros(self._count + len(self.rows.all))
        duals[self._ids] = found.duals * units.objective / self._scales(self._ids)
        prices = self._prices(duals[self._count :])
        path_costs = np.asarray(pool.lines @ prices.costs)
        worth = self._worth(path_costs, duals[: self._count])
        lower, upper = self._sides(self._ids, self._constants)
        is_slack = np.minimum(found.activity - lower, upper - found.activity) > 1e3 * TOLERANCE
        self._idle_rows = (self._idle_rows + 1) * is_slack
        is_idle = (found.values <= 0) & (np.abs(found.reduced_costs) > 1e3 * TOLERANCE)
        self._idle_columns = (self._idle_columns + 1) * is_idle
        penalty = units.objective * float(found.values[is_paid] @ self.width[what[is_paid]])
        has_new_rows = self._add_rows(self._count + self.rows.broken(point, amounts))
        return MasterSolution(
            objective, point, amounts, prices, path_costs, worth, penalty, not has_new_rows
        )

    def _sums(self, amounts: Floats) -> Floats:
        """The values of the path columns, for an amount on each path of the pool."""
        lines = self.pool.lines
        used = np.flatnonzero(amounts)
        counts = lines.indptr[used + 1] - lines.indptr[used]
        entries = ranges(lines.indptr[used], counts)
        terms = lines.data[entries] * amounts[used].repeat(counts)
        return np.bincount(lines.indices[entries], terms, self.pool.width).astype(float)

    def _objective(self, of_the_lp: float) -> float:
        offset = self.model.matrix.offset * (not self._has_penalties_only)
        return of_the_lp * self.units.objective + self._of_keys @ self._cost + offset

    def _prices(self, duals: Floats) -> Prices:
        width = self.pool.width
        floor = 4 * TOLERANCE * self.units.objective / resized(self.units.column, width, filler=1)
        offset = self.model.matrix.offset * (not self._has_penalties_only)
        return Prices.at(duals, self.rows.all, resized(self._cost, width), offset, floor)

    def _amounts(self, paths: Ints, values: Floats) -> Floats:
        """The amount on each path of the pool. A key has what the others leave."""
        owner, wanted = self.pool.owner[paths], self.model.commodities.amount
        # What is within the LP's tolerance of 0 is noise, unless it is much of a tiny demand.
        noise = (
            0.1 * TOLERANCE * np.minimum(self.units.amount, np.where(wanted > 0, wanted, np.inf))
        )
        given = values * self.units.amount[owner]
        given[given < noise[owner]] = 0.0
        amounts = np.zeros(len(self.pool))
        amounts[paths] = given
        left = wanted - np.bincount(owner, given, self._count)
        keyed = np.flatnonzero((self._key >= 0) & (left > noise + 1e-14 * wanted))
        amounts[self._key[keyed]] = left[keyed]
        return amounts

    def _worth(self, path_costs: Floats, duals: Floats) -> Floats:
        """The cost of each commodity's cheapest path in the LP, or the dual of its row if less."""
        worth = np.full(self._count, np.inf)
        with_rows = self._ids[self._ids < self._count]
        worth[with_rows] = duals[with_rows] + np.append(path_costs, 0.0)[self._key[with_rows]]
        paths = self._paths_in_use()
        paths = paths[self.is_allowed()[paths]]
        np.minimum.at(worth, self.pool.owner[paths], path_costs[paths])
        return worth

    def _paths_in_use(self) -> Ints:
        return joined([self._key[self._key >= 0], self._what[self._kind == _PATH]])

    def _moves(self, paths: Ints, lines: csr_array) -> csr_array:
        """What one unit of each path's column changes: its line, less the line of its key."""
        owner, count = self.pool.owner[paths], len(paths)
        keyed = np.flatnonzero(self._key[owner] >= 0)
        units = self.units.amount[owner]
        if not len(keyed):
            return csr_array((units, paths, np.arange(count + 1)), (count, lines.shape[0])) @ lines
        places = np.r_[np.arange(count), keyed], np.r_[paths, self._key[owner[keyed]]]
        return csr_array((np.r_[units, -units[keyed]], places), (count, lines.shape[0])) @ lines

    def _row_of_ids(self) -> Ints:
        row_of = np.full(self._count + len(self.rows.all), -1)
        row_of[self._ids] = np.arange(self.height)
        return row_of

    def _scales(self, ids: Ints) -> Floats:
        return np.r_[self.units.amount, self.rows.scale][ids]

    def _rows_by_column(self) -> csr_array:
        """A line for each column of the pool's, with its scaled entries in the rows of the LP."""
        if self._by_column is not None and self._by_column.shape[0] == self.pool.width:
            return self._by_column
        places = np.flatnonzero(self._ids >= self._count)
        own = self._ids[places] - self._count
        shape = self.height, len(self.rows.all)
        chosen = csr_array((1 / self.rows.scale[own], (places, own)), shape)
        self._by_column = csr_array((chosen @ self.rows.all.coefficients).T)
        return self._by_column

    def _sides(self, ids: Ints, constants: Floats) -> tuple[Floats, Floats]:
        """A commodity's row is Σ other paths = amount − key, with the key between its bounds."""
        amount, key = self.model.commodities.amount, self._key
        lower = np.r_[np.where(self._may_use_key, -np.inf, amount), self.rows.all.lower][ids]
        upper = np.r_[amount - np.append(self._least_amounts(), 0.0)[key], self.rows.all.upper][ids]
        return (lower - constants) / self._scales(ids), (upper - constants) / self._scales(ids)

    def _least_amounts(self) -> Floats:
        least = np.zeros(len(self.pool))
        least[list(self.within.least_amounts)] = list(self.within.least_amounts.values())
        return least

    def _bounds_of_paths(self, paths: Ints) -> tuple[Floats, Floats]:
        """With two finite bounds, a new column keeps the basis dual feasible at one of them."""
        owner = self.pool.owner[paths]
        upper = self.model.most_amounts(self.model.matrix.upper)[owner]
        # A fleet's route at its upper bound would break its rows so badly that the start is worse.
        upper[self.model.commodities.is_a_route[owner] & (self._key[owner] < 0)] = np.inf
        lower = self._least_amounts()[paths]
        upper = np.where(self._allows(paths), upper, lower)
        return lower / self.units.amount[owner], upper / self.units.amount[owner]

    def _bounds_of_users(self, columns: Ints) -> tuple[Floats, Floats]:
        """A measure's column is the slack by which the model pushes it above its true value."""
        is_slack, units = self.model.is_of_paths[columns], self.units.column[columns]
        lower = np.where(is_slack, 0.0, self.within.lower[columns]) / units
        return lower, np.where(is_slack, np.inf, self.within.upper[columns]) / units

    def _penalties(self, kinds: Ints, ids: Ints) -> Floats:
        if self._has_penalties_only:
            return np.ones(len(ids))
        return self.width[ids] + np.where(kinds == _BELOW, 1, -1) * self.centre[ids]

    def _add_user_columns(self) -> None:
        model, matrix = self.model, self.model.matrix
        is_live = ~model.is_of_paths & ((matrix.lower != 0) | (matrix.upper != 0))
        columns = joined([np.flatnonzero(is_live), model.slack_columns])
        costs = (self._cost * self.units.column)[columns] / self.units.objective
        no_entries = csr_array((len(columns), 0))
        self._add_columns(_USER, columns, costs, *self._bounds_of_users(columns), no_entries)

    def _add_columns(
        self,
        kind: int | Ints,
        what: Ints,
        costs: Floats,
        lower: Floats,
        upper: Floats,
        entries: csr_array,
    ) -> None:
        self._lp.add_columns(costs, lower, upper, entries)
        self._kind = np.r_[self._kind, np.full(len(what), kind)]
        self._what = np.r_[self._what, what]
        self._idle_columns = np.r_[self._idle_columns, 0 * what]

    def _add_rows(self, ids: Ints) -> bool:
        """Put the rows with these ids into the LP, and say whether any of them was not there."""
        if not len(ids) or not len(ids := np.setdiff1d(ids, self._ids)):
            return False
        commodities, own = ids[ids < self._count], ids[ids >= self._count] - self._count
        entries, constants = self._entries_of(own)
        constants = np.r_[np.zeros(len(commodities)), constants]
        for part, rows in [
            (self._entries_of_commodities(commodities), ids < self._count),
            (entries, ids >= self._count),
        ]:
            if part.shape[0]:
                self._lp.add_rows(*self._sides(ids[rows], constants[rows]), part)
        places = self.height + np.arange(len(ids))
        self._ids, self._constants = np.r_[self._ids, ids], np.r_[self._constants, constants]
        self._idle_rows = np.r_[self._idle_rows, 0 * ids]
        self._by_column = None
        self._add_penalty_columns(ids, places)
        return True

    def _entries_of(self, rows: Ints) -> tuple[csr_array, Floats]:
        """These of `rows` over the LP's columns, and the constants that the keys put into them."""
        if not len(rows):
            return csr_array((0, len(self._kind))), np.empty(0)
        by_column = csr_array(self.rows.all.coefficients[rows].T)
        paths, users = np.flatnonzero(self._kind == _PATH), np.flatnonzero(self._kind == _USER)
        of_users = diags_array(self.units.column[self._what[users]]) @ by_column[self._what[users]]
        entries = _spread(paths, len(self._kind)) @ (
            self._moves(self._what[paths], self.pool.lines) @ by_column
        )
        entries += _spread(users, len(self._kind)) @ of_users
        scaled = csr_array((entries @ diags_array(1 / self.rows.scale[rows])).T)
        return scaled, self._sums(self._amounts(joined([]), np.empty(0))) @ by_column

    def _entries_of_commodities(self, chosen: Ints) -> csr_array:
        """For each of these ascending commodities, Σ its paths − the column of its amount."""
        paths, users = np.flatnonzero(self._kind == _PATH), np.flatnonzero(self._kind == _USER)
        paths = paths[np.isin(self.pool.owner[self._what[paths]], chosen)]
        place_of_column = np.full(len(self.units.column) + 1, -1)
        place_of_column[self._what[users]] = users
        columns = self.model.commodities.amount_column[chosen]
        varying = np.flatnonzero(place_of_column[columns] >= 0)
        factors = self.units.column[columns[varying]] / self.units.amount[chosen[varying]]
        rows = np.r_[chosen.searchsorted(self.pool.owner[self._what[paths]]), varying]
        places = rows, np.r_[paths, place_of_column[columns[varying]]]
        return csr_array(
            (np.r_[np.ones(len(paths)), -factors], places), (len(chosen), len(self._kind))
        )

    def _extend_the_box(self) -> None:
        if (known := len(self.width)) < self._count + len(self.rows.all):
            widths = np.r_[self._widths_of_commodities(), self.rows.first_penalties()]
            self.width = np.r_[self.width, widths[known:]]
            self.centre = resized(self.centre, len(self.width))

    def _add_penalty_columns(self, ids: Ints, places: Ints) -> None:
        self._extend_the_box()
        has_floor = np.r_[np.ones(self._count, dtype=bool), self.rows.has_floor][ids]
        has_ceiling = np.r_[np.zeros(self._count, dtype=bool), self.rows.has_ceiling][ids]
        kinds = np.repeat([_BELOW, _ABOVE], [has_floor.sum(), has_ceiling.sum()])
        what, count = np.r_[ids[has_floor], ids[has_ceiling]], len(kinds)
        signs = np.where(kinds == _BELOW, 1.0, -1.0)
        rows = np.r_[places[has_floor], places[has_ceiling]]
        entries = csr_array((signs, rows, np.arange(count + 1)), (count, self.height))
        bounds = np.zeros(count), np.full(count, np.inf)
        self._add_columns(kinds, what, self._penalties(kinds, what), *bounds, entries)

    def _widths_of_commodities(self) -> Floats:
        """Sending nothing costs at first as much as a few long paths, and twice what it earns."""
        commodities, units = self.model.commodities, self.units
        earned = np.abs(np.append(self.model.matrix.cost, 0.0)[commodities.amount_column])
        longest = self.pool.paths.lengths.max(initial=1)
        return 16.0 * max(longest, 8) + 2 * earned * units.amount / units.objective


def _spread(places: Ints, height: int) -> csr_array:
    """The matrix that moves line n to the line `places[n]`, among so many."""
    count = len(places)
    return csr_array((np.ones(count), (places, np.arange(count))), (height, count))
