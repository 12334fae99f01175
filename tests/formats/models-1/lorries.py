"""Release 0.4.0 ran this script. Its results rely on every byte, so leave it as it is."""

import pyomo.environ as pyo

import robustsp as rsp


def capped(seed, cap):
    trip = rsp.generate("grid", seed, rows=3, resources=0)
    model = pyo.ConcreteModel()
    model.fleet = pyo.Block()
    rsp.add_trips(model.fleet, [trip, trip])
    rows = trip.network.arcs.index
    model.cap = pyo.Constraint(rows, rule=lambda m, row: m.fleet.load[row] <= cap)
    model.goal = pyo.Objective(expr=sum(each.value for each in model.fleet.trip.values()))
    return model
