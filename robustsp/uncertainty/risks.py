"""The risks of a path's totals y, which have one entry for each scenario. Each risk is a class."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np

from robustsp.arrays import Floats, common_unit
from robustsp.errors import InputError, check_choice, check_number
from robustsp.network.quantities import LARGEST_VALUE
from robustsp.tolerances import LIMIT_TOLERANCE
from robustsp.uncertainty.sums import capacity_of


@dataclass(frozen=True, eq=False)
class Risk(ABC):
    """A number that never falls if all totals rise. Each risk reads only its own parameters."""

    name: ClassVar[str]
    title: ClassVar[str] = "risk"
    probabilities: Floats
    level: float = 0.0
    z: float = 0.0
    deadline: float = math.inf
    terms: float = math.inf  # The most arcs that a total can have.

    @property
    def wording(self) -> str:
        """The risk in plain words, with its parameters."""
        return self.name

    def of(self, totals: Floats) -> float:
        """The risk of one path."""
        return math.inf if totals.max() == math.inf else self._of_finite(totals)

    def _of_finite(self, totals: Floats) -> float:
        return float(self.of_each(totals[None])[0])

    @abstractmethod
    def of_each(self, totals: Floats) -> Floats:
        """The risk of each row of finite totals."""

    @abstractmethod
    def weights(self, totals: Floats) -> Floats:
        """How much each scenario counts in the risk of these totals."""

    def deciding_weights(self, totals: Floats) -> Floats:
        """The weights as a result reports them."""
        return self.weights(totals)

    @abstractmethod
    def arc_floors(self, values: Floats) -> Floats:
        """For each row of values, a risk that every path over that arc has at least."""

    def unit(self, values: Floats) -> float:
        """A number that divides the risk of every path over arcs with these values; or 0."""
        return 0.0

    @cached_property
    def are_alike(self) -> bool:
        """Whether all scenarios are equally likely."""
        return bool(np.ptp(self.probabilities) == 0)

    def moments(self, totals: Floats) -> tuple[float, float]:
        """The mean and the standard deviation."""
        mean = float(self.probabilities @ totals)
        return mean, math.sqrt(self.probabilities @ (totals - mean) ** 2)


class ConvexRisk(Risk):
    """The largest q·y over a set of weights q, of which `weights(y)` is the best for y.

    So any q of the set gives the linear bound risk(y) ≥ q·y, for all y at once.
    """

    @property
    def caps(self) -> Floats | None:
        """The caps c, if the set is {0 ≤ q ≤ c, Σ q = 1}."""
        return None

    def _of_finite(self, totals: Floats) -> float:
        return float(self.weights(totals) @ totals)

    def arc_floors(self, values: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            return values @ self.probabilities

    def by_arc(self, q: Floats, values: Floats) -> tuple[Floats, Floats]:
        """A q of the set under which no arc's weighted value is negative, and those values.

        The set is convex and holds the probabilities p, so a q with negative entries may be moved
        toward p for as far as that takes.
        """
        weighted = values @ q
        is_negative = weighted < 0
        if is_negative.any():
            means = values @ self.probabilities
            share = float((means[is_negative] / (means - weighted)[is_negative]).min())
            q = self.probabilities + share * (q - self.probabilities)
            weighted = np.maximum(means + share * (weighted - means), 0.0)
        return q, weighted


class Worst(ConvexRisk):
    """The largest total: q ≥ 0 and Σ q = 1."""

    name = "worst"

    @property
    def wording(self) -> str:
        return "total in the worst scenario"

    @property
    def caps(self) -> Floats:
        return np.ones(len(self.probabilities))

    def of_each(self, totals: Floats) -> Floats:
        return totals.max(axis=1)

    def weights(self, totals: Floats) -> Floats:
        return np.bincount([totals.argmax()], minlength=len(totals)).astype(float)

    def deciding_weights(self, totals: Floats) -> Floats:
        is_top = totals == totals.max()
        return is_top / is_top.sum()

    def arc_floors(self, values: Floats) -> Floats:
        return values.max(axis=1)

    def unit(self, values: Floats) -> float:
        return common_unit(values)


class Regret(Worst):
    """The same for totals from which each scenario's shortest path has been subtracted."""

    name = "regret"

    @property
    def wording(self) -> str:
        return "largest regret"


class Cvar(ConvexRisk):
    """The mean of the worst 1 − level of the probability: 0 ≤ q ≤ p / (1 − level) and Σ q = 1."""

    name = "cvar"

    @property
    def wording(self) -> str:
        return f"mean of the worst {100 - 100 * self.level:.4g} % (CVaR)" if self.level else "mean"

    @property
    def caps(self) -> Floats:
        return np.minimum(self.probabilities / (1 - self.level), 1.0)

    def of_each(self, totals: Floats) -> Floats:
        order = np.argsort(-totals, axis=1)
        weights = np.diff(np.minimum(self.caps[order].cumsum(axis=1), 1.0), prepend=0.0)
        return (weights * np.take_along_axis(totals, order, axis=1)).sum(axis=1)

    def weights(self, totals: Floats) -> Floats:
        order = np.argsort(-totals, kind="stable")
        weights = np.empty(len(totals))
        weights[order] = np.diff(np.minimum(self.caps[order].cumsum(), 1.0), prepend=0.0)
        return weights


class MeanStd(ConvexRisk):
    """The mean plus z standard deviations: q = p + z·p·d, with Σ p·d = 0 and Σ p·d² ≤ 1."""

    name = "mean-std"

    @property
    def wording(self) -> str:
        return f"mean plus {self.z:g} standard deviations"

    def _of_finite(self, totals: Floats) -> float:
        mean, std = self.moments(totals)
        return mean + self.z * std

    def of_each(self, totals: Floats) -> Floats:
        mean = totals @ self.probabilities
        return mean + self.z * np.sqrt((totals - mean[:, None]) ** 2 @ self.probabilities)

    def weights(self, totals: Floats) -> Floats:
        mean, std = self.moments(totals)
        if std <= 1e-9 * abs(mean):  # The direction d would be that of rounding errors.
            return self.probabilities.copy()
        return self.probabilities * (1 + self.z * (totals - mean) / std)


class CountingRisk(Risk):
    """A risk that counts the scenarios whose total is above some cut. It is not convex."""

    @abstractmethod
    def cut_to_beat(self, cutoff: float) -> float:
        """The total above which a scenario counts against a path that is to beat `cutoff`."""

    @abstractmethod
    def can_beat(self, chance: Floats, cutoff: float) -> np.ndarray:
        """Whether a path that is above that cut with this probability can beat `cutoff`."""

    @abstractmethod
    def deadline_of(self, objective: float) -> float:
        """The total by which a path of this risk is judged."""


class Quantile(CountingRisk):
    """The least t with P(y ≤ t) ≥ level."""

    name = "quantile"

    @property
    def wording(self) -> str:
        return f"total kept {100 * self.level:.4g} % of the time"

    @cached_property
    def allowance(self) -> float:
        """The probability that may lie above the quantile. Some scenario must not."""
        least = self.probabilities[self.probabilities > 0].min()
        return min(1 - self.level + min(LIMIT_TOLERANCE, least / 2), 1 - least / 2)

    def of_each(self, totals: Floats) -> Floats:
        count = totals.shape[1]
        if self.are_alike:
            rank = count - 1 - int(self.allowance * count)
            return np.partition(totals, rank, axis=1)[:, rank]
        order = np.argsort(-totals, axis=1)
        above = (self.probabilities[order].cumsum(axis=1) <= self.allowance).sum(axis=1)
        rows = np.arange(len(totals))
        return totals[rows, order[rows, np.minimum(above, count - 1)]]

    def weights(self, totals: Floats) -> Floats:
        decides = (totals == self.of(totals)) & (self.probabilities > 0)
        return decides / decides.sum()

    def arc_floors(self, values: Floats) -> Floats:
        return self.of_each(values)

    def unit(self, values: Floats) -> float:
        return common_unit(values)

    def cut_to_beat(self, cutoff: float) -> float:
        return math.nextafter(cutoff, 0)

    def can_beat(self, chance: Floats, cutoff: float) -> np.ndarray:
        return chance <= self.allowance

    def deadline_of(self, objective: float) -> float:
        return objective


class Late(CountingRisk):
    """P(y > deadline)."""

    name = "late"
    title = "chance of being late"

    @property
    def wording(self) -> str:
        return f"chance of a total above {self.deadline:g}"

    @cached_property
    def last_on_time(self) -> float:
        return capacity_of(self.deadline, self.terms)

    def of_each(self, totals: Floats) -> Floats:
        is_late = totals > self.last_on_time
        if self.are_alike:
            return is_late.sum(axis=1) / len(self.probabilities)
        return np.minimum(is_late @ self.probabilities, 1.0)

    def weights(self, totals: Floats) -> Floats:
        return self.probabilities * (totals > self.last_on_time)

    def arc_floors(self, values: Floats) -> Floats:
        return np.zeros(len(values))

    def unit(self, values: Floats) -> float:
        return self.are_alike / len(self.probabilities)

    def cut_to_beat(self, cutoff: float) -> float:
        return self.last_on_time

    def can_beat(self, chance: Floats, cutoff: float) -> np.ndarray:
        return chance < cutoff

    def deadline_of(self, objective: float) -> float:
        return self.deadline


@dataclass(frozen=True, eq=False)
class Capped(Risk):
    """Σ p·min(y, prices). It prices prepared paths, and is no risk for users."""

    name = "capped"
    prices: Floats = field(kw_only=True)

    def of_each(self, totals: Floats) -> Floats:
        return np.minimum(totals, self.prices) @ self.probabilities

    def weights(self, totals: Floats) -> Floats:
        return self.probabilities * (totals < self.prices)

    def arc_floors(self, values: Floats) -> Floats:
        return self.of_each(values)


# Stored experiments know a risk by its place here.
RISKS: dict[str, type[Risk]] = {
    each.name: each for each in (Cvar, Worst, Regret, MeanStd, Quantile, Late)
}


def risk_called(
    name: str,
    probabilities: Floats,
    level: float,
    z: float,
    deadline: float | None = None,
    terms: float = math.inf,
) -> Risk:
    """The risk that a user's arguments state. The mean is CVaR at level 0."""
    check_choice("risk", name, [*RISKS, "mean"])
    check_number("level", level, 0, 1)
    if name == "mean":
        name = "cvar"
        level = 0.0
    if level == 1 and name != "quantile":
        raise InputError('level must be below 1; for the worst case, use risk="worst".')
    if (name == "late") != (deadline is not None):
        raise InputError('risk="late" needs a deadline, and no other risk takes one.')
    last = math.inf if deadline is None else check_number("deadline", deadline, 0, LARGEST_VALUE)
    return RISKS[name](probabilities, level, check_number("z", z, 0, 1e6), last, terms)
