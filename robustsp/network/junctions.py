"""Where lines meet, and their pieces between such places. Lengths here are in metres."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from robustsp.arrays import Floats, Ints, Mask
from robustsp.errors import import_extra
from robustsp.network.arc_table import recognised
from robustsp.network.geography import unwrapped
from robustsp.network.graph import parts_joined_by

ONE_LEVEL = 2.0  # Heights that differ by no more than this are taken as equal.
_ROUNDING = 1e-3
_NO = ("", "no", "n", "f", "false", "0", "0.0", "none", "null")


class Meetings(NamedTuple):
    """Each has two lines, with the metres along each.

    It is `evident` unless they merely cross, and `shared` if both have a vertex there.
    """

    line: Ints
    along: Floats
    is_evident: Mask
    is_shared: Mask


class Pieces(NamedTuple):
    line: Ints
    share: Floats
    tail: Ints
    head: Ints
    shapes: np.ndarray


@dataclass(frozen=True, eq=False)
class Lines:
    """Lines as their vertices, in order.

    Attributes
    ----------
    vertices
        x, y and the height or NaN, as given. They may be `in_degrees`.
    plane, heights
        The same in metres.
    owner
        Each vertex's line.
    nodes
        For each line, the nodes at its two ends before any joining.
    """

    table: pd.DataFrame
    vertices: Floats
    plane: Floats
    heights: Floats
    owner: Ints
    nodes: Ints
    in_degrees: bool

    @cached_property
    def _ends(self) -> Ints:
        starts = np.searchsorted(self.owner, np.arange(len(self.table) + 1))
        return np.c_[starts[:-1], starts[1:] - 1]

    @cached_property
    def _run(self) -> Floats:
        """The metres to each vertex if all lines are laid end to end, a metre apart."""
        steps = np.hypot(*np.diff(self.plane, axis=0).T)
        return np.r_[0.0, np.where(np.diff(self.owner) == 0, steps, 1.0).cumsum()]

    @cached_property
    def _along(self) -> Floats:
        return self._run - self._run[self._ends[self.owner, 0]]

    @cached_property
    def lengths(self) -> Floats:
        return self._along[self._ends[:, 1]]

    def meetings(self, reach: float) -> Meetings:
        """Where lines cross or touch, or an end lies within `reach`, and no node is there yet."""
        shapely = import_extra("shapely", "gis")
        reach = max(reach, _ROUNDING)
        first = np.flatnonzero((np.diff(self.owner) == 0) & (np.diff(self._run) > 0))
        segments = shapely.linestrings(np.stack([self.plane[first], self.plane[first + 1]], 1))
        tree = shapely.STRtree(segments)
        found = self._crossings(tree, first), self._near_ends(tree, first, reach)
        vertex, beyond = (np.concatenate(each) for each in zip(*found, strict=True))
        line = self.owner[vertex]
        along = self._along[vertex] + beyond
        is_at_a_vertex = self._is_at_a_vertex(vertex, beyond)
        run = self._run[vertex] + beyond
        x, y, heights = (np.interp(run, self._run, each) for each in (*self.plane.T, self.heights))
        is_shared = is_at_a_vertex.all(axis=1) & (np.hypot(np.diff(x), np.diff(y))[:, 0] <= 0.01)
        length = self.lengths[line]
        is_end = np.minimum(along, length - along) <= reach
        is_last = along > length / 2
        along = np.where(is_end, is_last * length, along)
        # Lines shorter than the reach are no gaps; else a finely drawn bend would shrink to a node.
        is_short = self.lengths <= 2 * reach
        cluster = parts_joined_by(self.nodes.max() + 1, *self.nodes[is_short].T)
        near = cluster[self.nodes[line, is_last.astype(int)]]
        is_joined = is_end.all(axis=1) & (near[:, 0] == near[:, 1])
        is_joined |= (line[:, 0] == line[:, 1]) & (np.ptp(along, axis=1) <= 3 * reach)
        is_new = ~is_joined & self._may_join(line, is_end) & ~(np.ptp(heights, axis=1) > ONE_LEVEL)
        is_new[is_new] = ~self._are_copies(line[is_new], is_end[is_new])
        is_evident = (is_at_a_vertex | is_end).any(axis=1)
        return Meetings(line[is_new], along[is_new], is_evident[is_new], is_shared[is_new])

    def _is_at_a_vertex(self, vertex: Ints, beyond: Floats) -> Mask:
        step = self._run[np.minimum(vertex + 1, len(self._run) - 1)] - self._run[vertex]
        return np.minimum(beyond, step - beyond) <= _ROUNDING

    def _crossings(self, tree: Any, first: Ints) -> tuple[Ints, Floats]:
        """Pairs of a vertex and the metres beyond it, as are those of `_near_ends`."""
        shapely = import_extra("shapely", "gis")
        segments = tree.geometries
        pairs = tree.query(segments).T
        pairs = pairs[pairs[:, 0] < pairs[:, 1]]
        # Most neighbours share only a node, or follow each other on a line.
        node_at = np.full(len(self.owner), -1)
        node_at[self._ends] = self.nodes
        one, other = (node_at[first[side, None] + [0, 1]] for side in pairs.T)
        share_a_node = ((one[:, :, None] == other[:, None]) & (one[:, :, None] >= 0)).any((1, 2))
        pairs = pairs[~share_a_node & (np.diff(first[pairs])[:, 0] > 1)]
        common = shapely.intersection(*segments[pairs.T])
        is_point = (shapely.get_type_id(common) == 0) & ~shapely.is_empty(common)
        pairs = pairs[is_point]
        points = common[is_point]
        return first[pairs], shapely.line_locate_point(segments[pairs], points[:, None])

    def _near_ends(self, tree: Any, first: Ints, reach: float) -> tuple[Ints, Floats]:
        """Each end with the nearest place on each line within reach, its own start aside."""
        shapely = import_extra("shapely", "gis")
        ends = self._ends.ravel()
        points = shapely.points(self.plane[ends])
        end, segment = tree.query(points, "dwithin", distance=reach)
        beyond = shapely.line_locate_point(tree.geometries[segment], points[end])
        is_other = np.abs(self._run[first[segment]] + beyond - self._run[ends[end]]) > 3 * reach
        is_other |= self.owner[first[segment]] != end // 2
        end, segment, beyond = end[is_other], segment[is_other], beyond[is_other]
        order = shapely.distance(points[end], tree.geometries[segment]).argsort(kind="stable")
        pair = end[order] * len(self.table) + self.owner[first[segment[order]]]
        kept = order[np.unique(pair, return_index=True)[1]]
        return np.c_[ends[end[kept]], first[segment[kept]]], np.c_[0 * kept, beyond[kept]]

    def _may_join(self, line: Ints, is_end: Mask) -> Mask:
        """The middle of a line joins its own layer, and on the ground also any other line's end."""
        table = self.table
        is_aloft = np.zeros(len(self.table), dtype=bool)
        layer = 0 * self.lengths
        for name in ("bridge", "tunnel"):
            if (column := recognised(table.columns, name)) is not None:
                words = table[column].astype(str).str.strip().str.lower()
                is_aloft |= (table[column].notna() & ~words.isin(_NO)).to_numpy()
        if (column := recognised(table.columns, "layer")) is not None:
            layer = pd.to_numeric(table[column], errors="coerce").fillna(0).to_numpy(float)
        own = layer[line]
        is_level = (own == own[:, ::-1]) | (is_end[:, ::-1] & (own == 0))
        return (is_end | (~is_aloft[line] & is_level)).all(axis=1)

    def _are_copies(self, line: Ints, is_end: Mask) -> Mask:
        """A street that is drawn once each way does not meet itself at every vertex."""
        shapes = self.table["geometry"].to_numpy()
        nodes = np.sort(self.nodes[line], axis=2)
        found = (nodes[:, 0] == nodes[:, 1]).all(axis=1) & (line[:, 0] != line[:, 1])
        found &= ~is_end.any(axis=1)
        found[found] = import_extra("shapely", "gis").equals(*shapes[line[found].T])
        return found

    def pieces(self, met: Meetings, reach: float) -> Pieces:
        """The lines, cut where they meet. Cuts within `reach` of each other are one."""
        count = len(self.table)
        line = np.r_[np.arange(count).repeat(2), met.line.ravel()]
        along = np.r_[np.c_[np.zeros(count), self.lengths].ravel(), met.along.ravel()]
        is_last = (np.arange(len(line)) % 2 == 1) & (np.arange(len(line)) < 2 * count)
        order = np.lexsort([is_last, along, line])
        is_new = (np.diff(line[order]) > 0) | (np.diff(along[order]) > max(reach, _ROUNDING))
        # A line keeps its two ends, however short it is.
        at_the_end = (along == self.lengths[line])[order]
        is_new |= (at_the_end[1:] & ~at_the_end[:-1]) | (is_last & (along == 0))[order][1:]
        station = np.empty(len(line), dtype=np.intp)
        heads = order[np.r_[True, is_new]]
        station[order] = np.r_[0, is_new.cumsum()]
        one = np.r_[station[: 2 * count], station[2 * count :: 2]]
        other = np.r_[len(heads) + self.nodes.ravel(), station[2 * count + 1 :: 2]]
        node = parts_joined_by(len(heads) + self.nodes.max() + 1, one, other)
        start = np.flatnonzero(np.diff(line[heads]) == 0)
        line = line[heads[start]]
        (begin, end) = (along[heads[start + n]] for n in (0, 1))
        length = self.lengths[line]
        share = np.divide(end - begin, length, out=np.ones(len(line)), where=length > 0)
        shapes = self.table["geometry"].to_numpy()[line]
        is_cut = share < 1
        shapes[is_cut] = self._stretches(line[is_cut], begin[is_cut], end[is_cut])
        return Pieces(line, share, node[start], node[start + 1], shapes)

    def _stretches(self, line: Ints, begin: Floats, end: Floats) -> np.ndarray:
        shapely = import_extra("shapely", "gis")
        run = self._run
        begin, end = (run[self._ends[line, 0]] + each for each in (begin, end))
        after = np.searchsorted(run, begin + _ROUNDING / 9)
        sizes = np.maximum(np.searchsorted(run, end - _ROUNDING / 9) - after, 0) + 2
        piece = np.arange(len(line)).repeat(sizes)
        last = sizes.cumsum() - 1
        places = run[after[piece] + np.arange(len(piece)) - (last - sizes + 2)[piece]]
        places[last - sizes + 1] = begin
        places[last] = end
        given = self.vertices
        across = self.vertices
        if self.in_degrees:
            across = np.c_[unwrapped(given[:, :2]), given[:, 2]]
        points = np.stack([np.interp(places, run, each) for each in across.T], axis=1)
        if not np.array_equal(across[:, 0], given[:, 0]):  # The lines cross the antimeridian.
            points[points[:, 0] > 180, 0] -= 360
        return shapely.linestrings(points[:, : 2 + np.isfinite(points).all()], indices=piece)
