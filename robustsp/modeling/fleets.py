"""A block from `add_trips` or `add_flows`, with the columns that it has in the compiled model."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pyomo.core as pyo

from robustsp.arrays import Floats, Ints, Mask, joined
from robustsp.colgen.commodities import NONE, Measure
from robustsp.colgen.model import Plan
from robustsp.errors import InputError
from robustsp.modeling.built import BuiltBlock, not_binary
from robustsp.modeling.demands import checked_demand
from robustsp.modeling.members import FleetRecord
from robustsp.solvers.components import members


class FleetBlock(BuiltBlock[FleetRecord]):
    """Its members go by their position. If they are written, each is a `PathBlock` as well."""

    @cached_property
    def load(self) -> Ints:
        return self._compiled.columns.of(self.block.load.values())

    @cached_property
    def total(self) -> int:
        """The column of the whole fleet's value, if it has no rows."""
        return (
            NONE if self.record.is_written else self._compiled.columns.listed([self.block.total])[0]
        )

    @cached_property
    def made_members(self) -> dict[int, Any]:
        """The members that have an x or are deactivated. The others are as they were built."""
        made = [] if self.record.is_written else members(self.record.members)
        return {each.position: each for each in made}

    @cached_property
    def arcs(self) -> dict[int, tuple[Ints, Ints]]:
        """For each active member that has any x: the ascending rows of those, and their columns."""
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
        is_active[[position for position, each in self.made_members.items() if not each.active]] = (
            False
        )
        return is_active

    @cached_property
    def stand_ins(self) -> tuple[Ints, list[tuple[int, Measure]]]:
        """The column of each member's value or `NONE`; and all other measures, with their member."""
        record, columns = self.record, self._compiled.columns
        values, others = np.full(len(record.demands), NONE), []
        if record.is_written:
            return values, others
        worst, tally = self.block.worst._data, self.block.tally._data
        for (position, name), column in zip(
            worst, columns.listed(list(worst.values())), strict=True
        ):
            if name == "cost":
                values[position] = column
            else:
                core: Any = record.journeys.cores[record.journeys.problem[position]]
                index = core.sums.names.index(name)
                others.append((position, Measure(column, index, core.certain_use(index))))
        for (position, number), column in zip(
            tally, columns.listed(list(tally.values())), strict=True
        ):
            others.append((position, Measure(column, None, record.tallies[number])))
        return values, others

    @cached_property
    def measure_columns(self) -> Ints:
        values, others = self.stand_ins
        columns = joined([values, np.array([self.total, *(each.column for _, each in others)])])
        return columns[columns >= 0]

    @cached_property
    def x(self) -> Ints:
        return joined(columns for _, columns in self.arcs.values())

    @cached_property
    def demands(self) -> tuple[Floats, Ints]:
        """Each demand as it is now: a number, or else the column of its variable."""
        record = self.record
        numbers, columns = record.demands.copy(), np.full(len(record.demands), NONE)
        for position, each in record.changing_demands.items():
            if each.is_variable_type():
                [columns[position]] = self._compiled.columns.listed([each])
            elif (number := pyo.value(each, exception=False)) is None:
                raise InputError(f"the demand of {self.name_of(position)} has no value.")
            else:
                role = f"the demand of {self.name_of(position)}"
                numbers[position] = checked_demand(role, number, record.is_flow and record.is_whole)
        return numbers, columns

    def name_of(self, position: int) -> str:
        return self.record.members[self.record.journeys.keys[position]].name

    def worst_cases_among(self, is_wanted: Mask) -> dict[int, str]:
        """The names of the values and uses with these columns, unless they are plain sums."""
        record, names = self.record, {}
        if record.is_written:
            return names
        values, others = self.stand_ins
        for position in np.flatnonzero((values >= 0) & is_wanted[values]).tolist():
            if record.journeys.cores[record.journeys.problem[position]].certain_costs() is None:
                names[int(values[position])] = f"{self.name_of(position)}.value"
        for position, each in others:
            if is_wanted[each.column] and each.weights is None:
                core: Any = record.journeys.cores[record.journeys.problem[position]]
                names[each.column] = (
                    f"{self.name_of(position)}.usage[{core.sums.names[each.index]}]"
                )
        if is_wanted[self.total] and any(
            core.certain_costs() is None for core in record.journeys.cores
        ):
            names[self.total] = f"{self.name}.value"
        return names

    def loosened(self) -> list[str]:
        is_relaxed = not self.record.is_flow and len(not_binary(self._compiled.columns, self.x))
        return ["x"] * bool(is_relaxed) + super().loosened()

    def keep(self, plan: Plan, values: Floats, is_mentioned: Mask) -> None:
        """Keep a solution's paths, and give `values` the measures that the model does not mention."""
        record = self.record
        record.plan = plan.take(np.argsort(plan.owner, kind="stable"))
        columns, others = self.stand_ins
        unmentioned = np.flatnonzero((columns >= 0) & ~is_mentioned[columns]).tolist()
        for position, each in [*others, *((k, Measure(columns[k], 0)) for k in unmentioned)]:
            values[each.column] = record.measured(position, each)

    def show_paths(self) -> None:
        for position in self.arcs:
            self.made_members[position].show_its_paths()
