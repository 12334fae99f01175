"""Benders decomposition of the regret problem, round by round or in one search tree."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from robustsp.algorithms.regret.sides import Sides
from robustsp.algorithms.tracker import Tracker
from robustsp.arrays import Floats, Ints
from robustsp.milp.blocks import Paths
from robustsp.milp.program import Program, built
from robustsp.models.benders import benders_cut, master_model
from robustsp.problems import RegretCore
from robustsp.solvers import Outcome, Rows, SolverSettings, Termination
from robustsp.tolerances import LAZY_VIOLATION


class Master(Program):
    """The master problem, loaded once. Its subproblem is a shortest path.

    Parameters
    ----------
    rivals
        The rivals of the first cuts, by network row.
    preamble
        Rounds on the linear relaxation before the first integer solve.
    """

    def __init__(
        self,
        sides: Sides,
        rivals: list[Ints],
        tracker: Tracker,
        solver: SolverSettings,
        preamble: int,
    ) -> None:
        assert isinstance(tracker.core, RegretCore)
        self._core = tracker.core.for_a_solver()
        self._sides, self._preamble = sides, preamble
        build = partial(master_model, self._core, rivals=rivals)
        model = built(tracker, build, sides.path_graph())
        super().__init__(model, tracker, solver)
        self.x, self.graph = self.blocks[0].x, self.blocks[0].graph
        self._regret = int(self.compiled.columns([model.regret])[0])
        tracker.counts["cuts"] += len(rivals)
        self._iterations = tracker.notes["iterations"] = []

    def prepare(self) -> None:
        for _ in range(self._preamble):
            outcome = self.run(relax=True)
            self.account(outcome)
            if outcome.termination is not Termination.OPTIMAL or outcome.values is None:
                return
            self.add_cuts([self._cut(np.clip(outcome.values[self.x], 0, 1))])

    def cuts(self, values: Floats, paths: Paths) -> list[Rows]:
        return [self._cut(np.bincount(paths[0], minlength=len(self.x)).astype(float))]

    def account(self, outcome: Outcome) -> None:
        try:
            super().account(outcome)
        finally:
            state, number = self.tracker.state(), len(self._iterations) + 1
            self._iterations.append(
                {"iteration": number, "objective": state.objective, "bound": state.bound}
            )

    def _cut(self, flow: Floats) -> Rows:
        """The cut of the shortest path in the scenario that a flow on the candidates induces."""
        sides = self._sides
        costs = sides.lower.copy()
        costs[sides.candidate] += (sides.upper - sides.lower)[sides.candidate] * flow
        rival = sides.graph.rows[sides.graph.forward(costs).path()]
        coefficients, constant = benders_cut(self._core, self.graph.rows, rival)
        return Rows.single(
            np.append(self.x, self._regret), np.append(coefficients, -1), upper=constant
        )


class SingleTreeMaster(Master):
    """The master whose cuts are added inside the solver's search, as lazy constraints."""

    def prepare(self) -> None:
        super().prepare()
        self.lazy = self._broken_cuts

    def _broken_cuts(self, values: Floats) -> list[Rows]:
        cut = self._cut(np.clip(np.rint(values[self.x]), 0, 1))
        activity = float(cut.coefficients.data @ values[cut.coefficients.indices])
        violation = activity - cut.upper[0]
        if not math.isfinite(activity) or violation <= LAZY_VIOLATION * max(
            *self.part.scales, activity
        ):
            return []
        self.tracker.counts["cuts"] += 1
        return [cut]
