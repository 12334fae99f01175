"""Subset-row cuts (Jepsen, Petersen, Spoorendonk and Pisinger).

Take three nodes that all routes together may each enter at most once. Then

    Σ (routes) amount × ⌊how many of the three it enters / 2⌋ ≤ 1.

That needs whole amounts, and a row of the model that limits the entries of each node.
"""

from __future__ import annotations

from collections import Counter

import numpy as np
from scipy.sparse import csr_array

from robustsp.arrays import Floats, Ints, Mask, joined
from robustsp.colgen.caps import Caps
from robustsp.colgen.master import Master, MasterSolution
from robustsp.colgen.model import PathModel
from robustsp.colgen.tuning import EngineTuning
from robustsp.network.paths import Paths
from robustsp.solvers import Rows
from robustsp.solvers.matrix import ones_at

_MOST_ROWS_A_NODE = 3  # In one round. Many rows on the same nodes slow the labels and add little.
_MOST_NODES = 250  # Trying all triples takes their number cubed.
_FRACTION = 1e-6  # A route with an amount this near to 0 or 1 helps to break no row.


def entered_at_most_once(model: PathModel, caps: Caps) -> Ints:
    """The nodes for which some cap has no room for two entries, by any routes."""
    commodities = model.commodities
    routes = np.flatnonzero(commodities.is_a_route)
    topologies = {commodities.core(k).topology for k in routes.tolist()}
    if len(topologies) != 1 or not commodities.is_whole[routes].all() or not len(caps):
        return joined([])
    [topology] = topologies
    nodes = len(topology.nodes)
    is_limited = np.ones((nodes, len(caps)), dtype=bool)
    for number in routes.tolist():
        own = commodities.details_of(number)
        commodity = commodities[number]
        x_by_row = ones_at(own.rows, np.arange(len(own.rows)), (len(topology), len(own.rows)))
        use = x_by_row @ caps.by_column[own.x]
        if commodity.fleet is not None:
            use = use + commodity.weight * caps.by_column[commodity.fleet.load]
        entries = use.tocoo()
        is_open = ~commodity.core.closed & (topology.head != topology.tail)
        # A cap has no room for two entries if every open arc into the node takes over half of it.
        fills = (2 * entries.data > caps.sides[entries.col]) & caps.only_fills[entries.col]
        fills &= is_open[entries.row]
        places = topology.head[entries.row[fills]], entries.col[fills]
        counts = csr_array((np.ones(fills.sum()), places), (nodes, len(caps))).toarray()
        covers = counts == np.bincount(topology.head[is_open], minlength=nodes)[:, None]
        is_limited &= covers
    return np.flatnonzero(is_limited.any(axis=1))


def add_broken(master: Master, solution: MasterSolution, nodes: Ints, tuning: EngineTuning) -> int:
    """Give the master the subset rows that a solution breaks most, and say how many."""
    pool = master.pool
    if len(nodes) < 3:
        return 0
    most = tuning.most_subset_rows * (2 if pool.is_complete else 1)
    if (solution.prices.costs[pool.subset_columns] > 0).sum() >= most:
        return 0
    used = np.flatnonzero((solution.amounts > _FRACTION) & (solution.amounts < 1 - _FRACTION))
    stops = pool.stops(pool.owner[used], pool.paths.take(used))
    visits = np.zeros((len(used), len(pool.holds)))
    visits[stops.path_of_entry, stops.rows] = 1.0
    busiest = np.argsort(-visits[:, nodes].sum(axis=0), kind="stable")[:_MOST_NODES]
    nodes = nodes[busiest]
    triples = nodes[_most_broken(visits[:, nodes], solution.amounts[used], tuning)]
    holds = np.zeros((len(pool.holds), len(triples)), dtype=bool)
    holds[triples.T, np.arange(len(triples))] = True
    if len(triples):
        add(master, holds, np.ones_like(holds) if pool.is_complete else _least_memory(holds, stops))
    return len(triples)


def add(master: Master, holds: Mask, remembers: Mask) -> None:
    columns = master.pool.columns_of_subsets(holds, remembers)
    count = len(columns)
    ones = csr_array((np.ones(count), columns, np.arange(count + 1)), (count, master.pool.width))
    master.add_rows(master.rows.add(Rows(ones, np.full(count, -np.inf), np.ones(count))))


def _most_broken(visits: Floats, amounts: Floats, tuning: EngineTuning) -> Ints:
    """Triples of columns of `visits`, which has a line for each route that carries a fraction."""
    weighted = visits * amounts[:, None]
    together = visits.T @ weighted
    candidates = []
    for first in range(len(together)):
        # A route with all three nodes is in three pairs, and counts once.
        later = slice(first + 1, None)
        all_three = (visits[:, later] * visits[:, [first]]).T @ weighted[:, later]
        pairs = together[first, later] + together[first, later, None] + together[later, later]
        totals = np.triu(pairs - 2 * all_three, 1)
        for second, third in np.argwhere(totals > 1 + tuning.least_violation).tolist():
            three = first, first + 1 + second, first + 1 + third
            candidates.append((-totals[second, third], three))
    chosen: list[tuple[int, int, int]] = []
    uses = Counter[int]()
    for _, three in sorted(candidates):
        if len(chosen) == tuning.cuts_a_round:
            break
        if max(uses[node] for node in three) < _MOST_ROWS_A_NODE:
            chosen.append(three)
            uses.update(three)
    return np.array(chosen, dtype=np.intp).reshape(-1, 3)


def _least_memory(holds: Mask, stops: Paths) -> Mask:
    """Each subset remembers only the nodes that these routes enter between a pair of its own."""
    remembers = holds.copy()
    for nodes in stops:
        met = holds[nodes].cumsum(axis=0)
        remembers[nodes] |= (met == 1) & (met[-1:] > 1)
    return remembers
