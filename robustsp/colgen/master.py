"""The master LP of Dantzig and Wolfe: amounts on the known paths of each commodity.

Three things keep it small. A commodity needs a row only from its third path on (`keys.py`). A row
of the model joins only once a solution breaks it. And idle rows and columns leave (`layout.py`).

Each row may be broken at a penalty (`box.py`). So the LP has a solution, and its duals cannot swing
far. None of this can make a bound wrong: `duals.py` takes only the duals.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from robustsp.arrays import Floats, Ints, Mask, joined, resized
from robustsp.colgen.box import Box
from robustsp.colgen.duals import Prices
from robustsp.colgen.keys import Keys
from robustsp.colgen.layout import PATH, SHORTFALL, USER, Layout
from robustsp.colgen.master_rows import MasterRows
from robustsp.colgen.model import PathModel
from robustsp.colgen.pool import Pool
from robustsp.colgen.restrictions import Restrictions
from robustsp.colgen.units import Units
from robustsp.search.tracker import SolveState
from robustsp.solvers import Rows
from robustsp.solvers.growing import TOLERANCE, Solution

_LEAST_GAIN = 4 * TOLERANCE  # The LP may not pivot on a path that gains less, in its own units.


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
    """`tolerance` is, for each commodity, the least gain on a unit that the LP can tell from 0."""

    def __init__(
        self, model: PathModel, pool: Pool, first: Ints, within: Restrictions, state: SolveState
    ) -> None:
        """`first` has paths of the pool to start with. Each commodity's earliest is its key."""
        self.model = model
        self.pool = pool
        self.within = within
        self.units = Units(model, pool, first)
        self.rows = MasterRows(model, pool, self.units)
        self.tolerance = _LEAST_GAIN * self.units.objective / self.units.amount
        self._state = state
        self._count = len(model.commodities)  # Row n of `rows` has the id `_count` + n.
        self._cost = model.matrix.cost
        self._has_penalties_only = False
        self._keys = Keys(model, pool, self.units, first)
        self._of_keys = self._keys.sums()[: len(self._cost)]
        self._may_use_key = self._keys.path >= 0
        self._is_allowed = np.ones(0, dtype=bool)
        self._box = Box()
        self._layout = Layout(model, pool, self.units, self.rows, self._keys)
        self._lp = self._layout.lp
        self._add_user_columns()
        self.add_paths(first)
        keyless = np.flatnonzero(self._keys.path < 0)
        self._add_rows(joined([keyless, self._count + self.rows.bounding()]))
        self.restrict(within)

    @property
    def height(self) -> int:
        return len(self._layout.ids)

    @property
    def is_unbounded(self) -> bool:
        return self._lp.is_unbounded

    def add_paths(self, paths: Ints) -> int:
        """Put these paths of the pool into the LP, and say how many were not there."""
        if len(paths):
            paths = np.setdiff1d(paths, self._paths_in_use())
        if not len(paths):
            return 0
        _, others = self._layout.columns(PATH)
        columns_a_commodity = np.bincount(self.pool.owner[joined([paths, others])])
        self._add_rows(np.flatnonzero(columns_a_commodity > 1))
        differences = self._keys.differences(paths, self.pool.lines)
        costs = differences @ resized(self._cost, self.pool.width) / self.units.objective
        entries = self._layout.entries_of_paths(paths, differences)
        self._layout.add_columns(PATH, paths, costs, self._bounds_of_paths(paths), entries)
        return len(paths)

    def restrict(self, within: Restrictions) -> None:
        """Let these restrictions replace the last ones."""
        layout = self._layout
        self.within = within
        self._is_allowed = np.ones(0, dtype=bool)
        keyed = np.flatnonzero(self._keys.path >= 0)
        keys = self._keys.path[keyed]
        self._may_use_key[keyed] = self._allows(keys)
        fixed = np.array(list(within.least_amounts), dtype=np.intp)
        self.add_paths(fixed)
        # A key has no column, so only its commodity's row can put a bound on it.
        needs_a_row = ~self._may_use_key[keyed] | np.isin(keys, fixed)
        self._add_rows(joined([keyed[needs_a_row], self._count + self.rows.restrict(within)]))
        places, paths = layout.columns(PATH)
        self._lp.set_bounds(places, *self._bounds_of_paths(paths))
        places, users = layout.columns(USER)
        self._lp.set_bounds(places, *self._bounds_of_users(users))
        self._lp.set_sides(np.arange(self.height), *self._sides(layout.ids, layout.constants))

    def is_allowed(self) -> Mask:
        """Which paths of the pool the restrictions leave."""
        new = np.arange(len(self._is_allowed), len(self.pool))
        if len(new):
            self._is_allowed = np.r_[self._is_allowed, self._allows(new)]
        return self._is_allowed

    def add_rows(self, rows: Ints) -> bool:
        """Put these of `rows` into the LP, and say whether any of them was not there."""
        return self._add_rows(self._count + rows)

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
        path_places, paths = self._layout.columns(PATH)
        user_places, users = self._layout.columns(USER)
        by_path = (self.pool.lines @ resized(self._cost, self.pool.width))[:, None]
        of_paths = self._keys.differences(paths, csr_array(by_path)).toarray()[:, 0]
        of_users = (self._cost * self.units.column)[users]
        costs = np.r_[of_paths, of_users] / self.units.objective
        self._lp.set_costs(np.r_[path_places, user_places], costs)
        self._update_penalties()

    def raise_penalties(self, growth: float, *, everywhere: bool = False) -> None:
        """Widen the box where a penalty was paid; or `everywhere`, and then around 0."""
        if everywhere:
            self._box.widen_around_zero(growth)
        else:
            self._box.widen_where_paid(growth)
        self._update_penalties()

    def centre_on(self, duals: Floats) -> None:
        """Put the box around these duals of the model's rows, and the priced rows into the LP."""
        rows = np.arange(len(duals))
        self._extend_the_box()
        self._box.centre[self._count + rows] = duals * self.rows.scale[rows] / self.units.objective
        self.add_rows(np.flatnonzero(duals))
        self._update_penalties()

    def move_box(self, share: float) -> None:
        self._box.move(share)
        self._update_penalties()

    @contextmanager
    def keeping_the_box(self) -> Iterator[None]:
        """Undo what the block does to the box, as an infeasible node widens it for no good."""
        with self._box.restored():
            yield
        self._update_penalties()

    def drop_idle(self, rounds: int) -> None:
        """Take out the paths and the rows that no solution has needed for so many rounds."""
        if self._layout.drop_idle(rounds):
            self._box.forget_duals()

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
        layout = self._layout
        found = self._lp.solve(self._state.checkpoint)
        if found is None and self.add_rows(np.arange(len(self.rows.all))):
            found = self._lp.solve(self._state.checkpoint)
        if found is None:
            return None
        objective = self._objective(found.objective)
        central = self._lp.central_duals() if is_stalled and is_stalled(objective) else None
        if central is not None:
            found = found._replace(duals=central)

        places, paths = layout.columns(PATH)
        amounts = self._keys.amounts(paths, found.values[places])
        point = self.pool.sums(amounts)
        places, users = layout.columns(USER)
        point[users] += found.values[places] * self.units.column[users]

        duals = np.zeros(self._count + len(self.rows.all))
        duals[layout.ids] = found.duals * self.units.objective / layout.scales(layout.ids)
        prices = self._prices(duals[self._count :])
        path_costs = np.asarray(self.pool.lines @ prices.costs)
        worth = self._worth(path_costs, duals[: self._count])

        penalty = self._note_penalties(found)
        layout.count_idle(found, *self._sides(layout.ids, layout.constants))
        is_complete = not self.add_rows(self.rows.broken(point, amounts))
        return MasterSolution(
            objective, point, amounts, prices, path_costs, worth, penalty, is_complete
        )

    def _note_penalties(self, found: Solution) -> float:
        """Tell the box of a solution's duals, and return what it pays for breaking rows."""
        layout = self._layout
        places = layout.penalty_columns()
        places = places[found.values[places] > TOLERANCE]
        paid = layout.what[places]
        self._box.note_duals(layout.ids, found.duals, np.isin(layout.ids, paid))
        return self.units.objective * float(found.values[places] @ self._box.width[paid])

    @property
    def _offset(self) -> float:
        return 0.0 if self._has_penalties_only else self.model.matrix.offset

    def _objective(self, of_the_lp: float) -> float:
        return of_the_lp * self.units.objective + float(self._of_keys @ self._cost) + self._offset

    def _prices(self, duals: Floats) -> Prices:
        width = self.pool.width
        floor = _LEAST_GAIN * self.units.objective / resized(self.units.column, width, filler=1)
        return Prices.at(duals, self.rows.all, resized(self._cost, width), self._offset, floor)

    def _worth(self, path_costs: Floats, duals: Floats) -> Floats:
        """The cost of each commodity's cheapest path in the LP, or the dual of its row if less."""
        ids = self._layout.ids
        with_rows = ids[ids < self._count]
        of_keys = np.append(path_costs, 0.0)[self._keys.path[with_rows]]  # No key, −1, costs 0.
        worth = np.full(self._count, np.inf)
        worth[with_rows] = duals[with_rows] + of_keys
        paths = self._paths_in_use()
        paths = paths[self.is_allowed()[paths]]
        np.minimum.at(worth, self.pool.owner[paths], path_costs[paths])
        return worth

    def _paths_in_use(self) -> Ints:
        keys = self._keys.path
        _, others = self._layout.columns(PATH)
        return joined([keys[keys >= 0], others])

    def _allows(self, paths: Ints) -> Mask:
        return self.within.allow(self.pool.owner[paths], self.pool.paths.take(paths))

    def _sides(self, ids: Ints, constants: Floats) -> tuple[Floats, Floats]:
        """A commodity's row is Σ other paths = amount − key, with the key between its bounds."""
        amount = self.model.commodities.amount
        least_on_keys = np.append(self._least_amounts(), 0.0)[self._keys.path]
        lower = np.r_[np.where(self._may_use_key, -np.inf, amount), self.rows.all.lower][ids]
        upper = np.r_[amount - least_on_keys, self.rows.all.upper][ids]
        scales = self._layout.scales(ids)
        return (lower - constants) / scales, (upper - constants) / scales

    def _least_amounts(self) -> Floats:
        least = np.zeros(len(self.pool))
        least[list(self.within.least_amounts)] = list(self.within.least_amounts.values())
        return least

    def _bounds_of_paths(self, paths: Ints) -> tuple[Floats, Floats]:
        """With two finite bounds, a new column keeps the basis dual feasible at one of them."""
        owner = self.pool.owner[paths]
        upper = self.model.most_amounts(self.model.matrix.upper)[owner]
        # A fleet's route at its upper bound would break its rows so badly that the start is worse.
        upper[self.model.commodities.is_a_route[owner] & (self._keys.path[owner] < 0)] = np.inf
        lower = self._least_amounts()[paths]
        upper = np.where(self._allows(paths), upper, lower)
        return lower / self.units.amount[owner], upper / self.units.amount[owner]

    def _bounds_of_users(self, columns: Ints) -> tuple[Floats, Floats]:
        """A measure's column is the slack by which the model pushes it above its true value."""
        is_slack = self.model.is_of_paths[columns]
        lower = np.where(is_slack, 0.0, self.within.lower[columns])
        upper = np.where(is_slack, np.inf, self.within.upper[columns])
        return lower / self.units.column[columns], upper / self.units.column[columns]

    def _add_user_columns(self) -> None:
        model = self.model
        is_live = ~model.is_of_paths & ((model.matrix.lower != 0) | (model.matrix.upper != 0))
        columns = joined([np.flatnonzero(is_live), model.slack_columns])
        costs = (self._cost * self.units.column)[columns] / self.units.objective
        no_entries = csr_array((len(columns), 0))
        self._layout.add_columns(USER, columns, costs, self._bounds_of_users(columns), no_entries)

    def _add_rows(self, ids: Ints) -> bool:
        """Like `add_rows`, by id. Each row gets a penalty column for each side that it may have."""
        if len(ids):
            ids = np.setdiff1d(ids, self._layout.ids)
        if not len(ids):
            return False
        places = self._layout.add_rows(ids, self._sides)
        self._extend_the_box()
        has_floor = np.r_[np.ones(self._count, dtype=bool), self.rows.has_floor][ids]
        has_ceiling = np.r_[np.zeros(self._count, dtype=bool), self.rows.has_ceiling][ids]
        self._layout.add_penalty_columns(places[has_floor], places[has_ceiling], self._penalties)
        return True

    def _extend_the_box(self) -> None:
        if len(self._box.width) < self._count + len(self.rows.all):
            self._box.extend(self.rows.first_penalties())

    def _penalties(self, kinds: Ints, ids: Ints) -> Floats:
        if self._has_penalties_only:
            return np.ones(len(ids))
        return self._box.penalties(ids, kinds == SHORTFALL)

    def _update_penalties(self) -> None:
        layout = self._layout
        places = layout.penalty_columns()
        self._lp.set_costs(places, self._penalties(layout.kind[places], layout.what[places]))
