"""A formulation of one's own: the path whose largest single delay is least, then its time."""

import pyomo.environ as pyo

import robustsp as rsp

roads = rsp.read_network("instances/roads.csv")
problem = rsp.BudgetedProblem(roads, "Depot", "Port", rsp.Cost("time", deviation="delay", gamma=1))
arcs = problem.to_frame()
model = rsp.build_model(problem, formulation="bare")

model.largest = pyo.Var(domain=pyo.NonNegativeReals)
model.delay = pyo.Constraint(
    arcs.index, rule=lambda m, row: m.largest >= arcs.at[row, "cost_deviation"] * m.x[row]
)
time = sum(arcs.at[row, "cost"] * model.x[row] for row in arcs.index)
model.objective = pyo.Objective(expr=1000 * model.largest + time)
result = rsp.solve_model(model)

print(result)
