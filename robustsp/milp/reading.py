"""The first step: from a Pyomo model to a `PathModel`; and a solution's way back.

The rows that a builder wrote for a path are not read, if they stand as they were built and the
model uses the builder's variables only through `value` and `usage`. Each of those then becomes one
column, a measure. Any other path *keeps* its rows, which join the matrix.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyomo.core as pyo
from scipy.sparse import csr_array, vstack

from robustsp.arrays import Floats, Ints, Mask, joined
from robustsp.collector import collector_paused
from robustsp.errors import InputError
from robustsp.milp import slack
from robustsp.milp.blocks import (
    BuiltBlock,
    PathBlock,
    built_blocks,
    make_binary,
    warn_of_overruling,
)
from robustsp.milp.formulation import Paths
from robustsp.milp.measures import Recognised, as_matrix, recognised
from robustsp.milp.path_model import Fleet, Measure, PathModel, SharedWorstCase, Trip, WorstCase
from robustsp.models.adversary import AdversaryRecord
from robustsp.models.edits import RowEdits
from robustsp.models.record import Auxiliaries, PathRecord, Record
from robustsp.models.trips import FleetRecord
from robustsp.problems import Core
from robustsp.solvers import Matrix, Rows
from robustsp.solvers.compiler import CompiledModel, Form


class _Candidate(NamedTuple):
    """A worst case of a written path, and the part of it that is in auxiliary variables."""

    block: PathBlock
    index: int  # type: ignore[assignment]
    whole: Form
    worst_case: WorstCase


class Reading:
    """`model` is what the engine solves. If it is read `whole`, all written paths keep their rows."""

    @collector_paused()
    def __init__(self, given: pyo.Block, whole: bool, checkpoint: Callable[[], None]) -> None:
        self._checkpoint = checkpoint
        built = []
        for block, record in built_blocks(given, Record):
            checkpoint()
            built.append((block, record, RowEdits(block, record)))
        standing = set[int]().union(*(rows.standing for _, _, rows in built))
        self.compiled = compiled = CompiledModel(given, checkpoint, skipped=standing)
        self.blocks: list[PathBlock] = []
        self._others: list[BuiltBlock[Any]] = []
        for block, record, rows in built:
            checkpoint()
            if isinstance(record, PathRecord):
                self.blocks.append(PathBlock(block, record, rows, compiled, given))
            else:
                self._others.append(BuiltBlock(block, record, rows, compiled))
        self._overrule_edits()
        self.is_users = self._users_columns()
        self.model = self._path_model(whole)

    def held_solution(self) -> tuple[dict[int, Ints | None], Floats]:
        """What the variables hold: the paths that their x give, by trip, and all their values."""
        held = self.compiled.columns.held_values()
        paths: dict[int, Ints | None] = {}
        for number, block in enumerate(self.blocks):
            self._checkpoint()
            core, chosen = block.core, block.rows[held[block.x] > 0.5]
            if block.used is not None and not len(chosen) and not held[block.used] > 0.5:
                paths[number] = None
            elif len(chosen) or core.graph.source == core.graph.target:
                tree = core.graph.forward(np.where(core.graph.mask_of(chosen), 1.0, np.inf))
                if tree.length < np.inf:
                    paths[number] = core.graph.rows[tree.path()]
        padding = np.zeros(len(self.model.matrix.cost) - len(held))
        return paths, np.r_[np.nan_to_num(held, nan=0.0, posinf=0.0, neginf=0.0), padding]

    def load(self, paths: Paths, values: Floats) -> None:
        """Leave a solution in the model's variables."""
        values = values.copy()
        for block, trip, path in zip(self.blocks, self.model.trips, paths, strict=True):
            block.fill_in(path, values, has_its_rows=trip.kept is not None)
        self.compiled.load(values)

    def _overrule_edits(self) -> None:
        columns = self.compiled.columns
        overruled = {block.name: block.overruled(columns) for block in self.blocks}
        for other in self._others:
            fallen = [name for name in other.row_edits.fallen_components() if name != "unwritten"]
            overruled[other.name] = overruled.get(other.name, []) + fallen
            overruled[other.name] += other.restore_domains(columns)
        switches = [block.used for block in self.blocks if block.used is not None]
        for fleet in self._of_kind(FleetRecord):
            switches += columns.listed(list(fleet.record.only_on.values()))
        is_free = columns.lower < columns.upper
        for column in switches:
            if is_free[column] and not columns.integer[column]:
                overruled[columns.variables[column].parent_component().name] = ["its domain"]
        make_binary(columns, np.array(switches, dtype=np.intp))
        warn_of_overruling(overruled)

    def _of_kind(self, kind: type) -> list[BuiltBlock[Any]]:
        return [each for each in self._others if isinstance(each.record, kind)]

    def _users_columns(self) -> Mask:
        columns = self.compiled.columns
        is_users = ~columns.is_idle
        for block in [*self.blocks, *self._others]:
            is_users[block.auxiliary] = False
        for block in self.blocks:
            is_users[[*block.x.tolist(), *(each.column for each in block.stand_ins)]] = False
        for fleet in self._of_kind(FleetRecord):
            is_users[columns.of(fleet.block.load.values())] = False
        return is_users

    def _path_model(self, whole: bool) -> PathModel:
        compiled, columns = self.compiled, self.compiled.columns
        reworded = set[int]().union(
            *(each.row_edits.standing for each in self.blocks + self._others)
        )
        users = compiled.constraints.without(reworded)
        matrix = compiled.extended(compiled.without_rows(), users)
        users_curves = joined(map(np.array, matrix.curved))
        shared = self._of_kind(AdversaryRecord)
        loads = [
            [compiled.form_of(each.block, load) for load in each.record.loads] for each in shared
        ]
        definitions = compiled.read(
            p for s in shared for p in s.relations(range(len(s.record.rows)))
        )
        matrix = compiled.extended(matrix, definitions)
        owners = users.owners + definitions.owners
        is_users = np.arange(len(owners)) < len(users.owners)

        # The objective and the adversaries' loads are rewritten along with the rows.
        width = len(columns)
        every_load = as_matrix([form for forms in loads for form in forms], width)
        cost = csr_array(matrix.cost[None])
        expressions = csr_array(vstack([matrix.rows.coefficients, cost, every_load], format="csr"))
        candidates = self._candidates()
        kept = self._blocks_that_keep_rows(whole, matrix, is_users, expressions, candidates)
        measured = [each for each in candidates if each.block not in kept]
        expressions = _recognised(expressions, measured).side_by_side
        matrix = _rewritten(matrix, expressions, len(measured))
        self._checkpoint()

        own_rows = compiled.read(pair for block in kept for pair in block.own_rows())
        matrix = compiled.extended(matrix, own_rows)
        owners += own_rows.owners
        is_users = np.r_[is_users, np.zeros(len(own_rows.owners), dtype=bool)]
        measures: dict[PathBlock, list[Measure]] = {
            block: block.stand_ins[:] for block in self.blocks
        }
        for column, each in enumerate(measured, start=width):
            measures[each.block].append(Measure(column, each.index))

        fleets = self._fleets()
        is_mentioned = np.bincount(expressions.indices, minlength=len(matrix.cost)) > 0
        is_mentioned[joined(map(np.array, matrix.curved))] = True
        bounded = self._bounded_columns(matrix)
        is_mentioned[bounded] = True
        matrix = matrix.with_rows([Rows.of_bounds(matrix, bounded)])
        owners += [columns.variables[column] for column in bounded.tolist()]
        is_users = np.r_[is_users, np.ones(len(bounded), dtype=bool)]
        trips = []
        for block in self.blocks:
            self._checkpoint()
            own = [each for each in measures[block] if is_mentioned[each.column]]
            trips.append(_trip(block, matrix, is_mentioned, own, block in kept, fleets))
        _set_ranges(matrix, self.blocks, measures, trips)
        carrying = {trip.fleet for trip in trips}
        for fleet in {fleet for fleet, _ in fleets.values()}:
            matrix.lower[fleet.load] = 0.0
            matrix.upper[fleet.load] = np.inf if fleet in carrying else 0.0

        adversaries, first = [], len(users.owners) + len(definitions.owners) + 1
        for each, forms in zip(shared, loads, strict=True):
            own_loads = expressions[first : (first := first + len(forms))]
            if not each.has_other_domains:
                constants = np.array([form.constant for form in forms])
                order = Auxiliaries(each.record.auxiliary)
                parts = each.block, each.record.adversary, order, each.auxiliary
                adversaries.append(SharedWorstCase(*parts, own_loads, constants))
        worst_cases = self._worst_cases(trips, candidates, adversaries)
        pushed = _pushed(matrix, is_users, users_curves, adversaries, worst_cases)
        has_own_objective = len(trips) == 1 and compiled.sign > 0
        has_own_objective &= (
            bool(trips) and compiled.objective.expr is self.blocks[0].record.objective
        )
        return PathModel(
            matrix,
            trips,
            adversaries,
            owners,
            is_users,
            pushed,
            has_own_objective,
            columns.variables,
        )

    def _candidates(self) -> list[_Candidate]:
        found = []
        for block in self.blocks:
            for index, (name, form) in enumerate(
                block.worst_cases() if block.record.is_written else ()
            ):
                worst_case = _in_auxiliaries(name, form, block.auxiliary)
                if len(worst_case.form.columns):
                    found.append(_Candidate(block, index, form, worst_case))
        return found

    def _blocks_that_keep_rows(
        self,
        whole: bool,
        matrix: Matrix,
        is_users: Mask,
        expressions: csr_array,
        candidates: list[_Candidate],
    ) -> list[PathBlock]:
        written = [block for block in self.blocks if block.record.is_written]
        if whole:
            return written
        is_used_otherwise = _recognised(expressions, candidates).is_left()
        is_used_otherwise[joined(map(np.array, matrix.curved))] = True
        gains = slack.gains(matrix.rows.take(is_users), matrix.cost)
        is_pushed = any(
            slack.is_wanted_higher(each.worst_case, *gains).any() for each in candidates
        )
        return [
            block
            for block in written
            if block.record.formulation is None
            or block.row_edits.fallen
            or block.has_other_domains
            or is_used_otherwise[block.auxiliary].any()
            or (block.is_alone and is_pushed)
        ]

    def _fleets(self) -> dict[int, tuple[Fleet, float]]:
        """The fleet and the demand of each trip, by the id of its block."""
        columns, found = self.compiled.columns, {}
        for each in self._of_kind(FleetRecord):
            record, load = each.record, columns.of(each.block.load.values())
            gates = np.full(len(load), -1)
            gates[list(record.only_on)] = columns.of(record.only_on.values())
            fleet = Fleet(load, gates)
            for trip, demand in zip(record.trips, record.demands.tolist(), strict=True):
                found[id(trip)] = fleet, demand
        return found

    def _bounded_columns(self, matrix: Matrix) -> Ints:
        """The columns of paths on which the user has put a bound. Each bound becomes a row."""
        lower, upper, found = matrix.lower, matrix.upper, []
        for block in self.blocks:
            stand_ins = np.array([each.column for each in block.stand_ins], dtype=np.intp)
            found.append(block.x[lower[block.x] > 0])
            found.append(stand_ins[(lower[stand_ins] > -np.inf) | (upper[stand_ins] < np.inf)])
        for fleet in self._of_kind(FleetRecord):
            load = self.compiled.columns.of(fleet.block.load.values())
            found.append(load[(lower[load] > 0) | (upper[load] < np.inf)])
        return joined(found)

    def _worst_cases(
        self, trips: list[Trip], candidates: list[_Candidate], shared: list[SharedWorstCase]
    ) -> list[WorstCase]:
        """Those that must hold their true values."""
        found, trip_of = [], dict(zip(self.blocks, trips, strict=True))
        for block, trip in trip_of.items():
            for each in trip.measures:
                if each.weights is None and each.index is not None and not block.is_alone:
                    named = block.record.expressions
                    name = named[each.index][0].name if named else f"{block.name}.objective"
                    column = np.array([each.column])
                    found.append(WorstCase(name, Form(column, np.ones(1)), column))
        for own in candidates:
            if trip_of[own.block].kept and trip_of[own.block].is_strict:
                found.append(own.worst_case)
        for other in self._of_kind(AdversaryRecord):
            if any(each.block is other.block for each in shared):
                found += [_in_auxiliaries(*pair, other.auxiliary) for pair in other.worst_cases()]
        return found


def _in_auxiliaries(name: str, form: Form, auxiliary: Ints) -> WorstCase:
    is_auxiliary = np.isin(form.columns, auxiliary)
    return WorstCase(name, Form(form.columns[is_auxiliary], form.factors[is_auxiliary]), auxiliary)


def _recognised(expressions: csr_array, candidates: list[_Candidate]) -> Recognised:
    pivots = np.array([each.worst_case.form.columns[0] for each in candidates], dtype=np.intp)
    return recognised(expressions, [each.whole for each in candidates], pivots)


def _rewritten(matrix: Matrix, expressions: csr_array, count: int) -> Matrix:
    """The matrix with so many new columns, whose rows and then objective are these expressions."""
    height = len(matrix.rows)
    rows = Rows(expressions[:height], matrix.rows.lower, matrix.rows.upper)
    return replace(matrix.with_columns(count), rows=rows, cost=expressions[[height]].toarray()[0])


def _trip(
    block: PathBlock,
    matrix: Matrix,
    is_mentioned: Mask,
    measures: list[Measure],
    is_kept: bool,
    fleets: dict[int, tuple[Fleet, float]],
) -> Trip:
    fleet, demand = fleets.get(id(block.block), (None, 1.0))
    forced = block.rows[matrix.lower[block.x] > 0]
    core = _within_bounds(block.core, block.rows[matrix.upper[block.x] <= 0], forced)
    if fleet is not None:
        is_shut = (fleet.gates >= 0) & (matrix.upper[fleet.gates] <= 0)
        core = core.closing(np.flatnonzero(is_shut)) if is_shut.any() else core
    is_own = is_mentioned[block.x] | is_kept
    formulation = block.record.formulation if block.record.is_written else "strong"
    return Trip(
        name=block.name,
        core=core,
        formulation=formulation or "strong",
        rows=block.rows[is_own],
        x=block.x[is_own],
        forced=forced,
        measures=measures,
        used=block.used,
        fleet=fleet,
        demand=demand,
        kept=block.written if is_kept else None,
        auxiliary=block.auxiliary if is_kept else block.auxiliary[:0],
        is_strict=not (block.is_alone or (is_kept and block.has_other_domains)),
        is_unwritten=not block.record.is_written,
    )


def _within_bounds(core: Core, shut: Ints, forced: Ints) -> Core:
    """Close the arcs whose x is at most 0, and those that share a tail or a head with a forced one."""
    is_closed = np.zeros(len(core.closed), dtype=bool)
    if len(forced):
        tail, head = core.topology.tail, core.topology.head
        is_closed = np.isin(tail, tail[forced]) | np.isin(head, head[forced])
        is_closed[forced] = False
    is_closed[shut] = True
    return core.closing(is_closed) if is_closed[core.graph.rows].any() else core


def _set_ranges(
    matrix: Matrix,
    blocks: list[PathBlock],
    measures: dict[PathBlock, list[Measure]],
    trips: list[Trip],
) -> None:
    """Hold the paths' columns that are of no use at 0, and let the others take any true value."""
    lower, upper = matrix.lower, matrix.upper
    for block, trip in zip(blocks, trips, strict=True):
        unused = joined([block.x, np.array([each.column for each in measures[block]])])
        unused = unused if trip.kept else joined([unused, block.auxiliary])
        lower[unused] = upper[unused] = 0.0
        upper[trip.x] = trip.core.graph.arcs_at(trip.rows) >= 0
        for each in trip.measures:
            lower[each.column], upper[each.column] = -np.inf, np.inf


def _pushed(
    matrix: Matrix,
    is_users: Mask,
    users_curves: Ints,
    shared: list[SharedWorstCase],
    worst_cases: list[WorstCase],
) -> list[WorstCase]:
    """The worst cases that the model may gain by pushing up. If it surely does, it is refused."""
    rows = matrix.rows.take(is_users)
    by_rising, by_falling = slack.gains(rows, matrix.cost)
    is_in_a_row = np.bincount(rows.coefficients.indices, minlength=len(matrix.cost)) > 0
    for columns in [*(each.loads.indices for each in shared), users_curves]:
        is_in_a_row[columns] = True
    for each in shared:
        by_rising[each.loads.indices[each.loads.data < 0]] = True
    by_rising[users_curves] = True
    pushed, certain = [], []
    for each in worst_cases:
        is_wanted = slack.is_wanted_higher(each, by_rising, by_falling)
        if is_wanted.any():
            pushed.append(each)
            # If only the objective holds it, nothing can outweigh the gain.
            if is_wanted.all() and not is_in_a_row[each.form.columns].any():
                certain.append(each)
    if certain:
        raise InputError(slack.complaint(certain))
    return pushed
