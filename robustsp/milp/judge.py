"""The judge, which knows what a formulation means, and so what a solver's solution is worth."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Protocol

import numpy as np

from robustsp.arrays import Floats, Ints
from robustsp.errors import InputError
from robustsp.milp.formulation import Formulation, PathColumns, Paths
from robustsp.milp.loaded import LoadedPart, Setup
from robustsp.milp.proof import Cuts, Done, Doubt, Part, Split, Verdict
from robustsp.milp.scales import precision_for
from robustsp.milp.tuning import MilpTuning
from robustsp.search.tracker import SolveState
from robustsp.solvers import Matrix, Outcome, Rows, SolverSettings, Termination, adapter_for, ranges
from robustsp.solvers.matrix import tangent
from robustsp.solvers.presolve import propagated, with_least_big_ms
from robustsp.tolerances import OUT_OF_SCALE

_FAR_TANGENTS = [sign * 10.0**power for power in range(0, 7, 2) for sign in (1, -1)]


class Solutions(Protocol):
    """Keeps the incumbent. Paths are a solution only with values for all the other variables."""

    def start(self) -> Floats | None:
        """The incumbent as a value for each column, if the formulation holds it."""

    def offer(self, paths: Paths, values: Floats, is_last: bool) -> bool:
        """Keep a solution if it is the best yet; say whether it is a solution at all."""

    def repair(self, paths: Paths, values: Floats) -> tuple[bool, bool]:
        """Offer the best solution with these integers. Is there one, and is that certain?"""

    def complaint_of_slack(self, paths: Paths, values: Floats) -> str:
        """An error message if the solution gains by pushing a worst case up, and else ""."""

    def unbounded(self) -> InputError:
        """The error for a model that has solutions of any objective."""


class Separation:
    """Rows that a formulation leaves out until a solution breaks them. This base class has none.

    Subclasses have the cuts against cycles beside a path, and Benders' cuts.
    """

    def extended(self, matrix: Matrix) -> Matrix:
        """The matrix with any further columns and rows that the cuts need."""
        return matrix

    def filled(self, start: Floats, width: int) -> Floats:
        """A solution with values for those further columns."""
        return start

    def prepare(self, solver: LoadedPart) -> None:
        """Work on the loaded solver before its first integer solve."""

    def account(self, solver: LoadedPart, outcome: Outcome) -> None:
        """Take the bound of one run of the solver."""
        solver.account(outcome)

    def cuts(self, solver: LoadedPart, values: Floats, paths: Paths) -> list[Rows]:
        """Rows that the solution with these paths breaks."""
        return []


class ModelJudge:
    """Nothing counts until `solutions` admits it, in the user's own units.

    A row whose big M is beyond the solver's tolerance is left out, which keeps the solver's bound
    true. If the solution then breaks it, the part is split on the row's switch, and with that fixed
    the M is gone.

    If `paths_decide`, the paths alone determine a solution's objective, whatever the other columns.
    """

    def __init__(
        self,
        formulation: Formulation,
        solutions: Solutions,
        separation: Separation,
        state: SolveState,
        settings: SolverSettings,
        paths_decide: bool = False,
    ) -> None:
        self.formulation = formulation
        self.separation = separation
        self._solutions = solutions
        self._state = state
        self._settings = settings
        self._paths_decide = paths_decide
        self._tuning = state.tuning[MilpTuning]
        self._matrix = formulation.with_all_squares()
        self._sizes: dict[tuple[float, ...], Floats] = {}
        self._forbidden: list[Rows] = []  # They hold wherever the paths are not fixed.
        self._tangents: list[Rows] = []
        self._ties_tried = 0
        self._has_scouted = self._has_far_tangents = False

    def setup(self, part: Part) -> Setup:
        """What the solver is to be loaded with."""
        if part.scales not in self._sizes:
            known = self.formulation.sizes(part.scales)
            self._sizes[part.scales] = ranges.guessed_sizes(self._matrix, known)
        sizes = self._sizes[part.scales]
        forbidden = [] if part.has_fixed_paths else self._forbidden
        matrix = self._within(part).with_rows(part.rows + forbidden + self._tangents)
        if part.seeks_any:
            matrix = replace(matrix, cost=0 * matrix.cost)
        self._state.checkpoint()
        if (ranges.row_ranges(matrix, sizes) > OUT_OF_SCALE).any():
            matrix = propagated(matrix, 1e3 * np.maximum(sizes, 1.0))
        self._state.checkpoint()
        setup = self._without_big_ms(with_least_big_ms(matrix), sizes, part)
        matrix = setup.matrix
        if self._state.objective < math.inf and not part.seeks_any:
            best = self._state.objective
            seconds = self._state.remaining
            matrix = ranges.without_heavy_costs(matrix, sizes, best, seconds)
        return replace(setup, matrix=self.separation.extended(matrix))

    def start(self, solver: LoadedPart) -> Floats | None:
        """The incumbent, as a value for each of the solver's columns."""
        start = self._solutions.start()
        return None if start is None else self.separation.filled(start, solver.adapter.width)

    def take(self, part: Part, values: Floats, is_last: bool) -> None:
        """Check a solver's solution, which may be the last of its run, and offer its real worth."""
        values = self._matrix.rounded(values)
        paths = self.formulation.paths_in(values)
        if paths is not None and self._solutions.offer(paths, values, is_last) and part.seeks_any:
            raise self._solutions.unbounded()

    def move_on(self, solver: LoadedPart, values: Floats, paths: Paths, claimed: float) -> Verdict:
        """What to do about an optimal solution that is worse than the solver claims.

        Each cause of that error is tried in turn, from the plainest on.
        """
        part = solver.part
        values = self._matrix.rounded(values)
        if cuts := self._against_limits(paths):
            return Done() if part.has_fixed_paths else Cuts(cuts + self._matrix.tangents(values))
        if cuts := self.separation.cuts(solver, values, paths):
            return Cuts(cuts)
        is_solution, is_certain = self._solutions.repair(paths, values)
        if is_solution and part.seeks_any:
            raise self._solutions.unbounded()
        if solver.confirms(claimed):
            return Done()
        if tangents := self._new_tangents(solver, values):
            return Cuts(tangents)
        left_out = solver.setup.left_out
        broken = left_out.take(self._matrix.violated(left_out, values))
        if (switch := ranges.switch_of(self._within(part), broken)) is not None:
            return self._split_at(part, switch, values[switch])
        complaint = self._solutions.complaint_of_slack(paths, values)
        if solver.confirms(claimed):
            return Done()
        if complaint:
            return self._on_slack(solver, paths, claimed, complaint)
        if self._paths_decide:
            return Cuts([self._forbid(paths)])
        if not part.has_fixed_paths:
            return self._split_off(part, paths)
        if (switch := ranges.switch_of(self._within(part), self._matrix.rows)) is not None:
            return self._split_at(part, switch, values[switch])
        cause = "no values for the continuous variables pass the check"
        return Done() if is_certain else Doubt(part.bound, cause)

    def on_unbounded(self, solver: LoadedPart) -> Verdict:
        """What to do if the solver says that the part is unbounded, or that or infeasible."""
        part = solver.part
        left_out = solver.setup.left_out
        cause = "a row's coefficients lie too far apart"
        if (switch := ranges.switch_of(self._within(part), left_out)) is not None:
            nearest_to_zero = float(np.clip(0.0, part.lower[switch], part.upper[switch]))
            return self._split_at(part, switch, nearest_to_zero)
        if len(left_out):
            return Doubt(part.bound, cause)
        if self._matrix.squares and not self._has_far_tangents:
            self._has_far_tangents = True
            for square in self._matrix.squares:
                self._tangents += [tangent(*square, at) for at in _FAR_TANGENTS]
            return Split([part], cause)
        # With no objective, a part that is not infeasible has a solution to show.
        return Done() if part.seeks_any else Split([replace(part, seeks_any=True)], cause)

    def _within(self, part: Part) -> Matrix:
        return replace(self._matrix, lower=part.lower, upper=part.upper)

    def _new_tangents(self, solver: LoadedPart, values: Floats) -> list[Rows]:
        """A tangent that is there already is broken only within the solver's tolerance."""
        point = values[self._matrix.curved[1]].tobytes()
        if point in solver.seen:
            return []
        solver.seen.add(point)
        tangents = self._matrix.tangents(values)
        self._tangents += tangents
        return tangents

    def _on_slack(self, solver: LoadedPart, paths: Paths, claimed: float, error: str) -> Verdict:
        """The solver's optimum has a worst-case variable above the path's true worst case.

        The model gains by that, which is the user's `error`. But a solution with true values may be
        just as good, so some other paths of the same objective are tried before that is raised.
        """
        if solver.part.seeks_any:
            raise self._solutions.unbounded()
        self._state.discard_from(claimed + solver.precision.noise)
        doubt = Doubt(solver.part.bound, error, reason=None)
        self._ties_tried += 1
        if solver.part.has_fixed_paths or self._ties_tried > self._tuning.most_ties:
            return doubt
        return Cuts([self.formulation.no_good_cut(paths)], doubt)

    def _without_big_ms(self, matrix: Matrix, sizes: Floats, part: Part) -> Setup:
        switches = ranges.count_of_switches(matrix)
        spans = ranges.row_ranges(matrix, sizes)
        is_beyond_trust = spans > adapter_for(self._settings.name).trusted_range
        # A row with no free integer has no big M, and nothing to branch on if it were left out.
        has_few_switches = (switches > 0) & (switches <= self._tuning.few_big_ms)
        is_wide = is_beyond_trust | ((spans > OUT_OF_SCALE) & has_few_switches)
        if is_wide.sum() > self._tuning.few_big_ms:
            is_wide = is_beyond_trust
            if is_wide.sum() > self._tuning.few_big_ms and not (
                self._has_scouted or part.seeks_any
            ):
                self._scout(matrix, sizes, part)
        strict = bool((spans[~is_wide] > OUT_OF_SCALE).any())
        kept = replace(matrix, rows=matrix.rows.take(~is_wide)) if is_wide.any() else matrix
        return Setup(kept, sizes, strict, matrix.rows.take(is_wide))

    def _scout(self, matrix: Matrix, sizes: Floats, part: Part) -> None:
        """Let the solver find an incumbent with all big Ms in place; its bounds are not used.

        With many big Ms, our own branching may never come to a solution.
        """
        self._has_scouted = True
        state = self._state
        matrix = replace(matrix, squares=self.formulation.matrix.squares)
        unit = precision_for(self.formulation, part, matrix, sizes, state.objective).unit
        scout = adapter_for(self._settings.name)(
            matrix, self._settings, sizes, unit, state.checkpoint
        )
        outcome = scout.solve(state.remaining / 2, strict=True)
        if outcome.termination is Termination.INTERRUPT:
            raise KeyboardInterrupt
        if outcome.values is not None:
            values = self._matrix.rounded(outcome.values)
            if (paths := self.formulation.paths_in(values)) is not None:
                self._solutions.repair(paths, values)

    def _split_at(self, part: Part, column: int, value: float) -> Split:
        """The parts in which an integer is at `value`, above it and below it."""
        parts = []
        for low, high in [(value, value), (value + 1, math.inf), (-math.inf, value - 1)]:
            lower, upper = part.lower.copy(), part.upper.copy()
            lower[column] = max(low, lower[column])
            upper[column] = min(high, upper[column])
            if lower[column] <= upper[column]:
                parts.append(replace(part, lower=lower, upper=upper))
        name = self.formulation.name_of(column)
        return Split(parts, f"{name} and others have a big M beyond the solver's tolerance")

    def _split_off(self, part: Part, paths: Paths) -> Cuts:
        """Forbid these paths, and solve for them alone, where the rest is easy to get right.

        The no-good cut stays for all later parts. So the new part has every solution with these
        paths, and not only those of the part in hand, and takes only the solve's own bound.
        """
        lower, upper = self._matrix.lower.copy(), self._matrix.upper.copy()
        true_values = self.formulation.completed(paths, lower, only_strict=True)
        for own in self.formulation.paths:
            held = [*own.x, *(own.auxiliary if own.is_strict else ())]
            if own.used is not None:
                held.append(own.used)
            lower[held] = upper[held] = true_values[held]
        alone = Part(lower, upper, part.scales, self._state.bound, has_fixed_paths=True)
        cause = "the solver's tolerance lets many paths seem better than they are"
        return Cuts([self._forbid(paths)], Split([alone], cause))

    def _forbid(self, paths: Paths) -> Rows:
        """The no-good cut of these paths, which is kept for later parts too."""
        self._forbidden.append(self.formulation.no_good_cut(paths))
        return self._forbidden[-1]

    def _against_limits(self, paths: Paths) -> list[Rows]:
        """Rows against each path that breaks its problem's limits; the model may lack those."""
        cuts = []
        for own, path in zip(self.formulation.paths, paths, strict=True):
            if path is not None and not own.core.fits(path):
                cuts.append(Rows.single(own.columns_along(path), 1.0, upper=len(path) - 1))
                cuts += _limits_in_the_worst_case(own, path)
        self._forbidden += cuts
        return cuts


def _limits_in_the_worst_case(own: PathColumns, path: Ints) -> list[Rows]:
    """For each limit that a path breaks: Σ use·x ≤ limit, in that path's worst scenario."""
    sums = own.written and own.written.blueprint.sums
    if not sums:
        return []
    cuts = []
    for index in np.flatnonzero(sums.robust_use(path) > sums.capacity).tolist():
        shares = sums.use_in_worst_scenario(index, path)[own.graph.rows] / sums.capacity[index]
        # An arc that takes twice the limit is as forbidden as one that takes more.
        cuts.append(Rows.single(own.x, np.minimum(shares, 2), upper=1))
    return cuts
