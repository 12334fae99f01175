"""The double-oracle bound of Gilbert and Spanjaard, and the reduction that it allows.

Any unit flow w of rivals bounds every path p:

    regret(p) ≥ Σ (a in p) (u[a] − (u[a] − l[a])·w[a]) − l·w.

The best w is the rivals' strategy in a zero-sum game between paths and rivals. The game is
solved over a few of each, and each side's best reply to the other is a shortest path.

A resource limit joins the rivals' side as a price on the path's use beyond the limit.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from robustsp.algorithms.budgeted.linear import A_LOOK, offer_lightest
from robustsp.algorithms.regret.game import Game, Limit
from robustsp.algorithms.regret.sides import Sides
from robustsp.algorithms.tracker import Tracker
from robustsp.arrays import Ints, Mask
from robustsp.graph import Graph
from robustsp.problems import RegretCore

# A few rounds remove most arcs, and make the many rounds after them cheap.
_FIRST_ROUNDS, _MOST_ROUNDS = 4, 60
# A game ends once its bound can gain no more than this share of the gap.
_SLACK = 0.05
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Play:
    """A set of paths, a bound on their regret, and the strategies that gave it.

    Attributes
    ----------
    routes
        The paths are the simple ones among the walks of this graph. Its rows are candidates of
        `sides`, and after branching a row may stand in it more than once.
    paths
        Walks in `routes`, each with its share in the paths' mixed strategy.
    rivals
        The rivals in play, by network row.
    prices
        The limits in play, each with its price.
    shares
        Each rival's share in their mixed strategy, if that is known.
    """

    bound: float
    sides: Sides
    routes: Graph
    paths: list[tuple[Ints, float]]
    rivals: list[Ints]
    prices: tuple[tuple[Limit, float], ...] = ()
    shares: tuple[float, ...] = ()

    @classmethod
    def of(cls, sides: Sides, bound: float = 0.0) -> Play:
        return cls(bound, sides, sides.path_graph(), [], [])

    def keep(self, kept: Mask) -> Play:
        """The same with fewer arcs in `routes`."""
        number = kept.cumsum() - 1
        paths = [(number[arcs], share) for arcs, share in self.paths if kept[arcs].all()]
        return replace(self, routes=self.routes.subgraph(np.flatnonzero(kept)), paths=paths)


def reduce_both_sides(sides: Sides, tracker: Tracker) -> Play:
    """Bound the problem and remove arcs from both sides, in turns, while that pays."""
    path, rival = sides.offer_midpoint(tracker)
    rows, rounds, core = sides.graph.rows, _FIRST_ROUNDS, tracker.core
    is_plain = core.sums is None and tracker.wanted == 1
    if is_plain:  # Then an optimal path is shortest in some scenario, just as a rival is.
        sides = sides.keep(sides.can_be_shortest(path))
    elif not tracker.closed:
        offer_lightest(tracker, core.typical_costs(), A_LOOK)
    state = Play.of(sides, tracker.bound)
    state = replace(state, paths=[(state.routes.arcs_at(rows[path]), 1.0)], rivals=[rows[rival]])
    while not tracker.closed:
        before = len(state.routes)
        state = play(state, tracker, rounds, publish=True)
        if not (is_plain or tracker.closed):
            _reply_within_limits(state, tracker)
        if rounds == _MOST_ROUNDS and len(state.routes) > 0.7 * before:
            break
        rounds = _MOST_ROUNDS
    return state


def _reply_within_limits(state: Play, tracker: Tracker) -> None:
    """Offer the best feasible replies to the rivals' mixture, which prices alone may not find."""
    core = tracker.core
    assert isinstance(core, RegretCore)
    flow, costs = np.zeros(len(core.closed)), 0.0
    for rival, share in zip(state.rivals, state.shares, strict=True):
        flow[rival] += share
        costs += share * core.lower[rival].sum()
    rows, weights = np.unique(state.routes.rows), np.zeros(len(flow))
    weights[rows] = core.lower[rows] + (core.upper[rows] - core.lower[rows]) * np.maximum(
        1 - flow[rows], 0
    )
    offer_lightest(tracker, weights, A_LOOK, costs * (1 + _ROUNDING), rows=rows)


def play(state: Play, tracker: Tracker, rounds: int, publish: bool = False) -> Play:
    """Play on from a state for at most `rounds`, then reduce both sides with the best bound.

    With `publish`, the state covers the whole problem, and the tracker is told each bound.
    """
    sides, limits = state.sides, [limit for limit, _ in state.prices]
    game = Game(
        sides, state.routes, tracker, state.rivals, limits, [walk for walk, _ in state.paths]
    )
    best, best_tree, best_shift = -math.inf, None, 0.0
    width = sides.upper - sides.lower
    for _ in range(rounds):
        tracker.checkpoint()
        tracker.counts["oracle_rounds"] += 1
        rival_flow, path_flow = game.equilibrium()
        # Written as a sum, since u − (u − l)·w would lose l next to a huge u.
        weights = sides.lower + width * np.maximum(1 - rival_flow, 0.0)
        shift = float(sides.lower @ rival_flow)
        for use, capacity in game.priced():
            weights, shift = weights + use, shift + capacity
        tree, shift = state.routes.forward(weights[game.arc_of]), shift * (1 + _ROUNDING)
        if (bound := tree.length - shift) > best:
            best, best_tree, best_shift = bound, tree, shift
            if publish:
                tracker.raise_bound(best)
        if best >= tracker.cutoff:
            break
        grew = game.add_path(tree.path())
        if path_flow is not None:
            reply = sides.graph.forward(sides.lower + width * path_flow)
            grew |= game.add_rival(reply.path())
            promise = float(sides.upper @ path_flow) - reply.length
            gap = (
                min(tracker.cutoff, 2 * max(promise, 0.0)) - best
                if tracker.rows is None
                else tracker.cutoff - best
            )
            grew &= promise - best > _SLACK * gap or not game.keeps_limits(path_flow)
        if not grew:
            break
    if best >= tracker.cutoff or best_tree is None:
        return replace(state, bound=math.inf)
    kept = best_tree.through(tracker.cutoff + best_shift) - best_shift < tracker.cutoff
    candidate = np.bincount(game.arc_of[kept], minlength=len(width)) > 0
    sides = sides.narrowed(candidate).without_idle_rivals()
    return Play(max(best, state.bound), sides, state.routes, *game.in_use()).keep(kept)
