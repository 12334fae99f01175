"""Random models whose features meet in pairs and triples, each with its answer by an oracle.

| Shape | It has |
| --- | --- |
| `trips` | a fleet of trips and some paths, in one town |
| `split`, `whole` | the same with flows in place of the trips |
| `apart` | two or three paths, each on a network of its own |
| `vehicles` | fleets of routes that serve customers, from one depot or two |
| `alone`, `grid` | one built model with additions in extreme numbers |
"""

import math
import pickle
import random
from fractions import Fraction

import cases
import numpy as np
import pyomo.environ as pyo
from path_milp import at, combined
from random_problems import ADVERSARIES, Customers, Listed, Town
from twins import ONE, Term, Trip, Twins

import robustsp as rsp

SHAPES = ["trips"] * 6 + ["split"] * 3 + ["whole", "whole", "apart", "vehicles", "vehicles"]
UNITS = [1, 1, 1, 1, 100, 1e6, 1e-4, 1e-11, 4e22]
WEIGHTS = [1, 1, 2, 0.3, 0]
# Each feature is a method of `RandomModel`, which adds rows or terms of the objective.
GOALS = ["worst_off", "busiest", "design", "priced_loads", "congestion"]
FEATURES = [*GOALS, *["row"] * 8, "caps", "caps", "floor", "bounded_load", "meeting", "switch"]
CHANGES = ["row", "row", "choose_goal", "drop", "fix", "fix", "unfix", "clone", "pickle", "idle"]
CHANGES += ["parameter", "parameter", "pin", "idle_block"]


class RandomModel(Twins):
    """`wanted` names what it must have: features, an adversary, or the fleet's formulation."""

    def __init__(self, rng, shape, units=None, wanted=()):
        super().__init__(rng)
        self.shape = shape
        self.wanted = set(wanted)
        self.story.append(shape)
        tonne, euro = units or (rng.choice(UNITS), rng.choice(UNITS[:-1]))
        self.tonne = tonne if shape in ("trips", "split") else 1
        self.euro = 1 if shape == "apart" else euro
        self.binaries = [self._new_binary() for _ in range(6)]
        self.costs = []
        self.down_terms = []
        self.parameter_row = None
        self.needed_rows = set()
        self.pinned = set()
        {"apart": self._add_paths_apart, "vehicles": self._add_vehicles}.get(
            shape, self._add_town
        )()
        adversaries = sorted(self.wanted & set(ADVERSARIES))
        if adversaries or rng.random() < 0.25:
            self._add_adversary(rng.choice(adversaries or ADVERSARIES))
        features = rng.choices(FEATURES, k=rng.choice([0, 1, 2, 2, 3, 4]))
        for name in [*sorted(self.wanted & set(FEATURES)), *features]:
            self.apply(name)
        self.choose_goal()

    def apply(self, name):
        self.story.append(name)
        getattr(self, name)()

    def _new_binary(self):
        binary = self.new_variable(1, is_whole=True, upper=1)
        binary.of(self.model).domain = pyo.Binary
        return binary

    def _new_trip(self, problem, paths, ends):
        self.story.append(problem.kind)
        shares = [self.milp.variable(0, 1, True) for _ in paths]
        self.trips.append(Trip(problem, paths, shares, ends))
        return self.trips[-1]

    def _add_town(self):
        rng = self.rng
        self.town = Town(rng)
        like = None
        count = rng.choice([1, 2, 2, 3, 3, 4, 6])
        while len(self.trips) < count:
            last = self.town.size - 1
            ends = rng.choice([(0, last), (0, last), (0, last - 1), (1, last)])
            ends = ends if rng.random() < 0.8 else (2, rng.randint(0, last))
            if like is None or like[0].kind == "route" or rng.random() < 0.6:
                like = self.town.problem(*ends, self.euro)
            problem, listing = like
            problem = problem if problem.kind == "route" else problem.between(*ends)
            paths = listing(problem.source, problem.target)
            if len(paths) <= 40 and (any(path.fits for path in paths) or rng.random() < 0.1):
                self._new_trip(problem, paths, self.town.ends)
        needs_a_fleet = self.shape != "trips" or bool(self.wanted)
        alone = min(rng.choice([0, 0, 0, 1, 1, 4]), count - needs_a_fleet)
        self.fleet = self.trips[alone:]
        self._add_switches(self.trips[0] if alone and rng.random() < 0.3 else None, alone)
        for number, trip in enumerate(self.trips[:alone]):
            self._add_path(number, trip)
        if self.shape != "trips":
            self._add_flows()
        elif self.fleet:
            self._add_trips([rng.choice([1, 1, 2, 3, 0, 0.5, 1.7]) for _ in self.fleet])

    def _add_paths_apart(self):
        """The network with the fewest rows serves as the town."""
        rng = self.rng
        drawn = []
        count = rng.choice([2, 2, 3])
        while len(drawn) < count:
            case = cases.varied(rng.choice(cases.KINDS), rng.randrange(24))
            drawn += [case] * (len(case.values) > 1)
        drawn.sort(key=lambda case: len(case.arcs))
        self.town = Town(rng, drawn[0].problem.network)
        for number, case in enumerate(drawn):
            paths = [
                Listed(path, float(case.values.get(path, 0)), None, path in case.values)
                for path in case.paths()
            ]
            self._add_path(number, self._new_trip(case.problem, paths, [a[:2] for a in case.arcs]))

    def _add_vehicles(self):
        """Each type of vehicle is a flow of routes, or else a few optional trips."""
        rng = self.rng
        are_trips = rng.random() < 0.2
        self.town = town = Customers(rng, rng.randint(3, 4) if are_trips else rng.randint(4, 7))
        for depot in town.depots if are_trips else [*town.depots, 0][: rng.randint(1, 3)]:
            problem, paths = town.vehicle(depot, self.euro)
            for _ in range(3 if are_trips else 1):
                self._new_trip(problem, paths, town.ends)
        self.fleet = self.trips
        if are_trips:
            for trip, binary in zip(self.trips, self.binaries, strict=False):
                trip.used = binary
            self._add_trips([1] * len(self.trips))
        else:
            self._add_flows()
        usual = rng.choice([(1, 1), (1, 1), (1, 1), (1, math.inf), (0, 1)])
        for node in town.customers:
            sides = usual if rng.random() < 0.9 else rng.choice([(1, 2), (2, 2), (0, 2)])
            self.require([(1, self._visits_of_the_fleet(node))], *sides)
            if not sides[0]:
                self.costs.append((-rng.choice([10, 25]), self._visits_of_the_fleet(node)))

    def _add_switches(self, leader, alone):
        """The x of the `leader` may serve as `used` and in `only_on`."""
        rng = self.rng

        def switch(choices):
            is_an_arc = leader is not None and rng.random() < 0.6
            return leader.x(rng.choice(self.town.rows)) if is_an_arc else rng.choice(choices)

        for number, trip in enumerate(self.trips):
            may_be_optional = trip is not leader and (number < alone or self.shape == "trips")
            if may_be_optional and rng.random() < 0.35:
                trip.used = switch([self.binaries[2 + number % 4]] * 3 + self.binaries[:2])
                self.story.append("used")
        gates = {}
        if "design" in self.wanted or rng.random() < 0.1:
            gates = {row: self._new_binary() for row in self.town.rows if rng.random() < 0.8}
            self.costs += [(rng.randint(1, 9), gate) for gate in gates.values()]
        elif rng.random() < 0.3:
            first, second = self.binaries[:2]
            both = combined([(1, first.twin), (1, second.twin)])
            either = Term(lambda m: first.of(m) + second.of(m), both)
            unless = Term(lambda m: 1 - first.of(m), combined([(1, ONE), (-1, first.twin)]))
            rows = rng.sample(self.town.rows, rng.randint(1, 6))
            gates = {row: switch([first, second] * 2 + [either, unless]) for row in rows}
        self.story += ["only_on"] * bool(gates)
        for trip in self.fleet:
            trip.gates = gates

    def _add_path(self, number, trip):
        """Its block is a plain one, lies deep inside an indexed one, or is a built model."""
        trip.name = name = f"path{number}"
        form = self.rng.choice(cases.formulations(trip.problem.kind))
        way = self.rng.choice(["plain", "plain", "deep"] + ["built"] * (self.shape == "apart"))
        self.story += [way, form]
        if way == "built":
            self.model.add_component(name, rsp.build_model(trip.problem, form))
            trip.block(self.model).objective.deactivate()
            return
        self.model.add_component(name, pyo.Block(["a"]) if way == "deep" else pyo.Block())
        if way == "deep":
            self.model.component(name)["a"].inner = pyo.Block()
            trip.name = f"{name}[a].inner"
        used = trip.used and trip.used.of(self.model)
        rsp.add_path(trip.block(self.model), trip.problem, form, used=used)

    def _add_trips(self, demands):
        model = self.model
        forms = sorted(self.wanted & {"paths", "strong"}) or ["paths", "paths", "paths", "strong"]
        self.story.append(self.rng.choice(forms))
        for number, (trip, demand) in enumerate(zip(self.fleet, demands, strict=True)):
            trip.name = f"fleet.trip[{number}]"
            trip.demand = demand
        model.fleet = pyo.Block()
        rsp.add_trips(
            model.fleet,
            [trip.problem for trip in self.fleet],
            [self.tonne * demand for demand in demands],
            used=[trip.used and trip.used.of(model) for trip in self.fleet],
            only_on={row: gate.of(model) for row, gate in self.fleet[0].gates.items()},
            formulation=self.story[-1],
        )

    def _add_flows(self):
        is_whole = self.shape != "split"
        for number, flow in enumerate(self.fleet):
            flow.name = f"fleet.flow[{number}]"
            flow.demand = 1
            flow.unit = self.tonne
            for [share] in flow.shares:
                self.milp.domains[share] = 0, 50, is_whole
            flow.most, flow.sends = self._demand(is_whole)
        self.model.fleet = pyo.Block()
        rsp.add_flows(
            self.model.fleet,
            [flow.problem for flow in self.fleet],
            [flow.sends.of(self.model) for flow in self.fleet],
            whole=is_whole,
            only_on={row: gate.of(self.model) for row, gate in self.fleet[0].gates.items()},
        )

    def _demand(self, is_whole):
        """The most that a flow sends, and its term. A variable has that as a bound or a row."""
        rng = self.rng
        has_vehicles = self.shape == "vehicles"
        choices = [2, 3, 4, 7] if has_vehicles else [1, 2, 3, 5, 0] + [0.5, 1.7] * (not is_whole)
        most = rng.choice(choices)
        if rng.random() > (0.9 if has_vehicles else 0.35):
            return most, Term(lambda m: self.tonne * most, {None: most}, self.tonne)
        self.story.append("variable demand")
        if rng.random() < 0.7:
            return most, self.new_variable(self.tonne, is_whole, most)
        sends = self.new_variable(self.tonne, is_whole)
        self.bounds_of_demands.add(self.require([(1, sends)], -math.inf, most))
        return most, sends

    def _add_adversary(self, kind):
        add, function = self.town.adversary(kind, self.euro)
        sign = self.rng.choice([1, 1, -1])
        shift = self.town.numbers(-2, 1) * (self.rng.random() < 0.3)
        pairs = list(zip(map(self.load, self.town.rows), shift, strict=True))
        unit = self.load(0).unit
        self.model.day = pyo.Block()
        add(self.model.day, [sign * load.of(self.model) + unit * more for load, more in pairs])
        value = Term(lambda m: m.day.value, self.milp.variable(-1e4), unit * self.euro, True)
        twins = [combined([(sign, load.twin), (more, ONE)]) for load, more in pairs]
        self.milp.convex.append((value.twin, twins, function))
        self.days.append((value, twins, function))
        self.down_terms.append(value)
        self.story.append(f"adversary {kind}")

    # Terms.

    def busy_row(self):
        rows = [row for trip in self.trips for path in trip.paths for row in path.arcs]
        return self.rng.choice([row for row in rows if row in self.town.rows] or [0])

    def exact_term(self):
        rng = self.rng
        trip = rng.choice(self.trips)
        kind = rng.choice(["x", "sum", "sum", "visits", "visits", "load", "load", "loads", "y"])
        self.story.append(kind)
        if kind == "sum":
            return self._path_sum(trip)
        if kind == "visits" and self.fleet and rng.random() < 0.3:
            return self._visits_of_the_fleet(self._node_for(trip))
        if kind == "visits":
            return trip.visits(self._node_for(trip))
        if kind == "loads":
            return self._sum_of_loads(rng.choice([0, -2]), 3)
        row = self.busy_row()
        return {"x": trip.x(row), "load": self.load(row), "y": rng.choice(self.binaries)}[kind]

    def _path_sum(self, trip):
        least = self.rng.choice([0, 0, -4])
        weights = np.array([float(self.rng.randint(least, 5)) for _ in trip.ends])
        twin = trip.total(lambda path: weights[list(path.arcs)].sum())
        in_units = self.euro * weights
        return Term(lambda m: rsp.path_sum(trip.block(m), in_units), twin, self.euro * trip.unit)

    def _node_for(self, trip):
        """A junction that may be passed twice is a likely choice, but a flow refuses it."""
        split = sorted(self.town.split)
        nodes = sorted({node for pair in trip.ends for node in pair} - set(split))
        return self.rng.choice(nodes + 3 * split * (self.shape == "trips"))

    def _visits_of_the_fleet(self, node):
        twin = combined((each.demand, each.visits(node).twin) for each in self.fleet)
        return Term(lambda m: rsp.visits(m.fleet, node), twin, self.tonne)

    def _sum_of_loads(self, low, high):
        pairs = list(zip(self.town.numbers(low, high), map(self.load, self.town.rows), strict=True))
        twin = combined((factor, load.twin) for factor, load in pairs)
        return Term(lambda m: sum(f * load.of(m) for f, load in pairs), twin, pairs[0][1].unit)

    def value_of_the_fleet(self):
        twin = combined((trip.demand, self.value(trip).twin) for trip in self.fleet)
        return Term(lambda m: m.fleet.value, twin, self.euro * self.tonne, True)

    def down_term(self):
        rng = self.rng
        trip = rng.choice(self.trips)
        if self.down_terms and rng.random() < 0.4:
            return rng.choice(self.down_terms)
        if rng.random() < 0.15:
            return self._peak() if rng.random() < 0.6 or self.tonne != 1 else self._square()
        if trip.problem.resources and self.shape != "apart" and rng.random() < 0.5:
            twin = trip.total(lambda path: path.use)
            return Term(lambda m: trip.block(m).usage["r"], twin, trip.unit, True)
        return self.value_of_the_fleet() if self.fleet and rng.random() < 0.2 else self.value(trip)

    def _peak(self):
        """The load of the busiest arc."""
        peak = self.new_variable(self.load(0).unit)
        for row in self.town.rows:
            self.require([(1, self.load(row)), (-1, peak)], -math.inf, 0)
        self.story.append("peak")
        return peak._replace(only_goes_down=True)

    def _square(self):
        row = self.busy_row()
        load = self.load(row) if self.fleet else self.trips[0].x(row)
        square = self.new_variable(1.0)
        self.squares.append(f"square{len(self.squares)}")
        relation = load.of(self.model) ** 2 <= square.of(self.model)
        self.model.add_component(self.squares[-1], pyo.Constraint(expr=relation))
        self.milp.convex.append((square.twin, [load.twin], lambda x: (x[0] ** 2, 2 * x)))
        self.story.append("square")
        return square._replace(only_goes_down=True)

    def some_plan(self):
        """A value for each of the oracle's variables. It may break any row."""
        rng = self.rng
        values = np.zeros(len(self.milp.domains))
        for term in self.binaries:
            values[[*term.twin]] = rng.random() < 0.7
        for trip in self.trips:
            fitting = [own for own, path in zip(trip.shares, trip.paths, strict=True) if path.fits]
            if trip.sends and None not in trip.sends.twin:
                values[[*trip.sends.twin]] = rng.choice([0, trip.most, trip.most])
            if fitting and trip.sends:
                amount = at(trip.sends.twin, values)
                part = amount / 4 if self.shape == "split" else amount // 2
                values[[*rng.choice(fitting)]] += part
                values[[*rng.choice(fitting)]] += amount - part
            elif fitting and (trip.used is None or at(trip.used.twin, values)):
                values[[*rng.choice(fitting)]] = 1
        if self.shape == "vehicles":  # Routes by chance would hardly ever serve all customers.
            costs = {own: rng.random() for trip in self.trips for [own] in trip.shares}
            if self.milp.minimum(costs, self.oracle_rows()) < math.inf:
                values = self.milp.solution.round(6)
        for variable, expressions, function in self.milp.convex:
            values[[*variable]] = function(np.array([at(each, values) for each in expressions]))[0]
        return values

    # Features.

    def row(self):
        """A few terms with a side that some plan just meets. It may be broken at a penalty."""
        rng = self.rng
        is_down = rng.random() < 0.35
        terms = [self.down_term() if is_down else self.exact_term()]
        terms += [self.exact_term() for _ in range(rng.choice([0, 0, 0, 1, 2]))]
        pairs = [(rng.choice([1, 1, 2, 0.3] + [-1, -3] * (not t.only_goes_down)), t) for t in terms]
        sense = "<=" if is_down else rng.choice(["<=", "<=", ">=", "=="])
        body = combined((factor, term.twin) for factor, term in pairs)
        side = round(at(body, self.some_plan()) + 1e-3 * is_down, 9)
        if sense == ">=" and not side and rng.random() < 0.5:
            side = 0.1 + 0.2 - 0.3
        if sense != "==" and rng.random() < 0.3:
            step = rng.choice([None, None, 1.37, 1e3])  # A penalty by the unit, or by the step.
            excess = self.new_variable(1.0 if step else terms[0].unit, is_whole=bool(step))
            pairs.append(((step or 1) * (1 if sense == ">=" else -1), excess))
            self.costs.append((rng.choice([0.5, 3, 100]), excess))
            side -= rng.choice([0, 1.5]) * (1 if sense == "<=" else -1)
        self.require(
            pairs, -math.inf if sense == "<=" else side, math.inf if sense == ">=" else side
        )

    def caps(self):
        plan = self.some_plan()
        least = self.rng.choice([0, 1, 2, 3])
        for load in map(self.load, self.town.rows):
            self.require([(1, load)], -math.inf, max(round(at(load.twin, plan), 9), least))

    def floor(self):
        load = self.load(self.busy_row())
        least = round(at(load.twin, self.some_plan()), 9) + self.rng.choice([0, 0, 0.5])
        self.require([(1, load)], least, math.inf)

    def bounded_load(self):
        if self.fleet:
            load = self.load(self.busy_row())
            variable = load.of(self.model)
            most = self.rng.choice([0, 2])
            if not variable.fixed and (variable.ub is None or load.unit * most < variable.ub):
                variable.setub(load.unit * most)
                self.always.append((-math.inf, load.twin, most))

    def meeting(self):
        """One trip visits a node exactly if another visits its own."""
        first, second = (
            each.visits(self._node_for(each)) for each in self.rng.choices(self.trips, k=2)
        )
        self.require([(1, first), (-1, second)], 0, 0)

    def switch(self):
        """A sum may pass its limit for a fee, by a big M. The twin's M is just big enough."""
        total = self._path_sum(self.rng.choice(self.trips))
        late = self.new_variable(total.unit)
        pays = self._new_binary()
        self.require(
            [(1, total), (-1, late)], -math.inf, round(at(total.twin, self.some_plan()), 9)
        )
        name = self.require([(1, late), (-(10 ** self.rng.randint(3, 9)), pays)], -math.inf, 0)
        self.rows[name] = -math.inf, combined([(1, late.twin), (-1000, pays.twin)]), 0
        self.costs.append((self.rng.choice([0.5, 30]), pays))

    def worst_off(self):
        values = [self.value(trip) for trip in self.trips]
        worst = self.new_variable(values[0].unit)
        worst.of(self.model).domain = pyo.Reals
        self.milp.domains[-1] = -math.inf, math.inf, False
        names = [self.require([(1, worst), (-1, value)], 0, math.inf) for value in values]
        self.needed_rows.add(names[0])
        self.costs.append((3, worst))

    def busiest(self):
        self.costs.append((10, self._peak()))

    def design(self):
        """Arcs to buy, by rows on each x. A fleet may also have them by `only_on`."""
        if not self.trips[-1].gates:
            for row in self.rng.sample(self.town.rows, min(len(self.town.rows), 12)):
                bought = self._new_binary()
                self.costs.append((self.rng.randint(1, 9), bought))
                for trip in self.trips:
                    self.require([(1, trip.x(row)), (-trip.most, bought)], -math.inf, 0)

    def priced_loads(self):
        """Some loads are rewarded, which a detached cycle would collect too."""
        self.costs.append((1, self._sum_of_loads(-6, 9)))

    def congestion(self):
        """A convex cost of one load, by three tangents or by three pieces."""
        load = self.load(self.busy_row())
        if self.rng.random() < 0.5:
            cost = self.new_variable(load.unit)
            for slope, offset in [(0.5, 0), (2, -1.5), (6, -9.5)]:
                self.require([(slope, load), (-1, cost)], -math.inf, -offset)
            self.costs.append((1, cost))
        else:
            pieces = [self.new_variable(load.unit, upper=upper) for upper in (1, 1, None)]
            self.require([(1, load), *((-1, piece) for piece in pieces)], 0, 0)
            self.costs += zip([0.5, 2, 6], pieces, strict=True)
        if self.rng.random() < 0.5:
            self.congestion()

    def choose_goal(self):
        rng = self.rng
        weights = [0] if self.wanted & {*GOALS, *ADVERSARIES} and rng.random() < 0.5 else WEIGHTS
        self.goal = [(rng.choice(weights), self.value(trip)) for trip in self.trips]
        if self.fleet and rng.random() < (0.9 if self.shape == "vehicles" else 0.4) * any(weights):
            self.goal[-len(self.fleet) :] = [(1, self.value_of_the_fleet())]
        fees = [0, 0, 10, 50] if self.shape == "vehicles" else [-5, -12, -30, -30, -500]
        amounts = [trip.used or trip.sends for trip in self.trips]
        self.goal += [(rng.choice(fees), amount) for amount in amounts if amount]
        self.goal += [(rng.choice([0, 2, 7]), term) for term in self.binaries[:2]]
        self.goal += [(rng.choice([1, 0.5]), term) for term in self.down_terms]
        for _ in range(rng.choice([0, 0, 1, 2])):
            self.goal.append((rng.choice([1, 3, -1, -4]), self.exact_term()))
        if rng.random() < 0.4:
            self.goal.append((rng.choice([1, 5]), self.down_term()))
        self.sign = rng.choice([1, 1, -1])
        self.unit = rng.choice([self.euro, self.euro * self.tonne])
        self._write_goal()

    def _write_goal(self):
        pairs = self.goal + self.costs
        total = 3 + sum(factor / term.unit * term.of(self.model) for factor, term in pairs)
        if self.model.component("idle"):
            total -= 3 * self.model.idle.gift
        self.model.del_component("goal")
        self.model.goal = pyo.Objective(expr=self.sign * self.unit * total, sense=self.sign)
        self.objective = combined([(3, ONE), *((factor, term.twin) for factor, term in pairs)])

    # What users do to a model between solves.

    def change(self, result, name=None):
        self.result = result
        self.story.append("then")
        self.apply(name or self.rng.choice(CHANGES))
        self._write_goal()

    def clone(self):
        self.model = self.model.clone()

    def pickle(self):
        self.model = pickle.loads(pickle.dumps(self.model))

    def drop(self):
        names = sorted(self.rows.keys() - self.bounds_of_demands - self.needed_rows)
        if names:
            row = self.model.component(self.rng.choice(names))
            row.deactivate() if row.active else row.activate()

    def parameter(self):
        """A row gets a mutable side, or that side gets a new value."""
        if self.parameter_row is None:
            self.model.most = pyo.Param(mutable=True, initialize=0)
            self.parameter_row = self._sum_of_loads(0, 2)
            relation = 2 * self.parameter_row.of(self.model) <= 2 * self.model.most
            self.model.limited = pyo.Constraint(expr=relation)
        side = round(at(self.parameter_row.twin, self.some_plan()), 9)
        self.model.most = side * self.parameter_row.unit
        self.rows["limited"] = -math.inf, self.parameter_row.twin, side

    def fix(self):
        rng = self.rng
        row = self.busy_row()
        choices = [rng.choice(self.trips).x(row), rng.choice(self.binaries)]
        term = rng.choice(choices + [self.load(row)] * bool(self.fleet))
        variable = term.of(self.model)
        if all(each.is_active for each in self.trips) and not variable.fixed:
            value = at(term.twin, self.some_plan())
            variable.fix(term.unit * value)
            self.fixed[variable.name] = value, term.twin, value

    def unfix(self):
        if self.fixed:
            self.model.find_component(self.fixed.popitem()[0]).unfix()

    def pin(self):
        """All the variables of one trip are fixed as the last solve left them."""
        trip = self.rng.choice(self.trips)
        found = self.result.paths.get(trip.name)
        if found and found.arcs and not self.fixed:
            block = trip.block(self.model)
            block.x.fix()
            block.fix_all_vars()
            self.pinned.add(trip.name)
            self.always.append((1, trip.total(lambda path: set(path.arcs) == set(found.arcs)), 1))

    def idle(self):
        """Whatever it has fixed, a deactivated trip has no path."""
        trip = self.rng.choice(self.trips)
        if trip is self.trips[0] or self.fixed or trip.sends or trip.name in self.pinned:
            return
        block = trip.block(self.model)
        trip.is_active = not trip.is_active
        if trip.is_active:
            block.activate()
            block.unfix_all_vars()
        else:
            if self.result.paths and self.rng.random() < 0.5:
                block.fix_all_vars()
            block.deactivate()

    def idle_block(self):
        """A deactivated block's rows are gone, and its variables count as 0."""
        if not self.model.component("idle"):
            self.model.idle = pyo.Block()
            self.model.idle.gift = pyo.Var(bounds=(1, 5))
            self.model.idle.never = pyo.Constraint(expr=self.load(0).of(self.model) <= -1)
            self.model.idle.deactivate()


def exact(number):
    """A decimal as its author means it."""
    return Fraction(str(number))


class Extended:
    """A built model with additions, and `values`: the best objective of each path that they allow.

    Its numbers reach 1e10, where no MILP serves as an oracle. So it counts in exact fractions.
    """

    def __init__(self, case, rng):
        self.case = case
        self.rng = rng
        self.story = []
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
        """No claim of the result is false."""
        if result.status == "infeasible":
            assert not self.values, self.story
            return
        best = float(min(self.values.values(), default=math.inf))
        slack = 1e-7 * abs(best) + 1e-9 if self.values else 0
        for bound in [result.bound, *(each["bound"] for each in result.stats["history"])]:
            assert bound is None or self.sign * bound <= best + slack, self.story
        if result.arcs is not None:
            own = float(self.values[tuple(result.arcs)])
            assert self.sign * result.objective >= own - 1e-7 * abs(own) - 1e-9, self.story
            assert abs(pyo.value(self.model.objective) - result.objective) <= 1e-5 + 1e-7 * abs(own)


KINDS_OF_ADDITION = [
    *("constant", "fixed", "decimals", "penalty", "penalty", "switch", "switch"),
    *("implication", "integers", "reward", "parity", "magnitudes"),
]


def extended(rng, is_a_grid):
    kind = rng.choice(cases.KINDS)
    case = None
    while case is None or len(case.values) < 3:
        if is_a_grid:
            case = cases.grid_case(kind, rng, limited=rng.random() < 0.2)
        else:
            case = cases.random_case(kind, rng)
    names = ["other_objective"] * (rng.random() < 0.25)
    choices = KINDS_OF_ADDITION + ["visit", "exclusion"] * 3 * is_a_grid
    model = Extended(case, rng).extend(*names, *rng.choices(choices, k=rng.randint(1, 3)))
    if is_a_grid and rng.random() < 0.4:
        # All solutions then nearly tie, and a bound a little off is wrong.
        large = 50 * math.ceil(max(map(abs, model.values.values()), default=0))
        model.charge(float(large), lambda path: large)
    return model


def trial(seed, solver=None, shape=None, wanted=(), units=None, changes=2, **options):
    """Solve a model, change it and solve it again, checking every claim. Returns the results."""
    rng = random.Random(seed)
    shape = shape or rng.choice(SHAPES)
    solver = solver or rng.choice(["highs", "highs", "highs", "scip"])
    options = {"time_limit": 60, "warm_start": rng.random() < 0.75} | options
    if shape in ("alone", "grid"):
        case = extended(rng, shape == "grid")
        result = rsp.solve_model(case.model, solver, **options)
        case.check(result)
        return [result]
    case = RandomModel(rng, shape, units, wanted)
    results = []
    for step in range(changes + 1):
        if step:
            case.change(results[-1])
        results.append(rsp.solve_model(case.model, solver, **options))
        best = case.check(results[-1])
        # A conflict takes a solve or two for each row.
        if rng.random() < (0.7 if best == math.inf else 0.1) and len(case.rows) <= 12:
            case.check_conflict(solver)
        if rng.random() < 0.3:
            case.check_relaxation(best)
            case.check_export(best)
    return results


def are_proved(results):
    return all(each.status in ("optimal", "infeasible") for each in results)
