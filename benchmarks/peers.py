"""Other tools, from the arc table to the optimum (infinite if there is none)."""

from __future__ import annotations

import math
from pathlib import Path

import networkx as nx
import numpy as np

from benchmarks.queries import Query
from benchmarks.textbook import incidence

PACKAGES = ("routepricer", "cspy", "rsome")


def pathwyse(query: Query, algorithm: str) -> float:
    from routepricer import PWSolver

    # It takes its algorithm only from this file; every run has a directory of its own.
    Path("pathwyse.set").write_text(f"verbosity = 0\nalgo_names = {algorithm}\nalgo_active = 1\n")
    solver, table = PWSolver(), query.table
    solver.createProblem()
    solver.setNumNodes(query.size)
    solver.setDirected(True)
    solver.setCyclic(False)  # Its word for "no negative cycles", which spares it visit sets.
    solver.setOrigin(query.source)
    solver.setDestination(query.target)
    solver.initProblem()
    ends = list(zip(table["tail"].tolist(), table["head"].tolist(), strict=True))
    for (tail, head), cost in zip(ends, table[query.budgets[0].column].tolist(), strict=True):
        solver.addArc(tail, head)
        solver.setArcCost(tail, head, cost)
    for each in query.budgets[1:]:
        resource = solver.addResource("TIME")
        solver.setResBounds(resource, 0, int(each.limit))
        for (tail, head), use in zip(ends, table[each.column].tolist(), strict=True):
            solver.setResArcConsumption(resource, tail, head, use)
    solver.buildProblem()
    solver.setupAlgorithms()
    solver.solve()
    if not solver.getNumberOfSolutions():
        return math.inf
    return float(min(map(solver.getSolutionObjective, range(solver.getNumberOfSolutions()))))


def cspy(query: Query, direction: str) -> float:
    """A hop counter is the first resource; without one cspy is sometimes wrong."""
    from cspy import BiDirectional

    table, names = query.table, {query.source: "Source", query.target: "Sink"}
    uses = np.c_[np.ones(len(table)), table[[each.column for each in query.budgets[1:]]]]
    graph = nx.DiGraph(n_res=uses.shape[1])
    columns = (table[name].tolist() for name in ("tail", "head", query.budgets[0].column))
    for tail, head, cost, use in zip(*columns, uses, strict=True):
        graph.add_edge(names.get(tail, tail), names.get(head, head), weight=cost, res_cost=use)
    limits = [query.size, *(each.limit for each in query.budgets[1:])]
    search = BiDirectional(graph, limits, [0] * len(limits), direction=direction)
    search.run()
    return float(search.total_cost) if search.path and search.path[-1] == "Sink" else math.inf


def rsome(query: Query) -> float:
    """The robust model as stated, for RSOME to dualize and give to its default solver."""
    from rsome import ro

    table, (flow, supply), model = query.table, incidence(query), ro.Model()
    x = model.dvar(len(table), vtype="B")
    shares = [model.rvar(len(table)) if each.deviation else None for each in query.budgets]
    for index, (each, z) in enumerate(zip(query.budgets, shares, strict=True)):
        nominal = table[each.column].to_numpy(float)
        if z is None:
            model.st(nominal @ x <= each.limit) if index else model.min(nominal @ x)
            continue
        use = (nominal + table[each.deviation].to_numpy(float) * z) @ x
        budget = z >= 0, z <= 1, z.sum() <= each.gamma
        model.st((use <= each.limit).forall(budget)) if index else model.minmax(use, budget)
    model.st(flow.toarray() @ x == supply)
    model.solve(display=False)
    return float(model.get()) if model.optimal() else math.inf
