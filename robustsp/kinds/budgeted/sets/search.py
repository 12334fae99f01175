"""Best-first labeling for uncertainty sets, after the game of `mixtures.py` has removed most arcs.

The game's bound is that of a mixture of paths, which spreads over more arcs than a budget can hit.
So a label also has a bound of its own. Let the adversary do its worst in the cells that the label
has met, and play the game's saddle point in the others. With that point's multipliers μ,

    cost(path) ≥ μ·(the label's worst cases) + d[node] − μ·capacity,

where d is the shortest distance at the nominal values plus the extras in those other cells.

Sets that have no profile, and lists of paths, go to the depth-first search instead.
"""

from __future__ import annotations

import math
from itertools import pairwise
from operator import le, mul
from typing import TypeAlias

import numpy as np

from robustsp.arrays import Floats, Ints
from robustsp.kinds.budgeted.sets.bounds import SetBounds
from robustsp.kinds.budgeted.sets.profiles import DeviationProfile, profile_of
from robustsp.kinds.budgeted.tuning import BudgetedTuning
from robustsp.search.frontier import Frontier
from robustsp.search.games.splitting import search_in_parts
from robustsp.search.partial_paths import arcs_of
from robustsp.search.tracker import Tracker
from robustsp.tolerances import SAFELY

# Node, arc, the label before; the fan's sums, then the nominal ones, then the profiles; the least
# that each quantity's worst case is; and the cells met, as bits.
_Label: TypeAlias = tuple[int, int, "_Label | None", Floats, list[float], int]


def search_sets(game: SetBounds, labels: float = math.inf, reduces: bool = True) -> None:
    """Close the tracker, or give up after about so many labels."""
    tracker = game.tracker
    tuning = tracker.tuning[BudgetedTuning]
    game.start(reduces, tuning.rounds_before_labels)
    if tracker.closed:
        return
    sums = game.core.sums
    graph = game.graph
    found = [profile_of(sums.sets.get(n), graph.rows, graph.size) for n in sums.counted()]
    profiles = [each for each in found if each is not None]
    if tracker.wanted > 1 or len(profiles) < len(found):
        search_in_parts(game, tracker, tuning.batched_labels_a_label * labels)
    else:
        _Labeling(game, profiles, tracker).run(labels)


class _Labeling:
    def __init__(self, game: SetBounds, profiles: list[DeviationProfile], tracker: Tracker) -> None:
        self._graph = game.graph
        self._profiles = profiles
        self._tracker = tracker
        graph = game.graph
        sums = game.core.sums
        counted = game.core.sums.counted()
        certain = [np.broadcast_to(each.certain, len(graph)) for each in profiles]
        self._nominal = sums.nominal[counted].take(graph.rows, axis=1) + certain
        self._tuning = tracker.tuning[BudgetedTuning]
        weakest_first = sorted(game.bounds, key=lambda each: each.to_go[graph.source])
        best = weakest_first[-game.tuning.most_bounds :]
        self._fan_to_go = np.array([each.to_go for each in best]).T.copy()
        self._first_sum = len(best)
        ends = self._first_sum + len(counted) + np.cumsum([0, *(each.width for each in profiles)])
        self._parts = [slice(start, end) for start, end in pairwise(ends.tolist())]
        self._steps = np.vstack([[each.weights for each in best], self._nominal]).T.copy()
        self._size = int(ends[-1])
        least = np.array([graph.backward(each).distance for each in self._nominal])
        self._room = (sums.capacity[counted, None] - np.minimum(least, 1e300) * SAFELY).T.tolist()
        self._take_the_saddle(game, counted)
        self._settled: dict[int, tuple[Floats, int]] = {}

    def run(self, labels: float) -> None:
        graph = self._graph
        frontier: Frontier[_Label] = Frontier(self._tracker, "labels", 500 + 24 * self._size)
        root = graph.source, -1, None, np.zeros(self._size), [0.0] * len(self._profiles), 0
        frontier.push(self._tracker.bound, root)
        frontier.explore(self._expand, labels)

    def _take_the_saddle(self, game: SetBounds, counted: list[int]) -> None:
        """Each quantity's multiplier and priced extras there, and each arc's cells as bits."""
        q, prices = game.saddle
        graph = self._graph
        sums = game.core.sums
        owner = np.array(game.resources[: len(prices)], dtype=int)
        priced = [q.take(graph.rows)]
        self._multipliers = [1.0]
        self._constant = game.constant - float(prices.sum())
        for index in counted[1:]:
            priced.append(game.uses[:, : len(prices)] @ (prices * (owner == index)))
            self._multipliers.append(float(prices[owner == index].sum() / sums.capacity[index]))
        plain = np.array(self._multipliers)[:, None] * self._nominal
        self._plain = plain.sum(axis=0)
        self._extras = np.maximum(priced - plain, 0.0)
        self._bits = [0] * len(graph)
        self._cell_bits: list[Ints] = []
        offset = 0
        for profile, extras in zip(self._profiles, self._extras, strict=True):
            if profile.cell is None:
                extras[:] = 0.0
                self._cell_bits.append(np.zeros(len(graph), dtype=np.intp))
                continue
            self._cell_bits.append(offset + profile.cell)
            has_extras = np.bincount(profile.cell, extras) > 0
            for arc in np.flatnonzero(has_extras[profile.cell]).tolist():
                self._bits[arc] |= 1 << int(offset + profile.cell[arc])
            offset += len(has_extras)
        self._cells = offset + 1
        self._completions: dict[int, list[float]] = {}

    def _completion(self, met: int) -> list[float]:
        """By node, the priced distance to the target if only the cells not `met` deviate."""
        if met not in self._completions:
            if len(self._completions) >= self._tuning.most_completions and met != -1:
                return self._completion(-1)  # With all cells met, the bound holds for any label.
            is_new = np.array([not met >> cell & 1 for cell in range(self._cells)])
            weights = self._plain + (self._extras * is_new[self._cell_bits]).sum(axis=0)
            distance = self._graph.backward(weights).distance
            self._completions[met] = (distance * SAFELY + self._constant).tolist()
        return self._completions[met]

    def _expand(self, label: _Label) -> list[tuple[float, _Label]]:
        node, _, before, state, worst, met = label
        graph = self._graph
        tracker = self._tracker
        count = self._first_sum
        if not self._admit(node, state):
            return []
        first, end = graph.first[node : node + 2].tolist()
        heads = graph.head[first:end]
        sums = state[: self._steps.shape[1]] + self._steps[first:end]
        bounds = (sums[:, :count] + self._fan_to_go.take(heads, axis=0)).max(axis=1).tolist()
        children: list[tuple[float, _Label]] = []
        for arc, head, bound in zip(range(first, end), heads.tolist(), bounds, strict=True):
            if bound >= tracker.cutoff or (before is not None and head == before[0]):
                continue
            grown = state.copy()
            nominal = self._steps[arc, count:].tolist()
            grown[: sums.shape[1]] = sums[arc - first]
            rises = [
                each.add(grown[part], arc)
                for each, part in zip(self._profiles, self._parts, strict=True)
            ]
            least = [sum(terms) for terms in zip(worst, nominal, rises, strict=True)]
            if not all(map(le, (each * SAFELY for each in least), self._room[head])):
                continue
            now_met = met | self._bits[arc]
            child = head, arc, label, grown, least, now_met
            so_far = sum(map(mul, self._multipliers, least)) * SAFELY
            bound = max(bound, so_far + self._completion(now_met)[head])
            if bound >= tracker.cutoff:
                continue
            if head == graph.target:
                tracker.offer(graph.rows[graph.without_cycles(arcs_of(child))])
            else:
                children.append((bound, child))
        return children

    def _admit(self, node: int, state: Floats) -> bool:
        """Settle a label B, unless some A has nominal(A) + excess(A, B) ≤ nominal(B) throughout."""
        others, count = self._settled.get(node) or (np.empty((2, self._size)), 0)
        if count:
            known = others[:count]
            is_better = np.ones(count, dtype=bool)
            for number, (profile, part) in enumerate(zip(self._profiles, self._parts, strict=True)):
                column = self._first_sum + number
                most = known[:, column] + profile.excess(known[:, part], state[part])
                is_better &= most <= state[column]
            if np.count_nonzero(is_better):
                return False
        if count == len(others):
            others = np.vstack([others, np.empty(others.shape)])
        self._settled[node] = (others, count + 1)
        others[count] = state
        return True
