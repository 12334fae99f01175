"""Lagrangian bounds on a user's model, from the duals of its linear relaxation.

Give each row but the flow balance a price, and move it into the objective. What is left is a
shortest path, under weights that include those prices. So the shortest route through an arc bounds
every solution that uses the arc, whatever rows, variables and objective the model has.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array, hstack

from robustsp.algorithms.tracker import Stop
from robustsp.arrays import Floats
from robustsp.milp.program import STOP_REASONS
from robustsp.milp.proof import Part
from robustsp.milp.user_program import UserProgram
from robustsp.solvers import Matrix, Outcome, SolverSettings, Termination
from robustsp.solvers.highs import HighsAdapter
from robustsp.solvers.presolve import Restriction

_NOISE = 1e-9


@dataclass(frozen=True)
class Prices:
    """The linear relaxation on some arcs: its `value`, its `flow` by arc, and each row's price.

    If it is not `feasible`, these are of the least violation of the rows instead, so that a
    positive bound shows infeasibility.
    """

    feasible: bool
    value: float
    flow: Floats
    duals: Floats


def prices_of(program: UserProgram, part: Part, stops: list[int]) -> Prices | None:
    """Solve the linear relaxation of a part, with a flow to each stop; None if that fails."""
    matrix, kept = program.narrowed(part)
    small = Restriction(program.connected(replace(matrix, squares=[]), stops))
    sizes = np.r_[program.sizes(part.size), np.zeros(len(small.free) - len(matrix.cost))][
        small.free
    ]
    if small.is_contradicted:
        return None
    unit = program.precision_for(part, small.matrix, sizes).unit
    outcome, duals = _solved(program, small.matrix, sizes, unit)
    if not (is_feasible := outcome.termination is Termination.OPTIMAL):
        is_given = np.flatnonzero(small.kept) < np.count_nonzero(
            kept[: program.additions.first_balance_row]
        )
        elastic = _elastic(small.matrix, np.flatnonzero(is_given))
        sizes = np.r_[sizes, np.zeros(len(elastic.cost) - len(sizes))]
        outcome, duals = _solved(program, elastic, sizes, 1.0)
    if outcome.termination is not Termination.OPTIMAL or outcome.values is None:
        return None
    prices, spread = np.zeros(len(kept)), np.zeros(len(small.kept))
    spread[small.kept] = duals
    prices[kept] = spread[: np.count_nonzero(kept)]
    flow = small.expanded(outcome.values[: len(small.matrix.cost)])[program.x]
    return Prices(is_feasible, outcome.bound, flow, prices)


def weights_at(
    program: UserProgram, part: Part, prices: Prices, with_balance: bool
) -> tuple[Floats, float]:
    """The arcs' weights and the constant of the objective, with the rows moved into it.

    This is a bound for any prices, so it does not rest on the solver having found the best.
    """
    matrix, additions, duals = program.matrix, program.additions, prices.duals.copy()
    if not with_balance:  # The walks keep these rows by themselves.
        first = additions.first_balance_row
        duals[first : first + program.graph.size] = duals[additions.stops[1]] = 0.0
    side = np.where(duals > 0, matrix.rows.lower, matrix.rows.upper)
    priced = np.flatnonzero((duals != 0) & np.isfinite(side))
    rows, duals = matrix.rows.coefficients[priced], duals[priced]
    own = matrix.cost * prices.feasible
    costs, noise = own - duals @ rows, _NOISE * (np.abs(own) + np.abs(duals) @ abs(rows))
    cheap_end = np.where(costs > 0, part.lower, part.upper)
    # A cost that is zero but for rounding does not make an unbounded column worth anything.
    counts = (
        (additions.arc_of < 0) & (costs != 0) & (np.isfinite(cheap_end) | (np.abs(costs) > noise))
    )
    terms = np.r_[duals * side[priced], costs[counts] * cheap_end[counts]]
    constant = matrix.offset * prices.feasible + terms.sum() - 1e-12 * np.abs(terms).sum()
    return costs[program.x] - 1e-3 * noise[program.x], float(constant)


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
