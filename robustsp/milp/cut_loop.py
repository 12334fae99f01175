"""The one cut loop that every MILP method runs. It believes nothing unchecked.

The solver runs on a part of the solutions. The judge evaluates its solution from the problems'
definitions. If that is as good as the solver claims, the part is closed. If not, the judge says how
to go on: with `Cuts`, with a `Split` into smaller parts, with a `Doubt`, or `Done`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from robustsp.arrays import Floats
from robustsp.milp.judge import ModelJudge
from robustsp.milp.loaded import LoadedPart
from robustsp.milp.proof import Cuts, Done, Doubt, Part, Proof, Split, Verdict
from robustsp.milp.scales import parts_by_scale
from robustsp.options import Options
from robustsp.result import StopReason
from robustsp.search.tracker import SolveState
from robustsp.solvers import Outcome, SolverSettings, Termination


def solve_formulation(judge: ModelJudge, state: SolveState, options: Options) -> None:
    """Run until the solve is closed or stopped, for a formulation that holds all solutions."""
    proof = Proof(state)
    CutLoop(judge, state, proof, options.solver_settings, bool(options.warm_start)).run()
    proof.conclude()


@dataclass
class CutLoop:
    judge: ModelJudge
    state: SolveState
    proof: Proof
    settings: SolverSettings
    warm_start: bool

    def run(self, bound: float = -math.inf, outside: float = math.inf) -> None:
        """Solve every part. `bound` holds for them all, and `outside` for all other solutions."""
        state = self.state
        proof = self.proof
        parts = parts_by_scale(self.judge.formulation, bound)
        for number, part in enumerate(parts, start=1):
            proof.later = min([outside, *(each.bound for each in parts[number:])])
            if number == 1 or (part.bound < state.cutoff and not state.closed):
                self._solve(part)
                while (piece := proof.next_part()) is not None:
                    self._solve(piece)
                proof.publish(math.inf)
        proof.later = outside

    def _solve(self, part: Part) -> None:
        judge = self.judge
        state = self.state

        def take(values: Floats) -> None:
            judge.take(part, values, is_last=False)

        setup = judge.setup(part)
        solver = LoadedPart(judge.formulation, part, setup, self.settings, state, self.proof, take)
        # A solve that a search has closed still goes to the solver, as a check on that search.
        was_open = not state.closed
        judge.separation.prepare(solver)
        if was_open and state.closed:
            return
        while True:
            outcome = solver.run(self._start(solver))
            if outcome.values is not None:
                judge.take(part, outcome.values, is_last=True)
            judge.separation.account(solver, outcome)
            if state.closed or solver.part.bound >= state.cutoff:
                return
            verdict = self._verdict(solver, outcome)
            self._record(verdict)
            if not isinstance(verdict, Cuts):
                return
            solver.add_cuts(verdict.rows)

    def _start(self, solver: LoadedPart) -> Floats | None:
        part = solver.part
        if not self.warm_start or part.seeks_any or part.rows:
            return None
        start = self.judge.start(solver)
        if start is None or not part.holds(self.judge.formulation.matrix.rounded(start)):
            return None
        return start

    def _verdict(self, solver: LoadedPart, outcome: Outcome) -> Verdict:
        formulation = self.judge.formulation
        name = self.settings.name
        if outcome.termination is Termination.INFEASIBLE:
            return Done()
        if outcome.termination in (Termination.UNBOUNDED, Termination.INFEASIBLE_OR_UNBOUNDED):
            return self.judge.on_unbounded(solver)
        if outcome.termination is Termination.UNPROVED:
            options = ", ".join(solver.adapter.unsafe_options)
            cause = f"with {options}, {name} may pass over solutions"
            self.proof.doubt(Doubt(solver.part.bound, cause, StopReason.SOLVER_LIMIT))
        values = outcome.values
        claimed = outcome.objective
        paths = None if values is None else formulation.paths_in(values)
        if outcome.termination is Termination.NUMERICAL_TROUBLE or paths is None:
            return Doubt(solver.part.bound, f"{name} ran into numerical trouble")
        assert values is not None and claimed is not None
        cost = formulation.matrix.cost
        terms = float(np.abs(cost * values[: len(cost)]).sum())
        solver.precision = replace(solver.precision, terms=terms)
        if not solver.confirms(claimed):
            verdict = self.judge.move_on(solver, values, paths, claimed)
            # While it looked, the judge may have found a solution that is as good after all.
            if isinstance(verdict, Cuts) or not solver.confirms(claimed):
                return verdict
        return self._closing(solver, outcome)

    def _closing(self, solver: LoadedPart, outcome: Outcome) -> Verdict:
        """The verdict on a part whose best solution has passed our check."""
        part = solver.part
        precision = solver.precision
        best = self.state.objective
        if not precision.resolves(best) and part.rescaled_for != best:
            self.proof.open(replace(part, rescaled_for=best))
        elif outcome.termination is Termination.GAP:
            if self.settings.gap or self.settings.options:
                return Doubt(part.bound, "", StopReason.GAP)
            return Doubt(part.bound, f"{self.settings.name} left a gap that it was not allowed")
        elif not precision.resolves(best):
            size = max(precision.terms, precision.heaviest)
            return Doubt(part.bound, f"the objective is too small beside its terms of {size:.0e}")
        return Done()

    def _record(self, verdict: Verdict) -> None:
        left = verdict.aside if isinstance(verdict, Cuts) else verdict
        if isinstance(left, Split):
            self.proof.split(left.parts, left.cause)
        elif isinstance(left, Doubt):
            self.proof.doubt(left)
