"""Random additions to a model, each with what it means for a path, in exact fractions."""

import math
from fractions import Fraction

import cases
import pyomo.environ as pyo

import robustsp as rsp


def exact(number):
    """A decimal as its author means it."""
    return Fraction(str(number))


class Extended:
    """A model with additions, and `values`: the best objective of each path that they allow."""

    def __init__(self, case, rng):
        self.case, self.rng, self.story = case, rng, []
        formulation = rng.choice(cases.formulations(case.problem.kind))
        self.model = rsp.build_model(case.problem, formulation)
        self.values = dict(case.values)
        self.sign = 1

    def extend(self, *names):
        for name in names:
            self.story.append(name)
            getattr(self, name)()
        return self

    def put(self, component):
        self.model.add_component(f"added{len(self.model.component_map())}", component)
        return component

    def row(self, expression):
        self.put(pyo.Constraint(expr=expression))

    def charge(self, expression, price):
        """Add a term to the objective; `price(path)` is its least value, if it has one."""
        self.model.objective.expr = self.model.objective.expr + self.sign * expression
        priced = {path: price(path) for path in self.values}
        self.values = {p: self.values[p] + v for p, v in priced.items() if v is not None}

    def keep(self, holds):
        self.values = {path: value for path, value in self.values.items() if holds(path)}

    def some_path(self):
        return self.rng.choice(sorted(self.values) or [()])

    def weighted(self):
        """A sum of x, its value on a path, and a limit on or near what some path has."""
        palette = self.rng.choice([[1, 2, 3, 5, 8, 13], [0.1, 0.2, 0.3, 0.7, 1.5], [120, 305, 990]])
        weights = [self.rng.choice(palette) for _ in self.case.arcs]

        def total(path):
            return sum(exact(weights[arc]) for arc in path)

        limit = total(self.some_path()) - self.rng.choice([0, 0, exact(palette[0])])
        return sum(w * self.model.x[arc] for arc, w in enumerate(weights)), total, limit

    def big(self):
        return 10 ** self.rng.randint(3, 10)

    def other_objective(self):
        expression, total, _ = self.weighted()
        self.sign, unit = self.rng.choice([1, -1]), self.rng.choice([1, 1, 0.001, 10**6])
        self.model.objective.expr = unit * expression
        self.model.objective.sense = pyo.minimize if self.sign > 0 else pyo.maximize
        self.values = {path: self.sign * exact(unit) * total(path) for path in self.values}

    def constant(self):
        amount = self.rng.choice([-7, 0.25, 1000])
        self.charge(amount, lambda path: exact(amount))

    def fixed(self):
        path, arc = self.some_path(), self.rng.randrange(len(self.case.arcs))
        for each in {arc, *path[:1]}:
            if not self.model.x[each].fixed:
                self.model.x[each].fix(int(each in path))
                self.keep(lambda other, each=each: (each in other) == (each in path))

    def decimals(self):
        expression, total, limit = self.weighted()
        sense = self.rng.choice(["<=", ">=", "=="])
        if sense != ">=":
            self.row(expression <= float(limit))
            self.keep(lambda path: total(path) <= limit)
        if sense != "<=":
            self.row(expression - float(limit) >= 0)
            self.keep(lambda path: total(path) >= limit)

    def penalty(self):
        (expression, total, limit), price = self.weighted(), self.big()
        late = self.put(pyo.Var(domain=pyo.NonNegativeReals))
        self.row(expression <= float(limit) + late)
        self.charge(price * late, lambda path: price * max(total(path) - limit, 0))

    def switch(self):
        (expression, total, limit), m = self.weighted(), self.big()
        fee, on = self.rng.choice([0.5, 3, 100, self.big()]), self.put(pyo.Var(domain=pyo.Binary))
        if self.rng.random() < 0.6:
            late = self.put(pyo.Var(domain=self.rng.choice([pyo.NonNegativeReals, pyo.Reals])))
            self.row(expression <= float(limit) + late)
            self.row(late <= m * on)
        else:
            self.row(expression <= float(limit) + m * on)

        def price(path):
            return None if total(path) > limit + m else exact(fee) * (total(path) > limit)

        self.charge(fee * on, price)

    def implication(self):
        """Using one arc sets a clock, by a big M on x itself."""
        arc, m = self.rng.randrange(len(self.case.arcs)), self.big()
        clock, at = self.put(pyo.Var(domain=pyo.NonNegativeReals)), self.rng.choice([0.3, 2, 17])
        self.row(clock >= at - m * (1 - self.model.x[arc]))
        self.charge(clock, lambda path: exact(at) * (arc in path))

    def integers(self):
        (expression, total, _), size = self.weighted(), self.rng.choice([0.7, 2, 5])
        bounds = self.rng.choice([(None, None), (0.5, 10**4 + 0.5)])
        trucks = self.put(pyo.Var(domain=pyo.Integers, bounds=bounds))
        fee, least = self.rng.choice([0.25, 2, self.big()]), 0 if bounds[0] is None else 1
        self.row(expression <= size * trucks)

        def price(path):
            count = max(math.ceil(total(path) / exact(size)), least)
            return None if least and count > 10**4 else exact(fee) * count

        self.charge(fee * trucks, price)

    def parity(self):
        """A count of arcs has a given remainder, through a general integer."""
        weights = [self.rng.choice([1, 1, 1, 0, 3]) for _ in self.case.arcs]
        divisor, times = self.rng.choice([2, 2, 3]), self.put(pyo.Var(domain=pyo.Integers))
        remainder = self.rng.randrange(divisor)
        count = sum(w * self.model.x[arc] for arc, w in enumerate(weights))
        self.row(count == divisor * times + remainder)
        self.keep(lambda path: sum(weights[arc] for arc in path) % divisor == remainder)

    def magnitudes(self):
        """A row whose factors span six orders of magnitude, with some of them negative."""
        weights = [
            self.rng.choice([1, 1, -1]) * round(10 ** self.rng.uniform(-2, 4), 2)
            for _ in self.case.arcs
        ]
        totals = {path: sum(exact(weights[arc]) for arc in path) for path in self.values}
        limit, sign = totals.get(self.some_path(), 0), self.rng.choice([1, -1])
        total = sum(w * self.model.x[arc] for arc, w in enumerate(weights))
        self.row(sign * total <= sign * float(limit))
        self.keep(lambda path: sign * totals[path] <= sign * limit)

    def reward(self):
        """A prize for entering a node, which a detached cycle would collect too."""
        node, prize = self.rng.choice(self.case.arcs)[1], self.rng.choice([2, 50, self.big()])
        into = [row for row, arc in enumerate(self.case.arcs) if arc[1] == node]
        entered = sum(self.model.x[row] for row in into)
        self.charge(-prize * entered, lambda path: -prize * len(set(into) & set(path)))

    def visit(self):
        end, node = self.rng.choice([0, 1]), self.rng.choice(self.case.arcs)[1]
        arcs = {row for row, arc in enumerate(self.case.arcs) if arc[end] == node}
        if arcs:
            self.row(sum(self.model.x[row] for row in arcs) >= 1)
            self.keep(lambda path: bool(arcs & set(path)))

    def exclusion(self):
        pair = self.rng.sample(
            best := min(self.values, key=self.values.get, default=(0, 1)), min(2, len(best))
        )
        self.row(sum(self.model.x[row] for row in pair) <= len(pair) - 1)
        self.keep(lambda path: not set(pair) <= set(path))

    def check(self, result):
        """No claim of the result is false. Returns whether it is a proof."""
        if result.status == "infeasible":
            assert not self.values, self.story
            return True
        best = float(min(self.values.values(), default=math.inf))
        slack = 1e-7 * abs(best) + 1e-9 if self.values else 0
        for bound in [result.bound, *(each["bound"] for each in result.stats["history"])]:
            assert bound is None or self.sign * bound <= best + slack, self.story
        if result.arcs is not None:
            own = float(self.values[tuple(result.arcs)])
            assert self.sign * result.objective >= own - 1e-7 * abs(own) - 1e-9, self.story
            assert abs(pyo.value(self.model.objective) - result.objective) <= 1e-5 + 1e-7 * abs(own)
        return result.status == "optimal"


KINDS_OF_ADDITION = [
    *("constant", "fixed", "decimals", "penalty", "penalty", "switch", "switch"),
    *("implication", "integers", "reward", "parity", "magnitudes"),
]


def extended_grid(rng):
    kind = rng.choice(cases.KINDS)
    while len((case := cases.grid_case(kind, rng, limited=rng.random() < 0.2)).values) < 3:
        pass
    names = ["other_objective"] * (rng.random() < 0.2)
    names += rng.choices([*KINDS_OF_ADDITION, *["visit", "exclusion"] * 3], k=rng.randint(1, 3))
    extended = Extended(case, rng).extend(*names)
    if rng.random() < 0.4:  # All solutions then nearly tie, and a bound a little off is wrong.
        large = 50 * math.ceil(max(map(abs, extended.values.values()), default=0))
        extended.charge(float(large), lambda path: large)
    return extended


def random_extension(rng):
    kind = rng.choice(cases.KINDS)
    while len((case := cases.random_case(kind, rng)).values) < 3:
        pass
    names = ["other_objective"] * (rng.random() < 0.3)
    names += rng.choices(KINDS_OF_ADDITION, k=rng.randint(1, 3))
    return Extended(case, rng).extend(*names)
