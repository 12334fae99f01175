"""Paths as blocks of a user's own model."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pyomo.core as pyo
from pyomo.core.base.block import BlockData

from robustsp.collector import collector_paused
from robustsp.errors import InputError
from robustsp.milp.blueprint import Blueprint, Scope
from robustsp.modeling.building import checked_core, fill
from robustsp.modeling.optional import check_binary, make_optional
from robustsp.modeling.record import has_a_path, name_of, record_path
from robustsp.problems import Core, Problem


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
    add_core(block, core, formulation, used)


def add_core(block: pyo.Block, core: Core, formulation: str, used: Any) -> None:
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
