"""General checks on observed values: their unit, their scale, and marks for no reading."""

from __future__ import annotations

from collections.abc import Hashable
from contextlib import suppress

import numpy as np
import pandas as pd

from robustsp.arrays import Floats, Ints
from robustsp.errors import InputError, check_choice, warn
from robustsp.network import Network, topology_of
from robustsp.network.lengths import metres_of
from robustsp.network.units import (
    KILOMETRES_AN_HOUR,
    SECONDS,
    names_a_speed,
    names_a_travel_time,
    speed_unit_in,
    time_unit_in,
)

NO_READING = (-1, -9, -99, -999, -9999)
OTHER_SCALE = 5  # Rush hours are seldom this many times as slow as the usual hour.
_SLOWEST, _FASTEST = 1.0, 250.0  # In km/h, for a vehicle on a road.


def known_metres(network: Network) -> Floats | None:
    with suppress(InputError):
        return metres_of(network, is_quiet=True)
    return None


def unit_of_speeds(network: Network, name: Hashable | None, unit: str | None) -> str | None:
    """The unit in which the values under this name are speeds, or None if they are no speeds."""
    if unit is not None:
        check_choice("unit", unit, KILOMETRES_AN_HOUR)
    if name is None:
        return unit
    stated = speed_unit_in(name)
    if unit is not None:
        if (stated and KILOMETRES_AN_HOUR[stated] != KILOMETRES_AN_HOUR[unit]) or (
            names_a_travel_time(name)
        ):
            warn(f"the name {name!r} states another unit than {unit}, which was followed.")
        return unit
    if stated and known_metres(network) is not None:
        warn(f"{name!r} has speeds in {stated}, which were made seconds; unit confirms it.")
        return stated
    if names_a_speed(name):
        warn(f"{name!r} seems to have speeds, but is added up as it is. For times, give its unit.")
    return None


def seconds_at(speeds: Floats, metres: Floats, unit: str) -> Floats:
    speeds = speeds * KILOMETRES_AN_HOUR[unit]
    if (is_zero := speeds == 0).any():
        warn(f"{is_zero.sum():,} speeds are 0, which gives no time; they were taken as missing.")
    if (is_wild := speeds > _FASTEST).any():
        warn(
            f"{is_wild.sum():,} speeds are above {_FASTEST:g} km/h. Check the unit; and if they "
            "stand for no reading, leave them missing."
        )
    return 3.6 * metres[:, None] / np.where(is_zero, np.nan, speeds)


def checked_times(network: Network, values: Floats, rows: Ints, name: Hashable | None) -> Floats:
    """The values, less times of 0 on arcs that otherwise take time. A wide table has no `name`."""
    is_a_time = name is not None and names_a_travel_time(name)
    if (name is not None and not is_a_time) or not (is_a_time or (values == 0).any()):
        return values
    metres, unit = known_metres(network), time_unit_in(name)
    positive = pd.DataFrame(np.where(values > 0, values, np.nan)).median(axis=1)
    usual = positive.groupby(rows).transform("median").to_numpy()
    is_zero = (values == 0) & (usual > 0)[:, None]
    speed = np.nan
    if metres is not None and (is_known := (usual > 0) & (metres[rows] > 0)).any():
        speed = (
            np.median(3.6 * metres[rows][is_known] / usual[is_known]) / SECONDS[unit or "seconds"]
        )
    is_drivable = _SLOWEST <= speed <= _FASTEST
    if unit is not None and not (is_drivable or np.isnan(speed)):
        warn(
            f"as {unit}, the values of {name!r} and the arcs' lengths give a usual speed of "
            f"{speed:,.3g} km/h. One of the two has another unit."
        )
    if is_a_time and is_zero.any():
        warn(f"{is_zero.sum():,} times are 0 on arcs that take time; they were taken as missing.")
        return np.where(is_zero, np.nan, values)
    if is_drivable and is_zero.any():
        warn(f"{is_zero.sum():,} values are 0. If they stand for no reading, leave them missing.")
    return values


def check_scale(rows: Ints, values: Floats, fallback: Floats) -> None:
    """On the arcs that have both, observed values and the fallback should be of one size."""
    is_known = (values > 0) & (fallback[rows] > 0) & np.isfinite(fallback[rows])
    if is_known.any():
        ratio = float(np.median(values[is_known] / fallback[rows][is_known]))
        if not 1 / OTHER_SCALE < ratio < OTHER_SCALE:
            warn(
                f"where an arc has both, its observations are {ratio:.3g} times its fallback. They "
                "are added up together, so give both in one unit, such as minutes or seconds."
            )


def shares_of_segments(
    network: Network, lines: Ints, rows: Ints, name: Hashable | None
) -> Floats | None:
    """If one line of a feed covers several arcs in a row, each arc's share of that length."""
    topology = topology_of(network)
    ends = np.sort(np.c_[topology.tail[rows], topology.head[rows]], axis=1)
    is_first = ~pd.DataFrame(np.c_[lines, ends]).duplicated().to_numpy()
    pieces = np.bincount(lines, is_first)[lines] if len(lines) else lines
    if not (is_shared := pieces > 1).any():
        return None
    fact = f"{len(np.unique(lines[is_shared])):,} rows of observations cover several arcs each"
    metres = known_metres(network)
    if metres is None or name is None or not names_a_travel_time(name):
        warn(f"{fact}, and each of those got the whole value. A total must be shared out first.")
        return None
    warn(f"{fact}; their times were shared out by length.")
    totals = np.bincount(lines, metres[rows] * is_first)[lines]
    return np.where(is_shared & (totals > 0), metres[rows] / np.maximum(totals, 1e-300), 1.0)
