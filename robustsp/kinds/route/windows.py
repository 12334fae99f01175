"""A resource along a route: its windows, its waiting, and its worst value under a budget.

Along an arc, value = max(earliest, value + use + deviation). Waiting can absorb earlier delays, so
no single threshold gives the worst case. Instead the worst value is kept for each *level*: each
part of the budget Γ = k + f that may have been spent so far. The levels are 0, 1, …, k and, if
there is a fraction, f, 1 + f, …, k + f. The first is the nominal value and the last the worst.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from robustsp.arrays import Floats
from robustsp.errors import InputError, check_number
from robustsp.network.quantities import LARGEST_VALUE
from robustsp.network.topology import Topology
from robustsp.uncertainty.sums import Resource, rounding_of


@cache
def levels_of(gamma: float) -> list[list[tuple[int, float]]]:
    """For each level, the levels that lead to it, each with the share of a deviation taken."""
    whole, fraction = int(gamma) + 1, gamma % 1
    ways = [[(g, 0.0), (g - 1, 1.0)][: 1 + (g > 0)] for g in range(whole)]
    for g in range(whole if fraction else 0):
        ways.append([(whole + g, 0.0), (g, fraction), (whole + g - 1, 1.0)][: 2 + (g > 0)])
    return ways


@dataclass(frozen=True, eq=False)
class Windows:
    """By node, the `earliest` and the `latest` value of a resource; and its `least` at the end."""

    earliest: Floats
    latest: Floats
    least: float = -math.inf
    given: dict[int, tuple[float, float]] = field(default_factory=dict)

    @classmethod
    def within(cls, limit: float, size: int) -> Windows:
        return cls(np.zeros(size), np.full(size, limit))

    @classmethod
    def read(cls, topology: Topology, resource: Resource, name: str) -> Windows:
        plain = cls.within(float(resource.limit), len(topology.nodes))
        role = f"the windows of {name}"
        for node, label, pair in by_node(topology, resource.windows, role):
            try:
                earliest, latest = pair
            except (TypeError, ValueError):
                raise InputError(
                    f"{role}: {label!r} needs (earliest, latest), not {pair!r}."
                ) from None
            low = check_number(
                f"{role}: the earliest at {label!r}", earliest, -LARGEST_VALUE, LARGEST_VALUE
            )
            high = check_number(f"{role}: the latest at {label!r}", latest, low)
            plain.earliest[node], plain.latest[node] = low, min(high, resource.limit)
            plain.given[node] = low, high
        return plain if resource.least is None else replace(plain, least=float(resource.least))

    def labelled(self, topology: Topology) -> dict[Hashable, tuple[float, float]]:
        return {topology.nodes[node]: pair for node, pair in self.given.items()}

    def falls_short(self, values: list[list[float]], earliest: list[float]) -> bool:
        """Whether a route with these `values_along` ends below `least` by more than rounding."""
        lack = self.least - values[-1][0]
        return lack > 0 and lack > _rounding_at(len(values) - 1, values, earliest, 0)

    @property
    def is_plain(self) -> bool:
        """Whether all that there is to it is one limit."""
        return not self.earliest.any() and bool((self.latest == self.latest[0]).all())


def by_node(topology: Topology, given: Any, role: str) -> list[tuple[int, Hashable, Any]]:
    """The number, the label and the value of each entry of a mapping from nodes."""
    if given is None:
        return []
    if not isinstance(given, Mapping | pd.Series):
        raise InputError(f"{role} must be a dictionary by node, not {type(given).__name__}.")
    entries = [(topology.number(label, role), label, value) for label, value in given.items()]
    if len({node for node, _, _ in entries}) < len(entries):
        raise InputError(f"{role}: a node is listed twice.")
    return entries


def values_along(
    earliest: list[float], uses: list[float], deviations: list[float], gamma: float
) -> list[list[float]]:
    """The value at each level, at each stop of a route whose stops have these `earliest`."""
    if not gamma:
        value = earliest[0]
        steps = zip(earliest[1:], uses, strict=True)
        return [[value], *[[value := max(start, value + use)] for start, use in steps]]
    whole, fraction = int(gamma) + 1, gamma % 1
    values = [[earliest[0]] * (whole * (1 + (fraction > 0)))]
    for start, use, deviation in zip(earliest[1:], uses, deviations, strict=True):
        now = values[-1]
        late = [-math.inf, *[value + deviation for value in now[:-1]]]
        if fraction:
            part = [value + fraction * deviation for value in now[:whole]]
            late[whole:] = [part[0], *map(max, part[1:], late[whole + 1 :])]
        values.append(
            [max(start, (a if a > b else b) + use) for a, b in zip(now, late, strict=True)]
        )
    return values


def first_missed(
    values: list[list[float]], earliest: list[float], latest: list[float]
) -> int | None:
    """The first stop whose worst value passes its latest by more than rounding, if there is one."""
    for stop, (levels, last) in enumerate(zip(values, latest, strict=True)):
        if levels[-1] > last and levels[-1] - last > _rounding_at(stop, values, earliest, -1):
            return stop
    return None


def _rounding_at(stop: int, values: list[list[float]], earliest: list[float], level: int) -> float:
    """The most that rounding can have moved a route's value at one stop and level.

    Uses may cancel, so it goes by the largest value since the route last waited.
    """
    start = stop
    while start > 0 and values[start][level] > earliest[start]:
        start -= 1
    size = max(max(abs(levels[0]), abs(levels[level])) for levels in values[start : stop + 1])
    return rounding_of(stop - start) * size if size < math.inf else 0.0


def delays_behind(
    values: list[list[float]],
    earliest: list[float],
    deviations: list[float],
    gamma: float,
    stop: int,
) -> list[tuple[int, float]]:
    """The steps that are delayed, and by what share, when a stop is reached at its worst."""
    level = len(values[0]) - 1
    delays = []
    while stop > 0 and values[stop][level] > max(values[stop][0], earliest[stop]):
        before = values[stop - 1]
        deviation = deviations[stop - 1]
        ways = levels_of(gamma)[level]
        reached = [before[origin] + share * deviation for origin, share in ways]
        level, share = ways[reached.index(max(reached))]
        stop -= 1
        if share:
            delays.append((stop, share))
    return delays[::-1]
