"""From a GeoDataFrame of lines to a table of arcs."""

from __future__ import annotations

import math
import re
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from robustsp.arrays import Floats, Ints
from robustsp.errors import InputError, InputWarning, check_number, import_extra
from robustsp.network.arc_table import find_ends, plain_name, recognised, with_standard_ends
from robustsp.network.geography import (
    chained,
    is_geographic,
    is_on_earth,
    metres_a_height,
    metres_a_unit,
    unwrapped,
)
from robustsp.network.graph import parts_joined_by
from robustsp.network.junctions import ONE_LEVEL, Lines
from robustsp.network.topology import Origin

LINE, SHARE = "line", "line_share"
_NEARLY_MEETS, _ELSEWHERE = 0.5, 30.0  # Metres.
_SUM = re.compile(
    r"(^|_)(len|leng|length|dist|distance|metres|meters|km|miles|feet|time|traveltime|duration"
    r"|seconds|minutes|hours|delay|cost|co|toll|variance)(_|[0-9]*$)"
)
_NO_SUM = re.compile(
    r"speed|max|limit|(^|_)(per|h|id|zone|class|type|code|rate|std|sd|from|to|start|end)(_|$)"
)
_TAGS = ("oneway", "junction", "bridge", "tunnel", "layer", "maxspeed")
_RARER_TAGS = (
    "maxspeed:forward",
    "maxspeed:backward",
    "access",
    "vehicle",
    "motor_vehicle",
    "motorcar",
)
_HIGHWAYS = "motorway trunk primary secondary tertiary residential unclassified service"


class Layer:
    """`table` has the lines under `geometry`. It `is_drawn` if they, not columns, give the ends."""

    def __init__(
        self, frame: Any, origin: Origin, tail: str | None, head: str | None, join: float | None
    ) -> None:
        self._shapely, name = import_extra("shapely", "gis"), frame.active_geometry_name
        self.origin, self.crs = origin, None if frame.crs is None else frame.crs.to_string()
        shapes = np.array(frame[name].array, dtype=object)
        several = self._shapely.get_type_id(shapes) == self._shapely.GeometryType.MULTILINESTRING
        shapes[several] = self._shapely.line_merge(shapes[several], directed=True)
        self.table = _with_tags(pd.DataFrame(frame.drop(columns=name)).assign(geometry=shapes))
        points = self._shapely.get_coordinates(shapes)
        self._check_system(points[np.isfinite(points).all(axis=1)])
        names = find_ends(self.table) or find_ends(self.table.index.names)
        self.is_drawn = tail is None and names is None
        if join is not None:
            check_number("join", join, 0, 1e4)
            if not self.is_drawn:
                self._warn("join makes its own nodes, so the columns of ends are not followed")
        elif not self.is_drawn:
            self._chain_parts()
            if self._names_are_nodes(with_standard_ends(self.table, tail, head), tail is None):
                return
        self.is_drawn = True
        self._draw(join)

    def _warn(self, message: str) -> None:
        place = f"{self.origin.file}: " * bool(self.origin.file)
        warnings.warn(f"{place}{message}.", InputWarning, stacklevel=5)

    def _check_system(self, points: Floats) -> None:
        """Find the metres a unit, unless the coordinates contradict their reference system."""
        self._scale = None
        if not len(points):
            return
        if self.crs and is_geographic(self.crs, points) and (np.abs(points) > [360, 90]).any():
            self._warn(
                f"the coordinates are no longitudes and latitudes in degrees, as {self.crs} would "
                "have them. Their reference system is unknown until you set network.crs"
            )
            self.crs = None
        elif self.crs and is_on_earth(self.crs, points) and not is_geographic(self.crs, points):
            is_small = np.ptp(points, axis=0).max() < 2 and metres_a_height(self.crs) <= 1
            if is_small and is_geographic(None, points):
                self._warn(f"the coordinates look like degrees, but {self.crs} has other units")
        self._scale = metres_a_unit(self.crs, points)

    def _in_metres(self, points: Floats) -> Floats:
        points = unwrapped(points) if is_geographic(self.crs, points) else points
        return points if self._scale is None else points * self._scale

    def _chain_parts(self) -> None:
        """A road between two named nodes is one line, in however many parts it is drawn."""
        shapely, shapes, jumps = self._shapely, self.table["geometry"].to_numpy(copy=True), 0
        is_multi = shapely.get_type_id(shapes) == shapely.GeometryType.MULTILINESTRING
        for row in np.flatnonzero(is_multi & ~shapely.is_empty(shapes)):
            line, has_a_gap = chained([np.array(part.coords) for part in shapes[row].geoms])
            shapes[row], jumps = shapely.linestrings(line), jumps + has_a_gap
        self.table["geometry"] = shapes
        if jumps:
            self._warn(f"{jumps:,} lines have parts that do not meet; straight lines link them")

    def _names_are_nodes(self, table: pd.DataFrame, is_guessed: bool) -> bool:
        """Whether each name in the columns of ends is at one place. Cross streets' are not."""
        if self._scale is None or not (at := points_of_ends(table)):
            return True
        ends, unknown = end_points(table["geometry"].to_numpy()), (np.nan, np.nan)
        labels = [*table["tail"], *table["head"]]
        named = np.array([at.get(label, unknown) for label in labels])
        drawn, named = self._in_metres(np.r_[ends, named]).reshape(2, 2, -1, 2)
        misses = [np.hypot(*(each - named).T).max(axis=1) for each in (drawn, drawn[::-1])]
        if not (is_astray := np.minimum(*misses) > _ELSEWHERE).any():
            return True
        fault = f"{is_astray.sum():,} lines end at other places than their named nodes"
        are_words = all(isinstance(each, str) and not each.isdecimal() for each in at)
        meet = len(np.unique(ends, axis=0)) <= 1.5 * len(table)
        if is_guessed and are_words and meet and is_astray.mean() >= 0.25:
            self._warn(
                f"{fault}, as with the names of cross streets, so the lines' ends became the "
                "nodes. To follow the names, give their columns as tail and head"
            )
            return False
        self._warn(f"{fault}, such as feature {is_astray.argmax() + 1}. The names were followed")
        return True

    def _draw(self, join: float | None) -> None:
        """Put a node wherever lines end, or with `join` wherever they meet. They count from 0."""
        shapely, whole = self._shapely, self.table["geometry"].to_numpy()
        is_line = np.isin(shapely.get_type_id(whole), [1, 5]) & ~shapely.is_empty(whole)
        points, owner = shapely.get_coordinates(whole, return_index=True)
        is_line[owner[~np.isfinite(points).all(axis=1)]] = False
        if not is_line.all():
            row = int(is_line.argmin())
            shape = (
                "empty" if shapely.is_empty(whole[row]) or not whole[row] else whole[row].geom_type
            )
            if not is_line.any():
                place = f"{self.origin.file}: " * bool(self.origin.file)
                raise InputError(f"{place}feature 1 is {shape}, and no other is a line either.")
            left_out = (
                f"{(~is_line).sum():,} features have no line of finite points as their geometry"
            )
            self._warn(f"{left_out}, and were left out; feature {row + 1} is {shape}")
        shapes, line = shapely.get_parts(whole[is_line], return_index=True)
        line = np.flatnonzero(is_line)[line]
        if not len(shapes):
            self.table = self.table.assign(tail=0, head=0)
            return
        vertices, owner = shapely.get_coordinates(shapes, include_z=True, return_index=True)
        nodes = self._nodes_at_ends(vertices, owner)
        table = self.table.take(line).assign(geometry=shapes)
        plane, heights = (
            self._in_metres(vertices[:, :2]),
            vertices[:, 2] * metres_a_height(self.crs),
        )
        lines = Lines(
            table, vertices, plane, heights, owner, nodes, is_geographic(self.crs, points)
        )
        totals = np.bincount(line, lines.lengths)[line]
        share = np.divide(lines.lengths, totals, out=np.ones(len(line)), where=totals > 0)
        if join is None:
            self._warn_if_unjoined(lines)
        else:
            if self._scale is None:
                self._warn("the coordinates have no reference system, so join took them as metres")
            pieces = lines.pieces(join)
            nodes = pd.factorize(np.r_[pieces.tail, pieces.head])[0].reshape(2, -1).T
            line, share, shapes = (
                line[pieces.line],
                share[pieces.line] * pieces.share,
                pieces.shapes,
            )
        table = self.table.rename(columns={"tail": "tail_", "head": "head_"}).take(line)
        self.table = table.assign(geometry=shapes, tail=nodes[:, 0], head=nodes[:, 1])
        self.origin = self.origin.of_rows(line)
        if join is not None or (share < 1).any():
            self._share_out(line, share)

    def _nodes_at_ends(self, vertices: Floats, owner: Ints) -> Ints:
        """Ends are one node if they agree to about a centimetre, and in height."""
        starts = np.searchsorted(owner, np.arange(owner[-1] + 2))
        points, heights = np.hsplit(vertices[np.r_[starts[:-1], starts[1:] - 1]], [2])
        heights = heights * metres_a_height(self.crs)
        if is_geographic(self.crs, points):
            points[:, 0] = np.where(points[:, 0] <= -180 + 5e-8, points[:, 0] + 360, points[:, 0])
            points[:, 0] = np.where(points[:, 0] > 180 + 5e-8, points[:, 0] - 360, points[:, 0])
            digits = 7
        elif self._scale is not None:
            digits = 2 + max(round(math.log10(self._scale.mean())), 0)
        else:
            digits = 7 if np.abs(points).max() < 1000 else 2
        place = pd.factorize(points.round(digits) @ [1, 1j] + 0.0)[0]
        order = np.lexsort([heights[:, 0], place])
        is_above = (np.diff(heights[order, 0]) > ONE_LEVEL) & (np.diff(place[order]) == 0)
        level = np.empty(len(order), dtype=np.intp)
        level[order] = place[order] + np.r_[0, is_above.cumsum()]
        if (
            np.bincount(level)[level[order[np.r_[is_above, 0] | np.r_[0, is_above] > 0]]] < 2
        ).any():
            self._warn(f"at {is_above.sum():,} places lines end at other heights, and stay apart")
        return pd.factorize(level)[0].reshape(2, -1).T

    def _warn_if_unjoined(self, lines: Lines) -> None:
        """Lines that merely cross may be a bridge, unless nothing else connects them."""
        met = lines.meetings(min(_NEARLY_MEETS, float(np.median(lines.lengths)) / 20))
        part = parts_joined_by(lines.nodes.max() + 1, *lines.nodes.T)[lines.nodes[met.line, 0]]
        if len(pairs := np.sort(met.line[met.is_evident | (part[:, 0] != part[:, 1])], axis=1)):
            self._warn(
                f"at {len(np.unique(pairs, axis=0)):,} places a line crosses, ends on the "
                "middle of another or nearly meets it, and they are not joined there. To join "
                "them, set the option join to the largest gap in metres, such as 0.5"
            )

    def _share_out(self, line: Ints, share: Floats) -> None:
        """Each piece gets its share of the sums that we know by name. Others are kept as copies."""
        table, copied = self.table.reset_index(drop=True), {}
        is_cut = bool((share < 1).any())
        for name, cells in (
            table.drop(columns=["tail", "head", "geometry"]).items() if is_cut else ()
        ):
            words = plain_name(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", str(name)))
            if cells.dtype.kind in "fium" and _SUM.search(words) and not _NO_SUM.search(words):
                table[name] = cells * share
            else:
                copied[name] = cells
        self.table = table.rename(columns={LINE: f"{LINE}_", SHARE: f"{SHARE}_"})
        self.table[LINE], self.table[SHARE] = line, share
        self.origin = replace(self.origin, copied=copied)


def _with_tags(table: pd.DataFrame) -> pd.DataFrame:
    """OpenStreetMap's tags as columns, also where GDAL has put them together in `other_tags`."""
    if (column := recognised(table.columns, "other_tags")) is not None:
        for tag in (tag for tag in _TAGS if recognised(table.columns, tag) is None):
            table[tag] = table[column].astype(str).str.extract(f'"{tag}"=>"([^"]*)"')[0]
        for tag in (tag for tag in _RARER_TAGS if recognised(table.columns, tag) is None):
            if (
                (cells := table[column].astype(str).str.extract(f'"{tag}"=>"([^"]*)"')[0])
                .notna()
                .any()
            ):
                table[tag] = cells
    kinds = recognised(table.columns, "highway")
    is_osm = kinds is not None and table[kinds].astype(str).isin(_HIGHWAYS.split()).any()
    has_ways = recognised(table.columns, "oneway", "one_way") is not None
    if is_osm and not has_ways and find_ends([*table, *table.index.names]) is None:
        table["oneway"] = None
    return table


def end_points(shapes: np.ndarray) -> Floats:
    """The first points of all lines and then the last, with NaN for any other shape."""
    shapely = import_extra("shapely", "gis")
    ends = np.concatenate([shapely.get_point(shapes, index) for index in (0, -1)])
    return np.c_[shapely.get_x(ends), shapely.get_y(ends)]


def points_of_ends(table: pd.DataFrame) -> dict[Any, tuple[float, float]]:
    """Each node at the place where most of its lines end. A line may be drawn either way."""
    points = end_points(table["geometry"].to_numpy())
    nodes, labels = pd.factorize(
        np.r_[table["tail"].to_numpy(object), table["head"].to_numpy(object)]
    )
    places, spots = pd.factorize(points @ [1, 1j])
    places = np.r_[places, np.roll(places, len(table))]
    is_known = (places >= 0) & (np.tile(nodes, 2) >= 0)
    pairs, entry = np.unique(
        (np.tile(nodes, 2) * len(spots) + places)[is_known], return_inverse=True
    )
    votes = np.bincount(entry, np.repeat([1.25, 1.0], len(nodes))[is_known])
    node, place = divmod(pairs[votes.argsort(kind="stable")], max(len(spots), 1))
    found = zip(spots[place].real.tolist(), spots[place].imag.tolist(), strict=True)
    return dict(zip(labels[node].tolist(), found, strict=True))
