"""Node labels: when two of them mean one node, and where the nodes lie."""

from __future__ import annotations

import re
import unicodedata
import warnings
from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robustsp.errors import InputError, InputWarning
from robustsp.network.arc_table import as_frame, listed, plain_name, recognised

if TYPE_CHECKING:
    import networkx as nx

SPREADSHEET_ERRORS = frozenset(
    ["#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NULL!", "#NUM!", "#SPILL!", "#CALC!", "#NV"]
)
WHOLE_WITH_A_POINT = re.compile(r"(0|-?[1-9][0-9]*)[.,]00?")
NODE_NAMES = ("node_id", "node", "nodeid", "id", "osmid", "name", "label")
_POINT_NAMES = [
    *[("x", "y"), ("x_coord", "y_coord"), ("lon", "lat"), ("lng", "lat"), ("long", "lat")],
    ("longitude", "latitude"),
]


def spelling(label: Hashable) -> str:
    """A label as text, with accents composed and with 2.0 as 2, since systems differ in both."""
    text = unicodedata.normalize("NFC", str(label))
    return whole[1] if (whole := WHOLE_WITH_A_POINT.fullmatch(text)) else text


def with_one_type_of_label(table: pd.DataFrame) -> pd.DataFrame:
    """The table with 2 and "2" as one node, if one end column has numbers and the other text.

    That is what pandas makes of a file with one label that is no number.
    """
    ends = table["tail"], table["head"]
    if ends[0].dtype == ends[1].dtype and ends[0].dtype != object:
        return table
    types = [pd.api.types.infer_dtype(end) for end in ends]
    if "string" not in types or not {"integer", "floating"} & set(types):
        return table
    name, other = ("tail", "head") if types[0] == "string" else ("head", "tail")
    numbers = {spelling(label): label for label in table[other].dropna().unique().tolist()}
    same = {
        t: numbers[spelling(t)] for t in table[name].dropna().unique() if spelling(t) in numbers
    }
    if not same:
        return table
    labels = [same.get(label, label) for label in table[name].tolist()]
    return table.assign(**{name: pd.Series(labels, table.index, dtype=object)})


def warn_of_twins(labels: Iterable[Hashable]) -> None:
    """Warn if a number and a text are written alike."""
    labels = list(labels)
    numbers = {spelling(label): label for label in labels if isinstance(label, int | float)}
    for label in labels if numbers else []:
        if isinstance(label, str) and spelling(label) in numbers:
            message = (
                f"the number {numbers[spelling(label)]!r} and the text {label!r} are two nodes. "
                "If they are one, give both end columns one type, as with astype(str)."
            )
            return warnings.warn(message, InputWarning, stacklevel=4)
    return None


def coordinates_of_graph(graph: nx.Graph) -> dict[Hashable, tuple[float, float]]:
    coordinates = {}
    for node, data in graph.nodes(data=True):
        try:
            x, y = (data["x"], data["y"]) if "x" in data else data["pos"]
            coordinates[node] = float(x), float(y)
        except (KeyError, TypeError, ValueError):
            continue
    return coordinates


def point_columns(
    columns: Iterable[Hashable], before: str = ""
) -> tuple[Hashable, Hashable] | None:
    """The columns of x and y, if they have one of the usual pairs of names after `before`."""
    columns = listed(columns)
    found = (
        (recognised(columns, before + x), recognised(columns, before + y)) for x, y in _POINT_NAMES
    )
    return next((pair for pair in found if None not in pair), None)


def are_in_degrees(table: pd.DataFrame | None) -> bool:
    """Whether a table's columns of positions are named as degrees, and can be."""
    columns = None if table is None else point_columns(table.columns)
    if table is None or columns is None or not plain_name(columns[1]).startswith("lat"):
        return False
    points = table[list(columns)].apply(pd.to_numeric, errors="coerce")
    return not (points.abs() > [360, 90]).to_numpy().any()


def coordinates_of(given: Any, nodes: Iterable[Hashable]) -> dict[Any, tuple[float, float]]:
    """Positions by label, from a mapping or from a table with a row a node."""
    if given is None or isinstance(given, Mapping):
        return dict(given or {})
    if (table := as_frame(given)) is None:
        try:
            return dict(given)
        except (TypeError, ValueError):
            raise InputError(
                "coordinates must map nodes to (x, y), or be a table of nodes, not "
                f"{type(given).__name__}. Give a file of them to read_network."
            ) from None
    if (columns := point_columns(table.columns)) is None:
        raise InputError("the table of coordinates needs the columns x and y, or lon and lat.")
    points = table[list(columns)].apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float)
    if (bad := np.isnan(points) & table[list(columns)].notna().to_numpy()).any():
        row, side = np.argwhere(bad)[0]
        cell = table[columns[side]].iloc[row]
        raise InputError(f"the coordinate {cell!r} under {columns[side]!r} is not a number.")
    known, names = {spelling(node): node for node in nodes}, {plain_name(c): c for c in table}
    candidates = [table[names[name]] for name in NODE_NAMES if name in names]
    for labels in [*candidates, *([] if candidates else [table.index]), table.iloc[:, 0]]:
        found: dict[Any, tuple[float, float]] = {}
        for label, (x, y) in zip(map(spelling, labels), points.tolist(), strict=True):
            if (
                label in known
                and x == x
                and y == y
                and found.setdefault(known[label], (x, y)) != (x, y)
            ):
                raise InputError(f"the table of coordinates has node {label} at two places.")
        if found:
            return found
    raise InputError(
        "the table of coordinates names no node; label its rows, or add a column node."
    )
