"""Node labels: when two of them mean one node, and where the nodes lie."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robustsp.errors import InputError, check_choice
from robustsp.network.arc_table import as_frame, listed, plain_name, recognised
from robustsp.network.distinct import distinct

if TYPE_CHECKING:
    import networkx as nx

SPREADSHEET_ERRORS = frozenset(
    ["#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NULL!", "#NUM!", "#SPILL!", "#CALC!", "#NV"]
)
WHOLE_WITH_A_POINT = re.compile(r"^(0|-?[1-9][0-9]*)[.,]00?$")
_SIGNS = str.maketrans("−‘’“”–", "-''\"\"-")
NODE_NAMES = ("node_id", "node", "nodeid", "id", "osmid", "name", "label")
_POINT_NAMES = [("x", "y"), ("x_coord", "y_coord"), ("lon", "lat"), ("lng", "lat"), ("long", "lat")]
_POINT_NAMES += [("longitude", "latitude")]


def spelling(label: Hashable) -> str:
    """A label as text, with accents composed and with 2.0 as 2, since systems differ in both."""
    text = unicodedata.normalize("NFC", str(label))
    whole = WHOLE_WITH_A_POINT.fullmatch(text)
    return whole[1] if whole else text


def with_one_label_a_node(table: pd.DataFrame, rule: str | None) -> pd.DataFrame:
    """The table with the labels that are one node made equal. `Network` has the rules.

    One text in two forms of Unicode is one node. So are 2 and "2" if one end column has numbers
    and the other text, which is what pandas makes of a file with one label that is no number.
    """
    ends = [table["tail"], table["head"]]
    check_choice("rule for labels", rule or "exact", ("exact", "loose"))
    if rule == "exact" or all(end.dtype.kind in "iuf" for end in ends):
        return table
    found = dict.fromkeys([*distinct(ends[0])[1], *distinct(ends[1])[1]])
    texts = [each for each in found if isinstance(each, str) and "\0" not in each]
    labels = [each for each in found.keys() - texts if isinstance(each, int | float | np.number)]
    looks = _looks_of(list(map(spelling, [*labels, *texts])) if labels else texts)
    if len(set(looks)) == len(looks):
        return table
    types = {pd.api.types.infer_dtype(end) for end in ends}
    is_from_a_file = "string" in types and not types.isdisjoint({"integer", "floating"})
    first: dict[Any, Hashable] = {}
    same: dict[Any, Any] = {}
    for label, look in zip([*labels, *texts], looks, strict=True):
        is_a_letter = isinstance(label, str) and len(label) == 1 and label.isalpha()
        same[label] = other = first.setdefault(label if is_a_letter else look, label)
        is_evident = spelling(label) == spelling(other)
        is_evident &= is_from_a_file or isinstance(label, str) == isinstance(other, str)
        if not is_evident and rule is None:
            raise InputError(
                f"the labels {other!a} and {label!a} look alike. Set the option labels to 'loose' "
                "if such labels are one node, or to 'exact' if they are two."
            )
    return table.assign(**{str(end.name): [same.get(each, each) for each in end] for end in ends})


def _looks_of(texts: list[str]) -> list[str]:
    """The texts without letter case, spacing, closing periods, and forms of quotes and dashes."""
    whole = unicodedata.normalize("NFKC", "\0".join(texts) + "\0").translate(_SIGNS).casefold()
    whole = " ".join(whole.split()).replace(" \0", "\0").replace("\0 ", "\0")
    return whole.replace(".\0", "\0").split("\0")[: len(texts)]


def coordinates_of_graph(graph: nx.Graph) -> dict[Hashable, tuple[float, float]]:
    coordinates = {}
    for node, data in graph.nodes(data=True):
        try:
            x, y = (data["x"], data["y"]) if "x" in data else data["pos"]
            coordinates[node] = float(x), float(y)
        except (KeyError, TypeError, ValueError):
            continue
    return coordinates


def point_columns(columns: Iterable[Hashable], before: str = "") -> tuple[Any, Any] | None:
    """The columns of x and y, if they have one of the usual pairs of names after `before`."""
    columns = listed(columns)
    found = ([recognised(columns, before + name) for name in pair] for pair in _POINT_NAMES)
    return next(((x, y) for x, y in found if x is not None and y is not None), None)


def are_in_degrees(table: pd.DataFrame | None) -> bool:
    """Whether a table's columns of positions are named as degrees, and can be."""
    columns = None if table is None else point_columns(table.columns)
    if table is None or columns is None or not plain_name(columns[1]).startswith("lat"):
        return False
    points = table[list(columns)].apply(pd.to_numeric, errors="coerce")
    return not (points.abs() > [360, 90]).to_numpy().any()


def coordinates_of(given: Any, nodes: Iterable[Hashable]) -> dict[Any, tuple[float, float]]:
    """Positions by label, from a mapping or from a table with a row a node."""
    if (table := as_frame(given)) is None:
        try:
            return {} if given is None else dict(given)
        except (TypeError, ValueError):
            raise InputError(
                "coordinates must map nodes to (x, y), or be a table of nodes, not "
                f"{type(given).__name__}. Give a file of them to read_network."
            ) from None
    if (columns := point_columns(table.columns)) is None:
        raise InputError("the table of coordinates needs the columns x and y, or lon and lat.")
    points = table[list(columns)].apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float)
    bad = np.isnan(points) & table[list(columns)].notna().to_numpy()
    if bad.any():
        row, side = np.argwhere(bad)[0]
        cell = table[columns[side]].iloc[row]
        raise InputError(f"the coordinate {cell!r} under {columns[side]!r} is not a number.")
    known = {spelling(node): node for node in nodes}
    names = {plain_name(c): c for c in table}
    candidates = [table[names[name]] for name in NODE_NAMES if name in names]
    for labels in [*candidates, *([] if candidates else [table.index]), table.iloc[:, 0]]:
        found: dict[Any, tuple[float, float]] = {}
        for label, (x, y) in zip(map(spelling, labels), points.tolist(), strict=True):
            is_placed = label in known and not math.isnan(x + y)
            if is_placed and found.setdefault(known[label], (x, y)) != (x, y):
                raise InputError(f"the table of coordinates has node {label} at two places.")
        if found:
            return found
    raise InputError(
        "the table of coordinates names no node; label its rows, or add a column node."
    )
