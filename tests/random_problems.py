"""A small random network, and problems of every kind on it with all their paths listed."""

import math
from functools import partial
from itertools import permutations
from typing import NamedTuple

import numpy as np
import oracle
import pandas as pd
from cases import PALETTES
from scipy.optimize import linprog

import robustsp as rsp

KINDS = ["plain", "plain", "gamma", "gamma", "ball", "regret", "moment", "scenarios", "route"]
KINDS += ["risks"]
ADVERSARIES = ["gamma", "groups", "weights", "budgets", "ball", "factors"]
ADVERSARIES += ["mean", "worst", "cvar", "mean-std"]
CHANCES = [0.5, 0.2, 0.3]


class Listed(NamedTuple):
    """A path, with its objective, its worst use of the resource `r`, and whether that fits."""

    arcs: tuple
    value: float
    use: float
    fits: bool


class Town:
    """It may have parallel arcs, a loop, a zone and banned turns."""

    def __init__(self, rng, network=None):
        self.rng = rng
        self.palette = rng.choice([range(10)] * 5 + PALETTES)
        if network is None:
            self._draw_a_network()
        else:
            self.network = network
            self.ends = list(zip(network.arcs["tail"], network.arcs["head"], strict=True))
            self.split = set()

    def _draw_a_network(self):
        rng = self.rng
        self.size = size = rng.randint(4, 7)
        self.ends = [(node, node + 1) for node in range(size - 1)]
        is_acyclic = rng.random() < 0.2
        while len(self.ends) < size + rng.randint(5, 11):
            pair = tuple(rng.sample(range(size), 2))
            self.ends.append(tuple(sorted(pair)) if is_acyclic or rng.random() < 0.4 else pair)
        if rng.random() < 0.2:
            self.ends.append((2, 2))
        self.bans = []
        if rng.random() < 0.3:
            turns = [
                (a, b) for a in self.rows for b in self.rows if self.ends[a][1] == self.ends[b][0]
            ]
            self.bans = rng.sample(turns, min(len(turns), rng.randint(1, 4)))[: size - 1]
        self.zones = [rng.randrange(size)] * (rng.random() < 0.2)
        network = rsp.Network(pd.DataFrame(self.ends, columns=["tail", "head"]), zones=self.zones)
        self.network = network.with_turns(self.bans) if self.bans else network
        # Only a junction that has a ban may be passed twice.
        self.split = {self.ends[before][1] for before, _ in self.bans} - set(self.zones)

    @property
    def rows(self):
        return range(len(self.ends))

    def numbers(self, low=0, high=9):
        return np.array([float(self.rng.randint(low, high)) for _ in self.rows])

    def paths(self, source, target):
        def onward(node, path, seen):
            for row, (tail, head) in enumerate(self.ends):
                is_banned = path and (path[-1], row) in self.bans
                is_idle = tail == head and head not in self.split
                if tail != node or is_idle or row in path or is_banned:
                    continue
                if head == target:
                    yield (*path, row)
                if head in self.split or head not in {target, *seen, *self.zones}:
                    yield from onward(head, (*path, row), seen | {head})

        return [()] if source == target else list(onward(source, (), {source}))

    def problem(self, source, target, unit, kind=None):
        """A problem whose objective counts in this unit, and a function that lists its paths."""
        rng = self.rng
        kind = kind or rng.choice(KINDS)
        if kind == "route" and (self.bans or self.zones):
            kind = "gamma"
        costs = [np.array(rng.choices(self.palette, k=len(self.ends)), float) for _ in range(2)]
        data = [*costs, self.numbers(0, 6), self.numbers(0, 4)]
        cost, spread, use, delay = data
        gamma, limit = rng.choice([0, 1, 1, 1.5]), rng.choice([9, 12, 16, 22, math.inf])
        has_resource = rng.random() < 0.4
        if kind == "route":
            return self._route(source, rng.choice([source, target]), unit, data, gamma, limit)
        resources = [
            rsp.Resource(use, limit, deviation=delay, gamma=gamma, name="r")
        ] * has_resource
        is_open = np.array([kind in ("regret", "risks") or rng.random() < 0.97 for _ in self.rows])
        value_of, make, arguments = self._objective(kind, cost, spread, unit, is_open)
        problem = make(self.network, source, target, **arguments, resources=resources)
        arcs = list(zip(use, delay, strict=True))

        def listing(source, target):
            paths = [path for path in self.paths(source, target) if is_open[list(path)].all()]
            uses = [float(oracle.robust_use(arcs, path, 0, gamma)) * has_resource for path in paths]
            pairs = zip(paths, uses, strict=True)
            return [Listed(p, value_of(list(p), paths), own, own <= limit) for p, own in pairs]

        return problem, listing

    def _objective(self, kind, cost, spread, unit, is_open):
        """The value of a path among all paths, the problem's class, and its arguments."""
        rng = self.rng
        given = np.where(is_open, cost, np.inf)
        if kind in ("plain", "gamma"):
            gamma, arcs = rng.choice([1, 2, 0.5]) * (kind == "gamma"), np.c_[cost, spread].tolist()
            own = rsp.Cost(unit * given, deviation=unit * spread, gamma=gamma)
            return (
                lambda path, _: float(oracle.robust_use(arcs, path, 0, gamma)),
                rsp.BudgetedProblem,
                {"cost": own if gamma else unit * given},
            )
        if kind == "ball":
            factors = [self.numbers(-3, 3)] * (rng.random() < 0.5)
            ball = rsp.Ellipsoid(1.5, unit * np.transpose(factors) if factors else None)
            return (
                lambda path, _: oracle.within_ellipsoid(path, cost, spread, 1.5, factors),
                rsp.BudgetedProblem,
                {"cost": rsp.Cost(unit * given, deviation=unit * spread, within=ball)},
            )
        if kind == "regret":

            def regret(path, rivals):
                worst = cost + spread * np.isin(self.rows, path)
                return worst[path].sum() - min(worst[list(each)].sum() for each in rivals)

            return (
                regret,
                rsp.RegretProblem,
                {"lower": unit * cost, "upper": unit * (cost + spread)},
            )
        if kind == "moment":
            return (
                lambda path, _: (cost[path].sum() / 2) ** 2 + spread[path].sum(),
                rsp.SecondMomentProblem,
                {"mean": unit**0.5 * given / 2, "variance": unit * spread},
            )
        days = np.c_[cost, spread, self.numbers()]
        if kind == "risks":
            return self._other_risk(days, unit)
        risk = rng.choice(["mean", "worst", "cvar", "mean-std"])
        shown = unit * np.c_[given, days[:, 1:]]
        return (
            lambda path, _: oracle.risk_of(risk, days[path].sum(axis=0), CHANCES, 0.6, 2),
            rsp.ScenarioProblem,
            {"scenarios": shown, "risk": risk, "level": 0.6, "z": 2, "probabilities": CHANCES},
        )

    def _other_risk(self, days, unit):
        """The risks that no adversary takes. A probability of being late has no unit."""
        risk = self.rng.choice(["regret", "quantile"] + ["late"] * (unit == 1))
        arguments = {"scenarios": unit * days, "risk": risk, "level": 0.6, "probabilities": CHANCES}
        deadline = 2 * days.mean() + 1e-4

        def value(path, rivals):
            totals = days[path].sum(axis=0)
            if risk == "regret":
                return max((totals - days[list(each)].sum(axis=0)).max() for each in rivals)
            if risk == "late":
                return (totals > deadline) @ CHANCES
            return min(total for total in totals if (totals <= total) @ CHANCES >= 0.6)

        return (
            value,
            rsp.ScenarioProblem,
            arguments | {"deadline": deadline} if risk == "late" else arguments,
        )

    def _route(self, source, target, unit, data, gamma, limit):
        rng, (cost, spread, use, delay) = self.rng, data
        prizes = {node: rng.randint(0, 8) for node in rng.sample(range(self.size), 2)}
        opens = {node: rng.choice([0, 0, 4]) for node in range(self.size)}
        cost_gamma = rng.choice([0, 0, 1])
        clock = rsp.Resource(
            use,
            limit,
            deviation=delay,
            gamma=gamma,
            name="r",
            windows={node: (start, math.inf) for node, start in opens.items()},
        )
        own = rsp.Cost(unit * (cost - 3), deviation=unit * spread, gamma=cost_gamma)
        in_unit = {node: unit * prize for node, prize in prizes.items()}
        problem = rsp.RouteProblem(self.network, source, target, own, [clock], in_unit)
        arcs = [
            (*pair, *row)
            for pair, row in zip(
                self.ends, np.c_[cost - 3, spread, use, delay].tolist(), strict=True
            )
        ]
        windows = {node: (start, math.inf) for node, start in opens.items()}

        def listing(source, target):
            found = []
            for path, value in oracle.route(arcs, source, target, cost_gamma, prizes, []).items():
                days = oracle.scenarios(len(path), gamma)
                worst = float(max(oracle.drive(arcs, path, 4, windows, day)[-1] for day in days))
                found.append(Listed(path, float(value), worst, worst <= limit))
            return found

        return problem, listing

    def adversary(self, kind, unit):
        """A function that adds a shared worst case to a block; and its value with a subgradient."""
        days = np.c_[self.numbers(), self.numbers(), self.numbers()]
        if kind in ("mean", "worst", "cvar", "mean-std"):

            def add(block, load):
                rsp.add_risk(block, self.network, load, unit * days, kind, 0.6, 2, CHANCES)

            worst_costs = partial(_worst_mix_of_days, kind, days)
        else:
            cost, spread, third = days.T
            of_the_kind = self._ellipsoid if kind in ("ball", "factors") else self._budgets
            stated, worst_deviations = of_the_kind(kind, spread, third, unit)

            def add(block, load):
                own = rsp.Cost(unit * cost, deviation=unit * spread, **stated)
                rsp.add_worst_case(block, self.network, load, own)

            def worst_costs(load):
                return cost + worst_deviations(load)

        return add, lambda load: (load @ worst_costs(load), worst_costs(load))

    def _ellipsoid(self, kind, spread, third, unit):
        factor = (third - 4) * (kind == "factors")

        def worst_deviations(load):
            norm = math.hypot(*(load * spread), load @ factor) or 1.0
            return 1.5 * (load * spread**2 + load @ factor * factor) / norm

        ball = rsp.Ellipsoid(1.5, unit * factor[:, None] if kind == "factors" else None)
        return {"within": ball}, worst_deviations

    def _budgets(self, kind, spread, third, unit):
        """`limits` has pairs of the weights of a budget and its side."""
        gamma = self.rng.choice([0, 1, 1.5, 8])
        groups = third % 2
        weights = self.numbers(0, 8)
        stated = {}
        limits = []
        if kind in ("gamma", "budgets"):
            stated["gamma"] = gamma
            limits.append((np.ones(len(spread)), gamma))
        if kind == "groups":
            stated["within"] = rsp.Budget(1.5, by=groups)
            limits += [(groups == group, 1.5) for group in (0, 1)]
        if kind in ("weights", "budgets"):
            sides = {group: [5, 2][int(group)] for group in set(groups)}
            stated["within"] = rsp.Budget(sides, weights, groups)
            limits += [(weights * (groups == group), side) for group, side in sides.items()]

        def worst_deviations(load):
            return spread * linprog(-load * spread, *zip(*limits, strict=True), bounds=(0, 1)).x

        return stated, worst_deviations


def _worst_mix_of_days(risk, days, load):
    """The costs by arc at which a load's total is its risk."""
    chances = np.array(CHANCES)
    totals = load @ days
    if risk == "mean-std":
        centred = totals - totals @ chances
        return days @ (chances + 2 * chances * centred / ((chances @ centred**2) ** 0.5 or 1))
    order = np.argsort(-totals)
    tail = {"mean": 1, "cvar": 0.4, "worst": 0.1}[risk]
    return days[:, order] @ np.diff(np.minimum(np.r_[0, chances[order].cumsum()], tail)) / tail


class Customers(Town):
    """One depot or two, and customers with windows. A vehicle has room for two or three."""

    def __init__(self, rng, count):
        self.depots = range(rng.choice([1, 1, 2]))
        self.size = len(self.depots) + count
        self.customers = range(len(self.depots), self.size)
        pairs = permutations(range(self.size), 2)
        ends = [pair for pair in pairs if min(pair) in self.depots or rng.random() < 0.9]
        super().__init__(rng, rsp.Network(pd.DataFrame(ends, columns=["tail", "head"])))
        # Depots lie far off, so that sharing a route pays and the master is fractional.
        points = [(rng.randrange(9), rng.randrange(9)) for _ in range(self.size)]
        self.distance = np.array(
            [
                round(math.dist(points[a], points[b])) + 6.0 * (min(a, b) in self.depots)
                for a, b in ends
            ]
        )
        self.weights = [rng.randint(2, 3) * (node in self.customers) for node in range(self.size)]
        self.windows = dict.fromkeys(range(self.size), (0, 90))
        for node in rng.sample(self.customers, rng.randint(0, count)):
            opens = rng.randint(0, 25)
            self.windows[node] = opens, max(opens + rng.choice([5, 15]), 22)

    def vehicle(self, depot, unit):
        """A type of vehicle that keeps away from other depots, and all its routes that fit."""
        rng = self.rng
        room = rng.choice([5, 6, 7])
        gamma = rng.choice([0, 0, 1])
        is_open = [not set(pair) & set(self.depots) - {depot} for pair in self.ends]
        cost = np.where(is_open, rng.choice([1, 1, 1.3]) * self.distance, np.inf)
        weight = np.array([self.weights[head] for _, head in self.ends])
        delay = self.numbers(0, 3)
        clock = rsp.Resource(
            self.distance, windows=self.windows, deviation=delay, gamma=gamma, name="t"
        )
        resources = [rsp.Resource(weight, room, name="r"), clock]
        arcs = [(*pair, *row) for pair, *row in zip(self.ends, self.distance, delay, strict=True)]

        def is_on_time(path):
            latest = [self.windows[self.ends[row][1]][1] for row in path]
            days = oracle.scenarios(len(path), gamma)
            drives = (oracle.drive(arcs, path, 2, self.windows, day)[1:] for day in days)
            return all(all(map(oracle.keeps, drive, latest)) for drive in drives)

        def onward(path, stops):
            for row, (tail, head) in enumerate(self.ends):
                longer = [*path, row]
                if tail != stops[-1] or not is_open[row] or weight[longer].sum() > room:
                    continue
                if head == depot and is_on_time(longer):
                    yield Listed(tuple(longer), cost[longer].sum(), weight[longer].sum(), True)
                elif head not in stops:
                    yield from onward(longer, [*stops, head])

        problem = rsp.RouteProblem(self.network, depot, depot, unit * cost, resources)
        return problem, list(onward([], [depot]))
