"""Paths as blocks of a user's own model, and expressions about them."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.expr.numeric_expr import LinearExpression

from robustsp.arrays import Floats, resized
from robustsp.collector import collector_paused
from robustsp.errors import InputError
from robustsp.milp.blueprint import Blueprint, Scope
from robustsp.milp.terms import products
from robustsp.modeling.building import checked_core, fill
from robustsp.modeling.optional import check_binary, make_optional
from robustsp.modeling.record import has_a_path, name_of, record_of, record_path
from robustsp.network import as_network, values_of
from robustsp.network.quantities import Quantity
from robustsp.problems import Core, Problem
from robustsp.solvers.columns import members

_JUNCTIONS = "junctions_with_bans"


@collector_paused()
def add_path(
    block: pyo.Block, problem: Problem, formulation: str = "strong", *, used: Any = None
) -> None:
    """Put a robust path on a block of any Pyomo model.

    The block gets the components of `build_model`, but no objective. It also gets the expressions
    `value`, which is the problem's objective, and `usage[name]`, a resource's worst use. A model
    may limit or minimise those; `solve_model` refuses one that gains by pushing them up.

    Parameters
    ----------
    block
        One block, which is part of a concrete model or is being made by its rule.
    problem
        A problem of any kind, on any network.
    formulation
        As in `build_model`. A `"bare"` block has neither `value` nor `usage`.
    used
        A binary variable that makes the path optional. Where it is 0, the path has no arcs and
        keeps no limit, and its `value`, `usage` and `visits` are 0.

    Returns
    -------
    None
        So it serves as the body of a block's rule.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> roads = rsp.read_network("instances/roads.csv")
    >>> problem = rsp.RegretProblem(roads, "Depot", "Port", "best", "worst")
    >>> model = pyo.ConcreteModel()
    >>> model.trip = pyo.Block(rule=lambda block: rsp.add_path(block, problem))
    >>> model.goal = pyo.Objective(expr=model.trip.value)
    >>> rsp.solve_model(model).paths["trip"].objective
    14.0
    """
    check_block(block, "add_path")
    if has_a_path(block):
        raise InputError(f"{name_of(block)} has a path already; give each path a block of its own.")
    core = checked_core(problem, formulation)
    if used is not None:
        check_binary(used, f"used, for {name_of(block)},")
    draft = pyo.ConcreteModel()
    scope = replace(Scope.everything(core), all_uses=True)
    objective, blueprint = write_path(draft, core, scope, formulation, used)
    names = move_components(draft, block, "add_path")
    record_path(block, objective, blueprint, formulation, names, used)


def write_path(
    draft: pyo.Block, core: Core, scope: Scope, formulation: str, used: Any, **extra: Any
) -> tuple[Any, Blueprint]:
    """Give an empty block a path's rows, and its `value` and `usage`."""
    objective, blueprint = fill(draft, core, scope, formulation, **extra)
    if used is not None:
        make_optional(draft, used)
    if objective is not None:
        draft.value = pyo.Expression(expr=objective)
        names = pyo.Set(initialize=list(blueprint.uses), dimen=1)
        draft.usage = pyo.Expression(names, initialize=blueprint.uses)
        blueprint.uses = {}
    return objective, blueprint


def move_components(draft: pyo.Block, block: pyo.Block, caller: str) -> list[str]:
    """Move all from a draft to the user's block, which a clash of names leaves as it was."""
    components = dict(draft.component_map())
    if taken := [name for name in components if hasattr(block, name)]:
        raise InputError(
            f"{name_of(block)} has a component called {taken[0]} already, which {caller} needs. "
            f"Rename it, or give {caller} a block of its own."
        )
    for name, component in components.items():
        draft.del_component(component)
        block.add_component(name, component)
    return list(components)


def visits(block: pyo.Block, node: Hashable) -> Any:
    """Whether a block's path touches a node, its two ends included.

    Parameters
    ----------
    block
        A block from `add_path`, or a model from `build_model`.
    node
        The node's label.

    Returns
    -------
    Pyomo expression
        It is 1 or 0.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> roads = rsp.read_network("instances/roads.csv")
    >>> model = rsp.build_model(rsp.RegretProblem(roads, "Depot", "Port", "best", "worst"))
    >>> model.by_ferry = pyo.Constraint(expr=rsp.visits(model, "Ferry") == 1)
    >>> rsp.solve_model(model).objective
    26.0
    """
    record = record_of(block)
    core = record.blueprint.core
    try:
        number = core.topology.number(node, "node")
    except InputError as error:
        raise InputError(f"{name_of(block)}: {error}") from None
    if number == core.source == core.target and not core.is_round_trip:
        # A plain 1 would turn a constraint into True, which Pyomo refuses.
        return LinearExpression([1 if record.used is None else record.used])
    streets = core.topology.streets
    ends = streets.tail if number == core.source else streets.head
    count = _sum(block, (ends == number).astype(float))
    # Only a junction with a banned turn can be passed twice, and the graph has it as a zone.
    may_return = core.topology.is_zone[number] and not streets.is_zone[number]
    return _any_of(block, number, count.linear_vars) if may_return and count.nargs() > 1 else count


def _any_of(block: pyo.Block, node: int, arcs: list[Any]) -> Any:
    """A binary that is 1 just if one of these arcs at a node is taken."""
    if block.component(_JUNCTIONS) is None:
        block.add_component(_JUNCTIONS, pyo.Block(concrete=True))
        own = block.component(_JUNCTIONS)
        own.visited = pyo.Var(pyo.NonNegativeIntegers, dense=False, domain=pyo.Binary)
        own.definition = pyo.ConstraintList()
    own = block.component(_JUNCTIONS)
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


def path_sum(block: pyo.Block, quantity: Quantity) -> Any:
    """The sum of a quantity along a block's path.

    Parameters
    ----------
    block
        A block from `add_path`, or a model from `build_model`.
    quantity
        A column of the path's network, a number for every arc, or an array; of any sign.

    Returns
    -------
    Pyomo expression
        A weighted sum of `x`. It is exact, so a model may push it either way.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> roads = rsp.read_network("instances/roads.csv")
    >>> model = rsp.build_model(rsp.RegretProblem(roads, "Depot", "Port", "best", "worst"))
    >>> model.few_roads = pyo.Constraint(expr=rsp.path_sum(model, 1) <= 3)
    >>> rsp.solve_model(model).objective
    15.0
    """
    record = record_of(block)
    core = record.blueprint.core
    try:
        values = values_of(as_network(core.network), quantity, "the quantity", True)
        is_open = record.blueprint.graph.arcs_at(np.arange(len(values))) >= 0
        if (is_infinite := is_open & np.isinf(values)).any():
            place = core.topology.place(int(is_infinite.argmax()))
            raise InputError(f"{place} is infinite in this quantity, but open to the path.")
    except InputError as error:
        raise InputError(f"{name_of(block)}: {error}") from None
    return _sum(block, values) if record.is_written else _tally(block, np.where(is_open, values, 0))


def _sum(block: pyo.Block, values: Floats) -> Any:
    """The sum over the arcs that the path may use."""
    rows = np.flatnonzero(values)
    rows = rows[record_of(block).blueprint.graph.arcs_at(rows) >= 0]
    return LinearExpression(products(values[rows], [block.x[row] for row in rows.tolist()]) or [0])


def _tally(block: pyo.Block, values: Floats) -> Any:
    """One variable that stands for the sum, so that an unwritten trip needs none for each arc."""
    tallies = record_of(block).tallies
    values = resized(values, len(record_of(block).blueprint.core.closed))
    number = next((n for n, each in enumerate(tallies) if np.array_equal(each, values)), None)
    if number is None:
        number = len(tallies)
        tallies.append(values)
        so_far = sum(values[each.index()] * (each.value or 0) for each in members(block.x))
        block.tally[number].set_value(float(so_far))
    return LinearExpression([block.tally[number]])


def check_block(block: Any, caller: str) -> None:
    if not isinstance(block, BlockData | pyo.Block):
        raise InputError(f"{caller} needs a Pyomo Block first, not a {type(block).__name__}.")
    if block.is_indexed():
        raise InputError(f"{block.name} is indexed; call {caller} for each of its values().")
    if not block.parent_component().is_constructed():
        raise InputError(
            f"{name_of(block)} is not constructed. Put it in a ConcreteModel first, or call "
            f"{caller} in its rule."
        )
