"""Large neighbourhood search: keep most of the incumbent's paths, and solve the rest afresh."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from robustsp.arrays import Floats, Mask
from robustsp.colgen.incumbent import Incumbent
from robustsp.colgen.model import PathModel, Plan
from robustsp.colgen.reductions import Reduction
from robustsp.colgen.tuning import EngineTuning
from robustsp.search.tracker import SolveState
from robustsp.solvers import Rows

_CHANCE_WITH_NO_TIE = 0.02  # Any path may be drawn, as if it had this share of the mean tie.
_LEAST_TIE = 1e-9  # The chances must not all be 0.


class Replanning:
    """`solve_part` solves the rest with limited work, and says whether that gave the proof."""

    def __init__(
        self, incumbent: Incumbent, solve_part: Callable[[Rest], bool], state: SolveState
    ) -> None:
        self._incumbent = incumbent
        self._solve_part = solve_part
        self._state = state
        tuning = state.tuning[EngineTuning]
        self._tuning = tuning
        self._rng = np.random.default_rng(0)
        has_routes = incumbent.model.commodities.is_a_route.any()
        self._first_arcs = tuning.arcs_of_routes_freed if has_routes else tuning.arcs_freed
        self._arcs = self._first_arcs

    def improve(self, fractional: Plan, aim: float, tries: int) -> None:
        """Go on until the `aim` is met, or so many tries in a row fail. `fractional` is the LP's.

        A part that is proved with no gain makes the next larger, and one that is not, smaller.
        """
        incumbent = self._incumbent
        failures = 0 if Rest.suits(incumbent.model) else tries
        while failures < tries and incumbent.plan is not None and self._state.cutoff > aim:
            plan = incumbent.plan
            most_arcs = self._tuning.largest_part * len(plan.paths.rows)
            if most_arcs < self._first_arcs:
                return
            self._arcs = min(self._arcs, most_arcs)
            is_free = self._related(plan, fractional)
            is_proved = self._solve_part(Rest(incumbent.model, plan, is_free))
            failures = failures + 1 if incumbent.plan is plan else 0
            if not is_proved:
                self._arcs /= self._tuning.growth_of_a_part
            elif failures:
                self._arcs *= self._tuning.growth_of_a_part

    def _related(self, plan: Plan, fractional: Plan) -> Mask:
        """Some of a plan's paths, drawn so that the LP's paths tend to run from one to another."""
        shared = self._nodes_on(fractional) @ self._nodes_on(plan).T
        is_free = np.zeros(len(plan.owner), dtype=bool)
        chance = np.ones(len(is_free))
        # A flow's paths go together, but a fleet's routes one by one.
        is_a_route = self._incumbent.model.commodities.is_a_route[plan.owner]
        while plan.paths.lengths[is_free].sum() < self._arcs and not is_free.all():
            drawn = self._rng.choice(len(chance), p=chance / chance.sum())
            is_free[drawn] = True
            is_free |= (plan.owner == plan.owner[drawn]) & ~is_a_route
            ties = (fractional.amounts * (shared @ is_free)) @ shared
            chance = (ties + _CHANCE_WITH_NO_TIE * ties.mean() + _LEAST_TIE) ** 2
            chance[is_free] = 0.0
        return is_free

    def _nodes_on(self, plan: Plan) -> csr_array:
        """A line for each path, with a 1 for each node that it enters and leaves again."""
        topology = self._incumbent.model.commodities.core(0).topology
        paths = plan.paths
        is_inner = np.diff(paths.path_of_entry, append=-1) == 0
        places = paths.path_of_entry[is_inner], topology.head[paths.rows[is_inner]]
        return csr_array((np.ones(is_inner.sum()), places), (len(paths), len(topology.nodes)))


class Rest(Reduction):
    """What is left to choose if some paths are kept. Each column counts only what is added to them.

    `start` has the other paths of the plan.
    """

    @staticmethod
    def suits(model: PathModel) -> bool:
        commodities = model.commodities
        columns = commodities.amount_column[commodities.amount_column >= 0]
        has_own_amounts = len(np.unique(columns)) == len(columns)
        is_on_one_network = len({core.topology for core in commodities.problems.cores}) == 1
        is_plain = not any(own.kept or len(own.forced) for own in commodities.details.values())
        is_linear = not (model.matrix.curved[0] or model.pushed)
        return has_own_amounts and is_on_one_network and is_plain and is_linear

    def __init__(self, model: PathModel, plan: Plan, is_free: Mask) -> None:
        commodities = model.commodities
        matrix = model.matrix
        self._given = model
        kept = plan.take(np.flatnonzero(~is_free))
        self._kept = kept
        free = plan.take(np.flatnonzero(is_free))
        varies = commodities.amount_column >= 0
        amounts = commodities.amount_column[varies]
        shift = kept.amounts @ model.columns_of(kept.owner, kept.paths)
        self._shift = shift
        shift[amounts] = np.bincount(kept.owner, kept.amounts, len(commodities))[varies]

        lower = np.where(model.is_of_paths, np.minimum(matrix.lower, 0.0), matrix.lower - shift)
        upper = np.where(model.is_of_paths, matrix.upper, matrix.upper - shift)
        lower[amounts] = np.maximum(lower[amounts], 0.0)
        links = model.links_along(kept)
        lower[links] = np.maximum(lower[links], 1 - shift[links])

        to_send = np.bincount(free.owner, free.amounts, len(commodities)).astype(float)
        to_send[varies] = 0.0
        left = replace(model, commodities=replace(commodities, amount=to_send))
        self.origin = np.flatnonzero(left.most_amounts(upper) > 0)
        left = replace(left, commodities=left.commodities.take(self.origin))
        is_gone = model.is_of_paths & ~left.is_of_paths
        lower[is_gone] = 0.0
        upper[is_gone] = 0.0

        moved = matrix.rows.coefficients @ shift
        rows = Rows(matrix.rows.coefficients, matrix.rows.lower - moved, matrix.rows.upper - moved)
        shifted = replace(matrix, rows=rows, lower=lower, upper=upper, offset=matrix.value(shift))
        shared = [replace(own, constants=own.constants + own.loads @ shift) for own in model.shared]
        self.model = replace(left, matrix=shifted, shared=shared, has_own_objective=False)
        self.start = self.apply(free)

    def invert(self, plan: Plan, values: Floats) -> tuple[Plan, Floats]:
        return Plan.joined([plan.renumbered(self.origin), self._kept]), values + self._shift
