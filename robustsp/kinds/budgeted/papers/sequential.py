"""The robust problem as a series of deterministic ones, one for each choice of thresholds."""

from __future__ import annotations

import itertools
import math

import numpy as np

from robustsp.arrays import Floats
from robustsp.kinds.budgeted.budgets import Budgets
from robustsp.kinds.budgeted.papers.label_setting import ProfileRules, settle_by_cost
from robustsp.kinds.budgeted.papers.preprocessing import Completions, preprocess
from robustsp.search.tracker import Tracker


def thresholds_of(deviation: Floats, gamma: float, halved: bool) -> list[float]:
    """The values of θ among which every path finds its best, ascending.

    They are 0 and the deviations from the ⌈Γ⌉-th largest down. For a whole Γ, a path does as
    well at any θ from its (Γ + 1)-th to its Γ-th largest deviation, so every second one will do.
    """
    descending = np.sort(deviation)[::-1]
    if gamma == 0:
        return [0.0]
    if halved and gamma.is_integer():
        return np.unique(np.append(descending[int(gamma) :: 2], 0.0)).tolist()
    return np.unique(np.append(descending[math.ceil(gamma) - 1 :], 0.0)).tolist()


def solve_in_sequence(data: Budgets, tracker: Tracker, halved: bool, preprocess_each: bool) -> None:
    """For each θ: weights t + (h − θ)⁺, with Γθ added to the cost and to each resource's use."""
    sets = [thresholds_of(*pair, halved) for pair in zip(data.deviation, data.gamma, strict=True)]
    cheapest = data.graph.backward(data.nominal[0]).length
    for thresholds in map(np.array, itertools.product(*sets)):
        # The cost's threshold only rises from here on.
        tracker.raise_bound(cheapest + data.gamma[0] * thresholds[0])
        tracker.checkpoint()
        if tracker.closed:
            return
        tracker.counts["subproblems"] += 1
        certain = data.within(thresholds, thresholds)
        completions = Completions()
        if preprocess_each:
            certain, completions = preprocess(certain, tracker, robust=False)
        if len(certain.graph):
            settle_by_cost(certain, ProfileRules(certain, completions), tracker, proves=False)
    tracker.prove()
