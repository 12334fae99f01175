"""Lagrangian bounds on a user's model, from the duals of its linear relaxation.

Give each row but the flow balances a price, and move it into the objective. What is left is a
shortest path for each block, under weights that include those prices. So the shortest route through
an arc bounds every solution that uses the arc, whatever rows, variables and objective there are.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, hstack

from robustsp.algorithms.tracker import Stop
from robustsp.arrays import Floats, Ints, Mask
from robustsp.milp.program import STOP_REASONS
from robustsp.milp.proof import Part
from robustsp.milp.user_program import UserProgram
from robustsp.solvers import Matrix, Outcome, SolverSettings, Termination
from robustsp.solvers.highs import HighsAdapter
from robustsp.solvers.presolve import Restriction
from robustsp.tolerances import LIMIT_TOLERANCE, SAFELY, TIE


@dataclass(frozen=True)
class Prices:
    """The linear relaxation on some arcs: its `value`, its `flow` by column, and each row's price.

    If it is not `feasible`, these are of the least violation of the rows instead, so that a
    positive bound shows infeasibility.
    """

    feasible: bool
    value: float
    flow: Floats
    duals: Floats


def prices_of(program: UserProgram, part: Part, stops: list[list[int]]) -> Prices | None:
    """Solve the linear relaxation of a part, with a flow to each block's stops; None on failure."""
    matrix, kept = program.narrowed(part)
    width, sizes = len(matrix.cost), program.sizes(part.scales)
    matrix = replace(matrix, squares=[])
    for anchors, nodes in zip(program.anchors, stops, strict=True):
        matrix = anchors.connected(matrix, nodes)
    small = Restriction(matrix)
    sizes = np.r_[sizes, np.zeros(len(small.free) - width)][small.free]
    if small.is_contradicted:
        return None
    unit = program.precision_for(part, small.matrix, sizes).unit
    outcome, duals = _solved(program, small.matrix, sizes, unit)
    if not (is_feasible := outcome.termination is Termination.OPTIMAL):
        given_rows = np.count_nonzero(kept[: program.additions.balance_rows.start])
        is_given = np.flatnonzero(small.kept) < given_rows
        elastic = _elastic(small.matrix, np.flatnonzero(is_given))
        sizes = np.r_[sizes, np.zeros(len(elastic.cost) - len(sizes))]
        outcome, duals = _solved(program, elastic, sizes, 1.0)
    if outcome.termination is not Termination.OPTIMAL or outcome.values is None:
        return None
    prices, spread = np.zeros(len(kept)), np.zeros(len(small.kept))
    spread[small.kept] = duals
    prices[kept] = spread[: np.count_nonzero(kept)]
    flow = small.expanded(outcome.values[: len(small.matrix.cost)])[:width]
    return Prices(is_feasible, outcome.bound, flow, prices)


class Priced(NamedTuple):
    """An objective with rows moved into it: `costs` by column, each good to its `noise`."""

    costs: Floats
    noise: Floats
    constant: float

    def least(self, part: Part, columns: Mask | Ints) -> float:
        """The constant, plus the least that these columns can add within their bounds."""
        costs, noise = self.costs[columns], self.noise[columns]
        cheap_end = np.where(costs > 0, part.lower[columns], part.upper[columns])
        # A cost that is zero but for rounding does not make an unbounded column worth anything.
        counts = (costs != 0) & (np.isfinite(cheap_end) | (np.abs(costs) > noise))
        terms = costs[counts] * cheap_end[counts]
        return float(self.constant + terms.sum() - TIE * np.abs(terms).sum())

    def weights(self, x: Ints) -> Floats:
        """The costs of a block's arcs, rounded down by less than a tie."""
        return self.costs[x] - (1 - SAFELY) / LIMIT_TOLERANCE * self.noise[x]


def priced(matrix: Matrix, duals: Floats, with_objective: bool = True) -> Priced:
    """Move the rows into the objective at these prices.

    That gives a bound for any prices, so it does not rest on the solver having found the best.
    """
    side = np.where(duals > 0, matrix.rows.lower, matrix.rows.upper)
    moved = np.flatnonzero((duals != 0) & np.isfinite(side))
    rows, duals = matrix.rows.coefficients[moved], duals[moved]
    own, refunds = matrix.cost * with_objective, duals * side[moved]
    moved_in = np.abs(duals) @ abs(rows)
    noise = LIMIT_TOLERANCE * (np.abs(own) + moved_in) * (moved_in > 0)  # Other costs are exact.
    constant = matrix.offset * with_objective + refunds.sum() - TIE * np.abs(refunds).sum()
    return Priced(own - duals @ rows, noise, float(constant))


def _solved(
    program: UserProgram, matrix: Matrix, sizes: Floats, unit: float
) -> tuple[Outcome, Floats]:
    solver = HighsAdapter(matrix, SolverSettings(), sizes, unit)
    outcome = solver.solve(program.tracker.remaining, relax=True)
    if outcome.termination in STOP_REASONS:
        raise Stop(STOP_REASONS[outcome.termination])
    is_solved = outcome.termination is Termination.OPTIMAL
    return outcome, solver.duals() if is_solved else np.empty(0)


def _elastic(matrix: Matrix, soft: np.ndarray) -> Matrix:
    """The least total violation of the `soft` rows, each measured in its largest coefficient."""
    rows, count = matrix.rows, 2 * len(soft)
    size = rows.per_row(np.maximum, np.abs(rows.coefficients.data), 1.0)[soft]
    entries = np.r_[size, -size], (np.tile(soft, 2), np.arange(count))
    slack = csr_array(entries, shape=(len(rows), count))
    wider = matrix.with_columns(count)
    return replace(
        wider,
        cost=np.r_[0 * matrix.cost, np.ones(count)],
        offset=0.0,
        upper=np.r_[matrix.upper, np.full(count, np.inf)],
        rows=replace(rows, coefficients=csr_array(hstack([rows.coefficients, slack]))),
    )
