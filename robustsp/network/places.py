"""The nodes nearest to points, and the part of a network in which trips are possible."""

from __future__ import annotations

from typing import Any

import numpy as np

from robustsp.arrays import Floats, Ints, Mask
from robustsp.errors import InputError
from robustsp.network.geography import distances_between, is_geographic, unwrapped
from robustsp.network.graph import parts_joined_by, reached_from
from robustsp.network.split import split_of
from robustsp.network.topology import Topology

_FAR = 0.1  # As a share of the distance across the whole network.
_NEVER_FAR = 250.0  # Metres.


def largest_part(streets: Topology) -> Mask:
    """The most nodes that all reach each other, by legal turns and through no zone."""
    can_leave, can_arrive = _ties_to_the_core(streets)
    return can_leave & can_arrive


def _ties_to_the_core(streets: Topology) -> tuple[Mask, Mask]:
    """From which nodes a path leads to the largest strong component, and to which from there."""
    for topology in (split_of(streets), streets):
        tail = topology.tail
        head = topology.head
        is_zone = topology.is_zone
        is_road = ~(is_zone[tail] | is_zone[head])
        part = parts_joined_by(len(is_zone), tail[is_road], head[is_road], "strong")
        sizes = np.bincount(part, ~is_zone, 1)
        if sizes.max() > 1:
            break
    if not len(part):
        return is_zone, is_zone
    root = int((part == sizes.argmax()).argmax())
    can_leave = reached_from(root, len(part), head[~is_zone[head]], tail[~is_zone[head]])
    can_arrive = reached_from(root, len(part), tail[~is_zone[tail]], head[~is_zone[tail]])
    return can_leave[: len(streets.nodes)], can_arrive[: len(streets.nodes)]


class Locator:
    """Finds the nodes nearest to points. `points` are the nodes' own, or NaN."""

    def __init__(self, topology: Topology, points: Floats, crs: str | None) -> None:
        from scipy.spatial import KDTree

        self.points = points
        self._labels = topology.nodes
        self._placed = np.flatnonzero(np.isfinite(points).all(axis=1))
        known = points[self._placed]
        if not len(known):
            raise InputError("the network has no coordinates, so no node is nearest.")
        self.on_earth = is_geographic(crs, known)
        self._tree = KDTree(self._in_space(known))
        spread = unwrapped(known) if self.on_earth else known
        across = distances_between(spread.min(axis=0), spread.max(axis=0), self.on_earth)
        roads = distances_between(points[topology.tail], points[topology.head], self.on_earth)
        least = _NEVER_FAR if crs or self.on_earth else 0.0
        self._far = max(_FAR * float(across), float(np.nanmax(roads, initial=least)))
        self._can_leave, self._can_arrive = _ties_to_the_core(topology)
        if 2 * (self._can_leave & self._can_arrive).sum() <= len(points):
            # One-way lines need not lead back, and there may be no main part at all.
            part = parts_joined_by(len(points), topology.tail, topology.head)
            sizes = np.bincount(part)
            is_inside = (2 * sizes[part] > len(points)) | (2 * sizes.max() <= len(points))
            self._can_leave = self._can_arrive = is_inside

    def _in_space(self, points: Floats) -> Floats:
        if not self.on_earth:
            return points
        x, y = np.radians(points).T
        return np.c_[np.cos(y) * np.cos(x), np.cos(y) * np.sin(x), np.sin(y)]

    def nearest(
        self, asked: Floats, within: float | None = None, are_trips: bool = False
    ) -> tuple[Ints, dict[int, str]]:
        """The nodes, and the faults by point. Trips have a start and an end in turn."""
        apart, found = map(np.asarray, self._tree.query(self._in_space(asked), k=2))
        nodes = self._placed[found[:, 0]]
        gaps = distances_between(self.points[nodes], asked, self.on_earth)
        is_far: Any = gaps > (self._far if within is None else within)
        can_leave, can_arrive = self._can_leave[nodes], self._can_arrive[nodes]
        # The end of a one-way street will do, if it is clearly the node that is meant.
        is_clear = 10 * apart[:, 0] < apart[:, 1]
        is_tied = np.where(is_clear, can_leave | can_arrive, can_leave & can_arrive)
        if are_trips:
            is_tied = np.c_[can_leave[::2], can_arrive[1::2]].ravel()
        faults = {}
        for at in np.flatnonzero(is_far | (~is_tied & (gaps > 0) & (within is None))).tolist():
            fault = "is cut off from most others. Use network.connected(), or --connected."
            if is_far[at] and self.on_earth:
                fault = f"is {gaps[at] / 1000:,.3f} km away. x is the longitude; is it swapped?"
            elif is_far[at]:
                fault = f"is {gaps[at]:,.6g} away. Is the point in the network's units, or swapped?"
            node = f"the nearest node to {tuple(asked[at].tolist())}, {self._labels[nodes[at]]!r},"
            faults[at] = f"{node} {fault} To accept it, name it, or give nearest the option within."
        return nodes, faults
