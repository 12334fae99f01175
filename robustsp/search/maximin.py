"""The small LP behind Kelley's cutting planes and the double oracle's matrix game."""

from __future__ import annotations

from typing import Any

import numpy as np

from robustsp.arrays import Floats
from robustsp.solvers.growing import run, small_lp

_NO_INDICES, _NO_VALUES = np.empty(0, dtype=np.int32), np.empty(0)


class Maximin:
    """Maximise over y ≥ 0 the least of the planes `constant + slopes @ y`.

    With `mixture`, y sums to 1. Planes and columns can be added between solves. Callers take
    only a direction from this LP and compute their bounds by shortest paths, so its rounding
    errors can cost time but never correctness.
    """

    def __init__(self, mixture: bool = False) -> None:
        self._lp = small_lp()
        self._lp.addCol(-1.0, -np.inf, np.inf, 0, _NO_INDICES, _NO_VALUES)
        self._lp.addRow(float(mixture), float(mixture), 0, _NO_INDICES, _NO_VALUES)
        self._mixture = float(mixture)

    def add_column(self, slopes: Floats, cap: float = np.inf) -> None:
        """Add a component of y, with its slope in each plane so far. A capped one is not mixed."""
        values = np.concatenate([[self._mixture * (cap == np.inf)], -_tamed(slopes)])
        self._lp.addCol(0.0, 0.0, cap, len(values), _indices(values), values)

    def add_mixed(self, caps: Floats) -> None:
        """Before any plane, add components of the mixture with these upper bounds."""
        count = len(caps)
        zeros = np.zeros(len(caps))
        rows = np.zeros(count, dtype=np.int32)
        self._lp.addCols(count, zeros, zeros, caps, count, _indices(caps), rows, zeros + 1)

    def add_plane(self, constant: float, slopes: Floats) -> None:
        values = np.concatenate([[1.0], -_tamed(slopes)])
        self._lp.addRow(-np.inf, min(constant, 1e9), len(values), _indices(values), values)

    def cap(self, upper: Floats) -> None:
        """Bound y from above."""
        self._lp.changeColsBounds(len(upper), _indices(upper) + 1, np.zeros(len(upper)), upper)

    @property
    def height(self) -> float:
        """The optimum of the last solve."""
        return -float(self._lp.getObjectiveValue())

    def solve(self) -> tuple[Floats, Floats] | None:
        """The best y and the weight of each plane in the optimum, or None if the LP failed."""
        if run(self._lp) != "kOptimal":
            return None
        solution = self._lp.getSolution()
        return np.maximum(solution.col_value[1:], 0.0), np.abs(solution.row_dual[1:])


def _indices(values: Floats) -> Any:
    return np.arange(len(values), dtype=np.int32)


def _tamed(slopes: Floats) -> Floats:
    return np.minimum(np.maximum(slopes, -1e7), 1e7)
