"""From the blocks of a compiled model to a `PathModel`.

The rows that a builder wrote for a path are not read, if they stand as they were built and the
model uses the builder's variables only through `value` and `usage`. Each of those then becomes one
column, a measure. Any other path *keeps* its rows, which join the matrix.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from robustsp.arrays import Ints, Mask, joined
from robustsp.colgen import slack
from robustsp.colgen.path_model import Fleet, Measure, PathModel, SharedWorstCase, Trip, WorstCase
from robustsp.errors import InputError
from robustsp.milp.formulation import Auxiliaries
from robustsp.modeling.adversary import AdversaryRecord
from robustsp.modeling.built import BuiltBlock, PathBlock
from robustsp.modeling.measures import Recognised, recognised
from robustsp.modeling.record import record_of
from robustsp.modeling.trips import FleetRecord
from robustsp.problems import Core
from robustsp.solvers import Matrix, Rows, ranges
from robustsp.solvers.compiler import CompiledModel, Form, as_matrix


class _Candidate(NamedTuple):
    """A worst case of a written path, and the part of it that is in auxiliary variables."""

    block: PathBlock
    index: int  # type: ignore[assignment]
    whole: Form
    worst_case: WorstCase


@dataclass
class _OwnedRows:
    """A matrix in the making, with the component behind each row and whether the user wrote it."""

    matrix: Matrix
    owners: list[Any]
    is_users: Mask

    def grow_to(self, matrix: Matrix, owners: list[Any], is_users: bool) -> None:
        self.matrix = matrix
        self.owners = self.owners + owners
        self.is_users = np.r_[self.is_users, np.full(len(owners), is_users)]

    def curved_columns(self) -> Ints:
        return joined(map(np.array, self.matrix.curved))


@dataclass
class Translation:
    compiled: CompiledModel
    blocks: list[PathBlock]
    fleets: list[BuiltBlock[FleetRecord]]
    adversaries: list[BuiltBlock[AdversaryRecord]]
    _checkpoint: Callable[[], None]
    _copies: dict[Any, int] = field(default_factory=dict)

    def path_model(self, whole: bool) -> PathModel:
        """If the model is read `whole`, all written paths keep their rows."""
        compiled = self.compiled
        rows = self._users_rows()
        users_curves = rows.curved_columns()
        loads = self._add_adversaries(rows)
        self._copy_switches(rows)
        width = len(rows.matrix.cost)

        # The objective and the adversaries' loads are rewritten along with the rows.
        first_load = len(rows.owners) + 1
        every_load = as_matrix([form for forms in loads for form in forms], width)
        parts = [rows.matrix.rows.coefficients, csr_array(rows.matrix.cost[None]), every_load]
        expressions: Any = csr_array(vstack(parts, format="csr"))
        candidates = self._candidates()
        kept = self._blocks_that_keep_rows(whole, rows, expressions, candidates)
        measured = [each for each in candidates if each.block not in kept]
        expressions = _recognised(expressions, measured).side_by_side
        rows.matrix = _rewritten(rows.matrix, expressions, len(measured))
        self._checkpoint()

        own = compiled.read(pair for block in kept for pair in block.own_rows())
        rows.grow_to(compiled.extended(rows.matrix, own), own.owners, is_users=False)
        trips = self._trips(rows, expressions, dict(enumerate(measured, width)), kept)
        expressions.resize((expressions.shape[0], len(rows.matrix.cost)))
        shared = self._shared_worst_cases(loads, expressions[first_load:])
        worst_cases = self._worst_cases(trips, candidates, shared)
        pushed = _pushed(rows.matrix, rows.is_users, users_curves, shared, worst_cases)
        has_own_objective = (
            len(trips) == 1
            and compiled.sign > 0
            and compiled.objective.expr is self.blocks[0].record.objective
            and self.blocks[0].record.formulation is not None
            and not self.blocks[0].row_edits.fallen
            and not self.blocks[0].has_other_domains
        )
        return PathModel(
            _with_sizes(rows.matrix, trips),
            trips,
            shared,
            rows.owners,
            rows.is_users,
            pushed,
            has_own_objective,
            [*compiled.columns.variables, *(compiled.columns.variables[x] for x in self._copies)],
        )

    def _users_rows(self) -> _OwnedRows:
        compiled = self.compiled
        built: list[BuiltBlock[Any]] = [*self.blocks, *self.fleets, *self.adversaries]
        standing = set[int]().union(*(each.row_edits.standing for each in built))
        users = compiled.constraints.without(standing)
        matrix = compiled.extended(compiled.without_rows(), users)
        return _OwnedRows(matrix, users.owners, np.ones(len(users.owners), dtype=bool))

    def _add_adversaries(self, rows: _OwnedRows) -> list[list[Form]]:
        """Add the rows that define the adversaries' values, and return each one's loads."""
        compiled = self.compiled
        loads = [
            [compiled.form_of(each.block, load) for load in each.record.loads]
            for each in self.adversaries
        ]
        definitions = compiled.read(
            pair
            for each in self.adversaries
            for pair in each.relations(range(len(each.record.rows)))
        )
        matrix = compiled.extended(rows.matrix, definitions)
        rows.grow_to(matrix, definitions.owners, is_users=False)
        return loads

    def _copy_switches(self, rows: _OwnedRows) -> None:
        """Give a column of its own to each x that serves as `used` or in `only_on`.

        The engine sets a switch to suit the paths, which it may not do to another path's x.
        """
        columns = self.compiled.columns
        switches = [block.used for block in self.blocks if block.used is not None]
        for fleet in self.fleets:
            switches += columns.listed(list(fleet.record.only_on.values()))
        arcs = np.intersect1d(switches, joined(block.x for block in self.blocks)).astype(int)
        matrix = rows.matrix.with_columns(len(arcs))
        self._copies = {arc: copy for copy, arc in enumerate(arcs.tolist(), len(rows.matrix.cost))}
        matrix.integer[list(self._copies.values())] = True
        ties = [Rows.single(pair, [1.0, -1.0], 0.0, 0.0) for pair in self._copies.items()]
        rows.grow_to(matrix.with_rows(ties), [columns.variables[each] for each in arcs], False)

    def _trips(
        self,
        rows: _OwnedRows,
        expressions: csr_array,
        measured: dict[int, _Candidate],
        kept: list[PathBlock],
    ) -> list[Trip]:
        """Each path with those of its columns that the model mentions. Their bounds become rows."""
        columns = self.compiled.columns
        measures = {block: list(block.stand_ins) for block in self.blocks}
        for column, candidate in measured.items():
            measures[candidate.block].append(Measure(column, candidate.index))

        bounded = self._bounded_columns(rows.matrix)
        is_mentioned = np.bincount(expressions.indices, minlength=len(rows.matrix.cost)) > 0
        is_mentioned[rows.curved_columns()] = True
        is_mentioned[bounded] = True
        matrix = rows.matrix.with_rows([Rows.of_bounds(rows.matrix, bounded)])
        rows.grow_to(matrix, [columns.variables[column] for column in bounded], is_users=True)

        fleets = self._fleets(rows)
        trips, matrix = [], rows.matrix
        for block in self.blocks:
            self._checkpoint()
            own = [each for each in measures[block] if is_mentioned[each.column]]
            trip = _trip(block, matrix, is_mentioned, own, block in kept, fleets)
            trips.append(replace(trip, used=self._copies.get(trip.used, trip.used)))
        _set_ranges(matrix, self.blocks, measures, trips)
        carrying = {trip.fleet for trip in trips}
        for fleet in {fleet for fleet, _ in fleets.values()}:
            matrix.lower[fleet.load] = 0.0
            matrix.upper[fleet.load] = np.inf if fleet in carrying else 0.0
        return trips

    def _shared_worst_cases(
        self, loads: list[list[Form]], rewritten: csr_array
    ) -> list[SharedWorstCase]:
        """`rewritten` has a row for each load, in turn."""
        found, first = [], 0
        for each, forms in zip(self.adversaries, loads, strict=True):
            own_loads = rewritten[first : first + len(forms)]
            first += len(forms)
            if not each.has_other_domains:
                constants = np.array([form.constant for form in forms])
                order = Auxiliaries(each.record.auxiliary)
                parts = each.block, each.record.adversary, order, each.auxiliary
                found.append(SharedWorstCase(*parts, own_loads, constants))
        return found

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
        rows: _OwnedRows,
        expressions: csr_array,
        candidates: list[_Candidate],
    ) -> list[PathBlock]:
        written = [block for block in self.blocks if block.record.is_written]
        if whole:
            return written
        is_used_otherwise = _recognised(expressions, candidates).is_left()
        is_used_otherwise[rows.curved_columns()] = True
        gains = slack.gains(rows.matrix.rows.take(rows.is_users), rows.matrix.cost)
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

    def _fleets(self, rows: _OwnedRows) -> dict[int, tuple[Fleet, float]]:
        """The fleet and the demand of each trip, by the id of its block.

        An arc that stands for a turn gets a column for its load too, which no row mentions.
        """
        columns, found = self.compiled.columns, {}
        for each in self.fleets:
            record, load = each.record, columns.of(each.block.load.values())
            turns = len(record_of(record.trips[0]).blueprint.core.closed) - len(load)
            load = np.r_[load, len(rows.matrix.cost) + np.arange(turns)]
            rows.matrix = rows.matrix.with_columns(turns)
            gates = np.full(len(load), -1)
            switches = columns.listed(list(record.only_on.values()))
            gates[list(record.only_on)] = [self._copies.get(each, each) for each in switches]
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
        for fleet in self.fleets:
            load = self.compiled.columns.of(fleet.block.load.values())
            found.append(load[(lower[load] > 0) | (upper[load] < fleet.record.demands.sum())])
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
        for other in self.adversaries:
            if any(each.block is other.block for each in shared):
                found += [_in_auxiliaries(*pair, other.auxiliary) for pair in other.worst_cases()]
        return found


def _with_sizes(matrix: Matrix, trips: list[Trip]) -> Matrix:
    """The matrix with the typical value of each continuous column, so that units do not matter."""
    known = np.zeros(len(matrix.cost))
    demands: dict[Fleet, list[float]] = {}
    for trip in trips:
        if trip.fleet is not None and trip.demand:
            demands.setdefault(trip.fleet, []).append(trip.demand)
        for each in trip.measures:
            known[each.column] = each.typical_size(trip.core)
        if trip.kept:
            known[trip.auxiliary] = trip.kept.sizes(Measure(-1, 0).typical_size(trip.core))
    for fleet, own in demands.items():
        known[fleet.load] = max(own)
    return replace(matrix, sizes=ranges.spread_sizes(matrix, known * ~matrix.integer))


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
    """Close the arcs whose x is at most 0, and those that share an end with a forced one."""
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
    for own in shared:
        may_lower_it = (own.loads.data < 0) | (not own.adversary.is_monotone)
        by_rising[own.loads.indices[may_lower_it]] = True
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
