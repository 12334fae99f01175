"""A model's incumbent: its best plan, with values for all the other columns.

Nothing counts until each path's own problem and `Matrix.admits` have accepted it, in the user's
own units and with every worst case at its true value.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from robustsp.arrays import Floats, joined, resized
from robustsp.colgen import slack
from robustsp.colgen.model import PathModel, Plan
from robustsp.errors import InputError, UnboundedModel
from robustsp.milp.loaded import STOP_REASONS
from robustsp.search.tracker import SolveState, Stop
from robustsp.solvers import Matrix, Outcome, SolverSettings, Termination, adapter_for, ranges
from robustsp.solvers.repair import repaired
from robustsp.tolerances import LIMIT_TOLERANCE, SOLVER_TOLERANCE

_NODES_TO_COMPLETE = 50


class Incumbent:
    """`plan` and `values` are None until there is a solution, whose objective is `objective`.

    For a reduced model, `confirm` may have the last word on each better solution.
    """

    def __init__(
        self,
        model: PathModel,
        state: SolveState,
        confirm: Callable[[Plan, Floats], bool] = lambda plan, values: True,
    ) -> None:
        self.model = model
        self._state = state
        self._confirm = confirm
        self.plan: Plan | None = None
        self.values: Floats | None = None
        self.objective = math.inf
        self._tried: set[int] = set()
        self._kept = {k: own for k, own in model.commodities.details.items() if own.kept}
        implied = [pair for own in self._kept.values() for pair in own.kept.squares(own.auxiliary)]
        self._matrix = model.matrix.with_squares(implied)

    @property
    def solution(self) -> tuple[Plan, Floats]:
        assert self.plan is not None and self.values is not None
        return self.plan, self.values

    def offer(self, plan: Plan, others: Floats) -> bool:
        """Offer a plan with these values for the user's columns; say whether that is a solution."""
        return self._is_admitted(plan) and self._offer(plan, self._sums_of(plan), others)

    def adopt(self, plan: Plan, others: Floats) -> bool:
        """The same for a solution of a reduced model, whose rounding errors may differ."""
        return self.offer(plan, others) or self.complete(plan, is_urgent=True)

    def complete(self, plan: Plan, is_urgent: bool = False) -> bool:
        """Offer a plan with the best values of the user's columns; say whether there are any.

        Unless it `is_urgent`, that is tried once and briefly.
        """
        key = _key_of(plan)
        if (key in self._tried and not is_urgent) or not self._is_admitted(plan):
            return False
        self._tried.add(key)
        sums = self._sums_of(plan)
        zeros = np.zeros(len(self._matrix.cost))
        values = self._true_values(plan, sums, self._matrix.rounded(zeros))
        matrix = replace(self._holding(plan, values, only_strict=False), squares=[])
        if (matrix.lower > matrix.upper).any():
            return False
        if not (matrix.lower < matrix.upper).any():
            return self._offer(plan, sums, matrix.lower)
        settings = SolverSettings(nodes=None if is_urgent else _NODES_TO_COMPLETE)
        solver = adapter_for("highs")(matrix, settings, resized(matrix.sizes, len(values)))
        outcome = solver.solve(self._state.remaining, strict=True)
        if outcome.termination is Termination.INTERRUPT:
            raise KeyboardInterrupt
        if outcome.values is None:
            return False
        values = matrix.rounded(outcome.values)
        return self._offer(plan, sums, values) or self.repair(plan, values)[0]

    def offer_held(self, plan: Plan, values: Floats, may_improve: bool = True) -> None:
        """Offer what the variables hold, which may be stale."""
        if not self.offer(plan, self._matrix.rounded(values)) or may_improve:
            self.complete(plan)

    def repair(self, plan: Plan, others: Floats) -> tuple[bool, bool]:
        """Offer the best solution with this plan and these integers.

        Returns whether there is one, and whether that answer is certain.
        """
        values = self._true_values(plan, self._sums_of(plan), others, only_strict=True)
        matrix = self._holding(plan, values, only_strict=True)
        best = self._best_with_integers(matrix, values)
        if best.values is None:
            return False, best.termination is Termination.INFEASIBLE
        if self.offer(plan, best.values):
            return True, True
        # A shared worst case can be held at its true value only once its loads are fixed.
        loaded = joined(each.loads.indices for each in self.model.shared)
        if (matrix.lower < matrix.upper)[loaded].any():
            matrix.lower[loaded] = best.values[loaded]
            matrix.upper[loaded] = matrix.lower[loaded]
            self._hold_shared_worst_cases(matrix)
            best = self._best_with_integers(matrix, values)
            return best.values is not None and self.offer(plan, best.values), False
        return False, False

    def complaint_of_slack(self, plan: Plan, values: Floats) -> str:
        """An error message if a relaxation's solution beats all by pushing a worst case up."""
        sums = self._sums_of(plan)
        true_values = self._true_values(plan, sums, values)
        inflated = [own for own in self.model.pushed if slack.is_inflated(own, values, true_values)]
        if not inflated:
            return ""
        self.complete(plan, is_urgent=True)
        strict_values = self._true_values(plan, sums, values, only_strict=True)
        matrix = self._holding(plan, strict_values, only_strict=True)
        for each in self.model.pushed:
            own = each.auxiliary
            is_a_measure = self.model.is_of_paths[own]
            matrix.lower[own] = np.where(is_a_measure, true_values[own], self._matrix.lower[own])
            matrix.upper[own] = self._matrix.upper[own]
        with_slack = self._best_with_integers(matrix, values)
        if with_slack.termination is Termination.INFEASIBLE:
            return ""
        noise = SOLVER_TOLERANCE * float(np.abs(matrix.cost * values).sum())
        objective = -math.inf if with_slack.objective is None else with_slack.objective
        return slack.complaint(inflated) if objective < self._state.objective - noise else ""

    def unbounded(self) -> InputError:
        message = "the model is unbounded; bound the variables in its objective."
        pushed = self.model.pushed
        if pushed:
            return InputError(f"{message} Or {slack.complaint(pushed)}")
        return UnboundedModel(message)

    def _sums_of(self, plan: Plan) -> Floats:
        """The values of the path columns."""
        return plan.amounts @ self.model.columns_of(plan.owner, plan.paths)

    def _sent(self, plan: Plan) -> Floats:
        return np.bincount(plan.owner, plan.amounts, len(self.model.commodities)).astype(float)

    def _true_values(
        self, plan: Plan, sums: Floats, others: Floats, only_strict: bool = False
    ) -> Floats:
        """`others` for the user's columns, and for the rest what those and the plan give."""
        model = self.model
        commodities = self.model.commodities
        values = np.where(model.is_of_paths, sums, others)
        varying = np.flatnonzero(commodities.amount_column >= 0)
        columns = commodities.amount_column[varying]
        sent = self._sent(plan)[varying]
        is_near = np.abs(values[columns] - sent) <= self._matrix.error * sent
        values[columns] = np.where(is_near, values[columns], sent)
        if self._kept:
            paths = plan.as_trips(len(commodities))
            for number, own in self._kept.items():
                if own.is_strict or not only_strict:
                    values[own.auxiliary] = own.kept.completion(paths[number])
        for each in model.shared:
            each.complete(values)
        return values

    def _is_admitted(self, plan: Plan) -> bool:
        """Whether each commodity allows its paths and amounts, and sends what it must."""
        commodities = self.model.commodities
        sent = self._sent(plan)
        is_fractional = plan.amounts != np.rint(plan.amounts)
        if (is_fractional & commodities.is_whole[plan.owner]).any():
            return False
        wanted = commodities.amount.copy()
        varies = commodities.amount_column >= 0
        of_column = np.zeros(len(self._matrix.cost))
        of_column[commodities.amount_column[varies]] = sent[varies]
        wanted[varies] = of_column[commodities.amount_column[varies]]
        if (np.abs(sent - wanted) > LIMIT_TOLERANCE * wanted * ~commodities.is_whole).any():
            return False
        if np.isin(self.model.keys_of(plan.owner, plan.paths), self.model.closed_keys).any():
            return False
        return bool(commodities.fit(plan.owner, plan.paths).all())

    def _offer(self, plan: Plan, sums: Floats, others: Floats) -> bool:
        is_a_solution = self._keep(plan, self._true_values(plan, sums, others))
        if not all(own.is_strict for own in self._kept.values()):
            as_given = self._true_values(plan, sums, others, only_strict=True)
            is_a_solution |= self._keep(plan, as_given, is_from_a_solver=True)
        return is_a_solution

    def _keep(self, plan: Plan, values: Floats, is_from_a_solver: bool = False) -> bool:
        """A solver's values for a builder's variables are noisy. So they replace the true values
        of the same plan only if they lower the objective by more than that noise."""
        matrix = self._matrix
        if not ((values[self.model.links_along(plan)] >= 1).all() and matrix.admits(values)):
            return False
        objective = matrix.value(values)
        noise = LIMIT_TOLERANCE * float(np.abs(matrix.cost * values).sum())
        if self.model.has_own_objective and len(plan.owner):
            defined = self.model.commodities.core(0).objective(plan.paths[0])
            if objective < defined - noise:  # A row's allowance can hide that a path is late.
                return False
            objective = defined if objective <= defined + noise else objective
        is_the_same = is_from_a_solver and self.plan and _key_of(plan) == _key_of(self.plan)
        if objective < self.objective - noise * bool(is_the_same):
            if not self._confirm(plan, values):
                return False
            self.plan = plan
            self.values = values
            self.objective = objective
            if objective < self._state.objective:
                self._state.improve(objective)
        return True

    def _holding(self, plan: Plan, true_values: Floats, only_strict: bool) -> Matrix:
        """The matrix with all columns fixed that follow from a plan."""
        model = self.model
        given = self._matrix
        is_held = model.is_of_paths.copy()
        for own in self._kept.values():
            is_held[own.auxiliary] = own.is_strict or not only_strict
        lower = np.where(is_held, true_values, given.lower)
        upper = np.where(is_held, true_values, given.upper)
        amounts = model.commodities.amount_column[model.commodities.amount_column >= 0]
        sent = true_values[amounts]
        is_within = (
            np.abs(np.clip(sent, lower[amounts], upper[amounts]) - sent) <= given.error * sent
        )
        lower[amounts] = np.where(is_within, sent, np.maximum(lower[amounts], sent))
        upper[amounts] = np.where(is_within, sent, np.minimum(upper[amounts], sent))
        links = model.links_along(plan)
        lower[links] = np.maximum(lower[links], 1.0)
        matrix = replace(given, lower=lower, upper=upper)
        self._hold_shared_worst_cases(matrix)
        return matrix

    def _hold_shared_worst_cases(self, matrix: Matrix) -> None:
        """Fix each one whose loads are fixed."""
        for each in self.model.shared:
            if (matrix.lower == matrix.upper)[each.loads.indices].all():
                each.complete(matrix.lower)
                matrix.upper[each.auxiliary] = matrix.lower[each.auxiliary]

    def _best_with_integers(self, matrix: Matrix, values: Floats) -> Outcome:
        values = np.where(matrix.lower == matrix.upper, matrix.lower, values)
        known = np.where(self.model.is_of_paths & ~matrix.integer, np.abs(values), 0.0)
        known = np.where(known > 0, known, resized(self._matrix.sizes, len(known)))
        with self._state.phase("repair"):
            sizes = ranges.guessed_sizes(self._matrix, known)
            best = repaired(matrix, values, sizes, self._state.remaining)
        if best.termination in STOP_REASONS:
            raise Stop(STOP_REASONS[best.termination])
        return best


def _key_of(plan: Plan) -> int:
    parts = plan.owner, plan.paths.starts, plan.paths.rows, plan.amounts
    return hash(tuple(each.tobytes() for each in parts))
