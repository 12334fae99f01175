"""A Pyomo model beside its twin for the oracle, and the checks of all that is said about it.

The twin is in plain numbers. The model may have its demands, costs and rows in any units, which
must change nothing.
"""

import json
import math
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import highspy
import numpy as np
import pyomo.environ as pyo
import pyscipopt
from path_milp import PathMilp, at, combined

import robustsp as rsp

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
    ends: list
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

    def value_in(self, model):
        block = self.block(model)
        return block.objective.expr if hasattr(block, "objective") else block.value

    def total(self, of_path):
        return combined(zip(map(of_path, self.paths), self.shares, strict=True))

    def x(self, row):
        twin = self.total(lambda path: row in path.arcs)
        return Term(lambda m: self.block(m).x[row], twin, self.unit)

    def visits(self, node):
        def touches(path):
            return node in [self.problem.source, *(self.ends[row][1] for row in path.arcs)]

        return Term(lambda m: rsp.visits(self.block(m), node), self.total(touches), self.unit)

    @property
    def wanted(self):
        return (self.sends or self.used or Term(None, ONE)).twin if self.is_active else {}


class Twins:
    """`rows` has the oracle's (lower, expression, upper) by the name of the model's constraint.

    `fixed` and `always` have such rows for the model's fixed values and bounds. The model's `goal`
    is `sign * unit` times the oracle's `objective`.
    """

    def __init__(self, rng):
        self.rng = rng
        self.story = []
        self.model = pyo.ConcreteModel()
        self.milp = PathMilp()
        self.trips = []
        self.fleet = []
        self.rows = {}
        self.fixed = {}
        self.always = []
        self.bounds_of_demands = set()
        self.squares = []
        self.days = []
        self.tonne = 1
        self.euro = 1

    def new_variable(self, unit, is_whole=False, upper=None):
        name = f"v{len(self.milp.domains)}"
        domain = pyo.NonNegativeIntegers if is_whole else pyo.NonNegativeReals
        self.model.add_component(name, pyo.Var(domain=domain))
        if upper is not None:
            self.model.component(name).setub(unit * upper)
        twin = self.milp.variable(0, math.inf if upper is None else upper, is_whole)
        return Term(lambda m: m.component(name), twin, unit)

    def require(self, pairs, lower, upper):
        """The row is written in about the unit of its first term. Returns its name."""
        unit = pairs[0][1].unit * self.rng.choice([2**-10, 1, 1, 1, 1, 2**10])
        name = f"row{len(self.rows)}"
        body = sum(factor * unit / term.unit * term.of(self.model) for factor, term in pairs)
        if not hasattr(body, "polynomial_degree") or not body.polynomial_degree():
            return None
        relation = body == unit * lower if lower == upper else (unit * lower, body, unit * upper)
        self.model.add_component(name, pyo.Constraint(expr=relation))
        self.rows[name] = lower, combined((factor, term.twin) for factor, term in pairs), upper
        return name

    def load(self, row):
        """That of the fleet, or else the number of paths on a row."""
        if not self.fleet:
            x = [trip.x(row) for trip in self.trips]
            twin = combined((1, each.twin) for each in x)
            return Term(lambda m: sum(each.of(m) for each in x), twin)
        twin = combined((trip.demand, trip.x(row).twin) for trip in self.fleet)
        return Term(lambda m: m.fleet.load[row], twin, self.tonne)

    def value(self, trip):
        return Term(trip.value_in, trip.total(lambda path: path.value), self.euro * trip.unit, True)

    def oracle_rows(self, members=None):
        """All that must hold; or, of the constraints and the trips' limits, only these members."""
        rows = [*self.fixed.values(), *self.always]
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
        best = self.milp.minimum(self.objective, self.oracle_rows())
        told = best, self.story, str(result)
        share = 2e-5 if self.milp.convex else 1e-6 if self.fleet else 1e-7
        room = share * (1 + abs(best)) if best < math.inf else 0
        assert result.status != "infeasible" or best == math.inf, told
        for bound in [result.bound, *(each["bound"] for each in result.stats["history"])]:
            assert bound is None or self.plain(bound) <= best + room, told
        json.dumps(result.to_dict())
        if result.objective is None:
            return best
        amounts = self._amounts_of(result)
        plan = [(amounts[own] - 1e-9, {own: 1}, amounts[own] + 1e-9) for own in amounts]
        of_the_plan = self.milp.minimum(self.objective, self.oracle_rows() + plan)
        assert of_the_plan <= self.plain(result.objective) + room, (of_the_plan, told)
        if all(trip.is_active for trip in self.trips) and not self.model.component("idle"):
            assert abs(self.plain(pyo.value(self.model.goal) - result.objective)) <= room, told
            self._check_variables(amounts)
        return best

    def _amounts_of(self, result):
        """The value of the oracle's variable for each path."""
        amounts = {}
        for trip in self.trips:
            if trip.sends:
                parts = result.flows[trip.name]
            else:
                parts = [(1, result.paths[trip.name])] if trip.name in result.paths else []
            assert all(a[0] >= b[0] > 0 for a, b in pairwise(parts))
            by_path = {tuple(found.arcs): amount / trip.unit for amount, found in parts}
            assert len(by_path) == len(parts)
            assert by_path.keys() <= {path.arcs for path in trip.paths if path.fits}
            for path, [share] in zip(trip.paths, trip.shares, strict=True):
                amounts[share] = by_path.get(path.arcs, 0)
        return amounts

    def _check_variables(self, amounts):
        """They tell the truth about the plan. Asking for an x makes it, so a clone is asked."""
        model = self.model.clone()
        rows = range(min(len(trip.ends) for trip in self.trips))
        terms = [*map(self.load, rows), *map(self.value, self.trips)]
        terms += [trip.x(row) for trip in self.trips for row in rows]
        truths = [(term, at(term.twin, amounts)) for term in terms]
        for day, loads, function in self.days:
            truths.append((day, function(np.array([at(each, amounts) for each in loads]))[0]))
        for term, truth in truths:
            held = pyo.value(term.of(model)) / term.unit
            assert math.isclose(held, truth, rel_tol=1e-8, abs_tol=1e-6), (held, truth, self.story)

    def has_clear_conflicts(self):
        """Whether the oracle can leave out what `find_conflict` does.

        The routes of vehicles are listed only where they fit, and a fixed worst case is a limit.
        """
        is_listed = all(trip.paths for trip in self.trips) and "vehicles" not in self.story
        has_other_limits = self.bounds_of_demands or "pin" in self.story
        return is_listed and not has_other_limits and self.can_hold([])

    def check_conflict(self, solver):
        """A conflict cannot hold, but can without any one of its members."""
        if not self.has_clear_conflicts():
            return
        names = set(rsp.find_conflict(self.model, solver, 60))
        assert bool(names) != self.can_hold(None), (names, self.story)
        if names and not self.squares:
            assert not self.can_hold(names), (names, self.story)
            assert all(self.can_hold(names - {name}) for name in names), (names, self.story)

    def check_relaxation(self, best):
        copy = self.model.clone()
        for row in copy.component_data_objects(pyo.Constraint, active=True):
            if row.body.polynomial_degree() not in (0, 1):
                row.deactivate()
        relaxed = rsp.solve_relaxation(copy)
        room = 2e-4 * max(1, abs(best))
        assert relaxed.status != "infeasible" or best == math.inf, self.story
        if relaxed.status == "optimal":
            assert self.plain(relaxed.objective) <= best + room, self.story
        if all(trip.sends for trip in self.trips) and not self.milp.convex and not self.is_loose:
            by_paths = self.milp.minimum(self.objective, self.oracle_rows(), relaxed=True)
            found = math.inf if relaxed.status == "infeasible" else self.plain(relaxed.objective)
            assert found == by_paths or abs(found - by_paths) <= room, (found, by_paths, self.story)

    @property
    def is_loose(self):
        """Whether the model has a big M that is larger than its twin's."""
        return bool(self.bounds_of_demands) or "switch" in self.story

    def check_export(self, best):
        """A file is in the user's units and has the user's big Ms, which no reader mends."""
        if not self.tonne == self.euro == 1 or "switch" in self.story:
            return
        try:
            exported = optimum_of_the_export(self.model, self.rng.choice(["lp", "mps"]))
        except rsp.InputError as error:
            assert "fleet.flow[" in str(error)
            return
        found = math.inf if exported is None else self.plain(exported)
        assert found == best or abs(found - best) <= 2e-4 * max(1, abs(best)), (found, self.story)


def optimum_of_the_export(model, ending="mps"):
    """What HiGHS makes of the file, or SCIP if it has squares. None if it is infeasible."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        file = Path(folder) / f"model.{ending}"
        rsp.export_model(model, file)
        has_squares = any("square" in str(each.message) for each in said)
        return _by_scip(file) if has_squares else _by_highs(file)


def _by_highs(file):
    highs = highspy.Highs()
    options = {"output_flag": False, "threads": 1, "mip_rel_gap": 0.0, "presolve": "off"}
    for option in options.items():
        highs.setOptionValue(*option)
    highs.readModel(str(file))
    highs.run()
    assert highs.getModelStatus().name in ("kOptimal", "kInfeasible")
    return highs.getObjectiveValue() if highs.getModelStatus().name == "kOptimal" else None


def _by_scip(file):
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(file))
    scip.optimize()
    return scip.getObjVal() if scip.getNSols() else None
