"""The master LP of Dantzig and Wolfe: a mixture of known paths for each trip.

    minimise cost·point,  with point = Σ share[p]·footprint(p) + the user's columns,
    Σ share over each trip's paths = 1, or its `used`;  and the model's rows at that point.

A row joins the LP only once a solution breaks it, and may be broken there at a penalty. So the LP
always has a solution, and none of this can make a bound wrong: `bounding.py` takes only its duals.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack

from robustsp.arrays import Floats, Ints, Mask, joined
from robustsp.colgen.path_model import PathModel
from robustsp.colgen.tuning import EngineTuning
from robustsp.search.tracker import SolveState
from robustsp.solvers import Rows
from robustsp.solvers.compiler import Form, as_matrix
from robustsp.solvers.growing import GrowingLp
from robustsp.solvers.scaling import power_of_two
from robustsp.tolerances import SOLVER_TOLERANCE

_USER, _PENALTY = -1, -2  # In place of a trip's number, for the LP's other columns.
_SIZE_OF_A_COST = 2.0**7  # The LP sees its largest first cost at about this size.


@dataclass(frozen=True)
class MasterSolution:
    """`shares` has a value for each column of the LP, and `duals` one for each of `Master.rows`."""

    objective: float
    shares: Floats
    point: Floats
    duals: Floats
    pays_penalties: bool


class Master:
    """The LP, and its pool of rows.

    Attributes
    ----------
    rows
        The model's rows, and then those made here: tangents of its curves, and x ≤ gate for the
        arcs under `only_on` that a known path uses. Each such x is a column after the model's.
    gate_columns
        For each trip, those columns by the row of the network.
    paths, trip_of
        For each column of the LP, its path if it has one; and the number of its trip, or below 0.
    """

    def __init__(self, model: PathModel, state: SolveState, first: list[list[Ints]]) -> None:
        self._model, self._state = model, state
        matrix, count = model.matrix, len(model.trips)
        self.rows, self.cost = matrix.rows, matrix.cost
        self.gate_columns: list[dict[int, int]] = [{} for _ in model.trips]
        self.paths: list[Ints | None] = []
        self.trip_of = np.empty(0, dtype=np.intp)
        self._footprints: Any = csr_array((0, len(self.cost)))
        self._known: dict[tuple[int, bytes], int] = {}
        self._active = np.empty(0, dtype=np.intp)  # The rows that follow those of the trips.
        self._row_scale = np.empty(0)
        self._in_lp: Any = csr_array((0, len(self.cost)))
        self._lp = GrowingLp()
        self._unit = self._objective_unit(first)
        self._penalties = 0
        is_needed = np.array([trip.used is None for trip in model.trips], dtype=float)
        self._lp.add_rows(is_needed, is_needed, csr_array((count, 0)))
        self.user_columns = self._add_user_columns()
        self._add_penalty_columns(np.arange(count), np.ones(count))
        self.add_paths([(number, path) for number, own in enumerate(first) for path in own])
        self._activate(self._rows_that_keep_it_bounded())

    def add_paths(self, pairs: list[tuple[int, Ints]]) -> int:
        """Add these paths of these trips, and say how many of them were new."""
        new = {(number, path.tobytes()): path for number, path in pairs}
        new = {key: path for key, path in new.items() if key not in self._known}
        if not new:
            return 0
        gates: list[tuple[int, int]] = []
        forms = [self._footprint(number, path, gates) for (number, _), path in new.items()]
        self._add_gate_rows(gates)
        self._known |= {key: len(self.paths) + place for place, key in enumerate(new)}
        trips = np.array([number for number, _ in new])
        ones = np.ones(len(trips)), trips, np.arange(len(trips) + 1)
        in_trips = csr_array(ones, (len(trips), len(self._model.trips)))
        zeros = np.zeros(len(trips))
        self._add_columns(as_matrix(forms, len(self.cost)), in_trips, zeros, zeros + np.inf, trips)
        self.paths[-len(trips) :] = new.values()
        self._state.counts["paths"] += len(trips)
        return len(trips)

    def column_of(self, number: int, path: Ints) -> int:
        self.add_paths([(number, path)])
        return self._known[number, path.tobytes()]

    def column_of_variable(self, columns: Ints) -> Ints:
        """The LP's column for each of these columns of the user's."""
        return self.user_columns.searchsorted(columns)

    def set_bounds(self, columns: Ints, lower: Floats | float, upper: Floats | float) -> None:
        zeros = np.zeros(len(columns))
        self._lp.set_bounds(columns, zeros + lower, zeros + upper)

    def cheapest(self, costs: Floats, among: Mask | None = None) -> Floats:
        """For each trip, the least that a known path adds at these costs by column."""
        is_a_path = self.trip_of >= 0
        if among is not None:
            is_a_path &= among
        least = np.full(len(self._model.trips), np.inf)
        np.minimum.at(least, self.trip_of[is_a_path], (self._footprints @ costs)[is_a_path])
        return least

    def best_paths(self, costs: Floats) -> list[list[Ints]]:
        """For each trip, the known paths that add least at these costs by column."""
        found: list[list[Ints]] = [[] for _ in self._model.trips]
        added = self._footprints[:, : len(costs)] @ costs
        for column in np.argsort(added, kind="stable").tolist():
            if (path := self.paths[column]) is not None:
                found[self.trip_of[column]].append(path)
        return [paths[: self._state.tuning[EngineTuning].paths_kept_a_trip] for paths in found]

    def footprints_of(self, columns: Ints) -> csr_array:
        return self._footprints[columns]

    def raise_penalty(self) -> bool:
        """Make it dearer to break a row, unless that has been done often enough."""
        if self._penalties >= self._state.tuning[EngineTuning].most_penalties:
            return False
        self._penalties += 1
        columns = np.flatnonzero(self.trip_of == _PENALTY)
        self._lp.set_costs(columns, np.full(len(columns), self._penalty))
        return True

    def solve(self) -> MasterSolution | None:
        """The optimum within all rows of the pool, or None if the LP is unbounded or fails."""
        rounds_of_tangents = self._state.tuning[EngineTuning].rounds_of_tangents
        while True:
            found = self._lp.solve(self._state.checkpoint)
            if found is None:
                if self._activate(np.arange(len(self.rows))) or self.raise_penalty():
                    continue
                return None
            point = found.values @ self._footprints
            if self._activate(self._broken_rows(point)):
                continue
            rounds_of_tangents -= 1
            if rounds_of_tangents < 0 or not self._add_tangents(point):
                break
        duals = np.zeros(len(self.rows))
        duals[self._active] = found.duals[len(self._model.trips) :] * self._unit / self._row_scale
        objective = found.objective * self._unit + self._model.matrix.offset
        pays = found.values[self.trip_of == _PENALTY].max(initial=0) > SOLVER_TOLERANCE
        return MasterSolution(objective, found.values, point, duals, bool(pays))

    @property
    def _penalty(self) -> float:
        return (
            2
            * _SIZE_OF_A_COST
            * self._state.tuning[EngineTuning].growth_of_the_penalty ** self._penalties
        )

    def _objective_unit(self, first: list[list[Ints]]) -> float:
        matrix, trips = self._model.matrix, self._model.trips
        sizes = [
            abs(trip.footprint(p).at(self.cost))
            for trip, own in zip(trips, first, strict=True)
            for p in own
        ]
        of_users = np.abs(self.cost[~self._model.is_of_paths & (matrix.lower < matrix.upper)])
        typical = float(np.median(of_users[of_users > 0])) if of_users.any() else 0.0
        return float(power_of_two(max(max(sizes, default=0.0), typical) or 1.0)) / _SIZE_OF_A_COST

    def _add_user_columns(self) -> Ints:
        """Besides those, a worst case that the model would push up may exceed its true value."""
        model, matrix = self._model, self._model.matrix
        is_live = (matrix.lower != 0) | (matrix.upper != 0)
        is_live[joined(each.gates[each.gates >= 0] for each in model.fleets)] = True
        optional = [(trip.used, n) for n, trip in enumerate(model.trips) if trip.used is not None]
        is_live[[used for used, _ in optional]] = True
        users = np.flatnonzero(is_live & ~model.is_of_paths)
        columns = joined([users, model.slack_columns])
        count = len(columns)
        units = csr_array((np.ones(count), columns, np.arange(count + 1)), (count, len(self.cost)))
        places = users.searchsorted([used for used, _ in optional]), [n for _, n in optional]
        in_trips = csr_array((-np.ones(len(optional)), places), (count, len(model.trips)))
        lower, upper = np.zeros(count), np.full(count, np.inf)
        lower[: len(users)], upper[: len(users)] = matrix.lower[users], matrix.upper[users]
        self._add_columns(units, in_trips, lower, upper, np.full(count, _USER))
        return users

    def _add_columns(
        self, footprints: csr_array, in_trips: csr_array, lower: Floats, upper: Floats, trips: Ints
    ) -> None:
        entries = csr_array(vstack([in_trips.T, self._in_lp @ footprints.T]).T)
        self._lp.add_columns(footprints @ self.cost / self._unit, lower, upper, entries)
        self._record(footprints, trips)

    def _add_penalty_columns(self, rows: Ints, signs: Floats) -> None:
        count, zeros = len(rows), np.zeros(len(rows))
        entries = csr_array((signs, rows, np.arange(count + 1)), (count, rows.max(initial=0) + 1))
        self._lp.add_columns(zeros + self._penalty, zeros, zeros + np.inf, entries)
        self._record(csr_array((count, len(self.cost))), np.full(count, _PENALTY))

    def _record(self, footprints: csr_array, trips: Ints) -> None:
        self._footprints = csr_array(vstack([self._footprints, footprints], format="csr"))
        self.trip_of = np.r_[self.trip_of, trips]
        self.paths += [None] * len(trips)

    def _footprint(self, number: int, path: Ints, gates: list[tuple[int, int]]) -> Form:
        """With a column for each gated arc. Those that are new go to `gates`, with their gate."""
        trip, own = self._model.trips[number], self.gate_columns[number]
        form = trip.footprint(path)
        if not len(trip.gates_along(path)):
            return form
        assert trip.fleet is not None
        gated = path[trip.fleet.gates[path] >= 0].tolist()
        for row in gated:
            if row not in own:
                own[row] = len(self.cost) + len(gates)
                gates.append((own[row], int(trip.fleet.gates[row])))
        return Form(
            np.r_[form.columns, [own[row] for row in gated]],
            np.r_[form.factors, np.ones(len(gated))],
        )

    def _add_gate_rows(self, gates: list[tuple[int, int]]) -> None:
        if not gates:
            return
        count, width = len(gates), len(self.cost) + len(gates)
        entries = np.tile([1.0, -1.0], count), np.ravel(gates), 2 * np.arange(count + 1)
        new = Rows(csr_array(entries, (count, width)), np.full(count, -np.inf), np.zeros(count))
        self.rows = Rows.stack([self.rows, new], width)
        self.cost = np.r_[self.cost, np.zeros(count)]
        self._footprints.resize((len(self.paths), width))
        self._in_lp.resize((len(self._active), width))

    def _rows_that_keep_it_bounded(self) -> Ints:
        """Those with a column of the user's that the objective would drive to infinity."""
        matrix = self._model.matrix
        is_endless = np.where(matrix.cost > 0, matrix.lower == -np.inf, matrix.upper == np.inf)
        is_endless &= (matrix.cost != 0) & ~self._model.is_of_paths
        return np.flatnonzero(abs(matrix.rows.coefficients) @ is_endless)

    def _broken_rows(self, point: Floats) -> Ints:
        activity = self.rows.coefficients @ point
        excess = np.maximum(self.rows.lower - activity, activity - self.rows.upper)
        suspects = np.flatnonzero(excess > 0)
        size = abs(self.rows.coefficients[suspects]) @ np.abs(point)
        return suspects[excess[suspects] > 1e-3 * SOLVER_TOLERANCE * size]

    def _add_tangents(self, point: Floats) -> bool:
        matrix, lifted = self._model.matrix, point.copy()
        lifted[matrix.curved[0]] *= 1 + SOLVER_TOLERANCE
        if not (tangents := matrix.tangents(lifted)):
            return False
        first = len(self.rows)
        self.rows = Rows.stack([self.rows, *tangents], len(self.cost))
        return self._activate(np.arange(first, len(self.rows)))

    def _activate(self, places: Ints) -> bool:
        """Put these rows of the pool into the LP, and say whether any of them is new there."""
        if not len(places := np.setdiff1d(places, self._active)):
            return False
        given = self.rows.take(places)
        entries = Rows(csr_array(given.coefficients @ self._footprints.T), given.lower, given.upper)
        largest = entries.per_row(np.maximum, np.abs(entries.coefficients.data), 0.0)
        own = given.per_row(np.maximum, np.abs(given.coefficients.data), 1.0)
        scale = power_of_two(np.where(largest > 0, largest, own))
        shrink = diags_array(1 / scale)
        self._lp.add_rows(
            given.lower / scale, given.upper / scale, csr_array(shrink @ entries.coefficients)
        )
        in_lp = len(self._model.trips) + len(self._active) + np.arange(len(places))
        self._active, self._row_scale = np.r_[self._active, places], np.r_[self._row_scale, scale]
        self._in_lp = csr_array(vstack([self._in_lp, shrink @ given.coefficients], format="csr"))
        has_floor, has_ceiling = given.lower > -np.inf, given.upper < np.inf
        signs = np.repeat([1.0, -1.0], [has_floor.sum(), has_ceiling.sum()])
        self._add_penalty_columns(np.r_[in_lp[has_floor], in_lp[has_ceiling]], signs)
        self._lp.prefer_dual_simplex()
        return True
