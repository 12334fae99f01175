"""The textbook models, written without robustsp: straight to HiGHS, and the plain Pyomo way.

Each function returns the optimum, which is infinite for an infeasible problem.
"""

from __future__ import annotations

import math
from typing import Any

import highspy
import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from scipy import sparse

from benchmarks.queries import Query

_EXACT = {"threads": 1, "mip_rel_gap": 0.0, "mip_abs_gap": 0.0}


def incidence(query: Query) -> tuple[sparse.csr_array, np.ndarray]:
    """The node-arc matrix and the supplies."""
    count = len(query.table)
    nodes, arcs = np.r_[query.table["tail"], query.table["head"]], np.tile(np.arange(count), 2)
    matrix = sparse.csr_array((np.repeat([1.0, -1.0], count), (nodes, arcs)), (query.size, count))
    supply = np.zeros(query.size)
    supply[[query.source, query.target]] = 1, -1
    return matrix, supply


def direct(query: Query) -> float:
    """P-MIP or Karaşan's MIP as one matrix, on one thread with gap 0."""
    cost, upper, matrix, row_lower, row_upper = (_regret if query.kind == "regret" else _budgeted)(
        query
    )
    highs: Any = highspy.Highs()
    for name, value in (_EXACT | {"output_flag": False}).items():
        highs.setOptionValue(name, value)
    matrix = sparse.csr_array(matrix)
    matrix.eliminate_zeros()
    is_binary = (np.arange(len(cost)) < len(query.table)).astype(np.int32)
    sizes = len(cost), len(row_lower), matrix.nnz, int(highspy.MatrixFormat.kRowwise), 1, 0.0
    entries = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data
    highs.passModel(*sizes, cost, 0 * cost, upper, row_lower, row_upper, *entries, is_binary)
    highs.run()
    if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        return math.inf
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return float(highs.getObjectiveValue())


def _budgeted(query: Query) -> tuple[Any, ...]:
    table, (flow, supply), count = query.table, incidence(query), len(query.table)
    uncertain = [each for each in query.budgets if each.deviation]
    width = count + len(uncertain) * (count + 1)
    uses = np.zeros((len(query.budgets), width))
    blocks = [[flow, *[None] * len(uncertain)]]
    for row, each in enumerate(query.budgets):
        uses[row, :count] = table[each.column]
        if each.deviation:
            place = uncertain.index(each)
            first = count + place * (count + 1)
            uses[row, first : first + count + 1] = np.r_[each.gamma, np.ones(count)]
            blocks.append(
                [
                    sparse.diags_array(-table[each.deviation].to_numpy(float)),
                    *[None] * len(uncertain),
                ]
            )
            blocks[-1][place + 1] = sparse.hstack([np.ones((count, 1)), sparse.eye_array(count)])
    matrix = sparse.vstack([sparse.block_array(blocks), sparse.csr_array(uses[1:])])
    protection, limits = len(uncertain) * count, [each.limit for each in query.budgets[1:]]
    lower = np.r_[supply, np.zeros(protection), np.full(len(limits), -np.inf)]
    upper = np.r_[supply, np.full(protection, np.inf), limits]
    return uses[0], np.where(np.arange(width) < count, 1, np.inf), matrix, lower, upper


def _regret(query: Query) -> tuple[Any, ...]:
    (flow, supply), count = incidence(query), len(query.table)
    low, high = (query.table[side].to_numpy(float) for side in ("lower", "upper"))
    matrix = sparse.block_array([[flow, None], [sparse.diags_array(low - high), -flow.T]])
    cost, upper = (
        np.r_[high, np.zeros(query.size)],
        np.r_[np.ones(count), np.full(query.size, np.inf)],
    )
    cost[count + query.target], upper[count + query.source] = -1, 0
    return cost, upper, matrix, np.r_[supply, np.full(count, -np.inf)], np.r_[supply, low]


def pyomo_model(query: Query) -> pyo.ConcreteModel:
    """The model as a user of Pyomo would write it, with rules and `quicksum`."""
    data = {name: column.tolist() for name, column in query.table.items()}
    tail, head, arcs = data["tail"], data["head"], range(len(query.table))
    leaving, entering = ([[] for _ in range(query.size)] for _ in range(2))
    for arc in arcs:
        leaving[tail[arc]].append(arc)
        entering[head[arc]].append(arc)
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(arcs, domain=pyo.Binary)

    def balance(_: Any, node: int) -> Any:
        if not leaving[node] and not entering[node]:
            return pyo.Constraint.Skip
        net = pyo.quicksum(x[a] for a in leaving[node]) - pyo.quicksum(x[a] for a in entering[node])
        return net == (node == query.source) - (node == query.target)

    def total(column: str) -> Any:
        return pyo.quicksum(data[column][a] * x[a] for a in arcs)

    model.balance = pyo.Constraint(range(query.size), rule=balance)
    model.rows = pyo.ConstraintList()
    if query.kind == "regret":
        model.d = d = pyo.Var(range(query.size), domain=pyo.NonNegativeReals)
        d[query.source].fix(0)
        for a, (low, high) in enumerate(zip(data["lower"], data["upper"], strict=True)):
            model.rows.add(d[head[a]] <= d[tail[a]] + low + (high - low) * x[a])
        objective = total("upper") - d[query.target]
    elif query.kind == "moment":
        model.mean, model.square = (pyo.Var(domain=pyo.NonNegativeReals) for _ in range(2))
        model.rows.add(model.mean == total("mean"))
        objective = model.square + total("variance")
    else:
        uses = [total(each.column) for each in query.budgets]
        uncertain = [k for k, each in enumerate(query.budgets) if each.deviation]
        model.z = pyo.Var(uncertain, domain=pyo.NonNegativeReals)
        model.q = pyo.Var(uncertain, arcs, domain=pyo.NonNegativeReals)
        for k in uncertain:
            uses[k] += query.budgets[k].gamma * model.z[k] + pyo.quicksum(
                model.q[k, a] for a in arcs
            )
            for a, deviation in enumerate(data[query.budgets[k].deviation]):
                model.rows.add(model.z[k] + model.q[k, a] >= deviation * x[a])
        for use, each in zip(uses[1:], query.budgets[1:], strict=True):
            model.rows.add(use <= each.limit)
        objective = uses[0]
    model.objective = pyo.Objective(expr=objective)
    return model


def through_pyomo(query: Query) -> float:
    """Solve by Pyomo's persistent HiGHS interface, adding tangents for a second moment."""
    model, solver = pyomo_model(query), SolverFactory("highs")
    while True:
        results = solver.solve(
            model,
            solver_options=_EXACT,
            raise_exception_on_nonoptimal_result=False,
            load_solutions=False,
        )
        if results.incumbent_objective is None:
            return math.inf
        results.solution_loader.load_vars()
        if query.kind != "moment" or model.square.value >= model.mean.value**2 * (1 - 1e-8) - 1e-6:
            return float(results.incumbent_objective)
        model.rows.add(model.square >= 2 * model.mean.value * model.mean - model.mean.value**2)


def hand_over(query: Query) -> None:
    """Build the model and load it into HiGHS, without solving."""
    SolverFactory("highs").set_instance(pyomo_model(query))
