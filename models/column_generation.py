"""Vehicle routing with windows and uncertain travel times, by column generation.

The master problem covers each customer with the routes found so far. Its duals become prizes, and
`price` looks for routes that cost less than the prizes that they collect.
"""

import numpy as np
import pyomo.environ as pyo

import robustsp as rsp

CUSTOMERS = range(1, 21)


def master_of(routes):
    model = pyo.ConcreteModel()
    model.use = pyo.Var(range(len(routes)), domain=pyo.NonNegativeIntegers)
    model.distance = pyo.Objective(
        expr=sum(route.objective * model.use[n] for n, route in enumerate(routes))
    )
    model.cover = pyo.Constraint(
        CUSTOMERS,
        rule=lambda m, c: sum(m.use[n] for n, route in enumerate(routes) if c in route.path) >= 1,
    )
    return model


def plan(trip):
    """The best choice among the routes that the relaxation needed, and the relaxation's bound."""
    plain = trip.with_costs(prizes={})
    routes = [plain.evaluate(path=[0, customer, 0]) for customer in CUSTOMERS]
    while True:
        relaxed = rsp.solve_relaxation(master := master_of(routes))
        duals = {customer: relaxed.duals[master.cover[customer]] for customer in CUSTOMERS}
        priced = rsp.price(trip.with_costs(prizes=duals), below=-1e-6, columns=50)
        if not priced.paths:
            break
        routes += [plain.evaluate(found.arcs) for found in priced.paths]
    rsp.solve_model(master)
    return [r for n, r in enumerate(routes) if master.use[n].value > 0.5], relaxed.objective


def share_of_late_days(trip, routes, days=10_000):
    """Each trip takes a random part of its possible delay. A day is late if any stop is."""
    rng, arcs = np.random.default_rng(0), trip.network.arcs
    is_late = np.zeros(days, dtype=bool)
    for route in routes:
        clock = np.zeros(days)
        for arc in arcs.iloc[route.arcs].itertuples():
            earliest, latest = trip.resources[1].windows[arc.head]
            clock = np.maximum(clock + arc.time + arc.delay * rng.random(days), earliest)
            is_late |= clock > latest
    return is_late.mean()


outcomes = {}
for name, gamma in [("nominal", 0), ("robust", 2)]:
    trip = rsp.generate("vehicles", seed=1, customers=len(CUSTOMERS), width=40, gamma=gamma)
    routes, bound = plan(trip)
    distance, late = sum(route.objective for route in routes), share_of_late_days(trip, routes)
    outcomes[name] = {"routes": routes, "distance": distance, "bound": bound, "late": late}
    print(f"{name}: {len(routes)} vehicles drive {distance:.1f} (at least {bound:.1f})", end="")
    print(f" and are late on {late:.1%} of the days")
