"""Lagrangian bounds on a risk: the adversary puts weights q on the scenarios."""

from __future__ import annotations

from typing import Any

import numpy as np

from robustsp.arrays import Floats, Ints
from robustsp.kinds.scenarios.problem import ScenarioCore
from robustsp.kinds.scenarios.tuning import ScenarioTuning
from robustsp.network.graph import Graph
from robustsp.search.games.mixtures import LagrangianBounds
from robustsp.search.tracker import Tracker
from robustsp.tolerances import TIE
from robustsp.uncertainty.risks import ConvexRisk


class ScenarioBounds(LagrangianBounds):
    """A path's payoff is q·(totals − offsets). `values` has a row for each arc of `graph`."""

    core: ScenarioCore

    def __init__(self, core: ScenarioCore, tracker: Tracker, graph: Graph | None = None) -> None:
        super().__init__(core, tracker, graph)
        self._effort = tracker.tuning[ScenarioTuning]
        self.values = core.values.take(self.graph.rows, axis=0)
        if (
            isinstance(core.risk, ConvexRisk)
            and len(core.names) <= self._effort.most_scenarios_mixed
        ):
            self.caps = core.risk.caps

    def first(self) -> Floats:
        return self.core.risk.probabilities

    def linear(self, q: Floats) -> tuple[Floats, Floats, float]:
        assert isinstance(self.core.risk, ConvexRisk)
        q, weights = self.core.risk.by_arc(q, self.values)
        return q, weights, float(-q @ self.core.offsets)

    def outcome(self, arcs: Ints) -> Floats:
        return self.values.take(arcs, axis=0).sum(axis=0) - self.core.offsets

    def payoffs(self, outcome: Floats, choices: list[Floats] | None) -> Floats:
        return outcome if choices is None else np.array([q @ outcome for q in choices])

    def reply(self, outcomes: list[Floats], shares: Floats) -> tuple[Floats, float, Floats]:
        mixture: Any = sum(shares[n] * outcomes[n] for n in np.flatnonzero(shares).tolist())
        q = self.core.risk.weights(mixture)
        return q, float(q @ mixture), np.array([q @ each for each in outcomes])

    def ceiling(self) -> float:
        dearest = np.zeros(self.graph.size)
        np.maximum.at(dearest, self.graph.tail, self.values.max(axis=1))
        return (2 + self.core.risk.z) * dearest.sum() + 1

    def on(self, tracker: Tracker, graph: Graph) -> ScenarioBounds:
        return ScenarioBounds(self.core, tracker, graph)

    def keep(self, arcs: Ints) -> None:
        self.values = self.values.take(arcs, axis=0)
        super().keep(arcs)

    def screened(self, paths: Ints, bounds: Floats) -> Floats:
        """With hundreds of independent scenarios, most paths pass the fan and fail only here."""
        core = self.core
        step = max(self._effort.totals_at_once // len(self.core.names), 1)
        if min(len(paths), step) <= self._effort.arrivals_judged:
            return bounds
        risks = []
        for start in range(0, len(paths), step):
            self.tracker.checkpoint()
            some = paths[start : start + step]
            totals: Any = sum(self.values.take(arcs, axis=0) for arcs in some.T)
            risks.append(core.risk.of_each(totals - core.offsets) - TIE * totals.max(axis=1))
        return np.concatenate(risks)
