"""Random models of several paths, each with its optimum by listing all their combinations."""

import itertools
import math

import cases
import pyomo.environ as pyo

import robustsp as rsp


class Combined:
    """`terms` are the objective's, and `rules` the constraints, as functions of all the paths."""

    def __init__(self, rng):
        self.rng, self.model, self.story = rng, pyo.ConcreteModel(), []
        self.model.rows, self.model.other = pyo.ConstraintList(), pyo.VarList()
        self.cases = [self.case() for _ in range(rng.choice([2, 2, 3]))]
        self.blocks, self.values = zip(*map(self.block, range(len(self.cases))), strict=True)
        self.arcs = range(min(len(case.arcs) for case in self.cases))
        self.goal, self.terms, self.rules = 0, [], []
        rng.choice([self.weighted, self.weighted, self.worst_off, self.design])()
        for _ in range(rng.randint(1, 2)):
            name = rng.choice(["capacity", "capacity", "meeting", "tolls", "ceiling", "switch"])
            self.story.append(name)
            getattr(self, name)()
        self.sign = rng.choice([1, 1, -1])
        self.model.goal = pyo.Objective(expr=self.sign * self.goal, sense=self.sign)

    def case(self):
        rng = self.rng
        while True:
            kind = rng.choice(cases.KINDS)
            case = cases.varied(kind, rng.randrange(24))
            if len(case.values) > 1:
                return case

    def block(self, number):
        """A block that is plain, deep inside an indexed one, or a built model; and its value."""
        problem, name = self.cases[number].problem, f"trip{number}"
        formulation = self.rng.choice(cases.formulations(problem.kind))
        if (way := self.rng.choice(["plain", "deep", "built"])) == "built":
            self.model.add_component(name, block := rsp.build_model(problem, formulation))
            block.objective.deactivate()
            return block, block.objective.expr
        self.model.add_component(name, block := pyo.Block(["a"]) if way == "deep" else pyo.Block())
        if way == "deep":
            block["a"].inner = pyo.Block()
            block = block["a"].inner
        rsp.add_path(block, problem, formulation)
        return block, block.value

    def value(self, number, paths):
        return float(self.cases[number].values[paths[number]])

    def variable(self, domain):
        (variable := self.model.other.add()).domain = domain
        return variable

    def weighted(self):
        weights = [self.rng.choice([1, 1, 0.3, 0, 7]) for _ in self.cases]
        self.goal += sum(w * value for w, value in zip(weights, self.values, strict=True))
        self.terms.append(
            lambda paths: sum(w * self.value(n, paths) for n, w in enumerate(weights))
        )

    def worst_off(self):
        self.goal += (worst := self.variable(pyo.Reals))
        for value in self.values:
            self.model.rows.add(worst >= value)
        self.terms.append(lambda paths: max(self.value(n, paths) for n in range(len(paths))))

    def design(self):
        prices = [self.rng.randint(1, 9) for _ in self.arcs]
        for arc, price in enumerate(prices):
            self.goal += price * (bought := self.variable(pyo.Binary))
            for block in self.blocks:
                self.model.rows.add(block.x[arc] <= bought)
        self.terms.append(
            lambda paths: sum(prices[a] for a in set().union(*paths) if a in self.arcs)
        )
        self.ceiling()

    def capacity(self):
        arcs, most = [a for a in self.arcs if self.rng.random() < 0.8], len(self.blocks) - 1
        for arc in arcs:
            self.model.rows.add(sum(block.x[arc] for block in self.blocks) <= most)
        self.rules.append(lambda paths: not set(arcs).intersection(*paths))

    def meeting(self):
        """The first path visits a node exactly if the second visits its own."""
        nodes = [self.rng.choice(case.arcs)[1] for case in self.cases[:2]]
        first, second = map(rsp.visits, self.blocks, nodes)
        self.model.rows.add(first == second)

        def visits(n, paths):
            return nodes[n] in [0, *(self.cases[n].arcs[arc][1] for arc in paths[n])]

        self.rules.append(lambda paths: visits(0, paths) == visits(1, paths))

    def sums(self):
        tolls = [[self.rng.randint(-1, 6) for _ in case.arcs] for case in self.cases]

        def total(paths):
            return sum(own[arc] for own, path in zip(tolls, paths, strict=True) for arc in path)

        limit = total([self.rng.choice(sorted(case.values)) for case in self.cases])
        return sum(map(rsp.path_sum, self.blocks, tolls)), total, limit

    def tolls(self):
        expression, total, limit = self.sums()
        self.model.rows.add(expression <= limit)
        self.rules.append(lambda paths: total(paths) <= limit)

    def switch(self):
        (expression, total, limit), fee = self.sums(), self.rng.choice([0.5, 30])
        late, pays = self.variable(pyo.NonNegativeReals), self.variable(pyo.Binary)
        self.model.rows.add(expression <= limit + late)
        self.model.rows.add(late <= 10 ** self.rng.randint(3, 9) * pays)
        self.goal += fee * pays
        self.terms.append(lambda paths: fee * (total(paths) > limit))

    def ceiling(self):
        number = self.rng.randrange(len(self.cases))
        most = float(self.rng.choice(sorted(self.cases[number].values.values())[:8])) + 1e-3
        self.model.rows.add(self.values[number] <= most)
        self.rules.append(lambda paths: self.value(number, paths) <= most)

    def objective(self, paths):
        is_allowed = all(rule(paths) for rule in self.rules)
        return sum(term(paths) for term in self.terms) if is_allowed else math.inf

    def check(self, result):
        best = min(map(self.objective, itertools.product(*(case.values for case in self.cases))))
        slack = 1e-7 * (1 + abs(best))
        assert result.status != "infeasible" or best == math.inf, self.story
        for bound in [result.bound, *(each["bound"] for each in result.stats["history"])]:
            assert bound is None or self.sign * bound <= best + slack, self.story
        if result.objective is not None:
            paths = [tuple(result.paths[block.name].arcs) for block in self.blocks]
            assert self.objective(paths) <= self.sign * result.objective + slack, self.story
            assert abs(pyo.value(self.model.goal) - result.objective) <= slack
            for number, value in enumerate(self.values):
                assert math.isclose(pyo.value(value), self.value(number, paths), abs_tol=1e-6)


def trial(rng, solver, **options):
    combined = Combined(rng)
    options = {"warm_start": rng.random() < 0.7, "time_limit": 20} | options
    combined.check(result := rsp.solve_model(combined.model, solver, **options))
    return result
