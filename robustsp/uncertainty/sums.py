"""Quantities that add up along a path and may deviate: the cost, and the resources."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from robustsp.arrays import Floats, Ints, Mask, common_unit, resized
from robustsp.errors import InputError, check_number
from robustsp.network import Network, topology_of, values_of
from robustsp.network.quantities import LARGEST_VALUE, Quantity
from robustsp.shapes import Deviations, Use
from robustsp.tolerances import ADDITION_ERROR, INPUT_ERROR, LONGEST_SUM_ERROR
from robustsp.uncertainty.sets import Within, check_uncertainty, plain_gamma, read_set
from robustsp.uncertainty.worst_cases import Ball, Polytope

_NEXT_TO_NOTHING = 1 / LARGEST_VALUE
_SHARE_OF_THE_LEAST_USE = 1e-9


def rounding_of(terms: float) -> float:
    """The most by which rounding moves a sum of so many terms, as a share of its size."""
    return min(INPUT_ERROR + terms * ADDITION_ERROR, LONGEST_SUM_ERROR)


def capacity_of(limit: float, terms: float = math.inf) -> float:
    """The largest sum of up to so many non-negative terms that counts as within `limit`."""
    return limit + rounding_of(terms) * abs(limit)


@dataclass(frozen=True, eq=False)
class Cost:
    """The quantity to minimise. Up to `gamma` arcs may each add their `deviation` to it.

    In place of `gamma`, or beside it, `within` is a `Budget`, a list of them or an `Ellipsoid`.

    `nominal` and `deviation` are quantities: a column's name, a number or an array.
    """

    nominal: Quantity
    _: KW_ONLY
    deviation: Quantity | None = None
    gamma: float | None = None
    within: Within | None = None

    def __post_init__(self) -> None:
        check_uncertainty("the cost", self.deviation, self.gamma, self.within)


@dataclass(frozen=True, eq=False)
class Resource:
    """A quantity that must stay within `limit` even if `gamma` arcs add their `deviation`.

    Results know it by `name`, which is by default its column, or else `resource1` and so on.
    `within` is as in `Cost`.

    Only a `RouteProblem` takes `windows` and `least`. `windows` maps nodes to pairs (earliest,
    latest), and `least` is a lower limit on the nominal value at the target.
    """

    nominal: Quantity
    limit: float = math.inf
    _: KW_ONLY
    deviation: Quantity | None = None
    gamma: float | None = None
    name: str | None = None
    windows: Mapping[Any, tuple[float, float]] | None = None
    least: float | None = None
    within: Within | None = None

    def __post_init__(self) -> None:
        owner = f"resource {self.nominal!r}" if isinstance(self.nominal, str) else "a resource"
        check_number(f"the limit of {owner}", self.limit)
        check_uncertainty(owner, self.deviation, self.gamma, self.within)
        if self.least is not None:
            check_number(f"the least value of {owner}", self.least, -LARGEST_VALUE, LARGEST_VALUE)
        if not isinstance(self.name, str | None):
            raise InputError(f"the name of {owner} must be text, not {self.name!r}.")


Resources = Iterable[Resource] | Resource | None


@dataclass(frozen=True, eq=False)
class Sums:
    """Row or entry 0 is the cost, and each other one a resource. Columns are the network's rows.

    A path's robust use of a quantity is its nominal sum plus its Γ largest deviations; a
    fractional Γ takes that fraction of the next one. Where the objective is no such sum, the
    cost is 0.

    A quantity in `sets` has that set's worst case instead. Its Γ is 0, so code that knows only of
    Γ sees its nominal values, which bound it from below.
    """

    names: list[str]
    nominal: Floats
    deviation: Floats
    gamma: Floats
    limit: Floats
    sets: Mapping[int, Polytope | Ball] = field(default_factory=dict)

    @classmethod
    def read(
        cls, network: Network, cost: Cost, resources: tuple[Resource, ...], signed: bool = False
    ) -> Sums:
        """With `signed`, as for routes, nominal values may be negative and have windows."""
        names = _names_of(resources)
        given = list[Cost | Resource]([cost, *resources])
        nominal = np.empty((len(given), len(network.arcs)))
        deviation = np.zeros(nominal.shape)
        for name, resource in zip(names[1:], resources, strict=True):
            if not signed and (resource.windows is not None or resource.least is not None):
                raise InputError(
                    f"{name} has windows or a least value, which only a RouteProblem takes."
                )
        for row, (name, quantity) in enumerate(zip(names, given, strict=True)):
            nominal[row] = values_of(network, quantity.nominal, name, signed)
            if quantity.deviation is not None:
                deviation[row] = values_of(network, quantity.deviation, f"deviation of {name}")
        gamma = np.zeros(len(given))
        sets = {}
        for row, (name, each) in enumerate(zip(names, given, strict=True)):
            if signed and each.within is not None:
                raise InputError(
                    f"{name} has a Budget or an Ellipsoid, which a RouteProblem does not take; "
                    "give it a gamma."
                )
            if (count := plain_gamma(each.gamma, each.within)) is not None:
                gamma[row] = min(count, _most_arcs_of_a_path(network))
            elif each.within is not None:
                sets[row] = read_set(network, name, deviation[row], each.gamma, each.within)
        limit = np.array([math.inf, *(float(resource.limit) for resource in resources)])
        return cls(names, nominal, deviation, gamma, limit, sets)

    @classmethod
    def of_resources(cls, network: Network, resources: tuple[Resource, ...]) -> Sums | None:
        return cls.read(network, Cost(0), resources) if resources else None

    @classmethod
    def of_cost(cls, cost: Floats) -> Sums:
        """A certain cost, and no resource."""
        return cls(["cost"], cost[None], np.zeros((1, len(cost))), np.zeros(1), np.full(1, np.inf))

    @cached_property
    def capacity(self) -> Floats:
        """The largest use of each quantity that counts as within its limit.

        Searches divide by it, so for a limit of 0 it is a small share of the least use above 0.
        That lets no further path fit.
        """
        arcs = self.nominal.shape[1]
        capacity = np.array([capacity_of(limit, arcs) for limit in self.limit.tolist()])
        for index in np.flatnonzero((capacity >= 0) & (capacity < _NEXT_TO_NOTHING)).tolist():
            capacity[index] = max(capacity[index], _SHARE_OF_THE_LEAST_USE * self._least_use(index))
        return capacity

    def _least_use(self, index: int) -> float:
        """The least amount above 0 that one arc can add to a quantity; or 1 if there is none."""
        uses = self.use_alone()[index]
        own = self.sets.get(index)
        if isinstance(own, Ball):
            uses = np.append(uses, own.radius * np.abs(own.factors))
        uses = uses[(uses > 0) & (uses < math.inf)]
        return float(uses.min()) if len(uses) else 1.0

    @cached_property
    def is_uncertain(self) -> bool:
        return bool(self.gamma.any() or self.sets)

    @cached_property
    def _has_gamma(self) -> bool:
        return bool(self.gamma.any())

    def closed(self) -> Mask:
        """The arcs with an infinite value."""
        closed = self.nominal.max(axis=0) == np.inf
        if self.is_uncertain:
            deviating = [*np.flatnonzero(self.gamma), *self.sets]
            closed |= self.deviation[deviating].max(axis=0) == np.inf
        return closed

    def cost_unit(self, *others: Floats) -> float:
        """A number that divides every robust cost and all the other values; or 0."""
        gamma = float(self.gamma[0])
        deviations = [self.deviation[0]] if gamma else []
        is_whole = gamma.is_integer() and 0 not in self.sets
        return common_unit(self.nominal[0], *deviations, *others) if is_whole else 0.0

    def certain(self, index: int) -> Floats | None:
        """The values of a quantity that nothing is uncertain about; else None."""
        own = self.sets.get(index)
        is_certain = own is None or (isinstance(own, Ball) and not own.radius)
        return self.nominal[index] if is_certain and not self.gamma[index] else None

    def counted(self) -> list[int]:
        """The quantities that matter: the cost, and each resource with a finite limit."""
        return [i for i, limit in enumerate(self.limit.tolist()) if i == 0 or limit < math.inf]

    def robust_use(self, rows: Ints) -> Floats:
        """The robust cost of a path, then its robust use of each resource."""
        use = self.nominal.take(rows, axis=1).sum(axis=1)
        for index, own in self.sets.items():
            use[index] += own.worst(rows)
        if self._has_gamma:
            largest_first = np.sort(self.deviation.take(rows, axis=1), axis=1)[:, ::-1]
            fractions = np.minimum(self.gamma[:, None] - np.arange(len(rows)), 1.0)
            use += (np.where(fractions > 0, largest_first, 0.0) * fractions).sum(axis=1)
        return use

    def use_alone(self) -> Floats:
        """The robust use of each quantity by each arc on its own."""
        share = np.minimum(self.gamma, 1.0)[:, None]
        use = self.nominal + share * np.where(share > 0, self.deviation, 0.0)
        for index, own in self.sets.items():
            use[index] += own.alone()
        return use

    def deviations(self, index: int, rows: Ints, value: float) -> Deviations:
        """The arcs of a path that deviate in the worst case of one quantity."""
        if (own := self.sets.get(index)) is not None:
            some, extras = own.extras(rows, np.ones(len(rows)))
            extras = extras if some is rows else extras[rows]
            order = np.argsort(-extras, kind="stable")[: np.count_nonzero(extras > 0)]
            with np.errstate(invalid="ignore"):  # On a closed arc, both are infinite.
                shares = np.nan_to_num(extras[order] / own.scales(rows[order]), nan=1.0)
            return {"arcs": rows[order].tolist(), "fractions": shares.tolist(), "value": value}
        hit, fractions = self._largest_deviations(index, rows, 1.0)
        return {"arcs": hit.tolist(), "fractions": fractions, "value": value}

    def usage(self, rows: Ints) -> tuple[dict[str, Use], list[str]]:
        """A path's use of each resource, and the limits that it breaks."""
        usage: dict[str, Use] = {}
        broken = []
        nominals = self.nominal.take(rows, axis=1).sum(axis=1).tolist()
        columns = self.names, nominals, self.robust_use(rows).tolist(), self.limit.tolist()
        quantities = list(zip(*columns, self.capacity.tolist(), strict=True))
        for name, nominal, worst, limit, capacity in quantities[1:]:
            usage[name] = {"nominal": nominal, "worst": worst, "limit": limit}
            if worst > capacity:
                broken.append(f"{name} reaches {worst:.15g}, above its limit of {limit:.15g}")
        return usage, broken

    def with_rows(self, count: int) -> Sums:
        return replace(
            self,
            nominal=resized(self.nominal, count, axis=1),
            deviation=resized(self.deviation, count, axis=1),
            sets={index: own.with_rows(count) for index, own in self.sets.items()},
        )

    def with_cost_of(self, other: Sums) -> Sums:
        """These resources with the cost of other sums."""
        return replace(
            self,
            nominal=np.concatenate([other.nominal[:1], self.nominal[1:]]),
            deviation=np.concatenate([other.deviation[:1], self.deviation[1:]]),
            gamma=np.concatenate([other.gamma[:1], self.gamma[1:]]),
            sets={n: each for n, each in self.sets.items() if n > 0}
            | {n: each for n, each in other.sets.items() if n == 0},
        )

    def with_limit_on_cost(self, limit: float) -> Sums:
        """The same with the cost as one more resource."""
        order = [*range(len(self.names)), 0]
        sets = dict(self.sets) | ({len(self.names): self.sets[0]} if 0 in self.sets else {})
        own = self.nominal[order], self.deviation[order], self.gamma[order]
        return Sums([*self.names, "limit on the cost"], *own, np.append(self.limit, limit), sets)

    def alone(self, index: int) -> Sums:
        """One of the quantities as a cost, with no resource."""
        own = self.nominal[[index]], self.deviation[[index]], self.gamma[[index]]
        sets = {0: self.sets[index]} if index in self.sets else {}
        return Sums([self.names[index]], *own, self.limit[:1], sets)

    def with_tolls(self, tolls: Floats) -> Sums:
        return replace(self, nominal=np.vstack([self.nominal[0] + tolls, self.nominal[1:]]))

    def with_limit(self, values: Floats, limit: float) -> Sums:
        """The same with one more resource, which is certain."""
        return Sums(
            [*self.names, f"limit {len(self.names)}"],
            np.vstack([self.nominal, values]),
            np.vstack([self.deviation, np.zeros(len(values))]),
            np.append(self.gamma, 0.0),
            np.append(self.limit, limit),
            self.sets,
        )

    def worst_scenario(
        self, index: int, rows: Ints, flow: Floats | None = None
    ) -> tuple[Ints, Floats]:
        """The arcs that deviate in a path's worst case of one quantity, and by how much.

        Every feasible path keeps its limit in this scenario too, which is a linear constraint.
        The rows may carry a `flow` other than 1. No arc's value is negative in the scenario.
        """
        if (own := self.sets.get(index)) is not None:
            hit, extras = own.extras(rows, np.ones(len(rows)) if flow is None else flow)
            falls = np.flatnonzero(-extras > self.nominal[index, hit])
            # The set holds the nominal values and is convex, so a share of the way will do.
            share = (self.nominal[index, hit[falls]] / -extras[falls]).min(initial=1.0)
            return hit, np.maximum(share * extras, -self.nominal[index, hit])
        hit, fractions = self._largest_deviations(index, rows, 1.0 if flow is None else flow)
        return hit, self.deviation[index, hit] * fractions

    def _largest_deviations(
        self, index: int, rows: Ints, flow: Floats | float
    ) -> tuple[Ints, list[float]]:
        """The ⌈Γ⌉ rows on which deviating adds most, and the fraction by which each deviates."""
        if not (gamma := float(self.gamma[index])):
            return rows[:0], []
        added = self.deviation[index, rows] * flow
        order = np.argsort(-added, kind="stable")[: math.ceil(gamma)]
        hit = rows[order[added[order] > 0]]
        return hit, [min(gamma - rank, 1.0) for rank in range(len(hit))]

    def use_in_worst_scenario(self, index: int, rows: Ints, flow: Floats | None = None) -> Floats:
        """Every arc's use of one quantity in a path's `worst_scenario`."""
        use = self.nominal[index].copy()
        hit, extras = self.worst_scenario(index, rows, flow)
        use[hit] += extras
        return use

    def columns(self, is_cost_a_sum: bool) -> dict[str, Floats]:
        """The values by arc, under the names that `to_frame` gives them."""
        found = {}
        for index, name in list(enumerate(self.names))[not is_cost_a_sum :]:
            found[name] = self.nominal[index]
            if self.gamma[index] or self.deviation[index].any():
                found[f"{name}_deviation"] = self.deviation[index]
        return found

    def all_numbers(self) -> list[Floats]:
        """Stored experiments hold a digest of these, so the form of the limits must stay."""
        limits = self.limit + 1e-9 * np.maximum(np.abs(self.limit), 1.0)
        sets = [part for n, own in self.sets.items() for part in [np.full(1, n), *own.numbers()]]
        return [limits, self.deviation, self.gamma, self.nominal, *sets]


def _most_arcs_of_a_path(network: Network) -> int:
    """Where turns are banned, a path may pass a node more than once."""
    return len(network.arcs) if len(topology_of(network).turns) else len(network.nodes)


def as_tuple(resources: Resources) -> tuple[Resource, ...]:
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
