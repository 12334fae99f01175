"""From a GeoDataFrame of lines to a table of arcs."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from robustsp.arrays import Floats, Ints
from robustsp.errors import InputError, check_choice, check_number, import_extra, warn
from robustsp.network import geography
from robustsp.network.arc_table import find_ends, plain_name, recognised, with_standard_ends
from robustsp.network.cars import ROADS, TAGS
from robustsp.network.geography import is_geographic, is_on_earth, metres_a_height, metres_a_unit
from robustsp.network.graph import parts_joined_by
from robustsp.network.junctions import ONE_LEVEL, Lines, Meetings, Pieces
from robustsp.network.topology import Origin

LINE = "line"
SHARE = "line_share"
_NEARLY_MEETS = 0.5
_ELSEWHERE = 30.0  # Metres.
_SUM = re.compile(
    r"(^|_)(len|leng|length|dist|distance|metres|meters|km|miles|feet|time|traveltime|duration"
    r"|seconds|minutes|hours|delay|cost|co|toll|variance)(_|[0-9]*$)"
)
_NO_SUM = re.compile(
    r"speed|max|limit|(^|_)(per|h|id|zone|class|type|code|rate|std|sd|from|to|start|end)(_|$)"
)
_TAGS = ("oneway", "junction", "bridge", "tunnel", "layer", "maxspeed", *TAGS)
_TAGS += ("maxspeed:forward", "maxspeed:backward")


class Layer:
    """`table` has the lines under `geometry`. It `is_drawn` if they, not columns, give the ends."""

    def __init__(self, frame: Any, origin: Origin, ends: Any, join: Any, crs: str | None) -> None:
        self._shapely = import_extra("shapely", "gis")
        self.origin = origin
        self.crs = crs or (None if frame.crs is None else frame.crs.to_string())
        name = frame.active_geometry_name
        shapes = np.array(frame[name].array, dtype=object)
        several = self._shapely.get_type_id(shapes) == self._shapely.GeometryType.MULTILINESTRING
        shapes[several] = self._shapely.line_merge(shapes[several], directed=True)
        self.table = pd.DataFrame(frame.drop(columns=name)).assign(geometry=shapes)
        points = self._shapely.get_coordinates(shapes)
        self._check_system(points[np.isfinite(points).all(axis=1)], is_confirmed=crs is not None)
        self.is_drawn = ends[0] is None and not find_ends([*self.table, *self.table.index.names])
        if isinstance(join, str):
            check_choice("way to join", join, ("ends", "vertices"))
        elif join is not None:
            check_number("join", join, 0, 1e4)
        if join is not None and not self.is_drawn:
            warn("join makes its own nodes, so the columns of ends are not followed.")
        elif not self.is_drawn:
            self._chain_parts()
            if self._names_are_nodes(with_standard_ends(self.table, *ends), ends[0] is None):
                return
        self.is_drawn = True
        self._draw(join)

    def _check_system(self, points: Floats, is_confirmed: bool) -> None:
        """Find the metres a unit, unless the coordinates contradict their reference system."""
        self._scale = None
        if not len(points):
            return
        if self.crs and is_geographic(self.crs, points) and (np.abs(points) > [360, 90]).any():
            warn(
                f"the coordinates are no longitudes and latitudes in degrees, as {self.crs} would "
                "have them. Their reference system is unknown until you set the option crs."
            )
            self.crs = None
        elif self.crs and is_on_earth(self.crs, points) and not is_geographic(self.crs, points):
            is_small = np.ptp(points, axis=0).max() < 20 and metres_a_height(self.crs) <= 1
            if is_small and is_geographic(None, points) and not is_confirmed:
                raise InputError(
                    f"the coordinates look like degrees, but {self.crs} has other units. Name the "
                    "right reference system with the option crs, such as EPSG:4326."
                )
        self._scale = metres_a_unit(self.crs, points)

    def _in_metres(self, points: Floats) -> Floats:
        points = geography.unwrapped(points) if is_geographic(self.crs, points) else points
        return points if self._scale is None else points * self._scale

    def _chain_parts(self) -> None:
        """A road between two named nodes is one line, in however many parts it is drawn."""
        shapely = self._shapely
        shapes = self.table["geometry"].to_numpy(copy=True)
        jumps = 0
        is_multi = shapely.get_type_id(shapes) == shapely.GeometryType.MULTILINESTRING
        for row in np.flatnonzero(is_multi & ~shapely.is_empty(shapes)):
            line, has_a_gap = geography.chained(
                [np.array(part.coords) for part in shapes[row].geoms]
            )
            shapes[row] = shapely.linestrings(line)
            jumps = jumps + has_a_gap
        self.table["geometry"] = shapes
        if jumps:
            warn(f"{jumps:,} lines have parts that do not meet; straight lines link them.")

    def _names_are_nodes(self, table: pd.DataFrame, is_guessed: bool) -> bool:
        """Whether each name in the columns of ends is at one place. Cross streets' are not."""
        if self._scale is None or not (at := points_of_ends(table)):
            return True
        ends = end_points(table["geometry"].to_numpy())
        unknown = (np.nan, np.nan)
        labels = [*table["tail"], *table["head"]]
        named = np.array([at.get(label, unknown) for label in labels])
        drawn, named = self._in_metres(np.r_[ends, named]).reshape(2, 2, -1, 2)
        misses = [np.hypot(*(each - named).T).max(axis=1) for each in (drawn, drawn[::-1])]
        is_astray = np.minimum(*misses) > _ELSEWHERE
        if not is_astray.any():
            return True
        fault = f"{is_astray.sum():,} lines end at other places than their named nodes"
        are_words = all(isinstance(each, str) and not each.isdecimal() for each in at)
        meet = len(np.unique(ends, axis=0)) <= 1.5 * len(table)
        if is_guessed and are_words and meet and is_astray.mean() >= 0.25:
            warn(
                f"{fault}, as with the names of cross streets, so the lines' ends became the "
                "nodes. To follow the names, give their columns as tail and head."
            )
            return False
        warn(f"{fault}, such as feature {is_astray.argmax() + 1}. The names were followed.")
        return True

    def _draw(self, join: float | str | None) -> None:
        """Put a node wherever lines end or are joined. The nodes count from 0."""
        shapely = self._shapely
        whole = self.table["geometry"].to_numpy()
        is_line = np.isin(shapely.get_type_id(whole), [1, 5]) & ~shapely.is_empty(whole)
        points, owner = shapely.get_coordinates(whole, return_index=True)
        is_line[owner[~np.isfinite(points).all(axis=1)]] = False
        if not is_line.all():
            row = int(is_line.argmin())
            shape = f"feature {row + 1} is {whole[row].geom_type if whole[row] else 'empty'}"
            if not is_line.any():
                raise InputError(f"{shape}, and no other is a line either.")
            count = np.count_nonzero(~is_line)
            warn(f"{count:,} features have no line of finite points, and were left out; {shape}.")
        shapes, line = shapely.get_parts(whole[is_line], return_index=True)
        line = np.flatnonzero(is_line)[line]
        if not len(shapes):
            self.table = self.table.assign(tail=0, head=0)
            return
        vertices, owner = shapely.get_coordinates(shapes, include_z=True, return_index=True)
        nodes = self._nodes_at_ends(vertices, owner)
        table = self.table.take(line).assign(geometry=shapes)
        plane = self._in_metres(vertices[:, :2])
        heights = vertices[:, 2] * metres_a_height(self.crs)
        in_degrees = is_geographic(self.crs, points)
        lines = Lines(table, vertices, plane, heights, owner, nodes, in_degrees)
        totals = np.bincount(line, lines.lengths)[line]
        share = np.divide(lines.lengths, totals, out=np.ones(len(line)), where=totals > 0)
        if (pieces := self._joined(lines, join)) is not None:
            nodes = pd.factorize(np.r_[pieces.tail, pieces.head])[0].reshape(2, -1).T
            line = line[pieces.line]
            share = share[pieces.line] * pieces.share
            shapes = pieces.shapes
        table = self.table.rename(columns={"tail": "tail_", "head": "head_"}).take(line)
        self.table = table.assign(geometry=shapes, tail=nodes[:, 0], head=nodes[:, 1])
        self.origin = self.origin.of_rows(line)
        if pieces is not None or (share < 1).any():
            self._share_out(share)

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
        is_parted = np.r_[is_above, False] | np.r_[False, is_above]
        if (np.bincount(level)[level[order[is_parted]]] < 2).any():
            warn(f"at {is_above.sum():,} places lines end at other heights, and stay apart.")
        return pd.factorize(level)[0].reshape(2, -1).T

    def _joined(self, lines: Lines, join: float | str | None) -> Pieces | None:
        """The pieces of the lines, unless they join only at their ends."""
        if join == "ends":
            return None
        if join is not None and not isinstance(join, str):
            if self._scale is None:
                warn("the coordinates have no reference system, so join took them as metres.")
            return lines.pieces(lines.meetings(join), join)
        met = lines.meetings(min(_NEARLY_MEETS, float(np.median(lines.lengths)) / 20))
        # In OpenStreetMap, ways that share no vertex do not meet.
        if join is None and recognised(self.table.columns, "osm_id", "osmid") is None:
            _refuse_unjoined(lines, met)
        shared = Meetings._make(part[met.is_shared] for part in met)
        return lines.pieces(shared, 0) if len(shared.line) else None

    def _share_out(self, share: Floats) -> None:
        """Each piece gets its share of the sums that we know by name. Others are kept as copies."""
        table = self.table.reset_index(drop=True)
        copied = {}
        is_cut = bool((share < 1).any())
        if is_cut:
            for name in table.columns.drop(["tail", "head", "geometry"]):
                words = plain_name(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", str(name)))
                is_a_sum = _SUM.search(words) and not _NO_SUM.search(words)
                if is_a_sum and table[name].dtype.kind in "fium":
                    table[name] = table[name] * share
                else:
                    copied[name] = table[name].copy()
        self.table = table.rename(columns={LINE: f"{LINE}_", SHARE: f"{SHARE}_"})
        self.table[LINE] = self.origin.rows
        self.table[SHARE] = share
        if is_cut:
            self.origin = replace(self.origin, copied=copied, index=None)


def _refuse_unjoined(lines: Lines, met: Meetings) -> None:
    """Lines that merely cross may be a bridge, unless nothing else connects them."""
    links = np.r_[lines.nodes, lines.nodes[met.line[met.is_shared], 0]]
    part = parts_joined_by(lines.nodes.max() + 1, *links.T)[lines.nodes[met.line, 0]]
    pair = np.sort(met.line, axis=1) @ [len(lines.table), 1]
    is_doubtful = met.is_evident | (part[:, 0] != part[:, 1])
    if count := len(np.setdiff1d(pair[is_doubtful], pair[met.is_shared])):
        raise InputError(
            f"at {count:,} places a line crosses, ends on the middle of another or nearly meets "
            "it, with no vertex in common. Set the option join: to the largest gap in metres, "
            "such as 0.5, if those are junctions; or to 'vertices' if they are not."
        )


def with_tags(table: pd.DataFrame) -> pd.DataFrame:
    """OpenStreetMap's tags as columns, also where GDAL has put them together in `other_tags`."""
    if (column := recognised(table.columns, "other_tags")) is not None:
        others = table[column].astype(str)
        for tag in (tag for tag in _TAGS if recognised(table.columns, tag) is None):
            if others.str.contains(f'"{tag}"=>', regex=False, na=False).any():
                table = table.assign(**{tag: others.str.extract(f'"{tag}"=>"([^"]*)"')[0]})
    kinds = recognised(table.columns, "highway")
    is_osm = column is not None or (kinds and table[kinds].astype(str).isin(ROADS).any())
    has_ways = recognised(table.columns, "oneway", "one_way") is not None
    if is_osm and not has_ways and find_ends([*table, *table.index.names]) is None:
        return table.assign(oneway=None)
    return table


def end_points(shapes: np.ndarray) -> Floats:
    """The first points of all lines and then the last, with NaN for any other shape."""
    shapely = import_extra("shapely", "gis")
    ends = np.concatenate([shapely.get_point(shapes, index) for index in (0, -1)])
    return np.c_[shapely.get_x(ends), shapely.get_y(ends)]


def points_of_ends(table: pd.DataFrame) -> dict[Any, tuple[float, float]]:
    """Each node at the place where most of its lines end. A line may be drawn either way."""
    points = end_points(table["geometry"].to_numpy())
    labels = np.r_[table["tail"].to_numpy(object), table["head"].to_numpy(object)]
    nodes, names = pd.factorize(labels)
    other_ends = np.roll(points, len(table), axis=0)
    votes = pd.DataFrame(np.r_[points, other_ends], columns=["x", "y"])
    votes = votes.assign(node=np.tile(nodes, 2), weight=np.repeat([1.25, 1.0], len(nodes)))
    sums = votes[votes["node"] >= 0].groupby(["node", "x", "y"], sort=False)["weight"].sum()
    return {names[node]: (x, y) for node, x, y in sums.sort_values(kind="stable").index.tolist()}
