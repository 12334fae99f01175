"""A model as the engine sees it: paths, and one matrix of all that couples them.

A path's own rows are not in that matrix. The path shows there only through the few columns that
the model mentions: some of its arcs, its *measures*, and the loads of its fleet.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from robustsp.arrays import Floats, Ints, Mask, common_unit, joined
from robustsp.milp.formulation import Auxiliaries, Written
from robustsp.problems import Core
from robustsp.solvers import Matrix, Rows
from robustsp.solvers.compiler import Form
from robustsp.tolerances import TIE


class Measure(NamedTuple):
    """A column that holds a number of one path.

    That is its objective if `index` is 0, and else its worst use of the resource with that index
    in `sums`. If it has `weights` by row, it is their plain sum, and a `path_sum` has no index.
    """

    column: int
    index: int | None  # type: ignore[assignment]
    weights: Floats | None = None

    def of(self, core: Core, path: Ints) -> float:
        if self.index is None:
            assert self.weights is not None
            return float(self.weights[path].sum())
        return core.worst_use(self.index, path) if self.index else core.objective(path)

    def typical_size(self, core: Core) -> float:
        """The median of what one arc adds, among the arcs that add anything; or 0."""
        if self.weights is not None:
            by_row = self.weights
        elif self.index and core.sums is not None:
            by_row = core.sums.use_alone()[self.index]
        else:
            by_row = core.arc_sizes()
        sizes = np.abs(by_row[:: 1 + len(by_row) // 200])
        sizes = sizes[(sizes > 0) & (sizes < np.inf)]
        return float(np.quantile(sizes, 0.5, method="lower")) if len(sizes) else 0.0


@dataclass(frozen=True, eq=False)
class Fleet:
    """By row of the network: the column of its load, and that of its `only_on` variable or −1."""

    load: Ints
    gates: Ints


@dataclass(frozen=True, eq=False)
class Trip:
    """One path of a model.

    Attributes
    ----------
    core
        Its problem, in which the arcs that bounds on x rule out are closed.
    formulation
        The one in which its rows are to be written, unless they are `kept`.
    rows, x
        The ascending rows of the network whose x the model mentions, and the columns of those.
    forced
        The rows whose x has a lower bound of 1.
    used
        The column of its binary, if it is optional.
    kept, auxiliary
        The builder's variables and their columns, if its rows are in the matrix after all. They are
        for a small model, and for a path whose rows or variables the user has reached into.
    is_strict
        Whether those variables must have their true values. If not, they are plain algebra.
    is_unwritten
        Whether the user's model has no rows for it, and so no memory to match theirs.
    """

    name: str
    core: Core
    formulation: str
    rows: Ints
    x: Ints
    forced: Ints
    measures: list[Measure]
    used: int | None
    fleet: Fleet | None
    demand: float
    kept: Written | None
    auxiliary: Ints
    is_strict: bool
    is_unwritten: bool
    _footprints: dict[bytes, Form] = field(default_factory=dict, init=False)

    def footprint(self, path: Ints) -> Form:
        """The columns that a path adds to, and the amounts that it adds."""
        if (key := path.tobytes()) not in self._footprints:
            columns = [np.array([each.column for each in self.measures]), self.x_along(path)]
            amounts = [
                np.array([each.of(self.core, path) for each in self.measures]),
                np.ones(len(columns[1])),
            ]
            if self.fleet is not None:
                columns.append(self.fleet.load[path])
                amounts.append(np.full(len(path), self.demand))
            self._footprints[key] = Form(joined(columns), np.concatenate(amounts))
        return self._footprints[key]

    def measured(self, path: Ints) -> Floats:
        """The value of each of its measures for a path."""
        return self.footprint(path).factors[: len(self.measures)]

    def x_along(self, path: Ints) -> Ints:
        """The columns of those arcs of a path that the model mentions."""
        if not len(self.rows):
            return self.x
        places = np.minimum(self.rows.searchsorted(path), len(self.rows) - 1)
        return self.x[places[self.rows[places] == path]]

    def gates_along(self, path: Ints | None) -> Ints:
        """The columns that must be 1 for the trip to take this path."""
        if path is None or self.fleet is None:
            return self.x[:0]
        gates = self.fleet.gates[path]
        return gates[gates >= 0]

    def admits(self, path: Ints | None) -> bool:
        """Whether the trip's own problem allows a simple path, or allows it to have none."""
        if path is None:
            return self.used is not None
        return not self.core.closed[path].any() and self.core.fits(path)


@dataclass(frozen=True, eq=False)
class SharedWorstCase:
    """A block of `add_worst_case` or `add_risk`. Its loads are `loads @ values + constants`."""

    block: Any
    adversary: Any  # An `Adversary` of modeling/, which lies above.
    order: Auxiliaries
    auxiliary: Ints
    loads: Any
    constants: Floats

    def complete(self, values: Floats) -> None:
        """Set its auxiliary columns to their true values."""
        pairs = self.adversary.completion(self.block, self.loads @ values + self.constants)
        values[self.auxiliary] = self.order.spread(pairs)


class WorstCase(NamedTuple):
    """A `value` or a `usage`, by the part of its expression that rows hold only from below."""

    name: str
    form: Form
    auxiliary: Ints  # All the columns that must be free for it to rise.


@dataclass(frozen=True, eq=False)
class PathModel:
    """Minimise `matrix` over one path for each trip, and values for the columns that those leave.

    Attributes
    ----------
    owners
        For each row, the constraint that it is, or the variable whose bound it is.
    is_users
        Which rows the user wrote. The others define a worst case.
    pushed
        The worst cases that some row or the objective would gain by pushing up.
    names
        The variable of each column, as far as the columns have one.
    """

    matrix: Matrix
    trips: list[Trip]
    shared: list[SharedWorstCase]
    owners: list[Any]
    is_users: Mask
    pushed: list[WorstCase]
    has_own_objective: bool
    names: list[Any]

    @cached_property
    def fleets(self) -> list[Fleet]:
        return list(dict.fromkeys(each.fleet for each in self.trips if each.fleet))

    @cached_property
    def is_of_paths(self) -> Mask:
        """Which columns are sums of footprints."""
        is_of_paths = np.zeros(len(self.matrix.cost), dtype=bool)
        for trip in self.trips:
            is_of_paths[trip.x] = True
        is_of_paths[self.measure_columns] = True
        for fleet in self.fleets:
            is_of_paths[fleet.load] = True
        return is_of_paths

    @cached_property
    def measure_columns(self) -> Ints:
        return np.array(
            [each.column for trip in self.trips for each in trip.measures], dtype=np.intp
        )

    @cached_property
    def slack_columns(self) -> Ints:
        """The measures that the arc formulation lets the model push above their true values."""
        measures = (each for trip in self.trips for each in trip.measures)
        columns = np.array(
            [each.column for each in measures if each.weights is None], dtype=np.intp
        )
        return np.intersect1d(columns, joined(each.auxiliary for each in self.pushed))

    @cached_property
    def user_rows(self) -> Rows:
        return self.matrix.rows.take(self.is_users)

    @cached_property
    def rows_of_varying_columns(self) -> Rows:
        """The rows with their fixed terms moved to the sides, which are widened for rounding."""
        matrix = self.matrix
        is_fixed = (matrix.lower == matrix.upper) & (~self.is_of_paths | (matrix.upper == 0))
        fixed_values = np.where(is_fixed, matrix.lower, 0.0)
        constants = matrix.rows.coefficients @ fixed_values
        room = matrix.allowance(matrix.rows, fixed_values)
        varying = csr_array(matrix.rows.coefficients.multiply(~is_fixed))
        lower, upper = matrix.rows.lower - constants, matrix.rows.upper - constants
        return Rows(varying, lower - room - TIE * np.abs(lower), upper + room + TIE * np.abs(upper))

    def objective_unit(self) -> float:
        """A number that divides the differences between all objectives; or 0."""
        matrix = self.matrix
        steps = matrix.integer * 1.0
        for trip in self.trips:
            for each in trip.measures:
                if matrix.cost[each.column] and each.index == 0:
                    steps[each.column] = trip.core.objective_unit
        for fleet in self.fleets:
            demands = [trip.demand for trip in self.trips if trip.fleet is fleet]
            steps[fleet.load] = common_unit(np.array(demands))
        counts = (matrix.cost != 0) & (matrix.lower < matrix.upper)
        if not counts.any() or not steps[counts].all():
            return 0.0
        return common_unit(matrix.cost[counts] * steps[counts])
