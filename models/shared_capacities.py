"""Hazardous loads that share a cap on each road, and what one more tonne of that cap is worth."""

from pathlib import Path

import pyomo.environ as pyo

import robustsp as rsp

roads = rsp.read_network(Path(__file__).parent.parent / "instances" / "roads.csv")
rows = roads.arcs.index
TRIPS = {"acid": ("Depot", "Port", 6), "fuel": ("Depot", "Port", 8), "gas": ("Market", "Port", 5)}
MOST_TONNES = 11
problem = rsp.BudgetedProblem(roads, "Depot", "Port", rsp.Cost("time", deviation="delay", gamma=1))


def trip(block, name):
    source, target, _ = TRIPS[name]
    rsp.add_path(block, problem.between(source, target))


def within_the_cap(model, row):
    return (
        sum(tonnes * model.trip[name].x[row] for name, (*_, tonnes) in TRIPS.items()) <= MOST_TONNES
    )


model = pyo.ConcreteModel()
model.trip = pyo.Block(list(TRIPS), rule=trip)
model.cap = pyo.Constraint(rows, rule=within_the_cap)
model.goal = pyo.Objective(expr=sum(block.value for block in model.trip.values()))

relaxed = rsp.solve_relaxation(model)
tightest = min(rows, key=lambda row: relaxed.duals[model.cap[row]])
road, worth = roads.arcs.loc[tightest], -relaxed.duals[model.cap[tightest]]
print(f"A tonne more from {road['tail']} to {road['head']} saves about {worth:.2f} minutes.")

result = rsp.solve_model(model)
print(result)
