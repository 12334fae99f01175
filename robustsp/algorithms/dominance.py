"""The vectors settled at each node, and the test of a new one against them."""

from __future__ import annotations

from collections import defaultdict
from operator import le

import numpy as np

from robustsp.arrays import Floats

# Up to this many vectors, a Python loop that stops early beats NumPy's fixed overhead.
_BATCH = 32


class Settled:
    """Each node's newest vectors are in a list, and the older ones are columns of an array."""

    def __init__(self) -> None:
        self._recent: defaultdict[int, list[list[float]]] = defaultdict(list)
        self._older: dict[int, Floats] = {}

    def dominates(self, node: int, vector: list[float]) -> bool:
        """Whether some vector at the node is nowhere larger than this one."""
        for other in self._recent[node]:
            if all(map(le, other, vector)):
                return True
        older = self._older.get(node)
        return older is not None and bool((older <= np.array(vector)[:, None]).all(axis=0).any())

    def add(self, node: int, vector: list[float]) -> None:
        recent = self._recent[node]
        recent.append(vector)
        if len(recent) == _BATCH:
            batch = np.array(recent).T
            parts = [self._older[node], batch] if node in self._older else [batch]
            self._older[node] = np.ascontiguousarray(np.hstack(parts))
            recent.clear()

    def admit(self, node: int, vector: list[float]) -> bool:
        """Add a vector unless it is dominated."""
        if self.dominates(node, vector):
            return False
        self.add(node, vector)
        return True
