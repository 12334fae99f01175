"""Random arcs, and the limit on how many may be asked for."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from robustsp.arrays import Ints
from robustsp.errors import InputError, check_whole
from robustsp.network.topology import MOST_ARCS


def check_nodes(nodes: int, least: int = 2) -> int:
    return check_whole("nodes", nodes, least, MOST_ARCS)


def check_arcs(count: int) -> int:
    if count > MOST_ARCS:
        raise InputError(f"that would be {count:,} arcs; generators make at most {MOST_ARCS:,}.")
    return count


def random_pairs(rng: Generator, nodes: int, count: int) -> tuple[Ints, Ints]:
    """Distinct ordered pairs of different nodes, sorted."""
    pairs = nodes * (nodes - 1)
    check_whole("arcs", check_arcs(count), 1, pairs)
    tail, head = np.divmod(np.sort(rng.choice(pairs, count, replace=False)), nodes - 1)
    return tail, head + (head >= tail)
