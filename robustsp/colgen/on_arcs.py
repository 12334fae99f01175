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
from robustsp.colgen.model import PathModel, Plan
from robustsp.colgen.reductions import Reduction
from robustsp.colgen.units import typical_amounts
from robustsp.network.forest import Forest
from robustsp.network.paths import Paths
from robustsp.solvers import Rows

_WIDEST_RATIO = 1e4  # Beside far larger amounts, the solver's tolerance would swallow a small one.
_NOISE = 1e-11  # The share of a bundle's flow that counts as none.


class OnArcs(Reduction):
    """A *bundle* is commodities with one end and all else in common. Each has a flow on each arc.

    Any such flow is a sum of paths, and perhaps of cycles. Leaving out the cycles only lowers the
    loads and the values, which no row may mind.
    """

    @classmethod
    def of(cls, model: PathModel, most_columns: int) -> Self | None:
        commodities = model.commodities
        if commodities.details or (commodities.family < 0).any():
            return None
        if any(family.gamma for family in commodities.problems.families):
            return None
        if (commodities.problems.capacity[:, 1:] < np.inf).any():
            return None
        if model.is_of_paths[model.rising_columns].any() or model.matrix.curved[0]:
            return None
        most = model.most_amounts(model.matrix.upper)
        if commodities.has_links and most.max() == np.inf:
            return None
        amounts = typical_amounts(model)
        if amounts.max() > _WIDEST_RATIO * amounts.min(where=amounts > 0, initial=np.inf):
            return None
        # A commodity with linking variables needs its own flow, for rows that are tight.
        is_alone = (commodities.value_column >= 0) | commodities.has_links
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
        added = []
        own_rows = []
        for number, members in enumerate(bundles):
            flows = self._flows(number)
            wider.upper[flows] = np.where(commodities.core(members[0]).closed, 0.0, np.inf)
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

    def _added_by_arcs(self, number: int) -> csr_array:
        """A column for each arc, with what a unit of a commodity on it adds to the path columns."""
        commodities = self._given.commodities
        commodity = commodities[number]
        nominal = commodities.problems.families[commodities.family[number]].nominal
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
        arcs, start_of = commodities.core(members[0]).topology.without_thoroughfare
        members = members[commodities.source[members] != commodities.target[members]]
        ends = np.r_[start_of[commodities.source[members]], commodities.target[members]]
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
        commodities = self._given.commodities
        topology = commodities.core(members[0]).topology
        source = commodities.source[members]
        target = commodities.target[members]
        is_backward = bool((source != source[0]).any())
        root, ends = (target, source) if is_backward else (source, target)
        noise = _NOISE * amounts.sum()
        staying = np.flatnonzero((source == target) & (amounts > 0))
        parts = [Plan(members[staying], Paths.of([joined([])] * len(staying)), amounts[staying])]
        left = np.where(source == target, 0.0, amounts)
        while True:
            forest = Forest(topology, np.where(flow > noise, 1.0, np.inf), root[:1], is_backward)
            waiting = np.flatnonzero((left > noise) & (forest.lengths(0 * ends, ends) < np.inf))
            if not len(waiting):
                return Plan.joined(parts)
            paths = forest.paths(0 * waiting, ends[waiting])
            sent = np.zeros(len(waiting))
            for place, (member, path) in enumerate(zip(waiting, paths, strict=True)):
                room = flow[path].min()
                if room > noise:
                    sent[place] = left[member] if left[member] <= room + noise else room
                    flow[path] -= sent[place]
                    left[member] -= sent[place]
            parts.append(Plan(members[waiting], paths, sent).take(np.flatnonzero(sent)))
