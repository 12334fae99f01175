"""A second completion bound, from the Lagrangian relaxation of visiting each node once."""

from __future__ import annotations

import math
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
        never = np.full(direction.graph.size, np.inf)
        if direction not in self.completions:
            self.completions[direction] = steps.table(costs, tracker)[0]
        resources.append(_Sum("second cost", costs, np.zeros(len(costs)), 0.0, -never, never))
        return _Both(completion, self.completions[direction], self.floor, resources[0].height - 1)


def penalised(
    direction: Direction, steps: Steps, costs: Floats, ceiling: float, tracker: Tracker
) -> Underestimate:
    """Costs with a penalty on entering each node.

    A route enters each node at most once. So for any penalties π ≥ 0,

        cost(route) ≥ Σ over its arcs (cost + π[head]) − Σ π.

    Subgradient steps raise π at the nodes that the cheapest walk repeats.
    """
    graph = direction.graph
    resource = direction.resources[0]
    pace = 1.0
    best = -math.inf
    penalties, heading, chosen = np.zeros((3, graph.size))
    start = np.array([graph.source]), resource.earliest[[graph.source]]
    for _ in range(tracker.tuning[RouteTuning].rounds_for_penalties):
        table, walk = steps.table(costs[graph.rows] + penalties[graph.head], tracker)
        bound = float(table.rough(*start)[0]) - penalties.sum()
        if bound > best:
            best = bound
            chosen = penalties
        else:
            pace *= 0.85
        excess = np.bincount(walk, minlength=graph.size) - 1.0
        heading = 0.5 * heading + np.where(penalties > 0, excess, np.maximum(excess, 0))
        if bound >= ceiling or not heading.any():
            break
        step = pace * (ceiling - bound) / (heading @ heading)
        penalties = np.maximum(penalties + step * heading, 0)
    by_row = costs + np.bincount(graph.rows, chosen[graph.head], len(costs))
    return Underestimate(by_row, -chosen.sum())


class _Sum(Extension):
    """A plain sum with no windows."""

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
