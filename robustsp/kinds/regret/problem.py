"""The path of least maximum regret under interval costs."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from robustsp.arrays import Floats, Ints, common_unit
from robustsp.errors import InputError
from robustsp.kinds.regret import DESCRIPTION
from robustsp.network import NetworkLike, topology_of, values_of
from robustsp.network.graph import Graph
from robustsp.network.quantities import Quantity
from robustsp.problems.base import Problem, limited, located
from robustsp.problems.core import Core
from robustsp.shapes import Rival
from robustsp.tolerances import REACH
from robustsp.uncertainty.sums import Resources, as_tuple

_WORTH_A_SHIFT = 100


class RegretProblem(Problem[Rival]):
    """Minimise the most by which a path can be longer than the shortest one in hindsight.

    Each arc's cost lies anywhere from `lower` to `upper`. A path's regret is largest when its
    own arcs are at their upper costs and all others at their lower ones (Karaşan, Pınar and
    Yaman). The shortest path of that scenario is its rival. An arc whose upper cost alone is
    infinite is closed to the path but open to the rival. `resources` bind the path, and never
    its rival.

    The `worst_case` of a path has its `cost` in that scenario, and the `rival_path`,
    `rival_arcs` and `rival_cost`.

    The other arguments are as for any `Problem`.
    """

    kind = "regret"
    _fields = DESCRIPTION.fields
    lower: Quantity
    upper: Quantity
    _core: RegretCore

    def __init__(
        self,
        network: NetworkLike,
        source: Hashable,
        target: Hashable,
        lower: Quantity,
        upper: Quantity,
        resources: Resources = (),
    ) -> None:
        trip = located(network, source, target)
        network = trip[0]
        low, high = values_of(network, lower, "lower"), values_of(network, upper, "upper")
        crossed = low > high
        if crossed.any():
            row = int(crossed.argmax())
            names = [f" in {side!r}" if isinstance(side, str) else "" for side in (lower, upper)]
            raise InputError(
                f"{topology_of(network).place(row)}: the lower cost {low[row]}{names[0]} is "
                f"above the upper cost {high[row]}{names[1]}."
            )
        resources = as_tuple(resources)
        core = RegretCore(*trip, *limited(network, resources, high == np.inf), low, high)
        self._freeze(core, lower=lower, upper=upper, resources=resources)


@dataclass(frozen=True, eq=False)
class RegretCore(Core):
    kind = "regret"
    arrays_by_row = ("lower", "upper")
    lower: Floats
    upper: Floats

    @cached_property
    def rival_graph(self) -> Graph:
        """The arcs that a rival may use."""
        closed = self.lower == np.inf
        return self.graph if (closed == self.closed).all() else self.graph_without(closed)

    def _rival(self, rows: Ints) -> tuple[float, Ints, float]:
        """A path's regret, its rival and the rival's cost."""
        graph = self.rival_graph
        scenario = self.lower.copy()
        scenario[rows] = self.upper[rows]
        cost = float(scenario[rows].sum())
        tree = graph.forward(scenario[graph.rows], limit=cost * REACH)
        rival = graph.rows[tree.path()] if tree.length < math.inf else rows
        rival_cost = math.fsum(scenario[rival])
        if cost == math.inf:
            return cost, rival, rival_cost
        # One exact sum, so that the arcs which both paths share cancel without rounding.
        regret = math.fsum([*scenario[rows].tolist(), *(-scenario[rival]).tolist()])
        return max(regret, 0.0), rival, rival_cost

    def objective(self, rows: Ints) -> float:
        return self._rival(rows)[0]

    def assess(self, rows: Ints) -> tuple[float, Rival]:
        regret, rival, rival_cost = self._rival(rows)
        worst_case: Rival = {
            "cost": math.fsum(self.upper[rows]),
            "rival_path": self.labels(rival),
            "rival_arcs": self.topology.street_rows(rival).tolist(),
            "rival_cost": rival_cost,
        }
        return regret, worst_case

    @cached_property
    def objective_unit(self) -> float:
        return common_unit(self.lower, self.upper)

    def least_lengths(self) -> Floats | None:
        """With no limits and no closed arcs, a best path is shortest in some scenario."""
        return (
            self.lower if self.sums is None and (self.lower[self.closed] == np.inf).all() else None
        )

    def reach(self, rows: Ints) -> float:
        return float(self.upper[rows].sum())

    @property
    def title(self) -> str:
        return "largest regret"

    @property
    def takes_tolls(self) -> bool:
        return False

    def tangent(self, rows: Ints, flow: Floats) -> tuple[Floats, float]:
        """For any rival r, regret(p) ≥ upper(p without r) + lower(p and r) − lower(r)."""
        scenario = self.lower.copy()
        scenario[rows] += (self.upper[rows] - self.lower[rows]) * flow
        graph = self.rival_graph
        rival = graph.rows[graph.forward(scenario[graph.rows]).path()]
        weights = self.upper.copy()
        weights[rival] = self.lower[rival]
        return weights, -math.fsum(self.lower[rival])

    def with_tolls(self, tolls: Floats) -> Self:
        """A toll widens an interval, and so counts unless the rival takes that arc too."""
        return self.on_same_graph(replace(self, upper=self.upper + tolls))

    def own_numbers(self) -> list[Floats]:
        return [self.lower, self.upper]

    def for_a_solver(self) -> RegretCore:
        """This problem, or one with the same regrets and far smaller costs.

        Adding d(i) − d(j) to both ends of the interval of each arc (i, j) changes every path by
        the same amount. With d the distances at lower costs, only the excess over those is left.
        """
        graph = self.rival_graph
        tree = graph.forward(self.lower[graph.rows])
        if not tree.length > _WORTH_A_SHIFT * (self._least_upper_cost - tree.length):
            return self
        potential = np.minimum(tree.distance, tree.length)
        lower, upper = self.lower.copy(), self.upper.copy()
        for costs in (lower, upper):
            shifted = costs[graph.rows] + (potential[graph.tail] - potential[graph.head])
            costs[graph.rows] = np.maximum(shifted, 0.0)
        return replace(self, lower=lower, upper=upper)

    def typical_costs(self) -> Floats:
        return (self.lower + self.upper) / 2

    def columns(self) -> dict[str, Floats]:
        return {"lower": self.lower, "upper": self.upper}

    def arc_sizes(self) -> Floats:
        return self.upper

    def size_offset(self) -> float:
        return self._least_upper_cost

    @cached_property
    def _least_upper_cost(self) -> float:
        """No rival costs more than this."""
        return self.graph.forward(self.upper[self.graph.rows]).length
