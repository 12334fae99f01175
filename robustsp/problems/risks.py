"""The risks of a path's totals y by scenario. Each is the largest q·y over a set of weights q."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from robustsp.arrays import Floats

RISKS = ("cvar", "worst", "regret", "mean-std")


@dataclass(frozen=True, eq=False)
class Risk:
    """For `regret`, y is each total less its scenario's shortest path, and q is as for `worst`.

    worst:      q ≥ 0 and Σ q = 1
    cvar:       the same, with q ≤ p / (1 − level)
    mean-std:   q = p + z·p·d, with Σ p·d = 0 and Σ p·d² ≤ 1
    """

    name: str
    probabilities: Floats
    level: float = 0.0
    z: float = 0.0

    @property
    def caps(self) -> Floats:
        """The most weight that each scenario can have, unless the risk is mean-std."""
        if self.name == "cvar":
            return np.minimum(self.probabilities / (1 - self.level), 1.0)
        return np.ones(len(self.probabilities))

    def of(self, totals: Floats) -> float:
        if totals.max() == math.inf:
            return math.inf
        if self.name == "mean-std":
            mean, std = self.moments(totals)
            return mean + self.z * std
        return float(self.weights(totals) @ totals)

    def of_each(self, totals: Floats) -> Floats:
        """The risk of each row of finite totals."""
        if self.name == "mean-std":
            mean = totals @ self.probabilities
            return mean + self.z * np.sqrt((totals - mean[:, None]) ** 2 @ self.probabilities)
        if self.name != "cvar":
            return totals.max(axis=1)
        order = np.argsort(-totals, axis=1)
        weights = np.diff(np.minimum(self.caps[order].cumsum(axis=1), 1.0), prepend=0.0)
        return (weights * np.take_along_axis(totals, order, axis=1)).sum(axis=1)

    def moments(self, totals: Floats) -> tuple[float, float]:
        """The mean and the standard deviation."""
        mean = float(self.probabilities @ totals)
        return mean, math.sqrt(self.probabilities @ (totals - mean) ** 2)

    def weights(self, totals: Floats) -> Floats:
        """The q at which these totals have their risk."""
        if self.name == "mean-std":
            mean, std = self.moments(totals)
            is_spread = std > 1e-9 * mean  # Else the direction is that of rounding errors.
            return self.probabilities * (1 + self.z * (totals - mean) / std if is_spread else 1)
        if self.name != "cvar":
            return np.bincount([totals.argmax()], minlength=len(totals)).astype(float)
        order, weights = np.argsort(-totals, kind="stable"), np.empty(len(totals))
        weights[order] = np.diff(np.minimum(self.caps[order].cumsum(), 1.0), prepend=0.0)
        return weights
