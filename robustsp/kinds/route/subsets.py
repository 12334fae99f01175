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
from robustsp.network.paths import Paths
from robustsp.network.quantities import LARGEST_VALUE
from robustsp.network.topology import Topology
from robustsp.search.batches import Words


@dataclass(frozen=True, eq=False)
class Subsets:
    """`holds[v, k]` says whether node v is in subset k. All `fees` are above 0.

    A label has a bit for each subset, which is set while it has entered an odd number of its nodes.
    With `remembers`, that bit is cleared at each node v where `remembers[v, k]` is false. This
    *limited memory* (Pecin, Pessoa, Poggi and Uchoa) charges less, and lets more labels dominate.
    """

    holds: Mask
    fees: Floats
    remembers: Mask | None = None

    def pairs(self, entered: Ints) -> Ints:
        """How often a route that enters these nodes in turn pays each fee."""
        if self.remembers is None:
            return self.holds[entered].sum(axis=0) // 2
        return pairs_along(Paths.of([entered]), self.holds, self.remembers)[0].astype(np.intp)

    def enter(self, odd: Words, nodes: Ints) -> Floats:
        """Change the bits of labels that enter these nodes, and return the fees that are due."""
        if self.remembers is not None:
            odd &= self._kept_bits.take(nodes, axis=1)
        bits = self.bits.take(nodes, axis=1)
        fees = self.fees_of(odd & bits)
        odd ^= bits
        return fees

    @cached_property
    def bits(self) -> Words:
        """For each node, in its column, the bits of the subsets that hold it."""
        return _packed(self.holds)

    @cached_property
    def _kept_bits(self) -> Words:
        assert self.remembers is not None
        return _packed(self.remembers)

    @cached_property
    def _fees_by_byte(self) -> Floats:
        """For each byte of a label's bits and each of its 256 values, the sum of the fees."""
        bits = np.arange(256)[:, None] >> np.arange(8) & 1
        return np.pad(self.fees, (0, -len(self.fees) % 8)).reshape(-1, 8) @ bits.T

    def fees_of(self, words: Words) -> Floats:
        """For each column of bits, the sum of those subsets' fees."""
        parts = np.ascontiguousarray(words.T, dtype="<u8").view(np.uint8)
        total = np.zeros(len(parts))
        for place, fees in enumerate(self._fees_by_byte):
            total += fees.take(parts[:, place])
        return total


def _packed(by_node: Mask) -> Words:
    padded = np.pad(np.ascontiguousarray(by_node), [(0, 0), (0, -by_node.shape[1] % 64)])
    return np.packbits(padded, axis=1, bitorder="little").view("<u8").T.copy()


def pairs_along(stops: Paths, holds: Mask, remembers: Mask) -> NDArray[np.int8]:
    """`Subsets.pairs` for many routes, given by their `stops`. No count may exceed 127."""
    pairs = np.zeros((len(stops), holds.shape[1]), dtype=np.int8)
    is_odd = np.zeros(pairs.shape, dtype=bool)
    for step in range(stops.lengths.max(initial=0)):
        going = np.flatnonzero(stops.lengths > step)
        nodes = stops.rows[stops.starts[going] + step]
        was_odd = is_odd[going] & remembers[nodes]
        pairs[going] += was_odd & holds[nodes]
        is_odd[going] = was_odd ^ holds[nodes]
    return pairs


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
