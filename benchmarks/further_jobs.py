"""Three more jobs, which were written only after the engine had been tuned."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import robustsp as rsp
from benchmarks import by_hand
from benchmarks.roads import Trip, roads_of


def concurrent_flow(is_by_hand: bool) -> Any:
    """Shahrokhi and Matula (1990): the most of Anaheim's demands that its roads carry."""
    roads = roads_of("Anaheim")
    arcs = roads.arcs
    wanted = roads.demands.set_index(["tail", "head"])["demand"].to_dict()
    model = pyo.ConcreteModel()
    model.sent = pyo.Block()
    if is_by_hand:
        by_hand.add_flows_by_source(model.sent, arcs, wanted, roads.zones)
    else:
        rsp.add_flows(model.sent, rsp.BudgetedProblem(roads.network, 1, 2, "time"), wanted)
    # That multiple is 1 over the least share of its capacity to which each road can be held.
    model.share = pyo.Var(domain=pyo.NonNegativeReals)
    caps = arcs["capacity"].tolist()
    model.cap = pyo.Constraint(arcs.index, rule=lambda m, a: m.sent.load[a] <= caps[a] * m.share)
    model.goal = pyo.Objective(expr=model.share)
    return model


def bandwidth_packing(is_by_hand: bool) -> Any:
    """Laguna and Glover (1993): accept some of 90 calls in Sioux Falls, each on one path."""
    roads = roads_of("SiouxFalls")
    arcs = roads.arcs
    rng = np.random.default_rng(1)
    widths = rng.integers(1, 21, 90).tolist()
    revenue = pd.Series(rng.integers(100, 1000, 90))
    calls = [Trip(*ends, width) for ends, width in zip(roads.pairs(90), widths, strict=True)]
    caps = rng.integers(10, 51, len(arcs)).tolist()
    roads = type(roads)(arcs.assign(fee=rng.integers(0, 4, len(arcs))), roads.zones, roads.demands)
    model = pyo.ConcreteModel()
    model.accept = pyo.Var(range(90), domain=pyo.Binary)
    model.sent = pyo.Block()
    roads.add_trips(model.sent, dict(enumerate(calls)), "fee", is_by_hand, used=model.accept)
    model.cap = pyo.Constraint(arcs.index, rule=lambda m, a: m.sent.load[a] <= caps[a])
    model.goal = pyo.Objective(expr=model.sent.value - by_hand.weighted(revenue, model.accept))
    return model


def _timetable(count: int, depots: int) -> pd.DataFrame:
    """The moves between runs 0 to count − 1 and depots −1, −2, …, after Carpaneto et al. (1989)."""
    rng = np.random.default_rng(0)
    stops = rng.uniform(0, 60, (count // 3, 2)).tolist()
    garages = rng.uniform(0, 60, (depots, 2)).tolist()
    runs = []
    for start in np.sort(rng.integers(420, 1080, count)).tolist():
        first, last = (stops[stop] for stop in rng.integers(len(stops), size=2))
        runs.append((first, last, start, start + math.dist(first, last) + rng.integers(5, 41)))
    moves = []
    for run, (first, last, _, end) in enumerate(runs):
        for depot, garage in enumerate(garages, start=1):
            moves.append((-depot, run, 5000 + int(10 * math.dist(garage, first))))
            moves.append((run, -depot, 5000 + int(10 * math.dist(last, garage))))
        for later, (then, _, start, _) in enumerate(runs):
            drive = math.dist(last, then)
            if end + drive <= start:
                moves.append((run, later, int(10 * drive + 2 * (start - end - drive))))
    return pd.DataFrame(moves, columns=["tail", "head", "cost"])


def bus_scheduling(is_by_hand: bool) -> Any:
    """Ribeiro and Soumis (1994): 150 timetabled runs, by buses that return to their own depot."""
    runs = range(150)
    depots = [-1, -2, -3, -4]
    arcs = _timetable(len(runs), len(depots))
    model = pyo.ConcreteModel()
    model.buses = pyo.Var(depots, domain=pyo.NonNegativeIntegers, bounds=(0, 12))
    if is_by_hand:
        model.depot = pyo.Block(depots)
        for depot, own in model.depot.items():
            own.x = pyo.Var(arcs.index, domain=pyo.Binary)
            by_hand.close_zones(own, arcs, depots, depot)
            by_hand.add_balance(own, arcs, {})
            leaving = sum(own.x[row] for row in arcs.index[arcs["tail"] == depot])
            own.size = pyo.Constraint(expr=leaving == model.buses[depot])
        entering = arcs.groupby("head").indices
        blocks = list(model.depot.values())
        visits = [sum(own.x[row] for own in blocks for row in entering[run]) for run in runs]
        cost = sum(by_hand.weighted(arcs["cost"], own.x) for own in blocks)
    else:
        network = rsp.Network(arcs, zones=depots)
        days = {depot: rsp.RouteProblem(network, depot, depot, "cost") for depot in depots}
        model.sent = pyo.Block()
        rsp.add_flows(model.sent, days, model.buses, whole=True)
        visits = [rsp.visits(model.sent, run) for run in runs]
        cost = model.sent.value
    model.once = pyo.Constraint(runs, rule=lambda m, run: visits[run] == 1)
    model.goal = pyo.Objective(expr=cost)
    return model
