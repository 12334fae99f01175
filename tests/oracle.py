"""The three problems by listing all paths, in exact fractions. Shares no code with the product.

An arc is a tuple (tail, head, value, value, ...), and a path is a tuple of arc positions.
"""

from fractions import Fraction
from itertools import combinations
from math import floor


def simple_paths(arcs, source, target):
    def walk(node, visited, path):
        if node == target:
            yield path
            return
        for position, (tail, head, *_) in enumerate(arcs):
            if tail == node and head not in visited:
                yield from walk(head, visited | {head}, (*path, position))

    return list(walk(source, {source}, ()))


def total(arcs, path, column):
    return sum((Fraction(arcs[position][column]) for position in path), Fraction(0))


def robust_use(arcs, path, column, gamma):
    """Try every choice of arcs that deviate in full, and of one more that deviates in part."""
    gamma = Fraction(gamma)
    full = min(floor(gamma), len(path))
    worst = Fraction(0)
    for chosen in combinations(path, full):
        rest = [total(arcs, [other], column + 1) for other in path if other not in chosen]
        worst = max(worst, total(arcs, chosen, column + 1) + (gamma - full) * max(rest, default=0))
    return total(arcs, path, column) + worst


def budgeted(arcs, source, target, gammas, limits):
    """Each feasible path's robust cost. Values come in pairs of nominal and deviation."""
    values = {}
    for path in simple_paths(arcs, source, target):
        cost, *uses = (robust_use(arcs, path, 2 + 2 * q, gamma) for q, gamma in enumerate(gammas))
        if all(use <= w + 1e-9 * max(1, w) for use, w in zip(uses, limits, strict=True)):
            values[path] = cost
    return values


def regret(arcs, source, target):
    """Each path's regret. Against a rival, shared arcs cancel and all others go the worst way."""
    paths = simple_paths(arcs, source, target)
    return {
        path: max(
            total(arcs, set(path) - set(rival), 3) - total(arcs, set(rival) - set(path), 2)
            for rival in paths
        )
        for path in paths
    }


def second_moment(arcs, source, target):
    paths = simple_paths(arcs, source, target)
    return {path: total(arcs, path, 2) ** 2 + total(arcs, path, 3) for path in paths}
