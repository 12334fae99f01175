"""What robustness costs and buys, as Γ grows."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from robustsp.analysis.risk import Observed, Sampler, Trial, bertsimas_sim_bound
from robustsp.display import as_text, html_table
from robustsp.errors import InputError, check_number
from robustsp.kinds.budgeted.problem import BudgetedProblem
from robustsp.problems import Problem, checked_problem, core_of
from robustsp.problems.base import with_gamma
from robustsp.result import Result, Status, StopReason
from robustsp.solving.solve import solve

_COLUMNS = "gamma status objective nominal_cost failure_probability bertsimas_sim_bound path arcs"
_OUT_OF_MEANS = StopReason.TIME_LIMIT, StopReason.MEMORY_GUARD


@dataclass(frozen=True)
class Protection:
    """A Γ, the result at that Γ, and the simulated failure probability of its path."""

    gamma: float
    result: Result
    failure_probability: float

    def _repr_html_(self) -> str:
        lines = [("gamma", self.gamma), ("failure probability", self.failure_probability)]
        table = html_table("Protection", [(name, as_text(value)) for name, value in lines])
        return table + self.result._repr_html_()


def sweep_gamma(
    problem: Problem,
    gammas: Iterable[float],
    *,
    quantities: Sequence[str] | None = None,
    samples: int = 100_000,
    q: float = 0.5,
    sampler: Sampler | None = None,
    seed: int = 0,
    observations: Observed | None = None,
    deadline: float | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Solve at each Γ, with the limits unchanged, and measure each path's cost and risk.

    The columns are `gamma`, `status`, `objective`, `nominal_cost`, `failure_probability`,
    `bertsimas_sim_bound`, `path` and `arcs`.

    Parameters
    ----------
    problem
        A `BudgetedProblem`.
    quantities
        The names of the resources, or `"cost"`, that take each Γ. By default all resources with
        a deviation do, or the cost if there is no such resource.
    samples, q, sampler, seed, observations, deadline
        As in `failure_probability`.
    options
        For `solve`.
    """
    trial = Trial(problem, samples, q, sampler, seed, observations, deadline)
    rows = []
    for at, point in _points(problem, gammas, quantities, trial, options):
        result = point.result
        arcs = point.result.arcs
        cost = math.nan if arcs is None else core_of(at).sums.nominal[0, arcs].sum()
        # The bound speaks only of resources that have a Γ.
        sums = core_of(at).sums
        has_deviations = sums.deviation[sums.counted()[1:]].any()
        is_bounded = deadline is None and has_deviations and not any(sums.sets)
        bound = math.nan if arcs is None or not is_bounded else bertsimas_sim_bound(at, arcs)
        objective = math.nan if result.objective is None else result.objective
        risk = point.failure_probability
        rows.append(
            [point.gamma, str(result.status), objective, cost, risk, bound, result.path, arcs]
        )
    return pd.DataFrame(rows, columns=_COLUMNS.split())


def least_gamma(
    problem: Problem,
    probability: float,
    *,
    step: float = 1,
    quantities: Sequence[str] | None = None,
    samples: int = 100_000,
    q: float = 0.5,
    sampler: Sampler | None = None,
    seed: int = 0,
    observations: Observed | None = None,
    deadline: float | None = None,
    **options: Any,
) -> Protection | None:
    """The least multiple of `step` whose best path fails with at most this probability.

    Risk need not fall at every step, so each is tried in turn. Returns None if the problem
    becomes infeasible first, or if full protection is not enough.
    The other arguments are those of `sweep_gamma`.
    """
    check_number("probability", probability, 0, 1)
    check_number("step", step, 0.01, 1e6)
    trial = Trial(problem, samples, q, sampler, seed, observations, deadline)
    gammas = (round(step * number, 12) for number in itertools.count())
    unsettled = None
    for _, point in _points(problem, gammas, quantities, trial, options):
        result = point.result
        if point.failure_probability <= probability:
            return point
        if result.status is Status.UNKNOWN or result.stop_reason in _OUT_OF_MEANS:
            unsettled = f"at gamma {point.gamma:g} the solve was {result.message}; allow more."
        if result.arcs is None or point.gamma >= len(result.arcs):
            break
    if unsettled is not None:
        raise InputError(unsettled)
    return None


def _points(
    problem: Problem,
    gammas: Iterable[float],
    quantities: Sequence[str] | None,
    trial: Trial,
    options: dict[str, Any],
) -> Iterator[tuple[BudgetedProblem, Protection]]:
    problem = checked_problem(problem, BudgetedProblem)
    if not isinstance(gammas, Iterable):
        raise InputError(f"gammas must be a list of numbers, not {gammas!r}.")
    risks: dict[tuple[int, ...], float] = {}
    for gamma in gammas:
        at = with_gamma(problem, gamma, [quantities] if isinstance(quantities, str) else quantities)
        result = solve(at, **options)
        risk = math.nan
        if result.stop_reason is StopReason.INTERRUPT:
            raise KeyboardInterrupt
        if result.arcs is not None:
            if (key := tuple(result.arcs)) not in risks:
                risks[key] = trial.failure(key)
            risk = risks[key]
        yield at, Protection(gamma, result, risk)
