"""What a node's list keeps, in each of Czekaj and Socha's label-correcting algorithms.

A label holds its mean and its variance; its second moment is derived from those, which is
exact where subtracting a square would not be.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from robustsp.arrays import Floats
from robustsp.kinds.moment.moments import Moments
from robustsp.search.partial_paths import has_visited


class Label(NamedTuple):
    """A partial path. A list compares its labels by `first` and `second`, which it defines."""

    node: int
    arc: int
    before: Any
    mean: float
    variance: float
    first: float
    second: float


_rank = attrgetter("first", "second")


class LabelLists(ABC):
    """A list of labels for each node."""

    def __init__(self, data: Moments) -> None:
        self.lists: list[list[Label]] = [[] for _ in range(data.graph.size)]

    @abstractmethod
    def admit(
        self, node: int, arc: int, before: Label | None, mean: float, variance: float
    ) -> bool:
        """Offer a label to a node's list; return whether the list changed."""

    def at(self, node: int) -> Iterable[Label]:
        return self.lists[node]

    def _is_new(self, node: int, first: float, second: float) -> bool:
        """Whether no label at the node matches or beats this pair in both."""
        for other in self.lists[node]:
            if other.first <= first and other.second <= second:
                return False
        return True

    def _insert(self, label: Label) -> bool:
        """Add a label in place of those that it dominates."""
        kept = self.lists[label.node]
        first = label.first
        second = label.second
        kept[:] = [other for other in kept if other.first < first or other.second < second]
        kept.append(label)
        return True


class ParetoLists(LabelLists):
    """EBF and GLC: every label that is not dominated, on (mean, variance) or (mean, μ² + v)."""

    def __init__(self, data: Moments, by_variance: bool) -> None:
        super().__init__(data)
        self._weight = 0.0 if by_variance else 1.0

    def admit(
        self, node: int, arc: int, before: Label | None, mean: float, variance: float
    ) -> bool:
        spread = variance + self._weight * mean * mean
        return self._is_new(node, mean, spread) and self._insert(
            Label(node, arc, before, mean, variance, mean, spread)
        )


class FixedCapacityLists(LabelLists):
    """EBF-FC: the k labels of least second moment, then least mean.

    As printed, it fills its lists with copies and can close cycles; both are refused here.
    """

    def __init__(self, data: Moments, k: int) -> None:
        super().__init__(data)
        self._k = k

    def admit(
        self, node: int, arc: int, before: Label | None, mean: float, variance: float
    ) -> bool:
        kept = self.lists[node]
        rank = (mean * mean + variance, mean)
        if len(kept) == self._k and _rank(kept[-1]) <= rank:
            return False
        if any(_rank(other) == rank for other in kept) or has_visited(before, node):
            return False
        kept.append(Label(node, arc, before, mean, variance, *rank))
        kept.sort(key=_rank)
        del kept[self._k :]
        return True


class SmartIndexLists(LabelLists):
    """EBF-SI: the label of least second moment in each of k + 1 ranges of the mean."""

    def __init__(self, data: Moments, k: int) -> None:
        self._slots: list[dict[int, Label]] = [{} for _ in range(data.graph.size)]
        least_mean, most_mean, *_ = _ranges(data)
        self._grid = _Grid(least_mean, most_mean, k)

    def at(self, node: int) -> Iterable[Label]:
        return self._slots[node].values()

    def admit(
        self, node: int, arc: int, before: Label | None, mean: float, variance: float
    ) -> bool:
        slots = self._slots[node]
        slot = self._grid.cell(node, mean)
        second = mean * mean + variance
        if (slot in slots and slots[slot].second <= second) or has_visited(before, node):
            return False
        slots[slot] = Label(node, arc, before, mean, variance, slot, second)
        return True


class RoundedLists(LabelLists):
    """EBF-RV: every label that is not dominated once both moments are rounded to k steps."""

    def __init__(self, data: Moments, k: int) -> None:
        super().__init__(data)
        least_mean, most_mean, least_variance, most_variance = _ranges(data)
        self._means = _Grid(least_mean, most_mean, k)
        self._seconds = _Grid(least_mean**2 + least_variance, most_mean**2 + most_variance, k)

    def admit(
        self, node: int, arc: int, before: Label | None, mean: float, variance: float
    ) -> bool:
        cells = self._means.cell(node, mean), self._seconds.cell(node, mean * mean + variance)
        is_new = self._is_new(node, *cells) and not has_visited(before, node)
        return is_new and self._insert(Label(node, arc, before, mean, variance, *cells))


class _Grid:
    """⌈k·(value − least) / (most − least)⌉ for each node, kept within 0 and k."""

    def __init__(self, least: Floats, most: Floats, k: int) -> None:
        span = most - least
        self._least = least.tolist()
        self._k = k
        self._span = np.where(span > 0, span, np.inf).tolist()

    def cell(self, node: int, value: float) -> int:
        share = (value - self._least[node]) / self._span[node]
        return math.ceil(self._k * min(share, 1.0)) if share > 0 else 0


def _ranges(data: Moments) -> list[Floats]:
    """For each node: the least mean, an estimate of the largest, and the same for the variance.

    The true largest is a longest path. No undominated label has a larger mean than the path of
    least variance, or a larger variance than the path of least mean, so those stand in for it.
    """
    by_mean, by_variance = (data.graph.forward(values) for values in (data.mean, data.variance))
    tables = (
        by_mean.distance,
        by_variance.sums(data.mean),
        by_variance.distance,
        by_mean.sums(data.variance),
    )
    return [np.where(table < np.inf, table, 0.0) for table in tables]
