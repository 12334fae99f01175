"""The three models of Montemanni and Gambardella's Benders decomposition, for users to run."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import pyomo.core as pyo
from numpy.typing import ArrayLike
from pyomo.core.expr.numeric_expr import LinearExpression

from robustsp.arrays import Floats, resized
from robustsp.errors import InputError
from robustsp.kinds.regret.benders import build_master
from robustsp.kinds.regret.formulation import add_distances
from robustsp.kinds.regret.problem import RegretCore, RegretProblem
from robustsp.milp.blueprint import Scope, flow_balance
from robustsp.milp.terms import constraints, products
from robustsp.modeling.record import finish
from robustsp.network import values_of
from robustsp.problems import Problem, checked_problem, core_of


def build_benders_master(
    problem: Problem, rivals: Iterable[Iterable[int]] = ()
) -> pyo.ConcreteModel:
    """The master problem: minimise `regret` ≥ 0 over paths `x`, with one row in `cuts` a rival:

        regret ≥ Σ u·x − Σ (a in the rival) (l[a] + (u[a] − l[a])·x[a]).

    Each rival is a path, given by its arc rows. The optimum is a lower bound on the least
    maximum regret, and equals it once the right rivals are present.
    """
    core = core_of(checked_problem(problem, RegretProblem))
    paths = [core.in_travel_order(rival) for rival in rivals]
    model = pyo.ConcreteModel("benders_master")
    scope = replace(Scope.everything(core), tangents=paths)
    return finish(model, *build_master(model, core, scope), formulation=None)


def build_benders_primal(problem: Problem, x: ArrayLike) -> pyo.ConcreteModel:
    """The primal subproblem: minimise Σ u·x − distance[target] under the `rival` rows

        distance[j] ≤ distance[i] + l[a] + (u[a] − l[a])·x[a]   for each arc a = (i, j).

    `x` has a value from 0 to 1 for every arc row. For a path, the optimum is its regret.
    """
    core = core_of(checked_problem(problem, RegretProblem))
    costs, own_cost = _scenario(core, x)
    graph = core.rival_graph
    model = pyo.ConcreteModel("benders_primal")
    distance = add_distances(model, core, graph)
    arcs = zip(*(c.tolist() for c in (graph.rows, graph.tail, graph.head, costs)), strict=True)
    rows = ((row, distance[head] - distance[tail] <= cost) for row, tail, head, cost in arcs)
    model.rival = constraints(rows, lambda: None)
    model.objective = pyo.Objective(expr=own_cost - distance[graph.target])
    return model


def build_benders_dual(problem: Problem, x: ArrayLike) -> pyo.ConcreteModel:
    """The dual subproblem: maximise Σ u·x − Σ (l + (u − l)·x)·w over unit flows `w`.

    `x` has a value from 0 to 1 for every arc row. An optimal `w` is the rival of the next cut.
    """
    core = core_of(checked_problem(problem, RegretProblem))
    costs, own_cost = _scenario(core, x)
    graph = core.rival_graph
    model = pyo.ConcreteModel("benders_dual")
    model.w = pyo.Var(sorted(graph.rows.tolist()), bounds=(0, 1))
    w = [model.w[row] for row in graph.rows.tolist()]
    model.flow_balance = flow_balance(core, graph, w, lambda: None)
    objective = LinearExpression([own_cost, *products(-costs, w)])
    model.objective = pyo.Objective(expr=objective, sense=pyo.maximize)
    return model


def _scenario(core: RegretCore, x: ArrayLike) -> tuple[Floats, float]:
    """The costs of the rivals' arcs under `x`, and Σ u·x."""
    share = resized(values_of(core.network, x, "x"), len(core.closed))
    wrong = (share > 1) | ((share > 0) & core.closed)
    if wrong.any():
        place = core.topology.place(int(wrong.argmax()))
        raise InputError(f"{place}: x must be at most 1, and 0 on a closed arc.")
    costs = core.lower.copy()
    used = share > 0
    costs[used] += (core.upper[used] - costs[used]) * share[used]
    return costs[core.rival_graph.rows], float(core.upper[used] @ share[used])
