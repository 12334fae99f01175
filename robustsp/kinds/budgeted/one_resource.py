"""One resource and no deviations: the hull method, then labels led by the hull's own trees.

With d the distance to the target at weights cost + μ·use, a label's completions cost at least

    cost + μ·(use − capacity) + d[node]    for every μ ≥ 0.

The hull method leaves such trees on both sides of the best μ, so the labels get several bounds
for nothing. They touch only the arcs near the optimum, and removing the others would not pay.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable

import numpy as np

from robustsp.arrays import Floats
from robustsp.kinds.budgeted.box_beam import race_with_beams
from robustsp.kinds.budgeted.budgets import Budgets
from robustsp.kinds.budgeted.completion_bounds import CompletionBounds
from robustsp.kinds.budgeted.tuning import BudgetedTuning
from robustsp.network.graph import Tree
from robustsp.search.frontier import Frontier
from robustsp.search.lagrangian import first_guess, maximise
from robustsp.search.partial_paths import Pair, arcs_of
from robustsp.search.tracker import Tracker
from robustsp.tolerances import SAFELY

_LABEL_BYTES = 380


def has_one_resource(data: Budgets) -> bool:
    """With no deviations, a label is then two numbers, and dominance takes one comparison."""
    return len(data.resources) == 1


def solve_one_resource(
    data: Budgets, trees: list[Tree], paths: list[Floats], tracker: Tracker, budget: float
) -> None:
    """Prove the optimum, or give up after about `budget` expansions.

    `trees` lead to the target by cost and by use, and `paths` have their paths' values by arc.
    """
    graph = data.graph
    capacity = float(data.capacity[1])
    tuning = tracker.tuning[BudgetedTuning]
    to_go = {0.0: trees[0].distance}

    def tree_at(price: float) -> Tree:
        longest = (tracker.objective + price * capacity) / SAFELY
        return graph.backward(data.nominal[0] + price * data.nominal[1], longest)

    def shortest(multipliers: Floats) -> tuple[float, Floats, None]:
        price = float(multipliers[1])
        tree = tree_at(price)
        if tree.length == math.inf:
            return math.inf, data.fixed, None
        to_go[price] = tree.distance
        arcs = tree.path()
        tracker.offer(graph.rows[arcs])
        return tree.length, data.totals(arcs), None

    known = [path.sum(axis=1) for path in paths]
    hops = paths[0].shape[1]
    guess = first_guess(data.capacity, known, tracker)
    precision = tuning.price_precision / max(hops, tuning.fewest_arcs_counted)
    dual = maximise(shortest, data.capacity, known, tracker, guess, precision)
    best = float(dual.multipliers[1])
    nearest_first = sorted(to_go, key=lambda price: abs(price - best))
    completions = [(price, to_go[price].data) for price in nearest_first]
    expand = _expansion(data, completions, trees[1].distance, tracker)
    frontier: Frontier[Pair] = Frontier(tracker, "labels", _LABEL_BYTES)
    frontier.push(dual.bound, (graph.source, -1, None, 0.0, 0.0))
    for factor in tuning.further_prices:
        if frontier.explore(expand, tuning.expansions_a_node_for_a_tree * (graph.size + 5 * hops)):
            return
        completions.append((factor * best, tree_at(factor * best).distance.data))
    # Where cost and use nearly add up to a constant, a thousandth more of μ changes every bound.
    dual = maximise(shortest, data.capacity, known, tracker, dual.multipliers)
    tracker.raise_bound(dual.bound)
    used = {price for price, _ in completions}
    completions[:0] = [(price, to_go[price].data) for price in reversed(to_go) if price not in used]
    fan = np.array([(1.0, price) for price, _ in completions])
    by_fan = [np.asarray(distance) for _, distance in completions]
    least = [tree.distance for tree in trees]
    bounds = CompletionBounds(data.nominal, fan, by_fan, by_fan[0], least)
    frontier.publish(race_with_beams(frontier, expand, budget, data, bounds, tracker, hops))


def _expansion(
    data: Budgets, completions: list[tuple[float, memoryview]], least_use: Floats, tracker: Tracker
) -> Callable[[Pair], list[tuple[float, Pair]]]:
    """The step from a label to its children. `completions` has pairs (μ, d), and may grow.

    Label A dominates B at its node if cost(A) ≤ cost(B) and use(A) ≤ use(B). A label also goes if
    use + the least use to the target > capacity.
    """
    graph = data.graph
    capacity = float(data.capacity[1]) / SAFELY
    # Python reads single numbers from a memoryview faster than from an array.
    first, heads, costs, uses, least = (
        array.data for array in (graph.first, graph.head, *data.nominal, least_use)
    )
    fronts: dict[int, tuple[list[float], list[float]]] = {}  # Costs rise and uses fall.

    def expand(label: Pair) -> list[tuple[float, Pair]]:
        node, _, parent, cost, use = label
        if (front := fronts.get(node)) is None:
            fronts[node] = [cost], [use]
        else:
            by_cost, by_use = front
            start = end = bisect_right(by_cost, cost)
            if start and by_use[start - 1] <= use:
                return []
            while end < len(by_use) and by_use[end] >= use:
                end += 1
            by_cost[start:end] = (cost,)
            by_use[start:end] = (use,)
        children: list[tuple[float, Pair]] = []
        cutoff = tracker.cutoff / SAFELY
        previous = parent[0] if parent else -1
        for arc in range(first[node], first[node + 1]):
            head = heads[arc]
            new_use = use + uses[arc]
            excess = new_use - capacity
            if head == previous or excess + least[head] > 0:
                continue
            new_cost = cost + costs[arc]
            bound = 0.0
            for price, to_go in completions:
                if (value := new_cost + price * excess + to_go[head]) > bound:
                    if value >= cutoff:
                        break
                    bound = value
            else:
                child = head, arc, label, new_cost, new_use
                if head == graph.target:
                    tracker.offer(graph.rows[arcs_of(child)])
                else:
                    children.append((bound * SAFELY, child))
        return children

    return expand
