"""The double-oracle bound of Gilbert and Spanjaard.

Any unit flow w of rivals bounds every path p:

    regret(p) ≥ Σ (a in p) (u[a] − (u[a] − l[a])·w[a]) − l·w.

The best w is the rivals' strategy in a zero-sum game between paths and rivals. The game is
solved over a few of each, and each side's best reply to the other is a shortest path.

A resource limit joins the rivals' side as a price on the path's use beyond the limit.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from robustsp.arrays import Floats, Ints, Mask, dot
from robustsp.kinds.regret.game import Game, Limit
from robustsp.kinds.regret.sides import Sides
from robustsp.kinds.regret.tuning import RegretTuning
from robustsp.network.graph import Graph, Tree
from robustsp.search.tracker import Tracker
from robustsp.tolerances import DOT_ERROR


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
    corridor
        On a vast graph, the rows to which the game is confined between searches of the whole.
    in_haste
        Whether branching is to follow. A game that cannot close the gap is then soon given up,
        since two smaller games gain more than further rounds.
    """

    bound: float
    sides: Sides
    routes: Graph
    paths: list[tuple[Ints, float]]
    rivals: list[Ints]
    prices: tuple[tuple[Limit, float], ...] = ()
    shares: tuple[float, ...] = ()
    corridor: Ints | None = None
    in_haste: bool = False

    @classmethod
    def of(cls, sides: Sides, bound: float = 0.0) -> Play:
        return cls(bound, sides, sides.path_graph(), [], [])

    def keep(self, kept: Mask) -> Play:
        """The same with fewer arcs in `routes`."""
        number = kept.cumsum() - 1
        paths = [(number[arcs], share) for arcs, share in self.paths if kept[arcs].all()]
        return replace(self, routes=self.routes.subgraph(np.flatnonzero(kept)), paths=paths)


class RivalBound(NamedTuple):
    """regret(p) ≥ weight(p) − `shift` for every feasible path p of `routes`.

    For a rivals' `flow` w and prices μ on the limits, the weights are u − (u − l)·w + μ·use, and
    the shift is l·w + μ·capacity. `tree` has the shortest paths at those weights.
    """

    flow: Floats
    tree: Tree
    shift: float

    @classmethod
    def of(
        cls, state: Play, arc_of: Ints, flow: Floats, priced: Iterable[tuple[Floats, float]] = ()
    ) -> RivalBound:
        """`arc_of` has the arc of the sides for each of the routes."""
        sides = state.sides
        # Written as a sum, since u − (u − l)·w would lose l next to a huge u.
        weights = sides.lower + sides.width * np.maximum(1 - flow, 0.0)
        shift = dot(sides.lower, flow)
        for use, capacity in priced:
            weights = weights + use
            shift = shift + capacity
        return cls(flow, state.routes.forward(weights[arc_of]), shift * (1 + DOT_ERROR))

    @property
    def bound(self) -> float:
        return self.tree.length - self.shift

    def through(self, limit: float) -> Floats:
        """The bound on the paths over each arc of `routes`; any from `limit` on may be infinite."""
        return self.tree.through(limit + self.shift) - self.shift


def play_rounds(
    state: Play, tracker: Tracker, rounds: int, publish: bool
) -> tuple[Play, RivalBound]:
    """Play on from a state for at most `rounds`; return the new strategies and the best bound.

    With `publish`, the state covers the whole problem, and the tracker is told each bound.
    """
    sides = state.sides
    limits = [limit for limit, _ in state.prices]
    walks = [walk for walk, _ in state.paths]
    game = Game(sides, state.routes, tracker, state.rivals, limits, walks)
    best = None
    tuning = tracker.tuning[RegretTuning]
    slack = tuning.slack_in_haste if state.in_haste else tuning.slack
    for _ in range(rounds):
        tracker.checkpoint()
        tracker.counts["oracle_rounds"] += 1
        rival_flow, path_flow = game.equilibrium()
        rivals_bound = RivalBound.of(state, game.arc_of, rival_flow, game.priced())
        if best is None or rivals_bound.bound > best.bound:
            best = rivals_bound
            if publish:
                tracker.raise_bound(best.bound)
        if best.bound >= tracker.cutoff:
            return state, best
        grew = game.add_path(rivals_bound.tree.path())
        if path_flow is not None:
            reply = sides.graph.forward(sides.lower + sides.width * path_flow)
            grew |= game.add_rival(reply.path())
            # No flow of rivals gives a bound above the regret of the paths' mixture.
            ceiling = dot(sides.upper, path_flow) - reply.length
            goal = tracker.cutoff
            if tracker.rows is None:
                goal = min(goal, 2 * max(ceiling, 0.0))
            may_gain = ceiling - best.bound > slack * (goal - best.bound)
            grew &= may_gain or not game.keeps_limits(path_flow)
        if not grew:
            break
    assert best is not None
    return Play(state.bound, sides, state.routes, *game.in_use(), in_haste=state.in_haste), best
