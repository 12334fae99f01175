"""Solving a user's model on a few arcs at a time, with bounds that hold whatever was added.

Each arc gets a bound on the solutions that use it; `lagrangian.py` says how. The prices come from
the linear relaxation on a few arcs, which grows by the arcs that the prices favour.

The arcs of least bound form a corridor, and the MILP is solved there. Its optimum is the model's
if no arc outside has a lower bound; otherwise the corridor is widened.
"""

from __future__ import annotations

import math
import time
from dataclasses import replace

import numpy as np

from robustsp.algorithms.tracker import Stop
from robustsp.algorithms.via import MOST_STOPS, through_stops, with_stops
from robustsp.arrays import Floats, Ints, Mask
from robustsp.milp.lagrangian import prices_of, weights_at
from robustsp.milp.proof import Part
from robustsp.milp.subtours import leave_once
from robustsp.milp.tuning import TUNING
from robustsp.milp.user_program import UserProgram
from robustsp.problems import BudgetedCore
from robustsp.result import StopReason
from robustsp.solvers import Rows


class CorridorProgram(UserProgram):
    def solve_scale(self, part: Part) -> None:
        if (
            len(self.graph) <= TUNING.smallest_reduced
            or part.rows
            or (part.lower > part.upper).any()
        ):
            return super().solve_scale(part)
        self._is_open = part.upper[self.x] > 0
        self._stops = self.additions.stops[0][:MOST_STOPS]
        self._bounds = np.where(self._is_open, -np.inf, np.inf)
        with self.tracker.phase("reduction"):
            costs = self.blueprint.core.typical_costs()[self.graph.rows]
            order, walk = self._through(np.maximum(costs, 0.0))
            if walk is None:
                return None
            self._hops = len(walk)
            self._search_within_limits()
            support = self._price(part, order)
        size = TUNING.first_arcs_a_hop * self._hops
        while not self.tracker.closed:
            useful = self._bounds < self.tracker.cutoff
            chosen = (_least(self._bounds, order, size) | support) & useful
            floor = float(self._bounds[~chosen].min(initial=math.inf))
            chosen |= self._incumbent()
            self.tracker.notes["arcs_after"] = int(chosen.sum())
            self.tracker.counts["corridors"] += 1
            self.solve_all(
                replace(self._within(part, chosen), bound=float(self._bounds.min())), floor
            )
            if floor >= self.tracker.cutoff:
                break
            size = TUNING.widening * max(size, int(chosen.sum()))
        return None

    def _within(self, part: Part, arcs: Mask) -> Part:
        upper = part.upper.copy()
        upper[self.x[~arcs]] = 0.0
        return replace(part, upper=upper)

    def _incumbent(self) -> Mask:
        rows = self.tracker.rows
        return self.graph.mask_of(self.graph.rows[:0] if rows is None else rows) & self._is_open

    def _through(self, weights: Floats) -> tuple[Floats, Ints | None]:
        return through_stops(self.graph, np.where(self._is_open, weights, np.inf), self._stops)

    def _raise_bounds(self, bounds: Floats | float) -> None:
        self._bounds = np.maximum(self._bounds, bounds)
        self._is_open &= (self._bounds < self.tracker.cutoff) | self._incumbent()
        self.proof.publish(float(self._bounds.min()))

    def _search_within_limits(self) -> None:
        """Solve the problem itself, with those of the user's rows that are resources.

        That is a relaxation, and often its path is the answer. A row is added once it is broken.
        """
        extra, tracker, core = self.additions.least_extra, self.tracker, self.blueprint.core
        if extra == -math.inf or (self._stops and not isinstance(core, BudgetedCore)):
            return
        if (is_shut := self.matrix.upper[self.x] == 0).any():
            core = core.closing(self.graph.rows[is_shut])
        if self._stops:  # A sum can be judged on a walk too, and a node met twice is one more row.
            stops = core.graph.head[
                core.graph.arcs_at(self._rows_into(self._stops[: TUNING.most_layers]))
            ]
            core = core.on_graph(with_stops(core.graph, np.unique(stops).tolist()))
        limits = Rows.stack(
            [self.additions.limits, leave_once(self.graph, np.arange(len(self.x)))], len(self.x)
        )
        seconds = (
            TUNING.seconds_for_the_answer
            if self.additions.are_all_limits
            else TUNING.seconds_for_a_bound
        )
        deadline = time.perf_counter() + min(seconds, tracker.remaining / 2)
        for _ in range(TUNING.most_limits):
            scratch = tracker.scratch(core)
            scratch.deadline = deadline
            if (reason := self.searches.exact(scratch)) is StopReason.INTERRUPT:
                raise Stop(reason)
            broken = []
            if scratch.rows is not None:
                x = np.bincount(self.graph.arcs_at(scratch.rows), minlength=len(self.x))
                broken = np.flatnonzero(
                    limits.coefficients @ x > limits.upper * (1 + 1e-9) + 1e-9
                ).tolist()
                self._try_walk(self.graph.arcs_at(scratch.rows))
            self._raise_bounds(scratch.bound + extra)
            if not (broken and scratch.closed):
                return
            for row in {broken[0], broken[-1]}:
                uses = np.zeros(len(core.closed))
                uses[self.graph.rows] = limits.coefficients[[row]].toarray()[0]
                core = core.with_limit(uses, limits.upper[row] * (1 + 1e-9))

    def _rows_into(self, nodes: list[int]) -> Ints:
        return self.graph.rows[np.isin(self.graph.head, nodes) & self._is_open]

    def _try_walk(self, walk: Ints | None) -> None:
        if walk is not None and len(np.unique(self.graph.head[walk])) == len(walk):
            self.try_path(self.graph.rows[walk])

    def _price(self, part: Part, order: Floats) -> Mask:
        """Raise the arcs' bounds by the relaxation's prices; return the arcs that it uses."""
        tracker, batch, best = self.tracker, TUNING.arcs_priced_a_hop * self._hops, -math.inf
        support = self._incumbent()
        arcs = _least(order, order, batch) | support
        for _ in range(TUNING.most_pricing_rounds):
            tracker.checkpoint()
            if not (self._bounds < tracker.cutoff).any():
                break
            is_whole = bool((arcs | ~self._is_open | (order == np.inf)).all())
            if (prices := prices_of(self, self._within(part, arcs), self._stops)) is None:
                if is_whole:
                    break
                arcs |= _least(order, order, TUNING.widening * int(arcs.sum()))
                continue
            support = prices.flow > 1e-6
            weights, constant = weights_at(self, part, prices, is_whole and not self._stops)
            shortfall = float(np.minimum(weights, 0.0)[self._is_open].sum())
            through, walk = self._through(np.maximum(weights, 0.0))
            bounds = max(constant + shortfall, -1e300) + through * (1 - 1e-12)
            if prices.feasible:
                self._try_walk(walk)
                self._raise_bounds(bounds)
                best = max(best, bounds.min())
                gap = min(tracker.objective - best, abs(prices.value))
                if prices.value - best <= TUNING.enough_of_the_gap * gap:
                    break
            else:
                self._raise_bounds(np.where(bounds > 1e-6, np.inf, -np.inf))
            wider = arcs | _least(through, order, batch)
            if (wider == arcs).all():
                if is_whole or (shortfall > -1e-6 * abs(prices.value) and prices.feasible):
                    break
                # Only the prices of the flow balance, on all arcs, can lift a negative weight.
                wider = (
                    self._is_open.copy()
                    if prices.feasible
                    else arcs | _least(order, order, TUNING.widening * int(arcs.sum()))
                )
            arcs = wider
        return support


def _least(values: Floats, ties: Floats, count: int) -> Mask:
    """The `count` least values that are not infinite, with those that tie, or the best of many."""
    count = min(count, len(values)) - 1
    edge = np.partition(values, count)[count]
    margin = 1e-9 * abs(edge) if math.isfinite(edge) else 0.0
    below, tied = values < edge - margin, values <= edge + margin
    if tied.sum() > 2 * (count + 1) and values is not ties:
        tied &= _least(rest := np.where(tied, ties, np.inf), rest, count + 1)
    return (below | tied) & (values < np.inf)
