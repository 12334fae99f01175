"""Subset-row cuts (Jepsen, Petersen, Spoorendonk and Pisinger).

Take three nodes that all routes together may each enter at most once. Then at most one route enters
two or more of them. That needs whole amounts, and a row of the model that says so for each node.
"""

from __future__ import annotations

from collections import Counter

import numpy as np
from scipy.sparse import csr_array

from robustsp.arrays import Ints, joined
from robustsp.colgen.caps import Caps
from robustsp.colgen.master import Master, MasterSolution
from robustsp.colgen.model import PathModel
from robustsp.colgen.tuning import EngineTuning
from robustsp.solvers import Rows

_MOST_ROWS_A_NODE = 3  # In one round. Many rows on the same nodes slow the labels and add little.
_MOST_NODES = 250


def entered_at_most_once(model: PathModel, caps: Caps) -> Ints:
    """The nodes for which some cap has no room for two entries, by any routes."""
    commodities = model.commodities
    routes = np.flatnonzero(commodities.is_a_route)
    topologies = {commodities.core(k).topology for k in routes.tolist()}
    if len(topologies) != 1 or not commodities.is_whole[routes].all() or not len(caps):
        return joined([])
    [topology] = topologies
    nodes, is_limited = len(topology.nodes), None
    for number in routes.tolist():
        own, commodity = commodities.details_of(number), commodities[number]
        use = _placed(own.rows, len(topology)) @ caps.by_column[own.x]
        if commodity.fleet is not None:
            use = use + commodity.weight * caps.by_column[commodity.fleet.load]
        entries = use.tocoo()
        is_open = ~commodity.core.closed & (topology.head != topology.tail)
        fills = (2 * entries.data > caps.sides[entries.col]) & caps.only_fills[entries.col]
        fills &= is_open[entries.row]
        places = topology.head[entries.row[fills]], entries.col[fills]
        counts = csr_array((np.ones(fills.sum()), places), (nodes, len(caps))).toarray()
        covers = counts == np.bincount(topology.head[is_open], minlength=nodes)[:, None]
        is_limited = covers if is_limited is None else is_limited & covers
    assert is_limited is not None
    return np.flatnonzero(is_limited.any(axis=1))


def add_broken(master: Master, solution: MasterSolution, nodes: Ints, tuning: EngineTuning) -> int:
    """Give the master the subset rows that a solution breaks most, and say how many."""
    pool = master.pool
    if (solution.prices.costs[pool.subset_columns] > 0).sum() >= tuning.most_subset_rows:
        return 0
    used = np.flatnonzero((solution.amounts > 1e-6) & (solution.amounts < 1 - 1e-6))
    visits = pool.visits(pool.owner[used], pool.paths.take(used))[:, nodes].toarray()
    busiest = np.argsort(-visits.sum(axis=0), kind="stable")[:_MOST_NODES]
    nodes, visits = nodes[busiest], visits[:, busiest]
    weighted = visits * solution.amounts[used, None]
    together = visits.T @ weighted
    candidates = []
    for first in range(len(nodes)):
        # A route with all three nodes is in three pairs, and counts once.
        later = slice(first + 1, None)
        all_three = (visits[:, later] * visits[:, [first]]).T @ weighted[:, later]
        pairs = together[first, later] + together[first, later, None] + together[later, later]
        totals = np.triu(pairs - 2 * all_three, 1)
        for second, third in np.argwhere(totals > 1 + tuning.least_violation).tolist():
            candidates.append(
                (-totals[second, third], first, first + 1 + second, first + 1 + third)
            )
    chosen, uses = [], Counter[int]()
    for _, *three in sorted(candidates):
        if (
            len(chosen) < tuning.subset_rows_a_round
            and max(uses[n] for n in three) < _MOST_ROWS_A_NODE
        ):
            chosen.append(nodes[three])
            uses.update(three)
    if chosen:
        columns, count = pool.columns_of_subsets(np.array(chosen)), len(chosen)
        ones = csr_array((np.ones(count), columns, np.arange(count + 1)), (count, pool.width))
        master.add_rows(master.rows.add(Rows(ones, np.full(count, -np.inf), np.ones(count))))
    return len(chosen)


def _placed(rows: Ints, height: int) -> csr_array:
    return csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), (height, len(rows)))
