"""A second bound for labels, from other costs that hold for routes but not for walks."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from robustsp.algorithms.route.guides import Guide, Steps
from robustsp.algorithms.route.labels import Labels
from robustsp.algorithms.route.memory import Memory
from robustsp.algorithms.tracker import Tracker
from robustsp.arrays import Floats, Ints
from robustsp.problems.clocks import Clock, Side

_ROUNDS = 30


@dataclass(frozen=True)
class Underestimate:
    """A route costs at least `floor` plus these `costs` of its rows, which `guides` bound."""

    costs: Floats
    floor: float
    guides: dict[Side, Guide] = field(default_factory=dict)

    def joined(self, guide: Guide, side: Side, clocks: list[Clock], tracker: Tracker) -> Guide:
        """A guide with both bounds. It adds a clock, since dominance must hold for both costs."""
        if (steps := Steps.of(side)) is None:
            return guide
        costs, never = self.costs[side.graph.rows], np.full(side.graph.size, np.inf)
        if side not in self.guides:
            self.guides[side] = steps.table(costs, tracker)[0]
        clocks.append(_Sum("second cost", costs, np.zeros(len(costs)), 0.0, -never, never))
        return _Both(guide, self.guides[side], self.floor, clocks[0].height - 1)


def tolled(
    side: Side, steps: Steps, costs: Floats, ceiling: float, tracker: Tracker
) -> Underestimate:
    """Costs with a toll on entering each node.

    A route enters a node once, so it costs at least its tolled cost less all the tolls. They are
    chosen by subgradient steps: more for a node that the cheapest walk repeats.
    """
    graph, clock, pace, best = side.graph, side.clocks[0], 1.0, -math.inf
    tolls, direction, chosen = np.zeros((3, graph.size))
    start = np.array([graph.source]), clock.earliest[[graph.source]]
    for _ in range(_ROUNDS):
        table, walk = steps.table(costs[graph.rows] + tolls[graph.head], tracker)
        if (bound := float(table.rough(*start)[0]) - tolls.sum()) > best:
            best, chosen = bound, tolls
        else:
            pace *= 0.85
        excess = np.bincount(walk, minlength=graph.size) - 1.0
        direction = 0.5 * direction + np.where(tolls > 0, excess, np.maximum(excess, 0))
        if bound >= ceiling or not direction.any():
            break
        step = pace * (ceiling - bound) / (direction @ direction)
        tolls = np.maximum(tolls + step * direction, 0)
    by_row = costs + np.bincount(graph.rows, chosen[graph.head], len(costs))
    return Underestimate(by_row, -chosen.sum())


class _Sum(Clock):
    """A plain sum with no windows."""

    def start(self, source: int) -> list[float]:
        return [0.0]


@dataclass(frozen=True)
class _Both(Guide):
    plain: Guide
    second: Guide
    floor: float
    worst_row: int
    reads_clock = reads_second_cost = True

    def rough(self, head: Ints, value: Floats | None) -> Floats:
        return self.second.rough(head, value) + self.floor

    def fine(self, labels: Labels, memory: Memory) -> Floats:
        second = self.second.fine(labels._replace(cost=labels.values[-1] + self.floor), memory)
        rough = labels.cost + self.plain.rough(labels.node, labels.values[self.worst_row])
        return np.maximum(second, self.plain.fine(labels._replace(bound=rough), memory))
