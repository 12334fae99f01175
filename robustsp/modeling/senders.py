"""The commodities of a model: one for each path with rows, and for each member of another fleet."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from pyomo.core.base.component import index_repr
from pyomo.core.base.util import flatten_tuple

from robustsp.arrays import Floats, Ints, Mask, joined
from robustsp.colgen.commodities import NONE, Commodities, Details, Fleet, Measure, Problems
from robustsp.modeling.built import PathBlock
from robustsp.modeling.fleets import FleetBlock
from robustsp.problems import Core
from robustsp.solvers import Matrix


@dataclass
class Senders:
    """Gathers commodities block by block.

    Attributes
    ----------
    spans
        For each block that was added: the numbers of its commodities, and its members' positions.
    """

    matrix: Matrix
    is_mentioned: Mask
    fleets: list[Fleet]
    is_relaxed: bool
    spans: dict[Any, tuple[range, Ints]] = field(default_factory=dict)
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
        core, value = block.core, [each.column for each in measures if each.index == 0]
        details = replace(
            self._with_arcs(core, block.rows, block.x, True, is_kept),
            measures=tuple(each for each in measures if each.index != 0),
            formulation=block.record.formulation or "strong",
            kept=block.written if is_kept else None,
            auxiliary=block.auxiliary if is_kept else block.auxiliary[:0],
            is_strict=not (block.is_alone or (is_kept and block.has_other_domains)),
            is_written=True,
        )
        self._details[self._count] = details
        own = {"problem": 0, "source": core.source, "target": core.target, "is_whole": True}
        own |= {
            "amount": float(used == NONE),
            "amount_column": used,
            "fleet": fleet,
            "weight": weight,
        }
        own["value_column"] = value[0] if value else NONE
        self._add(
            block,
            [core],
            np.zeros(1, np.intp),
            {name: np.array([each]) for name, each in own.items()},
        )

    def add_fleet(self, block: FleetBlock, number: int, used: Ints) -> None:
        """A flow with a demand of 0 needs no path, so it is left out like a deactivated member."""
        record, journeys = block.record, block.record.journeys
        demands, variables = block.demands
        ones = np.ones(len(demands))
        amount, column = (demands, variables) if record.is_flow else (ones * (used == NONE), used)
        positions = np.flatnonzero(block.is_active & ((amount > 0) | (column >= 0)))
        number_of = np.full(len(demands), NONE)
        number_of[positions] = self._count + np.arange(len(positions))
        for position, (rows, x) in block.arcs.items():
            if number_of[position] >= 0:
                core = journeys.cores[journeys.problem[position]]
                self._details[int(number_of[position])] = self._with_arcs(
                    core, rows, x, not record.is_flow
                )
        values, others = block.stand_ins
        for position, each in others:
            if (own := int(number_of[position])) >= 0 and self.is_mentioned[each.column]:
                details = self._details.get(own, Details())
                self._details[own] = replace(details, measures=(*details.measures, each))
        arrays = {"problem": journeys.problem, "source": journeys.source, "target": journeys.target}
        arrays |= {
            "amount": amount,
            "amount_column": column,
            "is_whole": np.full(len(ones), record.is_whole and not self.is_relaxed),
        }
        arrays |= {
            "fleet": np.full(len(ones), number),
            "weight": ones if record.is_flow else demands,
        }
        arrays["value_column"] = np.where(self.is_mentioned[values], values, NONE)
        self._add(
            block,
            journeys.cores,
            positions,
            {name: each[positions] for name, each in arrays.items()},
        )

    def commodities(self) -> Commodities:
        kinds = {"amount": float, "weight": float, "is_whole": bool}
        kinds |= dict.fromkeys(
            ["problem", "source", "target", "amount_column", "fleet", "value_column"], np.intp
        )
        arrays: dict[str, Any] = {
            name: np.concatenate(
                [np.empty(0, kind), *(each[name] for each in self._arrays)]
            ).astype(kind)
            for name, kind in kinds.items()
        }
        return Commodities(Problems(self._cores), self.fleets, self._details, **arrays)

    def _add(self, block: Any, cores: list[Core], positions: Ints, arrays: dict[str, Any]) -> None:
        self._arrays.append(arrays | {"problem": arrays["problem"] + len(self._cores)})
        self._cores += cores
        self.spans[block] = range(self._count, self._count + len(positions)), positions
        self._count += len(positions)

    def _with_arcs(
        self, core: Core, rows: Ints, x: Ints, is_a_trip: bool, has_all: bool = False
    ) -> Details:
        """An arc is closed if its x is at most 0, or if a trip must take another at one of its ends."""
        forced = rows[(self.matrix.lower[x] > 0) & (is_a_trip and not self.is_relaxed)]
        closed = rows[self.matrix.upper[x] <= 0]
        if len(forced):
            tail, head = core.topology.tail, core.topology.head
            is_a_rival = np.isin(tail, tail[forced]) | np.isin(head, head[forced])
            is_a_rival[forced] = False
            closed = np.union1d(closed, np.flatnonzero(is_a_rival))
        is_own = self.is_mentioned[x] | has_all
        return Details(rows[is_own], x[is_own], forced, closed[~core.closed[closed]])


def names_of(parts: list[tuple[str, list[Any] | None]]) -> list[str]:
    """The names of blocks, each given by its own; or of the members with these keys."""
    names: list[str] = []
    for name, keys in parts:
        names += [name] if keys is None else map(partial(_name_of_a_member, name), keys)
    return names


def _name_of_a_member(name: str, key: Any) -> str:
    flat = flatten_tuple(key)
    return name + index_repr(flat if len(flat) > 1 else flat[0])


def typical_sizes(matrix: Matrix, commodities: Commodities) -> Floats:
    """The typical value of each continuous path column and amount, or else 0."""
    sizes, amounts = np.zeros(len(matrix.cost) + 1), _typical_amounts(matrix, commodities)
    sizes[commodities.amount_column] = amounts
    of_objective = np.zeros(len(commodities))
    is_valued = (commodities.value_column >= 0) | (commodities.fleet_value_column >= 0)
    alike = np.where(commodities.family >= 0, -1 - commodities.family, commodities.problem)
    for group in np.unique(alike[is_valued]).tolist():
        own = np.flatnonzero(alike == group)
        of_objective[own] = _typical_term(Measure(NONE, 0), commodities.core(own[0]))
    sizes[commodities.value_column] = amounts * of_objective
    for fleet, is_its in commodities.by_fleet(np.arange(len(commodities))):
        loads = (amounts * commodities.weight)[is_its]
        sizes[fleet.load] = loads.max(initial=0.0)
        sizes[fleet.value] = (loads * of_objective[is_its]).max(initial=0.0)
    for number, details in commodities.details.items():
        core = commodities.problems.cores[commodities.problem[number]]
        sizes[details.x] = amounts[number]
        for each in details.measures:
            sizes[each.column] = amounts[number] * _typical_term(each, core)
        if details.kept:
            sizes[details.auxiliary] = details.kept.sizes(_typical_term(Measure(NONE, 0), core))
    return sizes[:-1] * ~matrix.integer


def _typical_amounts(matrix: Matrix, commodities: Commodities) -> Floats:
    """A demand that is a variable is about as large as its fleet's others, its bound or its caps."""
    amounts = np.where(commodities.is_whole & (commodities.amount == 0), 1.0, commodities.amount)
    for fleet, is_its in commodities.by_fleet(np.arange(len(commodities))):
        if (is_unknown := is_its & (amounts == 0)).any():
            columns = joined([fleet.load, commodities.amount_column[is_unknown]])
            entries = matrix.rows.coefficients[:, columns].tocoo()
            sides = np.abs([matrix.rows.lower, matrix.rows.upper])[:, entries.row] / np.abs(
                entries.data
            )
            guesses = np.r_[
                amounts[is_its], matrix.upper[commodities.amount_column[is_unknown]], sides.ravel()
            ]
            amounts[is_unknown] = _median(guesses) or 1.0
    return amounts


def _typical_term(measure: Measure, core: Core) -> float:
    """What one arc typically adds to a measure."""
    if measure.weights is not None:
        by_row = measure.weights
    elif measure.index and core.sums is not None:
        by_row = core.sums.use_alone()[measure.index]
    else:
        by_row = core.arc_sizes()
    return _median(np.abs(by_row[:: 1 + len(by_row) // 200]))


def _median(values: Floats) -> float:
    """That of the positive and finite values; or 0."""
    values = values[(values > 0) & (values < np.inf)]
    return float(np.quantile(values, 0.5, method="lower")) if len(values) else 0.0
