"""Telling, from the numbers alone, whether a problem was fitted on some observations.

Nothing else would survive a file: columns are renamed, written out and read back.
"""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from robustsp.arrays import Floats, Mask
from robustsp.problems import Problem
from robustsp.problems.base import stated_core
from robustsp.uncertainty.worst_cases import Ball

_FITTED = "(lower|upper|nominal|deviation|mean|variance|own_std|factor[0-9]+)"
_PRECISION = 1e-4  # As a share of an arc's spread. Other occasions move a statistic by far more.
_FEWEST_TELLING_ARCS = 3


def fitted_quantity(problem: Problem, observations: Floats) -> str | None:
    """The name of a quantity that chooses the path and was fitted on these very occasions."""
    rows = np.flatnonzero(np.isfinite(observations).all(axis=1))
    rows = rows[np.ptp(observations[rows], axis=1) > 0]
    if not len(rows):
        return None
    sample = _Sample(observations[rows])
    fitted, others = sample.split(problem.network.arcs.iloc[rows])
    for name, values in _quantities_of(problem).items():
        own = values[rows]
        # A free-flow time may well equal the fitted median, and owes nothing to it.
        is_a_fitted_column = _is_among(own, fitted) and not _is_among(own, others)
        if is_a_fitted_column or sample.has_as_a_statistic(own):
            return name
    return None


def _quantities_of(problem: Problem) -> dict[str, Floats]:
    """All values by arc that have a say in the choice of the path."""
    core = stated_core(problem)
    found = core.columns()
    sums = core.sums
    if sums is None:
        return found
    for index in sums.counted():
        name = sums.names[index]
        own = sums.sets.get(index)
        found[name] = sums.nominal[index]
        if sums.certain(index) is None:
            found[f"deviation of {name}"] = sums.deviation[index]
        for number, factor in enumerate(own.factors.T if isinstance(own, Ball) else [], start=1):
            found[f"factor {number} of {name}"] = factor
    return found


class _Sample:
    """The observations of the arcs that vary, with a row an arc."""

    def __init__(self, values: Floats) -> None:
        self._mean, self._std = values.mean(axis=1), values.std(axis=1, ddof=1)
        lower, median, upper, peak = np.quantile(values, [0.25, 0.5, 0.75, 0.95], axis=1)
        # A usual value is the mean of symmetric noise around it, and a quantile of days on which it
        # recurs. Neither shows a fit, so only the other arcs are telling.
        is_skewed = ~self._is_near(self._mean, median)
        self._statistics = [
            (each, is_skewed & ((values == each[:, None]).sum(axis=1) < 2))
            for each in (self._mean, self._std, lower, median, upper, peak - median)
        ]

    def split(self, arcs: pd.DataFrame) -> tuple[list[Floats], list[Floats]]:
        """The columns that `fit_observations` made of these occasions, and the other numbers."""
        numbers = arcs.select_dtypes("number").items()
        columns = {str(name): each.to_numpy(float, na_value=np.nan) for name, each in numbers}
        prefixes = [name.removesuffix("mean") for name in columns if name.endswith("mean")]
        fitted = set[str]()
        for prefix in prefixes:
            agrees = self._is_near(columns[f"{prefix}mean"], self._mean)
            if (variance := columns.get(f"{prefix}variance")) is not None:
                agrees &= self._is_near(np.sqrt(np.abs(variance)), self._std)
            if _is_most(agrees):
                fitted |= set(filter(re.compile(re.escape(prefix) + _FITTED).fullmatch, columns))
        others = [column for name, column in columns.items() if name not in fitted]
        return [columns[name] for name in fitted], others

    def has_as_a_statistic(self, values: Floats) -> bool:
        """Whether these are one of the usual statistics, under whatever name."""
        verdicts = [
            self._is_near(values, each)[is_telling] for each, is_telling in self._statistics
        ]
        verdicts.append(self._is_near(np.sqrt(np.abs(values)), self._std))
        return any(each.sum() >= _FEWEST_TELLING_ARCS and _is_most(each) for each in verdicts)

    def _is_near(self, values: Floats, statistic: Floats) -> Mask:
        return np.abs(values - statistic) <= _PRECISION * self._std


def _is_among(values: Floats, columns: list[Floats]) -> bool:
    is_set = values != 0
    return any(_is_most(values[is_set] == column[is_set]) for column in columns)


def _is_most(agrees: Mask) -> bool:
    """Not all need agree, since some arcs may have been closed, or their gaps filled."""
    return 2 * int(agrees.sum()) > len(agrees)
