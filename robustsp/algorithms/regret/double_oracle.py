"""The double-oracle bound of Gilbert and Spanjaard, and the reduction that it allows.

Any unit flow w of rivals bounds every path p:

    regret(p) ≥ Σ (a in p) (u[a] − (u[a] − l[a])·w[a]) − l·w.

The best w is the rivals' strategy in a zero-sum game between paths and rivals. The game is
solved over a few of each, and each side's best reply to the other is a shortest path.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from robustsp.algorithms.maximin import Maximin
from robustsp.algorithms.regret.sides import Sides
from robustsp.algorithms.tracker import Tracker
from robustsp.arrays import Floats, Ints, Mask
from robustsp.graph import Graph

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
    """

    bound: float
    sides: Sides
    routes: Graph
    paths: list[tuple[Ints, float]]
    rivals: list[Ints]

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
    rows, rounds = sides.graph.rows, _FIRST_ROUNDS
    # An optimal path is shortest in some scenario, just as a rival is.
    state = Play.of(sides.keep(sides.can_be_shortest(path)), tracker.bound)
    state = replace(state, paths=[(state.routes.arcs_at(rows[path]), 1.0)], rivals=[rows[rival]])
    while not tracker.closed:
        before = len(state.routes)
        state = play(state, tracker, rounds, publish=True)
        if rounds == _MOST_ROUNDS and len(state.routes) > 0.7 * before:
            break
        rounds = _MOST_ROUNDS
    return state


def play(state: Play, tracker: Tracker, rounds: int, publish: bool = False) -> Play:
    """Play on from a state for at most `rounds`, then reduce both sides with the best bound.

    With `publish`, the state covers the whole problem, and the tracker is told each bound.
    """
    game, sides = _Game(state, tracker), state.sides
    best, best_tree, best_shift = -math.inf, None, 0.0
    width = sides.upper - sides.lower
    for _ in range(rounds):
        tracker.checkpoint()
        tracker.counts["oracle_rounds"] += 1
        rival_flow, path_flow = game.equilibrium()
        # Written as a sum, since u − (u − l)·w would lose l next to a huge u.
        weights = sides.lower + width * np.maximum(1 - rival_flow, 0.0)
        tree = state.routes.forward(weights[game.arc_of])
        shift = float(sides.lower @ rival_flow) * (1 + _ROUNDING)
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
            grew &= promise - best > _SLACK * (tracker.cutoff - best)
        if not grew:
            break
    if best >= tracker.cutoff or best_tree is None:
        return replace(state, bound=math.inf)
    kept = best_tree.through(tracker.cutoff + best_shift) - best_shift < tracker.cutoff
    candidate = np.bincount(game.arc_of[kept], minlength=len(width)) > 0
    paths, rivals = game.in_use()
    sides = sides.narrowed(candidate).without_idle_rivals()
    return Play(max(best, state.bound), sides, state.routes, paths, rivals).keep(kept)


class _Game:
    """The regrets of a few paths against a few rivals, as an LP that grows both ways."""

    def __init__(self, state: Play, tracker: Tracker) -> None:
        self._sides, self._tracker, graph = state.sides, tracker, state.sides.graph
        self.arc_of = graph.arcs_at(state.routes.rows)
        self._scale, self._lp = tracker.objective, Maximin(mixture=True)
        self._paths, self._rivals = _Strategies(len(graph)), _Strategies(len(graph))
        self._walks: list[Ints] = []
        self._mixtures: tuple[Floats, Floats] | None = None
        for arcs in map(graph.arcs_at, state.rivals):
            if arcs.min() >= 0:
                self.add_rival(arcs)
        if not self._rivals.arcs:
            self.add_rival(graph.forward(self._sides.lower).path())
        for walk, _ in state.paths:
            self.add_path(walk, is_new=False)

    def add_path(self, walk: Ints, is_new: bool = True) -> bool:
        sides, arcs = self._sides, self.arc_of[walk]
        if not self._paths.add(arcs):
            return False
        self._walks.append(walk)
        saving = np.bincount(arcs, sides.upper[arcs] - sides.lower[arcs], len(sides.graph))
        regrets = sides.upper[arcs].sum() - self._rivals.sums(sides.lower + saving)
        self._lp.add_plane(0.0, regrets / self._scale)
        # The known rivals often show, without a search, that the path is no improvement.
        if is_new and regrets.max() < self._tracker.cutoff:
            self.add_rival(sides.judge(sides.graph.without_cycles(arcs), self._tracker)[1])
        return True

    def add_rival(self, arcs: Ints) -> bool:
        if not self._rivals.add(arcs):
            return False
        weights = self._sides.upper.copy()
        weights[arcs] = self._sides.lower[arcs]
        regrets = self._paths.sums(weights) - self._sides.lower[arcs].sum()
        self._lp.add_column(regrets / self._scale)
        return True

    def equilibrium(self) -> tuple[Floats, Floats | None]:
        """The flows of the rivals' and the paths' best mixtures; the latter may be lacking."""
        self._mixtures = self._lp.solve() if self._walks else None
        if self._mixtures is None or not self._mixtures[1].any():
            self._mixtures = None
            return self._rivals.flow(np.ones(len(self._rivals.arcs))), None
        return self._rivals.flow(self._mixtures[0]), self._paths.flow(self._mixtures[1])

    def in_use(self) -> tuple[list[tuple[Ints, float]], list[Ints]]:
        """The paths, with their shares, and the rivals that the equilibrium plays."""
        self.equilibrium()
        rows, rivals = self._sides.graph.rows, self._rivals.arcs
        of_rivals, of_paths = self._mixtures or (np.ones(len(rivals)), np.ones(len(self._walks)))
        paths = [pair for pair in zip(self._walks, of_paths.tolist(), strict=True) if pair[1] > 0]
        return paths, [rows[arcs] for arcs, share in zip(rivals, of_rivals, strict=True) if share]


class _Strategies:
    """Distinct paths, laid end to end so that sums over all of them take one pass."""

    def __init__(self, size: int) -> None:
        self.arcs: list[Ints] = []
        self._size, self._seen = size, set[bytes]()
        self._all = self._owner = np.empty(0, dtype=np.intp)

    def add(self, arcs: Ints) -> bool:
        if (key := arcs.tobytes()) in self._seen:
            return False
        self._seen.add(key)
        self._all = np.concatenate([self._all, arcs])
        self._owner = np.concatenate([self._owner, np.full(len(arcs), len(self.arcs))])
        self.arcs.append(arcs)
        return True

    def sums(self, weights: Floats) -> Floats:
        return np.bincount(self._owner, weights[self._all], len(self.arcs)).astype(float)

    def flow(self, mixture: Floats) -> Floats:
        shares = (mixture / mixture.sum())[self._owner]
        return np.bincount(self._all, shares, self._size).astype(float)
