"""Solving a model that the user has extended."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr.visitor import identify_variables

from robustsp.algorithms.tracker import Progress, Stop, Tracker
from robustsp.arrays import Floats, Ints
from robustsp.files import PathLike
from robustsp.methods import subtours
from robustsp.methods.program import Program
from robustsp.methods.registry import FIRST_LOOK
from robustsp.methods.session import Limits, conclude, run_to_the_end, tracking
from robustsp.models.paths import blueprint_of
from robustsp.result import Result
from robustsp.solvers import Rows, SolverSettings, check_solver

_MOST_CONNECTED_NODES = 12


def solve_model(
    model: pyo.ConcreteModel,
    solver: str | None = None,
    time_limit: float | None = None,
    *,
    gap: float = 0.0,
    threads: int = 1,
    seed: int = 0,
    progress: bool | Callable[[Progress], None] = False,
    solver_options: Mapping[str, Any] | None = None,
    warm_start: bool = True,
    log: bool | PathLike = False,
) -> Result:
    """Solve a model from `build_model`, with whatever was added to it or changed in it.

    The `x` of the solution is exactly one simple path, so each constraint holds on that path
    and not on a cycle beside it. The problem's own limits always hold. The result's objective
    and bound are those of the model's active objective, and the solution is left in the model's
    variables. The arguments are those of `solve`.
    """
    problem = blueprint_of(model).problem
    limits = Limits(time_limit, gap)
    name = "highs" if solver is None else solver
    settings = SolverSettings(name, gap, threads, seed, solver_options or {}, log)
    check_solver(settings)
    programs: list[_UserProgram] = []

    def work() -> None:
        tracker.bound, tracker.whole = -math.inf, False
        if not problem._graph.has_route():
            return tracker.prove()
        programs.append(program := _UserProgram(model, tracker, settings))
        if warm_start and problem._source != problem._target:
            program.try_heuristic_path()
        return program.solve(warm_start)

    with tracking(problem, limits, progress) as tracker:
        reason = run_to_the_end(work)
        if programs and programs[0].best is not None:
            programs[0].compiled.load(programs[0].best)
        return conclude(tracker, reason, "model", programs[0].compiled.sign if programs else 1.0)


class _UserProgram(Program):
    """Here a path is a solution only together with values for all the other variables."""

    def __init__(self, model: pyo.ConcreteModel, tracker: Tracker, settings: SolverSettings):
        super().__init__(model, tracker, settings)
        self.best: Floats | None = None
        graph, matrix = self.graph, self.matrix
        upper = matrix.upper.copy()
        usable = self.x[(graph.head != graph.source) & (graph.tail != graph.target)]
        every = self.compiled.columns(model.x.values())
        upper[np.setdiff1d(every, usable)] = 0.0
        rows = Rows.stack([matrix.rows, subtours.leave_once(graph, self.x)], len(upper))
        self.matrix = replace(matrix, upper=upper, rows=rows)
        self._interest = self._interest_in_nodes()

    def try_heuristic_path(self) -> None:
        """Take the problem's own first path if it happens to keep the user's constraints."""
        scratch = Tracker(self.blueprint.problem, self.tracker.remaining / 4)
        with suppress(Stop), self.tracker.phase("warm start"):
            FIRST_LOOK[scratch.problem.kind](scratch)
        if scratch.rows is not None:
            others = np.clip(0.0, self.matrix.lower, self.matrix.upper)
            self._offer_completed(
                scratch.rows, np.where(self.matrix.integer, np.ceil(others), others)
            )

    def prepare(self) -> None:
        self._connected: set[int] = set()

    def start(self) -> Floats | None:
        return self.best

    def glimpse(self, values: Floats) -> None:
        values = self._rounded(values)
        rows = self.graph.rows[self.path(values)]
        if self.blueprint.problem._score(rows) < math.inf:
            self._offer_completed(rows, values)

    def review(self, values: Floats) -> list[Rows]:
        values = self._rounded(values)
        arcs = self.path(values)
        rows = self.graph.rows[arcs]
        if self.blueprint.problem._score(rows) == math.inf:
            return [self.forbid(arcs)]
        self._offer_completed(rows, values)
        cuts = self._against_cycles(values, arcs) or self._against_rounding(values)
        if not cuts and (tangents := self.tangents(values)):
            # A tangent that is there already is broken only within the solver's tolerance.
            point = values[[x for _, x in self.squares]].tobytes()
            cuts = [] if point in self._seen else tangents
            self._seen.add(point)
        if not cuts:
            self._offer(rows, values, margin=1e-6)
        return cuts

    def _rounded(self, values: Floats) -> Floats:
        values = values[: len(self.matrix.cost)]
        return np.where(self.matrix.integer, np.rint(values), values)

    def _offer_completed(self, rows: Ints, others: Floats) -> None:
        """Offer a path with exact values for the builder's variables, if the model admits them."""
        values = self.completed(rows, others)
        if self.matrix.admits(values):
            self._offer(rows, values, margin=0.0)

    def _offer(self, rows: Ints, values: Floats, margin: float) -> None:
        """Keep a solution that is better by more than `margin`, which is the solver's noise."""
        objective = float(self.matrix.cost @ values) + self.matrix.offset
        noise = 1e-6 * max(abs(objective), self.size if self.has_own_objective else 0.0)
        if self.has_own_objective:
            defined = self.blueprint.problem._score(rows)
            objective = defined if abs(objective - defined) <= noise else objective
        is_same_path = self.tracker.rows is not None and np.array_equal(rows, self.tracker.rows)
        if objective < self.tracker.objective - (noise if margin and is_same_path else 0.0):
            self.best = values
            self.tracker.accept(rows, objective)

    def _against_cycles(self, values: Floats, path: Ints) -> list[Rows]:
        cuts = []
        for nodes in subtours.detached_cycles(self.graph, values[self.x] > 0.5, path):
            anchor = int(nodes[self._interest[nodes].argmax()])
            cuts.append(subtours.entry_cut(self.graph, self.x, nodes, anchor))
            # A node that the user's rows speak of would draw one cycle after another.
            is_wanted = self._interest[anchor] > 0 and anchor not in self._connected
            if is_wanted and len(self._connected) < _MOST_CONNECTED_NODES:
                self._connected.add(anchor)
                flow = self.adapter.width + np.arange(len(self.x))
                self.adapter.add_columns(len(flow))
                self.adapter.add_rows(subtours.connection(self.graph, self.x, flow, anchor))
        return cuts

    def _against_rounding(self, values: Floats) -> list[Rows]:
        """Exclude the choices that keep a row of binaries only thanks to the solver's tolerance."""
        matrix, cuts = self.matrix, []
        binary = matrix.integer & (matrix.lower >= 0) & (matrix.upper <= 1)
        starts, indices = matrix.rows.coefficients.indptr, matrix.rows.coefficients.indices
        for row in matrix.rows.violated(values):
            columns = indices[starts[row] : starts[row + 1]]
            if binary[columns].all():
                cuts.append(
                    Rows.single(columns, 2 * values[columns] - 1, upper=values[columns].sum() - 1)
                )
        return cuts

    def _interest_in_nodes(self) -> Floats:
        """How much the user's changes speak of each node; a short row says more than a long one."""
        weight = ((self.matrix.lower > 0) | (self.matrix.cost < 0)).astype(float)
        for constraint in self.model.component_data_objects(pyo.Constraint, active=True):
            if constraint.parent_component().name not in self.blueprint.components:
                columns = self.compiled.columns(identify_variables(constraint.expr))
                weight[columns] += 1 / max(len(columns), 1)
        graph, by_arc = self.graph, weight[self.x]
        ends = np.r_[graph.tail, graph.head]
        return np.bincount(ends, np.tile(by_arc, 2), graph.size).astype(float)
