"""Whole jobs from the literature, each as the manual advises and as one writes it by hand.

A job is a function of `is_by_hand`. The data are drawn the same way for both.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from functools import partial
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
import pyomo.environ as pyo

import robustsp as rsp
from benchmarks import by_hand, duel, fleets, further_jobs
from benchmarks.measure import Bench
from benchmarks.roads import WORST_TIME, Trip, roads_of
from benchmarks.routes import solomon
from benchmarks.tables import Rows, figure


def _model() -> Any:
    model = pyo.ConcreteModel()
    model.sent = pyo.Block()
    return model


def assignment(is_by_hand: bool) -> Any:
    """The least total time in Sioux Falls, with ten tangents to each road's load × time."""
    roads = roads_of("SiouxFalls")
    arcs = roads.arcs
    demands = roads.demands.set_index(["tail", "head"])["demand"].to_dict()
    model = _model()
    if is_by_hand:
        by_hand.add_flows_by_source(model.sent, arcs, demands)
    else:
        rsp.add_flows(model.sent, rsp.BudgetedProblem(arcs, 1, 2, "free_flow_time"), demands)
    model.minutes = pyo.Var(arcs.index, domain=pyo.NonNegativeReals)
    model.tangents = pyo.ConstraintList()
    least = arcs["volume"].mean() / 4
    for arc in arcs.itertuples():
        for load in np.linspace(0, 2 * max(arc.volume, least), 10).tolist():
            extra = arc.free_flow_time * arc.b * (load / arc.capacity) ** arc.power
            slope = arc.free_flow_time + (arc.power + 1) * extra
            line = load * (arc.free_flow_time + extra) + slope * (model.sent.load[arc.Index] - load)
            model.tangents.add(model.minutes[arc.Index] >= line)
    model.goal = pyo.Objective(expr=sum(model.minutes.values()))
    return model


def design(is_by_hand: bool) -> Any:
    """Open roads in Anaheim for 30 trips with robust deadlines. A road takes a quarter of all."""
    roads = roads_of("Anaheim")
    arcs = roads.arcs
    trips = roads.due(roads.pairs(30), np.random.default_rng(0).integers(1, 10, 30), 1.4)
    total = sum(trip.demand for trip in trips)
    is_at_a_zone = arcs[["tail", "head"]].isin(roads.zones).any(axis=1)
    caps = np.where(is_at_a_zone, total, np.ceil(total / 4)).tolist()
    model = _model()
    model.open = pyo.Var(arcs.index, domain=pyo.Binary)
    roads.add_trips(model.sent, dict(enumerate(trips)), "km", is_by_hand, only_on=model.open)
    model.cap = pyo.Constraint(arcs.index, rule=lambda m, a: m.sent.load[a] <= caps[a] * m.open[a])
    model.goal = pyo.Objective(
        expr=20 * by_hand.weighted(arcs["km"], model.open) + model.sent.value
    )
    return model


def backup(is_by_hand: bool) -> Any:
    """100 demands in Sioux Falls, each on two paths that share no street. Capacity comes in 40s."""
    roads = roads_of("SiouxFalls")
    arcs = roads.arcs
    rng = np.random.default_rng(0)
    pairs = [tuple(rng.choice(roads.inner_nodes(), 2, replace=False).tolist()) for _ in range(100)]
    trips: dict[Any, Trip] = {}
    for number, trip in enumerate(roads.due(pairs, rng.integers(1, 10, 100), 1.5)):
        trips[number, "main"] = trip
        trips[number, "spare"] = trip._replace(deadline=None)
    model = _model()
    roads.add_trips(model.sent, trips, "km", is_by_hand)
    ends = arcs[["tail", "head"]]
    streets = arcs.groupby([ends.min(axis=1), ends.max(axis=1)]).groups.values()
    model.apart = pyo.ConstraintList()
    for number in range(len(pairs)):
        both = model.sent.trip[number, "main"], model.sent.trip[number, "spare"]
        for rows in streets:
            model.apart.add(sum(trip.x[row] for trip in both for row in rows) <= 1)
    model.modules = pyo.Var(arcs.index, domain=pyo.NonNegativeIntegers)
    model.cap = pyo.Constraint(arcs.index, rule=lambda m, a: m.sent.load[a] <= 40 * m.modules[a])
    model.goal = pyo.Objective(expr=by_hand.weighted(arcs["km"], model.modules))
    return model


def depots(is_by_hand: bool) -> Any:
    """Open some of 10 depots in Anaheim for 40 customers, whose trips cost their worst time."""
    roads = roads_of("Anaheim")
    rng = np.random.default_rng(0)
    places = rng.choice(roads.inner_nodes(), 50, replace=False).tolist()
    sites, customers = places[:10], places[10:]
    need = dict(zip(customers, rng.integers(1, 10, 40).tolist(), strict=True))
    rent = pd.Series(40 * rng.integers(200, 400, 10), sites)
    room = np.ceil(sum(need.values()) / 3.5)
    trips = {(s, c): Trip(s, c, need[c]) for s in sites for c in customers}
    model = _model()
    model.open = pyo.Var(sites, domain=pyo.Binary)
    model.serves = serves = pyo.Var(sites, customers, domain=pyo.Binary)
    model.once = pyo.Constraint(customers, rule=lambda m, c: sum(serves[:, c]) == 1)
    model.if_open = pyo.Constraint(sites, customers, rule=lambda m, s, c: serves[s, c] <= m.open[s])
    model.room = pyo.Constraint(
        sites, rule=lambda m, s: sum(need[c] * serves[s, c] for c in customers) <= room * m.open[s]
    )
    roads.add_trips(model.sent, trips, WORST_TIME, is_by_hand, used=serves)
    model.goal = pyo.Objective(expr=model.sent.value + by_hand.weighted(rent, model.open))
    return model


def vehicles(is_by_hand: bool) -> Any:
    """Solomon's R101 with 25 customers, where one leg of a route may take a fifth longer."""
    route = solomon("R101", 25)
    return (
        fleets.two_index(route, 1) if is_by_hand else fleets.fleet_of(fleets.with_delays(route, 1))
    )


def upgrade(is_by_hand: bool) -> Any:
    """Upgrade 5 % of Anaheim's km for its 40 largest demands. A new road is quicker and steady."""
    given = roads_of("Anaheim")
    better = given.arcs.assign(time=np.ceil(0.7 * given.arcs["time"]), delay=0.0)
    roads = replace(given, arcs=pd.concat([given.arcs, better], ignore_index=True))
    km = roads.arcs["km"][len(better) :]
    largest = given.demands.nlargest(40, "demand")[["tail", "head", "demand"]]
    trips = [Trip(s, t, np.ceil(demand)) for s, t, demand in largest.itertuples(index=False)]
    model = _model()
    model.buy = pyo.Var(km.index, domain=pyo.Binary)
    roads.add_trips(model.sent, dict(enumerate(trips)), WORST_TIME, is_by_hand, only_on=model.buy)
    model.budget = pyo.Constraint(expr=by_hand.weighted(km, model.buy) <= km.sum() // 20)
    model.goal = pyo.Objective(expr=model.sent.value)
    return model


def hazmat(is_by_hand: bool) -> Any:
    """The least risk in the worst of Anaheim's 12 districts, from 60 trips with deadlines."""
    roads = roads_of("Anaheim")
    arcs = roads.arcs
    rng = np.random.default_rng(0)
    centres = rng.choice(roads.inner_nodes(), 12, replace=False).tolist()
    cells = nx.voronoi_cells(nx.from_pandas_edgelist(arcs, "tail", "head", "km"), centres, "km")
    risk = np.ceil(arcs["km"] * rng.lognormal(0, 0.8, len(arcs)))
    trips = roads.due(roads.pairs(60), rng.integers(1, 10, 60), 1.3)
    model = _model()
    roads.add_trips(model.sent, dict(enumerate(trips)), "km", is_by_hand)
    model.peak = pyo.Var(domain=pyo.NonNegativeReals)
    model.equity = pyo.ConstraintList()
    for nodes in cells.values():
        own = risk[arcs["tail"].isin(nodes)]
        model.equity.add(by_hand.weighted(own, model.sent.load) <= model.peak)
    model.goal = pyo.Objective(expr=model.peak)
    return model


def evacuation(is_by_hand: bool) -> Any:
    """300 buses leave Sioux Falls. Node 1000·t + v is v at minute t, and 0 is safety."""
    towns = [10, 11, 14, 15, 16, 17, 19, 22]
    streets = roads_of("SiouxFalls").arcs
    moves = [(town, town, 1, 300) for town in towns]
    for arc in streets.itertuples():
        moves.append((arc.tail, arc.head, int(arc.free_flow_time), np.ceil(arc.capacity / 5000)))
    table = [(1000 * minute + shelter, 0, 0, 300) for minute in range(60) for shelter in (1, 2, 13)]
    for tail, head, takes, room in moves:
        table += [
            (1000 * t + tail, 1000 * (t + takes) + head, takes, room) for t in range(60 - takes)
        ]
    arcs = pd.DataFrame(table, columns=["tail", "head", "time", "room"])
    buses = Counter(towns[bus % len(towns)] for bus in range(300))
    model = _model()
    if is_by_hand:
        load = model.sent.x = pyo.Var(arcs.index, domain=pyo.NonNegativeIntegers)
        by_hand.add_balance(model.sent, arcs, {**buses, 0: -300})
    else:
        demands = {(town, 0): count for town, count in buses.items()}
        rsp.add_flows(model.sent, rsp.BudgetedProblem(arcs, 10, 0, "time"), demands, whole=True)
        load = model.sent.load
    room = arcs["room"].tolist()
    model.cap = pyo.Constraint(arcs.index, rule=lambda m, row: load[row] <= room[row])
    model.goal = pyo.Objective(expr=by_hand.weighted(arcs["time"], load))
    return model


JOBS = {
    "traffic assignment": assignment,
    "design with deadlines": design,
    "main and spare paths": backup,
    "depots": depots,
    "vehicle routing": vehicles,
    "road upgrades": upgrade,
    "hazardous goods": hazmat,
    "evacuation": evacuation,
    "most concurrent flow": further_jobs.concurrent_flow,
    "bandwidth packing": further_jobs.bandwidth_packing,
    "buses from several depots": further_jobs.bus_scheduling,
}


def jobs(bench: Bench) -> Rows:
    for name in ("SiouxFalls", "Anaheim"):
        roads_of(name)
    for name, job in JOBS.items():
        run = duel.ours(bench, name, partial(job, is_by_hand=False), bench.cap)
        twin = duel.by_hand(bench, name, partial(job, is_by_hand=True), bench.cap, run)
        dearer = ""
        if run.has_plan and twin.has_plan and not (run.is_proved and twin.is_proved):
            dearer = f"{figure(100 * (twin.objective - run.objective) / abs(run.objective))} %"
        yield {
            "Job": name,
            "robustsp": str(run),
            "By hand": str(twin),
            "Its plan is dearer by": dearer,
        }
