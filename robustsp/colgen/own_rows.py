"""The rows of a model that speak of one trip alone, and what its search can make of them.

Each stays a row of the matrix as well, so recognising it only ever serves speed. A flow has none,
since its rows speak of the sum over its paths.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from robustsp.arrays import Floats, Ints
from robustsp.colgen.commodities import Commodity
from robustsp.colgen.model import PathModel
from robustsp.kinds.budgeted.problem import BudgetedCore
from robustsp.kinds.route.problem import RouteCore
from robustsp.problems import Core
from robustsp.tolerances import SOLVER_TOLERANCE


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

    def within_ceilings(self, core: Core) -> Core:
        """The problem with the ceilings as its limits, also on its cost if that is a sum."""
        if core.sums is None or isinstance(core, RouteCore) or not self.ceilings:
            return core
        limit = core.sums.limit.copy()
        for index in self.ceilings.keys() - {0}:
            limit[index] = min(limit[index], max(self.ceilings[index], 0.0))
        sums = replace(core.sums, limit=limit)
        if 0 in self.ceilings and isinstance(core, BudgetedCore):
            sums = sums.with_limit_on_cost(max(self.ceilings[0], 0.0))
        return core.on_same_graph(replace(core, sums=sums))


def with_room(ceiling: float) -> float:
    """A value above all that a row with this side lets a solver take."""
    return math.nextafter(ceiling + SOLVER_TOLERANCE * abs(ceiling), math.inf)


def own_rows(model: PathModel) -> dict[int, OwnRows]:
    """Those of each trip that has any."""
    commodities = model.commodities
    rows = model.rows_of_varying_columns
    trip_of = np.full(len(model.matrix.cost) + 1, -1.0)
    row_of = np.full(len(model.matrix.cost), -1)
    trip_of[commodities.value_column] = np.arange(len(commodities))
    for number, own in commodities.details.items():
        trip_of[[*own.x.tolist(), *(each.column for each in own.measures)]] = number
        row_of[own.x] = own.rows
    entries = trip_of[rows.coefficients.indices]
    first = rows.per_row(np.minimum, entries, -1.0)
    last = rows.per_row(np.maximum, entries, -1.0)
    places = np.flatnonzero((first == last) & (first >= 0))
    places = places[model.takes_one_path[first[places].astype(np.intp)]]
    found: dict[int, OwnRows] = {}
    trips = {
        number: commodities[number] for number in np.unique(first[places]).astype(int).tolist()
    }
    starts = rows.coefficients.indptr
    for place in places.tolist():
        number = int(first[place])
        span = slice(starts[place], starts[place + 1])
        columns = rows.coefficients.indices[span]
        factors = rows.coefficients.data[span]
        sides = float(rows.lower[place]), float(rows.upper[place])
        _recognise(
            trips[number], found.setdefault(number, OwnRows()), columns, factors, row_of, *sides
        )
    return {number: own for number, own in found.items() if own.stops or own.ceilings or own.limits}


def _recognise(
    trip: Commodity,
    own: OwnRows,
    columns: Ints,
    factors: Floats,
    row_of: Ints,
    lower: float,
    upper: float,
) -> None:
    """Add what one row says to `own`."""
    measures = {each.column: each for each in trip.measures}
    measure = measures.get(columns[0]) if len(columns) == 1 else None
    if measure and measure.index is not None:
        high = max(lower / factors[0], upper / factors[0])
        if high < math.inf:
            own.ceilings[measure.index] = min(own.ceilings.get(measure.index, math.inf), high)
        return
    rows = row_of[columns]
    if (rows < 0).any():
        by_row = np.zeros(len(trip.core.closed))
        by_row[rows[rows >= 0]] = factors[rows >= 0]
        for factor, column in zip(factors[rows < 0], columns[rows < 0], strict=True):
            weights = measures[column].weights
            if weights is None:
                return
            by_row += factor * np.where(trip.core.closed, 0.0, weights)
        rows = np.flatnonzero(by_row)
        factors = by_row[rows]
    if (factors < 0).all():
        factors = -factors
        lower, upper = -upper, -lower
    if not len(rows) or (factors < 0).any():
        return
    if 0 <= upper < math.inf:
        own.limits.append((rows, factors, upper))
    if lower > 0:
        _add_stop(trip.core, own, rows)


def _add_stop(core: Core, own: OwnRows, rows: Ints) -> None:
    """A path must use one of these arcs. If they all share an end, it must visit that node."""
    for ends in (core.topology.head[rows], core.topology.tail[rows]):
        if (ends == ends[0]).all():
            node = int(ends[0])
            if node not in (core.source, core.target, *own.stops):
                own.stops.append(node)
            return
