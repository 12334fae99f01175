"""The nodes nearest to points, and the part of a network in which trips are possible."""

from __future__ import annotations

import warnings
from typing import Literal

import numpy as np

from robustsp.arrays import Floats, Ints, Mask
from robustsp.errors import InputError, InputWarning
from robustsp.network.geography import distances_between, is_geographic, unwrapped
from robustsp.network.graph import parts_joined_by
from robustsp.network.split import SplitTopology, split_of
from robustsp.network.topology import Topology

_FAR = 0.1  # As a share of the distance across the whole network.


def largest_part(topology: Topology, connection: Literal["weak", "strong"] = "strong") -> Mask:
    """The most nodes that all reach each other. No way leads through a zone."""
    tail, head, is_zone = topology.tail, topology.head, topology.is_zone
    is_road, count = ~(is_zone[tail] | is_zone[head]), len(topology.nodes)
    part = parts_joined_by(count, tail[is_road], head[is_road], connection)
    is_inside = part == np.bincount(part, ~is_zone, 1).argmax()
    if connection == "strong" and isinstance(split := split_of(topology), SplitTopology):
        is_inside = split.drivable_part if split.drivable_part.any() else is_inside
    leads_in = np.bincount(tail, is_inside[head], count) > 0
    is_reached = np.bincount(head, is_inside[tail], count) > 0
    return is_inside | (is_zone & leads_in & is_reached)


def nearest_nodes(topology: Topology, points: Floats, crs: str | None, asked: Floats) -> Ints:
    """`points` are the nodes'. Warnings tell of a node that is far away, or on a scrap."""
    from scipy.spatial import KDTree

    if not len(placed := np.flatnonzero(np.isfinite(points).all(axis=1))):
        raise InputError("the network has no coordinates, so no node is nearest.")
    on_earth = is_geographic(crs, known := points[placed])
    space = _on_a_sphere if on_earth else np.asarray
    nodes = placed[KDTree(space(known)).query(space(asked))[1]]
    gaps = distances_between(points[nodes], asked, on_earth)
    spread = unwrapped(known) if on_earth else known
    across = distances_between(spread.min(axis=0), spread.max(axis=0), on_earth)
    roads = distances_between(points[topology.tail], points[topology.head], on_earth)
    far = max(_FAR * across, np.nanmax(roads, initial=0))
    if (gap := gaps.max(initial=0)) > far:
        distance = f"{gap / 1000:,.1f} km" if on_earth else f"{gap:,.6g}"
        advice = "x is the longitude" if on_earth else "It must be in the network's units"
        point = tuple(asked[gaps.argmax()].tolist())
        _warn(f"{point} is {distance} from the nearest node. {advice}. Are x and y swapped?")
    if 2 * (is_inside := largest_part(topology)).sum() <= len(points):
        is_inside = largest_part(topology, "weak")  # One-way lines need not lead back.
    if 2 * is_inside.sum() > len(points) and (is_scrap := ~is_inside[nodes]).any():
        others = f", as are those of {is_scrap.sum() - 1:,} more points" * bool(is_scrap.sum() > 1)
        _warn(
            f"the node nearest to {tuple(asked[is_scrap.argmax()].tolist())} is cut off from most "
            f"of the network in one direction or both{others}. Use network.connected(), or the "
            "flag --connected."
        )
    return nodes


def _on_a_sphere(degrees: Floats) -> Floats:
    x, y = np.radians(degrees).T
    return np.c_[np.cos(y) * np.cos(x), np.cos(y) * np.sin(x), np.sin(y)]


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=4)
