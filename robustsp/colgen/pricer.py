"""One trip's pricing problem: its cheapest path under the tolls that the master's duals give.

Every answer has a true lower bound, however little effort was spent. There are three ways to one:

- a shortest path, under the tolls and a tangent of each worst case;
- the search of the trip's own kind, with the tolls in its data, which most kinds take exactly;
- for the rest, the search of `games/tangents.py`.
"""

from __future__ import annotations

import copy
import hashlib
import math
from collections.abc import Hashable
from dataclasses import dataclass, field, replace

import numpy as np

from robustsp.arrays import Floats, Ints, Mask
from robustsp.colgen.own_rows import OwnRows
from robustsp.colgen.path_model import Trip
from robustsp.colgen.searches import SearchesOf
from robustsp.colgen.tolls import SharedTrees, Tolls, scale_of, without_gains
from robustsp.colgen.tuning import EngineTuning
from robustsp.kinds.budgeted.lightest import with_cost
from robustsp.kinds.budgeted.problem import BudgetedCore
from robustsp.kinds.route.problem import RouteCore
from robustsp.network.graph import Graph
from robustsp.problems import Core
from robustsp.result import StopReason
from robustsp.search.games.splitting import search_in_parts
from robustsp.search.games.tangents import TangentBounds, WeightedCore
from robustsp.search.tracker import ALL_PATHS, SolveState, Stop, Tracker
from robustsp.search.via import MOST_STOPS, through_stops, with_stops
from robustsp.tolerances import CLEARLY_LESS, LIMIT_TOLERANCE, REACH, SOLVER_TOLERANCE
from robustsp.uncertainty.sums import capacity_of


@dataclass
class Answer:
    """No path of the trip adds less than `bound`. `paths` are good ones that the trip admits."""

    bound: float
    paths: list[Ints] = field(default_factory=list)
    is_exact: bool = False


class Pricer:
    """`core` is the trip's problem, with the model's limits on its uses as limits of its own."""

    def __init__(self, trip: Trip, own: OwnRows, state: SolveState, searches: SearchesOf) -> None:
        self.trip, self._own, self._state, self._searches = trip, own, state, searches
        self.core = _within_ceilings(trip.core, own.ceilings)
        self._is_a_route = isinstance(self.core, RouteCore)
        self._stays_put = self.core.source == self.core.target and not self._is_a_route
        self.stops = [] if self._is_a_route else own.stops[:MOST_STOPS]
        self._limits = list(own.limits)  # Those that are not resources of `core` yet.
        self._tangent: tuple[Floats, float] | None = None  # The best one known of the objective.
        self._least_objective = 0.0
        self._admitted: dict[bytes, bool] = {}
        self._family = (
            None
            if self._is_a_route or self._stays_put or self.stops
            else _family_of(trip, self.core)
        )
        self.core.prepare(state.checkpoint)
        if 0 in own.ceilings:
            self.keep_to(self.rows_below(trip.core, with_room(own.ceilings[0])))

    def keep_to(self, rows: Ints) -> None:
        """Close all other rows, which no path of use has."""
        is_closed = np.ones(len(self.core.closed), dtype=bool)
        is_closed[rows] = False
        if is_closed[self.core.graph.rows].any():
            self.core = self.core.closing(is_closed)
            self._family = None

    def admits(self, path: Ints) -> bool:
        """Whether a walk is a simple path that the trip's own rows allow."""
        if (key := path.tobytes()) not in self._admitted:
            self._admitted[key] = self._is_admitted(path)
        return self._admitted[key]

    def _is_admitted(self, path: Ints) -> bool:
        nodes = self.core.topology.head[path].tolist()
        if len({*nodes}) < len(nodes) or not {*self.stops} <= {*nodes}:
            return False
        if self.core.source in nodes and not self._is_a_route:
            return False
        return self.core.fits(path) and not self._broken(self._own.limits, path)

    def cost(self, tolls: Tolls, path: Ints) -> float:
        """What a path adds to the objective."""
        total = float(tolls.by_row[path].sum())
        for each, amount in zip(self.trip.measures, self.trip.measured(path), strict=True):
            total += tolls.weights.get(each.index, 0.0) * amount  # type: ignore[arg-type]
        return tolls.scale * total

    def tree_key(self, costs: Floats) -> Hashable:
        """What the trip's weights depend on at these reduced costs, if others may share them."""
        if self._family is None:
            return None
        scale = scale_of(self.trip, costs)
        on_value = float(costs[self.trip.measures[0].column]) if self.trip.measures else 0.0
        return self._family, self.trip.demand / scale, on_value / scale

    def by_a_known_tree(self, costs: Floats, worth: float, trees: SharedTrees) -> Answer | None:
        """The bound of another trip's tree, if that shows that no path adds less than `worth`."""
        if (known := trees.known(self.core, self.tree_key(costs))) is None:
            return None
        bound = scale_of(self.trip, costs) * (known[0].distance.item(self.core.target) + known[1])
        return Answer(bound, [], True) if _reaches(bound, worth) else None

    def by_a_tree(
        self,
        tolls: Tolls,
        worth: float,
        trees: SharedTrees,
        key: Hashable = None,
        is_frugal: bool = True,
    ) -> Answer:
        """The shortest path. It is not looked at if it cannot add less than `worth`."""
        core = self.core
        if self._stays_put:
            empty = self.trip.rows[:0]
            return (
                Answer(self.cost(tolls, empty), [empty], True)
                if self.admits(empty)
                else Answer(math.inf, [], True)
            )
        if self._is_a_route:
            return Answer(-math.inf) if core.has_route else Answer(math.inf, [], True)
        if self.stops:
            weights, constant = self.linear(tolls)
            through, walk = self.through(weights)
            length, graph = float(through.min(initial=math.inf)), core.graph
        else:
            tree, constant = trees.known(core, key) or trees.grown(core, key, *self.linear(tolls))
            tree = replace(tree, end=core.target)
            length, graph = tree.length, tree.graph
        bound = tolls.scale * (length + constant)
        if _reaches(bound, worth):
            return Answer(bound, [], True)
        path: Ints | None = graph.rows[walk if self.stops else tree.path()]
        assert path is not None
        if not self.admits(path) or (not length and not tolls.weights):
            path = self._frugal_path(self.linear(tolls)[0], length) if is_frugal else None
        if path is None:
            return Answer(bound)
        cost = self.cost(tolls, path)
        return Answer(bound, [path], cost - bound <= (1 - CLEARLY_LESS) * abs(cost))

    def by_a_search(self, tolls: Tolls, worth: float, seconds: float) -> Answer:
        """Seek a path that adds less than `worth`. A row that it breaks joins the problem."""
        bound, paths = -math.inf, []
        for _ in range(self._state.tuning[EngineTuning].most_limits + 1):
            answer, walk = self._search(tolls, worth, seconds)
            bound, paths = max(bound, answer.bound), answer.paths
            broken = [] if walk is None else self._broken(self._limits, walk)
            if not broken or not answer.is_exact:
                return Answer(bound, paths, answer.is_exact)
            for place in sorted({broken[0], broken[-1]}, reverse=True):
                rows, factors, upper = self._limits.pop(place)
                by_row = np.bincount(rows, factors, len(self.core.closed)).astype(float)
                self.core = self.core.with_limit(by_row, upper * REACH)
        return Answer(bound, paths)

    def best_path(
        self, tolls: Tolls, worth: float, is_barred: Mask | None = None, is_thorough: bool = True
    ) -> Ints | None:
        """A good path that adds less than `worth`, avoids the barred rows and is soon found."""
        pricer = self
        if is_barred is not None and is_barred.any():
            pricer = copy.copy(self)
            pricer.core, pricer._limits = self.core.closing(is_barred), list(self._limits)
        answer = pricer.by_a_tree(tolls, worth, SharedTrees())
        paths = answer.paths
        if not answer.is_exact and (is_thorough or not paths):
            paths = (
                paths
                + pricer.by_a_search(
                    tolls, worth, self._state.tuning[EngineTuning].seconds_for_a_bound
                ).paths
            )
        best = min(paths, key=lambda path: self.cost(tolls, path), default=None)
        return best if best is not None and self.cost(tolls, best) < worth else None

    def linear(self, tolls: Tolls) -> tuple[Floats, float]:
        """Weights w ≥ 0 by row and a constant c, for which a path adds at least scale·(c + Σ w)."""
        core, weights, constant = self.core, tolls.by_row, 0.0
        for index, weight in tolls.weights.items():
            own, offset = (
                self._tangent_of_the_objective() if not index else (self._nominal(index), 0.0)
            )
            weights = weights + weight * own
            constant += weight * offset
        weights, gains = without_gains(core, weights)
        return weights, constant + gains

    def through(self, weights: Floats) -> tuple[Floats, Ints | None]:
        """For each arc of the graph the shortest walk over it and the stops; and the shortest."""
        graph = self.core.graph
        return through_stops(graph, weights[graph.rows], self.stops_in(graph))

    def stops_in(self, graph: Graph) -> list[int]:
        """The stops in a graph's own numbering, as far as it has arcs into them."""
        heads = self.core.topology.head[graph.rows]
        return [
            int(graph.head[arcs[0]])
            for stop in self.stops
            if len(arcs := np.flatnonzero(heads == stop))
        ]

    def with_tolls(self, tolls: Tolls) -> tuple[Core, float, float]:
        """A problem of the trip's kind, f and c: a path adds ≥ f·(its objective there) + c."""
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

    def game(self, tolls: Tolls, seconds: float = math.inf) -> tuple[TangentBounds, float]:
        """A game, and a constant c: a path adds at least scale·(its objective there + c)."""
        by_row, constant = without_gains(self.core, tolls.by_row)
        core = WeightedCore.of(self.core, tolls.weights, by_row, self.stops)
        first = np.append(*self.linear(replace(tolls, by_row=by_row)))
        tracker = self._state.scratch(core, share=0.5, seconds=seconds)
        return TangentBounds(core, tracker, self._with_stops(), first), constant

    def rows_below(self, core: Core, ceiling: float) -> Ints:
        """Rows that hold every feasible path of a problem whose objective is below `ceiling`."""
        reduce = self._searches(core.kind).rows_below
        if core.source == core.target or not core.graph.has_route():
            return core.graph.rows
        scratch = self._state.scratch(core, wanted=ALL_PATHS)
        scratch.discard_from(ceiling)
        try:
            rows = reduce(scratch)
        except Stop as stop:
            if stop.reason is StopReason.MEMORY_GUARD:
                return core.graph.rows
            raise
        # A search is done with the paths that it has found, and need not keep their arcs.
        return np.concatenate([rows, *(path for value, path in scratch.found if value < ceiling)])

    def _frugal_path(self, weights: Floats, length: float) -> Ints | None:
        """Among the shortest paths or nearly, one that spares the resources or has a low objective.

        Where few arcs have a toll, very many paths tie, and a tree takes any of them.
        """
        core, graph = self.core, self.core.graph
        limited = core.sums.counted()[1:] if core.sums else []
        if limited and core.sums:
            shares = core.sums.nominal[limited] / np.maximum(
                core.sums.capacity[limited, None], 1e-100
            )
            effort = shares.sum(axis=0)[graph.rows]
        else:
            effort = core.typical_costs()[graph.rows]
            effort = effort / (effort.sum() or 1.0)
        unit = length or float(weights[weights > 0].min(initial=1.0))
        for share in self._state.tuning[EngineTuning].prices_of_frugality:
            own = weights[graph.rows] + share * unit * effort
            if self.stops:
                walk = through_stops(graph, own, self.stops_in(graph))[1]
            else:
                walk = graph.forward(own).path()
            if walk is not None and self.admits(graph.rows[walk]):
                return graph.rows[walk]
        return None

    def _nominal(self, index: int) -> Floats:
        assert self.core.sums is not None
        return np.where(self.trip.core.closed, 0.0, self.core.sums.nominal[index])

    def _tangent_of_the_objective(self) -> tuple[Floats, float]:
        if self._tangent is None:
            core, nothing = self.trip.core, np.empty(0, dtype=np.intp)
            weights, constant = core.tangent(nothing, np.empty(0))
            self._tangent = np.where(core.closed, 0.0, weights), constant
        weights, constant = self._tangent
        return weights, constant if weights.any() else max(constant, self._least_objective)

    def _with_stops(self) -> Graph:
        graph = self.core.graph
        stops = self.stops_in(graph)[: self._state.tuning[EngineTuning].most_layers]
        return with_stops(graph, stops) if stops else graph

    def _search(self, tolls: Tolls, worth: float, seconds: float) -> tuple[Answer, Ints | None]:
        """The answer, and the best walk that was found, even if the trip does not admit it."""
        has_tolls = bool(tolls.by_row.any()) or bool(tolls.weights.keys() - {0})
        takes_them = self.core.takes_tolls or not has_tolls or 0 not in tolls.weights
        takes_stops = not self.stops
        prices_a_use = any(self.core.certain_use(index) is None for index in tolls.weights if index)
        if self._is_a_route or (takes_them and takes_stops and not prices_a_use):
            core, factor, constant = self.with_tolls(tolls)
            tracker = self._state.scratch(core, share=0.5, seconds=seconds)
            ceiling = (worth - constant) / factor
            tracker.discard_from(ceiling)
            self._searches(core.kind).price(tracker, 1)
            walks = [] if tracker.rows is None else [tracker.rows]
            if not has_tolls and 0 in tolls.weights:
                self._least_objective = max(self._least_objective, min(tracker.bound, ceiling))
        else:
            game, gains = self.game(tolls, seconds)
            tracker, factor, constant = game.tracker, tolls.scale, tolls.scale * gains
            ceiling = (worth - constant) / factor
            walks = self._play(game, ceiling)
        bound = factor * min(tracker.bound, ceiling) + constant
        answer = Answer(bound, [each for each in walks if self.admits(each)], tracker.closed)
        return answer, tracker.rows

    def _play(self, game: TangentBounds, ceiling: float) -> list[Ints]:
        """Search by tangents until its time is up, and return the best walks that it has met."""
        tracker: Tracker = game.tracker
        tracker.discard_from(ceiling)
        try:
            if not game.graph.has_route():
                tracker.prove()
                return []
            game.start(reduces=True)
            if not tracker.closed:
                search_in_parts(game, tracker, self._state.tuning[EngineTuning].labels_by_tangents)
        except Stop as stop:
            if stop.reason not in (StopReason.TIME_LIMIT, StopReason.MEMORY_GUARD):
                raise
        mixed = [rows for share, rows in game.mixture if share > SOLVER_TOLERANCE]
        return mixed if tracker.rows is None else [tracker.rows, *mixed]

    @staticmethod
    def _broken(limits: list[tuple[Ints, Floats, float]], walk: Ints) -> list[int]:
        return [
            place
            for place, (rows, factors, upper) in enumerate(limits)
            if factors[np.isin(rows, walk)].sum() > upper * REACH + LIMIT_TOLERANCE
        ]


def _reaches(bound: float, worth: float) -> bool:
    return bound >= (worth * CLEARLY_LESS if worth > 0 else worth)


def _family_of(trip: Trip, core: Core) -> Hashable:
    """What trips share whose weights differ only by their demands and their values' duals."""
    costs = core.certain_costs() if trip.measures else np.empty(0)
    has_own_tolls = len(trip.x) or any(each.index != 0 for each in trip.measures)
    if trip.fleet is None or has_own_tolls or (trip.fleet.gates >= 0).any() or costs is None:
        return None
    digest = hashlib.blake2b(costs.tobytes() + core.closed.tobytes(), digest_size=16).digest()
    return id(trip.fleet), id(core.topology), digest


def with_room(ceiling: float) -> float:
    """A value above all that a row with this side lets a solver take."""
    return ceiling + LIMIT_TOLERANCE * max(abs(ceiling), 1.0) + SOLVER_TOLERANCE * abs(ceiling)


def _within_ceilings(core: Core, ceilings: dict[int, float]) -> Core:
    """The problem with its limits lowered to these. A cost that is a sum gets one too."""
    if core.sums is None or isinstance(core, RouteCore) or not ceilings:
        return core
    limit = core.sums.limit.copy()
    for index in ceilings.keys() - {0}:
        limit[index] = min(limit[index], capacity_of(max(ceilings[index], 0.0)))
    sums = replace(core.sums, limit=limit)
    if 0 in ceilings and isinstance(core, BudgetedCore):
        sums = sums.with_limit_on_cost(capacity_of(max(ceilings[0], 0.0)))
    return core.on_same_graph(replace(core, sums=sums))
