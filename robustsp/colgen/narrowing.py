"""Narrowing a node with routes by reduced costs: closing arcs, and listing the routes left."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, vstack

from robustsp.arrays import Floats, Ints, Mask, joined, resized
from robustsp.colgen import subset_rows
from robustsp.colgen.duals import Prices
from robustsp.colgen.generation import ColumnGeneration
from robustsp.colgen.master import Master
from robustsp.colgen.model import PathModel, Plan
from robustsp.colgen.node import Node
from robustsp.colgen.pool import Pool
from robustsp.colgen.restrictions import Restrictions
from robustsp.colgen.tuning import EngineTuning
from robustsp.kinds.route.listing import Below, routes_below
from robustsp.kinds.route.problem import RouteCore
from robustsp.network.paths import Paths
from robustsp.search.stopping import within_memory
from robustsp.search.tracker import SolveState
from robustsp.solvers.matrix import ones_at


def narrow(node: Node, generation: ColumnGeneration, state: SolveState) -> ColumnGeneration | None:
    """Close a node's arcs that no better solution uses.

    With L the node's best bound, a route that adds t can be in one only if L + t − least < cutoff.
    If few enough routes are left, return a column generation whose pool is just those.
    """
    assert node.best is not None
    pool = generation.master.pool
    tuning = state.tuning[EngineTuning]
    prices = node.best.prices
    ceilings = node.best.ceilings(node.within, state.cutoff)
    routes = None
    if pool.is_complete:
        left = _known_below(node, pool, prices, ceilings)
        routes = left if 2 * len(left.owner) + tuning.fewest_routes_dropped < len(pool) else None
    elif not pool.prefixes:
        with within_memory():
            below = _by_sweeps(
                node,
                generation,
                prices,
                ceilings,
                tuning.most_routes_listed,
                state,
                takes_some=False,
            )
            for number, own in below.items():
                every = np.arange(len(node.within.model.commodities.core(number).closed))
                node.within = node.within.closing(number, np.setdiff1d(every, own.rows))
            if sum(own.is_complete for own in below.values()) == len(ceilings):
                routes = _as_a_plan(below)
    if routes is None or _has_prefixes(node.within):
        return None
    return _generation_on(routes, node, prices, generation, state)


def on_good_routes(
    node: Node, generation: ColumnGeneration, state: SolveState
) -> ColumnGeneration | None:
    """A column generation whose pool has many routes near a node's solution."""
    assert node.solution is not None
    pool = generation.master.pool
    commodities = node.within.model.commodities
    if pool.prefixes or not (commodities.is_a_route & commodities.is_whole).all():
        return None
    tuning = state.tuning[EngineTuning]
    prices = node.solution.prices
    gap = tuning.gap_of_good_routes * generation.cost_of_an_arc(node.solution)
    gap = min(gap, max(state.cutoff - node.solution.objective, 0.0))
    ceilings = node.solution.worth + gap
    most = int(tuning.good_routes_a_row * len(node.within.model.matrix.rows))
    parts = [_known_below(node, pool, prices, ceilings + gap)]
    with within_memory():
        below = _by_sweeps(node, generation, prices, ceilings, most, state, takes_some=True)
        parts.append(_as_a_plan(below))
    return _generation_on(Plan.joined(parts), node, prices, generation, state)


def _has_prefixes(within: Restrictions) -> bool:
    """Whether a branch has put a range on a column of the pool's own, which a new pool lacks."""
    return any(column >= len(within.lower) for column in within.ranges)


def _known_below(node: Node, pool: Pool, prices: Prices, ceilings: Floats) -> Plan:
    is_below = pool.lines @ resized(prices.costs, pool.width) < ceilings[pool.owner]
    return pool.plan(1.0 * (is_below & node.within.allow(pool.owner, pool.paths)))


def _as_a_plan(below: dict[int, Below]) -> Plan:
    routes = [own.routes for own in below.values()]
    owner = np.repeat(list(below), [len(each) for each in routes])
    return Plan(owner, Paths.joined(routes), np.ones(len(owner)))


def _by_sweeps(
    node: Node,
    generation: ColumnGeneration,
    prices: Prices,
    ceilings: Floats,
    most_routes: int,
    state: SolveState,
    *,
    takes_some: bool,
) -> dict[int, Below]:
    """What lies below its ceiling, for each commodity of whole routes."""
    model = node.within.model
    pricing = generation.pricing
    costs = resized(prices.costs, generation.master.pool.width)
    numbers = np.flatnonzero(model.commodities.is_a_route & model.commodities.is_whole).tolist()
    may_list = len(numbers) == len(ceilings)
    below = {}
    for number in numbers:
        unrestricted = pricing.pricer(number).core
        assert isinstance(unrestricted, RouteCore)
        is_closed = node.within.closed_to(number, len(unrestricted.closed))
        pricer, tolls = pricing.problem_of(number, costs, is_closed)
        core, factor, constant = pricer.with_tolls(tolls)
        assert isinstance(core, RouteCore)
        tracker = state.scratch(core)
        tracker.discard_from((ceilings[number] - constant) / factor)
        true = pricing.tolls(number, model.matrix.cost)
        of_the_value = true.weights.get(0, 0.0) * np.where(core.closed, 0.0, unrestricted.costs)
        may_list = takes_some or (
            may_list and _only_nodes_count(node.within, number, core.graph.rows)
        )
        room = max(most_routes // len(numbers), 1) if may_list else 0
        below[number] = routes_below(tracker, true.by_row + of_the_value, room, takes_some)
        may_list = below[number].is_complete
    return below


def _only_nodes_count(within: Restrictions, number: int, rows: Ints) -> bool:
    """Whether a commodity's route over these rows can give way to a cheaper one on the same nodes.

    It can if each row of the model or of the node has the same entry for all arcs into one node, or
    for all arcs out of one node.
    """
    model = within.model
    commodity = model.commodities[number]
    own = commodity.details
    measures = [each.column for each in commodity.measures]
    if own.measures or own.kept or model.commodities.has_links or model.shared:
        return False
    if model.matrix.curved[0] or model.matrix.rows.coefficients[:, measures].nnz:
        return False
    width = len(within.lower)
    ranged = np.array([column for column in within.ranges if column < width], dtype=np.intp)
    in_ranges = ones_at(np.arange(len(ranged)), ranged, (len(ranged), width))
    by_arc = vstack([model.matrix.rows.coefficients, in_ranges]) @ _columns_by_row(model, number)
    by_arc = csr_array(by_arc)[:, rows]
    topology = commodity.core.topology
    varies = _varies(by_arc, topology.head[rows]) & _varies(by_arc, topology.tail[rows])
    return not varies.any()


def _columns_by_row(model: PathModel, number: int) -> csr_array:
    """For each row of a commodity's network, what it adds there to the loads and the x."""
    commodity = model.commodities[number]
    size = len(commodity.core.closed)
    shape = len(model.matrix.cost), size
    columns = ones_at(commodity.details.x, commodity.details.rows, shape)
    if commodity.fleet is not None:
        loads = ones_at(commodity.fleet.load, np.arange(size), shape)
        columns = columns + commodity.weight * loads
    return columns


def _varies(entries: csr_array, group: Ints) -> Mask:
    """Which lines differ between two columns of the same group."""
    _, first, place = np.unique(group, return_index=True, return_inverse=True)
    differences = csr_array(entries - entries[:, first[place]])  # SciPy stores no zeros here.
    return np.diff(differences.indptr) > 0


def _generation_on(
    routes: Plan, node: Node, prices: Prices, old: ColumnGeneration, state: SolveState
) -> ColumnGeneration:
    """A master with the old one's duals and binding subset rows, and the cheapest of the routes."""
    model = node.within.model
    costs = resized(prices.costs, old.master.pool.width)
    pool = Pool(model, is_complete=True)
    pool.add(routes.owner, routes.paths)
    of_routes = pool.lines @ costs[: pool.width]
    first = np.argsort(of_routes, kind="stable")[: state.tuning[EngineTuning].routes_a_search]
    # The pool has no route over a closed arc, so nothing need look those up again.
    master = Master(model, pool, first, replace(node.within, closed=joined([])), state)
    master.centre_on(resized(prices.duals, len(model.matrix.rows)))
    holds = old.master.pool.holds[:, costs[old.master.pool.subset_columns] > 0]
    subset_rows.add(master, holds, np.ones_like(holds))
    cuts = old.master.rows.cuts
    binding = cuts[resized(prices.duals, len(old.master.rows.all))[cuts] != 0]
    master.add_cuts(old.master.rows.all.take(binding))
    return ColumnGeneration(master, old.pricing, state)
