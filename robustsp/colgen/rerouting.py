"""Finding plans by moving one whole unit at a time, away from the caps that are overfull."""

from __future__ import annotations

import numpy as np

from robustsp.arrays import Floats, Ints
from robustsp.colgen.caps import Caps
from robustsp.colgen.model import PathModel, Plan
from robustsp.colgen.pricing import Pricing
from robustsp.colgen.tuning import EngineTuning
from robustsp.network.paths import Paths
from robustsp.search.tracker import SolveState

_MOST_IDLE_ROUNDS = 12  # After so many with no move, the penalties have grown 80,000 times.
_LEAST_GAIN = 1e-6  # A move must gain this share of its path's cost.


class Rerouting:
    """A plan of whole amounts, taken apart into units that can each be moved."""

    def __init__(
        self,
        model: PathModel,
        plan: Plan,
        caps: Caps,
        pricing: Pricing,
        state: SolveState,
    ) -> None:
        self._model = model
        self._caps = caps
        self._pricing = pricing
        self._state = state
        self._tuning = state.tuning[EngineTuning]
        units = np.arange(len(plan.owner)).repeat(plan.amounts.astype(np.intp))
        self._owner = plan.owner[units]
        self._paths = list(plan.paths.take(units))
        self._is_left_out = np.zeros(len(units), dtype=bool)
        self._refresh()

    @property
    def plan(self) -> Plan:
        taken = np.flatnonzero(~self._is_left_out)
        return Plan(self._owner, Paths.of(self._paths), np.ones(len(self._owner))).take(taken)

    def repair(self, costs: Floats, rng: np.random.Generator) -> bool:
        """Move units at these reduced costs until no cap is overfull, and say whether that worked.

        Each cap's penalty grows while it stays overfull.
        """
        caps = self._caps
        tuning = self._tuning
        penalties = np.full(len(caps), self._first_penalty(costs))
        idle = 0
        for _ in range(tuning.rounds_of_rerouting):
            was_overfull = self._sums > caps.sides
            if not was_overfull.any():
                return True
            has_moved = False
            for unit in rng.permutation(np.flatnonzero(self._uses @ was_overfull > 0)).tolist():
                if self._is_on_an_overfull_cap(unit):
                    has_moved |= self._move(unit, costs, penalties)
            if has_moved:
                self._refresh()
            idle = 0 if has_moved else idle + 1
            if idle == _MOST_IDLE_ROUNDS:
                break
            growth = tuning.growth_of_penalties ** (1 if has_moved else 2)
            penalties[was_overfull & (self._sums > caps.sides)] *= growth
        is_optional = self._model.commodities.amount_column[self._owner] >= 0
        for unit in np.flatnonzero(is_optional).tolist():
            if self._is_on_an_overfull_cap(unit):
                self._add(unit, -1.0)
                self._is_left_out[unit] = True
        return not (self._sums > caps.sides).any()

    def improve(self, least: Floats) -> None:
        """Let each unit take a cheaper path that fits, unless it adds only its `least` already."""
        cost = self._model.matrix.cost
        is_changing = True
        while is_changing:
            own_costs = self._lines @ cost
            may_gain = own_costs - _LEAST_GAIN * np.abs(own_costs) > least[self._owner]
            dear = np.flatnonzero(may_gain & ~self._is_left_out).tolist()
            is_changing = sum(self._move(unit, cost, None) for unit in dear) > 0
            self._refresh()

    def _refresh(self) -> None:
        """Work out all units' lines anew. Between two calls, `_moved` has those that differ."""
        self._lines = self._model.columns_of(self._owner, Paths.of(self._paths))
        self._uses = self._lines @ self._caps.by_column
        self._sums = ~self._is_left_out @ self._uses
        self._moved: dict[int, tuple[Ints, Floats]] = {}

    def _use_of(self, unit: int) -> tuple[Ints, Floats]:
        """The caps that a unit adds to, and what it adds."""
        own = slice(self._uses.indptr[unit], self._uses.indptr[unit + 1])
        return self._moved.get(unit) or (self._uses.indices[own], self._uses.data[own])

    def _add(self, unit: int, sign: float) -> None:
        caps, amounts = self._use_of(unit)
        self._sums[caps] += sign * amounts

    def _is_on_an_overfull_cap(self, unit: int) -> bool:
        caps, amounts = self._use_of(unit)
        return bool(((self._sums[caps] > self._caps.sides[caps]) & (amounts > 0)).any())

    def _move(self, unit: int, costs: Floats, penalties: Floats | None) -> bool:
        """Give a unit a better path, if one is soon found. With no penalties, it must fit."""
        self._state.checkpoint()
        number = int(self._owner[unit])
        caps = self._caps
        pricer = self._pricing.pricer(number)
        tolls = self._pricing.tolls(number, costs)
        self._add(unit, -1.0)
        if penalties is None:
            pricer = pricer.without(
                caps.penalties_by_row(number, self._sums, np.ones(len(caps))) > 0
            )
        else:
            tolls = tolls.plus(caps.penalties_by_row(number, self._sums, penalties))
        cost = tolls.cost(pricer.core, self._paths[unit])
        path = pricer.best_path(
            tolls, cost - _LEAST_GAIN * abs(cost), is_thorough=penalties is None
        )
        if path is not None:
            use = self._model.columns_of(self._owner[[unit]], Paths.of([path])) @ caps.by_column
            if penalties is None and caps.overflow(self._sums, use.indices, use.data).any():
                path = None
            else:
                self._paths[unit], self._moved[unit] = path, (use.indices, use.data)
        self._add(unit, 1.0)
        return path is not None

    def _first_penalty(self, costs: Floats) -> float:
        """At first, overflowing a cap by a whole unit costs about as much as one of its arcs."""
        lengths = np.array([max(len(path), 1) for path in self._paths])
        of_an_arc = float((np.abs(self._lines @ costs[: self._lines.shape[1]]) / lengths).sum())
        use = float(np.abs(self._uses.data).mean()) * len(lengths) if self._uses.nnz else 0.0
        return self._tuning.first_penalty * of_an_arc / use if of_an_arc and use else 1.0
