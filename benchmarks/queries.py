"""A problem as an arc table and a few numbers: what every contender starts from."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import robustsp as rsp

DATA = Path(os.environ.get("ROBUSTSP_DATA", "data"))
ONE_RESOURCE = [number for number in range(1, 25) if (number - 1) // 4 % 2 == 0]
ROADS = {
    "Chicago-Sketch": "Chicago-Sketch/ChicagoSketch_net.tntp",
    "Chicago regional": "chicago-regional/ChicagoRegional_net.tntp",
    "Sydney": "Sydney/Sydney_net.tntp",
}


@dataclass(frozen=True)
class Budget:
    """A column, with its deviation's column and Γ if it is uncertain, and its limit."""

    column: str
    deviation: str | None = None
    gamma: float | None = None
    limit: float = np.inf


@dataclass(frozen=True)
class Query:
    """Nodes are 0 .. size − 1. Regret reads `lower` and `upper`; moment, `mean` and `variance`."""

    name: str
    kind: str
    table: pd.DataFrame
    size: int
    source: int
    target: int
    budgets: list[Budget] = field(default_factory=list)

    @classmethod
    def of(cls, name: str, problem: Any) -> Query:
        """The query of a problem whose quantities are columns, with zones already closed."""
        network = problem.network
        table, number = network.arcs, {node: n for n, node in enumerate(network.nodes)}
        table = table[~table["tail"].isin(network.zones - {problem.source})]
        table = table.assign(tail=table["tail"].map(number), head=table["head"].map(number))
        budgets = []
        if problem.kind == "budgeted":
            budgets = [
                Budget(each.nominal, each.deviation, each.gamma, getattr(each, "limit", np.inf))
                for each in [problem.cost, *problem.resources]
            ]
        ends = number[problem.source], number[problem.target]
        return cls(name, problem.kind, table.reset_index(drop=True), len(number), *ends, budgets)

    def problem(self, network: Any = None) -> rsp.Problem:
        ends = self.table if network is None else network, self.source, self.target
        if self.kind == "regret":
            return rsp.RegretProblem(*ends, "lower", "upper")
        if self.kind == "moment":
            return rsp.SecondMomentProblem(*ends, "mean", "variance")
        first, *rest = self.budgets
        cost = rsp.Cost(first.column, deviation=first.deviation, gamma=first.gamma)
        limits = [
            rsp.Resource(b.column, b.limit, deviation=b.deviation, gamma=b.gamma) for b in rest
        ]
        return rsp.BudgetedProblem(*ends, cost, limits)

    def deterministic(self) -> Query:
        """As the peers need it: no deviations, whole limits, and parallel arcs cut in two."""
        budgets = [Budget(each.column, limit=np.floor(each.limit)) for each in self.budgets]
        table = self.table[["tail", "head", *(each.column for each in budgets)]].astype(int)
        table = table[(table["head"] != self.source) & (table["tail"] != self.target)]
        table = table[table["tail"] != table["head"]]
        twins = table[table.duplicated(["tail", "head"])]
        middle = self.size + np.arange(len(twins))
        halves = twins.assign(head=middle), (0 * twins).assign(tail=middle, head=twins["head"])
        table = pd.concat([table.drop(twins.index), *halves], ignore_index=True)
        return replace(self, table=table, size=self.size + len(twins), budgets=budgets)


def generated(name: str, seed: int = 1, **parameters: Any) -> Query:
    label = " ".join([name, *(f"{k}={v}" for k, v in parameters.items() if k != "base")])
    return Query.of(f"{label} seed={seed}", rsp.generate(name, seed, **parameters))


def grids(rows: int, gammas: list[int], copies: int = 1, **parameters: Any) -> Iterator[Query]:
    for gamma in gammas:
        for seed, alpha in enumerate([0.25, 0.5, 0.75] * copies, start=1):
            yield generated("grid", seed, rows=rows, gamma=gamma, alpha=alpha, **parameters)


def orlib(numbers: list[int] | range) -> Iterator[Query]:
    for number in numbers:
        yield Query.of(f"rcsp{number}", rsp.read_problem(DATA / f"orlib/rcsp{number}.txt"))


def lu_gzara(step: int = 1) -> Iterator[Query]:
    """Their 60 instances, with Γ going round from 2 to 5."""
    pairs = [(n, k) for n in range(1, 25) for k in ([1] if n in ONE_RESOURCE else [2, 3, 4, 10])]
    for index, (number, count) in list(enumerate(pairs))[::step]:
        gamma, base = 2 + (index + index // 4) % 4, DATA / f"orlib/rcsp{number}.txt"
        problem = rsp.generate("lu-gzara", index, base=base, resources=count, gamma=gamma)
        yield Query.of(f"rcsp{number} resources={count} gamma={gamma}", problem)


def manhattan(intervals: str, count: int = 20) -> Iterator[Query]:
    """Random pairs, with quartile or min-max intervals, the observed moments, or budgets."""
    table = pd.read_csv(DATA / "manhattan/edges.csv", names=["id", "tail", "head"])
    hours = pd.read_csv(DATA / "manhattan/week.csv", header=None, index_col=0).to_numpy()
    levels = [0.25, 0.75] if intervals == "quartile" else [0, 1]
    table["lower"], table["upper"] = np.round(np.quantile(hours, levels, axis=1))
    points = pd.read_csv(DATA / "manhattan/points.csv", header=None, index_col=0) * [
        111_000,
        84_000,
    ]
    steps = points.loc[table["tail"]].to_numpy() - points.loc[table["head"]].to_numpy()
    table["metres"], table["late"] = (
        np.rint(np.hypot(*steps.T)),
        np.rint(hours.max(axis=1) - hours.mean(axis=1)),
    )
    network = rsp.Network(table.assign(mean=hours.mean(axis=1), variance=hours.var(axis=1)))
    for source, target in np.random.default_rng(0).choice(network.nodes, (count, 2)).tolist():
        if intervals == "budgets":
            problem: Any = halfway(network, source, target, "metres", "mean", "late", 3)
        elif intervals == "moments":
            problem = rsp.SecondMomentProblem(network, source, target, "mean", "variance")
        else:
            problem = rsp.RegretProblem(network, source, target, "lower", "upper")
        yield Query.of(f"Manhattan {intervals} {source}-{target}", problem)


@cache
def road_network(name: str) -> rsp.Network:
    """Metres against seconds, and intervals from free flow to congestion.

    Sydney has no flow file, so its delays are drawn uniformly up to the free-flow time.
    """
    network = rsp.read_network(DATA / "tntp" / ROADS[name])
    arcs, free = network.arcs, network.arcs["free_flow_time"]
    delay = arcs.get("delay", free * np.random.default_rng(0).random(len(arcs)))
    arcs["metres"], arcs["seconds"] = np.rint(1000 * arcs["length"]), np.rint(60 * free)
    arcs["late"], arcs["lower"], arcs["upper"] = np.rint(60 * delay), free, free + delay
    return network


def roads(name: str, kind: str, count: int = 3, gamma: float = 3) -> Iterator[Query]:
    """Random pairs of zones; the budgeted limit is halfway between the extremes."""
    network = road_network(name)
    ends = sorted(network.zones or network.nodes)
    for source, target in np.random.default_rng(1).choice(ends, (count, 2)).tolist():
        problem: Any = rsp.RegretProblem(network, source, target, "lower", "upper")
        if kind == "budgeted":
            problem = halfway(network, source, target, "metres", "seconds", "late", gamma)
        yield Query.of(f"{name} {source}-{target}", problem)


def halfway(
    network: rsp.Network,
    source: Any,
    target: Any,
    cost: str,
    use: str,
    deviation: str,
    gamma: float,
) -> rsp.Problem:
    trip, budget = (network, source, target), {"deviation": deviation, "gamma": gamma}
    paths = [rsp.solve(rsp.BudgetedProblem(*trip, column)).arcs for column in (cost, use)]
    free = rsp.BudgetedProblem(*trip, rsp.Cost(use, **budget))
    limit = np.mean([free.evaluate(arcs or []).objective for arcs in paths])
    return rsp.BudgetedProblem(*trip, cost, [rsp.Resource(use, np.floor(limit), **budget)])
