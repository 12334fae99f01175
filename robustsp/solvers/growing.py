"""A linear program on HiGHS that gains and loses rows and columns between solves."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from robustsp.arrays import Floats, Ints

TOLERANCE = 1e-9  # Of rows and of reduced costs.

_ROWS_OF_A_LONG_RUN = 400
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
    reduced_costs: Floats
    activity: Floats
    duals: Floats


class GrowingLp:
    """It minimises. Callers take only directions from it, so numbers out of range are cut short.

    Attributes
    ----------
    is_unbounded
        Whether that is why the last solve has no optimum.
    """

    def __init__(self) -> None:
        self._highs = small_lp(
            simplex_scale_strategy=0,
            primal_feasibility_tolerance=TOLERANCE,
            dual_feasibility_tolerance=TOLERANCE,
        )
        self.is_unbounded = False

    def add_columns(self, cost: Floats, lower: Floats, upper: Floats, entries: csr_array) -> None:
        """`entries` has a row for each new column, with its factors in the rows so far."""
        self._highs.addCols(len(cost), _tamed(cost), *_in_range(lower, upper), *_packed(entries))

    def add_rows(self, lower: Floats, upper: Floats, entries: csr_array) -> None:
        self._highs.addRows(len(lower), *_in_range(lower, upper), *_packed(entries))

    def delete(self, rows: Ints, columns: Ints) -> None:
        """The basis stays valid if these rows are slack and these columns are not basic."""
        self._highs.deleteCols(len(columns), columns.astype(np.int32))
        self._highs.deleteRows(len(rows), rows.astype(np.int32))

    def set_costs(self, columns: Ints, cost: Floats) -> None:
        self._highs.changeColsCost(len(columns), columns.astype(np.int32), _tamed(cost))

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        bounds = _in_range(lower, upper)
        self._highs.changeColsBounds(len(columns), columns.astype(np.int32), *bounds)

    def set_sides(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        self._highs.changeRowsBounds(len(rows), rows.astype(np.int32), *_in_range(lower, upper))

    def solve(self, checkpoint: Callable[[], None]) -> Solution | None:
        """The optimum, or None if HiGHS finds none. It goes on from the last basis."""
        highs = self._highs
        if not highs.getNumCol():
            nothing = np.zeros(highs.getNumRow())
            return Solution(0.0, np.empty(0), np.empty(0), nothing, nothing)
        status = self._run(checkpoint)
        if status not in ("kOptimal", "kUnbounded", "kInfeasible"):
            highs.clearSolver()  # A fresh start often gets past numerical trouble.
            status = self._run(checkpoint)
        self.is_unbounded = "Unbounded" in status
        if status != "kOptimal":
            highs.clearSolver()
            return None
        found = highs.getSolution()
        parts = found.col_value, found.col_dual, found.row_value, found.row_dual
        return Solution(highs.getObjectiveValue(), *map(np.array, parts))

    def central_duals(self) -> Floats | None:
        """Duals from the middle of all optimal ones, by the interior point method; or None."""
        highs = small_lp(
            solver="ipm",
            run_crossover="off",
            ipm_optimality_tolerance=1e-10,
            ipm_iteration_limit=80,
        )
        highs.passModel(self._highs.getLp())
        if run(highs) != "kOptimal":
            return None
        duals = np.array(highs.getSolution().row_dual)
        return np.where(np.abs(duals) > 10 * TOLERANCE, duals, 0.0)

    def _run(self, checkpoint: Callable[[], None]) -> str:
        """A pause would cost the simplex method its weights, so a long run calls `checkpoint`."""
        highs, stops = self._highs, list[BaseException]()

        def look_up(event: Any) -> None:
            try:
                checkpoint()
            except BaseException as stop:  # It must not unwind through HiGHS.
                stops.append(stop)
            if stops:
                event.interrupt()

        checkpoint()
        if highs.getNumRow() < _ROWS_OF_A_LONG_RUN:
            status = run(highs)
        else:
            with _holding_ctrl_c(stops):
                highs.cbSimplexInterrupt.subscribe(look_up)
                status = run(highs)
                highs.cbSimplexInterrupt.clear()
        if stops:
            raise stops[0]
        return status


@contextmanager
def _holding_ctrl_c(stops: list[BaseException]) -> Iterator[None]:
    """Python would raise it as a callback begins, before any `try`, and that crashes HiGHS."""
    handler: Any = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return

    def hold(*arguments: Any) -> None:
        try:
            handler(*arguments)
        except BaseException as stop:
            stops.append(stop)

    signal.signal(signal.SIGINT, hold)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _tamed(numbers: Floats) -> Floats:
    return np.clip(numbers, -_LARGEST, _LARGEST)


def _in_range(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    return np.minimum(lower, _LARGEST_BOUND), np.maximum(upper, -_LARGEST_BOUND)


def _packed(entries: csr_array) -> tuple[Any, ...]:
    starts, indices = entries.indptr.astype(np.int32), entries.indices.astype(np.int32)
    return entries.nnz, starts, indices, _tamed(entries.data)
