"""Random fleets of mixed kinds on one network, with their optima by listing all combinations."""

import itertools
import math

import cases
import numpy as np
import oracle
import pyomo.environ as pyo
from pyomo.core.expr import EqualityExpression

import robustsp as rsp

OBJECTIVES = ["weighted", "worst_off", "busiest", "design", "loads", "adversary", "adversary"]
RULES = ["caps", "caps", "caps", "floor", "one_trip", "one_trip", "bounded_load", "limited_day"]
RULES += ["balance"]
ADVERSARIES = ["gamma", "budgets", "groups", "ball", "factors", "mean", "worst", "cvar", "mean-std"]


def trips_on_one_network(rng):
    size, palette = rng.randint(4, 6), rng.choice(cases.PALETTES)
    ends = [(v, (v + 1) % size) for v in range(size)]
    ends += [(rng.randrange(size), rng.randrange(size)) for _ in range(rng.randint(5, 9))]
    found = []
    while len(found) < 3 + (len(ends) < 11):
        kind, source = rng.choice(cases.KINDS + ["budgeted"] * 2), rng.randrange(size)
        target = rng.randrange(size) if kind != "scenarios" else (source + 2) % size
        arcs = [(*pair, *rng.choices(palette, k=2)) for pair in ends]
        if kind == "scenarios":
            case = cases.scenarios(arcs, source, target, rng.choice(cases.RISKS))
        elif kind == "budgeted" and rng.random() < 0.5:
            both = [(t, h, a, 0, b, a) for t, h, a, b in arcs]
            case = cases.budgeted(both, source, target, [0, 1], [4 * max(palette)])
        else:
            case = cases.of_kind(kind, arcs, source, target, 5 * max(palette), {1: max(palette)})
        if 0 < len(case.values) <= 9 or (not case.values and rng.random() < 0.1):
            found.append(case)
    return ends, found


class Fleet:
    """A plan is a path, or None, for each trip. `terms` and `rules` are functions of a plan."""

    def __init__(self, rng, formulation="paths", goal=None, adversary=None):
        self.rng, self.model, self.story = rng, pyo.ConcreteModel(), []
        model, self.adversary_name = self.model, adversary or rng.choice(ADVERSARIES)
        self.ends, self.cases = trips_on_one_network(rng)
        self.rows, keys = range(len(self.ends)), range(len(self.cases))
        self.demands = [rng.choice([0, 1, 1, 2, 3, 2.5]) for _ in keys]
        self.is_optional = [rng.random() < 0.5 for _ in keys] if rng.random() < 0.4 else [0] * 4
        goal = goal or rng.choice(OBJECTIVES)
        self.gated = [row for row in self.rows if rng.random() < 0.8] if goal == "design" else []
        model.go, model.buy = (
            pyo.Var(keys, domain=pyo.Binary),
            pyo.Var(self.gated, domain=pyo.Binary),
        )
        model.fleet, model.rules, model.other = pyo.Block(), pyo.ConstraintList(), pyo.VarList()
        rsp.add_trips(
            model.fleet,
            [case.problem for case in self.cases],
            self.demands,
            used=[model.go[k] if self.is_optional[k] else None for k in keys],
            only_on=model.buy,
            formulation=formulation,
        )
        self.trips, self.load = list(model.fleet.trip.values()), model.fleet.load
        self.goal, self.terms, self.rules, self.days = 0, [], [], []
        choices = [
            [*c.values, *[None] * o] for c, o in zip(self.cases, self.is_optional, strict=False)
        ]
        self.plans = list(itertools.product(*choices))
        for name in [goal, "fees", *rng.choices(RULES, k=rng.randint(0, 2))]:
            self.story.append(name)
            getattr(self, name)()
        self.sign = rng.choice([1, 1, -1])
        model.goal = pyo.Objective(expr=self.sign * self.goal, sense=self.sign)

    def loads_of(self, plan):
        loads = np.zeros(len(self.rows))
        for path, demand in zip(plan, self.demands, strict=True):
            loads[list(path or ())] += demand
        return loads

    def value(self, k, plan):
        return 0.0 if plan[k] is None else float(self.cases[k].values[plan[k]])

    def some_plan(self):
        return self.rng.choice(self.plans or [[None] * len(self.trips)])

    def add(self, expression, term):
        self.goal += expression
        self.terms.append(term)

    def require(self, relation, rule):
        """The row comes in a random unit, which must change nothing."""
        unit = self.rng.choice([2**-10, 1, 1, 2**10])
        self.model.rules.add(_scaled(relation, unit))
        self.rules.append(rule)

    def fees(self):
        for k in range(len(self.trips)):
            if self.is_optional[k]:
                fee = self.rng.choice([0, 3, 20, 500])
                self.add(fee * (1 - self.model.go[k]), lambda p, k=k, fee=fee: fee * (p[k] is None))

    def weighted(self):
        for k, trip in enumerate(self.trips):
            weight = self.rng.choice([self.demands[k], self.demands[k], 0.3])
            self.add(weight * trip.value, lambda p, k=k, w=weight: w * self.value(k, p))

    def worst_off(self):
        worst = self.model.other.add()
        for trip in self.trips:
            self.model.rules.add(worst >= trip.value)
        self.add(worst, lambda p: max(self.value(k, p) for k in range(len(p))))

    def busiest(self):
        peak = self.model.other.add()
        for row in self.rows:
            self.model.rules.add(self.load[row] <= peak)
        self.add(10 * peak, lambda p: 10 * self.loads_of(p).max())

    def design(self):
        for row in self.gated:
            price = self.rng.randint(1, 9)
            self.add(
                price * self.model.buy[row],
                lambda p, r=row, c=price: c * any(r in (q or ()) for q in p),
            )
        if self.rng.random() < 0.5:
            self.weighted()

    def loads(self):
        """Some loads are rewarded, which a detached cycle would collect too."""
        prices = np.array([self.rng.randint(-6, 9) for _ in self.rows])
        self.add(
            sum(int(prices[r]) * self.load[r] for r in self.rows),
            lambda p: prices @ self.loads_of(p),
        )
        if self.rng.random() < 0.5:
            self.weighted()

    def adversary(self):
        block, worst = self.day()
        self.add(block.value, worst)

    def limited_day(self):
        block, worst = self.day()
        most = worst(self.some_plan()) + 0.01
        self.require(block.value <= most, lambda p: worst(p) <= most)

    def day(self):
        """A block with a worst case of the loads, and that as a function of a plan."""
        rng, name, roads = self.rng, self.adversary_name, self.cases[0].problem.network
        self.model.add_component(f"day{len(self.days)}", block := pyo.Block())
        nominal, deviation, weights, common = np.array(
            [rng.choices(range(9), k=4) for _ in self.rows]
        ).T
        if name in ("mean", "worst", "cvar", "mean-std"):
            table, chances = np.c_[nominal, deviation, weights], np.array([0.5, 0.2, 0.3])
            rsp.add_risk(block, roads, self.load, table, name, 0.6, 2, chances)

            def of_loads(loads):
                return oracle.risk_of(name, (loads @ table).tolist(), chances, 0.6, 2)
        elif name in ("ball", "factors"):
            factors = [common - 4] * (name == "factors")
            within = rsp.Ellipsoid(1.5, np.transpose(factors) if factors else None)
            rsp.add_worst_case(
                block, roads, self.load, rsp.Cost(nominal, deviation=deviation, within=within)
            )

            def of_loads(loads):
                own = nominal * loads, deviation * loads, 1.5, [f * loads for f in factors]
                return oracle.within_ellipsoid(self.rows, *own)
        else:
            gamma, ones, groups = rng.choice([0, 1, 1.5, 8]), np.ones(len(self.rows)), common % 2
            stated, within = [({0: gamma}, ones, 0 * ones)], None
            if name != "gamma":
                stated.append(({0: 5, 1: 2}, weights, groups))
                within = rsp.Budget({0: 5, 1: 2}, weights, groups)
            if name == "groups":
                stated, gamma = stated[1:], None
            cost = rsp.Cost(nominal, deviation=deviation, gamma=gamma, within=within)
            rsp.add_worst_case(block, roads, self.load, cost)

            def of_loads(loads):
                return oracle.within_budgets(self.rows, nominal * loads, deviation * loads, stated)

        known = {}

        def worst(plan):
            if (key := (loads := self.loads_of(plan)).tobytes()) not in known:
                known[key] = float(of_loads(loads))
            return known[key]

        self.days.append((block, worst))
        return block, worst

    def caps(self):
        most = np.maximum(self.loads_of(self.some_plan()), self.rng.choice([0, 2, 3]))
        for row in self.rows:
            self.require(
                self.load[row] <= most[row], lambda p, r=row: self.loads_of(p)[r] <= most[r]
            )

    def floor(self):
        row = self.rng.choice(self.rows)
        least = self.loads_of(self.some_plan())[row] + self.rng.choice([0, 0, 0.5])
        self.require(self.load[row] >= least, lambda p: self.loads_of(p)[row] >= least)

    def balance(self):
        """Loads and one trip's arcs, with factors of either sign."""
        k = self.rng.randrange(len(self.trips))
        on_loads, on_arcs = np.array([self.rng.choices([-1, 0, 0, 1, 2], k=2) for _ in self.rows]).T

        def total(plan):
            return on_loads @ self.loads_of(plan) + on_arcs[list(plan[k] or ())].sum()

        side = total(self.some_plan())
        terms = (
            int(on_loads[row]) * self.load[row] + int(on_arcs[row]) * self.trips[k].x[row]
            for row in self.rows
        )
        self.require(sum(terms) <= side, lambda p: total(p) <= side)

    def bounded_load(self):
        row = self.rng.choice(self.rows)
        self.load[row].setub(most := min(self.rng.choice([0, 2]), self.load[row].ub or 0))
        self.rules.append(lambda p: self.loads_of(p)[row] <= most)

    def one_trip(self):
        rng, k = self.rng, self.rng.randrange(len(self.trips))
        trip, case, path = self.trips[k], self.cases[k], self.some_plan()[k] or ()
        what = rng.choice(["visit", "sum", "value", "usage", "fix"])
        self.story.append(what)
        if what == "visit":
            node = rng.choice(self.ends)[1]

            def visits(p):
                return p[k] is not None and node in [
                    case.problem.source,
                    *(self.ends[a][1] for a in p[k]),
                ]

            count = rng.choice([0, 1, 1])
            self.require(rsp.visits(trip, node) == count, lambda p: visits(p) == count)
        elif what == "sum":
            tolls, sign = (
                [rng.randint(rng.choice([-3, 0]), 6) for _ in self.rows],
                rng.choice([1, 1, -1]),
            )
            side = sum(tolls[a] for a in path)
            total = rsp.path_sum(trip, tolls)
            self.require(
                sign * total <= sign * side,
                lambda p: sign * sum(tolls[a] for a in p[k] or ()) <= sign * side,
            )
        elif what == "usage" and case.problem.resources:
            most = float(oracle.robust_use(case.arcs, path, 4, 1)) + 1e-3
            self.require(
                trip.usage["t1"] <= most,
                lambda p: oracle.robust_use(case.arcs, p[k] or (), 4, 1) <= most,
            )
        elif what == "fix" and not trip.x[row := rng.choice(self.rows)].fixed:
            trip.x[row].fix(taken := int(row in path))
            self.rules.append(lambda p: (row in (p[k] or ())) == taken)
        else:
            most = self.value(k, self.some_plan()) + 1e-3
            self.require(trip.value <= most, lambda p: self.value(k, p) <= most)

    def objective(self, plan):
        is_allowed = all(rule(plan) for rule in self.rules)
        return float(sum(term(plan) for term in self.terms)) if is_allowed else math.inf

    @property
    def best(self):
        return min(map(self.objective, self.plans), default=math.inf)

    def check(self, result):
        """No claim is false, and the model's variables tell the truth about the plan."""
        best, told = self.best, (self.story, self.adversary_name, str(result))
        slack = 1e-6 * (1 + abs(best)) if best < math.inf else 0
        assert result.status != "infeasible" or best == math.inf, told
        for bound in [result.bound, *(each["bound"] for each in result.stats["history"])]:
            assert bound is None or self.sign * bound <= best + slack, told
        if result.objective is None:
            return
        found = [result.paths.get(trip.name) for trip in self.trips]
        plan = [each and tuple(each.arcs) for each in found]
        assert self.objective(plan) <= self.sign * result.objective + slack, told
        assert abs(pyo.value(self.model.goal) - result.objective) <= slack, told
        assert [self.load[row].value for row in self.rows] == self.loads_of(plan).tolist(), told
        truths = [(trip.value, self.value(k, plan)) for k, trip in enumerate(self.trips)]
        for expression, truth in truths + [(day.value, worst(plan)) for day, worst in self.days]:
            assert math.isclose(pyo.value(expression), truth, abs_tol=1e-6), told
        for trip, path in zip(self.trips, plan, strict=True):
            assert {row for row in self.rows if trip.x[row].value} == set(path or ()), told


def _scaled(relation, unit):
    left, right = (unit * side for side in relation.args)
    return left == right if isinstance(relation, EqualityExpression) else left <= right


def trial(rng, solver, formulation="paths", goal=None, adversary=None, **options):
    fleet = Fleet(rng, formulation, goal, adversary)
    options = {"warm_start": rng.random() < 0.7, "time_limit": 20} | options
    fleet.check(result := rsp.solve_model(fleet.model, solver, **options))
    return result
