"""Models that gain by pushing a worst case up.

The rows of a block hold its `value` and `usage` from below only. A model that wants one of them
higher gets that for nothing, by slack that no path has. Such a solution never counts, so the model
either has a true optimum that is as good, or is refused.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from robustsp.arrays import Floats, Ints
from robustsp.milp.additions import Additions
from robustsp.tolerances import BEYOND_TOLERANCE


class Pushed(NamedTuple):
    """A worst case that some row or the objective pushes up, by its auxiliary columns."""

    name: str
    columns: Ints
    factors: Floats
    is_certain: bool  # Only the objective holds it, so nothing can outweigh the gain.

    def is_inflated(self, values: Floats, true_values: Floats) -> bool:
        claimed, true = (each[self.columns] for each in (values, true_values))
        size = np.abs(self.factors) @ np.maximum(np.abs(claimed), np.abs(true))
        return bool(self.factors @ (claimed - true) > BEYOND_TOLERANCE * size)


def pushed_up(additions: Additions) -> list[Pushed]:
    matrix, rows = additions.matrix, additions.rows
    owner, column = rows.owners(), rows.coefficients.indices
    is_positive = rows.coefficients.data > 0
    sinks = np.where(is_positive, rows.upper[owner] < np.inf, rows.lower[owner] > -np.inf)
    gains_by_rising, gains_by_falling = matrix.cost < 0, matrix.cost > 0
    gains_by_rising[column[additions.lifts]] = gains_by_falling[column[sinks]] = True
    found = []
    for block in (each.block for each in additions.of if each.block.is_strict):
        free = block.auxiliary[(matrix.lower < matrix.upper)[block.auxiliary]]
        for name, expression in block.worst_cases():
            factors = additions.compiled.costs_of(expression)[0]
            own = free[factors[free] != 0]
            gains = np.where(factors[own] > 0, gains_by_rising[own], gains_by_falling[own])
            if gains.any():
                is_certain = gains.all() and not additions.is_in_a_row[own].any()
                found.append(Pushed(name, own, factors[own], bool(is_certain)))
    return found


def complaint(pushed: list[Pushed]) -> str:
    names = ", ".join(each.name for each in pushed[:3]) + ", ..." * (len(pushed) > 3)
    return (
        f"the model gains by pushing {names} up, but a worst case can only be minimised or "
        "limited from above. For a sum that may go either way, use path_sum."
    )
