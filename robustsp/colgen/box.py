"""The box around the master's duals, which keeps them from swinging from round to round.

A row may fall short of its lower side at the penalty centre + width a unit, and exceed its upper
side at width − centre. In the dual LP that says centre − width ≤ dual ≤ centre + width.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from robustsp.arrays import Floats, Ints, Mask, joined, resized


class Box:
    """`centre` and `width` are by the id of a row, and in the LP's units."""

    def __init__(self) -> None:
        self.centre = np.zeros(0)
        self.width = np.zeros(0)
        self.forget_duals()

    def note_duals(self, ids: Ints, duals: Floats, is_paid: Mask) -> None:
        """The LP's rows in its last solution, their duals, and which of them paid a penalty."""
        self._ids = ids
        self._duals = duals
        self._is_paid = is_paid

    def forget_duals(self) -> None:
        self.note_duals(joined([]), np.empty(0), np.empty(0, dtype=bool))

    def extend(self, first_widths: Floats) -> None:
        """Take in the rows that are new, around 0. `first_widths` covers the old ones too."""
        self.width = np.r_[self.width, first_widths[len(self.width) :]]
        self.centre = resized(self.centre, len(self.width))

    def penalties(self, ids: Ints, is_shortfall: Mask) -> Floats:
        """The cost of a unit by which each of these rows falls short, or else is exceeded."""
        return self.width[ids] + np.where(is_shortfall, 1, -1) * self.centre[ids]

    def widen_where_paid(self, growth: float) -> None:
        """A row that paid a penalty has its dual at the edge. That becomes its centre."""
        paid = self._ids[self._is_paid]
        self.centre[paid] = self._duals[self._is_paid]
        self.width[paid] *= growth

    def widen_around_zero(self, growth: float) -> None:
        """For all rows, since an unbounded LP has no duals to say which are at fault."""
        self.centre[:] = 0.0
        self.width *= growth

    def move(self, share: float) -> None:
        """Move each row's centre by this share of the way to its last dual."""
        self.centre[self._ids] += share * (self._duals - self.centre[self._ids])

    @contextmanager
    def restored(self) -> Iterator[None]:
        """Undo what the block does to the rows that are known now."""
        centre = self.centre.copy()
        width = self.width.copy()
        yield
        self.centre[: len(centre)] = centre
        self.width[: len(width)] = width
