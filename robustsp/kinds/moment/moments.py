"""A second-moment problem as arrays over a graph."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from robustsp.arrays import Floats, Mask
from robustsp.kinds.moment.problem import MomentCore
from robustsp.network.graph import Graph


@dataclass(frozen=True)
class Moments:
    graph: Graph
    mean: Floats
    variance: Floats

    @classmethod
    def of(cls, core: MomentCore) -> Moments:
        graph = core.graph
        return cls(graph, core.mean[graph.rows], core.variance[graph.rows])

    def keep(self, kept: Mask) -> Moments:
        arcs = np.flatnonzero(kept)
        return Moments(self.graph.subgraph(arcs), self.mean[arcs], self.variance[arcs])

    def tangent_weights(self, slope: float) -> Floats:
        """Weights whose sum on a path, less slope², is at most its second moment."""
        return 2 * slope * self.mean + self.variance
