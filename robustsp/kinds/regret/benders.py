"""Benders decomposition of the regret problem, round by round or in one search tree."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from robustsp.arrays import Floats, Ints
from robustsp.kinds.regret.problem import RegretCore
from robustsp.kinds.regret.sides import Sides
from robustsp.milp.loaded import LoadedPart
from robustsp.milp.one_path import ProblemJudge, formulated
from robustsp.modeling.benders import benders_cut, master_model
from robustsp.search.tracker import Tracker
from robustsp.solvers import Outcome, Rows, Termination
from robustsp.tolerances import LAZY_VIOLATION


class BendersJudge(ProblemJudge):
    """The master problem, loaded once. Its subproblem is a shortest path.

    Parameters
    ----------
    rivals
        The rivals of the first cuts, by network row.
    preamble
        Rounds on the linear relaxation before the first integer solve.
    single_tree
        Add the cuts inside the solver's search, as lazy constraints.
    """

    def __init__(
        self, sides: Sides, rivals: list[Ints], tracker: Tracker, preamble: int, single_tree: bool
    ) -> None:
        assert isinstance(tracker.core, RegretCore)
        self._core = tracker.core.for_a_solver()
        self._sides, self._preamble, self._single_tree = sides, preamble, single_tree
        build = partial(master_model, self._core, rivals=rivals)
        super().__init__(formulated(tracker, build, sides.path_graph()), tracker)
        self._regret = self.own.auxiliary[0]
        tracker.counts["cuts"] += len(rivals)
        self._iterations = tracker.notes["iterations"] = []

    def prepare(self, solver: LoadedPart) -> None:
        for _ in range(self._preamble):
            outcome = solver.run(relax=True)
            self.account(solver, outcome)
            if outcome.termination is not Termination.OPTIMAL or outcome.values is None:
                break
            solver.add_cuts([self._cut(np.clip(outcome.values[self.own.x], 0, 1))])
        if self._single_tree:
            solver.lazy = partial(self._broken_cuts, max(solver.part.scales))

    def cuts(self, values: Floats, path: Ints) -> list[Rows]:
        return [self._cut(self.own.graph.mask_of(path).astype(float))]

    def account(self, solver: LoadedPart, outcome: Outcome) -> None:
        try:
            solver.account(outcome)
        finally:
            state, number = self.tracker.state(), len(self._iterations) + 1
            self._iterations.append(
                {"iteration": number, "objective": state.objective, "bound": state.bound}
            )

    def _cut(self, flow: Floats) -> Rows:
        """The cut of the shortest path in the scenario that a flow on the candidates induces."""
        sides = self._sides
        costs = sides.lower.copy()
        costs[sides.candidate] += sides.width[sides.candidate] * flow
        rival = sides.graph.rows[sides.graph.forward(costs).path()]
        coefficients, constant = benders_cut(self._core, self.own.graph.rows, rival)
        columns = np.append(self.own.x, self._regret)
        return Rows.single(columns, np.append(coefficients, -1), upper=constant)

    def _broken_cuts(self, scale: float, values: Floats) -> list[Rows]:
        cut = self._cut(np.clip(np.rint(values[self.own.x]), 0, 1))
        activity = float(cut.coefficients.data @ values[cut.coefficients.indices])
        violation = activity - cut.upper[0]
        if not math.isfinite(activity) or violation <= LAZY_VIOLATION * max(scale, activity):
            return []
        self.tracker.counts["cuts"] += 1
        return [cut]
