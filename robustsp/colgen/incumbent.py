"""A model's incumbent. A *plan* is a path for each trip, with values for all other columns.

Nothing counts as a plan until each path's own problem and `Matrix.admits` have accepted it, in the
user's own units and with every worst case at its true value.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from robustsp.arrays import Floats, Ints, joined, resized
from robustsp.colgen import slack
from robustsp.colgen.path_model import PathModel
from robustsp.colgen.tuning import EngineTuning
from robustsp.errors import InputError, UnboundedModel
from robustsp.milp.formulation import Paths
from robustsp.milp.loaded import STOP_REASONS
from robustsp.search.tracker import SolveState, Stop
from robustsp.solvers import Matrix, Outcome, SolverSettings, Termination, adapter_for, ranges
from robustsp.solvers.repair import repaired
from robustsp.tolerances import LIMIT_TOLERANCE, SOLVER_TOLERANCE


class Plans:
    """`paths` and `values` are those of the best plan so far, or None."""

    def __init__(self, model: PathModel, state: SolveState) -> None:
        self._model, self._state = model, state
        self.paths: Paths | None = None
        self.values: Floats | None = None
        self._tried: set[bytes] = set()
        kept = [trip for trip in model.trips if trip.kept]
        implied = [pair for each in kept if each.kept for pair in each.kept.squares(each.auxiliary)]
        self._matrix = model.matrix.with_squares(implied)
        self._has_algebra = not all(trip.is_strict for trip in kept)

    def offer(self, paths: Paths, others: Floats) -> bool:
        """Offer paths with these values for the user's columns; say whether that is a plan."""
        if not self._are_admitted(paths):
            return False
        is_a_plan = self._keep(paths, self.true_values(paths, others))
        if self._has_algebra:
            as_given = self.true_values(paths, others, only_strict=True)
            is_a_plan |= self._keep(paths, as_given, is_noisy=True)
        return is_a_plan

    def offer_start(
        self, held: dict[int, Ints | None], values: Floats, may_improve: bool = True
    ) -> None:
        """Offer what the variables hold, if that has a path for each trip. It may be stale."""
        if len(held) == len(self._model.trips):
            paths = [held[number] for number in range(len(held))]
            if not self.offer(paths, self._matrix.rounded(values)) or may_improve:
                self.complete(paths)

    def complete(self, paths: Paths, is_urgent: bool = False) -> bool:
        """Offer paths with the best values of the user's columns; say whether there are any.

        Unless it `is_urgent`, that is tried once and briefly.
        """
        key = b"|".join(b"-" if path is None else path.tobytes() for path in paths)
        if (key in self._tried and not is_urgent) or not self._are_admitted(paths):
            return False
        self._tried.add(key)
        values = self.true_values(paths, self._matrix.rounded(np.zeros(len(self._matrix.cost))))
        matrix = replace(self._holding(paths, values, only_strict=False), squares=[])
        if not (matrix.lower < matrix.upper).any():
            return self.offer(paths, matrix.lower)
        seconds = max(
            is_urgent * self._state.remaining / 2,
            self._state.tuning[EngineTuning].seconds_to_complete,
        )
        solver = adapter_for("highs")(matrix, SolverSettings(), resized(matrix.sizes, len(values)))
        outcome = solver.solve(seconds, strict=True)
        if outcome.termination is Termination.INTERRUPT:
            raise KeyboardInterrupt
        if outcome.values is None:
            return False
        values = matrix.rounded(outcome.values)
        return self.offer(paths, values) or self.repair(paths, values)[0]

    def repair(self, paths: Paths, values: Floats) -> tuple[bool, bool]:
        """Offer the best plan with these paths and integers. Is there one, and is that certain?"""
        matrix = self._holding(paths, values, only_strict=True)
        best = self._best_with_integers(matrix, values)
        if best.values is None:
            return False, best.termination is Termination.INFEASIBLE
        if self.offer(paths, best.values):
            return True, True
        # A shared worst case can be held at its true value only once its loads are fixed.
        loaded = joined(each.loads.indices for each in self._model.shared)
        if (matrix.lower < matrix.upper)[loaded].any():
            matrix.lower[loaded] = matrix.upper[loaded] = best.values[loaded]
            self._hold_shared_worst_cases(matrix)
            best = self._best_with_integers(matrix, values)
            return best.values is not None and self.offer(paths, best.values), False
        return False, False

    def complaint_of_slack(self, paths: Paths, values: Floats) -> str:
        """An error message if a solver's solution beats all plans by pushing a worst case up."""
        true_values = self.true_values(paths, values)
        inflated = [
            own for own in self._model.pushed if slack.is_inflated(own, values, true_values)
        ]
        if not inflated:
            return ""
        self.complete(paths, is_urgent=True)
        matrix = self._holding(paths, values, only_strict=True)
        for each in self._model.pushed:
            is_a_measure = self._model.is_of_paths[each.auxiliary]
            lowest = self._matrix.lower[each.auxiliary]
            matrix.lower[each.auxiliary] = np.where(
                is_a_measure, true_values[each.auxiliary], lowest
            )
            matrix.upper[each.auxiliary] = self._matrix.upper[each.auxiliary]
        with_slack = self._best_with_integers(matrix, values)
        if with_slack.termination is Termination.INFEASIBLE:
            return ""
        noise = SOLVER_TOLERANCE * float(np.abs(matrix.cost * values).sum())
        objective = -math.inf if with_slack.objective is None else with_slack.objective
        return slack.complaint(inflated) if objective < self._state.objective - noise else ""

    def unbounded(self) -> InputError:
        message = "the model is unbounded; bound the variables in its objective."
        if pushed := self._model.pushed:
            return InputError(f"{message} Or {slack.complaint(pushed)}")
        return UnboundedModel(message)

    def true_values(self, paths: Paths, others: Floats, only_strict: bool = False) -> Floats:
        """`others` for the user's columns, and for the rest what those and the paths give."""
        model = self._model
        values = np.where(model.is_of_paths, 0.0, others)
        for trip, path in zip(model.trips, paths, strict=True):
            if path is not None:
                footprint = trip.footprint(path)
                values[footprint.columns] += footprint.factors
            if trip.used is not None:
                values[trip.used] = path is not None
            if trip.kept and (trip.is_strict or not only_strict):
                values[trip.auxiliary] = trip.kept.completion(path)
        for each in model.shared:
            each.complete(values)
        return values

    def _are_admitted(self, paths: Paths) -> bool:
        """Whether each trip allows its path, and trips with the same `used` agree."""
        is_used: dict[int, bool] = {}
        for trip, path in zip(self._model.trips, paths, strict=True):
            if not trip.admits(path):
                return False
            is_there = path is not None
            if trip.used is not None and is_used.setdefault(trip.used, is_there) != is_there:
                return False
        return True

    def _gates_along(self, paths: Paths) -> np.ndarray:
        pairs = zip(self._model.trips, paths, strict=True)
        return joined(trip.gates_along(path) for trip, path in pairs)

    def _keep(self, paths: Paths, values: Floats, is_noisy: bool = False) -> bool:
        """For the same paths, a solver's values replace true ones only if they gain over noise."""
        matrix = self._matrix
        if not (values[self._gates_along(paths)].all() and matrix.admits(values)):
            return False
        objective = matrix.value(values)
        noise = LIMIT_TOLERANCE * float(np.abs(matrix.cost * values).sum())
        if self._model.has_own_objective and paths[0] is not None:
            defined = self._model.trips[0].core.objective(paths[0])
            if objective < defined - noise:  # A row's allowance can hide that a path is late.
                return False
            objective = defined if objective <= defined + noise else objective
        has_same_paths = self.paths is not None and all(map(_is_same, paths, self.paths))
        if objective < self._state.objective - noise * (is_noisy and has_same_paths):
            self.paths, self.values = list(paths), values
            self._state.improve(objective)
        return True

    def _holding(self, paths: Paths, others: Floats, only_strict: bool) -> Matrix:
        """The matrix with all columns fixed that follow from these paths."""
        model, given = self._model, self._matrix
        true_values = self.true_values(paths, others, only_strict)
        is_held = model.is_of_paths.copy()
        for trip in model.trips:
            is_held[trip.auxiliary] = trip.is_strict or not only_strict
        matrix = replace(
            given,
            lower=np.where(is_held, true_values, given.lower),
            upper=np.where(is_held, true_values, given.upper),
        )
        matrix.lower[self._gates_along(paths)] = 1.0
        for used in {trip.used for trip in model.trips} - {None}:
            matrix.lower[used] = max(matrix.lower[used], true_values[used])
            matrix.upper[used] = min(matrix.upper[used], true_values[used])
        self._hold_shared_worst_cases(matrix)
        return matrix

    def _hold_shared_worst_cases(self, matrix: Matrix) -> None:
        """Fix each one whose loads are fixed."""
        for each in self._model.shared:
            if (matrix.lower == matrix.upper)[each.loads.indices].all():
                each.complete(matrix.lower)
                matrix.upper[each.auxiliary] = matrix.lower[each.auxiliary]

    def _best_with_integers(self, matrix: Matrix, values: Floats) -> Outcome:
        is_fixed = matrix.lower == matrix.upper
        values = np.where(is_fixed, matrix.lower, values)
        known = np.where(self._model.is_of_paths & ~matrix.integer, np.abs(values), 0.0)
        known = np.where(known > 0, known, resized(self._matrix.sizes, len(known)))
        with self._state.phase("repair"):
            sizes = ranges.guessed_sizes(self._matrix, known)
            best = repaired(matrix, values, sizes, self._state.remaining)
        if best.termination in STOP_REASONS:
            raise Stop(STOP_REASONS[best.termination])
        return best


def _is_same(one: Ints | None, other: Ints | None) -> bool:
    if one is None or other is None:
        return one is other
    return np.array_equal(one, other)
