"""When a solver's word counts as a proof. Every MILP's verdict passes through here.

The solutions are divided into parts. A part is closed when the solver has finished it, its best
solution has passed our own check, and the solver's arithmetic is fine enough to tell that
solution from a better one. Any other part leaves a doubt, and only a solve that leaves none
below its incumbent is proved.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TypeAlias

from robustsp.arrays import Floats
from robustsp.errors import InputError
from robustsp.milp.tuning import MilpTuning
from robustsp.result import StopReason
from robustsp.search.tracker import SolveState, Stop
from robustsp.solvers import Rows
from robustsp.tolerances import AGREEMENT, COARSEST_PROOF, OBJECTIVE_NOISE, SOLVER_TOLERANCE, ZERO


@dataclass(frozen=True)
class Part:
    """The solutions within some bounds on the columns and some further rows.

    Attributes
    ----------
    scales
        For each block, the typical size of its value here, which sets the solver's units.
    bound
        No solution of the part is better.
    has_fixed_paths
        The bounds fix all paths, so the rows that forbid paths do not apply.
    rescaled_for
        The incumbent's objective, if the part is being solved again in units that suit it.
    seeks_any
        The relaxation is unbounded, so all that matters is whether there is a solution.
    """

    lower: Floats
    upper: Floats
    scales: tuple[float, ...]
    bound: float = -math.inf
    rows: list[Rows] = field(default_factory=list)
    has_fixed_paths: bool = False
    rescaled_for: float | None = None
    seeks_any: bool = False

    def holds(self, values: Floats) -> bool:
        return bool(((self.lower <= values) & (values <= self.upper)).all())


@dataclass(frozen=True)
class Doubt:
    """Some solutions, none better than `bound`, were not ruled out."""

    bound: float
    cause: str
    reason: StopReason | None = StopReason.PRECISION  # None if the model is at fault.


@dataclass(frozen=True)
class Split:
    """These parts take the place of the one in hand. `cause` is the doubt if that has no end."""

    parts: list[Part]
    cause: str


@dataclass(frozen=True)
class Cuts:
    """Solve again with these rows. If they cut off true solutions, `aside` accounts for those."""

    rows: list[Rows]
    aside: Split | Doubt | None = None


@dataclass(frozen=True)
class Done:
    """The part holds nothing better than what has been offered."""


Verdict: TypeAlias = Cuts | Split | Doubt | Done


class Proof:
    """The parts that are still open, and the doubts that finished ones have left."""

    def __init__(self, state: SolveState) -> None:
        self._state = state
        self._open: list[Part] = []
        self._doubts: list[Doubt] = []
        self._splits = 0
        self.later = math.inf  # A bound on the solutions that no part has covered yet.

    def open(self, *parts: Part) -> None:
        """Add parts, to be taken in this order and before all earlier ones."""
        self._open += reversed(parts)

    def split(self, parts: list[Part], cause: str) -> None:
        """Open the parts of a solution that the solver got wrong, unless that has no end."""
        self._splits += len(parts)
        if self._splits <= self._state.tuning[MilpTuning].most_parts:
            self.open(*parts)
        else:
            self.doubt(Doubt(min(part.bound for part in parts), cause))

    def abandon(self) -> None:
        """Forget the open parts, since a later formulation will cover their solutions."""
        self._open.clear()

    def doubt(self, doubt: Doubt) -> None:
        self._doubts.append(doubt)

    def next_part(self) -> Part | None:
        while self._open and not self._state.closed:
            part = self._open.pop()
            if part.bound < self._state.cutoff:
                self.publish(part.bound)
                return part
        return None

    def publish(self, bound: float) -> None:
        """Tell the solve of a bound on the part in hand."""
        others = [part.bound for part in self._open] + [doubt.bound for doubt in self._doubts]
        self._state.raise_bound(min([bound, self.later, *others]))

    def conclude(self) -> None:
        """Close the solve, or stop it with the gravest doubt."""
        self.publish(math.inf)
        if not self._state.closed:
            gravest = min(self._doubts, key=lambda doubt: doubt.bound)
            if gravest.reason is None:
                raise InputError(gravest.cause)
            self._state.doubt = gravest.cause
            raise Stop(gravest.reason)


@dataclass(frozen=True)
class Precision:
    """How finely a loaded solver tells objectives apart.

    `unit` is that of its objective, `terms` the size of the terms that add up to an objective,
    `least_step` the size against which an objective of 0 is judged, and `heaviest` the largest
    term that the solver has to weigh, whether or not a good solution pays it.
    """

    unit: float
    terms: float
    least_step: float
    heaviest: float = 0.0

    @property
    def noise(self) -> float:
        return SOLVER_TOLERANCE * self.unit + OBJECTIVE_NOISE * (self.terms + 10 * self.heaviest)

    def resolves(self, objective: float) -> bool:
        """Whether the noise is negligible beside this objective."""
        if self.least_step == math.inf:  # The objective is a constant.
            return True
        is_zero = abs(objective) <= ZERO * self.terms
        return self.noise <= COARSEST_PROOF * (self.least_step if is_zero else abs(objective))

    def believed(self, bound: float) -> float:
        """What is certain of a solver's bound."""
        return bound if self.resolves(bound) else bound - self.noise

    def confirms(self, checked: float, claimed: float) -> bool:
        """Whether a checked objective is as good as the solver says that the best one is."""
        return checked <= claimed + min(self.noise, AGREEMENT * max(abs(claimed), self.terms))
