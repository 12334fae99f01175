"""Many paths in two arrays, so that a sum over all of them is one step."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robustsp.arrays import Floats, Ints, joined, ranges


@dataclass(frozen=True, eq=False)
class Paths:
    """Path p is `rows[starts[p]:starts[p + 1]]`: rows of the network, in order of travel."""

    starts: Ints
    rows: Ints

    @classmethod
    def of(cls, paths: Iterable[Ints]) -> Paths:
        listed = list(paths)
        return cls.with_lengths(np.array([len(each) for each in listed], np.intp), joined(listed))

    @classmethod
    def with_lengths(cls, lengths: Ints, rows: Ints) -> Paths:
        return cls(np.concatenate([np.zeros(1, np.intp), lengths.cumsum()]), rows)

    @classmethod
    def joined(cls, parts: list[Paths]) -> Paths:
        lengths = joined(each.lengths for each in parts)
        return cls.with_lengths(lengths, joined(each.rows for each in parts))

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, number: int) -> Ints:
        return self.rows[self.starts[number] : self.starts[number + 1]]

    def __iter__(self) -> Iterator[Ints]:
        return map(self.__getitem__, range(len(self)))

    @cached_property
    def lengths(self) -> Ints:
        return np.diff(self.starts)

    @cached_property
    def path_of_entry(self) -> Ints:
        """For each entry of `rows`, the path that it belongs to."""
        return np.arange(len(self)).repeat(self.lengths)

    def take(self, numbers: Ints) -> Paths:
        lengths = self.lengths[numbers]
        return Paths.with_lengths(lengths, self.rows[ranges(self.starts[numbers], lengths)])

    def totals(self, by_entry: np.ndarray) -> Floats:
        """For each path, the sum of one number for each of its entries."""
        return np.bincount(self.path_of_entry, by_entry, len(self)).astype(float, copy=False)

    def sums(self, by_row: Floats) -> Floats:
        return self.totals(by_row[self.rows])

    def largest(self, by_row: Floats, count: float) -> Floats:
        """For each path, the sum of its `count` largest values; a fraction takes part of one."""
        if not count:
            return np.zeros(len(self))
        values = by_row[self.rows]
        largest_first = values[np.lexsort((-values, self.path_of_entry))]
        rank = np.arange(len(values)) - self.starts[self.path_of_entry]
        shares = np.minimum(count - rank, 1.0)
        return self.totals(np.where(shares > 0, largest_first, 0.0) * shares)
