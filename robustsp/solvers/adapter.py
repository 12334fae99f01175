"""The contract that every solver keeps, and the part of it that they share."""

from __future__ import annotations

import math
import re
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from pathlib import Path
from typing import Any, ClassVar, TypeAlias

import numpy as np

from robustsp.arrays import Floats
from robustsp.errors import InputError, check_number, check_whole
from robustsp.files import PathLike
from robustsp.solvers.matrix import Matrix, Rows
from robustsp.solvers.presolve import Restriction
from robustsp.solvers.scaling import Scaling

_SOLVER_THREAD = "robustsp-solver"
_POLL_SECONDS = 0.05
_GRACE_SECONDS = 0.6
# Under such an option, "optimal" and "infeasible" speak only of what lies below the cutoff.
_CUTOFF_OPTION = re.compile(r"(?i)^(mipabs|mip_tolerances_upper)?cutoff$|^objective_bound$")

Separator: TypeAlias = Callable[[Floats], list[Rows]]


class Termination(Enum):
    OPTIMAL = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    INFEASIBLE_OR_UNBOUNDED = auto()
    GAP = auto()
    TIME_LIMIT = auto()
    INTERRUPT = auto()
    OTHER_LIMIT = auto()
    NUMERICAL_TROUBLE = auto()


_VERDICTS = (
    *(Termination.OPTIMAL, Termination.INFEASIBLE),
    *(Termination.UNBOUNDED, Termination.INFEASIBLE_OR_UNBOUNDED),
)
STRICT_TOLERANCE = 1e-9


@dataclass(frozen=True)
class SolverSettings:
    """How to run a solver. `options` are native ones, and override the others."""

    name: str = "highs"
    gap: float = 0.0
    threads: int = 1
    seed: int = 0
    options: Mapping[str, Any] = field(default_factory=dict)
    log: bool | PathLike = False

    def __post_init__(self) -> None:
        if not isinstance(self.name, str):
            raise InputError(f"solver must be a name such as 'highs', not {self.name!r}.")
        check_number("gap", self.gap)
        check_whole("threads", self.threads, 1, 64)
        check_whole("seed", self.seed, 0, 2**31 - 1)
        if not isinstance(self.options, Mapping):
            raise InputError(f"solver_options must be a mapping, not {self.options!r}.")
        if not isinstance(self.log, bool):
            try:
                Path(self.log).touch()
            except (OSError, TypeError) as error:
                raise InputError(f"cannot write the log to {self.log!r}: {error}.") from None


@dataclass(frozen=True)
class Outcome:
    """What a solver has: its best `values`, if any, their `objective`, and its `bound`."""

    termination: Termination
    values: Floats | None = None
    objective: float | None = None
    bound: float = -math.inf
    nodes: int = 0


@dataclass(frozen=True)
class Request:
    """One run of a loaded solver, in its own units. `strict` asks for tighter tolerances."""

    seconds: float
    start: Floats | None
    relax: bool
    lazy: Separator | None
    strict: bool


class Adapter(ABC):
    """A solver with a matrix loaded, which can be solved, extended and solved again.

    Callers speak of the model's columns in the model's units; subclasses see only the free
    columns, scaled. See `Scaling` for `sizes` and `objective_unit`.
    """

    takes_lazy_rows: ClassVar[bool] = False
    takes_squares: ClassVar[bool] = False
    # The largest big M, as a multiple of the other terms of its row, under which we take the
    # solver's word. It must stay well below the inverse of the solver's strict tolerance.
    trusted_range: ClassVar[float] = 1e4
    # The share of its time after which the solver may give up and call that a verdict.
    _TRUSTED_TIME: ClassVar[float] = 1.0

    def __init__(
        self,
        matrix: Matrix,
        settings: SolverSettings,
        sizes: Floats | None = None,
        objective_unit: float | None = None,
        checkpoint: Callable[[], None] = lambda: None,
    ) -> None:
        self.settings = settings
        self._restriction = restriction = Restriction(matrix)
        sizes = None if sizes is None else sizes[restriction.free]
        self._scaling = Scaling(restriction.matrix, sizes, objective_unit)
        self._checkpoint = checkpoint
        self._stopping = False
        # Written by the solver's thread as it goes, and read by the caller's.
        self._best: Floats | None = None
        self._bound = -math.inf
        scaled = self._scaling.matrix
        self._load(replace(scaled, upper=np.maximum(scaled.lower, scaled.upper)))

    @classmethod
    @abstractmethod
    def check(cls, settings: SolverSettings) -> None:
        """Raise `InputError` if the solver is missing or refuses the settings."""

    @abstractmethod
    def version(self) -> str: ...

    @abstractmethod
    def _load(self, matrix: Matrix) -> None: ...

    @abstractmethod
    def _add_rows(self, rows: Rows) -> None: ...

    @abstractmethod
    def _add_columns(self, count: int) -> None: ...

    @abstractmethod
    def _run(self, request: Request) -> Outcome:
        """Solve, on a thread of its own, and end soon after `_stopping` is set."""

    def _interrupt(self) -> None:  # noqa: B027 (most solvers look at `_stopping` themselves)
        """Tell the running solver to stop."""

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self._restriction.free)

    def reduced_costs(self) -> Floats | None:
        """After a relaxation: each column's reduced cost, if this solver's are read."""
        return None

    def add_rows(self, rows: list[Rows]) -> None:
        """Add constraints to the loaded model."""
        self._add_rows(self._for_the_solver(rows))

    def add_columns(self, count: int) -> None:
        """Add continuous columns between 0 and 1, with no cost."""
        self._restriction.add_columns(count)
        self._scaling.add_columns(count)
        self._add_columns(count)

    def solve(
        self,
        seconds: float = math.inf,
        *,
        start: Floats | None = None,
        relax: bool = False,
        strict: bool = False,
        lazy: Separator | None = None,
        watch: Callable[[Floats | None, float], None] = lambda values, bound: None,
    ) -> Outcome:
        """Solve within `seconds`.

        Parameters
        ----------
        start
            A value for every column, to be the first incumbent.
        relax
            Solve the linear relaxation.
        strict
            Tighten the solver's tolerances, for a model with a big M.
        lazy
            Gives the rows that a candidate solution breaks; needs `takes_lazy_rows`.
        watch
            Called during long solves with the incumbent, if it is new, and the bound. A
            relaxation has no incumbents.
        """
        if lazy is not None and not self.takes_lazy_rows:
            raise InputError(f"{self.settings.name} has no lazy constraints; use solver='scip'.")
        if self._restriction.is_contradicted:
            return Outcome(Termination.INFEASIBLE)
        if start is not None:
            start = start[self._restriction.free] / self._scaling.units
        request = Request(max(seconds, 0.0), start, relax, lazy and self._scaled(lazy), strict)
        began = time.perf_counter()
        outcome = self._believed(self._supervise(request, watch), request, began)
        matrix, unit = self._scaling.matrix, self._scaling.objective_unit
        if outcome.values is None:
            return replace(outcome, bound=outcome.bound * unit)
        objective = matrix.value(outcome.values[: len(matrix.cost)])
        termination, bound = outcome.termination, min(outcome.bound, objective)
        # Solvers say "optimal" at any gap that they were allowed.
        if termination is Termination.OPTIMAL and objective - bound > 1e-5 + 1e-9 * abs(objective):
            termination = Termination.GAP
        values = self._for_the_caller(outcome.values)
        return Outcome(termination, values, objective * unit, bound * unit, outcome.nodes)

    def _believed(self, outcome: Outcome, request: Request, began: float) -> Outcome:
        """The outcome, less any verdict that was reached out of time or under a cutoff."""
        is_verdict = outcome.termination in _VERDICTS
        if self._has_cutoff:
            termination = Termination.OTHER_LIMIT if is_verdict else outcome.termination
            return replace(outcome, termination=termination, bound=-math.inf)
        if is_verdict and time.perf_counter() - began >= self._TRUSTED_TIME * request.seconds:
            return replace(outcome, termination=Termination.TIME_LIMIT, bound=-math.inf)
        return outcome

    @property
    def _has_cutoff(self) -> bool:
        return any(_CUTOFF_OPTION.search(str(name)) for name in self.settings.options)

    def _for_the_solver(self, rows: list[Rows]) -> Rows:
        return self._scaling.rows(self._restriction.rows(Rows.stack(rows, self.width)))

    def _for_the_caller(self, values: Floats) -> Floats:
        return self._restriction.expanded(values * self._scaling.units)

    def _scaled(self, separate: Separator) -> Separator:
        def scaled(values: Floats) -> list[Rows]:
            return [self._for_the_solver([rows]) for rows in separate(self._for_the_caller(values))]

        return scaled

    def _supervise(
        self, request: Request, watch: Callable[[Floats | None, float], None]
    ) -> Outcome:
        """Run the solver on a thread, so that this one stays awake to Ctrl-C and the clock.

        Solvers look at neither during presolve or a long LP. One that does not stop in time is
        left to stop by itself, and what it had reported stands as the outcome.
        """
        self._best, self._bound = None, -math.inf
        future: Future[Outcome] = Future()
        done = threading.Event()

        def work() -> None:
            try:
                future.set_result(self._run(request))
            except BaseException as error:
                future.set_exception(error)
            done.set()

        thread = threading.Thread(target=work, name=_SOLVER_THREAD)
        deadline = time.perf_counter() + request.seconds + _GRACE_SECONDS
        termination, seen = Termination.TIME_LIMIT, None
        try:
            thread.start()
            while not done.wait(_POLL_SECONDS) and time.perf_counter() < deadline:
                best = None if request.relax else self._best
                fresh = None if best is None or best is seen else self._for_the_caller(best)
                seen = best
                bound = -math.inf if self._has_cutoff else self._bound
                watch(fresh, bound * self._scaling.objective_unit)
        except KeyboardInterrupt:
            termination, self._stopping = Termination.INTERRUPT, True
            self._interrupt()
            done.wait(_GRACE_SECONDS)
        finally:
            self._stopping = not done.is_set()
            if self._stopping:
                self._interrupt()
        if not done.is_set():
            return Outcome(termination, self._best, bound=self._bound)
        thread.join()
        if termination is Termination.INTERRUPT:
            return replace(future.result(), termination=termination)
        return future.result()


def has_running_solver() -> bool:
    """Whether a solver is at work in this process, perhaps one that was left to stop by itself."""
    return any(thread.name == _SOLVER_THREAD for thread in threading.enumerate())


def finite_or(bound: float | None, default: float = -math.inf) -> float:
    """A solver's bound, or `default` for each of the ways in which solvers write "none"."""
    return default if bound is None or not np.abs(bound) < 1e20 else float(bound)


def family_of(name: str) -> str:
    """The solver behind a name, without Pyomo's word for the interface to it."""
    return re.sub(r"^appsi_|_(direct|persistent)?(_?v2|_minlp)?$", "", name)
