"""A dive: fix a few of the LP's fractions, generate paths again, and so on to the last."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from robustsp.arrays import Floats, Ints
from robustsp.colgen.branching import fractional_integers, fractional_paths
from robustsp.colgen.caps import Caps
from robustsp.colgen.generation import ColumnGeneration
from robustsp.colgen.master import MasterSolution
from robustsp.colgen.node import Node
from robustsp.colgen.pricing import Effort
from robustsp.colgen.restrictions import Restrictions
from robustsp.colgen.tuning import EngineTuning
from robustsp.search.tracker import SolveState
from robustsp.tolerances import SOLVER_TOLERANCE


class Dive:
    def __init__(self, generation: ColumnGeneration, caps: Caps, state: SolveState) -> None:
        self._generation = generation
        self._model = generation.master.model
        self._pool = generation.master.pool
        self._caps = caps
        self._state = state
        self._tuning = state.tuning[EngineTuning]

    def last_node(self, node: Node) -> Node:
        """Where the dive from a node ends: whole, or broken, or too dear."""
        with self._generation.master.keeping_the_box():
            while node.solution is not None and node.solution.objective < self._state.cutoff:
                steps = self._rounding_integers(node.within, node.solution)
                steps = steps or self._fixing_paths(node.within, node.solution)
                for within in steps:
                    node = Node(within)
                    self._generation.improve(node, Effort.SEARCHES, self._is_enough)
                    if node.is_feasible:
                        break
                else:
                    break
        return node

    def _is_enough(self, node: Node) -> bool:
        tuning = self._tuning
        if not node.is_feasible:
            return node.rounds >= tuning.rounds_to_mend_a_dive
        if self._generation.has_routes:
            return node.has_few_new_routes or node.rounds >= tuning.rounds_in_a_dive_of_routes
        return node.rounds >= tuning.rounds_in_a_dive

    def _count_to_fix(self, fractions: int) -> int:
        return math.ceil(self._tuning.share_of_a_dive * fractions)

    def _rounding_integers(
        self, within: Restrictions, solution: MasterSolution
    ) -> list[Restrictions]:
        """Round up the user's integers that are nearest to that; or else round others down.

        The second step is also the way out if the first breaks a row, such as a budget.
        """
        columns = fractional_integers(self._model, solution)
        if self._generation.has_routes:  # The size of a fleet follows from its routes.
            columns = np.setdiff1d(columns, self._model.commodities.amount_column)
        if not len(columns):
            return []
        values = solution.point
        columns = columns[np.argsort(values[columns] % 1, kind="stable")]
        count = self._count_to_fix(len(columns))
        lowest = columns[:count]
        down = within.with_bounds(lowest, upper=np.floor(values[lowest]))
        highest = columns[-count:]
        is_near = values[highest] % 1 >= 0.5
        is_near[-1] |= self._model.matrix.cost[highest[-1]] > 0
        if not is_near.any():
            return [down]
        highest = highest[is_near]
        return [within.with_bounds(highest, lower=np.ceil(values[highest])), down]

    def _fixing_paths(self, within: Restrictions, solution: MasterSolution) -> list[Restrictions]:
        """Round up some paths that still fit, the heaviest and fullest first."""
        pool = self._pool
        caps = self._caps
        amounts = solution.amounts
        paths = fractional_paths(self._model, pool, solution)
        fixed = dict(within.least_amounts)
        count = self._count_to_fix(len(np.unique(pool.owner[paths])))
        if self._generation.has_routes:
            count = 1
            floors = np.floor(amounts + SOLVER_TOLERANCE)
            fixed |= {path: floors[path] for path in np.flatnonzero(floors).tolist()}
        placed = np.array(list(fixed.values()))
        sums: Floats = placed @ self._uses(list(fixed))
        left = self._model.most_amounts(within.upper)
        np.subtract.at(left, pool.owner[list(fixed)], placed)
        weights = np.maximum(self._model.commodities.weight[pool.owner[paths]], 1e-100)
        taken = 0
        for path in paths[np.argsort(-(amounts[paths] % 1) * weights, kind="stable")].tolist():
            more = np.ceil(amounts[path]) - fixed.get(path, 0.0)
            use = more * self._uses([path])
            overflows = caps.overflow(sums, use.indices, use.data)[caps.only_fills[use.indices]]
            if more <= left[pool.owner[path]] and not overflows.any():
                fixed[path] = np.ceil(amounts[path])
                sums[use.indices] += use.data
                left[pool.owner[path]] -= more
                taken += 1
            if taken == count:
                break
        room = tuple(map(np.minimum, within.room, caps.room(sums)))
        return [replace(within, least_amounts=fixed, room=room)] if taken else []

    def _uses(self, paths: list[int] | Ints) -> Any:
        """A sparse line for each of these paths of the pool, with what it adds to the caps."""
        return self._pool.lines[paths][:, : len(self._model.matrix.cost)] @ self._caps.by_column
