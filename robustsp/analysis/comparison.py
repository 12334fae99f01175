"""Which model to trust: fit each on some occasions, and judge its paths on the others."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from robustsp.analysis.observations import fit_observations, observed_scenarios
from robustsp.analysis.pairs import listed_pairs, random_pairs
from robustsp.arrays import Floats, Mask
from robustsp.errors import InputError, check_choice, check_number, check_whole, warn
from robustsp.io.feeds.table import Observations
from robustsp.kinds.budgeted.problem import BudgetedProblem
from robustsp.kinds.moment.problem import SecondMomentProblem
from robustsp.kinds.regret.problem import RegretProblem
from robustsp.kinds.scenarios.problem import ScenarioCore, ScenarioProblem
from robustsp.network import NetworkLike, as_network
from robustsp.problems import Problem, core_of
from robustsp.problems.base import remade
from robustsp.result import Result, Status, StopReason, paths_in
from robustsp.solving.prepared import prepared_paths
from robustsp.solving.solve import solve
from robustsp.uncertainty.risks import Cvar, Late, Quantile
from robustsp.uncertainty.sets import Ellipsoid
from robustsp.uncertainty.sums import Cost, rounding_of

BASELINE = "least mean"
MODELS = (BASELINE, "budgeted", "regret", "moment", "worst", "scenario regret", "cvar", "mean-std")
_BY_NAME = ("ellipsoid", "quantile", "late", "prepared")
_PREPARED = re.compile("prepared(?: ([1-9][0-9]?))?")
_FACTORS = 5
_FIGURES = ("mean", "tail", "regret", "broken")
_RESAMPLES = 200


@dataclass(frozen=True)
class _Candidate:
    """`promise` gives the total, or the regret, that is to be exceeded at most `allowed` often."""

    problem: Problem
    promise: Callable[[Result], Any]
    allowed: float
    is_of_regret: bool = False
    count: int | None = None  # Of prepared paths.

    def between(self, source: Hashable, target: Hashable) -> Problem:
        problem = self.problem.between(source, target)
        core = core_of(problem)
        if isinstance(core, ScenarioCore) and isinstance(core.risk, Late):
            graph = core.graph
            usual = graph.rows[graph.forward(core.typical_costs()[graph.rows]).path()]
            quantile = Quantile(core.risk.probabilities, core.risk.level)
            return remade(problem, deadline=quantile.of(core.totals(usual)))
        return problem


def compare_models(
    network: NetworkLike,
    observations: Observations,
    pairs: int | Iterable[Sequence[Hashable]] | pd.DataFrame = 20,
    *,
    models: Sequence[str] = MODELS,
    fit: float | Sequence[Hashable] = 2 / 3,
    level: float = 0.9,
    z: float = 1.645,
    gamma: float = 3,
    seed: int = 0,
    time_limit: float | None = 10,
    memory_limit: float = 2048,
    **reading: Any,
) -> pd.DataFrame:
    """A table with a row for each model: how its paths did on occasions that it had not seen.

    `mean` and `tail` (the CVaR at `level`) are multiples of those of the least-mean path. `regret`
    is the mean excess over each occasion's shortest path, as a share of that. `broken` is how
    often the model's own promise failed, and `allowed` how often it may. Each figure is a mean
    over the pairs. Its standard error, in a column ending in `_se`, comes from resampling both
    pairs and occasions. `proved` is the share of paths that were proved optimal.

    Parameters
    ----------
    network
        A `Network`, a table of arcs or a networkx graph.
    observations
        A wide or a long table, or its file; see `fit_observations`.
    pairs
        Sources and targets, or a number of random ones.
    models
        Any of `budgeted`, `regret`, `moment`, `worst`, `scenario regret`, `cvar` and `mean-std`,
        which are the default; `ellipsoid`, with five factors and the radius `z`; `quantile`;
        `late`, whose deadline is the least-mean path's quantile at `level`; and `prepared 3`, or
        with any other count, for `prepared_paths`.
    fit
        The occasions to fit on: their names, or the share of them to draw at random.
    level
        For the tail, and for the models that take one.
    z
        For the models that add standard deviations.
    gamma
        For the budgeted model.
    seed
        For the split, the pairs and the standard errors.
    time_limit, memory_limit
        Seconds and megabytes for each solve.
    reading
        For `observed_scenarios`.
    """
    network = as_network(network)
    table = observed_scenarios(network, observations, **reading)
    rng = np.random.default_rng(check_whole("seed", seed))
    is_seen = _fitted_on(table.columns, fit, rng)
    named = [models] if isinstance(models, str) else models
    names = [
        name if _PREPARED.fullmatch(str(name)) else check_choice("model", name, MODELS + _BY_NAME)
        for name in dict.fromkeys([BASELINE, *named])
    ]
    seen, unseen = table.loc[:, is_seen].to_numpy(), table.loc[:, ~is_seen].to_numpy()
    if not np.isfinite(unseen).all():
        raise InputError("an observation is infinite, so the paths have no mean.")
    factors = min(_FACTORS, len(seen), seen.shape[1] - 1) * ("ellipsoid" in names)
    fitted = fit_observations(network, seen, factors=factors)
    candidates = _candidates(fitted, seen, level, z, gamma)
    for match in filter(None, map(_PREPARED.fullmatch, names)):
        by_mean = ScenarioProblem(fitted, fitted.nodes[0], fitted.nodes[0], seen, "mean")
        candidates[match[0]] = _Candidate(by_mean, _objective, math.nan, count=int(match[1] or 3))
    if factors:
        within = Ellipsoid(z, [f"factor{number + 1}" for number in range(factors)])
        cost = Cost("mean", deviation="own_std", within=within)
        problem = BudgetedProblem(fitted, fitted.nodes[0], fitted.nodes[0], cost)
        candidates["ellipsoid"] = _Candidate(problem, _objective, float(special.ndtr(-z)))
    judge = ScenarioProblem(network, network.nodes[0], network.nodes[0], unseen, "regret")
    trips = (
        random_pairs(judge, pairs, seed)
        if isinstance(pairs, Integral)
        else listed_pairs(pairs, network)
    )
    outcomes = []
    limits = {"time_limit": time_limit, "memory_limit": memory_limit, "progress": False}
    for trip in trips:
        core = core_of(judge.between(*trip))
        if core.source == core.target or not core.graph.has_route() or not core.offsets.all():
            warn(f"{trip} is left out: it has no route, or one that takes no time.")
            continue
        outcomes.append(
            [_outcome(candidates[n], trip, unseen, core.offsets, limits) for n in names]
        )
    if not outcomes:
        raise InputError("there is no pair with a route to compare the models on.")
    verdict = _summary(np.array(outcomes), level, rng)
    verdict.insert(8, "allowed", [candidates[name].allowed for name in names])
    return verdict.set_axis(pd.Index(names, name="model"))


def _fitted_on(occasions: pd.Index, fit: Any, rng: np.random.Generator) -> Mask:
    if isinstance(fit, Real):
        count = round(check_number("fit", fit, 0, 1) * len(occasions))
        is_seen = rng.permutation(len(occasions)) < count
    elif strays := [name for name in fit if name not in occasions]:
        raise InputError(f"fit names {strays[0]!r}, which is not among the occasions.")
    else:
        is_seen = occasions.isin(list(fit))
    if min(is_seen.sum(), (~is_seen).sum()) < 2:
        raise InputError("two occasions or more are needed to fit on, and as many to judge on.")
    return is_seen


def _objective(result: Result) -> Any:
    return result.objective


def _candidates(
    fitted: Any, seen: Floats, level: float, z: float, gamma: float
) -> dict[str, _Candidate]:
    trip = (fitted, fitted.nodes[0], fitted.nodes[0])
    beyond_z = float(special.ndtr(-z))

    def with_spread(result: Result) -> float:
        return result.worst_case["mean"] + z * result.worst_case["std"]

    def quantile(result: Result) -> Any:
        return np.quantile(result.worst_case["totals"], level, method="higher")

    def over(risk: str) -> Problem:
        return ScenarioProblem(*trip, seen, risk, level, z, deadline=0 if risk == "late" else None)

    def deadline(result: Result) -> Any:
        return result.worst_case["deadline"]

    cost = Cost("nominal", deviation="deviation", gamma=gamma)
    return {
        BASELINE: _Candidate(BudgetedProblem(*trip, "mean"), _objective, math.nan),
        "budgeted": _Candidate(BudgetedProblem(*trip, cost), _objective, 0.0),
        "regret": _Candidate(RegretProblem(*trip, "lower", "upper"), _objective, 0.0, True),
        "moment": _Candidate(SecondMomentProblem(*trip, "mean", "variance"), with_spread, beyond_z),
        "worst": _Candidate(over("worst"), _objective, 0.0),
        "scenario regret": _Candidate(over("regret"), _objective, 0.0, True),
        "cvar": _Candidate(over("cvar"), quantile, 1 - level),
        "mean-std": _Candidate(over("mean-std"), with_spread, beyond_z),
        "quantile": _Candidate(over("quantile"), deadline, 1 - level),
        "late": _Candidate(over("late"), deadline, 1 - level),
    }


def _outcome(
    candidate: _Candidate, trip: Any, unseen: Floats, shortest: Floats, limits: dict[str, Any]
) -> Floats:
    """By occasion: the total, the relative regret, a broken promise, and a proof."""
    problem: Any = candidate.between(*trip)
    if candidate.count is None:
        result = solve(problem, **limits)
    else:
        result = prepared_paths(problem, candidate.count, **limits)
    if result.stop_reason is StopReason.INTERRUPT:
        raise KeyboardInterrupt
    if result.objective is None:
        raise InputError(f"for {trip}, a solve was {result.message}; allow more.")
    totals = np.min([unseen[each.arcs].sum(axis=0) for each in paths_in(result)], axis=0)
    judged = totals - shortest * candidate.is_of_regret
    is_broken = judged > candidate.promise(result) + rounding_of(len(unseen)) * totals
    is_proved = np.full(len(totals), result.status is Status.OPTIMAL)
    return np.array([totals, np.maximum(totals / shortest - 1, 0), is_broken, is_proved])


def _summary(outcomes: Floats, level: float, rng: np.random.Generator) -> pd.DataFrame:
    """`outcomes` is by pair, model, figure and occasion."""
    pairs, models, _, occasions = outcomes.shape
    risk = Cvar(np.full(occasions, 1 / occasions), level)

    def figures(sample: Floats) -> Floats:
        means = sample.mean(axis=3)
        tails = risk.of_each(sample[:, :, 0].reshape(-1, occasions)).reshape(pairs, models)
        ratios = means[:, :, 0] / means[:, :1, 0], tails / tails[:, :1]
        return np.array([*ratios, means[:, :, 1], means[:, :, 2]]).mean(axis=1)

    draws = (
        outcomes[rng.integers(pairs, size=pairs)][..., rng.integers(occasions, size=occasions)]
        for _ in range(_RESAMPLES)
    )
    errors = np.std([figures(draw) for draw in draws], axis=0, ddof=1)
    columns: dict[str, Floats] = {}
    for name, value, error in zip(_FIGURES, figures(outcomes), errors, strict=True):
        columns |= {name: value, f"{name}_se": error}
    return pd.DataFrame(columns | {"proved": outcomes[:, :, 3].mean(axis=(0, 2))})
