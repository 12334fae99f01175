"""A main path, and a spare that shares no road with it and is needed on three days in ten."""

import pyomo.environ as pyo

import robustsp as rsp

roads = rsp.read_network("instances/roads.csv")
rows = roads.arcs.index
cost = rsp.Cost("time", deviation="delay", gamma=2)
problem = rsp.BudgetedProblem(roads, "Depot", "Port", cost)

model = pyo.ConcreteModel()
model.trip = pyo.Block(["main", "spare"], rule=lambda block, _: rsp.add_path(block, problem))
main, spare = model.trip.values()
model.apart = pyo.Constraint(rows, rule=lambda m, row: main.x[row] + spare.x[row] <= 1)
model.goal = pyo.Objective(expr=main.value + 0.3 * spare.value)

result = rsp.solve_model(model)
print(result)
