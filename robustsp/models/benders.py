"""Montemanni and Gambardella's Benders decomposition of the regret model."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyomo.core as pyo
from numpy.typing import ArrayLike
from pyomo.core.expr.numeric_expr import LinearExpression

from robustsp.arrays import Floats, Ints, collector_paused
from robustsp.errors import InputError
from robustsp.models.paths import (
    Blueprint,
    Scope,
    constraints,
    finish,
    flow_balance,
    path_model,
    products,
)
from robustsp.models.regret import add_distances
from robustsp.network import topology_of, values_of
from robustsp.problems import RegretProblem
from robustsp.problems.base import check_problem


def build_benders_master(
    problem: RegretProblem, rivals: Iterable[Iterable[int]] = ()
) -> pyo.ConcreteModel:
    """The master problem: minimise `regret` ≥ 0 over paths `x`, with one row in `cuts` a rival:

        regret ≥ Σ u·x − Σ (a in the rival) (l[a] + (u[a] − l[a])·x[a]).

    Each rival is a path, given by its arc rows. The optimum is a lower bound on the least
    maximum regret, and equals it once the right rivals are present.
    """
    check_problem(problem, RegretProblem)
    paths = [problem._in_travel_order(rival) for rival in rivals]
    return master_model(problem, Scope.everything(problem), paths)


@collector_paused()
def master_model(problem: RegretProblem, scope: Scope, rivals: list[Ints]) -> pyo.ConcreteModel:
    model, x = path_model("benders_master", problem, scope)
    model.regret = pyo.Var(domain=pyo.NonNegativeReals)
    model.cuts = pyo.ConstraintList()
    for rival in rivals:
        scope.checkpoint()
        coefficients, constant = benders_cut(problem, scope.graph.rows, rival)
        terms = [*products(coefficients, x), -1 * model.regret]
        model.cuts.add(LinearExpression(terms) <= constant)
    return finish(model, model.regret, MasterBlueprint(problem, scope.graph))


def benders_cut(problem: RegretProblem, rows: Ints, rival: Ints) -> tuple[Floats, float]:
    """The cut `coefficients @ x[rows] − regret ≤ constant` of one rival."""
    coefficients = np.where(np.isin(rows, rival), problem._lower[rows], problem._upper[rows])
    return coefficients, float(problem._lower[rival].sum())


def build_benders_primal(problem: RegretProblem, x: ArrayLike) -> pyo.ConcreteModel:
    """The primal subproblem: minimise Σ u·x − distance[target] under the `rival` rows

        distance[j] ≤ distance[i] + l[a] + (u[a] − l[a])·x[a]   for each arc a = (i, j).

    `x` has a value from 0 to 1 for every arc row. For a path, the optimum is its regret.
    """
    costs, own_cost = _scenario(problem, x)
    graph, model = problem._rival_graph, pyo.ConcreteModel("benders_primal")
    distance = add_distances(model, problem, graph)
    arcs = zip(*(c.tolist() for c in (graph.rows, graph.tail, graph.head, costs)), strict=True)
    rows = ((row, distance[head] - distance[tail] <= cost) for row, tail, head, cost in arcs)
    model.rival = constraints(rows, lambda: None)
    model.objective = pyo.Objective(expr=own_cost - distance[graph.target])
    return model


def build_benders_dual(problem: RegretProblem, x: ArrayLike) -> pyo.ConcreteModel:
    """The dual subproblem: maximise Σ u·x − Σ (l + (u − l)·x)·w over unit flows `w`.

    `x` has a value from 0 to 1 for every arc row. An optimal `w` is the rival of the next cut.
    """
    costs, own_cost = _scenario(problem, x)
    graph, model = problem._rival_graph, pyo.ConcreteModel("benders_dual")
    model.w = pyo.Var(sorted(graph.rows.tolist()), bounds=(0, 1))
    w = [model.w[row] for row in graph.rows.tolist()]
    model.flow_balance = flow_balance(problem, graph, w, lambda: None)
    objective = LinearExpression([own_cost, *products(-costs, w)])
    model.objective = pyo.Objective(expr=objective, sense=pyo.maximize)
    return model


class MasterBlueprint(Blueprint):
    def completion(self, model: pyo.ConcreteModel, rows: Ints) -> Iterator[tuple[Any, float]]:
        yield model.regret, self.problem._score(rows)

    def sizes(self, model: pyo.ConcreteModel, objective: float) -> Iterator[tuple[Any, float]]:
        yield model.regret, objective


def _scenario(problem: RegretProblem, x: ArrayLike) -> tuple[Floats, float]:
    """The costs of the rivals' arcs under `x`, and Σ u·x."""
    check_problem(problem, RegretProblem)
    share = values_of(problem.network, x, "x")
    if (wrong := (share > 1) | ((share > 0) & problem._closed)).any():
        place = topology_of(problem.network).place(int(wrong.argmax()))
        raise InputError(f"{place}: x must be at most 1, and 0 on a closed arc.")
    costs, used = problem._lower.copy(), share > 0
    costs[used] += (problem._upper[used] - costs[used]) * share[used]
    return costs[problem._rival_graph.rows], float(problem._upper[used] @ share[used])
