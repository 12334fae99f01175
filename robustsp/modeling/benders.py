"""Montemanni and Gambardella's Benders decomposition of the regret model."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyomo.core as pyo
from numpy.typing import ArrayLike
from pyomo.core.expr.numeric_expr import LinearExpression

from robustsp.arrays import Floats, Ints, resized
from robustsp.errors import InputError
from robustsp.kinds.regret.formulation import add_distances
from robustsp.kinds.regret.problem import RegretCore, RegretProblem
from robustsp.milp.blueprint import Blueprint, Scope, add_flow, flow_balance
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

    Parameters
    ----------
    problem
        A `RegretProblem`.
    rivals
        Paths, each of which gives a cut.

    Returns
    -------
    ConcreteModel
        With `x`, `regret` and `cuts`.
    """
    core = core_of(checked_problem(problem, RegretProblem))
    paths = [core.in_travel_order(rival) for rival in rivals]
    return master_model(core, Scope.everything(core), paths)


def master_model(core: RegretCore, scope: Scope, rivals: list[Ints]) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel("benders_master")
    x = add_flow(model, core, scope)
    model.regret = pyo.Var(domain=pyo.NonNegativeReals)
    model.cuts = pyo.ConstraintList()
    for rival in rivals:
        scope.checkpoint()
        coefficients, constant = benders_cut(core, scope.graph.rows, rival)
        terms = [*products(coefficients, x), -1 * model.regret]
        model.cuts.add(LinearExpression(terms) <= constant)
    blueprint = MasterBlueprint(core, scope.graph)
    blueprint.add_sums(model, x, scope, "strong")
    return finish(model, model.regret, blueprint, None)


def benders_cut(core: RegretCore, rows: Ints, rival: Ints) -> tuple[Floats, float]:
    """The cut `coefficients @ x[rows] − regret ≤ constant` of one rival."""
    coefficients = np.where(np.isin(rows, rival), core.lower[rows], core.upper[rows])
    return coefficients, float(core.lower[rival].sum())


def build_benders_primal(problem: Problem, x: ArrayLike) -> pyo.ConcreteModel:
    """The primal subproblem: minimise Σ u·x − distance[target] under the `rival` rows

        distance[j] ≤ distance[i] + l[a] + (u[a] − l[a])·x[a]   for each arc a = (i, j).

    `x` has a value from 0 to 1 for every arc row. For a path, the optimum is its regret.

    Parameters
    ----------
    problem
        A `RegretProblem`.
    x
        The master's solution, by arc.

    Returns
    -------
    ConcreteModel
        With `distance` and `rival`.
    """
    core = core_of(checked_problem(problem, RegretProblem))
    costs, own_cost = _scenario(core, x)
    graph, model = core.rival_graph, pyo.ConcreteModel("benders_primal")
    distance = add_distances(model, core, graph)
    arcs = zip(*(c.tolist() for c in (graph.rows, graph.tail, graph.head, costs)), strict=True)
    rows = ((row, distance[head] - distance[tail] <= cost) for row, tail, head, cost in arcs)
    model.rival = constraints(rows, lambda: None)
    model.objective = pyo.Objective(expr=own_cost - distance[graph.target])
    return model


def build_benders_dual(problem: Problem, x: ArrayLike) -> pyo.ConcreteModel:
    """The dual subproblem: maximise Σ u·x − Σ (l + (u − l)·x)·w over unit flows `w`.

    `x` has a value from 0 to 1 for every arc row. An optimal `w` is the rival of the next cut.

    Parameters
    ----------
    problem
        A `RegretProblem`.
    x
        The master's solution, by arc.

    Returns
    -------
    ConcreteModel
        With `w` and `flow_balance`.
    """
    core = core_of(checked_problem(problem, RegretProblem))
    costs, own_cost = _scenario(core, x)
    graph, model = core.rival_graph, pyo.ConcreteModel("benders_dual")
    model.w = pyo.Var(sorted(graph.rows.tolist()), bounds=(0, 1))
    w = [model.w[row] for row in graph.rows.tolist()]
    model.flow_balance = flow_balance(core, graph, w, lambda: None)
    objective = LinearExpression([own_cost, *products(-costs, w)])
    model.objective = pyo.Objective(expr=objective, sense=pyo.maximize)
    return model


class MasterBlueprint(Blueprint):
    def completion(self, model: pyo.ConcreteModel, rows: Ints) -> Iterator[tuple[Any, Any]]:
        yield from super().completion(model, rows)
        yield model.regret, self.core.score(rows)

    def sizes(self, model: pyo.ConcreteModel, objective: float) -> Iterator[tuple[Any, Any]]:
        yield from super().sizes(model, objective)
        yield model.regret, objective


def _scenario(core: RegretCore, x: ArrayLike) -> tuple[Floats, float]:
    """The costs of the rivals' arcs under `x`, and Σ u·x."""
    share = resized(values_of(core.network, x, "x"), len(core.closed))
    if (wrong := (share > 1) | ((share > 0) & core.closed)).any():
        place = core.topology.place(int(wrong.argmax()))
        raise InputError(f"{place}: x must be at most 1, and 0 on a closed arc.")
    costs, used = core.lower.copy(), share > 0
    costs[used] += (core.upper[used] - costs[used]) * share[used]
    return costs[core.rival_graph.rows], float(core.upper[used] @ share[used])
