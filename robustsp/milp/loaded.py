"""A solver with one part of the solutions loaded."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from pyomo.version import version as pyomo_version

from robustsp.arrays import Floats
from robustsp.milp.formulation import Formulation
from robustsp.milp.proof import Part, Proof
from robustsp.milp.scales import precision_for
from robustsp.result import StopReason
from robustsp.search.tracker import SolveState, Stop
from robustsp.solvers import Matrix, Outcome, Rows, SolverSettings, Termination, adapter_for
from robustsp.solvers.adapter import Separator

STOP_REASONS = {
    Termination.TIME_LIMIT: StopReason.TIME_LIMIT,
    Termination.INTERRUPT: StopReason.INTERRUPT,
    Termination.OTHER_LIMIT: StopReason.SOLVER_LIMIT,
}
_FREEING_A_SOLVER = 0.25  # As a share of the time that loading it takes.


@dataclass(frozen=True)
class Setup:
    """What the solver gets for a part.

    Attributes
    ----------
    sizes
        The typical value of each continuous column, or 0.
    strict
        Whether a big M calls for tighter tolerances.
    left_out
        The rows that the solver is not to see, since their big M is beyond its tolerance.
    """

    matrix: Matrix
    sizes: Floats
    strict: bool
    left_out: Rows


class LoadedPart:
    """Runs the solver, and passes what it can believe of its bounds on to the proof.

    `take` gets each solution that the solver reports while it runs.
    """

    def __init__(
        self,
        formulation: Formulation,
        part: Part,
        setup: Setup,
        settings: SolverSettings,
        state: SolveState,
        proof: Proof,
        take: Callable[[Floats], None],
    ) -> None:
        self.part = part
        self.setup = setup
        self.lazy: Separator | None = None
        self.seen: set[bytes] = set()  # The points that cuts have been made for.
        self._state = state
        self._proof = proof
        self._take = take
        matrix = replace(setup.matrix, squares=formulation.matrix.squares)
        sizes = np.r_[setup.sizes, np.zeros(len(matrix.cost) - len(setup.sizes))]
        self.precision = precision_for(formulation, part, matrix, sizes, state.objective)
        with state.phase("load", _FREEING_A_SOLVER * (not state.counts["solves"])):
            kind = adapter_for(settings.name)
            self.adapter = kind(matrix, settings, sizes, self.precision.unit, state.checkpoint)
        state.notes["solver"] = settings.name
        state.notes.update(model_rows=len(matrix.rows), model_columns=len(matrix.cost))
        state.notes["versions"] = {"pyomo": pyomo_version, settings.name: self.adapter.version()}

    def run(self, start: Floats | None = None, relax: bool = False) -> Outcome:
        """One run of the solver."""
        state = self._state
        part_before = self.part
        bound_before = state.bound

        def retract() -> None:
            self.part = part_before
            state.retract(bound_before)
            state.counts["refuted"] += 1

        state.checkpoint()
        with state.phase("solver"):
            outcome = self.adapter.solve(
                state.remaining,
                start=start,
                relax=relax,
                strict=self.setup.strict,
                lazy=self.lazy,
                watch=self._watch,
                retract=retract,
            )
        state.counts["solves"] += 1
        state.counts["solver_nodes"] += outcome.nodes
        state.counts["nodes"] += outcome.nodes
        state.notes["solver_objective"] = outcome.objective
        return outcome

    def account(self, outcome: Outcome) -> None:
        """Take a run's bound, and stop the solve if a limit stopped the run."""
        if outcome.termination in (*STOP_REASONS, Termination.OPTIMAL, Termination.GAP):
            self._raise_bound(outcome.bound)
        if outcome.termination in STOP_REASONS:
            raise Stop(STOP_REASONS[outcome.termination])

    def add_cuts(self, rows: list[Rows]) -> None:
        self._state.counts["cuts"] += sum(map(len, rows))
        self.adapter.add_rows(rows)

    def confirms(self, claimed: float) -> bool:
        """Whether we hold a checked solution that is as good as the solver's."""
        return not self.part.seeks_any and self.precision.confirms(self._state.objective, claimed)

    def _raise_bound(self, bound: float) -> None:
        if not self.part.seeks_any:
            believed = max(self.part.bound, self.precision.believed(bound))
            self.part = replace(self.part, bound=believed)
            self._proof.publish(believed)

    def _watch(self, values: Floats | None, bound: float) -> None:
        if values is not None:
            self._take(values)
        self._raise_bound(bound)
        self._state.report()
