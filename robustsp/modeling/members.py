"""The blocks `trip[k]` and `flow[k]` of a fleet with no rows, which are made on demand.

A city has a hundred thousand pairs, and most models mention none of them. So a member is an empty
block, its `value` and `usage` are variables of its fleet, and Pyomo's own walks pass it over.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pyomo.core as pyo
from pyomo.core.base.block import BlockData, IndexedBlock
from pyomo.core.base.param import ScalarParam
from pyomo.core.base.var import IndexedVar

from robustsp.arrays import Floats, Ints
from robustsp.colgen.commodities import NONE, Measure
from robustsp.colgen.model import Plan
from robustsp.errors import InputError, check_number
from robustsp.modeling.record import Record, records_on
from robustsp.network.quantities import LARGEST_VALUE
from robustsp.sent import Ends


@dataclass(frozen=True, eq=False)
class Journeys(Ends):
    """The problem and the key of each member."""

    keys: list[Hashable]

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # It holds no Pyomo component, so it serves a model's clones as well.


@dataclass(eq=False)
class FleetRecord(Record):
    """The record of a block from `add_trips` or `add_flows`. Members go by their position.

    Attributes
    ----------
    members
        The indexed block `trip` or `flow`.
    demands, changing_demands
        The demands that are numbers, with 0 for the others; and the Params and variables.
    used, only_on
        The binary of each optional trip, and the expression of each row that has one.
    tallies
        The weights by row of each `path_sum` that a member has been asked for.
    plan, pool
        The last solution, in order of its members; and the paths that the next solve starts from.
    """

    members: Any
    journeys: Journeys
    demands: Floats
    changing_demands: dict[int, Any]
    used: dict[int, Any]
    only_on: dict[int, Any]
    is_flow: bool
    is_whole: bool
    is_written: bool
    tallies: list[Floats] = field(default_factory=list)
    plan: Plan | None = None
    pool: Plan | None = None

    def demand(self, position: int) -> Any:
        return self.changing_demands.get(position, float(self.demands[position]))

    def most_demand(self, position: int) -> float:
        """A demand as it is now, or the upper bound of its variable."""
        demand = self.changing_demands.get(position)
        if demand is None:
            return float(self.demands[position])
        if demand.is_variable_type():
            return np.inf if demand.ub is None else max(float(demand.ub), 0.0)
        role = f"the demand of {self.members.name} for {self.journeys.keys[position]!r}"
        number = pyo.value(demand, exception=False)
        if number is None:
            raise InputError(f"{role} has no value.")
        return checked_demand(role, number, self.is_flow and self.is_whole)

    def paths_of(self, position: int) -> Iterator[tuple[Ints, float]]:
        """A member's paths in the last solution, with their amounts."""
        if self.plan is None:
            return
        start, stop = self.plan.owner.searchsorted([position, position + 1]).tolist()
        for place in range(start, stop):
            yield self.plan.paths[place], float(self.plan.amounts[place])

    def measured(self, position: int, measure: Measure) -> float | None:
        """A member's measure in the last solution, if there is one."""
        if self.plan is None:
            return None
        core = self.journeys.core(position)
        return sum(amount * measure.of(core, path) for path, amount in self.paths_of(position))


def checked_demand(role: str, value: Any, is_whole: bool) -> float:
    number = check_number(role, value, 0, LARGEST_VALUE)
    if not is_whole:
        return number
    # A product such as 0.07 * 100 misses its whole number by a last bit or two.
    if abs(number - round(number)) > 4 * math.ulp(number):
        raise InputError(f"{role} is {number!r}, but whole=True sends only whole amounts.")
    return float(round(number))


class MostLoad(ScalarParam):
    """The upper bound of a fleet's loads, which is the sum of its demands whenever it is read.

    A stored sum would go stale, and a big M that Pyomo takes from it would then cut off solutions.
    """

    def __init__(self, fleet: FleetRecord) -> None:
        super().__init__(initialize=0, mutable=True)
        self.fleet = fleet

    def __call__(self, exception: Any = True) -> float:
        fleet = self.fleet
        changing = sum(map(fleet.most_demand, fleet.changing_demands))
        self._value = float(fleet.demands.sum()) + changing
        return self._value


class _MadeOnDemand:
    """To a user the component has every index, so going through it makes all its members.

    Pyomo's own walks over a model pass a sort order by position, and get only those of `_made`.
    A slice walks in the same way, so once there has been one, all walks get all members.
    """

    index_set: Any
    _was_sliced = False

    def _made(self) -> Iterator[Any]:
        raise NotImplementedError

    def keys(self, *sort: Any, **options: Any) -> Iterator[Any]:
        if sort and not self._was_sliced:
            return self._made()
        return self.index_set().sorted_iter() if options.get("sort") else iter(self.index_set())

    def values(self, *sort: Any, **options: Any) -> Iterator[Any]:
        return map(self.__getitem__, self.keys(*sort, **options))

    def items(self, *sort: Any, **options: Any) -> Iterator[tuple[Any, Any]]:
        return ((index, self[index]) for index in self.keys(*sort, **options))

    def __len__(self) -> int:
        return len(self.index_set())

    def __contains__(self, index: object) -> bool:
        return index in self.index_set()

    def __getitem__(self, index: Any) -> Any:
        parts = index if isinstance(index, tuple) else (index,)
        if any(isinstance(each, slice) or each is Ellipsis for each in parts):
            self._was_sliced = True
        return super().__getitem__(index)  # type: ignore[misc]


class ArcVariables(_MadeOnDemand, IndexedVar):
    """A member's `x`."""

    def _made(self) -> Iterator[int]:
        return iter(sorted(self._data))


class Member(BlockData):
    """One trip or one flow. What is made after a solve starts with its value in that solution."""

    @property
    def position(self) -> int:
        return self.parent_component().index_set().ord(self.index()) - 1

    @property
    def fleet(self) -> FleetRecord:
        return records_on(self.parent_block(), FleetRecord)[0]

    @property
    def value(self) -> Any:
        return self._worst("cost", 0)

    @property
    def usage(self) -> dict[str, Any]:
        sums = self.fleet.journeys.template(self.position).sums
        names = sums.names if sums else []
        return {name: self._worst(name, index) for index, name in enumerate(names) if index}

    def tally(self, weights: Floats) -> Any:
        """One variable that stands for a sum over the path, so that no x need be made for it."""
        tallies = self.fleet.tallies
        number = next((n for n, each in enumerate(tallies) if np.array_equal(each, weights)), None)
        if number is None:
            number = len(tallies)
            tallies.append(weights)
        measure = Measure(NONE, None, weights)
        return self._variable(self.parent_block().tally, (self.position, number), measure)

    def __getattr__(self, name: str) -> Any:
        if name != "x":
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        domain = pyo.NonNegativeReals if self.fleet.is_flow else pyo.Binary
        x = ArcVariables(self.parent_block().rows, dense=False, domain=domain, initialize=0)
        self.add_component("x", x)
        self.show_its_paths()
        return self.x

    def show_its_paths(self) -> None:
        """Give its `x` the values of the last solution."""
        totals = dict.fromkeys(self.x.keys(True), 0.0)
        for path, amount in self.fleet.paths_of(self.position):
            for row in path[path < len(self.x)].tolist():
                totals[row] = totals.get(row, 0.0) + amount
        for row, total in totals.items():
            if not self.x[row].fixed:
                self.x[row].set_value(total, skip_validation=True)

    def _worst(self, name: str, index: int) -> Any:
        measure = Measure(NONE, index)
        return self._variable(self.parent_block().worst, (self.position, name), measure)

    def _variable(self, component: Any, key: tuple[int, Any], measure: Measure) -> Any:
        if key not in component._data:
            component[key].set_value(self.fleet.measured(key[0], measure), skip_validation=True)
        return component._data[key]


class Members(_MadeOnDemand, IndexedBlock):
    _ComponentDataClass = Member

    def _made(self) -> Iterator[Any]:
        """Only the members that hold a component, or are deactivated, matter to a walk."""
        return iter([key for key, each in self._data.items() if each._decl or not each._active])
