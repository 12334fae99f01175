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

from robustsp.errors import InputError, InputWarning, check_choice, check_number, warn
from robustsp.instances.cars import not_for_cars
from robustsp.network import Network, NetworkLike, as_network, column_of, topology_of
from robustsp.network.arc_table import recognised
from robustsp.network.lengths import metres_of
from robustsp.network.units import KILOMETRES_AN_HOUR, speed_unit_in

_SPEED_NAMES = ("free_speed", "speed_limit", "speedlimit", "speed_kph", "speed_mph", "speed")
_SPEED = re.compile(rf"([0-9]+(?:\.[0-9]+)?)\s*({'|'.join(KILOMETRES_AN_HOUR)}|)")


class _Default(str):
    """A default that can be told from the same text given on purpose."""


_UNLESS_STATED = _Default("km/h")


def add_travel_times(
    network: NetworkLike,
    *,
    speed: str = "maxspeed",
    length: str | None = None,
    kind: str = "highway",
    default: float | Mapping[str, float] | None = None,
    unit: str = _UNLESS_STATED,
) -> Network:
    """A copy of the network with the columns `speed_kph`, `seconds` and `speed_is_guessed`.

    A `speed` is in `unit`, such as mph, unless it names its own, and a list of them counts as its
    mean. A road with none, or with a word such as `signals`, gets the `default`: a speed, or those
    by `kind` of road. Failing that it gets the mean of its kind, or of all roads, and a warning
    counts those. `length` is a column of metres; by default `length`, or else the roads' shapes are
    measured. A column that the shapes show to be in another unit is converted, with a warning.
    Lines that the table says are not for cars, such as steps, are closed with a warning.

    Parameters
    ----------
    network
        A `Network`, a table of arcs or a networkx graph.
    speed
        The column of speed limits; by default `maxspeed`, or one such as `free_speed`.
    length
        The column of lengths.
    kind
        The column of the kinds of road.
    default
        The speed of roads that have none.
    unit
        That of bare numbers: `"km/h"`, `"mph"` or `"m/s"`. By default it is the one that the
        column's name or GMNS's config states, or else km/h.

    Returns
    -------
    Network
        The copy.

    Examples
    --------
    >>> import pandas as pd
    >>> road = pd.DataFrame({"u": [1], "v": [2], "length": 1609.344, "maxspeed": "30 mph"})
    >>> rsp.add_travel_times(road).arcs["seconds"].round(6).tolist()
    [120.0]
    """
    network = as_network(network)
    arcs, cells = network.arcs, None
    if speed == "maxspeed":
        others = _SPEED_NAMES if default is None else ()
        speed = recognised(arcs.columns, speed, "max_speed", *others) or speed
    bare = KILOMETRES_AN_HOUR[_unit_of(network, speed, unit)]
    is_closed, cause = not_for_cars(arcs)
    if cause:
        warn(f"{cause}. They were closed, with infinite seconds.")
    if speed != "maxspeed" or speed in arcs or default is None:
        cells = column_of(network, speed, "speed")
    stated = pd.Series(
        [_kilometres_an_hour(cell, bare) for cell in cells] if cells is not None else math.nan,
        arcs.index,
    )
    has_kinds = kind != "highway" or recognised(arcs.columns, kind) or isinstance(default, Mapping)
    named = [_parts(cell)[0] for cell in column_of(network, kind, "kind")] if has_kinds else ""
    kinds, speeds = pd.Series(named, arcs.index), stated
    if isinstance(default, Mapping):
        given = {
            str(k).lower(): bare * check_number(f"the speed of {k}", v, 1e-3, 1e6)
            for k, v in default.items()
        }
        speeds = speeds.fillna(kinds.map(given))
    elif default is not None:
        speeds = speeds.fillna(bare * check_number("the default speed", default, 1e-3, 1e6))
    stated = stated.mask(is_closed)
    if missing := int((speeds.isna() & ~is_closed).sum()):
        if stated.isna().all():
            raise InputError(f"no road has a speed under {speed!r}; give a default for all.")
        speeds = speeds.fillna(stated.groupby(kinds).transform("mean")).fillna(stated.mean())
        message = (
            f"{missing:,} of {len(arcs):,} roads have no speed, and got the mean of their kind."
        )
        warnings.warn(f"{message} The option default sets others.", InputWarning, stacklevel=2)
    metres = metres_of(network, length)
    timed = copy.copy(network)
    seconds = np.where(is_closed, math.inf, 3.6 * metres / speeds)
    is_guessed = stated.isna() & ~is_closed
    timed.arcs = arcs.assign(
        speed_kph=speeds.mask(is_closed, 0), seconds=seconds, speed_is_guessed=is_guessed
    )
    return timed


def _unit_of(network: Network, column: str, unit: str) -> str:
    stated = speed_unit_in(column) or topology_of(network).origin.units.get(column)
    if unit is _UNLESS_STATED:
        return stated or "km/h"
    check_choice("unit", unit, KILOMETRES_AN_HOUR)
    if stated and KILOMETRES_AN_HOUR[stated] != KILOMETRES_AN_HOUR[unit]:
        warn(f"the column {column!r} is said to be in {stated}, but the unit {unit} was followed.")
    return unit


def _parts(cell: Any) -> list[str]:
    """The items of a list, which files hold as text such as "['a', 'b']" or "a;b"."""
    if isinstance(cell, list | tuple | np.ndarray):
        cell = ";".join(map(str, cell))
    text = re.sub(r"^([0-9]+),([0-9])\b", r"\1.\2", str(cell).lower())
    return [part.strip(" '\"[]()") for part in re.split("[;|,]", text)]


def _kilometres_an_hour(cell: Any, bare: float) -> float:
    found = [each for part in _parts(cell) if (each := _SPEED.fullmatch(part))]
    speeds = [
        float(each[1]) * KILOMETRES_AN_HOUR.get(each[2], bare) for each in found if float(each[1])
    ]
    return sum(speeds) / len(speeds) if speeds else math.nan
