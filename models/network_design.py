"""Buy the cheapest set of roads on which three trips are on time even if two roads are slow."""

import pyomo.environ as pyo

import robustsp as rsp

roads = rsp.read_network("instances/roads.csv")
rows = roads.arcs.index
trips = [
    rsp.BudgetedProblem(roads, start, end, 0, rsp.Resource("time", by, deviation="delay", gamma=2))
    for start, end, by in [("Depot", "Port", 45), ("Mill", "Port", 40), ("Depot", "Ferry", 30)]
]

model = pyo.ConcreteModel()
model.buy = pyo.Var(rows, domain=pyo.Binary)
model.fleet = pyo.Block()
rsp.add_trips(model.fleet, trips, only_on=model.buy)
model.goal = pyo.Objective(expr=sum(roads.arcs["toll"][row] * model.buy[row] for row in rows))

result = rsp.solve_model(model)
bought = roads.arcs[[model.buy[row].value > 0.5 for row in rows]]
print(result, bought[["tail", "head", "toll"]], sep="\n\n")
