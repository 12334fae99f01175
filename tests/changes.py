"""What users do to a model between solves, with all three ways of reading it against one oracle."""

import math
import tempfile
import warnings
from pathlib import Path

import fleets
import pyomo.environ as pyo
import pyscipopt

import robustsp as rsp


class Changing(fleets.Fleet):
    def change(self, result):
        name = self.rng.choice(
            ["parameter", "fixed_arc", "idle_trip", "fixed_trip", "dropped_rules"]
        )
        self.story.append(name)
        getattr(self, name)(self.rng.randrange(len(self.trips)), result)

    def parameter(self, k, result):
        if not hasattr(self.model, "most"):
            self.model.most = pyo.Param(mutable=True, initialize=0)
            total = 2 * (sum(self.load.values()) + self.trips[k].x[0])
            self.require(
                total <= self.model.most, lambda p: self.total(k, p) <= self.model.most.value
            )
            self.limited = k
        self.model.most.set_value(self.total(self.limited, self.some_plan()))

    def total(self, k, plan):
        return 2 * (float(self.loads_of(plan).sum()) + (0 in (plan[k] or ())))

    def fixed_arc(self, k, result):
        row = self.rng.choice(self.rows)
        if self.trips[k].active and not self.trips[k].x[row].fixed:
            self.trips[k].x[row].fix(taken := self.rng.choice([0, 0, 1]))
            self.rules.append(lambda p: (row in (p[k] or ())) == taken)
            self.pinned = {*getattr(self, "pinned", ()), k}

    def idle_trip(self, k, result):
        """Whatever it had fixed, a deactivated trip has no path."""
        problem = self.cases[k].problem
        is_plain = not self.is_optional[k] and problem.source != problem.target
        if is_plain and "fix" not in self.story and k not in getattr(self, "pinned", ()):
            if result.paths and self.rng.random() < 0.5:
                self.trips[k].fix_all_vars()
            self.trips[k].deactivate()
            others = {(*plan[:k], None, *plan[k + 1 :]) for plan in self.plans}
            self.plans = sorted(others, key=str) if self.cases[k].values else self.plans
            if not self.cases[k].values:
                self.trips[k].activate()

    def fixed_trip(self, k, result):
        if (found := result.paths.get(self.trips[k].name)) and self.trips[k].active:
            self.trips[k].fix_all_vars()
            self.rules.append(lambda p, path=tuple(found.arcs): p[k] == path)
            self.pinned = {*getattr(self, "pinned", ()), k}

    def dropped_rules(self, k, result):
        """A deactivated block's rows are gone, and its variables count as 0."""
        self.model.add_component(f"idle{len(self.story)}", block := pyo.Block())
        block.gift = pyo.Var(bounds=(1, 5))
        block.never = pyo.Constraint(expr=self.load[0] <= -1)
        self.model.goal.expr -= 3 * (block.gift + 0 * self.load[0]) * self.sign
        block.deactivate()

    def check(self, result):
        idle = [trip.x[row] for trip in self.trips if not trip.active for row in self.rows]
        idle += [
            v
            for trip in self.trips
            if not trip.active
            for v in trip.component_data_objects(pyo.Var)
        ]
        for variable in idle:  # Those that are fixed count as 0 too, but keep their values.
            variable.unfix()
            variable.set_value(0, skip_validation=True)
        super().check(result)

    def check_other_readings(self):
        """Both may have cycles beside the paths, so each is a bound. The file's is closer."""
        best, copy = self.best, self.model.clone()
        for row in copy.component_data_objects(pyo.Constraint, active=True):
            if row.parent_component().local_name in ("ball", "cone", "square_law"):
                row.deactivate()
        relaxed = rsp.solve_relaxation(copy)
        in_file = self.sign * optimum_of_the_export(self.model)
        slack = 1e-4 * (1 + abs(best))
        assert math.isnan(in_file) == (best == math.inf) or in_file < best, self.story
        assert not in_file > best + slack, self.story
        if relaxed.status == "optimal":
            assert not self.sign * relaxed.objective > min(in_file, best) + slack, self.story
        else:
            assert relaxed.status == "unknown" or math.isnan(in_file), self.story


def optimum_of_the_export(model):
    """NaN if the file has no solution."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", rsp.InputWarning)
        rsp.export_model(model, file := Path(folder, "model.lp"))
        scip = pyscipopt.Model()
        scip.hideOutput()
        scip.readProblem(str(file))
    scip.optimize()
    return scip.getObjVal() if scip.getNSols() else math.nan


def trial(rng, solver, **options):
    fleet = Changing(rng, rng.choice(["paths", "strong"]))
    for _ in range(3):
        fleet.check(result := rsp.solve_model(fleet.model, solver, **options))
        fleet.change(result)
    fleet.check_other_readings()
    return result
