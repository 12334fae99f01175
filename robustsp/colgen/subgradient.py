"""Duals from subgradient steps, which cost a round of trees each and no LP.

On a crowded network the LP is nine tenths of the time. It gets far smaller, and needs half the
rounds, if each commodity starts on the path that it would take at nearly the right duals.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from robustsp.arrays import Floats, Mask
from robustsp.colgen.model import PathModel, Plan
from robustsp.colgen.tuning import EngineTuning

_ENDLESS = 1e100


def is_worth_it(model: PathModel, tuning: EngineTuning) -> bool:
    """For many fixed amounts, under rows with an upper side whose other columns are their own."""
    commodities = model.commodities
    rows = model.matrix.rows
    if len(commodities) < tuning.commodities_worth_subgradients or commodities.has_links:
        return False
    rows_of_column = np.bincount(rows.coefficients.indices, minlength=len(model.matrix.cost))
    is_free = ~model.is_of_paths & (model.matrix.lower < model.matrix.upper)
    return bool(
        (commodities.amount_column < 0).all()
        and (commodities.family >= 0).all()
        and not any(family.gamma for family in commodities.problems.families)
        and (rows_of_column[is_free] <= 1).all()
        and (rows.lower == -np.inf).all()
        and not commodities.details
    )


def subgradient_steps(
    model: PathModel, first: Plan, cheapest: Callable[[Floats, Mask], Plan], tuning: EngineTuning
) -> tuple[Floats, Plan]:
    """A price ≥ 0 for each row; and the paths of the last steps, the latest first.

    `first` has the cheapest paths at no prices, with their costs as amounts. `cheapest` gives those
    of some commodities at other costs. Each step moves the commodities of only some sources, which
    keeps them from swinging to and fro together. It then changes each price by its row's overflow.
    """
    matrix = model.matrix
    commodities = model.commodities
    rows = matrix.rows.coefficients
    groups = tuning.groups_of_sources
    group_of = np.unique(commodities.source, return_inverse=True)[1] % groups

    def sums_of(paths: Plan) -> Floats:
        return rows @ (commodities.amount[paths.owner] @ model.columns_of(paths.owner, paths.paths))

    taken = [first.take(np.flatnonzero(group_of[first.owner] == each)) for each in range(groups)]
    sums = list(map(sums_of, taken))
    typical = _typical_prices(model, first)
    prices = np.zeros(rows.shape[0])
    found = []
    count = tuning.subgradient_rounds * groups
    for step, size in enumerate(np.geomspace(tuning.first_step, tuning.last_step, count)):
        costs = matrix.cost + prices @ rows
        bought = np.where(
            costs < 0, np.minimum(matrix.upper, _ENDLESS), np.maximum(matrix.lower, -_ENDLESS)
        )
        room = matrix.rows.upper - rows @ (bought * ~model.is_of_paths)
        overflow = np.clip((sum(sums) - room) / np.maximum(np.abs(room), 1 / _ENDLESS), -1, 1)
        prices = np.maximum(prices + size * (typical + prices) * overflow, 0.0)
        group = step % groups
        better = cheapest(matrix.cost + prices @ rows, group_of == group)
        # A commodity whose tree breaks its limits stays where it is.
        taken[group] = Plan.joined([better, taken[group]]).first_of_each()
        sums[group] = sums_of(taken[group])
        found.append(taken[group])
    return prices, Plan.joined(found[::-1][: tuning.rounds_kept * groups])


def _typical_prices(model: PathModel, paths: Plan) -> Floats:
    """For each row, the price at which it adds about as much to an arc as an arc costs."""
    rows = model.matrix.rows
    of_paths = np.abs(rows.coefficients.data) * model.is_of_paths[rows.coefficients.indices]
    largest = rows.per_row(np.maximum, of_paths, 0.0)
    load = model.commodities.weight[paths.owner] @ paths.paths.lengths
    return np.abs(paths.amounts).sum() / (load or 1.0) / np.where(largest > 0, largest, np.inf)
