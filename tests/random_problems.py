"""A small random network, and problems of every kind on it with all their paths listed."""

import math
from typing import NamedTuple

import numpy as np
import oracle
import pandas as pd

import robustsp as rsp

KINDS = ["plain", "plain", "gamma", "gamma", "ball", "regret", "moment", "scenarios", "route"]
CHANCES = [0.5, 0.2, 0.3]


class Listed(NamedTuple):
    """A path, with its objective, its worst use of the resource `r`, and whether that fits."""

    arcs: tuple
    value: float
    use: float
    fits: bool


class Town:
    """It may have parallel arcs, a loop, a zone and banned turns."""

    def __init__(self, rng):
        self.rng = rng
        self.size = size = rng.randint(4, 7)
        self.ends = [(node, node + 1) for node in range(size - 1)]
        is_acyclic = rng.random() < 0.2
        while len(self.ends) < size + rng.randint(5, 11):
            pair = tuple(rng.sample(range(size), 2))
            self.ends.append(tuple(sorted(pair)) if is_acyclic or rng.random() < 0.4 else pair)
        self.bans = []
        if rng.random() < 0.3:
            turns = [
                (a, b) for a in self.rows for b in self.rows if self.ends[a][1] == self.ends[b][0]
            ]
            self.bans = rng.sample(turns, min(len(turns), rng.randint(1, 4)))
        elif rng.random() < 0.15:
            self.ends.append((2, 2))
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
                if tail != node or tail == head or row in path or is_banned:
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
        data = [self.numbers(), self.numbers(), self.numbers(0, 6), self.numbers(0, 4)]
        cost, spread, use, delay = data
        gamma, limit = rng.choice([0, 1, 1, 1.5]), rng.choice([9, 12, 16, 22, math.inf])
        has_resource = rng.random() < 0.4
        if kind == "route":
            return self._route(source, rng.choice([source, target]), unit, data, gamma, limit)
        resources = [
            rsp.Resource(use, limit, deviation=delay, gamma=gamma, name="r")
        ] * has_resource
        is_open = np.array([kind == "regret" or rng.random() < 0.97 for _ in self.rows])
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
        risk, days = (
            rng.choice(["mean", "worst", "cvar", "mean-std"]),
            np.c_[cost, spread, self.numbers()],
        )
        shown = unit * np.c_[given, days[:, 1:]]
        return (
            lambda path, _: oracle.risk_of(risk, days[path].sum(axis=0), CHANCES, 0.6, 2),
            rsp.ScenarioProblem,
            {"scenarios": shown, "risk": risk, "level": 0.6, "z": 2, "probabilities": CHANCES},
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

    def adversary(self, unit):
        """A function that adds a shared worst case to a block; and its value with a subgradient."""
        cost, spread, third = self.numbers(), self.numbers(), self.numbers()
        kind = self.rng.choice(["gamma", "groups", "ball", "mean", "worst", "cvar", "mean-std"])
        days, chances = np.c_[cost, spread, third], np.array(CHANCES)
        groups, factor = third % 2, third - 4
        within = {
            "gamma": rsp.Budget(1.5),
            "groups": rsp.Budget(1.5, by=groups),
            "ball": rsp.Ellipsoid(1.5, unit * factor[:, None]),
        }

        def add(block, load):
            if kind in within:
                own = rsp.Cost(unit * cost, deviation=unit * spread, within=within[kind])
                return rsp.add_worst_case(block, self.network, load, own)
            return rsp.add_risk(block, self.network, load, unit * days, kind, 0.6, 2, CHANCES)

        def worst_costs(load):
            totals = load @ days
            if kind == "ball":
                norm = math.hypot(*(load * spread), load @ factor) or 1.0
                return cost + 1.5 * (load * spread**2 + load @ factor * factor) / norm
            if kind in within:
                costs = cost.copy()
                for is_in in [groups == 0, groups == 1] if kind == "groups" else [groups >= 0]:
                    gains = np.where(is_in, load * spread, 0)
                    for share, row in zip([1, 0.5], np.argsort(-gains), strict=False):
                        costs[row] += share * spread[row] * (gains[row] > 0)
                return costs
            if kind == "mean-std":
                centred = totals - totals @ chances
                return days @ (
                    chances + 2 * chances * centred / ((chances @ centred**2) ** 0.5 or 1)
                )
            order, tail = np.argsort(-totals), {"mean": 1, "cvar": 0.4, "worst": 0.1}[kind]
            return (
                days[:, order] @ np.diff(np.minimum(np.r_[0, chances[order].cumsum()], tail)) / tail
            )

        return add, lambda load: (load @ worst_costs(load), worst_costs(load))
