"""Which lines a car may use, by OpenStreetMap's tags or by GMNS's allowed uses."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from robustsp.arrays import Mask
from robustsp.network.arc_table import recognised

_MAIN_ROADS = ("motorway", "trunk", "primary", "secondary", "tertiary")
ROADS = {*_MAIN_ROADS, *(f"{each}_link" for each in _MAIN_ROADS)}
ROADS |= {"unclassified", "residential", "living_street", "service", "road"}
# The keys that bind a car. Of those that a way has, the first counts.
MODES = ("motorcar", "motor_vehicle", "vehicle")
_OPEN_TO_ALL = {"yes", "designated", "permissive"}
_BARRED = {"no", "private", "permit", "customers", "delivery", "agricultural", "forestry"}
_BARRED |= {"military", "emergency", "psv", "bus", "use_sidepath"}
_NO_ROADS = {"footway", "steps", "path", "pedestrian", "cycleway", "bridleway", "corridor"}
_NO_ROADS |= {"platform", "elevator", "escalator", "via_ferrata", "busway", "bus_guideway", "track"}
_NO_ROADS |= {
    "construction",
    "proposed",
    "abandoned",
    "raceway",
    "bikeway",
    "sidewalk",
    "crosswalk",
}
_OTHER_LINES = ("waterway", "railway", "barrier", "aerialway", "man_made", "power", "other_tags")
_CARS = re.compile(r"\b(auto|autos|car|cars|all|sov|hov[0-9+]*|drive|motor\w*)\b")


def access_of(tags: Mapping[str, Any], direction: str | None = None) -> str | None:
    """The value of the most specific tag that says whether a car may pass."""
    for key in (*MODES, "access"):
        for name in (f"{key}:{direction}", key):
            if isinstance(value := tags.get(name), str) and value:
                return value
    return None


def is_barred(access: str | None) -> bool:
    return access is not None and {part.strip() for part in access.split(";")} <= _BARRED


def is_a_road(tags: Mapping[str, str]) -> bool:
    """A track counts only if a tag lets cars on it."""
    if tags.get("highway") == "track":
        return any(tags.get(mode) in _OPEN_TO_ALL for mode in MODES)
    return tags.get("highway") in ROADS and tags.get("area") != "yes"


def not_for_cars(arcs: pd.DataFrame) -> tuple[Mask, str]:
    """The rows that the table itself says no car may use, and the words for the first of them.

    If that is all of them, the network is not meant for cars, and none is given.
    """
    causes = np.full(len(arcs), "", dtype=object)

    def words(name: str) -> pd.Series:
        cells = arcs[name].astype(object)
        return cells.where(cells.notna(), "").map(str).str.strip().str.lower()

    def blame(is_wrong: Any, cause: Any) -> None:
        causes[np.asarray(is_wrong, dtype=bool)] = np.broadcast_to(cause, len(arcs))[is_wrong]

    tags = {key: name for key in (*MODES, "access") if (name := recognised(arcs.columns, key))}
    access = pd.Series("", arcs.index)
    for name in reversed(tags.values()):
        access = access.mask((own := words(name)) != "", own)
    blame(access.map(lambda each: is_barred(each or None)).to_numpy(bool), "access " + access)
    if (name := recognised(arcs.columns, "highway", "fclass", "facility_type")) is not None:
        kinds = words(name)
        is_no_road = kinds.isin(_NO_ROADS) & ~((kinds == "track") & access.isin(_OPEN_TO_ALL))
        blame(is_no_road.to_numpy(), f"{name} " + kinds)
        if name == "highway" and recognised(arcs.columns, *_OTHER_LINES) is not None:
            blame((kinds == "").to_numpy(), "no highway, as on a stream or a railway")
    if (name := recognised(arcs.columns, "allowed_uses", "allow_uses")) is not None:
        uses = words(name)
        has_cars = uses.map(lambda each: not each or bool(_CARS.search(each)))
        blame(~has_cars.to_numpy(bool), f"{name} " + uses)
    is_wrong = causes != ""
    if is_wrong.all() or not is_wrong.any():
        return np.zeros(len(arcs), dtype=bool), ""
    count, example = is_wrong.sum(), causes[is_wrong][0]
    return (
        is_wrong,
        f"{count:,} of {len(arcs):,} arcs are not for cars, such as those with {example}",
    )


def hidden_non_roads(arcs: pd.DataFrame) -> str:
    """The words for lines that are not for cars, if the table could pass for one of roads.

    It cannot if its own `allowed_uses` give most links to other modes.
    """
    is_wrong, cause = not_for_cars(arcs)
    has_modes = recognised(arcs.columns, "allowed_uses", "allow_uses") is not None
    return "" if cause and has_modes and is_wrong.mean() > 0.5 else cause
