"""The Dantzig–Wolfe bound: price only the user's rows, and let each block's own search do the rest.

At any prices, a block's part of the objective is a weight times its value, plus a toll on each arc.
That is a problem of its own kind again. The sum of their optima is a far better bound than that of
the linear relaxation, and their paths are often the answer.
"""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from robustsp.algorithms.budgeted.linear import with_cost
from robustsp.algorithms.tracker import Stop, Upkeep
from robustsp.algorithms.via import with_stops
from robustsp.arrays import Floats, Ints, Mask
from robustsp.milp.additions import BlockAdditions
from robustsp.milp.blocks import PathBlock
from robustsp.milp.lagrangian import Priced, priced
from robustsp.milp.proof import Part
from robustsp.milp.subtours import leave_once
from robustsp.milp.tuning import TUNING
from robustsp.milp.user_program import UserProgram
from robustsp.problems import BudgetedCore, Core, RouteCore
from robustsp.result import StopReason
from robustsp.solvers import Rows
from robustsp.solvers.presolve import propagated
from robustsp.tolerances import LIMIT_TOLERANCE, REACH, SAFELY, TIE


@dataclass
class Subproblem:
    """A block's part of a priced objective is at least `weight` times the objective of `core`.

    Once it is searched, no path of it is below `bound`, and `arcs` is the best that was found.
    """

    block: PathBlock
    weight: float
    core: Core
    bound: float = -math.inf
    arcs: Ints | None = None


class Decomposition:
    """The subproblems at some prices of the user's rows, within the bounds of a part."""

    def __init__(self, program: UserProgram, part: Part, duals: Floats | None = None) -> None:
        self._program, self._part, self._tracker = program, part, program.tracker
        prices, users = np.zeros(len(program.matrix.rows)), program.additions.user_rows
        if duals is not None:
            prices[users] = duals[users]
        objective = priced(program.matrix, prices)
        self._constant = objective.least(part, program.additions.is_users)
        self.subproblems = []
        for added in program.additions.of:
            subproblem, rest = _subproblem(added, objective._replace(constant=0.0), part)
            self.subproblems.append(subproblem)
            self._constant += rest

    @property
    def bound(self) -> float:
        terms = [each.weight * each.bound for each in self.subproblems]
        if math.inf in terms:
            return math.inf
        return self._constant + sum(terms) - (1 - SAFELY) * sum(map(abs, terms))

    def search(self, seconds: float) -> None:
        """Solve each subproblem within a share of these seconds, and offer the paths together."""
        for each, added in zip(self.subproblems, self._program.additions.of, strict=True):
            self._solve(each, added, seconds / len(self.subproblems))
        paths = [each.arcs for each in self.subproblems if each.arcs is not None]
        if len(paths) == len(self.subproblems) and not self._program.try_paths(paths):
            self._one_after_another(seconds)

    def useful_arcs(self, number: int, cutoff: float) -> Mask:
        """The arcs of a block that a solution below `cutoff` may use."""
        own = self.subproblems[number]
        if not math.isfinite(room := cutoff - self.bound):
            return np.ones(len(own.block.x), dtype=bool)
        ceiling = own.bound + room / own.weight
        rows = rows_below(self._program, own.core, ceiling + TIE * abs(ceiling))
        return own.block.graph.mask_of(rows)

    def _solve(self, own: Subproblem, added: BlockAdditions, seconds: float) -> None:
        """The user's rows that are resources join the problem once its best path breaks them."""
        block, core, tracker = own.block, own.core, self._tracker
        stops = added.stops[0][: TUNING.most_layers]
        if stops and isinstance(core, BudgetedCore):
            # A sum can be judged on a walk too, and a node met twice is one more row.
            core = _through(core, block.graph.rows[np.isin(block.graph.head, stops)])
        arcs = np.arange(len(block.x))
        limits = Rows.stack([added.limits, leave_once(block.graph, arcs)], len(arcs))
        deadline = time.perf_counter() + min(seconds, tracker.remaining / 2)
        for _ in range(TUNING.most_limits):
            scratch = tracker.scratch(core)
            scratch.deadline = deadline
            if (reason := self._program.searches(core.kind).exact(scratch)) is StopReason.INTERRUPT:
                raise Stop(reason)
            own.bound = max(own.bound, scratch.bound)
            if scratch.rows is None:
                return
            walk = block.graph.arcs_at(scratch.rows)
            uses = limits.coefficients @ np.bincount(walk, minlength=len(arcs))
            broken = np.flatnonzero(uses > limits.upper * REACH + LIMIT_TOLERANCE).tolist()
            if len(np.unique(block.graph.head[walk])) == len(walk):
                own.arcs = walk
            if not (broken and scratch.closed):
                return
            for row in {broken[0], broken[-1]}:
                by_row = np.zeros(len(core.closed))
                by_row[block.graph.rows] = limits.coefficients[[row]].toarray()[0]
                core = core.with_limit(by_row, limits.upper[row] * REACH)

    def _one_after_another(self, seconds: float) -> None:
        """Give each block in turn its best path among the arcs that those before it have left."""
        program, count = self._program, len(self.subproblems)
        for order in (range(count), range(count)[::-1]) if count > 1 else ():
            left = replace(program.matrix, lower=self._part.lower, upper=self._part.upper)
            left, paths = replace(left, rows=program.additions.rows), dict[int, Ints]()
            for number in order:
                own = self.subproblems[number]
                is_shut = left.upper[own.block.x] < 1
                if own.arcs is None or is_shut[own.arcs].any():
                    core = own.core.closing(own.block.graph.rows[is_shut])
                    own = Subproblem(own.block, own.weight, core)
                    self._solve(own, program.additions.of[number], seconds / count)
                if own.arcs is None:
                    break
                paths[number] = own.arcs
                lower, upper = left.lower.copy(), left.upper.copy()
                own.block.place(own.arcs, lower)
                own.block.place(own.arcs, upper)
                left = propagated(replace(left, lower=lower, upper=upper), np.ones(len(lower)))
            else:
                program.try_paths([paths[number] for number in range(count)])


def rows_below(program: UserProgram, core: Core, ceiling: float) -> Ints:
    """Rows that hold every feasible path of a problem whose objective is below `ceiling`."""
    reduce = program.searches(core.kind).rows_below
    if reduce is None or core.source == core.target or not core.graph.has_route():
        return core.graph.rows
    # A search that wants all paths never lowers its cutoff, and drops none for being dominated.
    scratch = program.tracker.scratch(core, wanted=10**9)
    scratch.discard_from(ceiling)
    scratch.upkeep = Upkeep(is_needed=False)
    try:
        rows = reduce(scratch)
    except Stop as stop:
        if stop.reason is StopReason.MEMORY_GUARD:
            return core.graph.rows
        raise
    # A search is done with the paths that it has found, and need not keep their arcs.
    return np.concatenate([rows, *(path for value, path in scratch.found if value < ceiling)])


def _subproblem(added: BlockAdditions, objective: Priced, part: Part) -> tuple[Subproblem, float]:
    """A block's subproblem, and the least that its columns add to the objective beyond that."""
    block, core = added.block, added.core
    graph, weight = block.graph, _weight_of(block, objective.costs)
    if weight:
        assert block.value is not None
        value, constant = block.value
        costs = objective.costs - weight * value
        noise = objective.noise + LIMIT_TOLERANCE * (
            np.abs(objective.costs) + weight * np.abs(value)
        )
        costs[np.abs(costs) <= 1e-6 * noise] = 0.0
        objective = Priced(costs, noise * (costs != 0), -weight * constant)
    rest, tolls = objective.least(part, block.auxiliary), np.zeros(len(core.closed))
    tolls[graph.rows] = objective.weights(block.x)
    if (is_shut := part.upper[block.x] == 0).any():
        core = core.closing(graph.rows[is_shut])
        tolls[graph.rows[is_shut]] = 0.0
    if isinstance(core, RouteCore):
        core = core.with_tolls(tolls / weight) if weight else core.with_cost_alone(tolls)
        return Subproblem(block, weight or 1.0, core), rest
    rest += float(np.minimum(tolls, 0.0).sum())
    tolls = np.maximum(tolls, 0.0)
    if not weight:
        return Subproblem(block, 1.0, with_cost(core, tolls)), rest
    return Subproblem(block, weight, core.with_tolls(tolls / weight) if tolls.any() else core), rest


def _weight_of(block: PathBlock, costs: Floats) -> float:
    """How many times these costs hold the block's value; 0 if that is a plain sum, or is gone."""
    if block.value is None:
        return 0.0
    value = block.value[0]
    own = block.auxiliary[value[block.auxiliary] != 0]
    return max(float((costs[own] / value[own]).min()), 0.0) if len(own) else 0.0


def _through(core: BudgetedCore, rows_into_stops: Ints) -> BudgetedCore:
    arcs = core.graph.arcs_at(rows_into_stops)
    stops = np.unique(core.graph.head[arcs[arcs >= 0]]).tolist()
    return core.on_graph(with_stops(core.graph, stops))
