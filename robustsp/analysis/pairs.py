"""Lists of sources and targets."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from robustsp.arrays import Floats
from robustsp.errors import InputError, check_whole, import_extra, warn
from robustsp.io.side_tables import read_keyed
from robustsp.io.source import Source
from robustsp.io.tntp import read_demands
from robustsp.network import Network, points_of
from robustsp.network.arc_table import as_frame, find_ends, plain_name
from robustsp.network.geography import distances_between, is_geographic
from robustsp.network.network import locator_of
from robustsp.network.node_labels import are_in_degrees, point_columns
from robustsp.network.quantities import as_numbers
from robustsp.network.topology import Origin
from robustsp.problems import Problem, core_of

Pair = tuple[Hashable, Hashable]
_ENDS = [("source", "target"), ("from", "to"), ("origin", "destination"), ("start", "end")]
_ENDS += [("origin", "dest"), ("o", "d"), ("pickup", "dropoff")]


def _point_columns(columns: Any) -> list[tuple[Hashable, Hashable]] | None:
    """The columns of the sources' and the targets' x and y, such as from_lon and from_lat."""
    found = ([point_columns(columns, f"{end}_") for end in ends] for ends in _ENDS)
    return next(([both[0], both[1]] for both in found if both[0] and both[1]), None)


def _labels_among(names: list[Any]) -> Any:
    return find_ends(names) or ([] if _point_columns(names) else None)


class Unplaced(str):
    """Stands for the ends of a trip that has no nodes, and says why."""


def _nearest_pairs(
    network: Network, table: pd.DataFrame, origin: Origin, columns: Any
) -> list[Pair]:
    names = [name for pair in columns for name in pair]
    asked = np.stack([as_numbers(table[name].to_numpy()) for name in names], axis=1)
    pairs: dict[int, Pair] = {}
    for row, column in np.argwhere(~np.isfinite(asked))[::-1].tolist():
        fault = Unplaced(f"{origin.cell(row, names[column], 'pairs')} has no coordinate.")
        pairs[row] = fault, fault
    rows = np.flatnonzero(np.isfinite(asked).all(axis=1))
    points = asked[rows].reshape(-1, 2)
    if are_in_degrees(table[list(columns[0])].set_axis(_bare(columns[0]), axis=1)):
        points = _in_the_system_of(network, points)
    locator = locator_of(network)
    nodes, faults = locator.nearest(points, are_trips=True)
    spans = distances_between(points[::2], points[1::2], locator.on_earth)
    gaps = distances_between(points, locator.points[nodes], locator.on_earth)
    is_rough = (spans > 0) & (np.maximum(gaps[::2], gaps[1::2]) >= spans / 2)
    for trip, (source, target) in enumerate(nodes.reshape(-1, 2).tolist()):
        cause = faults.get(2 * trip) or faults.get(2 * trip + 1)
        if not cause and source == target and spans[trip] > 0:
            cause = f"both ends are nearest to node {network.nodes[source]!r}, so it has no path."
        pairs[rows[trip]] = network.nodes[source], network.nodes[target]
        if cause:
            fault = Unplaced(f"{origin.cell(rows[trip], names[0], 'pairs')}: {cause}")
            pairs[rows[trip]] = fault, fault
            is_rough[trip] = False
    if is_rough.any():
        warn(
            f"{is_rough.sum():,} trips have an end that is over half the trip's length away from "
            "the nearest node. Their figures are those from node to node."
        )
    return [pairs[row] for row in range(len(table))]


def _bare(names: tuple[Hashable, Hashable]) -> list[str]:
    return [plain_name(name).partition("_")[2] for name in names]


def _in_the_system_of(network: Network, degrees: Floats) -> Floats:
    if is_geographic(network.crs, points_of(network)) or not network.coordinates:
        return degrees
    if network.crs is None:
        raise InputError(
            "the trips are in degrees, and the network's coordinates are not. Set network.crs."
        )
    transformer = import_extra("pyproj", "gis").Transformer
    return np.c_[transformer.from_crs(4326, network.crs, always_xy=True).transform(*degrees.T)]


def listed_pairs(pairs: Any, network: Network) -> list[Pair]:
    """From a list of pairs, or a table or file of sources and targets or of their places."""
    if isinstance(pairs, str | os.PathLike) and ".tntp" in Path(pairs).name.lower():
        pairs = read_demands(Source.open(pairs)).arcs
    origin = Origin()
    if isinstance(pairs, str | os.PathLike):
        pairs, origin = read_keyed(pairs, _labels_among, "source and target; or source_x and so on")
    if (table := as_frame(pairs)) is not None:
        if not find_ends(table.columns) and (columns := _point_columns(table.columns)):
            return _nearest_pairs(network, table, origin, columns)
        if (ends := find_ends(table.columns)) is None and table.shape[1] != 2:
            raise InputError("a table of pairs needs the columns source and target.")
        return list(zip(*(table[name].tolist() for name in ends or table.columns), strict=True))
    if not isinstance(pairs, Iterable):
        raise InputError(f"pairs must be a list of sources and targets, not {pairs!r}.")
    found = []
    pair: Any
    for pair in pairs.tolist() if isinstance(pairs, np.ndarray) else pairs:
        is_pair = isinstance(pair, Iterable) and not isinstance(pair, str)
        both = tuple(pair) if is_pair else ()
        if len(both) != 2:
            raise InputError(f"each of the pairs must be a source and a target, not {pair!r}.")
        found.append((both[0], both[1]))
    return found


def random_pairs(problem: Problem, count: Any, seed: int) -> list[Pair]:
    """Distinct random pairs of different nodes between which the problem has a route."""
    check_whole("the number of pairs", count, 1)
    rng = np.random.default_rng(seed)
    nodes = sorted(problem.network.nodes, key=str)
    has_route = cache(lambda s, t: s != t and core_of(problem.between(s, t)).graph.has_route())
    pairs: dict[Pair, None] = {}
    for _ in range(100 * count + 1000):
        source, target = (nodes[index] for index in rng.integers(len(nodes), size=2))
        if has_route(source, target):
            pairs[source, target] = None
        if len(pairs) == count:
            return list(pairs)
    raise InputError(f"found only {len(pairs)} connected pairs of the {count} asked for.")
