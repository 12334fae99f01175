"""The first step: from a Pyomo model to a `PathModel`; and a solution's way back."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyomo.core as pyo

from robustsp.arrays import Floats, Ints, joined, resized
from robustsp.colgen.model import Plan
from robustsp.collector import collector_paused
from robustsp.errors import InputError
from robustsp.modeling.built import BuiltBlock, PathBlock, built_blocks, not_binary
from robustsp.modeling.edits import RowEdits, refuse_loosening
from robustsp.modeling.expressions import is_a_definition
from robustsp.modeling.fleets import FleetBlock
from robustsp.modeling.members import FleetRecord
from robustsp.modeling.record import PathRecord, Record
from robustsp.modeling.senders import names_of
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
            records = [
                (block, each)
                for block, each in records
                if isinstance(each, FleetRecord) and not each.is_written
            ]
        for block, record in records:
            if isinstance(record, FleetRecord):
                block.most_load.set_value(record.most_load())
        self.is_whole = _is_small(records, most_arcs)
        edits = []
        for block, record in records:
            checkpoint()
            edits.append(RowEdits(block, record))
            for core in _cores_of(record):
                core.prepare(checkpoint)
        standing = set[int]().union(*(each.standing for each in edits))
        self.compiled = compiled = CompiledModel(
            given, checkpoint, relaxed, skipped=standing, with_objective=with_objective
        )
        self._built: list[BuiltBlock[Any]] = []
        for (block, record), rows in zip(records, edits, strict=True):
            checkpoint()
            if isinstance(record, PathRecord):
                self._built.append(PathBlock(block, record, rows, compiled, given))
            else:
                kind = FleetBlock if isinstance(record, FleetRecord) else BuiltBlock
                self._built.append(kind(block, record, rows, compiled))
        self.paths = [each for each in self._built if isinstance(each, PathBlock)]
        self._fleets = [each for each in self._built if isinstance(each, FleetBlock)]
        if not relaxed:
            self._refuse_edits()
        translation = Translation(compiled, self._built, self.is_whole, checkpoint, relaxed)
        self.model, self.owners = translation.model, translation.owners
        self.users_quadratics = compiled.constraints.without(standing).quadratics
        self._spans, self._is_mentioned = translation.spans, translation.is_mentioned

    def names(self) -> list[str]:
        """The name of each commodity."""
        return names_of(self._parts_of_names(lambda block: self._spans[block][1]))

    def held_solution(self) -> tuple[Plan, Floats]:
        """The paths that the variables hold, or else those of the last solve; and all values."""
        held, parts = self.compiled.columns.held_values(), []
        for block, (numbers, positions) in self._spans.items():
            self._checkpoint()
            if isinstance(block, PathBlock):
                own = _plan_of({0: _path_among(block.core, block.rows[held[block.x] > 0.5])})
            else:
                own = self._held_by_a_fleet(block, held)
            parts.append(own.renumbered(_numbers_by_position(block, numbers, positions)))
        values = resized(
            np.nan_to_num(held, nan=0.0, posinf=0.0, neginf=0.0), len(self.model.matrix.cost)
        )
        plan = Plan.joined(parts)
        # The empty path of an optional trip shows only in its `used`.
        columns = self.model.commodities.amount_column[plan.owner]
        is_left_out = (plan.paths.lengths == 0) & (columns >= 0) & (values[columns] == 0)
        return plan.take(np.flatnonzero(~is_left_out)), values

    def known_paths(self) -> Plan:
        """Those that the last solve kept for this one."""
        pools = (
            (block, block.record.pool) for block in self._spans if block.record.pool is not None
        )
        return Plan.joined(
            [
                pool.renumbered(_numbers_by_position(block, *self._spans[block]))
                for block, pool in pools
            ]
        )

    def keep_paths(self, pool: Plan) -> None:
        for block, own in self._by_block(pool):
            block.record.pool = own

    def load(self, plan: Plan, values: Floats) -> None:
        """Leave a solution in the model's variables."""
        values, commodities = values.copy(), self.model.commodities
        for block, own in self._by_block(plan):
            if isinstance(block, PathBlock):
                block.fill_in(
                    own,
                    values,
                    has_its_rows=bool(commodities.details_of(self._spans[block][0].start).kept),
                )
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
        for fleet in self._fleets:
            is_users[joined([fleet.x, fleet.load, fleet.measure_columns])] = False
        own = (
            (columns.variables[each], values[each]) for each in np.flatnonzero(is_users).tolist()
        )
        return {
            variable.name: float(value) for variable, value in own if not is_a_definition(variable)
        }

    def sent(self, plan: Plan) -> Sent:
        """A plan in a form that holds no part of the model. A flow that sends nothing is listed too."""
        commodities = self.model.commodities
        sender_of, is_a_flow = [], []
        for block, (_, positions) in self._spans.items():
            sender_of.append(sum(map(len, is_a_flow)) + positions)
            is_flow = isinstance(block, FleetBlock) and block.record.is_flow
            is_a_flow.append(
                block.is_active & is_flow if isinstance(block, FleetBlock) else np.zeros(1, bool)
            )
        senders, flows = joined(sender_of), joined(is_a_flow) > 0
        commodity_of = np.zeros(len(flows), dtype=np.intp)
        commodity_of[senders] = np.arange(len(senders))
        in_a_fleet = np.zeros(len(flows), dtype=bool)
        in_a_fleet[senders] = commodities.fleet >= 0
        ends = (
            np.append(each, 0)
            for each in (commodities.problem, commodities.source, commodities.target)
        )
        plan = plan.merged()
        plan = plan.take(np.lexsort((-plan.amounts, plan.owner)))
        return Sent(
            partial(names_of, self._parts_of_names(lambda block: slice(None))),
            Ends(commodities.problems.cores, *(each[commodity_of] for each in ends)),
            flows,
            in_a_fleet,
            senders[plan.owner],
            plan.paths,
            plan.amounts * commodities.weight[plan.owner],
        )

    def _parts_of_names(self, chosen: Callable[[Any], Any]) -> list[tuple[str, list[Any] | None]]:
        parts: list[tuple[str, list[Any] | None]] = []
        for block in self._spans:
            if isinstance(block, PathBlock):
                parts.append((block.name, None))
            else:
                keys = block.record.journeys.keys
                positions = np.arange(len(keys))[chosen(block)].tolist()
                parts.append((block.record.members.name, [keys[each] for each in positions]))
        return parts

    def _by_block(self, plan: Plan) -> list[tuple[Any, Plan]]:
        """The part of a plan that belongs to each block, with its members' positions as owners."""
        plan, found = plan.take(np.argsort(plan.owner, kind="stable")), []
        for block, (numbers, positions) in self._spans.items():
            own = plan.take(np.arange(*plan.owner.searchsorted([numbers.start, numbers.stop])))
            found.append((block, replace(own, owner=positions[own.owner - numbers.start])))
        return found

    def _held_by_a_fleet(self, fleet: FleetBlock, held: Floats) -> Plan:
        """The x of a trip speak for it, if it has any. Those of a flow do not give its paths."""
        record = fleet.record
        arcs = {} if record.is_flow else fleet.arcs
        given = {
            k: _path_among(record.journeys.core(k), rows[held[x] > 0.5])
            for k, (rows, x) in arcs.items()
        }
        last = record.plan or Plan.joined([])
        return Plan.joined(
            [_plan_of(given), last.take(np.flatnonzero(~np.isin(last.owner, list(given))))]
        )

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
        of_trips = [
            each.x
            for each in [*self.paths, *self._fleets]
            if not getattr(each.record, "is_flow", False)
        ]
        columns.integer[joined([switches, *of_trips])] = True  # Some may be continuous, but fixed.


def _cores_of(record: Record) -> list[Core]:
    """The problems that need preparing. Those of a fleet's pairs are prepared as they are priced."""
    return [record.blueprint.core] if isinstance(record, PathRecord) else []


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


def _numbers_by_position(block: Any, numbers: range, positions: Ints) -> Ints:
    by_position = np.full(1 if isinstance(block, PathBlock) else len(block.record.demands), -1)
    by_position[positions] = numbers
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
            if core.evaluation(path := core.in_travel_order(streets.tolist())).feasible:
                return path
    is_open = core.graph.mask_of(streets) | (core.graph.rows >= core.street_count)
    tree = core.graph.forward(np.where(is_open, 1.0, np.inf))
    return core.graph.rows[tree.path()] if tree.length < np.inf else None
