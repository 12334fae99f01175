"""What holds in one node of the tree, or in one step of a dive."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from robustsp.arrays import Floats, Ints, Mask
from robustsp.colgen.model import PathModel
from robustsp.network.paths import Paths

CLOSED = -1.0  # The room of an arc that no commodity may use, not even one of weight 0.


@dataclass(frozen=True, eq=False)
class Restrictions:
    """They are never changed, so that nodes can share their arrays.

    Attributes
    ----------
    lower, upper
        Bounds on the model's columns. Only those of the user's columns count.
    ranges
        Bounds on some path columns, which the master holds by rows.
    closed
        The ascending keys of the arcs that are closed to single commodities.
    room
        For each fleet and row, the most load that fits. One whole unit of a heavier commodity
        cannot pass there.
    least_amounts
        What a dive has put on some paths of the pool.
    """

    model: PathModel
    lower: Floats
    upper: Floats
    closed: Ints
    room: tuple[Floats, ...]
    ranges: Mapping[int, tuple[float, float]] = field(default_factory=dict)
    least_amounts: Mapping[int, float] = field(default_factory=dict)

    @classmethod
    def of(cls, model: PathModel, room: tuple[Floats, ...]) -> Restrictions:
        """Those of the whole model."""
        return cls(model, model.matrix.lower, model.matrix.upper, model.closed_keys, room)

    def with_bounds(
        self, columns: Ints | int, lower: Floats | float = -np.inf, upper: Floats | float = np.inf
    ) -> Restrictions:
        """With tighter bounds on some of the user's columns."""
        new_lower = self.lower.copy()
        new_upper = self.upper.copy()
        new_lower[columns] = np.maximum(new_lower[columns], lower)
        new_upper[columns] = np.minimum(new_upper[columns], upper)
        return replace(self, lower=new_lower, upper=new_upper)

    def with_range(
        self, column: int, lower: float = -np.inf, upper: float = np.inf
    ) -> Restrictions:
        """The same for a path column."""
        low, high = self.ranges.get(column, (-np.inf, np.inf))
        return replace(self, ranges={**self.ranges, column: (max(low, lower), min(high, upper))})

    def closing(self, commodity: int, rows: Ints) -> Restrictions:
        keys = commodity * self.model.commodities.row_count + rows
        return replace(self, closed=np.union1d(self.closed, keys))

    def closing_for_all(self, fleet: int, rows: Ints | int) -> Restrictions:
        room = [each.copy() if number == fleet else each for number, each in enumerate(self.room)]
        room[fleet][rows] = CLOSED
        return replace(self, room=tuple(room))

    @cached_property
    def open_room(self) -> list[Floats]:
        """`room`, with the arcs closed whose linking variable is held at 0."""
        pairs = zip(self.model.commodities.fleets, self.room, strict=True)
        return [
            np.where((fleet.links >= 0) & (self.upper[fleet.links] <= 0), CLOSED, room)
            for fleet, room in pairs
        ]

    @cached_property
    def least_load(self) -> Floats:
        """For each commodity, the room that a path of it needs. A fraction needs next to none."""
        commodities = self.model.commodities
        return np.where(commodities.is_whole, commodities.weight, 0.0)

    def closed_to(self, commodity: int, size: int) -> Mask:
        """Which rows of its network, which has so many, a commodity may not use."""
        fleet = self.model.commodities.fleet[commodity]
        width = self.model.commodities.row_count
        is_closed = np.zeros(size, dtype=bool)
        if fleet >= 0:
            is_closed |= self.open_room[fleet] < self.least_load[commodity]
        first, last = self.closed.searchsorted([commodity * width, (commodity + 1) * width])
        is_closed[self.closed[first:last] - commodity * width] = True
        return is_closed

    def allow(self, owner: Ints, paths: Paths) -> Mask:
        """Which of some commodities' paths use no arc that is closed to them."""
        is_barred = np.zeros(len(paths.rows), dtype=bool)
        if len(self.closed):
            is_barred = np.isin(self.model.keys_of(owner, paths), self.closed)
        loads = self.least_load[owner]
        pairs = zip(self.model.commodities.by_fleet(owner), self.open_room, strict=True)
        for (_, is_its), room in pairs:
            if room.min() < loads.max(initial=0.0):
                entries = np.flatnonzero(is_its[paths.path_of_entry])
                is_barred[entries] |= (
                    room[paths.rows[entries]] < loads[paths.path_of_entry[entries]]
                )
        return np.bincount(paths.path_of_entry[is_barred], minlength=len(owner)) == 0
