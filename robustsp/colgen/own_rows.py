"""The rows of a model that speak of one trip alone, and what its search can make of them.

Each stays a row of the matrix as well, so recognising it only ever serves speed.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from robustsp.arrays import Floats, Ints, Mask
from robustsp.colgen.path_model import PathModel, Trip


@dataclass
class OwnRows:
    """What every path of one trip must do.

    Attributes
    ----------
    stops
        The nodes of the network that it must visit.
    ceilings
        The most that its objective may be, as entry 0, and each resource's worst use.
    limits
        Rows with no negative factor and an upper side, whose columns are the network's rows.
    """

    stops: list[int] = field(default_factory=list)
    ceilings: dict[int, float] = field(default_factory=dict)
    limits: list[tuple[Ints, Floats, float]] = field(default_factory=list)


def own_rows(model: PathModel) -> tuple[list[OwnRows], Mask]:
    """Those of each trip, and which of the matrix's rows were recognised."""
    matrix, trips = model.matrix, model.trips
    rows = model.rows_of_varying_columns
    trip_of = np.full(len(matrix.cost), -1.0)
    row_of = np.full(len(matrix.cost), -1)
    for number, trip in enumerate(trips):
        trip_of[[*trip.x.tolist(), *(each.column for each in trip.measures)]] = number
        row_of[trip.x] = trip.rows
    entries = trip_of[rows.coefficients.indices]
    first, last = rows.per_row(np.minimum, entries, -1.0), rows.per_row(np.maximum, entries, -1.0)
    found = [OwnRows() for _ in trips]
    is_recognised = np.diff(rows.coefficients.indptr) == 0
    starts = rows.coefficients.indptr
    for place in np.flatnonzero((first == last) & (first >= 0)).tolist():
        number, entry = int(first[place]), slice(starts[place], starts[place + 1])
        columns, factors = rows.coefficients.indices[entry], rows.coefficients.data[entry]
        sides = float(rows.lower[place]), float(rows.upper[place])
        is_recognised[place] = _recognise(
            trips[number], found[number], columns, factors, row_of, *sides
        )
    return found, is_recognised


def _recognise(
    trip: Trip,
    own: OwnRows,
    columns: Ints,
    factors: Floats,
    row_of: Ints,
    lower: float,
    upper: float,
) -> bool:
    """Add what one row says to `own`; say whether that is all that it says."""
    measures = {each.column: each for each in trip.measures}
    if len(columns) == 1 and (measure := measures.get(columns[0])) and measure.index is not None:
        low, high = sorted([lower / factors[0], upper / factors[0]])
        if high < math.inf:
            own.ceilings[measure.index] = min(own.ceilings.get(measure.index, math.inf), high)
        return low == -math.inf
    rows = row_of[columns]
    if (rows < 0).any():
        sums = [measures[column].weights for column in columns[rows < 0]]
        if any(each is None for each in sums):
            return False
        by_row = np.bincount(rows[rows >= 0], factors[rows >= 0], len(trip.core.closed)).astype(
            float
        )
        for factor, weights in zip(factors[rows < 0], sums, strict=True):
            by_row += factor * np.where(trip.core.closed, 0.0, weights)  # type: ignore[arg-type]
        rows = np.flatnonzero(by_row)
        factors = by_row[rows]
    if len(rows) and (factors < 0).all():
        factors, lower, upper = -factors, -upper, -lower
    if not len(rows) or (factors < 0).any():
        return False
    if 0 <= upper < math.inf:
        own.limits.append((rows, factors, upper))
    return lower <= 0 or _add_stop(trip, own, rows)


def _add_stop(trip: Trip, own: OwnRows, rows: Ints) -> bool:
    """A path must use one of these arcs. If they all share an end, it must visit that node."""
    core = trip.core
    for ends in (core.topology.head[rows], core.topology.tail[rows]):
        if (ends == ends[0]).all():
            node = int(ends[0])
            if node not in (core.source, core.target, *own.stops):
                own.stops.append(node)
            return True
    return False
