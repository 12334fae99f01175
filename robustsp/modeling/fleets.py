"""A block from `add_trips` or `add_flows`, with the columns that it has in the compiled model."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from robustsp.arrays import Floats, Ints, Mask, joined
from robustsp.colgen.commodities import NONE, Measure
from robustsp.colgen.model import Plan
from robustsp.modeling.built import BuiltBlock, not_binary
from robustsp.modeling.members import FleetRecord
from robustsp.solvers import Matrix
from robustsp.solvers.components import members


class FleetBlock(BuiltBlock[FleetRecord]):
    """Its members go by their position. If they are written, each is a `PathBlock` as well."""

    @cached_property
    def load(self) -> Ints:
        return self._compiled.columns.of(self.block.load.values())

    @cached_property
    def total(self) -> int:
        """The column of the whole fleet's value, if it has no rows."""
        if self.record.is_written:
            return NONE
        return self._compiled.columns.listed([self.block.total])[0]

    @cached_property
    def made_members(self) -> dict[int, Any]:
        """The members that have an x or are deactivated. The others are as they were built."""
        made = [] if self.record.is_written else members(self.record.members)
        return {each.position: each for each in made}

    @cached_property
    def arcs(self) -> dict[int, tuple[Ints, Ints]]:
        """For each active member that has any x, their ascending rows and their columns."""
        found = {}
        for position, member in self.made_members.items():
            if self.is_active[position] and member.component("x") is not None:
                variables = list(members(member.x))
                rows = np.array([each.index() for each in variables], dtype=np.intp)
                found[position] = rows, self._compiled.columns.of(variables)
        return found

    @cached_property
    def is_active(self) -> Mask:
        is_active = np.full(len(self.record.demands), self.record.members.active)
        for position, member in self.made_members.items():
            is_active[position] &= member.active
        return is_active

    @cached_property
    def value_columns(self) -> Ints:
        """The column of each member's value, or `NONE` if nobody has asked for that."""
        columns = np.full(len(self.record.demands), NONE)
        for (position, name), column in self._columns_of("worst"):
            if name == "cost":
                columns[position] = column
        return columns

    @cached_property
    def other_measures(self) -> list[tuple[int, Measure]]:
        """Each `usage` and each `path_sum` of a member, with that member's position."""
        found = []
        for (position, name), column in self._columns_of("worst"):
            if name != "cost":
                core = self.record.journeys.template(position)
                index = core.sums.names.index(name)
                found.append((position, Measure(column, index, core.certain_use(index))))
        for (position, number), column in self._columns_of("tally"):
            found.append((position, Measure(column, None, self.record.tallies[number])))
        return found

    def _columns_of(self, name: str) -> Iterable[tuple[Any, int]]:
        """The key and the column of each variable that has been made in this component."""
        made = {} if self.record.is_written else self.block.component(name)._data
        return zip(made, self._compiled.columns.listed(list(made.values())), strict=True)

    @cached_property
    def measure_columns(self) -> Ints:
        others = [each.column for _, each in self.other_measures]
        columns = joined([self.value_columns, np.array([self.total, *others])])
        return columns[columns >= 0]

    @cached_property
    def x(self) -> Ints:
        return joined(columns for _, columns in self.arcs.values())

    @property
    def path_columns(self) -> Ints:
        return joined([self.x, self.load, self.measure_columns])

    def bounded_columns(self, matrix: Matrix) -> Ints:
        """The path columns that the user has bounded. An x of at most 0 just closes its arc."""
        lower = matrix.lower
        upper = matrix.upper
        x = self.x
        load = self.load
        measures = self.measure_columns
        has_a_ceiling = (upper[x] > 0) & (upper[x] < np.inf) & self.record.is_flow
        return joined(
            [
                x[(lower[x] > 0) | has_a_ceiling],
                load[(lower[load] > 0) | (upper[load] < self.block.most_load.value)],
                measures[(lower[measures] > -np.inf) | (upper[measures] < np.inf)],
            ]
        )

    @cached_property
    def demands(self) -> tuple[Floats, Ints]:
        """Each demand as it is now, or 0; and the column of its variable, or `NONE`."""
        record = self.record
        numbers = record.demands.copy()
        columns = np.full(len(numbers), NONE)
        for position, each in record.changing_demands.items():
            if each.is_variable_type():
                [columns[position]] = self._compiled.columns.listed([each])
            else:
                numbers[position] = record.most_demand(position)
        return numbers, columns

    def name_of(self, position: int) -> str:
        return self.record.members[self.record.journeys.keys[position]].name

    def worst_cases_among(self, is_wanted: Mask) -> dict[int, str]:
        """The names of the values and uses with these columns, unless they are plain sums."""
        names: dict[int, str] = {}
        if self.record.is_written:
            return names
        journeys = self.record.journeys
        values = self.value_columns
        for position in np.flatnonzero((values >= 0) & is_wanted[values]).tolist():
            if journeys.template(position).certain_costs() is None:
                names[int(values[position])] = f"{self.name_of(position)}.value"
        for position, each in self.other_measures:
            if is_wanted[each.column] and each.weights is None:
                resource = journeys.template(position).sums.names[each.index]
                names[each.column] = f"{self.name_of(position)}.usage[{resource}]"
        if is_wanted[self.total] and any(core.certain_costs() is None for core in journeys.cores):
            names[self.total] = f"{self.name}.value"
        return names

    def loosened(self) -> list[str]:
        is_relaxed = not self.record.is_flow and len(not_binary(self._compiled.columns, self.x))
        return ["x"] * bool(is_relaxed) + super().loosened()

    def keep(self, plan: Plan, values: Floats, is_mentioned: Mask) -> None:
        """Keep a solution's paths, and put into `values` the measures that the engine left out."""
        record = self.record
        record.plan = plan.take(np.argsort(plan.owner, kind="stable"))
        columns = self.value_columns
        for position in np.flatnonzero((columns >= 0) & ~is_mentioned[columns]).tolist():
            values[columns[position]] = record.measured(position, Measure(columns[position], 0))
        for position, each in self.other_measures:
            values[each.column] = record.measured(position, each)

    def show_paths(self) -> None:
        for position in self.arcs:
            self.made_members[position].show_its_paths()
