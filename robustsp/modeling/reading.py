"""The first step: from a Pyomo model to a `PathModel`; and a solution's way back."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pyomo.core as pyo

from robustsp.arrays import Floats, Ints, Mask
from robustsp.collector import collector_paused
from robustsp.errors import InputError
from robustsp.milp.formulation import Paths
from robustsp.modeling.adversary import AdversaryRecord
from robustsp.modeling.blocks import is_a_definition
from robustsp.modeling.built import BuiltBlock, PathBlock, built_blocks, not_binary
from robustsp.modeling.edits import RowEdits, refuse_loosening
from robustsp.modeling.record import PathRecord, Record
from robustsp.modeling.translation import Translation
from robustsp.modeling.trips import FleetRecord
from robustsp.problems import Core
from robustsp.solvers.compiler import CompiledModel, Quadratic


class Reading:
    """`model` is what the engine solves. If it is read `whole`, written paths keep their rows."""

    @collector_paused()
    def __init__(
        self,
        given: pyo.Block,
        whole: bool,
        checkpoint: Callable[[], None],
        with_objective: bool = True,
    ) -> None:
        self._checkpoint = checkpoint
        built = []
        for block, record in built_blocks(given, Record):
            checkpoint()
            built.append((block, record, RowEdits(block, record)))
        standing = set[int]().union(*(rows.standing for _, _, rows in built))
        self.compiled = compiled = CompiledModel(
            given, checkpoint, skipped=standing, with_objective=with_objective
        )
        self.blocks: list[PathBlock] = []
        self._others: list[BuiltBlock[Any]] = []
        for block, record, rows in built:
            checkpoint()
            if isinstance(record, PathRecord):
                self.blocks.append(PathBlock(block, record, rows, compiled, given))
            else:
                self._others.append(BuiltBlock(block, record, rows, compiled))
        self._refuse_edits()
        self.is_users = self._users_columns()
        fleets, adversaries = self._of_kind(FleetRecord), self._of_kind(AdversaryRecord)
        translation = Translation(compiled, self.blocks, fleets, adversaries, checkpoint)
        self.model = translation.path_model(whole)

    @property
    def users_quadratics(self) -> list[Quadratic]:
        return self.compiled.constraints.quadratics

    def held_solution(self) -> tuple[dict[int, Ints | None], Floats]:
        """What the variables hold: the paths that their x give, by trip, and all their values."""
        held = self.compiled.columns.held_values()
        paths: dict[int, Ints | None] = {}
        for number, block in enumerate(self.blocks):
            self._checkpoint()
            core, chosen = block.core, block.rows[held[block.x] > 0.5]
            if block.used is not None and not len(chosen) and not held[block.used] > 0.5:
                paths[number] = None
            elif (path := _path_among(core, chosen)) is not None:
                paths[number] = path
        padding = np.zeros(len(self.model.matrix.cost) - len(held))
        return paths, np.r_[np.nan_to_num(held, nan=0.0, posinf=0.0, neginf=0.0), padding]

    def load(self, paths: Paths, values: Floats) -> None:
        """Leave a solution in the model's variables."""
        values = values.copy()
        for block, trip, path in zip(self.blocks, self.model.trips, paths, strict=True):
            block.fill_in(path, values, has_its_rows=trip.kept is not None)
        self.compiled.load(values)

    def _refuse_edits(self) -> None:
        columns = self.compiled.columns
        for each in [*self.blocks, *self._others]:
            refuse_loosening(each.name, each.loosened())
        switches = [block.used for block in self.blocks if block.used is not None]
        for fleet in self._of_kind(FleetRecord):
            switches += columns.listed(list(fleet.record.only_on.values()))
        switch_columns = np.array(switches, dtype=np.intp)
        for column in not_binary(columns, switch_columns):
            refuse_loosening(columns.variables[column].name, ["its binary domain"])
        for chosen in [switch_columns, *(block.x for block in self.blocks)]:
            columns.integer[chosen] = True  # Some may be continuous, but fixed at 0 or 1.

    def _of_kind(self, kind: type) -> list[BuiltBlock[Any]]:
        return [each for each in self._others if isinstance(each.record, kind)]

    def _users_columns(self) -> Mask:
        columns = self.compiled.columns
        is_users = ~columns.is_idle
        for block in [*self.blocks, *self._others]:
            is_users[block.auxiliary] = False
        for block in self.blocks:
            is_users[[*block.x.tolist(), *(each.column for each in block.stand_ins)]] = False
        is_users &= ~np.array(list(map(is_a_definition, columns.variables)), dtype=bool)
        for fleet in self._of_kind(FleetRecord):
            is_users[columns.of(fleet.block.load.values())] = False
        return is_users


def _path_among(core: Core, chosen: Ints) -> Ints | None:
    """The path that these rows are, or else one among them, or none. Turns need not be given."""
    streets = core.topology.street_rows(chosen)
    if not len(streets):
        return streets if core.graph.source == core.graph.target else None
    if len(core.topology.turns):
        with suppress(InputError):
            if core.evaluation(path := core.in_travel_order(streets.tolist())).feasible:
                return path
    is_open = core.graph.mask_of(streets) | (core.graph.rows >= core.street_count)
    tree = core.graph.forward(np.where(is_open, 1.0, np.inf))
    return core.graph.rows[tree.path()] if tree.length < np.inf else None
