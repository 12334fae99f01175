"""Best-first labeling within a box of thresholds, led by Lagrangian completion bounds."""

from __future__ import annotations

import math
from operator import add, le, mul
from typing import TypeAlias

import numpy as np

from robustsp.kinds.budgeted.box_beam import race_with_beams
from robustsp.kinds.budgeted.budgets import Budgets
from robustsp.kinds.budgeted.completion_bounds import CompletionBounds
from robustsp.kinds.budgeted.robust_labels import RobustLabels, State, Step
from robustsp.search.dominance import Settled
from robustsp.search.frontier import Frontier
from robustsp.search.partial_paths import arcs_of, has_visited
from robustsp.search.tracker import Tracker
from robustsp.tolerances import SAFELY

# Node, arc, the label before, the sums of the relaxed weights, the robust sums, and the marks of
# the nodes before. A node's mark is one of a few bits, so only a set bit calls for a look back.
_BoxLabel: TypeAlias = tuple[int, int, "_BoxLabel | None", list[float], State, int]
_MARKS = 1021
# An arc's Lagrangian weight to the target; the arc; its relaxed weights; and from its head the
# weight by use, the least cost, and the most of each quantity that a label may have used.
_Successor: TypeAlias = tuple[float, Step, list[float], float, float, list[float]]


def search_box(
    box: Budgets,
    completions: CompletionBounds,
    tracker: Tracker,
    budget: float,
    hops: int,
    elsewhere: float = math.inf,
    proves: bool = True,
) -> tuple[float, int]:
    """Offer the best path of a box, with about `budget` expansions and paths of about `hops` arcs.

    Returns a bound on what is left open, and the number of labels that were made singly.

    With multipliers μ, whose entry for the cost is 1, and shortest distances d to the target at the
    same weights, a path that starts with a label costs at least each of

        μ·(relaxed sums) + d[node] − μ·capacity    for every μ of the fan,
        μ·(robust uses) + d[node] − μ·capacity     for the best μ, with d at the nominal values,
        robust cost + d[node]                      with d at the nominal costs.

    The first holds only for paths whose own thresholds lie in the box. So label A dominates B only
    if profile(A) ≤ profile(B) and also relaxed(A) ≤ relaxed(B). Then no bound cuts off an extension
    of A where it would have kept that of B.
    """
    graph = box.graph
    labels = RobustLabels(box)
    is_uncertain = bool(box.uncertain)
    fan, by_fan, by_use = completions.bounds(box.capacity)
    best = fan[0].tolist()
    has_fan = len(fan) > 1
    by_fan = by_fan.T
    least = np.minimum(completions.least, 1e300)
    room = box.capacity[:, None] - least * SAFELY
    ahead = np.vstack([by_use, least[0], room]).T
    arc_to_go = fan[0] @ completions.relaxed + by_fan[graph.head, 0]
    settled = Settled()
    is_listing = tracker.wanted > 1
    successors: dict[int, list[_Successor]] = {}

    def successors_of(node: int) -> list[_Successor]:
        """The arcs out of a node, those with the least Lagrangian bound first."""
        span = slice(graph.first[node], graph.first[node + 1])
        columns = arc_to_go[span], completions.relaxed[:, span].T, ahead[graph.head[span]]
        arcs = zip(labels.steps(node), *(each.tolist() for each in columns), strict=True)
        successors[node] = sorted(
            [(to_go, step, add_on, at[0], at[1], at[2:]) for step, to_go, add_on, at in arcs]
        )
        return successors[node]

    def expand(label: _BoxLabel) -> list[tuple[float, _BoxLabel]]:
        node, _, before, relaxed, state, marks = label
        _, worst, _ = state
        if is_listing:
            mark = 1 << node % _MARKS
            if marks & mark and has_visited(before, node):
                return []
            marks |= mark
        elif not settled.admit(node, labels.profile(state) + relaxed if is_uncertain else worst):
            return []
        children: list[tuple[float, _BoxLabel]] = []
        cutoff = tracker.cutoff
        weight = sum(map(mul, best, relaxed))
        arcs = successors.get(node) or successors_of(node)
        for to_go, step, add_on, use_to_go, cost_to_go, left in arcs:
            bound = weight + to_go
            if bound >= cutoff:
                break
            arc, head, nominal, deviating = step
            if not all(map(le, map(add, worst, nominal), left)):
                continue
            new_state = labels.extend(state, nominal, deviating)
            _, use, _ = new_state
            new_relaxed = use
            if is_uncertain:
                if not all(map(le, use, left)):
                    continue
                new_relaxed = list(map(add, relaxed, add_on))
                bound = max(bound, sum(map(mul, best, use)) + use_to_go)
            bound = max(bound, use[0] + cost_to_go)
            if has_fan and bound < cutoff:
                bound = max(bound, *(fan.dot(new_relaxed) + by_fan[head]).tolist())
            if bound < cutoff:
                child = head, arc, label, new_relaxed, new_state, marks
                if head == graph.target:
                    tracker.offer(graph.rows[arcs_of(child)])
                    cutoff = tracker.cutoff
                else:
                    children.append((bound, child))
        return children

    label_bytes = labels.label_bytes + is_uncertain * (60 + 40 * len(best)) + is_listing * 150
    frontier: Frontier[_BoxLabel] = Frontier(
        tracker, "labels", label_bytes, elsewhere, proves=proves
    )
    root: _BoxLabel = graph.source, -1, None, box.fixed.tolist(), labels.start(), 0
    frontier.push(float(fan[0] @ box.fixed + by_fan[graph.source, 0]), root)
    return race_with_beams(frontier, expand, budget, box, completions, tracker, hops), frontier.made
