"""The commodities of a model: one for each written path, and for each member of another fleet."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.base.component import index_repr
from pyomo.core.base.util import flatten_tuple

from robustsp.arrays import Ints, Mask
from robustsp.colgen.commodities import NONE, Commodities, Details, Fleet, Measure, Problems
from robustsp.modeling.built import PathBlock
from robustsp.modeling.fleets import FleetBlock
from robustsp.problems import Core
from robustsp.solvers import Matrix

# The arrays of `Commodities`, each with the type of its entries.
_ARRAYS: dict[str, Any] = {
    "problem": np.intp,
    "source": np.intp,
    "target": np.intp,
    "amount": float,
    "amount_column": np.intp,
    "is_whole": bool,
    "fleet": np.intp,
    "weight": float,
    "value_column": np.intp,
}


class Span(NamedTuple):
    """The numbers of a block's commodities, and for each the position of its member."""

    numbers: range
    positions: Ints


@dataclass
class Senders:
    """Gathers commodities block by block. `spans` says which ones each block has."""

    matrix: Matrix
    is_mentioned: Mask
    fleets: list[Fleet]
    is_relaxed: bool
    spans: dict[Any, Span] = field(default_factory=dict)
    _cores: list[Core] = field(default_factory=list)
    _details: dict[int, Details] = field(default_factory=dict)
    _arrays: list[dict[str, Any]] = field(default_factory=list)
    _count: int = 0

    def add_path(
        self,
        block: PathBlock,
        measures: list[Measure],
        is_kept: bool,
        used: int,
        fleet: int,
        weight: float,
    ) -> None:
        core = block.core
        self._details[self._count] = replace(
            self._with_arcs(core, block.rows, block.x, is_a_trip=True, has_all=is_kept),
            measures=tuple(each for each in measures if each.index != 0),
            formulation=block.record.formulation or "strong",
            kept=block.written if is_kept else None,
            auxiliary=block.auxiliary if is_kept else block.auxiliary[:0],
            is_strict=not (block.is_alone or (is_kept and block.has_other_domains)),
            is_written=True,
        )
        self._add(
            block,
            [core],
            np.zeros(1, np.intp),
            problem=0,
            source=core.source,
            target=core.target,
            amount=float(used == NONE),
            amount_column=used,
            is_whole=True,
            fleet=fleet,
            weight=weight,
            value_column=next((each.column for each in measures if each.index == 0), NONE),
        )

    def add_fleet(self, block: FleetBlock, number: int, used: Ints) -> None:
        """A flow with a demand of 0 needs no path, so it is left out like a deactivated member."""
        record = block.record
        demands, variables = block.demands
        amounts = demands if record.is_flow else np.where(used == NONE, 1.0, 0.0)
        columns = variables if record.is_flow else used
        positions = np.flatnonzero(block.is_active & ((amounts > 0) | (columns >= 0)))
        self._add_details(block, positions)
        values = block.value_columns[positions]
        self._add(
            block,
            record.journeys.cores,
            positions,
            problem=record.journeys.problem[positions],
            source=record.journeys.source[positions],
            target=record.journeys.target[positions],
            amount=amounts[positions],
            amount_column=columns[positions],
            is_whole=record.is_whole and not self.is_relaxed,
            fleet=number,
            weight=1.0 if record.is_flow else demands[positions],
            value_column=np.where(self.is_mentioned[values], values, NONE),
        )

    def commodities(self) -> Commodities:
        arrays: dict[str, Any] = {}
        for name, kind in _ARRAYS.items():
            parts = [each[name] for each in self._arrays]
            arrays[name] = np.concatenate([np.empty(0, kind), *parts])
        return Commodities(Problems(self._cores), self.fleets, self._details, **arrays)

    def _add(self, block: Any, cores: list[Core], positions: Ints, **entries: Any) -> None:
        """Each of the `entries` is an array like `positions`, or one value for all."""
        count = len(positions)
        arrays = {name: np.full(count, entries[name], kind) for name, kind in _ARRAYS.items()}
        arrays["problem"] += len(self._cores)
        self._arrays.append(arrays)
        self._cores += cores
        self.spans[block] = Span(range(self._count, self._count + count), positions)
        self._count += count

    def _add_details(self, block: FleetBlock, positions: Ints) -> None:
        """Note the x and the measures of the members that are about to become commodities."""
        record = block.record
        numbers = np.full(len(record.demands), NONE)
        numbers[positions] = self._count + np.arange(len(positions))
        for position, (rows, x) in block.arcs.items():
            number = int(numbers[position])
            if number != NONE:
                core = record.journeys.template(position)
                self._details[number] = self._with_arcs(core, rows, x, not record.is_flow)
        for position, measure in block.other_measures:
            number = int(numbers[position])
            if number != NONE and self.is_mentioned[measure.column]:
                details = self._details.get(number, Details())
                self._details[number] = replace(details, measures=(*details.measures, measure))

    def _with_arcs(
        self, core: Core, rows: Ints, x: Ints, is_a_trip: bool, has_all: bool = False
    ) -> Details:
        """An arc is closed if its x is at most 0, or if a trip must take another at one end."""
        takes_one_path = is_a_trip and not self.is_relaxed
        forced = rows[self.matrix.lower[x] > 0] if takes_one_path else rows[:0]
        closed = rows[self.matrix.upper[x] <= 0]
        if len(forced):
            tail = core.topology.tail
            head = core.topology.head
            is_a_rival = np.isin(tail, tail[forced]) | np.isin(head, head[forced])
            is_a_rival[forced] = False
            closed = np.union1d(closed, np.flatnonzero(is_a_rival))
        is_own = self.is_mentioned[x] | has_all
        return Details(rows[is_own], x[is_own], forced, closed[~core.closed[closed]])


def names_of(parts: list[tuple[str, list[Any] | None]]) -> list[str]:
    """Each part is the name of a path and None, or the name of an indexed block and some keys."""
    names: list[str] = []
    for name, keys in parts:
        names += [name] if keys is None else map(partial(_name_of_a_member, name), keys)
    return names


def _name_of_a_member(name: str, key: Any) -> str:
    flat = flatten_tuple(key)
    return name + index_repr(flat if len(flat) > 1 else flat[0])
