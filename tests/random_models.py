"""Random models whose features meet in pairs and triples, each beside its twin for the oracle.

The oracle's twin is in plain numbers. The model has its demands, costs and rows in random units,
which must change nothing.
"""

import json
import math
import pickle
import random
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import highspy
import numpy as np
import pyomo.environ as pyo
from path_milp import PathMilp, at, combined
from random_problems import Town

import robustsp as rsp

UNITS = [1, 1, 1, 1, 100, 1e6, 1e-4, 1e-11, 4e22]
ONE = {None: 1.0}


class Term(NamedTuple):
    """`of(model)` is `unit` times the oracle's `twin`. A worst case `only_goes_down`."""

    of: Callable
    twin: dict
    unit: float = 1.0
    only_goes_down: bool = False


@dataclass
class Trip:
    """`shares` has the oracle's variable for each of the `paths`. A flow `sends` up to `most`."""

    problem: rsp.Problem
    paths: list
    shares: list
    name: str = ""
    demand: float = 0.0
    used: Term | None = None
    is_active: bool = True
    gates: dict = field(default_factory=dict)
    sends: Term | None = None
    most: float = 1.0
    unit: float = 1.0

    def block(self, model):
        return model.find_component(self.name)

    def total(self, of_path):
        return combined(zip(map(of_path, self.paths), self.shares, strict=True))

    def x(self, row):
        twin = self.total(lambda path: row in path.arcs)
        return Term(lambda m: self.block(m).x[row], twin, self.unit)

    @property
    def wanted(self):
        return (self.sends or self.used or Term(None, ONE)).twin if self.is_active else {}


class RandomModel:
    """`rows` has the oracle's (lower, expression, upper) by the name of the model's constraint."""

    def __init__(self, rng, units=None, flows=None):
        self.rng, self.story = rng, []
        self.town, self.milp = Town(rng), PathMilp()
        self.tonne, self.euro = units or (rng.choice(UNITS), rng.choice(UNITS[:-1]))
        self.model = model = pyo.ConcreteModel()
        model.y = pyo.Var(range(6), domain=pyo.Binary)
        self.binaries = [
            Term(lambda m, n=n: m.y[n], self.milp.variable(0, 1, True)) for n in model.y
        ]
        self.rows, self.fixed, self.penalties, self.down_terms = {}, {}, [], []
        self.definitions, self.fixed_rows = [], set()
        self.flows = (
            rng.choice([False, False, False, "split", "split", "whole"]) if flows is None else flows
        )
        self.tonne = 1 if self.flows == "whole" else self.tonne
        self.trips = [self._trip() for _ in range(rng.choice([1, 2, 2, 3, 3, 4, 6]))]
        alone = min(rng.choice([0, 0, 0, 1, 1, 4]), len(self.trips) - bool(self.flows))
        self._add_switches(self.trips[0] if alone and rng.random() < 0.3 else None, alone)
        for number, trip in enumerate(self.trips[:alone]):
            self._add_path(number, trip)
        self.fleet = self.trips[alone:]
        if self.fleet:
            self._add_flows() if self.flows else self._add_fleet()
        if rng.random() < 0.3:
            self._add_adversary()
        for _ in range(rng.choice([0, 1, 2, 2, 3])):
            self.add_row()
        for _ in range(rng.choice([0, 0, 0, 1, 3])):
            self.penalties += self._congestion()
        self.choose_goal()

    def _trip(self):
        rng, last = self.rng, self.town.size - 1
        while True:
            ends = rng.choice(
                [(0, last), (0, last), (0, last - 1), (1, last), (2, rng.randint(0, last))]
            )
            if not hasattr(self, "_like") or self._like[0].kind == "route" or rng.random() < 0.6:
                self._like = self.town.problem(*ends, self.euro)
            problem, listing = self._like
            problem = problem if problem.kind == "route" else problem.between(*ends)
            paths = listing(problem.source, problem.target)
            if len(paths) <= 40 and (any(path.fits for path in paths) or rng.random() < 0.1):
                self.story.append(problem.kind)
                return Trip(problem, paths, [self.milp.variable(0, 1, True) for _ in paths])

    def _add_switches(self, leader, alone):
        """The x of the `leader` may serve as `used` and in `only_on`."""
        rng = self.rng

        def switch(choices):
            is_an_arc = leader is not None and rng.random() < 0.6
            return leader.x(rng.choice(self.town.rows)) if is_an_arc else rng.choice(choices)

        for number, trip in enumerate(self.trips):
            if trip is not leader and rng.random() < 0.35 and (number < alone or not self.flows):
                trip.used = switch([self.binaries[2 + number % 4]] * 3 + self.binaries[:2])
                self.story.append("used")
        if rng.random() < 0.35:
            rows = rng.sample(self.town.rows, rng.randint(1, 6))
            first, second = self.binaries[:2]
            either = Term(lambda m: m.y[0] + m.y[1], combined([(1, first.twin), (1, second.twin)]))
            unless = Term(lambda m: 1 - m.y[0], combined([(1, ONE), (-1, first.twin)]))
            gates = {row: switch([first, second] * 2 + [either, unless]) for row in rows}
            for trip in self.trips[alone:]:
                trip.gates = gates
            self.story.append("only_on")

    def _add_path(self, number, trip):
        trip.name = f"path{number}"
        self.model.add_component(trip.name, block := pyo.Block())
        form = "strong" if trip.problem.kind == "route" else self.rng.choice(["strong", "textbook"])
        rsp.add_path(block, trip.problem, form, used=trip.used and trip.used.of(self.model))

    def _add_fleet(self):
        model, form = self.model, self.rng.choice(["paths", "paths", "paths", "strong"])
        for number, trip in enumerate(self.fleet):
            trip.name = f"fleet.trip[{number}]"
            trip.demand = self.rng.choice([1, 1, 2, 3, 0, 0.5, 1.7])
        model.fleet = pyo.Block()
        rsp.add_trips(
            model.fleet,
            [trip.problem for trip in self.fleet],
            [self.tonne * trip.demand for trip in self.fleet],
            used=[trip.used and trip.used.of(model) for trip in self.fleet],
            only_on={row: gate.of(model) for row, gate in self.fleet[0].gates.items()},
            formulation=form,
        )
        self.story.append(form)

    def _add_flows(self):
        rng, is_whole = self.rng, self.flows == "whole"
        for number, flow in enumerate(self.fleet):
            flow.name, flow.demand, flow.unit = f"fleet.flow[{number}]", 1, self.tonne
            flow.shares = [self.milp.variable(0, 50, is_whole) for _ in flow.paths]
            flow.most = rng.choice([1, 2, 3, 5, 0] + [0.5, 1.7] * (not is_whole))
            flow.sends = Term(
                lambda m, most=flow.most: self.tonne * most, {None: flow.most}, self.tonne
            )
            if rng.random() < 0.35:
                flow.sends = self._new_variable(self.tonne, is_whole)
                if rng.random() < 0.7:
                    flow.sends.of(self.model).setub(self.tonne * flow.most)
                    self.milp.domains[-1] = 0, flow.most, is_whole
                else:
                    self.require([(1, flow.sends)], -math.inf, flow.most)
                    self.fixed_rows.add(f"row{len(self.rows) - 1}")
                self.story.append("variable demand")
        self.model.fleet = pyo.Block()
        rsp.add_flows(
            self.model.fleet,
            [flow.problem for flow in self.fleet],
            [flow.sends.of(self.model) for flow in self.fleet],
            whole=is_whole,
            only_on={row: gate.of(self.model) for row, gate in self.fleet[0].gates.items()},
        )
        self.story.append(self.flows)

    def load(self, row):
        if not self.fleet:
            return self.trips[0].x(row)
        twin = combined((trip.demand, trip.x(row).twin) for trip in self.fleet)
        return Term(lambda m: m.fleet.load[row], twin, self.tonne)

    def _add_adversary(self):
        add, function = self.town.adversary(self.euro)
        sign, shift = (
            self.rng.choice([1, 1, -1]),
            self.town.numbers(-2, 1) * (self.rng.random() < 0.3),
        )
        loads, unit = [self.load(row) for row in self.town.rows], self.load(0).unit
        self.model.day = pyo.Block()
        pairs = list(zip(loads, shift, strict=True))
        add(self.model.day, [sign * load.of(self.model) + unit * more for load, more in pairs])
        value = self.milp.variable(-1e4)
        twins = [combined([(sign, load.twin), (more, ONE)]) for load, more in pairs]
        self.milp.convex.append((value, twins, function))
        self.down_terms.append(Term(lambda m: m.day.value, value, unit * self.euro, True))
        self.story.append("adversary")

    def _new_variable(self, unit, is_whole=False):
        name = f"v{len(self.milp.domains)}"
        domain = pyo.NonNegativeIntegers if is_whole else pyo.NonNegativeReals
        self.model.add_component(name, pyo.Var(domain=domain))
        return Term(lambda m: m.component(name), self.milp.variable(is_whole=is_whole), unit)

    def exact_term(self):
        rng, town = self.rng, self.town
        trip, row = rng.choice(self.trips), rng.choice(self.busy_rows())
        kind = rng.choice(["x", "sum", "sum", "visits", "visits", "load", "load", "loads", "y"])
        self.story.append(kind)
        if kind == "sum":
            weights = town.numbers(rng.choice([0, 0, -4]), 5)
            twin = trip.total(lambda path: weights[list(path.arcs)].sum())
            unit = self.euro * trip.unit
            return Term(lambda m: rsp.path_sum(trip.block(m), self.euro * weights), twin, unit)
        if kind == "visits":
            nodes = [*town.split, *town.split, *range(town.size)]
            node = rng.choice([each for each in nodes if not (self.flows and each in town.split)])
            if self.fleet and rng.random() < 0.3:
                twin = combined((each.demand, self._visits(each, node)) for each in self.fleet)
                return Term(lambda m: rsp.visits(m.fleet, node), twin, self.tonne)
            return Term(
                lambda m: rsp.visits(trip.block(m), node), self._visits(trip, node), trip.unit
            )
        if kind == "loads":
            pairs = list(
                zip(town.numbers(rng.choice([0, -2]), 3), map(self.load, town.rows), strict=True)
            )
            twin = combined((factor, load.twin) for factor, load in pairs)
            return Term(lambda m: sum(f * load.of(m) for f, load in pairs), twin, pairs[0][1].unit)
        return {"x": trip.x(row), "load": self.load(row), "y": rng.choice(self.binaries)}[kind]

    def _visits(self, trip, node):
        ends = self.town.ends
        return trip.total(
            lambda path: node in [trip.problem.source, *(ends[a][1] for a in path.arcs)]
        )

    def busy_rows(self):
        return [row for trip in self.trips for path in trip.paths for row in path.arcs] or [0]

    def value(self, trip):
        twin = trip.total(lambda path: path.value)
        return Term(lambda m: trip.block(m).value, twin, self.euro * trip.unit, True)

    def value_of_the_fleet(self):
        twin = combined((trip.demand, self.value(trip).twin) for trip in self.fleet)
        return Term(lambda m: m.fleet.value, twin, self.euro * self.tonne, True)

    def down_term(self):
        rng, trip = self.rng, self.rng.choice(self.trips)
        if self.down_terms and rng.random() < 0.4:
            return rng.choice(self.down_terms)
        if rng.random() < 0.15:
            return self._peak() if rng.random() < 0.6 or self.tonne != 1 else self._square()
        if trip.problem.resources and rng.random() < 0.5:
            twin = trip.total(lambda path: path.use)
            return Term(lambda m: trip.block(m).usage["r"], twin, trip.unit, True)
        return self.value_of_the_fleet() if self.fleet and rng.random() < 0.2 else self.value(trip)

    def _congestion(self):
        """A convex cost of one load, by three tangents or by three pieces."""
        load, unit = self.load(self.rng.choice(self.busy_rows())), self.load(0).unit
        self.story.append(way := self.rng.choice(["tangents", "pieces"]))
        if way == "tangents":
            cost = self._new_variable(unit)
            for slope, offset in [(0.5, 0), (2, -1.5), (6, -9.5)]:
                self.require([(slope, load), (-1, cost)], -math.inf, -offset)
            return [(1, cost)]
        pieces = [self._new_variable(unit) for _ in range(3)]
        for piece in pieces[:2]:
            piece.of(self.model).setub(unit)
            self.milp.domains[next(iter(piece.twin))] = 0, 1, False
        self.require([(1, load), *((-1, piece) for piece in pieces)], 0, 0)
        return list(zip([0.5, 2, 6], pieces, strict=True))

    def _peak(self):
        """The load of the busiest arc."""
        peak = self._new_variable(self.load(0).unit)
        for row in self.town.rows:
            self.require([(1, self.load(row)), (-1, peak)], -math.inf, 0)
        self.story.append("peak")
        return peak._replace(only_goes_down=True)

    def _square(self):
        load, square = self.load(self.rng.choice(self.busy_rows())), self._new_variable(1.0)
        relation = load.of(self.model) ** 2 <= square.of(self.model)
        self.model.add_component(name := f"square{len(self.story)}", pyo.Constraint(expr=relation))
        self.definitions.append(name)
        self.milp.convex.append((square.twin, [load.twin], lambda x: (x[0] ** 2, 2 * x)))
        self.story.append("square")
        return square._replace(only_goes_down=True)

    def some_plan(self):
        """A value for each of the oracle's variables. It may break any row."""
        values = np.zeros(len(self.milp.domains))
        for term in self.binaries:
            values[[*term.twin]] = self.rng.random() < 0.7
        for trip in self.trips:
            fitting = [own for own, path in zip(trip.shares, trip.paths, strict=True) if path.fits]
            if trip.sends and None not in trip.sends.twin:
                values[[*trip.sends.twin]] = self.rng.choice([0, trip.most, trip.most])
            if fitting and trip.sends:
                amount = at(trip.sends.twin, values)
                part = amount // 2 if self.flows == "whole" else amount / 4
                values[[*self.rng.choice(fitting)]] += part
                values[[*self.rng.choice(fitting)]] += amount - part
            elif fitting and (trip.used is None or at(trip.used.twin, values)):
                values[[*self.rng.choice(fitting)]] = 1
        for variable, expressions, function in self.milp.convex:
            values[[*variable]] = function(np.array([at(each, values) for each in expressions]))[0]
        return values

    def add_row(self):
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
            excess = self._new_variable(1.0 if step else terms[0].unit, is_whole=bool(step))
            pairs.append(((step or 1) * (1 if sense == ">=" else -1), excess))
            self.penalties.append((rng.choice([0.5, 3, 100]), excess))
            side -= rng.choice([0, 1.5]) * (1 if sense == "<=" else -1)
        self.require(
            pairs, -math.inf if sense == "<=" else side, math.inf if sense == ">=" else side
        )

    def require(self, pairs, lower, upper):
        """The row is written in the unit of its first term."""
        unit, name = pairs[0][1].unit, f"row{len(self.rows)}"
        body = sum(factor * unit / term.unit * term.of(self.model) for factor, term in pairs)
        if hasattr(body, "polynomial_degree") and body.polynomial_degree():
            relation = (
                body == unit * lower if lower == upper else (unit * lower, body, unit * upper)
            )
            self.model.add_component(name, pyo.Constraint(expr=relation))
            self.rows[name] = lower, combined((factor, term.twin) for factor, term in pairs), upper

    def choose_goal(self):
        rng = self.rng
        self.goal = [(rng.choice([1, 1, 2, 0.3, 0]), self.value(trip)) for trip in self.trips]
        if self.fleet and rng.random() < 0.4:
            self.goal[-len(self.fleet) :] = [(1, self.value_of_the_fleet())]
        self.goal += [(-rng.choice([5, 12, 30]), trip.used) for trip in self.trips if trip.used]
        self.goal += [(-rng.choice([5, 12, 30]), flow.sends) for flow in self.trips if flow.sends]
        self.goal += [(rng.choice([0, 2, 7]), term) for term in self.binaries[:2]]
        self.goal += [(rng.choice([1, 0.5]), term) for term in self.down_terms]
        self.goal += [
            (rng.choice([1, 3, -1, -4]), self.exact_term()) for _ in range(rng.choice([0, 0, 1, 2]))
        ]
        self.goal += [(rng.choice([1, 5]), self.down_term()) for _ in range(rng.choice([0, 1]))]
        self.sign, self.unit = (
            rng.choice([1, 1, -1]),
            rng.choice([self.euro, self.euro * self.tonne]),
        )
        self._write_goal()

    def _write_goal(self):
        pairs = self.goal + self.penalties
        total = 3 + sum(factor / term.unit * term.of(self.model) for factor, term in pairs)
        self.model.del_component("goal")
        self.model.goal = pyo.Objective(expr=self.sign * self.unit * total, sense=self.sign)
        self.objective = combined([(3, ONE), *((factor, term.twin) for factor, term in pairs)])

    def change(self):
        rng, model = self.rng, self.model
        kind = rng.choice(
            ["row", "row", "goal", "drop", "fix", "fix", "unfix", "clone", "pickle", "idle"]
        )
        self.story.append(f"then {kind}")
        trip = rng.choice(self.trips)
        if kind == "row":
            self.add_row()
        elif kind == "goal":
            self.choose_goal()
        elif kind == "drop" and (names := sorted(self.rows.keys() - self.fixed_rows)):
            row = model.component(rng.choice(names))
            row.deactivate() if row.active else row.activate()
        elif kind == "fix" and all(each.is_active for each in self.trips):
            row = rng.choice(self.busy_rows())
            term = rng.choice([trip.x(row), self.load(row), rng.choice(self.binaries)])
            term.of(model).fix(term.unit * (value := at(term.twin, self.some_plan())))
            self.fixed[term.of(model).name] = value, term.twin, value
        elif kind == "unfix" and self.fixed:
            model.find_component(self.fixed.popitem()[0]).unfix()
        elif kind == "idle" and trip is not self.trips[0] and not self.fixed and not trip.sends:
            trip.is_active = not trip.is_active
            trip.block(model).activate() if trip.is_active else trip.block(model).deactivate()
        elif kind in ("clone", "pickle"):
            self.model = model.clone() if kind == "clone" else pickle.loads(pickle.dumps(model))
        self._write_goal()

    def oracle_rows(self, members=None):
        """All that must hold; or, of the constraints and the trips' limits, only these members."""
        rows = list(self.fixed.values())
        for name, row in self.rows.items():
            if self.model.component(name).active and (members is None or name in members):
                rows.append(row)
        for trip in self.trips:
            rows.append((0, combined([(1, trip.total(lambda _: 1)), (-1, trip.wanted)]), 0))
            if members is None or trip.name in members:
                rows.append((0, trip.total(lambda path: not path.fits), 0))
            for row, gate in trip.gates.items():
                rows.append(
                    (-math.inf, combined([(1, trip.x(row).twin), (-trip.most, gate.twin)]), 0)
                )
        return rows

    def can_hold(self, members):
        return self.milp.minimum({}, self.oracle_rows(members)) < math.inf

    def plain(self, value):
        """An objective or a bound of the model, as the oracle counts it."""
        return self.sign * value / self.unit

    def check(self, result):
        """No claim is false, and the plan is one of the oracle's with that objective."""
        best, told = (
            self.milp.minimum(self.objective, self.oracle_rows()),
            (self.story, str(result)),
        )
        room = 2e-5 * max(1, abs(best)) if best < math.inf else 0
        assert result.status != "infeasible" or best == math.inf, (best, told)
        for bound in [result.bound, *(each["bound"] for each in result.stats["history"])]:
            assert bound is None or self.plain(bound) <= best + room, (best, told)
        json.dumps(result.to_dict())
        if result.objective is not None:
            of_the_plan = self.milp.minimum(
                self.objective, self.oracle_rows() + self._rows_of(result)
            )
            assert of_the_plan <= self.plain(result.objective) + room, (of_the_plan, told)
            if all(trip.is_active for trip in self.trips):
                assert abs(self.plain(pyo.value(self.model.goal) - result.objective)) <= room, told
        return best

    def _rows_of(self, result):
        rows = []
        for flow in filter(lambda each: each.sends, self.trips):
            parts = result.flows[flow.name]
            assert [amount for amount, _ in parts] == sorted((a for a, _ in parts), reverse=True)
            amounts = {tuple(found.arcs): amount / flow.unit for amount, found in parts}
            assert len(amounts) == len(parts) and amounts.keys() <= {
                p.arcs for p in flow.paths if p.fits
            }
            for path, share in zip(flow.paths, flow.shares, strict=True):
                amount = amounts.get(path.arcs, 0)
                rows.append((amount - 1e-8, share, amount + 1e-8))
        for trip in filter(lambda each: not each.sends, self.trips):
            arcs = tuple(result.paths[trip.name].arcs) if trip.name in result.paths else None
            rows.append((0, trip.total(lambda path, arcs=arcs: path.arcs != arcs), 0))
            rows.append((arcs is not None, trip.total(lambda _: 1), 1))
        return rows

    def check_conflict(self, best, solver):
        if self.fixed_rows or not all(trip.paths for trip in self.trips) or not self.can_hold([]):
            return
        names = set(rsp.find_conflict(self.model, solver, 20))
        assert bool(names) == (best == math.inf), (names, self.story)
        if names and not self.definitions:
            assert not self.can_hold(names), (names, self.story)
            assert all(self.can_hold(names - {name}) for name in names), (names, self.story)

    def check_relaxation_and_export(self, best):
        try:
            relaxed = rsp.solve_relaxation(self.model.clone())
        except rsp.InputError as error:
            assert "is not linear" in str(error)
            return
        room = 2e-4 * max(1, abs(best))
        assert relaxed.status != "infeasible" or best == math.inf, self.story
        if relaxed.status == "optimal":
            assert self.plain(relaxed.objective) <= best + room, self.story
        if self.flows and self.fleet == self.trips and not self.milp.convex and not self.fixed_rows:
            by_paths = self.milp.minimum(self.objective, self.oracle_rows(), relaxed=True)
            found = math.inf if relaxed.status == "infeasible" else self.plain(relaxed.objective)
            assert found == by_paths or abs(found - by_paths) <= room, (found, by_paths, self.story)
        # A file is in the user's units, which no reader rescales.
        if self.tonne == self.euro == 1:
            try:
                exported = optimum_of_the_export(self.model, self.rng.choice(["lp", "mps"]))
            except rsp.InputError as error:
                assert "fleet.flow[" in str(error)
                return
            if exported is None:
                assert best == math.inf, self.story
            elif not math.isnan(exported):
                assert abs(self.plain(exported) - best) <= room, (exported, best, self.story)


def optimum_of_the_export(model, ending="mps"):
    """What HiGHS makes of the file, None if it is infeasible, and NaN if it has squares."""
    highs = highspy.Highs()
    for option in {
        "output_flag": False,
        "threads": 1,
        "mip_rel_gap": 0.0,
        "presolve": "off",
    }.items():
        highs.setOptionValue(*option)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        rsp.export_model(model, file := Path(folder) / f"model.{ending}")
        if any("square" in str(each.message) for each in said):
            return math.nan
        highs.readModel(str(file))
    highs.run()
    assert highs.getModelStatus().name in ("kOptimal", "kInfeasible")
    return highs.getObjectiveValue() if highs.getModelStatus().name == "kOptimal" else None


def trial(seed, solver=None, units=None, changes=2, flows=None, **options):
    """Solve a model, change it and solve it again, checking every claim. Returns the results."""
    rng = random.Random(seed)
    case, results = RandomModel(rng, units, flows), []
    solver = solver or rng.choice(["highs", "highs", "highs", "scip"])
    for step in range(changes + 1):
        if step:
            case.change()
        own = {"time_limit": 20, "warm_start": rng.random() < 0.85} | options
        results.append(rsp.solve_model(case.model, solver, **own))
        best = case.check(results[-1])
        if rng.random() < (0.7 if best == math.inf else 0.1):
            case.check_conflict(best, solver)
        if rng.random() < 0.3:
            case.check_relaxation_and_export(best)
    return results
