"""k-path cuts (Kohl, Desrosiers, Madsen, Solomon and Soumis): routes enter a set at least k times.

For a set S of nodes that must all be visited, the cut is Σ (arcs into S) load ≥ k. It holds if
k − 1 routes lack some resource for S, and with k = 2 if no route can visit all of S in a row. The
cuts are rows on the loads, so they make pricing no harder.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from robustsp.arrays import Floats, Ints, Mask, joined
from robustsp.colgen.caps import Caps
from robustsp.colgen.master import Master, MasterSolution
from robustsp.colgen.model import PathModel
from robustsp.colgen.tuning import EngineTuning
from robustsp.kinds.route.problem import RouteCore
from robustsp.kinds.route.serving import may_be_one_stretch, shares_of_a_route
from robustsp.search.tracker import SolveState
from robustsp.solvers import Rows

_MOST_NODES = 300  # Growing a set from every node takes their number cubed.
_NOISE = 1e-6  # Sums of flows or of shares that differ by less count as equal.


class PathCuts:
    def __init__(self, model: PathModel, caps: Caps, state: SolveState) -> None:
        self._model = model
        self._state = state
        self._tuning = state.tuning[EngineTuning]
        self._nodes = _always_entered(model, caps)
        self._is_one_stretch: dict[bytes, bool] = {}

    def add_broken(self, master: Master, solution: MasterSolution) -> int:
        """Give the master the cuts that a solution breaks most, and say how many."""
        if not 1 < len(self._nodes) <= _MOST_NODES:
            return 0
        commodities = self._model.commodities
        topology = commodities.core(0).topology
        size = len(topology.nodes)
        flow = np.zeros((size, size))
        for fleet in commodities.fleets:
            np.add.at(flow, (topology.tail, topology.head), solution.point[fleet.load])
        order, inflow = _grown_sets(flow, self._nodes)
        needed = self._needed(order, inflow, size)
        chosen = self._most_broken(order, needed - inflow, size)
        if not len(chosen):
            return 0
        sets = _sets_at(order, chosen, size)
        entering = csr_array(1.0 * (sets[:, topology.head] & ~sets[:, topology.tail]))
        shape = len(sets), master.pool.width
        entries = csr_array(shape)
        for fleet in commodities.fleets:
            loads = fleet.load[entering.indices]
            entries = entries + csr_array((entering.data, loads, entering.indptr), shape)
        master.add_cuts(Rows(entries, needed.ravel()[chosen], np.full(len(sets), np.inf)))
        return len(sets)

    @property
    def _cores(self) -> list[RouteCore]:
        commodities = self._model.commodities
        ends = np.c_[commodities.problem, commodities.source, commodities.target]
        distinct = np.unique(ends, axis=0, return_index=True)[1]
        cores = (commodities.core(k) for k in distinct.tolist())
        return [core for core in cores if isinstance(core, RouteCore)]

    def _needed(self, order: Ints, inflow: Floats, size: int) -> Floats:
        """The entries that each grown set needs, whichever commodities' routes serve it."""
        cores = self._cores
        shares = _least_shares(cores)[:, order].cumsum(axis=2).max(axis=0)
        needed = np.ceil(shares - _NOISE)
        # Of the sets of a chain with the same inflow, the largest is the likeliest to need two.
        is_last = np.diff(inflow, append=np.inf) > _NOISE
        is_last[:, self._tuning.largest_stretch - 1 :] = False
        is_last[:, self._tuning.largest_stretch - 1 : self._tuning.largest_stretch] = True
        tried = np.flatnonzero(is_last & (needed < 2) & (inflow < 2 - self._tuning.least_violation))
        sets = _sets_at(order, tried, size)
        keys = [each.tobytes() for each in sets]
        new = {key: place for place, key in enumerate(keys) if key not in self._is_one_stretch}
        may_be = np.zeros(len(new), dtype=bool)
        for core in cores:
            may_be |= may_be_one_stretch(core, sets[list(new.values())], self._state.checkpoint)
        self._is_one_stretch.update(zip(new, may_be.tolist(), strict=True))
        needed.put(tried[[not self._is_one_stretch[key] for key in keys]], 2)
        return needed

    def _most_broken(self, order: Ints, violation: Floats, size: int) -> Ints:
        """The places of distinct sets, at most one from each chain."""
        places = np.arange(len(order)) * order.shape[1] + violation.round(6).argmax(axis=1)
        places = places[violation.ravel()[places] > self._tuning.least_violation]
        places = places[np.unique(_sets_at(order, places, size), axis=0, return_index=True)[1]]
        most_first = np.argsort(-violation.ravel()[places], kind="stable")
        return places[most_first[: self._tuning.cuts_a_round]]


def _least_shares(cores: list[RouteCore]) -> Floats:
    """Lines of shares by node that add up to at most 1 along a route of any of these problems.

    Several kinds of route may share a set, each taking the nodes that suit it. So the least must be
    taken node by node, and not of the set's sums. Any line of each problem will do for that.
    """
    shares = [shares_of_a_route(core) for core in cores]
    lines = np.arange(max(map(len, shares)))
    return np.min([own.take(lines, axis=0, mode="clip") for own in shares], axis=0)


def _always_entered(model: PathModel, caps: Caps) -> Ints:
    """The nodes that some row makes the routes enter, if the fleets' loads count all routes.

    Such a row is a cap with a negative side, which only the loads into that node can relieve.
    """
    commodities = model.commodities
    is_counted = commodities.is_a_route & commodities.is_whole
    is_counted &= (commodities.fleet >= 0) & (commodities.weight == 1)
    topologies = {core.topology for core in commodities.problems.cores}
    if not is_counted.all() or len(topologies) != 1:
        return joined([])
    [topology] = topologies
    head_of_column = np.full(len(model.matrix.cost), -1)
    for fleet in commodities.fleets:
        head_of_column[fleet.load] = topology.head
    for own in commodities.details.values():
        head_of_column[own.x] = topology.head[own.rows]
    entries = caps.by_column.tocoo()
    relieves = (entries.data < 0) | (head_of_column[entries.row] < 0)
    least = np.full(len(caps), len(topology.nodes))
    most = np.full(len(caps), -1)
    np.minimum.at(least, entries.col[relieves], head_of_column[entries.row[relieves]])
    np.maximum.at(most, entries.col[relieves], head_of_column[entries.row[relieves]])
    nodes = most[(least == most) & (caps.sides < 0)]
    return np.setdiff1d(nodes, [-1, *commodities.source, *commodities.target])


def _grown_sets(flow: Floats, nodes: Ints) -> tuple[Ints, Floats]:
    """A *chain* of sets from each node: the order in which it takes the others, and the inflows.

    Each step takes the node that adds least to the flow into the set.
    """
    count = len(nodes)
    among = flow[np.ix_(nodes, nodes)]
    added = np.tile(flow[:, nodes].sum(axis=0) - among.diagonal(), (count, 1))
    chains = np.arange(count)
    order = np.empty((count, count), dtype=np.intp)
    steps = np.empty((count, count))
    for step in range(count):
        taken = added.argmin(axis=1) if step else chains
        order[:, step] = taken
        steps[:, step] = added[chains, taken]
        added -= among[taken] + among.T[taken]
        added[chains, taken] = np.inf
    return nodes[order], steps.cumsum(axis=1)


def _sets_at(order: Ints, places: Ints, size: int) -> Mask:
    """A line of nodes for each flat place in the table of chains."""
    chain, last = np.divmod(places, order.shape[1])
    sets = np.zeros((len(places), size), dtype=bool)
    np.put_along_axis(sets, order[chain], np.arange(order.shape[1]) <= last[:, None], axis=1)
    return sets
