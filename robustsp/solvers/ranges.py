"""Finding the numbers of a model that lie too far apart for a solver's tolerances."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from robustsp.arrays import Floats
from robustsp.solvers.matrix import Matrix, Rows
from robustsp.solvers.repair import relaxation
from robustsp.tolerances import TIE, ZERO

_HEAVY = 1e3  # A term of the objective this many times the incumbent is bounded by the incumbent.
_SLIVER = 1e-3  # A range this small beside a column's size is lost in the solver's tolerance.
_TERMS_THAT_SET_A_SIZE = _ROUNDS_FOR_SIZES = 3
_FAR_LARGER = 1e3


def guessed_sizes(matrix: Matrix, known: Floats) -> Floats:
    """Sizes for the continuous columns that have none.

    A column that stands beside a sum of integers is about as large as a typical term of it, unless
    a row forces it to be far larger.
    """
    rows = matrix.rows
    given = rows.coefficients
    owner = rows.owners()
    is_whole = matrix.integer[given.indices]
    logs = np.log(np.abs(given.data))
    count = rows.per_row(np.add, is_whole.astype(float), 0.0)
    typical = rows.per_row(np.add, logs * is_whole, 0.0) / np.maximum(count, 1)
    tells = ~is_whole & (count[owner] >= _TERMS_THAT_SET_A_SIZE)
    guess = np.full(len(known), np.inf)
    np.minimum.at(guess, given.indices[tells], np.exp(typical[owner] - logs)[tells])
    forced = _forced_sizes(matrix, known)
    guess = np.where(forced > _FAR_LARGER * np.where(guess < np.inf, guess, 1.0), forced, guess)
    # Between these, a user's units are left alone.
    is_ordinary = (guess == np.inf) | ((guess > 1e-3) & (guess < 8))
    return np.where((known > 0) | is_ordinary, known, guess)


def _forced_sizes(matrix: Matrix, known: Floats) -> Floats:
    """How large a column must be to outweigh terms of known size alone, as in worst ≥ value."""
    rows = matrix.rows
    given = rows.coefficients
    terms = given.data * known[given.indices]
    is_unsized = ((known == 0) & ~matrix.integer)[given.indices]
    total = rows.per_row(np.add, terms, 0.0)
    size = np.abs(total)
    side = np.where(total < 0, rows.lower, rows.upper)
    none_cancel = rows.per_row(np.add, np.abs(terms), 0.0) <= size * (1 + TIE)
    has_one_unsized = rows.per_row(np.add, is_unsized * 1.0, 0.0) == 1
    to_outweigh = size * (none_cancel & has_one_unsized & (np.abs(side) < size / _FAR_LARGER))
    forced = np.zeros(len(known))
    np.maximum.at(forced, given.indices, is_unsized * to_outweigh[rows.owners()] / abs(given.data))
    return forced


def spread_sizes(matrix: Matrix, known: Floats) -> Floats:
    """Sizes for the continuous columns that share rows or curves with those of known size.

    Each is about as large as it must be to match the largest known term of its rows, unless its
    bounds keep it smaller.
    """
    rows = matrix.rows
    most = np.where(known > 0, np.inf, _reach(matrix))
    column = rows.coefficients.indices
    factors = np.abs(rows.coefficients.data)
    sizes = known.copy()
    for _ in range(_ROUNDS_FOR_SIZES):
        for y, x in matrix.squares:
            sizes[y] = sizes[y] or sizes[x] ** 2
        largest = rows.per_row(np.maximum, factors * sizes[column], 0.0)
        sizes = np.where(matrix.integer, sizes, _matching(rows, largest, sizes))
        sizes = np.minimum(sizes, most)
        for cone in matrix.cones:
            sizes[cone.top] = sizes[cone.top] or cone.norm(sizes)
    return sizes


def _reach(matrix: Matrix) -> Floats:
    """How far from 0 each column can be, by its bounds and by the rows that have no other."""
    alone = matrix.rows.take(np.diff(matrix.rows.coefficients.indptr) == 1)
    sides = np.sort([alone.lower, alone.upper] / alone.coefficients.data, axis=0)
    lower, upper = matrix.lower.copy(), matrix.upper.copy()
    np.maximum.at(lower, alone.coefficients.indices, sides[0])
    np.minimum.at(upper, alone.coefficients.indices, sides[1])
    return np.maximum(np.abs(lower), np.abs(upper))


def _matching(rows: Rows, size_of_row: Floats, sizes: Floats) -> Floats:
    """For each column of no size, the geometric mean of what would match each of its rows."""
    given = rows.coefficients
    entries = np.flatnonzero((sizes == 0)[given.indices])
    owner = given.indptr.searchsorted(entries, "right") - 1
    wanted = size_of_row[owner] / np.abs(given.data[entries])
    column = given.indices[entries][wanted > 0]
    logs = np.bincount(column, np.log(wanted[wanted > 0]), len(sizes))
    counts = np.bincount(column, minlength=len(sizes))
    return np.where(counts > 0, np.exp(logs / np.maximum(counts, 1)), sizes)


def natural_sizes(matrix: Matrix) -> Floats:
    """Sizes for the columns of a linear program, or 0 where its own units will do.

    A column between 0 and 1 has the size 1. The rows' sides tell only of the columns that get no
    size from those, since a side may be 0 but for rounding.
    """
    is_share = (matrix.lower >= 0) & (matrix.upper == 1)
    sizes = spread_sizes(matrix, is_share * 1.0)
    sides = np.abs([matrix.rows.lower, matrix.rows.upper])
    side = np.where(sides < np.inf, sides, 0.0).max(axis=0, initial=0.0)
    side[side < ZERO * np.median(side[side > 0] if side.any() else 0)] = 0.0
    sizes = spread_sizes(matrix, _matching(matrix.rows, side, sizes))
    return np.where((sizes > 1e-3) & (sizes < 8), 0.0, sizes)


def row_ranges(matrix: Matrix, sizes: Floats) -> Floats:
    """For each row, its largest term over its smallest one that is not a binary's.

    That is how far a column that is off by the solver's tolerance can move another.
    """
    rows = matrix.rows
    column = matrix.rows.coefficients.indices
    terms = np.abs(rows.coefficients.data) * np.where(sizes > 0, sizes, 1.0)[column]
    is_free = (matrix.lower < matrix.upper)[column]
    moved = np.where(is_free & ~matrix.binary[column], terms, np.inf)
    return rows.per_row(np.maximum, terms * is_free, 0.0) / rows.per_row(np.minimum, moved, np.inf)


def count_of_switches(matrix: Matrix) -> Floats:
    """For each row, the free integers whose coefficients are near the largest of them."""
    rows = matrix.rows
    is_open = matrix.integer & (matrix.lower < matrix.upper)
    sizes = np.abs(rows.coefficients.data) * is_open[rows.coefficients.indices]
    largest = rows.per_row(np.maximum, sizes, 0.0)[rows.owners()]
    return rows.per_row(np.add, (sizes > largest / 100) * 1.0, 0.0)


def switch_of(matrix: Matrix, rows: Rows) -> int | None:
    """The free integer column with the largest coefficient in these rows, if there is one."""
    column = rows.coefficients.indices
    is_open = (matrix.integer & (matrix.lower < matrix.upper))[column]
    sizes = np.abs(rows.coefficients.data) * is_open
    return int(column[sizes.argmax()]) if sizes.any() else None


def without_heavy_costs(matrix: Matrix, sizes: Floats, best: float, seconds: float) -> Matrix:
    """Bound the columns whose cost dwarfs `best` by what a better solution could afford.

    One that is left with a mere sliver of a range keeps that range for free. This only relaxes
    the model, and spares the solver a coefficient that it could not weigh against the others.
    """
    cost = matrix.cost
    sizes = np.where(sizes > 0, sizes, 1.0)
    terms = np.abs(cost) * sizes * (matrix.lower < matrix.upper)
    cheap_end = np.where(cost > 0, matrix.lower, matrix.upper)
    least_term = terms[terms > 0].min(initial=np.inf)
    scale = abs(best) if abs(best) > ZERO * least_term else least_term
    heavy = (terms > _HEAVY * scale) & np.isfinite(cheap_end)
    if not heavy.any():
        return matrix
    rest = replace(matrix, cost=np.where(heavy, 0.0, cost), squares=[], cones=[])
    least = relaxation(rest, sizes * ~matrix.integer, seconds).bound
    paid = float(cost[heavy] @ cheap_end[heavy])
    room = max(best - least - paid, 0.0) + 1e-3 * (scale + abs(least - matrix.offset))
    reach = np.full(len(cost), np.inf)
    reach[heavy] = (room + TIE * abs(paid)) / np.abs(cost[heavy])
    reach = np.where(matrix.integer, np.floor(reach), reach)
    is_sliver = heavy & (reach < np.where(matrix.integer, 1.0, _SLIVER * sizes))
    return replace(
        matrix,
        cost=np.where(is_sliver, 0.0, cost),
        offset=matrix.offset + float(cost[is_sliver] @ cheap_end[is_sliver]),
        lower=_bounded(matrix.lower, heavy & (cost < 0), cheap_end, -reach, np.maximum),
        upper=_bounded(matrix.upper, heavy & (cost > 0), cheap_end, reach, np.minimum),
    )


def _bounded(side: Floats, which: np.ndarray, end: Floats, reach: Floats, pick: np.ufunc) -> Floats:
    side = side.copy()
    side[which] = pick(side[which], end[which] + reach[which])
    return side
