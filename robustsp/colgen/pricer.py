"""One commodity's pricing problem: its cheapest path under the tolls that the duals give.

Every answer has a true lower bound, however little effort was spent. The ways to one are:

- a shortest path, under the tolls and a tangent of each worst case;
- the search of the commodity's own kind, with the tolls in its data, which most kinds take exactly;
- for the rest, the search of `games/tangents.py`;
- if a proof is still needed, as under negative tolls, the labeling of routes or a MILP.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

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
from robustsp.search.games.splitting import search_in_parts
from robustsp.search.games.tangents import TangentBounds, WeightedCore
from robustsp.search.tracker import ALL_PATHS, SolveState, Stop, Tracker
from robustsp.search.via import MOST_STOPS, through_stops, with_stops
from robustsp.tolerances import CLEARLY_LESS, REACH, SOLVER_TOLERANCE


@dataclass
class Answer:
    """No unit of the commodity adds less than `bound`. `paths` are good ones that it may take."""

    bound: float
    paths: list[Ints] = field(default_factory=list)


# Solves any pricing problem exactly, and slowly. It needs the formulations of a layer above.
ByMilp = Callable[[Core, Tolls], Answer]


class Pricer:
    """`core` is the commodity's problem, which has taken over the model's limits on its uses."""

    def __init__(
        self, commodity: Commodity, own: OwnRows, state: SolveState, by_milp: ByMilp
    ) -> None:
        self.commodity, self._own, self._state, self._by_milp = commodity, own, state, by_milp
        self._tuning = state.tuning[EngineTuning]
        self.core = own.within_ceilings(commodity.core)
        self._is_a_route = isinstance(self.core, RouteCore)
        self.stops = [] if self._is_a_route else own.stops[:MOST_STOPS]
        self._limits = list(own.limits)  # Those that are not resources of `core` yet.
        self._tangent: tuple[Floats, float] | None = None
        self._least_objective = self.core.least_objective
        self._last_without: tuple[Mask, Pricer] | None = None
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

    def without(self, is_closed: Mask) -> Pricer:
        """A pricer for the paths that avoid these rows. What it learns does not reach this one."""
        if not (is_closed & ~self.core.closed).any():
            return self
        if self._last_without and np.array_equal(self._last_without[0], is_closed):
            return self._last_without[1]
        other = copy.copy(self)
        other._limits = list(self._limits)
        other._last_without = None
        other.close(is_closed)
        if isinstance(other.core, RouteCore):
            self._last_without = is_closed, other
        return other

    def with_fees(self, fees: Subsets, tolls: Tolls) -> tuple[Pricer, Tolls]:
        """A pricer for routes whose objective has the fees of subset rows too, and its tolls."""
        core = self.core
        assert isinstance(core, RouteCore) and fees.remembers is not None
        if 0 not in tolls.weights:
            core = core.with_cost_alone(np.zeros(len(core.closed)))
            tolls = replace(tolls, weights={0: 1.0} | tolls.weights)
        subsets = replace(fees, fees=fees.fees / (tolls.scale * tolls.weights[0]))
        if (own := core.subsets) is not None:
            remembers = np.c_[np.ones_like(own.holds), fees.remembers]
            subsets = Subsets(
                np.c_[own.holds, fees.holds], np.r_[own.fees, subsets.fees], remembers
            )
        other = copy.copy(self)
        other.core = replace(core, subsets=subsets)
        other._without_fees = core
        other._limits = list(self._limits)
        other._least_objective = -math.inf
        return other, tolls

    def admits(self, walk: Ints) -> bool:
        """Whether a walk is a simple path that the commodity's own rows allow."""
        nodes = self.core.topology.head[walk].tolist()
        if len({*nodes}) < len(nodes) or not {*self.stops} <= {*nodes}:
            return False
        if self.core.source in nodes and not self._is_a_route:
            return False
        return self.core.fits(walk) and not _broken(self._own.limits, walk)

    def by_a_tree(self, tolls: Tolls, worth: float) -> Answer:
        """The shortest path. It is not looked at if it cannot add less than `worth`."""
        core = self.core
        if core.source == core.target and not self._is_a_route:
            empty = np.empty(0, dtype=np.intp)
            return (
                Answer(tolls.cost(core, empty), [empty]) if self.admits(empty) else Answer(math.inf)
            )
        if (floor := self._floor(tolls)) >= worth:
            return Answer(floor)
        if self._is_a_route:
            return Answer(floor if core.has_route else math.inf)
        weights, constant = self.linear(tolls)
        length, path = self._shortest(weights)
        bound = max(tolls.scale * (length + constant), floor)
        if bound >= worth or path is None:
            return Answer(bound)
        if not self.admits(path) or (not length and not tolls.weights):
            path = self._frugal_path(weights, length)
        return Answer(bound, [] if path is None else [path])

    def by_a_search(self, tolls: Tolls, worth: float, work: float | None = None) -> Answer:
        """Seek a path that adds less than `worth`. A row that it breaks joins the problem."""
        tuning, bound, paths = self._tuning, -math.inf, list[Ints]()
        if work is None:
            is_final = tolls.charges_only_the_objective and worth < math.inf
            work = tuning.work_for_the_answer if is_final else tuning.work_for_a_bound
        for _ in range(tuning.most_limits + 1):
            answer, tracker = self._search(tolls, worth, work)
            bound, paths = max(bound, answer.bound), answer.paths
            broken = [] if tracker.rows is None else _broken(self._limits, tracker.rows)
            if not broken or not tracker.closed:
                break
            for place in sorted({broken[0], broken[-1]}, reverse=True):
                rows, factors, upper = self._limits.pop(place)
                by_row = np.bincount(rows, factors, len(self.core.closed)).astype(float)
                self.core = self.core.with_limit(by_row, upper * REACH)
        return Answer(bound, paths)

    def by_any_means(self, tolls: Tolls, worth: float) -> Answer:
        """A path that adds less than `worth`, or the proof that there is none."""
        other = self._as_a_route(tolls) or self
        work = math.inf if self._is_a_route else self._tuning.work_for_the_answer
        answer = other.by_a_search(tolls, worth, work)
        is_proved = (
            answer.bound >= worth - 1e-11 * abs(worth)
            if worth < math.inf
            else answer.bound == worth
        )
        if is_proved or any(tolls.cost(self.core, path) < worth for path in answer.paths):
            return answer
        # The MILP cannot charge subset rows. Their fees are ≥ 0, so its bound holds without them.
        exact = self._by_milp(self._without_fees or self.core, tolls)
        return Answer(max(answer.bound, exact.bound), exact.paths)

    def best_path(self, tolls: Tolls, worth: float, is_thorough: bool = True) -> Ints | None:
        """A good path that adds less than `worth`, and is soon found."""
        answer = self.by_a_tree(tolls, worth)
        costs = [tolls.cost(self.core, path) for path in answer.paths]
        to_beat = min([worth, *costs])
        may_gain = answer.bound < (to_beat - 1e-9 * abs(to_beat) if to_beat < math.inf else to_beat)
        paths = answer.paths
        if may_gain and (is_thorough or not paths):
            paths = paths + self.by_a_search(tolls, to_beat, self._tuning.work_for_a_bound).paths
            costs += [tolls.cost(self.core, path) for path in paths[len(costs) :]]
        return paths[int(np.argmin(costs))] if min(costs, default=math.inf) < worth else None

    def linear(self, tolls: Tolls) -> tuple[Floats, float]:
        """Weights w ≥ 0 by row and a constant c, for which a path adds at least scale·(c + Σ w)."""
        weights, constant = tolls.by_row, 0.0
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
        core, weight, by_row = self.core, tolls.weights.get(0, 0.0), tolls.by_row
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

    def _floor(self, tolls: Tolls) -> float:
        """Where the duals only add tolls, no path adds less than the least objective alone does."""
        if (self._is_a_route and tolls.weights.keys() - {0}) or tolls.by_row.min(initial=0.0) < 0:
            return -math.inf
        return tolls.scale * tolls.weights[0] * self._least_objective if 0 in tolls.weights else 0.0

    def _shortest(self, weights: Floats) -> tuple[float, Ints | None]:
        """The length and the rows of the shortest walk through the stops."""
        core = self.core
        if self.stops:
            through, walk = self.through(weights)
            length = float(through.min(initial=math.inf))
            return length, None if walk is None else core.graph.rows[walk]
        graph = core.topology.graph(core.source, core.target)
        tree = graph.forward(np.where(core.closed, np.inf, weights).take(graph.rows))
        return tree.length, graph.rows[tree.path()] if tree.length < math.inf else None

    def _frugal_path(self, weights: Floats, length: float) -> Ints | None:
        """Among the shortest paths or nearly, one that spares the resources or has a low objective.

        Where few arcs have a toll, very many paths tie, and a tree takes any of them.
        """
        core = self.core
        limited = core.sums.counted()[1:] if core.sums else []
        if limited and core.sums:
            capacity = np.maximum(core.sums.capacity[limited, None], 1e-100)
            effort = np.where(core.closed, 0.0, core.sums.nominal[limited] / capacity).sum(axis=0)
        else:
            effort = np.where(core.closed, 0.0, core.typical_costs())
            effort = effort / (effort.sum() or 1.0)
        unit = length or float(weights[weights > 0].min(initial=1.0))
        for share in self._tuning.prices_of_frugality:
            walk = self._shortest(weights + share * unit * effort)[1]
            if walk is not None and self.admits(walk):
                return walk
        return None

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

    def _as_a_route(self, tolls: Tolls) -> Pricer | None:
        """A pricer for the same paths as routes, whose search takes tolls of any sign."""
        core = self.core
        if not isinstance(core, BudgetedCore) or core.sums.sets or tolls.by_row.min() >= 0:
            return None
        size = len(core.topology.nodes)
        windows = tuple(Windows.within(limit, size) for limit in core.sums.limit[1:].tolist())
        parts = core.network, core.source, core.target, core.closed, core.sums
        other = copy.copy(self)
        other.core = RouteCore(*parts, windows, np.zeros(size))
        other._is_a_route, other._limits = True, list(self._limits)
        return other

    def _search(self, tolls: Tolls, worth: float, work: float) -> tuple[Answer, Tracker]:
        """The answer, and a tracker with the best walk, which the commodity may not admit."""
        is_untolled = tolls.charges_only_the_objective
        takes_them = self.core.takes_tolls or is_untolled or 0 not in tolls.weights
        prices_a_use = any(self.core.certain_use(index) is None for index in tolls.weights if index)
        if self._is_a_route or (takes_them and not self.stops and not prices_a_use):
            core, factor, constant = self.with_tolls(tolls)
            ceiling = (worth - constant) / factor
            tracker = self._state.scratch(core, work=work)
            tracker.discard_from(ceiling)
            # With nothing to beat, the caller wants the best path and not many good ones.
            count = self._tuning.routes_a_search if worth < math.inf else 1
            walks = kind_of(core).price(tracker, count)
            if is_untolled and 0 in tolls.weights:
                self._least_objective = max(self._least_objective, min(tracker.bound, ceiling))
        else:
            game, gains = self.game(tolls, work)
            tracker, factor, constant = game.tracker, tolls.scale, tolls.scale * gains
            ceiling = (worth - constant) / factor
            walks = self._play(game, ceiling)
        self._state.checkpoint()
        bound = factor * min(tracker.bound, ceiling) + constant
        return Answer(bound, [each for each in walks if self.admits(each)]), tracker

    def _play(self, game: TangentBounds, ceiling: float) -> list[Ints]:
        """Search by tangents until its work is spent, and return the best walks that it has met."""
        tracker: Tracker = game.tracker
        tracker.discard_from(ceiling)
        try:
            if not game.graph.has_route():
                tracker.prove()
                return []
            game.start(reduces=True)
            if not tracker.closed:
                search_in_parts(game, tracker, self._tuning.labels_by_tangents)
        except Stop as stop:
            if stop.reason not in (StopReason.TIME_LIMIT, StopReason.MEMORY_GUARD):
                raise
        mixed = [rows for share, rows in game.mixture if share > SOLVER_TOLERANCE]
        return mixed if tracker.rows is None else [tracker.rows, *mixed]


def _broken(limits: list[tuple[Ints, Floats, float]], walk: Ints) -> list[int]:
    return [
        place
        for place, (rows, factors, upper) in enumerate(limits)
        if factors[np.isin(rows, walk)].sum() * CLEARLY_LESS > upper * REACH
    ]
