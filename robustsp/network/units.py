"""The units that a column's name states, as in `length_km` or `speed (mph)`."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping

METRES = {"metres": 1.0, "feet": 0.3048, "kilometres": 1000.0, "miles": 1609.344}
METRES |= {"centimetres": 0.01}
KILOMETRES_AN_HOUR = {"km/h": 1.0, "mph": 1.609344, "m/s": 3.6, "knots": 1.852}
KILOMETRES_AN_HOUR |= {"kmh": 1.0, "kph": 1.0}
SECONDS = {"seconds": 1.0, "minutes": 60.0, "hours": 3600.0}

_LENGTHS = {
    "kilometres": "km|kms|kilomet(er|re)s?",
    "miles": "mi|miles?",
    "feet": "ft|feet|foot",
    "centimetres": "cm|centimet(er|re)s?",
    "metres": "m|met(er|re)s?",
}
_SPEEDS = {
    "km/h": "kph|kmh|kmhr|kmph|km_h|km_hr|km_per_hour",
    "mph": "mph|mi_h|miles_per_hour",
    "m/s": "mps|m_s",
    "knots": "knots?",
}
_TIMES = {"seconds": "s|secs?|seconds", "minutes": "mins?|minutes", "hours": "hrs|hours"}
_OF_TIMES = {"time": "time|times|traveltime|duration|tt|secs?|seconds|minutes"}


def _first_in(name: Hashable, units: Mapping[str, str]) -> str | None:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", str(name))
    words = re.sub(r"[\W_]+", "_", spaced.casefold())
    found = (unit for unit, pattern in units.items() if re.search(f"(^|_)({pattern})(_|$)", words))
    return next(found, None)


def length_unit_in(name: Hashable) -> str | None:
    return None if speed_unit_in(name) else _first_in(name, _LENGTHS)


def speed_unit_in(name: Hashable) -> str | None:
    return _first_in(name, _SPEEDS)


def time_unit_in(name: Hashable) -> str | None:
    """In `min_time`, min is no unit, so only the last word counts."""
    last = re.split(r"[\W_]+", str(name).strip(" .)]"))[-1]
    return None if speed_unit_in(name) else _first_in(last, _TIMES)


def names_a_speed(name: Hashable) -> bool:
    return bool(speed_unit_in(name)) or bool(re.search("speed|velocity", str(name).casefold()))


def names_a_travel_time(name: Hashable) -> bool:
    """A wait or a delay may well be 0, and is no such time."""
    is_a_time = bool(time_unit_in(name) or _first_in(name, _OF_TIMES))
    return is_a_time and not re.search("delay|wait|speed|lost|extra", str(name).casefold())
