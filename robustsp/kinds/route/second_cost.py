"""A second completion bound, on a second cost such as the reduced costs of a relaxation."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from robustsp.arrays import Floats, Ints
from robustsp.kinds.route.completion_bounds import CompletionBound, Steps
from robustsp.kinds.route.extension import Direction, Extension
from robustsp.kinds.route.label_queue import Labels
from robustsp.kinds.route.ng_memory import NgMemory
from robustsp.kinds.route.tuning import RouteTuning
from robustsp.search.tracker import Tracker


@dataclass(frozen=True)
class Underestimate:
    """A route costs at least `floor` plus these `costs` of its rows, which `completions` bound."""

    costs: Floats
    floor: float
    completions: dict[Direction, CompletionBound] = field(default_factory=dict)

    def joined(
        self,
        completion: CompletionBound,
        direction: Direction,
        resources: list[Extension],
        tracker: Tracker,
    ) -> CompletionBound:
        """Both bounds as one. This adds a resource, since dominance must hold for both costs."""
        if (steps := Steps.of(direction, tracker.tuning[RouteTuning])) is None:
            return completion
        costs = self.costs[direction.graph.rows]
        if direction not in self.completions:
            self.completions[direction] = steps.table(costs, tracker)
        resources.append(PlainSum.of(costs, direction))
        return _Both(completion, self.completions[direction], self.floor, resources[0].height - 1)


class PlainSum(Extension):
    """A sum with no windows."""

    @classmethod
    def of(cls, by_arc: Floats, direction: Direction) -> PlainSum:
        never = np.full(direction.graph.size, np.inf)
        return cls("second cost", by_arc, np.zeros(len(by_arc)), 0.0, -never, never)

    def start(self, source: int) -> list[float]:
        return [0.0]


@dataclass(frozen=True)
class _Both(CompletionBound):
    plain: CompletionBound
    second: CompletionBound
    floor: float
    worst_row: int
    reads_resource = reads_second_cost = True

    def rough(self, head: Ints, value: Floats | None) -> Floats:
        return self.second.rough(head, value) + self.floor

    def fine(self, labels: Labels, memory: NgMemory) -> Floats:
        second = self.second.fine(labels._replace(cost=labels.values[-1] + self.floor), memory)
        rough = labels.cost + self.plain.rough(labels.node, labels.values[self.worst_row])
        return np.maximum(second, self.plain.fine(labels._replace(bound=rough), memory))
