"""One commodity's pricing problem: its cheapest path under the tolls that the duals give.

Every answer has a true lower bound, however little effort was spent. The ways to one are:

- a shortest path, under the tolls and a tangent of each worst case;
- the search of the commodity's own kind, with the tolls in its data, which most kinds take exactly;
- for the rest, the search of `games/tangents.py`;
- if a proof is still needed, as under negative tolls, the labeling of routes or a MILP.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from robustsp.arrays import Floats, Ints
from robustsp.colgen.commodities import Commodity
from robustsp.colgen.own_rows import OwnRows
from robustsp.colgen.subproblem import Subproblem, broken_limits
from robustsp.colgen.tolls import Tolls
from robustsp.kinds import kind_of
from robustsp.problems import Core
from robustsp.result import StopReason
from robustsp.search.games.splitting import search_in_parts
from robustsp.search.games.tangents import TangentBounds
from robustsp.search.tracker import SolveState, Stop, Tracker
from robustsp.tolerances import REACH, SOLVER_TOLERANCE

_PROVED = 1e-11  # A bound within this share of the worth differs from it only by rounding.
_WORTH_A_SEARCH = 1e-9  # A heuristic does not search for a gain of a smaller share.


@dataclass
class Answer:
    """No unit of the commodity adds less than `bound`. `paths` are good ones that it may take."""

    bound: float
    paths: list[Ints] = field(default_factory=list)


# Solves any pricing problem exactly, and slowly. It needs the formulations of a layer above.
ByMilp = Callable[[Core, Tolls], Answer]


class Pricer(Subproblem):
    """The ways to a path that adds less than its `worth`, from the cheapest to the dearest."""

    def __init__(
        self, commodity: Commodity, own: OwnRows, state: SolveState, by_milp: ByMilp
    ) -> None:
        super().__init__(commodity, own, state)
        self._by_milp = by_milp

    def by_a_tree(self, tolls: Tolls, worth: float) -> Answer:
        """The shortest path. It is not looked at if it cannot add less than `worth`."""
        core = self.core
        if core.source == core.target and not self._is_a_route:
            empty = np.empty(0, dtype=np.intp)
            if not self.admits(empty):
                return Answer(math.inf)
            return Answer(tolls.cost(core, empty), [empty])
        floor = self._floor(tolls)
        if floor >= worth:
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
        tuning = self._tuning
        bound = -math.inf
        if work is None:
            is_final = tolls.charges_only_the_objective and worth < math.inf
            work = tuning.work_for_the_answer if is_final else tuning.work_for_a_bound
        for _ in range(tuning.most_limits + 1):
            answer, tracker = self._search(tolls, worth, work)
            bound = max(bound, answer.bound)
            broken = [] if tracker.rows is None else broken_limits(self._limits, tracker.rows)
            if not broken or not tracker.closed:
                break
            for place in sorted({broken[0], broken[-1]}, reverse=True):
                rows, factors, upper = self._limits.pop(place)
                by_row = np.bincount(rows, factors, len(self.core.closed)).astype(float)
                self.core = self.core.with_limit(by_row, upper * REACH)
        return Answer(bound, answer.paths)

    def by_any_means(self, tolls: Tolls, worth: float) -> Answer:
        """A path that adds less than `worth`, or the proof that there is none."""
        other = self.as_a_route(tolls) or self
        work = math.inf if self._is_a_route else self._tuning.work_for_the_answer
        answer = other.by_a_search(tolls, worth, work)
        is_proved = _reaches(answer.bound, worth, _PROVED)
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
        may_gain = not _reaches(answer.bound, to_beat, _WORTH_A_SEARCH)
        paths = answer.paths
        if may_gain and (is_thorough or not paths):
            paths = paths + self.by_a_search(tolls, to_beat, self._tuning.work_for_a_bound).paths
            costs += [tolls.cost(self.core, path) for path in paths[len(costs) :]]
        return paths[int(np.argmin(costs))] if min(costs, default=math.inf) < worth else None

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
            tracker = game.tracker
            factor = tolls.scale
            constant = tolls.scale * gains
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


def _reaches(bound: float, target: float, share: float) -> bool:
    """Whether bound ≥ target − share·|target|. Only ∞ reaches ∞."""
    return bound >= (target - share * abs(target) if target < math.inf else target)
