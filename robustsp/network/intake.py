"""From a table, matrix, layer or graph as the user has it, to a table with a row an arc."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from robustsp.errors import InputError, check_flag, warn
from robustsp.network import arc_table
from robustsp.network.arc_table import as_frame, find_ends, is_matrix, listed, recognised
from robustsp.network.cars import CLOSED, LOCAL, USES, access_to_rows
from robustsp.network.directions import NAMES, directed
from robustsp.network.distinct import distinct
from robustsp.network.geography import is_geo_frame
from robustsp.network.layers import Layer, points_of_ends, with_tags
from robustsp.network.node_labels import coordinates_of_graph, with_one_label_a_node
from robustsp.network.rules import with_rules
from robustsp.network.topology import IS_COPY, Origin

_ARE_ARCS = "robustsp_arcs"  # In a table's attrs: its column of directions is dealt with.


class Intake:
    """`Network` has the arguments. With an `origin` and no `direction`, the rows are arcs as is."""

    def __init__(
        self,
        given: Any,
        origin: Origin | None,
        tail: str | None,
        head: str | None,
        direction: str | bool | None,
        undirected: bool,
        join: float | str | None,
        labels: str | None,
        zeros: str | None,
        crs: str | None,
    ) -> None:
        if not isinstance(direction, str | bool | None):
            raise InputError(f"direction must be a column's name or False, not {direction!r}.")
        if check_flag("undirected", undirected) and isinstance(direction, str):
            raise InputError("undirected makes every row two-way; give that or direction.")
        self.origin = origin or Origin()
        self.crs = crs
        self.nodes: list[Hashable] = []
        self.coordinates: dict[Any, tuple[float, float]] = {}
        self._is_drawn = False
        frame = as_frame(given)
        if join is not None and not is_geo_frame(frame):
            raise InputError("join is for a layer of lines, such as a GeoDataFrame or a shapefile.")
        is_raw = frame is not None and (origin is None or direction is not None)
        reads_tags = is_raw and direction is not False
        if frame is None:
            self._take_graph(given, tail, head)
        elif not is_raw:
            self.table = arc_table.with_standard_ends(frame, tail, head)
        else:
            if origin is None:
                self.origin = Origin(
                    index=frame.index, is_renumbered=_names_other_rows(frame.index)
                )
                direction = False if direction is None and _ARE_ARCS in frame.attrs else direction
            if direction in (None, True) and {"a_node", "direction"} <= set(listed(frame.columns)):
                direction = None if undirected else "direction"  # AequilibraE's.
            frame = with_tags(frame) if is_geo_frame(frame) else frame
            frame = self._roads(frame) if reads_tags else frame
            self._take_table(frame, (tail, head), join, zeros)
            self.table = with_one_label_a_node(self.table, labels)
            self.coordinates = points_of_ends(self.table) if is_geo_frame(frame) else {}
        if undirected:
            self._add_ways_back()
        elif direction or (is_raw and direction is None):
            self._follow(direction if isinstance(direction, str) else None)
        if reads_tags and IS_COPY not in self.table:
            is_local = access_to_rows(self.table)[0] == LOCAL
            if is_local.any():
                self.table, self.origin = with_rules(self.table, self.origin, {}, is_local)
        self._mark()

    def _take_graph(self, graph: Any, tail: str | None, head: str | None) -> None:
        table, keys = arc_table.table_of_graph(graph)
        self.table = arc_table.with_standard_ends(table, tail, head)
        self.origin = replace(self.origin, keys=keys)
        self.nodes = list(graph.nodes)
        self.coordinates = coordinates_of_graph(graph)
        self.crs = self.crs or str(graph.graph.get("crs") or "") or None

    def _roads(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The rows that cars may use, unless `allowed_uses` gives most of them to other modes."""
        access, cause = access_to_rows(frame)
        rows = np.flatnonzero(access != CLOSED)
        if not cause or (recognised(frame.columns, *USES) and 2 * len(rows) < len(frame)):
            return frame
        warn(self.origin.about(f"{cause}. They were left out; direction=False keeps every row."))
        self.origin = self.origin.of_rows(rows)
        return frame.take(rows)

    def _take_table(
        self, frame: pd.DataFrame, ends: Any, join: float | str | None, zeros: str | None
    ) -> None:
        if is_geo_frame(frame):
            layer = Layer(frame, self.origin, ends, join, self.crs)
            frame = layer.table
            self.origin = layer.origin
            self.crs = layer.crs
            self._is_drawn = layer.is_drawn
            ends = ("tail", "head") if layer.is_drawn else ends
        elif not (ends[0] or find_ends(frame.columns)) and is_matrix(frame.index, frame.columns):
            self.nodes = listed(frame.index)
            frame, rows = arc_table.table_of_matrix(frame, zeros)
            self.origin = replace(self.origin.of_rows(rows), index=None)
        self.table = arc_table.with_standard_ends(frame, *ends)

    def _follow(self, column: str | None) -> None:
        if (found := directed(self.table, self.origin, column)) is not None:
            # The ends of closed rows stay nodes.
            self.nodes += [*distinct(self.table["tail"])[1], *distinct(self.table["head"])[1]]
            self.table, self.origin = found
        elif self._is_drawn and len(self.table) > 1:
            # Some layers have a line for each direction of a street.
            lines = set(self.table["geometry"])
            if 10 * sum(line.reverse() in lines for line in lines) < len(lines):
                raise InputError(
                    "no column says which way the lines run. Set the option undirected if all are "
                    "two-way, or direction to False if each is one-way as it is drawn."
                )

    def _add_ways_back(self) -> None:
        count = len(self.table)
        back = self.table.assign(tail=self.table["head"], head=self.table["tail"])
        self.table = pd.concat([self.table, back], ignore_index=True)
        rows = np.tile(np.arange(count), 2)
        self.origin = replace(self.origin, keys=None).of_rows(rows, np.arange(2 * count) >= count)

    def _mark(self) -> None:
        """Let tables that are made from this one show that they are."""
        if recognised(self.table.columns, *NAMES, "reverse_cost") is not None:
            self.table.attrs = {**self.table.attrs, _ARE_ARCS: True}
        # If the user's table had the labels 0 to n − 1 too, only a name tells the two apart.
        index = self.origin.index
        rows = self.origin.rows
        positions = self.table.index
        if index is not None and len(index) == len(positions) and index.dtype.kind in "iu":
            own = index if rows is None else index[rows]
            if not own.equals(positions) and index.sort_values().equals(positions):
                self.table = self.table.rename_axis(f"{index.name or 'arc'}_position")


def _names_other_rows(index: pd.Index) -> bool:
    """Whether some label of an index is the position of another row than its own."""
    if index.nlevels > 1 or index.dtype.kind not in "iuf":
        return False
    labels = index.to_numpy(dtype=float, na_value=np.nan)
    return bool(((labels >= 0) & (labels < len(index)) & (labels != np.arange(len(index)))).any())
