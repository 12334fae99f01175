"""A linear program on HiGHS that gains rows and columns between solves."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from robustsp.arrays import Floats, Ints

_SECONDS_BETWEEN_CHECKPOINTS = 0.2
_LARGEST = 1e12  # HiGHS refuses far larger numbers.
_LARGEST_BOUND = 1e19  # It takes 1e20 for infinity, and refuses that as a lower bound.


def small_lp(**options: Any) -> Any:
    """A silent HiGHS without presolve, which runs on the caller's thread."""
    import highspy  # Many solves never get here, and need not pay for the import.

    highs: Any = highspy.Highs()
    # A pool of workers would hang a forked process.
    for name, value in {"output_flag": False, "presolve": "off", "threads": 1, **options}.items():
        highs.setOptionValue(name, value)
    return highs


def run(highs: Any) -> str:
    """Solve a `small_lp`, and return the name of its status, such as "kOptimal"."""
    if highs.run().name == "kError":  # This thread has solved with more threads before.
        highs.setOptionValue("threads", 0)
        highs.run()
    return highs.getModelStatus().name


class Solution(NamedTuple):
    objective: float
    values: Floats
    duals: Floats


class GrowingLp:
    """It minimises. Callers take only directions from it, so numbers out of range are cut short."""

    def __init__(self) -> None:
        self._highs = small_lp(dual_feasibility_tolerance=1e-9)
        self._has_new_columns = False

    def add_columns(self, cost: Floats, lower: Floats, upper: Floats, entries: csr_array) -> None:
        """`entries` has a row for each new column, with its factors in the rows so far."""
        self._highs.addCols(len(cost), _tamed(cost), *_in_range(lower, upper), *_packed(entries))
        self._has_new_columns = True

    def add_rows(self, lower: Floats, upper: Floats, entries: csr_array) -> None:
        self._highs.addRows(len(lower), *_in_range(lower, upper), *_packed(entries))
        self._has_new_columns = False

    def prefer_dual_simplex(self) -> None:
        """Say that the last columns only serve new rows, which leave the basis dual feasible."""
        self._has_new_columns = False

    def set_costs(self, columns: Ints, cost: Floats) -> None:
        self._highs.changeColsCost(len(columns), columns.astype(np.int32), _tamed(cost))

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        columns, first = np.unique(columns, return_index=True)  # HiGHS refuses any twice.
        self._highs.changeColsBounds(
            len(first), columns.astype(np.int32), *_in_range(lower[first], upper[first])
        )
        self._has_new_columns = False

    def solve(self, checkpoint: Callable[[], None]) -> Solution | None:
        """The optimum, or None if HiGHS finds none. It goes on from the last basis."""
        highs, status = self._highs, "kTimeLimit"
        # New columns keep the basis primal feasible, and new rows or bounds keep it dual feasible.
        highs.setOptionValue("simplex_strategy", 4 if self._has_new_columns else 1)
        while status == "kTimeLimit":
            checkpoint()
            highs.setOptionValue("time_limit", highs.getRunTime() + _SECONDS_BETWEEN_CHECKPOINTS)
            status = run(highs)
        if status != "kOptimal":
            highs.clearSolver()
            return None
        found = highs.getSolution()
        return Solution(
            highs.getObjectiveValue(), np.array(found.col_value), np.array(found.row_dual)
        )


def _tamed(numbers: Floats) -> Floats:
    return np.clip(numbers, -_LARGEST, _LARGEST)


def _in_range(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    return np.minimum(lower, _LARGEST_BOUND), np.maximum(upper, -_LARGEST_BOUND)


def _packed(entries: csr_array) -> tuple[Any, ...]:
    starts, indices = entries.indptr.astype(np.int32), entries.indices.astype(np.int32)
    return entries.nnz, starts, indices, _tamed(entries.data)
