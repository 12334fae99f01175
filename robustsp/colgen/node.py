"""A node of the tree, or a step of a dive, and what is known of it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from robustsp.colgen.duals import DualBound
from robustsp.colgen.master import MasterSolution
from robustsp.colgen.restrictions import Restrictions
from robustsp.search.tracker import SolveState
from robustsp.tolerances import COARSEST_PROOF, LIMIT_TOLERANCE, LP_PROOF


@dataclass
class Node:
    """No solution `within` the restrictions costs less than `bound`.

    Attributes
    ----------
    best
        The highest Lagrangian bound of this node's own rounds.
    solution
        The master's last, or None if its LP is unbounded or has failed.
    is_converged
        Whether that solution keeps all rows, and pricing has found no path that would improve it.
    gaps
        The LP's objective less the bound, after each round in which trees were not enough.
    slack_of_pricing
        By how much the bound may lie below the LP because pricing ignores the smallest gains.
    has_few_new_routes
        Whether the last round's search for routes found hardly any.
    narrowed_at
        The gap at which it, or its last ancestor, was narrowed.
    """

    within: Restrictions
    bound: float = -math.inf
    best: DualBound | None = None
    solution: MasterSolution | None = None
    is_converged: bool = False
    rounds: int = 0
    gaps: list[float] = field(default_factory=list)
    slack_of_pricing: float = 0.0
    has_few_new_routes: bool = False
    narrowed_at: float = math.inf

    def child(self, within: Restrictions) -> Node:
        return Node(within, self.bound, narrowed_at=self.narrowed_at)

    @property
    def is_feasible(self) -> bool:
        """Whether the solution keeps all rows, though it may have fractions."""
        solution = self.solution
        return solution is not None and solution.is_complete and not solution.penalty

    def is_settled(self, state: SolveState) -> bool:
        """Whether the bound shows that it holds nothing better, to the precision of an LP."""
        return self.bound >= state.cutoff or self.proves(state.objective)

    def proves(self, objective: float) -> bool:
        """Whether the bound is as near to an objective as the LP's precision lets it come."""
        if objective == math.inf or self.best is None:
            return False
        gap = objective - self.bound
        size = abs(objective)
        if not self.is_converged:
            return gap <= LIMIT_TOLERANCE * size
        noise = 10 * LIMIT_TOLERANCE * self.best.terms + self.slack_of_pricing
        if size > noise:
            noise = min(noise, COARSEST_PROOF * size)
        return gap <= max(LP_PROOF * size, noise)
