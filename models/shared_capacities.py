"""Hazardous loads that share a cap on each road, and what one more tonne of that cap is worth."""

import pyomo.environ as pyo

import robustsp as rsp

roads = rsp.read_network("instances/roads.csv")
rows = roads.arcs.index
problem = rsp.BudgetedProblem(roads, "Depot", "Port", rsp.Cost("time", deviation="delay", gamma=1))
trips = {"acid": problem, "fuel": problem, "gas": problem.between("Market", "Port")}

model = pyo.ConcreteModel()
model.fleet = pyo.Block()
rsp.add_trips(model.fleet, trips, demands={"acid": 6, "fuel": 8, "gas": 5})
model.cap = pyo.Constraint(rows, rule=lambda m, row: m.fleet.load[row] <= 11)
model.goal = pyo.Objective(expr=sum(model.fleet.trip[name].value for name in trips))

relaxed = rsp.solve_relaxation(model)
tightest = min(rows, key=lambda row: relaxed.duals[model.cap[row]])
road, worth = roads.arcs.loc[tightest], -relaxed.duals[model.cap[tightest]]
print(f"A tonne more from {road['tail']} to {road['head']} saves about {worth:.2f} minutes.")

result = rsp.solve_model(model)
print(result)
