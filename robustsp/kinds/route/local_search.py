"""Iterated local search, for routes too long for a beam to find good ones.

Moves are priced all at once on a matrix of arcs, and screened by each resource's plain sum. Windows
and deviations are left to the problem's own check of the move that is taken.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from robustsp.arrays import Floats, Ints, Mask
from robustsp.kinds.route.extension import Direction
from robustsp.kinds.route.problem import RouteCore
from robustsp.kinds.route.tuning import RouteTuning
from robustsp.search.tracker import Tracker

_NO_ARC = 1e200
# The changes in cost and uses by move, in the first axis; and what makes the move at some indices.
_Moves = tuple[Floats, Callable[..., Ints]]


class LocalSearch:
    """A route is its nodes, both ends included. `_matrix[0]` has costs, and the rest uses."""

    def __init__(self, direction: Direction, costs: Floats, tracker: Tracker[RouteCore]) -> None:
        self._tuning = tracker.tuning[RouteTuning]
        graph = direction.graph
        self._tracker = tracker
        self._rng = np.random.default_rng(0)
        sums = [each for each in direction.resources if each.only_rises]
        arcs = np.argsort(-costs[graph.rows], kind="stable")  # Of parallel arcs the cheapest stays.
        ends = graph.tail[arcs], graph.head[arcs]
        self._graph = graph
        self._row = np.full((graph.size, graph.size), -1)
        self._matrix = np.full((1 + len(sums), graph.size, graph.size), _NO_ARC)
        self._row[ends] = graph.rows[arcs]
        values = np.array([costs[graph.rows], *(each.use for each in sums)])
        self._matrix[:, *ends] = np.minimum(values[:, arcs], _NO_ARC)
        room = [each.latest[graph.target] - each.earliest[graph.source] for each in sums]
        self._room = np.array([math.inf, *room])
        self._turned = self._matrix.swapaxes(1, 2).copy()
        is_plain = all(each.is_plain for each in tracker.core.windows)
        self._needs_checks = not (is_plain and direction.is_monotone) or any(c.gamma for c in sums)

    def run(self, constant: float) -> None:
        """Kick and descend from the incumbent until that stops paying. Routes add a `constant`."""
        tracker = self._tracker
        graph = self._graph
        if tracker.rows is None:
            return
        arcs = graph.arcs_at(tracker.rows)
        if (arcs < 0).any():
            return
        route = np.r_[graph.source, graph.head[arcs]]
        idle = 0
        if not self._fits(route):
            return
        start = cost = self._sums(route)[0]
        legs = self._matrix[0, route[:-1], route[1:]]
        heat = self._tuning.heat * np.median(np.abs(legs - np.median(legs)))
        best = cost
        patience = self._tuning.idle_kicks
        while idle < patience:
            other = self._descended(*self._kicked(route))
            own = self._sums(other)[0]
            idle = idle + 1
            # As in simulated annealing, a slightly worse route is accepted by chance.
            if own < cost - heat * math.log1p(-self._rng.random()):
                route = other
                cost = own
            if own < best - 1e-9 * abs(best):
                best = own
                idle = 0
                if best <= start - 0.02 * abs(start):
                    # So large a gain shows that the beams are poor here, so it goes on for longer.
                    patience = self._tuning.most_idle_kicks
                if own + constant < tracker.cutoff:
                    tracker.offer(self._row[other[:-1], other[1:]])

    def _sums(self, route: Ints) -> Floats:
        return self._matrix[:, route[:-1], route[1:]].sum(axis=1)

    def _fits(self, route: Ints) -> bool:
        sums = self._sums(route)
        is_possible = sums[0] < _NO_ARC / 2 and (sums <= self._room).all()
        if not (is_possible and self._needs_checks):
            return bool(is_possible)
        return self._tracker.core.fits(self._row[route[:-1], route[1:]])

    def _kicked(self, route: Ints) -> tuple[Ints, Ints]:
        """A feasible route with a stretch dropped or some nodes forced in; and the nodes to bar."""
        rng = self._rng
        costs = self._matrix[0]
        stops = len(route) - 2
        outside = self._outside(route)
        if rng.random() < 0.5 or not len(outside):
            count = rng.integers(1, stops // 3 + 2) if stops else 0
            first = rng.integers(1, stops - count + 2)
            other = np.delete(route, np.s_[first : first + count])
            barred = route[first : first + count]
            return (other, barred) if self._fits(other) else (route, route[:0])
        centre = rng.choice(outside)
        other = route
        near = outside[(costs[centre, outside] - costs[:, outside].min(axis=0)).argsort()]
        forced = [centre, *near[near != centre][: rng.integers(self._tuning.most_forced)]]
        is_forced = np.bincount(forced, minlength=len(costs)) > 0
        for node in forced:
            detours = (
                costs[other[:-1], node] + costs[node, other[1:]] - costs[other[:-1], other[1:]]
            )
            if detours.min() < _NO_ARC / 2:
                other = _inserted(other, detours.argmin(), node)
        while len(other) > 3 and not self._fits(other):
            loss, *relief = self._removals(other)
            worth = loss / np.maximum(-relief[0], 1e-9) if relief else loss
            other = np.delete(other, np.where(is_forced[other[1:-1]], np.inf, worth).argmin() + 1)
        return other if self._fits(other) else route, route[:0]

    def _descended(self, route: Ints, barred: Ints) -> Ints:
        """Take improving moves while there are any: first without the barred nodes, then with."""
        for excluded in [barred, barred[:0]] if len(barred) else [barred]:
            while (better := self._best_move(route, excluded)) is not None:
                route = better
        return route

    def _best_move(self, route: Ints, barred: Ints) -> Ints | None:
        self._tracker.checkpoint()
        sums = self._sums(route)
        room = self._room - sums
        least = 1e-9 * np.abs(self._matrix[0, route[:-1], route[1:]]).sum()
        room[0] = -least - 1e-300
        for changes, make in self._moves(route, barred):
            is_gain: Mask = (changes <= room[:, None, None]).all(axis=0)
            places = np.flatnonzero(is_gain)
            for place in places[changes[0].take(places).argsort()[: self._tuning.moves_checked]]:
                other = make(*divmod(place, changes.shape[2]))
                if self._sums(other)[0] < sums[0] - least and self._fits(other):
                    return other
        return None

    def _outside(self, route: Ints) -> Ints:
        return np.flatnonzero(np.bincount(route, minlength=self._graph.size) == 0)

    def _removals(self, route: Ints) -> Floats:
        legs = self._matrix[:, route[:-1], route[1:]]
        return self._matrix[:, route[:-2], route[2:]] - legs[:, :-1] - legs[:, 1:]

    def _moves(self, route: Ints, barred: Ints) -> Iterator[_Moves]:
        """The neighbourhoods in turn. Each is priced only if those before have no gain.

        Stop s is route[s + 1], and leg k the arc from route[k] to route[k + 1].
        """
        matrix = self._matrix
        stops = np.arange(len(route) - 2)
        out_of, into = matrix.take(route, 1), self._turned.take(route, 1)
        among = out_of.take(route, 2)
        legs = matrix[:, route[:-1], route[1:]]
        # Reverse the stops from i to j (2-opt).
        turned = (matrix[:, route[2:-1], route[1:-2]] - legs[:, 1:-1]).clip(max=1e12)
        turned = np.hstack([0 * legs[:, :1], turned.cumsum(axis=1)])[:, : len(stops)]
        ends = among[:, :-2, 1:-1] + among[:, 1:-1, 2:]
        ends += (turned - legs[:, 1:])[:, None] - (turned + legs[:, :-1])[:, :, None]
        ends[0, stops[:, None] >= stops] = np.inf
        yield ends, partial(_reversed, route)

        # Insert a free node into a leg.
        free = self._outside(np.concatenate([route, barred]))
        detours = out_of[:, :-1] + into[:, 1:] - legs[:, :, None]
        added = detours.take(free, 2)
        yield added, lambda leg, n: _inserted(route, leg, free[n])

        # Remove a stop.
        removals = self._removals(route)[:, :, None]
        yield removals, lambda s, _: _without(route, s)

        def instead(stop: int, leg: int, node: Any) -> Ints:
            return _without(_inserted(route, leg, node), stop + (leg <= stop))

        # Move a stop into another leg.
        moved = removals + detours.take(route[1:-1], 2).swapaxes(1, 2)
        yield moved, lambda s, leg: instead(s, leg, route[s + 1])

        # Remove a stop, and insert a free node into its own best leg.
        best = added[0].argmin(axis=0)
        elsewhere = removals + added[:, best, np.arange(len(free))][:, None]
        elsewhere[0, (best == stops[:, None]) | (best == stops[:, None] + 1)] = np.inf
        yield elsewhere, lambda s, n: instead(s, best[n], free[n])

        # Put a free node in the place of a stop.
        old_legs = (legs[:, :-1] + legs[:, 1:])[:, :, None]
        there = (out_of[:, :-2] + into[:, 2:]).take(free, 2) - old_legs
        yield there, lambda s, n: instead(s, s, free[n])


def _reversed(route: Ints, first: int, last: int) -> Ints:
    return np.concatenate([route[: first + 1], route[last + 1 : first : -1], route[last + 2 :]])


def _inserted(route: Ints, leg: Any, node: Any) -> Ints:
    return np.concatenate([route[: leg + 1], [node], route[leg + 1 :]])


def _without(route: Ints, stop: Any) -> Ints:
    return np.concatenate([route[: stop + 1], route[stop + 2 :]])
