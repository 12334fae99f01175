"""Vehicle routing with windows and uncertain travel times, solved to proven optimality.

The model says only that like vehicles serve each customer once. `solve_model` does the branch,
price and cut.

Give one of Solomon's files and a number of customers, or else a generated fleet is planned.
"""

import math
import sys
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

import robustsp as rsp


def plan(trip):
    """The least distance and its routes, or infinity and none."""
    customers = [node for node in trip.network.nodes if node != trip.source]
    model = pyo.ConcreteModel()
    model.vehicles = pyo.Var(domain=pyo.NonNegativeIntegers, bounds=(0, len(customers)))
    model.fleet = pyo.Block()
    rsp.add_flows(model.fleet, [trip], model.vehicles, whole=True)
    model.once = pyo.Constraint(customers, rule=lambda m, c: rsp.visits(m.fleet, c) == 1)
    model.goal = pyo.Objective(expr=model.fleet.value)
    result = rsp.solve_model(model)
    if result.status == "infeasible":
        return math.inf, []
    return round(result.objective, 4), [route for _, route in result.flows["fleet.flow[0]"]]


def with_delays(trip, gamma):
    """Each leg may take half as long again, and a route must bear that on `gamma` of them."""
    demand, clock = trip.resources
    clock = replace(clock, deviation=trip.network.arcs["distance"] / 2, gamma=gamma)
    return rsp.RouteProblem(trip.network, trip.source, trip.source, "distance", [demand, clock])


def share_of_late_days(trip, fleet, days=10_000):
    """On each day one leg in five is delayed. A day is late if any stop is."""
    rng, is_late = np.random.default_rng(0), np.zeros(days, dtype=bool)
    for route in fleet:
        clock = np.zeros(days)
        for arc in trip.network.arcs.iloc[list(route.arcs)].itertuples():
            earliest, latest = trip.resources[1].windows[arc.head]
            delay = arc.distance / 2 * (rng.random(days) < 0.2)
            clock = np.maximum(clock + arc.time + delay, earliest)
            is_late |= clock > latest + 1e-6
    return is_late.mean()


def what_gamma_costs_and_buys(trip):
    for gamma in (0, 1, 2):
        distance, fleet = plan(with_delays(trip, gamma))
        yield gamma, distance, len(fleet), share_of_late_days(trip, fleet)


if __name__ == "__main__":
    if len(sys.argv) > 2:
        instance = rsp.read_problem(sys.argv[1], customers=int(sys.argv[2]))
    else:
        instance = rsp.generate("vehicles", seed=1, customers=15, width=40)
    for outcome in what_gamma_costs_and_buys(instance):
        print("Γ = {}: {:.1f} driven by {} vehicles, late on {:.1%} of the days".format(*outcome))
