"""Paths as blocks of a user's own model, and expressions about them."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr.numeric_expr import LinearExpression

from robustsp.arrays import Floats
from robustsp.collector import collector_paused
from robustsp.errors import InputError
from robustsp.models import checked_core, fill
from robustsp.models.paths import Scope, blueprint_of, has_a_path, name_of, record
from robustsp.models.terms import products
from robustsp.network import as_network, values_of
from robustsp.network.quantities import Quantity
from robustsp.problems import Problem


@collector_paused()
def add_path(block: pyo.Block, problem: Problem, formulation: str = "strong") -> None:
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
    _check_block(block)
    core = checked_core(problem, formulation)
    # Made apart, so that a clash of names leaves the user's block as it was.
    draft = pyo.ConcreteModel()
    objective, blueprint = fill(
        draft, core, replace(Scope.everything(core), all_uses=True), formulation
    )
    if objective is not None:
        draft.value = pyo.Expression(expr=objective)
        draft.usage = pyo.Expression(list(blueprint.uses), initialize=blueprint.uses)
        blueprint.uses = {}
    components = dict(draft.component_map())
    if taken := [name for name in components if hasattr(block, name)]:
        raise InputError(
            f"{name_of(block)} has a component called {taken[0]} already, which add_path needs. "
            "Rename it, or give the path a block of its own."
        )
    for name, component in components.items():
        draft.del_component(component)
        block.add_component(name, component)
    record(block, objective, blueprint, components)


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
        A sum of `x` that is 1 or 0.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> roads = rsp.read_network("instances/roads.csv")
    >>> model = rsp.build_model(rsp.RegretProblem(roads, "Depot", "Port", "best", "worst"))
    >>> model.by_ferry = pyo.Constraint(expr=rsp.visits(model, "Ferry") == 1)
    >>> rsp.solve_model(model).objective
    26.0
    """
    core = blueprint_of(block).core
    try:
        number = core.topology.number(node, "node")
    except InputError as error:
        raise InputError(f"{name_of(block)}: {error}") from None
    if number == core.source:
        # A plain 1 would turn a constraint into True, which Pyomo refuses.
        return LinearExpression([1])
    return _sum(block, (core.topology.head == number).astype(float))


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
    core = blueprint_of(block).core
    try:
        return _sum(block, values_of(as_network(core.network), quantity, "the quantity", True))
    except InputError as error:
        raise InputError(f"{name_of(block)}: {error}") from None


def _sum(block: pyo.Block, values: Floats) -> Any:
    """The sum over the arcs that the path may use."""
    blueprint = blueprint_of(block)
    rows = np.sort(blueprint.graph.rows)
    rows = rows[values[rows] != 0]
    if (is_infinite := np.isinf(values[rows])).any():
        place = blueprint.core.topology.place(rows[is_infinite.argmax()])
        raise InputError(f"{place} is infinite in this quantity, but open to the path.")
    return LinearExpression(products(values[rows], [block.x[row] for row in rows.tolist()]) or [0])


def _check_block(block: Any) -> None:
    if not isinstance(block, pyo.Block | pyo.base.BlockData):
        raise InputError(f"add_path needs a Pyomo Block first, not a {type(block).__name__}.")
    if block.is_indexed():
        raise InputError(f"{block.name} is indexed; call add_path for each of its values().")
    if has_a_path(block):
        raise InputError(f"{name_of(block)} has a path already; give each path a block of its own.")
    if not block.parent_component().is_constructed():
        raise InputError(
            f"{name_of(block)} is not constructed. Put it in a ConcreteModel first, or call "
            "add_path in its rule."
        )
