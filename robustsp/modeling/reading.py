"""The first step: from a Pyomo model to a `PathModel`; and a solution's way back."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyomo.core as pyo

from robustsp.arrays import Floats, Ints, Mask, joined, resized
from robustsp.colgen.model import Plan
from robustsp.collector import collector_paused
from robustsp.errors import InputError
from robustsp.modeling.built import BuiltBlock, PathBlock, built_blocks, not_binary
from robustsp.modeling.edits import RowEdits, refuse_loosening
from robustsp.modeling.expressions import is_a_definition
from robustsp.modeling.fleets import FleetBlock
from robustsp.modeling.members import FleetRecord
from robustsp.modeling.record import PathRecord, Record
from robustsp.modeling.senders import Span, names_of
from robustsp.modeling.translation import Translation
from robustsp.network.paths import Paths
from robustsp.problems import Core
from robustsp.sent import Ends, Sent
from robustsp.solvers.compiler import CompiledModel


class Reading:
    """`model` is what the engine solves.

    A model of trips with up to `most_arcs` arcs in all is read *whole*, and its written paths then
    keep their rows. If it is `relaxed`, nothing is whole, and all rows count as they are written.
    """

    @collector_paused()
    def __init__(
        self,
        given: pyo.Block,
        most_arcs: float,
        checkpoint: Callable[[], None],
        with_objective: bool = True,
        relaxed: bool = False,
    ) -> None:
        self._checkpoint = checkpoint
        records = built_blocks(given, Record)
        if relaxed:
            records = [(block, each) for block, each in records if _has_no_rows(each)]
        self.is_whole = _is_small(records, most_arcs)
        edits = []
        for block, record in records:
            checkpoint()
            edits.append(RowEdits(block, record))
            # The problems of a fleet with no rows are prepared as they are priced.
            if isinstance(record, PathRecord):
                record.blueprint.core.prepare(checkpoint)
        standing = set[int]().union(*(each.standing for each in edits))
        self.compiled = compiled = CompiledModel(
            given, checkpoint, relaxed, skipped=standing, with_objective=with_objective
        )
        self._built: list[BuiltBlock[Any]] = []
        for (block, record), rows in zip(records, edits, strict=True):
            checkpoint()
            if isinstance(record, PathRecord):
                self._built.append(PathBlock(block, record, rows, compiled, given))
            elif isinstance(record, FleetRecord):
                self._built.append(FleetBlock(block, record, rows, compiled))
            else:
                self._built.append(BuiltBlock(block, record, rows, compiled))
        self.paths = [each for each in self._built if isinstance(each, PathBlock)]
        self._fleets = [each for each in self._built if isinstance(each, FleetBlock)]
        if not relaxed:
            self._refuse_edits()
        translation = Translation(compiled, self._built, self.is_whole, checkpoint, relaxed)
        self.model = translation.model
        self.owners = translation.owners
        self.users_quadratics = compiled.constraints.without(standing).quadratics
        self._spans = translation.spans
        self._is_mentioned = translation.is_mentioned

    def names(self) -> list[str]:
        """The name of each commodity."""
        return names_of([_naming(block, span.positions) for block, span in self._spans.items()])

    def held_solution(self) -> tuple[Plan, Floats]:
        """The paths that the variables hold, or else those of the last solve; and all values."""
        held = self.compiled.columns.held_values()
        parts = []
        for block, span in self._spans.items():
            self._checkpoint()
            if isinstance(block, PathBlock):
                own = _plan_of({0: _path_among(block.core, block.rows[held[block.x] > 0.5])})
            else:
                own = _held_by_a_fleet(block, held)
            parts.append(own.renumbered(_numbers_by_position(block, span)))
        plan = Plan.joined(parts)
        finite = np.nan_to_num(held, nan=0.0, posinf=0.0, neginf=0.0)
        values = resized(finite, len(self.model.matrix.cost))
        # The empty path of an optional trip shows only in its `used`.
        columns = self.model.commodities.amount_column[plan.owner]
        is_left_out = (plan.paths.lengths == 0) & (columns >= 0) & (values[columns] == 0)
        return plan.take(np.flatnonzero(~is_left_out)), values

    def known_paths(self) -> Plan:
        """The paths that the last solve kept for this one."""
        pools = [
            block.record.pool.renumbered(_numbers_by_position(block, span))
            for block, span in self._spans.items()
            if block.record.pool is not None
        ]
        return Plan.joined(pools)

    def keep_paths(self, pool: Plan) -> None:
        for block, own in self._by_block(pool):
            block.record.pool = own

    def load(self, plan: Plan, values: Floats) -> None:
        """Leave a solution in the model's variables."""
        values = values.copy()
        for block, own in self._by_block(plan):
            if isinstance(block, PathBlock):
                details = self.model.commodities.details_of(self._spans[block].numbers.start)
                block.fill_in(own, values, has_its_rows=bool(details.kept))
            else:
                block.keep(own, values, self._is_mentioned)
        self.compiled.load(values)
        for fleet in self._fleets:
            fleet.show_paths()

    def own_values(self, values: Floats) -> dict[str, float]:
        """The user's own variables that are not 0, by name."""
        columns = self.compiled.columns
        is_users = ~columns.is_idle & (values[: len(columns)] != 0)
        is_users[joined(each.auxiliary for each in self._built)] = False
        is_users[joined(each.x for each in self.paths)] = False
        is_users[joined(each.path_columns for each in self._fleets)] = False
        found = {}
        for column in np.flatnonzero(is_users).tolist():
            variable = columns.variables[column]
            if not is_a_definition(variable):
                found[variable.name] = float(values[column])
        return found

    def sent(self, plan: Plan) -> Sent:
        """A plan in a form that holds no part of the model. It lists flows that send nothing too.

        Every path and every member is a sender, though some of them are no commodity.
        """
        commodities = self.model.commodities
        senders, is_a_flow = self._senders()
        count = len(is_a_flow)

        def by_sender(values: Any) -> Any:
            spread = np.zeros(count, dtype=values.dtype)
            spread[senders] = values
            return spread

        ends = Ends(
            commodities.problems.cores,
            by_sender(commodities.problem),
            by_sender(commodities.source),
            by_sender(commodities.target),
        )
        plan = plan.merged()
        plan = plan.take(np.lexsort((-plan.amounts, plan.owner)))
        return Sent(
            make_names=partial(names_of, [_naming(block) for block in self._spans]),
            ends=ends,
            is_a_flow=is_a_flow,
            in_a_fleet=by_sender(commodities.fleet >= 0),
            sender=senders[plan.owner],
            paths=plan.paths,
            amounts=plan.amounts * commodities.weight[plan.owner],
        )

    def _senders(self) -> tuple[Ints, Mask]:
        """The sender of each commodity; and for each sender, whether it is an active flow."""
        senders = []
        is_a_flow = []
        first = 0
        for block, span in self._spans.items():
            senders.append(first + span.positions)
            if isinstance(block, FleetBlock):
                is_a_flow.append(block.is_active & block.record.is_flow)
            else:
                is_a_flow.append(np.zeros(1, dtype=bool))
            first += len(is_a_flow[-1])
        return joined(senders), joined(is_a_flow) > 0

    def _by_block(self, plan: Plan) -> list[tuple[Any, Plan]]:
        """The part of a plan that belongs to each block, with its members' positions as owners."""
        plan = plan.take(np.argsort(plan.owner, kind="stable"))
        found = []
        for block, (numbers, positions) in self._spans.items():
            start, stop = plan.owner.searchsorted([numbers.start, numbers.stop])
            own = plan.take(np.arange(start, stop))
            found.append((block, replace(own, owner=positions[own.owner - numbers.start])))
        return found

    def _refuse_edits(self) -> None:
        columns = self.compiled.columns
        for each in self._built:
            refuse_loosening(each.name, each.loosened())
        used = [block.used for block in self.paths if block.used is not None]
        for fleet in self._fleets:
            used += columns.listed(list(fleet.record.used.values()))
        switches = np.array(used, dtype=np.intp)
        for column in not_binary(columns, switches):
            refuse_loosening(columns.variables[column].name, ["its binary domain"])
        # Some of these may be continuous, but fixed.
        binaries = [switches, *(block.x for block in self.paths)]
        binaries += [fleet.x for fleet in self._fleets if not fleet.record.is_flow]
        columns.integer[joined(binaries)] = True


def hold_paths(record: FleetRecord, sent: Mapping[str, list[tuple[float, list[int]]]]) -> None:
    """Make these amounts and rows, by the members' names, the last solution of a fleet.

    Rows that are no path between a member's ends are left out.
    """
    parts = []
    for position, name in enumerate(names_of([(record.members.name, record.journeys.keys)])):
        for amount, rows in sent.get(name, ()):
            path = _path_among(record.journeys.core(position), np.array(rows, dtype=np.intp))
            if path is not None:
                parts.append(Plan(np.array([position]), Paths.of([path]), np.array([amount])))
    record.plan = Plan.joined(parts)


def _has_no_rows(record: Record) -> bool:
    return isinstance(record, FleetRecord) and not record.is_written


def _naming(block: Any, positions: Ints | None = None) -> tuple[str, list[Any] | None]:
    """What `names_of` needs to name a path, or a fleet's members: all, or those at `positions`."""
    if isinstance(block, PathBlock):
        return block.name, None
    keys = block.record.journeys.keys
    if positions is not None:
        keys = [keys[position] for position in positions.tolist()]
    return block.record.members.name, keys


def _held_by_a_fleet(fleet: FleetBlock, held: Floats) -> Plan:
    """The x of a trip speak for it, if it has any. The x of a flow do not give its paths."""
    record = fleet.record
    given = {}
    if not record.is_flow:
        for position, (rows, x) in fleet.arcs.items():
            given[position] = _path_among(record.journeys.core(position), rows[held[x] > 0.5])
    last = record.plan or Plan.joined([])
    others = last.take(np.flatnonzero(~np.isin(last.owner, list(given))))
    return Plan.joined([_plan_of(given), others])


def _is_small(records: list[tuple[Any, Record]], most_arcs: float) -> bool:
    arcs = 0
    for _, record in records:
        if isinstance(record, PathRecord):
            arcs += len(record.blueprint.core.graph)
        elif isinstance(record, FleetRecord) and record.is_flow:
            return False
        elif isinstance(record, FleetRecord) and not record.is_written:
            arcs += len(record.demands) * len(record.journeys.cores[0].closed)
    return arcs <= most_arcs


def _numbers_by_position(block: Any, span: Span) -> Ints:
    by_position = np.full(1 if isinstance(block, PathBlock) else len(block.record.demands), -1)
    by_position[span.positions] = span.numbers
    return by_position


def _plan_of(paths: dict[int, Ints | None]) -> Plan:
    taken = {number: path for number, path in paths.items() if path is not None}
    return Plan(np.array(list(taken), np.intp), Paths.of(taken.values()), np.ones(len(taken)))


def _path_among(core: Core, chosen: Ints) -> Ints | None:
    """The path that these rows are, or else one among them, or none. Turns need not be given."""
    streets = core.topology.street_rows(chosen)
    if not len(streets):
        return streets if core.source == core.target and not core.is_round_trip else None
    if len(core.topology.turns):
        with suppress(InputError):
            path = core.in_travel_order(streets.tolist())
            if core.evaluation(path).feasible:
                return path
    is_open = core.graph.mask_of(streets) | (core.graph.rows >= core.street_count)
    tree = core.graph.forward(np.where(is_open, 1.0, np.inf))
    return core.graph.rows[tree.path()] if tree.length < np.inf else None
