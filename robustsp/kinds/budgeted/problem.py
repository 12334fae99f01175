"""The cheapest path within resource limits when up to Γ arcs deviate."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

from robustsp.arrays import Floats, Ints
from robustsp.kinds.budgeted import DESCRIPTION
from robustsp.network import NetworkLike
from robustsp.network.quantities import Quantity
from robustsp.problems.base import Problem, located
from robustsp.problems.core import Core
from robustsp.shapes import Deviations
from robustsp.uncertainty.sums import Cost, Resources, Sums, as_tuple


class BudgetedProblem(Problem[dict[str, Deviations]]):
    """Minimise the robust cost of a path whose robust use of each resource is within its limit.

    A path's robust use of a quantity is its nominal sum plus its Γ largest deviations; a
    fractional Γ takes that fraction of the next one. Each quantity has its own Γ.

    The `worst_case` of a path has, for `"cost"` and for each resource's name, the `arcs` that
    deviate, the `fractions` by which they do, and the resulting `value`.

    `cost` is a `Cost`, or a quantity that is certain. The other arguments are as for any `Problem`.
    """

    kind = "budgeted"
    _fields = DESCRIPTION.fields
    cost: Cost
    _core: BudgetedCore

    def __init__(
        self,
        network: NetworkLike,
        source: Hashable,
        target: Hashable,
        cost: Cost | Quantity,
        resources: Resources = (),
    ) -> None:
        trip = located(network, source, target)
        cost = cost if isinstance(cost, Cost) else Cost(cost)
        resources = as_tuple(resources)
        sums = Sums.read(trip[0], cost, resources)
        self._freeze(BudgetedCore(*trip, sums.closed(), sums), cost=cost, resources=resources)


@dataclass(frozen=True, eq=False)
class BudgetedCore(Core):
    kind = "budgeted"
    is_searched_backward = True
    sums: Sums

    @cached_property
    def shared(self) -> dict[Any, Any] | None:
        """What the problems from `between` keep for each other."""
        return None

    def between(self, source: int, target: int) -> Self:
        other = super().between(source, target)
        vars(other)["shared"] = vars(self)["shared"] = {} if self.shared is None else self.shared
        return other

    def least_lengths(self) -> Floats:
        return self.sums.nominal[0]

    def objective(self, rows: Ints) -> float:
        return float(self.sums.robust_use(rows)[0])

    def score(self, rows: Ints) -> float:
        use = self.sums.robust_use(rows)
        return float(use[0]) if (use <= self.sums.capacity).all() else math.inf

    def assess(self, rows: Ints) -> tuple[float, dict[str, Deviations]]:
        sums = self.sums
        worst = self.sums.robust_use(rows).tolist()
        return worst[0], {n: sums.deviations(i, rows, worst[i]) for i, n in enumerate(sums.names)}

    @cached_property
    def objective_unit(self) -> float:
        return self.sums.cost_unit()

    def with_tolls(self, tolls: Floats) -> Self:
        return self.on_same_graph(replace(self, sums=self.sums.with_tolls(tolls)))

    def tangent(self, rows: Ints, flow: Floats) -> tuple[Floats, float]:
        return self.sums.use_in_worst_scenario(0, rows, flow), 0.0

    def discounts(self) -> Floats:
        return self.sums.nominal[0]

    def certain_costs(self) -> Floats | None:
        return self.sums.certain(0)

    @property
    def title(self) -> str:
        return "cost" if self.certain_costs() is not None else "cost at worst"

    def own_numbers(self) -> list[Floats]:
        return []

    def typical_costs(self) -> Floats:
        return self.sums.nominal[0]

    def columns(self) -> dict[str, Floats]:
        return {}

    def arc_sizes(self) -> Floats:
        return self.sums.use_alone()[0]
