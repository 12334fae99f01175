"""The probability that a path breaks a limit: simulated, and bounded."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import TypeAlias

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy import special

from robustsp.arrays import Floats
from robustsp.errors import InputError, check_number, check_whole
from robustsp.problems import BudgetedProblem, Problem, checked_problem, core_of
from robustsp.problems.base import rows_of
from robustsp.result import Result

Sampler: TypeAlias = Callable[[Generator, Floats, Floats, int], ArrayLike]
Route: TypeAlias = Result | Iterable[int]

_VALUES_AT_ONCE = 1 << 22


def failure_probability(
    problem: Problem,
    path: Route,
    *,
    samples: int = 100_000,
    q: float = 0.5,
    sampler: Sampler | None = None,
    seed: int = 0,
) -> float:
    """The share of random scenarios in which a path breaks at least one limit.

    By default each arc's use is, independently, nominal with probability `q` and otherwise one
    deviation above or below it, as in Di Puglia Pugliese, Guerriero and Poss.

    Parameters
    ----------
    path
        A result, or row positions.
    sampler
        Called as `sampler(rng, nominal, deviation, count)` for each resource, with its values on
        the path's arcs. It returns `count` scenarios, as rows with a column for each arc.
    """
    sums = core_of(checked_problem(problem, BudgetedProblem)).sums
    rows, rng = rows_of(problem, path), np.random.default_rng(check_whole("seed", seed))
    check_whole("samples", samples, 1, 10**9)
    draw = sampler or _three_points(check_number("q", q, 0, 1))
    failures, batch = 0, _VALUES_AT_ONCE // (len(rows) + 1)
    for done in range(0, samples, batch):
        count = min(batch, samples - done)
        broken = np.zeros(count, dtype=bool)
        for index in range(1, len(sums.capacity)):
            drawn = draw(rng, sums.nominal[index, rows], sums.deviation[index, rows], count)
            use = np.asarray(drawn, dtype=float)
            if use.shape != (count, len(rows)) or np.isnan(use).any():
                raise InputError(
                    f"the sampler must return numbers in shape {(count, len(rows))}, "
                    f"but gave shape {use.shape} or a NaN."
                )
            broken |= ~(use.sum(axis=1) <= sums.capacity[index])
        failures += int(broken.sum())
    return failures / samples


def _three_points(q: float) -> Sampler:
    def draw(rng: Generator, nominal: Floats, deviation: Floats, count: int) -> Floats:
        chance = rng.random((count, len(nominal)))
        shifted = np.where(chance < (1 + q) / 2, nominal + deviation, nominal - deviation)
        return np.where(chance < q, nominal, shifted)

    return draw


def bertsimas_sim_bound(problem: Problem, path: Route) -> float:
    """A bound on the failure probability under any independent, symmetric noise within ±deviation.

    For a resource with n uncertain arcs on the path, it is Bertsimas and Sim's

        2⁻ⁿ·((1 − ν + ⌊ν⌋)·C(n, ⌊ν⌋) + Σ (l > ⌊ν⌋) C(n, l)),   where ν = (Γ + n) / 2,

    or 0 if Γ ≥ n. The resources' bounds are added. A path that breaks a limit at the problem's
    Γ has no guarantee, and gets 1.
    """
    sums = core_of(checked_problem(problem, BudgetedProblem)).sums
    rows = rows_of(problem, path)
    if not core_of(problem).fits(rows):
        return 1.0
    total = 0.0
    for index in np.flatnonzero(sums.capacity < math.inf):
        count, gamma = np.count_nonzero(sums.deviation[index, rows]), sums.gamma[index]
        if gamma < count:
            whole, part = divmod((gamma + count) / 2, 1)
            from_there, beyond = special.bdtrc([int(whole) - 1, int(whole)], count, 0.5)
            total += (1 - part) * from_there + part * beyond
    return min(float(total), 1.0)
