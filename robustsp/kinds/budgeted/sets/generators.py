"""Grids whose cost, or whose resource, deviates within a set of one's own."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from robustsp.errors import check_choice, check_number, check_whole
from robustsp.kinds.budgeted import generators as budgeted
from robustsp.kinds.budgeted.problem import BudgetedProblem
from robustsp.uncertainty.sets import Budget, Ellipsoid, Within
from robustsp.uncertainty.sums import Cost, Resource

SETS = ("cap", "districts", "scattered", "overlapping", "ellipsoid", "factors")


def districts(
    rng: Generator,
    rows: int = 10,
    within: str = "districts",
    size: float = 2,
    groups: int = 4,
    on: str = "cost",
    alpha: float = 0.5,
) -> BudgetedProblem:
    """A two-way grid whose delays lie within a set.

    `within` is `cap` (100 · `size` of delay in all), `districts` (`size` arcs in each of `groups` ×
    `groups` squares), `scattered` (the same in `groups` random ones), `overlapping` (the same in
    each of `groups` rows and columns of the map), `ellipsoid` (of radius `size`) or `factors` (the
    same with `groups` of them). It is `on` the `cost`, or on a `resource` whose limit `alpha` sets.
    """
    check_choice("set", within, SETS)
    check_whole("groups", groups, 1, 100)
    check_number("size", size, 0, 1e6)
    grid = budgeted.grid(rng, rows=rows, gamma=0)
    network = grid.network
    count = len(grid.network.arcs)
    arcs = network.arcs = network.arcs[["tail", "head", "cost"]].copy()
    arcs["time"] = rng.uniform(10, 100, count)
    arcs["delay"] = rng.uniform(0, 100, count)
    arcs["band"], arcs["strip"] = (part * groups // rows for part in divmod(arcs["tail"], rows))
    arcs["district"] = arcs["band"] * groups + arcs["strip"]
    arcs["scattered"] = rng.integers(groups, size=count)
    factors = [f"factor{number}" for number in range(1, groups + 1)]
    arcs[factors] = rng.normal(0, 5 / np.sqrt(groups), (count, groups))
    sets: dict[str, Within] = {
        "cap": Budget(100 * size, weights="delay"),
        "districts": Budget(size, by="district"),
        "scattered": Budget(size, by="scattered"),
        "overlapping": [Budget(size, by="band"), Budget(size, by="strip")],
        "ellipsoid": Ellipsoid(size),
        "factors": Ellipsoid(size, factors),
    }
    trip = (network, grid.source, grid.target)
    own = sets[within]
    if check_choice("quantity", on, ("cost", "resource")) == "cost":
        return BudgetedProblem(*trip, Cost("time", deviation="delay", within=own))
    free = BudgetedProblem(*trip, "cost", Resource("time", 0, deviation="delay", within=own))
    [limit] = budgeted.limits_of(free, alpha, None)
    return BudgetedProblem(*trip, "cost", Resource("time", limit, deviation="delay", within=own))
