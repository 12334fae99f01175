"""The cheapest paths of many pairs of ends at once, from trees that the pairs share.

The pairs have one problem's data, but each may have limits of its own. A certain cost takes one
tree for each source. An uncertain one is the least over thresholds θ of Γθ + the distance under
cost + (deviation − θ)⁺ (Bertsimas and Sim), and takes a tree for each threshold that can still win.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robustsp.arrays import Floats, Ints, Mask, joined
from robustsp.kinds.budgeted.lockstep import Lockstep, Pairs
from robustsp.kinds.budgeted.problem import BudgetedCore
from robustsp.network.forest import Forest
from robustsp.network.paths import Paths
from robustsp.problems import Core
from robustsp.tolerances import CLEARLY_LESS

_CELLS_OF_A_FOREST = 2_000_000  # Trees times arcs. It bounds the memory of one step.


@dataclass(frozen=True)
class Cheapest:
    """No path of pair k costs less than `bounds[k]`. The pairs `found` have feasible `paths`."""

    bounds: Floats
    found: Ints
    paths: Paths
    costs: Floats


class ManyPairs:
    """All problems with the arc data of `core`, whatever their ends and their limits."""

    def __init__(self, core: BudgetedCore) -> None:
        self.core = core
        self.nominal = np.where(core.closed, 0.0, core.sums.nominal[0])
        self.gamma = float(core.sums.gamma[0])
        self._lockstep = Lockstep(core)

    @staticmethod
    def key_of(core: Core) -> Hashable:
        """Equal for problems that may share their data, and None for one that cannot."""
        if not isinstance(core, BudgetedCore) or core.sums.sets or core.given_graph is not None:
            return None
        sample = core.sums.nominal[:, :: 1 + len(core.closed) // 16]
        return id(core.topology), core.sums.gamma.tobytes(), sample.tobytes()

    def shares_data_with(self, other: Core) -> bool:
        own, theirs = self.core.sums, other.sums
        assert theirs is not None
        return (
            np.array_equal(own.nominal, theirs.nominal)
            and np.array_equal(own.deviation, theirs.deviation)
            and np.array_equal(self.core.closed, other.closed)
        )

    def worst_sums(self, index: int, paths: Paths) -> Floats:
        """Each path's robust cost if `index` is 0, and else its robust use of that resource."""
        sums = self.core.sums
        return paths.sums(sums.nominal[index]) + paths.largest(
            sums.deviation[index], sums.gamma[index]
        )

    def fit(self, paths: Paths, capacity: Floats) -> Mask:
        """Whether each path keeps its own line of capacities."""
        fits = np.ones(len(paths), dtype=bool)
        for index in range(1, capacity.shape[1]):
            if (capacity[:, index] < np.inf).any():
                fits &= self.worst_sums(index, paths) <= capacity[:, index]
        return fits

    def by_trees(
        self,
        pairs: Pairs,
        weights: Floats,
        is_robust: bool,
        worth: Floats,
        checkpoint: Callable[[], None],
    ) -> Cheapest:
        """Each pair's cheapest path, limits aside. It is traced only if it costs less than `worth`.

        A path costs its `weights`, and if it `is_robust` also its Γ largest deviations. The weights
        are by row and not negative. They are one array for all pairs, or have a line for each.
        """
        weights = np.where(self.core.closed, np.inf, weights)
        bounds = np.zeros(len(worth))
        found = [np.flatnonzero((pairs.source == pairs.target) & (worth > 0))]
        paths = [Paths.of([found[0][:0]] * len(found[0]))]
        for chosen, trees in self._chunks(pairs, weights, checkpoint):
            search = self._by_thresholds if is_robust and self.gamma else _by_one_tree
            bounds[chosen], places, traced = search(trees, worth[chosen])
            found.append(chosen[places])
            paths.append(traced)
        every, traced = joined(found), Paths.joined(paths)
        fitting = np.flatnonzero(self.fit(traced, pairs.capacity[every]))
        return Cheapest(bounds, every[fitting], traced.take(fitting), bounds[every[fitting]])

    def by_labels(
        self,
        pairs: Pairs,
        weights: Floats,
        worth: Floats,
        most_labels: int,
        checkpoint: Callable[[], None],
    ) -> Cheapest:
        """Each pair's cheapest path within its limits, at a certain cost below `worth`.

        A pair that needs more than `most_labels` is given up, and gets no bound.
        """
        weights = np.where(self.core.closed, np.inf, weights)
        best, is_done, found, paths = self._lockstep.search(
            pairs, weights, worth, most_labels, checkpoint
        )
        return Cheapest(np.where(is_done, best * CLEARLY_LESS, 0.0), found, paths, best[found])

    @cached_property
    def _deviation(self) -> Floats:
        return np.where(self.core.closed, 0.0, self.core.sums.deviation[0])

    @cached_property
    def _thresholds(self) -> Floats:
        return np.unique(np.append(self._deviation, 0.0))

    def _chunks(
        self, pairs: Pairs, weights: Floats, checkpoint: Callable[[], None]
    ) -> Iterator[tuple[Ints, _Trees]]:
        """Groups of pairs whose trees fit in memory. Trees grow from the end with fewer nodes."""
        moving = np.flatnonzero(pairs.source != pairs.target)
        roots, ends = pairs.source[moving], pairs.target[moving]
        backward = weights.ndim == 1 and len(np.unique(ends)) < len(np.unique(roots))
        if backward:
            roots, ends = ends, roots
        tree = np.unique(roots, return_inverse=True)[1] if weights.ndim == 1 else moving
        chunk = tree // max(_CELLS_OF_A_FOREST // len(self.core.closed), 1)
        for number in np.unique(chunk).tolist():
            own = np.flatnonzero(chunk == number)
            own_weights = weights if weights.ndim == 1 else weights[moving[own]]
            trees = _Trees(self.core, own_weights, roots[own], ends[own], backward, checkpoint)
            yield moving[own], trees

    def _by_thresholds(self, trees: _Trees, worth: Floats) -> tuple[Floats, Ints, Paths]:
        """Bisect the thresholds, for each pair only where they can beat its best.

        The distance D(θ) falls as θ rises. So each θ with θ[low] ≤ θ < θ[high] gives at least
        Γ·θ[low] + D(θ[high]).
        """
        thresholds, deviation = self._thresholds, self._deviation
        nominal, live, plain_paths = _by_one_tree(trees, worth)
        of_plain = nominal[live] + plain_paths.largest(deviation, self.gamma)
        best = np.maximum(nominal, np.where(worth < np.inf, worth, 0.0))
        best[live] = np.minimum(worth[live], of_plain)
        winner = np.full(len(worth), -1)  # The threshold of a path that beats the plain one.
        intervals = deque([(0, len(thresholds) - 1, live, nominal[live])])
        while intervals:
            low, high, among, at_high = intervals.popleft()
            can_win = self.gamma * thresholds[low] + at_high < best[among] * CLEARLY_LESS
            if low == high or not can_win.any():
                continue
            among, at_high = among[can_win], at_high[can_win]
            middle = (low + high) // 2
            excess = np.maximum(deviation - thresholds[middle], 0.0)
            at_middle = trees.lengths(among, excess)
            totals = self.gamma * thresholds[middle] + at_middle
            wins = totals < best[among] * CLEARLY_LESS
            best[among[wins]] = totals[wins]
            winner[among[wins]] = middle
            intervals += [(low, middle, among, at_middle), (middle + 1, high, among, at_high)]
        stay = np.flatnonzero((winner[live] < 0) & (of_plain < worth[live]))
        found, paths = [live[stay]], [plain_paths.take(stay)]
        for place in np.unique(winner[winner >= 0]).tolist():
            found.append(np.flatnonzero(winner == place))
            paths.append(trees.paths(found[-1], np.maximum(deviation - thresholds[place], 0.0)))
        return best, joined(found), Paths.joined(paths)


@dataclass
class _Trees:
    """The trees of some pairs, grown as they are needed and under some `excess` on the weights."""

    core: Core
    weights: Floats
    roots: Ints
    ends: Ints
    backward: bool
    checkpoint: Callable[[], None]

    def grown(self, pairs: Ints, excess: Floats | float) -> tuple[Forest, Ints]:
        """A forest, and the tree of each of these pairs in it."""
        self.checkpoint()
        if self.weights.ndim == 1:
            roots, trees = np.unique(self.roots[pairs], return_inverse=True)
            return Forest(self.core.topology, self.weights + excess, roots, self.backward), trees
        forest = Forest(self.core.topology, self.weights[pairs] + excess, self.roots[pairs])
        return forest, np.arange(len(pairs))

    def lengths(self, pairs: Ints, excess: Floats) -> Floats:
        forest, trees = self.grown(pairs, excess)
        return forest.lengths(trees, self.ends[pairs])

    def paths(self, pairs: Ints, excess: Floats) -> Paths:
        forest, trees = self.grown(pairs, excess)
        return forest.paths(trees, self.ends[pairs])


def _by_one_tree(trees: _Trees, worth: Floats) -> tuple[Floats, Ints, Paths]:
    forest, tree = trees.grown(np.arange(len(worth)), 0.0)
    lengths = forest.lengths(tree, trees.ends)
    wanted = np.flatnonzero(lengths < worth)
    return lengths, wanted, forest.paths(tree[wanted], trees.ends[wanted])
