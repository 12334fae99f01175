"""The double-oracle bound of Gilbert and Spanjaard, and the reduction that it allows.

Any unit flow w of rivals bounds every path p:

    regret(p) ≥ Σ (a in p) (u[a] − (u[a] − l[a])·w[a]) − l·w.

The best w is the rivals' strategy in a zero-sum game between paths and rivals. The game is
solved over a few of each, and each side's best reply to the other is a shortest path.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from robustsp.algorithms.maximin import Maximin
from robustsp.algorithms.regret.sides import Sides
from robustsp.algorithms.tracker import Tracker
from robustsp.arrays import Floats, Ints, Mask
from robustsp.graph import Tree

# A few rounds remove most arcs, and make the many rounds after them cheap.
_FIRST_ROUNDS, _MOST_ROUNDS = 4, 60
# A game ends once its bound can gain no more than this share of the gap.
_SLACK = 0.05
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Play:
    """What a game left: its bound, the sides reduced by it, and the strategies in use.

    `paths` and `rivals` are given by network rows, so that they outlive reductions. `flow` is
    the paths' mixed strategy on the arcs of `sides`.
    """

    bound: float
    sides: Sides
    paths: list[Ints]
    rivals: list[Ints]
    flow: Floats


def reduce_both_sides(sides: Sides, tracker: Tracker) -> Play:
    """Bound the problem and remove arcs from both sides, in turns, while that pays."""
    path, rival = sides.offer_midpoint(tracker)
    rows = sides.graph.rows
    state = Play(tracker.bound, sides, [rows[path]], [rows[rival]], np.zeros(len(rows)))
    if tracker.closed:
        return state
    # An optimal path is shortest in some scenario, just as a rival is.
    sides = sides.keep(sides.can_be_shortest(path))
    rounds = _FIRST_ROUNDS
    while True:
        before = int(sides.candidate.sum())
        state = play(sides, state.paths, state.rivals, tracker, rounds, publish=True)
        sides = state.sides
        if tracker.closed or (rounds == _MOST_ROUNDS and sides.candidate.sum() > 0.7 * before):
            return state
        rounds = _MOST_ROUNDS


def play(
    sides: Sides,
    paths: list[Ints],
    rivals: list[Ints],
    tracker: Tracker,
    rounds: int,
    publish: bool = False,
) -> Play:
    """Play from the given strategies for at most `rounds`, then reduce with the best bound.

    With `publish`, the sides cover the whole problem, and the tracker is told each bound.
    """
    game = _Game(sides, tracker, paths, rivals)
    best, best_tree, best_shift = -math.inf, None, 0.0
    graph, width = sides.graph, sides.upper - sides.lower
    for _ in range(rounds):
        tracker.checkpoint()
        tracker.counts["oracle_rounds"] += 1
        rival_flow, path_flow = game.equilibrium()
        # Written as a sum, since u − (u − l)·w would lose l next to a huge u.
        weights = sides.lower + width * np.maximum(1 - rival_flow, 0.0)
        tree = graph.forward(sides.for_path(weights))
        shift = float(sides.lower @ rival_flow) * (1 + _ROUNDING)
        if (bound := tree.length - shift) > best:
            best, best_tree, best_shift = bound, tree, shift
            if publish:
                tracker.raise_bound(best)
        if best >= tracker.cutoff:
            break
        grew = game.add_path(tree.path())
        if path_flow is not None:
            reply = graph.forward(sides.lower + width * path_flow)
            grew |= game.add_rival(reply.path())
            promise = float(sides.upper @ path_flow) - reply.length
            grew &= promise - best > _SLACK * (tracker.cutoff - best)
        if not grew:
            break
    if best >= tracker.cutoff or best_tree is None:
        return Play(max(best, tracker.cutoff), sides, [], [], np.zeros(len(graph)))
    return _reduced(game, best, best_tree, best_shift, tracker)


def _reduced(game: _Game, bound: float, tree: Tree, shift: float, tracker: Tracker) -> Play:
    limit = tracker.cutoff + shift
    sides = game.sides.narrowed(tree.through(limit) - shift < tracker.cutoff)
    path_flow = game.equilibrium()[1]
    paths, rivals = game.in_use()
    reduced = sides.without_idle_rivals()
    flow = np.zeros(len(sides.graph)) if path_flow is None else path_flow
    return Play(bound, reduced, paths, rivals, flow[sides.graph.arcs_at(reduced.graph.rows)])


class _Game:
    """The regrets of a few paths against a few rivals, as an LP that grows both ways."""

    def __init__(self, sides: Sides, tracker: Tracker, paths: list[Ints], rivals: list[Ints]):
        self.sides, self._tracker = sides, tracker
        self._scale = tracker.objective
        self._lp = Maximin(mixture=True)
        self._paths, self._rivals = _Strategies(len(sides.graph)), _Strategies(len(sides.graph))
        self._mixtures: tuple[Floats, Floats] | None = None
        for arcs in map(sides.graph.arcs_at, rivals):
            if arcs.min() >= 0:
                self.add_rival(arcs)
        if not self._rivals.arcs:
            self.add_rival(sides.graph.forward(sides.lower).path())
        for arcs in map(sides.graph.arcs_at, paths):
            if arcs.min() >= 0 and sides.candidate[arcs].all():
                self.add_path(arcs, is_new=False)

    def add_path(self, arcs: Ints, is_new: bool = True) -> bool:
        if not self._paths.add(arcs):
            return False
        sides, rivals = self.sides, self._rivals
        saving = np.zeros(len(sides.graph))
        saving[arcs] = sides.upper[arcs] - sides.lower[arcs]
        regrets = sides.upper[arcs].sum() - rivals.sums(sides.lower + saving)
        self._lp.add_plane(0.0, regrets / self._scale)
        # The known rivals often show, without a search, that the path is no improvement.
        if is_new and regrets.max() < self._tracker.cutoff:
            self.add_rival(sides.judge(arcs, self._tracker)[1])
        return True

    def add_rival(self, arcs: Ints) -> bool:
        if not self._rivals.add(arcs):
            return False
        weights = self.sides.upper.copy()
        weights[arcs] = self.sides.lower[arcs]
        regrets = self._paths.sums(weights) - self.sides.lower[arcs].sum()
        self._lp.add_column(regrets / self._scale)
        return True

    def equilibrium(self) -> tuple[Floats, Floats | None]:
        """The flows of the rivals' and the paths' best mixtures; the latter may be lacking."""
        self._mixtures = self._lp.solve() if self._paths.arcs else None
        if self._mixtures is None or not self._mixtures[1].any():
            self._mixtures = None
            return self._rivals.flow(np.ones(len(self._rivals.arcs))), None
        return self._rivals.flow(self._mixtures[0]), self._paths.flow(self._mixtures[1])

    def in_use(self) -> tuple[list[Ints], list[Ints]]:
        """The rows of the paths and the rivals that the last equilibrium played."""
        rows = self.sides.graph.rows
        if self._mixtures is None:
            return [], [rows[arcs] for arcs in self._rivals.arcs]
        played: list[Mask] = [mixture > 0 for mixture in self._mixtures]
        paths = [rows[arcs] for arcs, on in zip(self._paths.arcs, played[1], strict=True) if on]
        rivals = [rows[arcs] for arcs, on in zip(self._rivals.arcs, played[0], strict=True) if on]
        return paths, rivals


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
