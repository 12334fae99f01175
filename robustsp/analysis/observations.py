"""From repeated observations of the arcs to problem data, and back to a verdict on paths."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from robustsp.arrays import Floats, resized
from robustsp.errors import InputError, check_choice, check_number, check_whole
from robustsp.io.feeds.checks import Reading
from robustsp.io.feeds.matching import Key
from robustsp.io.feeds.table import Observations, Occasion, observed
from robustsp.network import Network, NetworkLike, as_network, topology_of
from robustsp.network.quantities import Quantity
from robustsp.problems import Problem, checked_problem, core_of
from robustsp.problems.base import Route, street_rows_of
from robustsp.result import paths_in
from robustsp.uncertainty.sums import capacity_of


def fit_observations(
    network: NetworkLike,
    observations: Observations,
    *,
    arc: Key | None = None,
    value: str | None = None,
    columns: Sequence[Hashable] | None = None,
    quantiles: Sequence[float] = (0.25, 0.75),
    peak: float = 0.95,
    prefix: str = "",
    factors: int = 0,
    occasion: Occasion | None = None,
    gaps: str = "refuse",
    unit: str | None = None,
    fallback: Quantity | None = None,
    missing: Sequence[float] | None = None,
    totals: bool | None = None,
) -> Network:
    """A copy of the network with the columns for a budgeted, regret or second-moment problem.

    `lower` and `upper` are the two `quantiles`. `nominal` is the median, and `deviation` reaches
    from there to the `peak` quantile. `mean` and `variance` are the sample's (with n − 1; 0 for
    a single observation). Missing observations are skipped.

    Parameters
    ----------
    network
        A `Network`, a table of arcs or a networkx graph.
    observations
        Wide, with a row an arc and a column an occasion; or long, with a row an observation.
        It may be a file.
    arc
        What identifies arcs: a column of both tables, a list of columns, or a mapping from the
        network's columns to the observations'. Without it, rows are matched by their ends, or by
        identifiers that both tables have, or else, in a wide table that has none, by position.
    value
        The column of the observed values. Naming it says that the table is long.
    columns
        The columns of a wide table that hold observations. By default all do but keys, ends and
        the network's own columns. In a name, `*` stands for any letters.
    quantiles
        The levels of `lower` and `upper`.
    peak
        The level that `deviation` reaches.
    prefix
        Put before the new names, so that several quantities can be fitted to one network.
    factors
        For an `Ellipsoid`: so many columns `factor1`, `factor2` and so on, which are the principal
        components of the occasions; and `own_std`, what is left of each arc's standard deviation.
    occasion, gaps
        Factors need whole occasions; these are as in `observed_scenarios`.
    unit
        If the observations are speeds: `"km/h"`, `"mph"` or `"m/s"`. They become seconds, over the
        metres in the column `length` or of the arcs' lines. So do `"minutes"` and `"hours"`.
    fallback
        A column with the value of each arc that was never observed, such as `"seconds"`.
    missing
        The values that stand for no reading, such as `[0, 999]`. With `[]`, all are readings.
    totals
        Whether the value of a row that covers several arcs is their total, to be shared by length.

    Examples
    --------
    >>> roads = rsp.read_network("instances/roads.csv")
    >>> fitted = rsp.fit_observations(roads, "instances/roads-days.csv")
    >>> "variance" in fitted.arcs
    True
    """
    network = as_network(network)
    if not isinstance(quantiles, Sequence) or len(quantiles) != 2:
        raise InputError(f"quantiles must be two levels, such as (0.25, 0.75), not {quantiles!r}.")
    low = check_number("the lower quantile", quantiles[0], 0, 1)
    levels = (
        low,
        check_number("the upper quantile", quantiles[1], low, 1),
        0.5,
        check_number("peak", peak, 0.5, 1),
    )
    if check_whole("factors", factors):
        _check_occasions(value, occasion, gaps)
    reading = Reading(arc, value, occasion, columns, unit, fallback, missing, totals)
    seen = observed(network, observations, reading)
    rows = seen.rows
    values = seen.values
    unseen = seen.unseen(network)
    if seen.fallback is not None:
        rows = np.r_[rows, unseen]
        values = np.r_[values, seen.fallback[unseen]]
    if np.isinf(values).any():
        place = topology_of(network).place(rows[np.isinf(values).argmax()])
        raise InputError(f"{place}: an observation is infinite, so the arc has no mean.")
    by_arc = pd.Series(values).groupby(rows)
    lower, upper, median, top = by_arc.quantile(np.array(levels)).to_numpy().reshape(-1, 4).T
    fits = {"lower": lower, "upper": np.maximum(upper, lower), "nominal": median}
    fits |= {"deviation": np.maximum(top - median, 0), "mean": by_arc.mean().to_numpy()}
    fits["variance"] = by_arc.var().fillna(0.0).to_numpy()
    if factors:
        fits |= _factors(seen.by_occasion(network, gaps).to_numpy(), factors, fits["variance"])
    fitted = copy.copy(network)
    fitted.arcs = network.arcs.assign(**{prefix + name: each for name, each in fits.items()})
    return fitted


def observed_scenarios(
    network: NetworkLike,
    observations: Observations,
    *,
    arc: Key | None = None,
    value: str | None = None,
    occasion: Occasion | None = None,
    columns: Sequence[Hashable] | None = None,
    gaps: str = "refuse",
    unit: str | None = None,
    fallback: Quantity | None = None,
    missing: Sequence[float] | None = None,
    totals: bool | None = None,
) -> pd.DataFrame:
    """A table with a row for each arc and a column for each occasion, for `ScenarioProblem`.

    The observations are as in `fit_observations`; a long table also names each row's `occasion`.
    `gaps` is the rule for an arc with no value on some occasion: `"refuse"` raises an error,
    `"drop"` leaves that occasion out, and `"median"` takes the arc's median over the others.

    The other arguments are as in `fit_observations`.

    Examples
    --------
    >>> roads = rsp.read_network("instances/roads.csv")
    >>> rsp.observed_scenarios(roads, "instances/roads-days.csv").shape
    (18, 60)
    """
    _check_occasions(value, occasion, gaps)
    network = as_network(network)
    reading = Reading(arc, value, occasion, columns, unit, fallback, missing, totals)
    seen = observed(network, observations, reading)
    return seen.by_occasion(network, gaps)


def _check_occasions(value: str | None, occasion: Occasion | None, gaps: str = "refuse") -> None:
    check_choice("rule for gaps", gaps, ("refuse", "drop", "median"))
    if value is not None and occasion is None:
        raise InputError("name the column that says which occasion each row belongs to: occasion.")


def _factors(table: Floats, count: int, variance: Floats) -> dict[str, Floats]:
    if count > (most := min(len(table), table.shape[1] - 1)):
        raise InputError(f"these observations have at most {most} factors, not {count}.")
    centred = (table - table.mean(axis=1, keepdims=True)) / np.sqrt(table.shape[1] - 1)
    directions, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    loadings = directions[:, :count] * sizes[:count]
    loadings *= np.where(loadings.sum(axis=0) < 0, -1, 1)  # So that a factor mostly delays.
    own = np.sqrt(np.maximum(variance - (loadings**2).sum(axis=1), 0.0))
    return {f"factor{n}": each for n, each in enumerate(loadings.T, start=1)} | {"own_std": own}


def judge_paths(
    problem: Problem,
    paths: Mapping[Any, Route],
    observations: Observations,
    *,
    arc: Key | None = None,
    value: str | None = None,
    columns: Sequence[Hashable] | None = None,
    occasion: Occasion | None = None,
    limit: float | None = None,
    gaps: str = "refuse",
    unit: str | None = None,
    fallback: Quantity | None = None,
    missing: Sequence[float] | None = None,
    totals: bool | None = None,
) -> pd.DataFrame:
    """How named paths between a problem's ends would have done on the observed occasions.

    Each path gets a row with the `mean`, `std` and `worst` of its total; its `mean_regret` and
    `max_regret` against each occasion's shortest path; and, given a `limit`, the `share_broken`
    of occasions on which its total exceeds that.

    The observations are as in `fit_observations`, but every open arc needs a value on every
    occasion, which is inf if it was closed then. A long table names each row's `occasion`.

    Parameters
    ----------
    problem
        It gives the network and the two ends.
    paths
        Results or lists of arcs, by name. Of prepared paths, the best counts on each occasion.
    gaps
        `"refuse"`, `"drop"` or `"median"`, for an arc that lacks some occasions.
    """
    checked_problem(problem, Problem)
    if not isinstance(paths, Mapping):
        raise InputError("paths must map names to results or to lists of arcs.")
    _check_occasions(value, occasion, gaps)
    network = problem.network
    graph = core_of(problem).graph
    open_rows = core_of(problem).topology.street_rows(graph.rows)
    sets = [[street_rows_of(problem, each) for each in paths_in(path)] for path in paths.values()]
    routes = [route for own in sets for route in own]
    reading = Reading(arc, value, occasion, columns, unit, fallback, missing, totals)
    seen = observed(as_network(network), observations, reading)
    table = seen.by_occasion(network, gaps, np.concatenate([open_rows, *routes])).to_numpy().T
    sums = pd.DataFrame(
        [np.min([table[:, route].sum(axis=1) for route in own], axis=0) for own in sets],
        index=list(paths),
    )
    regrets = (
        sums - graph.lengths(resized(table.T, len(core_of(problem).closed))[graph.rows])
    ).clip(lower=0)
    verdict = {"mean": sums.mean(axis=1), "std": sums.std(axis=1), "worst": sums.max(axis=1)}
    verdict |= {"mean_regret": regrets.mean(axis=1), "max_regret": regrets.max(axis=1)}
    if limit is not None:
        capacity = capacity_of(check_number("limit", limit), len(network.arcs))
        verdict["share_broken"] = (sums > capacity).mean(axis=1)
    return pd.DataFrame(verdict)
