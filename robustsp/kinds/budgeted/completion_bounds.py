"""Completion bounds: Lagrangian bounds on the rest of a path, for the labels of a box."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from robustsp.arrays import Floats
from robustsp.kinds.budgeted.budgets import Budgets
from robustsp.kinds.budgeted.tuning import BudgetedTuning
from robustsp.search.tracker import Tracker
from robustsp.tolerances import SAFELY


@dataclass(frozen=True)
class CompletionBounds:
    """What leads the labels of a box: its relaxation, multipliers, and distances to go by node.

    Row 0 of `multipliers` is the best for the box as a whole, and `by_relaxed` has the distances
    at each row times the `relaxed` weights. `by_use` is at row 0 times the box's nominal values,
    and `least` at each of those alone.
    """

    relaxed: Floats
    multipliers: Floats
    by_relaxed: list[Floats]
    by_use: Floats
    least: list[Floats]

    @classmethod
    def of(
        cls, box: Budgets, relaxed: Floats, multipliers: Floats, tracker: Tracker
    ) -> CompletionBounds:
        def to_go(weights: Floats) -> Floats:
            tracker.checkpoint()
            return box.graph.backward(weights).distance

        by_relaxed = [to_go(row @ relaxed) for row in multipliers]
        by_use = to_go(multipliers[0] @ box.nominal) if box.uncertain else by_relaxed[0]
        return cls(relaxed, multipliers, by_relaxed, by_use, [to_go(row) for row in box.nominal])

    def bounds(self, capacity: Floats) -> tuple[Floats, Floats, Floats]:
        """The multipliers μ, and two tables of d[node] − μ·capacity.

        A label's bound is μ·sums plus that. The first table is for its relaxed sums, with a row for
        each μ. The second is for its robust uses, at the best μ.
        """
        prices = self.multipliers[:, 1:] @ capacity[1:]
        by_fan = np.array(self.by_relaxed) * SAFELY - prices[:, None]
        return self.multipliers * SAFELY, by_fan, self.by_use * SAFELY - prices[0]


def fan_around(multipliers: Floats, units: Floats, tuning: BudgetedTuning) -> Floats:
    """The given multipliers, then others around them; `units` stand in for those that are 0.

    A partial path that has used more or less than its share is judged far better by a higher
    or lower price than by the one that suits whole paths.
    """
    centre = multipliers[1:]
    count = len(multipliers) - 1
    if count <= 2:
        factors = np.array(list(itertools.product(tuning.fan, repeat=count)))
        others = np.where(centre > 0, centre * factors, units * np.maximum(factors - 1, 0))
        others = others[(others != centre).any(axis=1)]
    else:
        # A label strays in all resources at once, so random directions fit better than the axes.
        steps = np.random.default_rng(0).standard_normal((tuning.pairs_a_resource * count, count))
        steps *= np.resize(tuning.spreads, (len(steps), 1)) / np.sqrt((steps**2).mean(1))[:, None]
        others = np.maximum(centre + np.r_[steps, -steps] * (centre + units / count), 0.0)
    return np.vstack([multipliers, np.c_[np.ones(len(others)), others]])
