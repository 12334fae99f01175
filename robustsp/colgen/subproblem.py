"""One commodity's subproblem: the paths that it may take, and its forms under given tolls.

Each form is a problem that some search can solve, and charges no path more than the tolls do. So a
bound on it is a bound on what the commodity adds. `pricer.py` does the searching.
"""

from __future__ import annotations

import copy
import math
from dataclasses import replace
from typing import Self

import numpy as np

from robustsp.arrays import Floats, Ints, Mask
from robustsp.colgen.commodities import Commodity
from robustsp.colgen.own_rows import OwnRows, with_room
from robustsp.colgen.tolls import Tolls, without_gains
from robustsp.colgen.tuning import EngineTuning
from robustsp.kinds import kind_of
from robustsp.kinds.budgeted.lightest import with_cost
from robustsp.kinds.budgeted.problem import BudgetedCore
from robustsp.kinds.route.problem import RouteCore
from robustsp.kinds.route.subsets import Subsets
from robustsp.kinds.route.windows import Windows
from robustsp.network.graph import Graph
from robustsp.problems import Core
from robustsp.result import StopReason
from robustsp.search.games.tangents import TangentBounds, WeightedCore
from robustsp.search.tracker import ALL_PATHS, SolveState, Stop
from robustsp.search.via import MOST_STOPS, through_stops, with_stops
from robustsp.tolerances import CLEARLY_LESS, REACH


class Subproblem:
    """`core` is the commodity's problem, which has taken over the model's limits on its uses."""

    def __init__(self, commodity: Commodity, own: OwnRows, state: SolveState) -> None:
        self.commodity = commodity
        self.core = own.within_ceilings(commodity.core)
        self._own = own
        self._state = state
        self._tuning = state.tuning[EngineTuning]
        self._is_a_route = isinstance(self.core, RouteCore)
        self.stops = [] if self._is_a_route else own.stops[:MOST_STOPS]
        self._limits = list(own.limits)  # Those that are not resources of `core` yet.
        self._tangent: tuple[Floats, float] | None = None
        self._least_objective = self.core.least_objective
        self._last_without: tuple[Mask, Self] | None = None
        self._without_fees: Core | None = None
        self.core.prepare(state.checkpoint)
        if 0 in own.ceilings:
            self.keep_to(self.rows_below(commodity.core, with_room(own.ceilings[0])))

    def close(self, is_closed: Mask) -> None:
        """Close these rows for good."""
        if (is_closed & ~self.core.closed).any():
            self.core = self.core.closing(is_closed)
            if isinstance(self.core, RouteCore):  # Its search takes time for closed arcs too.
                self.core = self.core.keeping(np.flatnonzero(~self.core.closed))

    def keep_to(self, rows: Ints) -> None:
        """Close all other rows for good."""
        self.close(np.bincount(rows, minlength=len(self.core.closed)) == 0)

    def without(self, is_closed: Mask) -> Self:
        """The subproblem with these rows closed. What it learns does not reach this one."""
        if not (is_closed & ~self.core.closed).any():
            return self
        if self._last_without and np.array_equal(self._last_without[0], is_closed):
            return self._last_without[1]
        other = self._copy()
        other._last_without = None
        other.close(is_closed)
        if isinstance(other.core, RouteCore):
            self._last_without = is_closed, other
        return other

    def with_fees(self, fees: Subsets, tolls: Tolls) -> tuple[Self, Tolls]:
        """The subproblem of routes that also pay the fees of subset rows, and its tolls."""
        core = self.core
        assert isinstance(core, RouteCore) and fees.remembers is not None
        if 0 not in tolls.weights:
            core = core.with_cost_alone(np.zeros(len(core.closed)))
            tolls = replace(tolls, weights={0: 1.0} | tolls.weights)
        subsets = replace(fees, fees=fees.fees / (tolls.scale * tolls.weights[0]))
        own = core.subsets
        if own is not None:
            remembers = np.c_[np.ones_like(own.holds), fees.remembers]
            subsets = Subsets(
                np.c_[own.holds, fees.holds], np.r_[own.fees, subsets.fees], remembers
            )
        other = self._copy()
        other.core = replace(core, subsets=subsets)
        other._without_fees = core
        other._least_objective = -math.inf
        return other, tolls

    def admits(self, walk: Ints) -> bool:
        """Whether a walk is a simple path that the commodity's own rows allow."""
        nodes = self.core.topology.head[walk].tolist()
        if len({*nodes}) < len(nodes) or not {*self.stops} <= {*nodes}:
            return False
        if self.core.source in nodes and not self._is_a_route:
            return False
        return self.core.fits(walk) and not broken_limits(self._own.limits, walk)

    def linear(self, tolls: Tolls) -> tuple[Floats, float]:
        """Weights w ≥ 0 by row and a constant c, for which a path adds at least scale·(c + Σ w)."""
        weights = tolls.by_row
        constant = 0.0
        for index, weight in tolls.weights.items():
            own, offset = (self._nominal(index), 0.0) if index else self._tangent_of_the_objective()
            weights = weights + weight * own
            constant += weight * offset
        weights, gains = without_gains(self.core, weights)
        return weights, constant + gains

    def through(self, weights: Floats) -> tuple[Floats, Ints | None]:
        """For each arc of the graph the shortest walk over it and the stops; and the shortest."""
        graph = self.core.graph
        return through_stops(graph, weights[graph.rows], self._stops_in(graph))

    def with_tolls(self, tolls: Tolls) -> tuple[Core, float, float]:
        """A problem of the commodity's kind, f and c: a path adds ≥ f·(its objective there) + c."""
        core = self.core
        weight = tolls.weights.get(0, 0.0)
        by_row = tolls.by_row
        constant = 0.0
        tolled: Core
        for index in tolls.weights.keys() - {0}:
            by_row = by_row + tolls.weights[index] * self._nominal(index)
            if isinstance(core, RouteCore):
                constant += tolls.weights[index] * core.windows[index - 1].earliest[core.source]
        if isinstance(core, RouteCore):
            tolled = core.with_tolls(by_row / weight) if weight else core.with_cost_alone(by_row)
            return tolled, tolls.scale * (weight or 1.0), tolls.scale * constant
        if not weight:
            by_row, constant = without_gains(core, by_row)
            return with_cost(core, by_row), tolls.scale, tolls.scale * constant
        if by_row.min(initial=0.0) < 0:
            room = weight * np.where(core.closed, 0.0, core.discounts())
            shifted, constant = without_gains(core, by_row + room)
            by_row = np.maximum(shifted - room, -room)
        tolled = core.with_tolls(by_row / weight) if by_row.any() else core
        return tolled, tolls.scale * weight, tolls.scale * constant

    def game(self, tolls: Tolls, work: float = math.inf) -> tuple[TangentBounds, float]:
        """A game, and a constant c: a path adds at least scale·(its objective there + c)."""
        by_row, constant = without_gains(self.core, tolls.by_row)
        core = WeightedCore.of(self.core, tolls.weights, by_row, self.stops)
        first = np.append(*self.linear(replace(tolls, by_row=by_row)))
        graph = self.core.graph
        stops = self._stops_in(graph)[: self._tuning.most_layers]
        layered = with_stops(graph, stops) if stops else graph
        return TangentBounds(core, self._state.scratch(core, work=work), layered, first), constant

    def rows_below(self, core: Core, ceiling: float) -> Ints:
        """Rows that hold every feasible path of a problem whose objective is below `ceiling`."""
        if core.source == core.target or not core.graph.has_route():
            return core.graph.rows
        scratch = self._state.scratch(core, wanted=ALL_PATHS)
        scratch.discard_from(ceiling)
        try:
            rows = kind_of(core).rows_below(scratch)
        except Stop as stop:
            if stop.reason is StopReason.MEMORY_GUARD:
                return core.graph.rows
            raise
        # A search is done with the paths that it has found, and need not keep their arcs.
        return np.concatenate([rows, *(path for value, path in scratch.found if value < ceiling)])

    def _stops_in(self, graph: Graph) -> list[int]:
        """The stops in a graph's own numbering, as far as it has arcs into them."""
        heads = self.core.topology.head[graph.rows]
        entering = (np.flatnonzero(heads == stop) for stop in self.stops)
        return [int(graph.head[arcs[0]]) for arcs in entering if len(arcs)]

    def _nominal(self, index: int) -> Floats:
        assert self.core.sums is not None
        return np.where(self.commodity.core.closed, 0.0, self.core.sums.nominal[index])

    def _tangent_of_the_objective(self) -> tuple[Floats, float]:
        if self._tangent is None:
            core = self.commodity.core
            weights, constant = core.tangent(np.empty(0, dtype=np.intp), np.empty(0))
            self._tangent = np.where(core.closed, 0.0, weights), constant
        weights, constant = self._tangent
        return weights, constant if weights.any() else max(constant, self._least_objective)

    def as_a_route(self, tolls: Tolls) -> Self | None:
        """The subproblem of the same paths as routes, whose search takes tolls of any sign."""
        core = self.core
        if not isinstance(core, BudgetedCore) or core.sums.sets or tolls.by_row.min() >= 0:
            return None
        size = len(core.topology.nodes)
        windows = tuple(Windows.within(limit, size) for limit in core.sums.limit[1:].tolist())
        parts = core.network, core.source, core.target, core.closed, core.sums
        other = self._copy()
        other.core = RouteCore(*parts, windows, np.zeros(size))
        other._is_a_route = True
        return other

    def _copy(self) -> Self:
        """One that can take limits into its `core` without this one losing them."""
        other = copy.copy(self)
        other._limits = list(self._limits)
        return other


def broken_limits(limits: list[tuple[Ints, Floats, float]], walk: Ints) -> list[int]:
    """The places of the limits Σ factors over these rows ≤ upper that a walk breaks."""
    return [
        place
        for place, (rows, factors, upper) in enumerate(limits)
        if factors[np.isin(rows, walk)].sum() * CLEARLY_LESS > upper * REACH
    ]
