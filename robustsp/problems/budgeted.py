"""The cheapest path within resource limits when up to Γ arcs deviate."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from robustsp.arrays import Floats, Ints, is_whole
from robustsp.errors import InputError, check_choice, check_number
from robustsp.network import NetworkLike, values_of
from robustsp.problems.base import Assessment, Problem
from robustsp.quantities import Quantity

LIMIT_TOLERANCE = 1e-9


def capacity_of(limit: float) -> float:
    """The largest use that still counts as within `limit`."""
    return limit + LIMIT_TOLERANCE * max(1.0, abs(limit))


def _check_budget(owner: str, deviation: Quantity | None, gamma: float | None) -> None:
    if gamma is not None:
        check_number(f"gamma of {owner}", gamma)
    if deviation is not None and gamma is None:
        raise InputError(f"{owner} has a deviation but no gamma; say how many arcs may deviate.")
    if deviation is None and gamma is not None:
        raise InputError(f"{owner} has a gamma but no deviation; say by how much arcs deviate.")


@dataclass(frozen=True, eq=False)
class Cost:
    """The quantity to minimise. Up to `gamma` arcs may each add their `deviation` to it."""

    nominal: Quantity
    _: KW_ONLY
    deviation: Quantity | None = None
    gamma: float | None = None

    def __post_init__(self) -> None:
        _check_budget("the cost", self.deviation, self.gamma)


@dataclass(frozen=True, eq=False)
class Resource:
    """A quantity that must stay within `limit` even if `gamma` arcs add their `deviation`.

    Results know it by `name`, which is by default its column, or else `resource1` and so on.
    """

    nominal: Quantity
    limit: float
    _: KW_ONLY
    deviation: Quantity | None = None
    gamma: float | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        owner = f"resource {self.nominal!r}" if isinstance(self.nominal, str) else "a resource"
        check_number(f"the limit of {owner}", self.limit)
        _check_budget(owner, self.deviation, self.gamma)
        if not isinstance(self.name, str | None):
            raise InputError(f"the name of {owner} must be text, not {self.name!r}.")


class BudgetedProblem(Problem):
    """Minimise the robust cost of a path whose robust use of each resource is within its limit.

    A path's robust use of a quantity is its nominal sum plus its Γ largest deviations; a
    fractional Γ takes that fraction of the next one. Each quantity has its own Γ.

    The `worst_case` of a path has, for `"cost"` and for each resource's name, the `arcs` that
    deviate, the `fractions` by which they do, and the resulting `value`.
    """

    kind = "budgeted"
    _is_searched_backward = True
    cost: Cost
    resources: tuple[Resource, ...]
    # One row or entry for the cost, then one for each resource.
    _names: list[str]
    _nominal: Floats
    _deviation: Floats
    _gamma: Floats
    _capacity: Floats

    def __init__(
        self,
        network: NetworkLike,
        source: Hashable,
        target: Hashable,
        cost: Cost | Quantity,
        resources: Iterable[Resource] | Resource | None = (),
    ) -> None:
        self._locate(network, source, target)
        cost = cost if isinstance(cost, Cost) else Cost(cost)
        self._set(cost=cost, resources=_as_tuple(resources))
        self._set(_names=_names_of(self.resources))
        quantities: list[Cost | Resource] = [cost, *self.resources]
        nominal = np.empty((len(quantities), len(self.network.arcs)))
        deviation = np.zeros(nominal.shape)
        for row, (name, quantity) in enumerate(zip(self._names, quantities, strict=True)):
            nominal[row] = values_of(self.network, quantity.nominal, name)
            if quantity.deviation is not None:
                deviation[row] = values_of(self.network, quantity.deviation, f"deviation of {name}")
        most_arcs = len(self.network.nodes)
        gamma = np.array([min(float(each.gamma or 0), most_arcs) for each in quantities])
        closed = nominal.max(axis=0) == np.inf
        if gamma.any():
            closed |= deviation[gamma > 0].max(axis=0) == np.inf
        limits = [math.inf, *(float(resource.limit) for resource in self.resources)]
        self._set(_nominal=nominal, _deviation=deviation, _gamma=gamma)
        self._set(_capacity=np.array([capacity_of(limit) for limit in limits]))
        self._set(_closed=closed)

    def _with_gamma(self, gamma: float, names: Iterable[str] | None = None) -> BudgetedProblem:
        """This problem with another Γ: by default for the uncertain resources, or else the cost."""
        given: list[Any] = [self.cost, *self.resources]
        parts = dict(zip(self._names, given, strict=True))
        uncertain = [name for name, part in parts.items() if part.deviation is not None]
        if not uncertain:
            raise InputError("nothing in this problem has a deviation, so gamma changes nothing.")
        names = names or [name for name in uncertain if name != "cost"] or uncertain
        varied = [check_choice("uncertain quantity", name, uncertain) for name in names]
        cost, *resources = (replace(p, gamma=gamma) if n in varied else p for n, p in parts.items())
        return BudgetedProblem(self.network, self.source, self.target, cost, resources)

    def _counted(self) -> list[int]:
        """The quantities that matter: the cost, and each resource with a finite limit."""
        return [i for i, limit in enumerate(self._capacity.tolist()) if i == 0 or limit < math.inf]

    def _robust_use(self, rows: Ints) -> Floats:
        """The robust cost of a path, then its robust use of each resource."""
        use = self._nominal.take(rows, axis=1).sum(axis=1)
        if self._is_uncertain:
            largest_first = np.sort(self._deviation.take(rows, axis=1), axis=1)[:, ::-1]
            fractions = np.minimum(self._gamma[:, None] - np.arange(len(rows)), 1.0)
            use += (np.where(fractions > 0, largest_first, 0.0) * fractions).sum(axis=1)
        return use

    @cached_property
    def _is_uncertain(self) -> bool:
        return bool(self._gamma.any())

    def _score(self, rows: Ints) -> float:
        use = self._robust_use(rows)
        return float(use[0]) if (use <= self._capacity).all() else math.inf

    def _assess(self, rows: Ints) -> Assessment:
        worst = self._robust_use(rows).tolist()
        assessment = Assessment(worst[0], {})
        for index, (name, gamma) in enumerate(zip(self._names, self._gamma.tolist(), strict=True)):
            hit = []
            if gamma:
                deviation = self._deviation[index, rows]
                order = np.argsort(-deviation, kind="stable")[: math.ceil(gamma)]
                hit = rows[order[deviation[order] > 0]].tolist()
            assessment.worst_case[name] = {
                "arcs": hit,
                "fractions": [min(gamma - rank, 1.0) for rank in range(len(hit))],
                "value": worst[index],
            }
        nominals = self._nominal.take(rows, axis=1).sum(axis=1).tolist()
        for index, resource in enumerate(self.resources, start=1):
            name, nominal, limit = self._names[index], nominals[index], float(resource.limit)
            assessment.usage[name] = {"nominal": nominal, "worst": worst[index], "limit": limit}
            if worst[index] > self._capacity[index]:
                assessment.violations.append(
                    f"{name} reaches {worst[index]:.10g}, above its limit of {limit:.10g}"
                )
        return assessment

    @cached_property
    def _has_whole_objective(self) -> bool:
        gamma = self._gamma[0]
        whole_deviation = gamma == 0 or (gamma.is_integer() and is_whole(self._deviation[0]))
        return bool(whole_deviation and is_whole(self._nominal[0]))

    def _use_alone(self) -> Floats:
        """The robust use of each quantity by each arc on its own."""
        share = np.minimum(self._gamma, 1.0)[:, None]
        return self._nominal + share * np.where(share > 0, self._deviation, 0.0)

    def _all_numbers(self) -> list[Floats]:
        return [self._capacity, self._deviation, self._gamma, self._nominal]

    def _arc_sizes(self) -> Floats:
        return self._use_alone()[0]


def _as_tuple(resources: Iterable[Resource] | Resource | None) -> tuple[Resource, ...]:
    if resources is None:
        return ()
    several = isinstance(resources, Iterable) and not isinstance(resources, str)
    found: tuple = tuple(resources) if several else (resources,)  # type: ignore[arg-type]
    for resource in found:
        if not isinstance(resource, Resource):
            raise InputError(f"each resource must be a Resource, not {resource!r}.")
    return found


def _names_of(resources: tuple[Resource, ...]) -> list[str]:
    """Distinct names. One column may serve twice, as when cost has a limit too."""
    names = ["cost"]
    for number, resource in enumerate(resources, start=1):
        if resource.name in names:
            raise InputError(f"two quantities are called {resource.name!r}.")
        column = resource.nominal if isinstance(resource.nominal, str) else f"resource{number}"
        name = resource.name or column
        while name in names:
            name = f"{name}_{number}"
        names.append(name)
    return names
