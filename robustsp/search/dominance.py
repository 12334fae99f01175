"""The vectors settled at each node, and the test of a new one against them."""

from __future__ import annotations

from collections import defaultdict
from operator import le

import numpy as np

from robustsp.arrays import Floats

# Up to this many vectors, a Python loop that stops early beats NumPy's fixed overhead.
_FEW = 16


class Settled:
    """A node's vectors are a list while they are few, and then the columns of an array."""

    def __init__(self) -> None:
        self._few: defaultdict[int, list[list[float]]] = defaultdict(list)
        self._many: dict[int, Floats] = {}
        self._count: dict[int, int] = {}

    def dominates(self, node: int, vector: list[float]) -> bool:
        """Whether some vector at the node is nowhere larger than this one."""
        if (columns := self._many.get(node)) is not None:
            # Unused columns hold NaN, which compares false.
            return True in np.logical_and.reduce(columns <= np.array(vector)[:, None]).tobytes()
        for other in self._few[node]:  # noqa: SIM110 (a generator would double the time)
            if all(map(le, other, vector)):
                return True
        return False

    def add(self, node: int, vector: list[float]) -> None:
        if (columns := self._many.get(node)) is None:
            self._few[node].append(vector)
            if len(self._few[node]) == _FEW:
                self._many[node] = np.array(self._few.pop(node)).T
                self._count[node] = _FEW
            return
        if (count := self._count[node]) == columns.shape[1]:
            self._many[node] = np.full((len(vector), count * 3 // 2), np.nan)
            self._many[node][:, :count] = columns
        self._many[node][:, count] = vector
        self._count[node] = count + 1

    def admit(self, node: int, vector: list[float]) -> bool:
        """Add a vector unless it is dominated."""
        if self.dominates(node, vector):
            return False
        self.add(node, vector)
        return True
