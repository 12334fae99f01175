"""Vehicle routing with windows: Solomon's instances, with certain and with uncertain times."""

from __future__ import annotations

import statistics
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
import pyomo.environ as pyo

import robustsp as rsp
from benchmarks import duel
from benchmarks.measure import Bench
from benchmarks.routes import FOLDER, solomon
from benchmarks.tables import Rows, figure, percent, times

VEHICLES = 25
SHARE_OF_A_DELAY = 0.2
TWIN_CAP = 20.0
UNCERTAIN = [
    (name, customers, gamma)
    for customers in (25, 50)
    for gamma, names in [(1, "R102 C103 RC105"), (2, "R105 C109 RC102"), (3, "R109 C105 RC106")]
    for name in names.split()
]


def with_delays(route: Any, gamma: float) -> rsp.RouteProblem:
    demand, clock = route.resources
    delay = SHARE_OF_A_DELAY * route.network.arcs["distance"]
    clock = replace(clock, deviation=delay, gamma=gamma)
    return rsp.RouteProblem(route.network, 0, 0, "distance", [demand, clock])


def fleet_of(route: Any) -> Any:
    customers = [node for node in route.network.nodes if node != route.source]
    model = pyo.ConcreteModel()
    model.vehicles = pyo.Var(domain=pyo.NonNegativeIntegers, bounds=(0, VEHICLES))
    model.fleet = pyo.Block()
    rsp.add_flows(model.fleet, [route], model.vehicles, whole=True)
    model.once = pyo.Constraint(customers, rule=lambda m, c: rsp.visits(m.fleet, c) == 1)
    model.goal = pyo.Objective(expr=model.fleet.value)
    return model


def two_index(route: Any, gamma: int) -> Any:
    """Munari et al. (2019): a start at each stop for each number of delays so far, with big Ms."""
    room = route.resources[0].limit
    windows = route.resources[1].windows
    arcs = route.network.arcs
    opens, closes = (
        pd.Series({node: pair[end] for node, pair in windows.items()}) for end in (0, 1)
    )
    legs = arcs[arcs["tail"].map(opens) + arcs["time"] <= arcs["head"].map(closes)]
    customers = [node for node in windows if node]
    model = pyo.ConcreteModel()
    model.x = pyo.Var(legs.index, domain=pyo.Binary)
    model.start = pyo.Var(list(windows), range(gamma + 1), bounds=lambda m, node, _: windows[node])
    model.aboard = pyo.Var(customers, bounds=(0, room))
    model.rows = pyo.ConstraintList()
    for end in ("tail", "head"):
        for node, rows in legs.groupby(end).groups.items():
            taken = sum(model.x[row] for row in rows)
            model.rows.add(taken == 1 if node else taken <= VEHICLES)
    for leg in legs.itertuples():
        unused = 1 - model.x[leg.Index]
        if leg.head:
            before = model.aboard[leg.tail] if leg.tail else 0
            model.rows.add(
                model.aboard[leg.head] >= before + leg.demand - (room + leg.demand) * unused
            )
        for delays in range(gamma + 1):
            left = model.start[leg.tail, delays] if leg.tail else 0
            for is_late in range(min(2, gamma + 1 - delays)):
                takes = leg.time + is_late * SHARE_OF_A_DELAY * leg.distance
                big = max(closes[leg.tail] * bool(leg.tail) + takes - opens[leg.head], 0)
                model.rows.add(
                    model.start[leg.head, delays + is_late] >= left + takes - big * unused
                )
    model.goal = pyo.Objective(
        expr=sum(leg.distance * model.x[leg.Index] for leg in legs.itertuples())
    )
    return model


def published(customers: int) -> pd.Series:
    """The optima of the 29 instances of series 1."""
    small = pd.read_csv(FOLDER / "solomon" / "best-25-50.csv", index_col=0)
    if customers < 100:
        return small[f"cost_{customers}"]
    return pd.read_csv(FOLDER / "solomon" / "best-100.csv", index_col=0)["cost"][small.index]


def _solomon(bench: Bench, customers: int) -> dict[str, object]:
    optima = published(customers)
    runs = {}
    for name, optimum in optima.items():
        title = f"{name}, {customers}"
        runs[name] = duel.ours(
            bench, title, partial(fleet_of, solomon(name, customers)), 4 * bench.cap
        )
        duel.check(bench, title, runs[name], optimum)
        duel.check(bench, title, runs[name]._replace(bound=optimum), runs[name].objective)
    seconds = [run.seconds for run in runs.values() if run.is_proved]
    excess = {name: run.objective / optima[name] - 1 for name, run in runs.items()}
    left = [f"{name} ({percent(excess[name])})" for name, run in runs.items() if not run.is_proved]
    return {
        "Customers": customers,
        "Proved": f"{len(seconds)}/{len(runs)}",
        "Median seconds": statistics.median(seconds),
        "Longest": max(seconds),
        "Left open, and the plan's excess": ", ".join(left),
    }


def fleets(bench: Bench) -> Rows:
    for customers in (25, 50):
        yield _solomon(bench, customers)


def large_fleets(bench: Bench) -> Rows:
    yield _solomon(bench, 100)


def robust_fleets(bench: Bench) -> Rows:
    pairs: dict[int, list[tuple[duel.Run, duel.Run]]] = {}
    for name, customers, gamma in UNCERTAIN:
        title = f"{name}, {customers}, Γ = {gamma}"
        route = solomon(name, customers)
        run = duel.ours(bench, title, partial(fleet_of, with_delays(route, gamma)), TWIN_CAP)
        twin = duel.by_hand(bench, title, partial(two_index, route, gamma), TWIN_CAP, run)
        pairs.setdefault(customers, []).append((run, twin))
    for customers, own in pairs.items():
        row: dict[str, object] = {"Customers": customers}
        means = []
        for title, runs in zip(
            ("`add_flows`", "Two-index MILP"), zip(*own, strict=True), strict=True
        ):
            means.append(statistics.geometric_mean(min(run.seconds, TWIN_CAP) for run in runs))
            row[title] = (
                f"{figure(means[-1])} s, {sum(run.is_proved for run in runs)}/{len(runs)} proved"
            )
        yield row | {
            "Ratio": times(means[1] / means[0], not all(twin.is_proved for _, twin in own))
        }
