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
from robustsp.instances.demands import read_demands
from robustsp.instances.side_tables import read_keyed
from robustsp.instances.source import Source
from robustsp.instances.tables import origin_of
from robustsp.network import Network, points_of, topology_of
from robustsp.network.arc_table import as_frame, find_ends, plain_name
from robustsp.network.geography import distances_between, is_geographic
from robustsp.network.node_labels import are_in_degrees, point_columns
from robustsp.network.places import nearest_nodes
from robustsp.network.quantities import as_numbers
from robustsp.problems import Problem, core_of

Pair = tuple[Hashable, Hashable]
_ENDS = [("source", "target"), ("from", "to"), ("origin", "destination"), ("start", "end")]
_ENDS += [("origin", "dest"), ("o", "d"), ("pickup", "dropoff")]


def _point_columns(columns: Any) -> list[tuple[Hashable, Hashable]] | None:
    """The columns of the sources' and the targets' x and y, such as from_lon and from_lat."""
    found = ([point_columns(columns, f"{end}_") for end in ends] for ends in _ENDS)
    return next(([both[0], both[1]] for both in found if both[0] and both[1]), None)


class Unplaced(str):
    """Stands for an end of a trip that has no coordinates, and says where they are lacking."""


def _nearest_pairs(network: Network, table: pd.DataFrame, columns: list[Any]) -> list[Pair]:
    names, origin = [name for pair in columns for name in pair], origin_of(table)
    asked = np.stack([as_numbers(table[name].to_numpy(object)) for name in names], axis=1)
    is_placed = np.asarray(np.isfinite(asked).all(axis=1))
    points = asked[is_placed].reshape(-1, 2)
    if are_in_degrees(table[list(columns[0])].set_axis(_bare(columns[0]), axis=1)):
        points = _in_the_system_of(network, points)
    places = points_of(network)
    nodes = nearest_nodes(topology_of(network), places, network.crs, points)
    _warn_of_short_trips(points, places[nodes], is_geographic(network.crs, places))
    found, pairs = iter(nodes.reshape(-1, 2).tolist()), list[Pair]()
    for row, numbers in enumerate(asked):
        if is_placed[row]:
            source, target = next(found)
            pairs.append((network.nodes[source], network.nodes[target]))
        else:
            cell = origin.cell(row, names[int(np.isfinite(numbers).argmin())], "pairs")
            pairs.append((Unplaced(f"{cell} has no coordinate."),) * 2)
    return pairs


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


def _warn_of_short_trips(asked: Floats, found: Floats, on_earth: bool) -> None:
    """Both have a trip's start and then its end. Its nodes should be nearer than its other end."""
    gaps = distances_between(asked, found, on_earth).reshape(-1, 2).max(axis=1, initial=0)
    spans = distances_between(asked[::2], asked[1::2], on_earth)
    if (is_far := (spans > 0) & (gaps >= spans / 2)).any():
        warn(
            f"{is_far.sum():,} trips have an end that is over half the trip's length away from the "
            f"nearest node, such as {tuple(asked[2 * is_far.argmax()].tolist())} or its other end. "
            "Paths run from node to node, so their figures are rough."
        )


def listed_pairs(pairs: Any, network: Network) -> list[Pair]:
    """From a list of pairs, or a table or file of sources and targets or of their places."""
    if isinstance(pairs, str | os.PathLike) and ".tntp" in Path(pairs).name.lower():
        pairs = read_demands(Source.open(pairs)).arcs
    if isinstance(pairs, str | os.PathLike):
        path, wanted = pairs, "source and target, or origin and destination; or source_x and so on"
        try:
            pairs = read_keyed(path, find_ends, wanted)
        except InputError as error:
            if wanted not in str(error):
                raise
            pairs = read_keyed(
                path, lambda row: next(iter(_point_columns(row) or ()), None), wanted, False
            )
    if (table := as_frame(pairs)) is not None:
        if not find_ends(table.columns) and (columns := _point_columns(table.columns)):
            return _nearest_pairs(network, table, columns)
        if (ends := find_ends(table.columns)) is None and table.shape[1] != 2:
            raise InputError("a table of pairs needs the columns source and target.")
        return list(zip(*(table[name].tolist() for name in ends or table.columns), strict=True))
    if not isinstance(pairs, Iterable):
        raise InputError(f"pairs must be a list of sources and targets, not {pairs!r}.")
    found = []
    pair: Any
    for pair in pairs.tolist() if isinstance(pairs, np.ndarray) else pairs:
        is_pair = isinstance(pair, Iterable) and not isinstance(pair, str)
        if len(both := tuple(pair) if is_pair else ()) != 2:
            raise InputError(f"each of the pairs must be a source and a target, not {pair!r}.")
        found.append((both[0], both[1]))
    return found


def random_pairs(problem: Problem, count: Any, seed: int) -> list[Pair]:
    """Distinct random pairs of different nodes between which the problem has a route."""
    check_whole("the number of pairs", count, 1)
    rng, nodes = np.random.default_rng(seed), sorted(problem.network.nodes, key=str)
    has_route = cache(lambda s, t: s != t and core_of(problem.between(s, t)).graph.has_route())
    pairs: dict[Pair, None] = {}
    for _ in range(100 * count + 1000):
        source, target = (nodes[index] for index in rng.integers(len(nodes), size=2))
        if has_route(source, target):
            pairs[source, target] = None
        if len(pairs) == count:
            return list(pairs)
    raise InputError(f"found only {len(pairs)} connected pairs of the {count} asked for.")
