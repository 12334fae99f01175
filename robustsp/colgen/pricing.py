"""One round of pricing: for each commodity, a bound on its paths and any that beat its worth.

It goes from cheap means to dear ones, and each takes only the commodities that are still open:

1. trees of shortest paths, which the commodities of a family share by source;
2. searches within limits: labels in lockstep for a family, and each other commodity's own search;
3. for a proof, whatever it takes.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np
from scipy.sparse import csr_array

from robustsp.arrays import Floats, Ints, Mask, joined, resized
from robustsp.colgen.model import Plan
from robustsp.colgen.own_rows import OwnRows, own_rows
from robustsp.colgen.pool import Pool, Prefix
from robustsp.colgen.pricer import ByMilp, Pricer
from robustsp.colgen.restrictions import Restrictions
from robustsp.colgen.tolls import Tolls
from robustsp.colgen.tuning import EngineTuning
from robustsp.colgen.units import typical_amounts
from robustsp.kinds.budgeted.many_pairs import Cheapest, ManyPairs
from robustsp.kinds.route.subsets import Subsets
from robustsp.network.paths import Paths
from robustsp.search.tracker import SolveState
from robustsp.tolerances import TIE

SAME_COST = 8 * TIE  # A search's bound lies a tie below its path, and rounding adds a few more.

_CELLS_OF_OWN_WEIGHTS = 2_000_000  # Commodities times rows, in one step.
_FEWEST_THAT_SHARE = 4  # Fewer commodities are quicker side by side than with a call of their own.


class Effort(IntEnum):
    TREES = 0
    SEARCHES = 1
    PROOF = 2


@dataclass
class Round:
    """No unit of commodity k adds less than `least[k]`. Its best path so far adds `best[k]`.

    `found` has the new paths. Each has what one unit on it adds in place of its amount.
    """

    costs: Floats
    within: Restrictions
    worth: Floats
    tolerance: Floats
    least: Floats
    best: Floats
    found: list[Plan] = field(default_factory=list)
    effort: Effort = Effort.TREES

    def to_beat(self, chosen: Ints | slice | int = slice(None)) -> Floats:
        return self.best[chosen] - self.tolerance[chosen]

    @property
    def is_open(self) -> Mask:
        """The commodities that may have a better path than their best."""
        ceiling = self.best - 2 * self.tolerance
        size = np.abs(np.where(ceiling < np.inf, ceiling, 0.0))
        return self.least < ceiling - SAME_COST * size

    def record(self, owner: Ints, paths: Paths, costs: Floats) -> None:
        gainers = np.flatnonzero(costs < self.worth[owner] - self.tolerance[owner])
        self.found.append(Plan(owner, paths, costs).take(gainers))
        np.minimum.at(self.best, owner, costs)

    def gain(self, costs: Floats, amounts: Floats) -> float:
        """How far the objective would fall if all amounts moved to paths of these costs."""
        gainers = costs < self.worth
        return float(amounts[gainers] @ (self.worth[gainers] - costs[gainers]))


class Pricing:
    def __init__(self, pool: Pool, root: Restrictions, state: SolveState, by_milp: ByMilp) -> None:
        self._pool = pool
        self._root = root
        self._state = state
        self._by_milp = by_milp
        self._tuning = state.tuning[EngineTuning]
        model = root.model
        self._model = model
        self._commodities = model.commodities
        self.own_rows = own_rows(model)
        self.amounts = typical_amounts(model)
        self._pricers: dict[int, Pricer] = {}
        self._has_a_family = (model.commodities.family >= 0) & ~model.has_measures
        self._has_a_family[list(self.own_rows)] = False

    def pricer(self, number: int) -> Pricer:
        """One commodity's own, within the restrictions of the whole model."""
        if number not in self._pricers:
            own = self.own_rows.get(number, OwnRows())
            pricer = Pricer(self._commodities[number], own, self._state, self._by_milp)
            pricer.close(self._root.closed_to(number, len(pricer.core.closed)))
            self._pricers[number] = pricer
        return self._pricers[number]

    def tolls(self, number: int, costs: Floats) -> Tolls:
        arcs = self._pool.arc_columns
        width = self._commodities.row_count
        own = slice(*arcs.keys.searchsorted([number * width, (number + 1) * width]))
        on_rows = resized(costs, self._pool.width)[arcs.columns[own]]
        return Tolls.of(self.pricer(number).commodity, costs, arcs.keys[own] % width, on_rows)

    def price(
        self, costs: Floats, within: Restrictions, worth: Floats, tolerance: Floats, effort: Effort
    ) -> Round:
        """Use dearer means, up to `effort`, only if the cheaper ones gain little."""
        self._state.counts["pricing_rounds"] += 1
        sends = self._model.most_amounts(within.upper) > 0
        least = np.where(sends, -np.inf, 0.0)
        best = np.where(sends, worth, -np.inf)
        now = Round(resized(costs, self._pool.width), within, worth, tolerance, least, best)
        has_a_family = self._has_a_family.copy()
        has_a_family[[each.commodity for each in self._priced_prefixes(now)]] = False
        self._by_families(now, now.is_open & has_a_family, Effort.TREES)
        self._one_by_one(now, now.is_open & ~has_a_family, Effort.TREES)
        if effort >= Effort.SEARCHES and now.is_open.any() and self._gains_little(now):
            now.effort = Effort.SEARCHES
            self._by_families(now, now.is_open & has_a_family, Effort.SEARCHES)
            self._one_by_one(now, now.is_open, Effort.SEARCHES)
        if effort >= Effort.PROOF and not any(len(each.owner) for each in now.found):
            now.effort = Effort.PROOF
            self._one_by_one(now, now.is_open, Effort.PROOF)
        return now

    def _gains_little(self, now: Round) -> bool:
        if (now.is_open & ((now.best == np.inf) | (now.least == -np.inf))).any():
            return True
        counts = (now.worth < np.inf) & (now.best > -np.inf)
        found, possible = (
            now.gain(np.where(counts, each, np.inf), self.amounts) for each in (now.best, now.least)
        )
        return found <= self._tuning.gain_before_searches * possible

    def _by_families(self, now: Round, chosen: Mask, effort: Effort) -> None:
        """Commodities share their weights if they differ only in size, and have no tolls of their
        own. Their shared path may turn out to be too narrow for some, which then go on alone."""
        commodities = self._commodities
        on_objective = self._model.cost_of_objectives(now.costs)
        own_tolls = self._own_tolls(now)
        has_own_tolls = np.diff(own_tolls.indptr) > 0
        # One number for each pair of a family and a fleet, which may be −1 for none.
        groups = commodities.family * (len(commodities.fleets) + 1) + commodities.fleet + 1
        for group in np.unique(groups[chosen]).tolist():
            members = np.flatnonzero(chosen & (groups == group))
            charges = _Charges(now, members, on_objective[members])
            is_alone = has_own_tolls[members]
            for places in charges.alike(np.flatnonzero(~is_alone)):
                if len(places) >= _FEWEST_THAT_SHARE:
                    is_alone[places] = self._search(now, charges, places, None, effort)
                else:
                    is_alone[places] = True
            step = max(_CELLS_OF_OWN_WEIGHTS // commodities.row_count, 1)
            for is_robust in (False, True):
                alone = np.flatnonzero(is_alone & (charges.is_robust == is_robust))
                for start in range(0, len(alone), step):
                    places = alone[start : start + step]
                    self._search(now, charges, places, own_tolls[members[places]], effort)

    def _search(
        self, now: Round, charges: _Charges, places: Ints, own: csr_array | None, effort: Effort
    ) -> Mask:
        """Price some members of a group, and say which of them got a path that they may not use."""
        members = charges.members[places]
        scale = charges.scale[places]
        weights = charges.shared(places) if own is None else charges.own(places, own)
        # A path uses an arc at most once, so it gains no more than all negative weights together.
        gains = np.minimum(weights, 0.0)
        most_gained = gains.sum(axis=-1)
        worth = now.to_beat(members) / scale - most_gained
        family = charges.family
        pairs = self._commodities.pairs(members)
        is_robust = bool(charges.is_robust[places[0]])
        checkpoint = self._state.checkpoint
        cheapest: Cheapest
        if effort is Effort.TREES:
            cheapest = family.by_trees(pairs, weights - gains, is_robust, worth, checkpoint)
        elif is_robust or pairs.capacity.shape[1] == 1:
            return np.zeros(len(places), dtype=bool)
        else:
            most_labels = self._tuning.labels_a_pair
            cheapest = family.by_labels(pairs, weights - gains, worth, most_labels, checkpoint)
        least = scale * (cheapest.bounds * (1 - 2 * TIE) + most_gained)
        now.least[members] = np.maximum(now.least[members], least)
        found = cheapest.found
        paths = cheapest.paths
        gained = gains[paths.rows] if own is None else gains[found[paths.path_of_entry], paths.rows]
        costs = scale[found] * (cheapest.costs + paths.totals(gained))
        is_allowed = now.within.allow(members[found], paths)
        allowed = np.flatnonzero(is_allowed)
        now.record(members[found[allowed]], paths.take(allowed), costs[allowed])
        return np.bincount(found[~is_allowed], minlength=len(places)) > 0

    def _own_tolls(self, now: Round) -> csr_array:
        """For each commodity and row: the cost of its own arc column, and whether it is closed."""
        arcs = self._pool.arc_columns
        width = self._commodities.row_count
        priced = np.flatnonzero(now.costs[arcs.columns])
        keys = joined([arcs.keys[priced], now.within.closed])
        tolls = np.r_[now.costs[arcs.columns[priced]], np.full(len(now.within.closed), np.inf)]
        return csr_array((tolls, divmod(keys, width)), (len(self._commodities), width))

    def _one_by_one(self, now: Round, chosen: Mask, effort: Effort) -> None:
        owners: list[int] = []
        paths: list[Ints] = []
        for number in np.flatnonzero(chosen).tolist():
            self._state.checkpoint()
            bounds = []
            for is_closed, toll in self._classes(now, number):
                pricer, tolls = self.problem_of(number, now.costs, is_closed)
                means = [pricer.by_a_tree, pricer.by_a_search, pricer.by_any_means][effort]
                answer = means(tolls, float(now.to_beat(number)) - toll)
                bounds.append(answer.bound + toll)
                owners += [number] * len(answer.paths)
                paths += answer.paths
            now.least[number] = max(now.least[number], min(bounds))
        if paths:
            found = np.array(owners), Paths.of(paths)
            now.record(*found, self._pool.lines_of(*found) @ now.costs)

    def problem_of(self, number: int, costs: Floats, is_closed: Mask) -> tuple[Pricer, Tolls]:
        """A commodity's pricing problem without some rows, at these costs by column."""
        pricer = self.pricer(number).without(is_closed)
        tolls = self.tolls(number, costs)
        pool = self._pool
        fees = costs[pool.subset_columns]
        paid = np.flatnonzero(fees > 0)
        if not self._commodities.is_a_route[number] or not len(paid):
            return pricer, tolls
        subsets = Subsets(pool.holds[:, paid], fees[paid], pool.remembers[:, paid])
        return pricer.with_fees(subsets, tolls)

    def _priced_prefixes(self, now: Round) -> list[Prefix]:
        return [each for each in self._pool.prefixes if now.costs[each.column]]

    def _classes(self, now: Round, number: int) -> Iterator[tuple[Mask, float]]:
        """A commodity's paths in classes, each as its closed rows and a toll that all of it pays.

        A class has the paths that start with some rows, and then leave all longer priced prefixes.
        """
        size = len(self.pricer(number).core.closed)
        is_closed = now.within.closed_to(number, size)
        priced = {
            tuple(each.rows.tolist()): float(now.costs[each.column])
            for each in self._priced_prefixes(now)
            if each.commodity == number
        }
        starts = {(), *(rows[:length] for rows in priced for length in range(1, len(rows) + 1))}
        tail = self.pricer(number).core.topology.tail
        for start in sorted(starts):
            own = np.isin(tail, tail[list(start)]) if start else np.zeros(size, dtype=bool)
            own[list(start)] = False
            own[[longer[-1] for longer in starts if longer and longer[:-1] == start]] = True
            toll = sum(cost for rows, cost in priced.items() if start[: len(rows)] == rows)
            yield is_closed | own, toll


class _Charges:
    """What the commodities of one family and one fleet pay, each in units of its own `scale`.

    A unit of a member pays scale·(of_costs·cost + of_tolls·tolls) for each arc. If it `is_robust`,
    then of_costs is 1, and its Γ largest deviations count too.
    """

    def __init__(self, now: Round, members: Ints, on_objective: Floats) -> None:
        commodities = now.within.model.commodities
        self.members = members
        self.family: ManyPairs = commodities.problems.families[commodities.family[members[0]]]
        fleet = commodities.fleet[members[0]]
        size = len(self.family.nominal)
        self._tolls = now.costs[commodities.fleets[fleet].load] if fleet >= 0 else np.zeros(size)
        self._room = now.within.open_room[fleet] if fleet >= 0 else np.full(size, math.inf)
        self._needs = now.within.least_load[members]
        on_tolls = commodities.weight[members] * self._tolls.any()
        if self.family.gamma:  # The weight of a worst case is below 0 only by rounding.
            on_objective = np.maximum(on_objective, 0.0)
        self.is_robust = (on_objective > 0) & bool(self.family.gamma)
        self.scale = np.where(
            on_objective != 0, np.abs(on_objective), np.where(on_tolls > 0, on_tolls, 1.0)
        )
        self._of_costs = np.sign(on_objective)
        self._of_tolls = on_tolls / self.scale

    def alike(self, places: Ints) -> list[Ints]:
        """These places in groups whose factors agree to 13 digits."""
        fraction, exponent = np.frexp(self._of_tolls[places])
        # A complex number holds both factors, as `np.unique` by axis is slow.
        keys = np.ldexp(fraction.round(13), exponent) + 1j * self._of_costs[places]
        if not len(places):
            return []
        if (keys == keys[0]).all():
            return [places]
        group = np.unique(keys, return_inverse=True)[1]
        return np.split(places[group.argsort(kind="stable")], np.bincount(group).cumsum()[:-1])

    def shared(self, places: Ints) -> Floats:
        first = places[0]
        weights = self._of_costs[first] * self.family.nominal + self._of_tolls[first] * self._tolls
        return np.where(self._room < self._needs[places].min(), np.inf, weights)

    def own(self, places: Ints, own_tolls: csr_array) -> Floats:
        weights = np.outer(self._of_costs[places], self.family.nominal)
        weights += np.outer(self._of_tolls[places], self._tolls)
        entries = own_tolls.tocoo()
        weights[entries.row, entries.col] += entries.data / self.scale[places][entries.row]
        return np.where(self._room < self._needs[places, None], np.inf, weights)
