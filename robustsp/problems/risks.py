"""The risks of a path's totals y by scenario."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robustsp.arrays import Floats
from robustsp.problems.sums import capacity_of
from robustsp.tolerances import LIMIT_TOLERANCE

RISKS = ("cvar", "worst", "regret", "mean-std", "quantile", "late")


@dataclass(frozen=True, eq=False)
class Risk:
    """Four risks are the largest q·y over a set of weights q.

    For `regret`, y is each total less its scenario's shortest path, and q is as for `worst`.

    worst:      q ≥ 0 and Σ q = 1
    cvar:       the same, with q ≤ p / (1 − level)
    mean-std:   q = p + z·p·d, with Σ p·d = 0 and Σ p·d² ≤ 1

    The other two count scenarios. They are not convex, but never fall if a total rises.

    quantile:   the least t with P(y ≤ t) ≥ level
    late:       P(y > deadline)
    """

    name: str
    probabilities: Floats
    level: float = 0.0
    z: float = 0.0
    deadline: float = math.inf

    @property
    def counts(self) -> bool:
        return self.name in ("quantile", "late")

    @cached_property
    def allowance(self) -> float:
        """The probability that may lie above the quantile. Some scenario must not."""
        least = self.probabilities[self.probabilities > 0].min()
        return min(1 - self.level + min(LIMIT_TOLERANCE, least / 2), 1 - least / 2)

    @cached_property
    def are_alike(self) -> bool:
        return bool(np.ptp(self.probabilities) == 0)

    @cached_property
    def last_on_time(self) -> float:
        return capacity_of(self.deadline)

    @property
    def caps(self) -> Floats:
        """The most weight that each scenario can have, unless the risk is mean-std."""
        if self.name == "cvar":
            return np.minimum(self.probabilities / (1 - self.level), 1.0)
        return np.ones(len(self.probabilities))

    def of(self, totals: Floats) -> float:
        if totals.max() == math.inf:
            return math.inf
        if self.counts:
            return float(self.of_each(totals[None])[0])
        if self.name == "mean-std":
            mean, std = self.moments(totals)
            return mean + self.z * std
        return float(self.weights(totals) @ totals)

    def of_each(self, totals: Floats) -> Floats:
        """The risk of each row of finite totals."""
        if self.name == "late":
            is_late, p = totals > self.last_on_time, self.probabilities
            return is_late.sum(axis=1) / len(p) if self.are_alike else np.minimum(is_late @ p, 1.0)
        if self.name == "quantile":
            return self._quantiles(totals)
        if self.name == "mean-std":
            mean = totals @ self.probabilities
            return mean + self.z * np.sqrt((totals - mean[:, None]) ** 2 @ self.probabilities)
        if self.name != "cvar":
            return totals.max(axis=1)
        order = np.argsort(-totals, axis=1)
        weights = np.diff(np.minimum(self.caps[order].cumsum(axis=1), 1.0), prepend=0.0)
        return (weights * np.take_along_axis(totals, order, axis=1)).sum(axis=1)

    def _quantiles(self, totals: Floats) -> Floats:
        if self.are_alike:
            rank = totals.shape[1] - 1 - int(self.allowance * totals.shape[1])
            return np.partition(totals, rank, axis=1)[:, rank]
        order, rows = np.argsort(-totals, axis=1), np.arange(len(totals))
        above = (self.probabilities[order].cumsum(axis=1) <= self.allowance).sum(axis=1)
        return totals[rows, order[rows, np.minimum(above, totals.shape[1] - 1)]]

    def moments(self, totals: Floats) -> tuple[float, float]:
        """The mean and the standard deviation."""
        mean = float(self.probabilities @ totals)
        return mean, math.sqrt(self.probabilities @ (totals - mean) ** 2)

    def weights(self, totals: Floats) -> Floats:
        """The q at which these totals have their risk; for `late`, those scenarios' chances."""
        if self.name == "late":
            return self.probabilities * (totals > self.last_on_time)
        if self.name == "quantile":
            return (
                decides := (totals == self.of(totals)) & (self.probabilities > 0)
            ) / decides.sum()
        if self.name == "mean-std":
            mean, std = self.moments(totals)
            is_spread = std > 1e-9 * mean  # Else the direction is that of rounding errors.
            return self.probabilities * (1 + self.z * (totals - mean) / std if is_spread else 1)
        if self.name != "cvar":
            return np.bincount([totals.argmax()], minlength=len(totals)).astype(float)
        order, weights = np.argsort(-totals, kind="stable"), np.empty(len(totals))
        weights[order] = np.diff(np.minimum(self.caps[order].cumsum(), 1.0), prepend=0.0)
        return weights
