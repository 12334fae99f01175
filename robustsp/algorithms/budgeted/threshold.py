"""Branch and bound on the thresholds θ, one for each uncertain quantity.

A box of thresholds stands for the paths whose own thresholds lie in it, and has a deterministic
relaxation (see `relaxed_weights`). Its Lagrangian dual bounds the box, offers paths and removes
arcs. What remains is closed by labeling if that is likely to be short, and halved otherwise.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from robustsp.algorithms.budgeted.box_search import search_box
from robustsp.algorithms.budgeted.budgets import Budgets, relaxed_weights
from robustsp.algorithms.budgeted.dual import SAFELY, Dual, maximise
from robustsp.algorithms.frontier import Frontier
from robustsp.algorithms.tracker import Tracker
from robustsp.arrays import Floats, Ints
from robustsp.graph import Tree

T = dict(slack=0.1, ratio=3, short=12, per=6, base=300, paths=6, split=0.25)


@dataclass(frozen=True)
class _Path:
    """A path's values arc by arc, which give its plane in the dual of any box."""

    nominal: Floats
    deviation: Floats

    def relaxed(self, low: Floats, high: Floats) -> Floats:
        return relaxed_weights(self.nominal, self.deviation, low[:, None], high[:, None]).sum(
            axis=1
        )


@dataclass(frozen=True)
class _Box:
    data: Budgets
    low: Floats
    high: Floats
    multipliers: Floats | None
    paths: list[_Path]


class ThresholdSearch:
    """The search, either to the proof or, with `reduce_only`, to a graph for a MILP.

    In the second use labeling only improves the incumbent. The bound and the arcs that stay are
    those of the Lagrangian relaxations, so the proof is left to the solver.
    """

    def __init__(
        self, data: Budgets, tracker: Tracker, reduce_only: bool = False, remove_arcs: bool = True
    ) -> None:
        self._data, self._tracker = data, tracker
        self._reduce_only, self._remove_arcs = reduce_only, remove_arcs
        self._frontier: Frontier[_Box] = Frontier(tracker, "nodes", 0)
        self._offered: set[bytes] = set()
        self._leaves: list[tuple[Ints, Floats]] = []
        self._labels_left = math.inf

    def run(self, boxes: float = math.inf, labels: float = math.inf) -> None:
        """Search until the gap is closed or that many boxes or labels are spent."""
        data, tracker = self._data, self._tracker
        tracker.discard_from(data.cost_ceiling())
        self._labels_left = labels
        cheapest = data.graph.backward(data.nominal[0])
        paths = [self._meet(data, cheapest.path())]
        tracker.raise_bound(cheapest.length)
        for resource in data.resources:
            if tracker.closed:
                return
            tracker.checkpoint()
            lightest = data.graph.backward(data.nominal[resource], data.capacity[resource] / SAFELY)
            if lightest.length == math.inf:
                return tracker.prove()
            paths.append(self._meet(data, lightest.path()))
            if len(data.resources) > 1 and self._remove_arcs:
                capacity = data.capacity[resource] / SAFELY
                data = data.keep(lightest.through(capacity) <= capacity)
        high = data.deviation.max(axis=1, initial=0.0)
        self._frontier.push(tracker.bound, _Box(data, 0 * high, high, None, paths))
        self._frontier.explore(self._expand, boxes)

    def rows_in_play(self) -> Ints:
        """The rows of the arcs that a path better than the incumbent may use."""
        cutoff = self._tracker.cutoff
        parts = [rows[bounds < cutoff] for rows, bounds in self._leaves]
        parts += [box.data.graph.rows for box in self._frontier.open_items()]
        return np.unique(np.concatenate([np.empty(0, dtype=np.intp), *parts]))

    def _meet(self, data: Budgets, arcs: Ints) -> _Path:
        rows = data.graph.rows[arcs]
        if (key := rows.tobytes()) not in self._offered:
            self._offered.add(key)
            self._tracker.offer(rows)
        return _Path(data.nominal.take(arcs, axis=1), data.deviation.take(arcs, axis=1))

    def _expand(self, box: _Box) -> list[tuple[float, _Box]]:
        tracker, data = self._tracker, box.data
        low, high = box.low, box.high
        weights = relaxed_weights(data.nominal, data.deviation, low[:, None], high[:, None])
        fixed = data.gamma * low
        paths = box.paths.copy()

        def shortest(multipliers: Floats) -> tuple[float, Floats, tuple[Tree, _Path | None]]:
            tree = data.graph.backward(multipliers @ weights)
            if tree.length == math.inf:
                return math.inf, fixed, (tree, None)
            arcs = tree.path()
            paths.append(self._meet(data, arcs))
            totals = weights.take(arcs, axis=1).sum(axis=1) + fixed
            return tree.length + multipliers @ fixed, totals, (tree, paths[-1])

        known = [path.relaxed(low, high) + fixed for path in paths]
        dual = maximise(shortest, data.capacity, known, tracker, box.multipliers, T["slack"])
        tree, path = dual.witness
        if dual.bound >= tracker.cutoff or path is None:
            return []
        shift = dual.bound - tree.length * SAFELY
        through = tree.through((tracker.cutoff - shift) / SAFELY) * SAFELY + shift
        kept = (through < tracker.cutoff) | (not self._remove_arcs)
        tracker.notes.setdefault("arcs_after", int(kept.sum()))
        recent = paths[-(T["paths"] + 2 * len(data.resources)) :]
        box = _Box(data.keep(kept), low, high, dual.multipliers, recent)
        is_point = bool((low == high).all())
        bound = self._label(box, dual, tree.weights[kept], path.nominal.shape[1], is_point)
        if is_point or bound >= tracker.cutoff:
            if self._reduce_only or bound < tracker.cutoff:
                self._leaves.append((box.data.graph.rows, through[kept]))
                self._frontier.elsewhere = min(self._frontier.elsewhere, dual.bound)
            return []
        self._frontier.item_bytes = box.data.nominal.nbytes + 16 * len(box.data.graph)
        return [(dual.bound if self._reduce_only else bound, half) for half in _halves(box, path)]

    def _label(self, box: _Box, dual: Dual, weights: Floats, length: int, is_point: bool) -> float:
        """Label the box if that promises to be short; return the box's bound afterwards."""
        data, tracker = box.data, self._tracker
        open_sides = int((box.low < box.high).sum())
        if is_point:
            budget = math.inf
        elif length <= T["short"] and data.gamma.max() <= T["short"]:
            budget = T["base"] * 2**open_sides
        elif len(data.graph) <= T["ratio"] * length * open_sides:
            budget = T["per"] * length * 2**open_sides
        else:
            return dual.bound
        if (budget := min(budget, self._labels_left)) <= 0:
            return dual.bound
        elsewhere = min(self._frontier.bound, self._frontier.elsewhere)
        if self._reduce_only:
            elsewhere = -math.inf
        made = tracker.counts["labels"]
        confined = data.within(box.low, box.high)
        bound = search_box(confined, dual.multipliers, weights, tracker, budget, elsewhere)
        self._labels_left -= tracker.counts["labels"] - made
        return max(bound, dual.bound)


def _halves(box: _Box, path: _Path) -> list[_Box]:
    """Split the side that hides most of the bound, near the threshold of the box's best path.

    An own threshold is 0 or the deviation of an arc, so each half shrinks to such values.
    """
    data, low, high = box.data, box.low, box.high
    assert box.multipliers is not None
    # A side with no multiplier can still hide a broken limit, so it never counts for nothing.
    worth = box.multipliers.copy()
    worth[1:] += (
        0.05 * (box.multipliers @ path.nominal.sum(axis=1)) / data.capacity[1:] / len(worth)
    )
    side = int(np.where(low < high, worth * data.gamma * (high - low), -1.0).argmax())
    rank, deviations = math.ceil(data.gamma[side]), np.sort(path.deviation[side])
    own = deviations[-rank] if rank <= len(deviations) else 0.0
    margin = T["split"] * (high[side] - low[side])
    cut = min(max(own, low[side] + margin), high[side] - margin)
    values = np.append(data.deviation[side], 0.0)
    values = values[(low[side] <= values) & (values <= high[side])]
    below = (values < cut) | (values == low[side])
    halves = []
    for part in (values[below], values[~below]):
        if len(part):
            new_low, new_high = low.copy(), high.copy()
            new_low[side], new_high[side] = part.min(), part.max()
            halves.append(replace(box, low=new_low, high=new_high))
    return halves
