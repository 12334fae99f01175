"""Trips on the TNTP networks, as `add_trips` takes them and as one writes them by hand."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
import pyomo.environ as pyo

import robustsp as rsp
from benchmarks import by_hand
from benchmarks.queries import DATA

GAMMA = 3
WORST_TIME = rsp.Cost("time", deviation="delay", gamma=GAMMA)
_ZONES = {"SiouxFalls": range(0), "Anaheim": range(1, 39)}


class Trip(NamedTuple):
    source: int
    target: int
    demand: float = 1
    deadline: float | None = None


@dataclass(frozen=True, eq=False)
class Roads:
    """Arcs with a whole `time`, `delay` and `km`; the nodes that allow no through traffic."""

    arcs: pd.DataFrame
    zones: range
    demands: pd.DataFrame

    @property
    def network(self) -> rsp.Network:
        return rsp.Network(self.arcs, zones=self.zones)

    def pairs(self, count: int) -> list[tuple[int, int]]:
        drawn = self.demands.sample(count, random_state=0)
        return list(zip(drawn["tail"].tolist(), drawn["head"].tolist(), strict=True))

    def inner_nodes(self) -> list[int]:
        """The largest set of nodes that reach each other past no zone."""
        is_inner = ~self.arcs[["tail", "head"]].isin(self.zones).any(axis=1)
        graph = nx.from_pandas_edgelist(self.arcs[is_inner], "tail", "head", None, nx.DiGraph)
        return sorted(max(nx.strongly_connected_components(graph), key=len))

    def due(self, pairs: list[tuple[int, int]], demands: Any, slack: float) -> list[Trip]:
        """Trips whose deadline is `slack` times their least worst time."""
        problem = rsp.BudgetedProblem(self.network, *pairs[0], WORST_TIME)
        quickest = rsp.solve_many(problem, pairs)["objective"]
        deadlines = np.floor(slack * quickest).tolist()
        own = zip(pairs, demands, deadlines, strict=True)
        return [Trip(*ends, int(demand), deadline) for ends, demand, deadline in own]

    def add_trips(
        self,
        block: Any,
        trips: Mapping[Hashable, Trip],
        cost: Any,
        is_by_hand: bool,
        only_on: Any = None,
        used: Any = None,
    ) -> None:
        """The `cost` is a column, or `WORST_TIME`."""
        if is_by_hand:
            self._add_by_hand(block, trips, cost, only_on, used)
            return
        network = self.network
        problems = {}
        for key, (source, target, _, deadline) in trips.items():
            limits = []
            if deadline is not None:
                limits.append(rsp.Resource("time", deadline, deviation="delay", gamma=GAMMA))
            problems[key] = rsp.BudgetedProblem(network, source, target, cost, limits)
        demands = {key: trip.demand for key, trip in trips.items()}
        rsp.add_trips(block, problems, demands, only_on=only_on, used=used)

    def _add_by_hand(
        self, block: Any, trips: Mapping[Hashable, Trip], cost: Any, only_on: Any, used: Any
    ) -> None:
        arcs = self.arcs
        block.trip = pyo.Block(list(trips))
        for key, trip in trips.items():
            own = block.trip[key]
            runs = 1 if used is None else used[key]
            by_hand.add_path(own, arcs, trip.source, trip.target, self.zones, runs)
            if only_on is not None:
                own.link = pyo.Constraint(list(only_on), rule=lambda b, a: b.x[a] <= only_on[a])
            if cost is WORST_TIME or trip.deadline is not None:
                worst = by_hand.worst_time(own, arcs, GAMMA)
            if trip.deadline is not None:
                own.in_time = pyo.Constraint(expr=worst <= trip.deadline * runs)
            value = worst if cost is WORST_TIME else by_hand.weighted(arcs[cost], own.x)
            own.value = pyo.Expression(expr=value)
        weighted = [(trip.demand, block.trip[key]) for key, trip in trips.items()]
        block.load = pyo.Expression(
            arcs.index, rule=lambda _, row: pyo.quicksum(d * own.x[row] for d, own in weighted)
        )
        block.value = pyo.Expression(expr=pyo.quicksum(d * own.value for d, own in weighted))


@cache
def roads_of(name: str) -> Roads:
    folder = DATA / "tntp" / name
    arcs = rsp.read_network(next(folder.glob("*_net.tntp"))).arcs.copy()
    arcs["time"] = np.ceil(60 * arcs["free_flow_time"])
    congestion = 60 * (arcs["cost"] - arcs["free_flow_time"]).clip(lower=0)
    arcs["delay"] = np.ceil(arcs["time"] / 2 + congestion)
    arcs["km"] = np.ceil(20 * arcs["length"] / arcs["length"].mean())
    demands = rsp.read_network(next(folder.glob("*_trips.tntp"))).arcs
    return Roads(arcs, _ZONES[name], demands.query("demand > 0 and tail != head"))
