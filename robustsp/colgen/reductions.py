"""Steps that make a model easier and keep its optimum. Each can be applied to a plan, and inverted.

The columns of the model keep their numbers through all of them.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace
from typing import Self

import numpy as np
from scipy.sparse import csc_array, csr_array, eye_array, vstack

from robustsp.arrays import Floats, Ints, Mask, joined, ranges
from robustsp.colgen.model import PathModel, Plan


class Reduction(ABC):
    """`model` is what is left to solve. `origin` has each of its commodities' given number."""

    model: PathModel
    origin: Ints
    _given: PathModel

    def apply(self, plan: Plan) -> Plan:
        """A plan of the given model as one of `model`."""
        numbers = np.full(len(self._given.commodities), -1)
        numbers[self.origin] = np.arange(len(self.origin))
        return plan.renumbered(numbers)

    @abstractmethod
    def invert(self, plan: Plan, values: Floats) -> tuple[Plan, Floats]:
        """A solution of `model` as the given model's plan and values of the user's columns."""


def _coupling_entries(model: PathModel) -> csc_array:
    """The rows and the shared loads by column. Curves count as a row for each of their columns."""
    matrix = model.matrix
    curved = joined(map(np.array, matrix.curved))
    in_curves = csr_array(
        (np.ones(len(curved)), curved, np.arange(len(curved) + 1)), (len(curved), len(matrix.cost))
    )
    return csc_array(
        vstack([matrix.rows.coefficients, in_curves, *(each.loads for each in model.shared)])
    )


class Settled(Reduction):
    """Without the commodities whose best path is the same in every solution.

    Each unit on that path adds known amounts to the path columns. So those amounts go to the column
    of the commodity's amount, or to a last column that is fixed at 1.
    """

    @staticmethod
    def candidates(model: PathModel) -> tuple[Mask, Mask]:
        """The commodities that only the objective speaks of; and those of which only the value is
        mentioned, by rows that want it low."""
        commodities = model.commodities
        matrix = model.matrix
        # These masks end with one more entry, which a missing column, −1, looks up.
        is_tied = np.append(np.diff(_coupling_entries(model).indptr) > 0, False)
        is_mentioned = is_tied | np.append(matrix.cost != 0, False)
        may_rise = np.zeros(len(is_tied), dtype=bool)
        may_rise[model.rising_columns] = True
        ties_arcs = np.zeros(len(commodities), dtype=bool)
        mentions_arcs = np.zeros(len(commodities), dtype=bool)
        for fleet, is_its in commodities.by_fleet(np.arange(len(commodities))):
            has_links = fleet.links.max(initial=-1) >= 0
            ties_arcs[is_its] = has_links or is_tied[fleet.load].any()
            mentions_arcs[is_its] = has_links or is_mentioned[fleet.load].any()
        for number, own in commodities.details.items():
            columns = [*own.x.tolist(), *(each.column for each in own.measures)]
            ties_arcs[number] |= bool(own.kept) or is_tied[columns].any()
            mentions_arcs[number] |= bool(own.kept) or bool(columns)
        values = [commodities.value_column, commodities.fleet_value_column]
        is_free = ~ties_arcs & ~is_tied[values].any(axis=0)
        return is_free, ~is_free & ~mentions_arcs & ~may_rise[values].any(axis=0)

    def __init__(self, model: PathModel, best: Plan) -> None:
        """`best` has the one path of each such commodity."""
        commodities = model.commodities
        matrix = model.matrix
        width = len(matrix.cost)
        self._given = model
        self._best = best
        self.origin = np.setdiff1d(np.arange(len(commodities)), best.owner)
        columns = commodities.amount_column[best.owner]
        factors = np.where(columns >= 0, 1.0, commodities.amount[best.owner])
        places = np.arange(len(columns)), np.where(columns >= 0, columns, width)
        amounts = csr_array((factors, places), (len(columns), width + 1))
        to_given = csr_array(
            eye_array(width, width + 1) + model.columns_of(best.owner, best.paths).T @ amounts
        )
        wider = matrix.with_columns(1)
        wider.lower[width] = 1.0
        left = replace(model, commodities=commodities.take(self.origin))
        is_gone = np.append(model.is_of_paths & ~left.is_of_paths, False)
        wider.lower[is_gone] = 0.0
        wider.upper[is_gone] = 0.0
        rows = replace(matrix.rows, coefficients=csr_array(matrix.rows.coefficients @ to_given))
        self.model = replace(
            left,
            matrix=replace(wider, rows=rows, cost=matrix.cost @ to_given),
            shared=[replace(each, loads=csr_array(each.loads @ to_given)) for each in model.shared],
            has_own_objective=False,
        )

    def invert(self, plan: Plan, values: Floats) -> tuple[Plan, Floats]:
        commodities = self._given.commodities
        best = self._best
        columns = commodities.amount_column[best.owner]
        amounts = np.where(columns >= 0, values[columns], commodities.amount[best.owner])
        settled = replace(best, amounts=amounts).take(np.flatnonzero(amounts > 0))
        return Plan.joined([plan.renumbered(self.origin), settled]), values[:-1]


class Counted(Reduction):
    """With each group of like trips as one commodity, whose amount is their number.

    Trips are alike if they have the same problem, and their columns the same entries in all rows.
    The first of a group then stands for all, and the columns of the others are held at 0.
    """

    @classmethod
    def of(cls, model: PathModel) -> Self | None:
        """Counting forgoes the corridors, so it is done only where it leaves far fewer."""
        commodities = model.commodities
        count = len(model.commodities)
        problem = np.where(commodities.family >= 0, -1 - commodities.family, commodities.problem)
        arrays = [
            problem,
            commodities.source,
            commodities.target,
            commodities.fleet,
            commodities.weight,
        ]
        rough = np.c_[*arrays, commodities.problems.capacity[commodities.problem]]
        if count < 2 or 2 * len(np.unique(rough, axis=0)) > count:
            return None
        signatures = _Signatures(model)
        groups = defaultdict[Hashable, list[int]](list)
        for number in range(count):
            groups[rough[number].tobytes(), signatures.of(number)].append(number)
        return cls(model, list(groups.values())) if 2 * len(groups) <= count else None

    def __init__(self, model: PathModel, groups: list[list[int]]) -> None:
        commodities = model.commodities
        self._given = model
        self._members = joined(map(np.array, groups))
        self._sizes = np.array([len(each) for each in groups])
        self._starts = self._sizes.cumsum() - self._sizes
        self.origin = self._members[self._starts]
        firsts = commodities.take(self.origin)
        left = replace(model, commodities=replace(firsts, amount=firsts.amount * self._sizes))
        lower = model.matrix.lower.copy()
        upper = model.matrix.upper.copy()
        is_gone = model.is_of_paths & ~left.is_of_paths
        is_gone[np.setdiff1d(commodities.amount_column, [-1, *firsts.amount_column])] = True
        for number in np.flatnonzero(self._sizes > 1).tolist():
            upper[firsts.details_of(number).x] *= self._sizes[number]
            column = firsts.amount_column[number]
            if column >= 0:
                lower[column] *= self._sizes[number]
                upper[column] *= self._sizes[number]
        lower[is_gone] = 0.0
        upper[is_gone] = 0.0
        self.model = replace(left, matrix=replace(model.matrix, lower=lower, upper=upper))

    def apply(self, plan: Plan) -> Plan:
        numbers = np.empty(len(self._members), dtype=np.intp)
        numbers[self._members] = np.arange(len(self._sizes)).repeat(self._sizes)
        return plan.renumbered(numbers)

    def invert(self, plan: Plan, values: Floats) -> tuple[Plan, Floats]:
        """A group's paths go to its members in turn."""
        is_counted = self._sizes[plan.owner] > 1
        as_it_is = plan.take(np.flatnonzero(~is_counted)).renumbered(self.origin)
        counted = np.flatnonzero(is_counted)
        counted = counted[np.argsort(plan.owner[counted], kind="stable")]
        units = plan.take(counted.repeat(plan.amounts[counted].astype(np.intp)))
        members = self._members[
            ranges(self._starts, np.bincount(units.owner, minlength=len(self._sizes)))
        ]
        return Plan.joined([as_it_is, Plan(members, units.paths, np.ones(len(members)))]), values


class _Signatures:
    """Two trips with the same signature can swap their paths in any solution."""

    def __init__(self, model: PathModel) -> None:
        self._model = model
        self._entries = _coupling_entries(model)
        commodities = model.commodities
        links = joined(each.links for each in commodities.fleets)
        # A column that has a further role belongs to no one trip.
        roles = joined([commodities.amount_column, links])
        self._roles = np.bincount(roles[roles >= 0], minlength=len(model.matrix.cost))

    def of(self, number: int) -> Hashable:
        model = self._model
        commodities = self._model.commodities
        own = commodities.details_of(number)
        amount = commodities.amount_column[number]
        is_shared = amount >= 0 and self._roles[amount] > 1
        if not model.takes_one_path[number] or own.kept or len(own.forced) or is_shared:
            return number
        columns = [
            amount,
            commodities.value_column[number],
            *own.x,
            *(m.column for m in own.measures),
        ]
        measures = [
            (m.index, None if m.weights is None else m.weights.tobytes()) for m in own.measures
        ]
        return own.rows.tobytes(), own.closed.tobytes(), *measures, *map(self._of_column, columns)

    def _of_column(self, column: int) -> Hashable:
        if column < 0:
            return None
        matrix = self._model.matrix
        entries = self._entries
        own = slice(entries.indptr[column], entries.indptr[column + 1])
        numbers = matrix.cost[column], matrix.lower[column], matrix.upper[column]
        return *numbers, entries.indices[own].tobytes(), entries.data[own].tobytes()
