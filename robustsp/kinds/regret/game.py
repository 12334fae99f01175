"""The game between a few paths and a few rivals, as an LP that grows both ways."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from robustsp.arrays import Floats, Ints
from robustsp.kinds.regret.sides import Sides
from robustsp.network.graph import Graph
from robustsp.search.maximin import Maximin
from robustsp.search.tracker import Tracker

_HIGHEST_PRICE = 1e3  # In regrets for a whole limit. It keeps the LP bounded while no path fits.


class Limit(NamedTuple):
    """A resource's limit in the scenario in which the arcs of `rows` add `extra` to their use."""

    resource: int
    rows: Ints
    extra: Floats


class Game:
    """Its planes are walks in `routes`, and its columns are rivals and limits."""

    def __init__(
        self,
        sides: Sides,
        routes: Graph,
        tracker: Tracker,
        rivals: list[Ints],
        limits: list[Limit],
        walks: list[Ints],
    ) -> None:
        self._sides = sides
        self._tracker = tracker
        graph = sides.graph
        self.arc_of = graph.arcs_at(routes.rows)
        self._scale = tracker.found[-1][0] if tracker.found else 0.0
        self._scale = self._scale or float(sides.upper.mean()) or 1.0
        self._lp = Maximin(mixture=True)
        self._paths = _Strategies(len(graph))
        self._rivals = _Strategies(len(graph))
        self._walks: list[Ints] = []
        self._limits: list[Limit] = []
        self._uses = np.empty((0, len(graph)))  # Of each limit by arc, as a share of that limit.
        self._is_rival = np.empty(0, dtype=bool)  # By column.
        self._mixtures: tuple[Floats, Floats] | None = None
        for arcs in map(graph.arcs_at, rivals):
            if arcs.min() >= 0:
                self.add_rival(arcs)
        if not self._rivals.arcs:
            self.add_rival(graph.forward(sides.lower).path())
        for limit in limits:
            self._add_limit(limit)
        for walk in walks:
            self.add_path(walk, is_new=False)

    def add_path(self, walk: Ints, is_new: bool = True) -> bool:
        sides = self._sides
        arcs = self.arc_of[walk]
        if not self._paths.add(arcs):
            return False
        self._walks.append(walk)
        saving = np.bincount(arcs, sides.upper[arcs] - sides.lower[arcs], len(sides.graph))
        regrets = sides.upper[arcs].sum() - self._rivals.sums(sides.lower + saving)
        slopes = regrets / self._scale
        if self._limits:
            slopes = np.empty(len(self._is_rival))
            slopes[self._is_rival] = regrets / self._scale
            slopes[~self._is_rival] = self._uses[:, arcs].sum(axis=1) - 1
        self._lp.add_plane(0.0, slopes)
        fits = self._tracker.core.sums is None or self._add_broken_limits(arcs)
        # The known rivals often show, without a search, that the path is no improvement.
        if is_new and fits and regrets.max() < self._tracker.cutoff:
            self.add_rival(sides.judge(sides.graph.without_cycles(arcs), self._tracker)[1])
        return True

    def add_rival(self, arcs: Ints) -> bool:
        if not self._rivals.add(arcs):
            return False
        weights = self._sides.upper.copy()
        weights[arcs] = self._sides.lower[arcs]
        regrets = self._paths.sums(weights) - self._sides.lower[arcs].sum()
        self._lp.add_column(regrets / self._scale)
        self._is_rival = np.append(self._is_rival, True)
        return True

    def equilibrium(self) -> tuple[Floats, Floats | None]:
        """The flows of the rivals' and the paths' best mixtures; the latter may be lacking."""
        self._mixtures = self._lp.solve() if self._walks else None
        if self._mixtures is None or not self._mixtures[1].any():
            self._mixtures = None
            return self._rivals.flow(np.ones(len(self._rivals.arcs))), None
        columns, planes = self._mixtures
        return self._rivals.flow(columns[self._is_rival]), self._paths.flow(planes)

    def priced(self) -> Iterator[tuple[Floats, float]]:
        """If limits have prices: what each arc pays, and what a path gets back."""
        if self._limits and self._mixtures is not None:
            prices = self._mixtures[0][~self._is_rival] * self._scale
            yield prices @ self._uses, float(prices.sum())

    def keeps_limits(self, flow: Floats) -> bool:
        return not self._limits or bool((self._uses @ flow <= 1 + 1e-6).all())

    def in_use(
        self,
    ) -> tuple[
        list[tuple[Ints, float]], list[Ints], tuple[tuple[Limit, float], ...], tuple[float, ...]
    ]:
        """What the equilibrium plays, as the last four fields of a `Play`."""
        self.equilibrium()
        rows = self._sides.graph.rows
        rivals = self._rivals.arcs
        columns, planes = self._mixtures or (self._is_rival * 1.0, np.ones(len(self._walks)))
        shares = columns[self._is_rival]
        prices = columns[~self._is_rival] * self._scale
        return (
            [pair for pair in zip(self._walks, planes.tolist(), strict=True) if pair[1] > 0],
            [rows[arcs] for arcs, share in zip(rivals, shares, strict=True) if share],
            tuple(pair for pair in zip(self._limits, prices.tolist(), strict=True) if pair[1] > 0),
            tuple(shares[shares > 0] / shares.sum()),
        )

    def _add_broken_limits(self, arcs: Ints) -> bool:
        """Add each limit that a walk breaks and that prices do not know yet; say if it fits."""
        sums = self._tracker.core.sums
        rows = self._sides.graph.rows[arcs]
        assert sums is not None
        broken = np.flatnonzero(sums.robust_use(rows) > sums.capacity).tolist()
        known = {
            limit.resource
            for limit, use in zip(self._limits, self._uses, strict=True)
            if use[arcs].sum() > 1
        }
        for resource in (each for each in broken if each not in known):
            self._add_limit(Limit(resource, *sums.worst_scenario(resource, np.unique(rows))))
        return not broken

    def _add_limit(self, limit: Limit) -> None:
        sums = self._tracker.core.sums
        sides = self._sides
        assert sums is not None
        use = np.where(sides.candidate, sums.nominal[limit.resource, sides.graph.rows], 0.0)
        arcs = sides.graph.arcs_at(limit.rows)
        use[arcs[arcs >= 0]] += limit.extra[arcs >= 0]
        use = np.minimum(use / sums.capacity[limit.resource], 1e3)  # Lower uses only relax it.
        self._limits.append(limit)
        self._uses = np.vstack([self._uses, use])
        self._lp.add_column(self._paths.sums(use) - 1, _HIGHEST_PRICE)
        self._is_rival = np.append(self._is_rival, False)


class _Strategies:
    """Distinct paths, laid end to end so that sums over all of them take one pass."""

    def __init__(self, size: int) -> None:
        self.arcs: list[Ints] = []
        self._size = size
        self._seen: set[bytes] = set()
        self._all = self._owner = np.empty(0, dtype=np.intp)

    def add(self, arcs: Ints) -> bool:
        if (key := arcs.tobytes()) in self._seen:
            return False
        self._seen.add(key)
        self._all = np.concatenate([self._all, arcs])
        self._owner = np.concatenate([self._owner, np.full(len(arcs), len(self.arcs))])
        self.arcs.append(arcs)
        return True

    def sums(self, weights: Floats) -> Floats:
        return np.bincount(self._owner, weights[self._all], len(self.arcs)).astype(float)

    def flow(self, mixture: Floats) -> Floats:
        shares = (mixture / mixture.sum())[self._owner]
        return np.bincount(self._all, shares, self._size).astype(float)
