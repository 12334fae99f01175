"""The user equilibrium of traffic, in which no driver can gain by taking another path.

Its loads minimise Beckmann's objective: for each road, the integral of its time up to its load.
That is convex, so tangents bound it from below. The script adds a tangent at each load that the
last solve underrated, and solves again until that bound meets the true objective.

Give a network and its demands in TNTP files, or else the sample roads are loaded.
"""

import sys

import numpy as np
import pyomo.environ as pyo

import robustsp as rsp


def time_and_integral(arcs, loads):
    """Each road's time by the formula of the Bureau of Public Roads, and its integral."""
    free = arcs["free_flow_time"].to_numpy()
    power = arcs["power"].to_numpy()
    delay = free * arcs["b"].to_numpy() * (loads / arcs["capacity"].to_numpy()) ** power
    return free + delay, loads * (free + delay / (power + 1))


def equilibrium(roads, demands, gap=2e-4):
    """Beckmann's objective to within `gap`, and the load on each road."""
    arcs = roads.arcs
    car = rsp.BudgetedProblem(roads, roads.nodes[0], roads.nodes[1], "free_flow_time")
    model = pyo.ConcreteModel()
    model.cars = pyo.Block()
    rsp.add_flows(model.cars, car, demands)
    model.integral = pyo.Var(arcs.index)
    model.tangents = pyo.ConstraintList()
    model.goal = pyo.Objective(expr=sum(model.integral.values()))

    loads = np.zeros(len(arcs))
    times, integrals = time_and_integral(arcs, loads)
    underrated = arcs.index
    while True:
        for row in underrated:
            tangent = integrals[row] + times[row] * (model.cars.load[row] - loads[row])
            model.tangents.add(model.integral[row] >= tangent)
        bound = rsp.solve_model(model, gap=gap / 2).bound
        loads = np.array([model.cars.load[row].value for row in arcs.index])
        times, integrals = time_and_integral(arcs, loads)
        if integrals.sum() <= bound * (1 + gap):
            return integrals.sum(), loads
        errors = integrals - [model.integral[row].value for row in arcs.index]
        underrated = arcs.index[errors > 0.1 * errors.mean()]


if len(sys.argv) == 3 and __name__ == "__main__":
    roads = rsp.read_network(sys.argv[1])
    demands = rsp.read_network(sys.argv[2])
else:
    table = rsp.read_network("instances/roads.csv").arcs
    roads = rsp.Network(table.assign(free_flow_time=table["time"], capacity=500, b=0.15, power=4))
    demands = {("Depot", "Port"): 2000, ("Market", "Port"): 500}
objective, loads = equilibrium(roads, demands)
print(f"Beckmann's objective is {objective:,.0f}. The busiest roads are:")
print(roads.arcs[["tail", "head"]].assign(load=loads.round()).nlargest(3, "load"))
