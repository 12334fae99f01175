"""Caps: the rows that paths alone must keep, each written as Σ ≤ side."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from robustsp.arrays import Floats, Ints
from robustsp.colgen.model import PathModel
from robustsp.colgen.restrictions import CLOSED
from robustsp.solvers import Rows


class Caps:
    """`by_column` has a line for each column of the model, with its entries in the caps."""

    def __init__(self, model: PathModel) -> None:
        self._model = model
        rows = model.rows_of_varying_columns
        is_plain = (abs(rows.coefficients) @ ~model.is_of_paths) == 0  # With no user's column.
        turned = Rows(-rows.coefficients, -rows.upper, -rows.lower)
        one_sided = [own.take(is_plain & (own.upper < np.inf)) for own in (rows, turned)]
        caps = Rows.stack(one_sided, len(model.matrix.cost))
        self.sides = caps.upper
        self.by_column = csr_array(caps.coefficients.T)
        # A negative entry relieves a cap, and so may a measure, which can have either sign.
        may_relieve = np.isin(caps.coefficients.indices, model.measure_columns)
        may_relieve |= caps.coefficients.data < 0
        self.only_fills = np.bincount(caps.owners(), may_relieve, len(caps)) == 0
        self._of_fleets = [self.by_column[each.load].tocoo() for each in model.commodities.fleets]

    def __len__(self) -> int:
        return len(self.sides)

    def room(self, sums: Floats | float = 0.0) -> tuple[Floats, ...]:
        """For each fleet and row, the most load that the caps leave beside these sums.

        Only the caps that nothing can relieve count, so no solution has more.
        """
        left = self.sides - sums
        found = []
        for entries in self._of_fleets:
            room = np.full(entries.shape[0], np.inf)
            counts = self.only_fills[entries.col]
            most = left[entries.col[counts]] / entries.data[counts]
            np.minimum.at(room, entries.row[counts], np.maximum(most, 0.0))
            found.append(np.maximum(room, CLOSED))
        return tuple(found)

    def penalties_by_row(self, commodity: int, sums: Floats, penalties: Floats) -> Floats:
        """What one unit would pay on each arc alone, at so much for each cap's added overflow."""
        commodities = self._model.commodities
        own = commodities.details_of(commodity)
        fleet = commodities.fleet[commodity]
        parts: list[tuple[Ints, Ints, Floats]] = []
        if fleet >= 0:
            entries = self._of_fleets[fleet]
            parts.append((entries.row, entries.col, commodities.weight[commodity] * entries.data))
        if len(own.x):
            entries = self.by_column[own.x].tocoo()
            parts.append((own.rows[entries.row], entries.col, entries.data))
        by_row = np.zeros(len(commodities.problems.cores[commodities.problem[commodity]].closed))
        for rows, caps, amounts in parts:
            by_row += np.bincount(
                rows, penalties[caps] * self.overflow(sums, caps, amounts), len(by_row)
            )
        return by_row

    def overflow(self, sums: Floats, caps: Ints, amounts: Floats) -> Floats:
        """By how much more each of these caps would overflow, were these amounts added."""
        return np.maximum(amounts - np.maximum(self.sides[caps] - sums[caps], 0.0), 0.0)
