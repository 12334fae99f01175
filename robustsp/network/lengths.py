"""The metres of each arc: from a column, checked against the shapes, or from those alone."""

from __future__ import annotations

import re

import numpy as np

from robustsp.arrays import Floats
from robustsp.errors import InputError, warn
from robustsp.network.arc_table import plain_name, recognised
from robustsp.network.geography import distances_between, is_geographic, metres_between
from robustsp.network.network import Network, lines_of, points_of, topology_of
from robustsp.network.units import METRES, length_unit_in
from robustsp.network.values import values_of

_CHECKED = 2000
_OWN_UNIT = "their own unit, so the lines were measured"


def metres_of(network: Network, length: str | None = None, is_quiet: bool = False) -> Floats:
    """By default the column is one with a usual name, if there is any."""
    has_places = bool(network.coordinates) or "geometry" in network.arcs
    is_located = has_places and (network.crs or is_geographic(None, points_of(network)))
    if (column := length or _column_of_lengths(network)) is None:
        if not is_located:
            raise InputError("the coordinates' unit is unknown; give a column of metres as length.")
        return _all_measured(network)
    origin = topology_of(network).origin
    if (own := length_unit_in(origin.described(column))) is None:
        if column in origin.units and length is None:
            raise InputError(f"the unit of {origin.described(column)!r} is unknown; give metres.")
        own = "metres"
    stated = values_of(network, column, "length")
    unit = _evident_unit(network, stated, own) if is_located else own
    if unit is None and length is None:
        raise InputError(
            f"the column {column!r} is not in {own}, nor in another known unit, to judge by the "
            "coordinates. Correct it; or name it with add_travel_times' option length if it is."
        )
    if unit not in (own, None) and not is_quiet:
        warn(f"the column {column!r} is not in {own} but, by the coordinates, in {unit}.")
    return _all_measured(network) if unit == _OWN_UNIT else stated * METRES[unit or own]


def _evident_unit(network: Network, stated: Floats, own: str) -> str | None:
    """The unit in which the stated lengths fit the coordinates, if there is one."""
    rows = np.flatnonzero((stated > 0) & (stated < np.inf))
    rows = rows[:: len(rows) // _CHECKED + 1]
    metres, own_units = _measured(network, rows)
    is_known = metres > 0
    if not is_known.any():
        return own
    ratio = float(np.median(metres[is_known] / stated[rows][is_known]))
    has_shapes = "geometry" in network.arcs and network.arcs["geometry"].notna().any()
    is_planar = np.median(np.abs(own_units / stated[rows] - 1)[is_known]) < 1e-3
    if has_shapes and is_planar and abs(ratio / METRES[own] - 1) > 0.02:
        return _OWN_UNIT
    for unit, size in METRES.items():
        # A road is longer than the straight line between its nodes.
        if unit != own and (0.95 if has_shapes else 0.7) < ratio / size < 1.05:
            return unit
    return own if 0.4 < ratio / METRES[own] < 1.2 else None


def _column_of_lengths(network: Network) -> str | None:
    names = network.arcs.columns
    origin = topology_of(network).origin
    alike = (name for name in names if re.match("len|dist", plain_name(name)))
    with_unit = next((name for name in alike if length_unit_in(origin.described(name))), None)
    return recognised(names, "length", "length_m", "metres", "meters") or with_unit


def _all_measured(network: Network) -> Floats:
    metres = _measured(network, np.arange(len(network.arcs)))[0]
    if np.isnan(metres).any():
        place = topology_of(network).place(int(np.isnan(metres).argmax()))
        raise InputError(f"{place} has no coordinates; give a column of metres as length.")
    return metres


def _measured(network: Network, rows: np.ndarray) -> tuple[Floats, Floats]:
    """The lengths of these arcs in metres, and in the coordinates' own unit."""
    if not (lines := lines_of(network, rows)):
        return np.zeros(0), np.zeros(0)
    points = np.concatenate(lines)
    ends = np.cumsum([len(line) for line in lines])
    pairs = points, np.roll(points, -1, axis=0)
    steps = np.array([metres_between(*pairs, network.crs), distances_between(*pairs, False)])
    steps[:, ends - 1] = 0.0
    metres, own_units = np.add.reduceat(steps, np.r_[0, ends[:-1]], axis=1)
    return metres, own_units
