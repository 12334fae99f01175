"""Best-first labeling within a box of thresholds, led by Lagrangian completion bounds."""

from __future__ import annotations

import math
from operator import add, le, mul

import numpy as np

from robustsp.algorithms.budgeted.budgets import Budgets
from robustsp.algorithms.budgeted.dual import SAFELY
from robustsp.algorithms.budgeted.labels import RobustLabels
from robustsp.algorithms.frontier import Frontier, Label, arcs_of
from robustsp.algorithms.tracker import Tracker
from robustsp.arrays import Floats


def search_box(
    box: Budgets,
    multipliers: Floats,
    weights: Floats,
    tracker: Tracker,
    budget: float,
    elsewhere: float,
) -> float:
    """Offer the best path of a box; return a bound on what `budget` expansions left open.

    `box` is the problem confined to the box, and `weights` are the arcs' Lagrangian weights in
    its relaxation. A label's bound is the largest of three, each with its shortest completion:
    its sum of `weights`, its robust uses times the multipliers, and its robust cost. The first
    holds only for paths whose own thresholds lie in the box, so dominance compares that sum
    too, and a label that replaces another is never cut off where the other would not be.
    """
    graph, labels, is_uncertain = box.graph, RobustLabels(box), bool(box.gamma.any())
    shift = float(multipliers @ box.fixed * SAFELY - multipliers[1:] @ box.capacity[1:])
    weights = weights * SAFELY
    by_weight = graph.backward(weights).distance + shift
    by_use = by_weight
    if is_uncertain:
        by_use = graph.backward(multipliers @ box.nominal * SAFELY).distance
        by_use -= multipliers[1:] @ box.capacity[1:]
    least = np.array([graph.backward(values).distance for values in box.nominal]).T
    least[least == np.inf] = 1e300
    room, safe_multipliers = box.capacity - least * SAFELY, (multipliers * SAFELY).tolist()
    ahead = np.column_stack([weights + by_weight[graph.head], weights, by_use[graph.head]])
    ahead = np.column_stack([ahead, least[graph.head, 0], room[graph.head]])
    successors: dict[int, list[tuple]] = {}

    def successors_of(node: int) -> list[tuple]:
        bounds = ahead[graph.first[node] : graph.first[node + 1]].tolist()
        pairs = zip(bounds, labels.steps(node), strict=True)
        successors[node] = sorted((*bound[:4], bound[4:], *step) for bound, step in pairs)
        return successors[node]

    def expand(label: Label) -> list[tuple[float, Label]]:
        node, _, _, weight, state = label
        worst = state[1]
        if not labels.settle(node, [*labels.profile(state), weight] if is_uncertain else worst):
            return []
        children, cutoff = [], tracker.cutoff
        for step in successors.get(node) or successors_of(node):
            to_go, arc_weight, use_to_go, cost_to_go, left, arc, head, nominal, deviating = step
            bound = weight + to_go
            if bound >= cutoff:
                break
            if not all(map(le, map(add, worst, nominal), left)):
                continue
            new_state = labels.extend(state, nominal, deviating)
            use = new_state[1]
            if is_uncertain:
                if not all(map(le, use, left)):
                    continue
                bound = max(bound, sum(map(mul, safe_multipliers, use)) + use_to_go)
            bound = max(bound, use[0] + cost_to_go)
            if bound < cutoff:
                child = head, arc, label, weight + arc_weight, new_state
                if head == graph.target:
                    tracker.offer(graph.rows[arcs_of(child)])
                    cutoff = tracker.cutoff
                else:
                    children.append((bound, child))
        return children

    frontier: Frontier[Label] = Frontier(tracker, "labels", labels.label_bytes, elsewhere)
    frontier.push(by_weight[graph.source], (graph.source, -1, None, 0.0, labels.start()))
    return math.inf if frontier.explore(expand, budget) else frontier.bound
