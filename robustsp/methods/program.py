"""A model loaded into a solver, and the one cut loop that every MILP method runs."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import pyomo.core as pyo
from pyomo.version import version as pyomo_version

from robustsp.algorithms.tracker import Stop, Tracker
from robustsp.arrays import Floats, Ints, Mask
from robustsp.errors import InputError, SolverError
from robustsp.models.paths import OUT_OF_SCALE, blueprint_of, has_own_objective
from robustsp.result import StopReason
from robustsp.solvers import Adapter, Outcome, Rows, SolverSettings, Termination, adapter_for
from robustsp.solvers.adapter import Separator
from robustsp.solvers.compiler import CompiledModel

# A path this close to the solver's value for it, relative to the objective's size, confirms it.
AGREEMENT = 1e-8
_STOP_REASONS = {
    Termination.TIME_LIMIT: StopReason.TIME_LIMIT,
    Termination.INTERRUPT: StopReason.INTERRUPT,
    Termination.OTHER_LIMIT: StopReason.SOLVER_LIMIT,
}


class Program:
    """Solves a model whose optimum may still need cuts, and believes nothing unchecked.

    Each solution's path is evaluated from the problem's definition. If it breaks a limit, or is
    worse than the solver claims, rows are added and the solver runs again. Subclasses override
    `cuts` to add rows of their own.

    Arcs that cost orders of magnitude more than a plain shortest path are held at 0 at first.
    They are let in, with the model scaled to them, only if the rest cannot do better.
    """

    lazy: Separator | None = None
    adapter: Adapter

    def __init__(self, model: pyo.ConcreteModel, tracker: Tracker, settings: SolverSettings):
        self.model, self.tracker, self.settings = model, tracker, settings
        self.blueprint = blueprint_of(model)
        self.graph = self.blueprint.graph
        with tracker.phase("compile"):
            self.compiled = CompiledModel(model, tracker.checkpoint)
        self.matrix = self.compiled.matrix
        self.has_own_objective = has_own_objective(model)
        self.x = self.compiled.columns(model.x[row] for row in self.graph.rows.tolist())
        self.squares = [
            tuple(self.compiled.columns(pair)) for pair in self.blueprint.squares(model)
        ]
        self.squares = list(dict.fromkeys([*self.squares, *self.matrix.squares]))
        self.size = 1.0
        self._floor = math.inf
        self._seen: set[bytes] = set()

    def solve(self, warm_start: bool) -> None:
        """Run until the tracker is closed or stops the solve."""
        tracker, problem = self.tracker, self.blueprint.problem
        sizes = np.where(self.blueprint.hopeless(), np.inf, problem._arc_sizes()[self.graph.rows])
        size = self.graph.forward(sizes).length
        if not 0 < size < math.inf:
            size = float(sizes[sizes > 0].min(initial=math.inf))
        while True:
            self.size = size if size < math.inf else 1.0
            held = sizes > OUT_OF_SCALE * self.size
            size = float(sizes[held].min(initial=math.inf))
            # No path over a held arc is better than this.
            self._floor = size - problem._size_offset() if self.has_own_objective else math.inf
            if self._load(held):
                self.prepare()
                self._cut_loop(warm_start)
            found = tracker.rows is not None and tracker.objective <= self._floor
            if found or tracker.closed or size == math.inf:
                return tracker.prove()

    def prepare(self) -> None:
        """Work on the loaded solver before its first integer solve."""

    def cuts(self, values: Floats, arcs: Ints) -> list[Rows]:
        """Rows against a solution whose path, given by `arcs`, is worse than it claims."""
        return self.tangents(values)

    def review(self, values: Floats) -> list[Rows]:
        """Offer a solution's path; return the rows that make the solver move on from it."""
        arcs = self.path(values)
        objective = self.tracker.offer(self.graph.rows[arcs])
        is_new = arcs.tobytes() not in self._seen
        self._seen.add(arcs.tobytes())
        rows = self.cuts(values, arcs) if is_new and objective < math.inf else []
        return rows or [self.forbid(arcs)]

    def start(self) -> Floats | None:
        """The incumbent as a value for every column."""
        rows = self.tracker.rows
        return None if rows is None else self.completed(rows, np.zeros(len(self.matrix.cost)))

    def path(self, values: Floats) -> Ints:
        """The simple path in a solution, which may carry cycles beside it."""
        tree = self.graph.forward(np.where(values[self.x] > 0.5, 1.0, np.inf))
        if tree.length == math.inf:
            raise SolverError("the solution is no path; keep x binary and flow_balance active.")
        return tree.path()

    def completed(self, rows: Ints, others: Floats) -> Floats:
        """A path's values for the builder's variables, and `others` for the rest."""
        values = others.copy()
        values[self.x] = self.graph.mask_of(rows)
        pairs = list(self.blueprint.completion(self.model, rows))
        values[self.compiled.columns(pair[0] for pair in pairs)] = [pair[1] for pair in pairs]
        return values

    def forbid(self, arcs: Ints) -> Rows:
        """The row that excludes this path and no other."""
        return Rows.single(self.x[arcs], 1.0, upper=len(arcs) - 1)

    def tangents(self, values: Floats) -> list[Rows]:
        """For each y ≥ x² that `values` break, the tangent at x."""
        return [
            Rows.single([y, x], [1.0, -2 * values[x]], lower=-(values[x] ** 2))
            for y, x in self.squares
            if values[y] < values[x] ** 2 * (1 - 1e-12)
        ]

    def run(self, start: Floats | None = None, relax: bool = False) -> Outcome:
        """One run of the solver, whose bound goes to the tracker."""
        tracker = self.tracker
        tracker.checkpoint()
        with tracker.phase("solver"):
            outcome = self.adapter.solve(
                tracker.remaining, start=start, relax=relax, lazy=self.lazy, watch=self._watch
            )
        tracker.counts["solves"] += 1
        tracker.counts["solver_nodes"] += outcome.nodes
        tracker.counts["nodes"] += outcome.nodes
        tracker.notes["solver_objective"] = outcome.objective
        return outcome

    def add_cuts(self, rows: list[Rows]) -> None:
        self.tracker.counts["cuts"] += sum(map(len, rows))
        self.adapter.add_rows(rows)

    def account(self, outcome: Outcome) -> None:
        """Take a run's bound, and stop the solve if a limit stopped the run."""
        if outcome.termination in (Termination.UNBOUNDED, Termination.INFEASIBLE_OR_UNBOUNDED):
            if self._is_unbounded(outcome):
                raise InputError("the model is unbounded; bound the variables in its objective.")
        elif outcome.termination is not Termination.INFEASIBLE:
            self.tracker.raise_bound(min(outcome.bound, self._floor))
        if outcome.termination in _STOP_REASONS:
            raise Stop(_STOP_REASONS[outcome.termination])

    def _cut_loop(self, warm_start: bool) -> None:
        tracker = self.tracker
        self._seen.clear()
        while True:
            outcome = self.run(self._padded(self.start()) if warm_start else None)
            rows = [] if outcome.values is None else self.review(outcome.values)
            self.account(outcome)
            if outcome.objective is None or tracker.closed:
                return
            scale = max(abs(outcome.objective), self.size if self.has_own_objective else 0.0)
            if not rows or tracker.objective <= outcome.objective + AGREEMENT * scale:
                if outcome.termination is Termination.GAP:
                    raise Stop(StopReason.GAP)
                return
            self.add_cuts(rows)

    def _load(self, held: Mask) -> bool:
        """Load the solver with some arcs held at 0; false if the bounds rule that out."""
        tracker, upper = self.tracker, self.matrix.upper.copy()
        upper[self.x[held]] = 0.0
        if (self.matrix.lower > upper).any():
            return False
        sizes, pairs = np.zeros(len(upper)), list(self.blueprint.sizes(self.model, self.size))
        sizes[self.compiled.columns(pair[0] for pair in pairs)] = [pair[1] for pair in pairs]
        self._loaded = replace(self.matrix, upper=upper), sizes
        with tracker.phase("load"):
            self.adapter = adapter_for(self.settings.name)(
                self._loaded[0],
                self.settings,
                sizes,
                self.size if self.has_own_objective else None,
                tracker.checkpoint,
            )
        tracker.notes["solver"] = self.settings.name
        tracker.notes["versions"] = {
            "pyomo": pyomo_version,
            self.settings.name: self.adapter.version(),
        }
        return True

    def _is_unbounded(self, outcome: Outcome) -> bool:
        """Presolve may not tell unbounded from infeasible; a solve with no objective does."""
        if self.has_own_objective or outcome.termination is Termination.UNBOUNDED:
            return outcome.termination is Termination.UNBOUNDED
        matrix, sizes = self._loaded
        adapter = type(self.adapter)(replace(matrix, cost=0 * matrix.cost), self.settings, sizes)
        check = adapter.solve(self.tracker.remaining)
        if check.termination in _STOP_REASONS:
            raise Stop(_STOP_REASONS[check.termination])
        return check.values is not None

    def _padded(self, start: Floats | None) -> Floats | None:
        return start if start is None or len(start) == self.adapter.width else None

    def _watch(self, values: Floats | None, bound: float) -> None:
        if values is not None:
            self.glimpse(values)
        self.tracker.raise_bound(min(bound, self._floor))
        self.tracker.report()

    def glimpse(self, values: Floats) -> None:
        """Offer an incumbent of a solver that is still running."""
        self.tracker.offer(self.graph.rows[self.path(values)])
