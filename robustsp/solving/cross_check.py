"""Checking the MILP, on both solvers, against a method that uses none."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from robustsp.kinds import KINDS
from robustsp.problems import Problem, checked_problem
from robustsp.result import Result, Status, StopReason
from robustsp.solvers import NATIVE_SOLVERS
from robustsp.solving.solve import solve

_TOLERANCE = 1e-6
_NOISE = 1e-13


class Claim(NamedTuple):
    """What one run says of a problem."""

    status: str
    objective: float | None
    bound: float | None


def contradictions(claims: Mapping[str, Claim], is_maximised: bool = False) -> list[str]:
    """Each case in which one run's path disproves another's bound, optimum or infeasibility."""
    found = []
    sign = -1.0 if is_maximised else 1.0
    for (name, claim), (other, witness) in itertools.permutations(claims.items(), 2):
        if (value := witness.objective) is None:
            continue
        if claim.status == Status.INFEASIBLE:
            found.append(f"{name} says infeasible, but {other} has a path of {value:.10g}")
        elif (
            claim.bound is not None
            and sign * (claim.bound - value) > _TOLERANCE * abs(claim.bound) + _NOISE
        ):
            what = "an optimum" if claim.status == Status.OPTIMAL else "a bound"
            found.append(
                f"{name} has {what} of {claim.bound:.10g}, but {other} has a path of {value:.10g}"
            )
    return found


@dataclass(frozen=True)
class CrossCheck:
    """The results by name, and their contradictions. It is true if `agree` is.

    Attributes
    ----------
    results
        Each method's `Result`, by name.
    disagreements
        A sentence for each contradiction.
    """

    results: dict[str, Result]
    disagreements: list[str]

    @property
    def agree(self) -> bool:
        """Whether every run proved its answer, and the answers are the same."""
        proved = (Status.OPTIMAL, Status.INFEASIBLE)
        return not self.disagreements and all(r.status in proved for r in self.results.values())

    def __bool__(self) -> bool:
        return self.agree

    def _repr_pretty_(self, printer: Any, is_a_cycle: bool) -> None:
        printer.text(str(self))

    def __str__(self) -> str:
        lines = [
            f"{name:<18}{each.status:<12}{'' if each.arcs is None else f'{each.objective:.10g}'}"
            for name, each in self.results.items()
        ]
        verdict = ["all agree" if self.agree else "no contradiction, but not all were proved"]
        return "\n".join(lines + (self.disagreements or verdict))


def cross_check(
    problem: Problem, *, against: str | None = None, time_limit: float | None = None, **options: Any
) -> CrossCheck:
    """Solve by `mip` on HiGHS and on SCIP, and by the labeling or search method `against`.

    `time_limit` is for each of the three, and `options` go to the two MILP solves. With
    `reduce=False, warm_start=False` those share no bound with the search, at the price of time.

    By default, `against` is the kind's own search.

    Examples
    --------
    >>> roads = rsp.read_network("instances/roads.csv")
    >>> problem = rsp.RegretProblem(roads, "Depot", "Port", "best", "worst")
    >>> rsp.cross_check(problem).agree
    True
    """
    against = against or KINDS[checked_problem(problem, Problem).kind].kind.exact_search
    runs: dict[str, Any] = {
        f"mip on {solver}": ("mip", solver, options) for solver in NATIVE_SOLVERS
    }
    runs[against] = against, None, {"progress": options.get("progress")}
    results = {}
    for name, (method, solver, extra) in runs.items():
        results[name] = solve(problem, method, solver, time_limit, **extra)
        if results[name].stop_reason is StopReason.INTERRUPT:
            raise KeyboardInterrupt
    claims = {name: Claim(r.status, r.objective, r.bound) for name, r in results.items()}
    return CrossCheck(results, contradictions(claims))
