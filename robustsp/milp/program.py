"""A model loaded into a solver, and the one cut loop that every MILP method runs."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyomo.core as pyo
from pyomo.version import version as pyomo_version

from robustsp.algorithms.tracker import Stop, Tracker
from robustsp.arrays import Floats, Ints, Mask
from robustsp.milp.proof import Part, Precision, Proof
from robustsp.models.paths import Scope, blueprint_of, has_own_objective
from robustsp.network.graph import Graph
from robustsp.result import StopReason
from robustsp.solvers import (
    Adapter,
    Matrix,
    Outcome,
    Rows,
    SolverSettings,
    Termination,
    adapter_for,
)
from robustsp.solvers.adapter import Separator
from robustsp.solvers.compiler import CompiledModel
from robustsp.solvers.scaling import power_of_two, unit_for
from robustsp.tolerances import OUT_OF_SCALE, ZERO

STOP_REASONS = {
    Termination.TIME_LIMIT: StopReason.TIME_LIMIT,
    Termination.INTERRUPT: StopReason.INTERRUPT,
    Termination.OTHER_LIMIT: StopReason.SOLVER_LIMIT,
}
UNBOUNDED = Termination.UNBOUNDED, Termination.INFEASIBLE_OR_UNBOUNDED
# Rescaled, an objective is this large in the solver's unit, and no term of it larger than that.
_OBJECTIVE_IN_UNITS, _LARGEST_TERM_IN_UNITS = (2.0**7, 2.0**20), 2.0**26
_FREEING_A_MODEL, _FREEING_A_SOLVER = 0.5, 0.25  # As shares of the time that making them takes.


def built(
    tracker: Tracker,
    build: Callable[[Scope], pyo.ConcreteModel],
    graph: Graph,
    rivals: Graph | None = None,
) -> pyo.ConcreteModel:
    """A model on the arcs of `graph`, built within the tracker's limits."""
    with tracker.phase("model", _FREEING_A_MODEL):
        return build(Scope(graph, rivals, checkpoint=tracker.checkpoint))


class Program:
    """Solves a model whose optimum may still need cuts, and believes nothing unchecked.

    Each solution's path is evaluated from the problem's definition. If it breaks a limit, or is
    worse than the solver claims, rows are added and the solver runs again. `Proof` decides what
    the runs have shown. Subclasses override `cuts` to add rows of their own.
    """

    lazy: Separator | None = None
    strict = False
    always_solves = True  # Even after a proof by other means, as a check on that.
    adapter: Adapter
    part: Part
    precision: Precision

    def __init__(self, model: pyo.ConcreteModel, tracker: Tracker, settings: SolverSettings):
        self.model, self.tracker, self.settings = model, tracker, settings
        self.blueprint = blueprint_of(model)
        self.graph = self.blueprint.graph
        with tracker.phase("compile"):
            self.compiled = CompiledModel(model, tracker.checkpoint)
        self.has_own_objective = has_own_objective(model)
        self.x = self.compiled.columns(model.x[row] for row in self.graph.rows.tolist())
        implied = [self.compiled.columns(pair).tolist() for pair in self.blueprint.squares(model)]
        squares = [*self.compiled.matrix.squares, *((y, x) for y, x in implied)]
        self.matrix = replace(self.compiled.matrix, squares=list(dict.fromkeys(squares)))
        self.is_built: Mask = np.ones(len(self.matrix.cost), dtype=bool)
        self.proof = Proof(tracker)
        self._seen: set[bytes] = set()

    def solve(self, warm_start: bool) -> None:
        """Run until the tracker is closed or stops the solve."""
        self.warm_start = warm_start
        parts = self._parts_by_scale()
        for number, part in enumerate(parts, start=1):
            self.proof.later = min((each.bound for each in parts[number:]), default=math.inf)
            if number == 1 or (part.bound < self.tracker.cutoff and not self.tracker.closed):
                self.solve_scale(part)
        self.proof.later = math.inf
        self.proof.conclude()

    def solve_scale(self, part: Part) -> None:
        self.solve_all(part)

    def solve_all(self, part: Part, floor: float = math.inf) -> None:
        """Solve a part and all that it is split into. `floor` bounds the rest of its scale."""
        later, self.proof.later = self.proof.later, min(self.proof.later, floor)
        self.solve_part(part)
        while (split := self.proof.next_part()) is not None:
            self.solve_part(split)
        self.proof.publish(math.inf)
        self.proof.later = later

    def solve_part(self, part: Part) -> None:
        self.load(part, self.matrix_of(part))
        self.prepare()
        if self.always_solves or not self.tracker.closed:
            self._cut_loop()

    def matrix_of(self, part: Part) -> Matrix:
        return replace(self.matrix, lower=part.lower, upper=part.upper).with_rows(part.rows)

    def prepare(self) -> None:
        """Work on the loaded solver before its first integer solve."""

    def take(self, values: Floats) -> None:
        """Check a solver's solution, and offer what it is really worth."""
        if (arcs := self.path(values)) is not None:
            self.tracker.offer(self.graph.rows[arcs])

    def move_on(self, values: Floats, arcs: Ints, outcome: Outcome) -> list[Rows]:
        """Rows against a solution that is worse than it claims; none if the part is dealt with."""
        is_new = arcs.tobytes() not in self._seen
        self._seen.add(arcs.tobytes())
        fits = is_new and self.blueprint.core.score(self.graph.rows[arcs]) < math.inf
        return (self.cuts(values, arcs) if fits else []) or [self.forbid(arcs)]

    def cuts(self, values: Floats, arcs: Ints) -> list[Rows]:
        """Rows that raise the objective of a feasible path, given by `arcs`, to its true value."""
        return self.matrix.tangents(values)

    def on_unbounded(self) -> None:
        """A builder's own model is bounded, so the solver can only mean infeasible."""

    def start(self) -> Floats | None:
        """The incumbent as a value for every column."""
        rows = self.tracker.rows
        return None if rows is None else self.completed(rows, np.zeros(len(self.matrix.cost)))

    def path(self, values: Floats) -> Ints | None:
        """The simple path in a solution, which may carry cycles beside it."""
        tree = self.graph.forward(np.where(values[self.x] > 0.5, 1.0, np.inf))
        return tree.path() if tree.length < math.inf else None

    def completed(self, rows: Ints, others: Floats) -> Floats:
        """A path's values for the builder's variables, and `others` for the rest."""
        values = np.where(self.is_built, 0.0, others)
        values[self.x] = self.graph.mask_of(rows)
        return self.compiled.spread(self.blueprint.completion(self.model, rows), values)

    def forbid(self, arcs: Ints) -> Rows:
        """The row that excludes this path and no other."""
        return Rows.single(self.x[arcs], 1.0, upper=len(arcs) - 1)

    def sizes(self, size: float) -> Floats:
        """The typical value of each continuous column, or 0, if `size` is the objective's."""
        sizes = self.blueprint.sizes(self.model, size)
        return self.compiled.spread(sizes, np.zeros(len(self.matrix.cost)))

    def load(self, part: Part, matrix: Matrix) -> None:
        tracker, sizes = self.tracker, self.sizes(part.size)
        sizes = np.r_[sizes, np.zeros(len(matrix.cost) - len(sizes))]
        self.part, self.precision = part, self.precision_for(part, matrix, sizes)
        self._seen.clear()
        matrix = replace(matrix, squares=self.compiled.matrix.squares)
        adapter = adapter_for(self.settings.name)
        with tracker.phase("load", _FREEING_A_SOLVER * (not tracker.counts["solves"])):
            self.adapter = adapter(
                matrix, self.settings, sizes, self.precision.unit, tracker.checkpoint
            )
        name = tracker.notes["solver"] = self.settings.name
        tracker.notes["versions"] = {"pyomo": pyomo_version, name: self.adapter.version()}

    def run(self, start: Floats | None = None, relax: bool = False) -> Outcome:
        """One run of the solver."""
        tracker, part, bound = self.tracker, self.part, self.tracker.bound

        def retract() -> None:
            self.part = part
            tracker.retract(bound)
            tracker.counts["refuted"] += 1

        tracker.checkpoint()
        with tracker.phase("solver"):
            outcome = self.adapter.solve(
                tracker.remaining,
                start=start,
                relax=relax,
                strict=self.strict,
                lazy=self.lazy,
                watch=self._watch,
                retract=retract,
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
        has_bound = outcome.termination in (*STOP_REASONS, Termination.OPTIMAL, Termination.GAP)
        if has_bound:
            self._raise_bound(outcome.bound)
        if outcome.termination in STOP_REASONS:
            raise Stop(STOP_REASONS[outcome.termination])

    def _cut_loop(self) -> None:
        while True:
            start = self.start() if self.warm_start and not self.part.seeks_any else None
            fits = start is not None and len(start) == self.adapter.width
            outcome = self.run(start if fits and self._is_in_part(start) else None)
            if outcome.values is not None:
                self.take(outcome.values)
            self.account(outcome)
            is_settled = self.tracker.closed or self.part.bound >= self.tracker.cutoff
            if is_settled or not (rows := self._judge(outcome)):
                return
            self.add_cuts(rows)

    def _judge(self, outcome: Outcome) -> list[Rows]:
        """The rows to go on with, or none once the part is closed, split or left in doubt."""
        values, claimed = outcome.values, outcome.objective
        if outcome.termination is Termination.INFEASIBLE:
            return []
        if outcome.termination in UNBOUNDED:
            self.on_unbounded()
            return []
        arcs = None if values is None else self.path(values)
        if outcome.termination is Termination.UNPROVED:
            names = ", ".join(self.adapter.unsafe_options)
            cause = f"with {names}, {self.settings.name} may pass over solutions"
            self.proof.doubt(self.part.bound, cause, StopReason.SOLVER_LIMIT)
        if outcome.termination is Termination.NUMERICAL_TROUBLE or arcs is None:
            self.proof.doubt(self.part.bound, f"{self.settings.name} ran into numerical trouble")
            return []
        assert values is not None and claimed is not None
        terms = float(np.abs(self.matrix.cost * values[: len(self.matrix.cost)]).sum())
        self.precision = replace(self.precision, terms=terms)
        if not self.is_confirmed(claimed) and (rows := self.move_on(values, arcs, outcome)):
            return rows
        if self.is_confirmed(claimed):
            self._close(outcome)
        return []

    def is_confirmed(self, claimed: float) -> bool:
        """Whether we hold a checked solution that is as good as the solver's."""
        return not self.part.seeks_any and self.precision.confirms(self.tracker.objective, claimed)

    def _close(self, outcome: Outcome) -> None:
        part, best = self.part, self.tracker.objective
        if not self.precision.resolves(best) and part.rescaled_for != best:
            self.proof.open(replace(part, rescaled_for=best))
        elif outcome.termination is Termination.GAP:
            self.proof.doubt(part.bound, "", StopReason.GAP)
        elif not self.precision.resolves(best):
            size = max(self.precision.terms, self.precision.heaviest)
            self.proof.doubt(
                part.bound, f"the objective is too small beside its terms of {size:.0e}"
            )

    def _is_in_part(self, values: Floats | None) -> bool:
        return (
            values is not None
            and not self.part.rows
            and self.part.holds(self.matrix.rounded(values))
        )

    def _raise_bound(self, bound: float) -> None:
        if not self.part.seeks_any:
            self.part = replace(
                self.part, bound=max(self.part.bound, self.precision.believed(bound))
            )
            self.proof.publish(self.part.bound)

    def _watch(self, values: Floats | None, bound: float) -> None:
        if values is not None:
            self.take(values)
        self._raise_bound(bound)
        self.tracker.report()

    def precision_for(self, part: Part, matrix: Matrix, sizes: Floats) -> Precision:
        """The objective's unit follows its value, and not its largest coefficient.

        That may be a penalty which no good solution pays.
        """
        terms = np.abs(matrix.cost) * np.where(sizes > 0, sizes, 1.0)
        terms = terms[(matrix.lower < matrix.upper) & (terms > 0)]
        if self.has_own_objective and part.rescaled_for is None:
            return Precision(float(unit_for(part.size)), part.size, part.size)
        if not len(terms):
            return Precision(1.0, 0.0, math.inf)
        best = abs(self.tracker.objective)
        step = float(np.quantile(terms, 0.1, method="lower"))
        size = best if ZERO * step < best < math.inf else step
        unit = min(max(1.0, size / _OBJECTIVE_IN_UNITS[1]), size / _OBJECTIVE_IN_UNITS[0])
        unit = float(power_of_two(max(unit, terms.max() / _LARGEST_TERM_IN_UNITS)))
        own = part.size if self.matrix.cost[self.x].any() else 0.0
        return Precision(
            unit, own if self.has_own_objective else min(own, size), step, float(terms.max())
        )

    def _parts_by_scale(self) -> list[Part]:
        """The paths, by the size of their largest arc.

        An arc that costs orders of magnitude more than a plain shortest path would drown the
        others in rounding errors. So each part allows arcs up to some size, needs one that the
        part before it did not allow, and is scaled to that one.
        """
        core, parts = self.blueprint.core, []
        sizes = np.where(self.blueprint.hopeless(), np.inf, core.arc_sizes()[self.graph.rows])
        size = self.graph.forward(sizes).length
        if not 0 < size < math.inf:
            size = float(sizes[sizes > 0].min(initial=math.inf))
        size, bound, rows = size if size < math.inf else 1.0, -math.inf, list[Rows]()
        while size < math.inf:
            held, upper = sizes > OUT_OF_SCALE * size, self.matrix.upper.copy()
            upper[self.x[held]] = 0.0
            parts.append(Part(self.matrix.lower, upper, size, bound, rows))
            size = float(sizes[held].min(initial=math.inf))
            rows = [Rows.single(self.x[held], 1.0, lower=1.0)]
            bound = size - core.size_offset() if self.has_own_objective else -math.inf
        return parts
