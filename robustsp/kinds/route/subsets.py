"""The duals of subset-row cuts: a fee for every two nodes of a subset that a route enters."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from robustsp.arrays import Floats, Ints, Mask
from robustsp.errors import InputError, check_number
from robustsp.network.quantities import LARGEST_VALUE
from robustsp.network.topology import Topology


@dataclass(frozen=True, eq=False)
class Subsets:
    """`holds[v, k]` says whether node v is in subset k. All `fees` are above 0.

    A label has a bit for each subset, which is set while it has entered an odd number of its nodes.
    """

    holds: Mask
    fees: Floats

    def pairs(self, entered: Ints) -> Ints:
        return self.holds[entered].sum(axis=0) // 2

    @cached_property
    def bits(self) -> NDArray[np.uint64]:
        """For each node, in its column, the bits of the subsets that hold it."""
        padded = np.pad(self.holds, [(0, 0), (0, -len(self.fees) % 64)])
        return np.packbits(padded, axis=1, bitorder="little").view("<u8").T.copy()

    @cached_property
    def _fees_by_byte(self) -> Floats:
        bits = np.arange(256)[:, None] >> np.arange(8) & 1
        return np.pad(self.fees, (0, -len(self.fees) % 8)).reshape(-1, 8) @ bits.T

    def fees_of(self, words: NDArray[np.uint64]) -> Floats:
        """For each column of bits, the sum of those subsets' fees."""
        parts = np.ascontiguousarray(words.T, dtype="<u8").view(np.uint8)
        total = np.zeros(len(parts))
        for place, fees in enumerate(self._fees_by_byte):
            total += fees.take(parts[:, place])
        return total


def read_subsets(
    topology: Topology, given: Any
) -> tuple[dict[tuple[Hashable, ...], float], Subsets | None]:
    """The fees by labels, and in numbers if any is above 0."""
    if not isinstance(given, Mapping | None):
        raise InputError(f"subsets must map tuples of nodes to fees, not {type(given).__name__}.")
    labelled: dict[tuple[Hashable, ...], float] = {}
    for subset, fee in (given or {}).items():
        if not isinstance(subset, tuple | frozenset) or len(subset) < 2:
            raise InputError(f"a subset must be a tuple of two nodes or more, not {subset!r}.")
        nodes = [topology.number(label, f"the subset {subset!r}") for label in subset]
        if len(set(nodes)) < len(nodes):
            raise InputError(f"the subset {subset!r} has a node twice.")
        nodes = sorted(nodes) if isinstance(subset, frozenset) else nodes
        labels = tuple(topology.nodes[node] for node in nodes)
        what = f"the fee of {subset!r}, which is its cut's dual with the sign turned,"
        labelled[labels] = labelled.get(labels, 0.0) + check_number(what, fee, 0, LARGEST_VALUE)
    paid = {labels: fee for labels, fee in labelled.items() if fee}
    holds = np.zeros((len(topology.nodes), len(paid)), dtype=bool)
    for column, labels in enumerate(paid):
        holds[[topology.numbers[label] for label in labels], column] = True
    return labelled, Subsets(holds, np.array([*paid.values()])) if paid else None
