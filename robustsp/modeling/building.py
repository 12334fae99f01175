"""A problem as a Pyomo model, in the user's own units."""

from __future__ import annotations

from typing import Any

import pyomo.core as pyo

from robustsp.collector import collector_paused
from robustsp.errors import InputError, check_choice
from robustsp.kinds import kind_of
from robustsp.milp.blueprint import BareBlueprint, Blueprint, Scope, add_flow
from robustsp.modeling.record import finish
from robustsp.network import Network, topology_of
from robustsp.problems import Core, Problem, checked_problem, core_of


def build_model(problem: Problem, formulation: str = "strong") -> pyo.ConcreteModel:
    """The problem as a plain Pyomo model over all arcs, to extend, export or solve.

    `model.x[i]` is the binary of arc row `i`, and `model.objective` is minimised.

    Parameters
    ----------
    formulation
        `"strong"`, or `"textbook"` for the model as the literature states it. A second-moment
        problem also takes `"tangents"`, a linear relaxation that `solve_model` makes exact.
        `"bare"` has only `x` and `flow_balance`, for a formulation of your own.

    Examples
    --------
    >>> roads = rsp.read_network("instances/roads.csv")
    >>> problem = rsp.RegretProblem(roads, "Depot", "Port", "best", "worst")
    >>> len(rsp.build_model(problem).x)
    18
    """
    core = checked_core(problem, formulation)
    return model_of(core, Scope.everything(core), formulation)


def checked_core(problem: Problem, formulation: str) -> Core:
    core = core_of(checked_problem(problem, Problem))
    check_choice("formulation", formulation, (*kind_of(core).formulations, "bare"))
    check_numbering(core.network)
    return core


def check_numbering(network: Network) -> None:
    """Refuse a network on which `x[3]` could mean the fourth arc or the arc with the index 3."""
    origin = topology_of(network).origin
    if origin.is_renumbered and origin.rows is not None:
        raise InputError(
            "the arcs are not the rows of the table, since two-way rows give two arcs and closed "
            "rows none. A model knows an arc by its position, so make roads = rsp.Network("
            "table.reset_index(drop=True)) first, and write the model over roads.arcs."
        )
    if origin.is_renumbered:
        raise InputError(
            "the index of the table of arcs is not 0, 1, 2 and so on, as after sorting or "
            "filtering. A model knows an arc by its position, so x[row] and load[row] would be "
            "other arcs than that index says. Call .reset_index(drop=True) on the table first."
        )


@collector_paused()
def model_of(core: Core, scope: Scope, formulation: str) -> pyo.ConcreteModel:
    name = "bare" if formulation == "bare" else core.kind.replace("moment", "second_moment")
    model = pyo.ConcreteModel(name)
    objective, blueprint = fill(model, core, scope, formulation)
    return finish(model, objective, blueprint, formulation)


def fill(block: pyo.Block, core: Core, scope: Scope, formulation: str) -> tuple[Any, Blueprint]:
    """Put a problem's variables and rows on a block; return its objective and its blueprint."""
    if formulation == "bare":
        add_flow(block, core, scope)
        return None, BareBlueprint(core, scope.graph)
    return kind_of(core).formulate(block, core, scope, formulation)
