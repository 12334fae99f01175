"""The judge of a problem's own model, as its builder made it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyomo.core as pyo

from robustsp.arrays import Floats, Ints
from robustsp.milp.blueprint import Scope, arc_variables
from robustsp.milp.cut_loop import Cuts, Done, Judge, Verdict
from robustsp.milp.formulation import Formulation, PathColumns, Paths, Written
from robustsp.milp.loaded import LoadedPart, Setup
from robustsp.milp.proof import Part
from robustsp.modeling.record import record_of
from robustsp.network.graph import Graph
from robustsp.search.tracker import Tracker
from robustsp.solvers import Rows
from robustsp.solvers.compiler import CompiledModel
from robustsp.solvers.presolve import with_least_big_ms

FREEING_A_MODEL = 0.5  # As a share of the time that building it takes.


def formulated(
    tracker: Tracker,
    build: Callable[[Scope], pyo.ConcreteModel],
    graph: Graph,
    rivals: Graph | None = None,
    balance: bool = True,
) -> Formulation:
    """The model of one path on the arcs of `graph`, built and read within the tracker's limits."""
    with tracker.phase("model", FREEING_A_MODEL):
        model = build(Scope(graph, rivals, checkpoint=tracker.checkpoint, balance=balance))
    with tracker.phase("compile"):
        compiled, record = CompiledModel(model, tracker.checkpoint), record_of(model)
        columns = compiled.columns
        x = columns.of(arc_variables(model, record.blueprint.core, graph.rows.tolist()))
        written = Written(model, record.blueprint, record.auxiliary)
        auxiliary = columns.of(record.auxiliary)
        own = PathColumns(record.blueprint.core, graph, x, None, auxiliary, written)
        return Formulation(compiled.matrix, [own], True, lambda n: columns.variables[n].name)


def incumbent_of(formulation: Formulation, tracker: Tracker) -> Floats | None:
    """The tracker's path as a value for every column, if the formulation has its arcs."""
    if tracker.rows is None or not formulation.paths[0].holds(tracker.rows):
        return None
    return formulation.completed([tracker.rows], np.zeros(len(formulation.matrix.cost)))


class ProblemJudge(Judge):
    """Trusts that the model is the tracker's problem. Subclasses override `cuts`."""

    def __init__(self, formulation: Formulation, tracker: Tracker) -> None:
        self.formulation, self.tracker = formulation, tracker
        self._matrix = formulation.with_all_squares()
        [self.own] = formulation.paths

    def setup(self, part: Part) -> Setup:
        matrix = replace(self._matrix, lower=part.lower, upper=part.upper).with_rows(part.rows)
        has_big_ms = self.own.written is not None and self.own.written.blueprint.has_big_ms
        if has_big_ms:
            matrix = with_least_big_ms(matrix)
        sizes = self.formulation.sizes(part.scales)
        return Setup(matrix, sizes, has_big_ms, Rows.none(len(matrix.cost)))

    def start(self, solver: LoadedPart) -> Floats | None:
        return incumbent_of(self.formulation, self.tracker)

    def take(self, part: Part, values: Floats, is_last: bool) -> None:
        if (path := self.own.path(values)) is not None:
            self.tracker.offer(path)

    def move_on(self, solver: LoadedPart, values: Floats, paths: Paths, claimed: float) -> Verdict:
        """A path gets its own cuts once. If it comes again or breaks a limit, it is forbidden."""
        [path] = paths
        assert path is not None
        cuts = [] if path.tobytes() in solver.seen else self.cuts(values, path)
        solver.seen.add(path.tobytes())
        if not cuts or not self.tracker.core.fits(path):
            cuts.append(self.formulation.no_good_cut(paths))
        return Cuts(cuts)

    def cuts(self, values: Floats, path: Ints) -> list[Rows]:
        """Rows that raise the objective and the uses of this path to their true values."""
        return self._matrix.tangents(values)

    def on_unbounded(self, solver: LoadedPart) -> Verdict:
        """A builder's own model is bounded, so the solver can only mean infeasible."""
        return Done()
