"""The start of column generation: the cheapest paths if no row counts, and a first master."""

from __future__ import annotations

import numpy as np

from robustsp.arrays import Floats, Mask, joined
from robustsp.colgen import subgradient
from robustsp.colgen.caps import Caps
from robustsp.colgen.duals import Prices, bound_at
from robustsp.colgen.generation import ColumnGeneration
from robustsp.colgen.master import Master
from robustsp.colgen.model import PathModel, Plan
from robustsp.colgen.pool import Pool
from robustsp.colgen.pricer import ByMilp
from robustsp.colgen.pricing import SAME_COST, Effort, Pricing, Round
from robustsp.colgen.reductions import Settled
from robustsp.colgen.restrictions import Restrictions
from robustsp.colgen.tuning import EngineTuning
from robustsp.search.tracker import SolveState
from robustsp.tolerances import TIE


class Root:
    """It tells the solve of its first `bound`.

    Attributes
    ----------
    first_paths
        A path for each commodity that has been seen to have one.
    least_alone
        For each commodity, a bound on what one unit adds to the objective.
    """

    def __init__(self, model: PathModel, state: SolveState, by_milp: ByMilp) -> None:
        self._model = model
        self._state = state
        self._tuning = state.tuning[EngineTuning]
        self.caps = Caps(model)
        self.within = Restrictions.of(model, self.caps.room())
        self.pool = Pool(model)
        self.pricing = Pricing(self.pool, self.within, state, by_milp)
        self._everyone = np.ones(len(model.commodities), dtype=bool)
        self.first_paths, self.least_alone = self._cheapest(
            model.matrix.cost, self._everyone, self.within
        )
        self._publish_bound()

    def settled(self) -> Plan | None:
        """The one path that each commodity needs, for those whose best no dual can change."""
        model = self._model
        parts = []
        is_free, has_only_a_value = Settled.candidates(model)
        on_values = np.zeros(len(model.matrix.cost) + 1)
        on_values[[model.commodities.value_column, model.commodities.fleet_value_column]] = 1.0
        for costs, chosen in [(model.matrix.cost, is_free), (on_values[:-1], has_only_a_value)]:
            if chosen.any():
                known = self.first_paths if costs is model.matrix.cost else None
                best, least = self._proved(costs, chosen, known)
                is_proved = best.amounts - least[best.owner] <= SAME_COST * np.abs(best.amounts)
                parts.append(best.take(np.flatnonzero(is_proved & chosen[best.owner])))
        plan = Plan.joined(parts)
        return plan if len(plan.owner) else None

    def generation(self, incumbent: Plan | None, known: Plan) -> ColumnGeneration:
        """The keys are the incumbent's paths, or else those that are `known`, or else the first."""
        model = self._model
        pool = self.pool
        prices = None
        more = []
        if not len(known.owner) and subgradient.is_worth_it(model, self._tuning):
            prices, paths = subgradient.subgradient_steps(
                model, self.first_paths, self._by_trees, self._tuning
            )
            more = [paths]
        is_open = model.commodities.fit(known.owner, known.paths)
        is_open &= self.within.allow(known.owner, known.paths)
        parts = []
        if incumbent is not None:
            parts.append(incumbent.take(np.argsort(-incumbent.amounts, kind="stable")))
        parts += [known.take(np.flatnonzero(is_open)), *more]
        has_none = np.isin(self.first_paths.owner, joined(each.owner for each in more), invert=True)
        parts.append(self.first_paths.take(np.flatnonzero(has_none)))
        first = joined(pool.add(each.owner, each.paths) for each in parts)
        master = Master(model, pool, first, self.within, self._state)
        if prices is not None:
            master.centre_on(-prices)
        return ColumnGeneration(master, self.pricing, self._state)

    def paths_within(self, values: Floats) -> Plan:
        """Each commodity's cheapest path, if no linking variable may exceed these values."""
        links = self._model.commodities.links
        within = self.within.with_bounds(links, upper=values[links])
        return self._cheapest(self._model.matrix.cost, self._everyone, within)[0]

    def _publish_bound(self) -> None:
        free = Prices.free(self._model.matrix.cost, self._model.matrix.offset)
        self.bound = bound_at(self.within, free, self.least_alone, np.zeros(len(self.least_alone)))
        self._state.raise_bound(self.bound.value)

    def _by_trees(self, costs: Floats, chosen: Mask) -> Plan:
        # The subgradient steps hold a path for each commodity from each of their rounds.
        self._state.checkpoint(self._tuning.subgradient_rounds * self.first_paths.paths.rows.nbytes)
        return Plan.joined(self._any_paths(costs, chosen, self.within, Effort.TREES).found)

    def _cheapest(self, costs: Floats, chosen: Mask, within: Restrictions) -> tuple[Plan, Floats]:
        """A path for each chosen commodity, with its cost as its amount; and each one's bound.

        Only a commodity whose tree gives no feasible path gets a search.
        """
        by_trees = self._any_paths(costs, chosen, within, Effort.TREES)
        found = by_trees.found
        least = by_trees.least
        lacks_a_path = (by_trees.best == np.inf) & (least < np.inf)
        if lacks_a_path.any():
            searched = self._any_paths(costs, lacks_a_path, within, Effort.SEARCHES)
            found = found + searched.found
            least = np.maximum(least, np.where(lacks_a_path, searched.least, -np.inf))
        return _best_of_each(Plan.joined(found)), least

    def _any_paths(
        self, costs: Floats, chosen: Mask, within: Restrictions, effort: Effort
    ) -> Round:
        worth = np.where(chosen, np.inf, -np.inf)
        return self.pricing.price(costs, within, worth, np.zeros(len(chosen)), effort)

    def _proved(self, costs: Floats, chosen: Mask, known: Plan | None) -> tuple[Plan, Floats]:
        """The same, after searching until no better path turns up."""
        best, least = (
            (known, self.least_alone) if known else self._cheapest(costs, chosen, self.within)
        )
        while True:
            worth = np.full(len(chosen), -np.inf)
            worth[best.owner] = best.amounts
            size = np.abs(np.where(worth > -np.inf, worth, 0.0))
            is_open = chosen & (least < worth - SAME_COST * size)
            if not is_open.any():
                return best, least
            searched = self.pricing.price(
                costs, self.within, np.where(is_open, worth, -np.inf), TIE * size, Effort.SEARCHES
            )
            least = np.maximum(least, np.where(is_open, searched.least, -np.inf))
            better = Plan.joined(searched.found)
            if not len(better.owner):
                return best, least
            best = _best_of_each(Plan.joined([best, better]))


def _best_of_each(paths: Plan) -> Plan:
    return paths.take(np.argsort(paths.amounts, kind="stable")).first_of_each()
