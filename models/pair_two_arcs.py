"""Pair two arcs: the path takes both Depot to Quarry and Ferry to Tunnel, or neither."""

import pyomo.environ as pyo

import robustsp as rsp

roads = rsp.read_network("instances/roads.csv")
time = rsp.Resource("time", limit=60, deviation="delay", gamma=2)
model = rsp.build_model(rsp.BudgetedProblem(roads, "Depot", "Port", "toll", [time]))

row = {
    ends: row for row, ends in enumerate(zip(roads.arcs["tail"], roads.arcs["head"], strict=True))
}
model.together = pyo.Constraint(
    expr=model.x[row["Depot", "Quarry"]] == model.x[row["Ferry", "Tunnel"]]
)
result = rsp.solve_model(model)

print(result)
