"""Travel times from speed limits as OpenStreetMap has them."""

from __future__ import annotations

import copy
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from robustsp.arrays import Floats, Mask
from robustsp.errors import InputError, check_choice, check_number, warn
from robustsp.network import Network, NetworkLike, as_network, column_of, topology_of
from robustsp.network.arc_table import find_column, recognised
from robustsp.network.cars import CLOSED, access_to_rows
from robustsp.network.distinct import by_distinct, distinct
from robustsp.network.lengths import metres_of
from robustsp.network.units import KILOMETRES_AN_HOUR, speed_unit_in

_SPEED_NAMES = ("free_speed", "speed_limit", "speedlimit", "speed_kph", "speed_mph", "speed")
_SPEED = re.compile(rf"([0-9]+(?:\.[0-9]+)?)\s*({'|'.join(KILOMETRES_AN_HOUR)}|)")
_POSTED_ZONE = re.compile(r"([a-z]{2})[-a-z]*:(?:zone:?)?([0-9]+)")  # Such as DE:zone30.
# OpenStreetMap's implicit limits, such as DE:urban: the zone, its km/h, and where that holds.
_ZONES = """
urban 50 at au be be-vlg be-wal bg ch cz de dk ee es fi fr gr hr hu it lt lv nl no pl pt ro rs se
urban 50 si sk ua; urban 60 by ru za; urban 30 be-bru; bicycle_road 30 at de
rural 70 be-bru be-vlg se; rural 80 ch dk fi fr nl no rs; rural 100 at de za
rural 90 be-wal bg by cz ee es gr hr hu it lt lv pl pt ro ru si sk ua
trunk 100 at ch nl ro; trunk 110 cz hu it; motorway 110 by no ru se; motorway 120 be ch es fi pt za
motorway 130 at cz de dk fr gr hr hu it nl ro rs si sk ua; motorway 140 bg pl
living_street 7 at de; living_street 20 be by ch cz fr lv pl ru ua
nsl_restricted 48.28 gb uk; nsl_single 96.56 gb uk; nsl_dual 112.65 gb uk; motorway 112.65 gb uk
"""
_IMPLICIT = {"walk": 7.0, "none": 130.0} | {
    f"{country}:{zone}": float(speed)
    for zone, speed, *countries in map(str.split, re.split("[;\n]", _ZONES.strip()))
    for country in countries
}
_USUAL = {"motorway": 110.0, "trunk": 80.0, "primary": 60.0, "secondary": 50.0, "tertiary": 40.0}
_USUAL |= {f"{kind}_link": 0.7 * speed for kind, speed in _USUAL.items()}
_USUAL |= {"unclassified": 40, "residential": 30, "road": 30, "busway": 30, "service": 20}
_USUAL |= dict.fromkeys(["track", "ferry"], 15)
_USUAL |= dict.fromkeys(["living_street", "pedestrian", "path", "footway", "cycleway"], 10)
_ENOUGH_LIMITS = 0.2  # The share of a kind's roads whose limits may speak for the others.


def add_travel_times(
    network: NetworkLike,
    *,
    speed: str = "maxspeed",
    length: str | None = None,
    kind: str = "highway",
    default: float | Mapping[str, float] | None = None,
    unit: str | None = None,
) -> Network:
    """A copy of the network with the columns `speed_kph`, `seconds` and `speed_is_guessed`.

    `speed` is the column of limits; by default `maxspeed`, or one such as `free_speed`. A bare
    number is in `unit` (km/h, mph or m/s), by default the one that the table states, or else km/h.
    A road with no limit gets the `default`: a speed, or those by `kind` of road. Failing that it
    gets the mean or the usual speed of its kind, with a warning. `length` is a column of metres;
    by default `length`, or else the roads' shapes are measured.

    Examples
    --------
    >>> import pandas as pd
    >>> road = pd.DataFrame({"u": [1], "v": [2], "length": 1609.344, "maxspeed": "30 mph"})
    >>> rsp.add_travel_times(road).arcs["seconds"].round(6).tolist()
    [120.0]
    """
    network = as_network(network)
    arcs = network.arcs
    if speed == "maxspeed":
        others = _SPEED_NAMES if default is None else ()
        speed = recognised(arcs.columns, speed, "max_speed", *others) or speed
    if kind == "highway":
        kind = recognised(arcs.columns, kind, "fclass") or kind
    bare = KILOMETRES_AN_HOUR[_unit_of(network, speed, unit)]
    access, cause = access_to_rows(arcs)
    if cause:
        warn(f"{cause}. They were closed, with infinite seconds.")
    is_closed = access == CLOSED
    stated = np.full(len(arcs), np.nan)
    if speed != "maxspeed" or speed in arcs or (default is None and kind not in arcs):
        stated = by_distinct(_cells(network, speed), lambda cell: _limit(cell, bare), np.nan)
    is_guessed = np.isnan(stated) & ~is_closed
    speeds = np.where(is_closed, 0.0, stated)
    if is_guessed.any() or default is not None:
        has_kinds = kind != "highway" or kind in arcs or isinstance(default, Mapping)
        kinds = _cells(network, kind) if has_kinds else np.zeros(len(arcs))
        speeds[is_guessed] = _guesses(stated, kinds, is_guessed, default, bare)
    seconds = np.full(len(arcs), np.inf)
    np.divide(3.6 * metres_of(network, length), speeds, out=seconds, where=~is_closed)
    timed = copy.copy(network)
    timed.arcs = arcs.assign(speed_kph=speeds, seconds=seconds, speed_is_guessed=is_guessed)
    return timed


def _cells(network: Network, name: str) -> Any:
    if name in topology_of(network).origin.doubts:
        return column_of(network, name, "speed")
    return network.arcs[find_column(name, network.arcs.columns)]


def _guesses(stated: Floats, kinds: Any, is_lacking: Mask, default: Any, bare: float) -> Floats:
    """The speeds of the roads that lack one. A limit says nothing of roads of another kind."""
    numbers, found = distinct(by_distinct(kinds, lambda cell: _parts(cell)[0], ""))
    given = np.full(len(found), np.nan)
    if isinstance(default, Mapping):
        for kind, speed in default.items():
            is_it = [each == str(kind).lower() for each in found]
            given[is_it] = bare * check_number(f"the speed of {kind}", speed, 1e-3, 1e6)
    elif default is not None:
        given[:] = bare * check_number("the default speed", default, 1e-3, 1e6)
    limits = pd.Series(stated).groupby(numbers)
    means = limits.mean().where(limits.count() >= _ENOUGH_LIMITS * limits.size())
    speeds = pd.Series(given).fillna(means).fillna(pd.Series(found).map(_USUAL)).to_numpy(float)
    lacking = numbers[is_lacking]
    is_unknown = np.isnan(speeds[lacking])
    if is_unknown.any():
        raise InputError(
            f"{is_unknown.sum():,} roads have no speed, and too few others of their kind have one. "
            "Give them a speed with the option default."
        )
    if count := np.isnan(given[lacking]).sum():
        warn(
            f"{count:,} of {len(stated):,} roads have no speed, and got the mean or the usual one "
            "of their kind. The option default sets others."
        )
    return speeds[lacking]


def _unit_of(network: Network, column: str, unit: str | None) -> str:
    origin = topology_of(network).origin
    stated = speed_unit_in(origin.described(column))
    if unit is None and stated is None and column in origin.units:
        raise InputError(
            f"the unit of {origin.described(column)!r} is unknown; set the option unit."
        )
    if unit is None:
        return stated or "km/h"
    check_choice("unit", unit, KILOMETRES_AN_HOUR)
    if stated and KILOMETRES_AN_HOUR[stated] != KILOMETRES_AN_HOUR[unit]:
        warn(f"the column {column!r} is said to be in {stated}, but the unit {unit} was followed.")
    return unit


def _parts(cell: Any) -> list[str]:
    """The items of a list, which files hold as text such as "['a', 'b']" or "a;b"."""
    text = re.sub(r"^([0-9]+),([0-9])\b", r"\1.\2", str(cell).lower())
    return [part.strip(" '\"[]()") for part in re.split("[;|,]", text)]


def _limit(cell: Any, bare: float) -> float:
    """In km/h, or NaN. `bare` is the km/h of one unit of a bare number."""
    speeds = []
    for part in _parts(cell):
        if number := _SPEED.fullmatch(part):
            speeds.append(float(number[1]) * KILOMETRES_AN_HOUR.get(number[2], bare))
        elif zone := _POSTED_ZONE.fullmatch(part):
            is_in_miles = zone[1] in ("gb", "uk", "us")
            speeds.append(float(zone[2]) * KILOMETRES_AN_HOUR["mph" if is_in_miles else "km/h"])
        else:
            speeds.append(_IMPLICIT.get(re.sub(r".*:walk", "walk", part), 0))
    return sum(speeds) / np.count_nonzero(speeds) if any(speeds) else math.nan
