"""Positions on the earth or in a plane: distances, the shapes of roads, and tables of lines."""

from __future__ import annotations

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from robustsp.arrays import Floats
from robustsp.errors import InputError, InputWarning, import_extra

LONGITUDE_AND_LATITUDE = "EPSG:4326"
_EARTH_RADIUS = 6_371_009.0
_LINE = re.compile(r"(?i)\s*LINESTRING[ ZM]*\(([^()]*)\)\s*")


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
    return bool(np.abs(points).max() > 1.5 * np.ptp(points, axis=0).max())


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
    if crs is None or crs.upper() == LONGITUDE_AND_LATITUDE:
        return points
    transformer = import_extra("pyproj", "gis").Transformer
    change = transformer.from_crs(_system(crs), LONGITUDE_AND_LATITUDE, always_xy=True)
    return np.array(change.transform(*points.T)).T


def vertices_of(shape: Any) -> Floats | None:
    """The points of a line, given as a shapely object or as well-known text; else None."""
    if getattr(shape, "geom_type", None) == "LineString" and not shape.is_empty:
        return np.array(shape.coords)[:, :2]
    if not (isinstance(shape, str) and (found := _LINE.fullmatch(shape))):
        return None
    try:
        return np.array([point.split()[:2] for point in found[1].split(",")], dtype=float)
    except ValueError:
        return None


def is_geo_frame(table: Any) -> bool:
    return isinstance(table, pd.DataFrame) and bool(getattr(table, "active_geometry_name", None))


def plain_table(frame: Any) -> tuple[pd.DataFrame, str | None]:
    """A GeoDataFrame as a DataFrame with its lines under `geometry`; and its reference system."""
    shapely, name = import_extra("shapely", "gis"), frame.active_geometry_name
    shapes = np.array(frame[name].array, dtype=object)
    several = shapely.get_type_id(shapes) == shapely.GeometryType.MULTILINESTRING
    shapes[several] = shapely.line_merge(shapes[several], directed=True)
    table = pd.DataFrame(frame.drop(columns=name)).assign(geometry=shapes)
    return table, None if frame.crs is None else frame.crs.to_string()


def end_points(shapes: np.ndarray) -> Floats:
    """The first points of all lines and then the last, with NaN for any other shape."""
    shapely = import_extra("shapely", "gis")
    ends = np.concatenate([shapely.get_point(shapes, index) for index in (0, -1)])
    return np.c_[shapely.get_x(ends), shapely.get_y(ends)]


def with_ends_of_lines(table: pd.DataFrame, crs: str | None, place: str) -> pd.DataFrame:
    """The table with a node wherever lines end, to about a centimetre. Nodes count from 0."""
    points = end_points(shapes := table["geometry"].to_numpy())
    if np.isnan(points).any():
        row = int(np.isnan(points).any(axis=1).argmax()) % len(table)
        raise InputError(
            f"{place}feature {row + 1} is {getattr(shapes[row], 'geom_type', 'empty')}, and no "
            "single line, so it has no two ends. Split or drop it, or give columns tail and head."
        )
    digits = 7 if is_geographic(crs, points) or np.abs(points).max(initial=0) < 1000 else 2
    codes, places = pd.factorize(points.round(digits) @ [1, 1j] + 0.0)
    vertices = import_extra("shapely", "gis").get_coordinates(shapes).round(digits) @ [1, 1j]
    if crossings := int(np.isin(vertices, places).sum()) - len(points):
        warnings.warn(
            f"{place}at {crossings:,} places a line ends on the middle of another, and they are "
            "not joined there. Split the lines at their junctions.",
            InputWarning,
            stacklevel=4,
        )
    return table.assign(tail=codes[: len(table)], head=codes[len(table) :])


def points_of_ends(table: pd.DataFrame) -> dict[Any, tuple[float, float]]:
    """Each node at the place where most of its lines end."""
    points = end_points(table["geometry"].to_numpy())
    labels = np.r_[table["tail"].to_numpy(object), table["head"].to_numpy(object)]
    ends = pd.DataFrame({"node": labels, "x": points[:, 0], "y": points[:, 1]}).dropna()
    votes = ends.groupby(["node", "x", "y"], sort=False).size().sort_values(kind="stable")
    return {node: (x, y) for node, x, y in votes.index}
