"""Lists of sources and targets."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable
from functools import cache
from typing import Any

import numpy as np

from robustsp.errors import InputError, check_whole
from robustsp.instances.side_tables import read_keyed
from robustsp.network.arc_table import as_frame, find_ends
from robustsp.problems import Problem, core_of

Pair = tuple[Hashable, Hashable]


def listed_pairs(pairs: Any) -> list[Pair]:
    """From a list of pairs, or a table or file with the columns source and target."""
    if isinstance(pairs, str | os.PathLike):
        pairs = read_keyed(pairs, find_ends, "source and target, or origin and destination")
    if (table := as_frame(pairs)) is not None:
        if (ends := find_ends(table.columns)) is None and table.shape[1] != 2:
            raise InputError("a table of pairs needs the columns source and target.")
        return list(zip(*(table[name].tolist() for name in ends or table.columns), strict=True))
    if not isinstance(pairs, Iterable):
        raise InputError(f"pairs must be a list of sources and targets, not {pairs!r}.")
    found = []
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
