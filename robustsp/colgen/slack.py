"""Models that gain by pushing a worst case up.

The rows of a block hold its `value` and `usage` from below only. A model that wants one of them
higher gets that for nothing, by slack that no path has. Such a solution never counts, so the model
either has a true optimum that is as good, or is refused.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from robustsp.arrays import Floats, Ints, Mask
from robustsp.colgen.model import PathModel, WorstCase
from robustsp.errors import InputError
from robustsp.solvers import Rows
from robustsp.tolerances import BEYOND_TOLERANCE


def with_pushed(
    model: PathModel, users_curves: Ints, worst_cases: Callable[[Mask], list[WorstCase]]
) -> PathModel:
    """The model with its `pushed` worst cases. If it surely gains by one, it is refused.

    `worst_cases` lists them all, but may leave out the measures whose columns are not in its mask.
    """
    rows = model.user_rows
    cost = model.matrix.cost
    by_rising, by_falling = gains(rows, cost)
    is_in_a_row = np.bincount(rows.coefficients.indices, minlength=len(cost)) > 0
    is_in_a_row[users_curves] = True
    by_rising[users_curves] = True
    for own in model.shared:
        is_in_a_row[own.loads.indices] = True
        by_rising[own.loads_that_may_lower_it] = True
    pushed = []
    certain = []
    for each in worst_cases(by_rising):
        is_wanted = is_wanted_higher(each, by_rising, by_falling)
        if is_wanted.any():
            pushed.append(each)
            # If only the objective holds it, nothing can outweigh the gain.
            if is_wanted.all() and not is_in_a_row[each.form.columns].any():
                certain.append(each)
    if certain:
        raise InputError(complaint(certain))
    return replace(model, pushed=pushed)


def gains(rows: Rows, cost: Floats) -> tuple[Mask, Mask]:
    """The columns for which a higher value can gain something; and those for which a lower can."""
    by_rising = cost < 0
    by_falling = cost > 0
    turned = Rows(-rows.coefficients, rows.lower, rows.upper)
    by_rising[rows.coefficients.indices[rows.helps_to_rise()]] = True
    by_falling[turned.coefficients.indices[turned.helps_to_rise()]] = True
    return by_rising, by_falling


def is_wanted_higher(worst_case: WorstCase, by_rising: Mask, by_falling: Mask) -> Mask:
    """For each term of a worst case, whether the model can gain if that term grows."""
    columns, factors, _ = worst_case.form
    return np.where(factors > 0, by_rising[columns], by_falling[columns])


def is_inflated(worst_case: WorstCase, values: Floats, true_values: Floats) -> bool:
    columns, factors, _ = worst_case.form
    claimed = values[columns]
    true = true_values[columns]
    size = np.abs(factors) @ np.maximum(np.abs(claimed), np.abs(true))
    return bool(factors @ (claimed - true) > BEYOND_TOLERANCE * size)


def complaint(pushed: list[WorstCase]) -> str:
    names = ", ".join(each.name for each in pushed[:3]) + ", ..." * (len(pushed) > 3)
    return (
        f"the model gains by pushing {names} up, but a worst case can only be minimised or "
        "limited from above. For a sum that may go either way, use path_sum."
    )
