"""Branch and bound on the thresholds θ, one for each uncertain quantity.

A box of thresholds stands for the paths whose own thresholds lie in it, and has a deterministic
relaxation (see `relaxed_weights`). Its Lagrangian dual bounds the box, offers paths and removes
arcs. What remains is closed by labeling if that is likely to be short, and halved otherwise.

With no deviations there is only one box, and leaner searches take its most common cases.
`tuning.py` has the choice among them.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from robustsp.arrays import Floats, Ints, Mask
from robustsp.kinds.budgeted.box_beam import bound_by_a_beam, seeks_one_cheapest
from robustsp.kinds.budgeted.box_parts import split_box
from robustsp.kinds.budgeted.box_search import search_box
from robustsp.kinds.budgeted.budgets import Budgets, own_threshold, relaxed_weights
from robustsp.kinds.budgeted.completion_bounds import CompletionBounds, fan_around
from robustsp.kinds.budgeted.one_resource import has_one_resource, solve_one_resource
from robustsp.kinds.budgeted.packed import label_packed
from robustsp.kinds.budgeted.problem import BudgetedCore
from robustsp.kinds.budgeted.tuning import A_SEARCH, UNLIMITED, BudgetedTuning, Effort
from robustsp.network.graph import Tree
from robustsp.search.frontier import Frontier
from robustsp.search.lagrangian import Dual, first_guess, maximise
from robustsp.search.tracker import Tracker
from robustsp.tolerances import SAFELY


@dataclass(frozen=True)
class _Path:
    """A path's values arc by arc, which give its plane in the dual of any box."""

    nominal: Floats
    deviation: Floats
    weight: Floats | None

    def __len__(self) -> int:
        return self.nominal.shape[1]


@dataclass(frozen=True)
class _Box:
    """Intervals of thresholds, the arcs left for them, and where the parent's dual ended."""

    data: Budgets
    low: Floats
    high: Floats
    multipliers: Floats
    paths: list[_Path]

    def relaxed(self, values: Budgets | _Path) -> Floats:
        low, high = self.low[:, None], self.high[:, None]
        return relaxed_weights(values.nominal, values.deviation, low, high, values.weight)


class ThresholdSearch:
    """The search, either to the proof or, with `reduce_only`, to a graph for a MILP.

    With `reduce_only`, labeling only improves the incumbent. The bound and the arcs that stay are
    those of the Lagrangian relaxations, so the proof is left to the solver. The exception is a box
    with more than `arcs_for_a_solver` arcs, which is dropped if labeling finishes it.

    The tracker's problem may be of another kind, whose objective is never below this cost.
    """

    def __init__(
        self, data: Budgets, tracker: Tracker, reduce_only: bool = False, remove_arcs: bool = True
    ) -> None:
        self._data = data
        self._tracker = tracker
        self._tuning = tracker.tuning[BudgetedTuning]
        self._reduce_only = reduce_only
        self._remove_arcs = remove_arcs
        self._frontier: Frontier[_Box] = Frontier(tracker, "nodes", 0)
        self._offered: set[bytes] = set()
        self._leaves: list[tuple[Ints, Floats]] = []
        self._labels_left = math.inf
        self._splits_at_nodes = False

    def run(self, effort: Effort = UNLIMITED) -> None:
        """Search until the gap is closed or the effort is spent."""
        self._labels_left = effort.labels
        tracker = self._tracker
        # A split takes long, and its bound rises only at its end.
        wants_a_proof = effort.labels > A_SEARCH.labels and not (self._reduce_only or tracker.gap)
        if wants_a_proof and seeks_one_cheapest(tracker):
            self._splits_at_nodes = self._tuning.has_overlaps(self._data)
        if isinstance(tracker.core, BudgetedCore):
            tracker.discard_from(self._data.cost_ceiling())
        if (root := self._root()) is not None:
            self._frontier.push(tracker.bound, root)
            self._frontier.explore(self._expand, effort.boxes)

    def rows_in_play(self) -> Ints:
        """The rows of the arcs that a path better than the incumbent may use."""
        cutoff = self._tracker.cutoff
        parts = [rows[bounds < cutoff] for rows, bounds in self._leaves]
        parts += [box.data.graph.rows for box in self._frontier.open_items()]
        return np.unique(np.concatenate([np.empty(0, dtype=np.intp), *parts]))

    def _root(self) -> _Box | None:
        """The box of all thresholds, unless a simpler search settles things."""
        data = self._data
        tracker = self._tracker
        tracker.checkpoint()
        trees = [data.graph.backward(data.nominal[0])]
        tracker.raise_bound(trees[0].length + data.fixed[0])
        if tracker.closed:
            return None
        cheapest = self._meet(data, trees[0].path())
        is_certain = not data.uncertain and seeks_one_cheapest(tracker)
        may_label = not (self._reduce_only or data.weighted)
        labels_first = may_label and self._tuning.is_short(data, len(cheapest))
        if labels_first and is_certain and data.resources and not tracker.closed:
            label_packed(data, trees[0].distance, tracker)
        trees += self._lightest_trees()
        if labels_first and not is_certain and not tracker.closed:
            self._label_with_no_multipliers(trees, hops=len(cheapest))
        if tracker.closed:
            return None
        paths = [cheapest, *(self._meet(data, tree.path()) for tree in trees[1:])]
        if is_certain and has_one_resource(data) and not self._reduce_only:
            solve_one_resource(data, trees, [p.nominal for p in paths], tracker, self._labels_left)
            return None
        if len(data.resources) > 1 and self._remove_arcs:
            limits = data.capacity / SAFELY
            fits = [trees[r].through(limits[r]) <= limits[r] for r in data.resources]
            data = data.keep(np.logical_and.reduce(fits))
        high = data.deviation.max(axis=1, initial=0.0)
        guess = first_guess(data.capacity, [path.nominal.sum(axis=1) for path in paths], tracker)
        return _Box(data, 0 * high, high, guess, paths)

    def _label_with_no_multipliers(self, trees: list[Tree], hops: int) -> None:
        """A short search, bounded only by the tree of each quantity alone."""
        least = [tree.distance for tree in trees]
        cost_alone = np.eye(1, len(trees))
        completions = CompletionBounds(self._data.nominal, cost_alone, least[:1], least[0], least)
        budget = self._tuning.blind_labels_a_quantity * len(trees)
        search_box(self._data, completions, self._tracker, budget, hops)

    def _lightest_trees(self) -> Iterator[Tree]:
        """The shortest paths by each resource, for as long as the problem is open."""
        data = self._data
        tracker = self._tracker
        for resource in data.resources:
            if tracker.closed:
                return
            tracker.checkpoint()
            tree = data.graph.backward(data.nominal[resource], data.capacity[resource] / SAFELY)
            if tree.length == math.inf:
                tracker.prove()
            yield tree

    def _meet(self, data: Budgets, arcs: Ints) -> _Path:
        """Offer a path unless that has been done, and return its values."""
        rows = data.graph.rows[arcs]
        if (key := rows.tobytes()) not in self._offered:
            self._offered.add(key)
            self._tracker.offer(rows)
        weight = None if data.weight is None else data.weight.take(arcs, axis=1)
        return _Path(data.nominal.take(arcs, axis=1), data.deviation.take(arcs, axis=1), weight)

    def _expand(self, box: _Box) -> list[tuple[float, _Box]]:
        """Bound a box, remove arcs and label it. Return its halves if that leaves it open."""
        tracker = self._tracker
        paths = box.paths.copy()
        dual = self._solve_dual(box, paths)
        tree, path = dual.witness
        if dual.bound >= tracker.cutoff or path is None:
            return []
        # Reduced-cost fixing: a path over an arc costs at least the dual bound plus the arc's
        # detour at the dual's weights.
        shift = dual.bound - tree.length * SAFELY
        through = tree.through((tracker.cutoff - shift) / SAFELY) * SAFELY + shift
        kept: Mask = (through < tracker.cutoff) | (not self._remove_arcs)
        tracker.notes.setdefault("arcs_after", int(kept.sum()))
        recent = paths[-(self._tuning.paths_inherited + 2 * len(box.low)) :]
        box = _Box(box.data.keep(kept), box.low, box.high, dual.multipliers, recent)
        bound = max(dual.bound, self._label(box, dual.bound, path))
        is_for_the_solver = (
            self._reduce_only and len(box.data.graph) <= self._tuning.arcs_for_a_solver
        )
        if bound >= tracker.cutoff and not is_for_the_solver:
            return []
        if bound >= tracker.cutoff or (box.low == box.high).all():
            self._leaves.append((box.data.graph.rows, through[kept]))
            self._frontier.elsewhere = min(self._frontier.elsewhere, dual.bound)
            return []
        self._frontier.item_bytes = box.data.nominal.nbytes + 16 * len(box.data.graph)
        inherited = dual.bound if self._reduce_only else bound
        return [(inherited, half) for half in _halves(box, path, self._tuning)]

    def _solve_dual(self, box: _Box, paths: list[_Path]) -> Dual[tuple[Tree, _Path | None]]:
        """The dual of the box's relaxation. The paths that it meets are appended to `paths`."""
        data = box.data
        weights = box.relaxed(box.data)
        fixed = data.fixed + data.gamma * box.low

        def shortest(multipliers: Floats) -> tuple[float, Floats, tuple[Tree, _Path | None]]:
            tree = data.graph.backward(multipliers @ weights)
            if tree.length == math.inf:
                return math.inf, fixed, (tree, None)
            arcs = tree.path()
            paths.append(self._meet(data, arcs))
            totals = weights.take(arcs, axis=1).sum(axis=1) + fixed
            return tree.length + float(multipliers @ fixed), totals, (tree, paths[-1])

        known = [box.relaxed(path).sum(axis=1) + fixed for path in paths]
        precision = self._tuning.precision_of_the_dual(len(paths[-1]))
        return maximise(shortest, data.capacity, known, self._tracker, box.multipliers, precision)

    def _label(self, box: _Box, bound: float, path: _Path) -> float:
        """Label the box for as long as that is worth it; return the bound that this gives."""
        data = box.data
        tracker = self._tracker
        tuning = self._tuning
        if any(box.low[each] < box.high[each] for each in data.weighted):
            return bound  # Labels count arcs, and know nothing of weights.
        counted = data.within(box.low, box.high) if data.weighted else data
        shape = counted, box.high - box.low, box.multipliers, len(path), bound, tracker.objective
        width = tuning.width_of_a_beam(*shape) if seeks_one_cheapest(tracker) else None
        effort = tuning.label_budget(*shape) if width is None else width
        effort *= math.ceil(tracker.wanted / tuning.listed_paths_worth_one)
        budget = min(effort, self._labels_left)
        if budget <= 0:
            return bound
        confined = data.within(box.low, box.high)
        if self._splits_at_nodes and not tuning.is_short(data, len(path)):
            self._frontier.publish(min(bound, self._frontier.bound))
            if split_box(confined, box.relaxed(data), tracker):
                return math.inf
            self._splits_at_nodes = False  # It fails where paths tie, as it compares no labels.
        multipliers = box.multipliers[None]
        if tuning.wants_fan(data, len(path)):
            units = tuning.price_of_an_unpriced_resource * max(bound, 0) / data.capacity[1:]
            multipliers = fan_around(box.multipliers, units, tuning)
        elsewhere = min(self._frontier.bound, self._frontier.elsewhere)
        completions = CompletionBounds.of(confined, box.relaxed(data), multipliers, tracker)
        if width is not None:
            self._labels_left -= width  # It takes about as long as so many single labels.
            return bound_by_a_beam(confined, completions, tracker, width, len(path))
        proves = not self._reduce_only
        bound, made = search_box(
            confined, completions, tracker, budget, len(path), elsewhere, proves
        )
        self._labels_left -= made
        return bound


def _halves(box: _Box, path: _Path, tuning: BudgetedTuning) -> list[_Box]:
    """Split the interval whose width weakens the bound most, near the threshold of the best path.

    An own threshold is 0 or the deviation of an arc, so each half shrinks to such values.
    """
    data = box.data
    low = box.low
    high = box.high
    weight = box.multipliers @ path.nominal.sum(axis=1)
    worth = tuning.worth_of_dimensions(data, box.multipliers, weight)
    is_open = low < high
    is_weighted = np.isin(np.arange(len(low)), data.weighted)
    if (is_open & is_weighted).any():  # Until those are closed, nothing can be labeled.
        is_open &= is_weighted
    dimension = int(np.where(is_open, worth * data.gamma * (high - low), -1.0).argmax())
    weights = np.ones(len(path)) if path.weight is None else path.weight[dimension]
    own = own_threshold(path.deviation[dimension], weights, data.gamma[dimension])
    margin = (high[dimension] - low[dimension]) * tuning.least_share_of_a_half
    cut = min(max(own, low[dimension] + margin), high[dimension] - margin)
    if low[dimension] == 0 and tuning.is_beyond_paths(data.gamma[dimension], len(path)):
        cut = 0.0
    values = np.append(data.deviation[dimension], 0.0)
    values = values[(low[dimension] <= values) & (values <= high[dimension])]
    below = (values < cut) | (values == low[dimension])
    halves = []
    for part in (values[below], values[~below]):
        if len(part):
            new_low, new_high = low.copy(), high.copy()
            new_low[dimension] = part.min()
            new_high[dimension] = part.max()
            halves.append(replace(box, low=new_low, high=new_high))
    return halves
