"""The metres of each arc: from a column, checked against the shapes, or from those alone."""

from __future__ import annotations

import re

import numpy as np

from robustsp.arrays import Floats
from robustsp.errors import InputError, warn
from robustsp.network.arc_table import LENGTH_NAMES, plain_name, recognised
from robustsp.network.geography import distances_between, is_geographic, metres_between
from robustsp.network.network import Network, lines_of, points_of, topology_of, values_of
from robustsp.network.units import METRES, length_unit_in

_UNITS = METRES | {"centimetres": 0.01}
_CHECKED = 2000


def metres_of(network: Network, length: str | None = None, is_quiet: bool = False) -> Floats:
    """By default the column is one with a usual name, if there is any."""
    metres, doubt = _metres_and_doubt(network, length)
    if doubt and not is_quiet:
        warn(f"{doubt}.")
    return metres


def _metres_and_doubt(network: Network, length: str | None) -> tuple[Floats, str]:
    """The coordinates have the last word on the unit, then the column's name, then its file."""
    is_located = network.crs is not None or is_geographic(None, points_of(network))
    column = _column_of_lengths(network) if length is None else length
    if column is None and not is_located:
        raise InputError("the coordinates' unit is unknown; give a column of metres as length.")
    if column is None:
        return _all_measured(network), ""
    own = length_unit_in(column) or topology_of(network).origin.units.get(column, "metres")
    stated = values_of(network, column, "length")
    as_said = stated * METRES[own]
    rows = np.flatnonzero((stated > 0) & (stated < np.inf))
    if not is_located or not len(rows := rows[:: len(rows) // _CHECKED + 1]):
        return as_said, ""
    metres, own_units = _measured(network, rows)
    if not (is_known := metres > 0).any():
        return as_said, ""
    ratio = float(np.median(metres[is_known] / stated[rows][is_known]))
    has_shapes = "geometry" in network.arcs and network.arcs["geometry"].notna().any()
    said = f"the column {column!r} is not in {own}"
    is_planar = np.median(np.abs(own_units / stated[rows] - 1)[is_known]) < 1e-3
    if has_shapes and is_planar and abs(ratio / METRES[own] - 1) > 0.02:
        doubt = (
            f"{said}, but in the coordinates' own unit, such as degrees. The lines were measured"
        )
        return _all_measured(network), doubt
    for unit, size in _UNITS.items():
        # A road is longer than the straight line between its nodes.
        if unit != own and (0.95 if has_shapes else 0.7) < ratio / size < 1.05:
            return (
                stated * size,
                f"{said}; to judge by the coordinates it is in {unit}, and was read so",
            )
    if not 0.4 < (ratio := ratio / METRES[own]) < 1.2:
        return (
            as_said,
            f"{said}, it seems: the coordinates give {ratio:.3g} times as much. It was followed",
        )
    return as_said, ""


def _column_of_lengths(network: Network) -> str | None:
    names = network.arcs.columns
    with_units = (n for n in names if re.match("len|dist", plain_name(n)) and length_unit_in(n))
    return recognised(names, *LENGTH_NAMES) or next(with_units, None)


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
    points, ends = np.concatenate(lines), np.cumsum([len(line) for line in lines])
    pairs = points, np.roll(points, -1, axis=0)
    steps = np.array([metres_between(*pairs, network.crs), distances_between(*pairs, False)])
    steps[:, ends - 1] = 0.0
    metres, own_units = np.add.reduceat(steps, np.r_[0, ends[:-1]], axis=1)
    return metres, own_units
