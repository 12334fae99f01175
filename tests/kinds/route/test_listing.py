"""What a fleet's cuts and narrowing ask of routes, against all orders and all routes."""

import itertools
import math
import random
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from tuned import LOW, tuning_of

import robustsp as rsp
from robustsp.kinds.route import serving
from robustsp.kinds.route.listing import routes_below
from robustsp.kinds.route.subsets import Subsets
from robustsp.problems import core_of
from robustsp.search.tracker import Tracker

SIZE = 7
SETS = np.array([(False, *each) for each in itertools.product([False, True], repeat=SIZE - 1)])[1:]
gammas = pytest.mark.parametrize("gamma", [0, 1, 2])
seeds = pytest.mark.parametrize("seed", range(6))


class Round:
    """Round trips from node 0, with windows and a capacity, and with no triangle inequality."""

    def __init__(self, seed, gamma):
        self.rng = rng = random.Random(f"{seed} {gamma}")
        self.gamma = gamma
        need = [0, *(rng.randint(1, 4) for _ in range(SIZE - 1))]
        self.arcs = [
            (tail, head, rng.randint(-9, 12), rng.randint(2, 12), rng.randint(0, 6), need[head])
            for tail, head in itertools.permutations(range(SIZE), 2)
            for _ in range(rng.choice([0, 1, 1, 1, 1, 2]) if tail and head else 1)
        ]
        opens = {node: rng.randint(0, 30) for node in range(1, SIZE)}
        self.windows = {0: (0, 90)} | {node: (at, at + 25) for node, at in opens.items()}
        self.room = sum(need) * 3 // 5
        table = pd.DataFrame(self.arcs, columns=["tail", "head", "cost", "time", "delay", "need"])
        clock = rsp.Resource("time", windows=self.windows, deviation="delay", gamma=gamma)
        resources = [clock, rsp.Resource("need", self.room)]
        self.core = core_of(rsp.RouteProblem(rsp.Network(table), 0, 0, "cost", resources))

    def walks(self, node, clock=None, load=0, nodes=(), rows=()):
        """The nodes entered and the rows of each feasible walk. It ends if it enters the depot."""
        clock = clock or [self.windows[node][0]] * (self.gamma + 1)
        for row, (tail, head, _, time, delay, need) in enumerate(self.arcs):
            if tail != node or head in nodes or load + need > self.room:
                continue
            late = [clock[0], *(max(a + delay, b) for a, b in itertools.pairwise(clock))]
            then = [max(each + time, self.windows[head][0]) for each in late]
            if then[-1] <= self.windows[head][1]:
                yield (*nodes, head), (*rows, row)
                if head:
                    yield from self.walks(head, then, load + need, (*nodes, head), (*rows, row))

    def routes(self):
        return {rows: nodes for nodes, rows in self.walks(0) if nodes[-1] == 0}


@gammas
@seeds
def test_a_set_is_one_stretch_just_if_some_order_serves_it(seed, gamma, monkeypatch):
    town = Round(seed, gamma)
    in_a_route = {
        frozenset(nodes[first:last])
        for nodes in town.routes().values()
        for first, last in itertools.combinations(range(len(nodes)), 2)
    }
    in_any_order = {frozenset([node]) for node in range(SIZE)}
    for start in range(1, SIZE):
        in_any_order |= {frozenset(nodes) for nodes, _ in town.walks(start, nodes=(start,))}
    sets = [frozenset(np.flatnonzero(each).tolist()) for each in SETS]

    def accepted():
        return set(itertools.compress(sets, serving.may_be_one_stretch(town.core, SETS, int)))

    assert in_a_route <= accepted() <= in_any_order
    assert len(accepted()) < len(sets)
    monkeypatch.setattr(serving, "_WIDTHS", (1,))  # A beam that was cut rules nothing out.
    assert in_a_route <= accepted()


@gammas
@seeds
def test_the_shares_of_a_route_add_up_to_at_most_one(seed, gamma):
    town = Round(seed, gamma)
    shares = serving.shares_of_a_route(town.core)
    most = max(shares[:, list(nodes[:-1])].sum(axis=1).max() for nodes in town.routes().values())
    assert 0.8 < most <= 1 + 1e-9


def fees_along(nodes, holds, fees, remembers):
    due = 0
    for subset, fee in enumerate(fees):
        is_odd = False
        for node in nodes:
            is_odd = is_odd and remembers[node, subset]
            due += fee * (is_odd and holds[node, subset])
            is_odd ^= bool(holds[node, subset])
    return due


@pytest.mark.parametrize("subsets", [0, 5])
@gammas
@seeds
def test_the_best_route_on_each_set_of_nodes_is_listed_if_below_the_ceiling(seed, gamma, subsets):
    town = Round(seed, gamma)
    rng = town.rng
    holds = np.zeros((SIZE, subsets), dtype=bool)
    for subset in range(subsets):
        holds[rng.sample(range(1, SIZE), 3), subset] = True
    remembers = holds | (np.random.default_rng(seed).random(holds.shape) < 0.3)
    fees = np.array([rng.randint(1, 6) for _ in range(subsets)], dtype=float)
    core = replace(town.core, subsets=Subsets(holds, fees, remembers)) if subsets else town.core
    costs = np.array([arc[2] for arc in town.arcs], dtype=float)
    prizes = [rng.randint(0, 9) for _ in range(SIZE)]
    true_costs = costs + [prizes[arc[1]] for arc in town.arcs]

    routes = town.routes()

    def charged(rows, memory):
        return costs[list(rows)].sum() + fees_along(routes[rows], holds, fees, memory)

    ceiling = sorted(charged(rows, remembers) for rows in routes)[len(routes) // 3] + 0.5
    best = {}
    for rows, nodes in routes.items():
        if charged(rows, np.ones_like(holds)) < ceiling:
            key = frozenset(nodes)
            best[key] = min(best.get(key, math.inf), true_costs[list(rows)].sum())

    def below(most_routes):
        tracker = Tracker(core, tuning=tuning_of(route=LOW["route"] if seed % 2 else {}))
        tracker.discard_from(ceiling)
        return routes_below(tracker, true_costs, most_routes, takes_some=False)

    useful = {row for rows in routes if charged(rows, remembers) < ceiling for row in rows}
    assert useful <= set(below(0).rows.tolist()) < set(range(len(costs)))
    assert not below(len(best) - 1).is_complete
    listed = below(1000)
    found = {frozenset(routes[tuple(rows)]): true_costs[rows].sum() for rows in listed.routes}
    assert listed.is_complete
    assert found == best
