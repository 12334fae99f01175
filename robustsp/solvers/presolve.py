"""What can be read off the bounds of a matrix before a solver sees it.

A solver's tolerance, times a big M, is no longer small. So fixed columns are taken out here, in
the model's own units, and each big M is cut to the least value that does its job.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from robustsp.arrays import Floats, Ints
from robustsp.solvers.matrix import Matrix, Rows
from robustsp.tolerances import ROUNDING

_ROUNDS_OF_PROPAGATION = 12
_CANCELLED = 1e-4  # A difference this small beside its terms has lost digits that matter.


class Restriction:
    """A matrix without its fixed columns, and without the rows that the bounds already keep."""

    def __init__(self, whole: Matrix) -> None:
        self._whole = whole
        self.free = whole.lower != whole.upper
        self.free[[column for pair in whole.squares for column in pair]] = True
        self._fixed = np.where(self.free, 0.0, whole.lower)
        self.is_contradicted = bool((whole.lower > whole.upper).any())
        free = self.free
        number = self.free.cumsum() - 1
        self.matrix = Matrix(
            whole.cost[free],
            whole.value(self._fixed),
            whole.lower[free],
            whole.upper[free],
            whole.integer[free],
            self.rows(whole.rows),
            [(int(number[y]), int(number[x])) for y, x in whole.squares],
        )

    def add_columns(self, count: int) -> None:
        self._whole = self._whole.with_columns(count)
        self.free = np.r_[self.free, np.ones(count, dtype=bool)]
        self._fixed = np.r_[self._fixed, np.zeros(count)]

    def expanded(self, values: Floats) -> Floats:
        """Values for all columns, from those of the free ones."""
        whole = self._fixed.copy()
        whole[self.free] = values
        return whole

    def rows(self, rows: Rows) -> Rows:
        """Rows over the free columns. `kept` then says which of the given ones they are."""
        whole = self._whole
        given = rows.coefficients
        taken = given @ self._fixed
        size = abs(given) @ np.abs(self._fixed)
        lower, upper = (_difference(side, taken, size) for side in (rows.lower, rows.upper))
        left = Rows(given if self.free.all() else given[:, self.free], lower, upper)
        least, most = activity_range(left, whole.lower[self.free], whole.upper[self.free])
        is_empty = np.diff(left.coefficients.indptr) == 0
        broken = whole.violated(rows.take(is_empty), self._fixed)
        self.is_contradicted |= bool(len(broken))
        self.kept = ~is_empty & ((least < lower) | (most > upper))
        return left if self.kept.all() else left.take(self.kept)


def activity_range(rows: Rows, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The least and the most that each row's sum can be within the columns' bounds."""
    least, most = _term_range(rows, lower, upper)
    return rows.per_row(np.add, least, 0.0), rows.per_row(np.add, most, 0.0)


def propagated(matrix: Matrix, largest: Floats) -> Matrix:
    """The matrix with the bounds that its rows imply, where those are at most `largest` in size."""
    rows = matrix.rows
    lower = matrix.lower
    upper = matrix.upper
    factor = rows.coefficients.data
    column = rows.coefficients.indices
    owner = rows.owners()
    for _ in range(_ROUNDS_OF_PROPAGATION):
        least, most = _term_range(rows, lower, upper)
        at_most = _room(rows, owner, rows.upper, least) / factor
        at_least = -_room(rows, owner, -rows.lower, -most) / factor
        new_lower, new_upper = np.full(len(lower), -np.inf), np.full(len(upper), np.inf)
        np.maximum.at(new_lower, column, np.where(factor > 0, at_least, at_most))
        np.minimum.at(new_upper, column, np.where(factor > 0, at_most, at_least))
        new_lower = np.where(matrix.integer, np.ceil(new_lower), new_lower)
        new_upper = np.where(matrix.integer, np.floor(new_upper), new_upper)
        # A continuous column takes only its first bound: closing in on a value would leave a
        # sliver of a range, which is itself a trap for solvers.
        rises = (new_lower > lower) & (matrix.integer | (lower == -np.inf))
        falls = (new_upper < upper) & (matrix.integer | (upper == np.inf))
        rises &= np.abs(new_lower) <= largest
        falls &= np.abs(new_upper) <= largest
        margin = np.where(matrix.integer, 0.0, 1e-6 * largest)
        lower = np.where(rises, new_lower - margin, lower)
        upper = np.where(falls, new_upper + margin, upper)
        if not (rises.any() or falls.any()) or (lower > upper).any():
            break
    return replace(matrix, lower=lower, upper=upper)


def with_least_big_ms(matrix: Matrix) -> Matrix:
    """Cut each integer's coefficient in an inequality to the most by which the row can break.

    One step of that integer away from its worst bound keeps the row either way, so the integer
    solutions stay the same.
    """
    rows = matrix.rows
    sign = np.where(rows.upper < np.inf, 1.0, -1.0)
    side = np.where(sign > 0, rows.upper, -rows.lower)
    owner = rows.owners()
    column = rows.coefficients.indices
    factor = rows.coefficients.data * sign[owner]
    worst = np.where(factor > 0, matrix.upper[column], matrix.lower[column])
    terms = factor * worst
    size = rows.per_row(np.add, np.abs(terms), 0.0)
    is_open = ((rows.lower == -np.inf) != (rows.upper == np.inf)) & (size < np.inf)
    terms = np.where(is_open[owner], terms, 0.0)
    size = np.where(is_open, size, 0.0)
    excess = -_difference(side, rows.per_row(np.add, terms, 0.0), size)
    is_open &= excess > matrix.allowance(rows, np.zeros(len(matrix.cost))) + ROUNDING * size
    # A coefficient that is tiny beside the continuous terms would mislead a solver's presolve.
    continuous = rows.per_row(np.add, np.abs(terms) * ~matrix.integer[column], 0.0)
    least = np.maximum(excess, 1e-5 * continuous)
    cut = is_open[owner] & matrix.integer[column] & (np.abs(factor) > 100 * least[owner])
    if not cut.any():
        return matrix
    factor = np.where(cut, np.sign(factor) * np.where(cut, least[owner], 0.0), factor)
    most = rows.per_row(np.add, factor * np.where(is_open[owner], worst, 0.0), 0.0)
    side = np.where(np.bincount(owner[cut], minlength=len(rows)) > 0, most - excess, side)
    parts = factor * sign[owner], column, rows.coefficients.indptr
    tight = Rows(
        csr_array(parts, shape=rows.coefficients.shape),
        np.where(sign < 0, -side, rows.lower),
        np.where(sign > 0, side, rows.upper),
    )
    return replace(matrix, rows=tight)


def _term_range(rows: Rows, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    factor = rows.coefficients.data
    column = rows.coefficients.indices
    is_positive = factor > 0
    low = lower[column]
    high = upper[column]
    return factor * np.where(is_positive, low, high), factor * np.where(is_positive, high, low)


def _room(rows: Rows, owner: Ints, side: Floats, least: Floats) -> Floats:
    """The most that each term may be if all others in its row are at their `least`."""
    is_open = np.isinf(least)
    finite = np.where(is_open, 0.0, least)
    size = rows.per_row(np.add, np.abs(finite), 0.0) + np.abs(side)
    smallest = rows.per_row(np.minimum, np.abs(rows.coefficients.data), 0.0)
    room = side - rows.per_row(np.add, finite, 0.0) + 1e-8 * size + 1e-8 * smallest
    others_open = rows.per_row(np.add, is_open * 1.0, 0.0)[owner] > is_open
    return np.where(others_open, np.inf, room[owner] + finite)


def _difference(side: Floats, taken: Floats, size: Floats) -> Floats:
    """`side − taken`, less the digits that are only the rounding error of terms of that `size`."""
    left = side - taken
    noisy = np.flatnonzero(np.abs(left) < _CANCELLED * size)
    grid = 10.0 ** np.floor(np.log10(2 * ROUNDING * size[noisy]))
    rounded = np.rint(left[noisy] / grid) * grid
    left[noisy] = np.where(np.abs(left[noisy]) <= ROUNDING * size[noisy], 0.0, rounded)
    return left
