"""Buy the cheapest set of roads on which three trips are on time even if two roads are slow."""

from pathlib import Path

import pyomo.environ as pyo

import robustsp as rsp

roads = rsp.read_network(Path(__file__).parent.parent / "instances" / "roads.csv")
rows = roads.arcs.index
TRIPS = [("Depot", "Port", 45), ("Mill", "Port", 40), ("Depot", "Ferry", 30)]


def trip(block, number):
    source, target, deadline = TRIPS[number]
    on_time = rsp.Resource("time", deadline, deviation="delay", gamma=2)
    rsp.add_path(block, rsp.BudgetedProblem(roads, source, target, 0, [on_time]))
    block.only_bought = pyo.Constraint(rows, rule=lambda b, row: b.x[row] <= model.buy[row])


model = pyo.ConcreteModel()
model.buy = pyo.Var(rows, domain=pyo.Binary)
model.trip = pyo.Block(range(len(TRIPS)), rule=trip)
model.goal = pyo.Objective(expr=sum(roads.arcs["toll"][row] * model.buy[row] for row in rows))

result = rsp.solve_model(model)
bought = roads.arcs[[model.buy[row].value > 0.5 for row in rows]]
print(result, bought[["tail", "head", "toll"]], sep="\n\n")
