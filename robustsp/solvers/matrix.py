"""A MILP as arrays."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, vstack

from robustsp.arrays import Floats, Ints, Mask, joined, resized
from robustsp.tolerances import CLEARLY_LESS, CURVE_ERROR, LIMIT_TOLERANCE, ROUNDING, TIE


class Form(NamedTuple):
    """The linear expression constant + factors @ values[columns]."""

    columns: Ints
    factors: Floats
    constant: float = 0.0

    def at(self, values: Floats) -> float:
        return float(self.factors @ values[self.columns]) + self.constant


def as_matrix(forms: list[Form], width: int) -> csr_array:
    """A row for each form, without its constant."""
    starts = np.cumsum([0, *(len(each.columns) for each in forms)])
    factors = np.concatenate([np.empty(0), *(each.factors for each in forms)])
    columns = joined(each.columns for each in forms)
    return csr_array((factors, columns, starts), shape=(len(forms), width))


@dataclass(frozen=True)
class Rows:
    """Linear constraints `lower <= coefficients @ values <= upper`."""

    coefficients: csr_array
    lower: Floats
    upper: Floats

    def __post_init__(self) -> None:
        # SciPy would sort the entries in place later, when their arrays may be shared.
        self.coefficients.sum_duplicates()
        if not self.coefficients.data.all():
            self.coefficients.eliminate_zeros()

    def __len__(self) -> int:
        return len(self.lower)

    @classmethod
    def none(cls, width: int) -> Rows:
        return cls(csr_array((0, width)), np.empty(0), np.empty(0))

    @classmethod
    def of_bounds(cls, matrix: Matrix, columns: Ints) -> Rows:
        """A row for each of these columns, which says what its bounds say."""
        count = len(columns)
        ones = csr_array((np.ones(count), columns, np.arange(count + 1)), (count, len(matrix.cost)))
        return cls(ones, matrix.lower[columns], matrix.upper[columns])

    @classmethod
    def single(
        cls, columns: ArrayLike, values: ArrayLike, lower: float = -np.inf, upper: float = np.inf
    ) -> Rows:
        """One row. `values` may be one number for all its columns."""
        indices = np.array(columns, dtype=np.intp)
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

    def take(self, rows: Ints | Mask) -> Rows:
        """Some of the rows."""
        return Rows(self.coefficients[rows], self.lower[rows], self.upper[rows])

    def per_row(self, reduce: np.ufunc, entries: Floats, empty: float) -> Floats:
        """One number an entry of the matrix, reduced to one a row."""
        starts = self.coefficients.indptr
        found = np.full(len(self), float(empty))
        filled = starts[1:] > starts[:-1]
        found[filled] = reduce.reduceat(entries, starts[:-1][filled])
        return found

    def owners(self) -> Ints:
        """The row of each entry."""
        return np.arange(len(self)).repeat(np.diff(self.coefficients.indptr))

    def helps_to_rise(self) -> Mask:
        """For each entry, whether a higher value of its column can help to keep its row."""
        owner = self.owners()
        is_positive = self.coefficients.data > 0
        return np.where(is_positive, self.lower[owner] > -np.inf, self.upper[owner] < np.inf)

    def are_broken_beyond(self, tolerance: float, values: Floats) -> bool:
        """Whether a row is off by more than this share of its terms, its largest factor and 1."""
        values = values[: self.coefficients.shape[1]]
        sizes = abs(self.coefficients)
        scale = 1 + sizes @ np.abs(values) + self.per_row(np.maximum, sizes.data, 0.0)
        activity = self.coefficients @ values
        excess = np.maximum(self.lower - activity, activity - self.upper)
        return not (excess <= tolerance * scale).all()


@dataclass(frozen=True, eq=False)
class Cone:
    """The convex constraint top² ≥ constant + weights @ columns², with top ≥ 0."""

    top: int
    columns: Ints
    weights: Floats
    constant: float = 0.0

    def norm(self, values: Floats) -> float:
        return float(np.sqrt(self.constant + self.weights @ values[self.columns] ** 2))

    def tangent(self, values: Floats) -> Rows:
        norm = self.norm(values)
        slopes = self.weights * values[self.columns] / norm
        return Rows.single(np.r_[self.top, self.columns], np.r_[1.0, -slopes], self.constant / norm)


@dataclass(frozen=True)
class Matrix:
    """Minimise `cost @ values + offset` within `rows` and the columns' bounds.

    Each pair (y, x) in `squares` adds the convex constraint `values[y] >= values[x] ** 2`.
    SCIP enforces those; for other solvers the caller adds tangents, as it does for all `cones`.
    `sizes` has the typical value of each of the first columns, or 0 where that is unknown.
    `noise` is the relative error of a solution's values, where those come from an LP.
    """

    cost: Floats
    offset: float
    lower: Floats
    upper: Floats
    integer: Mask
    rows: Rows
    squares: list[tuple[int, int]] = field(default_factory=list)
    cones: list[Cone] = field(default_factory=list)
    sizes: Floats = field(default_factory=lambda: np.empty(0))
    noise: float = 0.0

    @property
    def curved(self) -> tuple[list[int], list[int]]:
        """The columns that squares and cones bound from below, and those by which they do."""
        tops = [y for y, _ in self.squares] + [cone.top for cone in self.cones]
        return tops, [x for _, x in self.squares] + [c for k in self.cones for c in k.columns]

    @property
    def binary(self) -> Mask:
        return self.integer & (self.lower >= 0) & (self.upper <= 1)

    @property
    def error(self) -> float:
        """The relative error that a continuous value may have."""
        return TIE + self.noise

    def value(self, values: Floats) -> float:
        """The objective."""
        return float(self.cost @ values) + self.offset

    def rounded(self, values: Floats) -> Floats:
        """A solver's values, with the integers made whole and all put within their bounds."""
        values = values[: len(self.cost)]
        return np.clip(np.where(self.integer, np.rint(values), values), self.lower, self.upper)

    def allowance(self, rows: Rows, values: Floats) -> Floats:
        """By how much `values` may break each of these rows, and still count as keeping it.

        That is the rounding error of its terms, and 1e-9 of its smallest typical term or of 1. The
        second part lets 0 meet a side of 0.1 + 0.2 − 0.3. A big M widens a row only by its own
        last digits.
        """
        factors = abs(rows.coefficients)
        sizes = resized(self.sizes, len(values))
        typical_terms = factors.data * np.where(sizes > 0, sizes, 1.0)[factors.indices]
        smallest = rows.per_row(np.minimum, typical_terms, 1.0)
        errors = self._errors(values) + 2 * ROUNDING * np.abs(values) * self.integer
        of_zero = LIMIT_TOLERANCE * np.minimum(smallest, 1.0) + (ROUNDING + self.noise) * smallest
        return of_zero + factors @ errors

    def _errors(self, values: Floats) -> Floats:
        """The absolute error that each value may have."""
        errors = self.error * np.abs(values)
        if self.noise:
            tops = self.curved[0]
            sizes = np.maximum(np.abs(values), resized(self.sizes, len(values)))
            errors[tops] = CURVE_ERROR * sizes[tops]
        return np.where(self.integer, 0.0, errors)

    def violated(self, rows: Rows, values: Floats) -> Ints:
        """Those of these rows that `values` break by more than their `allowance`."""
        activity = rows.coefficients @ values
        suspects = np.flatnonzero(~((activity >= rows.lower) & (activity <= rows.upper)))
        rows = rows.take(suspects)
        activity = activity[suspects]
        slack = self.allowance(rows, values)
        is_kept = (activity >= rows.lower - slack) & (activity <= rows.upper + slack)
        return suspects[~is_kept]

    def admits(self, values: Floats) -> bool:
        """Whether `values` keep every domain, bound, row and square. Nothing else is a solution."""
        slack = self._errors(values)
        # Tangents reach a curve only in the limit, so curves get a wider allowance.
        lifted = values + np.maximum(slack, LIMIT_TOLERANCE * np.abs(values) * ~self.integer)
        return bool(
            (values == np.rint(values))[self.integer].all()
            and ((values >= self.lower - slack) & (values <= self.upper + slack)).all()
            and all(lifted[y] >= values[x] ** 2 for y, x in self.squares)
            and all(lifted[cone.top] >= cone.norm(values) for cone in self.cones)
            and not len(self.violated(self.rows, values))
        )

    def tangents(self, values: Floats) -> list[Rows]:
        """For each square and cone that `values` break, its tangent there."""
        return [
            tangent(y, x, values[x])
            for y, x in self.squares
            if values[y] < values[x] ** 2 * CLEARLY_LESS
        ] + [
            c.tangent(values)
            for c in self.cones
            if max(values[c.top], 0) < c.norm(values) * CLEARLY_LESS
        ]

    def with_rows(self, rows: list[Rows]) -> Matrix:
        return replace(self, rows=Rows.stack([self.rows, *rows], len(self.cost))) if rows else self

    def with_squares(self, pairs: list[tuple[int, int]]) -> Matrix:
        return replace(self, squares=list(dict.fromkeys(self.squares + pairs)))

    def with_columns(self, count: int) -> Matrix:
        """The same with more continuous columns between 0 and 1, which have no cost."""
        none = np.zeros(count)
        return replace(
            self,
            cost=np.r_[self.cost, none],
            lower=np.r_[self.lower, none],
            upper=np.r_[self.upper, none + 1],
            integer=np.r_[self.integer, none > 0],
            rows=Rows.stack([self.rows], len(self.cost) + count),
        )


def tangent(y: int, x: int, at: float) -> Rows:
    """The row y ≥ 2·at·x − at², which every y ≥ x² keeps."""
    return Rows.single([y, x], [1.0, -2 * at], lower=-(at**2))


def ones_at(lines: Ints, columns: Ints, shape: tuple[int, int]) -> csr_array:
    """A matrix with a 1 at each of these places."""
    return csr_array((np.ones(len(lines)), (lines, columns)), shape)
