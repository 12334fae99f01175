"""The best continuous values for given integers, to the precision that `Matrix.admits` asks."""

from __future__ import annotations

import math
import time
from dataclasses import replace

import numpy as np

from robustsp.arrays import Floats
from robustsp.solvers.adapter import Outcome, SolverSettings, Termination
from robustsp.solvers.highs import HighsAdapter
from robustsp.solvers.matrix import Matrix
from robustsp.solvers.scaling import power_of_two

_TIGHT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-9}
_MOST_TANGENTS = 100


def relaxation(
    matrix: Matrix, sizes: Floats, seconds: float, near: Floats | None = None
) -> Outcome:
    """The linear relaxation on HiGHS, with tangents for the squares, first those at `near`."""
    deadline = time.perf_counter() + seconds
    costs = np.abs(matrix.cost * np.where(sizes > 0, sizes, 1.0))[matrix.lower < matrix.upper]
    costs = costs[costs > 0]
    unit = power_of_two(max(costs.min(), costs.max() / 2**40)) if len(costs) else 1.0
    solver = HighsAdapter(matrix, SolverSettings(options=_TIGHT), sizes, float(unit))
    tangents = [] if near is None else matrix.tangents(near)
    for _ in range(_MOST_TANGENTS):
        if tangents:
            solver.add_rows(tangents)
        outcome = solver.solve(deadline - time.perf_counter(), relax=True)
        if outcome.termination is not Termination.OPTIMAL or outcome.values is None:
            return replace(outcome, values=None, objective=None, bound=-math.inf)
        if near is not None and np.array_equal(near, outcome.values):
            break
        near = outcome.values
        if not (tangents := matrix.tangents(near)):
            break
    return outcome


def repaired(matrix: Matrix, values: Floats, sizes: Floats, seconds: float) -> Outcome:
    """The optimum with the integers fixed at `values`, which must be whole."""
    lower, upper = (np.where(matrix.integer, values, side) for side in (matrix.lower, matrix.upper))
    below = values.copy()
    below[matrix.curved[0]] = -1.0
    outcome = relaxation(replace(matrix, lower=lower, upper=upper), sizes, seconds, below)
    if outcome.values is None:
        return outcome
    values = matrix.rounded(outcome.values)
    floors = [values[x] ** 2 for _, x in matrix.squares] + [c.norm(values) for c in matrix.cones]
    for y, floor in zip(matrix.curved[0], floors, strict=True):
        lifted = values.copy()
        lifted[y] = max(values[y], floor)
        values = lifted if matrix.admits(lifted) else values
    return replace(outcome, values=values)
