"""The paths met so far: the best sets among them, and the LP that gives the scenarios' prices."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array, hstack

from robustsp.arrays import Floats, Ints
from robustsp.kinds.scenarios.problem import ScenarioCore
from robustsp.search.tracker import SolveState
from robustsp.solvers.growing import GrowingLp
from robustsp.tolerances import TIE

# The LP may take this much more than `count` paths. Of all its optimal prices, it then gives the
# lowest, under which the search for a path is shortest.
_NUDGE = 1e-4


class Pool:
    """Feasible paths with their `totals`, a row each. `chosen` has the places of the best set."""

    def __init__(self, core: ScenarioCore, count: int, state: SolveState) -> None:
        self._core = core
        self._count = count
        self._state = state
        self.probabilities = core.risk.probabilities
        self.paths: list[Ints] = []
        self.totals = np.empty((0, len(self.probabilities)))
        self.chosen: list[int] = []
        self._known: set[bytes] = set()

    def add(self, paths: list[Ints]) -> bool:
        """Take those that keep the limits and have new totals, and say whether there are any."""
        new = []
        for path in paths:
            totals = self._core.totals(path)
            if totals.tobytes() not in self._known and self._core.fits(path):
                self._known.add(totals.tobytes())
                self.paths.append(path)
                new.append(totals)
        self.totals = np.vstack([self.totals, *new])
        return bool(new)

    def gains(self, prices: Floats) -> Floats:
        return np.maximum(prices - self.totals, 0.0) @ self.probabilities

    def value(self, places: list[int]) -> float:
        return float(self.totals[places].min(axis=0) @ self.probabilities)

    def offer(self, places: list[int]) -> None:
        if (value := self.value(places)) < self._state.objective:
            self.chosen = places
            self._state.improve(value)

    def improve_by_swaps(self, start: list[int]) -> list[int]:
        """Fill a set up greedily; then replace one path at a time, for as long as that helps."""
        places = list(start[: self._count])
        while len(places) < min(self._count, len(self.paths)):
            places.append(self._best_beside(places))
        before = np.inf
        while (value := self.value(places)) < before * (1 - TIE):
            self.offer(list(places))
            self._state.checkpoint()
            before = value
            for _ in range(len(places)):
                places = [*places[1:], self._best_beside(places[1:])]
        return places

    def _best_beside(self, places: list[int]) -> int:
        so_far = self.totals[places].min(axis=0, initial=np.inf)
        return int((np.minimum(self.totals, so_far) @ self.probabilities).argmin())

    def search_all_sets(self, prices: Floats) -> None:
        """Offer the best set of the pool, by branch and bound.

        Let c be the least of the prices and of the totals of the paths taken so far. With k more
        paths, the value is at least Σ p·c less their gains at the prices c.
        """
        p = self.probabilities
        state = self._state

        def extend(taken: list[int], so_far: Floats, candidates: Ints) -> None:
            state.checkpoint()
            totals = self.totals[candidates]
            room = self._count - len(taken)
            self.offer([*taken, int(candidates[(np.minimum(totals, so_far) @ p).argmin()])])
            capped = np.minimum(so_far, prices)
            gains = np.maximum(capped - totals, 0.0) @ p
            order = np.argsort(-gains, kind="stable")
            for rank in range(len(order) - 1 if room > 1 else 0):
                if capped @ p - gains[order[rank : rank + room]].sum() >= state.cutoff:
                    break
                place = int(candidates[order[rank]])
                later = candidates[order[rank + 1 :]]
                extend([*taken, place], np.minimum(so_far, self.totals[place]), later)

        extend([], np.full(len(p), np.inf), np.arange(len(self.paths)))


class PriceLp:
    """Minimise Σ p·θ over shares y ≥ 0 of the pool's paths, with 1 ≤ Σ y ≤ count.

    For each scenario s and level t, θ[s] ≥ t − Σ y[j]·max(t − T[j, s], 0). Such a row is added
    once it is broken. A scenario's price is the mean of its levels, weighted by their rows' duals.
    Totals are counted in `scale`, so that the LP's tolerances suit any unit.
    """

    def __init__(self, pool: Pool, count: int, scale: float, state: SolveState) -> None:
        self._pool = pool
        self._scale = scale
        self._state = state
        self._lp = GrowingLp()
        self._size = len(pool.probabilities)
        self._columns = 0
        self._scenarios = np.empty(0, dtype=np.intp)
        self._levels = np.empty(0)
        self._lp.add_rows(np.ones(1), np.full(1, count + _NUDGE), csr_array((1, 0)))
        free = np.full(self._size, np.inf)
        self._lp.add_columns(pool.probabilities, -free, free, csr_array((self._size, 1)))
        self._add_rows(np.arange(self._size), pool.totals[pool.chosen].min(axis=0) / scale)

    def solve(self) -> tuple[Floats, Floats] | None:
        """The prices and the shares, or None if the LP fails."""
        totals = self._pool.totals / self._scale
        new = totals[self._columns :]
        if len(new):
            entries = csr_array(
                np.c_[np.ones(len(new)), _savings(new, self._scenarios, self._levels)]
            )
            none = np.zeros(len(new))
            self._lp.add_columns(none, none, none + np.inf, entries)
            self._columns = len(totals)
        while (found := self._lp.solve(self._state.checkpoint)) is not None:
            thetas, shares = np.split(found.values, [self._size])
            levels, needed = _highest_rows(totals, shares)
            known = set(zip(self._scenarios.tolist(), self._levels.tolist(), strict=True))
            broken = [
                s for s in np.flatnonzero(needed > thetas + TIE) if (s, levels[s]) not in known
            ]
            if not broken:
                duals = np.maximum(found.duals[1:], 0.0)
                weights = np.bincount(self._scenarios, duals, self._size)
                sums = np.bincount(self._scenarios, duals * self._levels, self._size)
                return self._scale * np.divide(sums, weights, levels, where=weights > 0), shares
            self._add_rows(np.array(broken), levels[broken])
        return None

    def _add_rows(self, scenarios: Ints, levels: Floats) -> None:
        count = len(scenarios)
        totals = self._pool.totals[: self._columns] / self._scale
        savings = csr_array(_savings(totals, scenarios, levels).T)
        thetas = csr_array((np.ones(count), (np.arange(count), scenarios)), (count, self._size))
        self._lp.add_rows(levels, np.full(count, np.inf), csr_array(hstack([thetas, savings])))
        self._scenarios = np.r_[self._scenarios, scenarios]
        self._levels = np.r_[self._levels, levels]


def _savings(totals: Floats, scenarios: Ints, levels: Floats) -> Floats:
    return np.maximum(levels - totals[:, scenarios], 0.0)


def _highest_rows(totals: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """For each scenario, the level t whose row bounds θ highest, and that bound.

    That is the total at which the shares of the quickest paths first add up to 1.
    """
    totals = totals[shares > 0]
    shares = shares[shares > 0]
    order = np.argsort(totals, axis=0)
    is_short = shares[order].cumsum(axis=0) < 1 - TIE
    rank = np.minimum(is_short.sum(axis=0), len(shares) - 1)
    scenarios = np.arange(totals.shape[1])
    levels = totals[order[rank, scenarios], scenarios]
    return levels, levels - shares @ np.maximum(levels - totals, 0.0)
