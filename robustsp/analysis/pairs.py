"""Lists of sources and targets."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from robustsp.errors import InputError, check_whole
from robustsp.instances.demands import read_demands
from robustsp.instances.side_tables import read_keyed
from robustsp.instances.source import Source
from robustsp.network import Network, points_of, topology_of
from robustsp.network.arc_table import as_frame, find_ends
from robustsp.network.node_labels import point_columns
from robustsp.network.places import nearest_nodes
from robustsp.network.quantities import checked
from robustsp.problems import Problem, core_of

Pair = tuple[Hashable, Hashable]
_ENDS = [("source", "target"), ("from", "to"), ("origin", "destination"), ("start", "end")]
_ENDS += [("origin", "dest"), ("o", "d"), ("pickup", "dropoff")]


def _point_columns(columns: Any) -> list[tuple[Hashable, Hashable]] | None:
    """The columns of the sources' and the targets' x and y, such as from_lon and from_lat."""
    found = ([point_columns(columns, f"{end}_") for end in ends] for ends in _ENDS)
    return next(([both[0], both[1]] for both in found if both[0] and both[1]), None)


def _nearest_pairs(network: Network, table: pd.DataFrame, columns: list[Any]) -> list[Pair]:
    cells = np.concatenate([table[list(pair)].to_numpy(object) for pair in columns]).ravel()
    asked = checked(cells, lambda cell: f"pair {cell // 2 % len(table) + 1}", signed=True)
    if np.isinf(asked).any():
        raise InputError("the coordinates of the pairs must be finite.")
    nodes = nearest_nodes(
        topology_of(network), points_of(network), network.crs, asked.reshape(-1, 2)
    )
    return [(network.nodes[s], network.nodes[t]) for s, t in nodes.reshape(2, -1).T.tolist()]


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
