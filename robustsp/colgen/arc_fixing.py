"""Reduced-cost fixing of arcs, and each trip's *corridor*: the arcs that are likeliest to help.

At the duals of the best bound L, a solution in which trip k takes a path that adds t costs at least
L + entry[k] + t − least[k]. So a lower bound on t for the paths over an arc bounds all solutions
that use the arc. An arc whose bound reaches the cutoff is of no use.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from robustsp.arrays import Floats, Ints, Mask, joined
from robustsp.colgen.duals import DualBound
from robustsp.colgen.model import PathModel, Plan
from robustsp.colgen.own_rows import with_room
from robustsp.colgen.pricer import Pricer
from robustsp.colgen.pricing import Pricing
from robustsp.colgen.tolls import Tolls
from robustsp.colgen.tuning import EngineTuning
from robustsp.kinds.budgeted.lightest import least_use
from robustsp.kinds.route.problem import RouteCore
from robustsp.search.tracker import SolveState
from robustsp.tolerances import CLEARLY_LESS, SAFELY, TIE

_TIED = 1e-9  # Bounds that differ by a smaller share count as equal.
_BYTES_AN_ARC = 32  # The four arrays of a `Corridor`.


@dataclass
class Corridor:
    """A trip's arcs that may still be of use.

    Attributes
    ----------
    rows, bounds
        Those arcs, each with a bound on the solutions that use it.
    order, ties
        By these they enter the corridor: the shortest route over each at the prices, and at
        typical costs.
    size
        About how many of them the next corridor has.
    """

    rows: Ints
    bounds: Floats
    order: Floats
    ties: Floats
    size: int

    def keep(self, kept: Mask) -> None:
        self.rows = self.rows[kept]
        self.bounds = self.bounds[kept]
        self.order = self.order[kept]
        self.ties = self.ties[kept]


class ArcFixing:
    def __init__(
        self, model: PathModel, pricing: Pricing, bound: DualBound, state: SolveState
    ) -> None:
        self._model = model
        self._pricing = pricing
        self._bound = bound
        self._state = state
        self._tuning = state.tuning[EngineTuning]
        self._sharpened_for = math.inf
        self._entry = bound.entry(model, model.matrix.lower)
        self._corridors: list[Corridor] = []
        arcs = 0
        for number in range(len(model.commodities)):
            state.checkpoint(_BYTES_AN_ARC * arcs)
            self._corridors.append(self._corridor(number))
            arcs += len(self._corridors[-1].rows)

    def choose(self, wanted: Plan) -> tuple[list[Ints], float]:
        """Each trip's next corridor, with these paths in it; and the least bound of an arc outside.

        Each call gives wider ones. If all useful arcs are not many more, it gives those at once.
        """
        if self._state.cutoff < self._sharpened_for:
            self._sharpen(self._state.cutoff)
        useful = sum(len(each.rows) for each in self._corridors)
        planned = sum(min(each.size, len(each.rows)) for each in self._corridors)
        takes_all = useful <= self._tuning.nearly_all * planned
        chosen = []
        floor = math.inf
        for number, corridor in enumerate(self._corridors):
            paths = wanted.paths.take(np.flatnonzero(wanted.owner == number))
            given = joined([self._model.commodities.details_of(number).forced, paths.rows])
            is_in = np.isin(corridor.rows, given) | takes_all
            is_in |= _least(corridor.order, corridor.ties, corridor.size)
            floor = min(floor, float(corridor.bounds[~is_in].min(initial=math.inf)))
            chosen.append(np.union1d(corridor.rows[is_in], given))
            corridor.size = self._tuning.widening * max(corridor.size, int(is_in.sum()), 1)
        return chosen, floor

    def _corridor(self, number: int) -> Corridor:
        pricer = self._pricing.pricer(number)
        bound = self._bound
        _keep_within_limits(pricer)
        core = pricer.core
        if core.graph.source == core.graph.target or not core.has_route:
            empty = np.zeros(0)
            return Corridor(core.graph.rows[:0], empty, empty, empty, 0)
        ties, walk = pricer.through(np.maximum(core.typical_costs(), 0.0))
        hops = 0 if walk is None else len(walk)
        if isinstance(core, RouteCore) or not np.isfinite(bound.value + bound.least[number]):
            order = ties
            bounds = np.where(ties < np.inf, bound.value, np.inf)
        else:
            order = _least_added(
                pricer, self._pricing.tolls(number, bound.prices.costs), self._tuning.bounds_an_arc
            )
            detours = np.maximum(order - bound.least[number], 0.0)
            bounds = np.where(ties < np.inf, bound.value + self._entry[number] + detours, np.inf)
        corridor = Corridor(
            core.graph.rows, bounds, order, ties, self._tuning.first_arcs_a_hop * hops
        )
        corridor.keep(bounds < self._state.cutoff)
        return corridor

    def _sharpen(self, cutoff: float) -> None:
        """Drop the arcs that a trip's own reduction rules out for a solution below `cutoff`.

        The trip may add at most least + cutoff − L − entry. That is f·(objective) + c of the
        problem with its tolls, which gives that problem a ceiling.
        """
        self._sharpened_for = cutoff
        bound = self._bound
        for number, corridor in enumerate(self._corridors):
            pricer = self._pricing.pricer(number)
            self._state.checkpoint()
            corridor.keep(corridor.bounds < cutoff)
            most = float(bound.least[number]) + cutoff - float(bound.value + self._entry[number])
            tolls = self._pricing.tolls(number, bound.prices.costs)
            is_linear = not tolls.weights or pricer.core.certain_costs() is not None
            if math.isfinite(most) and len(corridor.rows) and not is_linear:
                core, factor, constant = pricer.with_tolls(tolls)
                ceiling = (most - constant + TIE * (abs(most) + abs(constant))) / factor
                corridor.keep(np.isin(corridor.rows, pricer.rows_below(core, ceiling)))


def _keep_within_limits(pricer: Pricer) -> None:
    """Close the arcs on which a trip cannot keep one of its limits."""
    sums = pricer.core.sums
    if sums is not None and not isinstance(pricer.core, RouteCore):
        for index in sums.counted()[1:]:
            pricer.keep_to(
                pricer.rows_below(least_use(pricer.core, index), with_room(sums.limit[index]))
            )


def _least_added(pricer: Pricer, tolls: Tolls, most_bounds: int) -> Floats:
    """For each arc of the trip's graph, the least that a path over it adds to the objective."""
    graph = pricer.core.graph
    weights, constant = pricer.linear(tolls)
    through, walk = pricer.through(weights)
    least = through * CLEARLY_LESS + constant
    is_linear = not tolls.weights or (
        pricer.core.certain_costs() is not None and len(tolls.weights) == 1
    )
    if walk is not None and not (is_linear and pricer.admits(graph.rows[walk])):
        game, gains = pricer.game(tolls)
        game.start(reduces=False)
        own = game.graph
        for each in sorted(game.bounds, key=lambda each: -each.to_go[own.source])[:most_bounds]:
            to_the_head = own.forward(each.weights).distance[own.tail] + each.weights
            by_row = np.full(len(pricer.core.closed), np.inf)
            np.minimum.at(by_row, own.rows, to_the_head * SAFELY + each.to_go[own.head])
            least = np.maximum(least, by_row[graph.rows] + gains)
    return tolls.scale * least


def _least(values: Floats, ties: Floats, count: int) -> Mask:
    """The `count` least values, with those that tie; or of many that tie, the least by `ties`."""
    last = min(count, len(values)) - 1
    if last < 0:
        return np.zeros(len(values), dtype=bool)
    edge = np.partition(values, last)[last]
    margin = _TIED * abs(edge) if math.isfinite(edge) else 0.0
    below = values < edge - margin
    tied = values <= edge + margin
    if tied.sum() > 2 * count and values is not ties:
        among_tied = np.where(tied, ties, np.inf)
        tied &= _least(among_tied, among_tied, count)
    return below | tied
