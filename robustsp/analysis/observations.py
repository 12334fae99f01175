"""From repeated observations of the arcs to problem data, and back to a verdict on paths."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from robustsp.analysis.risk import Route, rows_of
from robustsp.arc_table import find_column, find_ends
from robustsp.arrays import Floats, Ints
from robustsp.errors import InputError, check_number
from robustsp.network import Network, NetworkLike, as_network
from robustsp.problems import Problem
from robustsp.problems.base import check_problem
from robustsp.problems.budgeted import capacity_of


def fit_observations(
    network: NetworkLike,
    observations: pd.DataFrame | ArrayLike,
    *,
    arc: str | None = None,
    value: str | None = None,
    quantiles: Sequence[float] = (0.25, 0.75),
    peak: float = 0.95,
    prefix: str = "",
) -> Network:
    """A copy of the network with the columns that all three problems need.

    `lower` and `upper` are the two `quantiles`. `nominal` is the median, and `deviation` reaches
    from there to the `peak` quantile. `mean` and `variance` are the sample's (with n − 1; 0 for
    a single observation). Missing observations are skipped.

    Parameters
    ----------
    observations
        Wide, with a row an arc and a column an occasion; or long, with a row an observation.
    arc
        The column, in both tables, that identifies arcs. Without it, rows are matched by their
        tail and head columns, or else, in a wide table, by position.
    value
        The column of the observed values. Naming it says that the table is long.
    prefix
        Put before the six names, so that several quantities can be fitted to one network.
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
    rows, _, values = _observed(network, observations, arc, value, None)
    if np.isinf(values).any():
        place = network._place(rows[np.isinf(values).argmax()])
        raise InputError(f"{place}: an observation is infinite, so the arc has no mean.")
    counts = np.bincount(rows, minlength=len(network._tail))
    if not counts.all():
        raise InputError(f"{network._place(int(counts.argmin()))} has no observation.")
    by_arc = pd.Series(values).groupby(rows)
    lower, upper, median, top = (by_arc.quantile(level).to_numpy() for level in levels)
    columns = {"lower": lower, "upper": np.maximum(upper, lower), "nominal": median}
    columns |= {"deviation": np.maximum(top - median, 0), "mean": by_arc.mean().to_numpy()}
    columns["variance"] = by_arc.var().fillna(0.0).to_numpy()
    fitted = copy.copy(network)
    fitted.arcs = network.arcs.assign(**{prefix + name: each for name, each in columns.items()})
    return fitted


def judge_paths(
    problem: Problem,
    paths: Mapping[Hashable, Route],
    observations: pd.DataFrame | ArrayLike,
    *,
    arc: str | None = None,
    value: str | None = None,
    occasion: str | None = None,
    limit: float | None = None,
) -> pd.DataFrame:
    """How named paths between a problem's ends would have done on the observed occasions.

    Each path gets a row with the `mean`, `std` and `worst` of its total; its `mean_regret` and
    `max_regret` against each occasion's shortest path; and, given a `limit`, the `share_broken`
    of occasions on which its total exceeds that.

    The observations are as in `fit_observations`, but every open arc needs a value on every
    occasion, which is inf if it was closed then. A long table names each row's `occasion`.
    """
    check_problem(problem)
    if not isinstance(paths, Mapping):
        raise InputError("paths must map names to results or to lists of arcs.")
    if value is not None and occasion is None:
        raise InputError("name the column that says which occasion each row belongs to: occasion.")
    network, graph = problem.network, problem._graph
    routes = [rows_of(problem, path) for path in paths.values()]
    rows, labels, values = _observed(network, observations, arc, value, occasion)
    codes, occasions = pd.factorize(labels, use_na_sentinel=False)
    if not len(occasions):
        raise InputError("there are no observations.")
    if (twice := pd.Series(rows * len(occasions) + codes).duplicated().to_numpy()).any():
        first = twice.argmax()
        raise InputError(f"{network._place(rows[first])} is observed twice on {labels[first]!r}.")
    table = np.full((len(occasions), len(network._tail)), np.nan)
    table[codes, rows] = values
    needed = np.concatenate([graph.rows, *routes])
    if (missing := np.isnan(table[:, needed])).any():
        when, where = np.argwhere(missing)[0]
        raise InputError(
            f"{network._place(needed[where])} has no observation on {occasions[when]!r}."
        )
    totals = pd.DataFrame([table[:, route].sum(axis=1) for route in routes], index=list(paths))
    regrets = (totals - [graph.forward(each[graph.rows]).length for each in table]).clip(lower=0)
    columns = {"mean": totals.mean(axis=1), "std": totals.std(axis=1), "worst": totals.max(axis=1)}
    columns |= {"mean_regret": regrets.mean(axis=1), "max_regret": regrets.max(axis=1)}
    if limit is not None:
        columns["share_broken"] = (totals > capacity_of(check_number("limit", limit))).mean(axis=1)
    return pd.DataFrame(columns)


def _observed(
    network: Network,
    observations: pd.DataFrame | ArrayLike,
    arc: str | None,
    value: str | None,
    occasion: str | None,
) -> tuple[Ints, np.ndarray, Floats]:
    """The arc row, the occasion and the value of every observation that is not missing."""
    try:
        table = pd.DataFrame(observations)
    except ValueError:
        raise InputError("observations must be a DataFrame or a two-dimensional array.") from None
    if arc is not None and arc in table.index.names:
        table = table.reset_index(level=arc)
    keys = [find_column(arc, table.columns)] if arc is not None else find_ends(table.columns)
    if keys:
        rows = _matched(network, table[list(keys)], ["tail", "head"] if arc is None else [arc])
    elif value is None and len(table) == len(network._tail):
        rows = np.arange(len(table))
    else:
        raise InputError(
            f"cannot tell which of the {len(network._tail)} arcs the {len(table)} rows observe. "
            "Give them tail and head columns, or name a column of identifiers with arc."
        )
    cells = (
        table.drop(columns=list(keys or []))
        if value is None
        else table[[find_column(value, table.columns)]]
    )
    values = cells.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    if (bad := ~(values >= 0) & cells.notna().to_numpy()).any():
        row, column = np.argwhere(bad)[0]
        raise InputError(
            f"observations, row {row}, column {cells.columns[column]!r}: "
            f"{str(cells.iat[row, column])!r} is negative or not a number. "
            "If the table is long, name its column of values with value."
        )
    row, column = np.nonzero(~np.isnan(values))
    if value is not None and occasion is not None:
        labels = table[find_column(occasion, table.columns)].to_numpy(dtype=object)[row]
    else:
        labels = cells.columns.to_numpy(dtype=object)[column]
    return rows[row], labels, values[row, column]


def _matched(network: Network, keys: pd.DataFrame, columns: list[str]) -> Ints:
    """The arc row of each row of keys."""
    own = network.arcs[[find_column(name, network.arcs.columns) for name in columns]]
    known = pd.MultiIndex.from_frame(own)
    if not known.is_unique:
        place = network._place(int(known.duplicated().argmax()))
        raise InputError(
            f"{place} has the same {' and '.join(columns)} as an earlier arc. "
            "Give each arc an identifier of its own, and name that column with arc."
        )
    rows = known.get_indexer(pd.MultiIndex.from_frame(keys))
    if (rows < 0).any():
        row = int(rows.argmin())
        raise InputError(f"observations, row {row}: there is no arc {keys.iloc[row].tolist()}.")
    return rows
