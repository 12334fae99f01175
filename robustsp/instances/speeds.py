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

from robustsp.errors import InputError, InputWarning, check_choice, check_number
from robustsp.network import Network, NetworkLike, as_network, column_of
from robustsp.network.arc_table import recognised
from robustsp.network.lengths import metres_of

KILOMETRES_AN_HOUR = {
    "km/h": 1.0,
    "mph": 1.609344,
    "m/s": 3.6,
    "knots": 1.852,
    "kmh": 1.0,
    "kph": 1.0,
}
_SPEED = re.compile(rf"([0-9]+(?:\.[0-9]+)?)\s*({'|'.join(KILOMETRES_AN_HOUR)}|)")


def add_travel_times(
    network: NetworkLike,
    *,
    speed: str = "maxspeed",
    length: str | None = None,
    kind: str = "highway",
    default: float | Mapping[str, float] | None = None,
    unit: str = "km/h",
) -> Network:
    """A copy of the network with the columns `speed_kph`, `seconds` and `speed_is_guessed`.

    A `speed` is in `unit`, such as mph, unless it names its own, and a list of them counts as its
    mean. A road with none, or with a word such as `signals`, gets the `default`: a speed, or those
    by `kind` of road. Failing that it gets the mean of its kind, or of all roads, and a warning
    counts those. `length` is a column of metres; by default `length`, or else the roads' shapes are
    measured. A column that the shapes show to be in another unit is converted, with a warning.

    Parameters
    ----------
    network
        A `Network`, a table of arcs or a networkx graph.
    speed
        The column of speed limits.
    length
        The column of lengths.
    kind
        The column of the kinds of road.
    default
        The speed of roads that have none.
    unit
        That of bare numbers: `"km/h"`, `"mph"` or `"m/s"`.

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
    bare = KILOMETRES_AN_HOUR[check_choice("unit", unit, KILOMETRES_AN_HOUR)]
    if speed == "maxspeed":
        speed = recognised(arcs.columns, speed, "max_speed") or speed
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
    if missing := int(speeds.isna().sum()):
        if stated.isna().all():
            raise InputError(f"no road has a speed under {speed!r}; give a default for all.")
        speeds = speeds.fillna(stated.groupby(kinds).transform("mean")).fillna(stated.mean())
        message = (
            f"{missing:,} of {len(arcs):,} roads have no speed, and got the mean of their kind."
        )
        warnings.warn(f"{message} The option default sets others.", InputWarning, stacklevel=2)
    metres = metres_of(network, length)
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


def _kilometres_an_hour(cell: Any, bare: float) -> float:
    found = [each for part in _parts(cell) if (each := _SPEED.fullmatch(part))]
    speeds = [
        float(each[1]) * KILOMETRES_AN_HOUR.get(each[2], bare) for each in found if float(each[1])
    ]
    return sum(speeds) / len(speeds) if speeds else math.nan
