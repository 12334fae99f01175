"""Vehicle routing with windows, solved to proven optimality by branch, price and cut.

The master problem serves each customer once with the routes found so far. Its duals become prizes,
and `price` looks for routes that cost less than they collect. Subset-row cuts tighten it: of any
three customers, at most one route can serve two. What is still fractional is settled by branching
on an arc.

Give one of Solomon's files and a number of customers, or else a generated fleet is planned.
"""

import heapq
import itertools
import math
import sys
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

import robustsp as rsp

STEP = 0.1  # All distances are multiples of this.
FIRST_WIDTH, FEW = 3.0, 10  # The last few routes hardly move the bound, so cuts need not wait.
ROUNDS_OF_CUTS, CUTS_A_ROUND, MOST_CUTS, MOST_ROUTES = 12, 25, 80, 450


class Route(NamedTuple):
    arcs: tuple[int, ...]
    stops: frozenset[int]
    distance: float


def route_of(trip, found):
    distance = trip.network.arcs["distance"].to_numpy()[found.arcs].sum()
    return Route(tuple(found.arcs), frozenset(found.path[1:-1]), float(distance))


def master_of(routes, cuts, centre, width):
    """Service may be bought and sold, at prices that keep each dual within `width` of `centre`.

    Without that box, duals swing so widely that pricing takes many times as long.
    """
    model, customers = pyo.ConcreteModel(), list(centre)
    model.use = pyo.Var(range(len(routes)), domain=pyo.NonNegativeReals)
    model.bought, model.sold = (pyo.Var(customers, bounds=(0, 1)) for _ in range(2))
    uses = list(zip(routes, model.use.values(), strict=True))
    net = {c: model.bought[c] - model.sold[c] for c in customers}
    model.traded = pyo.Expression(expr=sum(model.bought.values()) + sum(model.sold.values()))
    paid = sum(centre[c] * net[c] for c in customers) + width * model.traded
    model.distance = pyo.Objective(expr=sum(route.distance * use for route, use in uses) + paid)
    model.serve, model.cut = pyo.Constraint(customers), pyo.Constraint(range(len(cuts)))
    for c in customers:
        model.serve[c] = sum(use for route, use in uses if c in route.stops) + net[c] == 1
    for k, three in enumerate(cuts):
        pairs = [use for route, use in uses if len(route.stops.intersection(three)) > 1]
        model.cut[k] = sum(pairs) + 0 * model.sold[three[0]] <= 1  # A row needs some variable.
    return model


def relaxation(trip, routes, cuts, centre, cutoff):
    """A bound over all routes, each route's use, and what the next master should start from."""
    width, rounds = FIRST_WIDTH, ROUNDS_OF_CUTS
    while True:
        relaxed = rsp.solve_relaxation(master := master_of(routes, cuts, centre, width))
        prizes = {c: relaxed.duals[master.serve[c]] for c in centre}
        fees = {three: max(-relaxed.duals[master.cut[k]], 0) for k, three in enumerate(cuts)}
        priced = rsp.price(trip.with_costs(prizes=prizes, subsets=fees), below=-1e-4, columns=150)
        found = [route_of(trip, each) for each in priced.paths]
        if len(found) > FEW:
            routes, centre = routes + found, {c: 0.8 * centre[c] + 0.2 * prizes[c] for c in centre}
            continue
        assert found or priced.proved, "pricing ran out of memory"
        used = {r: master.use[n].value for n, r in enumerate(routes) if master.use[n].value > 1e-6}
        binding, is_boxed_in = [cut for cut in cuts if fees[cut] > 1e-6], master.traded() > 1e-6
        best = sorted(range(len(routes)), key=lambda n: relaxed.reduced_costs[master.use[n]])
        kept = list(dict.fromkeys([*used, *found, *(routes[n] for n in best[:MOST_ROUTES])]))
        may_cut = rounds and relaxed.objective < cutoff and len(binding) < MOST_CUTS
        if not found and relaxed.objective >= cutoff:
            return relaxed.objective, used, (kept, binding, prizes)
        if is_boxed_in:
            routes, centre, width = routes + found, prizes, width * (1 if found else 3)
        elif may_cut and (broken := broken_cuts(list(centre), used)):
            routes, cuts, centre, rounds = kept, binding + broken, prizes, rounds - 1
        elif found:
            routes = routes + found
        else:
            return relaxed.objective, used, (kept, binding, prizes)


def broken_cuts(customers, used):
    """The triples that are broken most, with no customer in more than a few."""
    serves = np.array([[c in route.stops for route in used] for c in customers], dtype=np.int8)
    triples = np.array(list(itertools.combinations(range(len(customers)), 3))).reshape(-1, 3)
    excess = (serves[triples].sum(axis=1) > 1) @ np.array(list(used.values())) - 1
    cuts, count = [], Counter()
    for three in triples[np.argsort(-excess, kind="stable")[: (excess > 0.1).sum()]].tolist():
        if len(cuts) < CUTS_A_ROUND and max(count[c] for c in three) < 3:
            cuts.append(tuple(customers[c] for c in three))
            count.update(three)
    return cuts


def branches(arcs, closed, flows):
    """The closed arcs without the most doubtful arc, and with it; none if all flows are whole."""
    arc = min(flows, key=lambda arc: abs(flows[arc] - 0.5))
    if abs(flows[arc] - 0.5) > 0.5 - 1e-5:
        return []
    depot, (tail, head) = arcs["tail"][0], arcs.loc[arc, ["tail", "head"]]
    rivals = (arcs["tail"] == tail) & (tail != depot) | (arcs["head"] == head) & (head != depot)
    return [closed | {arc}, closed | (set(arcs.index[rivals]) - {arc})]


def plan(trip):
    """The least distance and its routes, or infinity and none."""
    arcs, order = trip.network.arcs, itertools.count()
    centre = {node: 10.0 for node in trip.network.nodes if node != trip.source}
    best, fleet, nodes = arcs["distance"].sum() + 1, [], [(0.0, 0, set(), ([], [], centre))]
    while nodes and nodes[0][0] < (cutoff := best - 0.9 * STEP):
        _, _, closed, (routes, cuts, centre) = heapq.heappop(nodes)
        own = trip.with_costs(np.where(arcs.index.isin(closed), np.inf, arcs["distance"]))
        routes = [route for route in routes if closed.isdisjoint(route.arcs)]
        bound, used, start = relaxation(own, routes, cuts, centre, cutoff)
        if bound >= cutoff:
            continue
        flows = Counter()
        for route, use in used.items():
            flows.update(dict.fromkeys(route.arcs, use))
        if not (children := branches(arcs, closed, flows)):
            best, fleet = bound, list(used)
        for child in children:
            heapq.heappush(nodes, (bound, next(order), child, start))
    return (round(best, 4) if fleet else math.inf), fleet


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
