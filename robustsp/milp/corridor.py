"""Solving a user's model on a few arcs at a time, with bounds that hold whatever was added.

Each arc of each block gets a bound on the solutions that use it, from `lagrangian.py`. The prices
come from the linear relaxation on a few arcs, which grows by the arcs that the prices favour. Once
there is an incumbent, `decomposition.py` rules out many more.

Each block's arcs of least bound form its corridor, and the MILP is solved there. Its optimum is the
model's if no arc outside has a lower bound; otherwise the corridors are widened.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from robustsp.algorithms.budgeted.linear import least_use
from robustsp.algorithms.via import MOST_STOPS, through_stops
from robustsp.arrays import Floats, Ints, Mask
from robustsp.milp.additions import BlockAdditions
from robustsp.milp.decomposition import Decomposition, rows_below
from robustsp.milp.lagrangian import Prices, priced, prices_of
from robustsp.milp.proof import Part
from robustsp.milp.tuning import TUNING
from robustsp.milp.user_program import UserProgram
from robustsp.problems import RouteCore
from robustsp.problems.sums import capacity_of
from robustsp.tolerances import CLEARLY_LESS, SOLVER_TOLERANCE


class Corridor:
    """One block's arcs.

    Attributes
    ----------
    is_open
        The arcs that may still be of use.
    bounds
        For each arc, a bound on the solutions that use it.
    order
        The shortest route through each arc at typical costs, which breaks ties.
    priced_on, support
        The arcs of the linear relaxation, and those that its last solution used.
    """

    def __init__(self, added: BlockAdditions, part: Part) -> None:
        self.block, self.stops = added.block, added.stops[0][:MOST_STOPS]
        self.is_open = part.upper[self.block.x] > 0
        self.bounds = np.where(self.is_open, -np.inf, np.inf)
        costs = self.block.core.typical_costs()[self.block.graph.rows]
        self.order, walk = self.through(np.maximum(costs, 0.0))
        self.has_route, self.hops = walk is not None, 0 if walk is None else len(walk)
        self.priced_on = self.support = np.zeros(len(self.block.x), dtype=bool)

    def through(self, weights: Floats) -> tuple[Floats, Ints | None]:
        """The shortest walk by way of the stops through each arc, and the shortest of all."""
        return through_stops(self.block.graph, np.where(self.is_open, weights, np.inf), self.stops)

    def least(self, values: Floats, count: int) -> Mask:
        """So many open arcs of least value."""
        values, ties = (np.where(self.is_open, each, np.inf) for each in (values, self.order))
        return _least(values, ties, count)

    @property
    def is_priced_whole(self) -> bool:
        return bool((self.priced_on | ~self.is_open | (self.order == np.inf)).all())


class CorridorProgram(UserProgram):
    def solve_scale(self, part: Part) -> None:
        is_small = sum(len(block.x) for block in self.blocks) <= TUNING.smallest_reduced
        if is_small or part.rows or (part.lower > part.upper).any():
            return super().solve_scale(part)
        tracker = self.tracker
        with tracker.phase("reduction"):
            self._corridors = [Corridor(added, part) for added in self.additions.of]
            if not all(each.has_route for each in self._corridors):
                return None
            self._bound, self._decompositions = -math.inf, list[Decomposition]()
            self._decompose(part)
            if self._bound < tracker.cutoff:
                self._keep_within_limits()
                self._price(part)
        sizes, sharpened_for = [TUNING.first_arcs_a_hop * c.hops for c in self._corridors], math.inf
        while self._bound < tracker.cutoff:
            if tracker.cutoff < sharpened_for:
                with tracker.phase("reduction"):
                    self._sharpen(sharpened_for := tracker.cutoff)
            chosen, floor = self._choose(sizes)
            tracker.notes["arcs_after"] = sum(int(arcs.sum()) for arcs in chosen)
            tracker.counts["corridors"] += 1
            self.solve_all(replace(self._within(part, chosen), bound=self._bound), floor)
            if floor >= tracker.cutoff:
                break
            sizes = [
                TUNING.widening * max(n, int(a.sum())) for n, a in zip(sizes, chosen, strict=True)
            ]
        return None

    def _choose(self, sizes: list[int]) -> tuple[list[Mask], float]:
        """Each block's corridor of about this size, and the least bound of an arc outside."""
        chosen, floor = [], math.inf
        for corridor, size, incumbent in zip(
            self._corridors, sizes, self._incumbent(), strict=True
        ):
            is_useful = corridor.bounds < self.tracker.cutoff
            arcs = (corridor.least(corridor.bounds, size) | corridor.support) & is_useful
            floor = min(floor, float(corridor.bounds[~arcs].min(initial=math.inf)))
            chosen.append(arcs | incumbent)
        return chosen, max(floor, self._bound)

    def _within(self, part: Part, chosen: list[Mask]) -> Part:
        upper = part.upper.copy()
        upper[self.columns_of([~arcs for arcs in chosen])] = 0.0
        return replace(part, upper=upper)

    def _open(self, part: Part) -> Part:
        return self._within(part, [each.is_open for each in self._corridors])

    def _incumbent(self) -> list[Mask]:
        best = np.zeros(len(self.matrix.cost)) if self.best is None else self.best
        return [(best[each.block.x] > 0) & each.is_open for each in self._corridors]

    def _raise_bounds(self, corridor: Corridor, bounds: Floats) -> None:
        corridor.bounds = np.maximum(corridor.bounds, bounds)
        is_incumbent = self._incumbent()[self._corridors.index(corridor)]
        corridor.is_open &= (corridor.bounds < self.tracker.cutoff) | is_incumbent
        if corridor.hops:  # Every solution uses one of its arcs.
            self._raise(float(corridor.bounds.min()))

    def _raise(self, bound: float) -> None:
        self._bound = max(self._bound, bound)
        self.proof.publish(self._bound)

    def _decompose(self, part: Part, duals: Floats | None = None) -> None:
        """Search each block on its own, and for long if that can give the answer."""
        recognised = sum(len(added.recognised_rows) for added in self.additions.of)
        is_all = recognised >= len(self.additions.rows)
        seconds = TUNING.seconds_for_the_answer if is_all else TUNING.seconds_for_a_bound
        decomposition = Decomposition(self, self._open(part), duals)
        decomposition.search(seconds * len(self.blocks))
        self._decompositions.append(decomposition)
        self._raise(decomposition.bound)

    def _keep_within_limits(self) -> None:
        """Close the arcs on which a block cannot keep one of its own limits."""
        for corridor, added in zip(self._corridors, self.additions.of, strict=True):
            core, sums = added.core, added.core.sums
            ceilings = [(core, added.ceilings[0])] if 0 in added.ceilings else []
            if sums is not None and not isinstance(core, RouteCore):
                ceilings += [(least_use(core, n), sums.limit[n]) for n in sums.counted()[1:]]
            for problem, ceiling in ceilings:
                rows = rows_below(
                    self, problem, capacity_of(ceiling) + SOLVER_TOLERANCE * abs(ceiling)
                )
                is_useful = corridor.block.graph.mask_of(rows)
                self._raise_bounds(corridor, np.where(is_useful, -np.inf, np.inf))

    def _sharpen(self, cutoff: float) -> None:
        """Close the arcs that the blocks' own bounds rule out for a solution below `cutoff`."""
        best = max(self._decompositions, key=lambda each: each.bound)
        for number, corridor in enumerate(self._corridors):
            is_useful = best.useful_arcs(number, cutoff)
            self._raise_bounds(corridor, np.where(is_useful, -np.inf, cutoff))

    def _price(self, part: Part) -> None:
        """Raise the arcs' bounds by the prices of the linear relaxation, in rounds."""
        tracker, corridors, best, duals = self.tracker, self._corridors, -math.inf, None
        for each, incumbent in zip(corridors, self._incumbent(), strict=True):
            each.support = incumbent
            each.priced_on = (
                each.least(each.order, TUNING.arcs_priced_a_hop * each.hops) | incumbent
            )
        for _ in range(TUNING.most_pricing_rounds):
            tracker.checkpoint()
            if self._bound >= tracker.cutoff:
                return
            is_whole = all(each.is_priced_whole for each in corridors)
            within = self._within(part, [each.priced_on for each in corridors])
            prices = prices_of(self, within, [each.stops for each in corridors])
            if prices is None:
                if is_whole:
                    break
                self._price_more_arcs()
                continue
            before = sum(int(each.priced_on.sum()) for each in corridors)
            bound, shortfall = self._apply(part, prices, is_whole)
            if prices.feasible:
                best, duals = (bound, prices.duals) if bound > best else (best, duals)
                gap = min(tracker.objective - best, abs(prices.value))
                if prices.value - best <= TUNING.enough_of_the_gap * gap:
                    break
            if sum(int(each.priced_on.sum()) for each in corridors) == before:
                is_exact = shortfall > -SOLVER_TOLERANCE * abs(prices.value) and prices.feasible
                if is_whole or is_exact:
                    break
                # Only the prices of the flow balance, on all arcs, can lift a negative weight.
                self._price_more_arcs(all_of_them=prices.feasible)
        if (
            duals is not None
            and duals[self.additions.user_rows].any()
            and self._bound < tracker.cutoff
        ):
            self._decompose(part, duals)

    def _price_more_arcs(self, all_of_them: bool = False) -> None:
        for each in self._corridors:
            count = len(each.order) if all_of_them else TUNING.widening * int(each.priced_on.sum())
            each.priced_on = each.priced_on | each.least(each.order, count)

    def _apply(self, part: Part, prices: Prices, is_whole: bool) -> tuple[float, float]:
        """Bound the arcs at these prices, and let the relaxation have those that they favour.

        Returns the bound on all solutions, and what negative weights have taken from it.
        """
        corridors, duals = self._corridors, prices.duals.copy()
        if not is_whole or any(each.stops for each in corridors):
            duals[self.additions.balance_rows] = 0.0  # The walks keep these rows by themselves.
            for added in self.additions.of:
                duals[added.stops[1]] = 0.0
        objective = priced(self.matrix, duals, with_objective=prices.feasible)
        shortfall, walks, throughs, lengths = 0.0, [], [], []
        for each in corridors:
            weights = objective.weights(each.block.x)
            shortfall += float(np.minimum(weights, 0.0)[each.is_open].sum())
            through, walk = each.through(np.maximum(weights, 0.0))
            throughs.append(through * CLEARLY_LESS)
            lengths.append(float(throughs[-1].min()) if each.hops else 0.0)
            if walk is not None and len(np.unique(each.block.graph.head[walk])) == len(walk):
                walks.append(walk)
        if prices.feasible and len(walks) == len(corridors):
            self.try_paths(walks)
        constant = max(objective.least(part, ~self.additions.is_arc) + shortfall, -1e300)
        for number, (each, through) in enumerate(zip(corridors, throughs, strict=True)):
            other_blocks = sum(lengths[:number] + lengths[number + 1 :])
            bounds = constant + other_blocks + through
            if not prices.feasible:  # These bound the rows' violation, which must be 0.
                bounds = np.where(bounds > SOLVER_TOLERANCE, np.inf, -np.inf)
            self._raise_bounds(each, bounds)
            each.support = prices.flow[each.block.x] > SOLVER_TOLERANCE
            each.priced_on = each.priced_on | each.least(
                through, TUNING.arcs_priced_a_hop * each.hops
            )
        return constant + sum(lengths), shortfall


def _least(values: Floats, ties: Floats, count: int) -> Mask:
    """The `count` least values that are not infinite, with those that tie, or the best of many."""
    if (count := min(count, len(values)) - 1) < 0:
        return np.zeros(len(values), dtype=bool)
    edge = np.partition(values, count)[count]
    margin = 1e-9 * abs(edge) if math.isfinite(edge) else 0.0
    below, tied = values < edge - margin, values <= edge + margin
    if tied.sum() > 2 * (count + 1) and values is not ties:
        tied &= _least(rest := np.where(tied, ties, np.inf), rest, count + 1)
    return (below | tied) & (values < np.inf)
