"""A model whose trips and flows have no rows, as it would be with their rows on arcs."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.base.var import VarData
from pyomo.core.expr.numeric_expr import LinearExpression

from robustsp.arrays import Floats
from robustsp.collector import collector_paused
from robustsp.errors import InputError
from robustsp.milp.blueprint import TURN, Scope
from robustsp.milp.terms import constraints
from robustsp.modeling.blocks import write_path
from robustsp.modeling.edits import check_own_variables
from robustsp.modeling.expressions import weighted_sum
from robustsp.modeling.members import FleetRecord
from robustsp.modeling.record import records_on
from robustsp.modeling.trips import GUARD_ROW, write_loads
from robustsp.network.graph import Graph
from robustsp.problems import Core
from robustsp.solvers.components import blocks_in

WRITTEN = "written"  # The block, inside each member and fleet of the copy, that holds the new rows.


@dataclass(frozen=True)
class WrittenMember:
    """A trip or a flow of the copy. Its new rows are on `block`, and define the `tied` columns."""

    member: Any
    core: Core
    block: Any
    tied: list[Any]


class WrittenOut:
    """`model` has the rows of all members. It is a copy, unless the given one has them already."""

    @collector_paused()
    def __init__(self, given: pyo.Block, checkpoint: Callable[[], None] = lambda: None) -> None:
        self.model = given
        self._copies: dict[Any, Any] = {}
        self._checkpoint = checkpoint
        self.blocks: list[Any] = []
        self.members: list[WrittenMember] = []
        self.fleets = [fleet for _, fleet in unwritten_fleets(given)]
        if self.fleets:
            self.model = given.clone(self._copies)
            for block, fleet in unwritten_fleets(self.model):
                self._write_fleet(block, fleet)

    def counterpart(self, component: Any) -> Any:
        """What stands in `model` for a component of the given one."""
        return self._copies.get(id(component), component)

    def _write_fleet(self, block: Any, fleet: FleetRecord) -> None:
        check_own_variables(block, fleet)
        block.component(GUARD_ROW).deactivate()
        tallies: dict[int, list[tuple[Any, Floats]]] = {}
        for (position, number), variable in block.tally._data.items():
            tallies.setdefault(position, []).append((variable, fleet.tallies[number]))
        active = {}
        values = []
        for position, member in enumerate(fleet.members.values()):
            self._checkpoint()
            own_tallies = tallies.get(position, [])
            if member.active and fleet.members.active:
                active[position] = member
                value = self._write_member(member, fleet, own_tallies)
                values.append(value if fleet.is_flow else fleet.demand(position) * value)
                continue
            for variable in _worst_cases_of(member).values():
                variable.fix(0)
            for variable, _ in own_tallies:
                variable.fix(0)
        own = self._new_block(block)
        write_loads(own, block.load, active, fleet)
        own.value_sum = pyo.Constraint(expr=block.total == sum(values))

    def _write_member(
        self, member: Any, fleet: FleetRecord, tallies: list[tuple[Any, Floats]]
    ) -> Any:
        """Write its rows on its own `x`, tie its stand-ins to those, and return its value."""
        core = fleet.journeys.core(member.position)
        block = self._new_block(member)
        write = _write_flow if fleet.is_flow else _write_trip
        worst_cases = write(member, core, block, self._checkpoint)
        ties = [(each, worst_cases[name]) for name, each in _worst_cases_of(member).items()]
        ties += [(variable, _sum_over(member, weights)) for variable, weights in tallies]
        equations = (variable == value for variable, value in ties)
        block.tie = constraints(enumerate(equations), self._checkpoint)
        self.members.append(WrittenMember(member, core, block, [variable for variable, _ in ties]))
        return worst_cases["cost"]

    def _new_block(self, parent: pyo.Block) -> pyo.Block:
        name = WRITTEN
        while hasattr(parent, name):
            name += "_"
        block = pyo.Block()
        parent.add_component(name, block)
        self.blocks.append(block)
        return block


def unwritten_fleets(model: pyo.Block) -> list[tuple[Any, FleetRecord]]:
    active = [block for block, is_active in blocks_in(model) if is_active]
    fleets = [(block, each) for block in active for each in records_on(block, FleetRecord)]
    return [(block, fleet) for block, fleet in fleets if not fleet.is_written]


def is_plain(core: Core) -> bool:
    """Whether a problem has a certain cost and no limit, so that arcs say all that paths do."""
    has_limits = core.sums is not None and len(core.sums.counted()) > 1
    return core.certain_costs() is not None and not has_limits and core.kind != "route"


def _worst_cases_of(member: Any) -> dict[str, Any]:
    """Its `value` and each `usage`, as far as they have been asked for."""
    position = member.position
    sums = member.fleet.journeys.template(position).sums
    made = member.parent_block().worst._data
    names = ["cost", *sums.names[1:]] if sums else ["cost"]
    return {name: made[position, name] for name in names if (position, name) in made}


def _write_trip(
    trip: Any, core: Core, block: Any, checkpoint: Callable[[], None]
) -> dict[str, Any]:
    scope = Scope(core.graph, all_rows=True, checkpoint=checkpoint, all_uses=True, x=trip.x)
    # An optional path must not take the user's bounds on x for its own.
    bounds = {row: each.bounds for row, each in trip.x.items() if each.bounds != (0, 1)}
    for row in bounds:
        trip.x[row].bounds = 0, 1
    write_path(block, core, scope, "strong", trip.fleet.used.get(trip.position))
    for row, (lower, upper) in bounds.items():
        trip.x[row].bounds = lower, min(1 if upper is None else upper, trip.x[row].ub)
    return {"cost": block.value, **dict(block.usage.items())}


def _write_flow(
    flow: Any, core: Core, block: Any, checkpoint: Callable[[], None]
) -> dict[str, Any]:
    graph = core.graph
    weights = _weights_of_a_flow(flow, core)
    domain = pyo.NonNegativeIntegers if flow.fleet.is_whole else pyo.NonNegativeReals
    turns = graph.rows[graph.rows >= core.street_count].tolist()
    block.add_component(TURN, pyo.Var(turns, domain=domain))
    is_open = np.isin(np.arange(core.street_count), graph.rows) & (graph.source != graph.target)
    for row, variable in flow.x.items():
        variable.domain = domain
        if not is_open[row]:
            variable.setub(0)
    x = [
        block.component(TURN)[row] if row >= core.street_count else flow.x[row]
        for row in graph.rows.tolist()
    ]
    demand = flow.fleet.demand(flow.position)
    block.flow_balance = constraints(_balances(graph, x, demand), checkpoint)
    if isinstance(demand, VarData):
        block.sends = pyo.Constraint(expr=demand >= 0)
    return {name: _sum_over(flow, each) for name, each in weights.items()}


def _weights_of_a_flow(flow: Any, core: Any) -> dict[str, Floats]:
    """The weights by row whose sums are its `value`, and each `usage` that has been asked for."""
    weights = {"cost": core.certain_costs()}
    for name in _worst_cases_of(flow).keys() - {"cost"}:
        weights[name] = core.certain_use(core.sums.names.index(name))
    if not is_plain(core) or any(each is None for each in weights.values()):
        raise InputError(
            f"{flow.name} has limits or uncertain data, which hold for each of its paths. No "
            "model on arcs can say that, so only solve_model and solve_relaxation take it."
        )
    return weights


def _balances(graph: Graph, x: list[Any], demand: Any) -> Iterator[tuple[int, Any]]:
    """Outflow − inflow is the demand at the source, its negative at the target, and else 0."""
    terms: list[list[Any]] = [[] for _ in range(graph.size)]
    for variable, tail, head in zip(x, graph.tail.tolist(), graph.head.tolist(), strict=True):
        terms[tail].append(variable)
        terms[head].append(-1 * variable)
    for node, own in enumerate(terms):
        supply = (node == graph.source) - (node == graph.target)
        if own or supply:
            yield node, LinearExpression(own or [0]) - supply * demand == 0


def _sum_over(member: Any, weights: Floats) -> Any:
    """An infinite weight belongs to a closed arc, and so counts as 0."""
    on_streets = weights[: len(member.x)]
    return weighted_sum(member.x, np.where(np.isfinite(on_streets), on_streets, 0.0))
