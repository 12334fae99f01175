"""Fleets whose LP has a gap, against the best partition of the customers into listed routes."""

import math
import random
from collections import Counter

import pandas as pd
import pyomo.environ as pyo
import pytest
from tuned import LOW, tuned

import robustsp as rsp

NO_PLANS = {"rounds_with_plans": (), "nodes_among_good_routes": 0}
TUNINGS = {
    "default": {},
    "low": {"engine": LOW["engine"], "route": LOW["route"], "search": LOW["search"]},
    "never listed": {"engine": {"gap_worth_narrowing": 100, "most_routes_listed": 1}},
    "listed at once": {"engine": {"gap_worth_narrowing": 100, "fewest_routes_dropped": 0}},
    "poor plans": {"engine": NO_PLANS | {"gap_worth_narrowing": 100, "narrow_again": 1}},
    "only cuts": {"engine": NO_PLANS | {"gap_worth_narrowing": 0, "least_gain_of_cuts": 0}},
    "only branching": {"engine": NO_PLANS | {"gap_worth_narrowing": 0, "cuts_a_round": 0}},
}
STEPS = [
    "colgen.cutting:narrow",
    "colgen.narrowing:_generation_on",
    "colgen.master:Master.add_cuts",
    "colgen.subset_rows:_least_memory",
    "colgen.branching:_rivals",
    "colgen.replanning:Rest.__init__",
    "kinds.route.serving:_beam",
    "solvers.growing:GrowingLp.central_duals",
]


class Town:
    """Costs and times break the triangle inequality. Some arcs are missing, and some are double."""

    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.customers = range(1, rng.randint(8, 10) + 1)
        places = [
            rng.choice([(15, 15), (50, 50)]),
            *((rng.randint(0, 30), rng.randint(0, 30)) for _ in self.customers),
        ]
        need = [0, *(rng.randint(2, 5) for _ in self.customers)]
        self.arcs = []
        for tail, here in enumerate(places):
            for head, there in enumerate(places):
                copies = rng.choice([0, 1, 1, 1, 1, 1, 1, 2]) if tail and head else 1
                for _ in range(copies * (tail != head)):
                    far = round(math.dist(here, there))
                    cost, time = far + rng.randint(0, 6), far + rng.randint(1, 12)
                    self.arcs.append((tail, head, cost, time, rng.randint(0, 9), need[head]))
        opens = {node: rng.randint(40, 120) for node in self.customers}
        width = rng.choice([50, 90, 500])
        self.windows = {0: (0, 400)} | {node: (at, at + width) for node, at in opens.items()}
        self.gamma = rng.choice([0, 0, 1, 2])
        self.types = rng.choice([[(11, 0)], [(14, 0)], [(9, 0), (13, 25)]])  # Room and rent.
        self.marked = {row for row in range(len(self.arcs)) if rng.random() < 0.4}
        self.most_marked = rng.choice([None, None, 2])
        self.fine = rng.choice([None, 40, 70])  # For a customer who is left out.

    def routes(self, room, node=0, seen=frozenset(), clock=None, load=0, cost=0, marked=0):
        clock = clock or [0] * (self.gamma + 1)
        for row, (tail, head, price, time, delay, need) in enumerate(self.arcs):
            if tail != node or head in seen or load + need > room:
                continue
            late = [
                max(pair) for pair in zip(clock, [0, *(t + delay for t in clock)], strict=False)
            ]
            then = [max(t + time, self.windows[head][0]) for t in late]
            sums = cost + price, marked + (row in self.marked)
            if then[-1] <= self.windows[head][1]:
                if head:
                    yield from self.routes(room, head, seen | {head}, then, load + need, *sums)
                else:
                    yield seen, *sums

    def optimum(self):
        most = math.inf if self.most_marked is None else self.most_marked
        cheapest = {}
        for room, rent in self.types:
            for seen, cost, marked in self.routes(room):
                key = seen, marked * (most < math.inf)
                cheapest[key] = min(cheapest.get(key, math.inf), cost + rent)
        for alone in self.customers if self.fine else ():
            key = frozenset([alone]), 0
            cheapest[key] = min(cheapest.get(key, math.inf), self.fine)
        best = {(frozenset(), 0): 0}
        for first in self.customers:  # The plans that serve all customers up to this one.
            grown = {key: cost for key, cost in best.items() if first in key[0]}
            for (served, used), cost in best.items():
                for (seen, marked), price in cheapest.items():
                    if first in seen and not seen & served and used + marked <= most:
                        key = served | seen, used + marked
                        grown[key] = min(grown.get(key, math.inf), cost + price)
            best = grown
        return min(best.values(), default=None)

    def model(self):
        table = pd.DataFrame(self.arcs, columns=["tail", "head", "cost", "time", "delay", "need"])
        roads = rsp.Network(table)
        clock = rsp.Resource("time", windows=self.windows, deviation="delay", gamma=self.gamma)
        routes = [
            rsp.RouteProblem(roads, 0, 0, "cost", [clock, rsp.Resource("need", room)])
            for room, _ in self.types
        ]
        model = pyo.ConcreteModel()
        model.vans = pyo.Var(range(len(routes)), domain=pyo.NonNegativeIntegers, bounds=(0, 10))
        model.fleet = pyo.Block()
        rsp.add_flows(model.fleet, routes, list(model.vans.values()), whole=True)
        visits = {c: rsp.visits(model.fleet, c) for c in self.customers}
        least = 0 if self.fine else 1
        model.once = pyo.Constraint(self.customers, rule=lambda m, c: (least, visits[c], 1))
        fines = sum((self.fine or 0) * (1 - each) for each in visits.values())
        if self.most_marked is not None:
            marked = sum(model.fleet.load[row] for row in self.marked)
            model.few = pyo.Constraint(expr=marked <= self.most_marked)
        rents = sum(rent * model.vans[k] for k, (_, rent) in enumerate(self.types))
        model.goal = pyo.Objective(expr=model.fleet.value + rents + fines)
        return model


def check(seed, tuning):
    town = Town(seed)
    with tuned(*STEPS, **TUNINGS[tuning]) as calls:
        result = rsp.solve_model(town.model())
    optimum = town.optimum()
    assert result.status == ("infeasible" if optimum is None else "optimal")
    assert result.objective == optimum
    assert all((step["bound"] or 0) <= (optimum or math.inf) for step in result.stats["history"])
    return calls


@pytest.mark.parametrize("tuning", TUNINGS)
@pytest.mark.parametrize("seed", range(5))
def test_a_fleet_has_the_best_partition(seed, tuning):
    check(f"{tuning} {seed}", tuning)


def test_small_fleets_reach_every_step():
    calls = Counter()
    for seed in range(4):
        calls.update(check(seed, "low"))
        calls.update(check(seed, "never listed"))
        calls.update(check(seed, "only branching"))
    assert [step for step in STEPS if not calls[step]] == []
