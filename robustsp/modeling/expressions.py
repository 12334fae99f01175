"""Expressions about a path, a trip, a flow or a whole fleet."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr.numeric_expr import LinearExpression

from robustsp.arrays import Floats, Mask, resized
from robustsp.errors import InputError
from robustsp.milp.terms import products
from robustsp.modeling.members import FleetRecord, Member
from robustsp.modeling.record import has_a_path, name_of, record_of, records_on
from robustsp.network import as_network, values_of
from robustsp.network.quantities import Quantity
from robustsp.problems import Core

_JUNCTIONS = "junctions_with_bans"


def visits(block: pyo.Block, node: Hashable) -> Any:
    """Whether a block's path touches a node, its two ends included.

    Parameters
    ----------
    block
        A block from `add_path`, a model from `build_model`, a trip or a flow. Or a whole block from
        `add_trips` or `add_flows`, where each path counts by its demand or its amount.
    node
        The node's label.

    Returns
    -------
    Pyomo expression
        For one path it is 1 or 0.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> roads = rsp.read_network("instances/roads.csv")
    >>> model = rsp.build_model(rsp.RegretProblem(roads, "Depot", "Port", "best", "worst"))
    >>> model.by_ferry = pyo.Constraint(expr=rsp.visits(model, "Ferry") == 1)
    >>> rsp.solve_model(model).objective
    26.0
    """
    fleet = _fleet_on(block)
    core = _core_of(block) if fleet is None else fleet.journeys.cores[0]
    try:
        number = core.topology.number(node, "node")
    except InputError as error:
        raise InputError(f"{name_of(block)}: {error}") from None
    streets = core.topology.streets
    may_return = bool(_may_be_passed_twice(core, number))
    if fleet is not None:
        return _visits_of_a_fleet(block, fleet, number, may_return)
    if number == core.source == core.target and not core.is_round_trip:
        return _staying(block)
    ends = streets.tail if number == core.source else streets.head
    count = weighted_sum(block.x, (ends == number) * _open_rows(core) * 1.0)
    if not may_return or count.nargs() < 2:
        return count
    if isinstance(block, Member) and block.fleet.is_flow:
        raise InputError(
            f"{name_of(block)}: a banned turn lets a path pass {node!r} twice, so a flow's visits "
            "there are no sum over arcs. To count each passing, add up the x or the load of the "
            "arcs into it."
        )
    return _any_of(block, number, count.linear_vars)


def path_sum(block: pyo.Block, quantity: Quantity) -> Any:
    """The sum of a quantity along a block's path.

    Parameters
    ----------
    block
        A block from `add_path`, a model from `build_model`, a trip or a flow. Or a whole block from
        `add_trips` or `add_flows`, where each path counts by its demand or its amount.
    quantity
        A column of the path's network, a number for every arc, or an array; of any sign.

    Returns
    -------
    Pyomo expression
        It is exact, so a model may push it either way.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> roads = rsp.read_network("instances/roads.csv")
    >>> model = rsp.build_model(rsp.RegretProblem(roads, "Depot", "Port", "best", "worst"))
    >>> model.few_roads = pyo.Constraint(expr=rsp.path_sum(model, 1) <= 3)
    >>> rsp.solve_model(model).objective
    15.0
    """
    fleet = _fleet_on(block)
    cores = [_core_of(block)] if fleet is None else fleet.journeys.cores
    try:
        values = values_of(as_network(cores[0].network), quantity, "the quantity", True)
        for row in np.flatnonzero(np.isinf(values)).tolist():
            if any(_may_use(core, row, fleet is None) for core in cores):
                place = cores[0].topology.place(row)
                raise InputError(f"{place} is infinite in this quantity, but open to the path.")
    except InputError as error:
        raise InputError(f"{name_of(block)}: {error}") from None
    values[np.isinf(values)] = 0.0
    if fleet is not None:
        return weighted_sum(block.load, values)
    if isinstance(block, Member):
        return LinearExpression([block.tally(resized(values, len(cores[0].closed)))])
    return weighted_sum(block.x, values * _open_rows(cores[0]))


def _visits_of_a_fleet(block: pyo.Block, fleet: FleetRecord, node: int, may_return: bool) -> Any:
    """The load into the node, and the members that start there and never enter it."""
    journeys = fleet.journeys
    topology = journeys.cores[0].topology
    is_a_route = np.array([core.kind == "route" for core in journeys.cores])[journeys.problem]
    starts_there = (journeys.source == node) & ~(is_a_route & (journeys.target == node))
    total = weighted_sum(block.load, (topology.streets.head == node) * (0.0 if may_return else 1.0))
    for position in np.flatnonzero(starts_there | may_return).tolist():
        own = visits(fleet.members[journeys.keys[position]], topology.nodes[node])
        total += own if fleet.is_flow else fleet.demand(position) * own
    return total


def _definitions_on(block: pyo.Block) -> Any:
    """The block inside this one for the variables and rows that `visits` makes."""
    if block.component(_JUNCTIONS) is None:
        block.add_component(_JUNCTIONS, pyo.Block(concrete=True))
        own = block.component(_JUNCTIONS)
        own.visited = pyo.Var(pyo.NonNegativeIntegers, dense=False, domain=pyo.Binary)
        own.definition = pyo.ConstraintList()
    return block.component(_JUNCTIONS)


def _staying(block: pyo.Block) -> Any:
    """The amount of a path with no arcs. As the block's own variable, it is 0 once that is off."""
    own = _definitions_on(block)
    if own.component("staying") is None:
        amount = _amount_of(block)
        is_a_flow = isinstance(block, Member) and block.fleet.is_flow
        own.staying = pyo.Var(domain=pyo.NonNegativeReals if is_a_flow else pyo.Binary)
        own.staying.set_value(pyo.value(amount, exception=False), skip_validation=True)
        own.definition.add(own.staying == amount)
    return LinearExpression([own.staying])


def _any_of(block: pyo.Block, node: int, arcs: list[Any]) -> Any:
    """A binary that is 1 just if one of these arcs at a node is taken."""
    own = _definitions_on(block)
    if node not in own.visited:
        own.visited[node].set_value(int(any(arc.value for arc in arcs)))
        own.definition.add(own.visited[node] <= sum(arcs))
        for arc in arcs:
            own.definition.add(own.visited[node] >= arc)
    return LinearExpression([own.visited[node]])


def is_a_definition(component: Any) -> bool:
    """Whether `visits` made this variable or row, which is then not the user's own."""
    block = component.parent_block()
    return block is not None and block.parent_component().local_name == _JUNCTIONS


def _fleet_on(block: pyo.Block) -> FleetRecord | None:
    fleets = records_on(block, FleetRecord)
    return fleets[0] if fleets and not has_a_path(block) else None


def _core_of(block: pyo.Block) -> Core:
    if isinstance(block, Member):
        return block.fleet.journeys.core(block.position)
    return record_of(block).blueprint.core


def _amount_of(block: pyo.Block) -> Any:
    if not isinstance(block, Member):
        used = record_of(block).used
        return 1 if used is None else used
    fleet = block.fleet
    return fleet.demand(block.position) if fleet.is_flow else fleet.used.get(block.position, 1)


def _may_be_passed_twice(core: Core, nodes: Any) -> Any:
    """Only a junction with a banned turn may be, and the graph has such a junction as a zone."""
    return core.topology.is_zone[nodes] & ~core.topology.streets.is_zone[nodes]


def _open_rows(core: Core) -> Mask:
    """A loop is closed, unless it can serve to avoid a banned turn."""
    streets = core.topology.streets
    may_serve = (streets.tail != streets.head) | _may_be_passed_twice(core, streets.tail)
    return ~core.closed[: len(streets)] & may_serve


def _may_use(core: Core, row: int, has_its_ends: bool) -> bool:
    """The arcs out of a zone are closed only to the paths that start elsewhere."""
    return bool(core.graph.arcs_at(np.array(row)) >= 0 if has_its_ends else _open_rows(core)[row])


def weighted_sum(variables: Any, values: Floats) -> Any:
    rows = np.flatnonzero(values)
    terms = products(values[rows], [variables[row] for row in rows.tolist()])
    return LinearExpression(terms or [0])
