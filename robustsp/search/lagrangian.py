"""The Lagrangian dual of the resource limits, by cutting planes.

For multipliers μ ≥ 0, the least of cost + μ·(use − capacity) over all paths is a lower bound.
Each path is a plane above that concave function of μ, and the next μ maximises the least of the
planes so far. With one resource this is the hull method, and with more it is Kelley's.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from robustsp.arrays import Floats
from robustsp.search.maximin import Maximin
from robustsp.search.tracker import Tracker
from robustsp.search.tuning import SearchTuning
from robustsp.tolerances import SAFELY

Witness = TypeVar("Witness")

_LARGEST_MULTIPLIER = 1e6
_GROWTH_OF_THE_BOX = 4.0


@dataclass
class Dual(Generic[Witness]):
    """The best bound found, its multipliers (entry 0, for the cost, is 1) and their witness."""

    bound: float
    multipliers: Floats
    witness: Witness


def maximise(
    shortest: Callable[[Floats], tuple[float, Floats, Witness]],
    capacity: Floats,
    known: list[Floats],
    tracker: Tracker,
    start: Floats | None = None,
    precision: float = 0.0,
) -> Dual[Witness]:
    """Maximise the Lagrangian bound, or raise it to the tracker's cutoff.

    Parameters
    ----------
    shortest
        For given multipliers: a lower bound on their product with any path's totals (its cost
        and its uses), the totals of the best path, and anything the caller wants back.
    known
        The totals of paths met before.
    precision
        If set, stop once the bound can gain no more than this share of itself, and no more than
        a tenth of its distance to the incumbent.
    """
    room = capacity[1:]
    multipliers = np.eye(1, len(capacity))[0] if start is None else start
    planes: _Planes | None = None
    best: Dual[Witness] | None = None
    for _ in range(tracker.tuning[SearchTuning].most_dual_rounds):
        tracker.checkpoint()
        value, totals, witness = shortest(multipliers)
        bound = value * SAFELY - float(multipliers[1:] @ room)
        if best is None or bound > best.bound:
            best = Dual(bound, multipliers, witness)
        if best.bound >= tracker.cutoff or not len(room):
            break
        if planes is None:
            planes = _planes_of(capacity, [*known, totals], multipliers, tracker)
        else:
            planes.add(totals)
        ceiling, best_next = planes.peak()
        enough = min(0.1 * (tracker.objective - best.bound), precision * abs(best.bound))
        if best_next is None or ceiling - best.bound <= enough + 1e-9 * abs(ceiling):
            break
        if np.array_equal(best_next, multipliers[1:]):  # An inexact oracle has no more to give.
            break
        multipliers = np.concatenate([[1.0], best_next])
    assert best is not None
    return best


def first_guess(capacity: Floats, known: list[Floats], tracker: Tracker) -> Floats:
    """The multipliers that are best against the paths with these totals."""
    guess = np.eye(1, len(capacity))[0]
    if len(capacity) > 1:
        _, peak = _planes_of(capacity, known, guess, tracker).peak()
        if peak is not None:
            guess[1:] = peak
    return guess


def _planes_of(capacity: Floats, known: list[Floats], start: Floats, tracker: Tracker) -> _Planes:
    cost = min(tracker.cutoff, max(totals[0] for totals in known))
    return _Planes(capacity[1:], cost or tracker.cutoff, start[1:], known)


class _Planes:
    """The planes so far, scaled so that the cost and each capacity are 1.

    The multipliers are kept in a box that grows whenever they touch it. This steadies Kelley's
    method and keeps its LP bounded while no path is known to fit.
    """

    def __init__(self, room: Floats, cost: float, start: Floats, known: list[Floats]) -> None:
        self._room = room
        self._cost = cost if 0 < cost < math.inf else 1.0
        self._unit = self._cost / room
        self._cap = np.full(len(room), max(2 * float((start / self._unit).max()), 1.0))
        self._lines: list[tuple[float, float]] = []
        self._lp = Maximin() if len(room) > 1 else None
        if self._lp is not None:
            for _ in room:
                self._lp.add_column(np.empty(0))
        for totals in known:
            self.add(totals)

    def add(self, totals: Floats) -> None:
        constant = float(totals[0]) / self._cost
        slopes = totals[1:] / self._room - 1
        if self._lp is not None:
            self._lp.add_plane(constant, slopes)
        else:
            self._lines.append((constant, float(slopes[0])))

    def peak(self) -> tuple[float, Floats | None]:
        """The most that the bound can still reach, and the multipliers to try next."""
        if self._lp is None:
            height, point = self._peak_of_lines()
            if point[0] < _LARGEST_MULTIPLIER:
                return height * self._cost, point * self._unit
            point = self._cap
        else:
            self._lp.cap(self._cap)
            if (solved := self._lp.solve()) is None:
                return -math.inf, None
            height = self._lp.height
            point = solved[0]
        if ((point >= self._cap * (1 - 1e-9)) & (self._cap < _LARGEST_MULTIPLIER)).any():
            self._cap = self._cap * _GROWTH_OF_THE_BOX
            height = 1e30
        return height * self._cost, point * self._unit

    def _peak_of_lines(self) -> tuple[float, Floats]:
        """The peak is where the last rising line meets the falling ones."""
        falling = [line for line in self._lines if line[1] <= 0]
        if not falling:
            return 1e30, np.array([math.inf])
        point = 0.0
        for cost, slope in self._lines:
            if slope > 0:
                point = max(point, min([(c - cost) / (slope - s) for c, s in falling]))
        return min([cost + slope * point for cost, slope in self._lines]), np.array([point])
