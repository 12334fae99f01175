"""Uncertainty sets as users state them, and their reading against a network.

An arc's quantity is nominal + deviation · ξ, and a set says what ξ may be.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from robustsp.arrays import Floats, Ints
from robustsp.errors import InputError, check_choice, check_number, unknown_name
from robustsp.network import (
    Network,
    Table,
    column_of,
    in_order_of_arcs,
    topology_of,
    values_of,
)
from robustsp.network.arc_table import as_frame
from robustsp.network.node_labels import spelling
from robustsp.network.quantities import LARGEST_VALUE, Quantity, checked, one_value_an_arc
from robustsp.uncertainty.worst_cases import Ball, Groups, Polytope


@dataclass(frozen=True, eq=False)
class Budget:
    """The set with 0 ≤ ξ ≤ 1 on each arc, and Σ weights · ξ ≤ limit within each group.

    Parameters
    ----------
    limit
        A number for every group, or a mapping that names each.
    weights
        What an arc takes from the budget if it deviates in full: a quantity that is not negative.
        With 1 the limit counts arcs, and with the deviation it caps the total delay.
    by
        Each arc's group, as a column's name or an array. By default all arcs are one group.

    Examples
    --------
    >>> roads = rsp.read_network("instances/roads.csv")
    >>> cost = rsp.Cost("time", deviation="delay", within=rsp.Budget(5, weights="delay"))
    >>> rsp.solve(rsp.BudgetedProblem(roads, "Depot", "Port", cost)).objective
    36.0
    """

    limit: float | Mapping[Any, float]
    weights: Quantity = 1
    by: str | ArrayLike | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.limit, Mapping | pd.Series):
            check_number("the limit of a Budget", self.limit)
            return
        if self.by is None:
            raise InputError("a Budget with a limit for each group needs the groups: give by.")
        limits = {g: check_number(f"the limit of group {g!r}", v) for g, v in self.limit.items()}
        object.__setattr__(self, "limit", limits)


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """The set whose worst case is Σ nominal + radius · √(Σ deviation² + ‖Σ factors‖²).

    The sums are over the path. With normal noise, that is the mean plus `radius` standard
    deviations.

    Parameters
    ----------
    radius
        The size of the set. 1.645 gives the 95th percentile of normal noise.
    factors
        Common causes, on which each arc has a loading of any sign: a list of columns, or a table
        with a row an arc. With them, the quantity needs no `deviation`.

    Examples
    --------
    >>> roads = rsp.read_network("instances/roads.csv")
    >>> cost = rsp.Cost("time", deviation="delay", within=rsp.Ellipsoid(1.645))
    >>> round(rsp.solve(rsp.BudgetedProblem(roads, "Depot", "Port", cost)).objective, 1)
    37.0
    """

    radius: float
    factors: Sequence[str] | Table | ArrayLike | None = None

    def __post_init__(self) -> None:
        check_number("the radius of an Ellipsoid", self.radius, 0, LARGEST_VALUE)


Within: TypeAlias = Budget | Ellipsoid | Sequence[Budget]


def check_uncertainty(owner: str, deviation: object, gamma: float | None, within: Any) -> None:
    """Refuse what says too little, or too much, of how a quantity deviates."""
    if gamma is not None:
        check_number(f"gamma of {owner}", gamma)
    parts = parts_of(within)
    for part in parts:
        if not isinstance(part, Budget | Ellipsoid):
            raise InputError(
                f"within of {owner} must be a Budget, a list of them or an Ellipsoid, not {part!r}."
            )
    if any(isinstance(part, Ellipsoid) for part in parts):
        if not isinstance(within, Ellipsoid) or gamma is not None:
            raise InputError(
                f"the Ellipsoid of {owner} stands alone: in no list, and with no gamma."
            )
        if deviation is None and within.factors is None:
            raise InputError(f"the Ellipsoid of {owner} needs a deviation, or factors.")
    elif deviation is not None and gamma is None and not parts:
        raise InputError(
            f"{owner} has a deviation but no gamma; say how many arcs may deviate, or give a set "
            "as within."
        )
    elif deviation is None and (gamma is not None or parts):
        what = "Budget" if parts else "gamma"
        raise InputError(f"{owner} has a {what} but no deviation; say by how much arcs deviate.")


def parts_of(within: Any) -> list[Any]:
    if within is None:
        return []
    return list(within) if isinstance(within, list | tuple) else [within]


def within_of(tables: Any) -> Within:
    """The set that a file states as its class's arguments; a list of such tables for budgets."""
    if isinstance(tables, list):
        return [within_of(each) for each in tables]  # type: ignore[misc]
    if not isinstance(tables, dict) or ("limit" in tables) == ("radius" in tables):
        raise InputError(f"a set needs a limit, or else a radius, but is {tables!r}.")
    kind = Budget if "limit" in tables else Ellipsoid
    for key in tables:
        check_choice(f"key of a {kind.__name__}", key, [each.name for each in fields(kind)])
    return kind(**tables)


def plain_gamma(gamma: float | None, within: Within | None) -> float | None:
    """Γ, if all that is said is how many arcs deviate; 0 if nothing is said."""
    counts = [] if gamma is None else [gamma]
    for part in parts_of(within):
        is_a_count = isinstance(part, Budget) and part.by is None and np.isscalar(part.weights)
        if not (is_a_count and part.weights == 1):
            return None
        counts.append(part.limit)
    return float(min(counts, default=0))


def read_set(
    network: Network, name: str, deviation: Floats, gamma: float | None, within: Within
) -> Polytope | Ball:
    if isinstance(within, Ellipsoid):
        return Ball(deviation, float(within.radius), _factors(network, within.factors, name))
    budgets = parts_of(within) + ([] if gamma is None else [Budget(gamma)])
    return Polytope(deviation, tuple(_groups(network, each, name) for each in budgets))


def _groups(network: Network, budget: Budget, name: str) -> Groups:
    place = topology_of(network).place
    role = f"the weights of {name}"
    weights = values_of(network, budget.weights, role, signed=True)
    is_wrong = (weights < 0) | (weights == math.inf)
    if is_wrong.any():
        row = int(is_wrong.argmax())
        fault = "negative" if weights[row] < 0 else "infinite"
        raise InputError(
            f"{place(row)}, {role}: a weight must not be {fault}, but is {weights[row]:g}."
        )
    if budget.by is None:
        group = np.zeros(len(weights), dtype=np.intp)
        labels = list[Hashable]([None])
    else:
        group, labels = _numbered(network, budget.by, f"the groups of {name}")
    if not isinstance(budget.limit, Mapping):
        return Groups(group, weights, np.full(len(labels), float(budget.limit)), labels)
    limits = {spelling(label): limit for label, limit in budget.limit.items()}
    for number, label in enumerate(labels):
        if spelling(label) not in limits:
            hint = unknown_name("limit", label, budget.limit)
            raise InputError(f"{place(int((group == number).argmax()))}: its group has {hint}")
    return Groups(group, weights, np.array([limits[spelling(each)] for each in labels]), labels)


def _numbered(network: Network, by: Any, role: str) -> tuple[Ints, list[Hashable]]:
    """The number of each arc's group, and the groups' labels."""
    topology = topology_of(network)
    if isinstance(by, str):
        cells = column_of(network, by, role)
    else:
        by = in_order_of_arcs(network, by, role)
        given = pd.Series(by).to_numpy() if isinstance(by, list | tuple) else by
        cells = one_value_an_arc(given, role, len(topology))
    try:
        group, labels = pd.factorize(cells)
    except TypeError:
        raise InputError(f"{role} must be one name or number for each arc.") from None
    blanks = [number for number, label in enumerate(labels) if not str(label).strip()]
    is_missing = (group < 0) | np.isin(group, blanks)
    if is_missing.any():
        raise InputError(
            f"{topology.place(int(is_missing.argmax()))}, {role}: the group is missing."
        )
    return group, labels.tolist()


def _factors(network: Network, given: Any, name: str) -> Floats:
    topology = topology_of(network)
    role = f"the factors of {name}"
    if given is None:
        return np.empty((len(topology), 0))
    if (table := as_frame(given)) is not None:
        if {"tail", "head"} <= set(table.columns):
            raise InputError(f"{role} are taken by position, and must not have the arcs' ends.")
        given = in_order_of_arcs(network, table, role).to_numpy()
    raw = np.asarray([given] if isinstance(given, str) else given, getattr(given, "dtype", object))
    if raw.ndim == 1 and len(raw) and all(isinstance(each, str) for each in raw):
        raw = np.stack([values_of(network, each, role, signed=True) for each in raw], axis=1)
    if raw.ndim != 2 or len(raw) != len(topology):
        raise InputError(
            f"{role} must be a list of column names, or have a row for each of the {len(topology)} "
            f"arcs and a column for each factor, but have the shape {raw.shape}."
        )

    def place(cell: int) -> str:
        return f"{topology.place(cell // raw.shape[1])}, {role}"

    loadings = checked(raw.ravel(), place, signed=True)
    if np.isinf(loadings).any():
        raise InputError(f"{place(int(np.isinf(loadings).argmax()))}: a loading must be finite.")
    return loadings.reshape(raw.shape)
