"""Robust labels: a partial path's nominal sums and its largest deviations."""

from __future__ import annotations

import math
from bisect import insort
from itertools import accumulate
from operator import add, mul
from typing import TypeAlias

import numpy as np

from robustsp.kinds.budgeted.budgets import Budgets, budget_levels

# The nominal sum of each quantity, its robust use, and its ⌈Γ⌉ largest deviations, ascending.
State: TypeAlias = tuple[list[float], list[float], tuple[tuple[float, ...], ...]]
# An arc, its head, its nominal values, and (quantity, deviation) for each that can deviate.
Step: TypeAlias = tuple[int, int, list[float], list[tuple[int, float]]]


class RobustLabels:
    """Extension and dominance after Pessoa, Di Puglia Pugliese, Guerriero and Poss.

    A label's profile has its worst use w^γ of each quantity at each budget γ up to Γ. Label A
    dominates B at the same node if w^γ(A) ≤ w^γ(B) for every γ and every quantity. That also
    rejects every label that closes a cycle, so the paths are simple.
    """

    def __init__(self, data: Budgets) -> None:
        self._data = data
        self._uncertain = data.uncertain
        self._fractions = [np.diff(budget_levels(gamma))[::-1].tolist() for gamma in data.gamma]
        width = sum(len(fractions) + 1 for fractions in self._fractions)
        self.label_bytes = 420 + 90 * len(data.gamma) + 30 * width

    def start(self) -> State:
        fixed = self._data.fixed.tolist()
        return fixed, fixed, tuple((0.0,) * math.ceil(gamma) for gamma in self._data.gamma)

    def steps(self, node: int) -> list[Step]:
        """The arcs out of a node, as plain Python data."""
        data = self._data
        first, end = data.graph.first[node : node + 2].tolist()
        heads = data.graph.head[first:end].tolist()
        nominal = data.nominal[:, first:end].T.tolist()
        deviating: list[list[tuple[int, float]]] = [[]] * len(heads)
        if self._uncertain:
            deviations = data.deviation[:, first:end].T.tolist()
            deviating = [[pair for pair in enumerate(arc) if pair[1]] for arc in deviations]
        return list(zip(range(first, end), heads, nominal, deviating, strict=True))

    def extend(
        self, state: State, nominal: list[float], deviating: list[tuple[int, float]]
    ) -> State:
        sums, worst, largest = state
        sums = list(map(add, sums, nominal))
        if not self._uncertain:
            return sums, sums, largest
        worst = list(map(add, worst, nominal))
        changed = None
        for quantity, deviation in deviating:
            if deviation > largest[quantity][0]:
                kept = list(largest[quantity][1:])
                insort(kept, deviation)
                changed = changed or list(largest)
                changed[quantity] = tuple(kept)
                extra = sum(map(mul, kept, self._fractions[quantity]))
                # Rounding must not let a longer path look lighter.
                worst[quantity] = max(worst[quantity], sums[quantity] + extra)
        return sums, worst, largest if changed is None else tuple(changed)

    def profile(self, state: State) -> list[float]:
        """w^Γ of every quantity, then w^0, w^1, … short of Γ for each uncertain one."""
        sums, worst, largest = state
        profile = worst.copy()
        for quantity in self._uncertain:
            profile += accumulate(largest[quantity][:0:-1], initial=sums[quantity])
        return profile


def profile_positions(data: Budgets) -> list[list[int]]:
    """For each quantity, where a profile has its use at each of `budget_levels`."""
    positions = []
    next_free = len(data.gamma)
    for quantity, gamma in enumerate(data.gamma):
        positions.append([*range(next_free, next_free + math.ceil(gamma)), quantity])
        next_free += math.ceil(gamma)
    return positions
