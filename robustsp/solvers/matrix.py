"""A MILP as arrays."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, vstack

from robustsp.arrays import Floats, Ints, Mask


@dataclass(frozen=True)
class Rows:
    """Linear constraints `lower <= coefficients @ values <= upper`."""

    coefficients: csr_array
    lower: Floats
    upper: Floats

    def __len__(self) -> int:
        return len(self.lower)

    @classmethod
    def single(
        cls, columns: ArrayLike, values: ArrayLike, lower: float = -np.inf, upper: float = np.inf
    ) -> Rows:
        """One row. `values` may be one number for all its columns."""
        indices = np.asarray(columns, dtype=np.intp)
        data = np.broadcast_to(np.asarray(values, dtype=float), indices.shape).copy()
        shape = 1, int(indices.max(initial=0)) + 1
        matrix = csr_array((data, indices, [0, len(indices)]), shape=shape)
        return cls(matrix, np.array([lower], dtype=float), np.array([upper], dtype=float))

    @classmethod
    def stack(cls, parts: Iterable[Rows], width: int) -> Rows:
        """The rows of all parts, over `width` columns."""
        parts = list(parts)
        blocks = [
            csr_array((block.data, block.indices, block.indptr), shape=(block.shape[0], width))
            for block in (part.coefficients for part in parts)
        ]
        return cls(
            vstack(blocks, format="csr"),
            np.concatenate([part.lower for part in parts]),
            np.concatenate([part.upper for part in parts]),
        )

    def violated(self, values: Floats, tolerance: float = 1e-9) -> Ints:
        """The rows that `values` break by more than `tolerance` times the size of their terms."""
        activity = self.coefficients @ values
        slack = tolerance * (abs(self.coefficients) @ np.abs(values))
        return np.flatnonzero((activity < self.lower - slack) | (activity > self.upper + slack))


@dataclass(frozen=True)
class Matrix:
    """Minimise `cost @ values + offset` within `rows` and the columns' bounds.

    Each pair (y, x) in `squares` adds the convex constraint `values[y] >= values[x] ** 2`.
    SCIP enforces those; for other solvers the caller adds tangents.
    """

    cost: Floats
    offset: float
    lower: Floats
    upper: Floats
    integer: Mask
    rows: Rows
    squares: list[tuple[int, int]] = field(default_factory=list)

    def admits(self, values: Floats) -> bool:
        """Whether `values` keep the bounds, the rows and the squares."""
        slack = 1e-9 * np.abs(values)
        return bool(
            ((values >= self.lower - slack) & (values <= self.upper + slack)).all()
            and not len(self.rows.violated(values))
            and all(values[y] + slack[y] >= values[x] ** 2 for y, x in self.squares)
        )
