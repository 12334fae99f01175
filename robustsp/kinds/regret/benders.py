"""Montemanni and Gambardella's Benders decomposition, round by round or in one search tree."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr.numeric_expr import LinearExpression

from robustsp.arrays import Floats, Ints
from robustsp.kinds.regret.problem import RegretCore
from robustsp.milp.blueprint import Blueprint, Scope, add_flow
from robustsp.milp.formulation import Formulation, Paths
from robustsp.milp.judge import ModelJudge, Separation
from robustsp.milp.loaded import LoadedPart
from robustsp.milp.one_path import formulated, judge_of
from robustsp.milp.terms import products
from robustsp.network.graph import Graph
from robustsp.options import Options
from robustsp.search.tracker import Tracker
from robustsp.solvers import Outcome, Rows, Termination
from robustsp.tolerances import LAZY_VIOLATION


def benders_judge(
    tracker: Tracker[RegretCore], scope: Scope, options: Options, single_tree: bool
) -> ModelJudge:
    master = formulated(tracker, build_master, scope)
    tracker.counts["cuts"] += len(scope.tangents)
    rivals = tracker.core.rival_graph if scope.rivals is None else scope.rivals
    cuts = BendersCuts(master, rivals, tracker, options.own["preamble"], single_tree)
    return judge_of(master, tracker, options, cuts)


def build_master(model: pyo.Block, core: RegretCore, scope: Scope) -> tuple[Any, Blueprint]:
    """Minimise `regret`, with a row in `cuts` for each rival among the scope's `tangents`."""
    x = add_flow(model, core, scope)
    model.regret = pyo.Var(domain=pyo.NonNegativeReals)
    model.cuts = pyo.ConstraintList()
    for rival in scope.tangents:
        scope.checkpoint()
        coefficients, constant = _cut_of(rival, core, scope.graph.rows)
        terms = [*products(coefficients, x), -1 * model.regret]
        model.cuts.add(LinearExpression(terms) <= constant)
    blueprint = _MasterBlueprint(core, scope.graph)
    blueprint.add_sums(model, x, scope, "strong")
    return model.regret, blueprint


def _cut_of(rival: Ints, core: RegretCore, rows: Ints) -> tuple[Floats, float]:
    """The cut `coefficients @ x[rows] − regret ≤ constant` of one rival."""
    coefficients = np.where(np.isin(rows, rival), core.lower[rows], core.upper[rows])
    return coefficients, float(core.lower[rival].sum())


class _MasterBlueprint(Blueprint):
    def completion(self, model: pyo.ConcreteModel, rows: Ints) -> Iterator[tuple[Any, Any]]:
        yield from super().completion(model, rows)
        yield model.regret, self.core.score(rows)

    def sizes(self, model: pyo.ConcreteModel, objective: float) -> Iterator[tuple[Any, Any]]:
        yield from super().sizes(model, objective)
        yield model.regret, objective


class BendersCuts(Separation):
    """The subproblem, which is a shortest path among the `rivals`.

    Parameters
    ----------
    preamble
        Rounds on the linear relaxation before the first integer solve.
    single_tree
        Add the cuts inside the solver's search, as lazy constraints.
    """

    def __init__(
        self,
        master: Formulation,
        rivals: Graph,
        tracker: Tracker[RegretCore],
        preamble: int,
        single_tree: bool,
    ) -> None:
        [self._path] = master.paths
        self._rivals = rivals
        self._tracker = tracker
        self._preamble = preamble
        self._single_tree = single_tree
        self._iterations = tracker.notes["iterations"] = []

    def prepare(self, solver: LoadedPart) -> None:
        for _ in range(self._preamble):
            outcome = solver.run(relax=True)
            self.account(solver, outcome)
            if outcome.termination is not Termination.OPTIMAL or outcome.values is None:
                break
            solver.add_cuts([self._cut(np.clip(outcome.values[self._path.x], 0, 1))])
        if self._single_tree:
            solver.lazy = partial(self._broken_cuts, max(solver.part.scales))

    def cuts(self, solver: LoadedPart, values: Floats, paths: Paths) -> list[Rows]:
        """A path that comes again has its cut already, and breaks it only within the tolerance."""
        [path] = paths
        assert path is not None
        if path.tobytes() in solver.seen:
            return []
        solver.seen.add(path.tobytes())
        return [self._cut(self._path.graph.mask_of(path).astype(float))]

    def account(self, solver: LoadedPart, outcome: Outcome) -> None:
        try:
            solver.account(outcome)
        finally:
            state = self._tracker.state()
            number = len(self._iterations) + 1
            self._iterations.append(
                {"iteration": number, "objective": state.objective, "bound": state.bound}
            )

    def _cut(self, flow: Floats) -> Rows:
        """The cut of the shortest path in the scenario that a flow on the master's arcs induces."""
        core = self._tracker.core
        path = self._path
        rows = path.graph.rows
        costs = core.lower.copy()
        costs[rows] += (core.upper[rows] - core.lower[rows]) * flow
        rival = self._rivals.rows[self._rivals.forward(costs[self._rivals.rows]).path()]
        assert isinstance(path.core, RegretCore)  # In the solver's numbers, which may be shifted.
        coefficients, constant = _cut_of(rival, path.core, rows)
        columns = np.append(path.x, path.auxiliary[0])
        return Rows.single(columns, np.append(coefficients, -1), upper=constant)

    def _broken_cuts(self, scale: float, values: Floats) -> list[Rows]:
        cut = self._cut(np.clip(np.rint(values[self._path.x]), 0, 1))
        activity = float(cut.coefficients.data @ values[cut.coefficients.indices])
        violation = activity - cut.upper[0]
        if not math.isfinite(activity) or violation <= LAZY_VIOLATION * max(scale, activity):
            return []
        self._tracker.counts["cuts"] += 1
        return [cut]
