"""A model whose trips have no rows, as it would be with all of them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr.numeric_expr import LinearExpression

from robustsp.collector import collector_paused
from robustsp.milp.blueprint import Scope
from robustsp.milp.terms import constraints, products
from robustsp.modeling.blocks import write_path
from robustsp.modeling.edits import check_own_variables
from robustsp.modeling.record import record_of, records_on
from robustsp.modeling.trips import FleetRecord, write_loads
from robustsp.solvers.components import blocks_in

WRITTEN = "written"  # The block, inside each trip and fleet of the copy, that holds the new rows.


class WrittenOut:
    """`model` has the rows of every trip. It is a copy, unless the given model has them already."""

    @collector_paused()
    def __init__(self, given: pyo.Block, checkpoint: Callable[[], None] = lambda: None) -> None:
        self.model, self._copies = given, dict[Any, Any]()
        self._added_to: dict[int, Any] = {}
        self.trips = [trip for _, fleet in _unwritten_fleets(given) for trip in fleet.trips]
        if not self.trips:
            return
        self.model = given.clone(self._copies)
        for block, fleet in _unwritten_fleets(self.model):
            check_own_variables(block, fleet)
            for trip in fleet.trips:
                if trip.active:
                    checkpoint()
                    _write_trip(trip, self._new_block(trip), checkpoint)
            block.unwritten.deactivate()
            write_loads(
                self._new_block(block), block.load, fleet.trips, fleet.demands, fleet.only_on
            )

    @property
    def blocks(self) -> list[Any]:
        """Those that were added."""
        return list(self._added_to.values())

    def counterpart(self, component: Any) -> Any:
        """What stands in `model` for a variable or a constraint of the given one."""
        return self._copies.get(id(component), component)

    def with_rows(self, path: pyo.Block) -> pyo.Block:
        """The block of `model` that has the rows of one of its paths."""
        return self._added_to.get(id(path), path)

    def _new_block(self, parent: pyo.Block) -> pyo.Block:
        name = WRITTEN
        while hasattr(parent, name):
            name += "_"
        parent.add_component(name, block := pyo.Block())
        self._added_to[id(parent)] = block
        return block


def _unwritten_fleets(model: pyo.Block) -> list[tuple[Any, FleetRecord]]:
    active = [block for block, is_active in blocks_in(model) if is_active]
    fleets = [(block, each) for block in active for each in records_on(block, FleetRecord)]
    return [(block, fleet) for block, fleet in fleets if not fleet.is_written]


def _write_trip(trip: pyo.Block, block: pyo.Block, checkpoint: Callable[[], None]) -> None:
    """Write the strong formulation on the trip's own `x`, and tie its stand-ins to that."""
    record = record_of(trip)
    check_own_variables(trip, record)
    core = record.blueprint.core
    scope = Scope(core.graph, all_rows=True, checkpoint=checkpoint, all_uses=True, x=trip.x)
    # An optional path must not take the user's bounds on x for its own.
    bounds = {row: each.bounds for row, each in trip.x.items() if each.bounds != (0, 1)}
    for row in bounds:
        trip.x[row].bounds = 0, 1
    write_path(block, core, scope, "strong", record.used)
    for row, (lower, upper) in bounds.items():
        trip.x[row].bounds = lower, min(1 if upper is None else upper, trip.x[row].ub)

    def ties() -> Iterator[Any]:
        yield trip.worst["cost"] - block.value == 0
        for name, use in block.usage.items():
            yield trip.worst[name] - use == 0
        for number, weights in enumerate(record.tallies):
            rows = np.flatnonzero(weights)
            terms = products(weights[rows], [trip.x[row] for row in rows.tolist()])
            yield LinearExpression([*terms, -1 * trip.tally[number]]) == 0

    block.tie = constraints(enumerate(ties()), checkpoint)
