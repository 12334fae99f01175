"""Powers of two that bring a matrix into the range where solvers can be trusted.

Both solvers drop coefficients below 1e-9, HiGHS refuses those from 1e15, and all their
tolerances are absolute. Data of ordinary size is left exactly as it is.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from robustsp.arrays import Floats
from robustsp.solvers.matrix import Matrix, Rows

_LARGEST_LEFT_ALONE = 2.0**20
_SCALED_SIZE = 2.0**10


def unit_for(size: ArrayLike, least: float = 8.0) -> Floats:
    """The unit in which values of about `size` are of comfortable size; 1 if they are already."""
    sizes = np.asarray(size, dtype=float)
    leave = (sizes == 0) | ((least <= sizes) & (sizes <= _LARGEST_LEFT_ALONE))
    return np.where(leave, 1.0, power_of_two(sizes) / _SCALED_SIZE)


class Scaling:
    """The solver's value of column j is the true value divided by `units[j]`.

    `sizes` are the typical values of continuous columns, 0 where unknown. The solver's objective
    counts in `objective_unit`, which by default suits the largest cost.
    """

    def __init__(self, matrix: Matrix, sizes: Floats | None, objective_unit: float | None) -> None:
        self.units = np.ones(len(matrix.cost)) if sizes is None else unit_for(sizes)
        self.units[matrix.integer] = 1.0  # In any other unit, other values would be the whole ones.
        cost = matrix.cost * self.units
        self.objective_unit = objective_unit or float(unit_for(np.abs(cost).max(initial=0), 1 / 8))
        self.matrix = replace(
            matrix,
            cost=cost / self.objective_unit,
            offset=matrix.offset / self.objective_unit,
            lower=matrix.lower / self.units,
            upper=matrix.upper / self.units,
            rows=self.rows(matrix.rows),
        )

    def add_columns(self, count: int) -> None:
        self.units = np.append(self.units, np.ones(count))

    def rows(self, rows: Rows) -> Rows:
        """Rows in the solver's units. One with a rescaled column takes its scale from that."""
        given = rows.coefficients
        values = given.data * self.units[given.indices]
        owner = rows.owners()
        largest = rows.per_row(np.maximum, np.abs(values), 0.0)
        rescaled = self.units[given.indices] != 1
        largest_rescaled = rows.per_row(np.maximum, np.abs(values) * rescaled, 0.0)
        divisor = np.where(
            largest_rescaled > 0, power_of_two(largest_rescaled), unit_for(largest, least=1 / 8)
        )
        divisor = np.maximum(divisor, power_of_two(largest) / 2.0**36 * (largest > 0))
        self.divisors = divisor  # Of the rows that were scaled last.
        parts = values / divisor[owner], given.indices, given.indptr
        matrix = csr_array(parts, shape=given.shape, copy=True)
        matrix.eliminate_zeros()
        return Rows(matrix, rows.lower / divisor, rows.upper / divisor)


def power_of_two(sizes: ArrayLike) -> Floats:
    """The largest power of two that is not above each size."""
    return np.ldexp(0.5, np.frexp(sizes)[1])
