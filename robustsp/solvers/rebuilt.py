"""The base of the adapters that hand the whole matrix over anew for each run."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from robustsp.errors import InputError, SolverError, cause_of
from robustsp.solvers.adapter import Adapter, Attempt, Outcome, Termination
from robustsp.solvers.matrix import Matrix, Rows


class RebuiltAdapter(Adapter):
    """Keeps the matrix with its added rows and columns. A subclass only solves a matrix."""

    _TIME_TO_REPORT = 0.1

    @abstractmethod
    def _solve(self, matrix: Matrix, request: Attempt) -> Outcome:
        """Solve a matrix that has a row, a column, and no row with two different finite sides."""

    def _load(self, matrix: Matrix) -> None:
        self._matrix = matrix

    def _add_rows(self, rows: Rows) -> None:
        self._matrix = self._matrix.with_rows([rows])

    def _add_columns(self, count: int) -> None:
        self._matrix = self._matrix.with_columns(count)

    def _run(self, request: Attempt) -> Outcome:
        # Some solvers fail on a model with no row or no column, which our presolve can leave.
        width = len(self._matrix.cost)
        matrix = self._matrix.with_columns(1).with_rows([Rows.single([width], 1.0, lower=0.0)])
        matrix = replace(matrix, rows=_one_sided(matrix.rows))
        if request.relax:
            matrix = replace(matrix, integer=np.zeros(width + 1, dtype=bool))
        has_start = request.start is not None and matrix.integer.any()
        request = replace(request, start=np.r_[request.start, 0.0] if has_start else None)
        try:
            outcome = self._solve(matrix, request)
        except InputError:
            raise
        except Exception as error:
            if self._stopping:  # Ctrl-C reached the solver's process as well.
                return Outcome(Termination.INTERRUPT)
            raise SolverError(self._complaint(error, matrix)) from error
        return outcome if outcome.values is None else replace(outcome, values=outcome.values[:-1])

    def _is_too_large(self, error: Exception) -> bool:
        """Whether the error means that the solver's licence does not cover a model of this size."""
        return False

    def _complaint(self, error: Exception, matrix: Matrix) -> str:
        name = self.settings.name
        if self._is_too_large(error):
            return (
                f"the model, with {len(matrix.cost):,} variables and {len(matrix.rows):,} rows, is "
                f"too large for this size-limited licence of {name}. Use a full licence, or the "
                "solver highs or scip."
            )
        number = getattr(error, "errno", None)
        code = f" (its error {number})" if number else ""
        return f"{name} failed{code}: {cause_of(error)}"

    def _write_log(self, text: str) -> None:
        if self.settings.log is True:
            print(text, end="")
        elif self.settings.log is not False:
            with Path(self.settings.log).open("a", encoding="utf-8") as log:
                log.write(text)


@contextmanager
def refusal_named(solver: str, name: object, value: Any) -> Iterator[None]:
    """Turn a solver's complaint about an option into ours."""
    try:
        yield
    except Exception as error:
        message = f"{solver} refuses its option {name!r} = {value!r} ({cause_of(error)})."
        raise InputError(message) from None


def senses_and_sides(rows: Rows, letters: str) -> tuple[list[str], list[float]]:
    """One-sided rows as solvers take them; `letters` are those for ≤, = and ≥."""
    kind = np.where(rows.lower == rows.upper, 1, 2 * (rows.upper == np.inf))
    return [letters[each] for each in kind], np.where(kind, rows.lower, rows.upper).tolist()


def _one_sided(rows: Rows) -> Rows:
    ranged = (rows.lower < rows.upper) & (rows.lower > -np.inf) & (rows.upper < np.inf)
    below = replace(rows, lower=np.where(ranged, -np.inf, rows.lower))
    above = replace(rows, upper=np.full(len(rows), np.inf)).take(ranged)
    return Rows.stack([below, above], rows.coefficients.shape[1])
