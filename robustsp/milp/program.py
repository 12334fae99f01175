"""A model loaded into a solver, and the one cut loop that every MILP method runs."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np
import pyomo.core as pyo
from pyomo.version import version as pyomo_version

from robustsp.algorithms.tracker import Stop, Tracker
from robustsp.arrays import Floats, Ints
from robustsp.milp.blocks import PathBlock, Paths, blocks_with_paths
from robustsp.milp.proof import Part, Precision, Proof
from robustsp.models.paths import Scope, built_objective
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
from robustsp.solvers.presolve import with_least_big_ms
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

    This class trusts that the model is the tracker's problem; `UserProgram` takes any model.
    """

    lazy: Separator | None = None
    strict = False
    always_solves = True  # Even after a proof by other means, as a check on that.
    adapter: Adapter
    part: Part
    precision: Precision

    def __init__(self, model: pyo.ConcreteModel, tracker: Tracker, settings: SolverSettings):
        self.model, self.tracker, self.settings = model, tracker, settings
        with tracker.phase("compile"):
            self.compiled = compiled = CompiledModel(model, tracker.checkpoint)
            self.blocks = [PathBlock(each, model, compiled) for each in blocks_with_paths(model)]
        # Whether this is one problem under the objective that its builder gave it.
        self.has_own_objective = (
            len(self.blocks) == 1
            and compiled.objective.expr is built_objective(self.blocks[0].block)
            and compiled.sign > 0
        )
        pairs = (pair for each in self.blocks for pair in each.blueprint.squares(each.block))
        implied = [(int(y), int(x)) for y, x in map(compiled.columns, pairs)]
        squares = list(dict.fromkeys(compiled.matrix.squares + implied))
        self.matrix = replace(compiled.matrix, squares=squares)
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
        matrix = replace(self.matrix, lower=part.lower, upper=part.upper).with_rows(part.rows)
        self.strict = any(block.blueprint.has_big_ms for block in self.blocks)
        return with_least_big_ms(matrix) if self.strict else matrix

    def prepare(self) -> None:
        """Work on the loaded solver before its first integer solve."""

    def take(self, values: Floats, is_last: bool = False) -> None:
        """Check a solver's solution, which may be the last of its run, and offer its real worth."""
        if (paths := self.paths(values)) is not None:
            self.tracker.offer(self.rows_of(paths))

    def move_on(self, values: Floats, paths: Paths, outcome: Outcome) -> list[Rows]:
        """Rows against a solution that is worse than it claims; none if the part is dealt with."""
        rows = self.rows_of(paths)
        is_new = rows.tobytes() not in self._seen
        self._seen.add(rows.tobytes())
        cuts = self.cuts(values, paths) if is_new else []
        return cuts if cuts and self.tracker.core.fits(rows) else [*cuts, self.forbid(paths)]

    def cuts(self, values: Floats, paths: Paths) -> list[Rows]:
        """Rows that raise the objective and the uses of these paths to their true values."""
        return self.matrix.tangents(values)

    def on_unbounded(self) -> None:
        """A builder's own model is bounded, so the solver can only mean infeasible."""

    def start(self) -> Floats | None:
        """The incumbent as a value for every column."""
        if self.tracker.rows is None:
            return None
        paths = [self.blocks[0].graph.arcs_at(self.tracker.rows)]
        return (
            self.completed(paths, np.zeros(len(self.matrix.cost)))
            if (paths[0] >= 0).all()
            else None
        )

    def paths(self, values: Floats) -> Paths | None:
        """Each block's path in a solution, if all have one."""
        found = [block.path(values) for block in self.blocks]
        return None if any(arcs is None for arcs in found) else cast(Paths, found)

    def rows_of(self, paths: Paths) -> Ints:
        """The network rows of all paths, one after another, as the tracker keeps them."""
        rows = (block.graph.rows[arcs] for block, arcs in zip(self.blocks, paths, strict=True))
        return np.concatenate([np.empty(0, dtype=np.intp), *rows])

    def columns_of(self, paths: Paths) -> Ints:
        columns = (block.x[arcs] for block, arcs in zip(self.blocks, paths, strict=True))
        return np.concatenate([np.empty(0, dtype=np.intp), *columns])

    def completed(self, paths: Paths, others: Floats, only_strict: bool = False) -> Floats:
        """The paths' true values for the builders' variables, and `others` for the rest."""
        values = others[: len(self.matrix.cost)].copy()
        for block, arcs in zip(self.blocks, paths, strict=True):
            block.place(arcs, values)
            if block.is_strict or not only_strict:
                block.complete(arcs, values)
        return values

    def forbid(self, paths: Paths) -> Rows:
        """The row that excludes these paths together, and nothing else."""
        columns = self.columns_of(paths)
        return Rows.single(columns, 1.0, upper=len(columns) - 1)

    def sizes(self, scales: tuple[float, ...]) -> Floats:
        """The typical value of each continuous column, or 0, for values of these scales."""
        sizes = np.zeros(len(self.matrix.cost))
        for block, scale in zip(self.blocks, scales, strict=True):
            self.compiled.spread(block.blueprint.sizes(block.block, scale), sizes)
        return sizes

    def load(self, part: Part, matrix: Matrix) -> None:
        tracker, sizes = self.tracker, self.sizes(part.scales)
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
        tracker.notes.update(model_rows=len(matrix.rows), model_columns=len(matrix.cost))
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
                self.take(outcome.values, is_last=True)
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
        paths = None if values is None else self.paths(values)
        if outcome.termination is Termination.UNPROVED:
            names = ", ".join(self.adapter.unsafe_options)
            cause = f"with {names}, {self.settings.name} may pass over solutions"
            self.proof.doubt(self.part.bound, cause, StopReason.SOLVER_LIMIT)
        if outcome.termination is Termination.NUMERICAL_TROUBLE or paths is None:
            self.proof.doubt(self.part.bound, f"{self.settings.name} ran into numerical trouble")
            return []
        assert values is not None and claimed is not None
        terms = float(np.abs(self.matrix.cost * values[: len(self.matrix.cost)]).sum())
        self.precision = replace(self.precision, terms=terms)
        if not self.is_confirmed(claimed) and (rows := self.move_on(values, paths, outcome)):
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
            [scale] = part.scales
            return Precision(float(unit_for(scale)), scale, scale)
        if not len(terms):
            return Precision(1.0, 0.0, math.inf)
        best = abs(self.tracker.objective)
        step = float(np.quantile(terms, 0.1, method="lower"))
        size = best if ZERO * step < best < math.inf else step
        unit = min(max(1.0, size / _OBJECTIVE_IN_UNITS[1]), size / _OBJECTIVE_IN_UNITS[0])
        unit = float(power_of_two(max(unit, terms.max() / _LARGEST_TERM_IN_UNITS)))
        scales = zip(self.blocks, part.scales, strict=True)
        own = max(
            (scale for block, scale in scales if self.matrix.cost[block.x].any()), default=0.0
        )
        expected_terms = own if self.has_own_objective else min(own, size)
        return Precision(unit, expected_terms, step, float(terms.max()))

    def _parts_by_scale(self) -> list[Part]:
        """The solutions, by the size of their largest arc.

        An arc that costs orders of magnitude more than a plain shortest path would drown the
        others in rounding errors. So each part allows arcs up to some size, needs one that the
        part before it did not allow, and is scaled to that one.
        """
        sizes = [_arc_sizes(block) for block in self.blocks]
        scales = list(map(_first_scale, self.blocks, sizes))
        parts, bound, rows = list[Part](), -math.inf, list[Rows]()
        while True:
            too_large = [
                own > OUT_OF_SCALE * scale for own, scale in zip(sizes, scales, strict=True)
            ]
            held, upper = self.columns_of(too_large), self.matrix.upper.copy()
            upper[held] = 0.0
            parts.append(Part(self.matrix.lower, upper, tuple(scales), bound, rows))
            following = [
                float(own[out].min(initial=math.inf))
                for own, out in zip(sizes, too_large, strict=True)
            ]
            if min(following, default=math.inf) == math.inf:
                return parts
            scales = [
                new if new < math.inf else old for old, new in zip(scales, following, strict=True)
            ]
            rows = [Rows.single(held, 1.0, lower=1.0)]
            if self.has_own_objective:
                bound = scales[0] - self.blocks[0].core.size_offset()


def _arc_sizes(block: PathBlock) -> Floats:
    return np.where(block.blueprint.hopeless(), np.inf, block.core.arc_sizes()[block.graph.rows])


def _first_scale(block: PathBlock, sizes: Floats) -> float:
    """The size of a plain shortest path, or else of the smallest arc that has any."""
    scale = block.graph.forward(sizes).length
    if not 0 < scale < math.inf:
        scale = float(sizes[sizes > 0].min(initial=math.inf))
    return scale if scale < math.inf else 1.0
