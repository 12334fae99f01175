"""What a car may use at any hour, by OpenStreetMap's tags or by GMNS's allowed uses."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from robustsp.arrays import Ints
from robustsp.network.arc_table import listed, recognised
from robustsp.network.distinct import groups_of

Tags = Mapping[str, str]

OPEN, LOCAL, CLOSED = 0, 1, 2  # A local road is only for trips that start or end on it.
MODES = ("motorcar", "motor_vehicle", "vehicle")  # The keys that bind a car, the closest first.
_ACCESS = dict.fromkeys(["yes", "designated", "permissive", "public", "official"], OPEN)
_ACCESS |= {"discouraged": OPEN, "destination": LOCAL, "no": CLOSED, "private": CLOSED}
_MAIN_ROADS = ("motorway", "trunk", "primary", "secondary", "tertiary")
ROADS = {*_MAIN_ROADS, *(f"{each}_link" for each in _MAIN_ROADS)}
ROADS |= {"unclassified", "residential", "living_street", "service", "road"}
# Cars use these only by a tag that names them, and the others never.
BY_LEAVE = {"track", "pedestrian", "path", "footway", "cycleway", "bridleway", "busway", "ferry"}
_NEVER = {"steps", "corridor", "platform", "elevator", "escalator", "via_ferrata", "bus_guideway"}
_NEVER |= {"construction", "proposed", "abandoned", "raceway", "bikeway", "sidewalk", "crosswalk"}
_OTHER_LINES = ("waterway", "railway", "barrier", "aerialway", "man_made", "power", "other_tags")
_CLOSING = {"impassable": "yes", "smoothness": "impassable", "status": "impassable", "area": "yes"}
_GATES = {"gate", "lift_gate", "swing_gate", "sliding_gate", "bump_gate", "hampshire_gate"}
_GATES |= {"toll_booth", "border_control", "checkpoint", "sally_port", "cattle_grid", "entrance"}
_GATES |= {"height_restrictor", "arch", "kerb", "no"}
_ACCESS_KEYS = [f"{key}{end}" for key in (*MODES, "access") for end in ("", ":conditional")]
TAGS = (*_ACCESS_KEYS, *_CLOSING, "service")
USES = ("allowed_uses", "allow_uses")
_KINDS = ("highway", "fclass", "facility_type")
_CONDITIONAL = re.compile(r"([^@;\s][^@;]*?)\s*@\s*(\([^)]*\)[^;]*|[^;]*)")
_OF_LORRIES = re.compile(r"(weight\w*|length|width|height|axleload)\s*>|hazmat|hgv|trailer|caravan")
_CARS = re.compile(r"(?i)\b(auto|autos|car|cars|all|sov|hov[0-9+]*|drive|motor\w*)\b|^\s*$")


def values_at_any_hour(tags: Tags, keys: Iterable[str]) -> tuple[str | None, list[str]]:
    """The usual value of the first of these keys that has one, and those that overrule it at times.

    A key overrules all later ones, also their conditional values.
    """
    at_times: list[str] = []
    for key in keys:
        if conditional := tags.get(f"{key}:conditional"):
            found = _CONDITIONAL.findall(conditional)
            at_times += [value for value, when in found if not _OF_LORRIES.search(when)]
        if tags.get(key, "unknown") != "unknown":
            return tags[key], at_times
    return None, at_times


def _access(tags: Tags, direction: str, by_default: int) -> int:
    """The strictest access of any hour. A word that lets only others in, such as bus, closes."""
    keys = [name for key in (*MODES, "access") for name in (f"{key}:{direction}", key)]
    usual, at_times = values_at_any_hour(tags, keys)
    values = [each for each in [usual, *at_times] if each not in (None, "none")]
    words = (re.findall(r"\w+", str(value)) or [""] for value in values)
    levels = [min(_ACCESS.get(word, CLOSED) for word in each) for each in words]
    return max(levels + [by_default] * (usual is None), default=OPEN)


def access_to_way(tags: Tags, kind: str, direction: str = "") -> int:
    """`kind` is the way's `highway`, or ferry."""
    if kind in _NEVER or any(tags.get(key) == value for key, value in _CLOSING.items()):
        return CLOSED
    needs_leave = kind in BY_LEAVE or tags.get("service") == "emergency_access"
    has_leave = values_at_any_hour(tags, MODES)[0] is not None or tags.get("ferry") in ROADS
    return CLOSED if needs_leave and not has_leave else _access(tags, direction, OPEN)


def access_past_barrier(tags: Tags) -> int:
    """Any barrier but a gate or its like stops a car, unless its tags of access say otherwise."""
    usual, at_times = values_at_any_hour(tags, ["locked"])
    if "yes" in (usual, *at_times) or tags.get("opening_hours", "24/7") != "24/7":
        return CLOSED
    is_a_gate = tags["barrier"] in _GATES and tags.get("kerb") != "raised"
    return _access(tags, "", OPEN if is_a_gate else CLOSED)


def admits_cars(uses: object) -> bool:
    """By GMNS's `allowed_uses`."""
    return bool(_CARS.search(str(uses)))


def access_to_rows(table: pd.DataFrame) -> tuple[Ints, str]:
    """Each row's access by the table's own tags, and words for the closed ones.

    If all are closed, the network is not meant for cars, and all count as open.
    """
    columns = listed(table.columns)
    if recognised(columns, *_ACCESS_KEYS, *_KINDS, *USES) is None:
        return np.zeros(len(table), dtype=np.intp), ""
    names = {"highway": recognised(columns, *_KINDS), "allowed_uses": recognised(columns, *USES)}
    names |= {key: recognised(columns, key) for key in TAGS}
    names = {key: name for key, name in names.items() if name is not None}
    is_osm = recognised(columns, "highway", "fclass") is not None
    has_other_lines = is_osm and recognised(columns, *_OTHER_LINES) is not None
    group, firsts = groups_of(table, names.values())
    levels: list[int] = []
    example = ""
    for row in firsts[list(names.values())].to_numpy(object):
        cells = zip(names, row, pd.notna(row), strict=True)
        tags = {key: str(cell).strip().lower() for key, cell, is_given in cells if is_given}
        # Other tables have their own words under a name such as access.
        tags = {k: v for k, v in tags.items() if v and (is_osm or k not in TAGS or v in _ACCESS)}
        # A stream or a railway has no highway, and like a path it is closed without leave.
        kind = tags.get("highway", "path" if has_other_lines else "").partition("_grade")[0]
        is_for_cars = admits_cars(tags.get("allowed_uses", ""))
        levels.append(access_to_way(tags, kind) if is_for_cars else CLOSED)
        if levels[-1] == CLOSED and not example:
            example = ", ".join(f"{key} {value}" for key, value in tags.items()) or "no highway"
    access = np.array(levels, dtype=np.intp)[group]
    if (count := np.count_nonzero(access == CLOSED)) in (0, len(table)):
        return access % CLOSED, ""
    return access, f"{count:,} of {len(table):,} rows are not for cars, as those with {example}"
