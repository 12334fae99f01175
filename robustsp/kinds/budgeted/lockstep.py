"""Labeling for many pairs in lockstep, so that each step of NumPy serves them all.

A label has a certain cost, and for each resource a *profile*: its worst use when 0, 1, …, Γ arcs
deviate. Label A dominates B of the same pair and node if its cost and its profiles are no larger.
The bounds on what is still to come are shared by all pairs with the same target.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from robustsp.arrays import Floats, Ints, Mask, joined, ranges
from robustsp.kinds.budgeted.problem import BudgetedCore
from robustsp.network.forest import Forest
from robustsp.network.paths import Paths
from robustsp.search.batches import undominated
from robustsp.tolerances import CLEARLY_LESS, SAFELY

_THRESHOLDS_OF_A_BOUND = 10
_PAIRS_AT_ONCE, _CELLS_AT_ONCE = 1_500, 4_000_000  # Cells are pairs times nodes.
_CELLS_KEPT = 20_000_000
_LARGEST_GAMMA = 8  # Longer profiles dominate too little.


class Pairs(NamedTuple):
    """The ends of each pair, and its line of `Sums.capacity`."""

    source: Ints
    target: Ints
    capacity: Floats

    def take(self, chosen: Ints) -> Pairs:
        return Pairs(self.source[chosen], self.target[chosen], self.capacity[chosen])


class _Labels(NamedTuple):
    """`profiles` has a column for each label. `number` is the label's place among all."""

    pair: Ints
    node: Ints
    cost: Floats
    profiles: Floats
    number: Ints
    arc: Ints

    def take(self, chosen: Ints) -> _Labels:
        return _Labels(*(each.take(chosen, axis=-1) for each in self))

    def then(self, other: _Labels) -> _Labels:
        return _Labels(*(np.concatenate(pair, axis=-1) for pair in zip(self, other, strict=True)))


class Lockstep:
    def __init__(self, core: BudgetedCore) -> None:
        self._core = core
        self._least_to_go: dict[int, Floats] = {}  # By target: a line for each line of a profile.
        gammas = core.sums.gamma[1:]
        self._is_possible = bool(((gammas % 1 == 0) & (gammas <= _LARGEST_GAMMA)).all())
        heights = gammas.astype(np.intp) + 1 if self._is_possible else np.zeros(0, np.intp)
        self._resource = 1 + np.arange(len(heights)).repeat(heights)
        self._level = ranges(0 * heights, heights)

    def search(
        self,
        pairs: Pairs,
        weights: Floats,
        worth: Floats,
        most_labels: int,
        checkpoint: Callable[[], None],
    ) -> tuple[Floats, Mask, Ints, Paths]:
        """Each pair's least cost or else its `worth`, whether that is proved, and the paths."""
        best, is_done = worth.copy(), np.zeros(len(worth), dtype=bool)
        found, paths = list[Ints](), list[Paths]()
        size = self._core.topology.without_thoroughfare[0].size
        step = int(np.clip(_CELLS_AT_ONCE // size, 1, _PAIRS_AT_ONCE))
        by_target = np.argsort(pairs.target, kind="stable")
        for first in range(0, len(worth) * self._is_possible, step):
            some = by_target[first : first + step]
            own_weights = weights if weights.ndim == 1 else weights[some]
            best[some], is_done[some], places, traced = self._search(
                pairs.take(some), own_weights, worth[some], most_labels, checkpoint
            )
            found.append(some[places])
            paths.append(traced)
        return best, is_done, joined(found), Paths.joined(paths)

    def _search(
        self,
        pairs: Pairs,
        weights: Floats,
        best: Floats,
        most_labels: int,
        checkpoint: Callable[[], None],
    ) -> tuple[Floats, Mask, Ints, Paths]:
        topology, count = self._core.topology, len(best)
        arcs, starts = topology.without_thoroughfare
        targets, target_of = np.unique(pairs.target, return_inverse=True)
        is_shared = weights.ndim == 1
        tree_of = target_of if is_shared else np.arange(count)
        to_go = Forest(topology, weights, targets if is_shared else pairs.target, True).distance
        use_to_go = np.stack([self._to_go_of(each, checkpoint) for each in targets.tolist()], 1)
        capacity = pairs.capacity[:, self._resource].T
        everyone = np.arange(count)
        no_use = np.zeros((len(self._level), count))
        kept = new = _Labels(
            everyone, starts[pairs.source], np.zeros(count), no_use, everyone, everyone
        )
        parents = [np.full(count, -1)]
        last_step = np.full((2, count), -1)  # The label and the arc that end each pair's best path.
        made = np.zeros(count, dtype=np.intp)
        while len(new.pair):
            checkpoint()
            degrees = arcs.first[new.node + 1] - arcs.first[new.node]
            arc = ranges(arcs.first[new.node], degrees)
            parent = np.arange(len(degrees)).repeat(degrees)
            pair, node = new.pair[parent], arcs.head[arc]
            rows = arcs.rows[arc]
            cost = new.cost[parent] + (weights[rows] if is_shared else weights[pair, rows])
            cheap = np.flatnonzero(cost + to_go[tree_of[pair], node] < best[pair] * CLEARLY_LESS)
            parent, pair, node = parent[cheap], pair[cheap], node[cheap]
            profiles = self._extended(new.profiles.take(parent, axis=1), rows[cheap])
            least_use = profiles + use_to_go[:, target_of[pair], node]
            in_time = (least_use <= capacity.take(pair, axis=1)).all(axis=0)
            new = _Labels(pair, node, cost[cheap], profiles, new.number[parent], arc[cheap])
            has_arrived = node == pairs.target[pair]
            _record(new.take(np.flatnonzero(in_time & has_arrived)), best, last_step)
            new = new.take(np.flatnonzero(in_time & ~has_arrived & (made[pair] <= most_labels)))
            new = new.take(_undominated(new, kept, count, arcs.size, checkpoint))
            parents.append(new.number)
            new = new._replace(number=len(kept.pair) + np.arange(len(new.pair)))
            kept = kept.then(new)
            made += np.bincount(new.pair, minlength=count)
        found = np.flatnonzero(last_step[0] >= 0)
        traced = _traced(last_step[:, found], joined(parents), kept.arc)
        return best, made <= most_labels, found, Paths(traced.starts, arcs.rows[traced.rows])

    def _extended(self, profiles: Floats, rows: Ints) -> Floats:
        """new[g] = use + max(old[g], old[g − 1] + deviation)."""
        sums = self._core.sums
        for line in reversed(range(len(profiles))):
            index = self._resource[line]
            if self._level[line]:
                late = profiles[line - 1] + sums.deviation[index, rows]
                np.maximum(profiles[line], late, out=profiles[line])
            profiles[line] += sums.nominal[index, rows]
        return profiles

    def _to_go_of(self, target: int, checkpoint: Callable[[], None]) -> Floats:
        """For each line of a profile and each node: the least use from there, with the rest of Γ.

        The least worst use with g deviations is the least over θ of gθ + D(θ). For θ between two
        thresholds θ[i] and θ[i + 1], that is at least g·θ[i] + D(θ[i + 1]).
        """
        if target in self._least_to_go:
            return self._least_to_go[target]
        checkpoint()
        core, lines = self._core, []
        for index in range(1, len(core.sums.gamma)):
            gamma = int(core.sums.gamma[index])
            use = np.where(core.closed, np.inf, core.sums.nominal[index])
            deviation = np.where(core.closed | (not gamma), 0.0, core.sums.deviation[index])
            shares = np.linspace(0, 1, _THRESHOLDS_OF_A_BOUND + 1)[1:]
            tops = np.unique(np.quantile(deviation, shares**0.5))
            weights = use + np.maximum(deviation - tops[:, None], 0.0)
            distances = Forest(core.topology, weights, np.full(len(tops), target), True).distance
            bottoms = np.r_[0.0, tops[:-1]][:, None]
            lines += [(left * bottoms + distances).min(axis=0) for left in range(gamma, -1, -1)]
        least = np.array(lines) * SAFELY
        if len(self._least_to_go) * least.size < _CELLS_KEPT:
            self._least_to_go[target] = least
        return least


def _record(arrivals: _Labels, best: Floats, last_step: Ints) -> None:
    """Let each pair's cheapest arrival be its best. All of them beat the best so far."""
    dearest_first = arrivals.take(np.argsort(-arrivals.cost, kind="stable"))
    best[dearest_first.pair] = dearest_first.cost
    last_step[:, dearest_first.pair] = dearest_first.number, dearest_first.arc


def _undominated(
    new: _Labels, kept: _Labels, count: int, size: int, checkpoint: Callable[[], None]
) -> Ints:
    if not len(new.pair):
        return new.pair
    is_contested = np.zeros((count, size), dtype=bool)
    is_contested[new.pair, new.node] = True
    old = kept.take(np.flatnonzero(is_contested[kept.pair, kept.node]))
    both = old.then(new)
    no_bits = np.zeros((0, len(both.pair)), dtype=np.uint64)
    places = both.pair * size + both.node
    return undominated(places, both.cost, both.profiles, no_bits, len(old.pair), checkpoint)


def _traced(last_step: Ints, parents: Ints, arcs: Ints) -> Paths:
    """The arcs of the paths that end with these labels and arcs."""
    label, walker = last_step[0], np.arange(last_step.shape[1])
    walkers, taken = [walker], [last_step[1]]
    while len(label):
        goes_on = parents[label] >= 0
        walker, label = walker[goes_on], label[goes_on]
        walkers.append(walker)
        taken.append(arcs[label])
        label = parents[label]
    walker, arc = joined(reversed(walkers)), joined(reversed(taken))
    lengths = np.bincount(walker, minlength=last_step.shape[1])
    return Paths.with_lengths(lengths, arc[np.argsort(walker, kind="stable")])
