"""Positions on the earth or in a plane: reference systems, distances and the shapes of roads."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from robustsp.arrays import Floats
from robustsp.errors import InputError, import_extra

LONGITUDE_AND_LATITUDE = "EPSG:4326"
_EARTH_RADIUS = 6_371_009.0
_LINE = re.compile(r"(?i)\s*(MULTI)?LINESTRING[ ZM]*\(")


def is_geographic(crs: str | None, points: Floats) -> bool:
    """Whether points are longitudes and latitudes.

    With no reference system they are taken so if they are in range, not all whole, and further
    from (0, 0) than they are from each other.
    """
    if crs is not None:
        return crs.upper() == LONGITUDE_AND_LATITUDE or bool(_system(crs).is_geographic)
    points = points[np.isfinite(points).all(axis=1)]
    if not len(points) or (np.abs(points) > [180, 90]).any() or (points == points.round()).all():
        return False
    return bool(np.abs(points).max() > 1.5 * np.ptp(unwrapped(points), axis=0).max())


def is_on_earth(crs: str | None, points: Floats) -> bool:
    """Whether points can be put on a map of the world, as those of a site's own grid cannot."""
    return is_geographic(crs, points) or (crs is not None and not _system(crs).is_engineering)


def unwrapped(degrees: Floats) -> Floats:
    """Longitudes that go on beyond 180, where that keeps the points together."""
    x = degrees[:, 0]
    known = x[np.isfinite(x)]
    if not len(known) or np.ptp(known) <= max(180, np.ptp(known % 360)):
        return degrees
    return np.c_[x % 360, degrees[:, 1:]]


def metres_between(one: Floats, other: Floats, crs: str | None) -> Floats:
    """With no reference system, the points are degrees."""
    if crs is not None and not is_on_earth(crs, one):
        return np.hypot(*(one - other).T) * _system(crs).axis_info[0].unit_conversion_factor
    return distances_between(in_degrees(one, crs), in_degrees(other, crs), True)


def metres_a_height(crs: str | None) -> float:
    """The metres in a unit of height. With no axis of its own, it is a plane's unit or a metre."""
    if crs is None or crs.upper() == LONGITUDE_AND_LATITUDE:
        return 1.0
    system = _system(crs)
    axes = system.axis_info
    if not axes or (len(axes) < 3 and system.is_geographic):
        return 1.0
    return float(axes[-1].unit_conversion_factor)


def metres_a_unit(crs: str | None, points: Floats) -> Floats | None:
    """The ground's metres for one unit of x and one of y, amid the points; None if unknown."""
    is_in_degrees = is_geographic(crs, points)
    if crs is None and not is_in_degrees:
        return None
    middle = np.nanmedian(unwrapped(points) if is_in_degrees else points, axis=0)[None]
    step = 1e-4  # About ten metres, as in a plane.
    if crs is not None and not is_in_degrees:
        step = 10.0 / _system(crs).axis_info[0].unit_conversion_factor
    scale = metres_between(middle + step * np.eye(2), middle.repeat(2, axis=0), crs) / step
    if not is_in_degrees and np.ptp(scale) < 0.01 * scale.max():  # It keeps angles, as most do.
        scale[:] = scale.mean()
    return scale if (scale > 0).all() else None


@lru_cache(maxsize=16)
def _system(crs: str) -> Any:
    pyproj = import_extra("pyproj", "gis")
    try:
        return pyproj.CRS(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(f"{crs[:60]!r} is no known reference system.") from None


def distances_between(one: Floats, other: Floats, on_earth: bool) -> Floats:
    """Along a great circle in metres, or in a straight line in the points' own unit."""
    if not on_earth:
        return np.hypot(*(one - other).T)
    (x1, y1), (x2, y2) = np.radians(one).T, np.radians(other).T
    half = np.sin((y2 - y1) / 2) ** 2 + np.cos(y1) * np.cos(y2) * np.sin((x2 - x1) / 2) ** 2
    return 2 * _EARTH_RADIUS * np.arcsin(np.sqrt(np.clip(half, 0, 1)))


def in_degrees(points: Floats, crs: str | None) -> Floats:
    """Longitudes and latitudes, from points in any reference system."""
    if crs is None or crs.upper() == LONGITUDE_AND_LATITUDE or not is_on_earth(crs, points):
        return points
    transformer = import_extra("pyproj", "gis").Transformer
    change = transformer.from_crs(_system(crs), LONGITUDE_AND_LATITUDE, always_xy=True)
    return np.array(change.transform(*points.T)).T


def vertices_of(shape: Any) -> Floats | None:
    """The points of a line, given as a shapely object or as well-known text; else None."""
    if getattr(shape, "geom_type", None) == "LineString" and not shape.is_empty:
        return np.array(shape.coords)[:, :2]
    if not (isinstance(shape, str) and _LINE.match(shape)):
        return None
    try:
        parts = (part.split(",") for part in re.findall(r"\(([^()]*)\)", shape))
        return chained([np.array([each.split()[:2] for each in p], dtype=float) for p in parts])[0]
    except (ValueError, IndexError):
        return None


def chained(parts: list[Floats]) -> tuple[Floats, bool]:
    """One line through all parts, each at the nearest end so far; and whether it has to jump."""
    line = parts[0]
    left = parts[1:]
    jumps = False
    while left:
        ends = np.array([[part[0, :2], part[-1, :2]] for part in left])
        steps = np.abs(ends[None] - line[[-1, 0], None, None, :2])
        steps[..., 0] = np.where(steps[..., 0] == 360, 0, steps[..., 0])  # The antimeridian.
        gaps = steps.sum(axis=3)
        at_start, number, by_its_end = np.unravel_index(gaps.argmin(), gaps.shape)
        part = left.pop(number)[:: -1 if by_its_end else 1]
        jumps = jumps or bool(gaps.min())
        line = np.r_[part[::-1], line] if at_start else np.r_[line, part]
    return line, jumps


def is_geo_frame(table: Any) -> bool:
    return isinstance(table, pd.DataFrame) and bool(getattr(table, "active_geometry_name", None))
