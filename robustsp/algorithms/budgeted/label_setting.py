"""The robust label-setting algorithm of Di Puglia Pugliese, Guerriero and Poss."""

from __future__ import annotations

import math
from operator import le

import numpy as np

from robustsp.algorithms.budgeted.budgets import Budgets
from robustsp.algorithms.budgeted.dual import SAFELY
from robustsp.algorithms.budgeted.labels import RobustLabels, profile_positions
from robustsp.algorithms.budgeted.preprocessing import Completions
from robustsp.algorithms.dominance import Settled
from robustsp.algorithms.frontier import Frontier, Label, arcs_of
from robustsp.algorithms.tracker import Tracker


def label_setting(
    data: Budgets, completions: Completions, tracker: Tracker, elsewhere: float = math.inf
) -> None:
    """Settle robust labels in order of cost, fathoming them with the given completions.

    A label is fathomed by resource if some split of the budget between it and its completion
    breaks a limit (their rule 21), and by cost if some split and multiplier reach the cutoff
    (their rule 20, with the maximum in place of its minimum). With Γ = 0 and no completions
    this is the classical algorithm.
    """
    graph, labels, counts = data.graph, RobustLabels(data), tracker.counts
    counts.update(dominated=0, fathomed_by_resource=0, fathomed_by_cost=0)
    bounds = _Bounds(data, completions) if completions.least else None
    capacity, settled = data.capacity.tolist(), Settled()

    def expand(label: Label) -> list[tuple[float, Label]]:
        node, _, _, state = label
        if not settled.admit(node, labels.profile(state)):
            counts["dominated"] += 1
            return []
        children = []
        for arc, head, nominal, deviating in labels.steps(node):
            new_state = labels.extend(state, nominal, deviating)
            use = new_state[1]
            fits, cost = all(map(le, use, capacity)), use[0]
            if fits and bounds is not None:
                fits, cost = bounds.judge(head, labels.profile(new_state))
            child = head, arc, label, new_state
            if not fits:
                counts["fathomed_by_resource"] += 1
            elif cost >= tracker.cutoff:
                counts["fathomed_by_cost"] += 1
            elif head == graph.target:
                tracker.offer(graph.rows[arcs_of(child)])
            else:
                children.append((use[0], child))
        return children

    frontier: Frontier[Label] = Frontier(tracker, "labels", labels.label_bytes, elsewhere)
    frontier.push(float(data.fixed[0]), (graph.source, -1, None, labels.start()))
    frontier.explore(expand)


class _Bounds:
    """All completion tables side by side, so that a few array operations judge a label."""

    def __init__(self, data: Budgets, completions: Completions) -> None:
        positions = profile_positions(data)
        # Each entry is: quantity, multiplier, weight of the label's cost, constant, table.
        entries = [(r, 1.0, 0.0, data.capacity[r], completions.least[r]) for r in data.resources]
        entries.append((0, 1.0, 0.0, 0.0, completions.least[0]))
        entries += [(r, m, 1.0, m * data.capacity[r], t) for r, m, t in completions.lagrangian]
        # A deterministic table knows of no budget, so it goes with the label's full use.
        places = [positions[entry[0]][-entry[4].shape[1] :] for entry in entries]
        widths = [len(each) for each in places]
        self._places = np.concatenate(places)
        self._multipliers = np.repeat([entry[1] for entry in entries], widths) * SAFELY
        self._cost_weights = np.repeat([entry[2] for entry in entries], widths) * SAFELY
        self._table = np.hstack([entry[4] * SAFELY - entry[3] for entry in entries])
        self._first_cost = sum(widths[: len(data.resources)])

    def judge(self, node: int, profile: list[float]) -> tuple[bool, float]:
        """Whether a label can still keep the limits, and a bound on its final cost."""
        values = np.array(profile)[self._places] * self._multipliers + self._table[node]
        values += profile[0] * self._cost_weights
        split = self._first_cost
        return values[:split].max(initial=0.0) <= 0, values[split:].max()
