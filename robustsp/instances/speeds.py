"""Travel times from speed limits as OpenStreetMap has them."""

from __future__ import annotations

import copy
import math
import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from robustsp.arrays import Floats
from robustsp.errors import InputError, InputWarning, check_number
from robustsp.network import (
    Network,
    NetworkLike,
    as_network,
    column_of,
    lines_of,
    points_of,
    topology_of,
    values_of,
)
from robustsp.network.geography import distances_between, in_degrees, is_geographic

_KILOMETRES = {"": 1.0, "km/h": 1.0, "kmh": 1.0, "kph": 1.0, "mph": 1.609344, "knots": 1.852}
_SPEED = re.compile(r"([0-9]+(?:\.[0-9]+)?)\s*(km/h|kmh|kph|mph|knots|)")


def add_travel_times(
    network: NetworkLike,
    *,
    speed: str = "maxspeed",
    length: str | None = None,
    kind: str = "highway",
    default: float | Mapping[str, float] | None = None,
) -> Network:
    """A copy of the network with the columns `speed_kph`, `seconds` and `speed_is_guessed`.

    A `speed` is in km/h unless it says mph or knots, and a list of them counts as its mean. A road
    with none, or with a word such as `signals`, gets the `default`: km/h, or those by `kind` of
    road. Failing that it gets the mean of its kind, or of all roads, and a warning counts those.
    `length` is a column of metres; by default `length`, or else the roads' shapes are measured.

    >>> import pandas as pd
    >>> road = pd.DataFrame({"u": [1], "v": [2], "length": 1609.344, "maxspeed": "30 mph"})
    >>> rsp.add_travel_times(road).arcs["seconds"].round(6).tolist()
    [120.0]
    """
    network = as_network(network)
    arcs, cells = network.arcs, None
    if speed != "maxspeed" or speed in arcs or default is None:
        cells = column_of(network, speed, "speed")
    stated = pd.Series(
        [_kilometres_an_hour(cell) for cell in cells] if cells is not None else math.nan, arcs.index
    )
    has_kinds = kind != "highway" or kind in arcs or isinstance(default, Mapping)
    named = [_parts(cell)[0] for cell in column_of(network, kind, "kind")] if has_kinds else ""
    kinds, speeds = pd.Series(named, arcs.index), stated
    if isinstance(default, Mapping):
        given = {k: check_number(f"the speed of {k}", v, 1e-3, 1e6) for k, v in default.items()}
        speeds = speeds.fillna(kinds.map(given))
    elif default is not None:
        speeds = speeds.fillna(check_number("the default speed", default, 1e-3, 1e6))
    if missing := int(speeds.isna().sum()):
        if stated.isna().all():
            raise InputError(f"no road has a speed under {speed!r}; give a default for all.")
        speeds = speeds.fillna(stated.groupby(kinds).transform("mean")).fillna(stated.mean())
        message = (
            f"{missing:,} of {len(arcs):,} roads have no speed, and got the mean of their kind."
        )
        warnings.warn(f"{message} The option default sets others.", InputWarning, stacklevel=2)
    is_given = length is not None or "length" in arcs
    metres = values_of(network, length or "length", "length") if is_given else _measured(network)
    timed = copy.copy(network)
    timed.arcs = arcs.assign(
        speed_kph=speeds, seconds=3.6 * metres / speeds, speed_is_guessed=stated.isna()
    )
    return timed


def _parts(cell: Any) -> list[str]:
    """The items of a list, which files hold as text such as "['a', 'b']" or "a;b"."""
    if isinstance(cell, list | tuple | np.ndarray):
        cell = ";".join(map(str, cell))
    text = re.sub(r"^([0-9]+),([0-9])\b", r"\1.\2", str(cell).lower())
    return [part.strip(" '\"[]()") for part in re.split("[;|,]", text)]


def _kilometres_an_hour(cell: Any) -> float:
    found = [each for part in _parts(cell) if (each := _SPEED.fullmatch(part))]
    speeds = [float(each[1]) * _KILOMETRES[each[2]] for each in found if float(each[1])]
    return sum(speeds) / len(speeds) if speeds else math.nan


def _measured(network: Network) -> Floats:
    if network.crs is None and not is_geographic(None, points_of(network)):
        raise InputError("the coordinates' unit is unknown; name a column of metres with length.")
    lines = lines_of(network, np.arange(len(network.arcs)))
    points = in_degrees(np.concatenate(lines), network.crs)
    steps = np.append(distances_between(points[:-1], points[1:], True), 0.0)
    ends = np.cumsum([len(line) for line in lines])
    steps[ends - 1] = 0.0
    metres = np.add.reduceat(steps, np.r_[0, ends[:-1]])
    if np.isnan(metres).any():
        place = topology_of(network).place(int(np.isnan(metres).argmax()))
        raise InputError(f"{place} has no coordinates; name a column of metres with length.")
    return metres
