"""Plain flows as variables on arcs, for the small models on which paths are slow.

A few commodities that each spread over hundreds of paths gain one path a round. On arcs they are
one small LP, and with integers the solver has its own cuts to add.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Self

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack

from robustsp.arrays import Floats, Ints, groups_of, joined, resized
from robustsp.colgen.caps import Caps
from robustsp.colgen.commodities import Commodities
from robustsp.colgen.model import PathModel, Plan
from robustsp.colgen.reductions import Reduction
from robustsp.colgen.units import typical_amounts
from robustsp.kinds.route.problem import RouteCore
from robustsp.network.graph import Graph
from robustsp.network.paths import Paths
from robustsp.problems import Core
from robustsp.solvers import Rows

_WIDEST_RATIO = 1e4  # Beside far larger amounts, the solver's tolerance would swallow a small one.
_NOISE = 1e-11  # The share of a bundle's flow that counts as none.


class OnArcs(Reduction):
    """A *bundle* is commodities with one end and all else in common. Each has a flow on each arc.

    Any such flow is a sum of paths, and perhaps of cycles. Leaving out the cycles only lowers the
    loads and the values. So no row may mind that, unless the arcs have no cycle.
    """

    @classmethod
    def of(cls, model: PathModel, most_columns: int) -> Self | None:
        commodities = model.commodities
        if commodities.details or model.matrix.curved[0]:
            return None
        if commodities.is_a_route.all():
            if not all(_is_a_plain_route(commodities.core(k)) for k in range(len(commodities))):
                return None
        elif not _are_plain_paths(commodities) or model.is_of_paths[model.rising_columns].any():
            return None
        most = model.most_amounts(model.matrix.upper)
        if commodities.has_links and most.max() == np.inf:
            return None
        amounts = typical_amounts(model)
        if amounts.max() > _WIDEST_RATIO * amounts.min(where=amounts > 0, initial=np.inf):
            return None
        # A commodity with linking variables needs its own flow, for rows that are tight.
        is_alone = (commodities.value_column >= 0) | commodities.is_a_route | commodities.has_links
        alike = [commodities.family, commodities.fleet, commodities.weight, commodities.is_whole]
        alike.append(np.where(is_alone, np.arange(len(commodities)), -1))
        by_end = [
            groups_of(np.vstack([*alike, end])) for end in (commodities.source, commodities.target)
        ]
        bundle = min(by_end, key=np.max)
        if (bundle.max() + 1) * commodities.row_count > most_columns:
            return None
        return cls(model, [np.flatnonzero(bundle == each) for each in range(bundle.max() + 1)])

    def __init__(self, model: PathModel, bundles: list[Ints]) -> None:
        self._given = model
        self._bundles = bundles
        self.origin = joined([])
        commodities = model.commodities
        matrix = model.matrix
        width = len(matrix.cost)
        self._width = width
        sizes = [len(commodities.core(members[0]).closed) for members in bundles]
        self._starts = width + np.r_[0, np.cumsum(sizes)]
        wider = matrix.with_columns(sum(sizes))
        wider.lower[:width][model.is_of_paths] = 0.0
        wider.upper[:width][model.is_of_paths] = 0.0
        typical = resized(matrix.sizes, len(wider.cost))
        room = Caps(model).room()
        added = []
        own_rows = []
        for number, members in enumerate(bundles):
            flows = self._flows(number)
            rows_in_use = self._graph(members[0]).rows
            is_closed = commodities.core(members[0]).closed[rows_in_use]
            wider.upper[flows] = 0.0
            rows_in_use = rows_in_use[~is_closed]
            wider.upper[flows[rows_in_use]] = self._most_flow(members[0], room)[rows_in_use]
            wider.integer[flows] = commodities.is_whole[members[0]]
            typical[flows] = typical_amounts(model)[members].mean()
            added.append(self._added_by_arcs(members[0]))
            own_rows += [self._balances(members, flows), self._links(members[0], flows)]
        to_given = csr_array(hstack([eye_array(width), *added]))
        rows = replace(matrix.rows, coefficients=csr_array(matrix.rows.coefficients @ to_given))
        rows = Rows.stack([rows, *own_rows], len(wider.cost))
        self.model = replace(
            model,
            matrix=replace(wider, rows=rows, cost=matrix.cost @ to_given, sizes=typical),
            commodities=replace(commodities.take(self.origin), fleets=[]),
            is_users=resized(model.is_users, len(rows), filler=True),
            shared=[replace(each, loads=csr_array(each.loads @ to_given)) for each in model.shared],
            pushed=[],
            has_own_objective=False,
        )

    def values_of(self, plan: Plan, values: Floats) -> Floats:
        """A solution of the given model as one of `model`."""
        on_arcs = resized(values * ~self._given.is_of_paths, self._starts[-1])
        for number, members in enumerate(self._bundles):
            own = plan.take(np.flatnonzero(np.isin(plan.owner, members)))
            np.add.at(
                on_arcs, self._flows(number)[own.paths.rows], own.amounts[own.paths.path_of_entry]
            )
        return on_arcs

    def invert(self, plan: Plan, values: Floats) -> tuple[Plan, Floats]:
        given = values[: self._width]
        amounts = self._given.most_amounts(given)
        parts = [
            self._decomposed(members, amounts[members], values[self._flows(number)])
            for number, members in enumerate(self._bundles)
        ]
        return Plan.joined(parts).merged(), given

    def _flows(self, bundle: int) -> Ints:
        return np.arange(self._starts[bundle], self._starts[bundle + 1])

    def _graph(self, number: int) -> Graph:
        """A commodity's ends, on arcs that all of its bundle share."""
        commodities = self._given.commodities
        core = commodities.core(number)
        if commodities.is_a_route[number]:
            return core.graph
        arcs, start_of = core.topology.without_thoroughfare
        stays = core.source == core.target
        return Graph(arcs, core.target if stays else int(start_of[core.source]), core.target)

    def _most_flow(self, number: int, room: tuple[Floats, ...]) -> Floats:
        """By row, the whole units that the caps let through. Solvers prefer binaries."""
        commodities = self._given.commodities
        weight = commodities.weight[number]
        if commodities.fleet[number] < 0 or not weight or not commodities.is_whole[number]:
            return np.full(commodities.row_count, np.inf)
        return np.floor(room[commodities.fleet[number]] / weight)

    def _added_by_arcs(self, number: int) -> csr_array:
        """A column for each arc, with what a unit of a commodity on it adds to the path columns."""
        commodities = self._given.commodities
        commodity = commodities[number]
        costs = commodity.core.certain_costs()
        assert costs is not None
        nominal = np.where(commodity.core.closed, 0.0, costs)
        arcs = np.arange(len(nominal))
        added = csr_array((self._width, len(arcs)))
        for each in commodity.measures:
            places = np.full(len(arcs), each.column), arcs
            added = added + csr_array((each.factor * nominal, places), added.shape)
        if commodity.fleet is not None:
            weights = np.full(len(arcs), commodity.weight)
            added = added + csr_array((weights, (commodity.fleet.load, arcs)), added.shape)
        return added

    def _balances(self, members: Ints, flows: Ints) -> Rows:
        """At each node, out − in = what starts there − what ends there."""
        commodities = self._given.commodities
        graphs = [self._graph(member) for member in members.tolist()]
        arcs = graphs[0]
        ends = np.array([[each.source, each.target] for each in graphs]).T.ravel()
        signs = np.repeat([1.0, -1.0], len(members))
        sent = signs * np.tile(commodities.amount[members], 2)
        supply = np.bincount(ends, sent, arcs.size).astype(float)
        columns = np.tile(commodities.amount_column[members], 2)
        varies = columns >= 0
        factors = np.r_[np.repeat([1.0, -1.0], len(arcs.rows)), -signs[varies]]
        nodes = np.r_[arcs.tail, arcs.head, ends[varies]]
        places = nodes, np.r_[flows[arcs.rows], flows[arcs.rows], columns[varies]]
        return Rows(csr_array((factors, places), (arcs.size, flows[-1] + 1)), supply, supply)

    def _links(self, number: int, flows: Ints) -> Rows:
        """Flow ≤ the greatest amount × the linking variable, on each arc that has one."""
        fleet = self._given.commodities[number].fleet
        if fleet is None:
            return Rows.none(0)
        linked = np.flatnonzero(fleet.links >= 0)
        count = len(linked)
        most = self._given.most_amounts(self._given.matrix.upper)[number]
        places = np.tile(np.arange(count), 2), np.r_[flows[linked], fleet.links[linked]]
        entries = csr_array((np.repeat([1.0, -most], count), places), (count, flows[-1] + 1))
        return Rows(entries, np.full(count, -np.inf), np.zeros(count))

    def _decomposed(self, members: Ints, amounts: Floats, flow: Floats) -> Plan:
        """Take paths out of a bundle's flow until each commodity has its amount."""
        noise = _NOISE * amounts.sum()
        owners = []
        paths = []
        sent = []
        for member, left in zip(members.tolist(), amounts.tolist(), strict=True):
            graph = self._graph(member)
            while left > noise:
                tree = graph.forward(np.where(flow[graph.rows] > noise, 1.0, np.inf))
                if tree.length == np.inf:
                    break
                path = graph.rows[tree.path()]
                room = flow[path].min(initial=np.inf)
                owners.append(member)
                paths.append(path)
                sent.append(left if left <= room + noise else room)
                flow[path] -= sent[-1]
                left -= sent[-1]
        return Plan(np.array(owners, dtype=np.intp), Paths.of(paths), np.array(sent))


def _are_plain_paths(commodities: Commodities) -> bool:
    """Whether they are all budgeted, with certain costs and no limits."""
    problems = commodities.problems
    is_certain = not any(family.gamma for family in problems.families)
    has_limits = (problems.capacity[:, 1:] < np.inf).any()
    return bool((commodities.family >= 0).all() and is_certain and not has_limits)


def _is_a_plain_route(core: Core) -> bool:
    """Whether it has certain costs, no resource and no cycle, as the runs of a timetable do."""
    assert isinstance(core, RouteCore)
    return not core.windows and core.certain_costs() is not None and core.graph.is_acyclic()
