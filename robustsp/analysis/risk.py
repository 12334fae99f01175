"""The probability that a path breaks a limit: observed, simulated, and bounded."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import reduce
from typing import TypeAlias

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy import special

from robustsp.analysis.observations import observed_scenarios
from robustsp.arrays import Floats
from robustsp.errors import InputError, check_choice, check_number, check_whole
from robustsp.io.feeds.table import Observations
from robustsp.kinds.budgeted.problem import BudgetedProblem
from robustsp.kinds.route.problem import RouteCore
from robustsp.kinds.scenarios.problem import ScenarioCore
from robustsp.problems import Problem, checked_problem, core_of
from robustsp.problems.base import Route, street_rows_of
from robustsp.uncertainty.risks import Late
from robustsp.uncertainty.sums import Sums, capacity_of, rounding_of
from robustsp.uncertainty.worst_cases import Ball

Sampler: TypeAlias = Callable[[Generator, Floats, Floats, int], ArrayLike]
Observed: TypeAlias = Observations | Mapping[str, Observations]

_VALUES_AT_ONCE = 1 << 22
_NOTHING_TO_BREAK = "there is nothing to break: no uncertain quantity has a limit or a deadline."


def failure_probability(
    problem: Problem,
    path: Route,
    *,
    samples: int = 100_000,
    q: float = 0.5,
    sampler: Sampler | None = None,
    seed: int = 0,
    observations: Observed | None = None,
    deadline: float | None = None,
) -> float:
    """The share of occasions on which a path breaks a limit, or its cost exceeds `deadline`.

    The occasions are the `observations`, if given, or a `ScenarioProblem`'s own. Otherwise they
    are drawn: each arc's value is, independently, nominal with probability `q` and else one
    deviation above or below it, as in Di Puglia Pugliese, Guerriero and Poss. Real delays come
    together, so that tends to understate the risk. Something uncertain must have a limit or a
    deadline, or there is no risk to state, and the call is refused.

    Parameters
    ----------
    problem
        A `BudgetedProblem`, a `ScenarioProblem`, or with observations any but a route.
    path
        A result, or row positions.
    samples
        The number of draws.
    q
        The probability that an arc is at its nominal value.
    sampler
        Called as `sampler(rng, nominal, deviation, count)` for each resource, with its values on
        the path's arcs. It returns `count` scenarios, as rows with a column for each arc.
    seed
        For the random draws.
    observations
        A wide table of the one uncertain quantity, such as `observed_scenarios` makes; or such
        tables by the name of their resource, or `"cost"`.
    deadline
        A cost above this is a failure too.

    Examples
    --------
    >>> roads = rsp.read_network("instances/roads.csv")
    >>> trip = rsp.BudgetedProblem(roads, "Depot", "Port", "time")
    >>> days = "instances/roads-days.csv"
    >>> round(rsp.failure_probability(trip, rsp.solve(trip), observations=days, deadline=38), 2)
    0.28
    """
    return Trial(problem, samples, q, sampler, seed, observations, deadline).failure(path)


class Trial:
    """The occasions on which a problem's paths are judged. See `failure_probability`."""

    def __init__(
        self,
        problem: Problem,
        samples: int,
        q: float,
        sampler: Sampler | None,
        seed: int,
        observations: Observed | None,
        deadline: float | None,
    ) -> None:
        core = core_of(checked_problem(problem, Problem))
        is_judged_by_own = isinstance(core, ScenarioCore) and observations is None
        if isinstance(core, RouteCore) or not (is_judged_by_own or observations is not None):
            checked_problem(problem, BudgetedProblem)
        self._problem = problem
        self._seed = check_whole("seed", seed)
        self._sums = sums = core.sums or Sums.of_cost(np.zeros(len(core.closed)))
        self._samples = check_whole("samples", samples, 1, 10**9)
        self._draw = sampler or _three_points(check_number("q", q, 0, 1))
        self._chances = None
        if deadline is None and isinstance(core, ScenarioCore) and isinstance(core.risk, Late):
            deadline = core.risk.deadline
        last = math.inf if deadline is None else check_number("deadline", deadline)
        arcs = len(problem.network.arcs)
        self._limits = np.array([capacity_of(limit, arcs) for limit in [last, *sums.limit[1:]]])
        watched = np.flatnonzero(self._limits < math.inf).tolist()
        varying = [
            n
            for n in range(len(sums.names))
            if sums.deviation[n].any() or n in sums.sets or not (n or core.kind == "budgeted")
        ]
        uncertain = [n for n in varying if n in watched]
        if observations is None and sampler is None:
            for n, own in sums.sets.items():
                if n in watched and isinstance(own, Ball) and own.factors.size:
                    raise InputError(
                        f"the Ellipsoid of {sums.names[n]} has factors, and the draws are of "
                        "independent arcs. Give observations, or a sampler."
                    )
        self._observed: dict[int, Floats] = {}
        if observations is not None and watched:
            if sampler is not None:
                raise InputError("give observations or a sampler, not both.")
            # The days of an uncertain cost must not be taken for those of a certain resource.
            candidates = uncertain or ([0] if 0 in varying and 0 not in watched else watched)
            self._observed = self._read(observations, candidates)
        elif isinstance(core, ScenarioCore):
            self._observed = {0: core.values}
            self._chances = core.risk.probabilities
        if self._observed and (unseen := set(uncertain) - self._observed.keys()):
            raise InputError(
                f"{sums.names[min(unseen)]} is uncertain too; give its observations by name."
            )
        if not set(watched) & set(self._observed or (watched if sampler else uncertain)):
            lacking = "a deadline" if deadline is None else "observations, or a deviation"
            raise InputError(
                f"{_NOTHING_TO_BREAK} To judge the cost, give {lacking}. For a resource, give its "
                "observations by name."
            )

    def _read(self, observations: Observed, candidates: list[int]) -> dict[int, Floats]:
        names = self._sums.names
        if not isinstance(observations, Mapping):
            if len(candidates) > 1:
                choices = " or ".join(names[n] for n in candidates)
                raise InputError(f"the observations may be of {choices}; give them by name.")
            observations = {names[candidates[0]]: observations}
        tables = {
            names.index(check_choice("observed quantity", name, names)): observed_scenarios(
                self._problem.network, each
            )
            for name, each in observations.items()
        }
        if len({frozenset(table.columns) for table in tables.values()}) != 1:
            raise InputError("all quantities must be observed on the same occasions.")
        occasions = next(iter(tables.values())).columns
        return {
            index: table.reindex(columns=occasions).to_numpy() for index, table in tables.items()
        }

    def failure(self, path: Route) -> float:
        rows = street_rows_of(self._problem, path)
        sums = self._sums
        limits = self._limits
        if self._observed:
            uses = (self._observed.get(n, own[:, None])[rows] for n, own in enumerate(sums.nominal))
            late = (use.sum(axis=0) > limit for use, limit in zip(uses, limits, strict=True))
            return float(np.average(reduce(np.logical_or, late), weights=self._chances))
        rng = np.random.default_rng(self._seed)
        failures = 0
        batch = _VALUES_AT_ONCE // (len(rows) + 1)
        for done in range(0, self._samples, batch):
            count = min(batch, self._samples - done)
            broken = np.zeros(count, dtype=bool)
            for index in range(int(limits[0] == math.inf), len(limits)):
                drawn = self._draw(
                    rng, sums.nominal[index, rows], sums.deviation[index, rows], count
                )
                use = np.asarray(drawn, dtype=float)
                if use.shape != (count, len(rows)) or np.isnan(use).any():
                    raise InputError(
                        f"the sampler must return numbers in shape {(count, len(rows))}, "
                        f"but gave shape {use.shape} or a NaN."
                    )
                totals = use.sum(axis=1)
                if use.min(initial=0.0) < 0:  # Terms that cancel leave their rounding errors.
                    totals += rounding_of(len(rows)) * np.minimum(use, 0.0).sum(axis=1)
                broken |= ~(totals <= limits[index])
            failures += int(broken.sum())
        return failures / self._samples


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

    The problem is a `BudgetedProblem`, and `path` a result or row positions.
    """
    sums = core_of(checked_problem(problem, BudgetedProblem)).sums
    rows = street_rows_of(problem, path)
    for name in (sums.names[n] for n in sums.sets if sums.capacity[n] < math.inf):
        raise InputError(
            f"Bertsimas and Sim's bound is for a gamma, and {name} has a Budget or an "
            "Ellipsoid. Use failure_probability."
        )
    if not sums.deviation[sums.counted()[1:]].any():
        raise InputError(f"{_NOTHING_TO_BREAK} For the cost, use failure_probability with one.")
    if not core_of(problem).fits(rows):
        return 1.0
    total = 0.0
    for index in np.flatnonzero(sums.capacity < math.inf):
        count = np.count_nonzero(sums.deviation[index, rows])
        gamma = sums.gamma[index]
        if gamma < count:
            whole, part = divmod((gamma + count) / 2, 1)
            from_there, beyond = special.bdtrc([int(whole) - 1, int(whole)], count, 0.5)
            total += (1 - part) * from_there + part * beyond
    return min(float(total), 1.0)
