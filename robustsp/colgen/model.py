"""A model as the engine sees it: commodities, and one matrix of all that couples them.

A path's own rows are not in that matrix. The matrix has the user's columns, and *path columns*: an
x, a load or a measure. Each path column is a sum, over all paths, of amount × the path's own entry.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from robustsp.arrays import Floats, Ints, Mask, common_unit, joined
from robustsp.colgen.commodities import Commodities
from robustsp.network.paths import Paths
from robustsp.solvers import Matrix, Rows
from robustsp.solvers.matrix import Form
from robustsp.tolerances import TIE


@dataclass(frozen=True, eq=False)
class Plan:
    """Paths, each with the commodity that is its `owner` and the amount that it carries."""

    owner: Ints
    paths: Paths
    amounts: Floats

    @classmethod
    def of_trips(cls, paths: Iterable[Ints | None]) -> Plan:
        """From a path or None for each commodity."""
        taken = {number: path for number, path in enumerate(paths) if path is not None}
        return cls(np.array(list(taken), np.intp), Paths.of(taken.values()), np.ones(len(taken)))

    @classmethod
    def joined(cls, parts: list[Plan]) -> Plan:
        amounts = np.concatenate([np.empty(0), *(each.amounts for each in parts)])
        paths = Paths.joined([each.paths for each in parts])
        return cls(joined(each.owner for each in parts), paths, amounts)

    def take(self, chosen: Ints) -> Plan:
        return Plan(self.owner[chosen], self.paths.take(chosen), self.amounts[chosen])

    def renumbered(self, numbers: Ints) -> Plan:
        """With a new number for each commodity. The paths of those with none are left out."""
        kept = self.take(np.flatnonzero(numbers[self.owner] >= 0))
        return Plan(numbers[kept.owner], kept.paths, kept.amounts)

    def merged(self) -> Plan:
        """With each commodity's equal paths as one."""
        first_of = np.arange(len(self.owner))
        known = dict[tuple[int, bytes], int]()
        for place in np.flatnonzero(np.bincount(self.owner)[self.owner] > 1).tolist():
            first_of[place] = known.setdefault(
                (self.owner[place], self.paths[place].tobytes()), place
            )
        amounts = np.bincount(first_of, self.amounts, len(first_of)).astype(float)
        return replace(self, amounts=amounts).take(np.unique(first_of))

    def first_of_each(self) -> Plan:
        """Each commodity's earliest path, in order of the commodities."""
        return self.take(np.unique(self.owner, return_index=True)[1])

    def as_trips(self, count: int) -> list[Ints | None]:
        """A path or None for each of so many commodities, none of which has several."""
        paths: list[Ints | None] = [None] * count
        for number, path in zip(self.owner.tolist(), self.paths, strict=True):
            paths[number] = path
        return paths


class Entries(NamedTuple):
    """Some entries of a matrix with a line for each path."""

    path: Ints
    column: Ints
    value: Floats


def as_lines(parts: list[Entries], height: int, width: int) -> csr_array:
    path = joined(each.path for each in parts)
    column = joined(each.column for each in parts)
    values = np.concatenate([np.empty(0), *(each.value for each in parts)])
    return csr_array((values, (path, column)), (height, width))


@dataclass(frozen=True)
class ArcColumns:
    """Columns that each hold one commodity's amount on one arc, by the arcs' ascending keys."""

    keys: Ints
    columns: Ints

    def with_more(self, keys: Ints, columns: Ints) -> ArcColumns:
        every = joined([self.keys, keys])
        order = every.argsort()
        return ArcColumns(every[order], joined([self.columns, columns])[order])

    def at(self, keys: Ints) -> Ints:
        """The column of each key, or −1."""
        if not len(self.keys):
            return np.full(len(keys), -1)
        places = np.minimum(self.keys.searchsorted(keys), len(self.keys) - 1)
        return np.where(self.keys[places] == keys, self.columns[places], -1)

    def entries(self, paths: Paths, keys: Ints) -> Entries:
        """`keys` has one for each entry of the paths."""
        columns = self.at(keys)
        hits = np.flatnonzero(columns >= 0)
        return Entries(paths.path_of_entry[hits], columns[hits], np.ones(len(hits)))


@dataclass(frozen=True, eq=False)
class SharedWorstCase:
    """A worst case of the loads `loads @ values + constants`.

    `completion` gives its `auxiliary` columns their true values, for loads of given amounts.
    """

    completion: Callable[[Floats], Floats]
    is_monotone: bool
    auxiliary: Ints
    loads: Any
    constants: Floats

    @property
    def loads_that_may_lower_it(self) -> Ints:
        return self.loads.indices[(self.loads.data < 0) | (not self.is_monotone)]

    def widened(self, width: int) -> SharedWorstCase:
        return replace(self, loads=csr_array(self.loads, shape=(self.loads.shape[0], width)))

    def complete(self, values: Floats) -> None:
        values[self.auxiliary] = self.completion(self.loads @ values + self.constants)


class WorstCase(NamedTuple):
    """A `value` or a `usage`. Rows hold it only from below, through the terms of `form`."""

    name: str
    form: Form
    auxiliary: Ints  # All the columns that must be free for it to rise.


@dataclass(frozen=True, eq=False)
class PathModel:
    """Minimise `matrix` over the amounts on the commodities' paths, and over the user's columns.

    Attributes
    ----------
    is_users
        Which rows the user wrote. The others define a worst case or a copy.
    pushed
        The worst cases that some row or the objective would gain by pushing up.
    has_own_objective
        Whether this is one path, under the objective of its problem.
    """

    matrix: Matrix
    commodities: Commodities
    is_users: Mask
    shared: list[SharedWorstCase] = field(default_factory=list)
    pushed: list[WorstCase] = field(default_factory=list)
    has_own_objective: bool = False
    name_of_column: Callable[[int], str] = str

    def keys_of(self, owner: Ints, paths: Paths) -> Ints:
        """The key of the arc of each entry of some commodities' paths."""
        return owner[paths.path_of_entry] * self.commodities.row_count + paths.rows

    def entries_of(self, owner: Ints, paths: Paths) -> list[Entries]:
        """What one unit on each of these paths adds to the path columns, but for the x."""
        commodities = self.commodities
        parts = []
        weights = commodities.weight[owner]
        for fleet, is_its in commodities.by_fleet(owner):
            entries = np.flatnonzero(is_its[paths.path_of_entry])
            path = paths.path_of_entry[entries]
            parts.append(Entries(path, fleet.load[paths.rows[entries]], weights[path]))
        own = commodities.value_column[owner]
        shared = commodities.fleet_value_column[owner]
        valued = np.flatnonzero((own >= 0) | (shared >= 0))
        objectives = np.zeros(len(owner))
        objectives[valued] = commodities.objectives(owner[valued], paths.take(valued))
        for columns, values in [(own, objectives), (shared, weights * objectives)]:
            parts.append(
                Entries(np.flatnonzero(columns >= 0), columns[columns >= 0], values[columns >= 0])
            )
        for place in np.flatnonzero(self.has_measures[owner]).tolist():
            core = commodities.core(owner[place])
            measures = commodities.details[owner[place]].measures
            values = np.array([each.of(core, paths[place]) for each in measures])
            columns = np.array([each.column for each in measures])
            parts.append(Entries(np.full(len(measures), place), columns, values))
        return parts

    def columns_of(self, owner: Ints, paths: Paths) -> csr_array:
        """A line for each path, with what one unit on it adds to each column."""
        parts = self.entries_of(owner, paths)
        if len(self.arc_columns.keys):
            parts.append(self.arc_columns.entries(paths, self.keys_of(owner, paths)))
        return as_lines(parts, len(owner), len(self.matrix.cost))

    def links_along(self, plan: Plan) -> Ints:
        """The linking variables that must be at least 1 for a plan."""
        found = []
        for fleet, is_its in self.commodities.by_fleet(plan.owner):
            links = fleet.links[plan.paths.rows[is_its[plan.paths.path_of_entry]]]
            found.append(links[links >= 0])
        return joined(found)

    @cached_property
    def arc_columns(self) -> ArcColumns:
        """The x that the model mentions."""
        details = self.commodities.details
        width = self.commodities.row_count
        keys = joined(number * width + own.rows for number, own in details.items())
        columns = joined(own.x for own in details.values())
        return ArcColumns(joined([]), joined([])).with_more(keys, columns)

    @cached_property
    def closed_keys(self) -> Ints:
        """The ascending keys of the arcs that the bounds on x rule out."""
        details = self.commodities.details
        width = self.commodities.row_count
        return np.sort(joined(number * width + own.closed for number, own in details.items()))

    @cached_property
    def has_integers(self) -> bool:
        """Whether the user has an integer column that is not fixed."""
        matrix = self.matrix
        return bool((matrix.integer & ~self.is_of_paths & (matrix.lower < matrix.upper)).any())

    @cached_property
    def rising_columns(self) -> Ints:
        """The columns by whose rise some row, curve, shared worst case or cost may gain."""
        rows = self.matrix.rows
        parts: list[Ints] = [
            np.flatnonzero(self.matrix.cost < 0),
            rows.coefficients.indices[rows.helps_to_rise()],
        ]
        parts += [each.loads_that_may_lower_it for each in self.shared]
        parts += [np.array(columns) for columns in self.matrix.curved]
        return joined(parts)

    @cached_property
    def has_measures(self) -> Mask:
        """Which commodities have measures other than their value."""
        has_measures = np.zeros(len(self.commodities), dtype=bool)
        has_measures[[k for k, own in self.commodities.details.items() if own.measures]] = True
        return has_measures

    @cached_property
    def measure_columns(self) -> Ints:
        commodities = self.commodities
        others = [each.column for own in commodities.details.values() for each in own.measures]
        others += [fleet.value for fleet in commodities.fleets]
        columns = joined([commodities.value_column, np.array(others)])
        return columns[columns >= 0]

    @cached_property
    def is_of_paths(self) -> Mask:
        """Which columns are path columns."""
        is_of_paths = np.zeros(len(self.matrix.cost), dtype=bool)
        is_of_paths[self.arc_columns.columns] = True
        is_of_paths[self.measure_columns] = True
        for fleet in self.commodities.fleets:
            is_of_paths[fleet.load] = True
        return is_of_paths

    @cached_property
    def slack_columns(self) -> Ints:
        """The measures that a relaxation lets the model push above their true values."""
        return np.intersect1d(self.measure_columns, joined(each.auxiliary for each in self.pushed))

    def most_amounts(self, upper: Floats) -> Floats:
        """The most that each commodity can send, within these upper bounds on the columns."""
        columns = self.commodities.amount_column
        return self.commodities.amount + np.where(columns >= 0, upper[columns], 0.0)

    @cached_property
    def takes_one_path(self) -> Mask:
        """Which commodities are trips, optional or not."""
        return self.commodities.is_whole & (self.most_amounts(self.matrix.upper) <= 1)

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
        lower = matrix.rows.lower - constants
        upper = matrix.rows.upper - constants
        return Rows(varying, lower - room - TIE * np.abs(lower), upper + room + TIE * np.abs(upper))

    def objective_unit(self) -> float:
        """A number that divides the differences between all objectives; or 0."""
        matrix = self.matrix
        commodities = self.commodities
        counts = np.flatnonzero((matrix.cost != 0) & (matrix.lower < matrix.upper))
        is_a_users = ~self.is_of_paths[counts]
        if not len(counts) or not matrix.integer[counts[is_a_users]].all():
            return 0.0
        steps = [matrix.cost[counts[is_a_users]]]
        if not is_a_users.all():
            is_costed = np.append(matrix.cost != 0, False)
            others = [each.column for own in commodities.details.values() for each in own.measures]
            if not commodities.is_whole.all() or is_costed[others].any():
                return 0.0
            steps.append(matrix.cost[self.arc_columns.columns])
            steps.append(self._steps_of_values())
            for fleet, is_its in commodities.by_fleet(np.arange(len(commodities))):
                weights = commodities.weight[is_its]
                if is_costed[fleet.load].any() and weights.any():
                    steps.append(matrix.cost[fleet.load] * (common_unit(weights) or np.nan))
        every = np.concatenate(steps)
        return 0.0 if np.isnan(every).any() else common_unit(every[every != 0])

    def cost_of_objectives(self, costs: Floats) -> Floats:
        """For each commodity, the cost of one unit of its objective at these costs by column."""
        commodities = self.commodities
        costs = np.append(costs, 0.0)
        shared = commodities.weight * costs[commodities.fleet_value_column]
        return costs[commodities.value_column] + shared

    def _steps_of_values(self) -> Floats:
        """What a step of each commodity's objective costs; NaN if it has no steps."""
        commodities = self.commodities
        factors = self.cost_of_objectives(self.matrix.cost)
        problems = commodities.problems
        costed, place = np.unique(commodities.problem[factors != 0], return_inverse=True)
        cores = [
            problems.families[family].core if family >= 0 else problems.cores[number]
            for number, family in zip(
                costed.tolist(), problems.family[costed].tolist(), strict=True
            )
        ]
        units = np.array([core.objective_unit or np.nan for core in cores])
        return factors[factors != 0] * units[place]
