"""Finding plans by moving one trip at a time, away from the rows that are overfull."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from robustsp.arrays import Floats, Ints, Mask, ranges
from robustsp.colgen.bounding import Prices
from robustsp.colgen.path_model import PathModel
from robustsp.colgen.pricer import Pricer
from robustsp.colgen.tolls import Tolls
from robustsp.colgen.tuning import EngineTuning
from robustsp.milp.formulation import Paths
from robustsp.search.tracker import SolveState
from robustsp.solvers import Rows
from robustsp.tolerances import LIMIT_TOLERANCE


class Caps:
    """The rows that paths alone must keep, each as Σ ≤ side, and how full some paths make them."""

    def __init__(self, model: PathModel) -> None:
        self._model = model
        rows = model.rows_of_varying_columns
        is_plain = abs(rows.coefficients) @ ~model.is_of_paths == 0
        turned = Rows(-rows.coefficients, -rows.upper, -rows.lower)
        one_sided = [own.take(is_plain & (own.upper < np.inf)) for own in (rows, turned)]
        caps = Rows.stack(one_sided, len(model.matrix.cost))
        self.sides = caps.upper
        self.by_column = csr_array(caps.coefficients.T)
        self.sums = np.zeros(len(self.sides))
        # A negative factor relieves a cap, and so may a measure, which can have either sign.
        columns = caps.coefficients.indices
        may_relieve = (caps.coefficients.data < 0) | np.isin(columns, model.measure_columns)
        self._only_fills = np.bincount(caps.owners(), may_relieve, len(caps)) == 0
        self._of_fleets = {fleet: self.by_column[fleet.load].tocoo() for fleet in model.fleets}
        self._of_paths: dict[tuple[int, bytes], tuple[Ints, Floats]] = {}

    def __len__(self) -> int:
        return len(self.sides)

    def use_of(self, number: int, path: Ints) -> tuple[Ints, Floats]:
        """The caps that a path adds to, and what it adds."""
        if (key := (number, path.tobytes())) not in self._of_paths:
            columns, amounts, _ = self._model.trips[number].footprint(path)
            starts = self.by_column.indptr[columns]
            counts = self.by_column.indptr[columns + 1] - starts
            entries = ranges(starts, counts)
            caps, place = np.unique(self.by_column.indices[entries], return_inverse=True)
            added = self.by_column.data[entries] * amounts.repeat(counts)
            self._of_paths[key] = caps, np.bincount(place, added, len(caps)).astype(float)
        return self._of_paths[key]

    def add(self, number: int, path: Ints | None, sign: float = 1.0) -> None:
        if path is not None:
            caps, amounts = self.use_of(number, path)
            self.sums[caps] += sign * amounts

    def fill(self, paths: Paths) -> None:
        self.sums[:] = 0.0
        for number, path in enumerate(paths):
            self.add(number, path)

    def overflow_by(self, caps: Ints, amounts: Floats) -> Floats:
        """By how much more each of these caps would overflow, were these amounts added."""
        room = np.maximum(self.sides[caps] - self.sums[caps], 0.0)
        return np.maximum(amounts - room, 0.0)

    def too_small_for(self, number: int) -> Mask:
        """The arcs on which a trip alone would overfill a cap that nothing relieves."""
        return self.fines_by_row(number, self._only_fills.astype(np.float64)) > 0

    def fines_by_row(self, number: int, fines: Floats) -> Floats:
        """What each arc alone would cost a trip in fines, at so much for a unit of overflow."""
        trip = self._model.trips[number]
        by_row, parts = np.zeros(len(trip.core.closed)), []
        if trip.fleet is not None:
            entries = self._of_fleets[trip.fleet]
            parts.append((entries.row, entries.col, trip.demand * entries.data))
        if len(trip.x):
            entries = self.by_column[trip.x].tocoo()
            parts.append((trip.rows[entries.row], entries.col, entries.data))
        for rows, caps, amounts in parts:
            by_row += np.bincount(rows, fines[caps] * self.overflow_by(caps, amounts), len(by_row))
        return by_row


class Rerouting:
    def __init__(
        self, model: PathModel, pricers: list[Pricer], caps: Caps, state: SolveState
    ) -> None:
        self._model, self._pricers, self._state = model, pricers, state
        self.caps = caps
        self._rng = np.random.default_rng(0)

    def repaired(self, given: Paths, prices: Prices) -> Paths | None:
        """Paths that overfill no cap, from these. Each cap's fine grows while it is overfull."""
        paths, caps = list(given), self.caps
        caps.fill(paths)
        fines = np.full(len(caps), self._first_fine(paths, prices))
        for _ in range(self._state.tuning[EngineTuning].rounds_of_rerouting):
            if not (is_overfull := caps.sums > caps.sides).any():
                return paths
            has_moved = False
            for number in self._rng.permutation(len(paths)).tolist():
                if (path := paths[number]) is not None and self._is_on_an_overfull_cap(
                    number, path
                ):
                    paths[number] = self._moved(number, path, prices, fines)
                    has_moved |= paths[number] is not path
            fines[is_overfull & (caps.sums > caps.sides)] *= self._state.tuning[
                EngineTuning
            ].growth_of_fines ** (2 - has_moved)
        for number, path in enumerate(paths):
            is_optional = self._model.trips[number].used is not None
            if is_optional and path is not None and self._is_on_an_overfull_cap(number, path):
                caps.add(number, path, -1.0)
                paths[number] = None
        return None if (caps.sums > caps.sides).any() else paths

    def improved(self, given: Paths, prices: Prices, least: Floats) -> Paths:
        """Let each trip take a cheaper path that fits, unless it adds only its `least` already."""
        paths, is_changing = list(given), True
        self.caps.fill(paths)
        while is_changing:
            is_changing = False
            for number, path in enumerate(paths):
                if path is not None:
                    paths[number] = self._cheapest_that_fits(number, path, prices, least[number])
                    is_changing |= paths[number] is not path
        return paths

    def that_fits(self, number: int, tolls: Tolls, worth: float) -> Ints | None:
        """A trip's best path in the room that the caps have left, if it adds under `worth`."""
        is_full = self.caps.fines_by_row(number, np.ones(len(self.caps))) > 0
        path = self._pricers[number].best_path(tolls, worth, is_full)
        return (
            None
            if path is None or self.caps.overflow_by(*self.caps.use_of(number, path)).any()
            else path
        )

    def _cheapest_that_fits(self, number: int, path: Ints, prices: Prices, least: float) -> Ints:
        cost = self._model.trips[number].footprint(path).at(prices.costs)
        worth = cost - 1e3 * LIMIT_TOLERANCE * abs(cost)
        if worth <= least:
            return path
        self._state.checkpoint()
        self.caps.add(number, path, -1.0)
        better = self.that_fits(number, prices.tolls(self._model, number), worth)
        self.caps.add(number, path := path if better is None else better)
        return path

    def _is_on_an_overfull_cap(self, number: int, path: Ints) -> bool:
        caps, amounts = self.caps.use_of(number, path)
        return bool(((self.caps.sums[caps] > self.caps.sides[caps]) & (amounts > 0)).any())

    def _moved(self, number: int, path: Ints, prices: Prices, fines: Floats) -> Ints:
        self._state.checkpoint()
        caps, pricer = self.caps, self._pricers[number]
        caps.add(number, path, -1.0)
        tolls = prices.tolls(self._model, number)
        fined = replace(tolls, by_row=tolls.by_row + caps.fines_by_row(number, fines) / tolls.scale)
        worth = pricer.cost(fined, path)
        better = pricer.best_path(fined, worth - 1e3 * LIMIT_TOLERANCE * abs(worth), None, False)
        caps.add(number, path := path if better is None else better)
        return path

    def _first_fine(self, paths: Paths, prices: Prices) -> float:
        """At first, overflowing a cap by a whole trip costs about as much as one of its arcs."""
        costs = amounts = 0.0
        for number, path in enumerate(paths):
            if path is not None and len(used := self.caps.use_of(number, path)[1]):
                costs += abs(self._model.trips[number].footprint(path).at(prices.costs)) / max(
                    len(path), 1
                )
                amounts += float(np.abs(used).mean())
        return (
            self._state.tuning[EngineTuning].first_fine * costs / amounts
            if costs and amounts
            else 1.0
        )
