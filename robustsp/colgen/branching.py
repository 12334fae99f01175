"""What is fractional in a solution of the master, and the pairs of restrictions that exclude it.

The first kind that applies is used:

1. an integer column of the user's, such as a linking variable or the size of a fleet;
2. a trip that splits: the arcs out of the node where its paths part, in two sets;
3. the load of a fleet of routes on one arc;
4. the amount of a whole commodity on the paths that start with the same arcs.

The last can always be used. Once all such amounts are whole, so is the amount on every path.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from robustsp.arrays import Floats, Ints, joined
from robustsp.colgen.commodities import Commodities
from robustsp.colgen.master import MasterSolution
from robustsp.colgen.master_rows import linked_flows
from robustsp.colgen.model import PathModel
from robustsp.colgen.pool import Pool
from robustsp.colgen.restrictions import Restrictions

WHOLE = 1e-7  # A value this near to a whole number counts as one, until a plan fails its check.


class Branch(NamedTuple):
    """Every solution within a node is within one of its two children."""

    down: Restrictions
    up: Restrictions


def fractional_integers(model: PathModel, solution: MasterSolution, margin: float = WHOLE) -> Ints:
    columns = np.flatnonzero(model.matrix.integer & ~model.is_of_paths)
    return columns[_distance(solution.point[columns]) > margin]


def fractional_paths(model: PathModel, pool: Pool, solution: MasterSolution) -> Ints:
    paths = np.flatnonzero(_distance(solution.amounts) > WHOLE)
    return paths[model.commodities.is_whole[pool.owner[paths]]]


def is_whole(model: PathModel, pool: Pool, solution: MasterSolution) -> bool:
    if len(fractional_integers(model, solution)) or len(fractional_paths(model, pool, solution)):
        return False
    return not len(_unlinked(model, pool, solution))


def branches(
    within: Restrictions, pool: Pool, solution: MasterSolution, once: Ints, count: int
) -> list[Branch]:
    """Up to so many of the most promising branches, the best guess first."""
    model = within.model
    found = _on_integers(within, pool, solution, count, WHOLE)
    if found:
        return found
    paths = fractional_paths(model, pool, solution)
    owners = np.unique(pool.owner[paths])
    trips = owners[model.takes_one_path[owners]]
    if len(trips):
        doubt = np.bincount(pool.owner[paths], _distance(solution.amounts[paths]))
        scores = doubt[trips] * np.maximum(model.commodities.weight[trips], 1e-100)
        chosen = trips[np.argsort(-scores, kind="stable")[:count]].tolist()
        found = list(filter(None, (_where_it_parts(within, pool, solution, k) for k in chosen)))
        if found:
            return found
    found = _on_loads(within, solution, once, count)
    if found:
        return found
    on_a_prefix = _on_a_prefix(within, pool, solution, int(owners[0])) if len(owners) else None
    if on_a_prefix:
        return [on_a_prefix]
    # Behind a big M, even the LP's noise in an integer can matter.
    return _on_integers(within, pool, solution, count=1, margin=0.0)


def _distance(values: Floats) -> Floats:
    return np.abs(values - np.rint(values))


def _unlinked(model: PathModel, pool: Pool, solution: MasterSolution) -> Ints:
    """The linking variables that are 0 on an arc in use, as an unbounded amount allows."""
    if not model.commodities.has_links:
        return joined([])
    links = linked_flows(model, pool.plan(solution.amounts))[1]
    return np.unique(links[solution.point[links] < 0.5])


def _on_integers(
    within: Restrictions, pool: Pool, solution: MasterSolution, count: int, margin: float
) -> list[Branch]:
    model = within.model
    columns = fractional_integers(model, solution, margin)
    values = solution.point[columns]
    is_inside = (values > within.lower[columns]) & (values < within.upper[columns])
    columns = columns[is_inside]
    values = values[is_inside]
    if not len(columns):
        columns = _unlinked(model, pool, solution)
        columns = columns[(within.lower[columns] < 1) & (within.upper[columns] >= 1)]
        values = np.full(len(columns), 0.5)  # The branch is then between 0 and at least 1.
    costs = np.abs(model.matrix.cost[columns])
    # Dear columns come first. A tenth of the mean lets fractions rank those that cost nothing.
    scores = _distance(values) * (costs + (costs.mean() if costs.any() else 1.0) / 10)
    return [
        Branch(
            within.with_bounds(columns[place], upper=math.floor(values[place])),
            within.with_bounds(columns[place], lower=math.ceil(values[place])),
        )
        for place in np.argsort(-scores, kind="stable")[:count].tolist()
    ]


def _where_it_parts(
    within: Restrictions, pool: Pool, solution: MasterSolution, trip: int
) -> Branch | None:
    """A simple path leaves a node by one arc, so it avoids one of two sets of those arcs."""
    own = np.flatnonzero((pool.owner[: len(solution.amounts)] == trip) & (solution.amounts > 0))
    if len(own) < 2:
        return None
    first, second = (pool.paths[each] for each in own[np.argsort(-solution.amounts[own])[:2]])
    shared = min(len(first), len(second))
    step = int((first[:shared] != second[:shared]).argmax())
    tail = within.model.commodities.core(trip).topology.tail
    others = np.setdiff1d(np.flatnonzero(tail == tail[first[step]]), [first[step], second[step]])
    return Branch(
        within.closing(trip, np.r_[first[step], others[::2]]),
        within.closing(trip, np.r_[second[step], others[1::2]]),
    )


def _on_loads(
    within: Restrictions, solution: MasterSolution, once: Ints, count: int
) -> list[Branch]:
    """Only routes are priced quickly under the negative tolls that a lower bound brings."""
    commodities = within.model.commodities
    found = list[Branch]()
    has_whole_loads = commodities.is_a_route & commodities.is_whole & (commodities.weight == 1)
    for number, fleet in enumerate(commodities.fleets):
        if not has_whole_loads[commodities.fleet == number].all():
            continue
        loads = solution.point[fleet.load]
        distances = _distance(loads)
        for row in np.argsort(-distances, kind="stable")[: count - len(found)].tolist():
            if distances[row] > WHOLE:
                column = int(fleet.load[row])
                floor = math.floor(loads[row])
                if floor:
                    down = within.with_range(column, upper=floor)
                else:
                    down = within.closing_for_all(number, row)
                up = within.with_range(column, lower=floor + 1)
                rivals = _rivals(commodities, number, row, once)
                found.append(Branch(down, up.closing_for_all(number, rivals)))
    return found


def _rivals(commodities: Commodities, fleet: int, row: int, once: Ints) -> Ints:
    """The arcs that this one rules out, by sharing an end that routes enter only once."""
    members = np.flatnonzero(commodities.fleet == fleet)
    topology = commodities.core(members[0]).topology
    tail = topology.tail[row]
    head = topology.head[row]
    # Routes can leave their source without having entered it.
    is_left_once = tail in once and tail not in commodities.source[members]
    is_a_rival = np.zeros(len(topology.head), dtype=bool)
    if head in once:
        is_a_rival |= topology.head == head
    if is_left_once:
        is_a_rival |= topology.tail == tail
    is_a_rival[row] = False
    return np.flatnonzero(is_a_rival)


def _on_a_prefix(
    within: Restrictions, pool: Pool, solution: MasterSolution, commodity: int
) -> Branch | None:
    """The shortest start of the commodity's paths that carries a fraction."""
    own = np.flatnonzero(
        (pool.owner[: len(solution.amounts)] == commodity) & (solution.amounts > 0)
    )
    for length in range(1, pool.paths.lengths[own].max() + 1):
        carried: dict[tuple[int, ...], float] = {}
        for path in own[pool.paths.lengths[own] >= length].tolist():
            start = tuple(pool.paths[path][:length].tolist())
            carried[start] = carried.get(start, 0.0) + solution.amounts[path]
        start, amount = max(carried.items(), key=lambda pair: abs(pair[1] - round(pair[1])))
        if abs(amount - round(amount)) > WHOLE:
            column = pool.column_of_prefix(commodity, np.array(start))
            return Branch(
                within.with_range(column, upper=math.floor(amount)),
                within.with_range(column, lower=math.ceil(amount)),
            )
    return None
