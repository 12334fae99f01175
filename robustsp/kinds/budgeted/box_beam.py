"""Beams that bound a box of thresholds.

All labels with the same number of arcs are extended at once, which is far quicker for each than
best-first labeling. Every path of the box either reaches the target in the beam, or begins with a
label that the beam dropped. So

    the box's optimum ≥ min(the bounds of the arrivals, the bounds of the dropped labels).

The price is that no labels are compared. That matters little where they have many components,
since then hardly one dominates another.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable

import numpy as np

from robustsp.arrays import Floats, Ints, Mask
from robustsp.kinds.budgeted.budgets import Budgets
from robustsp.kinds.budgeted.completion_bounds import CompletionBounds
from robustsp.kinds.budgeted.problem import BudgetedCore
from robustsp.kinds.budgeted.tuning import BudgetedTuning
from robustsp.search.frontier import Frontier, Item
from robustsp.search.partial_paths import Level, traced
from robustsp.search.tracker import Tracker
from robustsp.tolerances import SAFELY


def race_with_beams(
    frontier: Frontier[Item],
    expand: Callable[[Item], Iterable[tuple[float, Item]]],
    budget: float,
    box: Budgets,
    completions: CompletionBounds,
    tracker: Tracker,
    hops: int,
) -> float:
    """Label a box singly, in turn with ever wider beams while those give the better bound.

    Returns a bound on what is left open after `budget` single expansions.
    """
    bound = -math.inf
    for expansions, width in tracker.tuning[BudgetedTuning].turns(box, hops, tracker.memory_bytes):
        if expansions >= budget or not seeks_one_cheapest(tracker):
            break
        if frontier.explore(expand, expansions):
            return math.inf
        budget -= expansions
        bound = max(bound, bound_by_a_beam(box, completions, tracker, width, hops))
        frontier.publish(bound)
        if bound >= tracker.cutoff:
            return math.inf
        if bound <= frontier.bound:
            break
    return math.inf if frontier.explore(expand, budget) else max(bound, frontier.bound)


def seeks_one_cheapest(tracker: Tracker) -> bool:
    """Whether only one path of least sum is wanted, as beams and the lean searches assume."""
    return tracker.wanted == 1 and isinstance(tracker.core, BudgetedCore)


def bound_by_a_beam(
    box: Budgets, completions: CompletionBounds, tracker: Tracker, width: int, hops: int
) -> float:
    """Offer the best paths that `width` labels reach, and return a bound on all the others."""
    graph = box.graph
    least = np.array(completions.least) * SAFELY
    tuning = tracker.tuning[BudgetedTuning]
    fan, by_fan, by_use = completions.bounds(box.capacity)
    by_node = np.ascontiguousarray(by_fan.T)
    shares = np.clip(box.gamma[:, None] - np.arange(math.ceil(box.gamma.max()) or 1), 0, 1)
    node = np.array([graph.source])
    behind = np.array([-1])
    levels: list[Level] = []
    relaxed = nominal = box.fixed[:, None]
    largest = np.zeros((*shares.shape, 1))
    lowest = math.inf
    for _ in range(2 * hops + 20):
        tracker.checkpoint(8 * (4 * largest.size + 2 * width * len(levels)))
        label, arc = graph.leaving(node)
        goes_on = graph.head.take(arc) != behind.take(label)
        label, arc = label[goes_on], arc[goes_on]
        sums = relaxed.take(label, axis=1) + completions.relaxed.take(arc, axis=1)
        head = graph.head.take(arc)
        bound = _best_of_the_fan(fan, sums, by_node, head, tuning.products_at_once)
        tracker.checkpoint()
        kept, lowest = _best(
            bound, bound < tracker.cutoff, tuning.spare_width * width, lowest, tuning
        )
        label, arc, head, bound = label[kept], arc[kept], head[kept], bound[kept]
        nominal = nominal.take(label, axis=1) + box.nominal.take(arc, axis=1)
        largest = _with_one_more(largest.take(label, axis=2), box.deviation.take(arc, axis=1))
        use = nominal + np.einsum("qk,qkn->qn", shares, largest)
        # These are the bounds of `search_box`: the robust use so far plus the least nominal use to
        # go, for each quantity alone and for all together at the best multipliers.
        whole = use + least.take(head, axis=1)
        bound = np.maximum(np.maximum(bound, whole[0]), fan[0] @ use + by_use.take(head))
        bound[(whole[1:] > box.capacity[1:, None]).any(axis=0)] = math.inf
        arrived = np.flatnonzero((head == graph.target) & (bound < tracker.cutoff))
        if len(arrived):
            best = arrived[use[0, arrived].argmin()]
            walk = np.append(traced(levels, label[best]), arc[best])
            tracker.offer(graph.rows[graph.without_cycles(walk)])
            lowest = min(lowest, bound[arrived].min())
        is_open = (head != graph.target) & (bound < tracker.cutoff)
        onward, lowest = _best(bound, is_open, width, lowest, tuning)
        if not len(onward):
            return float(lowest)
        tracker.counts["labels"] += len(onward)
        level = Level(arc.take(onward), label.take(onward))
        levels.append(level)
        behind = node.take(level.before)
        node = head.take(onward)
        relaxed = sums.take(kept.take(onward), axis=1)
        nominal = nominal.take(onward, axis=1)
        largest = largest.take(onward, axis=2)
    return float(min(lowest, bound.take(onward).min()))


def _best(
    bound: Floats, is_open: Mask, width: float, lowest: float, tuning: BudgetedTuning
) -> tuple[Ints, float]:
    """The open labels that stay in the beam, and the least bound of any that was ever dropped.

    The box's bound is at most `lowest`, so keeping a label whose bound is higher cannot raise it.
    A few such labels stay all the same, since they may lead to a good path.
    """
    labels = np.flatnonzero(is_open)
    useful = int(np.count_nonzero(is_open & (bound < lowest)))
    room = math.ceil(min(max(useful, tuning.share_for_paths * width), width))
    if len(labels) <= room:
        return labels, lowest
    labels = labels.take(bound.take(labels).argpartition(room))
    return labels[:room], min(lowest, bound[labels[room]])


def _best_of_the_fan(
    fan: Floats, sums: Floats, by_node: Floats, nodes: Ints, at_once: int
) -> Floats:
    """Each label's largest Lagrangian bound. Small pieces stay in the cache, and on one thread."""
    bound = np.empty(len(nodes))
    step = max(at_once // fan.size, 1)
    for start in range(0, len(nodes), step):
        some = slice(start, start + step)
        each = fan @ sums[:, some]
        each += by_node.take(nodes[some], axis=0).T
        each.max(axis=0, out=bound[some])
    return bound


def _with_one_more(largest: Floats, deviation: Floats) -> Floats:
    """Put each label's new deviation among its largest, by quantity, rank and label."""
    np.maximum(largest[:, 1:], np.minimum(largest[:, :-1], deviation[:, None]), out=largest[:, 1:])
    np.maximum(largest[:, 0], deviation, out=largest[:, 0])
    return largest
