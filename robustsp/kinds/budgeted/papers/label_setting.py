"""Label setting by cost, and the rules of Di Puglia Pugliese, Guerriero and Poss for it."""

from __future__ import annotations

from operator import le
from typing import Protocol, TypeVar

import numpy as np

from robustsp.kinds.budgeted.budgets import Budgets
from robustsp.kinds.budgeted.papers.preprocessing import Completions
from robustsp.kinds.budgeted.robust_labels import RobustLabels, State, Step, profile_positions
from robustsp.search.dominance import Settled
from robustsp.search.frontier import Frontier
from robustsp.search.partial_paths import Label, arcs_of
from robustsp.search.tracker import Tracker
from robustsp.tolerances import SAFELY

Sums = TypeVar("Sums")
BY_COST, BY_RESOURCE = "fathomed_by_cost", "fathomed_by_resource"


class Rules(Protocol[Sums]):
    """What sets one paper's label setting apart from another's."""

    labels: RobustLabels
    label_bytes: float

    def start(self) -> Sums: ...

    def settle(self, label: Label[Sums]) -> bool:
        """Record a label at its node, unless it is dominated there."""

    def extend(self, sums: Sums, step: Step, cutoff: float) -> tuple[Sums, float, str | None]:
        """The sums after an arc, their robust cost, and the count that fathoms them, if any."""


def settle_by_cost(
    data: Budgets, rules: Rules[Sums], tracker: Tracker, proves: bool = True
) -> None:
    """Settle labels in order of robust cost, and count what becomes of them."""
    graph = data.graph
    counts = tracker.counts
    counts.update(dominated=0, fathomed_by_resource=0, fathomed_by_cost=0)

    def expand(label: Label[Sums]) -> list[tuple[float, Label[Sums]]]:
        if not rules.settle(label):
            counts["dominated"] += 1
            return []
        children = []
        for step in rules.labels.steps(label.node):
            sums, cost, fate = rules.extend(label.state, step, tracker.cutoff)
            arc, head, _, _ = step
            if fate is not None:
                counts[fate] += 1
            elif head == graph.target:
                tracker.offer(graph.rows[arcs_of(Label(head, arc, label, sums))])
            else:
                children.append((cost, Label(head, arc, label, sums)))
        return children

    frontier: Frontier[Label[Sums]] = Frontier(tracker, "labels", rules.label_bytes, proves=proves)
    frontier.push(float(data.fixed[0]), Label(graph.source, -1, None, rules.start()))
    frontier.explore(expand)


class ProfileRules:
    """Dominance by profile, and fathoming with the given completions.

    A label is fathomed by resource if some split of the budget between it and its completion
    breaks a limit (their rule 21), and by cost if some split and multiplier reach the cutoff
    (their rule 20, with the maximum in place of its minimum). With Γ = 0 and no completions
    this is the classical algorithm.
    """

    def __init__(self, data: Budgets, completions: Completions) -> None:
        self.labels = RobustLabels(data)
        self._settled = Settled()
        self.label_bytes: float = self.labels.label_bytes
        self._bounds = _Bounds(data, completions) if completions.least else None
        self._capacity = data.capacity.tolist()

    def start(self) -> State:
        return self.labels.start()

    def settle(self, label: Label[State]) -> bool:
        return self._settled.admit(label.node, self.labels.profile(label.state))

    def extend(self, sums: State, step: Step, cutoff: float) -> tuple[State, float, str | None]:
        _, head, nominal, deviating = step
        _, use, _ = state = self.labels.extend(sums, nominal, deviating)
        fits = all(map(le, use, self._capacity))
        bound = use[0]
        if fits and self._bounds is not None:
            fits, bound = self._bounds.judge(head, self.labels.profile(state))
        return state, use[0], BY_RESOURCE if not fits else BY_COST if bound >= cutoff else None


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
