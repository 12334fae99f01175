"""A linear program with its duals, which are checked against its solution."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from robustsp.arrays import Floats
from robustsp.solvers import adapter_for
from robustsp.solvers.adapter import Outcome, SolverSettings, Termination
from robustsp.solvers.matrix import Matrix
from robustsp.solvers.ranges import natural_sizes
from robustsp.tolerances import BEYOND_TOLERANCE, SOLVER_TOLERANCE, ZERO


def solve_linear(
    matrix: Matrix, settings: SolverSettings, deadline: float, checkpoint: Callable[[], None]
) -> tuple[Outcome, Floats]:
    """The outcome, and each row's dual if it is optimal. It is never "infeasible or unbounded"."""

    def attempt(matrix: Matrix, sizes: Floats | None) -> tuple[Outcome, Floats]:
        solver = adapter_for(settings.name)(matrix, settings, sizes, None, checkpoint)
        outcome = solver.solve(deadline - time.perf_counter(), relax=True, with_duals=True)
        is_solved = outcome.termination is Termination.OPTIMAL
        return outcome, solver.duals() if is_solved else np.zeros(len(matrix.rows))

    sizes = natural_sizes(matrix)
    outcome, duals = attempt(matrix, sizes)
    if outcome.termination in (Termination.UNBOUNDED, Termination.INFEASIBLE_OR_UNBOUNDED):
        any_point = attempt(replace(matrix, cost=0 * matrix.cost), sizes)[0]
        is_feasible = any_point.termination is Termination.OPTIMAL
        return Outcome(Termination.UNBOUNDED if is_feasible else any_point.termination), duals
    if outcome.termination is Termination.OPTIMAL and not _is_certified(matrix, outcome, duals):
        return Outcome(Termination.NUMERICAL_TROUBLE), duals
    return outcome, duals


def _is_certified(matrix: Matrix, outcome: Outcome, duals: Floats) -> bool:
    """Whether the duals' bound meets the solution's objective, by complementary slackness."""
    rows = matrix.rows
    values = outcome.values
    assert values is not None
    reduced = matrix.cost - duals @ rows.coefficients
    scale = np.abs(matrix.cost) + np.abs(duals) @ abs(rows.coefficients)
    has_no_end = np.where(reduced > 0, matrix.lower == -np.inf, matrix.upper == np.inf)
    if (has_no_end & (matrix.cost != 0) & (np.abs(reduced) > BEYOND_TOLERANCE * scale)).any():
        return False
    activity = rows.coefficients @ values
    factors = np.r_[np.where(np.abs(reduced) > SOLVER_TOLERANCE * scale, reduced, 0.0), duals]
    ends = np.where(factors > 0, np.r_[matrix.lower, rows.lower], np.r_[matrix.upper, rows.upper])
    points = np.r_[values, activity]
    # Where there is no bound, a factor of the wrong sign is judged by the size of the solution.
    distances = np.where(np.isfinite(ends), np.abs(points - ends), np.abs(points))
    size = scale @ np.abs(values) + ZERO * np.abs(matrix.cost).max(initial=0)
    return bool(np.abs(factors) @ distances <= BEYOND_TOLERANCE * size)
