"""What observed values mean: their unit, the marks for no reading, and each arc's part in them."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from robustsp.arrays import Floats, Ints
from robustsp.errors import InputError, check_choice, warn
from robustsp.io.feeds.matching import Key, Matches
from robustsp.network import Network, topology_of, units
from robustsp.network.layers import LINE, SHARE
from robustsp.network.lengths import metres_of
from robustsp.network.quantities import Quantity
from robustsp.network.units import KILOMETRES_AN_HOUR, SECONDS, speed_unit_in, time_unit_in

NO_READING = (-1, -9, -99, -999, -9999)
OTHER_SCALE = 5  # Rush hours are seldom this many times as slow as the usual hour.
_NINES = (999, 999.9, 9999, 9999.9, 99999, 999999, 65535)
_SLOWEST, _FASTEST = 1.0, 250.0  # In km/h, for a vehicle on a road.
SAMPLE = 20_000
_NAME_MARKS = "List the marks for no reading in the option missing, which may be []."


class Reading(NamedTuple):
    """The arguments of `fit_observations` that say how to read a table."""

    arc: Key | None
    value: str | None
    occasion: str | Sequence[str] | None
    columns: Sequence[Hashable] | None
    unit: str | None
    fallback: Quantity | None
    missing: Sequence[float] | None
    totals: bool | None


def unit_of(names: Sequence[str], given: str | None) -> str | None:
    """The unit of speed or time, by the option or else by the names of the columns.

    It is empty for times of an unknown unit, and None for what need not be a time.
    """
    stated = sorted(filter(None, {speed_unit_in(name) or time_unit_in(name) for name in names}))
    if given is not None:
        check_choice("unit", given, [*KILOMETRES_AN_HOUR, *SECONDS])
        if set(stated) - {speed_unit_in(given) or given}:
            warn(f"the name {names[0]!r} states another unit than {given}, which was followed.")
        return given
    if len(stated) > 1:
        raise InputError(f"the columns are in {' and '.join(stated)}; give them all one unit.")
    for name in filter(units.names_a_speed, [] if stated else names):
        raise InputError(f"{name!r} has speeds, which do not add up. Set the option unit.")
    if stated and stated[0] in KILOMETRES_AN_HOUR:
        warn(f"{names[0]!r} has speeds in {stated[0]}, which were made seconds; unit confirms it.")
    return stated[0] if stated else "" if all(map(units.names_a_travel_time, names)) else None


def known_metres(network: Network) -> Floats | None:
    with suppress(InputError):
        return metres_of(network, is_quiet=True)
    return None


def seconds_at(network: Network, speeds: Floats, rows: Ints, unit: str, reading: Reading) -> Floats:
    if reading.missing is None and (is_wild := speeds * KILOMETRES_AN_HOUR[unit] > _FASTEST).any():
        raise InputError(
            f"{is_wild.sum():,} speeds, such as {speeds[is_wild][0]:g}, are above {_FASTEST:g} "
            f"km/h. Check the unit. {_NAME_MARKS}"
        )
    is_zero = speeds == 0
    if is_zero.any():
        warn(f"{is_zero.sum():,} speeds are 0, which gives no time; they were taken as missing.")
    if known_metres(network) is None and "length" not in network.arcs:
        raise InputError(
            f"speeds in the unit {unit} need the network's metres, in a column length."
        )
    metres = metres_of(network)[rows, None]
    return 3.6 * metres / np.where(is_zero, np.nan, speeds * KILOMETRES_AN_HOUR[unit])


def checked_times(
    network: Network, values: Floats, rows: Ints, shares: Floats, unit: str | None, reading: Reading
) -> Floats:
    """The values, less times of 0 on arcs that take time. Other marks and units are refused."""
    speed = np.nan
    if (metres := known_metres(network)) is not None:
        some = slice(None, None, len(rows) // SAMPLE + 1)
        seconds = values[some] * shares[some] * SECONDS[unit or "seconds"]
        speeds = 3.6 * metres[rows[some], None] / np.where(seconds > 0, seconds, np.nan)
        speed = pd.Series(speeds[speeds > 0]).median()
    is_drivable = _SLOWEST <= speed <= _FASTEST
    is_in_kilometres = _SLOWEST <= 1000 * speed <= _FASTEST  # The lengths, that is.
    if unit and not (reading.unit or is_drivable or is_in_kilometres or np.isnan(speed)):
        raise InputError(
            f"as {unit}, the observations and the arcs' lengths give a usual speed of "
            f"{speed:,.3g} km/h. Name their true unit with the option unit."
        )
    top = np.nanmax(values, initial=0)
    has_zeros = (unit is not None or is_drivable) and (values == 0).any()
    if reading.missing is not None or not (has_zeros or top in _NINES):
        return values
    is_plain = (values > 0) & (values != (top if top in _NINES else 0))
    means = pd.DataFrame(np.where(is_plain, values, np.nan)).mean(axis=1)
    usual = means.groupby(rows).transform("median").to_numpy()[:, None]
    if top in _NINES and ((values == top) & (values > OTHER_SCALE * usual)).any():
        raise InputError(f"the value {top:g} is far above its arc's others. {_NAME_MARKS}")
    is_zero = (values == 0) & (usual > 0) & has_zeros
    if is_zero.any() and unit is None:
        raise InputError(f"{is_zero.sum():,} values are 0 on arcs that take time. {_NAME_MARKS}")
    if is_zero.any():
        warn(f"{is_zero.sum():,} times are 0 on arcs that take time; they were taken as missing.")
    return np.where(is_zero, np.nan, values)


def fallback_of(
    network: Network, values: Floats, seen: pd.Series, unit: str | None, reading: Reading
) -> Floats:
    """The fallback's values in the unit of the observations, which `seen` has by arc."""
    name = reading.fallback if isinstance(reading.fallback, str) else ""
    own = time_unit_in(topology_of(network).origin.described(name))
    if own and (reading.unit or unit in KILOMETRES_AN_HOUR):
        return values * SECONDS[own]
    ratio = (seen[seen > 0] / np.where(values > 0, values, np.nan)[seen.index[seen > 0]]).median()
    if own and unit and own != unit:
        clash = f"the observations are in {unit} and the fallback in {own}"
    elif ratio >= OTHER_SCALE or ratio <= 1 / OTHER_SCALE:
        clash = f"the observations are {ratio:.3g} times their arcs' fallback"
    else:
        return values
    raise InputError(
        f"{clash}, and paths add both up. Name the observations' unit with the option unit, and "
        "end the fallback's name with its own, such as _seconds; both then become seconds."
    )


def shares_of(network: Network, matches: Matches, is_a_time: bool, totals: bool | None) -> Any:
    """For each pair, its arc's share of a value that is the total of several arcs in a row."""
    topology = topology_of(network)
    arcs = network.arcs
    key, rows, parts = matches.pairs[["key", "row", "parts"]].to_numpy().T
    if totals is False or not matches.keys or "tail" in matches.keys:
        return np.ones(len(rows))
    ends = np.sort(np.c_[topology.tail[rows], topology.head[rows]], axis=1)
    metres = known_metres(network)
    weights = np.ones(len(rows)) if metres is None else metres[rows] / parts
    # The two directions of a street count once, and so do its copies.
    is_first = ~pd.DataFrame(np.c_[key, ends]).duplicated().to_numpy()
    is_shared = np.bincount(key, is_first)[key] > 1
    if LINE in arcs and SHARE in arcs:
        lines = pd.Series(arcs[LINE].to_numpy()[rows]).groupby(key).transform("nunique")
        if (lines == 1).all():
            return np.where(is_shared, arcs[SHARE].to_numpy()[rows], 1.0)
    if not is_shared.any():
        return np.ones(len(rows))
    fact = f"{len(set(key[is_shared])):,} ids of the observations cover several arcs in a row"
    if metres is None or not (is_a_time or totals):
        raise InputError(
            f"{fact}. Set the option totals to True if a value is their total, to be shared out by "
            "the network's column length; or to False if each arc has the whole value."
        )
    if totals is None:
        warn(f"{fact}; their times were shared out by length.")
    whole = np.bincount(key, weights * is_first)[key]
    return np.divide(weights, whole, out=np.ones(len(rows)), where=is_shared & (whole > 0))
